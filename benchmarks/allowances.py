"""What each allowance of the linear models' bands buys, on the design where it matters most.

Each sample is fitted once, and its band is judged with and without the allowance. The designs were
picked on other seeds than those used here.
"""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from _coverage import fit, judge, true_effect
from _kernel_designs import CONFIRMING, SHARP_TUNING, TUNING
from _real_designs import REAL_DESIGNS, REAL_SHOCKS
from _tools import options, replicate, show
from gaussian_process import SHOCKS

from funcivlearn import FIVE, GaussianProcessIV
from funcivlearn.linear import _filter

FIRST_SEED = 1000
DESIGNS = TUNING | CONFIRMING | SHARP_TUNING | REAL_DESIGNS
#: The refit moves the band's centre, so it is not among a result's adjustments.
REFIT = "a refit with 3 more direction(s)"
#: For each allowance: the estimator, the design and the shock.
CASES = {
    REFIT: (FIVE, "power, evening peak", "bump"),
    "the part of the shock that the fit does not reach": (FIVE, "policy, smooth", "bump"),
    "an effect of X on y at the same point": (FIVE, "power, own hour", "narrow"),
    "few clusters, by the jackknife (CR3)": (FIVE, "18 clusters", "tilt"),
    "the mean leverage of dependent rows": (FIVE, "memory, AR(1) rows", "tilt"),
    "weak instruments": (GaussianProcessIV, "policy, spread", "level"),
    "a shape that was learned from y": (GaussianProcessIV, "chequer", "level"),
    "the bias that the prior expects": (GaussianProcessIV, "policy, smooth", "bump"),
    "shapes that the data cannot rule out": (GaussianProcessIV, "policy, smooth", "bump"),
    "the bias that a looser prior shows": (GaussianProcessIV, "peaked", "bump"),
    "the part of the shock that no instrument moves": (
        GaussianProcessIV,
        "spike, two instruments",
        "level",
    ),
}


def without(estimates, name):
    """Return the `Estimates` with every adjustment but the one called `name`."""
    root = estimates.root
    steps = []
    for step in reversed(estimates.adjustments):
        steps.append((step, root))
        root = step.undo(root)
    for step, after in reversed(steps):
        if step.name == name:
            continue
        if step.before is not None:
            root = after
        else:
            root = np.vstack([root * step.factor, after[len(after) - step.n_added :]])
    return replace(estimates, root=root, n_prior=None, adjustments=())


def sample(seed, name):
    """The uniform band's coverage with and without the allowance, and the ratio of the widths."""
    estimator, design, shock_name = CASES[name]
    shock = (REAL_SHOCKS if design in REAL_DESIGNS else SHOCKS)[shock_name]
    data = DESIGNS[design](random_state=FIRST_SEED + seed)
    model, _ = fit(estimator, data)
    respond = partial(model._fit.respond, shock(data.x_grid)[None], "true")

    estimates = respond().estimates
    if name == REFIT:
        with mock.patch.object(_filter, "REFIT_DIRECTIONS", 0):
            bare = respond().estimates
    else:
        bare = without(estimates, name)
    bands = (each.curve(pd.Index(data.y_grid), "effect", 0.95) for each in (estimates, bare))
    on, off = (judge(band, true_effect(data, shock), warned=False) for band in bands)
    return {"with": on["uniform"], "without": off["uniform"], "size": on["width"] / off["width"]}


if __name__ == "__main__":
    args = options(__doc__, reps=100)
    rows = {}
    for name, (estimator, design, shock) in CASES.items():
        runs = replicate(sample, args.reps, args.jobs, name)
        rows[name] = {
            "where": f"{estimator.__name__}: {design}; {shock}",
            "median size": runs["size"].median(),
            **(100 * runs[["with", "without"]].mean()),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    show(f"Raw uniform coverage of 95% bands in {args.reps} samples, in percent", table, 2)
