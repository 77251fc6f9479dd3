"""The one door through which data enter: any table-like input becomes a `Table`."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from . import labels as label_rules
from .cells import may_group_thousands, refuse_dates, text_remedy, text_to_numbers
from .typing import Data, FloatArray

_IDENTIFIER = re.compile(r"(.*[_ ])?(id|index|date)|unnamed: \d+|level_0|", re.IGNORECASE)
_TOTAL = re.compile(r"(row |grand )?(totals?|sum|mean|average|avg)", re.IGNORECASE)
_GAP_REMEDY = "Fill the gaps with CurveInterpolator, or drop these rows from every input."


@dataclass(frozen=True, eq=False)
class Table:
    """A two-dimensional input with its labels. `data` is the caller's: never write to it."""

    name: str
    data: Any  # a numeric ndarray or a DataFrame
    labels: list[Any] | None = None  # plain column labels; None for arrays
    index: pd.Index | None = None  # only pandas inputs have one
    axis_name: str = ""  # what the column labels measure, such as "hour"
    flat: bool = False  # whether the input was one-dimensional

    def __len__(self) -> int:
        return int(self.data.shape[0])

    @property
    def n_columns(self) -> int:
        return int(self.data.shape[1])

    @cached_property
    def keys(self) -> list[Any]:
        """The labels in the form in which they are compared."""
        return [label_rules.key(label) for label in self.labels or []]

    def label(self, position: int) -> Any:
        """How to name a column to the user."""
        if self.labels is None:
            return int(position)
        label = self.labels[position]
        return label[0] if isinstance(label, tuple) and label[1] == "" else label

    def row(self, position: int) -> Any:
        """How to name a row to the user."""
        if self.index is None:
            return int(position)
        return (
            str(self.index[position]).removesuffix(" 00:00:00")
            if (isinstance(self.index, pd.DatetimeIndex))
            else label_rules.plain(self.index[position])
        )

    def column(self, position: int) -> pd.Series:
        """One column as it was given."""
        if isinstance(self.data, pd.DataFrame):
            return self.data.iloc[:, position]
        return pd.Series(self.data[:, position])

    def take(self, positions: Sequence[int]) -> "Table":
        """The table of these columns, in this order; a view where they are adjacent."""
        positions = list(positions)
        columns: Any = positions
        if positions and positions == list(range(positions[0], positions[-1] + 1)):
            if len(positions) == self.n_columns:
                return self
            columns = slice(positions[0], positions[-1] + 1)
        frame = isinstance(self.data, pd.DataFrame)
        return replace(
            self,
            data=(self.data.iloc if frame else self.data)[:, columns],
            labels=None if self.labels is None else [self.labels[j] for j in positions],
        )

    def others(self, positions: Sequence[int]) -> list[int]:
        """The positions of every other column."""
        named = set(positions)
        return [j for j in range(self.n_columns) if j not in named]

    def locate(self, names: Any, argument: str) -> list[int]:
        """Positions of the columns that `argument` names, by label or else by position.

        Under two-level labels a variable's name stands for all of its columns.
        """
        if names is None:
            return []
        if np.isscalar(names) or (isinstance(names, tuple) and label_rules.key(names) in self.keys):
            names = [names]
        positions = [j for name in names for j in self._find(name, argument)]
        if len(set(positions)) < len(positions):
            raise ValueError(f"{argument} names a column twice: {list(names)}. Name each once.")
        return positions

    def _find(self, name: Any, argument: str) -> list[int]:
        wanted = label_rules.key(name)
        found = [
            j
            for j, key in enumerate(self.keys)
            if key == wanted or (isinstance(key, tuple) and key[0] == wanted)
        ]
        if found:
            return found
        by_position = isinstance(name, Integral) and not isinstance(name, bool)
        no_numbers = all(isinstance(key, str) for key in self.keys)
        if by_position and no_numbers and -self.n_columns <= int(name) < self.n_columns:
            return [int(name) % self.n_columns]
        if self.labels is None:
            remedy = f"It has no labels: give positions from 0 to {self.n_columns - 1}."
        else:
            known = [self.label(j) for j in range(self.n_columns)]
            close = difflib.get_close_matches(str(name), map(str, known), n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"Use one of {brief(known)}."
        raise ValueError(f"{argument} names {name!r}, which is no column of {self.name}. {remedy}")

    def numbers(
        self, *, allow_nan: bool = False, check: bool = True, remedy: str = _GAP_REMEDY
    ) -> FloatArray:
        """The values as a read-only float64 matrix, without a copy where possible.

        `remedy` ends the message about missing values. `check=False` skips the search for
        them, for callers that would notice them anyway.
        """
        if not isinstance(self.data, pd.DataFrame):
            values = np.asarray(self.data, dtype=float)
        elif all(isinstance(t, np.dtype) and t.kind in "biuf" for t in self.data.dtypes):
            values = self.data.to_numpy(dtype=float)
        else:
            values = np.array([self._convert(j) for j in range(self.n_columns)]).T
        if check:
            self._check_finite(values, allow_nan, remedy)
        values = values.view()
        values.flags.writeable = False
        return values

    def times(self, matrix: FloatArray) -> FloatArray:
        """values @ matrix. A bad value shows in the product, which is cheaper to check."""
        with np.errstate(invalid="ignore"):
            product = self.numbers(check=False) @ matrix
        # BLAS may skip a row of zeros, and with it a NaN.
        if not (np.isfinite(product).all() and matrix.any(axis=1).all()):
            self.numbers()
        return product

    def _convert(self, position: int) -> FloatArray:
        column = self.column(position)
        where = f"{self.name} column {self.label(position)!r}"
        if types.is_complex_dtype(column):
            raise ValueError(f"Complex data not supported: {where} is complex. Pass real numbers.")
        if types.is_numeric_dtype(column):
            return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
        refuse_dates(column, where)
        values, unread = text_to_numbers(column)
        if may_group_thousands(column):
            raise ValueError(
                f"{where} holds text such as {column.max()!r}, whose point may mark decimals or "
                "thousands. Convert it with pandas.to_numeric, or read the file with thousands='.'."
            )
        if unread.any():
            first = int(np.argmax(unread))
            value = column.iloc[first]
            if not isinstance(value, str):
                raise TypeError(
                    f"{where} holds a {type(value).__name__}, but each argument must be a "
                    "string or a real number. Put one number in each cell."
                )
            raise ValueError(
                f"{where} holds text, such as {value!r} in row {self.row(first)!r}, where numbers "
                f"are needed. {text_remedy(value)}"
            )
        return values

    def _check_finite(self, values: FloatArray, allow_nan: bool, remedy: str) -> None:
        with np.errstate(all="ignore"):
            if np.isfinite(values.sum()):
                return
        problems: list[Any] = [
            (np.isinf, "infinite values", "Replace them, or drop these rows everywhere.")
        ]
        if not allow_nan:
            problems.append((np.isnan, "missing values (NaN)", remedy))
        for test, cause, advice in problems:
            bad = test(values)
            if bad.any():
                rows = np.flatnonzero(bad.any(axis=1))
                column = self.label(int(np.argmax(bad[rows[0]])))
                if test is np.isnan and self.n_columns > 1 and bad[rows].all():
                    advice = "These rows are empty: drop them from every input."
                elif (
                    test is np.isnan
                    and len(self) > 1
                    and (bad.all(axis=0) == bad.any(axis=0)).all()
                ):
                    advice = "This column is empty: drop it."
                raise ValueError(
                    f"{self.name} has {cause} in {len(rows)} of {len(self)} rows (first: "
                    f"{self.row(rows[0])!r}{'' if self.flat else f', column {column!r}'}). {advice}"
                )

    def refuse_identifiers(self) -> None:
        """Refuse a column that numbers the rows: it would be read as a measurement.

        It is known by its name, or, beside grid points, by rising in equal whole steps. A
        spreadsheet's total beside grid points is refused too.
        """
        names = [self.label(j) for j in range(self.n_columns)] if self.labels else []
        texts = [j for j, name in enumerate(names) if isinstance(label_rules.key(name), str)]
        for j in texts if self.n_columns > 1 and len(self) > 2 else []:
            named = _IDENTIFIER.fullmatch(label_rules.key(names[j]))
            column = self.column(j)
            if len(texts) < len(names) and _TOTAL.fullmatch(label_rules.key(names[j])):
                raise ValueError(
                    f"{self.name} column {names[j]!r} looks like a summary of the curve beside it, "
                    "which would count twice. Drop it; if it is a variable of its own, rename it."
                )
            if not (named or len(texts) < len(names)) or not types.is_numeric_dtype(column):
                continue
            values = column.to_numpy(dtype=float, na_value=np.nan)
            steps = np.diff(np.sort(values))
            counts = steps[0] > 0 and (steps == steps[0]).all()
            if (values == np.round(values)).all() and (named or counts):
                raise ValueError(
                    f"{self.name} column {names[j]!r} looks like a row identifier, not a "
                    f"measurement. Move it to the index with set_index({names[j]!r}) or drop it; "
                    "if it is a measurement, give it another name or declare its role."
                )


def brief(items: Sequence[Any], most: int = 6) -> str:
    """A list for a message, cut short if it is long."""
    shown = ", ".join(repr(item) for item in items[:most])
    return f"[{shown}{f', ... ({len(items)} in all)' if len(items) > most else ''}]"


def is_lazy(data: Data) -> bool:
    """Whether `data` is a Dask collection; this does not import Dask."""
    return hasattr(data, "__dask_graph__")


def _from_polars(data: Any) -> pd.DataFrame:
    columns = data.get_columns() if hasattr(data, "get_columns") else [data]
    return pd.DataFrame(
        {
            column.name: pd.Categorical(column.to_list())
            if str(column.dtype).startswith(("Categorical", "Enum"))
            else column.to_numpy()
            for column in columns
        }
    )


def _from_array(data: Data, name: str) -> Table:
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of unequal length. Put every row on one grid, with NaN for the "
            "gaps, and fill those with CurveInterpolator."
        ) from error
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} has {array.ndim} dimensions. Pass a table with a row per observation and "
            "a column per point or variable."
        )
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} is complex. Pass real numbers.")
    if array.dtype.kind == "U" and not isinstance(data, np.ndarray):
        array = np.asarray(data, dtype=object)  # keep a list's numbers as numbers
    matrix = array[:, None] if array.ndim == 1 else array
    numeric = array.dtype.kind in "biuf"
    return Table(name, matrix if numeric else pd.DataFrame(matrix), flat=array.ndim == 1)


def _from_frame(frame: pd.DataFrame, name: str, index: pd.Index | None, flat: bool) -> Table:
    columns = frame.columns
    if columns.nlevels > 2:
        raise ValueError(
            f"{name} has {columns.nlevels} levels of column labels. Use one (point) or two "
            "(variable, point)."
        )
    values = columns if columns.nlevels == 2 else columns.get_level_values(0)
    labels = [label_rules.plain(x) for x in (values.to_numpy() if values.dtype == "f4" else values)]
    axis_name = "" if columns.names[-1] is None else str(columns.names[-1])
    table = Table(name, frame, labels, index, axis_name, flat)
    if len(set(table.keys)) < len(labels):
        repeated = labels[int(np.argmax(pd.Series(table.keys).duplicated()))]
        raise ValueError(
            f"{name} has the duplicate column label {repeated!r}: ties are not allowed in a grid "
            "or among variables. Average the tied columns, drop one, or rename them."
        )
    for variable in dict.fromkeys(x[0] for x in labels if isinstance(x, tuple)):
        points = [x[1] for x in labels if isinstance(x, tuple) and x[0] == variable]
        label_rules.refuse_renamed_duplicates(points, name)
    label_rules.refuse_renamed_duplicates(labels, name)
    return table


def read_table(data: Data, name: str, *, allow_1d: bool = False, min_rows: int = 1) -> Table:
    """Wrap an array, a list, or a pandas or polars object. A Series is always one column."""
    if data is None:
        raise ValueError(
            f"This method requires {name} to be passed, but the target {name} is None."
        )
    if sparse.issparse(data):
        raise TypeError(f"{name} is a sparse matrix. Pass dense data: {name}.toarray().")
    if is_lazy(data):
        raise TypeError(
            f"{name} is a Dask collection, and this method needs its rows in memory. Call "
            f"{name}.compute() if they fit."
        )
    if type(data).__name__ == "LazyFrame":
        raise TypeError(f"{name} is a polars LazyFrame. Pass {name}.collect().")
    if isinstance(data, pd.Series):
        table = _from_frame(data.to_frame(), name, data.index, flat=True)
        table = replace(table, labels=None) if data.name is None else table
    elif isinstance(data, pd.DataFrame):
        table = _from_frame(data, name, data.index, flat=False)
    elif type(data).__module__.startswith("polars."):
        table = _from_frame(_from_polars(data), name, None, flat=len(data.shape) == 1)
    else:
        table = _from_array(data, name)
        if table.flat and not allow_1d:
            raise ValueError(
                f"{name} is one-dimensional. Reshape your data with reshape(-1, 1) if it is one "
                "variable, or reshape(1, -1) if it is one curve."
            )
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


def check_same_rows(*tables: Table | None) -> None:
    """Refuse inputs of unequal length, or pandas inputs whose row indexes differ."""
    first, *rest = (table for table in tables if table is not None)
    for table in rest:
        if len(table) != len(first):
            raise ValueError(
                f"{table.name} has {len(table)} rows and {first.name} has {len(first)}: their "
                "lengths are inconsistent. Pass the same observations, in the same order, in each."
            )
    indexed = [(table, table.index) for table in (first, *rest) if table.index is not None]
    for table, index in indexed[1:]:
        reference, expected = indexed[0]
        if index.equals(expected):
            continue
        differs = np.asarray(index.astype(object)) != np.asarray(expected.astype(object))
        if differs.any():
            at = int(np.argmax(differs))
            raise ValueError(
                f"The row indexes of {reference.name} and {table.name} differ, first at position "
                f"{at}: {reference.row(at)!r} ({type(expected[at]).__name__}) against "
                f"{table.row(at)!r} ({type(index[at]).__name__}). Align them, as in "
                f"{table.name}.loc[{reference.name}.index], or pass arrays if the rows do match. "
                "Both indexes need the same type and time zone."
            )


def read_vector(data: Data, name: str, rows: Table) -> Table:
    """One value for each row of `rows`, such as a weight, a cluster or a scalar outcome."""
    table = read_table(data, name, allow_1d=True)
    if table.n_columns != 1:
        raise ValueError(f"{name} has {table.n_columns} columns. Pass one value per row.")
    check_same_rows(rows, table)
    return table
