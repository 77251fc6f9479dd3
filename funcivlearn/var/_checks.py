"""Whether a VAR can be trusted with a shock: what it discards, its lags, and its largest root."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core.algebra.distributions import two_sided_p_value
from .._core.typing import FloatArray
from .._core.warnings import InferenceWarning, SpecificationWarning, warn
from ..results._hypothesis import HypothesisTest
from ._autoregression import regressors
from ._identification import Shock, fitted_impulse
from ._projections import partial_out
from ._system import System

#: The tests look at this many discarded components, and this many periods beyond the VAR's lags.
_COMPONENTS = 10
_REACH = 12

#: A delayed effect is sought over runs of this many periods.
_RUNS = (1, 3, 6)

#: A warning needs a p-value below this. It comes unasked with every response, so it must be rare.
CLEAR = 0.01

#: A discarded response below this share of the kept one is invisible in a plot, however certain.
_NEGLIGIBLE = 0.05

#: Dickey and Fuller's 5% critical values of n·(1 − root), for each degree of the trend.
_DICKEY_FULLER = (14.1, 21.8, 28.1)

#: Below this root, a half-life of two years in months, a short sample is to blame and no root.
_PERSISTENT = 0.97

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Checks:
    """The two tests of a shock."""

    discarded: HypothesisTest
    component: int  # the discarded one that moves most clearly, counted from 1
    left_out: float  # the length of the discarded response, as a share of the kept one on impact
    later: HypothesisTest
    lag: int  # the last of the run in which the shock predicts residuals most clearly


def _shock_series(system: System, shock: Shock) -> list[FloatArray]:
    """The shock in each fitted period, with a variance of 1; and a proxy's innovation."""
    spec, residuals = system.spec, system.residuals
    design, series = regressors(system.series, system.fixed, spec.lags), []
    if spec.identification == "exogenous":
        own = spec.shock_rows.start
        series.append(partial_out(np.delete(design, own, axis=1)).residuals(design[:, [own]])[:, 0])
    else:
        impact = fitted_impulse(system, Shock(shock.aggregate, point=shock.point))[0, 0]
        series.append(residuals @ np.linalg.solve(system.covariance, impact))
    if spec.identification == "proxy":  # it may know of a shock that the residuals do not span
        proxy = system.instrument[spec.presample :]
        seen = np.isfinite(proxy)
        series.append(np.where(seen, proxy - proxy[seen].mean(), 0))
        if seen.all():
            series[-1] = partial_out(design).residuals(proxy[:, None])[:, 0]
    return [part / part.std() for part in series]


def _leads(shock: FloatArray, outcomes: FloatArray, last: int) -> tuple[FloatArray, FloatArray]:
    """Sums of the shock times the outcomes 0 to `last` periods later, and their variances."""
    padded = np.r_[np.zeros(last), shock]
    earlier = np.lib.stride_tricks.sliding_window_view(padded, len(shock))[::-1]
    return earlier @ outcomes, np.maximum(earlier**2 @ outcomes**2, _TINY)


def _own_innovations(scores: FloatArray, first: int, controls: FloatArray) -> FloatArray:
    """Each score from period `first` on, net of the controls and its own last value."""
    now, last = map(partial_out(controls).residuals, (scores[first:], scores[first - 1 : -1]))
    return now - last * (now * last).sum(axis=0) / np.maximum((last**2).sum(axis=0), _TINY)


def _discarded_responses(
    system: System, shock: FloatArray, reach: int
) -> tuple[FloatArray, FloatArray]:
    """The t statistics (horizons, components) of discarded scores on the shock, and the slopes.

    Estimated components are slightly rotated, so a discarded score inherits some of a kept one's
    response. That vanishes given the kept scores, and the smaller statistic counts.
    """
    spec, first = system.spec, system.spec.presample
    scores, kept = system.discarded[:, :_COMPONENTS], system.series[:, spec.scores]
    fixed = system.fixed[:, spec.n_shock_terms :]
    given = np.hstack([fixed, kept[first:], kept[first - 1 : -1]])
    sums, variances = _leads(shock, _own_innovations(scores, first, fixed), reach)
    others, spreads = _leads(shock, _own_innovations(scores, first, given), reach)
    statistics = np.sqrt(np.minimum(sums**2 / variances, others**2 / spreads))
    return statistics, sums / len(shock)


def _test_discarded(
    system: System, shocks: list[FloatArray], reach: int
) -> tuple[HypothesisTest, int, float]:
    """The test, the component that moves most clearly, and the share that is left out."""
    name, null, spec = "discarded components", "the shock moves none", system.spec
    if not shocks or not system.discarded.shape[1]:
        p_value = np.nan if system.discarded.shape[1] else 1.0
        return HypothesisTest(name, np.nan, p_value, null, "none is tested"), 0, 0.0
    found = [_discarded_responses(system, shock, reach) for shock in shocks]
    statistics, slopes = (np.array(part) for part in zip(*found, strict=True))
    # Half of the level goes to the impact, where most responses are largest.
    prices = 2 * statistics[:, 0].size * np.r_[1, np.full(reach, reach)][:, None]
    p_values = prices * two_sided_p_value(statistics)
    best = which, horizon, component = np.unravel_index(np.argmin(p_values), p_values.shape)
    law = f"|N(0, 1)|, as the extreme of {statistics.size}"
    test = HypothesisTest(name, float(statistics[best]), min(float(p_values[best]), 1.0), null, law)
    kept = shocks[which] @ system.series[spec.presample :, spec.scores] / len(shocks[which])
    left_out = np.linalg.norm(slopes[which, horizon]) / max(float(np.linalg.norm(kept)), _TINY)
    return test, spec.n_components + int(component) + 1, float(left_out)


def _runs(shock: FloatArray, outcomes: FloatArray, last: int) -> FloatArray:
    """Rows of χ², its degrees of freedom and the last lag, for each run of lags up to `last`."""
    sums, variances = (np.cumsum(part, axis=0) for part in _leads(shock, outcomes, last))
    start, end = np.array([(j, j + run) for run in _RUNS for j in range(last + 1 - run)]).T
    squares = (sums[end] - sums[start]) ** 2 / np.maximum(variances[end] - variances[start], _TINY)
    return np.column_stack([squares.sum(axis=1), np.full(len(end), outcomes.shape[1]), end])


def _test_later(
    system: System, shocks: list[list[FloatArray]], reach: int
) -> tuple[HypothesisTest, int]:
    """The test, and the last lag of the clearest run.

    A shock may predict any of the residuals, but most often it acts again as it did on impact.
    """
    white = np.linalg.qr(system.residuals[:, : system.spec.n_coordinates])[0]
    runs = np.vstack(
        [
            _runs(measure, outcomes, system.spec.presample + reach)
            for measures in shocks
            for measure in measures
            for outcomes in (white, white @ (white.T @ measures[0][:, None]))
        ]
    )
    p_values = len(runs) * special.chdtrc(runs[:, 1], runs[:, 0])
    statistic, df, lag = runs[np.argmin(p_values)].tolist()
    law, p_value = f"χ²({df:g}), as the extreme of {len(runs)}", min(float(p_values.min()), 1.0)
    test = HypothesisTest("later residuals", statistic, p_value, "the shock predicts none", law)
    return test, int(lag)


def check_shocks(system: System, shocks: list[Shock]) -> Checks:
    """Test some shocks together. The statistics are robust, and p-values are Bonferroni's."""
    reach = int(np.clip(len(system.residuals) // 4, 1, _REACH))
    series = [_shock_series(system, shock) for shock in shocks]
    # The curve's own shocks are defined within the kept components, which leaves nothing to ask.
    outside = [
        measures[-1]
        for shock, measures in zip(shocks, series, strict=True)
        if shock.aggregate is not None or system.spec.identification != "cholesky"
    ]
    return Checks(*_test_discarded(system, outside, reach), *_test_later(system, series, reach))


def warn_if_misspecified(checks: Checks) -> None:
    """Warn of each test that clearly rejects, with its remedy."""
    if checks.discarded.p_value < CLEAR and checks.left_out > _NEGLIGIBLE:
        warn(
            f"The shock moves component {checks.component} of the curve, which the VAR discarded "
            f"(p = {checks.discarded.p_value:.2g}), so the response and its bands leave that out. "
            f"Set n_components={checks.component} or more, or use FunctionalLP.",
            SpecificationWarning,
        )
    if checks.later.p_value < CLEAR:
        warn(
            f"The shock predicts the VAR's residuals up to {checks.lag} period(s) later (p = "
            f"{checks.later.p_value:.2g}), so it has effects that the VAR misses, and the bands "
            "cover too seldom. Use more lags, or FunctionalLP.",
            SpecificationWarning,
        )


def warn_if_near_unit_root(system: System, root: float, horizon: int) -> None:
    """Warn if the root may be 1, and the horizon is long enough for that to matter."""
    n = len(system.series)
    trusted = max(n // 20, _REACH)
    may_be_one = root > _PERSISTENT and n * (1 - root) < _DICKEY_FULLER[system.spec.degree]
    if may_be_one and horizon > trusted:
        warn(
            f"The VAR's largest root, {root:.4f}, cannot be told from a unit root in {n} periods, "
            f"so responses and bands beyond about horizon {trusted} mean little. Use a shorter "
            "horizon, difference the trending series, or compare with FunctionalLP.",
            InferenceWarning,
        )
