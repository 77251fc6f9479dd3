"""NonlinearIV's dose response and tests, on simulated studies: python nonlinear_coverage.py."""

import warnings

import numpy as np
import pandas as pd
from _nonlinear_designs import DEVELOPMENT, HELD_OUT, shifted
from _tools import options, replicate, show, target

from funcivlearn import GaussianProcessIV, NonlinearIV

DESIGNS = DEVELOPMENT | HELD_OUT
LINEAR = ["linear, AR(0.7)", "linear market"]
BENT = ["S-shaped market", "kink, 40 clusters"]


def root_mean_square(values):
    return np.sqrt(np.mean(values**2))


def linear_dose_response(study, levels):
    """What GaussianProcessIV predicts for the mean of y if all rows' x is held at each level."""
    with warnings.catch_warnings(action="ignore"):
        model = study.fit(GaussianProcessIV)
    kernel = np.atleast_2d(model.coef_)[:, : study.x.shape[1]]
    changes = levels[:, None] - study.x.mean(axis=0)
    return np.mean(study.y.mean(axis=0) + changes @ kernel.T, axis=1)


def one_sample(seed, name):
    study = DESIGNS[name](np.random.default_rng(seed))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = study.fit(NonlinearIV)
        dose = model.dose_response()
    slope = model.marginal_effect()
    truth = study.true_dose_response(dose.grid)
    true_slope = (study.true_dose_response(dose.grid + 1e-6) - truth) / 1e-6
    covers = ((dose.uniform_lower <= truth) & (truth <= dose.uniform_upper)).all()
    return {
        "pointwise": np.mean((dose.lower <= truth) & (truth <= dose.upper)),
        "uniform": covers,
        "warned": bool(caught),
        "silent misses": not covers and not caught,
        "slope, pointwise": np.mean((slope.lower <= true_slope) & (true_slope <= slope.upper)),
        "linearity rejected": model.test_linearity().p_value < 0.05,
        "width": np.mean(dose.uniform_upper - dose.uniform_lower),
        "error": root_mean_square(dose.estimate - truth),
        "linear error": root_mean_square(linear_dose_response(study, dose.grid) - truth),
    }


def effect_of_a_shock(seed, name):
    """How `effect` covers the response to a rise of X by a fifth of its spread at every point."""
    study = DESIGNS[name](np.random.default_rng(seed))
    shock = study.x.std() / 5
    with warnings.catch_warnings(action="ignore"):
        effect = study.fit(NonlinearIV).effect(shock)
    truth = np.mean(study.response(study.x + shock) - study.response(study.x), axis=0)
    return {
        "pointwise": np.mean((effect.lower <= truth) & (truth <= effect.upper)),
        "uniform": ((effect.uniform_lower <= truth) & (truth <= effect.uniform_upper)).all(),
    }


def modifier_tests(seed):
    """Whether `test_modifier` rejects: rightly for an extra slope, and wrongly without one."""
    rejects = {}
    for name, extra_slope, linear in [
        ("shifted", 0.0, False),
        ("shifted, linear=True", 0.0, True),
        ("extra slope of 0.5", 0.5, False),
    ]:
        study = shifted(np.random.default_rng(seed), extra_slope=extra_slope)
        with warnings.catch_warnings(action="ignore"):
            model = study.fit(NonlinearIV, modifier="m", linear=linear)
        rejects[name] = model.test_modifier().p_value < 0.05
    return rejects


if __name__ == "__main__":
    args = options(__doc__, reps=100)
    rows = {name: replicate(one_sample, args.reps, args.jobs, name) for name in DESIGNS}
    table = pd.DataFrame({name: samples.astype(float).mean() for name, samples in rows.items()}).T
    table["ratio"] = table["error"] / table["linear error"]
    show("The dose response between the 5th and 95th percentiles of x", table)
    few = max(args.reps // 2, 1)
    effects = {name: replicate(effect_of_a_shock, few, args.jobs, name).mean() for name in DESIGNS}
    show(f"The effect of a shock at each point of y, in {few} samples", pd.DataFrame(effects).T)
    rejected = replicate(modifier_tests, args.reps, args.jobs).mean()
    show("test_modifier rejects at 5%", rejected)

    within_model = [name for name in DEVELOPMENT if name not in ("peak", "threshold")]
    linearity = table["linearity rejected"]
    target("uniform bands cover 88%", (table.loc[within_model, "uniform"] >= 0.88).all())
    target("0.6 of the linear error on bent truths", (table.loc[BENT, "ratio"] <= 0.6).all())
    target("1.7 times that error on linear ones", (table.loc[LINEAR, "ratio"] <= 1.7).all())
    target("linearity is rejected in at most 12% of those", (linearity[LINEAR] <= 0.12).all())
    target("and in at least 80% of the bent ones", (linearity[BENT] >= 0.8).all())
    target("test_modifier rejects at most 10% on 'shifted'", rejected["shifted"] <= 0.1)
