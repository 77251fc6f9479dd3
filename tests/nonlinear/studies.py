"""Small simulated studies with a known dose response."""

import numpy as np
import pandas as pd


def convex(x):
    return x + x**2 / 4


def scalars(shape=convex, n=2000, seed=0):
    """A table with y = shape(x) + w + error, the instrument z, and a modifier m without effect."""
    rng = np.random.default_rng(seed)
    z, z2, w, v, e = rng.normal(size=(5, n))
    x = z + 0.3 * z2 + 0.5 * w + 0.6 * v
    y = shape(x) + w + 0.6 * v + 0.5 * e
    return pd.DataFrame({"y": y, "x": x, "z": z, "z2": z2, "w": w, "m": rng.integers(2, size=n)})


def curves(shape=convex, n=500, grid=range(6), seed=0):
    """Tables X, y and Z on one grid, with y = shape(x) + error at each point."""
    rng = np.random.default_rng(seed)
    position = (np.array(grid) - min(grid)) / np.ptp(grid)
    basis = np.cos(np.pi * np.outer(np.arange(3), position)) * [[0.8], [0.6], [0.4]]
    z, v, e = rng.normal(size=(3, n, 3)) @ basis
    x = z + 0.5 * v
    y = shape(x) + 0.5 * (v + e) + 0.1 * rng.normal(size=x.shape)
    return [pd.DataFrame(values, columns=list(grid)) for values in (x, y, z)]


def assert_recovers(result, truth, widest):
    """The uniform band holds the truth, and is narrow enough for that to mean something."""
    assert (result.uniform_lower < truth).all()
    assert (truth < result.uniform_upper).all()
    assert result.std_error.max() < widest
