"""Whether a VAR can be trusted with a shock: what it discards, its lags, and its largest root.

A *measure* of a shock is an estimate of its size in each fitted period, with a variance of 1. The
tests correlate measures with later outcomes. Their statistics are robust to unequal variances, and
their p-values are Bonferroni's.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..._core.algebra.distributions import two_sided_p_value
from ..._core.typing import FloatArray
from ..._core.warnings import InferenceWarning, SpecificationWarning, warn
from ...results._hypothesis import HypothesisTest
from .._common.partialling import partial_out
from .._common.system import System
from .identification import Shock, fitted_impulse

#: The tests look at this many discarded components, and this many periods beyond the VAR's lags.
_TESTED_COMPONENTS = 10
_TESTED_PERIODS = 12

#: A delayed effect is sought over runs of this many periods.
_RUN_LENGTHS = (1, 3, 6)

#: A warning needs a p-value below this. It comes unasked with every response, so it must be rare.
_WARNING_P_VALUE = 0.01

#: A discarded response below this share of the kept one is invisible in a plot, however certain.
_NEGLIGIBLE_SHARE = 0.05

#: Dickey and Fuller's 5% critical values of n·(1 − root), for each degree of the trend.
_DICKEY_FULLER = (14.1, 21.8, 28.1)

#: Below this root, a half-life of two years in months, a short sample is to blame and no root.
_PERSISTENT_ROOT = 0.97

#: A floor under sums of squares, so that nothing is divided by 0.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Checks:
    """The two tests of a shock.

    Attributes
    ----------
    discarded : HypothesisTest
        Of the hypothesis that the shock moves no discarded component.
    component : int
        The discarded component that moves most clearly, counted from 1 among all components.
    left_out : float
        The length of the discarded response, as a share of that of the kept one on impact.
    later : HypothesisTest
        Of the hypothesis that the shock predicts no later residual.
    lag : int
        The last lag of the run in which it predicts them most clearly.
    """

    discarded: HypothesisTest
    component: int
    left_out: float
    later: HypothesisTest
    lag: int


def _measures(system: System, shock: Shock) -> list[FloatArray]:
    """Return the measures (n_residuals,) of a shock: the VAR's own, and then a proxy's innovation.

    A proxy is a measure of its own, since it may know of a shock that the residuals do not span.
    """
    spec = system.spec
    design = system.design
    if spec.identification == "exogenous":
        current = spec.shock_rows.start
        other_regressors = partial_out(np.delete(design, current, axis=1))
        measures = [other_regressors.residuals(design[:, [current]])[:, 0]]
    else:
        impact = fitted_impulse(system, Shock(shock.aggregate, point=shock.point))[0, 0]
        measures = [system.residuals @ np.linalg.solve(system.covariance, impact)]
    if spec.identification == "proxy":
        proxy = system.instrument[spec.presample :]
        observed = np.isfinite(proxy)
        if observed.all():
            measures.append(partial_out(design).residuals(proxy[:, None])[:, 0])
        else:
            measures.append(np.where(observed, proxy - proxy[observed].mean(), 0))
    return [measure / measure.std() for measure in measures]


def _lagged_products(
    measure: FloatArray, outcomes: FloatArray, last_lag: int
) -> tuple[FloatArray, FloatArray]:
    """Return the sums of a shock's measure times later outcomes, and the variances of those sums.

    `outcomes` is (n_periods, n_outcomes). Both results are (last_lag + 1, n_outcomes), and row j
    pairs each outcome with the measure j periods earlier.
    """
    padded = np.r_[np.zeros(last_lag), measure]
    earlier = sliding_window_view(padded, len(measure))[::-1]
    return earlier @ outcomes, np.maximum(earlier**2 @ outcomes**2, _TINY)


def _own_innovations(scores: FloatArray, first: int, controls: FloatArray) -> FloatArray:
    """Return each column of `scores` from period `first` on, net of controls and its last value."""
    partialler = partial_out(controls)
    current = partialler.residuals(scores[first:])
    previous = partialler.residuals(scores[first - 1 : -1])
    slopes = (current * previous).sum(axis=0) / np.maximum((previous**2).sum(axis=0), _TINY)
    return current - previous * slopes


def _discarded_responses(
    system: System, measure: FloatArray, horizon: int
) -> tuple[FloatArray, FloatArray]:
    """Return the |t| statistics and the slopes of discarded scores on a shock's measure.

    Both are (horizon + 1, n_tested_components). Estimated components are slightly rotated, so a
    discarded score inherits some of a kept one's response. That vanishes given the kept scores, so
    each statistic is computed with and without them, and the smaller counts.
    """
    spec = system.spec
    first = spec.presample
    discarded = system.discarded[:, :_TESTED_COMPONENTS]
    kept = system.series[:, spec.scores]
    terms = system.fixed[:, spec.n_shock_terms :]
    terms_and_kept = np.hstack([terms, kept[first:], kept[first - 1 : -1]])

    innovations = _own_innovations(discarded, first, terms)
    sums, variances = _lagged_products(measure, innovations, horizon)
    net_innovations = _own_innovations(discarded, first, terms_and_kept)
    net_sums, net_variances = _lagged_products(measure, net_innovations, horizon)
    statistics = np.sqrt(np.minimum(sums**2 / variances, net_sums**2 / net_variances))
    return statistics, sums / len(measure)


def _test_discarded(
    system: System, measures: list[FloatArray], horizon: int
) -> tuple[HypothesisTest, int, float]:
    """Test whether shocks, given by one measure each, move a discarded component up to `horizon`.

    Returns the test, the component that moves most clearly (counted from 1), and the length of the
    discarded response as a share of that of the kept one on impact.
    """
    spec = system.spec
    name = "discarded components"
    null = "the shock moves none"
    discards_nothing = not system.discarded.shape[1]
    if discards_nothing or not measures:
        p_value = 1.0 if discards_nothing else np.nan
        return HypothesisTest(name, np.nan, p_value, null, "none is tested"), 0, 0.0
    responses = [_discarded_responses(system, measure, horizon) for measure in measures]
    statistics = np.array([statistic for statistic, _ in responses])
    slopes = np.array([slope for _, slope in responses])

    # Half of the level goes to the impact, where most responses are largest. The later horizons
    # share the other half.
    tests_per_horizon = statistics[:, 0].size
    multiples = 2 * tests_per_horizon * np.r_[1, np.full(horizon, horizon)]
    p_values = multiples[:, None] * two_sided_p_value(statistics)
    clearest = np.unravel_index(np.argmin(p_values), p_values.shape)
    p_value = min(float(p_values[clearest]), 1.0)
    distribution = f"|N(0, 1)|, as the extreme of {statistics.size}"
    test = HypothesisTest(name, float(statistics[clearest]), p_value, null, distribution)

    which_shock, which_horizon, which_component = clearest
    measure = measures[which_shock]
    kept_impact = measure @ system.series[spec.presample :, spec.scores] / len(measure)
    kept_length = max(float(np.linalg.norm(kept_impact)), _TINY)
    left_out = float(np.linalg.norm(slopes[which_shock, which_horizon])) / kept_length
    return test, spec.n_components + int(which_component) + 1, left_out


def _run_statistics(measure: FloatArray, outcomes: FloatArray, last_lag: int) -> FloatArray:
    """Test whether a shock's measure predicts outcomes over each run of lags from 1 to `last_lag`.

    `outcomes` (n_periods, n_outcomes) must be uncorrelated. The result has a row for each run: its
    χ² statistic, the degrees of freedom, and the run's last lag.
    """
    sums, variances = _lagged_products(measure, outcomes, last_lag)
    sums = np.cumsum(sums, axis=0)
    variances = np.cumsum(variances, axis=0)
    tables = []
    for length in _RUN_LENGTHS:
        ends = np.arange(length, last_lag + 1)
        run_sums = sums[ends] - sums[ends - length]
        run_variances = np.maximum(variances[ends] - variances[ends - length], _TINY)
        statistics = (run_sums**2 / run_variances).sum(axis=1)
        df = np.full(len(ends), outcomes.shape[1])
        tables.append(np.column_stack([statistics, df, ends]))
    return np.vstack(tables)


def _test_later(
    system: System, measures_by_shock: list[list[FloatArray]], n_further_lags: int
) -> tuple[HypothesisTest, int]:
    """Test whether shocks predict later residuals. Return the test, and the clearest run's end.

    The lags go `n_further_lags` beyond the VAR's. A shock may predict any of the residuals, but
    most often it acts again as it did on impact, so that direction is also tested alone.
    """
    spec = system.spec
    last_lag = spec.presample + n_further_lags
    orthonormal, _ = np.linalg.qr(system.residuals[:, : spec.n_coordinates])
    tables = []
    for measures in measures_by_shock:
        along_impact = orthonormal @ (orthonormal.T @ measures[0][:, None])
        for measure in measures:
            tables.append(_run_statistics(measure, orthonormal, last_lag))
            tables.append(_run_statistics(measure, along_impact, last_lag))
    statistics, df, lags = np.vstack(tables).T
    p_values = len(statistics) * special.chdtrc(df, statistics)
    clearest = np.argmin(p_values)
    test = HypothesisTest(
        "later residuals",
        float(statistics[clearest]),
        min(float(p_values[clearest]), 1.0),
        "the shock predicts none",
        f"chi2({df[clearest]:g}), as the extreme of {len(statistics)}",
    )
    return test, int(lags[clearest])


def check_shocks(system: System, shocks: list[Shock]) -> Checks:
    """Return both tests, each for all of the shocks together."""
    n_tested_periods = int(np.clip(len(system.residuals) // 4, 1, _TESTED_PERIODS))
    measures_by_shock = [_measures(system, shock) for shock in shocks]
    from_outside_the_curve = []
    for shock, measures in zip(shocks, measures_by_shock, strict=True):
        # The curve's own shocks are defined within the kept components, so nothing is to ask.
        if shock.aggregate is not None or system.spec.identification != "cholesky":
            from_outside_the_curve.append(measures[-1])  # the proxy's, if there is one
    discarded, component, left_out = _test_discarded(
        system, from_outside_the_curve, n_tested_periods
    )
    later, lag = _test_later(system, measures_by_shock, n_tested_periods)
    return Checks(discarded, component, left_out, later, lag)


def warn_if_misspecified(checks: Checks) -> None:
    """Warn of each test that clearly rejects, with its remedy."""
    if checks.discarded.p_value < _WARNING_P_VALUE and checks.left_out > _NEGLIGIBLE_SHARE:
        warn(
            f"The shock moves component {checks.component} of the curve, which the VAR discarded "
            f"(p = {checks.discarded.p_value:.2g}), so the response and its bands leave that out. "
            f"Set n_components={checks.component} or more, or use FunctionalLP.",
            SpecificationWarning,
        )
    if checks.later.p_value < _WARNING_P_VALUE:
        warn(
            f"The shock predicts the VAR's residuals up to {checks.lag} period(s) later (p = "
            f"{checks.later.p_value:.2g}), so it has effects that the VAR misses, and the bands "
            "cover too seldom. Use more lags, or FunctionalLP.",
            SpecificationWarning,
        )


def warn_if_near_unit_root(system: System, root: float, horizon: int) -> None:
    """Warn if the largest root may be 1, and the horizon is long enough for that to matter."""
    n_periods = len(system.series)
    trusted_horizon = max(n_periods // 20, _TESTED_PERIODS)
    rejects_unit_root = n_periods * (1 - root) >= _DICKEY_FULLER[system.spec.degree]
    if root > _PERSISTENT_ROOT and not rejects_unit_root and horizon > trusted_horizon:
        warn(
            f"The VAR's largest root, {root:.4f}, cannot be told from a unit root in {n_periods} "
            f"periods, so responses and bands beyond about horizon {trusted_horizon} mean little. "
            "Use a shorter horizon, difference the trending series, or compare with FunctionalLP.",
            InferenceWarning,
        )
