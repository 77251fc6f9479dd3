"""Simulated studies whose effect bends, or does not. Each is a function of a random generator.

In all of them y = response(x) + the controls' part + an error that is correlated with x.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import signal, special

from funcivlearn.datasets import load_german_power


@dataclass
class Study:
    """One sample. `response` takes curves x (rows, points) to their true part of y."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    response: Callable
    #: The controls' and the fixed effects' part of y, in the shape of y.
    exogenous: np.ndarray | float = 0.0
    columns: dict = field(default_factory=dict)
    arguments: dict = field(default_factory=dict)
    clusters: np.ndarray | None = None

    @property
    def X(self):
        return pd.DataFrame(self.x).assign(**self.columns)

    def fit(self, estimator, **arguments):
        model = estimator(**self.arguments | arguments)
        return model.fit(self.X, self.y, self.z, clusters=self.clusters)

    def true_dose_response(self, levels):
        held = np.outer(levels, np.ones(self.x.shape[1]))
        baseline = np.broadcast_to(self.exogenous, self.y.shape).mean(axis=0)
        return np.mean(self.response(held) + baseline, axis=1)


def normals(rng, n, width, rho=0.0, clusters=None):
    """Standard normal columns, which follow an AR(1) or share half their variance in clusters."""
    burn_in = 50
    innovations = rng.standard_normal((burn_in + n, width)) * np.sqrt(1 - rho**2)
    draws = signal.lfilter([1], [1, -rho], innovations, axis=0)[burn_in:]
    if clusters is None:
        return draws
    shared = rng.standard_normal((clusters.max() + 1, width))
    return (draws + shared[clusters]) / np.sqrt(2)


def midpoints(n_points):
    return (np.arange(n_points) + 0.5) / n_points


def waves(rng, n, n_points, decay=1.0, **dependence):
    """Smooth random curves with a mean variance of 1: sums of up to nine sines and cosines."""
    angle = 0.8 * np.pi * midpoints(n_points)
    basis = []
    for j in range(min(n_points, 9)):
        wave = np.sin((j + 1) * angle) if j % 2 else np.cos(j * angle)
        basis.append(wave / (1 + j) ** decay)
    basis = np.array(basis)
    basis /= np.sqrt(np.sum(basis**2) / n_points)
    return normals(rng, n, len(basis), **dependence) @ basis


def linear(x):
    return x


def convex(x):
    return x + x**2 / 4


def kinked(x):
    return 1.5 * np.maximum(x, 0)


def triangular(rng, n, shape, strength=0.5, rho=0.0, n_clusters=0, n_points=12):
    """x acts through `shape` at its own point, and linearly a little later. w is a control."""
    clusters = np.arange(n) % n_clusters if n_clusters else None
    z, v, e = (waves(rng, n, n_points, rho=rho, clusters=clusters) for _ in range(3))
    w = normals(rng, n, 1, rho, clusters)
    t = midpoints(n_points)
    x = 0.4 * np.sin(2 * np.pi * t) + w / 2 + np.sqrt(strength) * z + np.sqrt(1 - strength) * v
    kernel = 0.6 * np.exp(-16 * (t[:, None] - t - 0.15) ** 2) / n_points

    def response(x):
        return shape(x) + x @ kernel.T

    exogenous = w * (1 + t)
    y = response(x) + exogenous + 0.7 * (v + e) + 0.2 * rng.standard_normal(x.shape)
    cov_type = "hac" if rho else "robust"
    arguments = {"controls": "w", "cov_type": "cluster" if n_clusters else cov_type}
    return Study(x, y, z + 0.3 * w, response, exogenous, {"w": w}, arguments, clusters)


@cache
def german_days():
    return load_german_power().pivot(index="date", columns="hour")


def straight_supply(price):
    return 28 + (price - 44) / 2


def s_shaped_supply(price):
    return 9 + 37 * special.expit((price - 43) / 12)


def market(rng, supply, n=365):
    """The price clears supply and demand in each hour, with fortnights of Germany's real wind."""
    days = german_days()
    fortnights = rng.integers(365, size=(n // 14 + 1, 1)) + np.arange(14)
    wind = days["wind"].to_numpy()[fortnights.ravel()[:n] % 365] / 1000
    weekday = np.arange(n) % 7
    usual = days["fossil"].mean() / 1000 + (days["price"].mean() - 44) / 4 + 12.5
    weekend_dip = np.array([0, 0, 0, 0, 1, 9, 13])[weekday, None]
    demand = usual.to_numpy() - weekend_dip - 0.8 * wind + 4.5 * waves(rng, n, 24, rho=0.6)
    error = 3.5 * waves(rng, n, 24, decay=1.5, rho=0.7) + 0.3 * rng.standard_normal((n, 24))
    prices = np.linspace(-400, 500, 9001)
    price = np.interp(demand - error, supply(prices) + (prices - 44) / 5, prices)
    columns = {"weekday": pd.Categorical(weekday)}
    arguments = {"controls": "weekday", "cov_type": "hac"}
    return Study(price, supply(price) + error, wind, supply, 0.0, columns, arguments)


def peak(rng, n=400):
    """Outside the model: x at a single point moves all of y, along a convex curve."""
    z, v, e = (waves(rng, n, 12) for _ in range(3))
    x = 0.75 * z + 0.65 * v

    def response(x):
        return x / 2 + np.logaddexp(0, 2 * x[:, [8]]) * np.linspace(0.2, 1, 12)

    return Study(x, response(x) + 0.6 * (v + e), z, response)


def threshold(rng, n=500):
    """Outside the model: a step, as when a plant starts up at one price."""
    z, v, e = (waves(rng, n, 10, rho=0.4) for _ in range(3))
    x = 0.8 * z + 0.6 * v

    def response(x):
        return 0.3 * x + 1.5 * special.expit(20 * (x - 0.4))

    return Study(x, response(x) + 0.6 * v + 0.5 * e, z, response, arguments={"cov_type": "hac"})


def shifted(rng, n=500, extra_slope=0.0):
    """The modifier m moves x along one convex curve, and adds `extra_slope` to its effect."""
    z, v, e = (waves(rng, n, 12) for _ in range(3))
    m = rng.integers(2, size=(n, 1)).astype(float)
    w = rng.standard_normal((n, 1))
    x = m - 0.5 + 0.7 * (z + v)
    y = convex(x) + extra_slope * m * x + w + 0.7 * (v + e)
    return Study(x, y, z, convex, w, {"w": w, "m": m}, {"controls": ["w", "m"]})


#: The method's constants were chosen on these.
DEVELOPMENT = {
    "linear, AR(0.7)": partial(triangular, n=400, shape=linear, rho=0.7),
    "linear market": partial(market, supply=straight_supply),
    "S-shaped market": partial(market, supply=s_shaped_supply),
    "kink, 40 clusters": partial(triangular, n=600, shape=kinked, n_clusters=40),
    "convex, weak": partial(triangular, n=300, shape=convex, strength=0.1),
    "peak": peak,
    "threshold": threshold,
}


def saturating_panel(rng, n_units=60, n_periods=10):
    """A skewed, positive x with a logarithmic effect that varies over the grid, in a panel."""
    n = n_units * n_periods
    unit = np.arange(n) // n_periods
    z, v, e = (waves(rng, n, 12) for _ in range(3))
    traits = waves(rng, n_units, 12)[unit]
    x = np.exp(0.4 * z + 0.25 * v + 0.25 * traits)

    def response(x):
        return 2 * np.log(x) * (1 + 0.5 * np.cos(2 * np.pi * midpoints(12)))

    y = response(x) + traits + 0.5 * (v + e)
    arguments = {"absorb": "unit", "cov_type": "cluster"}
    return Study(x, y, z + traits / 2, response, traits, {"unit": unit}, arguments, unit)


def exposure(rng, n=800):
    """A scalar y sums a U-shaped effect over 96 points, and z also scales x's own error."""
    z, v = (waves(rng, n, 96) for _ in range(2))
    x = 0.75 * z + 0.55 * v * np.exp(0.3 * z)
    relevance = 0.5 + midpoints(96)

    def response(x):
        return np.mean(relevance * np.sqrt(1 + (2 * x - 0.5) ** 2), axis=1, keepdims=True)

    error = 0.6 * v.mean(axis=1, keepdims=True) + 0.4 * rng.standard_normal((n, 1))
    return Study(x, response(x) + error, z, response)


def capped(rng, n=1000):
    """Scalars with heavy tails and unequal variances, whose effect stops at a ceiling."""
    z = rng.uniform(-1.7, 1.7, (n, 2))
    v, e = rng.standard_t(4, (2, n, 1)) / np.sqrt(2)
    x = z @ [[0.7], [0.4]] + 0.6 * v

    def response(x):
        return np.minimum(x, 0.5)

    y = response(x) + 0.5 * v + 0.5 * e * (1 + 0.4 * z[:, :1])
    return Study(x, y, z, response)


#: These were written after the constants had been fixed, and changed none of them.
HELD_OUT = {"saturating panel": saturating_panel, "exposure": exposure, "capped": capped}
