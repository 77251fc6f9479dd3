"""The one door through which data enter: any table-like input becomes a `Table`."""

import difflib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..messages import show
from ..typing import BoolArray, Data, FloatArray
from . import labels as label_rules
from .cells import to_numbers
from .containers import plain_column, row_index, unwrap
from .identifiers import IDENTIFIER, check_measurement, warn_if_code
from .labels import Label
from .totals import warn_of_total_rows

EMPTY_COLUMN = "This column is empty: drop it."
_GAP_REMEDY = "Fill the gaps with CurveInterpolator, or drop these rows from every input."
#: NumPy's kinds of real numbers: bool, signed and unsigned integer, and float.
_REAL_KINDS = "biuf"


def _without_blank_level(label: Label) -> Label:
    """Return "age" for ("age", ""), which labels a scalar under two levels; else the label."""
    return label[0] if isinstance(label, tuple) and label[1] == "" else label


@dataclass(frozen=True, eq=False)
class Table:
    """A two-dimensional input with its labels.

    Attributes
    ----------
    name : str
        The argument that the input came in, such as "X", for messages.
    data : numeric ndarray or DataFrame of shape (n_rows, n_columns)
        It is the caller's: never write to it.
    labels : list or None
        The plain label of each column; None for an array.
    index : Index or None
        The row labels, which only pandas and xarray inputs have.
    axis_name : str
        What the column labels measure, such as "hour".
    flat : bool
        Whether the input was one-dimensional.
    """

    name: str
    data: Data
    labels: list[Label] | None = None
    index: pd.Index | None = None
    axis_name: str = ""
    flat: bool = False

    def __len__(self) -> int:
        return int(self.data.shape[0])

    @property
    def n_columns(self) -> int:
        return int(self.data.shape[1])

    @cached_property
    def keys(self) -> list[Label]:
        """The labels in the form in which they are compared; empty for an array."""
        return [label_rules.key(label) for label in self.labels or []]

    def label(self, position: int) -> Label:
        """Return how to name a column to the user: by its label, or else by its position."""
        if self.labels is None:
            return int(position)
        return _without_blank_level(self.labels[position])

    def where(self, position: int) -> str:
        """Return how to name a column together with its table: "X column 'price'"."""
        return f"{self.name} column {self.label(position)!r}"

    def row(self, position: int) -> Label:
        """Return how to name a row to the user: by its label, or else by its position."""
        if self.index is None:
            return int(position)
        label = self.index[position]
        if isinstance(self.index, pd.DatetimeIndex):
            return str(label).removesuffix(" 00:00:00")
        return label_rules.plain(label)

    def column(self, position: int) -> pd.Series:
        """Return one column, in one of pandas' own types."""
        if isinstance(self.data, pd.DataFrame):
            return plain_column(self.data.iloc[:, position])
        return pd.Series(self.data[:, position])

    def take(self, positions: Sequence[int]) -> "Table":
        """Return the table of these columns, in this order; a view where they are adjacent."""
        positions = list(positions)
        selection: list[int] | slice = positions
        if positions and positions == list(range(positions[0], positions[-1] + 1)):
            if len(positions) == self.n_columns:
                return self
            selection = slice(positions[0], positions[-1] + 1)

        if isinstance(self.data, pd.DataFrame):
            data = self.data.iloc[:, selection]
        else:
            data = self.data[:, selection]
        labels = None if self.labels is None else [self.labels[j] for j in positions]
        return replace(self, data=data, labels=labels)

    def others(self, positions: Sequence[int]) -> list[int]:
        """Return the positions of all columns but these."""
        excluded = set(positions)
        return [j for j in range(self.n_columns) if j not in excluded]

    def locate(self, names: Any, argument: str) -> list[int]:
        """Return the positions of the columns that the user named in `argument`.

        `names` is a label or a position, a sequence of them, or None for no column. Under
        two-level labels, a variable's name stands for all of its columns.
        """
        if names is None:
            return []
        is_two_level_label = isinstance(names, tuple) and label_rules.key(names) in self.keys
        if np.isscalar(names) or is_two_level_label:
            names = [names]
        positions = []
        for name in names:
            positions += self._locate_one(name, argument)
        if len(set(positions)) < len(positions):
            raise ValueError(
                f"{argument} names a column twice: {show(list(names))}. Name each once."
            )
        return positions

    def _locate_one(self, name: Label, argument: str) -> list[int]:
        """Return the positions of the columns that one label, variable or position stands for."""
        wanted = label_rules.key(name)
        positions = []
        for position, key in enumerate(self.keys):
            is_its_variable = isinstance(key, tuple) and key[0] == wanted
            if key == wanted or is_its_variable:
                positions.append(position)
        if positions:
            return positions

        # Among labels that are numbers, a number is never taken for a position.
        is_integer = isinstance(name, Integral) and not isinstance(name, bool)
        labels_are_names = all(isinstance(key, str) for key in self.keys)
        if is_integer and labels_are_names and -self.n_columns <= int(name) < self.n_columns:
            return [int(name) % self.n_columns]

        if self.labels is None:
            remedy = f"It has no labels: give positions from 0 to {self.n_columns - 1}."
        else:
            labels = [self.label(j) for j in range(self.n_columns)]
            similar = difflib.get_close_matches(str(name), map(str, labels), n=1)
            remedy = f"Did you mean {similar[0]!r}?" if similar else f"Use one of {brief(labels)}."
            if isinstance(name, str) and not any(isinstance(key, str) for key in self.keys):
                remedy += (
                    " If an earlier step of a Pipeline has consumed that column, use "
                    "TransformedIV(model, x_transformer=steps), which lets controls pass by."
                )
        raise ValueError(
            f"{argument} names {show(name)}, which is no column of {self.name}. {remedy}"
        )

    def numbers(
        self, *, allow_nan: bool = False, check: bool = True, remedy: str = _GAP_REMEDY
    ) -> FloatArray:
        """Return the values as a read-only float64 matrix, without a copy where possible.

        Parameters
        ----------
        allow_nan : bool
            Whether to accept missing values. Infinite ones are refused all the same.
        check : bool
            False skips the search for both, for callers that would notice them anyway.
        remedy : str
            The advice that ends the message about missing values.
        """
        values = self._as_floats()
        if check:
            self._check_finite(values, allow_nan, remedy)
        values = values.view()  # so that the caller's own array stays writeable
        values.flags.writeable = False
        return values

    def _as_floats(self) -> FloatArray:
        """Return the values as floats: all at once, or column by column if some need reading."""
        if not isinstance(self.data, pd.DataFrame):
            return np.asarray(self.data, dtype=float)
        dtypes = set(self.data.dtypes)
        if all(isinstance(dtype, np.dtype) and dtype.kind in _REAL_KINDS for dtype in dtypes):
            return self.data.to_numpy(dtype=float)
        columns = [
            to_numbers(self.column(j), self.where(j), self.row) for j in range(self.n_columns)
        ]
        return np.array(columns).T

    def times(self, matrix: FloatArray) -> FloatArray:
        """Return the values times `matrix`, which is (n_columns, k), and refuse bad values.

        A missing or infinite value shows in the product, which is cheaper to check.
        """
        with np.errstate(invalid="ignore"):
            product = self.numbers(check=False) @ matrix
        # BLAS may skip a row of zeros, and with it a NaN.
        uses_every_column = matrix.any(axis=1).all()
        if not (np.isfinite(product).all() and uses_every_column):
            self.numbers()  # raises the error that names the value, if there is one
        return product

    def _check_finite(self, values: FloatArray, allow_nan: bool, remedy: str) -> None:
        """Refuse infinite `values`, and unless `allow_nan` missing ones, advising `remedy`."""
        with np.errstate(all="ignore"):
            if np.isfinite(values.sum()):  # a quick test that needs no temporary array
                return
        is_infinite = np.isinf(values)
        if is_infinite.any():
            raise ValueError(
                f"{self.name} has infinite values in {self._describe_cells(is_infinite)}. "
                "Replace them, or drop these rows everywhere."
            )
        is_missing = np.isnan(values)
        if allow_nan or not is_missing.any():
            return

        column_to_name = None
        incomplete_rows = is_missing[is_missing.any(axis=1)]
        is_empty_column = is_missing.all(axis=0)
        if self.n_columns > 1 and incomplete_rows.all():
            remedy = "These rows are empty: drop them from every input."
        elif len(self) > 1 and is_empty_column.any():
            column_to_name = int(is_empty_column.argmax())
            remedy = EMPTY_COLUMN
        cells = self._describe_cells(is_missing, column_to_name)
        raise ValueError(f"{self.name} has missing values (NaN) in {cells}. {remedy}")

    def _describe_cells(self, is_bad: BoolArray, column: int | None = None) -> str:
        """Return text such as "2 of 365 rows (first: '2025-03-30', column 2)".

        `is_bad` is (n_rows, n_columns). The column that is named is that of the first bad cell,
        unless `column` gives the position of another.
        """
        rows = np.flatnonzero(is_bad.any(axis=1))
        if column is None:
            column = int(np.argmax(is_bad[rows[0]]))
        first_cell = repr(self.row(rows[0]))
        if not self.flat:
            first_cell += f", column {self.label(column)!r}"
        return f"{len(rows)} of {len(self)} rows (first: {first_cell})"

    def refuse_identifiers(self) -> None:
        """Refuse a named column that numbers the rows or sums up a curve; warn of total rows."""
        warn_of_total_rows(self.index)
        keys = [_without_blank_level(key) for key in self.keys]
        named_columns = [j for j, key in enumerate(keys) if isinstance(key, str)]
        if self.n_columns == 1:
            if named_columns:
                warn_if_code(self.column(0), self.name, self.label(0))
            return
        if len(self) <= 2:  # any two numbers count in equal steps
            return
        beside_curve = len(named_columns) < len(keys)
        for j in named_columns:
            if beside_curve or IDENTIFIER.fullmatch(keys[j]):
                check_measurement(self.column(j), self.name, self.label(j), beside_curve)


def brief(items: Sequence[object], most: int = 6) -> str:
    """Return a list as text for a message, cut short after `most` items."""
    shown = ", ".join(show(item) for item in items[:most])
    if len(items) > most:
        shown += f", ... ({len(items)} in all)"
    return f"[{shown}]"


def is_lazy(data: Data) -> bool:
    """Return whether `data` is a Dask collection, or an xarray that holds one."""
    dask = sys.modules.get("dask")  # whoever has such data has imported it
    return dask is not None and bool(dask.is_dask_collection(data))


def _plain_labels(columns: pd.Index, name: str) -> list[Label]:
    """Return the column labels of the frame `name` as built-in types, with two levels as pairs."""
    if columns.nlevels > 2:
        raise ValueError(
            f"{name} has {columns.nlevels} levels of column labels. Use one (point) or two "
            "(variable, point)."
        )
    labels = columns if columns.nlevels == 2 else columns.get_level_values(0)
    if labels.dtype == np.float32:
        labels = labels.to_numpy()  # an Index would hand out 0.1 as 0.10000000149
    return [label_rules.plain(label) for label in labels]


def _refuse_duplicate_labels(labels: list[Label], keys: list[Label], name: str) -> None:
    """Refuse `labels` of the frame `name` that share a key, or that pandas renamed as repeats."""
    if len(set(keys)) < len(labels):
        first_repeat = int(np.argmax(pd.Series(keys).duplicated()))
        raise ValueError(
            f"{name} has the duplicate column label {show(labels[first_repeat])}: ties are not "
            "allowed in a grid or among variables. Average the tied columns, drop one, or rename "
            "them."
        )
    points_by_variable: dict[Label, list[Label]] = {}
    for label in labels:
        if isinstance(label, tuple):
            points_by_variable.setdefault(label[0], []).append(label[1])
    for points in points_by_variable.values():
        label_rules.refuse_renamed_duplicates(points, name)
    label_rules.refuse_renamed_duplicates(labels, name)


def _from_pandas(data: pd.DataFrame | pd.Series, name: str, index: pd.Index | None) -> Table:
    """Return the table of a frame or a Series, with checked labels and the row labels `index`."""
    flat = isinstance(data, pd.Series)
    frame = data.to_frame() if flat else data
    labels = _plain_labels(frame.columns, name)
    innermost_name = frame.columns.names[-1]
    axis_name = "" if innermost_name is None else str(innermost_name)
    table = Table(name, frame, labels, index, axis_name, flat)
    _refuse_duplicate_labels(labels, table.keys, name)
    if flat and data.name is None:
        return replace(table, labels=None)
    return table


def _from_array(array: np.ndarray, name: str, allow_1d: bool) -> Table:
    """Return the table of an array. With `allow_1d`, one of one dimension is a column."""
    flat = array.ndim == 1
    if flat and not allow_1d:
        raise ValueError(
            f"{name} is one-dimensional. Reshape your data with reshape(-1, 1) if it is one "
            "variable, or reshape(1, -1) if it is one curve."
        )
    matrix = array[:, None] if flat else array
    if array.dtype.kind in _REAL_KINDS:
        return Table(name, matrix, flat=flat)
    return Table(name, pd.DataFrame(matrix), flat=flat)


def read_table(data: Data, name: str, *, allow_1d: bool = False, min_rows: int = 1) -> Table:
    """Return any table-like input as a `Table`, whose values are not yet read or checked.

    Parameters
    ----------
    data : array, list, or a pandas, polars, Arrow or xarray object
    name : str
        The argument that it came in, for messages.
    allow_1d : bool
        Whether a 1-D array counts as one column. A Series always does.
    min_rows : int
        The fewest rows to accept.
    """
    if data is None:
        raise ValueError(
            f"This method requires {name} to be passed, but the target {name} is None."
        )
    if is_lazy(data):
        raise TypeError(
            f"{name} is a Dask collection, and this method needs its rows in memory. Call "
            f"{name}.compute() if they fit."
        )
    # Other libraries' frames get an index in `unwrap`, which says nothing about their rows.
    index = row_index(data)
    data = unwrap(data, name)
    if isinstance(data, pd.Series | pd.DataFrame):
        table = _from_pandas(data, name, index)
    else:
        table = replace(_from_array(data, name, allow_1d), index=index)

    if table.n_columns == 0:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={table.data.shape}) while a minimum of 1 is required."
        )
    if len(table) < min_rows:
        raise ValueError(
            f"{name} has {len(table)} sample(s), and this needs at least {min_rows}. Pass a "
            "table with a row per observation."
        )
    return table


def _check_same_index(reference: Table, table: Table) -> None:
    """Refuse two equally long tables whose row labels differ, if both have them."""
    expected = reference.index
    index = table.index
    if expected is None or index is None or index.equals(expected):
        return
    # The same labels may be stored in different types.
    differs = np.asarray(index.astype(object)) != np.asarray(expected.astype(object))
    if differs.any():
        at = int(np.argmax(differs))
        raise ValueError(
            f"The row indexes of {reference.name} and {table.name} differ, first at position "
            f"{at}: {reference.row(at)!r} ({type(expected[at]).__name__}) against "
            f"{table.row(at)!r} ({type(index[at]).__name__}). Align them, as in "
            f"{table.name}.loc[{reference.name}.index], or pass arrays if the rows do match. "
            "Both indexes need the same type and time zone. permutation_test_score needs y as "
            "an array, since it shuffles the index too."
        )


def check_same_rows(*tables: Table | None) -> None:
    """Refuse inputs of unequal length, or pandas inputs whose row indexes differ.

    Warn if that index has a row of totals.
    """
    given = [table for table in tables if table is not None]
    first = given[0]
    for table in given[1:]:
        if len(table) != len(first):
            raise ValueError(
                f"{table.name} has {len(table)} rows and {first.name} has {len(first)}: their "
                "lengths are inconsistent. Pass the same observations, in the same order, in each."
            )
    indexed = [table for table in given if table.index is not None]
    for table in indexed[1:]:
        _check_same_index(indexed[0], table)
    if indexed:
        warn_of_total_rows(indexed[0].index)


def read_vector(data: Data, name: str, rows: Table) -> Table:
    """Read the argument `name`, which holds one value for each row of `rows`.

    That may be a weight, a cluster or a scalar outcome.
    """
    table = read_table(data, name, allow_1d=True)
    if table.n_columns != 1:
        raise ValueError(f"{name} has {table.n_columns} columns. Pass one value per row.")
    check_same_rows(rows, table)
    return table
