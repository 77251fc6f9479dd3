"""The variables of a fit by role, standardised, and the way back to the data's own units."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.effects.absorbing import Absorber
from ..._core.study.observations import Observations
from ..._core.typing import BoolArray, FloatArray, IntArray
from .._splines.design import SplineDesign
from .._splines.rows import Rows
from .._splines.terms import Terms
from .._splines.within import WithinDesign
from .equation import SplineSolution


@dataclass(frozen=True, eq=False)
class Variables:
    """Centred columns of variance one, none of them redundant.

    The terms of the model are the intercept, the controls and the endogenous regressors, in that
    order.

    Attributes
    ----------
    outcome : ndarray of shape (n_rows,)
    controls : SplineDesign
        The intercept and the controls.
    endogenous : ndarray of shape (n_rows, n_endogenous)
    instruments : ndarray of shape (n_rows, n_instruments)
    weights : ndarray of shape (n_rows,)
    terms : Terms
        The layout of the terms' parameters.
    columns : ndarray of shape (n_terms - 1,)
        The panel's regressor behind each term after the intercept.
    names, instrument_names : list
        The names of the terms, and of the instruments.
    mean, scale : ndarray of shape (n_terms,)
        How each term's column was standardised, with the outcome in the intercept's place.
    observations : Observations
        The numbers of rows and of clusters.
    conditioning : ndarray of shape (n_terms, n_terms) or None
        If nearly collinear controls were recombined, the terms are the user's columns times this.
    cautions : list of str
        The warnings about the instruments, which the summary repeats.
    absorber : Absorber or None
        The fixed effects, with these `weights`.
    """

    outcome: FloatArray
    controls: SplineDesign
    endogenous: FloatArray
    instruments: FloatArray
    weights: FloatArray
    terms: Terms
    columns: IntArray
    names: list[Hashable]
    instrument_names: list[Hashable]
    mean: FloatArray
    scale: FloatArray
    observations: Observations
    conditioning: FloatArray | None
    cautions: list[str]
    absorber: Absorber | None

    @property
    def rows(self) -> Rows:
        return self.controls.rows

    @property
    def endogenous_varying(self) -> BoolArray:
        """Whether each endogenous regressor's coefficient varies with time."""
        return self.terms.varying[self.controls.n_columns :]

    def regressors(self) -> SplineDesign:
        """Return the design of all terms, which is as large as the data."""
        return self.controls.extend(self.endogenous, self.endogenous_varying)

    def within(self, design: SplineDesign) -> SplineDesign:
        """Return a design on these rows, net of the absorbed effects."""
        return WithinDesign.of(design, self.absorber.effects if self.absorber else None)

    def reweighted(self, weights: FloatArray) -> "Variables":
        """Return the same columns with other weights, which the absorbed effects take too."""
        absorber = self.absorber.reweighted(weights) if self.absorber else None
        return replace(self, weights=weights, absorber=absorber)

    @property
    def n_free_rows(self) -> int:
        """The number of rows, less the parameters of the absorbed effects."""
        if self.absorber is None:
            return len(self.rows)
        return self.observations.size.rows - self.absorber.effects.n_parameters()

    def small_sample_factor(self, n_parameters: float) -> float:
        """Return the factor of a covariance: fixest's where effects are absorbed, and else 1."""
        if self.absorber is None:
            return 1.0
        n_spent = n_parameters + self.absorber.effects.n_parameters()
        return self.observations.correction(min(n_spent, self.observations.n - 1))

    def small_sample_factor_for(self, solution: SplineSolution) -> float:
        """Return the factor of the covariance of this solution.

        A penalised fit's own parameters do not count, since its residuals are corrected for their
        leverage.
        """
        if solution.is_penalised:
            return self.small_sample_factor(0)
        equation = solution.equation
        return self.small_sample_factor(equation.terms.size - equation.n_pinned)

    def uncentring(self) -> FloatArray:
        """Return the matrix that moves the intercept from mean regressors to regressors of zero."""
        terms = self.terms
        matrix = np.eye(terms.size)
        intercept = terms.positions(0)
        for term in range(1, len(self.names)):
            matrix[intercept, terms.positions(term)] = -self.mean[term] / self.scale[term]
        return matrix

    def to_data_units(self) -> tuple[FloatArray, FloatArray]:
        """Return the matrix and the shift that take uncentred parameters to the user's columns.

        The result, matrix @ parameters + shift, is in the units of the data.
        """
        owners = self.terms.owners
        is_intercept = owners == 0
        outcome_scale = self.scale[0]
        outcome_mean = self.mean[0]
        factors = outcome_scale / np.where(is_intercept, 1, self.scale[owners])
        return self._unconditioning() * factors, np.where(is_intercept, outcome_mean, 0)

    def _unconditioning(self) -> FloatArray:
        """Return the matrix that takes recombined controls' parameters to the user's columns."""
        terms = self.terms
        if self.conditioning is None:
            return np.eye(terms.size)
        # Parameters mix only within a basis function. The constant ones count as one more.
        function = np.minimum(np.arange(terms.size) // terms.n_varying, terms.n_basis)
        same_function = np.equal.outer(function, function)
        return self.conditioning[np.ix_(terms.owners, terms.owners)] * same_function


def standardise(values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Centre and scale the columns of `values` in place, and return their mean and scale.

    A column that is constant, up to the last digits, becomes zero.
    """
    shares = weights / weights.sum()
    # Taking out the first row keeps the digits of a column that lies far from zero.
    first_row = values[0].copy()
    values -= first_row
    remaining_mean = shares @ values
    values -= remaining_mean
    spread = np.sqrt(np.einsum("i,ij,ij->j", shares, values, values))
    varies = spread > 1e-15 * np.abs(first_row)
    scale = np.where(varies, spread, 1)
    values *= varies / scale
    return first_row + remaining_mean, scale
