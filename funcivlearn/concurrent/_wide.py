"""Wide curves: a row per subject, a column per time, and NaN where nothing was seen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._core.base import Record
from .._core.input import labels as label_rules
from .._core.input.covariates import Covariates
from .._core.input.grids import read_layout
from .._core.input.tables import Table, brief
from .._core.limits import check_memory
from .._core.time.times import TimeAxis, layout_times
from .._core.typing import BoolArray, FloatArray, IntArray
from .._core.warnings import SpecificationWarning, UntidyInputWarning, warn
from ._panel import Evaluate, Panel, labelled, outcome_name


@dataclass(frozen=True, eq=False)
class WideColumns(Record):
    """The curves and the subject-level columns of X or Z. Curves are encoded first."""

    curves: list[IntArray]  # each curve's columns, in the order of y's
    scalars: list[int]
    covariates: Covariates  # with an entry for each curve, then for each scalar

    @classmethod
    def learn(
        cls,
        table: Table,
        points: list[Any] | None,
        n_times: int,
        absorbed: Sequence[int] = (),
        weights: FloatArray | None = None,
    ) -> "WideColumns":
        """Match the columns to y's, by their labels `points` if both sides have labels."""
        kept = table.others(list(absorbed))
        rest = table.take(kept) if absorbed else table
        rest.refuse_identifiers()
        found = _curves(rest, points, n_times).items()
        groups = {name: [kept[j] for j in columns] for name, columns in found}
        scalars = table.others([*absorbed, *(j for columns in groups.values() for j in columns)])
        own = Covariates.learn(labelled(table).take(scalars), weights=weights)
        covariates = Covariates([*groups, *own.labels], [None] * len(groups) + own.levels)
        curves = [_match(table, *group, points, n_times) for group in groups.items()]
        return cls(curves, scalars, covariates)

    def read(self, table: Table, n_times: int) -> tuple[list[FloatArray], BoolArray]:
        """Each curve's values, and the cells in which all of them are observed."""
        curves = [table.take(columns.tolist()).numbers(allow_nan=True) for columns in self.curves]
        seen = np.ones((len(table), n_times), dtype=bool)
        for curve in curves:
            seen &= ~np.isnan(curve)
        return curves, seen

    def encode(self, table: Table, curves: list[FloatArray], cells: BoolArray) -> FloatArray:
        """A row for each of the chosen cells."""
        own = self.covariates.take(range(len(curves), len(self.covariates.labels)))
        subjects = np.nonzero(cells)[0]
        check_memory(
            (len(subjects), len(self.covariates.sources)),
            f"The long form of {table.name}",
            "Merge rare categories, or use fewer times.",
        )
        scalars = own.encode(labelled(table).take(self.scalars))[subjects]
        return np.column_stack([*(curve[cells] for curve in curves), scalars])


@dataclass(frozen=True, eq=False)
class WideFormat(Record):
    """The times of y's columns, and where X has its values at those times."""

    time_name: str
    kind: str
    times: FloatArray
    quadrature: FloatArray  # the weight of each column of the outcome in a score
    points: list[Any] | None  # y's labels without the variable's name
    flat: bool
    columns: WideColumns

    @classmethod
    def learn(
        cls, X: Table, y: Table, grid: Any, absorbed: list[int], weights: FloatArray | None
    ) -> "WideFormat":
        flat = y.flat or (y.n_columns == 1 and y.labels is None)
        if flat:
            _warn_single_period(y)
            y = replace(y, labels=None)
        elif y.labels is None and X.labels is not None:
            # An array of outcomes takes the times of the first curve in X.
            first = next(iter(_curves(X, None, y.n_columns).values()), [])
            if len(first) == y.n_columns:
                y = replace(y, labels=_points(X, first))
        layout = read_layout(y, grid)
        layout.require_one_curve("Pass one outcome curve.")
        layout.warn_if_spacing_is_lost()
        kind, times = layout_times(layout)
        points = None if y.labels is None else _points(y, range(y.n_columns))
        return cls(
            time_name=layout.axis_name or X.axis_name or "time",
            kind=kind,
            times=times,
            quadrature=layout.weights,
            points=points,
            flat=flat,
            columns=WideColumns.learn(X, points, len(times), absorbed, weights),
        )

    @property
    def covariates(self) -> Covariates:
        return self.columns.covariates

    def locate(self, X: Table, names: Any, argument: str) -> list[int]:
        """Which of the variables `argument` names."""
        labels = self.covariates.labels
        return Table(X.name, np.empty((0, len(labels))), labels).locate(names, argument)

    def panel(self, X: Table, y: Table, Z: Table | None, weights: FloatArray | None) -> Panel:
        n_times, outcome = len(self.times), self.outcome(y)
        curves, cells = self.columns.read(X, n_times)
        cells &= ~np.isnan(outcome)
        if Z is not None:
            z_columns = WideColumns.learn(Z, self.points, n_times)
            z_curves, seen = z_columns.read(Z, n_times)
            cells &= seen
        _report_unused(X, ~np.isnan(outcome), cells)
        subjects, at = np.nonzero(cells)
        return Panel(
            kind=self.kind,
            times=self.times[at],
            subjects=subjects,
            outcome=outcome[cells],
            regressors=self.columns.encode(X, curves, cells),
            names=self.covariates.names,
            instruments=np.empty((len(at), 0))
            if Z is None
            else z_columns.encode(Z, z_curves, cells),
            instrument_names=[] if Z is None else z_columns.covariates.names,
            weights=np.ones(len(at)) if weights is None else weights[subjects],
            subject_weights=weights,
            sources=subjects,
            outcome_name=outcome_name(y.labels),
        )

    def outcome(self, y: Table) -> FloatArray:
        return y.numbers(allow_nan=not self.flat, remedy="Drop these rows from every input.")

    def predict(self, X: Table, axis: TimeAxis, evaluate: Evaluate) -> FloatArray:
        """`evaluate(times, regressors)` in each cell where X is observed, and NaN elsewhere."""
        curves, cells = self.columns.read(X, len(self.times))
        result = np.full(cells.shape, np.nan)
        if cells.any():
            times = axis.confine(self.kind, self.times[np.nonzero(cells)[1]], "X")
            result[cells] = evaluate(times, self.columns.encode(X, curves, cells))
        return result[:, 0] if self.flat else result


def _points(table: Table, columns: Iterable[int]) -> list[Any]:
    labels = label_rules.split_prefixes(table.labels or [])
    return [label_rules.point(labels[j]) for j in columns]


def _curves(table: Table, points: list[Any] | None, n_times: int) -> dict[Any, list[int]]:
    """The columns of each curve. A curve without a name of its own takes the table's."""
    everything = {table.name: list(range(table.n_columns))}
    if table.flat or (n_times == 1 and points is None):
        return {}
    if table.labels is None:
        return everything if table.n_columns > 1 and n_times > 1 else {}
    known = {label_rules.key(point) for point in points or []}
    groups: dict[Any, list[int]] = {}
    for j, label in enumerate(label_rules.split_prefixes(table.labels)):
        if isinstance(key := label_rules.key(label), tuple):
            if key[1] != "":
                groups.setdefault(str(label[0]).strip(), []).append(j)
        elif key in known or not isinstance(key, str):
            groups.setdefault(table.name, []).append(j)
    if not groups and n_times > 2 and table.n_columns == n_times:
        raise ValueError(
            f"{table.name} has as many columns as y, but its labels {brief(table.labels)} are not "
            "times of y, so it may be one curve or several subject-level variables. Label a "
            "curve's columns like y's; for subject-level variables, use a long table with time=."
        )
    return groups


def _match(
    table: Table, name: Any, columns: list[int], points: list[Any] | None, n_times: int
) -> IntArray:
    """A curve's columns, in the order of y's."""
    if any(table.column(j).dtype == "category" for j in columns):
        raise ValueError(
            f"The curve {name!r} of {table.name} is categorical. A category that changes over time "
            "needs a long table, with time= and subject=."
        )
    if table.labels is None or points is None:
        if len(columns) == n_times:
            return np.array(columns)
        found = f"{len(columns)} columns, but y has {n_times}"
    else:
        own = _points(table, columns)
        lookup = {label_rules.key(point): j for point, j in zip(own, columns, strict=True)}
        wanted = [label_rules.key(point) for point in points]
        if set(lookup) == set(wanted):
            return np.array([lookup[key] for key in wanted])
        found = f"the times {brief(own)}, but y has {brief(points)}"
    raise ValueError(
        f"The curve {name!r} of {table.name} has {found}. A concurrent model needs every curve on "
        "the same grid, with NaN for gaps; label several curves as (variable, time)."
    )


def _warn_single_period(y: Table) -> None:
    if not y.flat:
        warn(
            "A column-vector y was passed when a 1d array was expected. It is read as one period.",
            DataConversionWarning,
        )
    warn(
        "y has one value per row and time is None, so the rows are read as a single period and no "
        "coefficient varies. For a long table, name its columns in time= and subject=.",
        SpecificationWarning,
    )


def _report_unused(X: Table, observed: BoolArray, cells: BoolArray) -> None:
    unused, empty = (observed & ~cells).sum(axis=1), ~observed.any(axis=1)
    if unused.any() and cells.any():
        warn(
            f"{unused.sum()} of the {observed.sum()} values of y are left out, because X or Z is "
            f"missing (NaN) at that time (first: row {X.row(int(np.argmax(unused > 0)))!r}).",
            UntidyInputWarning,
        )
    if empty.any() and cells.any():
        warn(
            f"y is empty (all NaN) in {empty.sum()} of {len(X)} rows (first: "
            f"{X.row(int(empty.argmax()))!r}), and these subjects are left out.",
            UntidyInputWarning,
        )
