"""The bootstrap of FunctionalVAR against statsmodels' Monte Carlo bands."""

import numpy as np
import pandas as pd
from _tools import race, relative_gap
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from funcivlearn import FunctionalVAR
from funcivlearn.datasets import make_functional_var

DRAWS, LAGS, HORIZON = 1000, 4, 20
AGGREGATES = ["y", "second", "third"]


def main():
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


if __name__ == "__main__":
    main()
