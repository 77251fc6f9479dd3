"""The simulation designs for curve-on-curve IV.

In each, y(s) = ∫ kernel(s, t) x(t) dt + u(s) on [0, 1], where the error u also moves x, and the
instrument z does so without being related to u. Arrays of curves are (samples, points).
"""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special
from sklearn.utils import Bunch

from .._core.input.grids import trapezoid_weights
from .._core.limits import check_memory
from .._core.messages import show
from .._core.parameters import check_choice, check_count, check_flag, check_number
from .._core.typing import FloatArray
from ._random import Seed, autoregression

#: From Benatia, Carrasco & Florens's strength b of the instrument, to the scale c of the noise in x
#: that keeps the outcome's variance the same.
_NOISE_FOR_STRENGTH = {0.25: 2.3, 0.5: 1.96, 0.75: 1.55, 1.0: 1.0}
#: The number of Fourier functions in Seong & Seo's noise.
_N_FUNCTIONS = 51
#: The integrated variance of a Brownian bridge, ∫ t(1 − t) dt, is one over this.
_BRIDGE_PRECISION = 6


def _checked_grid(n_samples: int, n_points: int) -> FloatArray:
    """Return `n_points` even points on [0, 1], if `n_samples` such curves fit into memory."""
    n_samples = check_count(n_samples, "n_samples")
    n_points = check_count(n_points, "n_points", minimum=3)
    largest_arrays = (3, max(n_samples, n_points), n_points + 10)
    check_memory(largest_arrays, "The simulation", "Lower n_samples or n_points.")
    return np.linspace(0, 1, n_points)


def _beta_densities(a: FloatArray, b: FloatArray, grid: FloatArray) -> FloatArray:
    """Return the Beta density on `grid` for each pair of shapes in `a` and `b`, as rows."""
    a = a[:, None]
    b = b[:, None]
    return grid ** (a - 1) * (1 - grid) ** (b - 1) / special.beta(a, b)


def _draw_beta_densities(rng: np.random.Generator, n_samples: int, grid: FloatArray) -> FloatArray:
    """Return `n_samples` Beta densities on `grid`, with both shapes drawn from U[2, 5]."""
    a = rng.uniform(2, 5, n_samples)
    b = rng.uniform(2, 5, n_samples)
    return _beta_densities(a, b, grid)


@lru_cache(maxsize=1)
def _beta_density_variance() -> float:
    """Return the integrated variance of a Beta density whose shapes are drawn from U[2, 5].

    The integrals over both shapes and over the curve use the midpoint rule.
    """
    shapes = 2 + 3 * (np.arange(60) + 0.5) / 60
    grid = (np.arange(200) + 0.5) / 200
    a, b = np.meshgrid(shapes, shapes)
    densities = _beta_densities(a.ravel(), b.ravel(), grid)
    return float(densities.var(axis=0).mean())


def _draw_diffusions(
    rng: np.random.Generator, n_samples: int, grid: FloatArray, reversion: float
) -> FloatArray:
    """Return `n_samples` Ornstein–Uhlenbeck paths that start at 0, drawn exactly with `rng`.

    They follow dx = −reversion·x dt + dW on the even `grid`. No `reversion` is Brownian motion.
    """
    step = grid[1]
    # A step has the variance (1 − exp(−2·reversion·step)) / (2·reversion). exprel takes its limit.
    step_variance = step * special.exprel(-2 * reversion * step)
    shocks = np.sqrt(step_variance) * rng.standard_normal((n_samples, len(grid)))
    shocks[:, 0] = 0
    return autoregression(shocks, np.exp(-reversion * step), axis=1)


def _draw_bridges(rng: np.random.Generator, n_samples: int, grid: FloatArray) -> FloatArray:
    """Return `n_samples` Brownian bridges on `grid`: Brownian motions tied to 0 at both ends."""
    paths = _draw_diffusions(rng, n_samples, grid, reversion=0)
    end_values = paths[:, -1:]
    return paths - end_values * grid


def _fourier_basis(grid: FloatArray) -> FloatArray:
    """Return 1, √2 sin 2πt, √2 cos 2πt, √2 sin 4πt, ... on `grid`, as (functions, points)."""
    number = np.arange(_N_FUNCTIONS)[:, None]
    frequency = (number + 1) // 2
    angle = 2 * np.pi * frequency * grid
    is_sine = number % 2 == 1
    basis: FloatArray = np.sqrt(2) * np.where(is_sine, np.sin(angle), np.cos(angle))
    basis[0] = 1
    return basis


def _draw_instrument_noise(
    rng: np.random.Generator, n_samples: int, grid: FloatArray, design: str, sigma: float
) -> tuple[FloatArray, float]:
    """Return the noise in Seong & Seo's instrument, (samples, points), and its total variance.

    `rng` draws `n_samples` curves on `grid`. `design` and `sigma` are as in `make_seong_seo`. The
    exponential design sets the variance, and the other two are scaled to match it.
    """
    number = np.arange(_N_FUNCTIONS)
    scales = sigma * 0.9**number
    variance = float(np.sum(scales**2))
    if design == "noisy":
        bridges = _draw_bridges(rng, n_samples, grid)
        return np.sqrt(_BRIDGE_PRECISION * variance) * bridges, variance
    if design == "sparse":
        scales = 0.1 ** np.maximum(number - 2, 0)  # three equal, then each a tenth of the last
        scales *= np.sqrt(variance / np.sum(scales**2))
    scores = rng.standard_normal((n_samples, _N_FUNCTIONS)) * scales
    return scores @ _fourier_basis(grid), variance


def _with_outcome(x: FloatArray, z: FloatArray, u: FloatArray, grid: FloatArray) -> Bunch:
    """Return the data set in which y is the true kernel applied to `x`, plus the error `u`.

    `x`, the instrument `z` and `u` are (samples, points), on `grid`.
    """
    kernel = 1 - (grid[:, None] - grid) ** 2
    y = (x * trapezoid_weights(grid)) @ kernel.T + u
    columns = pd.Index(grid, name="t")
    return Bunch(
        X=pd.DataFrame(x, columns=columns),
        y=pd.DataFrame(y, columns=columns),
        Z=pd.DataFrame(z, columns=columns),
        kernel=kernel,
        grid=grid,
    )


def make_seong_seo(
    n_samples: int = 200,
    *,
    design: str = "sparse",
    sigma: float = 0.5,
    n_points: int = 50,
    random_state: Seed = None,
) -> Bunch:
    """Experiment 1 of Seong & Seo (2021).

    The instrument is a random Beta density plus noise, x = θz + v, and the error is
    u = 0.8v + 0.6e, with v and e Brownian bridges. The instrument explains half of x's
    variance, and the kernel is 1 − (s − t)².

    Parameters
    ----------
    n_samples : int, default=200
        The number of curves.
    design : {"sparse", "exponential", "noisy"}, default="sparse"
        The instrument's noise: mostly three Fourier functions, 51 of falling size, or a
        Brownian bridge. All three have the same total variance.
    sigma : float, default=0.5
        The scale of that noise; the paper uses 0.5 and 0.9.
    n_points : int, default=50
        The number of evenly spaced points on [0, 1].
    random_state : int or numpy.random.Generator, optional
        The seed; the same one gives the same data.

    Returns
    -------
    Bunch
        ``X``, ``y`` and ``Z`` as DataFrames labelled by ``grid``, and the true ``kernel``.

    Examples
    --------
    >>> make_seong_seo(100, random_state=0).X.shape
    (100, 50)
    """
    check_choice(design, "design", ("sparse", "exponential", "noisy"))
    grid = _checked_grid(n_samples, n_points)
    sigma = check_number(sigma, "sigma")

    rng = np.random.default_rng(random_state)
    noise, noise_variance = _draw_instrument_noise(rng, n_samples, grid, design, sigma)
    z = _draw_beta_densities(rng, n_samples, grid) + noise
    v = _draw_bridges(rng, n_samples, grid)
    e = _draw_bridges(rng, n_samples, grid)

    # θz gets the variance of v, so that the instrument explains half of x's.
    z_variance = noise_variance + _beta_density_variance()
    v_variance = 1 / _BRIDGE_PRECISION
    theta = np.sqrt(v_variance / z_variance)
    x = theta * z + v
    u = 0.8 * v + 0.6 * e
    return _with_outcome(x, z, u, grid)


def make_benatia_carrasco_florens(
    n_samples: int = 100,
    *,
    strength: float = 1.0,
    n_points: int = 100,
    random_state: Seed = None,
    endogenous: bool = True,
    sigma: float = 1.0,
) -> Bunch:
    """The designs of Benatia, Carrasco & Florens (2015, section 8).

    The instrument is a random Beta density plus a normal constant, and x = bz + u + ce, where
    the error u and e are Ornstein–Uhlenbeck processes that start at 0. The kernel is
    1 − (s − t)².

    Parameters
    ----------
    n_samples : int, default=100
        The number of curves.
    strength : {0.25, 0.5, 0.75, 1.0}, default=1.0
        The paper's b, which also sets its c.
    n_points : int, default=100
        The number of evenly spaced points on [0, 1].
    random_state : int or numpy.random.Generator, optional
        The seed; the same one gives the same data.
    endogenous : bool, default=True
        False gives section 8.1, where x is z itself and `strength` has no part.
    sigma : float, default=1.0
        The scale of u. A fit to ``endogenous=False, sigma=0`` shows the bias of regularisation.

    Returns
    -------
    Bunch
        ``X``, ``y`` and ``Z`` as DataFrames labelled by ``grid``, and the true ``kernel``.

    Examples
    --------
    >>> make_benatia_carrasco_florens(50, random_state=0).kernel.shape
    (100, 100)
    """
    if check_number(strength, "strength") not in _NOISE_FOR_STRENGTH:
        raise ValueError(
            f"strength={show(strength)} is not in the paper. Use one of "
            f"{list(_NOISE_FOR_STRENGTH)}."
        )
    grid = _checked_grid(n_samples, n_points)
    sigma = check_number(sigma, "sigma")

    rng = np.random.default_rng(random_state)
    z = _draw_beta_densities(rng, n_samples, grid)
    z += rng.standard_normal((n_samples, 1))
    u = sigma * _draw_diffusions(rng, n_samples, grid, reversion=1)
    if check_flag(endogenous, "endogenous"):
        e = _draw_diffusions(rng, n_samples, grid, reversion=1)
        x = strength * z + u + _NOISE_FOR_STRENGTH[strength] * e
    else:
        x = z.copy()
    return _with_outcome(x, z, u, grid)
