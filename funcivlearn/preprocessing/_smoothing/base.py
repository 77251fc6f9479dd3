"""What the smoothers and the interpolator share: curves with gaps in, whole curves out.

A row may hold several *variables* side by side, such as a day's prices and its wind. Each
variable is tuned and smoothed by itself.
"""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from sklearn.utils import Tags

from ..._core.input.grids import Layout, read_layout
from ..._core.input.tables import Table, read_table
from ..._core.typing import Data, FloatArray
from ..._core.warnings import UntidyInputWarning, warn
from .._curves import CurveTransformer, check_curve_memory
from .gaps import observed_range
from .regrid import regrid

#: One variable's curves, as (n_rows, n_points) with NaN in the gaps, and their rising points.
Variable = tuple[FloatArray, FloatArray]


class SmootherBase(CurveTransformer):
    """Treats each curve of a row by itself. A scalar column beside the curves passes through."""

    grid: Data
    output_grid: Data
    _measures = True

    def _learn(self, variables: list[Variable], layout: Layout) -> None:
        """Check the subclass's arguments, and tune it on each of the layout's variables."""
        raise NotImplementedError

    def _smooth(
        self, number: int, curves: FloatArray, points: FloatArray, targets: FloatArray
    ) -> FloatArray:
        """Return at `targets` the `curves` of the variable `number`, which are seen at `points`."""
        raise NotImplementedError

    def _check_gaps(self, table: Table, curves: FloatArray) -> None:
        """Refuse the gaps in one variable's `curves` that this method does not fill."""

    def fit(self, X: Data, y: Data = None) -> Self:
        """Read the grid, and tune what is left open; y is ignored.

        X has a row per curve, with NaN where a point was not observed.
        """
        table = read_table(X, "X")
        layout = read_layout(table, self.grid)
        layout.warn_if_spacing_is_lost()
        output = layout
        if self.output_grid is not None:
            check_curve_memory(len(table), np.size(self.output_grid), "output_grid")
            output = regrid(layout, self.output_grid)
        self._learn(list(self._variables(table, layout)), layout)
        self._remember(table, layout, output)
        return self

    def transform(self, X: Data) -> FloatArray:
        """Return whole curves on ``grid_``. Each row depends on that row of X alone.

        A curve that must be extended far beyond its observed points gives a `DataWarning`.
        """
        table = self._read_new(X)
        check_curve_memory(len(table), len(self._output), "output_grid")
        smoothed = np.empty((len(table), len(self._output)))
        output_columns = list(self._output.columns())
        for number, (curves, points) in enumerate(self._variables(table, self._layout)):
            columns = output_columns[number]
            # An output point may lie a rounding error outside the input's range.
            targets = np.clip(self._output.grid[columns], points[0], points[-1])
            _warn_of_open_ends(table, curves, points, targets)
            if len(points) == 1:
                smoothed[:, columns] = curves
            else:
                smoothed[:, columns] = self._smooth(number, curves, points, targets)
        return smoothed

    def _variables(self, table: Table, layout: Layout) -> Iterator[Variable]:
        """Yield each variable's curves and points, sorted by point. Empty curves are refused."""
        values = table.numbers(allow_nan=True)
        for name, columns in zip(layout.variables, layout.columns(), strict=True):
            sorted_columns = columns[np.argsort(layout.grid[columns])]
            curves = values[:, sorted_columns]
            empty = np.isnan(curves).all(axis=1)
            if empty.any():
                of_name = f" of {name!r}" if len(layout.variables) > 1 else ""
                raise ValueError(
                    f"X has no observed point{of_name} in {empty.sum()} of {len(table)} rows "
                    f"(first: {table.row(int(empty.argmax()))!r}): all values are missing (NaN). "
                    "Drop these empty rows from every input."
                )
            self._check_gaps(table, curves)
            yield curves, layout.grid[sorted_columns]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def per_variable(values: Sequence[float]) -> float | FloatArray:
    """Return a fitted attribute: a number for one variable, an array for several side by side."""
    return values[0] if len(values) == 1 else np.array(values)


def _warn_of_open_ends(
    table: Table, curves: FloatArray, points: FloatArray, targets: FloatArray
) -> None:
    """Warn of curves that are extended over more than a quarter of the grid, and over two steps.

    The `curves`, a row for each of `table`, are seen at `points` and wanted at `targets`.
    """
    first, last = observed_range(~np.isnan(curves), points)
    extensions = np.maximum(first - targets.min(), targets.max() - last)
    n_steps = max(len(points) - 1, 1)
    allowed_share = max(0.25, 2.01 / n_steps)
    too_far = extensions > np.ptp(points) * allowed_share
    if too_far.any():
        warn(
            f"{too_far.sum()} of {len(table)} curves in X start late or end early (first: row "
            f"{table.row(int(too_far.argmax()))!r}), and are extended over more than a quarter of "
            "the grid without data. Shorten the grid, drop these rows, or use SparseFPCA, which "
            "borrows from the other curves.",
            UntidyInputWarning,
        )
