"""Principal components and their regression beside the packages in peers.txt."""

import warnings

import numpy as np
from _tools import race, relative_gap
from fdars import regression
from skfda import FDataGrid
from skfda.ml.regression import FPCARegression
from skfda.preprocessing.dim_reduction import FPCA as PeerFPCA
from speed_concurrent import race_sparse_peers

from funcivlearn import FPCA, FunctionalPCR


def unsigned_gap(ours, theirs):
    return relative_gap(np.abs(ours), np.abs(theirs))


def main():
    warnings.simplefilter("ignore")
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 100)
    X = rng.standard_normal((10_000, 100)).cumsum(axis=1)
    y = X @ np.sin(3 * grid) / 100 + rng.standard_normal(10_000)
    curves = FDataGrid(X, grid)
    scores = {
        "fdars": lambda: regression.fpca(X, grid, 5)["scores"],
        "scikit-fda": lambda: PeerFPCA(5).fit_transform(curves),
    }
    fits = {
        "fdars": lambda: regression.fregre_lm(X, y, 5)["fitted_values"],
        "scikit-fda": lambda: FPCARegression(5).fit(curves, y).predict(curves),
    }
    # The peers integrate by Simpson's rule and we by the trapezoid rule, hence the tolerance.
    options = {"tolerance": 0.005, "at_most": 1 / 5, "repeats": 30}
    for peer, theirs in scores.items():
        race(
            "FPCA fit and scores, 10,000 x 100",
            peer,
            lambda: FPCA(5, grid=grid).fit_transform(X),
            theirs,
            unsigned_gap,
            **options,
        )
    for peer, theirs in fits.items():
        race(
            "FunctionalPCR fit and predict, 10,000 x 100",
            peer,
            lambda: FunctionalPCR(5, x_grid=grid).fit(X, y).predict(X),
            theirs,
            relative_gap,
            **options,
        )
    race_sparse_peers()


if __name__ == "__main__":
    main()
