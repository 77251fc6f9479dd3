"""Coverage of ConcurrentIV's 95% bands, and the size of its tests.

With --allowances, the coverage with each widening of the bands switched off in turn.
"""

import sys
import warnings
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target

from funcivlearn import ConcurrentIV
from funcivlearn.concurrent._equations import sandwich
from funcivlearn.concurrent._pooled import bands
from funcivlearn.datasets import make_concurrent_panel
from funcivlearn.exceptions import DataWarning, WeakInstrumentsWarning

GRID = np.linspace(0, 1, 100)
EFFECTS = {
    "step": lambda t: 0.5 + 1.5 / (1 + np.exp(-15 * (t - 0.4))),
    "bump": lambda t: 1 - 1.5 * np.exp(-(((t - 0.6) / 0.18) ** 2)),
    "zero": np.zeros_like,
}


def untidy_panel(seed, n_subjects, effect, confounding=1.0):
    """Continuous times that thin out, 1 to 8 visits, controls, and skewed, dependent errors."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(n_subjects), rng.integers(1, 9, n_subjects))
    size = len(subject)
    t = np.concatenate([[0, 1], 2 - np.sqrt(4 - 3 * rng.random(size - 2))])
    ability, slope, exposure = rng.standard_normal((3, n_subjects))[:, subject]
    region = rng.integers(4, size=n_subjects)[subject]
    w = rng.standard_normal(size) + t
    z = 0.7 * exposure + 0.7 * rng.standard_normal(size) + 0.3 * w
    x = (1.2 - 0.5 * t) * z + 0.5 * w + 0.2 * region + ability + 0.5 * rng.standard_normal(size)
    noise = (0.5 + t) * (0.5 + 0.5 * np.abs(z)) * (rng.chisquare(4, size) - 4) / np.sqrt(8)
    error = confounding * ability + slope * (2 * t - 1) + noise
    y = np.sin(3 * t) + EFFECTS[effect](t) * x + t**2 * w + 0.3 * region + error
    X = pd.DataFrame({"subject": subject, "time": t, "x": x, "w": w})
    return X.assign(region=pd.Categorical(region)), y, z


def assess(X, y, Z, truth, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # A small sample may miss the first or the last time.
        warnings.simplefilter("ignore", DataWarning)
        model = ConcurrentIV(time="time", subject="subject", endogenous="x", **settings)
        model.fit(X, y, Z)
        seen = (X["time"].min() <= GRID) & (X["time"].max() >= GRID)
        curve, truth = model.coefficient("x", GRID[seen]), truth[seen]
    return {
        "pointwise": np.mean((curve.lower <= truth) & (truth <= curve.upper)),
        "uniform": np.all((curve.uniform_lower <= truth) & (truth <= curve.uniform_upper)),
        "width": np.median(curve.upper - curve.lower),
        "weak": any(issubclass(w.category, WeakInstrumentsWarning) for w in caught),
        "not zero": model.test_significance().p_value < 0.05,
        "not constant": model.test_constant().p_value < 0.05,
        "endogenous": model.test_exogeneity().p_value < 0.05,
    }


def paper(seed, n_subjects, scenario, sampling):
    data = make_concurrent_panel(
        n_subjects, scenario=scenario, sampling=sampling, random_state=seed
    )
    return assess(data.X, data.y, data.Z, data.coefficient)


def untidy(seed, n_subjects, effect, confounding):
    X, y, z = untidy_panel(seed, n_subjects, effect, confounding)
    return assess(X, y, z, EFFECTS[effect](GRID), constant="region")


def without_smoothing_bias():
    """A context in which the bands have no variance for the bias that their refit keeps."""
    refits = bands._undersmoothed_refits

    def refits_without_bias(solution, uncentring):
        bread, smoothing = refits(solution, uncentring)
        return bread, np.zeros_like(smoothing)

    return patch.object(bands, "_undersmoothed_refits", refits_without_bias)


SWITCHES = {
    "nothing": nullcontext,
    "the cap on the penalty": lambda: patch.object(bands, "MAX_REFIT_PENALTY", np.inf),
    "leverage": lambda: patch.object(sandwich, "MAX_LEVERAGE", 0),
    "smoothing bias": without_smoothing_bias,
}
ALLOWANCE_DESIGNS = {
    ("1 CSD", 100): (paper, 100, 1, "csd"),
    ("2 CSD", 200): (paper, 200, 2, "csd"),
    ("2 CPS", 800): (paper, 800, 2, "cps"),
    ("3 CPS", 800): (paper, 800, 3, "cps"),
    ("untidy, step", 400): (untidy, 400, "step", 1),
    ("untidy, bump", 100): (untidy, 100, "bump", 1),
    ("untidy, bump", 400): (untidy, 400, "bump", 1),
    ("untidy, bump", 3200): (untidy, 3200, "bump", 1),
}


def switched_off(seed, allowance, design, *settings):
    with SWITCHES[allowance]():
        return design(seed, *settings)


def compare_allowances(args):
    rows = {}
    for key, design in ALLOWANCE_DESIGNS.items():
        for allowance in SWITCHES:
            samples = replicate(switched_off, args.reps, args.jobs, allowance, *design)
            rows[*key, allowance] = samples[["pointwise", "uniform", "width"]].mean()
    table = pd.DataFrame(rows).T.rename_axis(["design", "subjects", "switched off"])
    show("Coverage and width of the bands", table)


def main():
    if "--allowances" in sys.argv:
        sys.argv.remove("--allowances")
        compare_allowances(options(__doc__, reps=200))
        return
    args = options(__doc__, reps=200)
    cells = {
        (f"{scenario} {sampling.upper()}", n): (paper, n, scenario, sampling)
        for sampling in ("csd", "cps")
        for scenario in (1, 2, 3)
        for n in (100, 200, 800)
    }
    for name, effect, confounding in [
        ("untidy, step", "step", 1),
        ("untidy, bump", "bump", 1),
        ("untidy, zero", "zero", 1),
        ("untidy, exogenous", "step", 0),
    ]:
        cells |= {(name, n): (untidy, n, effect, confounding) for n in (100, 400, 3200)}
    rows = {
        key: replicate(function, args.reps, args.jobs, *rest).mean()
        for key, (function, *rest) in cells.items()
    }
    table = pd.DataFrame(rows).T.rename_axis(["design", "subjects"])
    show("Coverage, and the share of samples with each warning or verdict at 5%", table)
    for band, floor in [("pointwise", 0.91), ("uniform", 0.88)]:
        least = table[band].min()
        target(f"{band} coverage is at least {floor} everywhere: {least:.3f}", least >= floor)


if __name__ == "__main__":
    main()
