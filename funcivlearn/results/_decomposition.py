"""Curves and scalar series, split by the shocks that drive them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core.input.tables import brief
from ..plotting._paths import plot_parts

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

    def to_frame(self, variable: Any = "curve") -> pd.DataFrame:
        """A column per source, for an aggregate, a grid point, or the whole "curve"."""
        if isinstance(variable, str) and variable == "curve":
            if self.curves.empty:
                raise ValueError(f"There is no curve. Set variable to one of {[*self.aggregates]}.")
            return self.overall.copy()
        for frame in (self.aggregates, self.curves):
            if variable in frame.columns:
                values = frame[variable].to_numpy().reshape(self.overall.shape[::-1]).T
                return pd.DataFrame(values, self.overall.index, self.overall.columns, copy=True)
        raise ValueError(
            f"variable={variable!r} is not known. Use one of {[*self.aggregates, 'curve']}, or a "
            f"grid point from {brief(list(self.curves))}."
        )

    def plot(self, ax: Axes | None = None, *, variable: Any = "curve") -> Axes:
        """Stack the parts of `to_frame(variable)`, apart from a baseline, and return the axes."""
        parts = self.to_frame(variable).drop(columns="baseline", errors="ignore")
        return plot_parts(parts, ax, f"{self.name}: {variable}")

    def __repr__(self) -> str:
        variable = self.aggregates.columns[0] if self.curves.empty else "curve"
        table = self.to_frame(variable).to_string(max_rows=25, float_format="{:.3g}".format)
        return f"{self.name}, for {variable if self.curves.empty else 'the whole curve'}\n{table}"
