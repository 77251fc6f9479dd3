"""Answers with their errors: the dose response, its slope, and the effects of shocks.

Every answer is linear in the coefficients and in the anchors, which `_fit` explains. Its error has
two parts: the sampling noise of both, and the bias that the prior expects from the shrinkage.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.moments import row_slices
from ..._core.study.sandwich import matrix_root
from ..._core.typing import FloatArray
from ..._inference.estimates import Estimates
from .._fit import NonlinearFit

#: A slope is a central difference over this share of x's spread. The bends are quadratics, so that
#: is exact but for rounding.
_SLOPE_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Some questions about y. Each is the terms of certain function values, plus some anchors.

    Attributes
    ----------
    values : ndarray of shape (functions, x's points, questions)
        The functions of x, or their changes.
    anchors : ndarray of shape (anchors, questions)
        The factor of each anchor.
    """

    values: FloatArray
    anchors: FloatArray

    @classmethod
    def of_changes(cls, fit: NonlinearFit, values: FloatArray) -> "Scenarios":
        """Return the questions of how y changes when the functions of x change by `values`."""
        return cls(values, np.zeros((fit.anchors.influence.shape[1], values.shape[2])))

    def take(self, questions: list[int]) -> "Scenarios":
        return Scenarios(self.values[:, :, questions], self.anchors[:, questions])


def _held_at(fit: NonlinearFit, levels: FloatArray, modifier: FloatArray) -> FloatArray:
    """Return the functions (functions, points, levels) of curves that stay at each level."""
    values = fit.terms.functions.evaluate(levels[None], modifier)
    return np.repeat(values, fit.x.shape[1], axis=1)


def dose_scenarios(fit: NonlinearFit, levels: FloatArray, modifier: FloatArray) -> Scenarios:
    """Return the questions of what y would be if x were held at each of some `levels`.

    All else is as in the rows with this standardised `modifier`, which is (1, columns).
    """
    anchors = np.zeros((fit.anchors.influence.shape[1], len(levels)))
    anchors[0] = 1
    anchors[1 : 1 + modifier.size] = modifier.T
    return Scenarios(_held_at(fit, levels, modifier), anchors)


def slope_scenarios(fit: NonlinearFit, levels: FloatArray, modifier: FloatArray) -> Scenarios:
    """Return the questions of how fast that response rises. The arguments are the same."""
    step = _SLOPE_STEP * fit.terms.functions.spread
    rises = _held_at(fit, levels + step, modifier) - _held_at(fit, levels - step, modifier)
    return Scenarios.of_changes(fit, rises / (2 * step))


def mean_change(
    fit: NonlinearFit, before: FloatArray | float, after: FloatArray | float
) -> FloatArray:
    """Return the functions' mean change (functions, points, 1) over the fitted rows.

    Each row moves from its x plus `before` to its x plus `after`, and keeps its own modifier. The
    shifts are numbers, or have an entry for each point.
    """
    functions = fit.terms.functions
    n_rows, n_points = fit.x.shape
    total = np.zeros((len(functions), n_points))
    for rows in row_slices(n_rows, total.size):
        x = fit.x[rows]
        changes = functions.plain((x + after).T) - functions.plain((x + before).T)
        changes = functions.with_modifier(changes, fit.modifier_values[rows])
        total += changes @ fit.observations.weights[rows]
    return total[:, :, None] / fit.observations.n


def mean_slope(fit: NonlinearFit) -> FloatArray:
    """Return the functions' mean slope (functions, points, 1) over the fitted rows."""
    step = _SLOPE_STEP * fit.terms.functions.spread
    return mean_change(fit, -step, step) / (2 * step)


def at_modifier(fit: NonlinearFit, values: FloatArray, modifier: FloatArray) -> FloatArray:
    """Return mean function `values` as they would be if all rows had this `modifier`."""
    functions = fit.terms.functions
    return functions.with_modifier(values[: functions.n_plain], modifier)


def _linear_form(
    fit: NonlinearFit, scenarios: Scenarios, weights: FloatArray | None
) -> tuple[FloatArray, FloatArray]:
    """Return the answers as offsets (answers,) plus the coefficients times (regressors, answers).

    The arguments are those of `respond`.
    """
    anchors = fit.anchors
    terms = fit.terms.at_points(scenarios.values - anchors.of_functions @ scenarios.anchors)
    offsets = anchors.of_outcome @ scenarios.anchors
    if weights is not None:
        terms = weights[None] @ terms
        offsets = weights[None] @ offsets
    return offsets.T.ravel(), terms.swapaxes(1, 2).reshape(len(terms), -1)


def respond_straight(fit: NonlinearFit, scenarios: Scenarios, weights: FloatArray) -> FloatArray:
    """Return what `respond` would estimate if the model had no bends."""
    offsets, loadings = _linear_form(fit, scenarios, weights)
    return offsets + fit.straight_coefficients @ loadings


def respond(
    fit: NonlinearFit, scenarios: Scenarios, weights: FloatArray | None, *, wide: bool
) -> Estimates:
    """Return the answers to some questions.

    Parameters
    ----------
    fit : NonlinearFit
    scenarios : Scenarios
    weights : ndarray of shape (y's points,) or None
        An answer is y's sum under these. With None, each question gets y at all of its points.
    wide : bool
        Whether to take the wide allowance for bias. The narrow one is enough for the mean of y
        under a change that is the same at all points of x.
    """
    errors = fit.errors
    observations = fit.observations
    offsets, loadings = _linear_form(fit, scenarios, weights)
    root = _sampling_root(fit, errors.solver.T @ loadings, scenarios.anchors, weights)
    estimates = Estimates(
        values=offsets + fit.coefficients @ loadings,
        root=root * np.sqrt(observations.correction(errors.n_parameters)),
        df=observations.degrees_of_freedom(errors.n_parameters),
        errors=observations.describe(),
    )
    is_level = scenarios.anchors[0].all()
    if is_level and weights is not None and fit.exogenous.absorbed is not None:
        hidden = _error_hidden_by_effects(fit, scenarios.anchors[:, 0], weights)
        estimates = estimates.plus("noise in the fixed effects", np.full((1, len(offsets)), hidden))

    variances = errors.wide_variances if wide else errors.narrow_variances
    bias = np.sqrt(variances)[:, None] * (errors.missed.T @ loadings)
    is_bent = fit.terms.is_bent
    shrunk = {
        "bends that the data cannot rule out": (variances > 0) & is_bent,
        "the shrinkage of the linear kernel": (variances > 0) & ~is_bent,
    }
    biases = {name: bias[mask] for name, mask in shrunk.items() if mask.any()}
    return estimates.plus_prior(biases) if biases else estimates


def _error_hidden_by_effects(
    fit: NonlinearFit, on_anchors: FloatArray, weights: FloatArray
) -> float:
    """Return the part of the error in a dose response's height that its kind of error cannot see.

    Residuals add up to zero within an absorbed level, so clustering by it makes their mean look
    exact. This restores the error that the mean would have among independent rows. `on_anchors`
    (anchors,) and `weights` (y's points,) say which mean it is.
    """
    observations = fit.observations
    if not observations.dependent:
        return 0.0
    scores = (fit.anchors.influence @ on_anchors) * (fit.errors.residuals @ weights)
    if_independent = np.sum(observations.weigh(scores[:, None]) ** 2)
    estimated = np.sum(observations.root(scores[:, None]) ** 2)
    return float(np.sqrt(max(if_independent - estimated, 0)))


def _sampling_root(
    fit: NonlinearFit, on_moments: FloatArray, on_anchors: FloatArray, weights: FloatArray | None
) -> FloatArray:
    """Return a root (any, answers) of the answers' sampling covariance.

    Parameters
    ----------
    fit : NonlinearFit
    on_moments : ndarray of shape (instruments, answers)
        How each answer depends on the moments.
    on_anchors : ndarray of shape (anchors, questions)
        How each question depends on the anchors.
    weights : ndarray of shape (y's points,) or None
        As in `respond`.
    """
    observations = fit.observations
    scores = fit.errors.scores @ on_moments
    if not on_anchors.any():
        return scores if observations.classical else observations.root(scores)

    influence = fit.anchors.influence @ on_anchors
    residuals = fit.errors.residuals
    if weights is not None:
        residuals = residuals @ weights[:, None]
    if observations.classical:
        # The instruments are orthogonal to the controls, so the two errors are unrelated.
        of_rows = matrix_root(observations.inner(influence, influence))
        of_errors = matrix_root(observations.inner(residuals, residuals) / observations.n)
        return np.vstack([scores, np.kron(of_rows, of_errors)])
    scores += (influence[:, :, None] * residuals[:, None, :]).reshape(scores.shape)
    return observations.root(scores)
