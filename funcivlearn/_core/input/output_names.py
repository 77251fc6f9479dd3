"""Names for a transformer's output columns, from which the next step reads the grid."""

from typing import Any

import numpy as np
from sklearn import get_config

from . import labels as label_rules
from .grids import Layout


def point_labels(points: Any) -> list[str]:
    """Numbers or dates as text that reads back as the same points."""
    points = np.asarray(points)
    if points.dtype.kind == "M":
        return [str(point).removesuffix("T00:00:00") for point in points]
    # Fifteen digits hide the rounding error of linspace; repr then keeps "1.0" from being "1",
    # beside which "1.1" would look like a renamed duplicate.
    return [repr(float(f"{point:.15g}")) for point in points]


def layout_labels(layout: Layout) -> list[Any] | None:
    """Labels from which `read_layout` finds the same curves; None for a bare array."""
    if layout.kinds == ["position"]:
        return None
    own = layout.labels or [None] * len(layout)
    split = label_rules.split_prefixes(own)
    labels: list[Any] = [None] * len(layout)
    for variable, kind, columns in zip(
        layout.variables, layout.kinds, layout.columns(), strict=True
    ):
        points = point_labels(label_rules.display_points(kind, layout.grid[columns]))
        named = len(layout.variables) > 1 and variable != layout.name
        for j, point in zip(columns, points, strict=True):
            if own[j] is not None and kind != "number":
                labels[j] = own[j] if isinstance(own[j], tuple) else str(own[j])
            elif split[j] != own[j]:
                same = label_rules.key(split[j][1]) == label_rules.key(point)
                labels[j] = own[j] if same else f"{split[j][0]}__{point}"
            else:
                labels[j] = (variable, point) if named or isinstance(own[j], tuple) else point
    return labels


def check_input_features(transformer: Any, input_features: Any) -> None:
    """scikit-learn's rule: `input_features`, if given, must be the columns seen in `fit`."""
    if input_features is None:
        return
    known = getattr(transformer, "feature_names_in_", None)
    if known is not None and list(known) != list(input_features):
        raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
    if len(input_features) != transformer.n_features_in_:
        raise ValueError(
            f"input_features should have length equal to the number of features "
            f"({transformer.n_features_in_}), got {len(input_features)}. Leave it out."
        )


def as_names(labels: Any, transformer: Any = None) -> Any:
    """The object array that `get_feature_names_out` returns. polars takes only text."""
    chosen = getattr(transformer, "_sklearn_output_config", {})
    polars = chosen.get("transform", get_config()["transform_output"]) == "polars"
    return np.fromiter(map(str, labels) if polars else labels, dtype=object)
