"""NonlinearIV inside scikit-learn's tools and this library's."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import funcivlearn as fl
from funcivlearn.metrics import make_curve_scorer
from funcivlearn.metrics._instruments import IVScorer
from funcivlearn.nonlinear._basis import terms
from tests.nonlinear.studies import curves, scalars


# The checks fit without Z, mostly on too few rows to show a bend, and on labels for y.
@pytest.mark.filterwarnings("ignore::funcivlearn.MissingInstrumentsWarning")
@pytest.mark.filterwarnings("ignore:.*too few to show a bend")
@pytest.mark.filterwarnings("ignore:The residuals change abruptly")
@parametrize_with_checks([fl.NonlinearIV()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_a_search_over_a_pipeline_prefers_bends_where_the_truth_has_them():
    X, y, Z = curves(grid=range(4))
    pipeline = make_pipeline(FunctionTransformer(np.negative), fl.NonlinearIV())
    search = fl.IVSearchCV(pipeline, {"nonlineariv__linear": [True, False]}, cv=2).fit(X, y, Z)
    assert search.best_params_ == {"nonlineariv__linear": False}
    direct = fl.NonlinearIV().fit(-X, y, Z)
    assert_allclose(search.predict(X), direct.predict(-X))


def test_scorers_match_the_columns_of_y_by_label():
    X, y, Z = curves(n=200)
    model = fl.NonlinearIV().fit(X, y, Z)
    reordered = y.iloc[:, ::-1]
    assert_allclose(make_curve_scorer()(model, X, reordered), model.score(X, y))
    assert_allclose(IVScorer()(model, X, reordered, Z), IVScorer()(model, X, y, Z))


def test_a_formula_gives_the_same_fit():
    data = scalars(n=300).assign(firm=np.arange(300) % 30)
    model = fl.fit_formula(
        fl.NonlinearIV(modifier="m"), "y ~ w + m | firm | x ~ z", data, clusters="firm"
    )
    direct = fl.NonlinearIV(modifier="m", controls=["w", "m"], absorb="firm", cov_type="cluster")
    direct.fit(data[["x", "w", "m", "firm"]], data["y"], data["z"], clusters=data["firm"])
    assert_allclose(model.coefficients(), direct.coefficients())


def test_a_table_sets_it_beside_a_linear_model():
    pytest.importorskip("maketables")
    data = scalars(n=300)
    models = [
        model(controls="w").fit(data[["x", "w"]], data["y"], data["z"])
        for model in (fl.F2SLS, fl.NonlinearIV)
    ]
    cell = fl.regression_table(models).to_frame().loc["x"].iloc[1]
    assert f"{models[1].coefficients().loc['x', 'estimate']:.3f}" in cell


def test_a_test_by_name_agrees_with_its_row():
    data = scalars(n=300)
    model = fl.NonlinearIV(controls="m").fit(data[["x", "m"]], data["y"], data["z"])
    assert_allclose(model.test_significance("m").p_value, model.coefficients().loc["m", "p_value"])
    assert model.test_significance().p_value < 0.001
    noise = np.random.default_rng(1).normal(size=300)
    assert model.fit(data[["x", "m"]], noise, data["z"]).test_significance().p_value > 0.05


def test_a_stored_model_does_not_read_the_recipe_of_its_terms(monkeypatch):
    model = fl.NonlinearIV().fit(*curves(n=200))
    expected = model.dose_response().to_frame()
    stored = pickle.dumps(model)
    monkeypatch.setattr(terms, "BLOCKS", {})
    monkeypatch.setattr("funcivlearn.nonlinear._basis.bends._N_KNOTS", 7)
    monkeypatch.setattr("funcivlearn.nonlinear._basis.bends._N_QUANTILES", 7)
    assert_allclose(pickle.loads(stored).dose_response().to_frame(), expected)


def test_memory_grows_by_a_few_copies_of_the_data():
    """Holding every term of every row would take thirty."""
    peaks = []
    for n in (2000, 4000):
        data = curves(n=n, grid=range(24))
        tracemalloc.start()
        fl.NonlinearIV().fit(*data)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 10 * (2000 * 3 * 24 * 8)
