"""A penalised estimating equation, and its solution.

Each coefficient that varies has a block of parameters θ, and pays λ·θ′Pθ for its roughness.
A relative penalty, which users know as `alpha`, is λ over the information in that block.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.algebra.rounding import is_explained
from ..._core.algebra.spectral import whitener
from ..._core.typing import FloatArray, IntArray
from .._splines.design import SplineDesign
from .._splines.rows import Rows, ScoreSums
from .._splines.terms import Terms


@dataclass(frozen=True, eq=False)
class Equation:
    """The equation (Q′X + S)θ = Q′y, where S penalises each varying coefficient by its own λ.

    All products are weighted, and all square matrices have a row for each parameter.

    Attributes
    ----------
    regressors : SplineDesign
        X.
    instruments : SplineDesign
        The columns from which Q is made. In a regression, Q is X.
    outcome, weights : ndarray of shape (n_rows,)
        y, net of absorbed effects, and the rows' weights.
    mix : ndarray
        Q is the expanded `instruments` times this.
    gram, cross, target : ndarray
        Q′Q, Q′X and Q′y.
    explained : ndarray of shape (n_parameters,)
        What absorbed effects took out of the diagonal of Q′Q.
    pinned : ndarray of shape (n_parameters, n_pinned) or None
        Orthonormal directions in which the parameters are held at zero. See `pin`.
    """

    regressors: SplineDesign
    instruments: SplineDesign
    outcome: FloatArray
    weights: FloatArray
    mix: FloatArray
    gram: FloatArray
    cross: FloatArray
    target: FloatArray
    explained: FloatArray
    pinned: FloatArray | None = None

    @classmethod
    def regression(
        cls,
        design: SplineDesign,
        outcome: FloatArray,
        weights: FloatArray,
        gram: FloatArray | None = None,
    ) -> "Equation":
        """Return the least-squares equation of `outcome` on `design`, with these rows' `weights`.

        Equations that share a design and weights can pass its `gram`, to compute it only once.
        """
        if gram is None:
            gram = design.gram(weights)
        return cls(
            regressors=design,
            instruments=design,
            outcome=design.demean(outcome),
            weights=weights,
            mix=np.eye(len(gram)),
            gram=gram,
            cross=gram,
            target=design.inner(weights * outcome),
            explained=np.diag(design.explained),
        )

    @property
    def terms(self) -> Terms:
        return self.regressors.terms

    @property
    def rows(self) -> Rows:
        return self.regressors.rows

    @cached_property
    def roughness(self) -> FloatArray:
        """The penalty matrix P of one block, (n_basis, n_basis)."""
        return self.rows.basis.penalty

    @cached_property
    def information(self) -> FloatArray:
        """The mean diagonal of Q′Q in each block, before effects and pins: the scale of its λ."""
        diagonal = np.diag(self.gram) + self.explained
        if self.pinned is not None:
            diagonal = diagonal - self._pin_weight * np.sum(self.pinned**2, axis=1)
        return np.asarray(self.terms.by_block(diagonal).mean(axis=0))

    @property
    def _pin_weight(self) -> float:
        """The penalty on a pinned direction. Any will do, and one the size of Q′Q keeps digits."""
        return float(self.weights.sum() / self.terms.n_basis)

    def pin(self, n_columns: int, alpha: float | None) -> "Equation":
        """Return the equation with the directions that absorbed effects leave open held at zero.

        A subject's effect takes the intercept's level, and a period's effect all of it. No other
        coefficient depends on how that is split. Only the first `n_columns` columns are searched.
        Unless `alpha` is 0, a direction that the roughness penalty settles is left to it.
        """
        if not self.explained.any():
            return self
        positions = self.terms.positions(np.arange(n_columns))
        matrix = self.gram if alpha == 0 else self.gram + self.penalty(self.information)
        matrix = matrix[np.ix_(positions, positions)]
        scale = np.sqrt(np.diag(matrix) + self.explained[positions])
        scale[scale == 0] = 1
        values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
        is_open = is_explained(values, 1.0, from_moments=True)
        open_directions = vectors[:, is_open] / scale[:, None]

        pinned = np.zeros((self.terms.size, open_directions.shape[1]))
        pinned[positions] = np.linalg.qr(open_directions)[0]
        pin_penalty = self._pin_weight * pinned @ pinned.T
        return replace(
            self, gram=self.gram + pin_penalty, cross=self.cross + pin_penalty, pinned=pinned
        )

    @property
    def n_pinned(self) -> int:
        """The number of directions that are held at zero."""
        return 0 if self.pinned is None else self.pinned.shape[1]

    @property
    def undetermined(self) -> list[int]:
        """The columns whose coefficients take part in a pinned direction."""
        if self.pinned is None:
            return []
        is_pinned = np.sum(self.pinned**2, axis=1) > 1e-8
        columns: IntArray = np.unique(self.terms.owners[is_pinned])
        return [int(column) for column in columns]

    def penalty(self, lambdas: FloatArray) -> FloatArray:
        """Return the matrix S, given a λ for each varying column."""
        return self.terms.block_diagonal(self.roughness, lambdas)

    def solve(self, lambdas: FloatArray) -> FloatArray:
        """Return the parameters θ, given a λ for each varying column."""
        matrix = self.cross + self.penalty(lambdas)
        return np.asarray(np.linalg.solve(matrix, self.target), float)

    def bread(self, lambdas: FloatArray) -> FloatArray:
        """Return (Q′X + S)⁻¹, which turns Q′y into the parameters, given each λ."""
        return np.asarray(np.linalg.inv(self.cross + self.penalty(lambdas)), float)

    def residuals(self, parameters: FloatArray) -> FloatArray:
        """Return y − Xθ, (n_rows,)."""
        return self.outcome - self.regressors.times(parameters)

    def unidentified(self, alpha: float | None) -> int | None:
        """Return the last column that neither the data nor the penalty settle, or None.

        `alpha` is the relative penalty, or None if it will be tuned.
        """
        # A very heavy penalty would make the data look like rounding error beside it.
        relative_penalty = 1 if alpha is None else min(alpha, 1)
        matrix = self.gram + self.penalty(self.information * relative_penalty)
        root = whitener(matrix)
        if root.shape[1] == len(matrix):
            return None
        share_in_null_space = 1 - np.einsum("ij,ij->i", root, matrix @ root)
        at_fault = share_in_null_space > 0.05 * share_in_null_space.max()
        return int(self.terms.owners[at_fault].max())

    def meat(self, residuals: FloatArray) -> FloatArray:
        """Return the covariance of Q′e, clustered by subject or cluster, for these residuals e."""
        rows = self.rows
        # A subject's weight covers all of its copies, and each copy has a score of its own.
        values = self.weights * residuals / rows.repeats[rows.subjects]
        scores = ScoreSums(rows, len(self.gram))
        for subjects, sums in self.instruments.subject_sums(values):
            scores.add(subjects, sums)
        return self.mix.T @ scores.covariance() @ self.mix


@dataclass(frozen=True, eq=False)
class SplineSolution:
    """An equation, solved with certain penalties.

    Attributes
    ----------
    equation : Equation
    parameters : ndarray of shape (n_parameters,)
    lambdas : ndarray of shape (n_varying,)
        The penalty on each block.
    dispersion : ndarray of shape (n_varying,)
        φ, the variance of each block's scores per unit of information. With independent rows of
        equal variance it would be that variance.
    edf : ndarray of shape (n_varying,)
        Each block's effective degrees of freedom, from 1 for a flat line to n_basis.
    """

    equation: Equation
    parameters: FloatArray
    lambdas: FloatArray
    dispersion: FloatArray
    edf: FloatArray

    @classmethod
    def parameters_only(cls, equation: Equation, lambdas: FloatArray) -> "SplineSolution":
        """Return the solution at the penalties `lambdas`, one for each varying coefficient.

        It is for callers that need only the parameters. The scores' `dispersion` and the effective
        degrees of freedom, `edf`, are not computed, and are left at zero.
        """
        zeros = np.zeros_like(lambdas)
        return cls(equation, equation.solve(lambdas), lambdas, dispersion=zeros, edf=zeros)

    @cached_property
    def residuals(self) -> FloatArray:
        return self.equation.residuals(self.parameters)

    @property
    def is_penalised(self) -> bool:
        """Whether any penalty acts. With a single basis function none can."""
        return bool(self.lambdas.any() and self.equation.roughness.any())

    @property
    def relative_penalties(self) -> FloatArray:
        """Each block's λ over its information, which is free of units."""
        return self.lambdas / self.equation.information

    @property
    def n_parameters(self) -> float:
        """The effective number of parameters."""
        terms = self.equation.terms
        n_constant = terms.size - terms.n_spline
        return float(self.edf.sum()) + n_constant - self.equation.n_pinned
