"""The VAR in aggregates and scores: what is specified, and what is fitted.

The VAR's *state* is the vector of series that it explains: the aggregates, the kept scores, and
last Z if that is "internal". Its regressors are, in this order: the lags of the state; Z and its
lags, if it is "exogenous"; the terms of the trend; and the controls.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.rounding import is_explained
from ..._core.base import Record
from ..._core.limits import check_memory
from ..._core.typing import FloatArray, IntArray
from .._series.timeline import Timeline
from .autoregression import companion, regress, regressors, residual_covariance
from .reduction import Reduction

IDENTIFICATIONS = ("cholesky", "internal", "exogenous", "proxy")


@dataclass(frozen=True, eq=False)
class Specification(Record):
    """The shape of a VAR.

    Attributes
    ----------
    identification : str
        One of `IDENTIFICATIONS`.
    order : list of int
        The Cholesky order, as numbers of aggregates, with `n_aggregates` for the curve.
    degree : int
        The degree of the trend.
    n_components : int
        The scores that are kept.
    lags : int
        The lags of the state.
    shock_lags : int
        The lags of an exogenous Z, and else 0.
    n_controls : int
        The regressors that stand for the user's controls.
    """

    identification: str
    order: list[int]
    degree: int
    n_components: int
    lags: int
    shock_lags: int
    n_controls: int = 0

    @property
    def n_aggregates(self) -> int:
        """The number of scalar series."""
        return len(self.order) - 1

    @property
    def n_coordinates(self) -> int:
        """The number of aggregates and kept scores."""
        return self.n_aggregates + self.n_components

    @property
    def n_series(self) -> int:
        """The length of the state."""
        if self.identification == "internal":
            return self.n_coordinates + 1
        return self.n_coordinates

    @property
    def n_shock_terms(self) -> int:
        """The number of regressors that are an exogenous Z or its lags."""
        return self.shock_lags + 1 if self.identification == "exogenous" else 0

    @property
    def n_regressors(self) -> int:
        """The number of regressors in each equation."""
        return self.n_series * self.lags + self.n_shock_terms + self.degree + 1 + self.n_controls

    @property
    def presample(self) -> int:
        """The number of first periods that serve only as lags."""
        return max(self.lags, self.shock_lags)

    @property
    def periods_needed(self) -> int:
        """The fewest periods that leave the residual covariance regular."""
        return self.presample + self.n_regressors + self.n_series

    def fits(self, timeline: Timeline) -> bool:
        """Return whether a sample has rows enough to leave the residual covariance regular."""
        n_rows = timeline.count_free(timeline.with_lags(self.presample))
        return n_rows >= self.n_regressors + self.n_series

    @property
    def scores(self) -> slice:
        """Where the scores stand in the state."""
        return slice(self.n_aggregates, self.n_coordinates)

    @property
    def blocks(self) -> list[list[int]]:
        """The state's columns for each aggregate, and last those for the curve."""
        aggregates = [[column] for column in range(self.n_aggregates)]
        curve = list(range(self.n_aggregates, self.n_coordinates))
        return [*aggregates, curve]

    @property
    def lag_rows(self) -> slice:
        """Where the lags of the state stand among the regressors, and so among coef's rows."""
        return slice(0, self.n_series * self.lags)

    @property
    def fixed_rows(self) -> slice:
        """Where all other regressors stand."""
        return slice(self.lag_rows.stop, None)

    @property
    def shock_rows(self) -> slice:
        """Where an exogenous Z and its lags stand."""
        return slice(self.lag_rows.stop, self.lag_rows.stop + self.n_shock_terms)

    @property
    def term_rows(self) -> slice:
        """Where the terms of the trend and the controls stand."""
        return slice(self.shock_rows.stop, None)

    def state(self, coordinates: FloatArray, instrument: FloatArray) -> FloatArray:
        """Return the state (n_periods, n_series), given the coordinates and Z of each period."""
        parts = [coordinates[:, : self.n_coordinates]]
        if self.identification == "internal":
            parts.append(instrument)
        return np.column_stack(parts)

    def fixed(self, terms: FloatArray, instrument: FloatArray, presample: int) -> FloatArray:
        """Return the regressors that are no lags of the state, for the periods after `presample`.

        `terms` holds the trend and the controls, and `instrument` holds Z, for every period.
        """
        periods = np.arange(presample, len(terms))
        shock_terms = instrument[periods[:, None] - np.arange(self.n_shock_terms)]
        return np.hstack([shock_terms, terms[presample:]])

    def both_sides(
        self,
        series: FloatArray,
        terms: FloatArray,
        instrument: FloatArray,
        timeline: Timeline,
        rows: IntArray,
    ) -> FloatArray:
        """Return the regressors and then the state in some `rows`, net of a panel's effects.

        The state's `series`, the `terms` of the trend and the controls, and Z, the `instrument`,
        are given for every row of the `timeline`.
        """
        lags = timeline.lagged(series, rows, self.lags)
        shock_terms = timeline.shifted(instrument[:, None], rows, -np.arange(self.n_shock_terms))
        return timeline.within(np.hstack([lags, shock_terms, terms[rows], series[rows]]), rows)


@dataclass(frozen=True, eq=False)
class System(Record):
    """A fitted VAR in aggregates and scores (Huang 2023, eq. 10), with its sample.

    In a panel, read rows for periods. Its VAR is pooled within units, and serves only `predict`.

    Attributes
    ----------
    spec : Specification
        The shape of the VAR.
    reduction : Reduction
        The trend and the components.
    series : ndarray of shape (n_periods, n_series)
        The state in each period.
    discarded : ndarray of shape (n_periods, n_discarded)
        The scores of the components that were left out.
    instrument : ndarray of shape (n_periods,)
        Z, standardised, and NaN where it is not observed.
    coef : ndarray of shape (n_regressors, n_series)
        The coefficients, with a column for each equation.
    residuals : ndarray of shape (n_periods - presample, n_series)
        The errors of the one-step forecasts.
    controls : ndarray of shape (n_periods, n_controls) or None
        The regressors that stand for the user's controls.
    """

    spec: Specification
    reduction: Reduction
    series: FloatArray
    discarded: FloatArray
    instrument: FloatArray
    coef: FloatArray
    residuals: FloatArray
    controls: FloatArray | None = None

    @classmethod
    def fit(
        cls,
        spec: Specification,
        reduction: Reduction,
        coordinates: FloatArray,
        instrument: FloatArray,
        controls: FloatArray | None,
        timeline: Timeline,
    ) -> "System":
        """Fit the VAR by least squares.

        `coordinates` has the aggregates and all scores of each row of the `timeline`. `spec`,
        `reduction`, `instrument` and `controls` become the fields of those names.
        """
        check_periods(spec, timeline)
        check_memory((len(coordinates), spec.n_regressors), "The VAR", "Use fewer lags.")
        series = spec.state(coordinates, instrument)
        terms = reduction.terms(timeline.periods, controls)
        rows = timeline.with_lags(spec.presample)
        both_sides = spec.both_sides(series, terms, instrument, timeline, rows)
        if regular_factor(both_sides.T @ both_sides) is None:
            raise ValueError(
                "The series in X and their lags are collinear: one is an exact linear function of "
                "the others, as when an aggregate repeats another, a control, Z, or a point or the "
                "mean of the curve. Drop that series, or use fewer components or lags. "
                "An outlier that drowns the rest of its series in rounding looks the same."
            )
        discarded = coordinates[:, spec.n_coordinates :].copy()
        design, targets = np.split(both_sides, [spec.n_regressors], axis=1)
        coef, residuals = regress(design, targets)
        return cls(spec, reduction, series, discarded, instrument, coef, residuals, controls)

    @property
    def periods(self) -> IntArray:
        """The periods of the sample, counted from its first."""
        return np.arange(len(self.series))

    @property
    def fixed(self) -> FloatArray:
        """The regressors that are no lags of the state, with a row for each residual."""
        terms = self.reduction.terms(self.periods, self.controls)
        return self.spec.fixed(terms, self.instrument, self.spec.presample)

    @property
    def design(self) -> FloatArray:
        """All regressors, with a row for each residual."""
        return regressors(self.series, self.fixed, self.spec.lags)

    @property
    def covariance(self) -> FloatArray:
        """The covariance of the residuals."""
        return residual_covariance(self.coef, self.residuals)

    @property
    def roots(self) -> FloatArray:
        """The moduli of the companion matrix's eigenvalues, largest first."""
        eigenvalues = np.linalg.eigvals(companion(self.coef, self.spec.lags))
        return np.sort(np.abs(eigenvalues))[::-1]

    def expand(self, states: FloatArray) -> FloatArray:
        """Return states (..., n_series) as deviations of [aggregates, curve] from trend."""
        return self.reduction.expand(states[..., : self.spec.n_coordinates])

    def discarded_curves(self) -> FloatArray:
        """Return the part of [aggregates, curve] that the VAR does not see, in each period."""
        zeros_for_the_state = ((0, 0), (self.spec.n_coordinates, 0))
        return self.reduction.expand(np.pad(self.discarded, zeros_for_the_state))


def check_periods(spec: Specification, timeline: Timeline) -> None:
    """Refuse a sample that is too short for `spec`."""
    if spec.fits(timeline):
        return
    if timeline.has_units or len(timeline) < timeline.span:
        n_rows = len(timeline.with_lags(spec.presample))
        raise ValueError(
            f"X has too few periods for the lags: {n_rows} of its {len(timeline)} rows follow "
            f"{spec.lags} period(s) of the same unit, too few for the units' effects and "
            f"{spec.n_regressors} regressors. Use fewer lags, or check that unit names the units "
            "and that they share their periods."
        )
    periods = str(len(timeline))
    if spec.identification in ("internal", "exogenous"):
        periods += " where Z is observed"
    lags = f"{spec.lags} lag(s)"
    if spec.identification == "exogenous":
        lags += f" and {spec.shock_lags} of the shock"
    raise ValueError(
        f"X has too few periods for the lags: {periods}, and {spec.n_series} series with {lags} "
        f"need at least {spec.periods_needed}. Use fewer lags, components, aggregates or controls."
    )


def regular_factor(gram: FloatArray) -> FloatArray | None:
    """Return the Cholesky factor of a Gram matrix, or None if a column depends on earlier ones."""
    try:
        factor = np.asarray(np.linalg.cholesky(gram), dtype=float)
    except np.linalg.LinAlgError:
        return None
    # A squared diagonal entry is what the earlier columns leave of that column's sum of squares.
    is_dependent = is_explained(np.diag(factor) ** 2, np.diag(gram), from_moments=True)
    return None if is_dependent.any() else factor
