"""Distributions as curves: transformers, statistics and their bands."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import trapezoid
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from funcivlearn import (
    CLRTransformer,
    DataWarning,
    Detrender,
    FunctionalVAR,
    KernelDensitySmoother,
    QuantileCurves,
)

GRID = np.linspace(-3.5, 3.5, 141)
INDICES = ["gini", "theil", "mld", "90-10", 0.1, "median", "mean"]


@pytest.fixture(scope="module")
def economy():
    """Log incomes are normal. A unit shock to gdp adds 0.1 to their mean and 0.03 to their s.d."""
    shocks = np.random.default_rng(0).normal(size=(3, 600))
    gdp, mean, spread = lfilter([1], [1, -0.5], shocks)
    return gdp, 0.1 * gdp + 0.02 * mean, 0.6 + 0.03 * gdp + 0.005 * spread


def densities(economy, grid=GRID):
    gdp, mean, spread = economy
    values = stats.norm.pdf(grid, mean[:, None], spread[:, None])
    return pd.DataFrame(values / trapezoid(values, grid)[:, None], columns=grid).assign(gdp=gdp)


def samples(economy, size=2000):
    gdp, mean, spread = economy
    ranks = stats.norm.ppf((np.arange(size) + 0.5) / size)
    return pd.DataFrame(mean[:, None] + spread[:, None] * ranks).assign(gdp=gdp)


def lognormal(mean, spread):
    """The statistics in INDICES, with the last three in logs."""
    low = stats.norm.ppf(0.1) * spread
    gini = 2 * stats.norm.cdf(spread / np.sqrt(2)) - 1
    return np.array([gini, spread**2 / 2, spread**2 / 2, np.exp(-2 * low), mean + low, mean, mean])


CASES = {
    "raw": (densities, None),
    "clr": (densities, CLRTransformer(floor=0)),
    "quantiles of samples": (samples, QuantileCurves(grid=199)),
    "quantiles of densities": (densities, QuantileCurves(grid=199)),
}


@pytest.mark.parametrize("case", CASES)
def test_statistics_respond_like_those_of_the_lognormal(economy, case):
    make, transformer = CASES[case]
    # The model is linear on another scale than the truth, so the fluctuations are kept small.
    gdp, mean, spread = economy
    X = make([gdp / 20, mean / 20, 0.6 + (spread - 0.6) / 20])
    model = FunctionalVAR("gdp", lags=1, transformer=transformer).fit(X)
    response = model.impulse_response(
        "gdp", 2, n_draws=40, random_state=0, size=0.01, statistics=INDICES, log_scale=True
    )
    expected = lognormal(0.001, 0.6003) - lognormal(0, 0.6)
    assert_allclose(response.statistics.loc[0], expected, rtol=0.06)
    assert_allclose(response.baseline_statistics[:4], lognormal(0, 0.6)[:4], rtol=0.08)
    assert (response.lower.statistics < response.statistics).all(axis=None)
    assert (response.statistics < response.upper.statistics).all(axis=None)


def test_indices_in_levels_match_closed_forms(economy):
    grid = np.linspace(0.005, 25, 2500)
    gdp, mean, spread = (series[:60] for series in economy)
    X = pd.DataFrame(stats.lognorm.pdf(grid, spread[:, None], scale=np.exp(mean[:, None])))
    model = FunctionalVAR("gdp", n_components=2, lags=1, grid=grid).fit(X.assign(gdp=gdp))
    response = model.impulse_response("gdp", 0, n_draws=0, size=0, statistics=INDICES, baseline=7)
    expected = lognormal(mean[7], spread[7])
    expected[4:] = np.exp(expected[4:] + np.array([0, 0, spread[7] ** 2 / 2]))
    assert_allclose(response.baseline_statistics, expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("make", "transformer"),
    [
        (densities, CLRTransformer()),
        (densities, QuantileCurves()),
        (lambda e: samples(e, 50), make_pipeline(KernelDensitySmoother(grid=60), CLRTransformer())),
    ],
)
def test_responding_densities_are_true_densities_even_after_a_huge_shock(
    economy, make, transformer
):
    X = make([series[:100] for series in economy])
    model = FunctionalVAR("gdp", n_components=2, lags=1, transformer=transformer).fit(X)
    response = pickle.loads(pickle.dumps(model)).impulse_response("gdp", n_draws=0, size=-30)
    assert (response.densities >= 0).all(axis=None)
    assert_allclose(trapezoid(response.densities, response.densities.columns), 1)
    assert np.abs(response.densities.loc[0] - response.baseline_density).max() > 0.1
    assert not hasattr(transformer, "grid_")


def test_every_result_under_clr_is_a_density_and_the_history_adds_up(economy):
    X = densities(economy)[:150]
    model = FunctionalVAR("gdp", n_components=2, transformer=CLRTransformer()).fit(X)
    response, forecast = model.impulse_response("gdp", n_draws=0), model.forecast(3)
    assert_allclose(response.curves + response.baseline, response.densities)
    predictions = model.predict(X)[model.lags_ :]
    for curves in (forecast.curves, model.counterfactual("gdp").curves, predictions[:, :-1]):
        assert np.min(curves) >= 0
        assert_allclose(trapezoid(curves, GRID), 1)
    assert (forecast.lower.curves >= 0).all(axis=None)
    history = model.historical_decomposition().curves
    assert_allclose(history.groupby(level=1).sum(), X[GRID], atol=1e-12)
    assert history.loc["interaction"].std().max() < 0.2 * history.loc["gdp"].std().max()


def test_intervals_through_a_monotone_transformer_are_the_transformed_intervals(design):
    X = design.X.copy()
    X.iloc[:, 1:] = np.exp(X.iloc[:, 1:])
    transformer = FunctionTransformer(np.log, np.exp)
    through = FunctionalVAR("y", n_components=2, transformer=transformer).fit(X).forecast(4)
    direct = FunctionalVAR("y", n_components=2).fit(design.X).forecast(4)
    assert_allclose(np.log(through.curves), direct.curves)
    assert_allclose(through.upper.aggregates, direct.upper.aggregates)
    margins = [f - direct.curves for f in (np.log(through.upper.curves), direct.upper.curves)]
    assert_allclose(*margins, rtol=0.04)


def test_a_users_function_gets_the_sorted_grid_and_its_own_bands(table):
    def long_rate(grid, curve):
        return curve[grid.argmax()]

    model = FunctionalVAR(["gdp", "rate"]).fit(table.iloc[:, ::-1])
    statistics = {"long": long_rate, "short": lambda grid, curve: curve[0]}
    response = model.impulse_response("gdp", 3, n_draws=30, statistics=statistics, cumulative=True)
    for layer in (response, response.lower, response.upper):
        assert_allclose(layer.statistics, layer.curves[[10.0, 0.5]])
    named = model.impulse_response("gdp", n_draws=0, statistics=long_rate)
    assert list(named.statistics) == ["long_rate"]


def test_negative_raw_densities_warn(economy):
    model = FunctionalVAR("gdp", lags=1).fit(densities(economy))
    with pytest.warns(DataWarning, match="negative in places.*CLRTransformer"):
        model.impulse_response("gdp", n_draws=0, size=10, statistics=[0.5])


def test_statistics_that_make_no_sense_are_refused(economy, table):
    def respond(X, statistics):
        model = FunctionalVAR("gdp", lags=1, n_components=2).fit(X)
        return model.impulse_response("gdp", n_draws=0, size=0.1, statistics=statistics)

    logs = densities(economy)
    with pytest.raises(ValueError, match="log_scale=True"):
        respond(logs, "gini")
    with pytest.raises(ValueError, match="'theil' is not finite"):
        respond(logs.set_axis([*GRID + 1.5, "gdp"], axis=1), "theil")
    with pytest.raises(ValueError, match="not densities"):
        respond(table.drop(columns="rate"), "gini")
    for unknown in ("atkinson", 90):
        with pytest.raises(ValueError, match="not known"):
            respond(logs, [unknown])
    with pytest.raises(ValueError, match="one number per curve"):
        respond(logs, lambda grid, curve: curve)


def test_a_missing_survey_is_interpolated_after_the_transformer(economy):
    X = samples([series[:80] for series in economy], 40)
    X.iloc[30, :-1] = X.iloc[5, :10] = np.nan
    model = FunctionalVAR("gdp", n_components=2, transformer=QuantileCurves(grid=9))
    with pytest.raises(ValueError, match="whole curve.*first: 30.*interpolate=True"):
        model.fit(X)
    history = model.set_params(interpolate=True).fit(X).historical_decomposition()
    expected = np.quantile(X.iloc[[29, 31], :-1], model.grid_, axis=1).mean(axis=1)
    assert_allclose(history.curves.groupby(level=1).sum().loc[30], expected)
    assert np.isfinite(model.predict(X)[model.lags_ :]).all()


def test_unusable_transformers_are_refused(design, economy):
    def ramp(curves):
        return np.arange(len(curves))[:, None]

    detrend = FunctionTransformer(lambda x: x - ramp(x), lambda x: x + ramp(x))
    for transformer in (detrend, Detrender()):
        with pytest.raises(ValueError, match="trend='linear'"):
            FunctionalVAR("y", transformer=transformer).fit(design.X)
    with pytest.raises(ValueError, match="not a transformer"):
        FunctionalVAR("y", transformer="clr").fit(design.X)
    for step in (0.05, 1):
        with pytest.raises(ValueError, match="density or a sample of shares"):
            FunctionalVAR(transformer=QuantileCurves()).fit(densities(economy)[GRID].values * step)


def test_the_grid_may_come_from_the_labels_the_model_or_the_transformer(economy):
    X = densities(economy)[:100]
    options = {"n_draws": 0, "statistics": ["gini", 0.2], "log_scale": True}
    model = FunctionalVAR(n_components=2, lags=1)
    expected = model.set_params(aggregates="gdp", transformer=CLRTransformer()).fit(X)
    expected = expected.impulse_response("gdp", **options).statistics
    for own, inner in [(GRID, None), (None, GRID)]:
        model.set_params(aggregates=141, grid=own, transformer=CLRTransformer(grid=inner))
        assert_allclose(model.fit(X.values).impulse_response(141, **options).statistics, expected)


def test_log_ratios_of_surveys_recover_the_response_despite_their_noisy_tails():
    rng = np.random.default_rng(0)
    gdp, mean, spread = lfilter([1], [1, -0.8], rng.normal(size=(3, 400)))
    incomes = rng.normal(0.02 * gdp + 0.005 * mean, 0.5 + 0.01 * gdp + 0.002 * spread, (500, 400))
    transformer = make_pipeline(KernelDensitySmoother(grid=60), CLRTransformer())
    model = FunctionalVAR("gdp", transformer=transformer)
    response = model.fit(pd.DataFrame(incomes.T).assign(gdp=gdp)).impulse_response(
        "gdp", 0, n_draws=0, size=1, statistics=["gini", "mean"], log_scale=True
    )
    expected = (lognormal(0.02, 0.51) - lognormal(0, 0.5))[[0, -1]]
    assert_allclose(response.statistics.loc[0], expected, rtol=0.25)  # three standard errors


def test_counts_give_the_results_of_their_densities(economy):
    X = densities(economy, GRID[30:-30])[:100]
    counts = X.copy()
    counts.iloc[:, :-1] *= np.linspace(500, 900, 100)[:, None]
    model = FunctionalVAR("gdp", n_components=2, lags=1, transformer=CLRTransformer())
    score, history = model.fit(X).score(X), model.historical_decomposition().curves
    assert_allclose(model.fit(counts).score(counts), score)
    assert_allclose(model.historical_decomposition().curves, history, atol=1e-10)
    with pytest.warns(DataWarning, match="no grid.*shares that sum to 1"):
        model.set_params(aggregates=-1).fit(counts.to_numpy())
    assert_allclose(model.score(counts.to_numpy()), score, atol=1e-3)


@pytest.mark.parametrize("transformer", [None, CLRTransformer()])
def test_the_history_of_a_whole_density_is_that_of_its_mean(economy, transformer):
    model = FunctionalVAR("gdp", n_components=2, lags=1, transformer=transformer)
    # Log-ratios are not linear in the mean and the spread, so the fluctuations are kept small.
    gdp, mean, spread = economy[0] / 20, economy[1] / 20, 0.6 + (economy[2] - 0.6) / 20
    history = model.fit(densities([gdp, mean, spread])).historical_decomposition().to_frame()
    assert_allclose(history.sum(axis=1), mean, atol=1e-6)
    assert_allclose(np.polyfit(gdp, history["gdp"], 1)[0], 0.1, rtol=0.05)


def test_a_forecast_that_an_empty_tail_takes_over_warns(economy):
    X = densities(economy)[:60]
    X.iloc[:, :5] += np.exp(np.linspace(-12, -5, 60))[:, None]
    model = FunctionalVAR("gdp", lags=1, trend="linear", transformer=CLRTransformer()).fit(X)
    model.forecast(2)
    with pytest.warns(DataWarning, match="where the sample had almost none"):
        model.forecast(60)


def test_quantile_curves_are_not_taken_for_densities(economy):
    gdp, _, spread = economy
    levels = np.linspace(0.0025, 0.9975, 200)
    relative = np.exp(np.outer(spread, stats.norm.ppf(levels)) - spread[:, None] ** 2 / 2)
    X = pd.DataFrame(relative, columns=levels).assign(gdp=gdp)
    model, options = FunctionalVAR("gdp", lags=1), {"n_draws": 0, "statistics": ["gini", "90-10"]}
    response = model.fit(100 * X).impulse_response("gdp", baseline=7, **options)
    assert_allclose(response.baseline_statistics, lognormal(0, spread[7])[[0, 3]], rtol=0.01)
    for transformer in (None, QuantileCurves()):
        with pytest.raises(ValueError, match="may be quantile curves or densities"):
            model.set_params(transformer=transformer).fit(X).impulse_response("gdp", **options)
