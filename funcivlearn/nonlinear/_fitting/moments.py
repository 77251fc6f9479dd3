"""The moment conditions: the sums, over rows and over y's cells, of instruments times residuals.

With regressors D, instruments H and the outcome y, all net of the controls and of the idle terms,
the *moments* are g = H′y, and their *slopes* are G = H′D. At the true coefficients b, the *scores*
of a row, which are its H′(y − Db), have mean zero.

Here a *map* is an array (terms, y's cells, base variables) that says how terms are made of the base
variables. So sums over the rows follow from the base variables' cross-products, without the rows.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.typing import BoolArray, FloatArray
from .._basis.terms import TermSet
from .variables import BaseValues, BaseVariables

#: Terms are free of units and of order 1. One that is left with less than this variance has been
#: explained, and the rest is the rounding error of cross-products.
_NEGLIGIBLE_VARIANCE = 1e-11
#: A regression on a term that is less than this many times as large would keep too few digits.
_SAFETY_FACTOR = 1e3


@dataclass(frozen=True, eq=False)
class MomentSums:
    """The moments of a sample, and what it takes to find their covariance.

    Attributes
    ----------
    variables : BaseVariables
    scatter : ndarray of shape (base variables, base variables)
        Their cross-products, net of the controls.
    idle_slopes : ndarray of shape (y's cells, idle terms, base variables)
        In each cell, the slopes of every base variable on the idle terms.
    n_idle : int
        The most independent idle terms in any cell.
    instrument_terms : TermSet
    instruments : ndarray of shape (instruments, y's cells, base variables)
        The instruments' map, net of the idle terms and times each cell's share of the grid.
    instrument_sums : ndarray of the same shape
        The sums over the rows of those instruments times every base variable.
    instruments_on_idle : ndarray of shape (instruments, y's cells, idle terms)
        Their slopes on the idle terms, before those were taken out.
    instrument_weights : ndarray of shape (instruments, y's cells)
        Each cell's share of the grid, or 0 where nothing is left of the instrument.
    regressors : ndarray of shape (regressors, y's cells, base variables)
        The regressors' map, with the idle terms still in it.
    outcome : ndarray of shape (y's cells, base variables)
        The same for y.
    idle : ndarray of shape (idle terms, y's cells, base variables)
        The idle terms' map.
    """

    variables: BaseVariables
    scatter: FloatArray
    idle_slopes: FloatArray
    n_idle: int
    instrument_terms: TermSet
    instruments: FloatArray
    instrument_sums: FloatArray
    instruments_on_idle: FloatArray
    instrument_weights: FloatArray
    regressors: FloatArray
    outcome: FloatArray
    idle: FloatArray

    @classmethod
    def of(cls, variables: BaseVariables) -> Self:
        """Add up the moments, in one pass over the rows."""
        scatter = variables.scatter()
        negligible = _NEGLIGIBLE_VARIANCE * variables.sample.observations.n
        # Terms are linear in the base variables. So the terms of an identity matrix are their map,
        # and the terms of the cross-products are their own cross-products with the base variables.
        identity = variables.split(np.eye(len(variables)))
        sums = variables.split(scatter)
        idle = variables.idle.at_cells(identity.idle)
        idle_sums = variables.idle.at_cells(sums.idle)
        idle_slopes, n_idle = _idle_slopes(idle, idle_sums, negligible)

        instruments = variables.instruments.at_cells(identity.instruments)
        instrument_sums = variables.instruments.at_cells(sums.instruments)
        on_idle = np.einsum("ksb,slb->ksl", instruments, idle_slopes, optimize=True)
        for cell in range(len(idle_slopes)):
            instruments[:, cell] -= on_idle[:, cell] @ idle[:, cell]
            instrument_sums[:, cell] -= on_idle[:, cell] @ idle_sums[:, cell]
        is_left = np.einsum("ksb,ksb->ks", instruments, instrument_sums) > negligible
        weights = is_left * variables.sample.y_cells.shares
        instruments *= weights[:, :, None]
        instrument_sums *= weights[:, :, None]
        return cls(
            variables=variables,
            scatter=scatter,
            idle_slopes=idle_slopes,
            n_idle=n_idle,
            instrument_terms=variables.instruments,
            instruments=instruments,
            instrument_sums=instrument_sums,
            instruments_on_idle=on_idle,
            instrument_weights=weights,
            regressors=variables.regressors.at_cells(identity.regressors),
            outcome=identity.outcome.copy(),
            idle=idle,
        )

    def moments(self) -> FloatArray:
        """Return g, of shape (instruments,)."""
        return np.tensordot(self.instrument_sums, self.outcome, 2)

    def slopes(self) -> FloatArray:
        """Return G, of shape (instruments, regressors)."""
        return np.tensordot(self.instrument_sums, self.regressors, ([1, 2], [1, 2]))

    def regressor_variances(self) -> FloatArray:
        """Return each regressor's variance net of the controls, averaged over y's grid."""
        variables = self.variables
        sums = variables.regressors.at_cells(variables.split(self.scatter).regressors)
        squares = np.einsum("jsb,jsb->js", self.regressors, sums) @ variables.sample.y_cells.shares
        variances = squares / variables.sample.observations.n
        return np.where(variances > _NEGLIGIBLE_VARIANCE, variances, 0)

    def residual_map(self, coefficients: FloatArray) -> FloatArray:
        """Return the map (y's cells, base variables) of the residuals, net of the idle terms."""
        residuals = self.outcome - np.tensordot(coefficients, self.regressors, 1)
        on_idle = np.einsum("sb,slb->sl", residuals, self.idle_slopes)
        return residuals - np.einsum("sl,lsb->sb", on_idle, self.idle)

    def residual_covariance(self, coefficients: FloatArray) -> FloatArray:
        """Return the residuals' mean cross-products, (y's cells, y's cells)."""
        residuals = self.residual_map(coefficients)
        return residuals @ self.scatter @ residuals.T / self.variables.sample.observations.n

    def covariance_if_classical(self, error_covariance: FloatArray) -> FloatArray:
        """Return the moments' covariance, if independent rows all had this `error_covariance`."""
        mixed = error_covariance @ self.instrument_sums
        covariance = np.tensordot(mixed, self.instruments, ([1, 2], [1, 2]))
        return (covariance + covariance.T) / 2

    def keeping(self, instruments: BoolArray) -> Self:
        """Return the sums of the masked `instruments` alone, whose scores cost less."""
        return replace(
            self,
            instrument_terms=self.instrument_terms.take(instruments),
            instruments=self.instruments[instruments],
            instrument_sums=self.instrument_sums[instruments],
            instruments_on_idle=self.instruments_on_idle[instruments],
            instrument_weights=self.instrument_weights[instruments],
        )

    def scores_of_slice(self, values: BaseValues, residuals: FloatArray) -> FloatArray:
        """Return the scores (fits, rows, instruments) of some rows.

        `values` holds their base variables, and `residuals` is (fits, y's cells, rows).
        """
        instruments = self.instrument_terms.at_cells(values.instruments)
        instruments *= self.instrument_weights[:, :, None]
        scores = np.stack([np.einsum("ksi,si->ki", instruments, each) for each in residuals])
        if self.n_idle:
            # The idle terms are fewer, so they leave the scores more cheaply than the instruments.
            idle = self.variables.idle.at_cells(values.idle).swapaxes(0, 1)
            slopes = self.instruments_on_idle * self.instrument_weights[:, :, None]
            for fit, each in enumerate(residuals):
                scores[fit] -= np.tensordot(slopes, idle * each[:, None], 2)
        return scores.swapaxes(1, 2)

    def scores(self, coefficients: FloatArray) -> FloatArray:
        """Return the scores (fits, rows, instruments) of `coefficients` (fits, regressors)."""
        maps = np.stack([self.residual_map(each) for each in coefficients])
        scores = np.empty((len(maps), len(self.variables.sample.x), len(self.instruments)))
        for rows, values in self.variables.slices():
            residuals = np.tensordot(maps, values.stacked, 1)
            scores[:, rows] = self.scores_of_slice(values, residuals)
        return scores


def _idle_slopes(idle: FloatArray, sums: FloatArray, negligible: float) -> tuple[FloatArray, int]:
    """Return the base variables' slopes on the idle terms in each cell, and those terms' rank.

    `idle` is their map, and `sums` holds their cross-products with the base variables. A direction
    with a `negligible` sum of squares is one that the controls explain, and is left out.
    """
    n_terms, n_cells, n_variables = idle.shape
    slopes = np.zeros((n_cells, n_terms, n_variables))
    rank = 0
    for cell in range(n_cells):
        squares, directions = eigen(sums[:, cell] @ idle[:, cell].T)
        kept = squares > _SAFETY_FACTOR * negligible
        slopes[cell] = directions[:, kept] / squares[kept] @ directions[:, kept].T @ sums[:, cell]
        rank = max(rank, int(kept.sum()))
    return slopes, rank
