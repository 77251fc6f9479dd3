"""The levels and shocks that a user asks about, and whether the data reach them."""

import numpy as np

from ..._core.input.tables import brief, read_table
from ..._core.messages import show
from ..._core.typing import Data, FloatArray
from ..._core.warnings import InferenceWarning, warn
from .._basis.bends import KNOT_RANGE
from .._fit import NonlinearFit

#: By default a curve is drawn at this many levels, between these quantiles of x.
_N_LEVELS = 41
_DEFAULT_RANGE = (0.05, 0.95)
#: A shock gets a warning if it leaves more than this share of x's values outside the knots.
_MOST_OUTSIDE = 0.15


def read_levels(fit: NonlinearFit, levels: Data) -> FloatArray:
    """Return the user's `levels` of x in rising order, and warn of those outside the data."""
    if levels is None:
        return np.unique(np.linspace(*fit.pooled_x.between(*_DEFAULT_RANGE), _N_LEVELS))
    if np.ndim(levels) > 1:
        raise ValueError(
            "levels is not one-dimensional. Pass a number or a list of numbers, at each of which "
            "X is held. For the outcome under whole curves, use predict."
        )
    table = read_table([levels] if np.ndim(levels) == 0 else levels, "levels", allow_1d=True)
    values = np.sort(table.numbers(remedy="Give every level a value.")[:, 0])
    low, high = fit.pooled_x.between(*KNOT_RANGE)
    outside = values[(values < low) | (values > high)]
    if len(outside):
        shown = [float(f"{value:.4g}") for value in outside]
        warn(
            f"The levels {brief(shown)} lie outside the data: 98% of X's values are between "
            f"{low:.4g} and {high:.4g}. Beyond those the model continues in a straight line, and "
            "its bands assume that the truth does too.",
            InferenceWarning,
        )
    return values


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
