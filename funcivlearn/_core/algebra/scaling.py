"""Curves side by side, each scaled to unit variance so that its units do not matter."""

import numpy as np

from ..input.grids import Layout
from ..typing import FloatArray, IntArray


def block_scales(variances: FloatArray, block: IntArray, n_blocks: int) -> FloatArray:
    """Return the root of each curve's total variance, or 1 for a curve that does not vary.

    `variances` has an entry for each column, and `block` says to which of the `n_blocks` curves
    that column belongs.
    """
    totals = np.bincount(block, variances, n_blocks)
    return np.sqrt(np.where(totals > 0, totals, 1))


def curve_metric(layout: Layout, variances: FloatArray) -> FloatArray:
    """Return quadrature weights under which each of several curves has an integrated variance of 1.

    `variances` and the result have an entry for each column of `layout`. A single curve keeps its
    own weights, since there is no other to balance it against.
    """
    n_curves = len(layout.variables)
    if n_curves == 1:
        return layout.weights
    scales = block_scales(layout.weights * variances, layout.block, n_curves)
    return layout.weights / scales[layout.block] ** 2
