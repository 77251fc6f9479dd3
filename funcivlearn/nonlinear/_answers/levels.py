"""The levels and shocks that a user asks about, and whether the data reach them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._core.input.tables import brief, read_table
from ..._core.messages import show
from ..._core.typing import BoolArray, Data, FloatArray
from ..._core.warnings import InferenceWarning, warn
from .._basis.bends import KNOT_RANGE, PooledValues
from .._fit import NonlinearFit

#: By default a curve is drawn at this many levels, between these quantiles of x.
_N_LEVELS = 41
_DEFAULT_RANGE = (0.05, 0.95)
#: A shock gets a warning if it leaves more than this share of x's values outside the knots.
_MOST_OUTSIDE = 0.15


@dataclass(frozen=True)
class LevelData:
    """The values of x by which the levels of a question are judged.

    Attributes
    ----------
    values : PooledValues
    point : str or None
        The name of the point that they come from. None if they come from all points.
    """

    values: PooledValues
    point: str | None = None

    @classmethod
    def at_point(cls, fit: NonlinearFit, position: int, name: str) -> Self:
        """Return the values that matter for y at the sorted point with this `position` and `name`.

        They are those of x at that same point. If x has no such point, all of its values matter.
        """
        if not fit.is_concurrent:
            return cls(fit.pooled_x)
        return cls(PooledValues.of(fit.x[:, [position]], fit.observations.sample_weight), name)


def read_levels(fit: NonlinearFit, levels: Data, data: LevelData) -> FloatArray:
    """Return the user's `levels` of x in rising order, and warn of those outside the `data`."""
    values = _default_levels(fit, data) if levels is None else _given_levels(levels)
    if data.point is not None:
        _warn_of_outside(
            values,
            data.values,
            f"X's values at {data.point}",
            "Beyond those the response is borrowed from other points or continued in a straight "
            "line, and its bands assume that this is right.",
        )
        # The other levels may still lie beyond the last bend, which all points share.
        values_left = values[_is_inside(values, data.values)]
    else:
        values_left = values
    _warn_of_outside(
        values_left,
        fit.pooled_x,
        "X's values, pooled over all points," if fit.x.shape[1] > 1 else "X's values",
        "Beyond those the model continues in a straight line, and its bands assume that the truth "
        "does too.",
    )
    return values


def _is_inside(levels: FloatArray, values: PooledValues) -> BoolArray:
    """Return a mask of the `levels` that lie within the middle 98% of some `values`."""
    low, high = values.between(*KNOT_RANGE)
    return (low <= levels) & (levels <= high)


def _default_levels(fit: NonlinearFit, data: LevelData) -> FloatArray:
    """Return levels across most of the `data`, and if possible only where the model can bend."""
    levels = np.unique(np.linspace(*data.values.between(*_DEFAULT_RANGE), _N_LEVELS))
    is_inside = _is_inside(levels, fit.pooled_x)
    return levels[is_inside] if is_inside.any() else levels


def _given_levels(levels: Data) -> FloatArray:
    """Return the user's `levels` as numbers in rising order."""
    if np.ndim(levels) > 1:
        raise ValueError(
            "levels is not one-dimensional. Pass a number or a list of numbers, at each of which "
            "X is held. For the outcome under whole curves, use predict."
        )
    table = read_table([levels] if np.ndim(levels) == 0 else levels, "levels", allow_1d=True)
    return np.sort(table.numbers(remedy="Give every level a value.")[:, 0])


def _warn_of_outside(levels: FloatArray, values: PooledValues, name: str, risk: str) -> None:
    """Warn of the `levels` outside some `values`, which have this `name`, and state the `risk`."""
    outside = levels[~_is_inside(levels, values)]
    if not len(outside):
        return
    low, high = values.between(*KNOT_RANGE)
    shown = [float(f"{level:.4g}") for level in outside]
    warn(
        f"The levels {brief(shown)} lie outside the data: 98% of {name} are between {low:.4g} and "
        f"{high:.4g}. {risk}",
        InferenceWarning,
    )


def read_shock(fit: NonlinearFit, shock: Data) -> FloatArray:
    """Return the user's `shock` at x's sorted points, and warn if it leads outside the data."""
    layout = fit.design.x
    change = layout.read_curve(shock, "shock")[layout.order]
    if not (fit.may_bend and change.any()):
        return change
    low, high = fit.pooled_x.between(*KNOT_RANGE)
    shocked = fit.x[:, change != 0] + change[change != 0]
    share = fit.observations.mean(np.mean((shocked < low) | (shocked > high), axis=1))
    if share > _MOST_OUTSIDE:
        warn(
            f"The shock takes {share:.0%} of X's values outside the data, which lie between "
            f"{low:.4g} and {high:.4g}. Beyond those the model continues in a straight line, and "
            "its bands assume that the truth does too. Use a smaller shock, or marginal_effect.",
            InferenceWarning,
        )
    return change


def read_modifier(fit: NonlinearFit, value: Data) -> FloatArray:
    """Return the user's `value` of the modifier, standardised as (1, columns). None is its mean."""
    if value is None:
        return np.zeros((1, fit.modifier_values.shape[1]))
    if fit.modifier is None:
        raise ValueError(
            f"modifier={show(value)} is given, but the model has none. Name a column of X in "
            "NonlinearIV(modifier=...), and fit again."
        )
    return fit.modifier.of_value(value)
