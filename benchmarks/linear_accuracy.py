"""The papers' tables for the linear estimators, and how well they tune themselves."""

import warnings

import numpy as np
import pandas as pd
from _linear_designs import OWN_DESIGNS, PAPER_DESIGNS, weights
from _tools import options, replicate, show, target

from funcivlearn import F2SLS, FIVE, FunctionalPCR, FunctionalRidge, TikhonovIV

#: Seong & Seo (2021), Table 1: each design and sigma, at n = 200 and 500.
TABLE_1 = {
    FIVE: [.097, .034, .065, .034, .174, .062, .131, .065, .146, .128, .140, .129],
    F2SLS: [.071, .034, .061, .034, .144, .060, .126, .065, .146, .128, .140, .129],
    TikhonovIV: [.147, .082, .124, .068, .183, .107, .154, .088, .139, .117, .135, .116],
    FunctionalPCR: [.447, .390, .429, .370, .579, .579, .545, .595, .316, .372, .292, .300],
}  # fmt: skip
#: Benatia, Carrasco & Florens (2015), Tables 3 and 2 at b = 1, for n = 50, 100, 500, 1000.
TABLES_2_AND_3 = {
    TikhonovIV: [0.0466, 0.0330, 0.0211, 0.0199],
    FunctionalRidge: [2.4219, 2.0547, 1.6583, 1.6310],
}
ALPHAS = np.logspace(0, -6, 13)
FIXED = {
    FIVE: [{"n_components": k} for k in range(1, 8)],
    F2SLS: [
        {"n_components": k, "n_instrument_components": k + spare}
        for k in range(1, 7)
        for spare in (0, 3)
    ],
    TikhonovIV: [{"alpha": alpha} for alpha in ALPHAS],
}


def errors(seed, make, n, models):
    """The squared Hilbert-Schmidt error of each model, on one sample."""
    warnings.simplefilter("ignore", UserWarning)
    data = make(n, random_state=seed)
    grids = {f"{name.lower()}_grid": data[name].columns.to_numpy() for name in "XyZ"}
    X, y, Z = (data[name].to_numpy() for name in "XyZ")
    rows, columns = weights(grids["y_grid"]), weights(grids["x_grid"])
    return {
        at: rows
        @ (estimator(**settings, **grids).fit(X, y, Z).kernel_ - data.kernel) ** 2
        @ columns
        for at, (estimator, settings) in enumerate(models)
    }


def reproduce(title, cells, published, settings, reps, jobs):
    models = [(estimator, settings) for estimator in published]
    ours = pd.DataFrame(
        {
            cell: replicate(errors, reps, jobs, PAPER_DESIGNS[cell[0]], cell[1], models).mean()
            for cell in cells
        }
    ).T.set_axis([estimator.__name__ for estimator in published], axis=1)
    ratios = ours / np.transpose(list(published.values()))
    show(title, pd.concat({"error": ours, "ours / paper's": ratios}, axis=1))
    gap = (ratios - 1).abs().max().max()
    target(f"every cell is within 15% of the paper's: worst {gap:.1%}", gap <= 0.15)


def tuning(reps, jobs):
    designs = {
        name: make for name, make in PAPER_DESIGNS.items() if "0.9" not in name
    } | OWN_DESIGNS
    for estimator, fixed in FIXED.items():
        models = [(estimator, settings) for settings in ({}, {"selection": "paper"}, *fixed)]
        rows = {}
        for name, make in designs.items():
            for n in (200, 500):
                mean = replicate(errors, reps, jobs, make, n, models).mean()
                rows[name, n] = {
                    "auto": mean[0] / mean[2:].min(),
                    "paper": mean[1] / mean[2:].min(),
                }
        table = pd.DataFrame(rows).T
        show(f"{estimator.__name__}: error over the best fixed value's", table.unstack(), 2)
        auto, paper = np.exp(np.log(table).mean())
        target(
            f"on average (geometric), auto {auto:.2f} is at most paper {paper:.2f}", auto <= paper
        )
        target("on average, auto is within 1.5 of the best fixed value", auto <= 1.5)
        worst = table["auto"].max()
        target(
            f"in every cell too: worst {worst:.2f} (paper {table['paper'].max():.2f})", worst <= 1.5
        )


def growth(jobs):
    designs, models = PAPER_DESIGNS | OWN_DESIGNS, [(estimator, {}) for estimator in FIXED]
    table = pd.DataFrame(
        {
            (name, n): replicate(errors, reps, jobs, designs[name], n, models).mean()
            for name in ("sparse 0.5", "exponential 0.5", "noisy 0.5", "BCF b=1", "bump", "ridge")
            for n, reps in ((1000, 30), (10_000, 10), (100_000, 4))
        }
    ).set_axis([estimator.__name__ for estimator in FIXED])
    table = table.T.unstack(sort=False)
    show("Error with default tuning as n grows", table, 4)
    falls = all((np.diff(table[estimator.__name__], axis=1) < 0).all() for estimator in FIXED)
    target("the error keeps falling up to n = 100,000", falls)


if __name__ == "__main__":
    args = options(__doc__, reps=500)
    cells = [(name, n) for name in list(PAPER_DESIGNS)[:6] for n in (200, 500)]
    reproduce("Seong & Seo, Table 1", cells, TABLE_1, {"selection": "paper"}, args.reps, args.jobs)
    reproduce(
        "Benatia, Carrasco & Florens, Tables 2 and 3",
        [("BCF b=1", n) for n in (50, 100, 500, 1000)],
        TABLES_2_AND_3,
        {"alpha": 0.01, "relative": False},
        args.reps // 2,
        args.jobs,
    )
    tuning(args.reps // 5, args.jobs)
    growth(args.jobs)
