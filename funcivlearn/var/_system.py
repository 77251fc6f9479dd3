"""The VAR in aggregates and scores: what is specified, and what is fitted."""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.spectral import TOLERANCE
from .._core.base import Record
from .._core.limits import check_memory
from .._core.typing import FloatArray, IntArray
from ._autoregression import companion, least_squares, regressors, residual_covariance
from ._reduction import Reduction


@dataclass(frozen=True, eq=False)
class Specification(Record):
    """The shape of a VAR. Its state is [aggregates, scores], then an internal instrument."""

    identification: str
    order: list[int]  # positions of the aggregates, with `n_aggregates` for the curve
    degree: int
    n_components: int
    lags: int
    shock_lags: int  # 0 unless the shock is exogenous
    n_controls: int = 0

    @property
    def n_aggregates(self) -> int:
        return len(self.order) - 1

    @property
    def n_coordinates(self) -> int:
        return self.n_aggregates + self.n_components

    @property
    def n_series(self) -> int:
        return self.n_coordinates + (self.identification == "internal")

    @property
    def n_shock_terms(self) -> int:
        return self.shock_lags + 1 if self.identification == "exogenous" else 0

    @property
    def n_regressors(self) -> int:
        """In each equation: the lags, the exogenous shock's, the trend and the controls."""
        return self.n_series * self.lags + self.n_shock_terms + self.degree + 1 + self.n_controls

    @property
    def presample(self) -> int:
        """The periods that serve only as lags."""
        return max(self.lags, self.shock_lags)

    @property
    def periods_needed(self) -> int:
        """The fewest periods that leave the residual covariance regular."""
        return self.presample + self.n_regressors + self.n_series

    @property
    def scores(self) -> slice:
        """Where the scores stand in the state."""
        return slice(self.n_aggregates, self.n_coordinates)

    @property
    def blocks(self) -> list[list[int]]:
        """The state's columns for each aggregate, and last for the curve."""
        columns = list(range(self.n_coordinates))
        return [[j] for j in columns[: self.n_aggregates]] + [columns[self.scores]]

    @property
    def shock_rows(self) -> slice:
        """Where the exogenous shock's coefficients stand."""
        first = self.n_series * self.lags
        return slice(first, first + self.n_shock_terms)

    def state(self, coordinates: FloatArray, instrument: FloatArray) -> FloatArray:
        """The series of the VAR."""
        own = [instrument] * (self.identification == "internal")
        return np.column_stack([coordinates[:, : self.n_coordinates], *own])

    def fixed(self, terms: FloatArray, instrument: FloatArray, presample: int) -> FloatArray:
        """The regressors that are not lags of the state, for the periods after `presample`.

        `terms` are the trend's and the controls.
        """
        rows = np.arange(presample, len(terms))[:, None] - np.arange(self.n_shock_terms)
        return np.hstack([instrument[rows], terms[presample:]])


@dataclass(frozen=True, eq=False)
class System(Record):
    """A fitted score VAR (Huang 2023, eq. 10), with the sample that the bootstrap needs."""

    spec: Specification
    reduction: Reduction
    series: FloatArray
    discarded: FloatArray  # the scores of the components that were left out
    instrument: FloatArray  # standardised, and NaN where it is not observed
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
    ) -> "System":
        check_periods(spec, len(coordinates))
        check_memory((len(coordinates), spec.n_regressors), "The VAR", "Use fewer lags.")
        series = spec.state(coordinates, instrument)
        fixed = spec.fixed(
            reduction.terms(np.arange(len(series)), controls), instrument, spec.presample
        )
        stacked = np.hstack([regressors(series, fixed, spec.lags), series[spec.presample :]])
        if regular_factor(stacked.T @ stacked) is None:
            raise ValueError(
                "The series in X and their lags are collinear: one is an exact linear function of "
                "the others, as when an aggregate repeats another, a control, Z, or a point or the "
                "mean of the curve. Drop that series, or use fewer components or lags."
            )
        discarded = coordinates[:, spec.n_coordinates :].copy()
        fit = least_squares(series, fixed, spec.lags)
        return cls(spec, reduction, series, discarded, instrument, *fit, controls)

    @property
    def periods(self) -> IntArray:
        return np.arange(len(self.series))

    @property
    def fixed(self) -> FloatArray:
        terms = self.reduction.terms(self.periods, self.controls)
        return self.spec.fixed(terms, self.instrument, self.spec.presample)

    @property
    def covariance(self) -> FloatArray:
        return residual_covariance(self.coef, self.residuals)

    @property
    def roots(self) -> FloatArray:
        """The moduli of the companion matrix's eigenvalues, falling."""
        return np.sort(np.abs(np.linalg.eigvals(companion(self.coef, self.spec.lags))))[::-1]

    def expand(self, states: FloatArray) -> FloatArray:
        """States as deviations of the aggregates and the curve from trend."""
        return self.reduction.expand(states[..., : self.spec.n_coordinates])

    def discarded_curves(self) -> FloatArray:
        """The part of [aggregates, curve] that the VAR does not see, in each period."""
        padding = ((0, 0), (self.spec.n_coordinates, 0))
        return self.reduction.expand(np.pad(self.discarded, padding))


def check_periods(spec: Specification, n_periods: int) -> None:
    """Refuse a sample that is too short for `spec`."""
    if n_periods < spec.periods_needed:
        within = " where Z is observed" * (spec.identification in ("internal", "exogenous"))
        shock = f" and {spec.shock_lags} of the shock" * (spec.identification == "exogenous")
        raise ValueError(
            f"X has too few periods for the lags: {n_periods}{within}, and {spec.n_series} "
            f"series with {spec.lags} lag(s){shock} need at least {spec.periods_needed}. Use fewer "
            "lags, components, aggregates or controls."
        )


def regular_factor(gram: FloatArray) -> FloatArray | None:
    """The Cholesky factor of a Gram matrix, or None if a column depends on earlier ones."""
    try:
        factor = np.asarray(np.linalg.cholesky(gram), dtype=float)
    except np.linalg.LinAlgError:
        return None
    return factor if (np.diag(factor) ** 2 > TOLERANCE * np.diag(gram)).all() else None
