"""Principal components."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core.typing import FloatArray
from ._canvas import axes, positions, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_components(
    index: pd.Index, components: FloatArray, shares: FloatArray, ax: Axes | None
) -> Axes:
    """Draw a line for each component (row), broken between curves that stand side by side."""
    ax = axes(ax)
    x = positions(ax.xaxis, index)
    variable = index.get_level_values(0).to_numpy() if index.nlevels > 1 else np.zeros(len(x))
    for k, (component, share) in enumerate(zip(components, shares, strict=True)):
        label: str | None = f"{k + 1}: {share:.1%}"
        for name in dict.fromkeys(variable):
            own = variable == name
            marker = "o" if own.sum() == 1 else None
            ax.plot(x[own], component[own], color=f"C{k}", marker=marker, label=label)
            label = None
    ax.axhline(0, color="0.4", linewidth=0.8, zorder=0)
    ax.set(xlabel=text(index.names[-1] or ""), ylabel="component")
    ax.legend(title="share of variance", frameon=False)
    return ax
