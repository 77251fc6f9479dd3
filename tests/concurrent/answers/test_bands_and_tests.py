"""Bands, tests, instrument strength, the bootstrap and the reports."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose, assert_array_equal

from funcivlearn import ConcurrentIV
from funcivlearn.datasets import make_concurrent_panel
from funcivlearn.exceptions import DataWarning, WeakInstrumentsWarning

ROUTES = {"time": "year", "subject": "route", "endogenous": "lfare"}
ROLES = {"time": "t", "subject": "who", "endogenous": "x", "constant": "group"}


def test_bands_cover_a_varying_effect():
    pointwise, uniform, widths, errors = [], [], [], []
    for seed in range(100):
        data = make_concurrent_panel(600, random_state=seed)
        curve = ConcurrentIV(time="time", subject="subject").fit(data.X, data.y, data.Z)
        curve, truth = curve.coefficient(), data.coefficient
        pointwise.append(np.mean((curve.lower < truth) & (truth < curve.upper)))
        uniform.append(np.all((curve.uniform_lower < truth) & (truth < curve.uniform_upper)))
        widths.append(curve.upper - curve.lower)
        errors.append((curve.upper + curve.lower) / 2 - truth)
    assert np.mean(widths) < 1.25 * 2 * 1.96 * np.sqrt(np.mean(np.square(errors), axis=0)).mean()
    assert 0.91 < np.mean(pointwise) < 0.99
    assert np.mean(uniform) >= 0.88


def p_values(model):
    tests = model.test_significance(), model.test_constant(), model.test_exogeneity()
    return [test.p_value for test in tests]


def test_p_values_are_uniform_under_the_null(simulate):
    samples = (simulate(seed=seed, effect=np.zeros_like, confounding=0) for seed in range(100))
    p = np.array([p_values(ConcurrentIV(**ROLES).fit(*sample)) for sample in samples])
    # Three standard errors of a share and of a mean in 100 uniform draws
    assert ((p < 0.05).mean(axis=0) < 0.05 + 0.066).all()
    assert_allclose(p.mean(axis=0), 0.5, atol=0.087)


def test_each_test_finds_its_own_alternative(simulate):
    zero, constant, exogenous = p_values(ConcurrentIV(**ROLES).fit(*simulate(effect=np.ones_like)))
    assert max(zero, exogenous) < 1e-6 < constant
    model = ConcurrentIV(**ROLES).fit(*simulate(effect=lambda t: t - 0.5, confounding=0))
    zero, constant, exogenous = p_values(model)
    assert max(zero, constant) < 1e-6 < exogenous
    assert model.test_significance("group").p_value < 1e-6
    assert "'group[b]', 'group[c]'" in model.test_significance("group").null


def test_tests_of_a_constant_effect_are_the_usual_t_tests(airfare):
    X, y, z = airfare
    model = ConcurrentIV(**ROUTES, n_basis=1).fit(X, y, z)
    controls, options = X[["ldist", "ldistsq"]].assign(one=1), {"cov_type": "clustered"}
    expected = IV2SLS(y, controls, X.lfare, z).fit(**options, clusters=X.route)
    test = model.test_significance()
    assert test.statistic == pytest.approx(expected.tstats["lfare"] ** 2)
    assert test.p_value == pytest.approx(model.coefficients().p_value["lfare"], rel=0.01)
    residual = IV2SLS(X.lfare, controls.assign(z=z), None, None).fit().resids
    augmented = IV2SLS(y, controls.assign(x=X.lfare, v=residual), None, None)
    t_ratio = augmented.fit(**options, clusters=X.route).tstats["v"]
    assert model.test_exogeneity().statistic == pytest.approx(t_ratio**2)
    with pytest.raises(ValueError, match="cannot vary"):
        model.test_constant()


def test_first_stage_is_each_years_robust_f(airfare):
    X, y, z = airfare
    table = ConcurrentIV(**ROUTES, alpha=0).fit(X, y, z).first_stage()
    for year, rows in X.assign(z=z, one=1).groupby("year"):
        first = IV2SLS(rows.lfare, rows[["one", "ldist", "ldistsq", "z"]], None, None).fit()
        assert table.f_statistic[year] == pytest.approx(first.tstats["z"] ** 2)
    assert not table.weak.any()


@pytest.mark.parametrize("cause", ["no effect", "no variation"])
def test_a_stretch_of_weak_instruments_is_found(simulate, cause):
    X, y, Z = simulate(3000, first=lambda t: 1.5 * (t < 0.6))
    if cause == "no variation":
        Z = Z.where(X.t < 0.6, 0)
    with pytest.warns(WeakInstrumentsWarning, match="weak for 'x'"):
        model = ConcurrentIV(**ROLES).fit(X, y, Z)
    with pytest.warns(WeakInstrumentsWarning):
        weak = model.first_stage().weak
    assert weak.loc[0.9:].all() and not weak.loc[:0.5].any()
    assert "instruments are weak" in str(model.summary())


def test_an_instrument_that_only_follows_time_is_weak(panel):
    X, y, _ = panel
    with pytest.warns(WeakInstrumentsWarning):
        ConcurrentIV(**ROLES).fit(X.assign(x=X.x + 5 * X.t), y, X.t.rename("trend"))


def test_shocks_common_to_a_period_are_reported_and_both_remedies_work(simulate):
    X, y, Z = simulate(1000)
    shock = np.random.default_rng(1).normal(size=21)[(20 * X.t).round().astype(int)]
    X, y, Z = X.assign(x=X.x + 1.5 * shock), y + (1.5 * (1 + X.t) + 2) * shock, Z.z + shock

    def error(X, **settings):
        model = ConcurrentIV(**ROLES | settings).fit(X, y, Z)
        return np.abs(model.coef_[:, 0] - 1 - model.grid_).mean()

    with pytest.warns(DataWarning, match="shocks within periods.*n_basis=21"):
        assert error(X) > 0.2
    assert error(X, n_basis=21) < 0.06
    assert error(X.assign(period=X.t.astype("category")), constant="period") < 0.06


def test_strength_is_conditional_on_the_other_endogenous_regressors(simulate):
    X, y, Z = simulate(2000)
    Z["z2"], noise = np.random.default_rng(1).normal(size=(2, len(y)))
    model = ConcurrentIV(**ROLES | {"endogenous": ["x", "x2"]})
    table = model.fit(X.assign(x2=Z.z + Z.z2 + noise), y, Z).first_stage()
    assert table.index.names == ["regressor", "t"] and table.f_statistic.min() > 30
    with pytest.warns(WeakInstrumentsWarning, match="21 of 21|20 of 21"):
        model.fit(X.assign(x2=2 * Z.z + noise), y, Z)  # each is strong by itself


def test_without_draws_there_is_an_estimate_and_no_test(airfare):
    model = ConcurrentIV(**ROUTES, method="pace", n_draws=0).fit(*airfare)
    curve = model.coefficient()
    assert np.isfinite(curve.estimate).all() and np.isnan(curve.uniform_upper).all()
    assert "stays biased" in model.summary().notes[0]
    with pytest.raises(ValueError, match="n_draws"):
        model.test_significance()


def test_summary_and_plots_show_the_fitted_numbers(airfare):
    X, y, z = airfare
    name = "<b>$ per $"
    model = ConcurrentIV(**ROUTES | {"endogenous": name})
    summary = model.fit(X.rename(columns={"lfare": name}), y, z).summary()
    assert summary.sections["Tests"].p_value.tolist() == p_values(model)
    pd.testing.assert_frame_equal(summary.sections["Mean over time"], model.coefficients())
    assert "<b>" not in summary._repr_html_()
    ax = model.plot_first_stage()
    ax.figure.canvas.draw()
    assert_array_equal(ax.lines[0].get_ydata(), model.first_stage().effective_f)
    assert_array_equal(model.coefficient().plot().lines[0].get_ydata(), model.coef_[:, 0])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.coefficient("fare"), "no regressor. Use one of"),
        (lambda m: m.coefficient("group"), "several coefficients"),
        (lambda m: m.coefficient("x", level=95), "level"),
        (lambda m: m.test_constant("group"), "cannot vary"),
        (lambda m: m.test_exogeneity("w"), "not instrumented"),
    ],
)
def test_questions_without_an_answer_are_refused(panel, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(ConcurrentIV(**ROLES).fit(*panel))
