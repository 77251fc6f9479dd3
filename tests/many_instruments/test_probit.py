"""IVProbit against published figures, statsmodels, and the stacked estimating equations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.stats import norm
from statsmodels.tools.numdiff import approx_fprime

from funcivlearn import DataWarning, IVProbit, MissingInstrumentsWarning
from funcivlearn.datasets import make_probit_instruments


@pytest.mark.parametrize("regularizer", [None, "ridge"])
def test_mroz(mroz, regularizer):
    model = IVProbit("nwifeinc", regularizer=regularizer).fit(mroz.X, mroz.y, mroz.Z)
    table = model.coefficients().loc[["nwifeinc", "educ", "residual[nwifeinc]"]]
    assert_allclose(table["estimate"], [-0.0368641, 0.1702153, 0.0267093], atol=1e-7, rtol=0)
    assert_allclose(table["std_error"], [0.0187401, 0.0384829, 0.0194951], atol=1e-7, rtol=0)
    assert model.log_likelihood_ == pytest.approx(-400.30301, abs=1e-5)
    assert model.coef_.shape == (1, 7)
    assert model.residual_coef_ == pytest.approx([0.0267093], abs=1e-7)


def test_without_instruments_it_is_an_ordinary_probit(mroz):
    X = mroz.X.assign(city=mroz.women["city"])
    with pytest.warns(MissingInstrumentsWarning):
        model = IVProbit(cov_type="robust").fit(X, mroz.y)
    expected = sm.Probit(mroz.y, X.assign(intercept=1)).fit(disp=0, cov_type="HC0")
    assert_allclose(model.coefficients()["estimate"], expected.params, rtol=1e-6)
    assert_allclose(model.covariance(), expected.cov_params() * 753 / 752, rtol=1e-5)
    margins = expected.get_margeff(dummy=True).margeff
    assert_allclose(model.average_partial_effects()["estimate"], margins, rtol=1e-6)
    assert_allclose(model.predict_proba(X)[:, 1], expected.predict(), rtol=1e-6)


def test_the_exogeneity_test_is_the_second_stages_own_wald_test(mroz):
    v = sm.OLS(mroz.X["nwifeinc"], mroz.X.assign(nwifeinc=1, z=mroz.Z)).fit().resid
    family = sm.families.Binomial(sm.families.links.Probit())
    expected = sm.GLM(mroz.y, mroz.X.assign(one=1, v=v), family).fit(tol=1e-14)
    test = IVProbit("nwifeinc").fit(mroz.X, mroz.y, mroz.Z).test_exogeneity()
    assert_allclose(
        [test.statistic, test.p_value], [expected.tvalues.v**2, expected.pvalues.v], rtol=1e-5
    )


def test_squared_loss_minimises_the_squared_error_and_has_the_papers_variance(data):
    model = IVProbit("x", regularizer=None, loss="squares").fit(data.X, data.y, data.Z)
    exogenous = sm.add_constant(data.Z.join(data.X["z1"])).to_numpy()
    P, y = exogenous @ np.linalg.pinv(exogenous), data.y.to_numpy()
    G = np.column_stack([data.X, np.ones(300), data.X["x"] - P @ data.X["x"]])
    theta = optimize.least_squares(lambda t: y - norm.cdf(G @ t), np.zeros(4), ftol=1e-15).x
    assert_allclose(model.coefficients()["estimate"], theta, atol=1e-5)
    slope = norm.pdf(G @ theta)[:, None]
    scores, carried = G * slope * (y - norm.cdf(G @ theta))[:, None], P @ (G * slope**2)
    inner = scores.T @ scores + np.mean((theta[3] * G[:, 3]) ** 2) * carried.T @ carried
    bread = np.linalg.inv(G.T @ (G * slope**2))
    assert_allclose(model.covariance(), bread @ inner @ bread, rtol=1e-3)


@pytest.mark.parametrize("loss", ["likelihood", "squares"])
@pytest.mark.parametrize("cov_type", ["robust", "cluster"])
def test_errors_match_a_numerical_sandwich_of_all_the_estimating_equations(loss, cov_type):
    """Stack the first stage, the second, two partial effects and the structural function."""
    rng = np.random.default_rng(0)
    z, v, e = rng.standard_normal((3, 500))
    dummy, clusters = rng.integers(2, size=500), np.arange(500) // 5
    x = 1 + z + dummy + v * (1 + dummy)
    y = 0.5 * x - dummy - 0.5 * v + e > 0
    model = IVProbit(0, loss=loss, cov_type=cov_type)
    model.fit(np.c_[x, dummy], y, z, clusters=clusters if cov_type == "cluster" else None)
    effects, curve = model.average_partial_effects(), model.average_structural_function(grid=[2])
    exogenous = np.c_[np.ones(500), dummy, z]

    def equations(parameters):
        pi, theta, means = np.split(parameters, [3, 7])
        G = np.c_[x, dummy, np.ones(500), x - exogenous @ pi]
        index = G @ theta
        score = (y - norm.cdf(index)) * norm.pdf(index)
        score /= norm.cdf(index) * norm.cdf(-index) if loss == "likelihood" else 1
        change = norm.cdf(index + (1 - dummy) * theta[1]) - norm.cdf(index - dummy * theta[1])
        terms = np.c_[norm.pdf(index) * theta[0], change, norm.cdf(index + (2 - x) * theta[0])]
        return np.c_[exogenous * G[:, 3:], G * score[:, None], terms - means]

    table = pd.concat([model.coefficients(), effects, curve.to_frame()])
    parameters = np.r_[np.linalg.lstsq(exogenous, x, rcond=None)[0], table["estimate"]]
    assert_allclose(equations(parameters).mean(axis=0), 0, atol=1e-10)
    jacobian = approx_fprime(parameters, lambda p: equations(p).sum(axis=0), centered=True)
    influence = np.linalg.solve(jacobian, equations(parameters).T).T
    if cov_type == "cluster":
        influence = influence.reshape(100, 5, -1).sum(axis=1)
    expected = np.sqrt(np.sum(influence**2, axis=0) * len(influence) / (len(influence) - 1))
    assert_allclose(table["std_error"], expected[3:], rtol=1e-5)


def test_a_large_sample_recovers_every_structural_quantity():
    data = make_probit_instruments(
        40_000, n_instruments=10, relevant=1, concentration=4e4, random_state=0
    )
    model = IVProbit("x").fit(data.X, data.y, data.Z)
    table, effects = model.coefficients().drop("intercept"), model.average_partial_effects()
    assert (abs(table["estimate"] - [1, -1, *data.residual_coef]) < 3 * table["std_error"]).all()
    assert (
        abs(effects["estimate"] - data.average_partial_effects) < 3 * effects["std_error"]
    ).all()
    new = pd.DataFrame({"x": [-2, 0, 1.5], "z1": 0.5})
    truth = norm.cdf((new["x"] - 0.5) / 1.25)
    assert_allclose(model.predict_proba(new)[:, 1], truth, atol=0.015)
    curve = model.average_structural_function(grid=new["x"], at={"z1": 0.5}, level=0.999)
    assert ((curve.lower < truth) & (truth < curve.upper)).all()
    robust = IVProbit("x", cov_type="robust").fit(data.X, data.y, data.Z)
    assert_allclose(robust.average_partial_effects()["std_error"], effects["std_error"], rtol=0.03)


def test_a_categorys_effect_is_the_change_from_its_first_level(mroz):
    X = mroz.X.assign(kidslt6=mroz.X["kidslt6"].map({0: "a", 1: "b", 2: "c", 3: "c"}))
    model = IVProbit("nwifeinc").fit(X, mroz.y, mroz.Z)
    control = model.decision_function(X, mroz.Z) - model.decision_function(X)
    means = [norm.cdf(model.decision_function(X.assign(kidslt6=k)) + control).mean() for k in "abc"]
    effects = model.average_partial_effects().loc[["kidslt6[b]", "kidslt6[c]"], "estimate"]
    assert_allclose(effects, np.subtract(means[1:], means[0]))
    curve = model.average_structural_function("kidslt6")
    assert curve.grid.tolist() == ["a", "b", "c"]
    assert_allclose(curve.estimate, means)


@pytest.mark.parametrize("labels", [["no", "yes"], [False, True], [-1, 1], [0.5, 7.5]])
@pytest.mark.parametrize("wrap", [np.array, list, lambda y: pd.Series(y, dtype="category")])
def test_any_two_labels(data, labels, wrap):
    expected = IVProbit("x").fit(data.X, data.y, data.Z)
    y = wrap([labels[i] for i in data.y])
    model = IVProbit("x").fit(data.X, y, data.Z)
    assert model.classes_.tolist() == labels
    assert_allclose(model.coef_, expected.coef_)
    assert_array_equal(model.predict(data.X), np.array(labels)[expected.predict(data.X)])
    assert model.score(data.X, y) == np.mean(expected.predict(data.X) == data.y)


def test_probabilities_stay_accurate_far_in_the_tails(data):
    model = IVProbit("x").fit(data.X, data.y, data.Z)
    X = pd.DataFrame({"x": [-1e3, -30, 30, 1e3], "z1": 0})
    scores = (X @ model.coef_[0] + model.intercept_).to_numpy() / model.scale_
    assert_allclose(model.predict_log_proba(X).T, [norm.logsf(scores), norm.logcdf(scores)])
    assert 0 < model.predict_proba(X)[2, 0] == pytest.approx(norm.sf(scores[2]), abs=0)


def test_a_binary_endogenous_regressor_gets_a_warning(data):
    with pytest.warns(DataWarning, match="only for continuous"):
        IVProbit("x").fit(data.X.assign(x=data.X["x"] > 0), data.y, data.Z)


@pytest.mark.parametrize(
    ("change", "match"),
    [
        (lambda y: y * 0, "only one class"),
        (lambda y: y + (y.index % 2), "Only binary.*3 classes"),
        (lambda y: y + y.index / 7, "continuous.*RegularizedTSLS"),
        (lambda y: y.where(y.index > 0), "missing values"),
        (lambda y: y.replace(1, np.inf), "infinite"),
    ],
)
def test_outcomes_that_are_not_binary_are_refused(data, change, match):
    with pytest.raises(ValueError, match=match):
        IVProbit("x").fit(data.X, change(data.y), data.Z)


def test_a_class_without_weight_or_unknown_to_the_model_is_refused(data):
    with pytest.raises(ValueError, match="one class.*carry weight"):
        IVProbit("x").fit(data.X, data.y, data.Z, sample_weight=data.y)
    with pytest.raises(ValueError, match="label 2"):
        IVProbit("x").fit(data.X, data.y, data.Z).score(data.X, data.y + 1)
