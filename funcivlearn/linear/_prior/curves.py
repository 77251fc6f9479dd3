"""Which columns form a curve for the prior, and when two curves share a domain."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.base import Record
from ..._core.input.grids import Layout, point
from ..._core.typing import FloatArray, IntArray
from .._fitting.design import named_parts

_CALENDAR = ("date", "datetime")
#: A kernel is computed at up to this many of y's points, and interpolated between them. That is
#: about ten to the shortest range of any shape.
_MOST_NODES = 256


def stretch(points: FloatArray) -> FloatArray:
    """Rising points, stretched over [0, 1]."""
    return (points - points[0]) / (np.ptp(points) or 1)


def interpolation(points: FloatArray, nodes: FloatArray) -> sparse.csr_array:
    """The matrix that takes values at rising `nodes` to `points`, and is 0 beyond the nodes."""
    position = np.round(np.interp(points, nodes, np.arange(len(nodes))), 9)
    below = position.astype(np.intp)
    inside = (nodes[0] - 1e-9 <= points) & (points <= nodes[-1] + 1e-9)
    weights = np.column_stack([1 + below - position, position - below]) * inside[:, None]
    columns = np.column_stack([below, np.minimum(below + 1, len(nodes) - 1)])
    return sparse.csr_array(
        (weights.ravel(), columns.ravel(), 2 * np.arange(len(points) + 1)),
        shape=(len(points), len(nodes)),
    )


@dataclass(frozen=True, eq=False)
class Axis(Record):
    """The columns of one curve, or the one column of a scalar, in the order of their points."""

    columns: IntArray
    points: FloatArray
    weights: FloatArray  # quadrature weights
    kind: str
    numbers: FloatArray | None = None  # the rising numbers in text labels such as "h12"

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def _positions(self) -> FloatArray:
        """Halfway between the points and their ranks, so neither gaps nor crowds are neglected."""
        return (np.linspace(0, 1, len(self)) + stretch(self.points)) / 2

    @cached_property
    def nodes(self) -> IntArray:
        """The points at which kernels are computed."""
        if len(self) <= _MOST_NODES:
            return np.arange(len(self))
        return np.unique(np.searchsorted(self._positions, np.linspace(0, 1, _MOST_NODES) - 1e-9))

    def from_nodes(self, historical: bool) -> sparse.csr_array:
        """The map from the nodes to all points, which for a historical kernel never looks ahead."""
        return self._from_earlier_nodes if historical else self._from_nearest_nodes

    @cached_property
    def _from_nearest_nodes(self) -> sparse.csr_array:
        points = stretch(self.points)
        return interpolation(points, points[self.nodes])

    @cached_property
    def _from_earlier_nodes(self) -> sparse.csr_array:
        points = stretch(self.points)
        earlier = self.nodes[np.searchsorted(self.nodes, np.arange(len(self)), side="right") - 1]
        return interpolation(points[earlier], points[self.nodes])

    def probes(self, count: int) -> FloatArray:
        """Orthonormal rows that span the smoothest `count` curves in standard form."""
        if count >= len(self):
            return np.eye(len(self))
        cosines = np.cos(np.pi * np.outer(self._positions, np.arange(count)))
        return np.linalg.qr(cosines * np.sqrt(self.weights)[:, None])[0].T


def read_axes(layout: Layout) -> list[Axis]:
    """A layout's curves. Columns with names such as "price" and "income" are separate scalars."""
    parts = [own[np.argsort(layout.grid[own])] for own in named_parts(layout).values()]
    axes = []
    for own in parts:
        kind = layout.kinds[layout.block[own[0]]]
        labels = [layout.labels[j] for j in own] if kind == "text" and layout.labels else []
        axes.append(Axis(own, layout.grid[own], layout.weights[own], kind, _numbers(labels)))
    return axes


def _numbers(labels: list[Any]) -> FloatArray | None:
    found = [re.findall(r"\d+", str(point(label))) for label in labels]
    if not found or any(len(each) != 1 for each in found):
        return None
    numbers = np.array(found, dtype=float)[:, 0]
    return numbers if (np.diff(numbers) > 0).all() else None


def common_axis(y: Axis, x: Axis) -> tuple[FloatArray, FloatArray] | None:
    """The points of both curves on one axis from 0 to 1, or None if they are not of one kind."""
    if len(x) == 1 or len(y) == 1 or (x.kind in _CALENDAR) != (y.kind in _CALENDAR):
        return None
    s, t = (axis.points * (24 if axis.kind == "date" else 1) for axis in (y, x))
    if x.numbers is not None and y.numbers is not None:
        return _stretch_both(y.numbers, x.numbers)
    if len(x) == len(y) and np.allclose(stretch(s), stretch(t), rtol=0, atol=1e-6):
        # The same points in another unit; or positions, which pair off with any such points.
        rescaled = np.isclose(s[0] / np.ptp(s), t[0] / np.ptp(t), rtol=0, atol=1e-6)
        # No two units are this close, so such grids differ in their steps.
        rescaled &= not 1e-6 < abs(np.log2(np.ptp(s) / np.ptp(t))) < 0.99
        if rescaled or {x.kind, y.kind} & {"position", "text"}:
            return stretch(t), stretch(t)
    if {x.kind, y.kind} & {"position", "text"}:
        return None
    return _stretch_both(s, t)


def _stretch_both(s: FloatArray, t: FloatArray) -> tuple[FloatArray, FloatArray]:
    start, stop = min(s[0], t[0]), max(s[-1], t[-1])
    return (s - start) / (stop - start), (t - start) / (stop - start)


def share_a_domain(y: Axis, x: Axis) -> bool:
    """Whether the curves have a diagonal: half of the shorter and a fifth of the longer overlap."""
    if (points := common_axis(y, x)) is None:
        return False
    s, t = points
    shorter, longer = sorted(map(np.ptp, points))
    return bool(min(s[-1], t[-1]) - max(s[0], t[0]) > max(shorter / 2, longer / 5) - 1e-9)
