import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid

from funcivlearn._core.input.covariates import Covariates
from funcivlearn._core.input.grids import read_layout
from funcivlearn._core.input.tables import read_table


def layout(labels, grid=None):
    values = np.random.default_rng(0).normal(size=(5, len(labels)))
    return read_layout(read_table(pd.DataFrame(values, columns=labels), "X"), grid)


@pytest.mark.parametrize(
    ("labels", "points"),
    [
        (["0.5", " 2", "-1e-1"], [0.5, 2, -0.1]),
        (["0,5", "1,25", "3"], [0.5, 1.25, 3]),
        (["00:30", "1:15 PM", "12:00 AM"], [0.5, 13.25, 0]),
        ([datetime.time(6), datetime.time(6, 30), datetime.time(9)], [6, 6.5, 9]),
        (pd.to_timedelta([0, 90, 1500], unit="min"), [0, 1.5, 25]),
        (["1970-01-01", "1970-02-01", "1970-03-01"], [0, 31, 59]),
        (pd.period_range("1970Q1", periods=3, freq="Q"), [0, 90, 181]),
        (pd.Index([0.1, 0.2, 0.7], dtype="float32"), [0.1, 0.2, 0.7]),
    ],
)
def test_labels_are_points_with_trapezoid_weights(labels, points):
    found, order = layout(labels), np.argsort(points)
    assert_allclose(found.grid, points, rtol=1e-14)
    assert_allclose(found.weights[order], trapezoid(np.eye(3), np.sort(points)))


@pytest.mark.parametrize(
    "labels", [["a", "b", "c"], ["10", "8", "9"], [2.0, 3.0, 4.0], ["01:00", "02:00"]]
)
def test_text_and_consecutive_labels_weigh_one(labels):
    assert_array_equal(layout(labels).weights, 1)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["1,000", "2,000"], "decimals or thousands"),
        (["01/02/2024", "01/03/2024"], "day and month could be swapped"),
        (["1", "2", "2.1", "3"], "renames a duplicate"),
        (["0.5", "1.5", "1.5.1"], "renames a duplicate"),
        ([1, "1.0"], "duplicate column label"),
        (["3", "04:00"], "labels of different kinds"),
        (pd.MultiIndex.from_product([[0, 1], ["price", "wind"]]), "swaplevel"),
    ],
)
def test_ambiguous_labels_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        layout(labels)


def test_a_grid_that_contradicts_the_labels_is_refused():
    with pytest.raises(ValueError, match="another order"):
        layout(["1", "10", "2"], grid=[1, 2, 10])


def test_a_named_column_beside_a_curve_is_a_variable_of_its_own():
    found = layout([0.0, 0.5, "heat", 1.0])
    assert found.variables == ["X", "heat"]
    assert_allclose(found.weights, [0.25, 0.5, 1, 0.25])
    assert_allclose(found.read_curve({"heat": 2}, "shock"), [0, 0, 2, 0])


def encode(values):
    table = read_table(pd.DataFrame({"c": values}), "X")
    covariates = Covariates.learn(table)
    return covariates.names, covariates.encode(table).tolist()


def test_categories_and_numbers_in_text():
    assert encode(["b", "a ", "a"]) == (["c[b]"], [[1], [0], [0]])
    assert encode(pd.Categorical([3, 1, 3], [3, 2, 1])) == (["c[1]"], [[0], [1], [0]])
    assert encode([" 1.5", "2", "3"]) == (["c"], [[1.5], [2], [3]])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "3"], "amounts or codes"),
        (["1.5", "n/a", "3"], "numbers mixed with text"),
        (["1,5", "2,5", "3,5"], "decimal=','"),
        (["a", None, "b"], "missing values"),
        (pd.date_range("2020", periods=3), "holds dates"),
        ([f"row {i}" for i in range(50)], "row identifier"),
    ],
)
def test_ambiguous_covariates_are_refused(values, message):
    with pytest.raises(ValueError, match=message):
        encode(values)
