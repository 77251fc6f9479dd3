"""IVSearchCV against scikit-learn's own search with routing on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.pipeline import Pipeline, make_pipeline

import funcivlearn as fl
from funcivlearn import FIVE, FPCA, IVSearchCV, TransformedIV, make_iv_scorer
from funcivlearn._core.base import FORMAT_VERSION
from funcivlearn.datasets import load_airfare
from funcivlearn.metrics import make_curve_scorer

COUNTS = {"n_components": [1, 3]}
CLUSTERS = np.arange(240) % 40


@pytest.fixture(scope="module")
def curves():
    rng = np.random.default_rng(0)
    grid = np.linspace(0, 1, 8)
    basis = np.polynomial.legendre.legvander(2 * grid - 1, 2).T
    z, confounder = rng.normal(size=(2, 240, 3))
    X = (z + 0.5 * confounder) @ basis
    y = X @ grid / 8 + 0.2 * confounder[:, 0]
    return pd.DataFrame(X, columns=grid), pd.Series(y), pd.DataFrame(z @ basis, columns=grid)


def routed(model, grid, X, y, cv=2, **inputs):
    with config_context(enable_metadata_routing=True):
        return GridSearchCV(model, grid, scoring=make_iv_scorer(), cv=cv).fit(X, y, **inputs)


def assert_same(ours, theirs):
    assert set(ours.cv_results_) == set(theirs.cv_results_)
    for name in ("split0_test_score", "mean_test_score", "rank_test_score"):
        assert_allclose(ours.cv_results_[name], theirs.cv_results_[name])
    assert ours.best_index_ == theirs.best_index_


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (FIVE(), COUNTS),
        (make_pipeline(FPCA(), FIVE()), {"fpca__n_components": [1, 3]}),
        (TransformedIV(FIVE(), FPCA()), {"x_transformer__n_components": [1, 3]}),
        (Ridge(), {"alpha": [1, 100]}),
    ],
)
def test_it_scores_as_a_routed_grid_search_and_changes_nothing_else(curves, model, grid, routing):
    X, y, Z = curves
    before = pickle.dumps(model)
    with config_context(enable_metadata_routing=routing):
        configuration = get_config()
        ours = IVSearchCV(model, grid, cv=2).fit(X, y, Z)
        assert get_config() == configuration
        score = ours.score(X, y, Z)
    assert pickle.dumps(model) == before
    theirs = routed(model, grid, X, y, Z=Z)
    assert_same(ours, theirs)
    assert_allclose(ours.predict(X), theirs.predict(X))
    assert_allclose(score, make_iv_scorer()(theirs, X, y, Z))


def test_a_probit_gets_stratified_folds(curves):
    X, y, Z = curves
    x, event, grid = X.iloc[:, [0]], y > 0, {"alpha": [0.01, 1]}
    ours = IVSearchCV(fl.IVProbit(), grid, cv=2).fit(x, event, Z)
    assert_same(ours, routed(fl.IVProbit(), grid, x, event, Z=Z))
    assert ours.predict_proba(x).shape == (240, 2)


def test_a_concurrent_model_takes_its_own_splitter_beside_clusters():
    routes = load_airfare().query("route <= 600")
    X, y = routes[["year", "route", "lfare"]], routes["lpassen"]
    inputs = {"Z": routes["lfare"] + routes["concen"], "clusters": routes["route"] // 2}
    model = fl.ConcurrentIV(time="year", subject="route")
    grid, cv = {"alpha": [0, 10]}, fl.SubjectKFold(2, subject="route")
    ours = IVSearchCV(model, grid, cv=cv).fit(X, y, **inputs)
    assert_same(ours, routed(model, grid, X, y, cv, **inputs))


def test_a_var_is_judged_by_its_forecasts():
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), columns=["a", "b"])
    model, grid = fl.FunctionalVAR(["a", "b"]), {"lags": [1, 4]}
    theirs = GridSearchCV(model, grid, cv=TimeSeriesSplit(2)).fit(series)
    assert_same(IVSearchCV(model, grid, cv=2).fit(series), theirs)


@pytest.mark.parametrize("cv", [2, GroupKFold(2)])
def test_clusters_stay_whole_and_weights_reach_fit_and_score(curves, cv):
    X, y, Z = curves
    inputs = {"Z": Z, "clusters": CLUSTERS, "sample_weight": np.linspace(0.5, 2, 240)}
    model = FIVE(cov_type="cluster")
    pipeline = Pipeline([("model", model)])
    ours = IVSearchCV(pipeline, {"model__n_components": [1, 3]}, cv=cv).fit(X, y, **inputs)
    with config_context(enable_metadata_routing=True):
        model = clone(model).set_fit_request(sample_weight=True)
    theirs = routed(model, COUNTS, X, y, GroupKFold(2), groups=CLUSTERS, **inputs)
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])
    assert_allclose(ours.effect(1.0).std_error, theirs.best_estimator_.effect(1.0).std_error)


def test_facts_that_no_candidate_reads_are_not_dropped_in_silence(curves):
    search = IVSearchCV(FIVE(), COUNTS, cv=2)
    with pytest.warns(fl.InferenceWarning, match="cov_type='cluster'"):
        search.fit(*curves, clusters=CLUSTERS)
    with pytest.raises(ValueError, match="periods were given"):
        search.fit(*curves, periods=CLUSTERS)
    with pytest.raises(TypeError, match="'five__Z'.*without the name of a step"):
        search.fit(*curves[:2], five__Z=curves[2])
    with pytest.raises(ValueError, match="Z is None"):
        search.fit(*curves[:2])


def test_it_works_inside_cross_validate(curves):
    X, y, Z = curves
    search = IVSearchCV(FIVE(), COUNTS, cv=2)
    train, test = next(KFold(2).split(X))
    by_hand = clone(search).fit(X.iloc[train], y.iloc[train], Z.iloc[train])
    options = {"params": {"Z": Z}, "cv": [(train, test)]}
    with config_context(enable_metadata_routing=True):
        scores = cross_validate(search, X, y, **options)["test_score"]
    assert_allclose(scores, make_iv_scorer()(by_hand, X.iloc[test], y.iloc[test], Z.iloc[test]))
    with pytest.warns(fl.SpecificationWarning, match="enable_metadata_routing=True"):
        scores = cross_validate(search, X, y, **options)["test_score"]
    assert_allclose(scores, by_hand.score(X.iloc[test], y.iloc[test]))


def test_it_works_inside_other_wrappers(curves):
    X, y, Z = curves
    search = IVSearchCV(FIVE(controls="w", cov_type="cluster"), COUNTS, cv=2)
    X = X.assign(w=np.cos(np.arange(240)))
    ours = TransformedIV(search, FPCA(3)).fit(X, y, Z, clusters=CLUSTERS)
    best = clone(search.estimator).set_params(**ours.estimator_.best_params_)
    direct = TransformedIV(best, FPCA(3)).fit(X, y, Z, clusters=CLUSTERS)
    assert_allclose(ours.contrast(1.0, 1.0).std_error, direct.contrast(1.0, 1.0).std_error)
    table = fl.compare_estimators({"search": search}, X, y, Z, clusters=CLUSTERS, cv=2)
    assert np.isfinite(table).all(axis=None)


def test_it_answers_for_its_best_model_also_after_pickling(curves):
    search = IVSearchCV(FIVE(), COUNTS, cv=2)
    assert not hasattr(search, "summary")
    search.fit(*curves)
    assert search.__getstate__()["_funcivlearn_format"] == FORMAT_VERSION
    opened = pickle.loads(pickle.dumps(search))
    assert str(opened.summary()) == str(FIVE(3).fit(*curves).summary())
    assert not hasattr(opened, "partial_fit")
    assert not hasattr(clone(opened), "best_model_")
    assert "IVSearchCV" in opened._repr_html_()


def test_several_scores_and_several_workers(curves):
    scoring = {"iv": make_iv_scorer(), "fit": make_curve_scorer(), "r2": "r2"}
    options = {"scoring": scoring, "refit": "iv", "cv": 2, "return_train_score": True}
    with parallel_config("threading"):
        ours = IVSearchCV(FIVE(), COUNTS, n_jobs=2, **options).fit(*curves)
    with config_context(enable_metadata_routing=True):
        theirs = GridSearchCV(FIVE(), COUNTS, **options).fit(*curves[:2], Z=curves[2])
    for name in ("mean_test_iv", "mean_train_fit", "mean_test_r2"):
        assert_allclose(ours.cv_results_[name], theirs.cv_results_[name])
    assert ours.best_score_ == pytest.approx(theirs.best_score_)


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_failing_candidate_loses_and_if_all_fail_the_error_is_raised(curves):
    with pytest.warns(FitFailedWarning, match="2 of 4 fits failed"):
        search = IVSearchCV(FIVE(), {"n_components": [-1, 3]}, cv=2).fit(*curves)
    assert search.best_params_ == {"n_components": 3}
    with pytest.raises(ValueError, match="n_components"):
        IVSearchCV(FIVE(), {"n_components": [-1, -2]}, cv=2).fit(*curves)


def test_an_interrupted_search_keeps_its_earlier_fit(curves, monkeypatch):
    search = IVSearchCV(FIVE(), COUNTS, cv=2).fit(*curves)
    before = dict(vars(search))

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("funcivlearn.model_selection._search.fit_candidate", interrupt)  # the refit
    with pytest.raises(KeyboardInterrupt):
        search.fit(*curves)
    assert vars(search).keys() == before.keys()
    assert all(vars(search)[name] is value for name, value in before.items())


def test_an_effect_in_the_units_of_a_step_is_warned_of():
    data = fl.datasets.make_seong_seo(150, n_points=12, random_state=0)
    candidates = {"five__n_components": [1, 2]}

    def search(step):
        pipeline = make_pipeline(step, FIVE()).set_output(transform="pandas")
        return IVSearchCV(pipeline, candidates, cv=2).fit(data.X, data.y, data.Z)

    scores = search(FPCA(2))
    with pytest.warns(fl.SpecificationWarning, match="units that FPCA puts out.*TransformedIV"):
        warned = scores.contrast(1.0, target="projected")
    assert warned == scores.best_model_.contrast(1.0, target="projected")
    assert np.isfinite(search(fl.KernelSmoother(0.1)).contrast(1.0, target="projected").estimate)
