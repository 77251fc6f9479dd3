"""The simulation designs for curve-on-curve IV."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special
from sklearn.utils import Bunch

from .._core.input.grids import trapezoid_weights
from .._core.limits import check_memory
from .._core.parameters import check_choice, check_count, check_flag, check_number
from .._core.typing import FloatArray

#: The instrument's strength b, and the c that keeps the outcome's variance the same.
_NOISE_FOR_STRENGTH = {0.25: 2.3, 0.5: 1.96, 0.75: 1.55, 1.0: 1.0}


def _grid(n_samples: int, n_points: int) -> FloatArray:
    shape = check_count(n_samples, "n_samples"), check_count(n_points, "n_points", minimum=3)
    check_memory((3, max(shape), n_points + 10), "The simulation", "Lower n_samples or n_points.")
    return np.linspace(0, 1, n_points)


def _beta_densities(a: FloatArray, b: FloatArray, grid: FloatArray) -> FloatArray:
    a, b = a[:, None], b[:, None]
    return grid ** (a - 1) * (1 - grid) ** (b - 1) / special.beta(a, b)


@lru_cache(maxsize=1)
def _density_variance() -> float:
    """∫ Var(density) for a, b ~ U[2, 5], by the midpoint rule."""
    shapes, grid = 2 + 3 * (np.arange(60) + 0.5) / 60, (np.arange(200) + 0.5) / 200
    a, b = (part.ravel() for part in np.meshgrid(shapes, shapes))
    return float(_beta_densities(a, b, grid).var(axis=0).mean())


def _diffusion(rng: Any, n_samples: int, grid: FloatArray, reversion: float) -> FloatArray:
    """Ornstein–Uhlenbeck paths from 0, drawn exactly; Brownian motion for no reversion."""
    step = grid[1]
    spread = np.sqrt(step * special.exprel(-2 * reversion * step))
    shocks = spread * rng.standard_normal((n_samples, len(grid)))
    shocks[:, 0] = 0
    return np.asarray(signal.lfilter([1], [1, -np.exp(-reversion * step)], shocks, axis=1))


def _bridges(rng: Any, n_samples: int, grid: FloatArray) -> FloatArray:
    paths = _diffusion(rng, n_samples, grid, 0)
    return paths - paths[:, -1:] * grid


def _fourier(grid: FloatArray, n_functions: int) -> FloatArray:
    """1, √2 sin 2πt, √2 cos 2πt, √2 sin 4πt, ... as rows."""
    number = np.arange(n_functions)[:, None]
    angle = 2 * np.pi * ((number + 1) // 2) * grid
    return np.where(number == 0, 1, np.sqrt(2) * np.where(number % 2, np.sin(angle), np.cos(angle)))


def _bundle(x: FloatArray, z: FloatArray, u: FloatArray, grid: FloatArray) -> Bunch:
    kernel = 1 - (grid[:, None] - grid) ** 2
    y = (x * trapezoid_weights(grid)) @ kernel.T + u
    columns = pd.Index(grid, name="t")
    X, Y, Z = (pd.DataFrame(values, columns=columns) for values in (x, y, z))
    return Bunch(X=X, y=Y, Z=Z, kernel=kernel, grid=grid)


def make_seong_seo(
    n_samples: int = 200,
    *,
    design: str = "sparse",
    sigma: float = 0.5,
    n_points: int = 50,
    random_state: Any = None,
) -> Bunch:
    """Experiment 1 of Seong & Seo (2021).

    The instrument is a random Beta density plus noise, x = θz + v, and the error is
    u = 0.8v + 0.6e, with v and e Brownian bridges. The instrument explains half of x's
    variance, and the kernel is 1 − (s − t)².

    Parameters
    ----------
    n_samples : int, default=200
    design : {"sparse", "exponential", "noisy"}, default="sparse"
        The instrument's noise: mostly three Fourier functions, 51 of falling size, or a
        Brownian bridge. All three have the same total variance.
    sigma : float, default=0.5
        The scale of that noise; the paper uses 0.5 and 0.9.
    n_points : int, default=50
    random_state : int or numpy.random.Generator, optional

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
    grid, rng = _grid(n_samples, n_points), np.random.default_rng(random_state)
    scales = check_number(sigma, "sigma") * 0.9 ** np.arange(51)
    variance = np.sum(scales**2)
    if design == "sparse":
        scales = 0.1 ** np.maximum(np.arange(51) - 2, 0)
        scales *= np.sqrt(variance / np.sum(scales**2))
    if design == "noisy":
        noise = np.sqrt(6 * variance) * _bridges(rng, n_samples, grid)
    else:
        noise = (rng.standard_normal((n_samples, 51)) * scales) @ _fourier(grid, 51)
    z = _beta_densities(rng.uniform(2, 5, n_samples), rng.uniform(2, 5, n_samples), grid) + noise
    v, e = _bridges(rng, n_samples, grid), _bridges(rng, n_samples, grid)
    theta = np.sqrt((1 / 6) / (variance + _density_variance()))
    return _bundle(theta * z + v, z, 0.8 * v + 0.6 * e, grid)


def make_benatia_carrasco_florens(
    n_samples: int = 100,
    *,
    strength: float = 1.0,
    n_points: int = 100,
    random_state: Any = None,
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
    strength : {0.25, 0.5, 0.75, 1.0}, default=1.0
        The paper's b, which also sets its c.
    n_points : int, default=100
    random_state : int or numpy.random.Generator, optional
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
            f"strength={strength!r} is not in the paper. Use one of {list(_NOISE_FOR_STRENGTH)}."
        )
    grid, rng = _grid(n_samples, n_points), np.random.default_rng(random_state)
    z = _beta_densities(rng.uniform(2, 5, n_samples), rng.uniform(2, 5, n_samples), grid)
    z += rng.standard_normal((n_samples, 1))
    u = check_number(sigma, "sigma") * _diffusion(rng, n_samples, grid, 1)
    if not check_flag(endogenous, "endogenous"):
        return _bundle(z.copy(), z, u, grid)
    e = _diffusion(rng, n_samples, grid, 1)
    return _bundle(strength * z + u + _NOISE_FOR_STRENGTH[strength] * e, z, u, grid)
