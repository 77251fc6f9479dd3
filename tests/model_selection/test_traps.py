"""What scikit-learn's plain path gets wrong draws a warning, and what it gets right draws none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from sklearn import config_context
from sklearn.ensemble import BaggingRegressor
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import funcivlearn as fl
from funcivlearn import FIVE, RegularizedTSLS, SpecificationWarning
from funcivlearn.metrics import make_curve_scorer

GRID = np.linspace(0, 1, 25)
COUNTS = {"n_components": [1, 3]}


@pytest.fixture(scope="module")
def curves():
    """y is the integral of 2 X(t), so the shock t raises it by 1."""
    rng = np.random.default_rng(0)
    basis = np.polynomial.legendre.legvander(2 * GRID - 1, 2).T
    z = rng.normal(size=(200, 3))
    X = (z + 0.5 * rng.normal(size=(200, 3))) @ basis
    y = trapezoid(2 * X, GRID) + 0.001 * rng.normal(size=200)
    return pd.DataFrame(X, columns=GRID), y, pd.DataFrame(z @ basis, columns=GRID)


@pytest.mark.parametrize(
    ("step", "output"),
    [(fl.BasisSmoother(), "default"), (SimpleImputer(), "pandas"), (StandardScaler(), "default")],
)
def test_a_lost_grid_is_told_and_the_remedies_work(curves, step, output):
    X, y, Z = curves
    pipeline = make_pipeline(step, FIVE(3)).set_output(transform=output)
    with pytest.warns(SpecificationWarning, match=r"column numbers 0 to 24.*x_grid=points"):
        pipeline.fit(X, y, five__Z=Z)[-1].contrast(lambda t: t, 1.0)
    wrapped = fl.TransformedIV(FIVE(3), x_transformer=step).fit(X, y, Z)
    assert_allclose(wrapped.contrast(lambda t: t, 1.0).estimate, 1, rtol=0.02)
    if not isinstance(step, StandardScaler):  # which changes the units too
        pipeline.set_params(five__x_grid=GRID).fit(X, y, five__Z=Z)
        assert_allclose(pipeline[-1].contrast(lambda t: t, 1.0).estimate, 1, rtol=0.02)


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(FIVE(), COUNTS, cv=2),
        GridSearchCV(FIVE(), COUNTS, cv=2, scoring="neg_mean_squared_error", refit=False),
        GridSearchCV(FIVE(), COUNTS, cv=2, scoring=["r2", "explained_variance"], refit="r2"),
        RandomizedSearchCV(FIVE(), COUNTS, n_iter=2, cv=2, scoring=make_curve_scorer()),
        GridSearchCV(fl.TransformedIV(FIVE()), {"estimator__n_components": [1, 3]}, cv=2),
        fl.IVSearchCV(FIVE(), COUNTS, cv=2, scoring="r2"),
    ],
)
def test_a_search_by_prediction_is_told_once_in_each_fit(curves, search):
    X, y, Z = curves
    for _ in range(2):
        with pytest.warns(SpecificationWarning, match=r"IVSearchCV\(estimator") as caught:
            search.fit(X, y, Z=Z)
        assert [warning.filename for warning in caught] == [__file__]


def test_so_is_one_that_runs_in_workers_or_fits_another_family(curves):
    X, y, Z = curves
    with parallel_config("threading"), pytest.warns(SpecificationWarning, match="make_iv_scorer"):
        GridSearchCV(FIVE(), COUNTS, cv=2, n_jobs=2).fit(X, y, Z=Z)
    with pytest.warns(SpecificationWarning, match="make_iv_scorer"):
        GridSearchCV(RegularizedTSLS(), {"alpha": [0.1, 1]}, cv=2).fit(X[[0.0]], y, Z=Z)


def test_a_score_that_ranks_no_instrumented_fit_is_quiet(curves):
    X, y, Z = curves
    assert FIVE(3).fit(X, y, Z).score(X, y) > 0.99
    assert cross_val_score(FIVE(3), X, y, params={"Z": Z}, cv=2).min() > 0.99
    assert GridSearchCV(fl.FunctionalPCR(), COUNTS, cv=2).fit(X, y, Z=Z).best_score_ > 0.99


@pytest.mark.parametrize("several", [False, True])
def test_the_iv_scorer_without_routing_stops_a_search(curves, several):
    X, y, Z = curves
    scoring = {"iv": fl.make_iv_scorer()} if several else fl.make_iv_scorer()
    with pytest.raises(ValueError, match=r"got no Z.*set_config\(enable_metadata_routing=True\)"):
        GridSearchCV(FIVE(), COUNTS, scoring=scoring, refit=False, cv=2).fit(X, y, Z=Z)


@pytest.fixture(scope="module")
def many():
    """The effect is 1, and least squares gives about 1.5."""
    rng = np.random.default_rng(0)
    Z, (u, v) = rng.normal(size=(500, 100)), rng.normal(size=(2, 500))
    x = Z @ np.full(100, 0.08) + 0.8 * u + 0.6 * v
    return x[:, None], x + u, Z


def test_a_bootstrap_is_told_and_its_remedy_leaves_the_twins_out(many):
    X, y, Z = many
    rows = np.tile(np.arange(500), 2)
    with pytest.warns(SpecificationWarning, match="duplicated rows.*clusters="):
        RegularizedTSLS(alpha=0.1).fit(X[rows], y[rows], Z[rows])
    with pytest.warns(SpecificationWarning, match="duplicated rows"):
        fl.IVProbit().fit(X[rows], y[rows] > 0, Z[rows])
    mended = RegularizedTSLS(alpha=0.1, cov_type="cluster")
    mended.fit(X[rows], y[rows], Z[rows], clusters=rows)
    assert_allclose(mended.coef_, RegularizedTSLS(alpha=0.1).fit(X, y, Z).coef_)


def test_bagging_is_told(many):
    X, y, Z = many
    told = pytest.warns(SpecificationWarning, match="duplicated rows.*bootstrap=False")
    with config_context(enable_metadata_routing=True), told:
        BaggingRegressor(RegularizedTSLS(), 1, random_state=0).fit(X, y, Z=Z)


def judges(n_judges, outcome):
    """Cases with a binary treatment x, a judge, and an outcome y that has many ties."""
    rng = np.random.default_rng(n_judges)
    judge = rng.integers(n_judges, size=2000)
    u, v = rng.normal(size=(2, 2000))
    x = 0.4 * rng.normal(size=n_judges)[judge] + u > 0
    latent = x + u + v
    outcomes = {
        "binary": latent > 0,
        "rare": latent > 4,
        "count": latent.round(),
        "cents": latent.round(2),
        "heaped": np.where(rng.random(2000) < 0.5, latent.round(1), latent),
        "censored": latent.clip(0),
    }
    return pd.DataFrame(
        {"x": 1.0 * x, "y": 1.0 * outcomes[outcome], "judge": pd.Categorical(judge)}
    )


def is_taken_for_resampled(cases):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        RegularizedTSLS(alpha=0.1).fit(cases[["x"]], cases["y"], cases["judge"])
    return any("duplicated" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("n_judges", [10, 600])
@pytest.mark.parametrize("outcome", ["binary", "rare", "count", "cents", "heaped", "censored"])
def test_honest_ties_are_not_taken_for_duplicates(n_judges, outcome):
    cases = judges(n_judges, outcome)
    assert not is_taken_for_resampled(cases)
    assert not is_taken_for_resampled(cases.set_axis(cases["judge"].to_numpy(int)))


@pytest.mark.parametrize(("outcome", "keep_labels"), [("binary", True), ("cents", False)])
def test_a_bootstrap_of_discrete_data_is_told_where_a_sign_shows_it(outcome, keep_labels):
    cases = judges(200, outcome)
    resampled = cases.sample(frac=1, replace=True, random_state=0, ignore_index=not keep_labels)
    assert is_taken_for_resampled(resampled)
