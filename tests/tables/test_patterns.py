"""The options keep and drop find the rows that they name, or say that they do not."""

import pytest

import funcivlearn as fl
from funcivlearn.datasets import load_mroz


@pytest.fixture(scope="module")
def model():
    formula = "hours ~ educ + np.log(age)"
    return fl.fit_formula(fl.RegularizedTSLS(), formula, load_mroz())


def test_a_name_with_brackets_finds_its_row(model):
    assert "np.log(age)" in str(fl.regression_table(model, keep=["educ", "np.log(age)"]))
    assert "np.log(age)" not in str(fl.regression_table(model, drop="np.log(age)"))


@pytest.mark.parametrize("exact_match", [False, True])
def test_a_pattern_that_finds_nothing_gets_a_warning(model, exact_match):
    with pytest.warns(fl.UntidyInputWarning, match="'schooling', which finds no row"):
        fl.regression_table(model, keep=["educ", "schooling"], exact_match=exact_match)
