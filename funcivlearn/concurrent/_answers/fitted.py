"""The record of a fitted concurrent model, from which every later question is answered."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.base import Record
from ..._core.effects.absorbing import AbsorbedEffects
from ..._core.time.times import TimeAxis
from ..._core.typing import FloatArray, IntArray
from .._diagnostics.overidentification import SpareMoments
from .._diagnostics.strength import InstrumentStrength
from .._equations.uncertainty import Uncertainty
from .._splines.basis import TimeBasis
from .._splines.terms import Terms


@dataclass(frozen=True, eq=False)
class ConcurrentFit(Record):
    """A fitted model. Its terms are the intercept (term 0), the controls and the endogenous.

    Attributes
    ----------
    method : {"pooled", "pace", "face"}
    axis : TimeAxis
        The fitted range of times, and the default grid of results.
    basis : TimeBasis
    terms : Terms
        The layout of the parameters.
    names, instrument_names : list
        The names of the terms, and of the instruments.
    columns : ndarray of shape (n_terms - 1,)
        The encoded regressor behind each term after the intercept. Redundant ones have no term.
    n_endogenous, n_observations, n_subjects : int
    coefficients : ndarray of shape (n_basis, n_terms)
        In the data's units.
    alpha, edf : ndarray of shape (n_terms,)
        Each term's relative penalty, infinite for a constant one, and its degrees of freedom.
    uncertainty : Uncertainty or None
        None if there were no bootstrap draws, or as many parameters as rows.
    strength : InstrumentStrength or None
        None without instruments.
    exogeneity : Uncertainty or None
        The coefficients of the first-stage residuals, which are zero under exogeneity.
    cautions : sequence of str
        The warnings about the instruments, which the summary repeats.
    absorbed : AbsorbedEffects or None
    undetermined : sequence of int
        The terms that absorbed effects explain, in part or whole.
    n_clusters : sequence of int
        The number of clusters in each way, if they are not the subjects.
    spare_moments : SpareMoments or None
        The over-identification statistic.
    binary : sequence of int
        The `columns` that hold only 0 and 1.
    """

    method: str
    axis: TimeAxis
    basis: TimeBasis
    terms: Terms
    names: list[Hashable]
    columns: IntArray
    instrument_names: list[Hashable]
    n_endogenous: int
    n_observations: int
    n_subjects: int
    coefficients: FloatArray
    alpha: FloatArray
    edf: FloatArray
    uncertainty: Uncertainty | None
    strength: InstrumentStrength | None
    exogeneity: Uncertainty | None
    cautions: Sequence[str] = ()
    absorbed: AbsorbedEffects | None = None
    undetermined: Sequence[int] = ()
    n_clusters: Sequence[int] = ()
    spare_moments: SpareMoments | None = None
    binary: Sequence[int] = ()

    @property
    def endogenous(self) -> list[int]:
        """The terms that are instrumented."""
        n_terms = len(self.names)
        return list(range(n_terms - self.n_endogenous, n_terms))

    @property
    def regressors(self) -> list[int]:
        """The terms other than the intercept, in the order of X's columns."""
        return [int(position) + 1 for position in np.argsort(self.columns)]

    @property
    def displayed(self) -> list[int]:
        """The terms that tables show. The intercept is last, unless effects have absorbed it."""
        if self.absorbed is None:
            return [*self.regressors, 0]
        return self.regressors

    @property
    def is_imputed(self) -> bool:
        return self.method != "pooled"

    @property
    def is_penalised(self) -> bool:
        """Whether any coefficient was smoothed."""
        return self.basis.size > 1 and bool(self.alpha[self.terms.varying].any())

    def names_of(self, terms: Sequence[int]) -> list[Hashable]:
        return [self.names[term] for term in terms]

    def can_vary(self, term: int) -> bool:
        """Return whether the model lets this term's coefficient change over time."""
        return bool(self.terms.varying[term]) and self.basis.size > 1

    def basis_at(self, times: FloatArray) -> FloatArray:
        """Return the basis functions at these times, (times, n_basis)."""
        return np.asarray(self.basis.at(times).toarray())

    def curves(self) -> FloatArray:
        """Return each term's coefficient on the default grid, (times, n_terms)."""
        return self.basis_at(self.axis.grid) @ self.coefficients

    def evaluate(self, times: FloatArray, regressors: FloatArray) -> FloatArray:
        """Return the fitted outcome of rows with these times and encoded regressors."""
        slopes = np.zeros((self.basis.size, regressors.shape[1]))
        slopes[:, self.columns] = self.coefficients[:, 1:]
        by_function = regressors @ slopes.T + self.coefficients[:, 0]
        return np.asarray(self.basis.at(times).multiply(by_function).sum(axis=1)).ravel()

    def require_uncertainty(self) -> Uncertainty:
        """Return the parameters' uncertainty, or say why the fit has none."""
        if self.uncertainty is not None:
            return self.uncertainty
        if self.is_imputed:
            raise ValueError("The fit has no bootstrap draws. Refit with n_draws=200 or so.")
        raise ValueError(
            "The model has as many parameters as observations, which leaves none for standard "
            "errors. Lower n_basis, hold controls constant, or add data."
        )
