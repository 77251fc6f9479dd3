"""Kernel densities beside SciPy, and FPCA beside scikit-learn's PCA."""

import numpy as np
from _tools import race, relative_gap
from scipy.stats import gaussian_kde
from sklearn.decomposition import PCA

from funcivlearn import FPCA, KernelDensitySmoother


def main():
    rng = np.random.default_rng(0)
    samples, grid = list(rng.normal(size=(20, 50_000))), np.linspace(-5, 5, 201)
    race(
        "Densities of 20 samples of 50,000 on 201 points",
        "SciPy gaussian_kde",
        lambda: KernelDensitySmoother("scott", grid=grid).fit_transform(samples),
        lambda: [gaussian_kde(sample)(grid) for sample in samples],
        relative_gap,
        tolerance=0.002,
        at_most=1 / 20,
    )
    curves = rng.normal(size=(100_000, 100)).cumsum(axis=1)
    race(
        "FPCA fit, 100,000 x 100",
        "PCA",
        lambda: FPCA(5).fit(curves).components_,
        lambda: PCA(5).fit(curves).components_,
        relative_gap,
        tolerance=1e-8,
        at_most=2,
    )
    race(
        "FPCA fit and scores, 100,000 x 100",
        "PCA",
        lambda: FPCA(5).fit_transform(curves),
        lambda: PCA(5).fit_transform(curves),
        relative_gap,
        tolerance=1e-8,
        at_most=2,
    )


if __name__ == "__main__":
    main()
