"""Curves that describe distributions: densities and quantile curves, and what they imply."""

from dataclasses import dataclass
from typing import NoReturn, Self

import numpy as np

from ..._core.input.grids import Layout, trapezoid_weights
from ..._core.typing import FloatArray

#: A density on a finite grid may miss this much of its mass.
LOST_MASS = 0.05

#: An index that takes logarithms ignores this much mass on values that are not positive.
_NEGLIGIBLE_MASS = 1e-6


@dataclass(frozen=True, eq=False)
class Distributions:
    """A stack of distributions, each with a piecewise linear distribution function.

    The interval between two neighbouring knots is a *cell*, and its mass is spread evenly over it.
    Each statistic has one value for each distribution.

    Attributes
    ----------
    knots : ndarray of shape (n_distributions, n_cells + 1)
        The rising values of the variable at which the distribution function bends.
    shares : ndarray of the same shape
        The probability below each knot.
    log_scale : bool
        Whether the knots are logarithms of the variable whose inequality is measured.
    """

    knots: FloatArray
    shares: FloatArray
    log_scale: bool = False

    @classmethod
    def from_densities(cls, densities: FloatArray, layout: Layout) -> Self:
        """Read rows of densities on the grid of `layout`, counting negative values as 0.

        Each grid point spreads its mass over a cell as wide as its quadrature weight.
        """
        densities = densities[:, layout.order]
        widths = layout.weights[layout.order]
        start = layout.grid.min()
        if (widths == 1).all():  # the points are counts, each in the middle of its cell
            start = start - 0.5
        knots = start + np.r_[0, np.cumsum(widths)]
        mass_below = np.cumsum(np.maximum(densities, 0) * widths, axis=1)
        mass_below = np.pad(mass_below, ((0, 0), (1, 0)))
        return cls(np.broadcast_to(knots, mass_below.shape), mass_below / mass_below[:, -1:])

    @classmethod
    def from_quantiles(cls, curves: FloatArray, layout: Layout) -> Self:
        """Read rows of quantiles, whose levels are the grid of `layout`.

        Quantiles that cross are sorted, and each curve goes on straight to the levels 0 and 1.
        """
        quantiles = np.sort(curves, axis=1)
        levels = np.sort(layout.grid)
        first_slope = (quantiles[:, 1] - quantiles[:, 0]) / (levels[1] - levels[0])
        minimum = quantiles[:, 0] - first_slope * levels[0]
        # A variable without a negative quantile, such as income, must not get a negative tail.
        minimum = np.where(quantiles[:, 0] >= 0, np.maximum(minimum, 0), minimum)
        last_slope = (quantiles[:, -1] - quantiles[:, -2]) / (levels[-1] - levels[-2])
        maximum = quantiles[:, -1] + last_slope * (1 - levels[-1])
        knots = np.column_stack([minimum, quantiles, maximum])
        return cls(knots, np.broadcast_to(np.r_[0, levels, 1], knots.shape))

    @property
    def masses(self) -> FloatArray:
        """The probability of each cell, of shape (n_distributions, n_cells)."""
        return np.diff(self.shares, axis=1)

    @property
    def centres(self) -> FloatArray:
        """The middle of each cell, of shape (n_distributions, n_cells)."""
        return (self.knots[:, 1:] + self.knots[:, :-1]) / 2

    def quantile(self, level: float) -> FloatArray:
        """Return the value below which the probability is `level`."""
        rows = np.arange(len(self.knots))
        cell = np.argmax(self.shares >= level, axis=1) - 1
        start = self.knots[rows, cell]
        end = self.knots[rows, cell + 1]
        share_of_cell = (level - self.shares[rows, cell]) / self.masses[rows, cell]
        return start + share_of_cell * (end - start)

    def mean(self) -> FloatArray:
        """Return the mean, on the scale of the knots."""
        return np.sum(self.masses * self.centres, axis=1)

    def median(self) -> FloatArray:
        """Return the median, on the scale of the knots."""
        return self.quantile(0.5)

    def ratio_90_10(self) -> FloatArray:
        """Return the ninth decile over the first, or NaN where the first is not positive."""
        high = self.quantile(0.9)
        low = self.quantile(0.1)
        if self.log_scale:
            return np.exp(high - low)
        return high / np.where(low > 0, low, np.nan)

    def gini(self) -> FloatArray:
        """Return the Gini index, the mean of x·(2F(x) − 1) where x is relative to its mean."""
        centres, widths = self._relative_cells()
        centred_ranks = self.shares[:, 1:] + self.shares[:, :-1] - 1
        within_cells = self.masses * widths / 6  # x and F(x) also rise together inside a cell
        return np.sum(self.masses * (centres * centred_ranks + within_cells), axis=1)

    def theil(self) -> FloatArray:
        """Return the Theil index, the mean of x·log x where x is relative to its mean."""
        centres, _ = self._relative_cells()
        return np.sum(self.masses * centres * self._logarithms(centres), axis=1)

    def mean_log_deviation(self) -> FloatArray:
        """Return the mean of −log x, where x is relative to its mean."""
        centres, _ = self._relative_cells()
        return -np.sum(self.masses * self._logarithms(centres), axis=1)

    def densities(self, n_points: int = 101) -> tuple[FloatArray, FloatArray]:
        """Return a grid that spans every distribution, and rows of densities on that grid.

        Each density integrates to exactly 1 by the trapezoid rule.
        """
        grid = np.linspace(self.knots.min(), self.knots.max(), n_points)
        midpoints = (grid[1:] + grid[:-1]) / 2
        pairs = zip(self.knots, self.shares, strict=True)
        mass_below = [np.interp(midpoints, knots, shares) for knots, shares in pairs]
        masses = np.diff(mass_below, prepend=0, append=1, axis=1)
        return grid, masses / trapezoid_weights(grid)

    def _relative_cells(self) -> tuple[FloatArray, FloatArray]:
        """Return the centre and the width of each cell, in levels and as multiples of the mean."""
        centres = self.centres
        widths = np.diff(self.knots, axis=1)
        if self.log_scale:
            centres = np.exp(centres - centres[:, -1:])  # relative to the top, against overflow
            widths = centres * widths
        mean = np.sum(self.masses * centres, axis=1, keepdims=True)
        return centres / mean, widths / mean

    def _logarithms(self, centres: FloatArray) -> FloatArray:
        """Return the logarithms of cell centres: all NaN in a row with mass at or below 0."""
        logarithms = np.log(np.where(centres > 0, centres, 1))
        mass_not_positive = np.sum(self.masses * (centres <= 0), axis=1, keepdims=True)
        return np.where(mass_not_positive > _NEGLIGIBLE_MASS, np.nan, logarithms)


def is_density(curves: FloatArray, layout: Layout) -> bool:
    """Return whether every curve is about non-negative and about integrates to 1."""
    excess_mass = curves @ layout.weights - 1
    negative_mass = np.minimum(curves, 0) @ layout.weights
    return bool(np.all(np.abs([excess_mass, negative_mass]) <= LOST_MASS))


def may_be_quantiles(curves: FloatArray, layout: Layout) -> bool:
    """Return whether the grid could be one of probabilities, and no curve ever falls."""
    if layout.kinds[0] != "number":
        return False
    if not 0 <= layout.grid.min() < layout.grid.max() <= 1:
        return False
    falls = np.diff(curves[:, layout.order]) < 0
    return not falls.any()


def refuse_rising_densities() -> NoReturn:
    """Refuse curves that pass both for densities and for quantile curves.

    The quantile curves of incomes relative to their mean are of that kind.
    """
    raise ValueError(
        "The curves in X rise on a grid from 0 to 1 and integrate to 1, so they may be quantile "
        "curves or densities. Multiply quantiles by 100, and use no transformer. For densities, "
        "use transformer=CLRTransformer()."
    )
