"""Formulas on shuffled long tables, against fits on the pivot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import StandardScaler

import funcivlearn as fl
from funcivlearn import FIVE, TransformedIV, fit_formula

CURVES = ("date", "hour")
FORMULA = "load ~ weekday | np.log(price) ~ wind"


@pytest.fixture(scope="module")
def hours():
    rng = np.random.default_rng(0)
    dates = pd.date_range("2020-01-01", periods=150)
    table = pd.MultiIndex.from_product([dates, [0, 3, 6, 12]], names=CURVES).to_frame(index=False)
    wind, confounder, noise = rng.normal(size=(3, len(table)))
    table["wind"] = wind
    table["price"] = np.exp(wind + 0.5 * confounder)
    table["load"] = np.log(table["price"]) + confounder + noise
    table["weekday"] = table["date"].dt.day_name()
    table["week"] = table["date"].dt.day_of_year // 5
    table["total"] = table.groupby("date")["load"].transform("sum")
    return table.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def wide(hours):
    """X, y and Z, and the columns that have one value a day."""
    pivot = hours.pivot(index="date", columns="hour", values=["price", "load", "wind"])
    days = hours.groupby("date").first()
    X = np.log(pivot["price"]).assign(weekday=days["weekday"])
    return X, pivot["load"], pivot["wind"], days


@pytest.mark.parametrize(
    "make",
    [
        lambda **roles: FIVE(cov_type="hac", **roles),
        lambda **roles: fl.FunctionalRidge(**roles),
        lambda **roles: TransformedIV(FIVE(**roles)),
        lambda **roles: TransformedIV(FIVE(**roles), fl.FPCA(3), StandardScaler()),
    ],
)
def test_it_equals_the_fit_on_the_pivot(hours, wide, make):
    X, y, Z, _ = wide
    ours = fit_formula(make(), FORMULA, hours, curves=CURVES)
    direct = make(controls=["weekday"]).fit(X, y, Z)
    assert_allclose(ours.effect(np.sqrt).to_frame(), direct.effect(np.sqrt).to_frame())
    assert_allclose(ours.predict(hours.drop(columns=["load", "wind"])), direct.predict(X))


def test_a_nonlinear_model_equals_its_fit_on_the_pivot(hours, wide):
    X, y, Z, _ = wide
    ours = fit_formula(fl.NonlinearIV(linear=True), FORMULA, hours, curves=CURVES)
    direct = fl.NonlinearIV(linear=True, controls=["weekday"]).fit(X, y, Z)
    assert_allclose(ours.predict(hours), direct.predict(X))


def test_results_keep_the_names(hours):
    model = fit_formula(FIVE(), FORMULA, hours, curves=CURVES)
    assert "effect of np.log(price) on load" in str(model.summary())
    assert model.effect(1.0).to_frame().index.name == "hour"


def test_a_scalar_outcome_with_effects_clusters_and_weights(hours, wide):
    X, _, Z, days = wide
    formula = "total ~ 1 | weekday | np.log(price) ~ wind"
    options = {"curves": CURVES, "clusters": "week", "weights": hours["week"] + 0.5}
    ours = fit_formula(FIVE(), formula, hours, **options)
    direct = FIVE(absorb="weekday", cov_type="cluster")
    direct.fit(X, days["total"], Z, days["week"] + 0.5, days["week"])
    assert_allclose(ours.contrast(1.0).to_frame(), direct.contrast(1.0).to_frame())


def test_without_instruments_the_curves_are_the_regressors(hours, wide):
    X, y, _, _ = wide
    ours = fit_formula(fl.FunctionalRidge(), "load ~ weekday + np.log(price)", hours, curves=CURVES)
    assert_allclose(ours.kernel_, fl.FunctionalRidge(controls="weekday").fit(X, y).kernel_)


def test_several_columns_may_name_the_curve(hours):
    ours = fit_formula(FIVE(), FORMULA, hours, curves=(["week", "weekday"], "hour"))
    assert_allclose(ours.kernel_, fit_formula(FIVE(), FORMULA, hours, curves=CURVES).kernel_)


def test_gaps_go_to_a_transformer_that_fills_them(hours):
    gappy = hours.drop(index=[1, 6])
    model = TransformedIV(FIVE(), *[fl.CurveInterpolator()] * 3)
    ours = fit_formula(model, "load ~ 1 | price ~ wind", gappy, curves=CURVES)
    pivot = gappy.pivot(index="date", columns="hour", values=["price", "load", "wind"])
    model.fit(pivot["price"], pivot["load"], pivot["wind"])
    assert_allclose(ours.predict(gappy), model.predict(pivot["price"]))


def test_a_concurrent_model_takes_gaps_and_controls_that_vary(hours):
    table = hours.drop(index=[1, 6]).assign(heat=lambda rows: np.cos(rows.index))
    ours = fit_formula(fl.ConcurrentIV(), "load ~ heat | price ~ wind", table, curves=CURVES)
    X = table[["date", "hour", "price", "heat"]]
    direct = fl.ConcurrentIV(subject="date", time="hour", endogenous="price")
    direct.fit(X, table["load"], table["wind"])
    assert_allclose(ours.coef_, direct.coef_)
    assert_allclose(ours.predict(table), direct.predict(X))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda rows: pd.concat([rows, rows.loc[[5]]]),
            r"repeats.*\[5, 5\] \(first: date=2020-01-02, hour=3\)",
        ),
        (
            lambda rows: rows.drop(index=5),
            r"1 of 150 curves, with date \['2020-01-02'\].*no row for hour \[3\]",
        ),
        (
            lambda rows: rows.assign(weekday=rows["weekday"].mask(rows.index == 5, "Sunday")),
            r"control 'weekday' varies within 1 of 150 curves, with date \['2020-01-02'\]",
        ),
        (
            lambda rows: rows.assign(week=rows["hour"]),
            r"clusters 'week' varies within 150 of 150 curves",
        ),
        (
            lambda rows: rows.assign(hour=rows["hour"].mask(rows.index == 5)),
            r"'hour' has missing values in 1 of 600 rows, labelled \[5\]",
        ),
        (lambda rows: rows.rename(columns={"date": "day"}), "curves names 'date', which is no"),
    ],
)
def test_a_fault_of_the_table_is_located(hours, spoil, message):
    with pytest.raises(ValueError, match=message):
        fit_formula(FIVE(), FORMULA, spoil(hours), curves=CURVES, clusters="week")
