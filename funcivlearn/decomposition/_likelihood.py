"""Gaussian likelihood steps that follow the smoothing of sparse curves.

`residuals` are the visits' values less the smoothed mean, in units in which the values have the
variance 1. The *noise* is the variance σ² of the measurement errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .._core.algebra.moments import row_slices
from .._core.algebra.spectral import count_for_share
from .._core.limits import check_memory
from .._core.typing import FloatArray
from ._sparse_sample import SparseSample, interpolate

#: This floor keeps the predictor of noise-free curves well conditioned.
_MIN_NOISE = 1e-8
#: This only brackets the search, far above the variance of the values.
_MAX_NOISE = 100.0
#: The refinement works among the eigenfunctions that hold this share of Σ|eigenvalue|: a wider
#: span fits noise.
_REFINED_SHARE = 0.999
#: The cost of a step grows with the sixth power of the number of functions, hence this cap.
_MAX_REFINED_FUNCTIONS = 20


def likeliest_noise(
    residuals: SparseSample, weights: FloatArray, grid: FloatArray, factors: FloatArray
) -> float:
    """Return the σ² that maximises the Gaussian likelihood, given the curves' covariance.

    Unlike the gap on the covariance's diagonal, it is never negative.

    Parameters
    ----------
    residuals : SparseSample
    weights : ndarray of shape (n_subjects,)
    grid : ndarray of shape (n_points,)
    factors : ndarray of shape (n_points, rank)
        The covariance on the grid is factors·factors′.
    """
    signals, squares, shares = _independent_directions(residuals, weights, grid, factors)

    def slope(log_noise: float) -> float:
        """Return the derivative in σ² of minus twice the log-likelihood."""
        variances = signals + np.exp(log_noise)
        return float(shares @ ((variances - squares) / variances**2))

    low, high = np.log([_MIN_NOISE, _MAX_NOISE])
    if slope(low) >= 0:
        return float(np.exp(low))
    if slope(high) <= 0:
        return float(np.exp(high))
    return float(np.exp(optimize.brentq(slope, low, high)))


def _independent_directions(
    residuals: SparseSample, weights: FloatArray, grid: FloatArray, factors: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Rotate each subject's residuals into independent directions, of variance signal + σ².

    The subjects have these `weights`, and the covariance on `grid` is factors·factors′. Returned
    are three flat arrays over all subjects' directions: the variance that the curves contribute
    (the signal), the squared residual, and the direction's weight in the likelihood.
    """
    signals = []
    squares = []
    shares = []
    subject_shares = weights / weights.sum()
    for subjects, visits in residuals.groups(factors.shape[1]):
        values = residuals.values[visits]
        factors_at_visits = interpolate(residuals.times[visits], grid, factors)
        directions, singular_values, _ = np.linalg.svd(factors_at_visits, full_matrices=False)
        squares_along = np.einsum("imk,im->ik", directions, values) ** 2
        n_directions = squares_along.shape[1]
        signals.append(singular_values.ravel() ** 2)
        squares.append(squares_along.ravel())
        shares.append(np.repeat(subject_shares[subjects], n_directions))
        # The directions that no component reaches hold noise alone, and are pooled.
        n_unreached = values.shape[1] - n_directions
        if n_unreached > 0:
            unreached_squares = (values**2).sum(axis=1) - squares_along.sum(axis=1)
            signals.append(np.zeros(len(subjects)))
            squares.append(np.maximum(unreached_squares, 0) / n_unreached)
            shares.append(subject_shares[subjects] * n_unreached)
    return np.concatenate(signals), np.concatenate(squares), np.concatenate(shares)


@dataclass(frozen=True, eq=False)
class _SubjectSums:
    """What EM needs of each subject's residuals x, and of the basis F at its visits.

    Attributes
    ----------
    grams : ndarray of shape (n_subjects, n_functions, n_functions)
        F′F.
    products : ndarray of shape (n_subjects, n_functions)
        F′x.
    shares : ndarray of shape (n_subjects,)
        The subjects' weights, which add up to 1.
    """

    grams: FloatArray
    products: FloatArray
    shares: FloatArray

    @classmethod
    def of(
        cls, residuals: SparseSample, weights: FloatArray, grid: FloatArray, basis: FloatArray
    ) -> "_SubjectSums":
        """Sum the `residuals` of subjects with these `weights`, for a `basis` given on `grid`."""
        n_subjects = len(weights)
        n_functions = basis.shape[1]
        check_memory((n_subjects, n_functions**2), "Refining the fit", "Set n_refinements=0.")
        grams = np.empty((n_subjects, n_functions, n_functions))
        products = np.empty((n_subjects, n_functions))
        for subjects, visits in residuals.groups(n_functions):
            basis_at_visits = interpolate(residuals.times[visits], grid, basis)
            grams[subjects] = basis_at_visits.swapaxes(1, 2) @ basis_at_visits
            products[subjects] = np.einsum("imk,im->ik", basis_at_visits, residuals.values[visits])
        return cls(grams, products, weights / weights.sum())


def refine(
    residuals: SparseSample,
    weights: FloatArray,
    grid: FloatArray,
    spectrum: tuple[FloatArray, FloatArray],
    noise: float,
    n_steps: int,
) -> tuple[FloatArray, FloatArray, float]:
    """Return a shift of the mean, the covariance and σ², after steps of the EM algorithm.

    Smoothing treats the products of a subject's values as independent, and so leaves spurious
    components. These steps fit x = F(m + Lu) + noise, u ~ N(0, I), where F holds the smoothed
    eigenfunctions, so that the result stays smooth. Those with a negative eigenvalue belong
    in F: they are the directions in which the others are bent.

    Parameters
    ----------
    residuals : SparseSample
    weights : ndarray of shape (n_subjects,)
    grid : ndarray of shape (n_points,)
        The times at which the eigenfunctions, the shift and the covariance are tabulated.
    spectrum : (ndarray of shape (n_points,), ndarray of shape (n_points, n_points))
        The smoothed covariance's eigenvalues, of either sign, and its eigenfunctions as columns.
    noise : float
        The σ² to start from.
    n_steps : int
    """
    eigenvalues, functions = spectrum
    by_size = np.argsort(-np.abs(eigenvalues))
    n_functions = count_for_share(np.abs(eigenvalues[by_size]), _REFINED_SHARE)
    kept = by_size[: min(n_functions, _MAX_REFINED_FUNCTIONS)]
    is_positive = eigenvalues[kept] > 0
    if not is_positive.any():
        return np.zeros(len(grid)), np.zeros((len(grid), len(grid))), noise

    basis = functions[:, kept]
    sums = _SubjectSums.of(residuals, weights, grid, basis)
    visit_weights = sums.shares[residuals.subjects]
    total_squares = visit_weights @ residuals.values**2
    shift = np.zeros(len(kept))
    loadings = np.diag(np.sqrt(np.abs(eigenvalues[kept])))[:, is_positive]
    for _ in range(n_steps):
        shift, loadings, explained_squares = _em_step(sums, shift, loadings, noise)
        noise = max(float((total_squares - explained_squares) / visit_weights.sum()), _MIN_NOISE)
    factors = basis @ loadings
    return basis @ shift, factors @ factors.T, noise


def _score_moments(
    grams: FloatArray, unexplained: FloatArray, loadings: FloatArray, noise: float
) -> tuple[FloatArray, FloatArray]:
    """Return E[v] and E[vv′] for v = (1, u), given each subject's visits: EM's E step.

    The model is x = F(m + Lu) + errors of the variance `noise`, with u ~ N(0, I).

    Parameters
    ----------
    grams : ndarray of shape (n_subjects, n_functions, n_functions)
        F′F.
    unexplained : ndarray of shape (n_subjects, n_functions)
        F′(x − Fm).
    loadings : ndarray of shape (n_functions, rank)
        L.
    """
    rank = loadings.shape[1]
    covariances = np.linalg.inv(np.eye(rank) + loadings.T @ grams @ loadings / noise)
    scores = np.einsum("irs,is->ir", covariances, unexplained @ loadings / noise)
    first_moments = np.column_stack([np.ones(len(grams)), scores])
    second_moments = first_moments[:, :, None] * first_moments[:, None, :]
    second_moments[:, 1:, 1:] += covariances
    return first_moments, second_moments


def _em_step(
    sums: _SubjectSums, shift: FloatArray, loadings: FloatArray, noise: float
) -> tuple[FloatArray, FloatArray, float]:
    """Return better m and L in x = F(m + Lu) + errors, and the sum of squares that they explain.

    With v = (1, u), the matrix A = (m, L) solves Σ F′F·A·E[vv′] = Σ F′x·E[v]′ over the subjects.

    Parameters
    ----------
    sums : _SubjectSums
    shift : ndarray of shape (n_functions,)
        The present m.
    loadings : ndarray of shape (n_functions, rank)
        The present L.
    noise : float
        The present variance of the errors.
    """
    n_functions, rank = loadings.shape
    n_terms = rank + 1
    left_side = np.zeros((n_functions**2, n_terms**2))
    right_side = np.zeros((n_functions, n_terms))
    mean_moments = np.zeros((n_terms, n_terms))
    for subjects in row_slices(len(sums.shares), 4 * n_functions**2):
        grams = sums.grams[subjects]
        products = sums.products[subjects]
        shares = sums.shares[subjects]
        first, second = _score_moments(grams, products - grams @ shift, loadings, noise)
        second *= shares[:, None, None]
        left_side += grams.reshape(len(grams), -1).T @ second.reshape(len(grams), -1)
        right_side += products.T * shares @ first
        mean_moments += second.sum(axis=0)

    # Rearranged, the left side is Σ F′F ⊗ E[vv′], which acts on the entries of A row by row.
    blocks = left_side.reshape(n_functions, n_functions, n_terms, n_terms)
    matrix = blocks.swapaxes(1, 2).reshape(right_side.size, -1)
    # The ridge matters only where the observed times cannot tell two functions apart.
    matrix += 1e-12 * np.trace(matrix) / len(matrix) * np.eye(len(matrix))
    solution = np.linalg.solve(matrix, right_side.ravel()).reshape(right_side.shape)

    # Restoring u to mean 0 and variance I speeds EM up (parameter expansion).
    score_mean = mean_moments[0, 1:]
    score_covariance = mean_moments[1:, 1:] - np.outer(score_mean, score_mean)
    new_shift = solution @ mean_moments[0]
    new_loadings = solution[:, 1:] @ np.linalg.cholesky(score_covariance)
    return new_shift, new_loadings, float(np.vdot(solution, right_side))
