"""Designs that plant a known kernel in real instruments, first stages and residuals.

A sample is made of runs of consecutive real rows of the instruments z, the first-stage errors v and
the outcome's errors u. Each run's v and u get one random sign. That makes z a valid instrument, and
keeps the data's tails, unequal variances, endogeneity and dependence within a run. Then
x = z·Π + v, for the real first stage Π, and y = x·B + u, for planted slopes B.

    design = REAL_DESIGNS["power, own hour"]
    data = design(random_state=0)  # X, y, Z, their grids, cov_type, clusters and the kernel
    truth = design.effect(REAL_SHOCKS["bump"](data.x_grid))

`dataclasses.replace` gives variants, such as ``replace(design, strength=0)``.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from _linear_designs import weights
from sklearn.utils import Bunch

from funcivlearn.datasets import load_german_power, load_gertler_karadi, load_us_yields


@dataclass(frozen=True, eq=False)
class Population:
    """The real rows from which samples are drawn. All have mean zero.

    Attributes
    ----------
    z : ndarray of shape (rows, instruments)
    moved, v : ndarray of shape (rows, X's points)
        The part of x that z explains, and the rest.
    u : ndarray of shape (rows, y's points)
    run : int
        How many consecutive rows stay together.
    """

    z: np.ndarray
    moved: np.ndarray
    v: np.ndarray
    u: np.ndarray
    run: int


def _residuals(values, regressors):
    return values - regressors @ np.linalg.lstsq(regressors, values, rcond=None)[0]


def _population(z, x, u, *, controls, rank, run):
    """Take out the `controls`, and split x by its regression on `rank` principal scores of z."""
    z, x, u = (_residuals(np.asarray(part, dtype=float), controls) for part in (z, x, u))
    scores = np.linalg.svd(z, full_matrices=False)[0][:, :rank]
    v = _residuals(x, scores)
    return Population(z, x - v, v, _residuals(u, scores), run)


@cache
def power():
    """Germany's days of 2018: wind moves the price, and fossil output's residual is the error."""
    days = load_german_power().pivot(index="date", columns="hour")
    calendar = np.hstack([np.eye(12)[days.index.month - 1], np.eye(7)[days.index.day_of_week]])
    return _population(
        days["wind"], days["price"], days["fossil"], controls=calendar, rank=8, run=14
    )


def _monthly(surprises, rates, log_output):
    """Surprises move the changes in some rates; output's growth over 1-12 months is the error."""
    growth = pd.concat([log_output.shift(-ahead) - log_output for ahead in range(1, 13)], axis=1)
    parts = [surprises, rates.diff(), growth]
    complete = pd.concat(parts, axis=1).notna().all(axis=1)
    z, x, u = (part[complete] for part in parts)
    return _population(z, x, u, controls=np.ones((len(z), 1)), rank=z.shape[1], run=24)


@cache
def yields():
    """US yields at ten maturities, 1948-1990. The oil shock and its lag hardly move them."""
    months = load_us_yields()
    oil = pd.concat([months["oil_shock"], months["oil_shock"].shift()], axis=1)
    rates = months.drop(columns=["production", "cpi", "oil_shock"])
    return _monthly(oil, rates, 100 * np.log(months["production"]))


@cache
def policy():
    """Five US interest rates, 1990-2011, with Gertler & Karadi's one policy surprise."""
    months = load_gertler_karadi()
    rates = months[["ff", "gs1", "gs2", "cm5yr", "cm10yr"]]
    return _monthly(months[["ff4_tc"]], rates, months["logip"])


POPULATIONS = {"power": power, "yields": yields, "policy": policy}


def _bell(distance, width):
    return np.exp(-((distance / width) ** 2))


#: The slope of y at s on x at t, before it is scaled. Both points lie in [0, 1].
SLOPES = {
    "smooth": lambda s, t: _bell(t - s, 0.4) * (1 + s),
    # Output follows its own hour's price, and falls a little with that of the hours around it.
    "own": lambda s, t: np.isclose(t, s) - 0.08 * _bell(t - s, 0.15),
    # Only the evening's price matters.
    "peak": lambda s, t: _bell(t - 0.8, 0.07) * (0.5 + s),
    # Only the gap between a long and a short rate matters.
    "spread": lambda s, t: (_bell(t - 1, 0.1) - 0.6 * _bell(t - 0.4, 0.1)) * (0.2 + s),
}
#: Of 24 hours, the bump is 8 wide at half its height, and the narrow shock 3.
REAL_SHOCKS = {
    "level": np.ones_like,
    "bump": lambda t: _bell(t - 0.78, 0.2),
    "narrow": lambda t: _bell(t - 0.78, 0.08),
}


@dataclass(frozen=True)
class RealDesign:
    """A population and a planted kernel. Call it to draw a sample.

    Attributes
    ----------
    source, shape : str
        Keys of `POPULATIONS` and of `SLOPES`.
    cov_type : str
        The errors that a user would ask for. With "cluster", each run of rows is a cluster.
    strength : float
        Multiplies the real first stage.
    signal : float
        The standard deviation of x·B over that of u, with the real first stage.
    n, run : int or None
        The number of rows, and the length of a run, if they are not the population's.
    """

    source: str
    shape: str
    cov_type: str = "hac"
    strength: float = 1.0
    signal: float = 1.0
    n: int | None = None
    run: int | None = None

    @property
    def population(self):
        return POPULATIONS[self.source]()

    @property
    def x_grid(self):
        return np.linspace(0, 1, self.population.v.shape[1])

    @property
    def y_grid(self):
        return np.linspace(0, 1, self.population.u.shape[1])

    @property
    def slopes(self):
        """The matrix B, of shape (X's points, y's points)."""
        real = self.population
        unscaled = SLOPES[self.shape](self.y_grid, self.x_grid[:, None])
        response = (real.moved + real.v) @ unscaled
        return unscaled * self.signal * real.u.std() / response.std()

    def effect(self, shock):
        """The true effect on y of a `shock`, which is given at X's points."""
        return shock @ self.slopes

    def __call__(self, *, random_state):
        """Draw a sample, in the form of those in `_kernel_designs`. ``runs`` numbers the runs."""
        real = self.population
        rng = np.random.default_rng(random_state)
        n_real = len(real.z)
        runs, steps = np.divmod(np.arange(self.n or n_real), self.run or real.run)
        n_runs = runs[-1] + 1
        starts = rng.integers(n_real, size=n_runs)
        rows = (starts[runs] + steps) % n_real
        signs = rng.choice([-1.0, 1.0], n_runs)[runs, None]

        X = self.strength * real.moved[rows] + signs * real.v[rows]
        slopes = self.slopes
        return Bunch(
            X=X,
            y=X @ slopes + signs * real.u[rows],
            Z=real.z[rows],
            kernel=slopes.T / weights(self.x_grid),
            x_grid=self.x_grid,
            y_grid=self.y_grid,
            z_grid=self.x_grid if self.source == "power" else None,
            cov_type=self.cov_type,
            clusters=runs if self.cov_type == "cluster" else None,
            runs=runs,
        )


REAL_DESIGNS = {
    "power, own hour": RealDesign("power", "own"),
    "power, smooth": RealDesign("power", "smooth"),
    "power, evening peak": RealDesign("power", "peak"),
    "yields, smooth": RealDesign("yields", "smooth"),
    "yields, spread": RealDesign("yields", "spread"),
    "policy, smooth": RealDesign("policy", "smooth"),
    "policy, spread": RealDesign("policy", "spread"),
}
