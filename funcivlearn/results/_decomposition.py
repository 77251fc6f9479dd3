"""Curves and scalar series, split by the shocks that drive them.

A variance decomposition gives each source's share of the forecast error's variance, by horizon. A
historical decomposition gives each source's contribution to the observed values, by period.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from .._core.input.tables import brief
from .._core.messages import show
from ..plotting._paths import plot_parts
from ._notebook import html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """A variance or historical decomposition.

    Attributes
    ----------
    curves, aggregates : DataFrame
        Rows are (source, horizon or period), so ``curves.loc[source]`` is one source's part.
        A grid point that never varies has no variance to share, and holds NaN.
    overall : DataFrame
        The curve as a whole, with a column per source: shares of its integrated variance, or
        contributions to its average over the grid; for densities, to the distribution's mean.
        NaN if the model has no curve.
    name : str
        What the values are.
    """

    curves: pd.DataFrame
    aggregates: pd.DataFrame
    overall: pd.DataFrame
    name: str

    def to_frame(self, variable: Hashable = "curve") -> pd.DataFrame:
        """Return a table with a row per horizon or period, and a column per source.

        `variable` is an aggregate, a grid point, or "curve" for the curve as a whole.
        """
        if isinstance(variable, str) and variable == "curve":
            if self.curves.empty:
                raise ValueError(f"There is no curve. Set variable to one of {[*self.aggregates]}.")
            return self.overall.copy()
        periods = self.overall.index
        sources = self.overall.columns
        for table in (self.aggregates, self.curves):
            if variable in table.columns:
                # The rows run through all periods of one source, and then of the next.
                by_source = table[variable].to_numpy().reshape(len(sources), len(periods))
                return pd.DataFrame(by_source.T, periods, sources, copy=True)
        raise ValueError(
            f"variable={show(variable)} is not known. Use one of {[*self.aggregates, 'curve']}, or "
            f"a grid point from {brief(list(self.curves))}."
        )

    def plot(self, ax: Axes | None = None, *, variable: Hashable = "curve") -> Axes:
        """Stack the parts of `to_frame(variable)`, apart from a baseline, and return the axes.

        `variable` is as in `to_frame`. `ax` is the matplotlib Axes to draw on. By default a new
        figure is made.
        """
        parts = self.to_frame(variable).drop(columns="baseline", errors="ignore")
        return plot_parts(parts, ax, f"{self.name}: {variable}")

    def _titled_table(self) -> tuple[str, pd.DataFrame]:
        """Return the title and the table that are shown, in a terminal and in a notebook."""
        if self.curves.empty:
            variable = self.aggregates.columns[0]
            subject = variable
        else:
            variable = "curve"
            subject = "the whole curve"
        return f"{self.name}, for {subject}", self.to_frame(variable)

    def __repr__(self) -> str:
        title, table = self._titled_table()
        body = table.to_string(max_rows=25, float_format="{:.3g}".format)
        return f"{title}\n{body}"

    def _repr_html_(self) -> str:
        return html_table(*self._titled_table())
