"""Numbers that summarise a curve: quantiles, inequality indices, or a user's function."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..._core.input.grids import Layout
from ..._core.messages import show
from ..._core.typing import FloatArray
from .._series.distributions import Distributions, is_density

#: A user's function of the grid and one curve.
CurveFunction: TypeAlias = Callable[[FloatArray, FloatArray], float]

#: The name of a built-in statistic, the level of a quantile, or a user's function.
Statistic: TypeAlias = str | float | CurveFunction

#: What the argument `statistics` may be.
WantedStatistics: TypeAlias = Statistic | Iterable[Statistic] | Mapping[Hashable, Statistic] | None

_BUILT_IN: dict[str, Callable[[Distributions], FloatArray]] = {
    "mean": Distributions.mean,
    "median": Distributions.median,
    "90-10": Distributions.ratio_90_10,
    "gini": Distributions.gini,
    "theil": Distributions.theil,
    "mld": Distributions.mean_log_deviation,
}

_INEQUALITY_INDICES = {"90-10", "gini", "theil", "mld"}


def name_statistics(statistics: Any) -> dict[Hashable, Statistic]:
    """Check the user's argument `statistics`, and return each statistic under its name."""
    if statistics is None:
        return {}
    if isinstance(statistics, Mapping):
        named = dict(statistics)
    else:
        is_collection = np.iterable(statistics) and not isinstance(statistics, str)
        listed = list(statistics) if is_collection else [statistics]
        named = {getattr(statistic, "__name__", statistic): statistic for statistic in listed}
        if len(named) < len(listed):
            raise ValueError("statistics holds two of the same name. Pass a dict of them by name.")
    for statistic in named.values():
        is_level = isinstance(statistic, Real) and 0 < float(statistic) < 1
        is_built_in = isinstance(statistic, str) and statistic in _BUILT_IN
        if not (callable(statistic) or is_level or is_built_in):
            raise ValueError(
                f"statistics holds {show(statistic)}, which is not known. Use one of "
                f"{list(_BUILT_IN)}, a quantile's level between 0 and 1, or a function of "
                "(grid, curve)."
            )
    return named


@dataclass(frozen=True, eq=False)
class Statistics:
    """Evaluates the statistics that a user wants, on curves of the reported scale.

    Attributes
    ----------
    wanted : dict
        Each statistic under its name.
    layout : Layout
        The grid of the curves.
    quantiles : bool
        Whether the curves are quantile curves rather than densities.
    log_scale : bool
        Whether the distribution is one of logarithms.
    """

    wanted: dict[Hashable, Statistic]
    layout: Layout
    quantiles: bool
    log_scale: bool

    @property
    def needs_distribution(self) -> bool:
        """Whether a statistic is built in, and so reads the curves as distributions."""
        return not all(callable(statistic) for statistic in self.wanted.values())

    def distributions(self, curves: FloatArray) -> Distributions:
        """Return the distributions that rows of curves describe."""
        if self.quantiles:
            distributions = Distributions.from_quantiles(curves, self.layout)
        else:
            distributions = Distributions.from_densities(curves, self.layout)
        return replace(distributions, log_scale=self.log_scale)

    def __call__(self, curves: FloatArray) -> FloatArray:
        """Return the statistics (..., n_statistics) of curves (..., n_points)."""
        if not self.wanted:
            return np.empty((*curves.shape[:-1], 0))
        rows = curves.reshape(-1, curves.shape[-1])
        values = np.empty((len(rows), len(self.wanted)))
        if self.needs_distribution:
            distributions = self.distributions(rows)
        for column, statistic in enumerate(self.wanted.values()):
            if callable(statistic):
                values[:, column] = self._apply(statistic, rows)
            elif isinstance(statistic, str):
                values[:, column] = _BUILT_IN[statistic](distributions)
            else:
                values[:, column] = distributions.quantile(statistic)
        return values.reshape(*curves.shape[:-1], len(self.wanted))

    def _apply(self, function: CurveFunction, curves: FloatArray) -> FloatArray:
        """Return a user's function of each row of `curves`, which it sees sorted by grid point."""
        order = self.layout.order
        grid = self.layout.grid[order]
        # Each call gets its own grid, in case the function changes it.
        results = [function(grid.copy(), curve) for curve in curves[:, order]]
        values = np.array(results, dtype=float)
        if values.size != len(curves):
            raise ValueError("A function in statistics must return one number per curve.")
        return values.ravel()

    def check(self, baseline: FloatArray) -> None:
        """Refuse the built-in statistics where the baseline curve cannot support them."""
        if not self.needs_distribution:
            return
        has_grid = self.layout.kinds[0] not in ("text", "position") and len(self.layout) > 1
        is_distribution = self.quantiles or is_density(baseline, self.layout)
        if not (has_grid and is_distribution):
            raise ValueError(
                "statistics asks for a feature of a distribution, but the curves are not densities "
                f"on a numeric grid (their integral is {baseline @ self.layout.weights:.3g}). "
                "Label the columns by grid point or pass grid=, and use densities, quantile curves "
                "or samples with transformer=QuantileCurves(). For other curves, pass a function "
                "of (grid, curve)."
            )
        indices = _INEQUALITY_INDICES & {str(statistic) for statistic in self.wanted.values()}
        if not indices or self.log_scale:
            return
        first_decile = self.distributions(baseline[None]).quantile(0.1)[0]
        if first_decile <= 0:
            raise ValueError(
                f"{sorted(indices)} measure the inequality of a positive variable, and over a "
                "tenth of this distribution is not positive. If it is one of logarithms, set "
                "log_scale=True."
            )
