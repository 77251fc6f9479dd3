"""The columns that a table of curves has on a new grid."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.input import labels as label_rules
from .._core.input.grids import Layout, check_grid, read_layout
from .._core.input.output_names import point_labels
from .._core.input.tables import Table
from .._core.typing import FloatArray

_HOURS = {"date": 24, "datetime": 1}


def _read_targets(output_grid: Any, kind: str, own: FloatArray) -> FloatArray:
    """The new points in the units of the old ones, `own`, whose range they must not leave."""
    if kind in _HOURS:
        texts = [str(point) for point in pd.Index(output_grid)]
        found, points = label_rules.read_points(texts, "output_grid")
        if found not in _HOURS:
            raise ValueError("X's columns are dates, and output_grid is not. Pass dates.")
        output_grid = points * _HOURS[found] / _HOURS[kind]
    targets, slack = check_grid(output_grid, "output_grid"), 1e-9 * np.ptp(own)
    if targets.min() < own.min() - slack or targets.max() > own.max() + slack:
        first, last = label_rules.display_points(kind, np.array([own.min(), own.max()]))
        raise ValueError(
            f"output_grid reaches outside X's grid, which runs from {first} to {last}. Curves "
            "are not extrapolated: keep it within that range, or give X's points in grid."
        )
    return targets


def regrid(layout: Layout, output_grid: Any) -> Layout:
    """The same variables, in turn: each curve on `output_grid`, and each scalar as it was."""
    several = len(layout.variables) > 1
    named = layout.labels is not None and isinstance(layout.labels[0], tuple)
    labels: list[Any] = []
    grids = []
    for name, kind, columns in zip(layout.variables, layout.kinds, layout.columns(), strict=True):
        if several and len(columns) == 1:
            labels.append(name)
            grids.append(layout.grid[columns])
            continue
        if kind == "text":
            raise ValueError("output_grid needs X's own points, and its labels are text. Set grid.")
        grids.append(_read_targets(output_grid, kind, layout.grid[columns]))
        points = point_labels(label_rules.display_points(kind, grids[-1]))
        labels += [(name, point) for point in points] if several or named else points
    output = read_layout(Table("X", np.empty((0, len(labels))), labels, None, layout.axis_name))
    return replace(output, grid=np.concatenate(grids))
