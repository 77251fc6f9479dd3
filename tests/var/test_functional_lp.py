"""FunctionalLP as a scikit-learn estimator: its input, its errors and its summary."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils.estimator_checks import check_estimator

from funcivlearn import (
    FunctionalLP,
    FunctionalVAR,
    InferenceWarning,
    MemoryLimitError,
    MissingInstrumentsWarning,
    SpecificationWarning,
    UntidyInputWarning,
)
from tests.var.test_functional_var import NOT_FOR_TIME_SERIES

AGGREGATES = ["gdp", "rate"]


def response(model, shock="gdp"):
    result = model.impulse_response(shock, 4, n_draws=50)
    return np.hstack([result.curves, result.upper.curves, result.uniform_lower.curves])


@pytest.mark.filterwarnings("ignore::funcivlearn.MissingInstrumentsWarning")  # checks pass a y
def test_scikit_learn_conventions():
    results = check_estimator(
        FunctionalLP(), expected_failed_checks=NOT_FOR_TIME_SERIES, on_skip=None
    )
    assert {r["check_name"] for r in results if r["status"] == "xfail"} == set(NOT_FOR_TIME_SERIES)


def test_a_search_finds_the_lags(design):
    search = GridSearchCV(FunctionalLP("y"), {"lags": [5, 1]}, cv=TimeSeriesSplit(2))
    assert search.fit(design.X).best_params_ == {"lags": 1}


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_and_a_huge_mean_change_nothing(table, shock, unit):
    model = FunctionalLP(AGGREGATES)
    expected = response(model.fit(table, Z=shock))
    changed = (table + 1e6) * [1 / unit, 1, unit, unit, unit, unit]
    assert_allclose(
        response(model.fit(changed, Z=7 * unit - shock * unit)) / unit, expected, atol=1e-6
    )


def test_shuffled_periods_and_columns_and_a_pickle_change_nothing(table, shock):
    model = FunctionalLP(AGGREGATES, cov_type="hac")
    expected, rows = response(model.fit(table, Z=shock)), np.random.default_rng(0).permutation(160)
    assert_array_equal(response(pickle.loads(pickle.dumps(model))), expected)
    model.fit(table.iloc[rows, ::-1], Z=shock.iloc[rows])
    assert_allclose(response(model), expected, atol=1e-6)


def test_a_constant_point_does_not_respond_and_is_no_shock(table):
    table[20.0] = 0.1
    model = FunctionalLP(AGGREGATES).fit(table)
    assert_allclose(model.impulse_response("gdp").uniform_upper.curves[20.0], 0, atol=1e-14)
    with pytest.raises(ValueError, match="too few values"):
        model.impulse_response(20.0)


def test_a_dummy_for_one_period_takes_that_period_out(table, shock):
    X = table.assign(strike=table.index == table.index[-3])
    model = FunctionalLP(AGGREGATES, lags=1, instrument_lags=0)
    options = {"size": 1, "correct_bias": False}
    expected = model.fit(table, Z=shock.mask(X["strike"])).impulse_response("gdp", 5, **options)
    model.set_params(controls="strike").fit(X, Z=shock)
    assert_allclose(model.impulse_response("gdp", 5, **options).upper.curves, expected.upper.curves)


def test_the_longest_horizon_that_the_error_names_works(table):
    model = FunctionalLP(AGGREGATES, n_components=2, lags=2).fit(table)
    for horizon in (139, 10**9):
        with pytest.raises(ValueError, match="leaves too few periods.*horizon=138 at most"):
            model.impulse_response("gdp", horizon)
    assert np.isfinite(model.impulse_response("gdp", 138, n_draws=0).upper.curves).all(axis=None)
    with pytest.raises(MemoryLimitError, match="n_draws"):
        model.impulse_response("gdp", n_draws=10**10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda Z: Z[50:], "reindex"),
        (lambda Z: Z * 0 + 3, "constant"),
        (lambda Z: Z.where(Z.index == 0, 0), "after the first periods"),
        (lambda Z: Z.where(Z.index < 5), "too few periods: 5"),
        (lambda Z: Z.where(Z.index < 20), "too few periods together with its 2 lag"),
        (lambda Z: Z.where(Z.index % 2 > 0), "too few periods.*instrument_lags"),
        (lambda Z: (-1.0) ** Z.index, "collinear"),
    ],
)
def test_an_unusable_z_is_refused(design, change, message):
    with pytest.raises(ValueError, match=message):
        FunctionalLP("y", lags=2).fit(design.X, Z=change(design.Z))


@pytest.mark.filterwarnings("ignore:A single period, or very few")
def test_a_shock_of_one_event_is_refused_and_of_two_warns(design):
    model = FunctionalLP("y")
    with pytest.raises(ValueError, match="too few values at horizon 0"):
        model.fit(design.X, Z=design.Z.index == 100).impulse_response("Z")
    with pytest.warns(InferenceWarning, match="too few periods.*events"):
        model.fit(design.X, Z=design.Z.index.isin([50, 100])).impulse_response("Z")


def test_periods_lost_to_gaps_in_z_are_reported(design):
    with pytest.warns(UntidyInputWarning, match="only 50 of its 149 periods.*instrument_lags=0"):
        model = FunctionalLP("y", lags=2).fit(design.X, Z=design.Z.where(design.Z.index % 4 > 0))
    assert "99 period(s) have Z but not all of its lags" in repr(model.summary())


def test_the_shocked_series_among_the_instruments_warns(design):
    y, curves = design.X["y"], design.X.drop(columns="y")
    for model, Z, name in [
        (FunctionalLP("y"), np.column_stack([design.Z, 2 * y - design.Z]), "'y'"),
        (FunctionalLP("y"), curves, "0.0"),
        (FunctionalVAR("y", identification="proxy"), 3 * y + 1, "'y'"),
    ]:
        with pytest.warns(SpecificationWarning, match=f"regressor {name} exactly.*least squares"):
            model.fit(design.X, Z=Z)


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({}, {"shock": "cpi"}, "'cpi' is not known.*'gdp', 'rate', 'curve'.*0.5"),
        ({}, {"shock": "Z"}, "not known"),
        ({}, {"bands": "bootstrap"}, "anderson_rubin"),
        ({}, {"bands": "anderson_rubin"}, "single series as Z"),
        ({}, {"size": "large"}, "size"),
        ({"instrument_lags": -1}, {}, "instrument_lags"),
        ({"cov_type": "cluster"}, {}, "hc3"),
        ({"hac_lags": 3}, {}, "cov_type='hc3' would ignore"),
    ],
)
def test_bad_arguments_are_refused(table, options, asked, message):
    with pytest.raises(ValueError, match=message):
        FunctionalLP(AGGREGATES, **options).fit(table).impulse_response(**{"shock": "gdp"} | asked)


def test_a_slip_that_would_change_the_identification_warns(design):
    with pytest.warns(MissingInstrumentsWarning, match=r"y is not used.*fit\(X, Z=Z\)"):
        FunctionalLP("y").fit(design.X, design.Z)
    with pytest.warns(MissingInstrumentsWarning, match="instrument_lags is set"):
        FunctionalLP("y", instrument_lags=2).fit(design.X)
    with pytest.warns(SpecificationWarning, match="order is set.*ignored"):
        FunctionalLP("y", order=["curve", "y"]).fit(design.X, Z=design.Z)


def test_the_summary_says_how_the_shock_is_identified(table, shock):
    model = FunctionalLP(AGGREGATES, lags=2)
    assert "gdp, rate, curve" in repr(model.fit(table).summary())
    with pytest.raises(ValueError, match="no first stage"):
        model.first_stage()
    text = repr(model.fit(table, Z=shock.where(shock.index >= pd.Period("1990Q1"))).summary())
    assert "118, from 1990Q3 to 2019Q4" in text
    assert "effective_f" in text
