"""The estimates, against linearmodels, dense algebra and known coefficients."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from funcivlearn import ConcurrentIV, ConcurrentRegression
from funcivlearn.datasets import make_concurrent_panel

ROUTES = {"time": "year", "subject": "route", "endogenous": "lfare"}
ROLES = {"time": "t", "subject": "who", "endogenous": "x"}


def by_period(time, *columns):
    dummies = pd.get_dummies(time).to_numpy(dtype=float)
    return np.hstack([dummies * np.reshape(np.asarray(c, dtype=float), (-1, 1)) for c in columns])


def test_unpenalised_airfare_fit_is_two_stage_least_squares_year_by_year(airfare):
    curve = ConcurrentIV(**ROUTES, alpha=0, n_basis=4).fit(*airfare).coefficient("lfare")
    assert curve.grid.tolist() == [1997, 1998, 1999, 2000]
    assert_allclose(curve.estimate, [-1.173998, -1.472692, -1.850701, -2.927231], atol=2e-6)
    assert_allclose(curve.std_error, [0.408794, 0.459042, 0.470746, 0.762635], atol=2e-6)


def test_default_airfare_fit_keeps_the_trend(airfare):
    model = ConcurrentIV(**ROUTES).fit(*airfare)
    elasticity = model.coefficient("lfare").estimate
    assert (np.diff(elasticity) < -0.1).all()
    assert elasticity[0] - elasticity[-1] > (2.927 - 1.174) / 2
    assert model.test_constant().p_value < 0.01


@pytest.mark.parametrize("n", [300, 900], ids=["thin periods", "crowded periods"])
def test_weighted_fit_with_two_endogenous_regressors_matches_linearmodels(simulate, n):
    X, y, Z = simulate(n, periods=5)
    rng = np.random.default_rng(1)
    X["t"] **= 2  # irregular periods
    Z["z2"], Z["z3"], weights = X.w + rng.normal(size=len(y)), rng.normal(size=len(y)), y.abs()
    model = ConcurrentIV(time="t", subject="who", endogenous=["x", "w"], alpha=0)
    model.fit(X, y, Z, sample_weight=weights)
    expected = IV2SLS(
        y,
        by_period(X.t, 1, X.group == "b", X.group == "c"),
        by_period(X.t, X.x, X.w),
        by_period(X.t, Z.z, Z.z2, Z.z3),
        weights=weights,
    ).fit(cov_type="clustered", clusters=X.who)
    curves = [model.coefficient(name) for name in ["intercept", "group[b]", "group[c]", "x", "w"]]
    assert_allclose(np.concatenate([c.estimate for c in curves]), expected.params, atol=1e-9)
    assert_allclose(np.concatenate([c.std_error for c in curves]), expected.std_errors, rtol=1e-7)
    assert_allclose(model.predict(X), y - expected.resids, atol=1e-8)


@pytest.mark.parametrize("constant", [["ldist", "ldistsq"], ["ldist", "ldistsq", "lfare"]])
def test_constant_controls_do_not_act_as_instruments(airfare, constant):
    X, y, z = airfare
    model = ConcurrentIV(**ROUTES, alpha=0, constant=constant).fit(X, y, z)
    exogenous = np.column_stack([by_period(X.year, 1), X.ldist, X.ldistsq])
    fares = X.lfare.to_numpy() if "lfare" in constant else by_period(X.year, X.lfare)
    expected = IV2SLS(y, exogenous, fares, by_period(X.year, z))
    expected = expected.fit(cov_type="clustered", clusters=X.route)
    curve, table = model.coefficient("lfare"), model.coefficients()
    assert_allclose(curve.estimate, np.resize(expected.params[6:], 4), rtol=1e-7)
    assert_allclose(curve.std_error, np.resize(expected.std_errors[6:], 4), rtol=1e-6)
    assert_allclose(table.estimate[["ldist", "ldistsq"]], expected.params[4:6], rtol=1e-7)
    assert_allclose(table.std_error[["ldist", "ldistsq"]], expected.std_errors[4:6], rtol=1e-6)
    assert table.index.tolist() == ["lfare", "ldist", "ldistsq", "intercept"]
    mean = np.full(len(expected.params) - 6, 1 / (len(expected.params) - 6))
    variance = mean @ expected.cov.to_numpy()[6:, 6:] @ mean
    assert table.std_error["lfare"] == pytest.approx(np.sqrt(variance))


def splines(t):
    position = (t - t.min()) / (t.max() - t.min())
    return BSpline.design_matrix(position.to_numpy(), np.arange(-3, 11) / 7, 3).toarray()


@pytest.mark.parametrize("periods", [None, 12])
def test_penalised_regression_solves_the_dense_equations(simulate, periods):
    X, y, _ = simulate(900, periods=periods)
    model = ConcurrentRegression(time="t", subject="who", constant="w", alpha=0.3)
    model.fit(X.drop(columns="group"), y)
    blocks = [splines(X.t), splines(X.t) * (X[["x"]] - X.x.mean()).to_numpy()]
    steps = np.diff(np.eye(10), axis=0)
    penalty = block_diag(*(0.3 * (b**2).sum() / 10 * steps.T @ steps for b in blocks), 0)
    design = np.column_stack([*blocks, X.w])
    expected = design @ np.linalg.solve(design.T @ design + penalty, design.T @ y)
    assert_allclose(model.predict(X.drop(columns="group")), expected, atol=1e-9)


def test_unpenalised_splines_are_instrumented_by_the_fitted_regressor(simulate):
    X, y, Z = simulate(periods=None)
    X, basis = X[["t", "who", "x"]], splines(X.t)
    first = np.hstack([basis, basis * Z.to_numpy()])
    excluded = basis @ np.linalg.lstsq(first, X.x, rcond=None)[0][10:] * (Z.z - Z.z.mean())
    expected = IV2SLS(y, basis, basis * X[["x"]].to_numpy(), basis * excluded.to_numpy()[:, None])
    expected = expected.fit(cov_type="clustered", clusters=X.who)
    curve = ConcurrentIV(**ROLES, alpha=0).fit(X, y, Z).coefficient("x", np.sort(X.t))
    basis = basis[np.argsort(X.t.to_numpy())]
    assert_allclose(curve.estimate, basis @ expected.params[10:], atol=1e-8)
    variance = np.diag(basis @ expected.cov.to_numpy()[10:, 10:] @ basis.T)
    assert_allclose(curve.std_error, np.sqrt(variance), rtol=1e-6)


def test_tuned_fit_recovers_every_coefficient_where_regression_is_biased(simulate):
    X, y, Z = simulate(6000, periods=None, effect=lambda t: np.sin(5 * t))
    model = ConcurrentIV(**ROLES, constant="group").fit(X, y, Z)
    t = model.grid_
    truth = np.column_stack([np.sin(5 * t), t, 0.5 + 0 * t, 1 + 0 * t])
    assert model.regressors_ == ["x", "w", "group[b]", "group[c]"]
    errors = np.sqrt(np.mean((model.coef_ - truth) ** 2, axis=0))
    assert errors[:2].max() < 0.05
    # A contrast of two groups of 2,000 subjects has a standard error of 0.033.
    assert errors[2:].max() < 3 * 0.033
    assert np.sqrt(np.mean((model.intercept_ - np.cos(3 * t)) ** 2)) < 3 * 0.033
    naive = ConcurrentRegression(**ROLES, constant="group").fit(X, y, Z)
    assert np.mean(naive.coef_[:, 0] - truth[:, 0]) == pytest.approx(1 / 3.5, abs=0.03)


def test_each_coefficient_gets_its_own_smoothing(simulate):
    model = ConcurrentIV(**ROLES).fit(*simulate(2000, effect=lambda t: np.sin(9 * t)))
    assert model.edf_["x"] > 7 > model.edf_["w"] > model.edf_["group[b]"]


def median_error(n, reps, **settings):
    errors = []
    for seed in range(reps):
        data = make_concurrent_panel(n, random_state=seed)
        model = ConcurrentIV(time="time", subject="subject", n_draws=0, **settings)
        curve = model.fit(data.X, data.y, data.Z).coefficient("x")
        errors.append(np.mean((curve.estimate - data.coefficient) ** 2))
    return np.median(errors)


def test_pooled_error_keeps_falling_where_imputation_stalls():
    assert 2 * median_error(6400, 3) < median_error(800, 15) < 0.29 / 3
    assert 0.15 < median_error(6400, 1, method="face") < 0.4


def test_generator_has_the_papers_sampling_and_moments():
    classic = make_concurrent_panel(20_000, scenario=1, random_state=0)
    assert set(classic.X.groupby("subject").size()) == {2, 3, 4, 5}
    assert classic.X.x.var() == pytest.approx(0.25 * (2.5 + 1) + 0.5, rel=0.03)
    assert (classic.y - classic.X.x).var() == pytest.approx(11, rel=0.03)
    survey = make_concurrent_panel(2000, scenario=3, sampling="cps", random_state=0)
    visits = survey.X.groupby("subject").time.agg(["min", "max", "size"])
    assert_allclose((visits["max"] - visits["min"])[visits["size"] == 2], 1 / 99)
    assert (visits["min"][visits["size"] != 2] == 1).all()
    assert_allclose(survey.coefficient, 1 + survey.grid * np.sin(2 * np.pi * survey.grid))
    with pytest.raises(ValueError, match="scenario=4"):
        make_concurrent_panel(scenario=4)


def test_tuned_fit_weighs_each_time_by_its_precision():
    """With a constant slope, the error is that of least squares with the true weights."""
    rng = np.random.default_rng(0)
    t, (x, noise) = rng.random(4000), rng.standard_normal((2, 4000))
    variance = 1.2 + np.cos(2 * np.pi * t)
    model = ConcurrentRegression(time=0, constant=1)
    model.fit(np.column_stack([t, x]), x + np.sqrt(variance) * noise)
    efficient = np.sum(x**2 / variance) ** -0.5  # a quarter below the unweighted error
    assert_allclose(model.coefficient(1).std_error, efficient, rtol=0.06)
