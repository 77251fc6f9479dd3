"""Standard errors and tests against linearmodels and their definitions."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn import (
    F2SLS,
    FIVE,
    DataWarning,
    FunctionalPCR,
    FunctionalRidge,
    TikhonovIV,
    WeakInstrumentsWarning,
)

COV_TYPES = ["classical", "robust", "cluster", "hac"]


def reference_options(cov_type, table):
    return {"debiased": True} | {
        "classical": {"cov_type": "unadjusted"},
        "robust": {"cov_type": "robust"},
        "cluster": {"cov_type": "clustered", "clusters": table.clusters},
        "hac": {"cov_type": "kernel", "kernel": "bartlett", "bandwidth": 6},
    }[cov_type]


def fit(model, cov_type, table, X, y, Z, weights=None):
    model.set_params(
        cov_type=cov_type, controls=table.controls, hac_lags=6 if cov_type == "hac" else None
    )
    clusters = table.clusters if cov_type == "cluster" else None
    return model.fit(X, y, Z, sample_weight=weights, clusters=clusters)


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("model", "n_instruments"),
    [
        (FIVE(3), 3),
        (TikhonovIV(0), 3),
        (F2SLS(3), 5),
        (FunctionalPCR(3), 0),
        (FunctionalRidge(0), 0),
    ],
)
def test_standard_errors_equal_linearmodels(table, model, n_instruments, cov_type, weighted):
    Z, weights = table.Z[:, :n_instruments], table.weights if weighted else None
    fit(model, cov_type, table, table.X, table.y, Z, weights)
    parts = (table.exog, table.x, Z) if n_instruments else (table.exog.join(table.x), None, None)
    expected = IV2SLS(table.y[:, 1], *parts, weights=weights).fit(
        **reference_options(cov_type, table)
    )
    for target in ("true", "projected"):
        curves = {"q": model.effect([0, 1, 0], target=target)}
        curves |= {"heat": model.coefficient("heat"), "day_c": model.coefficient("day[c]")}
        for name, curve in curves.items():
            assert curve.estimate[1] == pytest.approx(expected.params[name], rel=1e-8)
            assert curve.std_error[1] == pytest.approx(expected.std_errors[name], rel=1e-8)
    contrast = model.contrast([1, 0, 1], [0, 1])
    variance = expected.cov.loc[["p", "r"], ["p", "r"]].to_numpy().sum()
    assert contrast.std_error == pytest.approx(np.sqrt(variance), rel=1e-8)
    if cov_type in ("classical", "robust") and not weighted:
        assert_allclose([curves["q"].lower[1], curves["q"].upper[1]], expected.conf_int().loc["q"])
        assert model.contrast([0, 1, 0], [0, 1]).p_value == pytest.approx(expected.pvalues["q"])


def test_projected_interval_and_tests_equal_their_formulas(curves):
    x, y, z = ((part - part.mean()).to_numpy() for part in (curves.X, curves.y, curves.Z))
    n, shock, weight = len(x), np.linspace(0, 1, 15), np.cos(np.arange(15))
    left, values, right = np.linalg.svd(z.T @ x / n)
    L = right[:2].T / values[:2] @ left[:, :2].T @ z.T / n
    a, e = L.T @ shock, (y - x @ L @ y) @ weight
    model = FIVE(2).fit(x, y, z)
    contrast = model.contrast(shock, weight, target="projected")
    assert contrast.estimate == pytest.approx(a @ y @ weight)
    assert contrast.std_error == pytest.approx(np.sqrt(np.sum(a**2 * e**2) * n / (n - 3)))

    e = y @ weight - x @ (0.01 * shock)
    mixture = np.linalg.eigvalsh((z.T * e**2) @ z / (n - 1))
    draws = np.random.default_rng(0).chisquare(1, (200_000, 15)) @ mixture
    simulated = np.mean(draws > np.sum((z.T @ e) ** 2) / n)
    assert model.test_significance(weight, 0.01 * shock).p_value == pytest.approx(
        simulated, abs=4e-3
    )

    functions = np.cos(np.pi * np.outer(np.linspace(0, 1, 15), np.arange(4)))
    scores = (z @ functions) * ((y - x @ curves.kernel.T / 14) @ functions)
    total = scores.sum(axis=0)
    statistic = total @ np.linalg.solve(scores.T @ scores, total) * (n - 1) / n
    test = model.test_operator(curves.kernel / 14)
    assert (test.statistic, test.distribution) == (pytest.approx(statistic), "chi2(4)")


def test_classical_tests_equal_durbin_and_sargan(table):
    model = fit(F2SLS(3), "classical", table, table.X, table.y[:, 0], table.Z)
    expected = IV2SLS(table.y[:, 0], table.exog, table.x, table.Z).fit()
    factor = (400 - 7) / 400
    assert 2 * model.test_overidentification().statistic == pytest.approx(
        expected.sargan.stat * factor
    )
    # Durbin's statistic is n·R² of the least-squares residual on the first-stage fit.
    instruments, regressors = np.c_[table.exog, table.Z], np.c_[table.exog, table.x]
    fitted = instruments @ np.linalg.lstsq(instruments, table.x, rcond=None)[0]
    short, long = (
        np.linalg.lstsq(columns, table.y[:, 0], rcond=None)[1][0]
        for columns in (regressors, np.c_[regressors, fitted])
    )
    assert 3 * model.test_exogeneity().statistic == pytest.approx(400 * (1 - long / short) * factor)


@pytest.mark.parametrize(
    ("cov_type", "n_instruments"), [("classical", 5), *zip(COV_TYPES, [1] * 4, strict=True)]
)
def test_strength_of_a_scalar_regressor_is_the_first_stage_f(table, cov_type, n_instruments):
    Z = pd.DataFrame(table.Z[:, :n_instruments]).add_prefix("z")
    model = fit(F2SLS(1), cov_type, table, table.X.drop(columns=["q", "r"]), table.y, Z)
    first = IV2SLS(table.x["p"], table.exog.join(Z), None, None).fit(
        **reference_options(cov_type, table)
    )
    slopes, covariance = first.params[Z.columns], first.cov.loc[Z.columns, Z.columns]
    expected = slopes @ np.linalg.solve(covariance, slopes) / n_instruments
    assert model.first_stage()["f_statistic"].item() == pytest.approx(expected)


@pytest.mark.parametrize(("cov_type", "n_instruments"), [("classical", 2), ("classical", 1)])
def test_anderson_rubin_ends_are_where_the_f_test_rejects(table, cov_type, n_instruments):
    Z, x = table.Z[:, :n_instruments], table.x["p"]
    y = 2 * x + table.x["q"] - table.Z @ (np.eye(5, 3) + 0.2)[:, 1]
    model = fit(FIVE(), cov_type, table, table.X.drop(columns=["q", "r"]), y, Z)
    (interval,) = model.anderson_rubin(level=0.9).intervals
    for end in interval:
        short, long = (
            np.linalg.lstsq(columns, y - end * x, rcond=None)[1][0]
            for columns in (table.exog, np.c_[table.exog, Z])
        )
        df = 400 - 4 - n_instruments
        statistic = (short - long) / n_instruments / (long / df)
        assert stats.f.sf(statistic, n_instruments, df) == pytest.approx(0.1)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (15, 1), (15, 15)])
def test_pure_noise_instruments_warn(iv_estimator, curves, shape):
    X, Z = curves.X.iloc[:, -shape[0] :], np.random.default_rng(0).normal(size=(400, shape[1]))
    with pytest.warns(WeakInstrumentsWarning):
        model = iv_estimator().fit(X, curves.y, Z)
    with pytest.warns(WeakInstrumentsWarning, match="best first-stage F"):
        assert model.first_stage()["weak"].all()
    assert "instruments are weak" in str(model.summary())


def test_strong_instruments_do_not_warn_until_noise_is_kept(iv_estimator, curves):
    assert not iv_estimator().fit(curves.X, curves.y, curves.Z).first_stage()["weak"].any()
    with pytest.warns(WeakInstrumentsWarning, match="weak for direction"):
        iv_estimator(alpha=0).fit(curves.X, curves.y, curves.Z)


def test_a_shock_that_the_instruments_cannot_reach_warns(curves):
    model = FIVE().fit(curves.X, curves.y, curves.Z.mean(axis=1))
    with pytest.warns(DataWarning, match="of the shock lies in directions"):
        model.effect(np.resize([1, -1], 15))
    assert model.effect(np.resize([1, -1], 15), target="projected").estimate.shape == (15,)


def test_every_form_of_a_shock_agrees(curves):
    model = FIVE().fit(curves.X, curves.y, curves.Z)
    series = pd.Series(np.exp(curves.grid), index=curves.grid)
    expected = (model.predict(curves.X + series) - model.predict(curves.X))[0]
    for shock in (np.exp, series, series[::-1], series.rename(str), series.tolist(), {"X": np.exp}):
        assert_allclose(model.effect(shock).estimate, expected)
    weights = np.r_[0.5, np.ones(13), 0.5] / 14
    assert model.contrast(series, 1).estimate == pytest.approx(expected @ weights)


def test_summary_reports_the_fit(estimator, curves):
    model = estimator(controls="<b>").fit(
        curves.X.assign(**{"<b>": curves.Z[0] > 0}), curves.y, curves.Z
    )
    summary = model.summary()
    assert f"{model.contrast(1, 1).estimate:.4g}" in str(summary)
    assert "<b>" not in summary._repr_html_()
    assert "&lt;b&gt;" in summary._repr_html_()
    cells = summary.to_frame().set_index(["section", "row", "column"])["value"]
    assert cells["Tests", "Significance", "p_value"] == model.test_significance().p_value


def test_plots_draw_the_results(estimator, curves):
    model = estimator().fit(curves.X, curves.y, curves.Z)
    mesh = model.plot_kernel().collections[0]
    assert_allclose(np.reshape(mesh.get_array(), (15, 15)), model.kernel_)
    assert mesh.norm.vmin == -mesh.norm.vmax
    effect = model.effect(1)
    ax = effect.plot()
    assert_allclose(ax.lines[0].get_ydata(), effect.estimate)
    assert ax.get_xlabel() == "t"
    assert model.plot_spectrum(ax=ax) is ax
