"""The sample in standard form, in which an integral is a dot product.

In standard form a curve is centred, net of the controls, multiplied by the roots of its
quadrature weights, and scaled to a total variance of 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.algebra.scaling import block_scales
from ..._core.base import Record
from ..._core.input.covariates import Covariates
from ..._core.input.grids import Layout
from ..._core.input.weights import SampleSize
from ..._core.study.partialling import partial_moments
from ..._core.typing import BoolArray, FloatArray
from .design import CurveDesign
from .sample import RowSpace, StackedSample


@dataclass(frozen=True, eq=False)
class Coordinates(Record):
    """The passage between one of X, y and Z as given and in standard form."""

    start: int  # where it stands among the stacked columns
    stop: int
    unit: FloatArray  # for each point: √(quadrature weight) / scale of its curve
    scale: float  # of the curve; 1 for several, which have no common unit
    basis: FloatArray | None
    mean: FloatArray  # the mean curve, as given

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    def reduce(self, points: FloatArray) -> FloatArray:
        """From values at the points (last axis) to coordinates."""
        return points if self.basis is None else points @ self.basis.T

    def expand(self, coordinates: FloatArray) -> FloatArray:
        """From coordinates (last axis) to values at the points."""
        return coordinates if self.basis is None else coordinates @ self.basis

    def encode(self, curves: FloatArray) -> FloatArray:
        """Changes in a curve, in standard form."""
        return self.reduce(curves * self.unit)

    def decode(self, coordinates: FloatArray) -> FloatArray:
        """Changes in a curve, in the data's units."""
        return self.expand(coordinates) / self.unit

    def functional(self, coefficients: FloatArray) -> FloatArray:
        """The vector whose product with a curve in standard form is Σ coefficients·curve."""
        return self.reduce(coefficients / self.unit)


@dataclass(frozen=True, eq=False)
class Problem(Record):
    """Everything that an estimator needs from the data."""

    x: Coordinates
    y: Coordinates
    z: Coordinates
    covariance: FloatArray  # of the stacked curves, in standard form
    factor: FloatArray  # stacked column × factor = standard form, before the controls go
    varies: BoolArray  # whether a stacked column still varies once they are gone
    on_controls: FloatArray  # the stacked columns' regression on the controls
    n_controls: int  # independent ones, with the constant and absorbed effects
    size: SampleSize

    @property
    def free_rows(self) -> float:
        """The observations that the controls and absorbed effects leave, the constant aside."""
        return max(self.size.effective - self.n_controls + 1, 1)

    def cov(self, rows: Coordinates, columns: Coordinates) -> FloatArray:
        return self.covariance[rows.span, columns.span]

    def combine(self, *terms: tuple[Coordinates, FloatArray], net: bool = True) -> FloatArray:
        """The matrix that maps stacked columns to Σ (curve in standard form) @ directions.

        With `net=False`, the curves keep what the controls explain of them.
        """
        mapping = np.zeros((len(self.factor), terms[0][1].shape[1]))
        factor = self.factor * self.varies if net else self.factor
        for curve, directions in terms:
            mapping[curve.span] += factor[curve.span, None] * directions
        return np.vstack([mapping, -self.on_controls @ mapping * net])


def _coordinates(
    layout: Layout, space: RowSpace | None, start: int, mean: FloatArray, variances: FloatArray
) -> tuple[Coordinates, FloatArray]:
    block = layout.block if space is None else space.block
    span = slice(start, start + len(block))
    roots = np.sqrt(layout.weights)
    pending = roots if space is None else np.ones(len(block))
    scales = block_scales(variances[span] * pending**2, block, len(layout.variables))
    coordinates = Coordinates(
        span.start,
        span.stop,
        roots / scales[layout.block],
        float(scales[0]) if len(scales) == 1 else 1.0,
        None if space is None else space.basis,
        mean[span] if space is None else space.origin + mean[span] @ space.basis / roots,
    )
    return coordinates, pending / scales[block]


def _weigh_levels(layout: Layout, categories: Covariates, squares: FloatArray) -> Layout:
    """Give each dummy the same length, which weighs a category's levels as 2SLS does."""
    count, weights = sum(len(levels or []) for levels in categories.levels), layout.weights.copy()
    weights[-count:] = 1 / np.where(squares[-count:] > 0, squares[-count:], 1)
    return replace(layout, weights=weights)


def standardise(
    design: CurveDesign, sample: StackedSample, size: SampleSize, n_effects: int = 0
) -> Problem:
    """Remove the controls from the moments (Frisch–Waugh), then weigh and scale each curve.

    `n_effects` counts the absorbed effects, with the constant among them.
    """
    raw = sample.moments.covariance
    width = len(raw) - len(design.covariates.sources)
    net, on_controls, rank = partial_moments(raw, width)
    variances = np.diag(net)
    varies = variances > 0
    curves, factors, start = [], [], 0
    for layout, space in zip(design.layouts, sample.spaces, strict=True):
        weighted = layout
        if design.categories is not None and layout is design.z and space is None:
            squares = np.diag(raw) + sample.moments.mean**2
            weighted = _weigh_levels(layout, design.categories, squares[start:width])
        curve, factor = _coordinates(weighted, space, start, sample.moments.mean, variances)
        if layout is not design.y and not varies[curve.span].any():
            cause = "once the controls are removed" if rank else "from row to row"
            raise ValueError(
                f"{layout.name} does not vary {cause}, so no effect can be estimated. Pass "
                f"columns of {layout.name} that are not constant and do not repeat the controls."
            )
        curves.append(curve)
        factors.append(factor)
        start = curve.stop
    factor = np.concatenate(factors)
    x, y, z = curves[0], curves[1], curves[2 if design.instrumented else 0]
    net *= factor
    net *= factor[:, None]
    return Problem(x, y, z, net, factor, varies, on_controls, rank + max(n_effects, 1), size)
