"""polars' and Arrow's lists, and xarray's arrays, give what the same data give in pandas."""

import sys
from types import SimpleNamespace

import dask.array
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FPCA, QuantileCurves
from funcivlearn._core.input.tables import is_lazy, read_table

VALUES = np.random.default_rng(0).normal(size=(30, 4))
FRAME = pd.DataFrame(VALUES, pd.date_range("2020", periods=30), [0.0, 0.1, 0.5, 1.0])


@pytest.mark.parametrize("column", [pl.Series, pa.array, lambda rows: pa.chunked_array([rows])])
def test_a_column_of_lists_is_a_list_of_rows(column):
    assert_allclose(read_table(column(VALUES.tolist()), "X").numbers(), VALUES)
    samples = [VALUES[:size, 0].tolist() for size in (10, 20, 30)]
    expected = QuantileCurves(grid=3).fit_transform(samples)
    assert_allclose(QuantileCurves(grid=3).fit_transform(column(samples)), expected)
    with pytest.raises(ValueError, match="X has rows of unequal length"):
        FPCA().fit(column(samples))


def test_a_column_of_arrays_is_read_by_itself_and_refused_in_a_frame():
    assert_allclose(read_table(pl.Series(VALUES), "X").numbers(), VALUES)
    with pytest.raises(ValueError, match=r"Z has a list in each cell.*Z\['wind'\]"):
        read_table(pl.DataFrame({"wind": pl.Series(VALUES)}), "Z")
    with pytest.raises(ValueError, match="missing values"):
        read_table(pl.Series([[1.0, None], [2.0, 3.0]]), "X").numbers()


class DataArray:
    """What we use of xarray's class. It is no dependency, not even of the tests."""

    dims = ("day", "hour")
    ndim = 2
    name = None
    indexes = {"day": FRAME.index, "hour": FRAME.columns}

    def __init__(self, data):
        self.data = data

    def __len__(self):
        return len(self.data)

    def to_numpy(self):
        return np.asarray(self.data)

    def __dask_graph__(self):
        return None if isinstance(self.data, np.ndarray) else self.data.__dask_graph__()


class Dataset:
    data_vars = {"price": None}


@pytest.fixture
def xarray(monkeypatch):
    module = SimpleNamespace(DataArray=DataArray, Dataset=Dataset)
    monkeypatch.setitem(sys.modules, "xarray", module)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_coordinates_of_an_xarray_give_its_grid(xarray, lazy):
    array = DataArray(dask.array.from_array(VALUES, (12, 3)) if lazy else VALUES)
    assert is_lazy(array) == lazy
    expected = FPCA(2).fit(FRAME).explained_variance_
    assert not np.allclose(FPCA(2).fit(VALUES).explained_variance_, expected)
    assert_allclose(FPCA(2).fit(array).explained_variance_, expected)


def test_an_xarray_keeps_its_rows_labels_and_a_dataset_is_refused(xarray):
    assert read_table(DataArray(VALUES), "X").index.equals(FRAME.index)
    with pytest.raises(TypeError, match=r"X is an xarray Dataset.*\['price'\]"):
        read_table(Dataset(), "X")
