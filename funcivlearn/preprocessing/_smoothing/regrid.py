"""The columns that a table of curves has on a new grid."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._core.input import labels as label_rules
from ..._core.input.grids import Layout, check_grid, read_layout
from ..._core.input.output_names import point_labels
from ..._core.input.tables import Table
from ..._core.typing import Data, FloatArray

#: A grid of dates counts in days, and one of dates with times in hours.
_HOURS_PER_UNIT = {"date": 24, "datetime": 1}


def regrid(layout: Layout, output_grid: Data) -> Layout:
    """Return the same variables in turn: each curve on `output_grid`, each scalar as it was."""
    has_several_variables = len(layout.variables) > 1
    has_named_variable = layout.labels is not None and isinstance(layout.labels[0], tuple)
    labels: list[Hashable] = []
    grids = []
    for name, kind, columns in zip(layout.variables, layout.kinds, layout.columns(), strict=True):
        points = layout.grid[columns]
        if has_several_variables and len(points) == 1:
            labels.append(name)
            grids.append(points)
            continue
        targets = _read_targets(output_grid, kind, points)
        grids.append(targets)
        target_labels = point_labels(label_rules.display_points(kind, targets))
        if has_several_variables or has_named_variable:
            labels += [(name, label) for label in target_labels]
        else:
            labels += target_labels
    header = Table("X", np.empty((0, len(labels))), labels, None, layout.axis_name)
    # The labels are rounded, so the exact points replace those that are read from them.
    return replace(read_layout(header), grid=np.concatenate(grids))


def _read_targets(output_grid: Data, kind: str, points: FloatArray) -> FloatArray:
    """Return the user's `output_grid` in the units of a curve's `points`, within their range.

    `kind` says what the points are, such as "number" or "date".
    """
    if kind == "text":
        raise ValueError("output_grid needs X's own points, and its labels are text. Set grid.")
    if kind in _HOURS_PER_UNIT:
        texts = [str(target) for target in pd.Index(output_grid)]
        target_kind, times = label_rules.read_points(texts, "output_grid")
        if target_kind not in _HOURS_PER_UNIT:
            raise ValueError("X's columns are dates, and output_grid is not. Pass dates.")
        output_grid = times * _HOURS_PER_UNIT[target_kind] / _HOURS_PER_UNIT[kind]
    targets = check_grid(output_grid, "output_grid")
    rounding = 1e-9 * np.ptp(points)
    if targets.min() < points.min() - rounding or targets.max() > points.max() + rounding:
        first, last = label_rules.display_points(kind, np.array([points.min(), points.max()]))
        raise ValueError(
            f"output_grid reaches outside X's grid, which runs from {first} to {last}. Curves "
            "are not extrapolated: keep it within that range, or give X's points in grid."
        )
    return targets
