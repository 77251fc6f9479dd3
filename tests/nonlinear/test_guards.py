"""What the model says when it cannot be trusted, and what it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcivlearn import InferenceWarning, NonlinearIV, SpecificationWarning, WeakInstrumentsWarning
from tests.nonlinear.studies import curves, scalars


def fit(data, columns=("x", "w"), **arguments):
    model = NonlinearIV(endogenous="x", **arguments)
    return model.fit(data[list(columns)], data["y"], data["z"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:49], "fewer than 50 observations"),
        (lambda data: data.assign(z=data["z"] > 0), "Z takes fewer than 10 values"),
        (lambda data: data.assign(x=data["x"].round().clip(-2, 2)), "X takes fewer than 10"),
    ],
)
def test_data_that_cannot_show_a_bend_get_a_line_and_are_told(change, cause):
    data = change(scalars(n=400))
    with pytest.warns(SpecificationWarning, match=cause):
        model = fit(data)
    assert any(cause in note for note in model.summary().notes)
    assert not hasattr(model, "test_linearity")
    assert_allclose(model.coefficients(), fit(data, linear=True).coefficients())


def test_weak_instruments_warn_and_take_the_wide_allowance():
    X, y, Z = curves()
    with pytest.warns(WeakInstrumentsWarning):
        model = NonlinearIV().fit(X, y, Z + 8 * np.random.default_rng(1).normal(size=Z.shape))
    assert_allclose(model._fit.errors.narrow_variances, model._fit.errors.wide_variances)
    strong = NonlinearIV().fit(X, y, Z)._fit.errors
    assert (strong.narrow_variances < strong.wide_variances).any()


def test_an_outlier_is_named():
    data = scalars(n=400)
    data.loc[3, "x"] = 40
    with pytest.warns(SpecificationWarning, match="outliers, as far out as 40"):
        fit(data, linear=True)


def test_a_step_is_noticed_and_a_smooth_bend_in_a_large_sample_is_not():
    with pytest.warns(SpecificationWarning, match="change abruptly"):
        model = fit(scalars(lambda x: 1.5 * (x > 0.3)))
    assert model.test_lack_of_fit().p_value < 0.002
    assert fit(scalars(n=30_000)).test_lack_of_fit().p_value > 0.01


def test_questions_outside_the_data_warn():
    model = fit(scalars(n=400), ["x", "w", "m"], modifier="m")
    with pytest.warns(InferenceWarning, match=r"levels \[9.0\] lie outside"):
        model.dose_response([0, 9])
    with pytest.warns(InferenceWarning, match="The shock takes"):
        model.effect(3.0)
    with pytest.warns(InferenceWarning, match="modifier=2 lies outside"):
        model.marginal_effect(modifier=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "one regressor.*'x', 'w', 'm'"),
        ({"endogenous": "x", "modifier": "x"}, "is the endogenous regressor"),
        ({"endogenous": "x", "modifier": ["w", "m"]}, "stands for 2 columns"),
        ({"endogenous": "x", "modifier": "age"}, "'age'"),
        ({"endogenous": "x", "linear": "yes"}, "linear='yes'"),
        ({"endogenous": "x", "concurrent": "yes"}, "concurrent='yes'"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    data = scalars(n=100)
    with pytest.raises(ValueError, match=message):
        NonlinearIV(**arguments).fit(data[["x", "w", "m"]], data["y"], data["z"])


def test_data_that_identify_nothing_are_refused():
    data = scalars(n=100)
    with pytest.raises(ValueError, match="modifier 'm' is constant"):
        fit(data.assign(m=1), ["x", "m"], modifier="m")
    with pytest.raises(ValueError, match="at every value of the modifier 'm'"):
        fit(data.assign(z=data["z"] * data["m"]), ["x", "m"], modifier="m", linear=True)
    X, y, Z = curves(n=100)
    with pytest.raises(ValueError, match="y has 5 and X has 6"):
        NonlinearIV(concurrent=True).fit(X, y.iloc[:, :5], Z)


def test_bad_questions_are_refused():
    model = NonlinearIV().fit(*curves(n=200))
    for arguments, message in [
        ({"levels": [[0, 1]]}, "not one-dimensional"),
        ({"levels": [0, np.nan]}, "missing"),
        ({"point": 17}, "point names 17"),
        ({"modifier": 1}, "the model has none"),
        ({"level": 95}, "outside"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.dose_response(**arguments)
    assert not hasattr(model, "test_modifier")
    assert not hasattr(NonlinearIV(linear=True), "test_linearity")
