"""The columns of X: the aggregates, the controls, and how the others become the curve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.base import Record
from .._core.input import labels as label_rules
from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, brief, read_table
from .._core.running.pipelines import apply_steps, fit_steps, undo_steps
from .._core.typing import FloatArray
from ..preprocessing._clr import CLRTransformer
from ..preprocessing._quantiles import QuantileCurves
from ._controls import ExogenousSeries
from ._statistics import may_be_quantiles, refuse_rising_densities
from ._steps import (
    density_layout,
    ends_in_clr,
    needs_rescaling,
    output_layout,
    refuse_time_dependence,
    split_steps,
    step_input,
    weigh_by_density,
)

RESERVED = ("curve", "baseline", "discarded", "interaction")
_GAP_REMEDY = "Drop such rows at either end; for gaps in between, set interpolate=True."


@dataclass(frozen=True, eq=False)
class Columns(Record):
    """Curves pass through `front` and then `back`, the fitted steps of the transformer.

    The steps in `back` can be undone. So the VAR is fitted on the *modelled* scale, after
    both, and results are given on the *reported* scale, between the two.
    """

    aggregates: list[int]
    names: list[Any]
    positions: dict[int, int]  # the aggregate at a position in X, unless numbers are labels
    front: list[Any]
    back: list[Any]
    grid: FloatArray | None
    densities: Layout | None  # set if densities stand in for the samples of `front`
    reported: Layout
    modelled: Layout
    rescales: bool  # whether rows must be rescaled to be the densities that `back` returns
    controls: ExogenousSeries | None = None

    @classmethod
    def learn(
        cls, table: Table, aggregates: Any, controls: Any, grid: Any, transformer: Any
    ) -> "Columns":
        """Find the columns, and fit `transformer` in place."""
        positions = table.locate(aggregates, "aggregates")
        names = [table.label(j) for j in positions]
        if clashes := [name for name in names if name in RESERVED]:
            raise ValueError(
                f"aggregates names {clashes[0]!r}, a word that results use. Rename that column."
            )
        by_position = {}
        if all(isinstance(key, str) for key in table.keys):
            by_position = {j - n: a for a, j in enumerate(positions) for n in (0, table.n_columns)}
        exogenous = ExogenousSeries.learn(table, controls, positions)
        curves = table.take(table.others(positions + (exogenous.positions if exogenous else [])))
        if not curves.n_columns:
            none = _no_curve(positions, grid, transformer)
            return cls(
                positions, names, by_position, [], [], None, None, none, none, False, exogenous
            )
        _refuse_counters(curves)
        front, back = split_steps(transformer)
        clr = back[0] if back and not front and isinstance(back[0], CLRTransformer) else None
        if clr is not None:  # one grid serves both, whichever was given it
            grid = clr.grid if grid is None else grid
            clr.set_params(grid=grid)
        densities = density_layout(front, curves, grid)
        if densities is not None and may_be_quantiles(curves.numbers(allow_nan=True), densities):
            refuse_rising_densities()
        given = _one_curve(curves, grid) if grid is not None or not front else None
        points = None if grid is None or given is None else given.grid

        layouts: list[Any] = [given]
        rescales = False
        if front or back:
            first = step_input(curves, points, densities)[0]
            for step, data in zip(front + back, fit_steps(front + back, first), strict=True):
                layouts.append(output_layout(step, data))
            data = np.asarray(data, dtype=float)
            refuse_time_dependence(back, data)
            if clr is not None:
                rescales = needs_rescaling(np.asarray(first), undo_steps(back, data), layouts[0])
            if ends_in_clr(back):
                layouts[-1] = weigh_by_density(layouts[-1], undo_steps(back[-1:], data))
            if front and isinstance(front[-1], QuantileCurves):
                layouts[len(front)] = replace(layouts[len(front)], axis_name="quantile")
        return cls(
            positions, names, by_position, front, back, points, densities, layouts[len(front)],
            layouts[-1], rescales, exogenous,
        )  # fmt: skip

    @property
    def has_curve(self) -> bool:
        return len(self.modelled) > 0

    @property
    def _named(self) -> list[int]:
        return self.aggregates + (self.controls.positions if self.controls else [])

    def curves_of(self, table: Table) -> Table:
        """The columns that are neither aggregates nor controls."""
        return table.take(table.others(self._named))

    @property
    def holds_quantiles(self) -> bool:
        return bool(self.front) and isinstance(self.front[-1], QuantileCurves)

    @property
    def keeps_densities(self) -> bool:
        return bool(self.back) and isinstance(self.back[0], CLRTransformer)

    def read(self, table: Table, *, allow_nan: bool) -> tuple[FloatArray, FloatArray]:
        """Rows of [aggregates, curve] on the reported and on the modelled scale."""
        aggregates = np.empty((len(table), 0))
        if self.aggregates:
            aggregates = _numbers(table.take(self.aggregates), allow_nan)
        curves = self.curves_of(table)
        if not self.front and not self.back:
            values = np.hstack([aggregates, _numbers(curves, allow_nan)])
            return values, values
        data, present = step_input(curves, self.grid, self.densities)
        if not allow_nan and not present.all():
            raise ValueError(
                f"X has missing values (NaN) for the whole curve in {(~present).sum()} of "
                f"{len(table)} rows (first: {table.row(int(np.argmin(present)))!r}). {_GAP_REMEDY}"
            )
        scales, steps, split = [], self.front + self.back, len(self.front)
        for start, stop, layout in [(0, split, self.reported), (split, len(steps), self.modelled)]:
            values = np.full((len(table), len(layout)), np.nan)
            if present.any():
                data = apply_steps(steps, data, start, stop)
                name = "The transformer's output" if start < stop else table.name
                remedy = "Fill the gaps within curves with CurveInterpolator."
                values[present] = read_table(data, name).numbers(remedy=remedy)
            scales.append(values)
        reported, modelled = scales
        if ends_in_clr(self.back):  # a constant added to log-ratios leaves the density as it is
            modelled -= np.average(modelled, axis=1, weights=self.modelled.weights)[:, None]
        modelled = np.hstack([aggregates, modelled])
        if self.rescales:
            return self.report(modelled), modelled
        return np.hstack([aggregates, reported]), modelled

    def report(self, values: FloatArray) -> FloatArray:
        """Modelled values (..., aggregates and curve) on the reported scale."""
        if not self.back:
            return values
        aggregates, curves = np.split(values, [len(self.aggregates)], axis=-1)
        finite = np.isfinite(curves).all(axis=-1)
        restored = np.full((*finite.shape, len(self.reported)), np.nan)
        if finite.any():
            restored[finite] = undo_steps(self.back, curves[finite])
        return np.concatenate([aggregates, restored], axis=-1)

    def like_input(self) -> list[int]:
        """The order that puts [aggregates, curve] back in the order of X's columns."""
        curve = np.setdiff1d(range(len(self._named) + len(self.reported)), self._named).tolist()
        return np.argsort(self.aggregates + curve).tolist()

    def frames(
        self, values: FloatArray, index: pd.Index, layout: Layout | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Rows of reported values as labelled curves, sorted by grid point, and aggregates."""
        layout = self.reported if layout is None else layout
        aggregates, curves = np.split(values, [len(self.aggregates)], axis=1)
        return (
            pd.DataFrame(curves[:, layout.order], index, layout.index()[layout.order]),
            pd.DataFrame(aggregates.copy(), index, pd.Index(self.names, tupleize_cols=False)),
        )

    def find(self, name: Any) -> int | None:
        """Which aggregate has this name or position, if any."""
        keys, key = [label_rules.key(own) for own in self.names], label_rules.key(name)
        return keys.index(key) if key in keys else self.positions.get(key)

    def find_point(self, name: Any) -> int | None:
        """Which point of the modelled curve has this label or lies here, if any."""
        layout, key = self.modelled, label_rules.key(name)
        if (
            layout.kinds == ["position"]
            and not self.front
            and min(self._named, default=np.inf) < len(layout)
        ):
            return None  # the number could count X's columns or the curve's
        labels = [x[1] if isinstance(x, tuple) else x for x in layout.labels or []]
        for spelling in (labels, layout.labels or [], layout.points()):
            keys = [label_rules.key(label) for label in spelling]
            if key in keys:
                return keys.index(key)
        return None

    def read_order(self, order: Any) -> list[int]:
        """The Cholesky order as positions among the aggregates, with the curve's after them."""
        everything = [*self.names, "curve"]
        if order is None:
            return list(range(len(everything)))
        names = list(order) if np.iterable(order) and not isinstance(order, str) else [order]
        if not self.has_curve and "curve" not in map(str, names):
            names.append("curve")
        found = [len(self.names) if str(name) == "curve" else self.find(name) for name in names]
        if len(found) != len(everything) or set(found) != set(range(len(everything))):
            listed = brief(everything if self.has_curve else self.names, 20)
            raise ValueError(
                f"order={order!r} is not valid. List each of {listed} exactly once, the slowest to "
                "react first."
            )
        return [position for position in found if position is not None]


def _numbers(table: Table, allow_nan: bool) -> FloatArray:
    """The values. Dropping an empty row, the usual remedy, would splice two periods together."""
    values = table.numbers(allow_nan=True)
    rows, columns = np.nonzero(np.isnan(values))
    if len(rows) and not allow_nan:
        raise ValueError(
            f"X has missing values (NaN) in {len(np.unique(rows))} of {len(table)} rows (first: "
            f"{table.row(rows[0])!r}, column {table.label(columns[0])!r}). {_GAP_REMEDY}"
        )
    return values


def _no_curve(aggregates: list[int], grid: Any, transformer: Any) -> Layout:
    if not aggregates:
        raise ValueError("controls names every column of X, which leaves no series to respond.")
    if grid is not None or transformer is not None:
        raise ValueError(
            "aggregates and controls name every column of X, which leaves none for the curve that "
            f"{'transformer' if grid is None else 'grid'} is for. Name only the scalar series."
        )
    empty = np.empty(0)
    return Layout("X", empty, empty, empty.astype(np.intp), ["curve"], ["text"], [], "", False)


def _one_curve(curves: Table, grid: Any) -> Layout:
    layout = read_layout(curves, grid)
    layout.require_one_curve(
        "Name the scalar series in aggregates= or controls=, pass a shock series as Z, and drop "
        "the rest."
    )
    return replace(layout, variables=["curve"]) if layout.title == curves.name else layout


def _refuse_counters(curves: Table) -> None:
    """Refuse a named column that counts the periods, such as the year."""
    for j, key in enumerate(curves.keys if len(curves) > 3 else []):
        if isinstance(key, str) and pd.api.types.is_numeric_dtype(curves.column(j)):
            steps = np.diff(curves.column(j).to_numpy(dtype=float, na_value=np.nan))
            if np.median(steps) == 1 and np.mean(steps == 1) > 0.7:
                raise ValueError(
                    f"X column {curves.label(j)!r} counts the periods, so it looks like a date or "
                    "a row identifier. Move it to the index with set_index. For a trend, use "
                    "trend='linear'."
                )
