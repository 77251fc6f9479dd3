"""The weights by which a contrast turns the effect on a curve into one number."""

from collections.abc import Hashable, Mapping
from numbers import Real

import numpy as np

from .._core.input.grids import Layout, layout_of_labels
from .._core.input.labels import describe_point, key, plain
from .._core.input.tables import brief
from .._core.typing import Data, FloatArray


def contrast_weights(
    layout: Layout,
    weight: Data,
    at: Mapping[Hashable, float] | None,
    means: Mapping[Hashable, FloatArray],
) -> FloatArray:
    """Return the coefficient of each of y's columns in a contrast, of shape (points,).

    Parameters
    ----------
    layout : Layout
        The columns of y.
    weight, at
        The user's arguments: a curve to integrate against, or a factor for each of some points.
    means : dict
        For each outcome in y, the coefficients that give its mean, which is the default contrast.
    """
    if at is not None:
        if weight is not None:
            raise ValueError(
                "weight and at are both set. Use weight for an integral over y's grid, or at for "
                "a sum of single points."
            )
        return _weights_of_points(layout, at)
    if weight is not None:
        return integral_weights(layout, weight)
    if len(means) > 1:
        raise ValueError(
            f"y holds several outcomes, {brief(list(means))}, which have no common mean. Choose "
            "among them with weight= or at=, or call coefficients() for the mean of each."
        )
    (mean,) = means.values()
    return mean


def scalar_weight(outcome: str, weight: Data, at: Mapping[Hashable, float] | None) -> FloatArray:
    """Return, as (1, 1), the factor that the user's `weight` or `at` gives a scalar `outcome`."""
    layout = layout_of_labels([outcome], "y")
    return contrast_weights(layout, weight, at, {outcome: np.ones(1)})[:, None]


def integral_weights(layout: Layout, weight: Data) -> FloatArray:
    """Return the coefficients of y's columns in the integral of the user's `weight` times y."""
    if isinstance(weight, Mapping):
        points = [name for name in weight if not isinstance(key(name), str)]
        if points and str(points[0]) not in layout.variables:
            raise ValueError(
                f"weight names {plain(points[0])!r}, which is no variable of y. To add up single "
                "points of y, call contrast(shock, at={point: factor})."
            )
    return layout.read_curve(weight, "weight") * layout.weights


def _weights_of_points(layout: Layout, at: Mapping[Hashable, float]) -> FloatArray:
    """Return the factor that the user's `at` gives each column, and 0 for those it leaves out."""
    if not isinstance(at, Mapping) or not at:
        raise ValueError(
            "at must be a dict from points of y to their factors. Write at={0.9: 1} for the effect "
            "at one point, or at={0.9: 1, 0.1: -1} for the difference between two."
        )
    weights = np.zeros(len(layout))
    for point, factor in at.items():
        if not isinstance(factor, Real) or not np.isfinite(float(factor)):
            raise ValueError(
                f"at gives the point {plain(point)!r} the factor {plain(factor)!r}. Give each "
                "point a finite number, such as 1 or -1."
            )
        weights[column_at(layout, point, "at")] += float(factor)
    return weights


def column_at(layout: Layout, point: Hashable, argument: str) -> int:
    """Return the position of the column that a grid point, or a pair (variable, point), names.

    `argument` is the one in which the user gave that `point`.
    """
    # The ways in which a user may name the columns: as results do, and then as the data did.
    spellings = [list(layout.index()), list(layout.points()), layout.labels or []]
    wanted = key(point)
    for spelling in spellings:
        columns = [j for j, label in enumerate(spelling) if key(label) == wanted]
        if len(columns) == 1:
            return columns[0]

    if len(layout.variables) > 1:
        remedy = f"Name it as (variable, point), such as {plain(layout.index()[0])!r}."
    elif isinstance(point, Real):
        nearest = np.sort(np.argsort(np.abs(layout.grid - float(point)))[:2])
        names = " or ".join(describe_point(each, 13) for each in layout.points()[nearest])
        remedy = f"Use a point that it has, such as {names}."
    else:
        remedy = f"Use one of {brief([plain(label) for label in layout.index()])}."
    raise ValueError(
        f"{argument} names {plain(point)!r}, which is not one point of y's grid. {remedy}"
    )
