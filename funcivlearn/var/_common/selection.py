"""The choice of the lag order and the number of components, by information criteria.

Throughout, `variances` are those of the curve's components, largest first. A `timeline` has the
unit and the period of each row. In a panel, rules of thumb and penalties count the periods and not
the rows, since units may move together; only the degrees of freedom count the rows.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core.algebra.spectral import count_for_share
from ..._core.limits import check_memory
from ..._core.study.roles import independent
from ..._core.typing import BoolArray, FloatArray, IntArray
from .._series.timeline import Timeline
from .system import Specification, check_periods, regular_factor

CRITERIA = ("aicc", "aic", "bic", "hqic")

#: Tuning looks no further than this share of the variance, or the cube root of the periods.
_LARGEST_SHARE = 0.9999

#: A candidate that the user did not ask for needs this many periods per regressor.
_PERIODS_PER_REGRESSOR = 3

#: Lags that the user did not ask for must leave this share of the rows that have one lag. In a
#: time series the rule above is the stricter one, so this matters to short or gappy panels.
_SHARE_OF_ROWS_KEPT = 0.75

#: The components whose lags are controls in a projection hold this share of the variance.
_LEADING_SHARE = 0.99

#: Log-ratios keep this many components. Sampling noise in the densities blurs the leading ones,
#: and those that a criterion keeps overstate the response of a first decile by 29%.
LOG_RATIO_COMPONENTS = 12

#: Factorising all candidates takes a third of the sum of their cubed sizes in operations. At this
#: sum that is some ten minutes.
_LARGEST_SUM_OF_CUBES = 1e13


def most_components(n_periods: int) -> int:
    """Return how many components a sample of this length supports: its cube root."""
    return round(n_periods ** (1 / 3))


def leading_count(variances: FloatArray, n_periods: int) -> int:
    """Return how many components stand for a curve among the controls of a projection."""
    return min(count_for_share(variances, _LEADING_SHARE), most_components(n_periods))


def _count_rows(spec: Specification, timeline: Timeline) -> int:
    """Return how many rows a VAR is fitted on, less those that a panel's effects use up."""
    return timeline.count_free(timeline.with_lags(spec.presample))


def _affordable(spec: Specification, n_rows: int) -> bool:
    """Return whether this many fitted rows suffice for a VAR that the user did not ask for."""
    return n_rows >= _PERIODS_PER_REGRESSOR * spec.n_regressors


def _keeps_most_rows(lags: int, timeline: Timeline) -> bool:
    """Return whether most of the rows that have one lag have this many."""
    return len(timeline.with_lags(lags)) >= _SHARE_OF_ROWS_KEPT * len(timeline.with_lags(1))


def widen(
    spec: Specification, wanted: int, variances: FloatArray, timeline: Timeline
) -> Specification:
    """Return `spec` with more components, up to `wanted`.

    It stops earlier where the remaining `variances` are negligible, or where the sample of
    the `timeline` cannot afford more regressors.
    """
    n_rows = _count_rows(spec, timeline)
    largest_count = min(wanted, count_for_share(variances, _LARGEST_SHARE))
    for count in range(largest_count, spec.n_components, -1):
        wider = replace(spec, n_components=count)
        if _affordable(wider, n_rows):
            return wider
    return spec


def candidates(
    smallest: Specification,
    variances: FloatArray,
    timeline: Timeline,
    *,
    tune_components: bool,
    tune_lags: bool,
    tune_shock_lags: bool,
    max_lags: int | None,
) -> list[Specification]:
    """Return every specification to compare.

    Parameters
    ----------
    smallest : Specification
        The first candidate, which also has the value of whatever is not tuned.
    variances : ndarray of shape (n_components,)
        Those of the curve's components.
    timeline : Timeline
        The rows of the sample.
    tune_components, tune_lags : bool
        Whether to try more components, and more lags.
    tune_shock_lags : bool
        Whether an exogenous Z gets as many lags as each candidate's state.
    max_lags : int or None
        The longest order to try. By default it grows with the sample.
    """

    def resized(n_components: int, lags: int) -> Specification:
        shock_lags = lags if tune_shock_lags else smallest.shock_lags
        return replace(smallest, n_components=n_components, lags=lags, shock_lags=shock_lags)

    n_periods = timeline.count_periods()
    min_components = smallest.n_components
    max_components = min_components
    if tune_components:
        max_components = min(count_for_share(variances, _LARGEST_SHARE), most_components(n_periods))

    if not tune_lags:
        max_lags = smallest.lags
    elif max_lags is None:
        # Schwert's rule, unless the sample cannot afford it with three components.
        schwert_lags = round(12 * (n_periods / 100) ** 0.25)
        typical_components = max(min_components, min(max_components, 3))
        max_lags = 1
        for lags in range(2, schwert_lags + 1):
            spec = resized(typical_components, lags)
            if _keeps_most_rows(lags, timeline) and _affordable(spec, _count_rows(spec, timeline)):
                max_lags = lags
    longest = resized(min_components, max_lags)
    check_periods(longest, timeline)
    n_rows = _count_rows(longest, timeline)

    specs = []
    for n_components in range(min_components, max_components + 1):
        for lags in range(smallest.lags, max_lags + 1):
            spec = resized(n_components, lags)
            if n_components == min_components or _affordable(spec, n_rows):
                specs.append(spec)
    return specs


def independent_terms(terms: FloatArray, timeline: Timeline, presample: int) -> BoolArray:
    """Return a mask of the columns of `terms` that add something to those before them.

    They are judged in the rows of the `timeline` that have `presample` lags. A dummy for a period
    that serves only as a lag adds nothing, for example; nor does what never changes within a unit.
    """
    rows = timeline.with_lags(presample)
    net_terms = timeline.within(terms[rows], rows)
    return independent(net_terms.T @ net_terms)


def criteria(
    specs: Sequence[Specification],
    coordinates: FloatArray,
    instrument: FloatArray,
    terms: FloatArray,
    timeline: Timeline,
) -> dict[str, np.ndarray]:
    """Return each criterion for each specification, on the periods that all of them can use.

    The discarded components enter as independent white noise, so that every candidate is a
    likelihood of the same data. A collinear candidate gets infinity.

    Parameters
    ----------
    specs : sequence of Specification
        The candidates.
    coordinates : ndarray of shape (n_periods, n_aggregates + n_components)
        The aggregates and all scores.
    instrument : ndarray of shape (n_periods,)
        Z, standardised.
    terms : ndarray of shape (n_periods, n_terms)
        The trend and the controls.
    timeline : Timeline
        The unit and the period of each of those rows.

    Returns
    -------
    dict of arrays of shape (len(specs),)
        "n_components", "lags", and each of `CRITERIA`.
    """
    presample = max(spec.presample for spec in specs)
    terms = terms[:, independent_terms(terms, timeline, presample)]
    n_terms = terms.shape[1]
    specs = [replace(spec, n_controls=n_terms - spec.degree - 1) for spec in specs]
    widest = replace(
        specs[0],
        n_components=max(spec.n_components for spec in specs),
        lags=max(spec.lags for spec in specs),
        shock_lags=max(spec.shock_lags for spec in specs),
    )
    _check_cost(specs, widest, len(coordinates))

    # Every candidate's regressors and targets are among the widest's, so one product serves all.
    series = widest.state(coordinates, instrument)
    rows = timeline.with_lags(presample)
    both_sides = widest.both_sides(series, terms, instrument, timeline, rows)
    gram = both_sides.T @ both_sides

    design, targets = np.split(both_sides, [widest.n_regressors], axis=1)
    scores = targets[:, widest.scores]
    terms = design[:, widest.term_rows]
    noise = scores - terms @ np.linalg.lstsq(terms, scores, rcond=None)[0]
    log_noise_variances = np.log(np.mean(noise**2, axis=0))

    n_rows = len(rows)
    n_periods = max(timeline.count_periods(rows), 2)  # a penalty takes the logarithm twice
    values = np.full((len(specs), len(CRITERIA)), np.inf)
    for row, spec in enumerate(specs):
        columns = _columns_among(spec, widest)
        factor = regular_factor(gram[np.ix_(columns, columns)])
        if factor is None:
            continue
        # The targets come last, so the factor's last block is a root of the residuals' squares.
        log_determinant = np.log(np.diag(factor)[-spec.n_series :] ** 2 / n_rows).sum()
        discarded = log_noise_variances[spec.n_components :]
        misfit = log_determinant + discarded.sum()
        values[row] = misfit + _penalties(spec, len(discarded), n_periods)
    sizes = {
        "n_components": np.array([spec.n_components for spec in specs]),
        "lags": np.array([spec.lags for spec in specs]),
    }
    return sizes | dict(zip(CRITERIA, values.T, strict=True))


def _check_cost(specs: Sequence[Specification], widest: Specification, n_periods: int) -> None:
    """Refuse candidates that would take too much memory or time. `widest` contains them all."""
    remedy = "Lower lags, max_lags, shock_lags or n_components."
    check_memory((2, n_periods, widest.n_regressors), "Comparing the VARs", remedy)
    if sum(spec.n_regressors**3 for spec in specs) > _LARGEST_SUM_OF_CUBES:
        raise ValueError(
            f"Comparing {len(specs):,} VARs of this size would take too long. {remedy}"
        )


def _penalties(spec: Specification, n_discarded: int, n_rows: int) -> FloatArray:
    """Return the penalty per period of each of `CRITERIA`, for a VAR fitted on `n_rows` periods.

    Each of the `n_discarded` scores is regressed on the trend and controls, and has a variance.
    """
    k = spec.n_series
    n_terms = spec.degree + 1 + spec.n_controls
    corrected = _corrected_penalty(n_rows, spec.n_regressors, k)
    if n_discarded:
        corrected += n_discarded * _corrected_penalty(n_rows, n_terms, 1)
    n_parameters = k * (spec.n_regressors + (k + 1) / 2) + n_discarded * (n_terms + 1)
    per_parameter = np.array([2, np.log(n_rows), 2 * np.log(np.log(n_rows))])
    return np.r_[corrected, per_parameter * n_parameters / n_rows]


def _corrected_penalty(n_rows: int, n_regressors: int, n_equations: int) -> float:
    """Return Hurvich and Tsai's small-sample form of Akaike's penalty, per period."""
    spare_rows = n_rows - n_regressors - n_equations - 1
    if spare_rows <= 0:
        return np.inf
    return n_equations * (2 * n_regressors + n_equations + 1) / spare_rows


def _columns_among(spec: Specification, widest: Specification) -> IntArray:
    """Return where the regressors and then the targets of `spec` stand among those of `widest`."""
    internal_instrument = np.arange(widest.n_coordinates, widest.n_series)
    state = np.r_[np.arange(spec.n_coordinates), internal_instrument]
    lags = (widest.n_series * np.arange(spec.lags)[:, None] + state).ravel()
    shock_terms = widest.shock_rows.start + np.arange(spec.n_shock_terms)
    terms = np.arange(widest.term_rows.start, widest.n_regressors)
    targets = widest.n_regressors + state
    return np.r_[lags, shock_terms, terms, targets]


def choose(path: dict[str, np.ndarray], criterion: str) -> int:
    """Return the best row of the table that `criteria` gives.

    `criterion` picks the lags for each number of components, and the AICc picks among those.
    """
    finalists = []
    for n_components in np.unique(path["n_components"]):
        rows = np.flatnonzero(path["n_components"] == n_components)
        finalists.append(rows[np.argmin(path[criterion][rows])])
    return int(finalists[np.argmin(path["aicc"][finalists])])
