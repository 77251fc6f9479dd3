"""A panel in X: each row's unit and period, and the order that sorts the rows by both."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.base import Record
from ..._core.input import labels as label_rules
from ..._core.input.labels import Label
from ..._core.input.tables import Table, brief, read_table
from ..._core.messages import show
from ..._core.time.units import PanelIndex, UnitArgument, unit_levels, warn_of_skips
from ..._core.typing import Data, FloatArray, IntArray
from .timeline import Timeline

#: Errors that are clustered by period cannot be estimated from fewer periods.
FEWEST_PERIODS = 3


@dataclass(frozen=True, eq=False)
class PanelUnits(Record):
    """The units of a fitted panel.

    Attributes
    ----------
    unit : label or list of labels
        The user's argument, which says where later rows hold their units too.
    labels : list
        The label of each unit.
    timeline : Timeline
        The unit and the period of each row of the sorted sample.
    """

    unit: UnitArgument
    labels: list[Label]
    timeline: Timeline

    def codes_of(self, labels: list[Label]) -> IntArray:
        """Return the number of the fitted unit that has each of the `labels`, and refuse others."""
        codes = {label_rules.key(label): code for code, label in enumerate(self.labels)}
        unknown = [label for label in labels if label_rules.key(label) not in codes]
        if unknown:
            raise ValueError(
                f"X has the units {brief(unknown)}, which fit did not see, so their effects are "
                "not known. Leave them out; to cross-validate a panel, split it by period."
            )
        return np.array([codes[label_rules.key(label)] for label in labels])


@dataclass(frozen=True, eq=False)
class PanelRows:
    """The rows of X, read as a panel.

    Attributes
    ----------
    index : PanelIndex
        The unit and the period of each row, in X's own order.
    columns : list of int
        The columns of X that hold the units. There may be none, if its index does.
    """

    index: PanelIndex
    columns: list[int]

    @classmethod
    def read(cls, table: Table, unit: UnitArgument) -> "PanelRows":
        """Find the units that the argument `unit` names in X, and the periods in X's index."""
        if table.index is None:
            raise ValueError(
                f"unit={show(unit)} makes X a panel, whose index must hold the periods, and X has "
                "no index. Pass a pandas DataFrame, such as data.set_index(['country', 'year'])."
            )
        names = unit if isinstance(unit, list) else [unit]
        columns = []
        levels = []
        for name in names:
            if _names_a_column(table, name):
                columns += table.locate([name], "unit")
                name = table.index.nlevels + len(columns) - 1  # its place among the levels below
            levels.append(name)
        if not columns and table.index.nlevels == 1:
            raise ValueError(
                f"unit={show(unit)} is no column of X, and the index of X has one level, which "
                "must hold the periods. Name the units' column, or index X by unit and period."
            )
        indexed = _with_levels(table, columns)
        # A message should show the argument as the user gave it.
        index = PanelIndex.read(indexed, unit_levels(indexed, levels if columns else unit))
        # set_index(..., drop=False) leaves a copy of a level among the columns.
        copies = [name for name in names if name in table.index.names and name in table.keys]
        return cls(index, columns + table.locate(copies, "unit"))

    @cached_property
    def order(self) -> IntArray:
        """The positions in X of the rows, sorted by unit and then by period."""
        return np.lexsort((self.index.periods, self.index.units))

    @property
    def places(self) -> IntArray:
        """Where each row of X stands once they are sorted."""
        return np.argsort(self.order)

    def learn(self, table: Table, unit: UnitArgument, period_effects: bool) -> PanelUnits:
        """Return the panel of the sample `table`, and refuse rows that make none.

        `unit` and `period_effects` are the estimator's arguments.
        """
        index = self.index
        timeline = Timeline(index.units[self.order], index.periods[self.order], period_effects)
        n_periods = timeline.count_periods()
        if timeline.has_units and n_periods == len(timeline):
            raise ValueError(
                "No two units of X share a period, so its index seems to number the rows. Put the "
                "periods in the index, as with set_index('year')."
            )
        if n_periods <= FEWEST_PERIODS:
            raise ValueError(
                f"X has {n_periods} period(s), and projections need a lag and {FEWEST_PERIODS} "
                "more. Check that unit names the units. For so short a panel, use a linear model "
                "with absorb=."
            )
        if period_effects and not timeline.has_units:
            raise ValueError(
                "period_effects=True would explain all of X, which has one unit. Set it to False."
            )
        if not index.follows_calendar:
            warn_of_skips(index.times, table)
        return PanelUnits(unit, index.unit_labels, timeline)

    def spread(self, Z: Data, table: Table) -> Data:
        """Return Z with a row for each of X's, if it has one for each period; else as it is.

        Such a Z is common to all units. It is missing in the periods that its index lacks.
        `table` is X.
        """
        instruments = read_table(Z, "Z", allow_1d=True)
        labels = self.index.period_labels
        own_labels = instruments.index
        if len(instruments) == len(table) and (
            own_labels is None or own_labels.equals(table.index)
        ):
            return Z
        if own_labels is None or own_labels.nlevels != labels.nlevels or not own_labels.is_unique:
            if len(instruments) == len(table):
                return Z  # whose reader will say where the two indexes differ
            raise ValueError(
                f"Z has {len(instruments)} rows and X has {len(table)}: their lengths are "
                "inconsistent. Give Z a row for each of X's; or, if all units share it, pass a "
                "Series that is indexed by period."
            )
        if len(instruments) == len(table) and not own_labels.isin(labels).all():
            return Z  # its index may number the rows, which only by chance would match periods
        if not labels.isin(own_labels).any():
            raise ValueError(
                f"Z has a row for each period, but its labels, such as {own_labels[0]!r}, match "
                f"none of X's, such as {labels[0]!r}. Give both the same type of label."
            )
        return Z.reindex(labels).set_axis(table.index)


def refuse_missing(values: FloatArray, table: Table) -> None:
    """Refuse a panel whose `values`, with a row for each of `table`'s, are not all there."""
    is_incomplete = np.isnan(values).any(axis=1)
    if is_incomplete.any():
        raise ValueError(
            f"X has missing values (NaN) in {is_incomplete.sum()} of {len(table)} rows (first: "
            f"{table.row(int(is_incomplete.argmax()))!r}). A panel may have gaps, so drop these "
            "rows from X and Z; or fill the gaps within curves with CurveInterpolator."
        )


def _names_a_column(table: Table, name: Hashable) -> bool:
    """Return whether `name` labels a column of X, and no level of its index.

    Under several levels a number is the position of one, though a grid point may have it too.
    """
    index: pd.Index = table.index
    if name in index.names or (index.nlevels > 1 and not isinstance(name, str)):
        return False
    labels = [table.label(position) for position in range(table.n_columns)]
    return label_rules.key(name) in map(label_rules.key, labels)


def _with_levels(table: Table, columns: list[int]) -> Table:
    """Return X with some of its `columns` repeated as further levels of its index."""
    if not columns:
        return table
    index: pd.Index = table.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels += [pd.Index(table.column(position), name=table.label(position)) for position in columns]
    return replace(table, index=pd.MultiIndex.from_arrays(levels))


def refuse_unit_column(curves: Table) -> None:
    """Refuse a named column among the `curves` that seems to name units.

    Such a column holds words or whole numbers, and its labels either follow one another in blocks
    or repeat in a cycle, as they do in a panel that is sorted by unit or by period.
    """
    for position, key in enumerate(curves.keys):
        if isinstance(key, str) and _resembles_units(curves.column(position)):
            name = curves.label(position)
            raise ValueError(
                f"X column {name!r} seems to name the units or the periods of a panel, and leads "
                "and lags would cross from one unit into the next. For a panel, put the periods in "
                "the index and use FunctionalLP(unit=...). If it is something else, drop it, or "
                "name it in controls=."
            )


def _resembles_units(column: pd.Series) -> bool:
    """Return whether a column holds a few labels, each in one block of rows or all in a cycle."""
    if pd.api.types.is_float_dtype(column) and (column % 1 != 0).any():
        return False
    codes, labels = pd.factorize(column)
    if not 2 <= len(labels) <= len(column) / (FEWEST_PERIODS + 1) or codes.min() < 0:
        return False
    in_blocks = np.count_nonzero(np.diff(codes)) == len(labels) - 1
    in_cycle = (codes == np.arange(len(codes)) % len(labels)).all()
    return bool(in_blocks or in_cycle)
