"""What dependent rows cost a fit: design effects, and the leverage that follows from them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.study.dependence import effective_count
from ..._core.typing import FloatArray
from .problem import Problem
from .scores import Products, Scores

#: A design effect is measured on this many principal components of the errors, which keeps its
#: pass over the rows cheap. Later ones carry little of the variance that it is weighted by.
_ERROR_COMPONENTS = 5
#: The correction for leverage has a pole where a fit uses up the sample, so it stops here.
_MOST_INFLATION = 2.0
#: Among clusters that are worth fewer equal ones than this, the mean leverage is a poor guide.
_FEW_CLUSTERS = 25


def design_effects(
    problem: Problem, scores: Scores, instruments: FloatArray, errors: FloatArray
) -> FloatArray:
    """For each instrument: the variance of its products with the errors, over independent rows'.

    It is 1 where the rows are independent, or were not kept. Removing fixed effects ties the rows
    of a level together, and that is no dependence: `Problem.free_rows` has counted it.
    """
    ones, observations = np.ones(instruments.shape[1]), scores.observations
    if not (observations.dependent and scores.available):
        return ones
    errors = scores.varying(errors)
    variances, directions = eigen(scores.cov(errors, errors))
    if not len(variances) or problem.size.n - problem.n_controls < 1:
        return ones
    if observations.cov_type == "cr3":  # which changes the errors of a fit, and not the fit
        scores = replace(scores, observations=replace(observations, cov_type="cluster"))
    products = Products.all_pairs(instruments, errors @ directions[:, :_ERROR_COMPONENTS])
    noise = scores.estimate(products.centred(scores.mean(products)), problem.n_controls)
    found = np.sum(noise.std_error.reshape(len(ones), -1) ** 2, axis=1)
    independent = np.diag(scores.cov(instruments, instruments)) / problem.free_rows
    return np.asarray(found / (independent * variances[:_ERROR_COMPONENTS].sum()))


def leverage(problem: Problem, components: Any, design_effect: float) -> Any:
    """The share of the sample that a fit uses up: dependent rows make a direction cost more."""
    return (design_effect * (components + 1) + problem.n_controls - 1) / problem.size.effective


def leaves_clusters_out(scores: Scores, design_effect: float) -> bool:
    """Whether bands take each cluster's residuals from a fit without it, as CR3 does."""
    observations = scores.observations
    if observations.cov_type != "cluster" or design_effect == 1 or scores.sample.rows is None:
        return observations.cov_type == "cr3"
    assert observations.clusters is not None
    worth = effective_count(np.bincount(observations.clusters, observations.sample_weight))
    return observations.second_clusters is None and worth < _FEW_CLUSTERS


def leverage_factor(
    problem: Problem, scores: Scores, components: float, design_effect: float
) -> float:
    """How much more a fit shrinks the residuals of dependent rows than those of independent ones.

    It undoes the mean leverage of a cluster or a stretch of time. In time it also restores
    what Bartlett's weights miss of an AR(1) with this design effect.
    """
    if design_effect == 1:
        return 1.0
    left = [1 - leverage(problem, components, effect) for effect in (1, design_effect)]
    factor = left[0] / max(left[1], 1e-9)
    if scores.observations.kind.in_time:
        missed = (design_effect - 1 / design_effect) / (2 * (scores.observations.lags + 1))
        factor *= np.sqrt(1 + max(missed, 0))
    return float(np.clip(factor, 1, _MOST_INFLATION))
