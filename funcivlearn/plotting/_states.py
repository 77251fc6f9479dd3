"""Responses in several states, side by side: a column for each state, and a row for each series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ._canvas import plain_text, pyplot
from ._paths import LabelledLayers, plot_panels, plot_surface

#: The width and the height of one panel, in inches.
_PANEL_WIDTH = 3.8
_PANEL_HEIGHT = 2.4


class StateColumn(NamedTuple):
    """What is drawn of one state."""

    title: str
    layers: list[pd.DataFrame]  # the estimate and the bands' ends, each (horizons, series)
    surface: pd.DataFrame | None  # the curve's response, (horizons, points), if it is wanted


def plot_states(columns: list[StateColumn], measure: str, band: str) -> np.ndarray:
    """Draw the `columns` in a new figure, and return its axes, (series, states).

    The panels of a row share their scale. `measure` says what the values are, and `band` what the
    shading is.
    """
    n_series = columns[0].layers[0].shape[1]
    n_rows = n_series if columns[0].surface is None else n_series + 1
    size = (_PANEL_WIDTH * len(columns), _PANEL_HEIGHT * n_rows + 0.6)
    figure = pyplot().figure(figsize=size, layout="constrained")
    axes: np.ndarray = figure.subplots(n_rows, len(columns), sharey="row", squeeze=False)
    for panels, column in zip(axes.T, columns, strict=True):
        lines = [LabelledLayers("", column.layers)]
        plot_panels(lines, panels[:n_series], [""] * n_series, signed=True)
        for ax in panels[:n_series]:  # the series' name moves to the side
            ax.set(ylabel=ax.get_title(), title="")
    surfaces = [column.surface for column in columns if column.surface is not None]
    if surfaces:
        _draw_surfaces(surfaces, axes[-1])
    for ax, column in zip(axes[0], columns, strict=True):
        ax.set_title(plain_text(column.title))
    for ax in axes[:, 1:].flat:
        ax.set_ylabel("")
    for ax in axes[:-1].flat:
        ax.set_xlabel("")
    figure.suptitle(plain_text(f"{measure} ({band})" if band and n_series else measure))
    return axes


def _draw_surfaces(surfaces: list[pd.DataFrame], panels: np.ndarray) -> None:
    """Draw each of the `surfaces` in one of the `panels`, with one colour scale for all."""
    limit = max(float(surface.abs().max(axis=None)) for surface in surfaces) or 1.0
    for ax, surface in zip(panels, surfaces, strict=True):
        plot_surface(surface, ax, "curve", signed=True)
        mesh = ax.collections[-1]
        mesh.set_clim(-limit, limit)
        if ax is not panels[-1]:
            mesh.colorbar.remove()
