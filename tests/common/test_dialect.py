"""The same calls work on every regression model, and the manual says which model has which."""

import inspect
import re
from functools import cache
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import ClassifierMixin, RegressorMixin, clone

import funcivlearn as fl
from funcivlearn import results

MANUAL = Path(__file__).parents[2] / "doc/guide/models.md"
TIMES = {"time": "year", "subject": "who", "n_basis": 3}
#: The models behind each column of the manual's table.
COLUMNS = {
    "Curve IV": [fl.GaussianProcessIV(), fl.FIVE(), fl.F2SLS(), fl.TikhonovIV()],
    "Curve OLS": [fl.FunctionalPCR(), fl.FunctionalRidge()],
    "NonlinearIV": [fl.NonlinearIV()],
    "RegularizedTSLS": [fl.RegularizedTSLS()],
    "IVProbit": [fl.IVProbit()],
    "ConcurrentIV": [fl.ConcurrentIV(**TIMES)],
    "ConcurrentRegression": [fl.ConcurrentRegression(**TIMES)],
}
MODELS = {type(model).__name__: model for models in COLUMNS.values() for model in models}


@cache
def market():
    """A price whose effect on sales is 1, two instruments, and two controls."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(360, 4)), columns=["cost", "tax", "income", "taste"])
    data["price"] = data["cost"] + data["tax"] + data["taste"] + rng.normal(size=360)
    data["sales"] = data["price"] + data["income"] + data["taste"] + rng.normal(size=360)
    data["region"] = rng.choice(["east", "north", "west"], 360)
    return data.assign(year=np.tile([2001, 2002, 2003], 120), who=np.repeat(range(120), 3))


def fit(name, *, instruments=("cost", "tax"), wrap=False, **settings):
    data = market()
    model = clone(MODELS[name]).set_params(**settings)
    columns = ["price", "income", "region"] + (["year", "who"] if hasattr(model, "time") else [])
    y = data["sales"] > 0 if name == "IVProbit" else data["sales"]
    Z = data[list(instruments)] if instruments else None
    return (fl.TransformedIV(model) if wrap else model).fit(data[columns], y, Z)


@cache
def fitted(name):
    return fit(name, controls=["income", "region"])


def manuals_table():
    """A row per method and a column per kind of model, which is True where it has the method."""
    lines = MANUAL.read_text(encoding="utf-8").split("## The table")[1].splitlines()
    rows = [line.replace("`", "").split("|")[1:-2] for line in lines if line.startswith("|")]
    marks = {
        method.strip(): [cell.strip() == "✓" for cell in row[1:]]
        for row in rows[2:]
        for method in row[0].split(",")
    }
    return pd.DataFrame(marks, index=[cell.strip() for cell in rows[0][1:]]).T


def test_the_manuals_table_holds_every_regression_model():
    classes = [getattr(fl, name) for name in fl.__all__ if inspect.isclass(getattr(fl, name))]
    regressions = {
        cls.__name__ for cls in classes if issubclass(cls, RegressorMixin | ClassifierMixin)
    }
    assert regressions == {*MODELS, "TransformedIV"}
    assert list(manuals_table()) == list(COLUMNS)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_takes_the_same_calls_and_has_the_methods_in_the_manual(name):
    model = fitted(name)
    table = model.coefficients()
    pd.testing.assert_frame_equal(fit(name, endogenous="price").coefficients(), table)
    with pytest.raises(ValueError, match="controls and endogenous are both set"):
        fit(name, endogenous="price", controls="income")

    for row, expected in table.iterrows():
        assert_allclose(np.mean(model.coefficient(row).estimate), expected["estimate"])
        if not hasattr(model, "time"):  # where the whole curve is tested, and not its mean
            assert_allclose(model.test_significance(row).p_value, expected["p_value"], atol=1e-12)
    assert (
        model.test_significance("price").p_value < 0.001 < model.test_significance("region").p_value
    )

    shock = {"price": 2}
    mean = model.contrast(shock)
    assert_allclose(mean.estimate, np.mean(model.effect(shock).estimate))
    if name not in ("IVProbit", "NonlinearIV"):  # whose effects bend
        assert_allclose(mean.estimate, 2 * table.loc["price", "estimate"])
        assert_allclose(mean.std_error, 2 * table.loc["price", "std_error"], rtol=1e-6)
    with pytest.raises(ValueError, match="shock='price' is a name.*shock=1"):
        model.effect("price")
    with pytest.raises(AttributeError, match=r"Use effect\(shock\)"):
        model.impulse_response("price")
    assert "price" in str(model.summary()) and "sales" in model.summary().title

    (column,) = [heading for heading, models in COLUMNS.items() if MODELS[name] in models]
    promised = manuals_table()[column]
    has = {method: hasattr(model, method) for method in promised.index}
    for method, setting in {"fixed_effects": "absorb", "test_modifier": "modifier"}.items():
        assert not has[method]
        if promised[method]:
            has[method] = hasattr(fit(name, endogenous="price", **{setting: "region"}), method)
    assert has == promised.to_dict()
    public = {each for each in dir(model) if not each.startswith(("_", "get_", "set_"))}
    methods = {each for each in public if inspect.ismethod(getattr(model, each))}
    unlisted = {"fit", "sensitivity"} if name == "GaussianProcessIV" else {"fit"}
    assert methods - set(promised.index) == unlisted  # a new method needs a row in the manual

    wrapped = fit(name, endogenous="price", wrap=True)
    for method in promised.index.drop(["partial_fit", "second_pass"]):
        assert hasattr(wrapped, method) == hasattr(model, method), method
    assert wrapped.contrast(shock) == mean


@pytest.mark.parametrize("name", ["FIVE", "RegularizedTSLS", "ConcurrentIV"])
def test_a_method_that_could_only_raise_is_hidden_and_says_why(name):
    exact = fit(name, endogenous="price", instruments=["cost"])
    assert hasattr(exact, "first_stage") and not hasattr(exact, "test_overidentification")
    with pytest.raises(ValueError, match="exactly identified"):
        exact.test_overidentification()
    with pytest.warns(fl.MissingInstrumentsWarning):
        plain = fit(name, endogenous="price", instruments=None)
    assert not hasattr(plain, "first_stage") and not hasattr(plain, "test_exogeneity")
    assert hasattr(MODELS[name], "first_stage")  # before the fit, it may yet get instruments


@pytest.mark.parametrize(
    "model",
    [fl.FunctionalPCR(1, cov_type="classical"), fl.RegularizedTSLS(cov_type="classical")],
    ids=["curves", "scalars"],
)
@pytest.mark.filterwarnings("ignore::funcivlearn.MissingInstrumentsWarning")
def test_the_joint_test_of_a_category_is_the_f_test_of_least_squares(model):
    data = market()
    reference = sm.OLS.from_formula("sales ~ price + region", data).fit()
    expected = reference.f_test("region[T.north] = 0, region[T.west] = 0")
    model = clone(model).set_params(controls="region").fit(data[["price", "region"]], data["sales"])
    test = model.test_significance("region")
    assert_allclose([test.statistic, test.p_value], [expected.fvalue, expected.pvalue], rtol=1e-6)


def quantiles(seed, n=200):
    """X with a control that has no effect, two curves y on an uneven grid, and Z."""
    rng = np.random.default_rng(seed)
    z, v, w = rng.normal(size=(3, n))
    levels = np.array([0.1, 0.2, 0.5, 0.9])
    noise = rng.normal(size=(n, 8)).cumsum(axis=1) + v[:, None]
    columns = pd.MultiIndex.from_product([["wage", "rent"], levels])
    y = pd.DataFrame(np.outer(z + v, [*levels, *-levels]) + noise, columns=columns)
    return pd.DataFrame({"x": z + v, "w": w}), y, z


def test_points_are_added_up_without_integrating_and_outcomes_can_be_named():
    X, y, Z = quantiles(0)
    model = fl.FIVE(endogenous="x").fit(X, y["wage"], Z)
    gap = model.contrast(1, at={0.9: 1, 0.3 - 0.2: -1})
    scalar = fl.FIVE(endogenous="x").fit(X, y["wage", 0.9] - y["wage", 0.1], Z).contrast(1)
    assert_allclose([gap.estimate, gap.std_error], [scalar.estimate, scalar.std_error])

    both = fl.FIVE(endogenous="x").fit(X, y, Z)
    assert_allclose(
        both.contrast(1, at={("wage", 0.9): 1, ("wage", 0.1): -1}).estimate, gap.estimate
    )
    assert_allclose(both.coefficient(("wage", "x")).estimate, model.effect(1).estimate)
    assert_allclose(
        both.test_significance(("wage", "w")).p_value, model.test_significance("w").p_value
    )
    with pytest.raises(ValueError, match="several outcomes"):
        both.contrast(1)


def test_a_coefficient_curve_is_tested_by_its_mean_squared_t_ratio():
    """The reference is least squares at each point, and normal draws of its t ratios."""
    X, y, _ = quantiles(0)
    fits = [sm.OLS(y[point], sm.add_constant(X)).fit() for point in y]
    statistic = np.mean([each.tvalues["w"] ** 2 for each in fits])
    correlation = np.corrcoef([each.resid for each in fits])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(8), correlation, 40_000)
    model = fl.FunctionalPCR(1, controls="w", cov_type="classical").fit(X, y)
    test = model.test_significance("w")
    assert_allclose(test.statistic, statistic)
    assert_allclose(test.p_value, np.mean((draws**2).mean(axis=1) > statistic), atol=0.01)


def test_a_concurrent_contrast_adds_up_times():
    model = fitted("ConcurrentIV")
    curve = model.coefficient("price").to_frame()
    last = model.contrast(1, at={2003: 1})
    assert_allclose([last.estimate, last.std_error], curve.loc[2003, ["estimate", "std_error"]])
    assert_allclose(model.effect([1, 2, 3]).estimate, [1, 2, 3] * curve["estimate"])


@cache
def time_series(kind):
    return kind(["price", "sales"], lags=1).fit(market()[["price", "sales"]])


def test_the_var_and_the_projections_take_the_same_arguments_and_seed():
    of_var, of_lp = (
        inspect.signature(kind.impulse_response).parameters
        for kind in (fl.FunctionalVAR, fl.FunctionalLP)
    )
    assert set(of_var) <= set(of_lp) and set(of_lp) - set(of_var) <= {"state"}
    for kind in (fl.FunctionalVAR, fl.FunctionalLP):
        model = time_series(kind)
        options = {"n_draws": 20, "n_jobs": 1, "progress": False}
        first, second = (model.impulse_response("price", 2, **options) for _ in range(2))
        assert_array_equal(first.uniform_lower.aggregates, second.uniform_lower.aggregates)
        assert not hasattr(model, "first_stage")


MISTAKES = [
    (lambda: fitted("FIVE").contrast(1, {0.9: 1}), r"call contrast\(shock, at="),
    (lambda: fitted("FIVE").contrast(1, 1, at={0: 1}), "weight and at are both set"),
    (lambda: fitted("FIVE").contrast(1, at=0.9), r"Write at=\{0.9: 1\}"),
    (lambda: fitted("FIVE").test_significance("price", 1.0), r"contrast\(\{name: 1\}, weight\)"),
    (lambda: fitted("FIVE").test_exogeneity("income"), r"test_exogeneity\(\) without a name"),
    (lambda: fitted("FIVE").coefficient("region"), r"Name one of \['region\[north\]'"),
    (lambda: fitted("FIVE").test_constant(), r"Use contrast\(shock, at="),
    (lambda: fit("FIVE", n_components="price"), r"FIVE\(endogenous=...\)"),
    (lambda: fitted("IVProbit").anderson_rubin(), "Use RegularizedTSLS"),
    (lambda: fitted("ConcurrentIV").coefficient("price", 0.9), "write level=0.9"),
    (lambda: fitted("ConcurrentIV").contrast(1, at={2002.5: 1}), "such as 2002 or 2003"),
    (lambda: fitted("ConcurrentIV").plot_kernel(), r"coefficient\(name\).plot\(\)"),
    (lambda: time_series(fl.FunctionalVAR).effect(1), r"Use impulse_response\(shock\)"),
    (lambda: time_series(fl.FunctionalVAR).impulse_response("price", move=1), "FunctionalLP"),
    (lambda: time_series(fl.FunctionalVAR).impulse_response("price", bands="wald"), "FunctionalLP"),
    (lambda: time_series(fl.FunctionalLP).impulse_response("price", block_length=3), "'hac'"),
]


@pytest.mark.parametrize(("call", "advice"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_from_another_family_is_told_the_right_call(call, advice):
    with pytest.raises(ValueError, match=advice):
        call()


def test_a_number_that_may_be_a_weight_or_a_control_draws_a_warning():
    X, y, Z = (np.asarray(part) for part in quantiles(0))
    model = fl.FIVE(endogenous=0).fit(X, y[:, 0], Z)
    with pytest.warns(fl.SpecificationWarning, match="Write name=1"):
        assert model.test_significance(1) == model.test_significance(1.0)
    assert_allclose(model.test_significance(name=1).p_value, model.coefficients().loc[1, "p_value"])


def test_no_refusal_of_an_argument_shows_a_numpy_scalar(case):
    messages = []
    for name in case.model.get_params(deep=False).keys() - {"estimator"}:  # that one is cloned
        for value in (np.float64(-4.5), [np.int64(99)], np.str_("none such")):
            try:
                clone(case.model).set_params(**{name: value}).fit(**case.data)
            except (ValueError, TypeError, AttributeError) as refusal:
                messages.append(str(refusal))
            else:
                break  # this fit has no use for the argument
    assert messages and [text for text in messages if re.search(r"np\.\w+\(", text)] == []


def test_every_result_shows_as_a_table_in_a_notebook():
    model = fitted("GaussianProcessIV")
    var = time_series(fl.FunctionalVAR)
    shown = [
        model.contrast(1),
        model.effect(1),
        model.anderson_rubin(),
        model.test_exogeneity("price"),
        model.summary(),
        fitted("NonlinearIV").dose_response(),
        var.impulse_response("price", 2, n_draws=20),
        var.forecast(2),
        var.counterfactual("price"),
        var.variance_decomposition(2),
    ]
    assert {type(result).__name__ for result in shown} == set(results.__all__)
    for result in shown:
        html = result._repr_html_()
        assert "<table" in html and escape(getattr(result, "errors", "")) in html

    widened = results.Estimate(1, 2, 3, 4, 0.5, name="<b>", adjustments={"leverage": 1.25}, refit=7)
    html = widened._repr_html_()
    assert "× 1.25 for leverage" in html and "<b>" not in html
    assert re.findall(r"<td>(.*)</td>", html) == ["7", "2", "3", "4", "0.5", "1"]
