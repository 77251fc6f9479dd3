"""The uncertainty of a pooled fit.

A penalty buys precision with bias, which a band around the estimate would ignore. So the textbook
sandwich of a penalised fit is widened in three steps, which every result names with their sizes:

1. A coefficient's band surrounds a refit with its penalty capped, and almost none on the others.
2. Each subject's residuals are corrected for its leverage.
3. A variance is added for the bias that the refit's penalty still leaves.

benchmarks/concurrent_coverage.py switches each step off, and measures the coverage that it buys.
"""

from dataclasses import replace

import numpy as np

from ..._core.typing import FloatArray
from .._equations.equation import SplineSolution
from .._equations.sandwich import AlmostUnpenalised, sandwich
from .._equations.uncertainty import Uncertainty
from .._equations.variables import Variables

#: The heaviest relative penalty on a coefficient in the refit for its band. Tuning may flatten a
#: curve that is not flat, and that penalty would flatten the band too. A lighter penalty is kept:
#: undersmoothing it further buys no coverage.
MAX_REFIT_PENALTY = 0.25


def pooled_uncertainty(variables: Variables, solution: SplineSolution) -> Uncertainty:
    """Return the uncertainty of every term, with the intercept at regressors of zero."""
    equation = solution.equation
    uncentring = variables.uncentring()
    bread, smoothing = _undersmoothed_refits(solution, uncentring)
    error = sandwich(solution, variables.terms, bread, keep_plain_scores=solution.is_penalised)
    factor = variables.small_sample_factor_for(solution)
    uncertainty = Uncertainty(
        terms=variables.terms,
        center=bread @ equation.target,
        sampling=error.covariance * factor,
        smoothing=smoothing,
        df=error.df,
    )
    if error.plain_scores is None:
        return uncertainty
    bread_of_fit = uncentring @ equation.bread(solution.lambdas)
    return replace(
        uncertainty,
        before_refit=error.plain_scores.covariance(equation.mix @ bread_of_fit.T) * factor,
        before_leverage=error.plain_scores.covariance(equation.mix @ bread.T) * factor,
    )


def _undersmoothed_refits(
    solution: SplineSolution, uncentring: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the bread of the bands' centres, and the covariance that stands for their bias.

    Both are (n_parameters, n_parameters). The rows of each block come from a refit in which that
    block alone has a penalty to speak of. `uncentring` moves the intercept to regressors of zero.
    """
    equation = solution.equation
    terms = equation.terms
    unpenalised = AlmostUnpenalised(solution)
    refit_lambdas = np.minimum(solution.lambdas, MAX_REFIT_PENALTY * equation.information)
    bread = unpenalised.bread.copy()
    smoothing = np.zeros_like(bread)
    for block, column in enumerate(np.flatnonzero(terms.varying).tolist()):
        positions = terms.positions(column)
        square = np.ix_(positions, positions)
        penalty = (refit_lambdas[block] - unpenalised.lambdas[block]) * equation.roughness
        # Woodbury's identity adds this block's penalty without inverting the whole matrix again.
        update = np.eye(len(positions)) + bread[square] @ penalty
        bread[positions] = np.linalg.solve(update, bread[positions])
        # Read as a prior on the curve, the penalty adds φ times itself to the scores' variance.
        smoothing[square] = solution.dispersion[block] * bread[square] @ penalty @ bread[square].T
    smoothing += bread @ unpenalised.bias_meat @ bread.T

    # The intercept at zero regressors involves every block, so none of them is penalised for it.
    intercept = terms.positions(0)
    bread[intercept] = uncentring[intercept] @ unpenalised.bread
    intercept_smoothing = bread[intercept] @ unpenalised.bias_meat @ bread[intercept].T
    smoothing[np.ix_(intercept, intercept)] = intercept_smoothing
    return bread, smoothing
