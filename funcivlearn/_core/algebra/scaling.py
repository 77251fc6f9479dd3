"""Curves side by side, each scaled to unit variance so that its units do not matter."""

import numpy as np

from ..input.grids import Layout
from ..typing import FloatArray, IntArray


def block_scales(variances: FloatArray, block: IntArray, n_blocks: int) -> FloatArray:
    """The root of each curve's total variance, or 1 for a curve that does not vary."""
    totals = np.bincount(block, variances, n_blocks)
    return np.sqrt(np.where(totals > 0, totals, 1))


def curve_metric(layout: Layout, variances: FloatArray) -> FloatArray:
    """Quadrature weights, under which each of several curves has an integrated variance of 1."""
    if len(layout.variables) == 1:
        return layout.weights
    scales = block_scales(layout.weights * variances, layout.block, len(layout.variables))
    return layout.weights / scales[layout.block] ** 2
