"""Quantile functions of samples."""

from numbers import Integral

import numpy as np

from .._core.input.grids import check_grid
from .._core.messages import show
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, warn
from ._curves import check_curve_memory
from ._distribution import BoundsArgument, SampleTransformer
from ._samples.common_size import check_sizes, common_size_quantiles, count_observations
from ._samples.sample import Bounds, Sample


class QuantileCurves(SampleTransformer):
    """Turn each sample into its quantile function.

    Quantile curves need no bandwidth, and an effect on them reads in the data's own units: the
    change at each rank. Without weights they equal ``numpy.quantile``, and whole-number weights
    act as repeats.

    The quantiles of a small sample are biased towards its centre. If the samples' sizes are
    related to the treatment, as with classes of pupils, that looks like an effect in the tails.
    `common_size` prevents it.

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
    common_size : int or "smallest", optional
        Average each quantile over all subsamples of this size, 2 or more, so that its bias is the
        same in every sample (Kaigh & Lachenbruch 1982). "smallest" is the size of the smallest
        sample in `fit`, and stays so in `transform`. Smaller samples are refused, and so are
        weights that neither count whole repeats nor are all equal.

    Attributes
    ----------
    grid_ : ndarray of shape (n_points,)
        The probability levels.
    common_size_ : int or None
        The size of the subsamples.

    Warns
    -----
    DataWarning
        Without `common_size`, if the samples of `fit` differ in size and a level lies beyond what
        the smallest can show. A sample of n shows the levels from 1/(n + 1) to n/(n + 1).

    Examples
    --------
    >>> from funcivlearn import QuantileCurves
    >>> samples = [[1, 2, 3, 4, 5], ([10, 20], [1, 3])]
    >>> QuantileCurves(grid=[0.25, 0.5, 0.75]).fit_transform(samples)
    array([[ 2. ,  3. ,  4. ],
           [17.5, 20. , 20. ]])

    The mean minimum and maximum of all pairs of values:

    >>> QuantileCurves(grid=[0, 1], common_size="smallest").fit_transform([[0, 6], [0, 3, 6]])
    array([[0., 6.],
           [1., 5.]])
    """

    #: Models that were stored before `common_size` existed have no attribute for it.
    _common_size: int | None = None

    def __init__(
        self,
        *,
        grid: Data = None,
        bounds: BoundsArgument = None,
        weight_type: str = "auto",
        common_size: int | str | None = None,
    ) -> None:
        self.grid = grid
        self.bounds = bounds
        self.weight_type = weight_type
        self.common_size = common_size

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        """Return the probability levels, and fix the common size for the samples of `fit`."""
        levels = self._levels(len(samples))
        common_size = self._choose_common_size(samples)
        if common_size is None:
            _warn_of_unequal_sizes(samples, levels)
        self._common_size = common_size
        self.common_size_ = common_size
        return levels

    def _choose_common_size(self, samples: list[Sample]) -> int | None:
        """Return the size that the argument `common_size` stands for, which all samples reach."""
        requested = self.common_size
        if requested is None:
            return None
        if isinstance(requested, str) and requested == "smallest":
            return min(count_observations(sample) for sample in samples)
        if not isinstance(requested, Integral) or int(requested) < 2:
            raise ValueError(
                f"common_size={show(requested)} is not valid. Use a whole number, 2 or more, or "
                "'smallest'."
            )
        check_sizes(samples, int(requested))
        return int(requested)

    def _levels(self, n_samples: int) -> FloatArray:
        """Return the levels that `grid` stands for, if so many samples' curves fit in memory."""
        if self.grid is None or isinstance(self.grid, Integral):
            # The percentiles. The levels 0 and 1 are left out, as extremes grow with the sample.
            n_levels = 99 if self.grid is None else check_count(self.grid, "grid")
            check_curve_memory(n_samples, n_levels)
            return np.arange(1, n_levels + 1) / (n_levels + 1)
        levels = check_grid(self.grid, "grid")
        check_curve_memory(n_samples, len(levels))
        if levels.min() < 0 or levels.max() > 1:
            raise ValueError(
                f"grid runs from {levels.min():g} to {levels.max():g}, but it holds probability "
                "levels. Keep it between 0 and 1, such as 0.25 for the lower quartile."
            )
        return levels

    def _curves(self, samples: list[Sample]) -> FloatArray:
        """Return each sample's quantiles at ``grid_``, as (n_samples, n_points)."""
        if self._common_size is not None:
            return common_size_quantiles(samples, self.grid_, self._common_size)
        return np.array([sample.quantiles(self.grid_) for sample in samples])


def _warn_of_unequal_sizes(samples: list[Sample], levels: FloatArray) -> None:
    """Warn if the samples differ in size, and the smallest cannot show all the `levels`."""
    sizes = np.array([sample.size.n for sample in samples])
    smallest = sizes.min()
    # The least of n values lies at the level 1/(n + 1) on average, and the greatest at n/(n + 1).
    lowest_shown = 1 / (smallest + 1)
    distance_to_an_end = min(levels.min(), 1 - levels.max())
    if smallest == sizes.max() or distance_to_an_end > lowest_shown - 1e-9:
        return
    warn(
        f"The samples in X have from {smallest:,.0f} to {sizes.max():,.0f} observations, and the "
        f"smallest (row {samples[int(sizes.argmin())].row!r}) shows no level within "
        f"{lowest_shown:.2g} of 0 or 1, where grid reaches. Quantiles there depend on the sample's "
        "size, which can pass for an effect. Set common_size='smallest'; under sampling weights, "
        "keep grid away from the tails.",
        SpecificationWarning,
    )
