"""With every component, the functional VAR is the ordinary VAR in X's columns."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

from funcivlearn import FunctionalVAR

AGGREGATES = ["gdp", "rate"]
TRENDS = {"constant": "c", "linear": "ct", "quadratic": "ctt"}


def full(**options):
    return FunctionalVAR(AGGREGATES, **{"n_components": 1.0, "lags": 2} | options)


def side_by_side(result):
    return np.hstack([result.aggregates, result.curves])


@pytest.fixture(params=TRENDS)
def pair(request, table):
    reference = VAR(table.to_numpy()).fit(2, trend=TRENDS[request.param])
    return full(trend=request.param).fit(table), reference


def test_coefficients_and_roots(pair):
    model, reference = pair
    assert_allclose(model.coef_, reference.coefs, rtol=1e-7)
    terms = np.vstack([model.intercept_, model.trend_coef_])
    assert_allclose(terms, reference.params[: reference.k_trend], rtol=1e-6)
    assert_allclose(model.roots_, np.sort(1 / np.abs(reference.roots))[::-1])
    assert model.is_stable_


def test_predictions(pair, table):
    model, reference = pair
    predictions = model.predict(table)
    assert np.isnan(predictions[:2]).all()
    assert_allclose(predictions[2:], reference.fittedvalues, rtol=1e-8)


def test_forecasts_and_intervals(pair, table):
    model, reference = pair
    forecast = model.forecast(8, level=0.8)
    expected = reference.forecast_interval(table.to_numpy()[-2:], 8, alpha=0.2)
    for ours, theirs in zip([forecast, forecast.lower, forecast.upper], expected, strict=True):
        assert_allclose(side_by_side(ours), theirs, rtol=1e-7)
    assert [str(period) for period in forecast.curves.index[:2]] == ["2020Q1", "2020Q2"]


@pytest.mark.parametrize("position", [0, 1])
def test_orthogonalised_responses(pair, position):
    model, reference = pair
    for cumulative, expected in enumerate([reference.irf(9).orth_irfs] * 2):
        response = model.impulse_response(
            AGGREGATES[position], 9, n_draws=0, cumulative=bool(cumulative)
        )
        expected = (expected.cumsum(axis=0) if cumulative else expected)[..., position]
        assert_allclose(side_by_side(response), expected, rtol=1e-7, atol=1e-11)
        assert response.lower is None


def test_variance_decomposition(pair):
    model, reference = pair
    shares, expected = model.variance_decomposition(7), reference.fevd(8)
    parts = {"gdp": [0], "rate": [1], "curve": [2, 3, 4, 5], "discarded": []}
    variances = np.diagonal(reference.mse(8), axis1=1, axis2=2)[:, 2:] * [0.25, 1.25, 4.5, 3.5]
    for source, shocks in parts.items():
        theirs = expected.decomp[..., shocks].sum(axis=-1).T
        ours = np.hstack([shares.aggregates.loc[source], shares.curves.loc[source]])
        assert_allclose(ours, theirs, atol=1e-9)
        overall = (theirs[:, 2:] * variances).sum(axis=1) / variances.sum(axis=1)
        assert_allclose(shares.overall[source], overall, atol=1e-9)


def test_the_stated_order_is_the_cholesky_order(table):
    order = [1, 2, 3, 4, 5, 0]
    expected = VAR(table.to_numpy()[:, order]).fit(2).irf(5).orth_irfs[:, np.argsort(order)]
    model = full(order=["rate", "curve", "gdp"]).fit(table)
    for name, column in [("rate", 0), ("gdp", 5)]:
        response = model.impulse_response(name, 5, n_draws=0)
        assert_allclose(side_by_side(response), expected[..., column], rtol=1e-7, atol=1e-11)


@pytest.mark.parametrize("criterion", ["aic", "bic", "hqic"])
def test_information_criteria_differ_from_statsmodels_by_a_constant(table, criterion):
    model = full(lags=criterion, max_lags=6).fit(table)
    expected = np.array(VAR(table.to_numpy()).select_order(6).ics[criterion][1:])
    assert_allclose(np.diff(model.selection_path_[criterion]), np.diff(expected), atol=1e-8)
    assert model.lags_ == 1 + expected.argmin()


def test_portmanteau_test(table):
    expected = VAR(table.to_numpy()).fit(2).test_whiteness(12, adjusted=True).pvalue
    assert_allclose(full().fit(table).summary().sections["Model"]["portmanteau p-value"], expected)


def test_an_internal_instrument_is_ordered_first_on_the_periods_that_it_covers(table, shock):
    shock.iloc[:30] = shock.iloc[-5:] = np.nan
    model = full(identification="internal", trend="linear").fit(table, Z=shock)
    reference = VAR(np.column_stack([shock, table])[30:-5]).fit(2, trend="ct")
    expected = reference.irf(6).orth_irfs[..., 0]
    response = model.impulse_response("news", 6, n_draws=0)
    assert_allclose(side_by_side(response), expected[:, 1:], rtol=1e-7)
    response = model.impulse_response("news", 6, n_draws=0, size=2)
    assert_allclose(side_by_side(response), 2 * expected[:, 1:] / expected[0, 0], rtol=1e-7)
    shares = model.variance_decomposition(6).aggregates.loc["news"]
    assert_allclose(shares, reference.fevd(7).decomp[1:3, :, 0].T, rtol=1e-7)
    assert_allclose(model.predict(table, shock)[32:-5], reference.fittedvalues[:, 1:], rtol=1e-7)
    assert model.forecast(1).curves.index[0] == table.index[-1] + 1


def test_an_exogenous_shock_has_its_own_lag_length(table, shock):
    model = full(identification="exogenous", lags=4, shock_lags=12).fit(table, Z=shock)
    lagged = np.column_stack([shock.shift(lag) for lag in range(13)])
    reference = VAR(table.to_numpy()[8:], exog=np.nan_to_num(lagged[8:])).fit(4)
    multipliers, moving = reference.params[1:14], reference.ma_rep(15)
    expected = [
        sum(moving[h - j] @ multipliers[j] for j in range(min(h, 12) + 1)) for h in range(16)
    ]
    response = model.impulse_response("news", 15, n_draws=0, size=1)
    assert_allclose(side_by_side(response), expected, rtol=1e-6)
    one_sd = model.impulse_response("news", 15, n_draws=0)
    assert_allclose(one_sd.curves, response.curves * shock.std())

    # A forecast knows the shock's past, and expects its mean from then on.
    news = np.outer(shock[12:] - shock.mean(), multipliers[0])
    assert_allclose(model.predict(table, shock)[12:], reference.fittedvalues - news, rtol=1e-6)
    extended = np.r_[shock, [shock.mean()] * 3]
    future = [extended[t - np.arange(13)] for t in range(160, 163)]
    expected = reference.forecast(table.to_numpy()[-4:], 3, exog_future=np.array(future))
    assert_allclose(side_by_side(model.forecast(3)), expected, rtol=1e-6)


@pytest.mark.parametrize("first", [0, 40])
def test_a_proxy_gives_the_iv_estimate_and_its_robust_first_stage(table, shock, first):
    shock.iloc[:first] = np.nan
    model = full(identification="proxy").fit(table, Z=shock)
    reference = VAR(table.to_numpy()).fit(2)
    seen = shock[2:].notna().to_numpy()
    proxy, residuals = shock[2:].to_numpy()[seen], reference.resid[seen]
    covariances = np.cov(proxy, residuals.T)[0, 1:]
    response = model.impulse_response("gdp", 4, n_draws=0, size=1)
    assert_allclose(side_by_side(response), reference.ma_rep(4) @ covariances / covariances[0])
    impact = side_by_side(model.impulse_response("gdp", 0, n_draws=0))[0]
    assert_allclose(impact @ np.linalg.solve(reference.sigma_u, impact), 1)

    controls = np.ones(len(proxy)) if first else reference.endog_lagged
    fit = sm.OLS(residuals[:, 0], np.column_stack([proxy, controls])).fit(cov_type="HC1")
    row = model.first_stage().loc["gdp"]
    assert_allclose(row["f_statistic"], fit.tvalues[0] ** 2)
    assert_allclose(row["classical_f"], fit.model.fit().tvalues[0] ** 2)
    assert_allclose(row["partial_r2"], 1 - fit.ssr / sm.OLS(residuals[:, 0], controls).fit().ssr)
    assert row["n_periods"] == seen.sum()
