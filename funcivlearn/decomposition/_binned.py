"""Visits pooled by time, and the smoothing of such totals with cross-validation over subjects.

Each visit belongs to the *bin* of its nearest grid point, and each subject to one *fold*. A
smoother needs only the `counts` and `sums` of each bin: the weight of the values in it, and their
weighted total. For a covariance the values are products of two visits, in pairs of bins.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._core.algebra.moments import row_slices
from .._core.typing import FloatArray, IntArray

#: Takes counts, sums and some amounts of smoothing, and yields a fit for each amount.
Smoother = Callable[[FloatArray, FloatArray, Sequence[float]], Iterator[FloatArray]]

#: Each fit sees 80% of the subjects, and a best bandwidth, of order n^(−1/5), is then 5% wider.
_N_FOLDS = 5


def assign_folds(subjects: IntArray, values: FloatArray, times: FloatArray) -> IntArray:
    """Return a fold for each subject, from the late digits of its data: row order plays no part.

    The arguments have an entry for each visit. Values are standardised, and times run from 0 to 1.
    """
    digests = np.abs(np.bincount(subjects, values * np.exp(times)))
    # Any factor will do that is large beside the folds and small beside rounding error.
    return (digests * 487).astype(np.intp) % _N_FOLDS


@dataclass(frozen=True, eq=False)
class BinnedVisits:
    """Where each visit is pooled.

    Attributes
    ----------
    subjects, bins : ndarray of shape (n_visits,)
        Each visit's subject and bin.
    n_bins : int
    fold_weights : ndarray of shape (n_folds, n_subjects)
        A subject's weight in its own fold, and zero in the others.
    """

    subjects: IntArray
    bins: IntArray
    n_bins: int
    fold_weights: FloatArray

    def _by_subject(self, values: FloatArray) -> sparse.csr_array:
        """Return the totals of `values`, one for each visit, as (n_subjects, n_bins)."""
        shape = (self.fold_weights.shape[1], self.n_bins)
        return sparse.csr_array((values, (self.subjects, self.bins)), shape)

    def totals(self, values: FloatArray) -> FloatArray:
        """Return the weighted totals of `values`, one for each visit, as (n_folds, n_bins)."""
        return np.asarray(self.fold_weights @ self._by_subject(values))

    def pair_totals(self, values: FloatArray) -> FloatArray:
        """Return Σ weight·vⱼ·vₗ over pairs of a subject's visits, as (n_folds, n_bins, n_bins).

        A value times itself is left out, because it holds the noise as well.
        """
        by_subject = self._by_subject(values)
        squares = self.totals(values**2)
        products = np.zeros((len(self.fold_weights), self.n_bins, self.n_bins))
        for fold, weights in enumerate(self.fold_weights):
            members = np.flatnonzero(weights)
            for piece in row_slices(len(members), self.n_bins):
                subjects = members[piece]
                block = by_subject[subjects].toarray() * np.sqrt(weights[subjects, None])
                products[fold] += block.T @ block
            diagonal = np.diag(products[fold]) - squares[fold]
            # Where each subject has one value in a bin, this is zero but for rounding.
            is_real = np.abs(diagonal) > 1e-10 * squares[fold]
            np.fill_diagonal(products[fold], np.where(is_real, diagonal, 0))
        return products


def smooth_totals(
    smoother: Smoother,
    counts: FloatArray,
    sums: FloatArray,
    amount: float | None,
    candidates: FloatArray,
) -> tuple[FloatArray, float]:
    """Return the fit to all folds together, and the amount of smoothing that it has.

    Parameters
    ----------
    smoother : callable
        Fits a curve or a surface.
    counts, sums : ndarray of shape (n_folds, n_bins) or (n_folds, n_bins, n_bins)
    amount : float or None
        A bandwidth or a penalty. If None, the best of the candidates is taken.
    candidates : ndarray of shape (n_candidates,)
        Amounts from the smoothest to the roughest.
    """
    if amount is None:
        amount = _cross_validate(smoother, counts, sums, candidates)
    (fit,) = smoother(counts.sum(axis=0), sums.sum(axis=0), [amount])
    return fit, float(amount)


def _cross_validate(
    smoother: Smoother, counts: FloatArray, sums: FloatArray, candidates: FloatArray
) -> float:
    """Return the one of the `candidates` under which `smoother` best predicts held-out subjects.

    `counts` and `sums` have the folds on their first axis. Of a tie, the first candidate wins.
    """
    losses = np.zeros(len(candidates))
    for fold in range(len(counts)):
        training_counts = np.delete(counts, fold, axis=0).sum(axis=0)
        training_sums = np.delete(sums, fold, axis=0).sum(axis=0)
        if not training_counts.any():
            continue
        for candidate, fit in enumerate(smoother(training_counts, training_sums, list(candidates))):
            # This is Σ weight·(value − fit)² less Σ weight·value², which no candidate changes.
            losses[candidate] += np.vdot(fit, counts[fold] * fit - 2 * sums[fold])
    tied_for_best = losses <= losses.min() + 1e-10 * counts.sum()
    return float(candidates[tied_for_best.argmax()])
