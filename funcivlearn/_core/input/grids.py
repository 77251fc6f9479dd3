"""Where each column of a table of curves lies, and what it weighs in an integral."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..base import Record
from ..typing import Data, FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from . import labels as label_rules
from .cells import refuse_dates
from .labels import point
from .numbering import natural_order, read_numbering
from .spellings import read_spelling, warn_of_codes
from .tables import EMPTY_COLUMN, Table, brief, read_table

_FULL_YEAR = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?!\d)")
_SHORT_YEAR = re.compile(r"(?:[a-z]{3,9}|q[1-4]|[1-4]q)[-' ]?\d\d", re.IGNORECASE)


def trapezoid_weights(grid: FloatArray) -> FloatArray:
    """Weights of the trapezoid rule for distinct points in any order; one point weighs 1."""
    if len(grid) == 1:
        return np.ones(1)
    order = np.argsort(grid)
    steps = np.diff(grid[order], prepend=grid.min(), append=grid.max())
    weights = np.empty(len(grid))
    weights[order] = (steps[:-1] + steps[1:]) / 2
    return weights


def check_grid(grid: Data, argument: str) -> FloatArray:
    """A copy of `grid` as finite, distinct points."""
    table = read_table(grid, argument, allow_1d=True) if np.ndim(grid) == 1 else None
    if table is None:
        raise ValueError(f"{argument} is not one-dimensional. Pass a sequence of points.")
    points = table.numbers(remedy="Give every point a value.")[:, 0].copy()
    values, counts = np.unique(points, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"{argument} has ties: the point {values[counts.argmax()]:g} is repeated. Give each "
            "column its own point; average columns that share one."
        )
    return points


@dataclass(frozen=True, eq=False)
class Layout(Record):
    """The columns of one or several curves. Every array follows the order of the columns."""

    name: str
    grid: FloatArray
    weights: FloatArray  # quadrature weights
    block: IntArray  # which curve each column belongs to
    variables: list[str]  # a name for each curve
    kinds: list[str]  # for each curve: "position", or a kind of `labels.read_points`
    labels: list[Any] | None
    axis_name: str
    flat: bool  # a scalar that was passed as a 1-D input

    def __len__(self) -> int:
        return len(self.grid)

    @property
    def order(self) -> IntArray:
        """The columns sorted by curve, and within a curve by grid point."""
        return np.lexsort((self.grid, self.block))

    @property
    def title(self) -> str:
        """What to call these data in a plot or a table."""
        return ", ".join(self.variables)

    def columns(self) -> list[IntArray]:
        """The positions of each curve's columns."""
        return [np.flatnonzero(self.block == b) for b in range(len(self.variables))]

    def points(self) -> Any:
        """The grid as people read it: numbers, dates, or the text of the labels."""
        if len(set(self.kinds)) == 1 and self.kinds[0] != "text":
            return label_rules.display_points(self.kinds[0], self.grid)
        shown = np.empty(len(self), dtype=object)
        for kind, columns in zip(self.kinds, self.columns(), strict=True):
            if kind == "text" and self.labels is not None:
                shown[columns] = [point(self.labels[j]) for j in columns]
            else:
                shown[columns] = list(label_rules.display_points(kind, self.grid[columns]))
        return shown

    def index(self) -> pd.Index:
        """Labels for a result with one value per column."""
        name, points = self.axis_name or None, self.points()
        if points.dtype.kind == "f" and (points == np.round(points)).all():
            points = points.astype(np.int64) if np.abs(points).max() < 2**53 else points
        if len(self.variables) == 1:
            return pd.Index(points, name=name)
        variables = np.array(self.variables, dtype=object)[self.block]
        return pd.MultiIndex.from_arrays([variables, points], names=["variable", name])

    def require_one_curve(self, remedy: str = "Select one curve's columns.") -> None:
        """Refuse several curves side by side, for methods that work along one axis."""
        if len(self.variables) > 1:
            raise ValueError(
                f"{self.name} holds several variables, {brief(self.variables)}, where one curve "
                f"is needed. {remedy}"
            )

    def warn_if_spacing_is_lost(self) -> None:
        """For methods that smooth along a curve, in which text labels count as even steps."""
        for kind, columns in zip(self.kinds, self.columns(), strict=True):
            if kind != "text" or self.labels is None or len(columns) < 3:
                continue
            labels = [point(self.labels[j]) for j in columns]
            if (values := read_numbering(labels)) is None:
                guessed = natural_order(labels) and _period_ranks(labels, self.name) is None
                cause = "are sorted as text" if guessed else ""
            else:
                steps = np.diff(np.sort(values))
                cause = "are unevenly numbered" if steps.max() > 1.5 * steps.min() else ""
            if cause:
                order = [labels[j] for j in np.argsort(self.grid[columns])]
                warn(
                    f"The labels of {self.name} {cause}. They count as evenly spaced, in the "
                    f"order {brief(order)}. Give each column's point in grid=.",
                    UntidyInputWarning,
                )

    def read_curve(self, curve: Any, argument: str) -> FloatArray:
        """One value per column, from what a user would write for a shock or a weight.

        That is a number (the same everywhere), a function of the grid, a Series labelled like
        the columns, an array in their order, or a dict from a variable's name to any of these,
        with zero for the other variables.
        """
        if isinstance(curve, Mapping):
            values = np.zeros(len(self))
            for variable, part in curve.items():
                if str(variable) not in self.variables:
                    raise ValueError(
                        f"{argument} names {variable!r}, which is no variable of {self.name}. Use "
                        f"one of {brief(self.variables)}, or a Series for values by grid point."
                    )
                columns = self.columns()[self.variables.index(str(variable))]
                values[columns] = self._read_part(part, argument, columns)
            return values
        return self._read_part(curve, argument, np.arange(len(self)))

    def _read_part(self, curve: Any, argument: str, columns: IntArray) -> FloatArray:
        if callable(curve):
            curve = curve(self.grid[columns])
        if isinstance(curve, pd.DataFrame) and 1 in curve.shape:
            curve = curve.iloc[0] if len(curve) == 1 else curve.iloc[:, 0]
        if np.ndim(curve) == 0:
            curve = [curve] * len(columns)
        if np.shape(curve) != (len(columns),):
            raise ValueError(
                f"{argument} has shape {np.shape(curve)}, but the grid of {self.name} has "
                f"{len(columns)} points (controls aside). Pass one value per point, a single "
                "number, or a function of the grid."
            )
        values = read_table(curve, argument, allow_1d=True).numbers(
            remedy="Give it a value at every point."
        )[:, 0]
        if isinstance(curve, pd.Series):
            return values[self.match(curve.index, argument, columns)]
        return values.copy()

    def match(self, index: pd.Index, argument: str, columns: IntArray | None = None) -> IntArray:
        """Where each of `columns` stands in `index`, which holds their labels or grid points."""
        columns = np.arange(len(self)) if columns is None else columns
        found = {label_rules.key(label): j for j, label in enumerate(index)}
        spellings = [list(self.points()[columns]), list(self.index()[columns])]
        if self.labels is not None:
            labels = [self.labels[j] for j in columns]
            spellings = [labels, [point(label) for label in labels], *spellings]
        for spelling in spellings:
            keys = [label_rules.key(label) for label in spelling]
            if len(index) == len(keys) and set(keys) == set(found) and len(found) == len(keys):
                return np.array([found[key] for key in keys])
        if self.labels is None and index.equals(pd.RangeIndex(len(columns))):
            return np.arange(len(columns))
        raise ValueError(
            f"{argument} is labelled {brief([label_rules.plain(x) for x in index])}, but the grid "
            f"of {self.name} is {brief([label_rules.plain(x) for x in spellings[0]])}. Put it on "
            "that grid, or pass an array in the order of the columns."
        )


def _period_ranks(labels: list[Any], name: str) -> FloatArray | None:
    """The order of text labels that name periods with their year, as "Jan 2020" and "2020m1"."""
    texts = list(map(str, labels))
    dated = all(map(_FULL_YEAR.search, texts))
    if not (dated or all(map(_SHORT_YEAR.fullmatch, texts))):
        return None
    times = read_spelling(pd.Index(texts), name)
    if times.kind == "none" or times.repeats:
        return None
    # "Jan-20" may be a day, but then the months that it seems to name would be uneven.
    even = dated or len(np.unique(np.diff(times.distinct[0]))) == 1
    return times.distinct[1].astype(float) if even else None


def _group_columns(table: Table, labels: list[Any]) -> dict[str, list[int]]:
    """Which columns form a curve together, going by their labels."""
    name = table.name
    keys = table.keys if labels == table.labels else [*map(label_rules.key, labels)]
    if len(keys) == 1 and isinstance(keys[0], str) and keys[0]:
        return {keys[0]: [0]}
    if all(isinstance(key, str) for key in keys):
        return {name: list(range(len(keys)))}
    groups: dict[str, list[int]] = {}
    for j, (label, key) in enumerate(zip(labels, keys, strict=True)):
        if isinstance(key, tuple):
            if not isinstance(key[0], str) and isinstance(key[1], str) and key[1]:
                raise ValueError(
                    f"{name} has labels such as {label!r}, with the point first. Two-level "
                    "labels are (variable, point): call swaplevel(axis=1)."
                )
            groups.setdefault(str(label[0]).strip(), []).append(j)
        else:
            # A named column beside grid points is a scalar variable, with units of its own.
            groups.setdefault(key if isinstance(key, str) else name, []).append(j)
    return groups


def _given_grids(
    table: Table, grid: Any, argument: str, groups: dict[str, list[int]]
) -> tuple[dict[str, list[int]], list[FloatArray]]:
    several = isinstance(grid, list | tuple) and len(grid) > 0 and np.ndim(grid[0]) > 0
    grids = [check_grid(part, argument) for part in (grid if several else [grid])]
    sizes = [len(part) for part in grids]
    if not several and all(len(columns) == sizes[0] for columns in groups.values()):
        return groups, grids * len(groups)
    if sizes == [len(columns) for columns in groups.values()]:
        return groups, grids
    if len(groups) == 1 and sum(sizes) == table.n_columns:
        parts = np.split(np.arange(table.n_columns), np.cumsum(sizes)[:-1])
        return {f"{table.name}{b}": part.tolist() for b, part in enumerate(parts)}, grids
    raise ValueError(
        f"{argument} has {' + '.join(map(str, sizes))} points, but {table.name} has "
        f"{' + '.join(str(len(columns)) for columns in groups.values())} curve columns: the "
        "length is wrong. Give one point per column, or a list of grids for several curves."
    )


def read_layout(table: Table, grid: Any = None, argument: str = "grid") -> Layout:
    """Find the curves in `table`, their points and their weights, from `grid` or the labels."""
    table.refuse_identifiers()
    labels = label_rules.split_prefixes(table.labels or [])
    groups = {table.name: list(range(table.n_columns))}
    if labels:
        groups = _group_columns(table, labels)
    scalars = [columns[0] for columns in groups.values() if len(columns) == 1]
    unnamed = [j for j, x in enumerate(labels) if isinstance(x, str) and x.startswith("Unnamed: ")]
    for j in scalars + unnamed[-1:]:  # a trailing comma leaves an unnamed column
        refuse_dates(table.column(j), table.where(j))
        if min(table.data.shape) > 1 and table.column(j).isna().all():
            message = f"{table.where(j)} has only missing values. {EMPTY_COLUMN}"
            if j in scalars:
                raise ValueError(message)
            warn(message, UntidyInputWarning)
    given = None
    if grid is not None:
        groups, given = _given_grids(table, grid, argument, groups)
    points, weights = np.empty(table.n_columns), np.ones(table.n_columns)
    block, kinds = np.empty(table.n_columns, dtype=np.intp), []
    for b, columns in enumerate(groups.values()):
        kind, own = "position", np.arange(len(columns), dtype=float)
        if labels:
            names = [point(labels[j]) for j in columns]
            kind, own = label_rules.read_points(names, table.name)
            if kind == "text" and (ranks := _period_ranks(names, table.name)) is not None:
                own = ranks
            if kind == "number" and given is None:
                warn_of_codes(np.unique(own), f"The grid of {table.name}")
        if given is not None:
            ranked = np.diff(given[b][np.argsort(own)])
            if (ranked > 0).any() and (ranked < 0).any() and (np.diff(own) < 0).any():
                conflict = (
                    f"The labels of {table.name} put its columns in another order than "
                    f"{argument} does. Sort the columns by value, or leave {argument} out."
                )
                if kind != "text":
                    raise ValueError(conflict)
                warn(f"{conflict} Here {argument} is followed.", UntidyInputWarning)
            kind, own = "number", given[b]
        counts = (own == np.round(own)).all() and (np.diff(np.sort(own)) == 1).all()
        if given is not None or not counts:
            weights[columns] = trapezoid_weights(own)
        points[columns], block[columns] = own, b
        kinds.append(kind)
    return Layout(
        table.name, points, weights, block, list(groups), kinds, table.labels,
        table.axis_name, table.flat,
    )  # fmt: skip
