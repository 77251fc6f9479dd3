"""What controls or fixed effects explain is told from real variation, in every family."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FIVE, InferenceWarning, SpecificationWarning, UntidyInputWarning
from tests.common.two_stage import fit, reference, row, study

ABSORBING = ["FIVE", "F2SLS", "GaussianProcessIV", "RegularizedTSLS", "ConcurrentIV", "NonlinearIV"]
FIGURES = ["estimate", "std_error"]
BOTH = ["unit", "year"]

STORAGE = {
    "single": lambda values: values.astype(np.float32),
    "widened single": lambda values: values.astype(np.float32).astype(float),
    "single as text": lambda values: values.astype(np.float32).astype(str).astype(float),
    "five decimals": lambda values: values.round(5),
}


def panel():
    """The usual study on 24 units in 10 years, with the unit and the year in its index."""
    index = pd.MultiIndex.from_product([range(24), range(2001, 2011)], names=BOTH)
    return study(strength=2).set_axis(index)


def unit_plus_year(level=0.0):
    """A column that the effects of `panel` explain."""
    rng = np.random.default_rng(1)
    return level + np.add.outer(rng.normal(size=24), 0.3 * rng.normal(size=10)).ravel()


@pytest.mark.parametrize("family", ABSORBING)
@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("level", [12, 500])
def test_a_rounded_regressor_that_the_effects_explain_is_refused(family, storage, level):
    data = panel().assign(x=STORAGE[storage](unit_plus_year(level)))
    with pytest.raises(ValueError, match="explain the regressor .'x'"):
        fit(family, data, absorb=BOTH)


@pytest.mark.parametrize("family", ABSORBING)
def test_a_rounded_control_that_the_effects_explain_is_named_and_changes_nothing(family):
    data = panel().assign(size=unit_plus_year(500).astype(np.float32))
    with pytest.warns(UserWarning, match="explain the controls .'size'"):
        table = fit(family, data, ["size"], absorb=BOTH).coefficients()
    assert np.isnan(table.loc["size", "estimate"])
    expected = row(family, data, absorb=BOTH)["estimate"]
    assert_allclose(table.loc["x", "estimate"], expected, rtol=1e-6)


@pytest.mark.parametrize("family", ABSORBING)
def test_a_rounded_instrument_that_the_effects_explain_is_refused(family):
    data = panel().assign(z=unit_plus_year(500).astype(np.float32))
    with pytest.raises(ValueError, match="explain"):
        fit(family, data, absorb=BOTH)


@pytest.mark.parametrize("family", [*ABSORBING, "IVProbit"])
@pytest.mark.parametrize("column", ["x", "z"])
def test_a_rounded_variable_that_the_controls_explain_is_refused(family, column):
    data = study()
    data[column] = (500 + data["w"] - data["w2"]).astype(np.float32)
    with pytest.raises(ValueError, match="collinear|does not vary|[Tt]oo few"):
        fit(family, data, ["w", "w2"])


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
def test_a_rounding_that_the_digits_no_longer_show_gets_a_warning(family):
    rescaled = unit_plus_year(5).astype(np.float32).astype(float) / 7
    with pytest.warns(InferenceWarning, match="takes the rest for real variation"):
        fit(family, panel().assign(size=rescaled), ["size"], absorb=BOTH)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
@pytest.mark.parametrize("column", ["x", "y"])
def test_huge_effects_leave_the_variation_within_their_levels(family, column):
    data = panel()
    expected = row(family, data, absorb=BOTH)
    data[column] += 1e8 * unit_plus_year()
    with pytest.warns(InferenceWarning, match="takes the rest for real variation"):
        assert_allclose(row(family, data, absorb=BOTH)[FIGURES], expected[FIGURES], rtol=1e-5)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS", "ConcurrentIV"])
@pytest.mark.parametrize("storage", STORAGE)
def test_rounded_data_that_vary_give_their_fit_in_silence(family, storage):
    data = (panel() + 500).apply(STORAGE[storage])
    found = row(family, data, ["w"], absorb=BOTH)
    assert_allclose(found[FIGURES], row(family, panel(), ["w"], absorb=BOTH)[FIGURES], rtol=1e-4)


@pytest.mark.parametrize("lazy", [False, True], ids=["batches", "Dask"])
def test_batches_leave_out_a_rounded_repeat_as_a_fit_in_memory_does(lazy):
    data = study().assign(total=lambda d: (500 + d["w"] - d["w2"]).astype(np.float32))
    controls = ["w", "w2", "total"]
    model = FIVE(1, controls=controls, cov_type="classical")
    if lazy:
        table = dd.from_pandas(data, npartitions=2)
        with pytest.warns(UntidyInputWarning, match="'total'"):
            model.fit(table[["x", *controls]], table["y"], table[["z"]])
    else:
        for rows in (data.iloc[:100], data.iloc[100:]):
            model.partial_fit(rows[["x", *controls]], rows["y"], rows[["z"]])
    expected = fit("FIVE", data, controls[:2], cov_type="classical")
    assert_allclose(model.coef_, np.append(expected.coef_, 0), atol=1e-10)


def test_a_missing_code_in_a_control_beside_its_category_is_named():
    data = study().assign(missing=pd.Categorical(np.arange(240) % 20 == 0))
    data.loc[::20, "w"] = 99_999_999
    with warnings.catch_warnings(action="error"), pytest.raises(InferenceWarning, match="outlier"):
        fit("FIVE", data, ["w", "missing"])


def with_singleton(column, value):
    """A panel whose first row is alone in its unit, and holds this value."""
    data = panel().reset_index()
    data.loc[0, ["unit", column]] = -1, value
    return data.set_index(BOTH)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
@pytest.mark.parametrize("column", ["x", "y", "z", "w"])
def test_a_fill_value_in_a_singleton_changes_nothing_else(family, column):
    data, clean = with_singleton(column, 1e20), with_singleton(column, 0.0)
    model, expected = (fit(family, each, ["w"], absorb=BOTH) for each in (data, clean))
    assert_allclose(model.coefficients(), expected.coefficients())
    X = clean[["x", "w"]].iloc[1:]
    assert_allclose(model.predict(X), expected.predict(X))


def test_the_concurrent_model_names_a_fill_value_in_a_singleton():
    with warnings.catch_warnings(action="error"), pytest.raises(InferenceWarning, match="1e\\+12"):
        fit("ConcurrentIV", with_singleton("y", 1e12), absorb=BOTH)


@pytest.mark.parametrize("family", ["FIVE", "GaussianProcessIV", "RegularizedTSLS", "ConcurrentIV"])
@pytest.mark.parametrize("column", ["x", "y"])
@pytest.mark.parametrize("code", [99_999_999, 1e20])
def test_a_faulty_reading_with_a_dummy_of_its_own_is_named(family, column, code):
    data = study(strength=2).assign(faulty=np.arange(240) == 7)
    data.loc[7, column] = code
    with warnings.catch_warnings(action="error"), pytest.raises(InferenceWarning, match="outlier"):
        fit(family, data, ["faulty"])


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_smaller_faulty_reading_with_a_dummy_of_its_own_leaves_the_fit(family, dtype):
    data = study(strength=2).assign(faulty=np.arange(240) == 0)
    expected = reference(data.iloc[1:]).params["x"]
    data.loc[0, "y"] = 999_999
    found = row(family, data.astype({"y": dtype}), ["faulty"])
    assert_allclose(found["estimate"], expected, rtol=1e-5)


@pytest.mark.parametrize("n_points", [6, 300], ids=["narrow", "wider than long"])
def test_a_point_that_a_control_nearly_explains_warns_and_an_exact_one_does_not(n_points):
    data = study(strength=2)
    y = data[["y"]].to_numpy() + np.random.default_rng(2).normal(size=(240, n_points))
    model = FIVE(1, controls="w")
    y[:, 0] = data["w"]
    model.fit(data[["x", "w"]], y, data["z"])
    y[:, 1] += 1e9 * data["w"]
    with pytest.warns(InferenceWarning, match="lost in rounding"):
        model.fit(data[["x", "w"]], y, data["z"])


def judges(n_judges=30):
    """Cases dealt at random to judges, with the mean of x in each judge's other cases as z."""
    rng = np.random.default_rng(3)
    data = study(1200).assign(judge=rng.integers(n_judges, size=1200), year=np.arange(1200) % 7)
    data["x"] += 2 * rng.normal(size=n_judges)[data["judge"]]
    data["x"] += 2 * data["w"]
    return data.assign(z=leave_out_mean(data["x"], data["judge"]))


def leave_out_mean(values, groups):
    by_group = values.groupby(groups)
    return (by_group.transform("sum") - values) / (by_group.transform("size") - 1)


SPELLINGS = {
    "plain": lambda d: d,
    "rescaled": lambda d: d.assign(z=100 * d["z"] + 3),
    "of a larger sample": lambda d: d[np.arange(len(d)) % 5 < 1 + d["judge"] % 4],
    "of residuals": lambda d: d.assign(z=leave_out_mean(d["x"] - 2.3 * d["w"], d["judge"])),
}


@pytest.mark.parametrize("family", ABSORBING)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_leave_out_mean_beside_its_own_absorbed_effects_warns(family, spelling):
    data = SPELLINGS[spelling](judges()).set_index(["judge", "year"], append=True)
    with pytest.warns(SpecificationWarning, match="level of 'judge'.* leave-out mean"):
        model = fit(family, data, ["w"], absorb=["year", "judge"])
    assert any("leave-out mean" in note for note in model.summary().notes)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS", "IVProbit", "ConcurrentIV"])
@pytest.mark.parametrize("n_judges", [8, 120])
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_leave_out_mean_beside_its_own_dummies_warns(family, n_judges, by_hand):
    data = judges(n_judges).astype({"judge": "category"})
    controls = pd.get_dummies(data["judge"], prefix="j", drop_first=True) if by_hand else None
    names = ["judge"] if controls is None else list(controls)
    with warnings.catch_warnings(record=True, action="always") as seen:
        fit(family, data if controls is None else data.join(controls), names)
    assert any("leave-out mean" in str(warning.message) for warning in seen)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS", "ConcurrentIV"])
def test_a_leave_out_mean_within_coarser_effects_and_a_negative_instrument_are_silent(family):
    data = judges().assign(court=lambda d: d["judge"] % 3, pair=np.arange(1200) // 2)
    data = data.set_index(["court", "judge", "pair"], append=True)
    assert row(family, data, ["w"], absorb="court")["std_error"] > 0
    data["z"] = -data["x"] + 0.2 * data["w2"]
    for factor in ("judge", "pair"):
        assert row(family, data, ["w"], absorb=factor)["std_error"] > 0


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS", "ConcurrentIV"])
def test_weights_too_small_to_square_are_refused(family):
    weights = np.exp(-400) * np.random.default_rng(4).uniform(1, 2, 240)
    with pytest.raises(ValueError, match="Divide the weights"):
        fit(family, study(), weights=weights)
