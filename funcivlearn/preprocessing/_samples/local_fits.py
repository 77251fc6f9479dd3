"""The mathematics of Loader's (1996) density: a log-polynomial fitted around each grid point.

Each grid point s has a *window* of some *radius* h. Inside it, a value v lies at u = (v − s)/h,
between −1 and 1, and has the tricube weight K(u). The log density is fitted there as
θ₀ + θ₁u + θ₂u² + ..., and the estimate at s is exp(θ₀).
"""

import numpy as np

from ..._core.algebra.moments import row_slices
from ..._core.typing import FloatArray, IntArray
from .sample import Bounds, Sample

#: Gauss–Legendre nodes for each half of a window. They are exact to degree 23: the tricube takes
#: 9, which leaves 14 for the fitted exponential.
NODES_PER_HALF = 12
#: Larger samples are binned first, for speed, in bins of a hundredth of the narrowest window,
#: across which the tricube is all but linear.
_MAX_UNBINNED_VALUES = 2000
#: A ridge that keeps the coefficients finite where the likelihood has no maximum, and is too
#: small to move them where it has one.
_RIDGE = 1e-9
#: A fit is a spike, as on a value that many share, if it fills less of its window than this.
#: Its height is capped there, since the likelihood would raise it without end.
_MIN_WINDOW_FILL = 0.01
#: Only windows without a maximum take more than some ten steps.
_MAX_NEWTON_STEPS = 200


def tricube(u: FloatArray) -> FloatArray:
    """Return the kernel (1 − |u|³)³, which is zero beyond ±1."""
    # Products are much faster than powers.
    base = np.maximum(1 - np.abs(u * u * u), 0)
    return base * base * base


def neighbour_radius(
    values: FloatArray, weights: FloatArray, needed_weight: float, grid: FloatArray
) -> FloatArray:
    """Return, for each grid point, the shortest distance within which there is enough weight.

    Parameters
    ----------
    values, weights : ndarray of shape (n_values,)
        The distinct values, rising, and the weight of each.
    needed_weight : float
        The weight that a window must reach.
    grid : ndarray of shape (n_points,)
    """
    # Each value starts one shortest run of values with enough weight, unless too few follow it.
    weight_through = np.cumsum(weights)
    weight_before = weight_through - weights
    last_in_run = np.searchsorted(weight_through, weight_before + needed_weight * (1 - 1e-12))
    has_run = last_in_run < len(values)
    run_starts = values[has_run]
    run_ends = values[last_in_run[has_run]]
    # The best run for a point is one of the two whose centres lie on either side of it.
    next_run = np.searchsorted((run_starts + run_ends) / 2, grid)
    candidates = np.clip([next_run - 1, next_run], 0, len(run_starts) - 1)
    radii = np.maximum(grid - run_starts[candidates], run_ends[candidates] - grid)
    return radii.min(axis=0)


def local_heights(
    samples: list[Sample], radii: list[FloatArray], grid: FloatArray, degree: int, bounds: Bounds
) -> FloatArray:
    """Return the densities before they are normalised. All windows are solved together.

    Parameters
    ----------
    samples : list of Sample
    radii : list of ndarray of shape (n_points,)
        For each sample, the radius of the window around each point.
    grid : ndarray of shape (n_points,)
    degree : int
        The polynomials' degree, which is lowered in windows with too few distinct values.
    bounds : (float, float)
        The ends of the support, at which windows are cut off.

    Returns
    -------
    ndarray of shape (n_samples, n_points)
    """
    pairs = list(zip(samples, radii, strict=True))
    moments = np.vstack([_window_moments(sample, grid, radius, degree) for sample, radius in pairs])
    n_inside = np.concatenate([_count_inside(sample, grid, radius) for sample, radius in pairs])
    radius = np.concatenate(radii)
    centres = np.tile(grid, len(samples))
    limits = np.clip((np.array(bounds) - centres[:, None]) / radius[:, None], -1, 1)

    has_mass = moments[:, 0] > 0
    possible_degrees = np.clip(n_inside - 1, 0, degree)
    heights = np.zeros(len(centres))
    for window_degree in range(degree + 1):
        windows = has_mass & (possible_degrees == window_degree)
        if not windows.any():
            continue
        mass = moments[windows, 0]
        mean_powers = moments[windows, 1 : window_degree + 1] / mass[:, None]
        log_fill = _log_normaliser(mean_powers, limits[windows])
        log_fill = np.clip(log_fill, np.log(_MIN_WINDOW_FILL), 600)  # the top prevents underflow
        heights[windows] = mass / radius[windows] * np.exp(-log_fill)
    return heights.reshape(len(samples), -1)


def _count_inside(sample: Sample, grid: FloatArray, radius: FloatArray) -> IntArray:
    """Return how many distinct values lie strictly within `radius` of each point of `grid`."""
    values, _ = sample.distinct
    inner_radius = radius * (1 - 1e-9)
    below_end = np.searchsorted(values, grid + inner_radius)
    below_start = np.searchsorted(values, grid - inner_radius)
    return below_end - below_start


def _window_moments(
    sample: Sample, grid: FloatArray, radius: FloatArray, degree: int
) -> FloatArray:
    """Return the sample's mean of K(u)·uʲ, for j from 0 to `degree`, as (n_points, degree + 1).

    Each point of `grid` has a window with its own `radius`, in which u = (value − point)/radius.
    """
    values, weights = sample.distinct
    shares = weights / sample.size.n
    if len(values) > _MAX_UNBINNED_VALUES:
        shares, values, _ = sample.bins(radius.min() / 100)
    moments = np.zeros((len(grid), degree + 1))
    for piece in row_slices(len(values), len(grid)):
        u = np.clip((values[piece, None] - grid) / radius, -1, 1)
        term = tricube(u)
        for power in range(degree + 1):
            moments[:, power] += shares[piece] @ term
            term *= u
    return moments


def _quadrature(limits: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return nodes u and log weights for integrals ∫K(u)·f(u)du, each as (n_windows, n_nodes).

    `limits` has a row for each window, with a lower limit up to 0 and an upper one from 0. Each
    side of 0 gets its own Gauss–Legendre rule, because the kernel is not smooth there.
    """
    standard_nodes, standard_weights = np.polynomial.legendre.leggauss(NODES_PER_HALF)
    nodes = limits[:, :, None] * (standard_nodes + 1) / 2
    weights = np.abs(limits)[:, :, None] * standard_weights / 2 * tricube(nodes)
    log_weights = np.log(np.maximum(weights, 1e-300))
    return nodes.reshape(len(limits), -1), log_weights.reshape(len(limits), -1)


def _log_sum_exp(exponents: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the logarithm of each row's Σexp(exponents), and each term's share in that sum."""
    peaks = exponents.max(axis=1)
    # The floor keeps exp away from subnormal numbers, on which it is slow.
    terms = np.exp(np.maximum(exponents - peaks[:, None], -300))
    totals = terms.sum(axis=1)
    return peaks + np.log(totals), terms / totals[:, None]


def _power_moments(powers: FloatArray, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the mean and the covariance of (u, u², ...) in each window.

    `powers` is (n_windows, degree, n_nodes), and `shares` is each node's probability.
    """
    weighted = powers * shares[:, None]
    means = weighted.sum(axis=2)
    products = np.einsum("iak,ibk->iab", weighted, powers)
    return means, products - means[:, None] * means[:, :, None]


def _log_normaliser(mean_powers: FloatArray, limits: FloatArray) -> FloatArray:
    """Return log ∫K(u)·exp(θ₁u + θ₂u² + ...)du for each window, at the θ that fits it best.

    That θ minimises the logarithm less θ·mean_powers, and so maximises the local likelihood
    (Seong & Seo 2021, eq. D.2) once the intercept is profiled out. The problem is convex; Newton
    steps are halved until they improve it.

    Parameters
    ----------
    mean_powers : ndarray of shape (n_windows, degree)
        The kernel-weighted means of u, u², ... among the values in each window.
    limits : ndarray of shape (n_windows, 2)
        The limits of the integral: −1 and 1, unless the support ends sooner.
    """
    nodes, log_weights = _quadrature(limits)
    log_integrals, node_shares = _log_sum_exp(log_weights)
    n_windows, degree = mean_powers.shape
    if degree == 0:
        return log_integrals
    repeated_nodes = np.repeat(nodes[:, None], degree, axis=1)
    powers = np.asarray(np.cumprod(repeated_nodes, axis=1), dtype=float)
    theta = np.zeros((n_windows, degree))
    losses = log_integrals.copy()
    step_lengths = np.ones(n_windows)
    active = np.arange(n_windows)  # the windows that have not converged

    for _ in range(_MAX_NEWTON_STEPS):
        active_powers = powers[active]
        fitted_means, covariances = _power_moments(active_powers, node_shares[active])
        gradients = fitted_means - mean_powers[active] + _RIDGE * theta[active]
        hessians = covariances + _RIDGE * np.eye(degree)
        steps = np.linalg.solve(hessians, gradients[:, :, None])[:, :, 0]

        trial = theta[active] - step_lengths[active, None] * steps
        polynomials = np.einsum("ia,iak->ik", trial, active_powers)
        trial_integrals, trial_shares = _log_sum_exp(log_weights[active] + polynomials)
        other_terms = trial * (_RIDGE / 2 * trial - mean_powers[active])
        trial_losses = trial_integrals + other_terms.sum(axis=1)

        rounding = 1e-12 * (1 + np.abs(trial_integrals))
        improved = trial_losses <= losses[active] + rounding
        moved = active[improved]
        theta[moved] = trial[improved]
        losses[moved] = trial_losses[improved]
        log_integrals[moved] = trial_integrals[improved]
        node_shares[moved] = trial_shares[improved]
        step_lengths[active] = np.where(improved, 1, step_lengths[active] / 2)

        expected_gains = (steps * gradients).sum(axis=1)
        active = active[expected_gains > 1e-11]
        if len(active) == 0:
            break
    return log_integrals
