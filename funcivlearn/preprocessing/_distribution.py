"""What the transformers from samples to curves share."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.grids import check_grid, trapezoid_weights
from .._core.input.output_names import as_names, point_labels
from .._core.input.tables import Table
from .._core.limits import check_memory
from .._core.parameters import check_count
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, warn
from ._sample import Sample
from ._samples import read_samples

Bounds = tuple[float, float]

#: Steps of 0.5% of the range: under Silverman's bandwidth for a normal sample of a million.
_DEFAULT_POINTS = 201
#: A sample that has more than this share of its mass off the grid is reported: rescaling then
#: moves every height by over 1%.
_NOTABLE_MASS = 0.01


def check_bounds(bounds: Any) -> Bounds:
    """The ends of the support, infinite where there is none."""
    if bounds is None:
        return -np.inf, np.inf
    if np.ndim(bounds) == 1 and len(bounds) == 2:
        low = -np.inf if bounds[0] is None else bounds[0]
        high = np.inf if bounds[1] is None else bounds[1]
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise ValueError(
        f"bounds={bounds!r} is not valid. Use (lower, upper) with lower below upper, and None "
        "for an open end."
    )


def check_curve_memory(n_rows: int, n_points: int, argument: str = "grid") -> None:
    # The points themselves and their labels take as much as 16 rows.
    shape = max(n_rows, 16), n_points
    check_memory(shape, "The table of curves", f"Use fewer points in {argument}.")


def silverman_bandwidth(sample: Sample) -> float:
    """Silverman's (1986) rule of thumb, 0.9·min(sd, IQR/1.34)·n^(−1/5)."""
    lower, upper = sample.quantiles(np.array([0.25, 0.75]))
    spread = min(sample.std(), (upper - lower) / 1.34 or np.inf)
    return float(0.9 * spread * sample.effective_size**-0.2)


class SampleTransformer(TransformerMixin, Estimator):
    """Turns each sample into a curve on a grid that is fixed in `fit`."""

    grid: Any
    bounds: Any
    weight_type: str
    _takes_samples = True

    def _learn_grid(self, samples: list[Sample], bounds: Bounds) -> FloatArray:
        """Check the arguments, and return the grid."""
        raise NotImplementedError

    def _curves(self, samples: list[Sample]) -> FloatArray:
        raise NotImplementedError

    def _read(self, X: Data, bounds: Bounds) -> tuple[list[Sample], Table | None]:
        samples, table = read_samples(X, self.weight_type)
        for sample in samples:
            if sample.ends[0] < bounds[0] or sample.ends[1] > bounds[1]:
                value = sample.ends[0 if sample.ends[0] < bounds[0] else -1]
                raise ValueError(
                    f"X has the value {value!r} in row {sample.row!r}, outside "
                    f"bounds={bounds}. Widen the bounds, or correct or drop such values."
                )
        return samples, table

    def _fit(self, X: Data) -> list[Sample]:
        bounds = check_bounds(self.bounds)
        samples, table = self._read(X, bounds)
        self.grid_ = self._learn_grid(samples, bounds)
        self._bounds = bounds
        self.__dict__.pop("n_features_in_", None)
        if table is not None:
            self.n_features_in_ = table.n_columns
        return samples

    def _read_new(self, X: Data) -> list[Sample]:
        check_is_fitted(self)
        samples, _ = self._read(X, self._bounds)
        check_curve_memory(len(samples), len(self.grid_))
        return samples

    def fit(self, X: Data, y: Data = None) -> Self:
        """Check the samples and fix the grid; y is ignored.

        X holds one sample per row: a table padded with NaN, a sequence of arrays of any lengths,
        or a sequence of ``(values, weights)`` pairs. A Series of these keeps its index.
        """
        self._fit(X)
        return self

    def transform(self, X: Data) -> FloatArray:
        """One curve on ``grid_`` for each sample. Samples may have any size."""
        return self._curves(self._read_new(X))

    def fit_transform(self, X: Data, y: Data = None) -> FloatArray:
        """`fit` and `transform`, reading the samples once."""
        return self._curves(self._fit(X))

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The points of ``grid_`` as text, from which the next step reads its grid."""
        check_is_fitted(self)
        return as_names(point_labels(self.grid_))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class DensityTransformer(SampleTransformer):
    """Turns each sample into a density that integrates to 1 over the grid."""

    def _density_grid(self, samples: list[Sample], bounds: Bounds, bandwidth: Any) -> FloatArray:
        """The given points, or even ones over the data and three `bandwidth(sample)` beyond them.

        That leaves out 0.1% of the outermost value's kernel.
        """
        if self.grid is None or isinstance(self.grid, Integral):
            count = _DEFAULT_POINTS if self.grid is None else check_count(self.grid, "grid", 2)
            check_curve_memory(len(samples), count)
            if np.isfinite(bounds).all():
                return np.linspace(*bounds, count)
            ends = np.array([s.ends + np.array([-3, 3]) * bandwidth(s) for s in samples])
            low, high = np.where(np.isfinite(bounds), bounds, (ends.min(), ends.max()))
            return np.linspace(low, high, count)
        grid = check_grid(self.grid, "grid")
        check_curve_memory(len(samples), len(grid))
        if len(grid) < 2:
            raise ValueError("grid has one point, and a density needs two or more. Add points.")
        slack = 1e-9 * np.ptp(grid)
        if grid.min() < bounds[0] - slack or grid.max() > bounds[1] + slack:
            raise ValueError(
                f"grid runs from {grid.min():g} to {grid.max():g}, outside bounds={bounds}, where "
                "the density is zero. Keep the grid within the bounds."
            )
        return grid

    def _normalise(
        self, samples: list[Sample], densities: FloatArray, lost: FloatArray, slack: float
    ) -> FloatArray:
        """Scale each density to integrate to 1, and report the mass `lost` off the grid.

        The mass on and off the grid may miss 1 by `slack` before that is reported too.
        """
        mass = densities @ trapezoid_weights(self.grid_)
        span = f"the grid ({self.grid_.min():g} to {self.grid_.max():g})"
        # Rescaling so small a remainder would only magnify the far tail of a kernel.
        if (empty := (lost > 1 - 1e-6) | (mass < 1e-12)).any():
            raise ValueError(
                f"X has a sample, in row {samples[int(empty.argmax())].row!r}, with no mass on "
                f"{span}. Pass a grid that covers the data, in steps below the bandwidth."
            )
        if (notable := lost > _NOTABLE_MASS).any():
            warn(
                f"In {notable.sum()} of {len(samples)} rows of X, mass falls off {span}: up to "
                f"{lost.max():.1%}, in row {samples[int(lost.argmax())].row!r}. The densities are "
                "rescaled to integrate to 1 on the grid. Widen the grid, or set bounds if the "
                "data end there.",
                SpecificationWarning,
            )
        if (error := np.abs(mass + lost - 1)).max() > slack:
            row = samples[int(error.argmax())].row
            warn(
                f"The grid is too coarse for the density of X's row {row!r}: it misjudges the "
                f"mass by {error.max():.0%}. Use more points or more smoothing, take logarithms of "
                "skewed data, or set aside a value that holds much of the sample, such as zero.",
                SpecificationWarning,
            )
        return densities / mass[:, None]
