"""The pooled estimate: solve the outcome's equation, and again with weights for its variance."""

import numpy as np

from ..._core.typing import FloatArray
from .._equations.equation import Equation, SplineSolution
from .._equations.smoothing import smooth
from .._equations.stages import SplineFirstStage, outcome_equation, require_identified
from .._equations.variables import Variables
from .._splines.design import SplineDesign
from .._splines.rows import Rows

#: The variance at any time counts as at least this share of the overall one, so that no
#: stretch of time takes over the fit.
_MIN_RELATIVE_VARIANCE = 0.1


def fit_pooled(
    variables: Variables, first_stage: SplineFirstStage | None, alpha: float | None
) -> SplineSolution:
    """Solve the outcome's equation with the relative penalty `alpha`, or None to tune it.

    A tuned fit is repeated with the weights 1/σ²(t), so that noisy times count for less.
    """
    equation = outcome_equation(variables, first_stage, alpha)
    require_identified(equation, alpha, variables.names)
    solution = smooth(equation, alpha)
    if alpha is not None or variables.terms.n_basis == 1:
        return solution

    residuals = solution.residuals
    del solution, equation  # Their instruments are as large as the data.
    weights = variables.weights / _relative_variance(variables.rows, residuals, variables.weights)
    equation = outcome_equation(variables.reweighted(weights), first_stage, alpha=None)
    return smooth(equation, alpha=None, pilot_residuals=residuals)


def _relative_variance(rows: Rows, residuals: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the errors' variance at each row's time, over its mean, (n_rows,).

    It is a penalised spline through the squared `residuals`, tuned like any coefficient.
    """
    squares = residuals**2 + 1e-20  # An exact fit has the same variance at all times.
    squares /= np.average(squares, weights=weights)
    equation = Equation.regression(SplineDesign.intercept(rows), squares, weights)
    fitted = squares - smooth(equation, alpha=None).residuals
    return np.maximum(fitted, _MIN_RELATIVE_VARIANCE)
