"""Tune the prior for one curve of y, and choose among its shapes.

A shape with a *price* enters the estimate only if it raises the log likelihood by that much. The
bands allow for it either way.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.evidence import Evidence
from ..._core.typing import FloatArray
from .._fitting.problem import Problem
from .._fitting.scores import Scores
from .equation import KernelEquation
from .first_stage import ReducedForm
from .likelihood import Likelihood, Noise
from .shapes import SHAPES
from .terms import Term

#: A shock that lines up with a peak of the kernel adds up the shrinkage of many directions, which
#: the prior takes for independent. A fit with this many times its variances shows that bias.
LOOSE_VARIANCE_FACTOR = 4
#: The search starts where each shape explains this share of y.
_START_VARIANCE = 0.02
#: Tolerances in log likelihood. The pilot fit only has to yield residuals.
_PILOT_TOLERANCE = 1.0
_FINAL_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Solved:
    """The posterior for one curve of y, with what its fit leaves to be reported.

    Attributes
    ----------
    equation : KernelEquation
    weights : list of ndarray
        The posterior mean of each term's weights.
    errors : ndarray of shape (stacked columns, probes)
        The combination that gives the probes' residuals.
    hat : ndarray of shape (instruments, instruments)
        How much of the noise in the instruments' moments is fitted.
    fitted : ndarray of shape (terms,)
        Each term's sum of squares in the moments.
    design_effect : float
        The mean factor by which dependent rows raise the moments' variances.
    path : ndarray of shape (candidates, 2)
        The effective components and the criterion of each set of shapes that was tried.
    """

    equation: KernelEquation
    weights: list[FloatArray]
    errors: FloatArray
    hat: FloatArray
    fitted: FloatArray
    design_effect: float
    path: FloatArray


def solve(
    problem: Problem,
    scores: Scores,
    stage: ReducedForm,
    terms: list[Term],
    n_probes: int,
    *,
    select: bool,
    alpha: float,
) -> Solved:
    """Tune the prior's variances for one curve of y, and return its posterior.

    Parameters
    ----------
    problem : Problem
    scores : Scores
        Measures the residuals' covariance, and their dependence across rows.
    stage : ReducedForm
        The instruments, and what they move.
    terms : list of Term
        The terms of this curve of y.
    n_probes : int
        The most weighted sums of y's points to form moments with.
    select : bool
        Whether to leave out the shapes that are not worth their price.
    alpha : float
        Divides the tuned variances of the estimate.
    """
    model = Likelihood(problem, stage, terms, n_probes)
    blocks = model.blocks
    full, noise = _tune_all_shapes(model, scores)

    fit = full
    path = np.array([[np.trace(noise.hat(full)), 0]])
    if select:
        fit = _select_surfaces(model, noise, full)
        fit, path = _select_diagonal_shapes(model, noise, fit, full.log_likelihood)
    least = model.least_variances(noise)
    if (fit.variances < least).any():
        fit = blocks.evidence(np.maximum(fit.variances, least), noise.covariance)

    # The bands allow for every shape that the data cannot rule out, whatever alpha shrinks.
    band_variances = np.maximum(fit.variances * max(1 / alpha, 1), full.variances)
    if alpha != 1:
        fit = blocks.evidence(fit.variances / alpha, noise.covariance)
    fitted = blocks.sums_of_squares(blocks.weights(fit))

    # These terms are no shapes: they are not tuned, and hold no share of the fit.
    mean_effects = model.mean_effect_terms(noise)
    if mean_effects:
        model.add(mean_effects)
        blocks = model.blocks
        vague = np.full(len(mean_effects), 1 / alpha)
        fit = blocks.evidence(np.append(fit.variances, vague), noise.covariance)
        band_variances = np.append(band_variances, vague)
        fitted = np.append(fitted, np.zeros(len(mean_effects)))
    loose = blocks.evidence(LOOSE_VARIANCE_FACTOR * band_variances, noise.covariance)

    equation = KernelEquation(
        terms=model.terms,
        probes=model.probes,
        moves=model.moves,
        moments=blocks.moments,
        precision=fit.precision,
        variances=fit.variances[blocks.groups],
        band_variances=band_variances[blocks.groups],
        loose=loose.solve(blocks.moments),
        loose_factor=LOOSE_VARIANCE_FACTOR,
        varies=model.varies,
    )
    weights = blocks.weights(fit)
    return Solved(
        equation=equation,
        weights=weights,
        errors=model.errors(model.slopes(weights)),
        hat=noise.hat(fit),
        fitted=fitted,
        design_effect=float(noise.design_effects.mean()),
        path=path,
    )


def _tune_all_shapes(model: Likelihood, scores: Scores) -> tuple[Evidence, Noise]:
    """Return the best fit with every shape, and the noise that it assumed.

    The noise needs residuals and the residuals need a fit, so a rough pilot fit comes first.
    """
    blocks = model.blocks
    start = np.full(len(model.names), _START_VARIANCE)
    pilot_noise = model.noise(scores, model.pilot_slopes())
    pilot = blocks.maximise(start, pilot_noise.covariance, _PILOT_TOLERANCE)
    noise = model.noise(scores, model.slopes(blocks.weights(pilot)))
    return blocks.maximise(pilot.variances, noise.covariance, _FINAL_TOLERANCE), noise


def _priced_shapes(model: Likelihood, *, diagonal: bool) -> list[str]:
    """Return the model's shapes that have a price: the diagonal ones, or the others."""
    priced = [name for name in SHAPES if SHAPES[name].price and name in model.names]
    return [name for name in priced if SHAPES[name].diagonal == diagonal]


def _select_surfaces(model: Likelihood, noise: Noise, fit: Evidence) -> Evidence:
    """Return `fit` tuned anew without each non-diagonal shape that is not worth its price."""
    for name in _priced_shapes(model, diagonal=False):
        start = np.where(np.array(model.names) == name, 0, fit.variances)
        needed = fit.log_likelihood - SHAPES[name].price
        without = model.blocks.maximise(start, noise.covariance, _FINAL_TOLERANCE, needed)
        if without.log_likelihood > needed:
            fit = without
    return fit


def _select_diagonal_shapes(
    model: Likelihood, noise: Noise, fit: Evidence, full_log_likelihood: float
) -> tuple[Evidence, FloatArray]:
    """Drop the priced diagonal shapes one by one, the sharpest first, and keep the best fit.

    The best has the lowest criterion: the price of its shapes, less its log likelihood.

    Parameters
    ----------
    model : Likelihood
    noise : Noise
    fit : Evidence
        The tuned fit with all the diagonal shapes.
    full_log_likelihood : float
        That of the fit with every shape. The path's criterion is counted from it.

    Returns
    -------
    best : Evidence
    path : ndarray of shape (candidates, 2)
        The effective components and the criterion of each candidate, the simplest first.
    """
    priced = _priced_shapes(model, diagonal=True)
    total_prices = np.cumsum([0, *(SHAPES[name].price for name in priced)])
    best = fit
    lowest_criterion = np.inf
    path = []
    for n_kept in range(len(priced), -1, -1):
        dropped = np.isin(model.names, priced[n_kept:])
        if dropped.any():
            start = np.where(dropped, 0, fit.variances)
            needed = total_prices[n_kept] - lowest_criterion
            fit = model.blocks.maximise(start, noise.covariance, _FINAL_TOLERANCE, needed)
        criterion = total_prices[n_kept] - fit.log_likelihood
        path.append([np.trace(noise.hat(fit)), criterion + full_log_likelihood])
        if criterion < lowest_criterion:
            best = fit
            lowest_criterion = criterion
        if -fit.log_likelihood > lowest_criterion:
            break  # fewer shapes would fit no better, so not even a price of 0 helps them
    return best, np.array(path[::-1])
