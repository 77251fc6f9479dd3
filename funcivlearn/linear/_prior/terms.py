"""The terms of the prior: each lays one shape between a curve of X and a curve of y.

A term's kernel is linear in its shape's weights, so the response to a change in X is too. The
*features* of a change are the responses that it would cause under each weight alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.base import Record
from ..._core.messages import show
from ..._core.parameters import check_choice
from ..._core.typing import FloatArray, IntArray
from .curves import Axis, common_axis, interpolation, share_a_domain, stretch
from .shapes import SHAPES, Process, Shape, eigenfunctions


@dataclass(frozen=True, eq=False)
class Features:
    """The features of some changes in X, kept as two factors.

    The response at node s to change j is Σ wₐᵦ·along[s, a]·across[s, j, b], for weights w.

    Attributes
    ----------
    along : ndarray of shape (nodes, functions along y)
    across : ndarray of shape (nodes, changes, functions across X)
        The integral of each change times each function. The first axis has length 1 if all nodes
        share these integrals.
    from_nodes : sparse array of shape (points of y, nodes)
        Carries responses at the nodes to all of y's points.
    """

    along: FloatArray
    across: FloatArray
    from_nodes: sparse.csr_array

    def select(self, changes: slice, factor: float = 1.0) -> "Features":
        """Return the features of some of the changes, times a factor."""
        return Features(self.along * factor, self.across[:, changes], self.from_nodes)

    def at_nodes(self) -> "Features":
        """Return the features of the responses at the nodes alone."""
        identity = sparse.eye_array(len(self.along), format="csr")
        return Features(self.along, self.across, identity)

    def variances(self) -> FloatArray:
        """Return the prior variance of the response at each point of y, summed over the changes."""
        at_nodes = np.sum(self.along**2, axis=1) * np.sum(self.across**2, axis=(1, 2))
        return self.from_nodes @ at_nodes

    def design(self, functionals: FloatArray | None) -> FloatArray:
        """Return the matrix that takes the weights to the responses.

        `functionals`, of shape (functionals, points of y), gives weighted sums of the response;
        None asks for each point. The result is (functionals × changes, weights), and its rows run
        through the changes for one functional after another.
        """
        n_nodes, n_changes, n_across = self.across.shape
        if functionals is None:
            at_nodes = self.along[:, None, :, None] * self.across[:, :, None]
            at_points = self.from_nodes @ at_nodes.reshape(len(at_nodes), -1)
            return at_points.reshape(len(at_points) * n_changes, -1)

        on_nodes = functionals @ self.from_nodes
        if n_nodes == 1:  # all nodes share the integrals
            return np.kron(on_nodes @ self.along, self.across[0])
        # This is einsum("fs,sa,sjb->fjab"), arranged as one product of matrices for speed.
        n_functionals = len(on_nodes)
        weighted_along = (on_nodes[:, None] * self.along.T).reshape(-1, n_nodes)
        sums = weighted_along @ self.across.reshape(n_nodes, -1)
        sums = sums.reshape(n_functionals, -1, n_changes, n_across)
        return sums.transpose(0, 2, 1, 3).reshape(n_functionals * n_changes, -1)


@dataclass(frozen=True, eq=False)
class Term(Record):
    """One shape between two curves. It acts on changes in X in standard form, at X's points.

    Attributes
    ----------
    name : str
        The shape's name, as in `shapes_`.
    shape : Shape
        The shape as it was defined when the model was fitted.
    x, y : Axis
    historical : bool
        Whether the kernel is 0 wherever t lies after s.
    scale : float
        Multiplies the shape's variance.
    components : ndarray of shape (nodes of y, components) or None
        y's principal components, for a shape that follows them.
    """

    name: str
    shape: Shape
    x: Axis
    y: Axis
    historical: bool
    scale: float = 1.0
    components: FloatArray | None = None

    @cached_property
    def _common_points(self) -> tuple[FloatArray, FloatArray] | None:
        return common_axis(self.y, self.x)

    @property
    def _lags(self) -> FloatArray:
        """The lags t − s, as (nodes of y, points of X)."""
        assert self._common_points is not None
        s, t = self._common_points
        return t - s[self.y.nodes, None]

    def _among_knots(self, process: Process) -> tuple[IntArray, FloatArray, FloatArray]:
        """Place X's points, or their lags, among the knots of the process across X.

        Return the knot below each point, the fraction of a step beyond that knot, and the point's
        weight in an integral over a curve in standard form. Each is (nodes of y, points of X), or
        has a single row if all nodes agree.
        """
        points = self._lags if process.lag else stretch(self.x.points)[None]
        below, fraction = process.locate(points)
        weights = np.sqrt(self.x.weights)
        if self.historical and self._common_points is not None:
            weights = np.where(self._lags <= 1e-9, weights, 0.0)
        below, fraction, weights = np.broadcast_arrays(below, fraction, weights)
        return below, fraction, weights

    def _x_at_points_of_y(self) -> sparse.csr_array:
        """Return the matrix (points of y, points of X) from X in standard form to its values."""
        assert self._common_points is not None
        s, t = self._common_points
        if self.historical:
            # Interpolating would use the next point of X, so take the latest one instead.
            latest = t[np.maximum(np.searchsorted(t, s + 1e-9) - 1, 0)]
            within_x = (t[0] - 1e-9 <= s) & (s <= t[-1] + 1e-9)
            s = np.where(within_x, latest, -1)  # −1 lies beyond X, and so gets no effect
        return sparse.csr_array(interpolation(s, t).multiply(1 / np.sqrt(self.x.weights)))

    def _along(self) -> FloatArray:
        """Return the functions along y, times √scale, as (nodes of y, functions).

        An effect at the own point is cheap, so it has a row for every point of y.
        """
        if self.shape.along is None:
            return np.asarray(np.sqrt(self.scale) * self.components)
        points = stretch(self.y.points)
        if self.shape.across is not None:
            points = points[self.y.nodes]
        return np.sqrt(self.scale) * self.shape.along.at(points)

    def features(self, changes: FloatArray) -> Features:
        """Return the features of changes in X, which are (changes, points of all X's curves)."""
        process = self.shape.across
        curves = changes[:, self.x.columns].T
        if process is None:
            values = self._x_at_points_of_y() @ curves
            identity = sparse.eye_array(len(self.y), format="csr")
            return Features(self._along(), values[:, :, None], identity)

        differs_by_node = process.lag or (self.historical and self._common_points is not None)
        if differs_by_node and len(self.x) > len(process.knots):
            across = self._integrals_by_running_sums(process, curves)
        elif differs_by_node:
            across = self._integrals_by_node(process, curves)
        else:
            functions = process.at(stretch(self.x.points)) * np.sqrt(self.x.weights)[:, None]
            across = (curves.T @ functions)[None]
        return Features(self._along(), across, self.y.from_nodes(self.historical))

    def _integrals_by_node(self, process: Process, curves: FloatArray) -> FloatArray:
        """Integrate each curve times each eigenfunction, where those differ between y's nodes.

        `curves` is (points of X, changes), and the result (nodes of y, changes, eigenfunctions).
        An eigenfunction is linear between knots. So each point of X first hands its weight to its
        two neighbouring knots, which is a sparse map, and the sum then runs over the knots.
        """
        table = eigenfunctions(process)
        below, fraction, weights = self._among_knots(process)
        n_nodes, n_points = below.shape
        n_knots = len(table)

        # The map has a row for each pair of a node and a knot, and a column for each point of X.
        lower_rows = (below + n_knots * np.arange(n_nodes)[:, None]).T
        rows = np.stack([lower_rows, lower_rows + 1], axis=-1)
        entries = np.stack([(weights * (1 - fraction)).T, (weights * fraction).T], axis=-1)
        column_starts = 2 * n_nodes * np.arange(n_points + 1)
        to_knots = sparse.csc_array(
            (entries.ravel(), rows.ravel(), column_starts), shape=(n_nodes * n_knots, n_points)
        )
        at_knots = (to_knots @ curves).reshape(n_nodes, n_knots, -1)
        return np.asarray(at_knots.transpose(0, 2, 1) @ table)

    def _integrals_by_running_sums(self, process: Process, curves: FloatArray) -> FloatArray:
        """Return `_integrals_by_node` at a cost that suits more points than knots.

        Between two knots an eigenfunction is linear in the point. So it is enough to know the sums
        of the curve, and of the curve times the point, between each two knots.
        """
        assert self._common_points is not None
        s, t = self._common_points
        at_nodes = s[self.y.nodes, None]
        points = t if process.lag else stretch(self.x.points)
        # Where each knot stands among X's points, as (nodes of y, knots).
        knots = process.knots + (at_nodes if process.lag else np.zeros_like(at_nodes))
        n_before = np.searchsorted(points, knots)
        n_before[:, 0] = 0
        n_before[:, -1] = len(points)
        if self.historical:
            n_before = np.minimum(n_before, np.searchsorted(t, at_nodes + 1e-9, side="right"))

        weighted = curves * np.sqrt(self.x.weights)[:, None]
        sums = _sums_between(weighted, n_before)
        sums_times_point = _sums_between(weighted * points[:, None], n_before)
        to_upper_knot = (sums_times_point - knots[:, :-1, None] * sums) * process.knots_per_unit
        at_knots = np.zeros((*knots.shape, curves.shape[1]))
        at_knots[:, :-1] = sums - to_upper_knot
        at_knots[:, 1:] += to_upper_knot
        return np.asarray(at_knots.transpose(0, 2, 1) @ eigenfunctions(process))

    def slopes(self, weights: FloatArray) -> Any:
        """Return the slopes of y on X in standard form that the shape has with these weights.

        They are an array (nodes of y, points of X). For an effect at the own point they are a
        sparse `coo_array` with a row for every point of y.
        """
        process = self.shape.across
        along = self._along()
        weights_by_node = along @ weights.reshape(along.shape[1], -1)
        if process is None:
            return self._x_at_points_of_y().multiply(weights_by_node).tocoo()
        at_knots = weights_by_node @ eigenfunctions(process).T
        below, fraction, integral_weights = self._among_knots(process)
        lower = np.take_along_axis(at_knots, below, axis=1)
        upper = np.take_along_axis(at_knots, below + 1, axis=1)
        return (lower + fraction * (upper - lower)) * integral_weights


def _sums_between(values: FloatArray, edges: IntArray) -> FloatArray:
    """Sum the rows of `values` (points, k) between the rising `edges` (nodes, edges).

    The result is (nodes, edges − 1, k).
    """
    running = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=running[1:])
    return np.diff(running[edges], axis=1)


def lay_out(
    shapes: object, historical: bool, outcomes: list[Axis], regressors: list[Axis]
) -> list[list[Term]]:
    """Return a list of terms for each curve of y.

    Parameters
    ----------
    shapes : object
        The user's argument, unchecked: "auto", or names of shapes.
    historical : bool
        Whether X cannot move y at earlier points.
    outcomes, regressors : list of Axis
        The curves of y and of X.
    """
    pairs = [(y, x) for y in outcomes for x in regressors]
    if historical and all(common_axis(y, x) is None for y, x in pairs):
        raise ValueError(
            "historical=True needs curves X and y on one time axis, and these have none in common. "
            "Give both their points, as column labels or in x_grid and y_grid."
        )
    asked = _read_shapes(shapes)
    for name in asked:
        if SHAPES[name].diagonal and not any(share_a_domain(y, x) for y, x in pairs):
            raise ValueError(
                f"shapes holds {show(name)}, which lies along the diagonal, but X and y share no "
                "domain. Give both their points in x_grid and y_grid, or leave that shape out."
            )

    terms_by_outcome = []
    for y in outcomes:
        terms = []
        for x in regressors:
            for name in _shapes_between(y, x, asked):
                terms.append(Term(name, SHAPES[name], x, y, historical))
        terms_by_outcome.append(terms)
    return terms_by_outcome


def _read_shapes(shapes: object) -> list[str]:
    """Check the user's `shapes`, and return their names in the order of SHAPES; none for "auto"."""
    if isinstance(shapes, str) and shapes == "auto":
        return []
    listed = [shapes] if isinstance(shapes, str) else shapes
    if not isinstance(listed, Sequence | np.ndarray | set) or not len(listed):
        raise ValueError(
            f"shapes={show(shapes)} is not valid. Use 'auto', or some of {list(SHAPES)}. "
            "To name columns of X, write endogenous= or controls=."
        )
    asked = {check_choice(name, "shapes", SHAPES) for name in listed}
    return [name for name in SHAPES if name in asked]


def _shapes_between(y: Axis, x: Axis, asked: list[str]) -> list[str]:
    """Return the names of the shapes to lay between two curves.

    If none of the `asked` shapes is possible for this pair, it gets those of "auto".
    """
    names = [name for name in asked if not SHAPES[name].diagonal or share_a_domain(y, x)]
    if not names:
        names = [name for name in SHAPES if _is_distinguishable(name, y, x)]
    return names


def _is_distinguishable(name: str, y: Axis, x: Axis) -> bool:
    """Tell whether the named shape differs from the smoother ones on these two curves."""
    if SHAPES[name].diagonal:
        return share_a_domain(y, x)
    if name == "flat":
        return True
    if name == "rough":
        return len(x) > 1
    if name in ("rough_outcome", "like_outcome"):
        return len(y) > 1
    return len(x) > 1 or len(y) > 1
