"""Local projections against linearmodels, statsmodels, the VAR and known responses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from scipy.signal import lfilter
from scipy.stats import norm, t

from funcivlearn import CLRTransformer, FunctionalLP, FunctionalVAR, WeakInstrumentsWarning
from funcivlearn._core.study.observations import Observations
from funcivlearn.datasets import make_functional_var
from funcivlearn.var._projections.bias import correct_bias
from funcivlearn.var._projections.regressions import ShockEquation, Workers, project
from funcivlearn.var._projections.sample import ShockSample
from funcivlearn.var._series.timeline import Timeline

AGGREGATES = ["gdp", "rate"]
PLAIN = {"size": 1, "correct_bias": False, "n_draws": 0}


def everything(layer):
    return pd.concat([layer.aggregates, layer.curves], axis=1)


def lags_of(frame, count):
    lags = pd.concat([frame.shift(lag) for lag in range(1, count + 1)], axis=1)
    return lags.set_axis([f"lag {j}" for j in range(lags.shape[1])], axis=1).assign(one=1.0)


def two_stage(outcome, controls, shocked, instruments, **options):
    parts = [outcome.rename("outcome").to_frame(), controls, shocked, instruments]
    rows = pd.concat(parts, axis=1).notna().all(axis=1)
    return IV2SLS(*(part[rows] for part in parts)).fit(debiased=True, **options)


@pytest.mark.parametrize("shocked", ["gdp", 3.0])
@pytest.mark.parametrize("several", [False, True])
def test_each_horizon_is_two_stage_least_squares(table, shock, shocked, several):
    rng = np.random.default_rng(2)
    Z = pd.DataFrame({"news": shock + table[3.0].diff()})
    Z = Z.assign(more=1e4 * rng.normal(size=160)) if several else Z
    Z.iloc[:12] = Z.iloc[[50, 90]] = np.nan
    X = table.assign(oil=rng.normal(size=160), season=pd.Categorical(table.index.quarter))
    options = {"controls": ["oil", "season"], "trend": "linear", "cov_type": "robust"}
    model = FunctionalLP(AGGREGATES, n_components=1.0, lags=2, instrument_lags=1, **options)
    response = model.fit(X, Z=Z).impulse_response(shocked, 3, **PLAIN)

    controls = lags_of(table, 2).join(Z.shift().add_suffix(" before")).assign(t=np.arange(160))
    controls = controls.join(pd.get_dummies(X[["oil", "season"]], drop_first=True, dtype=float))
    for horizon, name in [(0, "rate"), (1, 0.5), (2, "gdp"), (3, 10.0)]:
        expected = two_stage(table[name].shift(-horizon), controls, table[shocked].rename("x"), Z)
        assert_allclose(everything(response).loc[horizon, name], expected.params["x"])
        assert_allclose(everything(response.std_error).loc[horizon, name], expected.std_errors["x"])
    assert everything(response.upper).loc[0, shocked] == pytest.approx(1)
    assert model.first_stage(shocked)["n_periods"].item() == 143


def test_hac_errors_are_those_of_linearmodels(table, shock):
    options = {"instrument_lags": 0, "cov_type": "hac", "hac_lags": 5}
    model = FunctionalLP(AGGREGATES, n_components=1.0, lags=1, **options).fit(table, Z=shock)
    expected = two_stage(
        table[1.0].shift(-4), lags_of(table, 1), table["gdp"], shock, cov_type="kernel", bandwidth=5
    )
    response = model.impulse_response("gdp", 4, **PLAIN)
    errors = response.std_error.curves
    assert_allclose(errors.loc[4, 1.0], expected.std_errors["gdp"])
    stretches = 159 / np.sum(np.bartlett(13) ** 2)
    assert_allclose(response.upper.curves - response.curves, t.ppf(0.95, stretches) * errors)


@pytest.mark.parametrize(
    ("order", "shocked", "before"),
    [(None, "rate", ["gdp"]), (["curve", "gdp", "rate"], "gdp", [0.5, 1, 3, 10]),
     (["rate", "curve", "gdp"], 1.0, ["rate"])],
)  # fmt: skip
def test_a_recursive_shock_is_least_squares_with_hc3_errors(table, order, shocked, before):
    model = FunctionalLP(AGGREGATES, n_components=1.0, lags=2, order=order).fit(table)
    response = model.impulse_response(shocked, 5, **PLAIN)
    regressors = lags_of(table, 2).join(table[[*before, shocked]])
    expected = sm.OLS(table[10.0].shift(-5), regressors, missing="drop").fit(cov_type="HC3")
    assert_allclose(response.curves.loc[5, 10.0], expected.params[shocked])
    assert_allclose(response.std_error.curves.loc[5, 10.0], expected.bse[shocked])
    assert_allclose(everything(response.upper).loc[0, before], 0, atol=1e-9)


@pytest.mark.parametrize("size", [None, -2])
@pytest.mark.parametrize("name", ["gdp", "rate", "curve", 3.0, "news", "gdp by news"])
def test_the_impact_is_that_of_the_var(table, shock, name, size):
    Z = shock if "news" in str(name) else None
    name = "gdp" if name == "gdp by news" else name
    options = {"n_components": 1.0, "lags": 2}
    var = FunctionalVAR(
        AGGREGATES, identification="cholesky" if Z is None else "internal", **options
    )
    expected, found = (
        everything(model.fit(table, Z=Z).impulse_response(name, 0, n_draws=0, size=size))
        for model in (var, FunctionalLP(AGGREGATES, **options))
    )
    assert_allclose(found, expected, atol=1e-9)


def test_a_series_earlier_in_the_order_has_an_impact_of_exactly_zero(table):
    response = FunctionalLP(["gdp", "rate"]).fit(table).impulse_response("curve", 1)
    for layer in (response, response.lower, response.upper):
        assert (layer.aggregates.loc[0] == 0).all()
    assert (response.aggregates.loc[1] != 0).all()


def test_the_error_of_one_standard_deviation_is_that_of_a_normal_sample():
    X = make_functional_var(4000, design="persistent", n_points=5, random_state=0).X
    response = FunctionalLP("y", lags=1).fit(X).impulse_response("y", 0, n_draws=0)
    assert_allclose(response.std_error.aggregates, (2 * 4000) ** -0.5, rtol=0.1)


def test_the_defaults_are_one_lag_more_than_the_vars_and_99_percent(table):
    lags = FunctionalVAR(AGGREGATES, n_components=2).fit(table).lags_
    assert FunctionalLP(AGGREGATES, n_components=2).fit(table).lags_ == lags + 1
    clean = make_functional_var(200, noise=0.01, random_state=0)
    model = FunctionalLP("y").fit(clean.X, Z=clean.Z)
    assert (model.n_components_, model.lags_, model.instrument_lags_) == (3, 2, 2)
    noisy = make_functional_var(200, noise=1, random_state=0)
    assert FunctionalLP("y").fit(noisy.X).n_components_ == 6  # the cube root of 200


def test_a_component_that_is_no_control_still_responds():
    rng = np.random.default_rng(0)
    y, large, small = rng.normal(size=(3, 3000))
    late = lfilter([0, 0, 0, 0.1], [1], y) + 0.01 * small
    X = pd.DataFrame({"y": y, 0: 5 * large + late, 1: 5 * large - late})
    model = FunctionalLP("y", lags=1).fit(X)
    curves = model.impulse_response("y", 4, size=1, n_draws=0).curves
    assert model.n_components_ == 1
    assert_allclose(curves[0] - curves[1], [0, 0, 0, 0.2, 0], atol=0.015)  # four standard errors


def test_the_bias_correction_removes_most_of_the_bias():
    found = []
    for y in lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(250, 150, 1)), 1)[
        :, 50:
    ]:
        rows = np.arange(1, 100)
        sample = ShockSample(rows, Timeline.consecutive(100), Observations.of_periods(rows, "hc3"))
        equation = ShockEquation(sample, y[:-1], y[1:], y[1:], np.ones(1))
        masks = equation.rows_by_horizon(4)
        plain = project(equation, y, masks, Workers())
        corrected = correct_bias(plain, sample, equation.first_stage().controls, masks)
        found.append([plain.estimate[4, 0], corrected.estimate[4, 0]])
    plain, corrected = np.mean(found, axis=0) - 0.9**4  # with standard errors of 0.013
    assert plain == pytest.approx(-sum(0.9**4 + 0.9**j for j in range(4)) / 95, abs=0.03)
    assert abs(corrected) < abs(plain) / 2
    model = FunctionalLP(0, lags=1).fit(y)
    assert_allclose(model.impulse_response(0, 4, size=1).aggregates.loc[4], found[-1][1])


def test_the_bias_correction_follows_the_recursion_of_herbst_and_johannsen():
    # A cycle makes the autocorrelations differ from lag to lag, so their order matters.
    y = pd.DataFrame(lfilter([1], [1, -1.3, 0.8], np.random.default_rng(0).normal(size=60)))
    model = FunctionalLP(0, lags=2).fit(y)
    plain = model.impulse_response(0, 6, **PLAIN).aggregates[0].to_numpy()
    controls = lags_of(y, 2).dropna().to_numpy()
    hat = controls @ np.linalg.pinv(controls)
    expected = []
    for h in range(7):
        added = sum(np.trace(hat, offset=j) * expected[h - j] for j in range(1, h + 1))
        expected.append(plain[h] + added / (len(hat) - h))
    assert_allclose(model.impulse_response(0, 6, size=1, n_draws=0).aggregates[0], expected)


@pytest.mark.parametrize("instrumented", [False, True])
def test_a_point_has_its_own_lags_among_the_controls(table, shock, instrumented):
    Z = (shock + table[3.0].diff().fillna(0)).rename("news") if instrumented else None
    options = {"instrument_lags": 0, "cov_type": "robust"}
    model = FunctionalLP(AGGREGATES, n_components=1, lags=2, **options).fit(table, Z=Z)
    response = model.impulse_response(3.0, 2, **PLAIN)

    curves = table.drop(columns=AGGREGATES)
    weights = trapezoid(np.eye(4), model.grid_)
    score = curves @ (model.components_[0] * weights)
    controls = lags_of(table[[*AGGREGATES, 3.0]].assign(score=score), 2)
    if not instrumented:
        controls = controls.join(table[AGGREGATES])
        Z = table[3.0].rename("itself")
    expected = two_stage(table[0.5].shift(-2), controls, table[3.0].rename("x"), Z)
    assert_allclose(response.curves.loc[2, 0.5], expected.params["x"])
    assert_allclose(response.std_error.curves.loc[2, 0.5], expected.std_errors["x"])


def test_the_error_of_an_instrumented_standard_deviation_includes_the_first_stages():
    z, noise = np.random.default_rng(0).normal(size=(2, 4000))
    model = FunctionalLP("y", lags=1).fit(pd.DataFrame({"y": z + 2 * noise}), Z=z)
    response = model.impulse_response("y", 0, n_draws=0)
    # The impact is the slope times Z's spread, whose variances are 4/n and 1/(2n).
    assert_allclose(response.std_error.aggregates, (4.5 / 4000) ** 0.5, rtol=0.06)


@pytest.mark.parametrize(("cov_type", "in_statsmodels"), [("hc3", "HC3"), ("robust", "HC1")])
def test_the_first_stage_has_the_models_own_errors(table, shock, cov_type, in_statsmodels):
    Z = pd.DataFrame({"news": shock, "more": np.random.default_rng(2).normal(size=160)})
    options = {"lags": 2, "instrument_lags": 0, "cov_type": cov_type}
    model = FunctionalLP(AGGREGATES, n_components=1.0, **options).fit(table, Z=Z)
    regression = sm.OLS(table["gdp"], lags_of(table, 2).join(Z), missing="drop")
    expected = regression.fit(cov_type=in_statsmodels).f_test("news = 0, more = 0").fvalue
    assert_allclose(model.first_stage().loc["gdp", "f_statistic"], expected)


def test_a_response_names_its_errors_and_what_the_shocks_size_adds(table, shock):
    model = FunctionalLP(AGGREGATES, lags=1).fit(table, Z=shock)
    estimated = model.impulse_response("gdp", 3, cumulative=True)
    size = estimated.aggregates.loc[0, "gdp"]
    known = model.impulse_response("gdp", 3, cumulative=True, size=size)
    assert known.errors == estimated.errors == "robust (HC3), with Wald bands"
    assert known.adjustments == {}
    factors = everything(estimated.std_error) / everything(known.std_error).replace(0, np.nan)
    [(reason, factor)] = estimated.adjustments.items()
    assert_allclose(factor, np.nanmedian(factors))
    assert repr(estimated).endswith(f"Wald bands\n  × {factor:.2f} for {reason}")


def test_cumulative_errors_add_the_covariances_between_horizons():
    y, noise = np.random.default_rng(0).normal(size=(2, 4000))
    X = pd.DataFrame({"y": y, "change": np.diff(noise, prepend=0)})
    model = FunctionalLP(["y", "change"], lags=1).fit(X)
    plain, summed = (model.impulse_response("y", 8, size=1, cumulative=x) for x in (False, True))
    assert_allclose(summed.aggregates, plain.aggregates.cumsum())
    # The changes sum to the last noise, less what one lag cannot predict of the first.
    assert_allclose(summed.std_error.aggregates.loc[8, "change"], (1.5 / 4000) ** 0.5, rtol=0.06)


def test_uniform_bands_of_independent_cells_are_sidaks():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 6)), columns=["z", "y", *range(4)])
    response = FunctionalLP("y", lags=1).fit(X.drop(columns="z"), Z=X["z"])
    response = response.impulse_response("z", 4, n_draws=4000, size=1)
    multiples = (everything(response.uniform_upper) - everything(response)) / everything(
        response.std_error
    )
    expected = norm.ppf((1 + 0.9 ** (1 / np.array([5, 20, 20, 20, 20]))) / 2)
    assert_allclose(multiples, np.tile(expected, (5, 1)), rtol=0.025)
    assert_allclose(
        response.upper.curves - response.curves, norm.ppf(0.95) * response.std_error.curves
    )


def test_the_ends_of_an_anderson_rubin_band_are_just_rejected(table, shock):
    model = FunctionalLP(AGGREGATES, n_components=1.0, lags=1, instrument_lags=0, cov_type="robust")
    response = model.fit(table, Z=shock).impulse_response("gdp", 3, bands="anderson_rubin", **PLAIN)
    controls = lags_of(table, 1)[1:-3]
    z = sm.OLS(shock[1:-3], controls).fit().resid
    for end in (response.lower, response.upper):
        rest = table[3.0].shift(-3) - end.curves.loc[3, 3.0] * table["gdp"]
        scores = z * sm.OLS(rest[1:-3], controls).fit().resid
        variance = (scores**2).sum() * len(z) / (len(z) - 8)
        assert_allclose(scores.sum() ** 2 / variance, norm.ppf(0.95) ** 2)


def test_a_useless_instrument_warns_or_gives_unbounded_bands(design):
    model = FunctionalLP("y").fit(design.X, Z=np.random.default_rng(0).normal(size=200))
    with pytest.warns(WeakInstrumentsWarning, match="for 'y'.*anderson_rubin"):
        model.impulse_response("y", 2, size=1)
    response = model.impulse_response("y", 2, size=1, bands="anderson_rubin")
    assert_array_equal(response.lower.curves, -np.inf)
    assert_array_equal(response.uniform_upper.curves, np.inf)
    assert response.upper.aggregates.loc[0, "y"] == pytest.approx(1)
    assert response.errors == "robust (HC3), with Anderson–Rubin bands"
    [(reason, factor)] = response.adjustments.items()
    assert "weak instrument" in reason and factor > 1
    assert np.isfinite(response.plot_slices(points=0.5).get_ylim()).all()


def test_statistics_of_densities_have_the_errors_of_their_own_projections():
    rng, grid = np.random.default_rng(0), np.linspace(-4, 4, 61)
    y, own = lfilter([1], [1, -0.5], rng.normal(size=(2, 300)))
    mean = 0.05 * (y + own)
    X = pd.DataFrame(norm.pdf(grid, mean[:, None], 0.7), columns=grid).assign(y=y)
    model = FunctionalLP("y", lags=2, transformer=CLRTransformer(floor=0)).fit(X)
    response = model.impulse_response("y", 3, size=1, statistics="mean", cumulative=True)
    direct = FunctionalLP(["y", "mean"], lags=2).fit(pd.DataFrame({"y": y, "mean": mean}))
    direct = direct.impulse_response("y", 3, size=1, cumulative=True)
    for layer in ("std_error", "lower", "uniform_upper"):
        found, expected = getattr(response, layer), getattr(direct, layer)
        assert_allclose(found.statistics["mean"], expected.aggregates["mean"], rtol=1e-3, atol=1e-6)
    assert (response.densities > 0).all(axis=None)
