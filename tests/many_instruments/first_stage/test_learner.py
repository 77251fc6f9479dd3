"""A scikit-learn regressor as the first stage, and its folds."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.tree import ExtraTreeRegressor

from funcivlearn import RegularizedTSLS, make_iv_scorer
from funcivlearn._core.input.tables import read_table
from funcivlearn._core.study.dependence import RowFacts
from funcivlearn._core.study.folds import deal_folds
from funcivlearn._core.study.observations import Observations

QUADRATIC = make_pipeline(PolynomialFeatures(2), Ridge(1e-6))


@pytest.fixture
def bent(rng):
    """The control moves the instrument, x and y through its square. The effect is 1."""
    w, noise, v, e = rng.normal(size=(4, 1000))
    z = noise + w**2 / 2
    x = z + w**2 + v
    return pd.DataFrame({"x": x, "w": w}), x + 2 * w**2 + v + e, z


def folds_of(n, count, cov_type="robust", hac_lags=None, **facts):
    model = RegularizedTSLS(cov_type=cov_type, hac_lags=hac_lags)
    sample = Observations.read(read_table(np.ones((n, 1)), "X"), model, None, RowFacts(**facts))
    folds = deal_folds(sample, count, np.random.default_rng(0))
    assert_array_equal(np.sort(np.concatenate([test for _, test in folds])), np.arange(n))
    return folds


def test_a_control_that_acts_through_its_square_is_no_instrument(bent):
    row = RegularizedTSLS("x", learner=QUADRATIC).fit(*bent).coefficients(0.99).loc["x"]
    assert 0.8 < row["lower"] < 1 < row["upper"] < 1.2
    assert RegularizedTSLS("x").fit(*bent).coef_[0] > 1.5


def test_it_follows_the_recipe_of_double_machine_learning(bent, monkeypatch):
    (X, y, z), parts = bent, np.empty((3, 1000))
    folds = folds_of(1000, 3)
    monkeypatch.setattr(
        "funcivlearn.many_instruments._first_stage.learner.deal_folds", lambda *_: folds
    )
    x, w, both = X["x"].to_numpy(), X[["w"]].to_numpy(), np.column_stack([X["w"], z])
    for train, test in folds:
        full = clone(QUADRATIC).fit(both[train], x[train]).predict(both)
        partial = clone(QUADRATIC).fit(w[train], full[train]).predict(w)
        outcome = clone(QUADRATIC).fit(w[train], y[train]).predict(w)
        parts[:, test] = np.array([y - outcome, x - partial, full - partial])[:, test]
    expected = IV2SLS(parts[0], np.column_stack([w, np.ones(1000)]), *parts[1:]).fit(debiased=True)
    row = RegularizedTSLS("x", learner=QUADRATIC).fit(X, y, z).coefficients().loc["x"]
    assert_allclose(row.iloc[:2], [expected.params.iloc[-1], expected.std_errors.iloc[-1]])


def test_folds_keep_clusters_apart(rng):
    clusters = rng.integers(12, size=(300, 2))
    for ways in (clusters[:, :1], clusters):
        for train, test in folds_of(300, 3, "cluster", clusters=ways):
            assert not any(np.isin(codes[test], codes[train]).any() for codes in ways.T)


def test_folds_leave_a_gap_in_time(rng):
    periods = rng.permutation(300) % 30
    for train, test in folds_of(300, 5, "driscoll_kraay", 2, periods=periods):
        assert np.abs(np.subtract.outer(periods[train], periods[test])).min() == 3
    for train, test in folds_of(100, 4, "hac", 3):
        assert np.abs(np.subtract.outer(train, test)).min() == 4


def test_a_search_reaches_the_learners_parameters(bent):
    X, y, z = bent
    grid = {"learner__polynomialfeatures__degree": [1, 2]}
    with config_context(enable_metadata_routing=True):
        model = RegularizedTSLS("x", learner=QUADRATIC, cv=2)
        search = GridSearchCV(model, grid, scoring=make_iv_scorer(), cv=2).fit(X, y, Z=z)
    assert search.best_params_ == {"learner__polynomialfeatures__degree": 2}
    assert "Ridge, cross-fitted in 2 folds" in str(search.best_estimator_.summary())


def test_a_random_learner_repeats_itself_and_is_left_unfitted(bent):
    learner = ExtraTreeRegressor(min_samples_leaf=20)
    first, again, other = (
        RegularizedTSLS("x", learner=learner, random_state=seed).fit(*bent) for seed in (0, 0, 1)
    )
    assert first.coef_[0] == again.coef_[0] != other.coef_[0]
    assert learner.random_state is None
    assert not hasattr(learner, "tree_")
    stored = pickle.loads(pickle.dumps(first))
    assert stored.anderson_rubin().intervals == first.anderson_rubin().intervals


def test_a_linear_learner_agrees_with_the_jackknife_on_a_weighted_panel(rng):
    unit, (w, z, v, e) = np.arange(2000) // 10, rng.normal(size=(4, 2000))
    level = rng.normal(size=200)[unit]
    X = pd.DataFrame({"x": z + w + 2 * level + v, "w": w, "unit": unit})
    inputs = X, X["x"] + w + 3 * level + v + e, z + level, rng.uniform(1, 2, 2000), unit
    model = RegularizedTSLS("x", absorb="unit", cov_type="cluster")
    expected = model.fit(*inputs).coefficients().iloc[:2, :2]
    learned = model.set_params(learner=LinearRegression()).fit(*inputs).coefficients()
    assert_allclose(learned.iloc[:2, :2], expected, rtol=0.02)


def test_a_learner_that_takes_sparse_input_gets_the_same_judges(rng):
    judge, (v, e) = rng.integers(300, size=4000), rng.normal(size=(2, 4000))
    x = rng.normal(size=300)[judge] + v
    lasso, inputs = Lasso(1e-3, tol=1e-9), (x[:, None], x + v + e, pd.Categorical(judge))
    sparse, dense = (
        RegularizedTSLS(learner=each, cv=2).fit(*inputs) for each in (lasso, make_pipeline(lasso))
    )
    assert sparse._first.learned.sparse
    assert_allclose(sparse.coef_, dense.coef_, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learner": LogisticRegression()}, "no scikit-learn regressor"),
        ({"learner": Ridge}, "Pass an instance"),
        ({"learner": Ridge(), "alpha": 1.0}, "learner__alpha"),
        ({"learner": Ridge(), "cv": 1}, "cv"),
        ({"learner": Ridge(), "cv": 1001}, "more than the 1000 rows"),
        ({"learner": Lasso(1e6)}, "no differently with Z"),
        ({"learner": KNeighborsRegressor()}, "takes none"),
    ],
)
def test_bad_learners_are_refused(bent, settings, message):
    with pytest.raises(ValueError, match=message):
        RegularizedTSLS("x", **settings).fit(*bent, sample_weight=np.linspace(1, 2, 1000))


def test_absorbed_effects_carry_no_held_out_errors_into_the_training_rows():
    """Judges in courts. Demeaning on all rows made the estimate 0.88 on average."""
    gaps = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        judge, (u, v) = rng.integers(120, size=2000), rng.normal(size=(2, 2000))
        x = 0.6 * rng.normal(size=120)[judge] + u + v
        inputs = pd.DataFrame({"x": x, "court": judge // 3}), x + u, pd.Categorical(judge)
        learned, jackknifed = (
            RegularizedTSLS("x", absorb="court", learner=learner, progress=False).fit(*inputs)
            for learner in (Ridge(), None)
        )
        gaps.append(learned.coef_[0] - jackknifed.coef_[0])
    assert abs(np.mean(gaps)) < 0.03


@pytest.mark.parametrize(
    "wrapped",
    [
        VotingRegressor([("only", Ridge())]),
        TransformedTargetRegressor(Ridge()),
        make_pipeline("passthrough", VotingRegressor([("only", Ridge())])),
    ],
    ids=["voting", "transformed target", "in a pipeline"],
)
def test_weights_reach_the_regressor_inside_a_learner(bent, rng, wrapped):
    weights = rng.uniform(0.1, 3, 1000)
    fits = [RegularizedTSLS("x", learner=each, cv=2) for each in (wrapped, Ridge())]
    assert_allclose(*(model.fit(*bent, weights).coef_ for model in fits))


def test_a_stack_takes_weights_only_if_all_its_regressors_do(bent, rng):
    weights = rng.uniform(0.1, 3, 1000)
    stack = StackingRegressor([("ridge", Ridge())], LinearRegression(), cv=2)
    model = RegularizedTSLS("x", learner=stack, cv=2)
    expected = RegularizedTSLS("x", learner=Ridge(), cv=2).fit(*bent, weights).coef_
    assert_allclose(model.fit(*bent, weights).coef_[0], expected[0], rtol=0.05)
    model.set_params(learner__estimators=[("neighbours", KNeighborsRegressor())])
    with pytest.raises((ValueError, TypeError), match="KNeighborsRegressor"):
        model.fit(*bent, weights)


@pytest.mark.parametrize("columns", [["w"], ["w", "z"], make_column_selector("^w$")])
def test_a_learner_may_pick_controls_and_instruments_by_name(bent, columns):
    X, y, z = bent
    Z = pd.Series(z, name="z")

    def fit(*steps):
        learner = make_pipeline(*steps, PolynomialFeatures(2), LinearRegression())
        return RegularizedTSLS("x", learner=learner, cv=2).fit(X, y, Z)

    named = fit(make_column_transformer((StandardScaler(), columns), remainder="passthrough"))
    plain = fit()
    assert_allclose(named.coef_, plain.coef_, rtol=1e-6)
    stored = pickle.loads(pickle.dumps(named))
    assert_allclose(*(make_iv_scorer()(model, X, y, Z) for model in (stored, plain)), rtol=1e-6)
    with pytest.raises(ValueError, match=r"learner failed.*\['w', 'z'\]"):
        fit(make_column_transformer((StandardScaler(), ["age"])))


def test_a_fold_for_each_row_holds_one_list_of_rows_at_a_time():
    model = RegularizedTSLS()
    observations = Observations.read(read_table(np.ones((1000, 1)), "X"), model, None, RowFacts())
    tracemalloc.start()
    folds = deal_folds(observations, 1000, np.random.default_rng(0))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(folds) == 1000
    assert peak < 1000 * 1000  # a byte for each pair of rows
