"""Formulas on tables with a row for each observation, against pyfixest."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FIVE, FunctionalLP, IVProbit, IVSearchCV, RegularizedTSLS, fit_formula


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    n = 600
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=["w", "z", "z2", "u"])
    table["size"] = rng.uniform(1, 9, n)
    table["firm"] = rng.integers(30, size=n)
    table["year"] = rng.integers(2001, 2005, size=n)
    table["kind"] = rng.choice(["a", "b", "c"], n)
    table["people"] = rng.integers(1, 5, size=n)
    table["price"] = np.exp(0.5 * (table.z + table.z2 + table.u))
    table["y"] = np.log(table.price) + table.w + table.u + table.firm / 10 + rng.normal(size=n)
    return table.set_axis(100 + np.arange(n))


def two_stage(formula, data, **options):
    return fit_formula(RegularizedTSLS(regularizer=None), formula, data, **options)


@pytest.mark.filterwarnings("ignore")  # pyfixest's own
@pytest.mark.parametrize(
    ("formula", "clusters", "weights"),
    [
        ("y ~ w + C(year) | np.log(price) ~ z + z2", None, None),
        ("y ~ np.log(size) + w:size | firm + year | np.log(price) ~ z", "firm", None),
        ("y ~ I(w**2) | firm + kind^year | np.log(price) ~ z + z:z2", "firm+year", "size"),
        ("y ~ C(kind)*w + C(year) | np.log(price) ~ z:C(people) + C(people)", "firm", "people"),
        ("y ~ 1 | firm | price ~ z2 + z", None, "people"),
    ],
)
def test_it_equals_feols(data, formula, clusters, weights):
    pyfixest = pytest.importorskip("pyfixest")
    vcov = {"CRV1": clusters} if clusters else "hetero"
    theirs = pyfixest.feols(formula, data, vcov=vcov, weights=weights).tidy()
    theirs = theirs.rename({"Intercept": "intercept"})
    ours = two_stage(formula, data, clusters=clusters, weights=weights).coefficients()
    assert_allclose(ours.loc[theirs.index, "estimate"], theirs["Estimate"], rtol=1e-5)
    assert_allclose(ours.loc[theirs.index, "std_error"], theirs["Std. Error"], rtol=1e-5)


def test_it_returns_a_clone_with_its_roles_and_keeps_a_clustered_kind(data):
    model = RegularizedTSLS(cov_type="cr3")
    before = data.copy()
    fitted = fit_formula(model, "y ~ w | kind^year | price ~ z", data, clusters=data["firm"])
    assert (fitted.endogenous, fitted.absorb) == (["price"], [("kind", "year")])
    assert fitted.cov_type == "cr3"
    assert vars(model) == vars(RegularizedTSLS(cov_type="cr3"))
    pd.testing.assert_frame_equal(data, before)


def test_a_probit_knows_a_category_for_what_it_is(data):
    ours = fit_formula(IVProbit(), "I(y > 1) ~ kind | price ~ z", data)
    direct = IVProbit("price").fit(data[["price", "kind"]], data["y"] > 1, data["z"])
    pd.testing.assert_frame_equal(ours.average_partial_effects(), direct.average_partial_effects())
    assert_allclose(ours.predict_proba(data), direct.predict_proba(data[["price", "kind"]]))


def test_new_rows_are_transformed_as_the_fitted_ones_also_after_pickling(data):
    cutoff = 4
    cube = lambda values: values**3  # noqa: E731
    formula = "y ~ center(w):C(kind) + I(size > cutoff) + cube(size) | firm | np.log(price) ~ z"
    model = fit_formula(RegularizedTSLS(), formula, data)
    new = data.query("kind == 'c' and w > 0")[["size", "price", "kind", "w", "firm"]]
    expected = pd.Series(model.predict(data), data.index)[new.index]
    cutoff = 0  # noqa: F841
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(new), expected)
    del cube
    assert_allclose(model.predict(model.formula_.regressors(new)), expected)
    with pytest.raises(ValueError, match="calls 'cube', which is not defined"):
        pickle.loads(pickle.dumps(model)).predict(new)
    with pytest.raises(ValueError, match="The fit knew C.kind. at"):
        model.predict(new.assign(kind="d"))


def test_a_fit_by_hand_forgets_the_formula(data):
    model = two_stage("y ~ np.log(size) | price ~ z", data)
    assert not hasattr(model.fit(data[["price", "w"]], data["y"], data["z"]), "formula_")


def test_a_search_gets_the_roles(data):
    grid = {"alpha": [0.01, 10]}
    search = IVSearchCV(RegularizedTSLS(), grid, cv=2)
    ours = fit_formula(search, "y ~ w | price ~ z + z2", data, clusters="firm")
    direct = IVSearchCV(RegularizedTSLS("price", cov_type="cluster"), grid, cv=2)
    direct.fit(data[["price", "w"]], data["y"], data[["z", "z2"]], clusters=data["firm"])
    assert_allclose(ours.cv_results_["mean_test_score"], direct.cv_results_["mean_test_score"])
    assert_allclose(ours.predict(data), direct.predict(data[["price", "w"]]))


def test_index_levels_odd_names_and_polars_are_read(data):
    expected = two_stage("y ~ w:kind | firm | price ~ z", data).coef_
    odd = data.rename(columns={"price": "price | unit"}).set_index(["firm", "kind"])
    assert_allclose(two_stage("y ~ w:kind | firm | `price | unit` ~ z", odd).coef_, expected)
    for table in data.convert_dtypes(), pytest.importorskip("polars").from_pandas(data):
        assert_allclose(two_stage("y ~ w:kind | firm | price ~ z", table).coef_, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ sise | price ~ z", "'sise', which is no column of data. Did you mean 'size'"),
        ("y ~ w | np.log(prize) ~ z", "'prize', which is no column"),
        ("y ~ w | frim | price ~ z", "'frim', which is no column"),
        ("y ~ w:gappy | price ~ z", r"'gappy' has missing values in 2 of 600.*\[103, 107\]"),
        ("y ~ w | price ~ np.exp(gappy)", r"'gappy' has missing values"),
        ("y ~ np.log(people - 1) | price ~ z", r"'np.log\(people - 1\)' is missing or infinite in"),
        ("y ~ w | price ~ z + w", "'w' is both a control and an instrument"),
        ("y ~ w - 1 | price ~ z", "removes the intercept"),
        ("y ~ w | price ~ 1", "lacks an outcome, a regressor or an instrument"),
        ("y ~ w | price ~ z | firm", "does not have the form"),
        ("y ~ w + [price ~ z]", "second ~"),
        ("y ~ w | np.log(firm) | price ~ z", "absorbs 'np.log.firm.', which is no column"),
        ("y ~ w + | price ~ z", "cannot be read"),
    ],
)
def test_a_mistake_is_named(data, formula, message):
    gappy = data["w"].mask(data.index.isin([103, 107]))
    with pytest.raises(ValueError, match=message):
        two_stage(formula, data.assign(gappy=gappy))


def test_a_model_that_does_not_suit_the_formula_is_refused(data):
    with pytest.raises(TypeError, match="FunctionalLP takes no formula"):
        fit_formula(FunctionalLP(), "y ~ w", data)
    with pytest.raises(ValueError, match="cannot absorb"):
        fit_formula(IVProbit(), "I(y > 1) ~ w | firm | price ~ z", data)
    with pytest.raises(ValueError, match="the formula absorbs nothing"):
        fit_formula(FIVE(absorb="firm"), "y ~ w | price ~ z", data)
