"""Dose responses, slopes and effects against known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import NonlinearIV
from funcivlearn.datasets import load_german_power
from tests.nonlinear.studies import assert_recovers, convex, curves, scalars

LEVELS = np.array([-1.5, -0.5, 0.5, 1.5])


@pytest.fixture(scope="module")
def data():
    return curves()


@pytest.fixture(scope="module")
def model(data):
    return NonlinearIV().fit(*data)


def test_the_dose_response_and_its_slope_are_recovered(model):
    assert model.bent_ and model.concurrent_
    assert_recovers(model.dose_response(LEVELS), convex(LEVELS), 0.12)
    assert_recovers(model.dose_response(LEVELS, point=2), convex(LEVELS), 0.2)
    assert_recovers(model.marginal_effect(LEVELS), 1 + LEVELS / 2, 0.3)
    assert model.test_linearity().p_value < 1e-4


def test_the_answers_agree_with_predict(data, model):
    X = data[0]
    held = model.predict(np.outer(LEVELS, np.ones(6)))
    assert_allclose(model.dose_response(LEVELS).estimate, held.mean(axis=1))
    assert_allclose(model.dose_response(LEVELS, point=4).estimate, held[:, 4])
    shock = np.linspace(0, 0.5, 6)
    change = (model.predict(X + shock) - model.predict(X)).mean(axis=0)
    assert_allclose(model.effect(shock).estimate, change)
    assert_allclose(model.contrast(shock, at={5: 1, 0: -1}).estimate, change[5] - change[0])
    slope = (model.predict(X + 1e-4) - model.predict(X - 1e-4)).mean(axis=0) / 2e-4
    assert_allclose(model.coefficient().estimate, slope, rtol=1e-6)


def test_a_straight_truth_gets_a_straight_estimate_and_bands_that_allow_for_bends():
    X, y, Z = curves(lambda x: x)
    model = NonlinearIV().fit(X, y, Z)
    slope = model.marginal_effect(LEVELS)
    assert not model.bent_
    assert np.ptp(slope.estimate) < 1e-8
    assert slope.adjustments["bends that the data cannot rule out"] > 1.2
    assert model.test_linearity().p_value > 0.05
    straight = NonlinearIV(linear=True).fit(X, y, Z).marginal_effect(LEVELS)
    assert_allclose(slope.linear, straight.estimate, rtol=0.01)


def test_a_fine_uneven_grid_in_any_order():
    grid = np.random.default_rng(0).permutation(np.linspace(0, 1, 60) ** 2)
    X, y, Z = curves(grid=grid)
    y += X * grid
    model = NonlinearIV().fit(X.iloc[:, ::-1], y, Z)
    assert model.concurrent_
    assert_recovers(model.marginal_effect(LEVELS), 1.5 + LEVELS / 2, 0.3)
    truth = (convex(X + 0.2) - convex(X)).mean().sort_index() + 0.2 * np.sort(grid)
    assert_recovers(model.effect(0.2), truth.to_numpy(), 0.04)
    assert np.sqrt(np.mean((model.predict(X) - convex(X) - X * grid) ** 2, axis=None)) < 0.15


def test_a_curve_acts_on_a_scalar():
    X, y, Z = curves(n=1500)
    model = NonlinearIV().fit(X, y.mean(axis=1), Z)
    assert not model.concurrent_
    assert_recovers(model.dose_response(LEVELS), convex(LEVELS), 0.15)


def test_a_scalar_acts_on_a_curve_with_a_peak():
    data = scalars()
    profile = 1 + (np.arange(12) == 7)
    noise = 0.3 * np.random.default_rng(1).normal(size=(len(data), 12))
    y = data[["y"]].to_numpy() + np.outer(data["x"], profile - 1) + noise
    model = NonlinearIV(controls="w").fit(data[["x", "w"]], y, data["z"])
    assert_recovers(model.coefficient("x"), profile + data["x"].mean() / 2, 0.06)
    assert_recovers(model.coefficient("w"), 1, 0.06)


def test_a_curved_control_is_not_read_as_a_bend():
    data = scalars(lambda x: x)
    data["y"] += data["w"] ** 2
    model = NonlinearIV(controls="w").fit(data[["x", "w"]], data["y"], data["z"])
    assert model.test_linearity().p_value > 0.05
    assert_allclose(model.marginal_effect(LEVELS).estimate, 1, atol=0.05)


def test_a_modifier_that_only_moves_x_along_a_bend_fools_only_the_linear_model():
    data = scalars(lambda x: 0)
    data["x"] += data["m"]
    data["y"] += convex(data["x"])
    arguments = data[["x", "w", "m"]], data["y"], data["z"]
    model = NonlinearIV(controls="w", modifier="m")
    assert model.fit(*arguments).test_modifier().p_value > 0.05
    assert model.set_params(linear=True).fit(*arguments).test_modifier().p_value < 0.001


@pytest.mark.parametrize("absorb", [None, "season"])
def test_each_group_gets_its_own_response(absorb):
    data = scalars(n=3000)
    extra = {"autumn": 0.0, "summer": 0.5, "winter": -0.5}
    data["season"] = np.resize(list(extra), len(data))
    data["y"] += data["season"].map(extra) * (data["x"] + 2)
    model = NonlinearIV(controls="w", modifier="season", absorb=absorb)
    model.fit(data[["x", "w", "season"]], data["y"], data["z"])
    assert model.test_modifier().p_value < 1e-6
    assert model.test_significance("x:season").p_value < 1e-6
    for season, rows in data.groupby("season"):
        truth = convex(LEVELS) + extra[season] * (LEVELS + 2) + rows["w"].mean()
        assert_recovers(model.dose_response(LEVELS, modifier=season), truth, 0.15)
    rise = model.contrast(0.1, modifier="summer").estimate - model.contrast(0.1).estimate
    assert_allclose(rise, 0.05, atol=0.01)


def test_german_supply_is_steepest_in_the_middle():
    """The slopes and their errors are those of an independent implementation of the method."""
    days = load_german_power().pivot(index="date", columns="hour")
    X = days["price"].assign(weekday=days.index.day_name(), month=days.index.month_name())
    model = NonlinearIV(controls=["weekday", "month"], cov_type="hac")
    slope = model.fit(X, days["fossil"], days["wind"]).marginal_effect([15, 45, 72])
    assert_allclose(slope.estimate, [396, 747, 436], atol=42)
    assert_allclose(slope.std_error, [84, 86, 86], rtol=0.1)
    assert model.test_linearity().p_value < 0.01


def test_the_plot_shows_the_linear_fit_and_the_data(model):
    dose = model.dose_response()
    ax = dose.plot()
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"linear fit", "the data, all points pooled"} <= set(entries)
    assert_allclose(ax.get_lines()[-1].get_ydata(), dose.linear)
    assert isinstance(dose.to_frame(), pd.DataFrame)


def test_two_straight_lines_share_their_target_and_the_plot_tells_them_apart():
    X, y, Z = curves(shape=lambda x: 2 * x, n=3000)
    model = NonlinearIV().fit(X, y, Z)
    assert not model.bent_
    slopes = model.marginal_effect()
    assert_allclose(slopes.estimate, 2, atol=0.04)
    assert_allclose(slopes.linear, 2, atol=0.04)
    legend = slopes.plot().get_legend()
    assert "Report the solid line" in legend.get_title().get_text()
    assert "the data, all points pooled" in [entry.get_text() for entry in legend.get_texts()]


def test_the_summary_explains_why_a_long_curve_gives_few_instruments():
    summary = NonlinearIV().fit(*curves(n=200, grid=range(12))).summary()
    assert summary.sections["Instrument strength"]["n_instruments"].item() == 3
    assert "n_instruments counts" in str(summary)


def test_a_small_rise_everywhere_has_the_error_of_the_average_slope(model):
    slope = model.coefficients().iloc[0]
    rise = model.contrast(1e-4)
    assert_allclose(rise.estimate / 1e-4, slope["estimate"], rtol=1e-3)
    assert_allclose(rise.std_error / 1e-4, slope["std_error"], rtol=1e-3)
