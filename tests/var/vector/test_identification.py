"""Known responses are recovered, and decompositions add up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from funcivlearn import DataWarning, FunctionalVAR, WeakInstrumentsWarning
from funcivlearn.datasets import make_functional_var

WITH_Z = ["internal", "exogenous", "proxy"]


@pytest.fixture(scope="module")
def long():
    return make_functional_var(20_000, n_points=11, horizon=8, random_state=0)


def fit(X, Z, identification, aggregates="y", **options):
    model = FunctionalVAR(aggregates, identification=identification, **options)
    return model.fit(X, Z=None if identification == "cholesky" else Z)


@pytest.mark.parametrize("identification", WITH_Z)
def test_an_instrument_recovers_the_response_whatever_its_sign_units_and_start(
    long, identification
):
    Z = (7 - 1e-9 * long.Z).where(long.Z.index >= 5000)
    response = fit(long.X, Z, identification, lags=1).impulse_response("y", 8, n_draws=0, size=1)
    # The standard errors are below 0.025.
    assert_allclose(response.curves, long.curve_response, atol=0.08)
    assert_allclose(response.aggregates, long.aggregate_response, atol=0.08)


def test_the_wrong_cholesky_order_misses_what_the_right_one_finds(long):
    right, wrong = (
        FunctionalVAR("y", lags=1, order=order).fit(long.X).impulse_response("y", 8, n_draws=0)
        for order in (["curve", "y"], None)
    )
    assert_allclose(right.curves, long.curve_response, atol=0.08)  # four standard errors
    assert np.abs(wrong.curves - long.curve_response).max(axis=None) > 0.5


def test_a_proxy_with_gaps_recovers_the_size_share_and_history_of_the_shock(long):
    model = fit(long.X, -long.Z.where(long.Z.index % 4 > 0), "proxy", lags=1)
    assert_allclose(
        model.impulse_response("y", 8, n_draws=0).curves, long.curve_response, atol=0.08
    )
    share = model.variance_decomposition(0).aggregates.loc[("z", 0), "y"]
    assert_allclose(share, 1 / np.sum(long.impact[0] ** 2), atol=0.03)
    states = np.outer(long.shocks[:, 0], long.impact[:, 0])
    for t in range(1, len(states)):
        states[t] += long.transition @ states[t - 1]
    assert np.corrcoef(model.counterfactual("y").aggregates["y"], states[:, 0])[0, 1] > 0.99


@pytest.mark.parametrize("identification", WITH_Z)
def test_naming_z_follows_its_sign_and_naming_an_aggregate_raises_it(design, identification):
    model = fit(design.X, -design.Z, identification)
    by_z, by_y = (model.impulse_response(name, n_draws=0) for name in "zy")
    assert by_y.aggregates.loc[0, "y"] > 0
    assert_allclose(by_z.curves, -by_y.curves)


def test_a_unit_of_z_means_the_same_under_each_identification(long):
    for identification in WITH_Z:
        response = fit(long.X, long.Z, identification, lags=1).impulse_response(
            "z", 0, n_draws=0, size=1
        )
        assert_allclose(response.aggregates.loc[0, "y"], 0.5, atol=0.03)  # half of Z is noise


@pytest.mark.parametrize("identification", ["cholesky", *WITH_Z])
@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_decompositions_add_up_with_discarded_components(table, shock, identification, trend):
    shock.iloc[:20] = np.nan
    options = {"n_components": 2, "lags": 2, "shock_lags": 5, "trend": trend}
    model = fit(table, shock, identification, ["gdp", "rate"], **options)
    history = model.historical_decomposition()
    parts = pd.concat([history.aggregates, history.curves], axis=1)
    expected = table[20:] if identification in ("internal", "exogenous") else table
    total = parts.groupby("quarter").sum()
    assert total.index.equals(expected.index)
    assert_allclose(total, expected, rtol=1e-8)
    assert parts.loc["discarded"].abs().max(axis=None) > 0.1

    source = "gdp" if identification == "cholesky" else "news"
    alone = history.curves.loc["baseline"] + history.curves.loc[source]
    assert_allclose(model.counterfactual(source).curves, alone)
    shares = model.variance_decomposition(5)
    assert_allclose(shares.curves.groupby("horizon").sum(), 1)
    assert_allclose(shares.to_frame("rate").sum(axis=1), 1)
    assert (shares.overall > 0).all(axis=None)


def test_a_contribution_is_the_shocks_convolved_with_their_response(table, shock):
    model = fit(table, shock, "exogenous", ["gdp", "rate"], lags=1, shock_lags=0)
    response = model.impulse_response("news", len(table), n_draws=0, size=1).curves[3.0]
    expected = np.convolve((shock - shock.mean())[1:], response)[: len(table) - 1]
    assert_allclose(model.historical_decomposition().to_frame(3.0)["news"][1:], expected, atol=1e-9)


def test_forecast_intervals_cover_noisy_curves():
    data = make_functional_var(700, noise=1.0, n_points=15, random_state=0)
    covered = []
    for end in range(300, 700, 4):
        forecast = FunctionalVAR("y", n_components=3, lags=1).fit(data.X[:end]).forecast(3)
        future = data.X.iloc[end : end + 3, 1:].to_numpy()
        covered.append((forecast.lower.curves <= future) & (future <= forecast.upper.curves))
    assert 0.87 < np.mean(covered) < 0.93


@pytest.mark.parametrize("identification", ["proxy", "internal"])
def test_a_weak_instrument_warns_in_fit_first_stage_and_response(design, identification):
    noise = np.random.default_rng(0).normal(size=200)
    with pytest.warns(WeakInstrumentsWarning, match="largest first-stage F"):
        model = fit(design.X, noise, identification)
    with pytest.warns(WeakInstrumentsWarning):
        assert model.first_stage()["weak"].all()
    with pytest.warns(WeakInstrumentsWarning, match="for 'y'"):
        model.impulse_response("y", n_draws=0)
    assert "weak instrument" in repr(model.summary())


def test_an_explosive_fit_warns(design):
    design.X["y"] += 1.04 ** np.arange(200)
    with pytest.warns(DataWarning, match="explosive"):
        model = FunctionalVAR("y", lags=1).fit(design.X)
    assert not model.is_stable_
    assert "explosive" in repr(model.summary())
    assert np.isfinite(model.impulse_response("y", n_draws=20).upper.curves).all(axis=None)


def test_z_is_required_or_reported_as_unused(design):
    with pytest.raises(ValueError, match=r"needs Z.*fit\(X, Z=Z\)"):
        FunctionalVAR("y", identification="proxy").fit(design.X, design.Z)
    with pytest.warns(DataWarning, match="ignores it"):
        model = FunctionalVAR("y").fit(design.X, Z=design.Z)
    with pytest.raises(ValueError, match="no first stage"):
        model.first_stage()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda Z: Z[50:], "reindex"),
        (lambda Z: Z[::-1], "indexes of X and Z differ"),
        (lambda Z: Z * 0 + 3, "constant"),
        (lambda Z: Z.where(Z.index == 0, 0), "after the first periods"),
        (lambda Z: Z.where(Z.index < 5), "too few periods"),
        (lambda Z: Z.where(Z.index < 11), "too few periods.*where Z is observed"),
        (lambda Z: Z.where(Z.index != 77), "first: 77.*proxy"),
        (lambda Z: np.column_stack([Z, Z]), "2 columns"),
    ],
)
def test_an_unusable_z_is_refused(design, change, message):
    with pytest.raises(ValueError, match=message):
        fit(design.X, change(design.Z), "internal", lags=2, n_components=3)


@pytest.mark.filterwarnings("ignore:A single period, or very few")
def test_an_irrelevant_proxy_of_one_event_is_weak_despite_its_robust_f(design):
    with pytest.warns(WeakInstrumentsWarning):
        table = fit(design.X, np.arange(200) == 100, "proxy").first_stage()
    assert table["f_statistic"].max() > 10
    assert table["weak"].all()


def test_z_left_among_the_curves_columns_is_refused(design):
    X, Z = design.X.set_axis(["y", *"abcdefghijklmnopqrstu"], axis=1), design.Z[50:]
    with pytest.raises(ValueError, match="also the column 'news' of X"):
        fit(X.assign(news=Z), Z.reindex(X.index), "proxy")


def test_shocks_may_be_named_by_position_and_z_as_z(design):
    X = design.X.iloc[:, ::-1].set_axis([*"abcdefghijklmnopqrstu", "y"], axis=1)
    expected = FunctionalVAR("y", order=["curve", "y"]).fit(X)
    expected = expected.impulse_response("y", n_draws=0).curves
    for data, position in [(X, 21), (X, -1), (X.to_numpy(), -1)]:
        model = FunctionalVAR([position], order=["curve", position]).fit(data)
        assert_allclose(model.impulse_response(position, n_draws=0).curves, expected)
    model = fit(design.X, design.Z, "proxy", aggregates="y")
    assert_allclose(*(model.impulse_response(name, n_draws=0).curves for name in "zZ"))


@pytest.mark.parametrize("aggregates", [None, [0]])
def test_the_curves_shock_is_its_largest_own_innovation(aggregates):
    rng = np.random.default_rng(0)
    main, minor = np.array([3, 2, 1, 0]) / 2, np.array([0, 1, -2, 1]) / 5
    y, first, second = rng.normal(size=(3, 4000))
    # The minor shock lasts longer, so the first principal component follows it.
    X = np.outer(lfilter([1], [1, -0.5], first), main)
    X += np.outer(lfilter([1], [1, -0.98], second), minor)
    X = np.column_stack([y, X + np.outer(y, main)]) if aggregates else X
    model = FunctionalVAR(aggregates, lags=1).fit(X)
    response = model.impulse_response("curve", 2, 0.99, 64, random_state=0)
    # Standard errors reach 0.03. A draw of the other sign would stretch the band to -1.5.
    assert_allclose(response.curves, np.outer([1, 0.5, 0.25], main), atol=0.1)
    assert_allclose(response.lower.curves, response.curves, atol=0.1)
    sized = model.impulse_response("curve", 0, n_draws=20, random_state=0, size=-2)
    assert_allclose(np.sqrt(np.mean(sized.curves.to_numpy() ** 2)), 2)
    assert sized.upper.curves.loc[0, 0] < -3
