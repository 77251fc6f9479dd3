import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score

from funcivlearn import FIVE, FunctionalRidge, make_iv_scorer, metrics
from funcivlearn.datasets import make_seong_seo


@pytest.fixture
def data():
    return make_seong_seo(400, n_points=12, random_state=0)


@pytest.fixture
def scorer():
    with config_context(enable_metadata_routing=True):
        return make_iv_scorer()


def test_errors_equal_scipy_and_scikit_learn():
    rng, grid = np.random.default_rng(0), np.array([0, 0.1, 0.5, 2])
    truth, guess, weights = *rng.normal(size=(2, 30, 4)), rng.uniform(size=30)
    labelled = pd.DataFrame(truth, columns=grid)
    expected = np.average(trapezoid((truth - guess) ** 2, grid), weights=weights)
    reordered = pd.DataFrame(guess, columns=grid).iloc[:, ::-1]
    assert_allclose(
        metrics.integrated_squared_error(labelled, reordered, sample_weight=weights), expected
    )
    for function, kind in [
        (metrics.integrated_r2_score, "variance_weighted"),
        (metrics.pointwise_r2_score, "raw_values"),
    ]:
        expected = r2_score(truth, guess, sample_weight=weights, multioutput=kind)
        assert_allclose(function(truth, guess, sample_weight=weights), expected)
    rows = np.linspace(0, 1, 30) ** 2
    expected = trapezoid(trapezoid((truth - guess) ** 2, grid), rows)
    assert_allclose(metrics.kernel_error(truth, guess, x_grid=grid, y_grid=rows), expected)


def test_scorers_report_the_metrics(data):
    model = FIVE().fit(data.X, data.y, data.Z)
    reordered, grids = data.y.iloc[:, ::-1], {"x_grid": data.grid, "y_grid": data.grid}
    assert_allclose(
        metrics.make_curve_scorer()(model, data.X, reordered), model.score(data.X, reordered)
    )
    pointwise = metrics.pointwise_r2_score(data.y, model.predict(data.X))
    assert_allclose(
        metrics.make_curve_scorer("pointwise_r2")(model, data.X, data.y),
        trapezoid(pointwise, data.grid),
    )
    expected = -metrics.kernel_error(data.kernel, model.kernel_, **grids)
    assert_allclose(metrics.make_kernel_scorer(lambda s, t: 1 - (s - t) ** 2)(model), expected)


@pytest.mark.parametrize("rows", [slice(300, 400), slice(300, 308)])
def test_iv_score_equals_its_definition(data, scorer, rows):
    X, y, Z = (data[name].to_numpy() for name in "XyZ")
    z, x, outcome = (part[rows] - part[rows].mean(axis=0) for part in (Z, X, y))
    P = z @ np.linalg.solve(z.T @ z + 0.1 * np.sum(z**2) * np.eye(12), z.T)
    ours, foreign = FunctionalRidge(0.1, relative=False).fit(X, y), Ridge().fit(X, y)
    train = X - X.mean(axis=0)
    L = np.linalg.solve(train.T @ train + 40 * np.eye(12), train.T)
    gains = [
        np.sum(L**2) * np.sum(train**2) / 400,
        0.3 * np.sum(foreign.coef_**2) * np.sum(x**2) / np.sum(outcome**2),
    ]
    for model, gain in zip((ours, foreign), gains, strict=True):
        r = outcome - x @ model.coef_.T
        expected = -np.trace(r.T @ P @ r) / len(r) * (1 + gain)
        assert_allclose(scorer(model, X[rows], y[rows], Z[rows]), expected)


def test_iv_scorer_says_that_it_needs_instruments(data, scorer):
    with pytest.raises(ValueError, match="got no Z"):
        scorer(Ridge().fit(data.X, data.y), data.X, data.y)


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_a_categorical_instrument_scores_as_its_dummies_do(scorer, kind):
    rng = np.random.default_rng(0)
    judge, u = rng.integers(30, size=600), rng.normal(size=600)
    X = pd.DataFrame({"x": 3 * rng.normal(size=30)[judge] + u})
    y, Z = X["x"] + u, pd.Series([f"judge {j}" for j in judge], name="judge").astype(kind)
    model, fold = FIVE().fit(X, y, Z), slice(45)  # with fewer than two rows for each judge
    dummies = pd.get_dummies(judge[fold], dtype=float).to_numpy()
    assert_allclose(*(scorer(model, X[fold], y[fold], z) for z in (Z[fold], dummies)))


def test_a_cubic_in_the_year_is_removed_from_z_whole(scorer):
    rng = np.random.default_rng(0)
    t, (z, u) = rng.integers(-10, 10, 300), rng.normal(size=(2, 300))
    x, scores = z + u + t**3 / 100, []
    for origin in (0, 2000.0):
        X = pd.DataFrame({"x": x} | {f"power {k}": (t + origin) ** k for k in (1, 2, 3)})
        model = FunctionalRidge(controls=list(X)[1:]).fit(X, x + u)
        scores.append(scorer(model, X, x + u, z + t**3 / 100))
    assert_allclose(*scores, rtol=1e-5)
