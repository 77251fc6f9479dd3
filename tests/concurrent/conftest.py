import numpy as np
import pandas as pd
import pytest

from funcivlearn.datasets import load_airfare


@pytest.fixture(scope="session")
def airfare():
    routes = load_airfare()
    return routes[["year", "route", "lfare", "ldist", "ldistsq"]], routes.lpassen, routes.concen


@pytest.fixture(scope="session")
def simulate():
    """A panel in which x has the effect `effect(t)`, w has the effect t, and `group` adds 0.5."""

    def simulate(n=500, *, seed=0, periods=21, effect=lambda t: 1 + t, confounding=1, first=None):
        rng = np.random.default_rng(seed)
        subject = np.repeat(np.arange(n), 3)
        t = rng.random(3 * n)
        if periods:
            t = np.linspace(0, 1, periods)[rng.random((n, periods)).argsort(axis=1)[:, :3].ravel()]
        z, w, noise, error = rng.standard_normal((4, 3 * n))
        ability, group = rng.standard_normal(n)[subject], rng.integers(3, size=n)[subject]
        x = (1.5 if first is None else first(t)) * z + 0.5 * w + ability + 0.5 * noise
        y = np.cos(3 * t) + effect(t) * x + t * w + 0.5 * group + confounding * ability + error / 2
        columns = {"t": t, "who": subject, "x": x, "w": w, "group": np.array(list("abc"))[group]}
        return pd.DataFrame(columns), pd.Series(y, name="y"), pd.DataFrame({"z": z})

    return simulate


@pytest.fixture(scope="session")
def panel(simulate):
    return simulate()
