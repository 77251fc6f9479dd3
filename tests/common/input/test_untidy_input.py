"""Input as people have it gives the clean result, or an error that names the cause."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from funcivlearn import DataWarning
from tests.common.cases import CASES, HOURS

SAMPLE_READERS = ("KernelDensitySmoother", "LocalLikelihoodDensity", "QuantileCurves")


def each(data, change):
    return {name: change(part) for name, part in data.items()}


def frames(change):
    return lambda part: change(part) if isinstance(part, pd.DataFrame) else part


def relabel(spell):
    return frames(lambda f: f.rename(columns=lambda c: spell(c) if c in HOURS else c))


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


def through_excel(frame):
    frame.to_excel(file := io.BytesIO(), index=False)
    return pd.read_excel(file)


def to_polars(part):
    if isinstance(part, pd.Series):
        return pl.Series("values", part.to_numpy())
    return pl.DataFrame({str(label): part[label].to_numpy() for label in part})


def assert_same(actual, expected, tolerance=1e-7):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))


HARMLESS = {
    "csv": frames(through_csv),
    "excel": frames(through_excel),
    "stray spaces": frames(lambda f: f.rename(columns=lambda c: f" {c} ")),
    "byte-order mark": relabel(lambda hour: "ï»¿0" if hour == 0 else str(hour)),
    "decimal commas": relabel(lambda hour: f"{hour},0"),
    "clock text": relabel(lambda hour: f"{hour:02}:00"),
    "times of day": relabel(datetime.time),
    "dates": relabel(lambda day: pd.Timestamp("2024-02-25") + pd.Timedelta(days=day)),
    "numbers as text": lambda part: part.map("{:.1f}".format),
    "nullable": lambda part: part.astype("Int64"),
    "object": lambda part: part.astype(object),
    "integer": lambda part: part.astype("int16"),
    "float32": lambda part: part.astype("float32"),
    "polars": to_polars,
}


@pytest.mark.parametrize("change", HARMLESS.values(), ids=HARMLESS)
def test_a_harmless_change_gives_the_clean_result(case, expected, change, request):
    data = each(case.data, change)
    if request.node.callspec.id.endswith("numbers as text") and case.kind in (
        "binary",
        "scalar",
        "long",
    ):
        # In a table of regressors, whole numbers as text could as well be codes.
        with pytest.raises(ValueError, match="stored as text"):
            case.fit(data)
    else:
        assert_same(case.run(data), expected)


def test_hours_sorted_as_text(case, expected):
    data = each(case.data, frames(lambda f: f.rename(columns=str).sort_index(axis=1)))
    if case.follows:
        labels = [str(label) for label in case.data[case.follows]]
        expected = pd.DataFrame(expected, columns=labels)[list(data[case.follows])]
    assert_same(case.run(data), expected)


def test_lists_and_read_only_arrays(case, expected):
    labels = list(case.data["X"])
    positions = {
        name: [labels.index(v) for v in value] if isinstance(value, list) else labels.index(value)
        for name, value in case.model.get_params().items()
        if name in ("endogenous", "time", "subject", "aggregates") and value is not None
    }
    arrays = each(case.data, lambda part: part.to_numpy(copy=True))
    for array in arrays.values():
        array.flags.writeable = False
    for data in (arrays, each(arrays, np.ndarray.tolist)):
        model = clone(case.model).set_params(**positions).fit(**data)
        assert_same(case.answer(model, data["X"]), expected)


# A flag among values near 1000 makes a sample that no small grid resolves.
@pytest.mark.filterwarnings("ignore:The grid is too coarse")
def test_booleans_count_as_zero_and_one(case):
    data = case.data
    name = "y" if case.kind == "binary" else "X"
    if name == "y":
        flags, numbers = data["y"] > 0, data["y"]
    else:
        label, values = data["X"].columns[-1], data["X"].iloc[:, -1]
        flags, numbers = data["X"].copy(), data["X"].copy()
        flags[label], numbers[label] = values > values.median(), 1.0 * (values > values.median())
    assert_same(case.run(data | {name: flags}), case.run(data | {name: numbers}))


def test_fit_neither_changes_nor_keeps_the_callers_data(case, expected):
    data = case.data
    model = case.fit(data)
    stored = pickle.dumps(model)
    for name, part in data.items():
        assert part.equals(case.data[name])
        part.iloc[:] = 0.0
    assert pickle.dumps(model) == stored
    assert_same(case.answer(model, case.data["X"]), expected)


def test_duplicated_row_indexes(case, expected):
    data = each(case.data, lambda part: part.set_axis(np.arange(len(part)) // 2))
    if str(case) == "Detrender":  # the index is the time of its trend
        X, time = data["X"].to_numpy(), np.c_[np.ones(120), data["X"].index]
        expected = X - time @ np.linalg.lstsq(time, X, rcond=None)[0]
    if case.kind == "series":  # its rows are distinct periods
        with pytest.raises(ValueError, match="index"):
            case.fit(data)
    else:
        assert_same(case.run(data), expected)


def test_shuffled_row_indexes_are_refused(case):
    data = case.data
    if "y" in data:
        with pytest.raises(ValueError, match="row indexes of X and y differ, first at position 0"):
            case.fit(data | {"y": data["y"][::-1]})
    elif case.kind == "series":
        with pytest.raises(ValueError, match="index"):
            case.fit({"X": data["X"][::-1]})
    else:
        assert_same(case.run({"X": data["X"][::-1]})[::-1], case.run(data))


def spoil_cell(X, value):
    X = X.astype(object)
    X.iloc[5, -1] = value
    return X


def spoil_column(X, values):
    X[X.columns[-1]] = np.resize(values, len(X))
    return X


REFUSED = {
    "date column": (lambda X: X.assign(day=pd.date_range("2020", periods=len(X))), "'day'.*dates"),
    "id column": (lambda X: X.assign(id=np.arange(len(X)) + 7), "'id'.*identifier"),
    "saved index": (lambda X: pd.read_csv(io.StringIO(X.to_csv())), "Unnamed: 0.*identifier"),
    "empty row": (lambda X: X.mask(X.index.to_series() == 5, axis=0), r"\b5\b"),
    "duplicate label": (lambda X: pd.concat([X, X.iloc[:, -1]], axis=1), "duplicate"),
    "renamed duplicate": (
        lambda X: through_csv(pd.concat([X, X.iloc[:, -1]], axis=1)),
        "duplicate",
    ),
    "thousands": (lambda X: spoil_column(X, ["48.222", "950"]), "decimals or thousands"),
    "decimal comma": (lambda X: spoil_cell(X, "1,5"), "decimal=','"),
    "text cell": (lambda X: spoil_cell(X, "n/a"), "'n/a'"),
    "infinity": (lambda X: spoil_cell(X, np.inf), "infinite"),
}


@pytest.mark.parametrize(("change", "message"), REFUSED.values(), ids=REFUSED)
def test_ambiguous_input_is_refused(case, change, message):
    data = case.data | {"X": change(case.data["X"])}
    if str(case) == "ConcurrentIV-wide" and data["X"].isna().any(axis=None):
        with pytest.warns(DataWarning, match=message):  # gaps are what this form is for
            case.fit(data)
    else:
        with pytest.raises(ValueError, match=message):
            case.fit(data)


def test_changed_columns_after_fit(case, fitted, expected):
    X = case.data["X"]
    assert_same(case.answer(fitted, X.iloc[:, ::-1]), expected)
    assert_same(case.answer(fitted, through_csv(X)), expected)
    if str(case) not in SAMPLE_READERS:  # a sample may have any number of values
        with pytest.raises(ValueError, match="lacks the columns"):
            case.answer(fitted, X.iloc[:, :-1])
        with pytest.raises(ValueError, match="extra columns"):
            case.answer(fitted, X.assign(more=1.0))


def test_one_row_after_fit(case, fitted, expected):
    rows = slice(4, 6) if case.kind == "series" else slice(5, 6)
    assert_same(case.answer(fitted, case.data["X"][rows])[-1], expected[5])


def test_a_gap_is_handled_or_named(case, expected):
    """The hour that a clock change skips, or a subject who drops out."""
    X = case.data["X"]
    X.iloc[5, min(2, X.shape[1] - 1)] = np.nan
    if str(case) == "ConcurrentIV-wide":
        with pytest.warns(DataWarning, match="1 of the 1440 values of y are left out"):
            case.fit(case.data | {"X": X})
    elif str(case) == "QuantileCurves":
        with pytest.warns(DataWarning, match="from 11 to 12 observations"):
            assert np.isfinite(case.run(case.data | {"X": X})).all()
    elif case.model.__sklearn_tags__().input_tags.allow_nan and case.kind != "long":
        assert np.isfinite(np.delete(case.run(case.data | {"X": X}), 5, axis=0)).all()
    else:
        with pytest.raises(ValueError, match=r"missing values.*first: 5"):
            case.fit(case.data | {"X": X})


def test_constant_points_are_fine(case):
    """Such as solar output at night."""
    data = case.data
    curve = data["Z" if case.kind in ("binary", "scalar") else "X"]
    if case.kind == "long":
        with pytest.raises((ValueError, DataWarning), match="'price'"):  # warnings are errors here
            case.fit(data | {"X": curve.assign(price=5.0)})
        return
    curve[0] = 1000.0
    assert np.isfinite(case.run(data)[1:]).all()


def test_one_row_or_one_point_gives_a_result_or_a_clear_error(case):
    one_point = frames(lambda f: f.drop(columns=HOURS[1:], errors="ignore"))
    for change in (lambda part: part[:1], one_point):
        data = each(case.data, change)
        try:
            result = case.run(data)
        except ValueError as error:
            raised_in = pytest.ExceptionInfo.from_exception(error).traceback[-1]
            assert "funcivlearn" in raised_in.path.parts
            assert str(raised_in.statement).lstrip().startswith("raise")
        else:
            assert np.isfinite(result[-1]).all()


@pytest.mark.parametrize(
    "case", [case for case in CASES if "n_components" in case.model.get_params()], ids=str
)
def test_one_component(case):
    model = clone(case.model).set_params(n_components=1).fit(**case.data)
    result = case.answer(model, case.data["X"])[1:]
    curves = result[:, : len(HOURS)]
    assert np.linalg.matrix_rank(curves - curves.mean(axis=0), tol=1e-6) == 1
