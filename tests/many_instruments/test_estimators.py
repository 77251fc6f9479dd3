"""What both estimators promise: scikit-learn's contract, invariances, and clear errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from funcivlearn import DataWarning, IVProbit, make_iv_scorer
from funcivlearn.datasets import make_probit_instruments
from funcivlearn.exceptions import MemoryLimitError

SATURATED = np.random.default_rng(0).standard_normal((300, 400))


# The checks pass no instruments, and their data are often separable or collinear.
@pytest.mark.filterwarnings("ignore::funcivlearn.MissingInstrumentsWarning")
@pytest.mark.filterwarnings("ignore::funcivlearn.DataWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_checks(Model):
    known = {}
    if Model is IVProbit and tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 9):
        known["check_sample_weight_equivalence_on_dense_data"] = (
            "scikit-learn 1.6 makes y binary by its first row, which differs between the two fits"
        )
    check_estimator(Model(), expected_failed_checks=known, on_skip=None)


def results(model):
    curve = model.average_structural_function("x").to_frame().reset_index().to_numpy()
    tables = model.coefficients(), model.average_partial_effects(), model.first_stage()
    return np.concatenate([np.ravel(part).astype(float) for part in (*tables, curve)])


@pytest.mark.parametrize("cov_type", ["classical", "robust", "cluster"])
@pytest.mark.parametrize("settings", [{}, {"regularizer": "tikhonov", "jackknife": False}])
def test_whole_weights_are_repeated_rows(Model, data, rng, cov_type, settings):
    counts, clusters = rng.integers(4, size=300), np.arange(300) % 40
    inputs = {"X": data.X, "y": data.y, "Z": data.Z}
    inputs |= {"clusters": pd.Series(clusters)} if cov_type == "cluster" else {}
    repeated = {name: part.loc[part.index.repeat(counts)] for name, part in inputs.items()}
    model = Model("x", cov_type=cov_type, **settings)
    expected = results(model.fit(**repeated))
    assert_allclose(results(model.fit(**inputs, sample_weight=counts)), expected, rtol=1e-6)


def test_the_scale_of_sampling_weights_does_not_matter(Model, data, rng):
    weights = rng.uniform(1, 3, 300)
    fits = [Model("x").fit(data.X, data.y, data.Z, weights * k) for k in (1e-6, 1e6)]
    assert_allclose(*map(results, fits), rtol=1e-6)


@pytest.mark.parametrize("regularizer", ["ridge", "tikhonov", "spectral_cut", "landweber", None])
def test_units_means_and_order_do_not_matter(Model, data, rng, regularizer):
    model = Model("x", regularizer=regularizer).fit(data.X, data.y, data.Z)
    expected, score = model.average_partial_effects(), model._iv_score(data.X, data.y, data.Z, None)
    rows, units = rng.permutation(300), np.array([1e-12, 1e12])
    X = ((data.X + 1e6) * units).iloc[rows, ::-1]
    Z = ((data.Z - 1e6) * np.logspace(-12, 12, 12)).iloc[rows, ::-1]
    table = model.fit(X, data.y[rows], Z).average_partial_effects().loc[["x", "z1"]]
    assert_allclose(table.iloc[:, :4] * units[:, None], expected.iloc[:, :4], rtol=1e-6)
    assert_allclose(model._iv_score(X, data.y[rows], Z, None), score, rtol=1e-6)


def test_redundant_instruments_change_nothing(Model, data):
    X = data.X.assign(w=data.Z["z13"])
    Z = data.Z.drop(columns="z13")
    padded = Z.assign(night=0.1, spanned=X["w"] - X["z1"])
    for regularizer, extra in ("ridge", padded), (None, padded.assign(total=Z.sum(axis=1))):
        fits = [Model("x", regularizer=regularizer).fit(X, data.y, z) for z in (Z, extra)]
        assert_allclose(*map(results, fits), rtol=1e-6)


def test_collinear_regressors_show_as_nan_and_leave_the_rest_alone(Model, data):
    group = pd.Series(np.resize(list("abc"), 300))
    clean = Model("x").fit(data.X.assign(group=group), data.y, data.Z)
    X = data.X.join(pd.get_dummies(group)).assign(one=1.0)
    with pytest.warns(DataWarning, match=r"\['c', 'one'\].*collinear"):
        model = Model("x").fit(X, data.y, data.Z)
    for method in "coefficients", "average_partial_effects":
        table = getattr(model, method)()
        assert_allclose(table.iloc[:2], getattr(clean, method)().iloc[:2], rtol=1e-6)
        assert table.loc[["c", "one"]].isna().all(axis=None)
    without = Model("x").fit(X.drop(columns=["c", "one"]), data.y, data.Z).coefficients()
    assert_allclose(model.coefficients().drop(["c", "one"]), without, rtol=1e-6)
    assert_allclose(model.predict(X), clean.predict(data.X.assign(group=group)))


def test_a_constant_column_is_absorbed_by_the_intercept(Model, data):
    with pytest.warns(DataWarning, match="'one'"):
        model = Model("x").fit(data.X.assign(one=0.1), data.y, data.Z)
    expected = Model("x").fit(data.X, data.y, data.Z).coefficients()
    assert_allclose(model.coefficients().drop("one"), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "change", "match"),
    [
        ({"endogenous": "xx"}, {}, "'xx', which is no column of X. Did you mean 'x'"),
        ({"endogenous": []}, {}, "Z would be ignored"),
        ({"endogenous": None}, {"Z": lambda d: d.Z["z2"]}, "Too few instruments.*1 indep"),
        ({}, {"Z": lambda d: d.Z * 0 + 3}, "Too few instruments.*0 indep"),
        ({"endogenous": None}, {"Z": lambda d: d.Z[["z2"]].assign(b=2 * d.Z["z2"])}, "Too few"),
        ({}, {"X": lambda d: d.X.assign(twin=2 * d.X["x"])}, "'x' is constant, or collinear"),
        ({}, {"X": lambda d: d.X.assign(x=1)}, "is constant"),
        ({}, {"X": lambda d: d.X.assign(id=range(300))}, "row identifier"),
        ({}, {"Z": lambda d: d.Z[::-1]}, "row indexes of X and Z differ"),
        ({}, {"Z": lambda d: d.Z.mask(d.Z > 2)}, "Z has missing values"),
        ({"regularizer": None}, {"Z": lambda d: np.eye(300)}, "fits exactly"),
        ({"alpha": 0}, {"Z": lambda d: SATURATED}, "fit all 300 rows exactly"),
        ({"selection": "paper"}, {"Z": lambda d: SATURATED}, "F statistic"),
        ({}, {"Z": lambda d: np.eye(300)}, "only one row.*nothing is left"),
        ({"regularizer": "spectral_cut", "alpha": 2}, {}, "keeps too few components"),
        ({"regularizer": None, "alpha": 1}, {}, "would ignore it"),
        ({"regularizer": "lasso"}, {}, "regularizer='lasso' is not known"),
        ({"alpha": -1}, {}, "alpha=-1"),
        ({"cov_type": "cluster"}, {}, "needs clusters"),
        ({"cov_type": "hac", "hac_lags": 300}, {}, "not below the 300 rows"),
        ({"hac_lags": 2}, {}, "would ignore it"),
        ({"z_grid": [0, 1]}, {}, "z_grid has 2 points"),
    ],
)
def test_a_refused_fit_names_its_cause_and_keeps_the_old_model(
    Model, data, settings, change, match
):
    model = Model("x").fit(data.X, data.y, data.Z)
    before = model.coefficients()
    inputs = {name: change.get(name, lambda d, name=name: d[name])(data) for name in "XyZ"}
    with pytest.raises(ValueError, match=match):
        model.set_params(**settings).fit(**inputs)
    pd.testing.assert_frame_equal(model.coefficients(), before)


@pytest.mark.parametrize(
    ("arguments", "error", "match"),
    [
        ({"name": "y"}, ValueError, "no column of X"),
        ({"name": ["x", "z1"]}, ValueError, "exactly one"),
        ({"at": {"x": 0}}, ValueError, "set already"),
        ({"at": {"z1": np.nan}}, ValueError, "missing values"),
        ({"at": 0}, ValueError, "Use a dict"),
        ({"level": 95}, ValueError, "level=95"),
        ({"grid": np.arange(5000)}, MemoryLimitError, "coarser grid"),
    ],
)
def test_bad_requests_for_the_structural_function(data, monkeypatch, arguments, error, match):
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.01")
    with pytest.raises(error, match=match):
        IVProbit("x").fit(data.X, data.y, data.Z).average_structural_function(**arguments)


def test_questions_need_a_fit(Model):
    for method in "coefficients", "summary", "first_stage", "average_partial_effects":
        with pytest.raises(NotFittedError):
            getattr(Model(), method)()


def test_a_stored_model_is_independent_of_the_callers_data(Model, data):
    X, y, Z = (data[name].to_numpy(dtype=float, copy=True) for name in "XyZ")
    model = Model(0, regularizer=None).fit(X, y, Z)
    expected, stored = model.summary().to_frame(), pickle.dumps(model)
    assert_allclose(Z, data.Z)
    for part in X, y, Z, model.coef_:
        part[:] = 0
    assert b"pandas" not in stored and b"_second_stage" not in stored
    for survivor in model, pickle.loads(stored):
        pd.testing.assert_frame_equal(survivor.summary().to_frame(), expected)


def test_columns_are_aligned_at_prediction(data):
    model = IVProbit("x").fit(data.X, data.y, data.Z)
    expected = model.predict_proba(data.X, data.Z)
    assert_allclose(model.predict_proba(data.X.iloc[:, ::-1], data.Z.iloc[:, ::-1]), expected)
    with pytest.raises(ValueError, match=r"Z lacks the columns \['z2'\]"):
        model.predict_proba(data.X, data.Z.iloc[:, 1:])


def test_pipelines_and_cross_validation_pass_the_instruments_on(Model, data):
    train, test = next(KFold(3).split(data.X))
    X, y, Z = data.X, data.y, data.Z
    alone = Model("x").fit(X.iloc[train], y[train], Z.iloc[train])
    held_out = X.iloc[test], y[test]
    scores = cross_validate(Model("x"), X, y, params={"Z": Z}, cv=KFold(3))["test_score"]
    assert scores[0] == pytest.approx(alone.score(*held_out))
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), Model(0))
        scores = cross_validate(
            pipeline, X, y, params={"Z": Z}, cv=KFold(3), scoring=make_iv_scorer()
        )["test_score"]
        assert scores[0] == pytest.approx(make_iv_scorer()(alone, *held_out, Z=Z.iloc[test]))


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")  # weak by design
def test_the_iv_scorer_avoids_the_biased_fit_that_prediction_error_picks(Model):
    outcome, prediction = ("y", "neg_log_loss") if Model is IVProbit else ("latent", "r2")
    errors = []
    model, alphas = Model("x", regularizer="tikhonov", jackknife=False), [1e-5, 1e-2, 0.1, 1]
    for seed in range(5):
        data = make_probit_instruments(600, concentration=100, random_state=seed)
        with config_context(enable_metadata_routing=True):
            scoring = {"iv": make_iv_scorer(), "prediction": prediction}
            search = GridSearchCV(model, {"alpha": alphas}, scoring=scoring, refit=False, cv=3)
            scores = search.fit(data.X, data[outcome], Z=data.Z).cv_results_
        picks = [alphas[scores[f"mean_test_{rule}"].argmax()] for rule in scoring]
        assert picks[0] in (1e-2, 0.1) and picks[1] == 1e-5
        fits = (model.set_params(alpha=alpha).fit(data.X, data[outcome], data.Z) for alpha in picks)
        errors.append([np.ravel(fit.coef_)[0] - 1 for fit in fits])
    iv, predictive = np.abs(np.mean(errors, axis=0))
    assert iv < predictive / 2


@pytest.mark.parametrize("encode", [pd.Categorical, lambda j: np.eye(30)[j, 1:] - 0.1])
def test_instruments_that_mark_the_clusters_are_refused(Model, rng, encode):
    """Once a judge's cases are left out, no other case says anything about that judge."""
    judge = np.arange(300) % 30
    x = rng.standard_normal(30)[judge] + rng.standard_normal(300)
    y, Z = x + rng.standard_normal(300) > 0, pd.DataFrame(encode(judge))
    with pytest.raises(ValueError, match=r"only one cluster.*nothing is left"):
        Model(cov_type="cluster").fit(x[:, None], y, Z, clusters=judge)
    crossed = Model(cov_type="cluster").fit(x[:, None], y, Z, clusters=np.arange(300) // 7)
    assert 0.2 < crossed.first_stage().loc[0, "partial_r2"] < 0.6


def test_instruments_that_mark_the_clusters_add_nothing_to_others(Model, data):
    clusters = np.arange(300) % 30
    model = Model("x", cov_type="cluster")
    expected = results(model.fit(data.X, data.y, data.Z, clusters=clusters))
    with pytest.warns(DataWarning, match="only one cluster.*not used"):
        model.fit(data.X, data.y, data.Z.assign(judge=pd.Categorical(clusters)), clusters=clusters)
    assert_allclose(results(model), expected, rtol=1e-6)


def test_a_declared_level_of_an_instrument_may_first_appear_in_held_out_rows(Model, data):
    Z = data.Z.assign(judge=np.resize(list("abc"), 300))
    declared = Z.astype({"judge": pd.CategoricalDtype(list("_abc"))})
    model = Model("x").fit(data.X, data.y, declared)
    assert_allclose(results(model), results(Model("x").fit(data.X, data.y, Z)), rtol=1e-6)
    declared.loc[0, "judge"] = "_"
    scores = [model._iv_score(data.X, data.y, z) for z in (declared, Z)]
    assert_allclose(*scores, atol=0.01)


def test_uneven_weights_get_a_warning(Model, data):
    weights = np.where(np.arange(300) < 30, 100.5, 1)
    with pytest.warns(DataWarning, match="300 rows are worth 36 observations"):
        Model("x", regularizer=None).fit(
            data.X, data.y, data.Z[["z2"]] + data.X[["x"]].values, weights
        )


def test_whole_weights_that_undo_the_jackknife_get_a_warning(Model, rng):
    data = make_probit_instruments(600, n_instruments=60, concentration=150, random_state=0)
    inputs = data.X, data.y, data.Z, rng.integers(1, 10, 600)
    with pytest.warns(DataWarning, match="weight_type='sampling'"):
        guessed = Model("x").fit(*inputs)
    assert_allclose(Model("x", weight_type="frequency").fit(*inputs).coef_, guessed.coef_)
    assert Model("x", weight_type="sampling").fit(*inputs).coef_.flat[0] > guessed.coef_.flat[0]


def test_a_structural_function_takes_single_values(Model, data):
    model = Model("x").fit(data.X.assign(g=np.resize(["one", "two"], 300)), data.y, data.Z)
    for name, points in ("x", [1, 2]), ("g", ["two", "one"]):
        single = model.average_structural_function(name, points[0])
        assert_allclose(
            single.estimate, model.average_structural_function(name, points).estimate[0]
        )
    with pytest.raises(ValueError, match="at sets 'z1' to several values"):
        model.average_structural_function(at={"z1": [0, 1]})
