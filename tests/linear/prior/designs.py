"""Simulated curves with a known kernel, for the tests of the prior."""

import numpy as np
import pandas as pd
import pytest

from funcivlearn._core.input.grids import trapezoid_weights

HOURS = np.linspace(0, 1, 10)
ignore_weak = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


def cosines(grid, count=8):
    return np.cos(np.pi * np.outer(np.arange(count), grid)) / np.arange(1, count + 1)[:, None]


def smooth(s, t):
    return 1 + s * t + np.sin(3 * s + 4 * t)


def ridge(s, t):
    return 5 * np.exp(-((s - t) ** 2) / 0.01)


def simulate(kernel=smooth, n=300, t=HOURS, s=None, own=0.0, relevance=1.0, seed=0):
    """X, y, Z and the true slopes. The first-stage error also enters y."""
    s = t if s is None else s
    z, v, e = np.random.default_rng(seed).normal(size=(3, n, 8))
    X = (relevance * z + 0.7 * v) @ cosines(t)
    slopes = kernel(s[:, None], t) * trapezoid_weights(t) + own * np.eye(len(s), len(t))
    y = X @ slopes.T + 0.3 * (v + e) @ cosines(s)
    frames = (
        pd.DataFrame(X, columns=t),
        pd.DataFrame(y, columns=s),
        pd.DataFrame(z @ cosines(t), columns=t),
    )
    return *frames, slopes


def error(model, slopes):
    return np.sum((model.coef_ - slopes) ** 2) / np.sum(slopes**2)
