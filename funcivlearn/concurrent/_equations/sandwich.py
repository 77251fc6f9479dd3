"""The sandwich covariance of a penalised equation, clustered by subject or by cluster.

An estimate is bread·Q′y, where the bread is some rows of (Q′X + S)⁻¹. Its error is a sum over
independent subjects, each of which adds the bread times its score Qᵢ′eᵢ: its influence.

This stays apart from the core's kinds of error. The scores are never held at once, and each
subject's leverage is that of a smoother, for which the textbook corrections have no rule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.typing import FloatArray
from .._splines.rows import Rows, ScoreSums
from .._splines.terms import Terms
from .equation import SplineSolution
from .smoothing import LIGHTEST_PENALTY

#: A subject that alone decides a coefficient has its residuals enlarged at most tenfold.
#: benchmarks/concurrent_coverage.py measures what the correction for leverage buys.
MAX_LEVERAGE = 0.9


class AlmostUnpenalised:
    """A solution's equation with almost no penalty, so that no block passes bias to another.

    Attributes
    ----------
    lambdas : ndarray of shape (n_varying,)
        The little penalty that is left, which fills stretches of time without data.
    bread : ndarray of shape (n_parameters, n_parameters)
        (Q′X + S)⁻¹ at those penalties.
    bias_meat : ndarray of shape (n_parameters, n_parameters)
        The covariance of Q′e that stands for the bias which they leave. Read as a prior on the
        curves, a penalty S adds φS to it.
    """

    def __init__(self, solution: SplineSolution) -> None:
        equation = solution.equation
        self.lambdas = np.minimum(solution.lambdas / 10, LIGHTEST_PENALTY * equation.information)
        self.bread = equation.bread(self.lambdas)
        self.bias_meat = equation.penalty(solution.dispersion * self.lambdas)


@dataclass(frozen=True, eq=False)
class _SubjectScores:
    """The scores of a slice of the subjects.

    Attributes
    ----------
    subjects : slice
    scores : ndarray of shape (subjects, n_parameters)
        The score of one copy of each subject, before the equation's `mix`.
    leverage : ndarray of shape (subjects,)
        The share of its own errors that each subject's fitted values take up.
    """

    subjects: slice
    scores: FloatArray
    leverage: FloatArray

    def influence(self, loadings: FloatArray) -> FloatArray:
        """Return scores @ loadings, enlarged by 1/(1 − leverage) for what the fit has taken up."""
        influence = self.scores @ loadings
        influence /= 1 - self.leverage[:, None]
        return influence


def _subject_scores(solution: SplineSolution) -> Iterator[_SubjectScores]:
    """Yield the subjects' scores and leverages, for a slice of the subjects at a time.

    A subject's leverage is e′He/e′e, where e holds its residuals and H is the smoother's hat
    matrix. An unpenalised fit gets leverages of zero, and so keeps the textbook sandwich.
    """
    equation = solution.equation
    rows = equation.rows
    weighted_residuals = equation.weights * solution.residuals
    is_penalised = solution.is_penalised
    if is_penalised:
        penalised_gram = equation.gram + equation.penalty(solution.lambdas)
        inverse = equation.mix @ np.linalg.solve(penalised_gram, equation.mix.T)
        squares = np.bincount(rows.subjects, weighted_residuals * solution.residuals) / rows.repeats
        squares[squares == 0] = np.inf  # Residuals of zero need no correction.
    for subjects, scores in equation.instruments.subject_sums(weighted_residuals):
        scores /= rows.repeats[subjects, None]
        leverage = np.zeros(len(scores))
        if is_penalised:
            leverage = np.einsum("ij,ij->i", scores @ inverse, scores) / squares[subjects]
        yield _SubjectScores(subjects, scores, np.minimum(leverage, MAX_LEVERAGE))


def joint_covariance(
    solutions: Sequence[SplineSolution], breads: Sequence[FloatArray]
) -> FloatArray:
    """Return the covariance of bread·Q′e, stacked over several equations on the same rows.

    Each of `breads` is (its estimates, n_parameters), and belongs to one of `solutions`.
    """
    loadings = [each.equation.mix @ bread.T for each, bread in zip(solutions, breads, strict=True)]
    total = ScoreSums(solutions[0].equation.rows, sum(len(bread) for bread in breads))
    for pieces in zip(*map(_subject_scores, solutions), strict=True):
        influences = [piece.influence(each) for piece, each in zip(pieces, loadings, strict=True)]
        total.add(pieces[0].subjects, np.hstack(influences))
    return total.covariance()


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The sampling error of some estimates.

    Attributes
    ----------
    covariance : ndarray of shape (n_estimates, n_estimates)
        Corrected for leverage if the fit is penalised, and without any small-sample factor.
    df : ndarray of shape (n_columns,)
        Satterthwaite's degrees of freedom of each column's variance.
    plain_scores : ScoreSums or None
        The scores without the correction for leverage, before the equation's `mix`, if asked for.
    """

    covariance: FloatArray
    df: FloatArray
    plain_scores: ScoreSums | None


def sandwich(
    solution: SplineSolution, terms: Terms, bread: FloatArray, *, keep_plain_scores: bool = False
) -> Sandwich:
    """Return the sampling error of the estimates bread·Q′y.

    Parameters
    ----------
    solution : SplineSolution
        The fit whose residuals and leverages are used.
    terms : Terms
        The layout of the estimates.
    bread : ndarray of shape (n_estimates, n_parameters)
    keep_plain_scores : bool
        Whether to collect the uncorrected scores too, from which other sandwiches can be made.
    """
    equation = solution.equation
    rows = equation.rows
    loadings = equation.mix @ bread.T
    to_curves = _curves_at_spaced_times(rows, terms).T
    total = ScoreSums(rows, terms.size)
    plain_scores = ScoreSums(rows, equation.terms.size) if keep_plain_scores else None
    subject_moments = np.zeros((2, terms.size))
    for piece in _subject_scores(solution):
        influence = piece.influence(loadings)
        total.add(piece.subjects, influence)
        subject_moments += _even_moments(influence @ to_curves, rows.repeats[piece.subjects])
        if plain_scores is not None:
            plain_scores.add(piece.subjects, piece.scores)

    moments = [_even_moments(sums @ to_curves, np.ones(len(sums))) for sums in total.by_cluster]
    if not moments:
        moments = [subject_moments]
    # With two ways of clustering, the one with fewer degrees of freedom decides.
    df_by_time = np.min([_satterthwaite_df(*each) for each in moments], axis=0)
    df_by_time = np.clip(df_by_time, 2, rows.n_independent - 1)
    harmonic_mean_df = np.bincount(terms.owners) / np.bincount(terms.owners, 1 / df_by_time)
    return Sandwich(total.covariance(), harmonic_mean_df, plain_scores)


def _curves_at_spaced_times(rows: Rows, terms: Terms) -> FloatArray:
    """Return the square matrix that turns parameters into each curve's values at n_basis times.

    The times are spread evenly over the observed periods. Constant coefficients stay as they are.
    """
    periods = np.linspace(0, len(rows.periods) - 1, terms.n_basis).round().astype(int)
    basis = rows.basis.at(rows.periods[periods]).toarray()
    matrix = np.eye(terms.size)
    matrix[: terms.n_spline, : terms.n_spline] = np.kron(basis, np.eye(terms.n_varying))
    return matrix


def _even_moments(values: FloatArray, counts: FloatArray) -> FloatArray:
    """Return each column's sum of squares and of fourth powers, (2, n_columns).

    Each row counts `counts` times. `values` is overwritten, to spare a copy.
    """
    squares = np.square(values, out=values)
    sum_of_squares = counts @ squares
    fourth_powers = np.square(squares, out=squares)
    return np.array([sum_of_squares, counts @ fourth_powers])


def _satterthwaite_df(sum_of_squares: FloatArray, sum_of_fourth_powers: FloatArray) -> FloatArray:
    """Return the degrees of freedom of variances Σa², from the influences' Σa² and Σa⁴.

    For normal a, Σa² is about χ² with 3(Σa²)²/Σa⁴ − 2 degrees of freedom. A few units that
    dominate the sum make that number small.
    """
    ratio = np.full(sum_of_squares.shape, np.inf)
    np.divide(sum_of_squares**2, sum_of_fourth_powers, out=ratio, where=sum_of_fourth_powers > 0)
    return 3 * ratio - 2
