"""The one door through which data enter: any table-like input becomes a `Table`."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..typing import Data, FloatArray
from . import labels as label_rules
from .cells import to_numbers
from .containers import plain_column, unwrap
from .identifiers import IDENTIFIER, check_measurement, warn_if_code

EMPTY_COLUMN = "This column is empty: drop it."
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

    def where(self, position: int) -> str:
        """How to name a column together with its table."""
        return f"{self.name} column {self.label(position)!r}"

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
        """One column, in one of pandas' own types."""
        if isinstance(self.data, pd.DataFrame):
            return plain_column(self.data.iloc[:, position])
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
        elif all(isinstance(t, np.dtype) and t.kind in "biuf" for t in set(self.data.dtypes)):
            values = self.data.to_numpy(dtype=float)
        else:
            columns = range(self.n_columns)
            values = np.array(
                [to_numbers(self.column(j), self.where(j), self.row) for j in columns]
            ).T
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
                elif test is np.isnan and len(self) > 1 and (empty := bad.all(axis=0)).any():
                    column, advice = self.label(int(empty.argmax())), EMPTY_COLUMN
                raise ValueError(
                    f"{self.name} has {cause} in {len(rows)} of {len(self)} rows (first: "
                    f"{self.row(rows[0])!r}{'' if self.flat else f', column {column!r}'}). {advice}"
                )

    def refuse_identifiers(self) -> None:
        """Refuse a named column that numbers the rows or sums up a curve."""
        names = [k[0] if isinstance(k, tuple) and k[1] == "" else k for k in self.keys]
        named = [j for j, name in enumerate(names) if isinstance(name, str)]
        beside_curve = len(named) < len(names)
        for j in named if self.n_columns > 1 and len(self) > 2 else []:
            if beside_curve or IDENTIFIER.fullmatch(names[j]):
                check_measurement(self.column(j), self.name, self.label(j), beside_curve)
        if named and self.n_columns == 1:
            warn_if_code(self.column(0), self.name, self.label(0))


def brief(items: Sequence[Any], most: int = 6) -> str:
    """A list for a message, cut short if it is long."""
    shown = ", ".join(repr(item) for item in items[:most])
    return f"[{shown}{f', ... ({len(items)} in all)' if len(items) > most else ''}]"


def is_lazy(data: Data) -> bool:
    """Whether `data` is a Dask collection; this does not import Dask."""
    return hasattr(data, "__dask_graph__")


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
    """Wrap an array, a list, or a pandas, polars or Arrow object. A Series is always one column."""
    if data is None:
        raise ValueError(
            f"This method requires {name} to be passed, but the target {name} is None."
        )
    if is_lazy(data):
        raise TypeError(
            f"{name} is a Dask collection, and this method needs its rows in memory. Call "
            f"{name}.compute() if they fit."
        )
    index = data.index if isinstance(data, pd.Series | pd.DataFrame) else None
    data = unwrap(data, name)
    if isinstance(data, pd.DataFrame):
        table = _from_frame(data, name, index, flat=False)
    elif isinstance(data, pd.Series):
        table = _from_frame(data.to_frame(), name, index, flat=True)
        table = replace(table, labels=None) if data.name is None else table
    elif data.ndim == 1 and not allow_1d:
        raise ValueError(
            f"{name} is one-dimensional. Reshape your data with reshape(-1, 1) if it is one "
            "variable, or reshape(1, -1) if it is one curve."
        )
    else:
        matrix = data[:, None] if data.ndim == 1 else data
        numeric = data.dtype.kind in "biuf"
        table = Table(name, matrix if numeric else pd.DataFrame(matrix), flat=data.ndim == 1)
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
                "Both indexes need the same type and time zone. permutation_test_score needs y as "
                "an array, since it shuffles the index too."
            )


def read_vector(data: Data, name: str, rows: Table) -> Table:
    """One value for each row of `rows`, such as a weight, a cluster or a scalar outcome."""
    table = read_table(data, name, allow_1d=True)
    if table.n_columns != 1:
        raise ValueError(f"{name} has {table.n_columns} columns. Pass one value per row.")
    check_same_rows(rows, table)
    return table
