"""Quantile functions of samples."""

from numbers import Integral

import numpy as np

from .._core.input.grids import check_grid
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray
from ._curves import check_curve_memory
from ._distribution import BoundsArgument, SampleTransformer
from ._samples.sample import Bounds, Sample


class QuantileCurves(SampleTransformer):
    """Turn each sample into its quantile function.

    Quantile curves need no bandwidth, and an effect on them reads in the data's own units: the
    change at each rank. Without weights they equal ``numpy.quantile``, and whole-number weights
    act as repeats.

    Parameters
    ----------
    grid : int or array-like, optional
        The probability levels, between 0 and 1. A number m stands for the levels k/(m + 1); by
        default they are 0.01, 0.02, ..., 0.99.
    bounds : (float or None, float or None), optional
        Values outside are refused. The bounds do not change the quantiles.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether weights count repeats; "auto" says so for whole numbers. Sampling weights are
        scaled to a mean of 1. Either way a quantile averages over one unit of weight.

    Attributes
    ----------
    grid_ : ndarray of shape (n_points,)
        The probability levels.

    Examples
    --------
    >>> from funcivlearn import QuantileCurves
    >>> samples = [[1, 2, 3, 4, 5], ([10, 20], [1, 3])]
    >>> QuantileCurves(grid=[0.25, 0.5, 0.75]).fit_transform(samples)
    array([[ 2. ,  3. ,  4. ],
           [17.5, 20. , 20. ]])
    """

    def __init__(
        self, *, grid: Data = None, bounds: BoundsArgument = None, weight_type: str = "auto"
    ) -> None:
        self.grid = grid
        self.bounds = bounds
        self.weight_type = weight_type

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        """Return the probability levels that the argument `grid` stands for."""
        if self.grid is None or isinstance(self.grid, Integral):
            # The percentiles. The levels 0 and 1 are left out, as extremes grow with the sample.
            n_levels = 99 if self.grid is None else check_count(self.grid, "grid")
            check_curve_memory(len(samples), n_levels)
            return np.arange(1, n_levels + 1) / (n_levels + 1)
        levels = check_grid(self.grid, "grid")
        check_curve_memory(len(samples), len(levels))
        if levels.min() < 0 or levels.max() > 1:
            raise ValueError(
                f"grid runs from {levels.min():g} to {levels.max():g}, but it holds probability "
                "levels. Keep it between 0 and 1, such as 0.25 for the lower quartile."
            )
        return levels

    def _curves(self, samples: list[Sample]) -> FloatArray:
        """Return each sample's quantiles at ``grid_``, as (n_samples, n_points)."""
        return np.array([sample.quantiles(self.grid_) for sample in samples])
