"""Samples that the tests of FunctionalVAR share."""

import numpy as np
import pandas as pd
import pytest

from funcivlearn.datasets import make_functional_var


@pytest.fixture
def table():
    """A VAR(2) in two aggregates and a curve of full rank, on an uneven grid, by quarter."""
    rng = np.random.default_rng(0)
    first = 0.4 * np.eye(6) + 0.1 * rng.normal(size=(6, 6))
    second, impact = 0.08 * rng.normal(size=(6, 6)), np.eye(6) + 0.3 * rng.normal(size=(6, 6))
    values = rng.normal(size=(160, 6)) @ impact
    for t in range(2, len(values)):
        values[t] += first @ values[t - 1] + second @ values[t - 2]
    values = (values + np.linspace(3, 5, len(values))[:, None]) * [100, 0.1, 1, 1, 1, 1]
    index = pd.period_range("1980Q1", periods=len(values), freq="Q", name="quarter")
    return pd.DataFrame(values, index, ["gdp", "rate", 0.5, 1.0, 3.0, 10.0])


@pytest.fixture
def shock(table):
    """A series that moves with the change in gdp."""
    noise = np.random.default_rng(1).normal(size=len(table))
    return (table["gdp"].diff().fillna(0) / 100 + noise + 2).rename("news")


@pytest.fixture
def design():
    return make_functional_var(200, noise=0.2, n_points=21, random_state=0)
