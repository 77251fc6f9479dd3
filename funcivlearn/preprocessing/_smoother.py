"""What smoothers and the interpolator share: curves with gaps in, whole curves out."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, read_table
from .._core.typing import BoolArray, Data, FloatArray, IntArray
from .._core.warnings import UntidyInputWarning, warn
from ._curves import CurveTransformer
from ._distribution import check_curve_memory
from ._regrid import regrid


def gap_patterns(observed: BoolArray) -> tuple[BoolArray, IntArray]:
    """The distinct rows of `observed`, and which of them each row is."""
    if observed.all():
        return observed[:1], np.zeros(len(observed), dtype=np.intp)
    packed = np.ascontiguousarray(np.packbits(observed, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return observed[first], inverse


def centre_rows(curves: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The curves less their own means and zero in gaps; the means; and where there are data."""
    observed = ~np.isnan(curves)
    levels = np.nanmean(curves, axis=1, keepdims=True)
    return np.where(observed, curves - levels, 0), levels, observed


def best_by_gcv(squares: FloatArray, freedom: FloatArray, n_observed: int) -> int:
    """The candidate with the least RSS/(N − df)², pooled over curves (Craven & Wahba 1979).

    Candidates run from rough to smooth. Those that nearly interpolate are left out, since the
    ratio tends to 0/0 there, and the smoothest wins where the data cannot tell them apart.
    """
    left = 1 - freedom / n_observed
    usable = left > 0.05
    if not usable.any():
        return len(squares) - 1
    criterion = np.where(usable, np.maximum(squares, 0) / np.where(usable, left, 1) ** 2, np.inf)
    return int(np.flatnonzero(criterion <= criterion.min() * (1 + 1e-9))[-1])


def interpolate_linearly(curves: FloatArray, points: FloatArray, targets: FloatArray) -> FloatArray:
    """Join each row's observed values by lines; beyond them, hold the nearest one."""
    size, observed = len(points), ~np.isnan(curves)
    before = np.maximum.accumulate(np.where(observed, np.arange(size), -1), axis=1)
    after = np.minimum.accumulate(np.where(observed, np.arange(size), size)[:, ::-1], axis=1)
    left = before[:, np.searchsorted(points, targets, side="right") - 1]
    right = after[:, size - 1 - np.searchsorted(points, targets)]
    left, right = np.where(left < 0, right, left), np.where(right == size, left, right)
    share = (targets - points[left]) / np.where(right > left, points[right] - points[left], np.inf)
    low, high = np.take_along_axis(curves, left, 1), np.take_along_axis(curves, right, 1)
    return low + share * (high - low)


def _report_open_ends(
    table: Table, curves: FloatArray, points: FloatArray, targets: FloatArray
) -> None:
    """Warn of curves that are extended over a quarter of the grid, and over two steps."""
    observed = ~np.isnan(curves)
    first, last = observed.argmax(axis=1), len(points) - 1 - observed[:, ::-1].argmax(axis=1)
    reach = np.maximum(points[first] - targets.min(), targets.max() - points[last])
    far = reach > np.ptp(points) * max(0.25, 2.01 / max(len(points) - 1, 1))
    if far.any():
        warn(
            f"{far.sum()} of {len(table)} curves in X start late or end early (first: row "
            f"{table.row(int(far.argmax()))!r}), and are extended over more than a quarter of the "
            "grid without data. Shorten the grid, drop these rows, or use SparseFPCA, which "
            "borrows from the other curves.",
            UntidyInputWarning,
        )


class SmootherBase(CurveTransformer):
    """Treats each curve of a row by itself. A scalar column beside the curves passes through."""

    grid: Any
    output_grid: Any
    _measures = True

    def _learn(self, curves: list[tuple[FloatArray, FloatArray]], layout: Layout) -> None:
        """Check the arguments, and tune on each variable's (curves, rising points)."""
        raise NotImplementedError

    def _smooth(
        self, number: int, curves: FloatArray, points: FloatArray, targets: FloatArray
    ) -> FloatArray:
        """The curves of the variable `number` at `targets`."""
        raise NotImplementedError

    def _split(self, table: Table, layout: Layout) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Each variable's curves and points, sorted by point."""
        values = table.numbers(allow_nan=True)
        for variable, columns in zip(layout.variables, layout.columns(), strict=True):
            columns = columns[np.argsort(layout.grid[columns])]
            curves = values[:, columns]
            if (empty := np.isnan(curves).all(axis=1)).any():
                which = f" of {variable!r}" if len(layout.variables) > 1 else ""
                raise ValueError(
                    f"X has no observed point{which} in {empty.sum()} of {len(table)} rows (first: "
                    f"{table.row(int(empty.argmax()))!r}): all values are missing (NaN). Drop "
                    "these empty rows from every input."
                )
            self._check_gaps(table, curves)
            yield curves, layout.grid[columns]

    def _check_gaps(self, table: Table, curves: FloatArray) -> None:
        """Refuse gaps that this method does not fill."""

    def fit(self, X: Data, y: Data = None) -> Self:
        """Read the grid, and tune what is left open; y is ignored.

        X has a row per curve, with NaN where a point was not observed.
        """
        table = read_table(X, "X")
        layout = output = read_layout(table, self.grid)
        layout.warn_if_spacing_is_lost()
        if self.output_grid is not None:
            check_curve_memory(len(table), np.size(self.output_grid), "output_grid")
            output = regrid(layout, self.output_grid)
        self._learn(list(self._split(table, layout)), layout)
        self._remember(table, layout, output)
        return self

    def transform(self, X: Data) -> FloatArray:
        """Whole curves on ``grid_``. Each row depends on that row of X alone.

        A curve that must be extended far beyond its observed points gives a `DataWarning`.
        """
        table = self._read_new(X)
        check_curve_memory(len(table), len(self._output), "output_grid")
        result = np.empty((len(table), len(self._output)))
        parts = zip(self._split(table, self._layout), self._output.columns(), strict=True)
        for number, ((curves, points), columns) in enumerate(parts):
            targets = np.clip(self._output.grid[columns], points[0], points[-1])
            _report_open_ends(table, curves, points, targets)
            scalar = len(points) == 1
            result[:, columns] = curves if scalar else self._smooth(number, curves, points, targets)
        return result

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def per_variable(values: list[Any]) -> Any:
    """A fitted attribute: a number for one curve, an array for several side by side."""
    return values[0] if len(values) == 1 else np.array(values)
