"""The VAR with controls, without a curve, and with a point of the curve as the shock."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

from funcivlearn import FunctionalVAR, UntidyInputWarning, WeakInstrumentsWarning

AGGREGATES, CONTROLS = ["gdp", "rate"], ["oil", "season"]


@pytest.fixture
def controlled(table):
    oil = np.random.default_rng(3).normal(50, 10, size=160)
    table.insert(1, "oil", oil)
    return table.assign(season=[f"Q{quarter}" for quarter in table.index.quarter])


def test_controls_are_the_exogenous_series_of_statsmodels(controlled):
    past, future = controlled[:150], controlled[150:]
    model = FunctionalVAR(AGGREGATES, controls=CONTROLS, n_components=1.0, lags=2).fit(past)
    series = past.drop(columns=CONTROLS).to_numpy()
    exog = pd.get_dummies(controlled[CONTROLS], drop_first=True, dtype=float).to_numpy()
    expected = VAR(series, exog[:150]).fit(2)
    assert_allclose(model.coef_, expected.coefs)
    assert_allclose(np.vstack([model.intercept_, model.control_coef_]), expected.params[:5])
    assert_allclose(model.predict(past)[2:], expected.fittedvalues)
    response = model.impulse_response("rate", 6, n_draws=0)
    assert_allclose(response.curves, expected.orth_ma_rep(6)[:, 2:, 1])
    forecast = model.forecast(10, controls=future[CONTROLS[::-1]])
    assert_allclose(forecast.curves, expected.forecast(series[-2:], 10, exog[150:])[:, 2:])
    history = model.historical_decomposition().curves.groupby("quarter").sum()
    assert_allclose(history, series[:, 2:])
    assert model.score(future) > 0
    with pytest.raises(ValueError, match="future values.*10 row"):
        model.forecast(10)


def test_a_cubic_in_the_year_is_a_cubic_trend(table):
    def respond(time):
        X = table.assign(a=time, b=time**2, c=time**3)
        model = FunctionalVAR(AGGREGATES, controls=list("abc"), lags=1, n_components=1.0).fit(X)
        return model.impulse_response("gdp", 4, n_draws=20, random_state=0).upper.curves

    assert_allclose(respond(1980 + np.arange(160) / 4), respond(np.linspace(-1, 1, 160)), atol=1e-7)


@pytest.mark.parametrize(
    ("idle", "options"),
    [
        (lambda X: 0.3, {}),
        (lambda X: 1 - 2.0 * (X["season"] == "Q2"), {}),
        (lambda X: np.arange(160) / 2, {"trend": "linear"}),
        (lambda X: np.arange(160) == 1, {"lags": 2}),
    ],
    ids=["constant", "repeat", "trend", "lag"],
)
def test_a_control_that_adds_nothing_is_left_out_with_a_warning(controlled, idle, options):
    expected = FunctionalVAR(AGGREGATES, controls=CONTROLS, **options).fit(controlled)
    model = FunctionalVAR(AGGREGATES, controls=[*CONTROLS, "idle"], **options)
    with pytest.warns(UntidyInputWarning, match="'idle'.*leaves them out"):
        model.fit(controlled.assign(idle=idle(controlled)))
    assert_allclose(model.coef_, expected.coef_)
    assert_allclose(model.control_coef_, np.pad(expected.control_coef_, ((0, 1), (0, 0))))


def test_a_dummy_for_an_early_period_does_not_spoil_the_choice_of_lags(table):
    expected = FunctionalVAR(AGGREGATES).fit(table).selection_path_
    model = FunctionalVAR(AGGREGATES, controls="strike").fit(
        table.assign(strike=np.arange(160) == 4)
    )
    assert_allclose(model.selection_path_["aicc"][:3], expected["aicc"][:3])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda X: X.assign(oil=X["oil"].shift()), {"interpolate": True}, "missing values"),
        (lambda X: X.drop(X.index[9]), {"interpolate": True}, "never interpolated"),
        (lambda X: X, {"controls": ["gdp", *CONTROLS]}, "both name 'gdp'"),
    ],
)
def test_unusable_controls_are_refused(controlled, change, options, message):
    with pytest.raises(ValueError, match=message):
        FunctionalVAR(AGGREGATES, **{"controls": CONTROLS} | options).fit(change(controlled))


def test_z_among_the_controls_is_refused(controlled):
    model = FunctionalVAR(AGGREGATES, controls=CONTROLS, identification="proxy")
    with pytest.raises(ValueError, match="Z is collinear"):
        model.fit(controlled, Z=controlled["oil"] / 3)


def test_without_a_curve_it_is_the_var_of_statsmodels(table):
    X = table.rename(columns=lambda name: f"the {name}")
    model = FunctionalVAR(list(X), order=list(X)[::-1], lags=2).fit(X)
    expected = VAR(X.to_numpy()[:, ::-1]).fit(2)
    response = model.impulse_response("the 3.0", 5, n_draws=20)
    assert_allclose(response.aggregates, expected.orth_ma_rep(5)[:, ::-1, 1], atol=1e-12)
    assert response.curves.shape == response.uniform_upper.curves.shape == (6, 0)
    shares = model.variance_decomposition(3)
    assert_allclose(shares.to_frame("the gdp"), expected.fevd(4).decomp[-1][:, ::-1])
    assert_allclose(model.historical_decomposition().to_frame("the gdp").sum(axis=1), X["the gdp"])
    assert model.n_components_ == 0 < model.score(X)
    assert len(response.to_frame()) == 36
    assert response.plot().has_data() and model.forecast(2).plot().has_data()
    for ask in (shares.to_frame, response.plot_slices, lambda: model.impulse_response("curve")):
        with pytest.raises(ValueError, match="no curve|not known"):
            ask()


@pytest.mark.parametrize("identification", ["cholesky", "internal", "proxy"])
@pytest.mark.parametrize("size", [None, 0.25])
def test_a_point_is_shocked_as_if_it_were_an_aggregate(table, shock, identification, size):
    Z = None if identification == "cholesky" else shock / 5 - table[3.0].diff().fillna(0)
    options = {"n_components": 1.0, "lags": 2, "identification": identification}
    whole = FunctionalVAR(AGGREGATES, **options).fit(table, Z=Z)
    apart = FunctionalVAR([*AGGREGATES, 3.0], **options).fit(table, Z=Z)
    found, expected = (
        model.impulse_response(3.0, 4, n_draws=30, random_state=0, size=size)
        for model in (whole, apart)
    )
    for ours, theirs in [(found, expected), (found.upper, expected.upper)]:
        assert_allclose(ours.curves[3.0], theirs.aggregates[3.0])
        assert_allclose(ours.curves[10.0], theirs.curves[10.0])
    if Z is not None:
        pd.testing.assert_frame_equal(whole.first_stage(3.0), apart.first_stage(3.0))


def test_strength_is_judged_at_the_point():
    level, slope, noise = np.random.default_rng(0).normal(size=(3, 300))
    X = pd.DataFrame({"short": level + slope, "middle": level, "long": level - slope})
    model = FunctionalVAR(lags=1, n_components=2, identification="proxy").fit(X, Z=slope + noise)
    assert model.impulse_response("long", 0, n_draws=0).curves.loc[0, "short"] < -0.8
    with pytest.warns(WeakInstrumentsWarning, match="for 'middle'"):
        model.impulse_response("middle", n_draws=0)


def test_a_number_that_could_name_two_series_is_not_guessed(table):
    X = table.set_axis([*AGGREGATES, "a", "b", "c", "d"], axis=1)
    model = FunctionalVAR(AGGREGATES, grid=[0.5, 1, 3, 10], n_components=1.0).fit(X)
    with pytest.warns(UntidyInputWarning, match="position of 'rate'"):
        model.impulse_response(1, n_draws=0)
    assert_allclose(*(model.impulse_response(name, n_draws=0).curves for name in ("c", 3)))
    with pytest.raises(ValueError, match="give the points as grid="):
        FunctionalVAR([0, 1]).fit(table.to_numpy()).impulse_response(3)
