"""Numbers that summarise a curve: quantiles, inequality indices, or a user's function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NoReturn, Self

import numpy as np

from .._core.input.grids import Layout, trapezoid_weights
from .._core.typing import FloatArray

#: A density on a finite grid may miss this much of its mass.
LOST_MASS = 0.05
_NEGLIGIBLE_MASS = 1e-6


@dataclass(frozen=True, eq=False)
class Distributions:
    """A stack of distributions, each with a piecewise linear distribution function."""

    knots: FloatArray  # (n, cells + 1), rising
    shares: FloatArray  # the probability below each knot
    log_scale: bool = False  # whether the knots are logarithms

    @classmethod
    def from_densities(cls, densities: FloatArray, layout: Layout) -> Self:
        """Each point spreads its mass over its cell of the quadrature; negative values are 0."""
        densities, weights = densities[:, layout.order], layout.weights[layout.order]
        counted = bool((weights == 1).all())
        knots = layout.grid.min() - counted / 2 + np.r_[0, np.cumsum(weights)]
        shares = np.pad(np.cumsum(np.maximum(densities, 0) * weights, axis=1), ((0, 0), (1, 0)))
        return cls(np.broadcast_to(knots, shares.shape), shares / shares[:, -1:])

    @classmethod
    def from_quantiles(cls, curves: FloatArray, layout: Layout) -> Self:
        """Quantiles that cross are sorted, and the curve goes on straight to levels 0 and 1."""
        knots, levels = np.sort(curves, axis=1), np.sort(layout.grid)
        low = knots[:, 0] - (knots[:, 1] - knots[:, 0]) * levels[0] / (levels[1] - levels[0])
        low = np.where(knots[:, 0] >= 0, np.maximum(low, 0), low)
        slope = (knots[:, -1] - knots[:, -2]) / (levels[-1] - levels[-2])
        knots = np.column_stack([low, knots, knots[:, -1] + slope * (1 - levels[-1])])
        return cls(knots, np.broadcast_to(np.r_[0, levels, 1], knots.shape))

    @property
    def masses(self) -> FloatArray:
        return np.diff(self.shares, axis=1)

    def quantile(self, level: float) -> FloatArray:
        rows, above = np.arange(len(self.knots)), np.argmax(self.shares >= level, axis=1)
        low, high = self.knots[rows, above - 1], self.knots[rows, above]
        within = (level - self.shares[rows, above - 1]) / self.masses[rows, above - 1]
        return low + within * (high - low)

    def mean(self) -> FloatArray:
        return np.sum(self.masses * (self.knots[:, 1:] + self.knots[:, :-1]) / 2, axis=1)

    def relative_cells(self) -> tuple[FloatArray, FloatArray]:
        """The centre and the width of each cell, in levels and as multiples of the mean."""
        centres, widths = (self.knots[:, 1:] + self.knots[:, :-1]) / 2, np.diff(self.knots, axis=1)
        if self.log_scale:
            centres = np.exp(centres - centres[:, -1:])
            widths = centres * widths
        mean = np.sum(self.masses * centres, axis=1, keepdims=True)
        return centres / mean, widths / mean

    def ratio_90_10(self) -> FloatArray:
        high, low = self.quantile(0.9), self.quantile(0.1)
        return np.exp(high - low) if self.log_scale else high / np.where(low > 0, low, np.nan)

    def gini(self) -> FloatArray:
        centres, widths = self.relative_cells()
        ranks = self.shares[:, 1:] + self.shares[:, :-1] - 1
        return np.sum(self.masses * (centres * ranks + self.masses * widths / 6), axis=1)

    def _logs(self) -> tuple[FloatArray, FloatArray]:
        centres = self.relative_cells()[0]
        logs = np.log(np.where(centres > 0, centres, 1))
        undefined = np.sum(self.masses * (centres <= 0), axis=1) > _NEGLIGIBLE_MASS
        return centres, np.where(undefined[:, None], np.nan, logs)

    def theil(self) -> FloatArray:
        centres, logs = self._logs()
        return np.sum(self.masses * centres * logs, axis=1)

    def mean_log_deviation(self) -> FloatArray:
        return -np.sum(self.masses * self._logs()[1], axis=1)

    def densities(self, n_points: int = 101) -> tuple[FloatArray, FloatArray]:
        """A grid that spans every distribution, and densities whose trapezoid sums are 1."""
        grid = np.linspace(self.knots.min(), self.knots.max(), n_points)
        edges = (grid[1:] + grid[:-1]) / 2
        below = [np.interp(edges, *pair) for pair in zip(self.knots, self.shares, strict=True)]
        return grid, np.diff(below, prepend=0, append=1, axis=1) / trapezoid_weights(grid)


_NAMED: dict[str, Callable[[Distributions], FloatArray]] = {
    "mean": Distributions.mean,
    "median": lambda distributions: distributions.quantile(0.5),
    "90-10": Distributions.ratio_90_10,
    "gini": Distributions.gini,
    "theil": Distributions.theil,
    "mld": Distributions.mean_log_deviation,
}


def is_density(curves: FloatArray, layout: Layout) -> bool:
    """Whether every curve is about non-negative and about integrates to 1."""
    faults = [curves @ layout.weights - 1, np.minimum(curves, 0) @ layout.weights]
    return bool(np.all(np.abs(faults) <= LOST_MASS))


def may_be_quantiles(curves: FloatArray, layout: Layout) -> bool:
    """Whether the grid could be one of probabilities, and no curve ever falls."""
    levels = layout.kinds[0] == "number" and 0 <= layout.grid.min() < layout.grid.max() <= 1
    return bool(levels and not (np.diff(curves[:, layout.order]) < 0).any())


def refuse_rising_densities() -> NoReturn:
    """Incomes relative to their mean have quantile curves that pass for densities."""
    raise ValueError(
        "The curves in X rise on a grid from 0 to 1 and integrate to 1, so they may be quantile "
        "curves or densities. Multiply quantiles by 100, and use no transformer. For densities, "
        "use transformer=CLRTransformer()."
    )


def name_statistics(statistics: Any) -> dict[Any, Any]:
    """The statistics that a user asked for, by name."""
    if statistics is None:
        return {}
    if isinstance(statistics, Mapping):
        named = dict(statistics)
    else:
        several = np.iterable(statistics) and not isinstance(statistics, str)
        items = list(statistics) if several else [statistics]
        named = {getattr(item, "__name__", item): item for item in items}
        if len(named) < len(items):
            raise ValueError("statistics holds two of the same name. Pass a dict of them by name.")
    for item in named.values():
        is_level = isinstance(item, Real) and 0 < float(item) < 1
        if not (callable(item) or is_level or (isinstance(item, str) and item in _NAMED)):
            raise ValueError(
                f"statistics holds {item!r}, which is not known. Use one of {list(_NAMED)}, a "
                "quantile's level between 0 and 1, or a function of (grid, curve)."
            )
    return named


@dataclass(frozen=True, eq=False)
class Statistics:
    """Evaluates the wanted statistics on reported curves."""

    wanted: dict[Any, Any]
    layout: Layout
    quantiles: bool  # whether the curves are quantile curves rather than densities
    log_scale: bool

    @property
    def needs_distribution(self) -> bool:
        return not all(map(callable, self.wanted.values()))

    def distributions(self, curves: FloatArray) -> Distributions:
        make = Distributions.from_quantiles if self.quantiles else Distributions.from_densities
        return replace(make(curves, self.layout), log_scale=self.log_scale)

    def __call__(self, curves: FloatArray) -> FloatArray:
        """From curves (..., points) to their statistics (..., statistics)."""
        if not self.wanted:
            return np.empty((*curves.shape[:-1], 0))
        rows, order = curves.reshape(-1, curves.shape[-1]), self.layout.order
        values, grid = np.empty((len(rows), len(self.wanted))), self.layout.grid[order]
        distributions: Any = self.distributions(rows) if self.needs_distribution else None
        for j, item in enumerate(self.wanted.values()):
            if callable(item):
                results = np.array([item(grid.copy(), row) for row in rows[:, order]], dtype=float)
                if results.size != len(rows):
                    raise ValueError("A function in statistics must return one number per curve.")
                values[:, j] = results.ravel()
            elif isinstance(item, str):
                values[:, j] = _NAMED[item](distributions)
            else:
                values[:, j] = distributions.quantile(item)
        return values.reshape(*curves.shape[:-1], len(self.wanted))

    def check(self, baseline: FloatArray) -> None:
        """Refuse the built-in statistics where the baseline curve cannot support them."""
        if not self.needs_distribution:
            return
        on_grid = self.layout.kinds[0] not in ("text", "position") and len(self.layout) > 1
        if not (on_grid and (self.quantiles or is_density(baseline, self.layout))):
            raise ValueError(
                "statistics asks for a feature of a distribution, but the curves are not densities "
                f"on a numeric grid (their integral is {baseline @ self.layout.weights:.3g}). "
                "Label the columns by grid point or pass grid=, and use densities, quantile curves "
                "or samples with transformer=QuantileCurves(). For other curves, pass a function "
                "of (grid, curve)."
            )
        indices = {"90-10", "gini", "theil", "mld"} & set(map(str, self.wanted.values()))
        distribution = self.distributions(baseline[None])
        if indices and not self.log_scale and distribution.quantile(0.1)[0] <= 0:
            raise ValueError(
                f"{sorted(indices)} measure the inequality of a positive variable, and over a "
                "tenth of this distribution is not positive. If it is one of logarithms, set "
                "log_scale=True."
            )
