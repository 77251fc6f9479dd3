"""Dask's merges and shuffles are noticed, and orders that they do not harm draw no warning."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FIVE, UntidyInputWarning


@pytest.fixture(autouse=True)
def one_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def data():
    z, v, e = np.random.default_rng(0).normal(size=(3, 200))
    return pd.DataFrame({"day": np.arange(200), "z": z, "x": z + v, "y": z + 2 * v + e})


def halves(data):
    left = dd.from_pandas(data[["day", "x", "y"]], npartitions=3)
    return left, dd.from_pandas(data[["day", "z"]], npartitions=2)


def hac(table, **facts):
    return FIVE(1, cov_type="hac").fit(table[["x"]], table["y"], table[["z"]], **facts)


SHUFFLES = {
    "disk": lambda left, right: left.merge(right, on="day", broadcast=False),
    "tasks": lambda left, right: left.merge(
        right, on="day", broadcast=False, shuffle_method="tasks"
    ),
    "broadcast": lambda left, right: left.merge(right, on="day", broadcast=True),
    "after an index": lambda left, right: left.set_index("day").merge(
        right, left_index=True, right_on="day", broadcast=False
    ),
}


@pytest.mark.filterwarnings("ignore::funcivlearn.DataWarning")  # each partition's index is odd too
@pytest.mark.parametrize("name", SHUFFLES)
def test_hac_errors_after_any_shuffle_are_warned_of(data, name):
    with pytest.warns(UntidyInputWarning, match="shuffle, which takes its rows out of their order"):
        hac(SHUFFLES[name](*halves(data)))


def test_an_earlier_sort_does_not_hide_a_shuffle_from_predict(data):
    merged = SHUFFLES["after an index"](*halves(data))
    with pytest.warns(UntidyInputWarning, match="another order at each computation"):
        hac(data).predict(merged[["x"]])


def test_a_shuffle_that_repeats_can_be_predicted(data):
    merged = SHUFFLES["tasks"](*halves(data))
    model = hac(data)
    assert_allclose(model.predict(merged[["x"]]).compute(), model.predict(merged.compute()[["x"]]))


def test_a_later_sort_or_given_periods_make_up_for_a_shuffle(data):
    merged = SHUFFLES["disk"](*halves(data))
    expected = hac(data).contrast(1.0, 1.0).std_error
    for model in (hac(merged.set_index("day")), hac(merged, periods=merged["day"])):
        assert_allclose(model.contrast(1.0, 1.0).std_error, expected)
