"""Parts of the held-out likelihood by which control-function models are compared."""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.effects.absorbing import Absorber
from ..._core.typing import FloatArray
from .._first_stage.stage import FirstStage
from .._second_stage.stage import SecondStage

#: The least share of a regressor's variance that counts as left by the first stage, whose
#: residuals may be collinear.
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class HeldOut:
    """How a fitted model does on new rows.

    Attributes
    ----------
    log_likelihood : ndarray of shape (rows,)
        That of y, given X and the first stage's residuals. It does not depend on y's units.
    residuals : ndarray of shape (rows, endogenous regressors)
        What the instruments and the controls leave of the endogenous regressors.
    net_of_controls : ndarray of the same shape
        What the controls alone leave of them.
    """

    log_likelihood: FloatArray
    residuals: FloatArray
    net_of_controls: FloatArray


def first_stage_gain(held_out: HeldOut, first: FirstStage, second: SecondStage) -> FloatArray:
    """Return how much the instruments raise the log density of each new row's endogenous x.

    Both densities are normal, with the covariances that the residuals had in the fitted rows.
    """
    observations = second.observations
    n_endogenous = held_out.residuals.shape[1]
    fitted_residuals = second.design.matrix[:, -n_endogenous:]
    # In the design, X lies between the constant and the residuals.
    weights_on_design = np.pad(first.on_controls, ((1, n_endogenous), (0, 0)))
    fitted_net = second.design.regressors @ weights_on_design
    if first.learned is not None:
        fitted_net += first.learned.nonlinear[:, 1:]
    mean = observations.mean(fitted_net)
    fitted_net -= mean

    # In these coordinates, the covariance without instruments is the identity.
    whitening = whitener(observations.inner(fitted_net, fitted_net) / observations.n)
    distance_without = np.sum(((held_out.net_of_controls - mean) @ whitening) ** 2, axis=1)
    whitened = fitted_residuals @ whitening
    variances, axes = np.linalg.eigh(observations.inner(whitened, whitened) / observations.n)
    variances = np.maximum(variances, _LEAST_VARIANCE)
    distance_with = (held_out.residuals @ whitening @ axes) ** 2 @ (1 / variances)
    return np.asarray(distance_without - distance_with - np.log(variances).sum()) / 2


def linear_log_likelihood(errors: FloatArray, second: SecondStage, y: FloatArray) -> FloatArray:
    """Return the normal log density of the `errors` of new rows, in units of y's spread.

    Their variance is that of the residuals of the stage `second`, whose outcome was `y`.
    """
    mean = second.observations.mean
    variance_of_y = float(mean((y - mean(y)) ** 2)) or 1.0
    # The floor keeps the score of an exact fit finite.
    unexplained_share = max(float(mean(second.score**2)) / variance_of_y, 1e-20)
    return -(errors**2 / (unexplained_share * variance_of_y) + np.log(unexplained_share)) / 2


def net_of_own_effects(values: FloatArray, absorber: Absorber, free_share: float) -> FloatArray:
    """Return new rows net of their own fixed effects, so that unseen units score like the others.

    `values` is (rows, columns), and `absorber` holds the effects of those rows. These use up
    degrees of freedom. The result is scaled as if they had left the same `free_share` as in fit.
    """
    effects = absorber.effects
    n_rows = len(values) if effects.weights is None else np.count_nonzero(effects.weights)
    if effects.rank >= n_rows:
        raise ValueError(
            f"The fixed effects of {absorber.title} fit all {n_rows} held-out rows, which leaves "
            "nothing to score. Hold out whole units, with GroupKFold."
        )
    free_share_here = 1 - effects.rank / n_rows
    return np.asarray(effects.demean(values) * np.sqrt(free_share / free_share_here))
