"""One shape, laid between the points of a curve of X and those of a curve of y."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.base import Record
from ..._core.parameters import check_choice
from ..._core.typing import FloatArray
from .curves import Axis, common_axis, interpolation, share_a_domain, stretch
from .shapes import SHAPES, TWINS, WITH_TWINS, Shape, eigenfunctions


@dataclass(frozen=True, eq=False)
class Features:
    """The response at node s to curve j is Σ wₐᵦ·along[s, a]·across[s, j, b]."""

    along: FloatArray
    across: FloatArray  # its first axis has length 1 if all nodes share it
    from_nodes: sparse.csr_array

    def curves(self, which: slice, factor: float = 1.0) -> "Features":
        return Features(self.along * factor, self.across[:, which], self.from_nodes)

    def variances(self) -> FloatArray:
        """The prior variance of the responses at y's points, summed over the curves."""
        return self.from_nodes @ (np.sum(self.along**2, 1) * np.sum(self.across**2, (1, 2)))

    def design(self, functionals: FloatArray | None) -> FloatArray:
        """A column for each weight, and a row for each functional of y (or point) and curve."""
        rows, j, b = self.across.shape
        if functionals is None:
            products = self.along[:, None, :, None] * self.across[:, :, None]
            at_points = self.from_nodes @ products.reshape(len(products), -1)
            return at_points.reshape(len(at_points) * j, -1)
        on_nodes = functionals @ self.from_nodes
        if rows == 1:
            return np.kron(on_nodes @ self.along, self.across[0])
        left = (on_nodes[:, None] * self.along.T).reshape(-1, rows)
        products = (left @ self.across.reshape(rows, -1)).reshape(len(on_nodes), -1, j, b)
        return products.transpose(0, 2, 1, 3).reshape(len(on_nodes) * j, -1)


@dataclass(frozen=True, eq=False)
class Term(Record):
    """It maps changes in X in standard form, at X's points, to √scale times the shape's effect."""

    name: str
    x: Axis
    y: Axis
    historical: bool
    scale: float = 1.0
    components: FloatArray | None = None  # y's nodes × its principal components, if the shape asks

    @property
    def shape(self) -> Shape:
        return WITH_TWINS[self.name]

    @cached_property
    def _points(self) -> tuple[FloatArray, FloatArray] | None:
        return common_axis(self.y, self.x)

    @property
    def _lags(self) -> FloatArray:
        """t − s, for y's nodes × X's points."""
        assert self._points is not None
        s, t = self._points
        return t - s[self.y.nodes, None]

    def _across(self) -> tuple[Any, FloatArray, FloatArray]:
        """Where each point of X falls among the knots, and its weight: for each node, or all."""
        process = self.shape.across
        assert process is not None
        points = self._lags if process.lag else stretch(self.x.points)[None]
        weights = np.sqrt(self.x.weights)
        if self.historical and self._points is not None:
            weights = weights * (self._lags <= 1e-9)
        below, part, weights = np.broadcast_arrays(*process.locate(points), weights)
        return below, part, weights

    def _own_point(self) -> sparse.csr_array:
        """The map from X in standard form to its values at y's points."""
        assert self._points is not None
        s, t = self._points
        if self.historical:
            latest = t[np.maximum(np.searchsorted(t, s + 1e-9) - 1, 0)]
            s = np.where((t[0] - 1e-9 <= s) & (s <= t[-1] + 1e-9), latest, -1)
        return sparse.csr_array(interpolation(s, t).multiply(1 / np.sqrt(self.x.weights)))

    def _along(self) -> FloatArray:
        shape, s = self.shape, stretch(self.y.points)
        if shape.along is None:
            return np.asarray(np.sqrt(self.scale) * self.components)
        return np.sqrt(self.scale) * shape.along.at(s if shape.across is None else s[self.y.nodes])

    def features(self, changes: FloatArray) -> Features:
        """What each of the shape's weights makes of `changes` (rows)."""
        process, curves = self.shape.across, changes[:, self.x.columns].T
        if process is None:
            values = (self._own_point() @ curves)[:, :, None]
            return Features(self._along(), values, sparse.eye_array(len(self.y), format="csr"))
        from_nodes = self.y.from_nodes(self.historical)
        if not (process.lag or self.historical):
            functions = process.at(stretch(self.x.points)) * np.sqrt(self.x.weights)[:, None]
            return Features(self._along(), (curves.T @ functions)[None], from_nodes)
        # Integrate under each knot's hat function first: that map is sparse.
        table, (below, part, weights) = eigenfunctions(process), self._across()
        rows = (below + len(table) * np.arange(len(below))[:, None]).T
        entries = np.stack([(weights * (1 - part)).T, (weights * part).T], axis=-1).ravel()
        starts = 2 * len(below) * np.arange(len(curves) + 1)
        hats = sparse.csc_array(
            (entries, np.stack([rows, rows + 1], axis=-1).ravel(), starts),
            shape=(len(below) * len(table), len(curves)),
        )
        across = (hats @ curves).reshape(len(below), len(table), -1).transpose(0, 2, 1) @ table
        return Features(self._along(), across, from_nodes)

    def slopes(self, weights: FloatArray) -> Any:
        """At y's nodes × X's points; for the own point, a sparse matrix at all of y's points."""
        process, along = self.shape.across, self._along()
        across = along @ weights.reshape(along.shape[1], -1)
        if process is None:
            return self._own_point().multiply(across).tocoo()
        at_knots, (below, part, roots) = across @ eigenfunctions(process).T, self._across()
        lower, upper = (np.take_along_axis(at_knots, below + step, 1) for step in (0, 1))
        return (lower + part * (upper - lower)) * roots


def _suits(name: str, y: Axis, x: Axis) -> bool:
    """Whether a shape can be told from the smoother ones on these curves."""
    if SHAPES[name].diagonal:
        return share_a_domain(y, x)
    if name in ("rough", "rough_outcome", "like_outcome"):
        return len(x if name == "rough" else y) > 1
    return name == "flat" or len(x) * len(y) > 1


def lay_out(
    shapes: Any, historical: bool, outcomes: list[Axis], regressors: list[Axis]
) -> list[list[Term]]:
    """The terms of each curve of y. A pair that none of the given shapes suits gets the usual."""
    pairs = [(y, x) for y in outcomes for x in regressors]
    if historical and not any(common_axis(*pair) for pair in pairs):
        raise ValueError(
            "historical=True needs curves X and y on one time axis, and these have none in common. "
            "Give both their points, as column labels or in x_grid and y_grid."
        )
    asked = [] if isinstance(shapes, str) and shapes == "auto" else _check_shapes(shapes)
    for name in asked:
        if SHAPES[name].diagonal and not any(share_a_domain(*pair) for pair in pairs):
            raise ValueError(
                f"shapes holds {name!r}, which lies along the diagonal, but X and y share no "
                "domain. Give both their points in x_grid and y_grid, or leave that shape out."
            )

    def names(y: Axis, x: Axis) -> list[str]:
        possible = [name for name in asked if not SHAPES[name].diagonal or share_a_domain(y, x)]
        chosen = possible or [name for name in SHAPES if _suits(name, y, x)]
        return chosen + [twin for twin, (of, _) in TWINS.items() if of in chosen and len(x) > 1]

    return [
        [Term(name, x, y, historical) for x in regressors for name in names(y, x)] for y in outcomes
    ]


def _check_shapes(shapes: Any) -> list[str]:
    listed = [shapes] if isinstance(shapes, str) else shapes
    if not isinstance(listed, Sequence | np.ndarray | set) or not len(listed):
        raise ValueError(f"shapes={shapes!r} is not valid. Use 'auto', or some of {list(SHAPES)}.")
    asked = {check_choice(name, "shapes", SHAPES) for name in listed}
    return [name for name in SHAPES if name in asked]
