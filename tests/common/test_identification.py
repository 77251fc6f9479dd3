"""Columns in the wrong role, or in a form that hides what they identify."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from funcivlearn import (
    FunctionalLP,
    FunctionalVAR,
    InferenceWarning,
    RegularizedTSLS,
    SpecificationWarning,
    UntidyInputWarning,
)
from tests.common.two_stage import LEAST_SQUARES, fit, reference, row, study

ALL = [*LEAST_SQUARES, "IVProbit", "GaussianProcessIV"]
FIGURES = ["estimate", "std_error"]


def assert_told(call, pattern):
    """The fit warns of this cause, and repeats it in its summary."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        notes = call().summary().notes
    told = (str(each.message) for each in seen if each.category is SpecificationWarning)
    messages = [message for message in told if message in notes]
    assert any(re.search(pattern, message) for message in messages)


@pytest.mark.parametrize("family", ALL)
@pytest.mark.parametrize(
    "copy",
    [
        lambda d: d["x"],
        lambda d: 3 - 100 * d["x"],
        lambda d: d["x"] + d["w"],
        lambda d: d["x"].round(2),
    ],
    ids=["itself", "rescaled", "plus a control", "rounded"],
)
def test_the_regressor_among_the_instruments(family, copy):
    data = study().assign(leak=copy)
    assert_told(lambda: fit(family, data, ["w"], ["z", "leak"]), "'leak'|repeat .* 'x'")


@pytest.mark.parametrize("family", LEAST_SQUARES)
@pytest.mark.parametrize(
    "copy",
    [lambda d: d["y"] / 7, lambda d: d["y"].round(2), lambda d: d["y"] - d["z"]],
    ids=["rescaled", "rounded", "less an instrument"],
)
def test_the_outcome_among_the_instruments(family, copy):
    data = study().assign(leak=copy)
    assert_told(lambda: fit(family, data, [], ["z", "leak"], outcome="sales"), "outcome 'sales'")


def test_a_learner_does_not_hide_the_regressor_among_the_instruments():
    data, model = study(), RegularizedTSLS("x", learner=RidgeCV())
    with pytest.warns(SpecificationWarning, match=r"repeat .* 'x'"):
        model.fit(data[["x", "w"]], data["y"], data[["z"]].assign(leak=data["x"] + data["w"]))


def test_even_least_squares_as_a_learner_is_told_of_units_that_it_takes_for_rounding():
    data, model = study(strength=2), RegularizedTSLS("x", learner=LinearRegression())
    model.fit(data[["x", "w"]] * [1, 1e4], data["y"], data["z"])
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(SpecificationWarning, match="units"),
    ):
        model.fit(data[["x", "w"]] * [1, 1e8], data["y"], data["z"])


def test_a_learner_that_depends_on_units_is_told_of_uneven_ones():
    data, model = study(strength=2), RegularizedTSLS("x", learner=RidgeCV())
    X = data[["x", "w"]] * [1, 1e4]
    with pytest.warns(SpecificationWarning, match="RidgeCV depends on their units"):
        model.fit(X, data["y"], data["z"])
    model.set_params(learner=make_pipeline(StandardScaler(), RidgeCV()))
    assert abs(model.fit(X, data["y"], data["z"]).coef_[0] - 0.7) < 0.1


@pytest.mark.parametrize("family", LEAST_SQUARES)
def test_a_lone_instrument_that_is_named_like_a_code_warns(family):
    data = study(strength=3).assign(judge_id=lambda d: d["z"].rank().astype(int) // 8)
    with pytest.warns(UntidyInputWarning, match="'judge_id' is named like a code"):
        fit(family, data, [], ["judge_id"])


@pytest.mark.parametrize("family", LEAST_SQUARES)
def test_one_cluster_with_half_of_the_rows_warns(family):
    with pytest.warns(InferenceWarning, match="21 clusters are so unequal"):
        fit(family, study(strength=3), clusters=np.maximum(np.arange(240) // 6, 19))


@pytest.mark.parametrize("family", LEAST_SQUARES)
def test_a_summary_folds_the_dummies_that_the_user_made(family):
    dummies = pd.get_dummies(np.arange(240) % 12, prefix="region", drop_first=True, dtype=float)
    summary = str(fit(family, study(strength=3).join(dummies), list(dummies)).summary())
    assert not re.search(r"^\s*region_6 ", summary, re.MULTILINE)


@pytest.mark.parametrize("family", ALL)
def test_powers_of_the_year_equal_powers_of_the_centred_year(family):
    year = 1985 + np.arange(600.0) % 35
    trend = 2 * np.polynomial.Legendre.basis(3)((year - 2002) / 17)
    data = study(600)
    data[["x", "y", "z"]] += np.outer(trend, [1, 1.7, 1])
    names = ["linear", "square", "cube"]
    raw, centred = (
        row(family, data.assign(**{name: time ** (j + 1) for j, name in enumerate(names)}), names)
        for time in (year, year - 2002)
    )
    assert_allclose(raw[FIGURES], centred[FIGURES], rtol=1e-4)


REPEATS = {
    "doubled": lambda d: 2 * d["w"],
    "combined": lambda d: d["w"] - 2 * d["w2"],
    "single float": lambda d: (300 + d["w"] - d["w2"]).astype(np.float32),
}


@pytest.mark.parametrize("family", ALL)
@pytest.mark.parametrize("repeat", REPEATS)
def test_a_control_that_repeats_earlier_ones_is_named_and_left_out(family, repeat):
    data = study().assign(total=REPEATS[repeat])
    with pytest.warns(UntidyInputWarning, match=r"columns \['total'\] of X .* leaves them out"):
        found = fit(family, data, ["w", "w2", "total"]).coefficients()
    expected = fit(family, data, ["w", "w2"]).coefficients()
    assert_allclose(found.loc[expected.index, FIGURES], expected[FIGURES], rtol=1e-6)
    assert found["estimate"].drop(expected.index).isna().all()


@pytest.mark.parametrize("family", [FunctionalVAR, FunctionalLP])
@pytest.mark.parametrize("repeat", REPEATS)
def test_time_series_leave_out_a_control_that_repeats_earlier_ones(family, repeat):
    data = study().assign(total=REPEATS[repeat])

    def responses(controls):
        model = family(["x", "y"], lags=1, controls=controls).fit(data[["x", "y", *controls]])
        return model.impulse_response("x", horizon=2, n_draws=0).aggregates

    with pytest.warns(UntidyInputWarning, match=r"columns \['total'\] of X .* leaves them out"):
        assert_allclose(responses(["w", "w2", "total"]), responses(["w", "w2"]), atol=1e-12)


@pytest.mark.parametrize("family", LEAST_SQUARES)
def test_a_regressor_that_instruments_itself_gives_least_squares(family):
    data = study().assign(copy=lambda d: d["x"])
    with pytest.warns(SpecificationWarning, match="that of least squares"):
        found = row(family, data, ["w"], ["copy"])
    expected = IV2SLS(data["y"], data[["x", "w"]].assign(one=1.0), None, None).fit(debiased=True)
    assert_allclose(found["estimate"], expected.params["x"], rtol=1e-6)
    assert_allclose(found["std_error"], expected.std_errors["x"], rtol=0.01)


@pytest.mark.parametrize("family", ["F2SLS", "RegularizedTSLS", "ConcurrentIV"])
@pytest.mark.parametrize("dtype", ["category", "string", object])
def test_a_categorical_instrument_is_its_dummies(family, dtype):
    data = study(900)
    data["judge"] = pd.qcut(data["z"], 4, labels=["south", "north", "west", "east"]).astype(str)
    dummies = pd.get_dummies(data["judge"], drop_first=True, dtype=float)
    expected = reference(data.join(dummies), [], list(dummies)).params["x"]
    assert_allclose(row(family, data.astype({"judge": dtype}), [], ["judge"])["estimate"], expected)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
def test_dummies_nested_in_the_clusters_point_to_absorb(family):
    data = study().assign(firm=pd.Categorical(np.arange(240) // 4))
    with pytest.warns(InferenceWarning, match="'firm'.* nested .* absorb="):
        fit(family, data, ["firm"], clusters=data["firm"])
