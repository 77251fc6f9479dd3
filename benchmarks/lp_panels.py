"""FunctionalLP on panels and by state: the coverage of 90% bands, and the size of test_states."""

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target
from _var_designs import PANEL_GRID, panel

from funcivlearn import FunctionalLP

HORIZON = 8
#: Units, periods, the share of the shock that all units share, y's root, and fat tails.
PANELS = {
    "20 × 60, own shocks": (20, 60, 0.0, 0.8, False),
    "20 × 60, a common shock": (20, 60, 1.0, 0.8, False),
    "20 × 60, half and half": (20, 60, 0.5, 0.8, False),
    "100 × 30, own": (100, 30, 0.0, 0.8, False),
    "100 × 30, common": (100, 30, 1.0, 0.8, False),
    "30 × 100, root 0.95, own": (30, 100, 0.0, 0.95, False),
    "30 × 100, root 0.95, fat tails, common": (30, 100, 1.0, 0.95, True),
}
#: A panel as above, and whether all units share their state.
STATES = {
    "one series of 200": ((1, 200, 0.0, 0.8, False), True),
    "20 × 60, own shocks and states": ((20, 60, 0.0, 0.8, False), False),
    "20 × 60, own shocks, a common state": ((20, 60, 0.0, 0.8, False), True),
    "20 × 60, a common shock and state": ((20, 60, 1.0, 0.8, False), True),
}


def covers(lower, upper, truth):
    return (lower.to_numpy() <= truth) & (truth <= upper.to_numpy())


def coverage(seed, design):
    """Whether the bands cover, for y in a model without a curve, and for a curve without y."""
    data = panel(np.random.default_rng(seed), *design)
    scalar = FunctionalLP(["y", "x"], unit="unit").fit(data.X[["y", "x"]], Z=data.Z)
    curve = FunctionalLP("x", unit="unit").fit(data.X.drop(columns="y"), Z=data.Z)
    of_y, of_curve = (each[: HORIZON + 1] for each in (data.y_response, data.curve_response))
    asked = {"shock": "x", "horizon": HORIZON, "size": 1, "progress": False}
    with warnings.catch_warnings(action="ignore"):  # a band that came with a warning counts too
        y = scalar.impulse_response(**asked, n_draws=0)
        points = curve.impulse_response(**asked)
    return {
        "y": covers(y.lower.aggregates["y"], y.upper.aggregates["y"], of_y),
        "curve": covers(points.lower.curves, points.upper.curves, of_curve),
        "uniform": covers(points.uniform_lower.curves, points.uniform_upper.curves, of_curve).all(),
    }


def panels(reps, jobs):
    rows = {}
    for name, design in PANELS.items():
        hits = replicate(coverage, reps, jobs, design)
        rates = {column: 100 * np.mean(hits[column].tolist(), axis=0) for column in hits}
        by_horizon = rates["curve"].mean(axis=1)
        rows[name] = {
            "y, lowest": rates["y"].min(),
            "y, highest": rates["y"].max(),
            "curve, lowest": by_horizon.min(),
            "curve, highest": by_horizon.max(),
            "worst point": rates["curve"].min(),
            "best point": rates["curve"].max(),
            "uniform": rates["uniform"],
        }
    table = pd.DataFrame(rows).T
    show(f"Coverage of 90% bands at horizons 0 to {HORIZON}, in {reps} samples", table, 1)
    for part, columns in {"y": slice(0, 2), "the curve": slice(2, 4)}.items():
        rates = table.iloc[:, columns].to_numpy()
        target(
            f"{part} is covered in 78–96% at every horizon", 78 <= rates.min() <= rates.max() <= 96
        )


def remaining_bias():
    """Compare the errors of panels so wide that they are mostly bias with the standard errors."""
    rows = {}
    for root, n_periods in [(0.8, 24), (0.8, 48), (0.5, 24), (0.95, 24), (0.95, 48)]:
        rng = np.random.default_rng(0)
        data = panel(rng, 120_000 // n_periods, n_periods, 0.0, root, False, grid=PANEL_GRID[:1])
        model = FunctionalLP(["y", "x"], unit="unit", lags=2, period_effects=True)
        model.fit(data.X[["y", "x"]], Z=data.Z)
        asked = {"shock": "x", "horizon": HORIZON, "size": 1, "n_draws": 0, "progress": False}
        plain = model.impulse_response(**asked, correct_bias=False)
        corrected = model.impulse_response(**asked)
        rows[root, n_periods] = {
            "plain error": plain.aggregates["y"][HORIZON] - root**HORIZON,
            "corrected error": corrected.aggregates["y"][HORIZON] - root**HORIZON,
            "plain std_error": plain.std_error.aggregates["y"][HORIZON],
            "corrected std_error": corrected.std_error.aggregates["y"][HORIZON],
        }
    show(
        f"One sample of 120,000 rows at horizon {HORIZON}, by root and periods",
        pd.DataFrame(rows).T,
    )


def rejections(seed, design, shared, boost):
    """Whether `test_states` rejects at 5%, if the shock is 1 + boost times as potent in a slump."""
    data = panel(np.random.default_rng(seed), *design, boost=boost, shared_state=shared)
    X = data.X.drop(columns=PANEL_GRID[1::2]).assign(slump=data.slump)
    with warnings.catch_warnings(action="ignore"):
        model = FunctionalLP(["y", "x"], unit="unit", state="slump").fit(X, Z=data.Z)
        tests = {"responses": model.test_states("x", HORIZON, progress=False)}
        if not boost:
            tests["multipliers"] = model.test_states("x", 2, multiplier=True, progress=False)
    return {name: test.p_value < 0.05 for name, test in tests.items()}


def states(reps, jobs):
    rows = {}
    for name, case in STATES.items():
        rows[name] = replicate(rejections, reps, jobs, *case, 0.0).mean()
        rows[name]["power"] = replicate(rejections, reps // 8, jobs, *case, 1.0)["responses"].mean()
    table = 100 * pd.DataFrame(rows).T
    show(f"Rejections by test_states at 5%, in {reps} samples (power: {reps // 8})", table, 1)
    target("it rejects at most 10% of like states", table.iloc[:, :2].max(axis=None) <= 10)


def main():
    args = options(__doc__, reps=200)
    panels(args.reps, args.jobs)
    remaining_bias()
    states(args.reps, args.jobs)


if __name__ == "__main__":
    main()
