"""A penalised estimating equation, and the choice of its penalties."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.algebra.spectral import whitener
from .._core.typing import FloatArray, IntArray
from ._design import SplineDesign, Terms
from ._rows import ScoreSums
from ._within import EXPLAINED

#: The range of a tuned penalty, relative to the information in its block: from no
#: smoothing to speak of, to a flat line.
LIGHTEST, _HEAVIEST = 1e-4, 1e5
_MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Equation:
    """(Q′X + S)θ = Q′y, where S penalises each varying coefficient by its own λ.

    Q is `instruments` times `mix`; in a regression it is X. Products are weighted.
    """

    regressors: SplineDesign
    instruments: SplineDesign
    outcome: FloatArray
    weights: FloatArray
    mix: FloatArray
    gram: FloatArray  # Q′Q
    cross: FloatArray  # Q′X
    target: FloatArray  # Q′y
    explained: FloatArray  # what absorbed effects took out of the diagonal of Q′Q
    pinned: FloatArray | None = None  # orthonormal directions that are held at zero

    @classmethod
    def regression(
        cls,
        design: SplineDesign,
        outcome: FloatArray,
        weights: FloatArray,
        gram: FloatArray | None = None,
    ) -> "Equation":
        """Least squares; equations that share a design can share its `gram`."""
        gram = design.gram(weights) if gram is None else gram
        target = design.inner(weights * outcome)
        products = gram, gram, target, np.diag(design.explained)
        return cls(design, design, design.net(outcome), weights, np.eye(len(gram)), *products)

    @property
    def terms(self) -> Terms:
        return self.regressors.terms

    @cached_property
    def roughness(self) -> FloatArray:
        """The penalty matrix P of one coefficient."""
        return self.regressors.rows.basis.penalty

    @cached_property
    def units(self) -> FloatArray:
        """The mean diagonal of Q′Q in each varying block: the scale of its λ."""
        terms, diagonal = self.terms, np.diag(self.gram) + self.explained
        if self.pinned is not None:
            diagonal = diagonal - self._pin_weight * np.sum(self.pinned**2, axis=1)
        return diagonal[: terms.n_spline].reshape(terms.n_basis, -1).mean(axis=0)

    @property
    def _pin_weight(self) -> float:
        return float(self.weights.sum() / self.terms.n_basis)

    def pin(self, n_columns: int, alpha: float | None) -> "Equation":
        """Hold at zero what absorbed effects leave undetermined among the first `n_columns`.

        A subject's effect takes the intercept's level, and a period's effect all of it. No other
        coefficient depends on how that is split.
        """
        if not self.explained.any():
            return self
        at = self.terms.positions(np.arange(n_columns))
        matrix = (self.gram + self.penalty(self.units * (alpha != 0)))[np.ix_(at, at)]
        spread = np.sqrt(np.diag(matrix) + self.explained[at])
        spread[spread == 0] = 1
        values, vectors = np.linalg.eigh(matrix / spread / spread[:, None])
        pinned = np.zeros((self.terms.size, int(np.sum(values < EXPLAINED))))
        pinned[at] = np.linalg.qr(vectors[:, values < EXPLAINED] / spread[:, None])[0]
        extra = self._pin_weight * pinned @ pinned.T
        return replace(self, gram=self.gram + extra, cross=self.cross + extra, pinned=pinned)

    @property
    def n_pinned(self) -> int:
        return 0 if self.pinned is None else self.pinned.shape[1]

    @property
    def undetermined(self) -> IntArray:
        """The columns whose coefficients `pin` has a part in."""
        lengths = np.zeros(self.terms.size) if self.pinned is None else np.sum(self.pinned**2, 1)
        return np.unique(self.terms.owners[lengths > 1e-8])

    def penalty(self, lambdas: FloatArray) -> FloatArray:
        return self.terms.block_diagonal(self.roughness, lambdas)

    def solve(self, lambdas: FloatArray) -> FloatArray:
        return np.asarray(np.linalg.solve(self.cross + self.penalty(lambdas), self.target), float)

    def residuals(self, parameters: FloatArray) -> FloatArray:
        return self.outcome - self.regressors.times(parameters)

    def unidentified(self, alpha: float | None) -> int | None:
        """The last column that neither the data nor the penalty pin down, if there is one."""
        matrix = self.gram + self.penalty(self.units * (1 if alpha is None else min(alpha, 1)))
        root = whitener(matrix)
        if root.shape[1] == len(matrix):
            return None
        lost = 1 - np.einsum("ij,ij->i", root, matrix @ root)
        return int(self.terms.owners[lost > 0.05 * lost.max()].max())

    def meat(self, residuals: FloatArray) -> FloatArray:
        """M = Σ Qᵢ′eᵢeᵢ′Qᵢ over subjects."""
        rows = self.instruments.rows
        values = self.weights * residuals / rows.repeats[rows.subjects]
        scores = ScoreSums(rows, len(self.gram))
        for own, sums in self.instruments.subject_sums(values):
            scores.add(own, sums)
        return self.mix.T @ scores.covariance() @ self.mix


@dataclass(frozen=True, eq=False)
class SplineSolution:
    """An equation solved. `lambdas`, `dispersion` and `edf` have an entry per varying column."""

    equation: Equation
    parameters: FloatArray
    lambdas: FloatArray
    dispersion: FloatArray  # φ: the variance of the block's scores, per unit of information
    edf: FloatArray  # effective degrees of freedom

    @cached_property
    def residuals(self) -> FloatArray:
        return self.equation.residuals(self.parameters)

    @property
    def n_parameters(self) -> float:
        terms = self.equation.terms
        return float(self.edf.sum()) + terms.size - terms.n_spline - self.equation.n_pinned


def smooth(
    equation: Equation, alpha: float | None, pilot: FloatArray | None = None
) -> SplineSolution:
    """Solve with λ = alpha·units, or for None with each λ chosen by cluster-scaled REML.

    This is the Fellner–Schall iteration λ ← φ(edf − 1)/θ′Pθ. Giving each block its own φ,
    taken from the subjects' scores, accounts for dependence within a subject. `pilot` holds
    residuals from which to estimate those scores.
    """
    terms, units = equation.terms, equation.units
    lambdas = units * (0.1 if alpha is None else alpha)
    if alpha == 0 or terms.n_basis == 1:
        none = np.zeros_like(units)
        return SplineSolution(equation, equation.solve(none), none, none, none + terms.n_basis)
    meat = equation.meat(equation.residuals(equation.solve(lambdas)) if pilot is None else pilot)
    solution = _solve_at(equation, lambdas, meat)
    for _ in range(_MAX_ITERATIONS if alpha is None else 0):
        curves = terms.table(solution.parameters)[:, terms.varying]
        wiggle = np.sum((equation.regressors.rows.basis.differences @ curves) ** 2, axis=0)
        # The columns are standardised, so a wiggle this small is rounding error.
        wanted = (solution.dispersion * (solution.edf - 1) + 1e-20) / np.maximum(wiggle, 1e-30)
        previous = solution.edf
        solution = _solve_at(equation, np.clip(wanted, LIGHTEST * units, _HEAVIEST * units), meat)
        if np.abs(solution.edf - previous).max() < 1e-4:
            break
    return solution


def _solve_at(equation: Equation, lambdas: FloatArray, meat: FloatArray) -> SplineSolution:
    terms, penalty = equation.terms, equation.penalty(lambdas)
    inverse = np.linalg.inv(equation.gram + penalty)
    # tr(H⁻¹PⱼH⁻¹M) as a sum of squares: differencing first keeps its digits at a large λ.
    differences = equation.regressors.rows.basis.differences
    steps = differences @ inverse[: terms.n_spline].reshape(terms.n_basis, -1)
    steps = steps.reshape(-1, terms.size)
    observed, nominal = (
        np.einsum("ip,ip->i", steps @ middle, steps).reshape(len(differences), -1).sum(axis=0)
        for middle in (meat, equation.gram)
    )
    # A block that the data do not inform has no dispersion of its own: it takes the average.
    average = np.full(len(lambdas), np.trace(meat) / np.trace(equation.gram))
    dispersion = np.divide(observed, nominal, out=average, where=(nominal > 0) & (observed > 0))
    kept = np.einsum("ip,ip->i", inverse, equation.gram)[: terms.n_spline]
    edf = kept.reshape(terms.n_basis, -1).sum(axis=0)
    return SplineSolution(equation, equation.solve(lambdas), lambdas, dispersion, edf)
