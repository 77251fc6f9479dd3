"""Names for a transformer's output columns, from which the next step reads the grid."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator

from . import labels as label_rules
from .grids import Layout
from .labels import Label


def point_labels(points: ArrayLike) -> list[str]:
    """Return numbers or dates as text that reads back as the same points."""
    values = np.asarray(points)
    if values.dtype.kind == "M":
        return [str(date).removesuffix("T00:00:00") for date in values]
    # Fifteen digits hide the rounding error of linspace; repr then keeps "1.0" from being "1",
    # beside which "1.1" would look like a renamed duplicate.
    return [repr(float(f"{value:.15g}")) for value in values]


def layout_labels(layout: Layout) -> list[Label] | None:
    """Return column labels from which `read_layout` finds the same curves; None for an array."""
    if layout.kinds == ["position"]:
        return None
    input_labels = layout.labels or [None] * len(layout)
    split_labels = label_rules.split_prefixes(input_labels)
    output_labels: list[Label] = [None] * len(layout)

    curves = zip(layout.variables, layout.kinds, layout.columns(), strict=True)
    for variable, kind, columns in curves:
        points = point_labels(label_rules.display_points(kind, layout.grid[columns]))
        needs_variable = len(layout.variables) > 1 and variable != layout.name
        for j, point in zip(columns, points, strict=True):
            label = input_labels[j]
            if label is not None and kind != "number":
                # Text, dates and times of day keep their spelling.
                output_labels[j] = label if isinstance(label, tuple) else str(label)
            elif split_labels[j] != label:
                # The label reads "curve__0.25", and `grid=` may have moved its point.
                prefix, written_point = split_labels[j]
                is_unmoved = label_rules.key(written_point) == label_rules.key(point)
                output_labels[j] = label if is_unmoved else f"{prefix}__{point}"
            elif needs_variable or isinstance(label, tuple):
                output_labels[j] = (variable, point)
            else:
                output_labels[j] = point
    return output_labels


def check_input_features(transformer: BaseEstimator, input_features: Sequence[str] | None) -> None:
    """Refuse `input_features` that are not the columns seen in `fit`, as scikit-learn does."""
    if input_features is None:
        return
    fitted_names = getattr(transformer, "feature_names_in_", None)
    if fitted_names is not None and list(fitted_names) != list(input_features):
        raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
    if len(input_features) != transformer.n_features_in_:
        raise ValueError(
            f"input_features should have length equal to the number of features "
            f"({transformer.n_features_in_}), got {len(input_features)}. Leave it out."
        )


def as_names(labels: Iterable[Label], transformer: BaseEstimator | None = None) -> np.ndarray:
    """Return `labels` as the object array that `get_feature_names_out` gives.

    They become text if `transformer` is set to return polars, which takes no other labels.
    """
    output_settings = getattr(transformer, "_sklearn_output_config", {})
    container = output_settings.get("transform", get_config()["transform_output"])
    if container == "polars":
        labels = map(str, labels)
    return np.fromiter(labels, dtype=object)
