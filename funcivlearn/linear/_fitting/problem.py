"""The sample in standard form, in which an integral is a dot product.

In *standard form* a curve is centred, net of the controls, multiplied by the roots of its
quadrature weights, and scaled to a total variance of 1. Its *coordinates* are those values at its
points or, for a curve with more points than rows, in a basis of the rows.

A *combination* is a matrix that maps the stacked columns (X's curves, y, Z, controls) to new
variables, one for each of its columns.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.algebra.scaling import block_scales
from ..._core.algebra.spectral import eigen
from ..._core.base import Record
from ..._core.input.covariates import Covariates
from ..._core.input.grids import Layout
from ..._core.input.weights import SampleSize
from ..._core.study.design import CurveDesign
from ..._core.study.partialling import partial_moments
from ..._core.typing import BoolArray, FloatArray
from .sample import RowSpace, StackedSample


@dataclass(frozen=True, eq=False)
class Coordinates(Record):
    """The passage between one of X, y and Z as given and in standard form.

    The methods act on the last axis of their argument.

    Attributes
    ----------
    start, stop : int
        Where the coordinates stand among the stacked columns.
    unit : ndarray of shape (points,)
        Takes a value to standard form: √(quadrature weight) over the scale of the point's curve.
    scale : float
        The root of the curve's integrated variance; 1 for several, which have no common unit.
    basis : ndarray of shape (coordinates, points) or None
        Orthonormal rows. With None, the coordinates are the points.
    mean : ndarray of shape (points,)
        The mean curve, as given.
    """

    start: int
    stop: int
    unit: FloatArray
    scale: float
    basis: FloatArray | None
    mean: FloatArray

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def width(self) -> int:
        """The number of coordinates."""
        return self.stop - self.start

    def reduce(self, points: FloatArray) -> FloatArray:
        """Return the coordinates of values in standard form at the points."""
        return points if self.basis is None else points @ self.basis.T

    def expand(self, coordinates: FloatArray) -> FloatArray:
        """Return the values at the points, still in standard form."""
        return coordinates if self.basis is None else coordinates @ self.basis

    def encode(self, curves: FloatArray) -> FloatArray:
        """Return the coordinates of changes that are given in the data's units."""
        return self.reduce(curves * self.unit)

    def decode(self, coordinates: FloatArray) -> FloatArray:
        """Return the changes, in the data's units, that have these coordinates."""
        return self.expand(coordinates) / self.unit

    def functional(self, coefficients: FloatArray) -> FloatArray:
        """Return the vector whose product with a curve's coordinates is Σ coefficients·curve."""
        return self.reduce(coefficients / self.unit)


@dataclass(frozen=True, eq=False)
class Problem(Record):
    """Everything that an estimator needs from the data.

    Below, the *curve columns* are the stacked columns without the controls.

    Attributes
    ----------
    x, y, z : Coordinates
        Without instruments, z is x.
    covariance : ndarray of shape (curve columns, curve columns)
        In standard form.
    factor : ndarray of shape (curve columns,)
        A stacked column times this has the scale of the standard form.
    varies : ndarray of shape (curve columns,)
        Whether a column still varies once the controls are removed.
    on_controls : ndarray of shape (encoded controls, curve columns)
        The slopes of each stacked column's regression on the controls.
    n_controls : int
        The number of independent controls, with the constant and the absorbed effects.
    size : SampleSize
    """

    x: Coordinates
    y: Coordinates
    z: Coordinates
    covariance: FloatArray
    factor: FloatArray
    varies: BoolArray
    on_controls: FloatArray
    n_controls: int
    size: SampleSize

    @property
    def free_rows(self) -> float:
        """The observations that the controls and absorbed effects leave, the constant aside."""
        return max(self.size.effective - self.n_controls + 1, 1)

    def cov(self, rows: Coordinates, columns: Coordinates) -> FloatArray:
        """Return the covariance of two of x, y and z in standard form."""
        return self.covariance[rows.span, columns.span]

    def eigen(self, curve: Coordinates) -> tuple[FloatArray, FloatArray]:
        """Return the `eigen` of a curve's covariance. It is found once, so do not write to it."""
        if curve.start not in self._eigen_by_start:
            self._eigen_by_start[curve.start] = eigen(self.cov(curve, curve))
        return self._eigen_by_start[curve.start]

    @cached_property
    def _eigen_by_start(self) -> dict[int, tuple[FloatArray, FloatArray]]:
        """The decompositions that have been made so far. They are never stored."""
        return {}

    def standard_products(self, products: FloatArray, curve: Coordinates) -> FloatArray:
        """Turn values of the stacked columns (last axis) into those of `curve`'s coordinates.

        It equals their product with the `combine` of the whole curve, and costs far less.
        """
        values = products[..., len(self.factor) :] @ -self.on_controls[:, curve.span]
        values += products[..., curve.span]
        values *= (self.factor * self.varies)[curve.span]
        return values

    def combine(self, *terms: tuple[Coordinates, FloatArray], net: bool = True) -> FloatArray:
        """Return the combination that gives Σ (curve in standard form) @ directions.

        Each term is a curve and its directions, of shape (its coordinates, variables). The result
        is (stacked columns, variables). With `net=False`, the curves keep what the controls
        explain of them.
        """
        n_variables = terms[0][1].shape[1]
        factor = self.factor * self.varies if net else self.factor
        on_curves = np.zeros((len(factor), n_variables))
        for curve, directions in terms:
            on_curves[curve.span] += factor[curve.span, None] * directions
        if net:
            on_controls = -self.on_controls @ on_curves
        else:
            on_controls = np.zeros((len(self.on_controls), n_variables))
        return np.vstack([on_curves, on_controls])


def standardise(
    design: CurveDesign, sample: StackedSample, size: SampleSize, n_effects: int = 0
) -> Problem:
    """Remove the controls from the moments (Frisch–Waugh), then weigh and scale each curve.

    Parameters
    ----------
    design : CurveDesign
    sample : StackedSample
    size : SampleSize
        How many observations the sample counts as.
    n_effects : int
        The number of absorbed effects, with the constant among them.
    """
    raw = sample.moments.covariance
    mean = sample.moments.mean
    n_curve_columns = len(raw) - len(design.covariates.sources)
    covariance, on_controls, control_rank = partial_moments(raw, n_curve_columns, sample.rounding)
    variances = np.diag(covariance)
    varies = variances > 0

    curves = []
    factors = []
    start = 0
    for layout, space in zip(design.layouts, sample.spaces, strict=True):
        weighted = layout
        if design.categories is not None and layout is design.z and space is None:
            mean_squares = np.diag(raw) + mean**2
            weighted = _weigh_levels(layout, design.categories, mean_squares[start:n_curve_columns])
        curve, factor = _coordinates(weighted, space, start, mean, variances)
        if layout is not design.y and not varies[curve.span].any():
            cause = "once the controls are removed" if control_rank else "from row to row"
            raise ValueError(
                f"{layout.name} does not vary {cause}, so no effect can be estimated. Pass "
                f"columns of {layout.name} that are not constant and do not repeat the controls."
            )
        curves.append(curve)
        factors.append(factor)
        start = curve.stop

    factor = np.concatenate(factors)
    covariance *= factor
    covariance *= factor[:, None]
    return Problem(
        x=curves[0],
        y=curves[1],
        z=curves[2] if design.instrumented else curves[0],
        covariance=covariance,
        factor=factor,
        varies=varies,
        on_controls=on_controls,
        n_controls=control_rank + max(n_effects, 1),
        size=size,
    )


def _coordinates(
    layout: Layout, space: RowSpace | None, start: int, mean: FloatArray, variances: FloatArray
) -> tuple[Coordinates, FloatArray]:
    """Return one table's `Coordinates`, and the factors that standardise its stacked columns.

    Parameters
    ----------
    layout : Layout
        That of X's curves, y or Z.
    space : RowSpace or None
        The table's basis, if it was reduced.
    start : int
        Where the table begins among the stacked columns.
    mean, variances : ndarray
        Of the stacked columns; the variances are net of the controls.
    """
    roots = np.sqrt(layout.weights)
    block = layout.block if space is None else space.block
    span = slice(start, start + len(block))
    if space is None:
        basis = None
        quadrature = roots
        mean_curve = mean[span]
    else:
        basis = space.basis
        quadrature = np.ones(len(block))  # the reduction has applied the weights already
        mean_curve = space.origin + mean[span] @ space.basis / roots

    scales = block_scales(variances[span] * quadrature**2, block, len(layout.variables))
    unit = roots / scales[layout.block]
    scale = float(scales[0]) if len(scales) == 1 else 1.0
    coordinates = Coordinates(span.start, span.stop, unit, scale, basis, mean_curve)
    return coordinates, quadrature / scales[block]


def _weigh_levels(layout: Layout, categories: Covariates, mean_squares: FloatArray) -> Layout:
    """Return Z's layout with weights under which every dummy of `categories` has the same length.

    That weighs a category's levels as 2SLS does. The dummies are Z's last columns, and
    `mean_squares` has an entry for each column of Z.
    """
    n_dummies = sum(len(levels or []) for levels in categories.levels)
    shares = mean_squares[-n_dummies:]
    weights = layout.weights.copy()
    weights[-n_dummies:] = 1 / np.where(shares > 0, shares, 1)
    return replace(layout, weights=weights)
