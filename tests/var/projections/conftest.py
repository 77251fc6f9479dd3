"""Panels and states that the tests of the projections share."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


def _simulate(n_units, n_periods, *, common=0.5, boost=0.0, seed=0):
    """Return X and Z of a panel in which y responds to x by 0.8**h, or 1 + boost times that.

    The larger response follows a slump. The curve's three points respond by multiples of y's.
    """
    rng = np.random.default_rng(seed)
    shape = (n_units, n_periods + 20)
    z = common**0.5 * rng.normal(size=shape[1]) + (1 - common) ** 0.5 * rng.normal(size=shape)
    hidden = 0.7 * rng.normal(size=shape[1]) + rng.normal(size=shape)
    x = z + 0.5 * hidden + 0.3 * rng.normal(size=shape)
    slump = rng.random(shape) < 0.5
    gain = 1 + boost * np.roll(slump, 1, axis=1)
    y = lfilter([1], [1, -0.8], gain * x + hidden) + 3 * rng.normal(size=(n_units, 1))
    columns = {"y": y, "x": x, "z": z, "phase": np.where(slump, "slump", "boom")}
    for point in (0.0, 0.5, 1.0):
        columns[point] = point * y + rng.normal(size=shape) + rng.normal(size=(n_units, 1))
    regions = [f"region {number:03}" for number in range(n_units)]
    index = pd.MultiIndex.from_product(
        [regions, range(1950, 1950 + n_periods)], names=["region", "year"]
    )
    X = pd.DataFrame({name: values[:, 20:].ravel() for name, values in columns.items()}, index)
    return X, X.pop("z")


@pytest.fixture
def simulate():
    return _simulate


@pytest.fixture
def ragged():
    """A shuffled panel whose units start late, end early and have gaps, and a Z with gaps."""
    X, Z = _simulate(8, 45)
    rng = np.random.default_rng(1)
    unit, year = X.index.codes
    kept = (year >= unit) & (year < 45 - unit % 3) & (rng.random(len(X)) > 0.06)
    rows = rng.permutation(np.flatnonzero(kept))
    return X.iloc[rows], Z.where(rng.random(len(X)) > 0.03).iloc[rows]


@pytest.fixture
def by_hand():
    """A function that builds one horizon's table with pandas, with two lags as l0, l1, …."""

    def build(X, Z, horizon, *, summed=False):
        data = X.assign(z=Z)
        region, year = (data.index.get_level_values(level) for level in (0, 1))

        def later(name, steps):
            return data[name].reindex(pd.MultiIndex.from_arrays([region, year + steps])).to_numpy()

        leads = range(horizon + 1) if summed else [horizon]
        table = pd.DataFrame({"region": region, "year": year, "z": Z.to_numpy()})
        table["x"] = sum(later("x", h) for h in leads) if summed else later("x", 0)
        table["y"] = sum(later("y", h) for h in leads)
        table["point"] = sum(later(0.5, h) for h in leads)
        table["phase"] = later("phase", -1)
        lags = [later(name, -lag) for name in ("y", "x", "z", 0.0, 0.5, 1.0) for lag in (1, 2)]
        return table.join(pd.DataFrame(np.transpose(lags)).add_prefix("l")).dropna()

    return build


@pytest.fixture
def two_stage():
    """A function that gives the 2SLS slope in a table from `by_hand`, with the units' dummies."""

    def slope(table, outcome="y"):
        controls = np.hstack([table.filter(regex=r"^l\d"), pd.get_dummies(table["region"])])
        controls = controls.astype(float)
        z = table["z"] - controls @ np.linalg.lstsq(controls, table["z"], rcond=None)[0]
        return z @ table[outcome] / (z @ table["x"])

    return slope
