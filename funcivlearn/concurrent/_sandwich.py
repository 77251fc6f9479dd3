"""Undersmoothed refits, and their covariance clustered by subject."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._core.base import Record
from .._core.typing import FloatArray
from ._design import Terms
from ._equation import LIGHTEST, SplineSolution
from ._rows import ScoreSums

#: The heaviest relative penalty on a coefficient while its own band is computed. Tuned penalties
#: leave so much bias that uniform bands covered 14% in simulation; with this one they cover.
BAND_PENALTY = 0.25
#: A subject that alone decides a coefficient has its residuals enlarged at most tenfold.
_MAX_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Uncertainty(Record):
    """What bands and tests need to know about the parameters of some columns."""

    terms: Terms
    center: FloatArray  # the refit that the bands surround
    sampling: FloatArray  # its covariance over samples of subjects
    smoothing: FloatArray  # the allowance for the bias that its penalty leaves
    df: FloatArray  # Satterthwaite's degrees of freedom, for each column
    changes: FloatArray | None = None  # the bootstrap's covariance of `Terms.changes`


class Refit:
    """The same equation with almost no penalty, so that no block passes bias to another."""

    def __init__(self, solution: SplineSolution) -> None:
        equation = solution.equation
        self.solution = solution
        self.lambdas = np.minimum(solution.lambdas / 10, LIGHTEST * equation.units)
        #: G = (Q′X + S)⁻¹, which turns Q′y into the parameters
        self.bread = np.linalg.inv(equation.cross + equation.penalty(self.lambdas)).astype(float)
        #: The variance of the scores that stands for the bias which this penalty leaves
        self.allowance = equation.penalty(solution.dispersion * self.lambdas)

    def undersmoothed(self, own: FloatArray) -> tuple[FloatArray, FloatArray]:
        """G and the smoothing covariance when each block in turn has its λ raised to `own`.

        The rows of a block come from that block's refit, by Woodbury's identity.
        """
        equation = self.solution.equation
        terms, bread = equation.terms, self.bread.copy()
        smoothing = np.zeros_like(bread)
        for j, column in enumerate(np.flatnonzero(terms.varying)):
            at = terms.positions(column)
            block = np.ix_(at, at)
            extra = (own[j] - self.lambdas[j]) * equation.roughness
            bread[at] = np.linalg.solve(np.eye(len(at)) + bread[block] @ extra, bread[at])
            smoothing[block] = self.solution.dispersion[j] * bread[block] @ extra @ bread[block].T
        return bread, smoothing + bread @ self.allowance @ bread.T


def influence(solution: SplineSolution, bread: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
    """What one copy of each subject adds to bread·Q′e, for a slice of the subjects at a time.

    A subject's residuals are divided by 1 − h, where h = e′He/e′e is its leverage in their
    direction. An unpenalised fit keeps the textbook sandwich.
    """
    equation = solution.equation
    rows, mix = equation.instruments.rows, equation.mix
    values = equation.weights * solution.residuals
    penalty = equation.penalty(solution.lambdas)
    penalised = penalty.any()
    if penalised:
        hat = mix @ np.linalg.solve(equation.gram + penalty, mix.T)
        squares = np.bincount(rows.subjects, values * solution.residuals) * rows.repeats
        squares[squares == 0] = np.inf
    loadings = mix @ bread.T
    for own, sums in equation.instruments.subject_sums(values):
        divisor = rows.repeats[own]
        if penalised:
            leverage = np.einsum("ij,ij->i", sums @ hat, sums) / squares[own]
            divisor = divisor * (1 - np.minimum(leverage, _MAX_LEVERAGE))
        effects = sums @ loadings
        effects /= divisor[:, None]
        yield own, effects


def joint_covariance(
    solutions: Sequence[SplineSolution], breads: Sequence[FloatArray]
) -> FloatArray:
    """The covariance of bread·Q′e, stacked over several equations on the same rows."""
    scores = ScoreSums(solutions[0].equation.instruments.rows, sum(map(len, breads)))
    for pieces in zip(*map(influence, solutions, breads), strict=True):
        scores.add(pieces[0][0], np.hstack([piece for _, piece in pieces]))
    return scores.covariance()


def uncertainty(
    solution: SplineSolution, terms: Terms, bread: FloatArray, smoothing: FloatArray, factor: float
) -> Uncertainty:
    """The sandwich for bread·Q′y, whose entries are laid out as `terms`, times `factor`."""
    rows = solution.equation.instruments.rows
    # The degrees of freedom are judged at as many of the observed times as there are splines.
    spaced = np.linspace(0, len(rows.periods) - 1, terms.n_basis).round().astype(int)
    probe = np.eye(terms.size)
    at_times = np.kron(rows.basis.at(rows.periods[spaced]).toarray(), np.eye(terms.n_varying))
    probe[: terms.n_spline, : terms.n_spline] = at_times
    scores, moments = ScoreSums(rows, terms.size), np.zeros((2, terms.size))
    for own, effects in influence(solution, bread):
        scores.add(own, effects)
        moments += _even_moments(effects @ probe.T, rows.repeats[own])
    ways = [_even_moments(sums @ probe.T, np.ones(len(sums))) for sums in scores.by_cluster]
    second, fourth = np.swapaxes(ways or [moments], 0, 1)
    # Σa² is about χ² with 3(Σa²)²/Σa⁴ − 2 degrees of freedom when the a are normal.
    ratio = np.divide(second**2, fourth, out=np.full(fourth.shape, np.inf), where=fourth > 0)
    df = np.clip(3 * ratio.min(axis=0) - 2, 2, rows.n_independent - 1)
    harmonic = np.bincount(terms.owners) / np.bincount(terms.owners, 1 / df)
    center = bread @ solution.equation.target
    return Uncertainty(terms, center, scores.covariance() * factor, smoothing, harmonic)


def _even_moments(values: FloatArray, counts: FloatArray) -> FloatArray:
    """The sums of the squares and of the fourth powers. `values` is overwritten."""
    second = counts @ np.square(values, out=values)
    return np.array([second, counts @ np.square(values, out=values)])
