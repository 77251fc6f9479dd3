"""GaussianProcessIV against self-tuned FIVE on the same samples: error, coverage and width."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from _coverage import RATES, by_shock, fit, judge_shocks
from _kernel_designs import (
    CONFIRMING,
    PROCESSES,
    SHARP_CONFIRMING,
    SHARP_TUNING,
    TUNING,
    shaped_design,
)
from _linear_designs import PAPER_DESIGNS, weights
from _tools import options, replicate, show, target
from sklearn.utils import Bunch

from funcivlearn import FIVE, CLRTransformer, GaussianProcessIV, LocalLikelihoodDensity
from funcivlearn.datasets import make_density_autoregression
from funcivlearn.preprocessing import lagged_curves

SHOCKS = {
    "level": lambda t: 1 + 0 * t,
    "bump": lambda t: np.exp(-((t - 0.4) ** 2) / (2 * 0.08**2)),
    "tilt": lambda t: 2 * t - 1,
}
#: Seong & Seo (2021), Table 2: FIVE on Loader's densities, by design, sample size and periods.
TABLE_2 = {
    ("sparse", 100): {200: 0.292, 500: 0.178},
    ("sparse", 150): {200: 0.248, 500: 0.165},
    ("exponential", 100): {200: 0.431, 500: 0.229},
    ("exponential", 150): {200: 0.344, 500: 0.194},
}


def paper_design(name, n, *, random_state):
    data = PAPER_DESIGNS[name](n, random_state=random_state)
    grids = {f"{part.lower()}_grid": data[part].columns.to_numpy() for part in "XyZ"}
    arrays = {part: data[part].to_numpy() for part in "XyZ"}
    return Bunch(**arrays, **grids, kernel=data.kernel, cov_type="robust", clusters=None)


PAPERS = {
    f"{name}, n = {n}": partial(paper_design, name, n) for name in PAPER_DESIGNS for n in (200, 500)
}


def kernel_error(model, kernel):
    return weights(model.y_grid_) @ (model.kernel_ - kernel) ** 2 @ weights(model.x_grid_)


def compare(seed, make):
    """The kernel's error and the bands' figures, for each estimator on one sample."""
    data = make(random_state=seed)
    found = {}
    for estimator in (GaussianProcessIV, FIVE):
        model, warned = fit(estimator, data)
        found[estimator] = {
            "error": kernel_error(model, data.kernel),
            "bands": judge_shocks(model, warned, data, SHOCKS),
        }
    return {"ours": found[GaussianProcessIV], "FIVE": found[FIVE]}


def summarise(runs):
    """A row for each shock: the prior's coverage, and its error and width over FIVE's."""
    ours = pd.DataFrame(list(runs["ours"]))
    five = pd.DataFrame(list(runs["FIVE"]))
    table = by_shock(pd.DataFrame(list(ours["bands"])))
    table["width"] /= by_shock(pd.DataFrame(list(five["bands"])))["width"]
    return table.assign(error=ours["error"].mean() / five["error"].mean())


def study(title, designs, reps, jobs):
    runs = {name: replicate(compare, reps, jobs, make) for name, make in designs.items()}
    table = pd.concat({name: summarise(each) for name, each in runs.items()})
    show(f"{title}, {reps} samples: raw coverage; width and error over FIVE's", table, 2)
    rates = table[RATES].agg(["mean", "min", "max"])
    show("Over all designs and shocks", rates, 0)

    ratios = np.exp(np.log(table[["error", "width"]]).groupby(level=0).mean())
    error, width = np.exp(np.log(ratios).mean())
    worst, widest = ratios.max()
    most = 0.5 if designs is PAPERS else 1.5
    target(f"error: geometric mean {error:.2f}, at most 0.35", error <= 0.35)
    target(f"error: worst {worst:.2f}, at most {most}", worst <= most)
    target(f"width: geometric mean {width:.2f} (worst {widest:.2f}), at most 0.8", width <= 0.8)
    silent = rates.loc["max", "silent"]
    target(f"silent misses: worst {silent:.0f}%, at most 10%", silent <= 10)


def density_samples(seed, design, n):
    """Seong & Seo's autoregression of estimated densities, for both lengths of the series."""
    grid = np.linspace(0, 1, 50)
    data = make_density_autoregression(500, sample_size=n, design=design, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        densities = LocalLikelihoodDensity(grid=grid, bounds=(0, 1)).fit_transform(data.samples)
        curves = CLRTransformer(grid=grid).fit_transform(densities)
    settings = dict.fromkeys(["x_grid", "y_grid", "z_grid"], grid)
    settings |= {"cov_type": "robust", "clusters": None, "kernel": np.asarray(data.kernel)}
    return {
        periods: Bunch(
            **dict(zip("XyZ", lagged_curves(curves[: periods + 2]), strict=True)), **settings
        )
        for periods in (200, 500)
    }


def density_errors(seed, design, n):
    samples = density_samples(seed, design, n).items()
    return {T: kernel_error(fit(GaussianProcessIV, data)[0], data.kernel) for T, data in samples}


def densities(reps, jobs):
    runs = {cell: replicate(density_errors, reps, jobs, *cell) for cell in TABLE_2}
    ours = pd.DataFrame({cell: each.mean() for cell, each in runs.items()})
    largest = pd.DataFrame({cell: each.max() for cell, each in runs.items()})
    published = pd.DataFrame(TABLE_2)
    rows = {"ours": ours, "the paper's FIVE": published, "our worst sample": largest}
    show("Seong & Seo, Table 2", pd.concat(rows))
    ratio = (ours / published).max().max()
    target(f"every cell is at or below the paper's FIVE: worst ratio {ratio:.2f}", ratio <= 1)


def rejections(seed, make):
    data = make(random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return {
            estimator.__name__: fit(estimator, data)[0].contrast(1.0, 1.0).p_value < 0.05
            for estimator in (GaussianProcessIV, FIVE)
        }


def size(reps, jobs):
    designs = {r: partial(shaped_design, 365, kernel="zero", relevance=r) for r in (0.05, 0.1, 0.2)}
    table = pd.DataFrame(
        {r: replicate(rejections, reps, jobs, make).mean() for r, make in designs.items()}
    )
    show("Rejections of a zero kernel by a 5% test, by the instruments' relevance", table)
    worst = table.loc["GaussianProcessIV"].max()
    target(f"at most 7%: worst {worst:.1%}", worst <= 0.07)


if __name__ == "__main__":
    args = options(__doc__, reps=100)
    study("Confirming designs", CONFIRMING, args.reps, args.jobs)
    study("Jumps and peaks, confirming", SHARP_CONFIRMING, args.reps, args.jobs)
    study("Tuning designs", TUNING, args.reps // 2, args.jobs)
    study("Other processes", PROCESSES, args.reps, args.jobs)
    study("Jumps and peaks, tuning", SHARP_TUNING, args.reps, args.jobs)
    study("The papers' designs", PAPERS, args.reps // 2, args.jobs)
    densities(args.reps // 2, args.jobs)
    size(10 * args.reps, args.jobs)
