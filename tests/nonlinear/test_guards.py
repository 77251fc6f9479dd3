"""What the model says when it cannot be trusted, and what it refuses."""

import numpy as np
import pandas as pd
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


def test_levels_at_a_point_are_judged_by_the_data_at_that_point():
    X, y, Z = curves(shape=lambda x: x)
    X[4] += 4
    backwards = X.columns[::-1]
    model = NonlinearIV().fit(X[backwards], y[backwards], Z)
    model.dose_response([0, 1])
    model.dose_response([0, 1], point=1)
    with pytest.warns(InferenceWarning, match=r"levels \[0.0\] .* X's values at 4 are"):
        model.dose_response([0, 4], point=4)
    # This level is usual at its point, but lies beyond the bends that all points share.
    with pytest.warns(InferenceWarning, match="pooled over all points"):
        model.dose_response(X[4].quantile(0.97), point=4)

    default = model.marginal_effect(point=4)
    assert_allclose(default.grid[0], np.quantile(X[4], 0.05, method="hazen"))
    assert_allclose(default.quantiles, np.sort(X[4]))
    assert not default.pooled


def dated(data):
    return data.set_axis(pd.date_range("2020-01-01", periods=len(data)))


def test_a_shared_trend_is_noticed_and_a_control_for_it_mends_that():
    data = dated(scalars(n=400)).assign(trend=np.linspace(0, 6, 400))
    for name in ("x", "y", "z"):
        data[name] += data["trend"]
    with pytest.warns(SpecificationWarning, match="follow a trend"):
        model = fit(data, linear=True, cov_type="hac")
    assert any("follow a trend" in note for note in model.summary().notes)
    fit(data, ("x", "w", "trend"), linear=True, cov_type="hac")


def test_serial_dependence_is_noticed_unless_the_errors_allow_for_it():
    data = dated(scalars(shape=lambda x: x, n=600).rolling(3).mean().dropna())
    with pytest.warns(InferenceWarning, match="Set cov_type='hac'"):
        fit(data)
    fit(data, cov_type="hac")


@pytest.mark.parametrize("absorb", [None, "m"])
def test_a_point_that_a_control_nearly_explains_warns_and_an_exact_one_does_not(absorb):
    data = scalars(n=400)
    X = data[["x", "w", "m"]]
    y = data[["y"]].to_numpy() + np.random.default_rng(2).normal(size=(400, 4))
    model = NonlinearIV(endogenous="x", absorb=absorb)
    y[:, 0] = data["w"]
    model.fit(X, y, data["z"])
    y[:, 1] += 1e9 * data["w"]
    with pytest.warns(InferenceWarning, match="lost in rounding"):
        model.fit(X, y, data["z"])
