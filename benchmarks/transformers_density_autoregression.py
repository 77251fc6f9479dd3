"""Seong & Seo's (2021) Table 2: an autoregression of densities that are estimated from samples."""

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target

from funcivlearn import (
    F2SLS,
    FIVE,
    CLRTransformer,
    DataWarning,
    FunctionalPCR,
    KernelDensitySmoother,
    LocalLikelihoodDensity,
    TikhonovIV,
    WeakInstrumentsWarning,
)
from funcivlearn.datasets import make_density_autoregression
from funcivlearn.metrics import kernel_error
from funcivlearn.preprocessing import lagged_curves

GRID = np.linspace(0, 1, 50)
PERIODS = (200, 500)
CELLS = [(design, n) for design in ("sparse", "exponential") for n in (100, 150)]
DENSITIES = {
    "Loader": LocalLikelihoodDensity(grid=GRID, bounds=(0, 1)),
    "Silverman": KernelDensitySmoother(grid=GRID),
    "Silverman, reflected": KernelDensitySmoother(grid=GRID, bounds=(0, 1)),
}
MODELS = {"FIVE": FIVE, "F2SLSE": F2SLS, "RIVE": TikhonovIV, "FLSE": FunctionalPCR}
PUBLISHED = pd.DataFrame(
    [
        [0.292, 0.178, 0.248, 0.165, 0.431, 0.229, 0.344, 0.194],
        [0.307, 0.177, 0.245, 0.164, 0.519, 0.234, 0.363, 0.196],
        [0.312, 0.193, 0.281, 0.180, 0.426, 0.248, 0.351, 0.214],
        [0.356, 0.223, 0.272, 0.166, 0.544, 0.379, 0.404, 0.286],
        [0.341, 0.228, 0.281, 0.197, 0.449, 0.259, 0.369, 0.216],
        [0.340, 0.236, 0.264, 0.200, 0.467, 0.269, 0.347, 0.221],
        [0.345, 0.238, 0.304, 0.211, 0.412, 0.269, 0.354, 0.236],
        [0.420, 0.367, 0.315, 0.263, 0.530, 0.477, 0.401, 0.356],
    ],
    index=pd.MultiIndex.from_product([["Loader", "Silverman"], MODELS]),
    columns=pd.MultiIndex.from_tuples(
        [(*cell, T) for cell in CELLS for T in PERIODS], names=["design", "n", "T"]
    ),
)


def errors(seed, design, n):
    """Squared Hilbert-Schmidt errors; the shorter series is the start of the longer one."""
    # Unreflected kernels spill over [0, 1] on purpose, and weak draws belong in the average.
    warnings.simplefilter("ignore", DataWarning)
    warnings.simplefilter("ignore", WeakInstrumentsWarning)
    data = make_density_autoregression(
        max(PERIODS), sample_size=n, design=design, random_state=seed
    )
    grids = {"x_grid": GRID, "y_grid": GRID}
    models = {
        name: model(selection="paper", z_grid=GRID, **grids) for name, model in MODELS.items()
    }
    models["FIVE, auto"] = FIVE(z_grid=GRID, **grids)
    found = {}
    for density, smoother in DENSITIES.items():
        curves = CLRTransformer(grid=GRID).fit_transform(smoother.fit_transform(data.samples))
        for T in PERIODS:
            X, y, Z = lagged_curves(curves[: T + 2])
            for name, model in models.items():
                estimate = model.fit(X, y, Z).kernel_
                found[density, name, T] = kernel_error(data.kernel, estimate, **grids)
    return found


def main():
    arguments = options(__doc__, reps=100)
    means, noise = {}, {}
    for cell in CELLS:
        draws = replicate(errors, arguments.reps, arguments.jobs, *cell)
        for T in PERIODS:
            own = {key[:2]: draws[key] for key in draws if key[2] == T}
            means[*cell, T] = {key: values.mean() for key, values in own.items()}
            noise[*cell, T] = {key: values.sem() for key, values in own.items()}
    ours = pd.DataFrame(means).rename_axis(columns=PUBLISHED.columns.names)
    ratio = ours.loc[PUBLISHED.index] / PUBLISHED
    show(f"Mean squared error of the operator, {arguments.reps} replications", ours)
    show("Its standard error, as a share", pd.DataFrame(noise) / ours, 2)
    show("Published", PUBLISHED)
    show("Ours / published", ratio, 2)
    for density in ("Loader", "Silverman"):
        gaps = (ratio.loc[density] - 1).abs().to_numpy()
        description = (
            f"{density}: {(gaps <= 0.2).sum()} of {gaps.size} cells within 20% of the paper"
        )
        target(description, (gaps <= 0.2).all())
        long = ours.loc[density].xs(500, axis=1, level="T")
        target(
            f"{density}: FIVE beats FLSE at T = 500", (long.loc["FIVE"] < long.loc["FLSE"]).all()
        )


if __name__ == "__main__":
    main()
