"""The spectral models on dependent rows: what tuning for them gains, and how their bands cover."""

import pandas as pd
from _coverage import by_shock, fit, judge_shocks
from _kernel_designs import shaped_design
from _tools import options, replicate, show, target
from gaussian_process import SHOCKS, kernel_error
from sklearn.utils import Bunch

from funcivlearn import F2SLS, FIVE, TikhonovIV

DESIGNS = {"AR(1), root 0.8": (365, "ar"), "18 clusters": (500, "clusters")}


def sample(seed, estimator, kernel, n, rows):
    data = shaped_design(n, kernel=kernel, rows=rows, random_state=seed)
    unaware, _ = fit(estimator, Bunch(**data | {"cov_type": "robust", "clusters": None}))
    model, warned = fit(estimator, data)
    return {
        "unaware": kernel_error(unaware, data.kernel),
        "error": kernel_error(model, data.kernel),
        "bands": judge_shocks(model, warned, data, SHOCKS),
    }


def summarise(runs):
    """The errors, and each rate for the shock on which it is worst."""
    errors = runs[["unaware", "error"]].mean()
    rates = by_shock(pd.DataFrame(list(runs["bands"])))
    return {
        **errors,
        "ratio": errors["error"] / errors["unaware"],
        **rates[["pointwise", "uniform"]].min(),
        **rates[["warned", "silent"]].max(),
    }


if __name__ == "__main__":
    args = options(__doc__, reps=300)
    table = pd.DataFrame(
        {
            (estimator.__name__, name, kernel): summarise(
                replicate(sample, args.reps, args.jobs, estimator, kernel, *design)
            )
            for estimator in (FIVE, F2SLS, TikhonovIV)
            for name, design in DESIGNS.items()
            for kernel in ("smooth", "saddle")
        }
    ).T.sort_index()
    show("Kernel error, tuned as for independent rows and as is; the worst shock's coverage", table)
    worst, least = table.xs("FIVE")["ratio"].max(), table.xs("FIVE").min()
    target(f"FIVE's error falls by half: worst ratio {worst:.2f}", worst <= 0.5)
    target(f"pointwise: {least['pointwise']:.1f}%, at least 93%", least["pointwise"] >= 93)
    target(f"uniform: {least['uniform']:.1f}%, at least 91%", least["uniform"] >= 91)
