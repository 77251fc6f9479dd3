"""Median integrated squared error in the designs of Petrovich, Taoufik & Davis (2023)."""

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target

from funcivlearn import ConcurrentIV
from funcivlearn.datasets import make_concurrent_panel
from funcivlearn.exceptions import DataWarning, WeakInstrumentsWarning

SIZES = (100, 200, 400, 800)
#: The authors' figures for each size, by design
PUBLISHED = {
    "pace": {
        "1 CSD": (0.10, 0.07, 0.04, 0.02),
        "2 CSD": (0.41, 0.36, 0.29, 0.29),
        "3 CSD": (0.16, 0.09, 0.08, 0.05),
        "1 CPS": (0.12, 0.07, 0.05, 0.03),
        "2 CPS": (0.44, 0.34, 0.31, 0.30),
        "3 CPS": (0.28, 0.17, 0.14, 0.12),
    },
    "face": {
        "1 CSD": (0.12, 0.06, 0.03, 0.02),
        "2 CSD": (0.45, 0.38, 0.30, 0.31),
        "3 CSD": (0.21, 0.13, 0.11, 0.08),
        "1 CPS": (0.21, 0.08, 0.04, 0.02),
        "2 CPS": (0.69, 0.69, 0.56, 0.58),
        "3 CPS": (0.45, 0.26, 0.21, 0.15),
    },
}


def error(seed, method, design, n_subjects):
    scenario, sampling = design.lower().split()
    data = make_concurrent_panel(
        n_subjects, scenario=int(scenario), sampling=sampling, random_state=seed
    )
    model = ConcurrentIV(time="time", subject="subject", method=method, n_draws=0)
    with warnings.catch_warnings():
        # Small samples are weak, and two adjacent visits say nothing about distant times.
        warnings.simplefilter("ignore", WeakInstrumentsWarning)
        warnings.simplefilter("ignore", DataWarning)
        model.fit(data.X, data.y, data.Z)
    estimate = np.interp(data.grid, model.grid_, model.coef_[:, 0])
    return {"ise": np.mean((estimate - data.coefficient) ** 2)}


def main():
    args = options(__doc__, reps=160)

    def medians(design, sizes, reps):
        """The slower imputation methods get an eighth of the replications."""
        counts = {"pooled": reps, "pace": max(reps // 8, 1), "face": max(reps // 8, 1)}
        rows = {
            method: [
                replicate(error, count, args.jobs, method, design, n).ise.median() for n in sizes
            ]
            for method, count in counts.items()
        }
        return pd.DataFrame(rows, index=sizes).T

    tables = {design: medians(design, SIZES, args.reps) for design in PUBLISHED["pace"]}
    for design, table in tables.items():
        for method, figures in PUBLISHED.items():
            table.loc[f"{method}, published"] = figures[design]
    show("Median ISE by number of subjects", pd.concat(tables))
    large = medians("2 CSD", (3200, 12800), max(args.reps // 8, 1))
    show("Scenario 2, CSD, in large samples (an eighth of the replications)", large, 4)
    pooled = pd.concat([tables["2 CSD"].loc["pooled"], large.loc["pooled"]])
    target(f"Scenario 2, 800 subjects: {pooled[800]:.3f} < 0.29 / 3", pooled[800] < 0.29 / 3)
    target("Scenario 2: the pooled error keeps falling", (np.diff(pooled) < 0).all())


if __name__ == "__main__":
    main()
