"""Raw coverage of the produced shock's bands, and how often the checks of a time series fire.

python benchmarks/produced_shock.py [samples]
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from _real_designs import REAL_DESIGNS, REAL_SHOCKS
from scipy.signal import lfilter

from funcivlearn import FIVE, GaussianProcessIV

OWN_HOUR = REAL_DESIGNS["power, own hour"]
SMOOTH = REAL_DESIGNS["power, smooth"]


def fit(data):
    """One direction is enough, since the produced shock does not depend on the fit."""
    model = FIVE(1, x_grid=data.x_grid, y_grid=data.y_grid, z_grid=data.z_grid)
    return model.set_params(cov_type=data.cov_type).fit(
        data.X, data.y, data.Z, clusters=data.clusters
    )


def fit_panel(data, seed):
    """26 units in 14 periods, with effects of both in X, y and Z, and clusters of units."""
    rng = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(364), 14)

    def with_effects(values):
        effects = rng.normal(size=(2, 26, values.shape[1])) * values.std()
        return values[:364] + effects[0][unit] + effects[1][period]

    X, y, Z = (with_effects(data[name]) for name in "XyZ")
    model = FIVE(1, absorb=[24, 25], cov_type="cluster", x_grid=data.x_grid, y_grid=data.y_grid)
    return model.fit(np.column_stack([X, unit, period]), y, Z, clusters=unit)


#: For each row of the table: the design, the shocks, and whether it is fitted as a panel.
DESIGNS = {
    "power, own hour": (OWN_HOUR, ["level", "bump", "narrow"], False),
    "power, smooth": (SMOOTH, ["level", "bump"], False),
    "power, evening peak": (REAL_DESIGNS["power, evening peak"], ["level", "narrow"], False),
    "yields, spread": (REAL_DESIGNS["yields, spread"], ["level", "bump"], False),
    "policy, spread": (REAL_DESIGNS["policy, spread"], ["level"], False),
    "ten clusters": (replace(SMOOTH, cov_type="cluster", run=37), ["level"], False),
    "irrelevant Z": (replace(SMOOTH, strength=0), ["level"], False),
    "two-way fixed effects": (SMOOTH, ["level"], True),
    "two-way, irrelevant Z": (replace(SMOOTH, strength=0), ["level"], True),
}


def judge(effect, truth):
    """Whether the bands cover `truth`, and their half-width over its root mean square."""
    return {
        "pointwise": np.mean((effect.lower <= truth) & (truth <= effect.upper)),
        "uniform": np.all((effect.uniform_lower <= truth) & (truth <= effect.uniform_upper)),
        "finite": np.isfinite(effect.upper).all(),
        "half-width": np.mean(effect.upper - effect.lower) / 2 / np.sqrt(np.mean(truth**2)),
    }


def summarise(rows):
    groups = pd.DataFrame(rows).groupby("case", sort=False)
    table = (100 * groups[["pointwise", "uniform", "finite"]].mean()).round(1)
    return table.assign(**{"half-width": groups["half-width"].median().round(2)})


def coverage(n_samples):
    """The target is the effect of the shock that each result reports."""
    rows = []
    for name, (design, shocks, is_panel) in DESIGNS.items():
        slopes = design.slopes
        for seed in range(n_samples):
            data = design(random_state=seed)
            model = fit_panel(data, seed) if is_panel else fit(data)
            for shock in shocks:
                effect = model.effect(REAL_SHOCKS[shock](data.x_grid), target="produced")
                rows.append({"case": f"{name}: {shock}", **judge(effect, effect.shock @ slopes)})
    return summarise(rows)


def bounds(n_samples):
    """The asked shock's effect, without and with a true bound."""
    slopes = OWN_HOUR.slopes
    largest = np.abs(slopes).sum(axis=0).max()
    direct = 0.1 * OWN_HOUR.population.u.std()
    rows = []
    for seed in range(n_samples):
        data = OWN_HOUR(random_state=seed)
        model = fit(data)
        for name in ("level", "narrow"):
            shock = REAL_SHOCKS[name](data.x_grid)
            for label, bound in [("no bound", None), ("max_effect", largest)]:
                effect = model.effect(shock, target="produced", max_effect=bound)
                rows.append({"case": f"asked {name}: {label}", **judge(effect, shock @ slopes)})
        leak = data.Z.mean(axis=1, keepdims=True)
        data.y = data.y + direct * (leak - leak.mean()) / leak.std()
        model = fit(data)
        for label, bound in [("no bound", None), ("direct_effect", direct)]:
            effect = model.effect(1.0, target="produced", direct_effect=bound)
            rows.append({"case": f"Z acts on y: {label}", **judge(effect, effect.shock @ slopes)})
        effect = model.effect(1.0, target="produced", direct_effect=direct, max_effect=largest)
        rows.append({"case": "Z acts on y, asked level: both", **judge(effect, slopes.sum(axis=0))})
    return summarise(rows)


def coefficient_curves(n_samples):
    """The kernel of y's mean, which rests on the prior or on the kept directions."""
    rows = []
    for name in ("power, smooth", "power, evening peak"):
        for seed in range(n_samples):
            data = REAL_DESIGNS[name](random_state=seed)
            for estimator in (GaussianProcessIV, FIVE):
                model = estimator(x_grid=data.x_grid, z_grid=data.z_grid, cov_type="hac")
                curve = model.fit(data.X, data.y.mean(axis=1), data.Z).coefficient_curve()
                case = f"{name}: {estimator.__name__}"
                rows.append({"case": case, **judge(curve, data.kernel.mean(axis=0))})
    return summarise(rows)


def alarms(n_samples, n=360):
    """Two unrelated series of curves, one regressed on the other with its lag as Z."""
    grid = np.linspace(0, 1, 8)
    basis = np.cos(np.pi * np.outer(np.arange(3), grid)) * [[1], [0.4], [0.2]]
    months = pd.period_range("1990-01", periods=n, freq="M")
    rows = []
    for root in (0, 0.5, 0.9, 1):
        for seed in range(n_samples):
            noise = np.random.default_rng(seed).normal(size=(2, n + 1, 3))
            x, y = lfilter([1], [1, -root], noise, axis=1) @ basis
            tables = [pd.DataFrame(part, months, grid) for part in (x[1:], y[1:], x[:-1])]
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                FIVE(1).fit(*tables)
            said = " ".join(str(warning.message) for warning in caught)
            rejects = FIVE(1, cov_type="hac").fit(*tables).test_significance().p_value < 0.05
            trend = "unit root" in said
            rows.append(
                {
                    "root": root,
                    "trend alarm": trend,
                    "serial alarm": "one period to the next" in said,
                    "HAC test rejects": rejects,
                    "without a trend alarm": rejects and not trend,
                }
            )
    return (100 * pd.DataFrame(rows).groupby("root").mean()).round(1)


if __name__ == "__main__":
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    warnings.simplefilter("ignore")
    for table in (coverage, bounds, alarms):
        print(table(n_samples).to_string(), end="\n\n", flush=True)
    print(coefficient_curves(n_samples // 2).to_string())
