"""The one pass over the data: its moments, and the rows that robust inference needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.algebra.moments import Moments, compute_moments, row_space, typical_row
from ..._core.base import Record
from ..._core.effects.absorbing import Absorber
from ..._core.input.grids import Layout
from ..._core.study.batch import Batch
from ..._core.typing import FloatArray, IntArray
from .design import CurveDesign, named_parts

#: Variances outside this range would underflow or overflow in the products that follow.
_SMALLEST, _LARGEST = 1e-280, 1e280


@dataclass(frozen=True, eq=False)
class RowSpace(Record):
    """An orthonormal basis for curves with more points than rows, after quadrature weighting."""

    basis: FloatArray  # coordinates × points
    block: IntArray  # the curve that each coordinate belongs to
    origin: FloatArray  # the curve whose coordinates are zero


@dataclass(frozen=True, eq=False)
class StackedSample(Record):
    """The stacked columns (X's curves, y, Z, controls), as moments and perhaps as rows."""

    moments: Moments
    spaces: list[RowSpace | None]  # where given, the stacked columns are its coordinates
    rows: FloatArray | None = None  # (values − shift, 1); None if only moments are kept
    shift: FloatArray | None = None
    n_controls: int = 0  # the last of the stacked columns, where rows are kept

    @classmethod
    def of_moments(cls, moments: Moments, design: CurveDesign) -> "StackedSample":
        return cls(moments, [None] * len(design.layouts))


def _row_space(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """`row_space`, also where a few large columns would push the others below its tolerance."""
    lengths = np.sqrt(np.einsum("ij,ij->j", values, values))
    if not lengths.any() or lengths.max() < 100 * np.median(lengths[lengths > 0]):
        return row_space(values)
    rows = row_space(values / np.where(lengths > 0, lengths, 1))[0]
    basis = np.linalg.qr(values.T @ rows)[0]
    return values @ basis, basis.T


def _reduce(values: FloatArray, layout: Layout, weights: Any) -> tuple[FloatArray, RowSpace]:
    """Coordinates in the row space of each curve, so that each keeps its own units."""
    origin = typical_row(values, weights)
    weighted = values - origin
    weighted *= np.sqrt(layout.weights)
    if weights is not None:
        weighted[weights == 0] = 0
    if len(layout.variables) == 1:
        coordinates, basis = _row_space(weighted)
        return coordinates, RowSpace(basis, np.zeros(len(basis), dtype=np.intp), origin)
    parts = [_row_space(weighted[:, columns]) for columns in layout.columns()]
    block = np.repeat(np.arange(len(parts)), [len(basis) for _, basis in parts])
    basis = np.zeros((len(block), len(layout)))
    for b, columns in enumerate(layout.columns()):
        basis[np.ix_(block == b, columns)] = parts[b][1]
    return np.hstack([part for part, _ in parts]), RowSpace(basis, block, origin)


def _check_finite(moments: Moments, design: CurveDesign, batch: Batch, owner: object) -> None:
    """Bad values show in the moments, so clean data need no pass of their own to be checked."""
    variances = np.diag(moments.covariance)
    if not ((variances < _LARGEST) & ((variances > _SMALLEST) | (variances == 0))).all():
        for name, block in zip("XyZ", design.blocks(batch, owner)[:-1], strict=False):
            spread = np.ptp(block)
            if spread > 0 and not _SMALLEST**0.5 * 1e3 < spread < _LARGEST**0.5 / 1e3:
                raise ValueError(
                    f"{name} has a range of {spread:.1e}, whose square a float cannot hold. "
                    "Express it in other units."
                )
        if not np.isfinite(moments.scatter).all():
            raise ValueError("The controls or the weights are too large to square. Rescale them.")


def batch_moments(design: CurveDesign, batch: Batch, owner: object) -> Moments:
    """The moments of one batch among many."""
    moments, _ = compute_moments(design.blocks(batch, owner, check=False), batch.weights)
    _check_finite(moments, design, batch, owner)
    return moments


def _within(blocks: list[FloatArray], design: CurveDesign, absorber: Absorber) -> list[FloatArray]:
    """What the fixed effects leave of each block. Variables that they explain are named."""
    stacked, edges = np.hstack(blocks), np.cumsum([block.shape[1] for block in blocks])[:-1]
    within, lost = absorber.demean(stacked)
    net, explained = np.split(within, edges, axis=1), np.split(lost, edges)
    roles = ("regressor", "outcome", "instruments")
    for role, layout, left, lost in zip(roles, design.layouts, net, explained, strict=False):
        parts = named_parts(layout).items()
        names = [name for name, own in parts if lost[own].any() and not left[:, own].any()]
        some_left = role == "instruments" and left.any()
        (absorber.warn_of_explained if some_left else absorber.refuse_explained)(role, names)
    names = design.covariates.names
    absorber.warn_of_explained("controls", [names[j] for j in np.flatnonzero(explained[-1])])
    return net


def read_sample(
    design: CurveDesign, batch: Batch, owner: object, absorber: Absorber | None, *, keep_rows: bool
) -> StackedSample:
    """The moments of data in memory, and with `keep_rows` a copy of their rows."""
    wide = [len(layout) > len(batch.X) for layout in design.layouts]
    blocks = design.blocks(batch, owner, check=any(wide) or absorber is not None)
    if absorber is not None:
        blocks, batch = _within(blocks, design, absorber), replace(batch, weights=absorber.weights)
    spaces: list[RowSpace | None] = [None] * len(wide)
    for at in np.flatnonzero(wide):
        blocks[at], spaces[at] = _reduce(blocks[at], design.layouts[at], batch.weights)
    moments, rows = compute_moments(blocks, batch.weights, keep_rows=keep_rows)
    _check_finite(moments, design, batch, owner)
    if rows is None:
        return StackedSample(moments, spaces)
    shift = np.concatenate([typical_row(block, batch.weights) for block in blocks])
    return StackedSample(moments, spaces, rows, shift, blocks[-1].shape[1])
