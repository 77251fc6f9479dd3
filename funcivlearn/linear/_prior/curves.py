"""Which columns form a curve for the prior, and when two curves share a domain.

Here and in the rest of the prior, s stands for the points of y and t for those of X. A curve's
*nodes* are the points at which kernels are computed: all of them, unless the grid is very fine.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.base import Record
from ..._core.input.grids import Layout, point
from ..._core.study.design import named_parts
from ..._core.typing import FloatArray, IntArray

_CALENDAR_KINDS = ("date", "datetime")
#: Points of these kinds only say in which order the columns come.
_UNITLESS_KINDS = ("position", "text")
#: A kernel is computed at up to this many of y's points, and interpolated between them. That is
#: about ten to the shortest range of any shape.
_MOST_NODES = 256


def stretch(points: FloatArray) -> FloatArray:
    """Return rising points, shifted and scaled to span [0, 1]. A single point becomes 0."""
    return (points - points[0]) / (np.ptp(points) or 1)


def interpolation(points: FloatArray, nodes: FloatArray) -> sparse.csr_array:
    """Return the matrix (points, nodes) that interpolates linearly between rising nodes.

    The row of a point beyond the nodes is 0.
    """
    # Rounding puts a point that equals a node exactly on it.
    position = np.round(np.interp(points, nodes, np.arange(len(nodes))), 9)
    below = position.astype(np.intp)
    above = np.minimum(below + 1, len(nodes) - 1)
    inside = (nodes[0] - 1e-9 <= points) & (points <= nodes[-1] + 1e-9)
    weights = np.column_stack([1 + below - position, position - below]) * inside[:, None]
    columns = np.column_stack([below, above])
    row_starts = 2 * np.arange(len(points) + 1)
    shape = (len(points), len(nodes))
    return sparse.csr_array((weights.ravel(), columns.ravel(), row_starts), shape=shape)


@dataclass(frozen=True, eq=False)
class Axis(Record):
    """The columns of one curve, or the one column of a scalar, in the order of their points.

    Attributes
    ----------
    columns : ndarray of shape (points,)
        Where the curve stands among the columns of X or y.
    points, weights : ndarray of shape (points,)
        The rising grid, and its quadrature weights.
    kind : str
        What the labels were read as; see `Layout.kinds`.
    numbers : ndarray of shape (points,) or None
        The rising numbers in text labels such as "h12", if the labels are of that form.
    most_nodes : int
        The limit on the number of nodes that held when the model was fitted.
    """

    columns: IntArray
    points: FloatArray
    weights: FloatArray
    kind: str
    numbers: FloatArray | None
    most_nodes: int

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def _positions(self) -> FloatArray:
        """The points on [0, 1], moved halfway to their ranks so that gaps and crowds both count."""
        return (np.linspace(0, 1, len(self)) + stretch(self.points)) / 2

    @cached_property
    def nodes(self) -> IntArray:
        """The indices of the points at which kernels are computed."""
        if len(self) <= self.most_nodes:
            return np.arange(len(self))
        evenly_spaced = np.linspace(0, 1, self.most_nodes)
        return np.unique(np.searchsorted(self._positions, evenly_spaced - 1e-9))

    def from_nodes(self, historical: bool) -> sparse.csr_array:
        """Return the matrix (points, nodes) that carries values at the nodes to all points.

        A historical kernel must never look ahead, so there a point takes the last node's value.
        """
        return self._from_earlier_nodes if historical else self._from_nearest_nodes

    @cached_property
    def _from_nearest_nodes(self) -> sparse.csr_array:
        points = stretch(self.points)
        return interpolation(points, points[self.nodes])

    @cached_property
    def _from_earlier_nodes(self) -> sparse.csr_array:
        """The matrix (points, nodes) that gives each point the last node at or before it."""
        points = stretch(self.points)
        last_node = np.searchsorted(self.nodes, np.arange(len(self)), side="right") - 1
        node_points = points[self.nodes]
        return interpolation(node_points[last_node], node_points)

    def probes(self, count: int) -> FloatArray:
        """Return orthonormal rows that span the `count` smoothest curves, in standard form.

        The prior sees y only through its products with these probes. The shape is
        (probes, points), and there are never more probes than points.
        """
        if count >= len(self):
            return np.eye(len(self))
        cosines = np.cos(np.pi * np.outer(self._positions, np.arange(count)))
        orthonormal, _ = np.linalg.qr(cosines * np.sqrt(self.weights)[:, None])
        return orthonormal.T


def read_axes(layout: Layout) -> list[Axis]:
    """Return a layout's curves. Columns with names such as "price" are separate scalars."""
    axes = []
    for unsorted in named_parts(layout).values():
        columns = unsorted[np.argsort(layout.grid[unsorted])]
        kind = layout.kinds[layout.block[columns[0]]]
        numbers = None
        if kind == "text" and layout.labels:
            numbers = _numbers_in_labels([layout.labels[column] for column in columns])
        points = layout.grid[columns]
        axes.append(Axis(columns, points, layout.weights[columns], kind, numbers, _MOST_NODES))
    return axes


def _numbers_in_labels(labels: Sequence[Hashable]) -> FloatArray | None:
    """Return the number in each label, or None unless each holds just one and they rise."""
    digit_runs = [re.findall(r"\d+", str(point(label))) for label in labels]
    if any(len(runs) != 1 for runs in digit_runs):
        return None
    numbers = np.array(digit_runs, dtype=float)[:, 0]
    return numbers if (np.diff(numbers) > 0).all() else None


def common_axis(y: Axis, x: Axis) -> tuple[FloatArray, FloatArray] | None:
    """Return y's and X's points on one axis from 0 to 1, or None if they cannot be compared."""
    if len(x) == 1 or len(y) == 1:
        return None
    if (x.kind in _CALENDAR_KINDS) != (y.kind in _CALENDAR_KINDS):
        return None
    if x.numbers is not None and y.numbers is not None:
        return _stretch_together(y.numbers, x.numbers)

    s = _comparable_points(y)
    t = _comparable_points(x)
    unitless = x.kind in _UNITLESS_KINDS or y.kind in _UNITLESS_KINDS
    spaced_alike = len(x) == len(y) and np.allclose(stretch(s), stretch(t), rtol=0, atol=1e-6)
    if spaced_alike and (unitless or _differ_only_in_unit(s, t)):
        return stretch(t), stretch(t)
    if unitless:
        return None
    return _stretch_together(s, t)


def _comparable_points(axis: Axis) -> FloatArray:
    """Return the points, with dates turned from days to hours, the unit of times of day."""
    return axis.points * 24 if axis.kind == "date" else axis.points


def _differ_only_in_unit(s: FloatArray, t: FloatArray) -> bool:
    """Tell whether two grids that are spaced alike are the same, as in hours and in minutes."""
    same_origin = np.isclose(s[0] / np.ptp(s), t[0] / np.ptp(t), rtol=0, atol=1e-6)
    doublings = abs(np.log2(np.ptp(s) / np.ptp(t)))
    # No two units are less than a factor of 2 apart, so such grids differ in their steps.
    too_close_for_units = 1e-6 < doublings < 0.99
    return bool(same_origin) and not too_close_for_units


def _stretch_together(s: FloatArray, t: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return two rising grids under the one shift and scale that makes them span [0, 1] jointly."""
    start = min(s[0], t[0])
    length = max(s[-1], t[-1]) - start
    return (s - start) / length, (t - start) / length


def share_a_domain(y: Axis, x: Axis) -> bool:
    """Tell whether the curves overlap on half of the shorter one and a fifth of the longer.

    Only then does their kernel have a diagonal.
    """
    points = common_axis(y, x)
    if points is None:
        return False
    s, t = points
    shorter, longer = sorted([np.ptp(s), np.ptp(t)])
    overlap = min(s[-1], t[-1]) - max(s[0], t[0])
    return bool(overlap > max(shorter / 2, longer / 5) - 1e-9)
