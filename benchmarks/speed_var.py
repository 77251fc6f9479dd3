"""FunctionalVAR against statsmodels' Monte Carlo bands, and FunctionalLP against linearmodels."""

import time

import numpy as np
import pandas as pd
import pyfixest
from _tools import best_time, race, relative_gap, report
from _var_designs import panel
from linearmodels.iv import IV2SLS
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from funcivlearn import FunctionalLP, FunctionalVAR
from funcivlearn.datasets import make_functional_var

DRAWS, LAGS, HORIZON = 1000, 4, 20
AGGREGATES = ["y", "second", "third"]


def bootstrap():
    """500 periods, 3 aggregates, and 3 components of a noisy curve on 50 points."""
    X = make_functional_var(500, noise=0.1, random_state=0).X
    X[AGGREGATES[1:]] = lfilter([1], [1, -0.6], np.random.default_rng(1).normal(size=(2, 500))).T
    model = FunctionalVAR(AGGREGATES, n_components=3, lags=LAGS).fit(X)

    weights = np.convolve(np.diff(model.grid_), [0.5, 0.5])
    scores = X.drop(columns=AGGREGATES).to_numpy() @ (model.components_ * weights).T
    peer = VAR(np.column_stack([X[AGGREGATES], scores])).fit(LAGS)

    def ours():
        return model.impulse_response("y", HORIZON, 0.9, DRAWS, 0, progress=False)

    def theirs():
        return peer.irf_errband_mc(orth=True, repl=DRAWS, steps=HORIZON, signif=0.1)

    def difference(response, bands):
        """The estimates must be equal. The bands are random, so their mean widths are compared."""
        exact = peer.orth_ma_rep(HORIZON)[:, :3, 0]
        assert relative_gap(response.aggregates, exact) < 1e-8
        lower, upper = bands
        width = pd.DataFrame((upper - lower)[:, :3, 0])
        own = response.upper.aggregates - response.lower.aggregates
        return relative_gap(own.mean(), width.mean())

    task = "FunctionalVAR, 1,000 draws, 500 periods, 6 series, 4 lags"
    peer_name = "statsmodels `irf_errband_mc`"
    race(task, peer_name, ours, theirs, difference, tolerance=0.2, at_most=1 / 6, repeats=2)


def projections():
    """500 periods, an aggregate, 100 points and horizons 0 to 48: 4,949 regressions."""
    data = make_functional_var(500, n_points=100, noise=0.1, random_state=0)
    model = FunctionalLP("y", n_components=3, lags=2, cov_type="robust").fit(data.X, Z=data.Z)
    X, z = data.X.to_numpy(), data.Z.to_numpy()
    weights = np.convolve(np.diff(model.grid_), [0.5, 0.5])
    state = np.column_stack([X[:, 0], X[:, 1:] @ (model.components_ * weights).T, z])
    controls = np.column_stack([np.ones(498), state[1:-1], state[:-2]])

    def ours():
        return model.fit(data.X, Z=data.Z).impulse_response("y", 48, size=1, correct_bias=False)

    def regression(h, j):
        rows = slice(2, 500 - h)
        fit = IV2SLS(X[2 + h :, j], controls[: 498 - h], X[rows, 0], z[rows]).fit(debiased=True)
        return fit.params.iloc[-1], fit.std_errors.iloc[-1]

    # The loop takes over a minute, so it runs once.
    start = time.perf_counter()
    expected = np.array([[regression(h, j) for j in range(101)] for h in range(49)])
    theirs, response = time.perf_counter() - start, ours()
    found = [np.hstack([x.aggregates, x.curves]) for x in (response, response.std_error)]
    gap = relative_gap(np.dstack(found), expected)
    assert gap < 1e-8
    task = "FunctionalLP, 500 periods, 100 points, 48 horizons, uniform bands"
    seconds = best_time(ours, 3)
    report(task, "a loop over linearmodels `IV2SLS`", seconds, seconds / theirs, 1 / 20, None, gap)


def panel_projections():
    """200 units × 200 periods, 50 points and horizons 0 to 20: 1,050 regressions."""
    grid = np.linspace(0, 1, 50)
    data = panel(np.random.default_rng(0), 200, 200, 0.5, 0.8, False, grid=grid)
    X = data.X.drop(columns="y")
    model = FunctionalLP("x", unit="unit", n_components=3, lags=2, cov_type="robust")

    def ours():
        model.fit(X, Z=data.Z)
        return model.impulse_response("x", 20, size=1, correct_bias=False, progress=False)

    response = ours()
    weights = np.convolve(np.diff(grid), [0.5, 0.5])
    series = (X[grid] @ (model.components_ * weights).T).assign(x=X["x"], z=data.Z)
    lags = series.groupby("unit").shift([1, 2]).set_axis([f"lag{j}" for j in range(10)], axis=1)
    table = series[["x", "z"]].join(lags)
    formula = f"lead ~ {' + '.join(lags)} | unit | x ~ z"

    def regression(h, j):
        """The slope and its error, and the seconds that pyfixest alone took."""
        rows = table.assign(lead=X[grid[j]].groupby("unit").shift(-h)).dropna().reset_index()
        start = time.process_time()
        fit = pyfixest.feols(formula, rows, vcov={"CRV1": "period"})
        return fit.coef()["x"], fit.se()["x"], time.process_time() - start

    # The whole loop takes minutes. So one point is timed at each horizon, and that time is scaled.
    regression(0, 0)  # the first call compiles
    cells = [(h, 2 * h) for h in range(21)]
    expected = np.array([regression(*cell) for cell in cells])
    theirs = expected[:, 2].sum() * len(grid)
    found = [(response.curves.iat[cell], response.std_error.curves.iat[cell]) for cell in cells]
    gap = relative_gap(found, expected[:, :2])
    assert gap < 1e-8
    start = time.process_time()
    ours()
    seconds = time.process_time() - start
    task = "FunctionalLP, 200 units x 200 periods, 50 points, 20 horizons, uniform bands"
    peer = "a loop over pyfixest `feols` (CPU time; 21 of its 1,050 calls, scaled)"
    report(task, peer, seconds, seconds / theirs, 1 / 20, None, gap)


def main():
    bootstrap()
    projections()
    panel_projections()


if __name__ == "__main__":
    main()
