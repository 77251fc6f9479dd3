"""Gaussian likelihood steps that follow the smoothing. The values have variance one."""

import numpy as np
from scipy import optimize

from .._core.algebra.moments import row_slices
from .._core.algebra.spectral import count_for_share
from .._core.limits import check_memory
from .._core.typing import FloatArray
from ._sparse_sample import SparseSample, interpolate

#: The floor keeps the predictor of noise-free curves well conditioned; the top only brackets.
_NOISE_RANGE = (1e-8, 100.0)
#: The refinement works among the eigenfunctions that hold this share of Σ|eigenvalue|: a wider
#: span fits noise. The cost of a step grows with the sixth power of the span, hence its cap.
_SPAN_SHARE, _WIDEST_SPAN = 0.999, 20


def likeliest_noise(
    residuals: SparseSample, weights: FloatArray, grid: FloatArray, factors: FloatArray
) -> float:
    """The σ² that maximises the Gaussian likelihood, given the covariance factors·factors′.

    Unlike the gap on the covariance's diagonal, it is never negative.
    """
    signals, squares, shares = [], [], []
    for members, rows in residuals.groups(factors.shape[1]):
        own, weight = residuals.values[rows], weights[members] / weights.sum()
        tall = interpolate(residuals.times[rows], grid, factors)
        directions, singular, _ = np.linalg.svd(tall, full_matrices=False)
        along = np.einsum("imk,im->ik", directions, own) ** 2
        signals += [singular.ravel() ** 2]
        squares += [along.ravel()]
        shares += [np.repeat(weight, along.shape[1])]
        if spare := own.shape[1] - along.shape[1]:
            # The directions that no component reaches hold noise alone.
            signals += [np.zeros(len(own))]
            squares += [np.maximum((own**2).sum(axis=1) - along.sum(axis=1), 0) / spare]
            shares += [weight * spare]
    signal, square, share = map(np.concatenate, (signals, squares, shares))

    def slope(log_noise: float) -> float:
        variance = signal + np.exp(log_noise)
        return float(share @ ((variance - square) / variance**2))

    low, high = np.log(_NOISE_RANGE)
    if slope(low) >= 0 or slope(high) <= 0:
        return float(np.exp(low if slope(low) >= 0 else high))
    return float(np.exp(optimize.brentq(slope, low, high)))


def refine(
    residuals: SparseSample,
    weights: FloatArray,
    grid: FloatArray,
    spectrum: tuple[FloatArray, FloatArray],
    noise: float,
    n_steps: int,
) -> tuple[FloatArray, FloatArray, float]:
    """A shift of the mean, the covariance and σ², after EM steps from the smoothed `spectrum`.

    Smoothing treats the products of a subject's values as independent, and so leaves spurious
    components. These steps fit x = F(m + Lu) + noise, u ~ N(0, I), where F holds the smoothed
    eigenfunctions, so that the result stays smooth. Those with a negative eigenvalue belong
    in F: they are the directions in which the others are bent.
    """
    values, functions = spectrum
    order = np.argsort(-np.abs(values))
    span = order[: min(count_for_share(np.abs(values[order]), _SPAN_SHARE), _WIDEST_SPAN)]
    if values[span].max() <= 0:
        return np.zeros(len(grid)), np.zeros((len(grid), len(grid))), noise
    basis = functions[:, span]
    loadings = np.diag(np.sqrt(np.abs(values[span])))[:, values[span] > 0]
    check_memory((len(weights), len(span) ** 2), "Refining the fit", "Set n_refinements=0.")
    grams, targets = (
        np.empty((len(weights), len(span), len(span))),
        np.empty((len(weights), len(span))),
    )
    for members, rows in residuals.groups(len(span)):
        tall = interpolate(residuals.times[rows], grid, basis)
        grams[members] = tall.swapaxes(1, 2) @ tall
        targets[members] = np.einsum("imk,im->ik", tall, residuals.values[rows])
    shares, shift = weights / weights.sum(), np.zeros(len(span))
    per_value = shares[residuals.subjects]
    total = per_value @ residuals.values**2
    for _ in range(n_steps):
        shift, loadings, explained = _em_step(grams, targets, shares, shift, loadings, noise)
        noise = max(float((total - explained) / per_value.sum()), _NOISE_RANGE[0])
    factors = basis @ loadings
    return basis @ shift, factors @ factors.T, noise


def _em_step(
    grams: FloatArray,
    targets: FloatArray,
    shares: FloatArray,
    shift: FloatArray,
    loadings: FloatArray,
    noise: float,
) -> tuple[FloatArray, FloatArray, float]:
    """New m and L, and the sum of squares that they explain, from each subject's F′F and F′x."""
    width, rank = loadings.shape
    normal = np.zeros((width**2, (rank + 1) ** 2))
    target, moments = np.zeros((width, rank + 1)), np.zeros((rank + 1, rank + 1))
    for own in row_slices(len(shares), 4 * width**2):
        gram, share = grams[own], shares[own]
        spread = np.linalg.inv(np.eye(rank) + loadings.T @ gram @ loadings / noise)
        scores = np.einsum("irs,is->ir", spread, (targets[own] - gram @ shift) @ loadings / noise)
        first = np.column_stack([np.ones(len(gram)), scores])  # E[(1, u)]
        second = first[:, :, None] * first[:, None, :]
        second[:, 1:, 1:] += spread
        second *= share[:, None, None]
        normal += gram.reshape(len(gram), -1).T @ second.reshape(len(gram), -1)
        target += targets[own].T * share @ first
        moments += second.sum(axis=0)
    matrix = normal.reshape(width, width, rank + 1, -1).swapaxes(1, 2).reshape(target.size, -1)
    # The ridge matters only where the observed times cannot tell two functions apart.
    matrix += 1e-12 * np.trace(matrix) / len(matrix) * np.eye(len(matrix))
    solution = np.linalg.solve(matrix, target.ravel()).reshape(target.shape)
    # Restoring u to mean 0 and variance I speeds EM up (parameter expansion).
    mean = moments[0, 1:]
    root = np.linalg.cholesky(moments[1:, 1:] - np.outer(mean, mean))
    return solution @ moments[0], solution[:, 1:] @ root, float(np.vdot(solution, target))
