"""An autoregression of densities that are seen only through samples.

The centred log-ratio of a density is its logarithm, less the mean of that logarithm. Unlike
densities, such curves can be added and scaled. Here each is a fixed mean curve plus Fourier
functions, whose coefficients are called its scores.
"""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._core.limits import check_memory
from .._core.parameters import check_choice, check_count
from .._core.typing import FloatArray
from ._random import Seed, autoregression

#: The number of Fourier functions in the paper's design.
_N_FUNCTIONS = 50
#: The number of points on which a density is integrated to draw from it.
_N_FINE_POINTS = 1001


def _fourier_waves(grid: FloatArray) -> FloatArray:
    """Return √2 sin 2πt, √2 cos 2πt, √2 sin 4πt, ... on `grid`, as (functions, points)."""
    number = np.arange(_N_FUNCTIONS)[:, None]
    frequency = number // 2 + 1
    angle = 2 * np.pi * frequency * grid
    is_cosine = number % 2 == 1
    return np.sqrt(2) * np.where(is_cosine, np.cos(angle), np.sin(angle))


def _clr_curves(scores: FloatArray, grid: FloatArray) -> FloatArray:
    """Return the centred log-ratios, (periods, points), for `scores` of (periods, functions)."""
    mean_curve = 2 / 3 - 8 * (grid - 0.5) ** 2  # that of N(0.5, 0.25²) truncated to [0, 1]
    return mean_curve + scores @ _fourier_waves(grid)


def _shock_sizes(design: str) -> FloatArray:
    """Return the standard deviation of the shock to each Fourier function's score."""
    check_choice(design, "design", ("sparse", "exponential"))
    number = np.arange(_N_FUNCTIONS)
    exponential = 0.1 * 0.9**number
    if design == "exponential":
        return exponential
    # Three equal shocks, then each a tenth of the last, with the same total variance.
    sparse = 0.1 ** np.maximum(number - 2.0, 0)
    return sparse * np.linalg.norm(exponential) / np.linalg.norm(sparse)


def _draw_roots(rng: np.random.Generator) -> FloatArray:
    """Return the autoregressive coefficient of each Fourier function's score."""
    decay = 0.5 ** np.arange(1, _N_FUNCTIONS - 1)
    later_roots = rng.uniform(0, 0.9, _N_FUNCTIONS - 2) * decay
    first_two_roots = rng.uniform(0.4, 0.9, 2)
    return np.concatenate([first_two_roots, later_roots])


def _draw_scores(
    rng: np.random.Generator, roots: FloatArray, design: str, n_periods: int
) -> FloatArray:
    """Return stationary autoregressive scores, (`n_periods`, functions), drawn with `rng`.

    Each function has its coefficient in `roots`, and the `design` sets the size of its shocks.
    """
    shocks = _shock_sizes(design) * rng.standard_normal((n_periods, _N_FUNCTIONS))
    shocks[0] /= np.sqrt(1 - roots**2)  # start in the stationary distribution
    scores = np.empty_like(shocks)
    for function, root in enumerate(roots):
        scores[:, function] = autoregression(shocks[:, function], root)
    return scores


def _draw_samples(rng: np.random.Generator, scores: FloatArray, size: int) -> FloatArray:
    """Return `size` draws from each period's density, as (periods, size).

    `scores` is (periods, functions). The draws are uniform numbers, put through the inverse of the
    period's distribution function on a fine grid.
    """
    edges = np.linspace(0, 1, _N_FINE_POINTS)
    midpoints = (edges[1:] + edges[:-1]) / 2
    mass = np.cumsum(np.exp(_clr_curves(scores, midpoints)), axis=1)
    distribution = mass / mass[:, -1:]
    uniform = rng.uniform(size=(len(scores), size))

    # Period t's function is shifted by t along both axes. The functions then join into one that
    # rises throughout, and one interpolation serves all periods.
    shift = np.arange(len(scores))[:, None]
    joined_levels = np.append(0, shift + distribution)
    joined_points = np.append(0, shift + edges[1:])
    return np.interp(shift + uniform, joined_levels, joined_points) - shift


def make_density_autoregression(
    n_samples: int = 200,
    *,
    sample_size: int = 100,
    design: str = "sparse",
    n_points: int = 50,
    random_state: Seed = None,
) -> Bunch:
    """Experiment 2 of Seong & Seo (2021): densities on [0, 1], seen only through samples.

    The centred log-ratios of the densities follow a stationary autoregression, whose operator
    is diagonal in the Fourier basis. Its first two coefficients are drawn from U[0.4, 0.9], and
    coefficient j from 0.5^(j−2)·U[0, 0.9]. The error of an estimated density makes the regressor
    endogenous, and the period before it serves as the instrument.

    Parameters
    ----------
    n_samples : int, default=200
        The number of periods, T.
    sample_size : int, default=100
        The draws from each density; the paper uses 100 and 150.
    design : {"sparse", "exponential"}, default="sparse"
        The shocks: mostly three Fourier functions, or 50 of falling size. Both have the same
        total variance; the paper's text equates the Hilbert–Schmidt norms of their covariances.
    n_points : int, default=50
        The size of the grid on which the truth is returned.
    random_state : int or numpy.random.Generator, optional
        The seed; the same one gives the same data.

    Returns
    -------
    sklearn.utils.Bunch
        ``X``, ``y`` and ``Z`` are DataFrames of the samples at t − 1, t and t − 2, a row each,
        ready for `TransformedIV`. ``samples`` holds all T + 2 of them in time order, and ``clr``
        their true centred log-ratios on ``grid``. ``kernel`` is the operator's kernel there.

    Examples
    --------
    >>> data = make_density_autoregression(30, sample_size=150, random_state=0)
    >>> data.X.shape, data.clr.shape, data.kernel.shape
    ((30, 150), (32, 50), (50, 50))
    """
    n_periods = check_count(n_samples, "n_samples") + 2  # the first row needs two lags
    sample_size = check_count(sample_size, "sample_size", 2)
    n_points = check_count(n_points, "n_points", 3)
    largest_arrays = (2, max(n_periods, n_points), max(sample_size, n_points, _N_FINE_POINTS))
    check_memory(largest_arrays, "The simulation", "Lower n_samples, sample_size or n_points.")

    rng = np.random.default_rng(random_state)
    roots = _draw_roots(rng)
    scores = _draw_scores(rng, roots, design, n_periods)
    draws = _draw_samples(rng, scores, sample_size)

    grid = np.linspace(0, 1, n_points)
    waves = _fourier_waves(grid)
    periods = pd.RangeIndex(n_periods, name="period")
    return Bunch(
        X=pd.DataFrame(draws[1:-1].copy(), periods[2:]),
        y=pd.DataFrame(draws[2:].copy(), periods[2:]),
        Z=pd.DataFrame(draws[:-2].copy(), periods[2:]),
        samples=pd.DataFrame(draws, periods),
        clr=pd.DataFrame(_clr_curves(scores, grid), periods, pd.Index(grid, name="t")),
        kernel=(waves.T * roots) @ waves,
        grid=grid,
    )
