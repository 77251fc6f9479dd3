"""What dependent rows cost a fit: design effects, and the leverage that follows from them.

A *design effect* is the variance of a mean over dependent rows, divided by what it would be if the
rows were independent. So it is the number of rows that are worth one independent row.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.study.dependence import effective_count
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from ..._inference.estimates import Estimates
from .problem import Problem
from .scores import Products, Scores

Count = TypeVar("Count", float, FloatArray)

#: A design effect is measured on this many principal components of the errors, which keeps its
#: pass over the rows cheap. Later ones carry little of the variance that it is weighted by.
ERROR_COMPONENTS = 5
#: The correction for leverage has a pole where a fit uses up the sample, so it stops here.
_MOST_INFLATION = 2.0
#: Among clusters that are worth fewer equal ones than this, the mean leverage is a poor guide.
JACKKNIFE_BELOW_CLUSTERS = 25

#: The name of the adjustment that replaces clustered errors by the jackknife's.
FEW_CLUSTERS = "few clusters, by the jackknife (CR3)"


def design_effects(
    problem: Problem, scores: Scores, instruments: FloatArray, errors: FloatArray
) -> FloatArray:
    """Return the design effect of each instrument's products with the errors.

    It is 1 where the rows are independent, or were not kept. Removing fixed effects ties the rows
    of a level together, and that is no dependence: `Problem.free_rows` has counted it.

    Parameters
    ----------
    problem : Problem
    scores : Scores
    instruments, errors : ndarray of shape (stacked columns, any)
        The combinations that give the instruments, and those that give the residuals.

    Returns
    -------
    ndarray of shape (instruments,)
    """
    no_effect = np.ones(instruments.shape[1])
    if not (scores.observations.dependent and scores.available):
        return no_effect
    errors = scores.varying(errors)
    variances, directions = eigen(scores.cov(errors, errors))
    if not len(variances) or problem.size.n - problem.n_controls < 1:
        return no_effect
    # The jackknife changes the errors of a fit, and must not change the fit itself.
    scores = replace(scores, observations=scores.observations.without_jackknife())
    products = Products.all_pairs(instruments, errors @ directions[:, :ERROR_COMPONENTS])
    noise = scores.estimate(products.centred(scores.mean(products)), problem.n_controls)
    actual = np.sum(noise.std_error.reshape(len(no_effect), -1) ** 2, axis=1)
    instrument_variances = np.diag(scores.cov(instruments, instruments))
    if_independent = instrument_variances * variances[:ERROR_COMPONENTS].sum() / problem.free_rows
    return np.asarray(actual / if_independent)


def leverage(problem: Problem, n_directions: Count, design_effect: float) -> Count:
    """Return the share of the sample that a fit with `n_directions` uses up.

    The constant and each direction cost `design_effect` rows, and each control one.
    """
    cost = design_effect * (n_directions + 1) + problem.n_controls - 1
    return cost / problem.size.effective


def calls_for_jackknife(
    observations: Observations, sizes: FloatArray, design_effect: float
) -> bool:
    """Return whether a tuned fit's clustered errors should give way to the jackknife, CR3.

    `sizes` holds the weight of each cluster. A `design_effect` of 1 means that nothing was tuned on
    dependent rows. The user then gets the textbook errors that `cov_type` names.
    """
    if observations.kind.with_jackknife is None or len(observations.clusterings) != 1:
        return False
    return design_effect != 1 and effective_count(sizes) < JACKKNIFE_BELOW_CLUSTERS


def has_few_clusters(scores: Scores, design_effect: float) -> bool:
    """Return whether the sample `calls_for_jackknife`, and has kept the rows that this takes."""
    observations = scores.observations
    if observations.clusters is None or scores.sample.rows is None:
        return False
    sizes = np.bincount(observations.clusters, observations.sample_weight).astype(float)
    return calls_for_jackknife(observations, sizes, design_effect)


def widen_for_dependent_rows(
    estimates: Estimates,
    problem: Problem,
    scores: Scores,
    n_directions: float,
    design_effect: float,
) -> Estimates:
    """Return `estimates` with errors that undo what a fit takes from dependent rows' residuals.

    A fit shrinks those residuals more than the small-sample factor, which is for independent rows,
    allows.

    Parameters
    ----------
    estimates : Estimates
    problem : Problem
    scores : Scores
    n_directions : float
        How many directions the fit keeps.
    design_effect : float
        The one that the tuning found.
    """
    if design_effect == 1:
        return estimates
    left_if_independent = 1 - leverage(problem, n_directions, 1.0)
    left = 1 - leverage(problem, n_directions, design_effect)
    factor = float(np.clip(left_if_independent / max(left, 1e-9), 1, _MOST_INFLATION))
    return estimates.scaled("the mean leverage of dependent rows", factor)
