"""Where each column of a table of curves lies, and what it weighs in an integral.

A row of such a table holds one curve, or several side by side. A curve's grid is the point on its
axis at which each of its columns lies. It comes from a `grid` argument, or else from the labels.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..base import Record
from ..messages import show
from ..typing import Data, FloatArray, IntArray
from ..warnings import SpecificationWarning, UntidyInputWarning, warn
from . import labels as label_rules
from .cells import refuse_dates
from .curve_groups import group_by_grids, group_by_labels
from .labels import Label, point
from .numbering import natural_order, read_numbering
from .period_codes import warn_of_codes
from .spellings import read_spelling
from .tables import EMPTY_COLUMN, Table, brief, read_table

#: A year from 1800 to 2099, anywhere in a label.
_FULL_YEAR = re.compile(r"(?<!\d)(?:1[89]|20)\d\d(?!\d)")
#: A month or a quarter with a year of two digits: "Jan-20" or "Q1'20".
_SHORT_YEAR = re.compile(r"(?:[a-z]{3,9}|q[1-4]|[1-4]q)[-' ]?\d\d", re.IGNORECASE)
#: What a transformer calls columns that have no names: "x3", "imputer__x3", or a score's "pca3".
_MADE_UP_NAME = re.compile(r"(?:.+__)?(?:x|[a-z]*(?:pca|svd|ica|nmf))\d+")
#: Steps count as even while the longest is at most this many times the shortest.
_EVEN_STEP_RATIO = 1.5


def trapezoid_weights(grid: FloatArray) -> FloatArray:
    """Return the trapezoid rule's weights for distinct points in any order; one point weighs 1."""
    if len(grid) == 1:
        return np.ones(1)
    order = np.argsort(grid)
    steps = np.diff(grid[order], prepend=grid.min(), append=grid.max())
    weights = np.empty(len(grid))
    weights[order] = (steps[:-1] + steps[1:]) / 2
    return weights


def check_grid(grid: Data, argument: str) -> FloatArray:
    """Return a copy of `grid` as finite, distinct points. `argument` names it in messages."""
    if np.ndim(grid) != 1:
        raise ValueError(f"{argument} is not one-dimensional. Pass a sequence of points.")
    table = read_table(grid, argument, allow_1d=True)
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
    """The columns of one or several curves. Every array follows the order of the columns.

    Attributes
    ----------
    name : str
        The argument that the curves came in, such as "X".
    grid : ndarray of shape (n_columns,)
        The point at which each column lies.
    weights : ndarray of shape (n_columns,)
        Quadrature weights: the integral of a curve is the sum of its values times these.
    block : ndarray of shape (n_columns,)
        The number of the curve that each column belongs to.
    variables : list of str
        A name for each curve.
    kinds : list of str
        For each curve, "position" if it had neither labels nor a grid, and else a kind of
        `labels.read_points`.
    labels : list or None
        The plain label of each column; None for an array.
    axis_name : str
        What the grid measures, such as "hour".
    flat : bool
        Whether this is a scalar that was passed as a 1-D input.
    """

    name: str
    grid: FloatArray
    weights: FloatArray
    block: IntArray
    variables: list[str]
    kinds: list[str]
    labels: list[Label] | None
    axis_name: str
    flat: bool

    def __len__(self) -> int:
        return len(self.grid)

    @property
    def order(self) -> IntArray:
        """The positions of the columns, sorted by curve, and within a curve by grid point."""
        return np.lexsort((self.grid, self.block))

    @property
    def title(self) -> str:
        """What to call these data in a plot or a table."""
        return ", ".join(self.variables)

    def columns(self) -> list[IntArray]:
        """Return the positions of each curve's columns."""
        return [np.flatnonzero(self.block == curve) for curve in range(len(self.variables))]

    def points(self) -> np.ndarray:
        """Return the grid as people read it: numbers, dates, or the text of the labels."""
        if len(set(self.kinds)) == 1 and self.kinds[0] != "text":
            return label_rules.display_points(self.kinds[0], self.grid)
        points = np.empty(len(self), dtype=object)
        for kind, columns in zip(self.kinds, self.columns(), strict=True):
            if kind == "text" and self.labels is not None:
                points[columns] = [point(self.labels[j]) for j in columns]
            else:
                points[columns] = list(label_rules.display_points(kind, self.grid[columns]))
        return points

    def index(self) -> pd.Index:
        """Return labels for a result with a value per column: points, or (variable, point)."""
        points = self.points()
        are_whole_floats = points.dtype.kind == "f" and (points == np.round(points)).all()
        if are_whole_floats and np.abs(points).max() < 2**53:  # beyond which all floats are whole
            points = points.astype(np.int64)
        name = self.axis_name or None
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
        """Warn if text labels, which count as even steps, do not seem to be that.

        Methods that smooth along a curve call this, since the spacing matters to them.
        """
        for kind, columns in zip(self.kinds, self.columns(), strict=True):
            if kind != "text" or self.labels is None or len(columns) < 3:
                continue
            labels = [point(self.labels[j]) for j in columns]
            doubt = _doubt_about_spacing(labels, self.name)
            if doubt:
                labels_in_order = [labels[j] for j in np.argsort(self.grid[columns])]
                warn(
                    f"The labels of {self.name} {doubt}. They count as evenly spaced, in the "
                    f"order {brief(labels_in_order)}. Give each column's point in grid=.",
                    UntidyInputWarning,
                )

    def warn_if_grid_is_lost(self, argument: str, columns: IntArray | None = None) -> None:
        """Warn if the function in `argument` would get column numbers in place of grid points.

        It is to be evaluated at these `columns` of one curve, or by default at all.
        """
        if columns is None:
            columns = np.arange(len(self))
        if len(columns) < 2:
            return
        kind = self.kinds[self.block[columns[0]]]
        labels = [str(point(self.labels[j])) for j in columns] if self.labels else []
        has_made_up_names = kind == "text" and all(map(_MADE_UP_NAME.fullmatch, labels))
        if kind == "position" or has_made_up_names:
            variable = self.name.lower()
            warn(
                f"{argument} is a function, but {self.name} has no grid, so it is evaluated on the "
                f"column numbers 0 to {len(columns) - 1}. An array has no labels, and a step of a "
                "Pipeline may lose them. Fit again with the points, "
                f"model.set_params({variable}_grid=points) (grid= in a VAR), or keep them through "
                f"the steps with TransformedIV(model, {variable}_transformer=steps).",
                SpecificationWarning,
            )

    def read_curve(self, curve: Data, argument: str) -> FloatArray:
        """Return a value per column, from the shock or weight that a user gave in `argument`.

        `curve` is a number (the same everywhere), a function of the grid, a Series labelled like
        the columns, an array in their order, or a dict from a variable's name to any of these,
        with zero for the other variables.
        """
        if isinstance(curve, str) and isinstance(label_rules.key(curve), str):
            raise ValueError(
                f"{argument}={show(curve)} is a name, where values on the grid of {self.name} are "
                f"needed. Write {argument}=1 for 1 at every point, or {{{show(curve)}: 1}} for "
                "that variable alone. coefficient(name) takes a name."
            )
        if not isinstance(curve, Mapping):
            return self._read_values(curve, argument, np.arange(len(self)))
        values = np.zeros(len(self))
        for variable, variable_curve in curve.items():
            columns = self._columns_of(variable, argument)
            values[columns] = self._read_values(variable_curve, argument, columns)
        return values

    def _columns_of(self, variable: object, argument: str) -> IntArray:
        """Return the columns of a `variable` that `argument` names: a curve, or a named column."""
        if str(variable) in self.variables:
            return self.columns()[self.variables.index(str(variable))]
        labels = self.labels or []
        names = self.variables
        if self.kinds == ["text"] and all(isinstance(label, str) for label in labels):
            names = labels
        if variable in names:
            return np.array([names.index(variable)])
        raise ValueError(
            f"{argument} names {label_rules.plain(variable)!r}, which is no variable of "
            f"{self.name}. Use one of {brief(names)}, or a Series for values by grid point."
        )

    def _read_values(self, curve: Data, argument: str, columns: IntArray) -> FloatArray:
        """Return a value for each of `columns`, from a number, a function, a Series or an array.

        `argument` names `curve` in messages.
        """
        if callable(curve):
            self.warn_if_grid_is_lost(argument, columns)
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
        table = read_table(curve, argument, allow_1d=True)
        values = table.numbers(remedy="Give it a value at every point.")[:, 0]
        if isinstance(curve, pd.Series):
            return values[self.match(curve.index, argument, columns)]
        return values.copy()

    def match(self, index: pd.Index, argument: str, columns: IntArray | None = None) -> IntArray:
        """Return the position in `index` of each column, or refuse an index with other labels.

        Parameters
        ----------
        index : Index
            The columns' labels or their grid points, in any order.
        argument : str
            The argument that `index` belongs to, for the message.
        columns : ndarray of int, optional
            The positions of the columns to look for. By default, all.
        """
        if columns is None:
            columns = np.arange(len(self))
        position_of_key = {label_rules.key(label): j for j, label in enumerate(index)}

        # The ways in which a user may name the columns, from the most literal.
        spellings = [list(self.points()[columns]), list(self.index()[columns])]
        if self.labels is not None:
            labels = [self.labels[j] for j in columns]
            spellings = [labels, [point(label) for label in labels], *spellings]
        if len(index) == len(position_of_key) == len(columns):
            for spelling in spellings:
                keys = [label_rules.key(label) for label in spelling]
                if set(keys) == set(position_of_key):
                    return np.array([position_of_key[key] for key in keys])
        if self.labels is None and index.equals(pd.RangeIndex(len(columns))):
            return np.arange(len(columns))

        given = [label_rules.plain(label) for label in index]
        expected = [label_rules.plain(label) for label in spellings[0]]
        raise ValueError(
            f"{argument} is labelled {brief(given)}, but the grid of {self.name} is "
            f"{brief(expected)}. Put it on that grid, or pass an array in the order of the columns."
        )


def _doubt_about_spacing(labels: list[Label], name: str) -> str:
    """Return why text `labels` of the table `name` may not be even steps; "" if they seem so."""
    numbers = read_numbering(labels)
    if numbers is not None:
        steps = np.diff(np.sort(numbers))
        return "are unevenly numbered" if steps.max() > _EVEN_STEP_RATIO * steps.min() else ""
    order_is_a_guess = natural_order(labels) is not None and _period_ranks(labels, name) is None
    return "are sorted as text" if order_is_a_guess else ""


def _period_ranks(labels: list[Label], name: str) -> FloatArray | None:
    """Return the rank in time of labels that name periods with their year: "Jan 2020", "2020m1".

    Return None for any other text labels. `name` is their table's.
    """
    texts = [str(label) for label in labels]
    have_full_years = all(_FULL_YEAR.search(text) for text in texts)
    if not (have_full_years or all(_SHORT_YEAR.fullmatch(text) for text in texts)):
        return None
    times = read_spelling(pd.Index(texts), name)
    if times.kind == "none" or times.repeats:
        return None
    ticks, ranks = times.distinct
    # "Jan-20" may be a day, but then the months that it seems to name would be uneven.
    if have_full_years or len(np.unique(np.diff(ticks))) == 1:
        return ranks.astype(float)
    return None


def _check_lone_columns(table: Table, labels: list[Label], groups: dict[str, list[int]]) -> None:
    """Refuse a scalar variable that holds dates or nothing, and warn of an empty unnamed column.

    `labels` are those of `table`, and `groups` gives the positions of each variable's columns.
    """
    scalars = [columns[0] for columns in groups.values() if len(columns) == 1]
    unnamed = [
        position
        for position, label in enumerate(labels)
        if isinstance(label, str) and label.startswith("Unnamed: ")
    ]
    for position in scalars + unnamed[-1:]:  # a trailing comma leaves an unnamed column
        column = table.column(position)
        refuse_dates(column, table.where(position))
        if min(table.data.shape) > 1 and column.isna().all():
            message = f"{table.where(position)} has only missing values. {EMPTY_COLUMN}"
            if position in scalars:
                raise ValueError(message)
            warn(message, UntidyInputWarning)


def _read_grids(grid: Data, argument: str, groups: dict[str, list[int]]) -> list[FloatArray]:
    """Return the checked grids that the user gave in `argument`: one, or a list of several.

    A single grid serves every curve, if each has that many columns in `groups`.
    """
    if isinstance(grid, list | tuple) and len(grid) > 0 and np.ndim(grid[0]) > 0:
        return [check_grid(points, argument) for points in grid]
    points = check_grid(grid, argument)
    if all(len(columns) == len(points) for columns in groups.values()):
        return [points] * len(groups)
    return [points]


def _points_of_labels(labels: list[Label], name: str) -> tuple[str, FloatArray]:
    """Return the kind and the points of the `labels` of one curve in the table `name`."""
    point_labels = [point(label) for label in labels]
    kind, points = label_rules.read_points(point_labels, name)
    if kind == "text":
        ranks = _period_ranks(point_labels, name)
        if ranks is not None:
            return kind, ranks
    return kind, points


def _orders_conflict(label_points: FloatArray, grid_points: FloatArray) -> bool:
    """Return whether a user's grid scrambles the order that unsorted labels give their columns.

    Both are (n_points,). A grid may keep the labels' order or reverse it.
    """
    steps = np.diff(grid_points[np.argsort(label_points)])
    is_scrambled = (steps > 0).any() and (steps < 0).any()
    labels_are_unsorted = (np.diff(label_points) < 0).any()
    return bool(is_scrambled and labels_are_unsorted)


def _counts_by_one(points: FloatArray) -> bool:
    """Return whether the points are consecutive whole numbers, in any order."""
    return bool((points == np.round(points)).all() and (np.diff(np.sort(points)) == 1).all())


def read_layout(table: Table, grid: Data = None, argument: str = "grid") -> Layout:
    """Find the curves in `table`, their points and their quadrature weights.

    Parameters
    ----------
    table : Table
    grid : array-like, or a list with one for each curve, optional
        The points. By default they come from the labels, or else count the columns.
    argument : str
        The argument that `grid` came in, for messages.
    """
    table.refuse_identifiers()
    labels = label_rules.split_prefixes(table.labels or [])
    groups = group_by_labels(table, labels)
    _check_lone_columns(table, labels, groups)
    grids = []
    if grid is not None:
        grids = _read_grids(grid, argument, groups)
        groups = group_by_grids(table, groups, [len(points) for points in grids], argument)

    all_points = np.empty(table.n_columns)
    weights = np.ones(table.n_columns)
    block = np.empty(table.n_columns, dtype=np.intp)
    kinds = []
    for curve, columns in enumerate(groups.values()):
        if labels:
            kind, points = _points_of_labels([labels[j] for j in columns], table.name)
        else:
            kind = "position"
            points = np.arange(len(columns), dtype=float)

        if grids:
            if _orders_conflict(points, grids[curve]):
                conflict = (
                    f"The labels of {table.name} put its columns in another order than "
                    f"{argument} does. Sort the columns by value, or leave {argument} out."
                )
                if kind != "text":
                    raise ValueError(conflict)
                warn(f"{conflict} Here {argument} is followed.", UntidyInputWarning)
            kind = "number"
            points = grids[curve]
        elif kind == "number":
            warn_of_codes(np.unique(points), f"The grid of {table.name}")

        # Labels such as the hours 0 to 23 count equal bins, so that each weighs 1.
        if grids or not _counts_by_one(points):
            weights[columns] = trapezoid_weights(points)
        all_points[columns] = points
        block[columns] = curve
        kinds.append(kind)

    return Layout(
        name=table.name,
        grid=all_points,
        weights=weights,
        block=block,
        variables=list(groups),
        kinds=kinds,
        labels=table.labels,
        axis_name=table.axis_name,
        flat=table.flat,
    )


def layout_of_labels(labels: Sequence[Hashable], name: str, axis_name: str = "") -> Layout:
    """Return the layout of a table `name` with these column `labels`, which measure `axis_name`."""
    plain_labels = [label_rules.plain(label) for label in labels]
    return read_layout(Table(name, np.empty((0, len(labels))), plain_labels, None, axis_name))
