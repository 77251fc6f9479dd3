"""The columns of X: the aggregates, the controls, and how the others become the curve.

An *aggregate* is a scalar series that responds to shocks, such as GDP. *Values* are rows that hold
the aggregates and then the points of the curve.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ..._core.base import Record
from ..._core.input import labels as label_rules
from ..._core.input.grids import Layout, read_layout
from ..._core.input.tables import Table, brief, read_table
from ..._core.messages import show
from ..._core.running.pipelines import apply_steps, fit_steps, undo_steps
from ..._core.typing import FloatArray
from ...preprocessing._clr import CLRTransformer
from ...preprocessing._quantiles import QuantileCurves
from .controls import ExogenousSeries
from .distributions import may_be_quantiles, refuse_rising_densities
from .panel import refuse_unit_column
from .steps import (
    density_layout,
    ends_in_clr,
    needs_rescaling,
    output_layout,
    refuse_time_dependence,
    split_steps,
    step_input,
    weigh_by_density,
)

#: Results use these words as labels, so no series may have one as its name.
RESERVED = ("curve", "baseline", "discarded", "interaction")

_GAP_REMEDY = "Drop such rows at either end; for gaps in between, set interpolate=True."


@dataclass(frozen=True, eq=False)
class Columns(Record):
    """The role of each column of X, and the fitted transformer of the curve.

    Curves pass through the steps in `front` and then through those in `back`, which can be undone.
    So the model is fitted on the *modelled* scale, after both, and results are given on the
    *reported* scale, between the two.

    Attributes
    ----------
    aggregates : list of int
        The aggregates' positions in X.
    names : list of labels
        Their names.
    positions : dict
        From a position in X to the number of the aggregate there. It is empty if some labels of X
        are numbers, which a position could be mistaken for.
    front, back : list of transformers
        The fitted steps.
    grid : ndarray or None
        The points of the curve's columns, if the user gave them apart from X.
    densities : Layout or None
        The grid of the rows, if they are densities that stand in for the samples of `front`.
    reported, modelled : Layout
        The curve's points on each scale. They are empty if X has no curve.
    rescales : bool
        Whether rows must be rescaled to be the densities that `back` returns.
    controls : ExogenousSeries or None
        The exogenous series, if there are any.
    labelling : sequence of int
        The positions in X of the columns that hold a panel's units, or the state.
    """

    aggregates: list[int]
    names: list[Hashable]
    positions: dict[int, int]
    front: list[BaseEstimator]
    back: list[BaseEstimator]
    grid: FloatArray | None
    densities: Layout | None
    reported: Layout
    modelled: Layout
    rescales: bool
    controls: ExogenousSeries | None = None
    labelling: Sequence[int] = ()

    @classmethod
    def learn(
        cls,
        table: Table,
        aggregates: object,
        controls: object,
        grid: ArrayLike | None,
        transformer: BaseEstimator | None,
        labelling: Sequence[int] = (),
    ) -> "Columns":
        """Find the role of each column of `table`, and fit `transformer` in place.

        `aggregates`, `controls` and `grid` are the estimator's arguments, not yet checked.
        `labelling` becomes the field of that name.
        """
        positions = table.locate(aggregates, "aggregates")
        names = _aggregate_names(table, positions)
        exogenous = ExogenousSeries.learn(table, controls, positions)
        no_points = _empty_layout()
        columns = cls(
            aggregates=positions,
            names=names,
            positions=_aggregates_by_position(table, positions),
            front=[],
            back=[],
            grid=None,
            densities=None,
            reported=no_points,
            modelled=no_points,
            rescales=False,
            controls=exogenous,
            labelling=list(labelling),
        )
        curves = columns.curves_of(table)
        if not curves.n_columns:
            _check_without_curve(positions, grid, transformer)
            return columns
        refuse_unit_column(curves)
        _refuse_counters(curves)
        return columns._with_curve(curves, grid, transformer)

    def _with_curve(
        self, curves: Table, grid: ArrayLike | None, transformer: BaseEstimator | None
    ) -> "Columns":
        """Return a copy that knows the points of `curves`, with `transformer` fitted to them."""
        front, back = split_steps(transformer)
        starts_with_clr = not front and bool(back) and isinstance(back[0], CLRTransformer)
        if starts_with_clr:  # one grid serves the model and this step, whichever was given it
            if grid is None:
                grid = back[0].grid
            back[0].set_params(grid=grid)
        densities = density_layout(front, curves, grid)
        if densities is not None and may_be_quantiles(curves.numbers(allow_nan=True), densities):
            refuse_rising_densities()

        # The layout before the first step, and then after each. A front step may take samples,
        # whose columns are no points of a curve: their layout stays empty.
        layouts = [_empty_layout()]
        if grid is not None or not front:
            layouts = [_one_curve(curves, grid)]
        points = None if grid is None else layouts[0].grid
        rescales = False
        steps = front + back
        if steps:
            first_input, _ = step_input(curves, points, densities)
            for step, output in zip(steps, fit_steps(steps, first_input), strict=True):
                layouts.append(output_layout(step, output))
            modelled = np.asarray(output, dtype=float)
            refuse_time_dependence(back, modelled)
            if starts_with_clr:
                restored = undo_steps(back, modelled)
                rescales = needs_rescaling(np.asarray(first_input), restored, layouts[0])
            if ends_in_clr(back):
                layouts[-1] = weigh_by_density(layouts[-1], undo_steps(back[-1:], modelled))
            if front and isinstance(front[-1], QuantileCurves):
                layouts[len(front)] = replace(layouts[len(front)], axis_name="quantile")
        return replace(
            self,
            front=front,
            back=back,
            grid=points,
            densities=densities,
            reported=layouts[len(front)],
            modelled=layouts[-1],
            rescales=rescales,
        )

    @property
    def has_curve(self) -> bool:
        """Whether X has any column besides the aggregates and the controls."""
        return len(self.modelled) > 0

    @property
    def holds_quantiles(self) -> bool:
        """Whether the transformer makes the reported curves quantile curves."""
        return bool(self.front) and isinstance(self.front[-1], QuantileCurves)

    @property
    def keeps_densities(self) -> bool:
        """Whether undoing the transformer makes every reported curve a density."""
        return bool(self.back) and isinstance(self.back[0], CLRTransformer)

    @property
    def _scalar_positions(self) -> list[int]:
        """The positions in X of the columns that are no points of the curve."""
        controls = [] if self.controls is None else self.controls.positions
        # The state may be an aggregate or a control as well.
        return list(dict.fromkeys([*self.aggregates, *controls, *self.labelling]))

    def curves_of(self, table: Table) -> Table:
        """Return the columns of X that have no other role than to be the curve."""
        return table.take(table.others(self._scalar_positions))

    def read(self, table: Table, *, allow_nan: bool) -> tuple[FloatArray, FloatArray]:
        """Return the values of X's rows on the reported scale, and on the modelled scale."""
        aggregates = np.empty((len(table), 0))
        if self.aggregates:
            aggregates = _numbers(table.take(self.aggregates), allow_nan)
        if not self.front and not self.back:
            values = np.hstack([aggregates, _numbers(self.curves_of(table), allow_nan)])
            return values, values
        reported_curves, modelled_curves = self._transform(table, allow_nan)
        modelled = np.hstack([aggregates, modelled_curves])
        if self.rescales:
            return self.report(modelled), modelled
        return np.hstack([aggregates, reported_curves]), modelled

    def _transform(self, table: Table, allow_nan: bool) -> tuple[FloatArray, FloatArray]:
        """Return X's curves after the front steps, and after all steps. Empty rows stay NaN."""
        curves, present = step_input(self.curves_of(table), self.grid, self.densities)
        if not allow_nan and not present.all():
            raise ValueError(
                f"X has missing values (NaN) for the whole curve in {(~present).sum()} of "
                f"{len(table)} rows (first: {table.row(int(np.argmin(present)))!r}). {_GAP_REMEDY}"
            )
        reported = np.full((len(table), len(self.reported)), np.nan)
        modelled = np.full((len(table), len(self.modelled)), np.nan)
        if not present.any():
            return reported, modelled
        steps = self.front + self.back
        n_front = len(self.front)
        for values, start, stop in [(reported, 0, n_front), (modelled, n_front, len(steps))]:
            curves = apply_steps(steps, curves, start, stop)
            name = "The transformer's output" if start < stop else table.name
            remedy = "Fill the gaps within curves with CurveInterpolator."
            values[present] = read_table(curves, name).numbers(remedy=remedy)
        if ends_in_clr(self.back):  # a constant added to log-ratios leaves the density as it is
            modelled -= np.average(modelled, axis=1, weights=self.modelled.weights)[:, None]
        return reported, modelled

    def report(self, values: FloatArray) -> FloatArray:
        """Return modelled values (..., n_values) on the reported scale."""
        if not self.back:
            return values
        aggregates, curves = np.split(values, [len(self.aggregates)], axis=-1)
        finite = np.isfinite(curves).all(axis=-1)
        restored = np.full((*finite.shape, len(self.reported)), np.nan)
        if finite.any():
            restored[finite] = undo_steps(self.back, curves[finite])
        return np.concatenate([aggregates, restored], axis=-1)

    def like_input(self) -> list[int]:
        """Return the order that puts the columns of values back in the order of X's."""
        n_columns = len(self._scalar_positions) + len(self.reported)
        curve_positions = np.setdiff1d(range(n_columns), self._scalar_positions).tolist()
        return np.argsort(self.aggregates + curve_positions).tolist()

    def frames(
        self, values: FloatArray, index: pd.Index, layout: Layout | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return rows of values as labelled curves, sorted by grid point, and labelled aggregates.

        `index` labels the rows, and `layout` the points: by default those of the reported scale.
        """
        if layout is None:
            layout = self.reported
        aggregates, curves = np.split(values, [len(self.aggregates)], axis=1)
        points = layout.index()[layout.order]
        names = pd.Index(self.names, tupleize_cols=False)
        return (
            pd.DataFrame(curves[:, layout.order], index, points),
            pd.DataFrame(aggregates.copy(), index, names),
        )

    def find(self, name: Hashable) -> int | None:
        """Return the number of the aggregate that has this name or position in X, if any."""
        keys = [label_rules.key(aggregate) for aggregate in self.names]
        key = label_rules.key(name)
        if key in keys:
            return keys.index(key)
        return self.positions.get(key)

    def find_point(self, name: Hashable) -> int | None:
        """Return the number of the modelled curve's point that has this label or place, if any."""
        layout = self.modelled
        is_numbered_like_x = layout.kinds == ["position"] and not self.front
        scalar_comes_early = any(position < len(layout) for position in self._scalar_positions)
        if is_numbered_like_x and scalar_comes_early:
            return None  # the number could count X's columns or the curve's
        full_labels = layout.labels or []
        # A label of two levels is (variable, point).
        point_labels = [label[1] if isinstance(label, tuple) else label for label in full_labels]
        key = label_rules.key(name)
        for spelling in (point_labels, full_labels, layout.points()):
            keys = [label_rules.key(label) for label in spelling]
            if key in keys:
                return keys.index(key)
        return None

    def read_order(self, order: Any) -> list[int]:
        """Check the user's Cholesky order, and return it as numbers of aggregates.

        The curve has the number after the last aggregate's, even in a model without a curve.
        """
        curve_number = len(self.names)
        all_numbers = list(range(curve_number + 1))
        if order is None:
            return all_numbers
        is_collection = np.iterable(order) and not isinstance(order, str)
        names = list(order) if is_collection else [order]
        if not self.has_curve and "curve" not in map(str, names):
            names.append("curve")
        numbers = [curve_number if str(name) == "curve" else self.find(name) for name in names]
        if len(numbers) != len(all_numbers) or set(numbers) != set(all_numbers):
            expected = [*self.names, "curve"] if self.has_curve else self.names
            raise ValueError(
                f"order={show(order)} is not valid. List each of {brief(expected, 20)} exactly "
                "once, the slowest to react first."
            )
        return [number for number in numbers if number is not None]


def _aggregate_names(table: Table, positions: list[int]) -> list[Hashable]:
    """Return the labels of X's columns at `positions`, and refuse any that results use."""
    names = [table.label(position) for position in positions]
    for name in names:
        if name in RESERVED:
            raise ValueError(
                f"aggregates names {show(name)}, a word that results use. Rename that column."
            )
    return names


def _aggregates_by_position(table: Table, positions: list[int]) -> dict[int, int]:
    """Map each aggregate's position in X, from the left and from the right, to its number.

    The map is empty unless all labels are text, since a number could be a label too.
    """
    by_position = {}
    if all(isinstance(key, str) for key in table.keys):
        for number, position in enumerate(positions):
            by_position[position] = number
            by_position[position - table.n_columns] = number
    return by_position


def _numbers(table: Table, allow_nan: bool) -> FloatArray:
    """Return a table's numbers, and refuse gaps with a remedy that suits a time series.

    Dropping an empty row, the usual remedy, would splice two periods together.
    """
    values = table.numbers(allow_nan=True)
    rows, columns = np.nonzero(np.isnan(values))
    if len(rows) and not allow_nan:
        raise ValueError(
            f"X has missing values (NaN) in {len(np.unique(rows))} of {len(table)} rows (first: "
            f"{table.row(rows[0])!r}, column {table.label(columns[0])!r}). {_GAP_REMEDY}"
        )
    return values


def _check_without_curve(
    aggregates: list[int], grid: ArrayLike | None, transformer: BaseEstimator | None
) -> None:
    """Refuse an X without a curve if it has no aggregates either, or if an argument needs one."""
    if not aggregates:
        raise ValueError("controls names every column of X, which leaves no series to respond.")
    if grid is not None or transformer is not None:
        argument = "transformer" if grid is None else "grid"
        raise ValueError(
            "aggregates and controls name every column of X, which leaves none for the curve that "
            f"{argument} is for. Name only the scalar series."
        )


def _empty_layout() -> Layout:
    """Return the layout of a curve without points."""
    empty = np.empty(0)
    return Layout("X", empty, empty, empty.astype(np.intp), ["curve"], ["text"], [], "", False)


def _one_curve(curves: Table, grid: ArrayLike | None) -> Layout:
    """Return the layout of columns that must form one curve, named "curve" if it has no name."""
    layout = read_layout(curves, grid)
    layout.require_one_curve(
        "Name the scalar series in aggregates= or controls=, pass a shock series as Z, and drop "
        "the rest."
    )
    if layout.title == curves.name:
        return replace(layout, variables=["curve"])
    return layout


def _refuse_counters(curves: Table) -> None:
    """Refuse a named column that mostly rises by 1 from row to row, as the year does."""
    if len(curves) <= 3:  # so few rows may do that by chance
        return
    for position, key in enumerate(curves.keys):
        if not isinstance(key, str):
            continue
        column = curves.column(position)
        if not pd.api.types.is_numeric_dtype(column):
            continue
        changes = np.diff(column.to_numpy(dtype=float, na_value=np.nan))
        if np.median(changes) == 1 and np.mean(changes == 1) > 0.7:
            raise ValueError(
                f"X column {curves.label(position)!r} counts the periods, so it looks like a date "
                "or a row identifier. Move it to the index with set_index. For a trend, use "
                "trend='linear'."
            )
