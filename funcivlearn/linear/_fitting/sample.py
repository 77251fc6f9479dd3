"""The one pass over the data: its moments, and the rows that robust inference needs.

The *stacked columns* are X's curves, y, Z and the encoded controls, side by side. A table with more
points than rows is first *reduced* to coordinates in the space that its rows span, which loses
nothing and keeps the moments small.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.algebra.moments import Moments, compute_moments, row_space, typical_row
from ..._core.algebra.rounding import rounding_variance
from ..._core.base import Record
from ..._core.effects.absorbing import Absorber
from ..._core.input.grids import Layout
from ..._core.study.batch import Batch
from ..._core.study.design import CurveDesign, check_finite, leave_out_cautions, remove_effects
from ..._core.study.partialling import warn_if_variation_is_lost
from ..._core.study.roles import independent_whitener
from ..._core.typing import FloatArray, IntArray

#: A column this many times as long as the median one could hide the others in rounding error.
_DOMINANT_LENGTH = 100


@dataclass(frozen=True, eq=False)
class RowSpace(Record):
    """An orthonormal basis for curves with more points than rows, after quadrature weighting.

    Attributes
    ----------
    basis : ndarray of shape (coordinates, points)
    block : ndarray of shape (coordinates,)
        The number of the curve that each coordinate belongs to.
    origin : ndarray of shape (points,)
        The curve whose coordinates are zero.
    """

    basis: FloatArray
    block: IntArray
    origin: FloatArray


@dataclass(frozen=True, eq=False)
class StackedSample(Record):
    """The stacked columns, as moments and perhaps as rows.

    Attributes
    ----------
    moments : Moments
    spaces : list of RowSpace or None
        One entry for each of X, y and Z. Where it is given, the stacked columns are coordinates.
    rows : ndarray of shape (rows, stacked columns + 1) or None
        The values less `shift`, and then a column of ones. None if only moments are kept.
    shift : ndarray of shape (stacked columns,) or None
        A typical row.
    n_controls : int
        How many of the last stacked columns are controls. It is set only where rows are kept.
    rounding : ndarray of shape (stacked columns,) or None
        The variance of the error with which each column was stored. It is read only where
        there are controls.
    cautions : tuple of str
        What only the rows could show about the instruments.
    """

    moments: Moments
    spaces: list[RowSpace | None]
    rows: FloatArray | None = None
    shift: FloatArray | None = None
    n_controls: int = 0
    rounding: FloatArray | None = None
    cautions: tuple[str, ...] = ()

    def control_whitener(self, n_controls: int) -> FloatArray:
        """Return the whitener (controls, rank) of the last `n_controls` stacked columns.

        Its row is zero for a control that repeats earlier ones, which the fit leaves out.
        """
        first = len(self.moments.mean) - n_controls
        rounding = None if self.rounding is None else self.rounding[first:]
        return independent_whitener(self.moments.covariance_from(first), rounding)

    @classmethod
    def of_moments(cls, moments: Moments, design: CurveDesign) -> "StackedSample":
        """Return a sample that was read in batches, and so has no rows and no reduced curve."""
        return cls(moments, [None] * len(design.layouts), rounding=design.rounding)


def read_sample(
    design: CurveDesign, batch: Batch, owner: object, absorber: Absorber | None, *, keep_rows: bool
) -> StackedSample:
    """Return the stacked columns of data in memory.

    Parameters
    ----------
    design : CurveDesign
    batch : Batch
        All of the rows.
    owner : estimator
        The model that errors name.
    absorber : Absorber or None
        The fixed effects to remove first.
    keep_rows : bool
        Whether to keep a copy of the rows, which all but classical errors need.
    """
    wide = [at for at, layout in enumerate(design.layouts) if len(layout) > len(batch.X)]
    # Reducing and demeaning would spread a bad value, so it must be found before them.
    blocks = design.blocks(batch, owner, check=bool(wide) or absorber is not None)
    if absorber is not None:
        batch = replace(batch, weights=absorber.weights)
    given = blocks.copy()
    if absorber is not None:
        blocks = remove_effects(blocks, design, absorber)
    spaces: list[RowSpace | None] = [None] * len(design.layouts)
    for at in wide:
        blocks[at], spaces[at] = _reduce(blocks[at], design.layouts[at], batch.weights)

    moments, rows = compute_moments(blocks, batch.weights, keep_rows=keep_rows)
    check_finite(moments, design, batch, owner)
    cautions = leave_out_cautions(given, design, absorber)
    sample = StackedSample(moments, spaces, cautions=cautions)
    n_controls = blocks[-1].shape[1]
    if n_controls:
        rounding = _stacked_rounding(given, spaces, batch.weights)
        warn_if_variation_is_lost(blocks, moments.covariance, batch.weights, rounding)
        sample = replace(sample, rounding=rounding)
    if rows is None:
        return sample
    shift = np.concatenate([typical_row(block, batch.weights) for block in blocks])
    return replace(sample, rows=rows, shift=shift, n_controls=n_controls)


def _stacked_rounding(
    blocks: list[FloatArray], spaces: list[RowSpace | None], weights: FloatArray | None
) -> FloatArray:
    """Return the `rounding_variance` of each stacked column, from the `blocks` as they were given.

    It is 0 for the coordinates of a table that has a basis in `spaces`, which were computed here.
    """
    parts = []
    for block, space in zip(blocks, [*spaces, None], strict=True):
        if space is None:
            parts.append(rounding_variance(block, weights))
        else:
            parts.append(np.zeros(len(space.basis)))
    return np.concatenate(parts)


def batch_moments(design: CurveDesign, batch: Batch, owner: object) -> Moments:
    """Return the moments of one batch among many. `owner` is the model that errors name."""
    moments, _ = compute_moments(design.blocks(batch, owner, check=False), batch.weights)
    check_finite(moments, design, batch, owner)
    return moments


def _reduce(
    values: FloatArray, layout: Layout, weights: FloatArray | None
) -> tuple[FloatArray, RowSpace]:
    """Return the coordinates (rows, coordinates) of `values` (rows, points), and their basis.

    Each of the layout's curves gets a basis of its own, so that it keeps its own units. Rows whose
    sample `weights` are 0 add nothing to the basis.
    """
    origin = typical_row(values, weights)
    weighted = values - origin
    weighted *= np.sqrt(layout.weights)
    if weights is not None:
        weighted[weights == 0] = 0
    if len(layout.variables) == 1:  # which spares a copy of a wide table
        coordinates, basis = _balanced_row_space(weighted)
        return coordinates, RowSpace(basis, np.zeros(len(basis), dtype=np.intp), origin)

    curves = [_balanced_row_space(weighted[:, columns]) for columns in layout.columns()]
    curve_coordinates, curve_bases = zip(*curves, strict=True)
    block = np.repeat(np.arange(len(curves)), [len(basis) for basis in curve_bases])
    basis = np.zeros((len(block), len(layout)))
    for number, columns in enumerate(layout.columns()):
        basis[np.ix_(block == number, columns)] = curve_bases[number]
    return np.hstack(curve_coordinates), RowSpace(basis, block, origin)


def _balanced_row_space(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return coordinates, and an orthonormal basis of the rows, whose product is `values`.

    Where a few large columns would push the others below the tolerance of `row_space`, the rank is
    judged with every column at unit length.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", values, values))
    if not lengths.any() or lengths.max() < _DOMINANT_LENGTH * np.median(lengths[lengths > 0]):
        return row_space(values)
    balanced_coordinates, _ = row_space(values / np.where(lengths > 0, lengths, 1))
    basis, _ = np.linalg.qr(values.T @ balanced_coordinates)
    basis[lengths == 0] = 0  # rounding must not make a constant point vary
    return values @ basis, basis.T
