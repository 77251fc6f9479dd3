"""Which columns of a wide X or Z are curves, and which hold one value for each subject.

A column's point is its label without the variable's name: 1997 for ("fare", 1997). A cell is one
subject at one time.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.base import Record
from ..._core.input import labels as label_rules
from ..._core.input.covariates import Covariates
from ..._core.input.tables import Table, brief
from ..._core.limits import check_memory
from ..._core.typing import BoolArray, FloatArray, IntArray
from .panel import labelled


@dataclass(frozen=True, eq=False)
class WideColumns(Record):
    """The curves and the subject-level columns of X or Z.

    Attributes
    ----------
    curves : list of ndarray of shape (n_times,)
        The positions of each curve's columns, in the order of y's.
    scalars : list of int
        The positions of the subject-level columns.
    covariates : Covariates
        The encoding, with an entry for each curve and then for each scalar.
    """

    curves: list[IntArray]
    scalars: list[int]
    covariates: Covariates

    @classmethod
    def learn(
        cls,
        table: Table,
        points: list[Hashable] | None,
        n_times: int,
        absorbed: Sequence[int] = (),
        weights: FloatArray | None = None,
    ) -> "WideColumns":
        """Return the curves and the scalars of a table.

        Parameters
        ----------
        table : Table
        points : list or None
            The points of y's columns. If both tables have labels, these match the columns.
        n_times : int
            The number of y's columns.
        absorbed : sequence of int
            The positions of columns whose fixed effects are absorbed, which are left out.
        weights : ndarray of shape (n_subjects,), optional
            The reference of a category is its first level that carries weight.
        """
        kept = table.others(list(absorbed))
        kept_table = table.take(kept) if absorbed else table
        kept_table.refuse_identifiers()
        curve_columns = {}
        not_scalar = list(absorbed)
        for name, columns in find_curves(kept_table, points, n_times).items():
            curve_columns[name] = [kept[column] for column in columns]
            not_scalar += curve_columns[name]

        scalars = table.others(not_scalar)
        scalar_covariates = Covariates.learn(labelled(table).take(scalars), weights=weights)
        labels = [*curve_columns, *scalar_covariates.labels]
        no_levels = [None] * len(curve_columns)
        covariates = Covariates(labels, no_levels + scalar_covariates.levels)
        curves = [
            _in_order_of_outcome(table, name, columns, points, n_times)
            for name, columns in curve_columns.items()
        ]
        return cls(curves, scalars, covariates)

    def read(self, table: Table, n_times: int) -> tuple[list[FloatArray], BoolArray]:
        """Return each curve's values, and the cells where all are observed: (subjects, n_times)."""
        curves = [table.take(columns.tolist()).numbers(allow_nan=True) for columns in self.curves]
        is_observed = np.ones((len(table), n_times), dtype=bool)
        for curve in curves:
            is_observed &= ~np.isnan(curve)
        return curves, is_observed

    def encode(self, table: Table, curves: list[FloatArray], cells: BoolArray) -> FloatArray:
        """Return a row for each of these `cells`: the `curves` there, then `table`'s scalars."""
        subjects = np.nonzero(cells)[0]
        check_memory(
            (len(subjects), len(self.covariates.sources)),
            f"The long form of {table.name}",
            "Merge rare categories, or use fewer times.",
        )
        scalar_covariates = self.covariates.take(range(len(curves), len(self.covariates.labels)))
        scalars = scalar_covariates.encode(labelled(table).take(self.scalars))
        curve_values = [curve[cells] for curve in curves]
        return np.column_stack([*curve_values, scalars[subjects]])


def points_of(table: Table, columns: Iterable[int]) -> list[Hashable]:
    """Return the labels of these columns without their variable's name."""
    labels = label_rules.split_prefixes(table.labels or [])
    return [label_rules.point(labels[column]) for column in columns]


def find_curves(
    table: Table, points: list[Hashable] | None, n_times: int
) -> dict[Hashable, list[int]]:
    """Return the positions of each curve's columns in `table`, by the curve's name.

    A column belongs to a curve if it is labelled (variable, point), by one of y's `points`, or
    by anything but text. A curve without a name of its own takes the table's. y has `n_times`
    columns.
    """
    if table.flat or (n_times == 1 and points is None):
        return {}
    if table.labels is None:
        if table.n_columns > 1 and n_times > 1:
            return {table.name: list(range(table.n_columns))}
        return {}
    outcome_keys = {label_rules.key(point) for point in points or []}
    curves: dict[Hashable, list[int]] = {}
    for position, label in enumerate(label_rules.split_prefixes(table.labels)):
        key = label_rules.key(label)
        if isinstance(key, tuple):
            # pandas labels a plain column among (variable, point) ones as (variable, "").
            if key[1] != "":
                curves.setdefault(str(label[0]).strip(), []).append(position)
        elif key in outcome_keys or not isinstance(key, str):
            curves.setdefault(table.name, []).append(position)
    if not curves and n_times > 2 and table.n_columns == n_times:
        raise ValueError(
            f"{table.name} has as many columns as y, but its labels {brief(table.labels)} are not "
            "times of y, so it may be one curve or several subject-level variables. Label a "
            "curve's columns like y's; for subject-level variables, use a long table with time=."
        )
    return curves


def _in_order_of_outcome(
    table: Table, name: Hashable, columns: list[int], points: list[Hashable] | None, n_times: int
) -> IntArray:
    """Return the `columns` of the curve `name` of `table`, in the order of y's.

    They are matched to y's `points` if both have labels, and otherwise by position. A curve on
    any other grid than y's `n_times` columns is refused.
    """
    if any(table.column(column).dtype == "category" for column in columns):
        raise ValueError(
            f"The curve {name!r} of {table.name} is categorical. A category that changes over time "
            "needs a long table, with time= and subject=."
        )
    if table.labels is None or points is None:
        if len(columns) == n_times:
            return np.array(columns)
        mismatch = f"{len(columns)} columns, but y has {n_times}"
    else:
        curve_points = points_of(table, columns)
        column_of_key = dict(zip(map(label_rules.key, curve_points), columns, strict=True))
        outcome_keys = [label_rules.key(point) for point in points]
        if set(column_of_key) == set(outcome_keys):
            return np.array([column_of_key[key] for key in outcome_keys])
        mismatch = f"the times {brief(curve_points)}, but y has {brief(points)}"
    raise ValueError(
        f"The curve {name!r} of {table.name} has {mismatch}. A concurrent model needs every curve "
        "on the same grid, with NaN for gaps; label several curves as (variable, time)."
    )
