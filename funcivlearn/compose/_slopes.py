"""A curve model's coefficients on the original scale: its slopes at the training mean.

Slopes are linear in the estimator's responses, so they inherit its joint covariance exactly.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.input.grids import Layout
from .._core.limits import check_memory
from .._core.study.design import unit_means, unit_shocks
from .._core.typing import FloatArray
from ..linear._answers.coefficients import CoefficientTable
from ..linear._base import LinearCurveModel
from ..preprocessing._clr import CLRTransformer
from ..preprocessing._distribution import DensityTransformer
from ._chain import Chain
from ._effects import lost_shock_caution, pull_changes, push_changes, push_shock

#: Central differences stop where a tenth of the step moves them by less than this. The error falls
#: with the step's square, so about eight digits are then right, and all for an affine step.
_DERIVATIVE_TOLERANCE = 1e-6
#: The steps to try, relative to the size of the curves. Their range suits data in any units.
_RELATIVE_STEPS = 0.1 ** np.arange(20)


def _derivative(
    change: Callable[[float], FloatArray], start: FloatArray, name: str
) -> tuple[FloatArray, float]:
    """Return the derivative of `change` at 0 by central differences, and the step that gave it.

    Parameters
    ----------
    change : function
        From the length of a step to the change that it makes: a vector, or several as rows.
    start : ndarray
        The values from which the steps are taken. Their size sets the longest step.
    name : str
        "X" or "y", for the error if ever shorter steps do not settle on a slope.
    """
    longest_step = max(1.0, np.abs(start).max())
    previous_slope = None
    for step in longest_step * _RELATIVE_STEPS:
        with np.errstate(all="ignore"):
            try:
                slope = (change(step) - change(-step)) / (2 * step)
            except ValueError:  # too long a step leaves the domain of a logarithm, say
                continue
            if previous_slope is not None:
                movement = np.linalg.norm(slope - previous_slope, axis=-1)
                size = np.linalg.norm(slope, axis=-1)
                if np.all(movement < _DERIVATIVE_TOLERANCE * size):
                    return slope, step
        previous_slope = slope
    raise ValueError(
        f"{name.lower()}_transformer has no slope at the training mean of {name}, so there are no "
        "coefficients on the original scale. Use estimator_, which works on the transformed scale."
    )


def holds_densities(chain: Chain) -> bool:
    """Return whether the input is a density on its original scale, as its steps imply."""
    return any(isinstance(step, CLRTransformer | DensityTransformer) for step in chain.steps)


def refuse_densities(chain: Chain) -> None:
    """Refuse the steps of an X that has no coefficient, since it holds densities."""
    if holds_densities(chain):
        raise ValueError(
            "X holds densities, which cannot rise by 1 at every point, so it has no coefficient. "
            "Call contrast with a shock that integrates to 0: regression_table takes its result."
        )


def _pushed_step(chain: Chain, shock: FloatArray, step: float) -> FloatArray:
    """Return how the output of `chain` changes when `step` times `shock` is added to its input."""
    change, _ = push_shock(chain, step * shock)
    return change


def regressor_shocks(
    chain: Chain, layout: Layout
) -> tuple[dict[Hashable, FloatArray], dict[Hashable, str]]:
    """Return how the transformed X moves per unit of each regressor, and cautions about losses.

    A regressor is a variable of X on its original `layout`, which rises by 1 at every point. A
    caution says that the steps of `chain` drop much of such a rise.
    """
    refuse_densities(chain)
    # Let this raise now. Inside `_derivative`, its error would pass for that of too long a step.
    chain.steps_after_origin()

    mean_curves = chain.stage(chain.origin).mean
    shocks = {}
    cautions = {}
    for name, unit_rise in unit_shocks(layout).items():
        regressors_mean = mean_curves[unit_rise > 0]
        slope, step = _derivative(partial(_pushed_step, chain, unit_rise), regressors_mean, "X")
        shocks[name] = slope
        _, dropped_share = push_shock(chain, step * unit_rise)
        caution = lost_shock_caution(dropped_share)
        if caution is not None:
            cautions[name] = caution
    return shocks, cautions


def mean_weights(chain: Chain, layout: Layout) -> dict[Hashable, FloatArray]:
    """Return the weights, (points,), that give each outcome's mean on its original `layout`.

    That is its mean over the grid. A density's mean height is fixed, so if `chain` holds densities
    it is the mean of the distribution, ∫ t·density(t) dt.
    """
    grid_means = unit_means(layout)
    if not holds_densities(chain):
        return grid_means
    distribution_means: dict[Hashable, FloatArray] = {}
    for name, weights in grid_means.items():
        is_its_point = weights > 0
        distribution_means[f"mean of {name}"] = is_its_point * layout.weights * layout.grid
    return distribution_means


def _outcome_weights(chain: Chain, layout: Layout) -> dict[Hashable, FloatArray]:
    """Return how each outcome's mean moves with each column of the transformed y.

    `chain` holds y's steps, and `layout` its columns on the original scale.
    """
    means = mean_weights(chain, layout)
    if not chain.steps_to_undo():
        return means
    start = chain.stage(-1).mean
    check_memory((len(start), len(layout)), "The slope of y_transformer", "Use contrast.")
    weights_by_outcome = np.array(list(means.values()))

    def change_of_means(step: float) -> FloatArray:
        """Return the changes, (outcomes, columns), when each column in turn rises by `step`."""
        original_changes = pull_changes(chain, step * np.eye(len(start)))
        return np.asarray(weights_by_outcome @ original_changes.T)

    slopes, _ = _derivative(change_of_means, start, "y")
    return dict(zip(means, slopes, strict=True))


def _slope_matrix(
    carry: Callable[[FloatArray], FloatArray], start: FloatArray, name: str
) -> FloatArray:
    """Return the slopes, (outputs, inputs), of a function that can `carry` changes from `start`.

    It maps changes (any, inputs) to changes (any, outputs). `name` is "X" or "y".
    """
    check_memory((4 * len(start), len(start)), f"The slope of {name}'s steps", "Use effect.")
    unit_changes = np.eye(len(start))
    slopes, _ = _derivative(lambda step: carry(step * unit_changes).ravel(), start, name)
    return slopes.reshape(len(start), -1).T


def x_slopes(chain: Chain) -> FloatArray:
    """Return how the transformed X moves with each original point, (columns, points)."""
    chain.steps_after_origin()  # Inside `_derivative`, its error would pass for too long a step.
    return _slope_matrix(partial(push_changes, chain), chain.stage(chain.origin).mean, "X")


def y_slopes(chain: Chain) -> FloatArray:
    """Return how y's original points move with each transformed column, (points, columns)."""
    chain.steps_to_undo()  # Inside `_derivative`, its error would pass for too long a step.
    return _slope_matrix(partial(pull_changes, chain), chain.stage(-1).mean, "y")


def slope_table(
    model: LinearCurveModel, x: Chain, y: Chain, layout: Callable[[Chain], Layout]
) -> CoefficientTable:
    """Return the model's table, for the regressors and outcomes as they were before the chains.

    Parameters
    ----------
    model : LinearCurveModel
        Fitted on the transformed scale.
    x, y : Chain
        The fitted steps of X and of y. Without any, the model's own regressors or outcomes stand.
    layout : function
        From a chain to the layout of its input on the original scale.
    """
    shocks = None
    cautions: list[str] = []
    if x.steps:
        shocks, losses = regressor_shocks(x, layout(x))
        cautions = [f"{name}: {caution}" for name, caution in losses.items()]
    outcome_weights = _outcome_weights(y, layout(y)) if y.steps else None
    table = CoefficientTable.of(model._fitted(), shocks, outcome_weights)
    return replace(table, cautions=[*cautions, *table.cautions])
