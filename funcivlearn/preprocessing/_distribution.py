"""What the transformers from samples to curves share."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.grids import check_grid, trapezoid_weights
from .._core.input.output_names import as_names, point_labels
from .._core.input.tables import Table
from .._core.messages import show
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, warn
from ._curves import check_curve_memory
from ._samples.reading import read_samples
from ._samples.sample import Bounds, Sample

#: The argument `bounds`, in which None stands for an open end.
BoundsArgument = tuple[float | None, float | None] | None

#: Steps of 0.5% of the range: under Silverman's bandwidth for a normal sample of a million.
_DEFAULT_POINTS = 201
#: An open end of the default grid lies this many bandwidths beyond the data, which leaves out
#: 0.1% of the outermost value's kernel.
_MARGIN_IN_BANDWIDTHS = 3
#: A sample that has more than this share of its mass off the grid is reported: rescaling then
#: moves every height by over 1%.
_NOTABLE_MASS_OFF_GRID = 0.01


def check_bounds(bounds: Data) -> Bounds:
    """Return the argument `bounds` as two floats, infinite at an open end."""
    if bounds is None:
        return -np.inf, np.inf
    if np.ndim(bounds) == 1 and len(bounds) == 2:
        low = -np.inf if bounds[0] is None else bounds[0]
        high = np.inf if bounds[1] is None else bounds[1]
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise ValueError(
        f"bounds={show(bounds)} is not valid. Use (lower, upper) with lower below upper, and None "
        "for an open end."
    )


class SampleTransformer(TransformerMixin, Estimator):
    """Turns each sample into a curve on a grid that is fixed in `fit`."""

    grid: Data
    bounds: BoundsArgument
    weight_type: str
    _takes_samples = True

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        """Check the subclass's arguments, and return the grid for the samples of `fit`."""
        raise NotImplementedError

    def _curves(self, samples: list[Sample]) -> FloatArray:
        """Return each sample's curve on ``grid_``, as (n_samples, n_points)."""
        raise NotImplementedError

    def fit(self, X: Data, y: Data = None) -> Self:
        """Check the samples and fix the grid; y is ignored.

        X holds one sample per row: a table padded with NaN, a sequence of arrays of any lengths,
        or a sequence of ``(values, weights)`` pairs. A Series of these keeps its index.
        """
        self._fit(X)
        return self

    def transform(self, X: Data) -> FloatArray:
        """Return one curve on ``grid_`` for each sample in X, which is given as in `fit`."""
        return self._curves(self._read_new(X))

    def fit_transform(self, X: Data, y: Data = None) -> FloatArray:
        """Fit to the samples in X and return their curves, reading them once; y is ignored."""
        return self._curves(self._fit(X))

    def get_feature_names_out(self, input_features: Data = None) -> Data:
        """Return the points of ``grid_`` as text, from which the next step reads its grid.

        `input_features` is ignored, as the columns of samples have no meaning.
        """
        check_is_fitted(self)
        return as_names(point_labels(self.grid_))

    def _fit(self, X: Data) -> list[Sample]:
        """Set the fitted attributes, and return the samples in X."""
        bounds = check_bounds(self.bounds)
        samples, table = self._read(X, bounds)
        self.grid_ = self._learn_grid(samples, bounds)
        self._bounds = bounds
        if table is None:  # a sequence of samples has no width, whatever an earlier fit saw
            self.__dict__.pop("n_features_in_", None)
        else:
            self.n_features_in_ = table.n_columns
        return samples

    def _read(self, X: Data, bounds: Bounds) -> tuple[list[Sample], Table | None]:
        """Return the samples in X, which must lie within `bounds`, and X if it is a table."""
        samples, table = read_samples(X, self.weight_type)
        low, high = bounds
        for sample in samples:
            smallest, largest = sample.ends
            if smallest < low or largest > high:
                value = smallest if smallest < low else largest
                raise ValueError(
                    f"X has the value {show(value)} in row {sample.row!r}, outside "
                    f"bounds={bounds}. Widen the bounds, or correct or drop such values."
                )
        return samples, table

    def _read_new(self, X: Data) -> list[Sample]:
        """Return the samples in new input, checked against the bounds of `fit`."""
        check_is_fitted(self)
        samples, _ = self._read(X, self._bounds)
        check_curve_memory(len(samples), len(self.grid_))
        return samples

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class DensityTransformer(SampleTransformer):
    """Turns each sample into a density that integrates to 1 over the grid."""

    def _density_grid(
        self, samples: list[Sample], bounds: Bounds, bandwidth_of: Callable[[Sample], float]
    ) -> FloatArray:
        """Return the user's points, or else evenly spaced ones between the bounds.

        An open end lies a few bandwidths beyond the samples; `bandwidth_of` gives each its own.
        """
        if self.grid is not None and not isinstance(self.grid, Integral):
            return self._check_given_grid(len(samples), bounds)
        n_points = _DEFAULT_POINTS if self.grid is None else check_count(self.grid, "grid", 2)
        check_curve_memory(len(samples), n_points)
        low, high = bounds
        if np.isfinite(low) and np.isfinite(high):
            return np.linspace(low, high, n_points)
        margins = _MARGIN_IN_BANDWIDTHS * np.array([bandwidth_of(sample) for sample in samples])
        smallest, largest = np.array([sample.ends for sample in samples]).T
        if not np.isfinite(low):
            low = (smallest - margins).min()
        if not np.isfinite(high):
            high = (largest + margins).max()
        return np.linspace(low, high, n_points)

    def _check_given_grid(self, n_samples: int, bounds: Bounds) -> FloatArray:
        """Return the points in the argument `grid`, which must lie within `bounds`."""
        grid = check_grid(self.grid, "grid")
        check_curve_memory(n_samples, len(grid))
        if len(grid) < 2:
            raise ValueError("grid has one point, and a density needs two or more. Add points.")
        low, high = bounds
        rounding = 1e-9 * np.ptp(grid)
        if grid.min() < low - rounding or grid.max() > high + rounding:
            raise ValueError(
                f"grid runs from {grid.min():g} to {grid.max():g}, outside bounds={bounds}, where "
                "the density is zero. Keep the grid within the bounds."
            )
        return grid

    def _normalise(
        self, samples: list[Sample], densities: FloatArray, off_grid: FloatArray, tolerance: float
    ) -> FloatArray:
        """Return the densities scaled to integrate to 1, and warn if the grid does not suit them.

        Parameters
        ----------
        samples : list of Sample
            They name the rows in messages.
        densities : ndarray of shape (n_samples, n_points)
        off_grid : ndarray of shape (n_samples,)
            The share of each density's mass that lies beyond the grid's ends.
        tolerance : float
            How far the mass on and off the grid may miss 1 before the grid counts as too coarse.
        """
        on_grid = densities @ trapezoid_weights(self.grid_)
        the_grid = f"the grid ({self.grid_.min():g} to {self.grid_.max():g})"
        # Rescaling so small a remainder would only magnify the far tail of a kernel.
        empty = (off_grid > 1 - 1e-6) | (on_grid < 1e-12)
        if empty.any():
            row = samples[int(empty.argmax())].row
            raise ValueError(
                f"X has a sample, in row {row!r}, with no mass on {the_grid}. Pass a grid that "
                "covers the data, in steps below the bandwidth."
            )
        cut_off = off_grid > _NOTABLE_MASS_OFF_GRID
        if cut_off.any():
            row = samples[int(off_grid.argmax())].row
            warn(
                f"In {cut_off.sum()} of {len(samples)} rows of X, mass falls off {the_grid}: up "
                f"to {off_grid.max():.1%}, in row {row!r}. The densities are rescaled to "
                "integrate to 1 on the grid. Widen the grid, or set bounds if the data end there.",
                SpecificationWarning,
            )
        errors = np.abs(on_grid + off_grid - 1)
        if errors.max() > tolerance:
            row = samples[int(errors.argmax())].row
            warn(
                f"The grid is too coarse for the density of X's row {row!r}: it misjudges the "
                f"mass by {errors.max():.0%}. Use more points or more smoothing, take logarithms "
                "of skewed data, or set aside a value that holds much of the sample, such as zero.",
                SpecificationWarning,
            )
        return densities / on_grid[:, None]
