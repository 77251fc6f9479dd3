"""The choice of the lag order and the number of components, by information criteria."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.algebra.spectral import count_for_share
from .._core.limits import check_memory
from .._core.study.roles import independent
from .._core.typing import BoolArray, FloatArray
from ._autoregression import regressors
from ._system import Specification, check_periods, regular_factor

CRITERIA = ("aicc", "aic", "bic", "hqic")

#: Tuning looks no further than this share of the variance, or the cube root of the periods.
_LARGEST_SHARE = 0.9999

#: A candidate that the user did not ask for needs this many periods per regressor.
_PERIODS_PER_REGRESSOR = 3

#: The components whose lags are controls in a projection hold this share of the variance.
_LEADING_SHARE = 0.99

#: Log-ratios keep this many components. Sampling noise in the densities blurs the leading ones,
#: and those that a criterion keeps overstate the response of a first decile by 29%.
LOG_RATIO_COMPONENTS = 12


def most_components(n_periods: int) -> int:
    """How many components a sample of this length supports."""
    return round(n_periods ** (1 / 3))


def leading_count(variances: FloatArray, n_periods: int) -> int:
    """How many components stand for a curve among the controls of a projection."""
    return min(count_for_share(variances, _LEADING_SHARE), most_components(n_periods))


def _affordable(spec: Specification, n_periods: int) -> bool:
    return n_periods >= _PERIODS_PER_REGRESSOR * spec.n_regressors


def widen(spec: Specification, wanted: int, variances: FloatArray, n_periods: int) -> Specification:
    """With more components, as far towards `wanted` as they matter and the sample affords."""
    for count in range(
        min(wanted, count_for_share(variances, _LARGEST_SHARE)), spec.n_components, -1
    ):
        if _affordable(wider := replace(spec, n_components=count), n_periods - spec.presample):
            return wider
    return spec


def candidates(
    smallest: Specification,
    variances: FloatArray,
    n_periods: int,
    *,
    tune_components: bool,
    tune_lags: bool,
    tune_shock_lags: bool,
    max_lags: int | None,
) -> list[Specification]:
    """Every specification to compare; the first is `smallest`."""

    def resize(n_components: int, lags: int) -> Specification:
        shock_lags = lags if tune_shock_lags else smallest.shock_lags
        return replace(smallest, n_components=n_components, lags=lags, shock_lags=shock_lags)

    fewest, most = smallest.n_components, smallest.n_components
    if tune_components:
        most = min(count_for_share(variances, _LARGEST_SHARE), most_components(n_periods))
    longest = (max_lags or 1) if tune_lags else smallest.lags
    if tune_lags and max_lags is None:
        # Schwert's rule, unless the sample cannot afford it with three components.
        for lags in range(2, round(12 * (n_periods / 100) ** 0.25) + 1):
            spec = resize(max(fewest, min(most, 3)), lags)
            longest = lags if _affordable(spec, n_periods - spec.presample) else longest
    largest = resize(fewest, longest)
    check_periods(largest, n_periods)
    return [
        spec
        for n_components in range(fewest, most + 1)
        for lags in range(smallest.lags, longest + 1)
        for spec in [resize(n_components, lags)]
        if n_components == fewest or _affordable(spec, n_periods - largest.presample)
    ]


def _corrected_penalty(n: int, n_regressors: int, k: int) -> float:
    """Hurvich and Tsai's small-sample form of Akaike's penalty, per period."""
    spare = n - n_regressors - k - 1
    return k * (2 * n_regressors + k + 1) / spare if spare > 0 else np.inf


def independent_terms(terms: FloatArray) -> BoolArray:
    """Which terms add to those before them, in these periods. A dummy for a lag's does not."""
    return independent(terms.T @ terms)


def criteria(
    specs: Sequence[Specification],
    coordinates: FloatArray,
    instrument: FloatArray,
    terms: FloatArray,
) -> dict[str, np.ndarray]:
    """Each criterion for each specification, on the periods that all of them can use.

    The discarded components enter as independent white noise, so that every candidate is a
    likelihood of the same data. A collinear candidate gets infinity.
    """
    terms = terms[:, independent_terms(terms[max(spec.presample for spec in specs) :])]
    specs = [replace(spec, n_controls=terms.shape[1] - spec.degree - 1) for spec in specs]
    widest = replace(
        specs[0],
        n_components=max(spec.n_components for spec in specs),
        lags=max(spec.lags for spec in specs),
        shock_lags=max(spec.shock_lags for spec in specs),
    )
    remedy = "Lower lags, max_lags, shock_lags or n_components."
    check_memory((2, len(coordinates), widest.n_regressors), "Comparing the VARs", remedy)
    # Factorising every candidate takes a third of this many operations: some ten minutes.
    if sum(spec.n_regressors**3 for spec in specs) > 1e13:
        raise ValueError(
            f"Comparing {len(specs):,} VARs of this size would take too long. {remedy}"
        )
    series = widest.state(coordinates, instrument)
    fixed = widest.fixed(terms, instrument, widest.presample)
    stacked = np.hstack([regressors(series, fixed, widest.lags), series[widest.presample :]])
    gram, n, n_terms = stacked.T @ stacked, len(stacked), terms.shape[1]
    scores, trend = series[widest.presample :, widest.scores], fixed[:, -n_terms:]
    noise = np.log(np.mean((scores - trend @ np.linalg.lstsq(trend, scores, None)[0]) ** 2, 0))

    values = np.full((len(specs), len(CRITERIA)), np.inf)
    for row, spec in enumerate(specs):
        factor = regular_factor(gram[np.ix_(*[_columns(spec, widest)] * 2)])
        if factor is None:
            continue
        k, m, left_out = spec.n_series, spec.n_regressors, noise[spec.n_components :]
        fit = np.log(np.diag(factor)[-k:] ** 2 / n).sum() + left_out.sum()
        count = k * (m + (k + 1) / 2) + len(left_out) * (n_terms + 1)
        corrected = _corrected_penalty(n, m, k) + sum(
            _corrected_penalty(n, n_terms, 1) for _ in left_out
        )
        prices = np.array([2, np.log(n), 2 * np.log(np.log(n))])
        values[row] = fit + np.r_[corrected, prices * count / n]
    sizes = {name: np.array([getattr(s, name) for s in specs]) for name in ("n_components", "lags")}
    return sizes | dict(zip(CRITERIA, values.T, strict=True))


def _columns(spec: Specification, widest: Specification) -> np.ndarray:
    """Where the regressors and the targets of `spec` stand among those of `widest`."""
    state = np.r_[: spec.n_coordinates, widest.n_coordinates : widest.n_series]
    lagged = (widest.n_series * np.arange(spec.lags)[:, None] + state).ravel()
    shock = widest.shock_rows.start + np.arange(spec.n_shock_terms)
    trend = np.arange(widest.shock_rows.stop, widest.n_regressors)
    return np.r_[lagged, shock, trend, widest.n_regressors + state]


def choose(path: dict[str, np.ndarray], criterion: str) -> int:
    """The best row: lags by `criterion` for each number of components, then that by AICc."""
    groups = [np.flatnonzero(path["n_components"] == q) for q in np.unique(path["n_components"])]
    best = np.array([rows[np.argmin(path[criterion][rows])] for rows in groups])
    return int(best[np.argmin(path["aicc"][best])])
