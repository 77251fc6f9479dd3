"""The errors of both stages in each cluster, from a fit without it, as CR3 needs them."""

from dataclasses import replace

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.typing import FloatArray
from .._sample.controls import Controls, demean
from .._sample.smoother import Smoother
from .stage import SecondStage

#: A probit's row that is predicted with certainty has no curvature, by which its score is divided.
_LEAST_CURVATURE = 1e-12


def leave_clusters_out(
    stage: SecondStage,
    controls: Controls,
    x: FloatArray,
    residuals: FloatArray,
    smoother: Smoother | None,
) -> FloatArray:
    """Return the stage's `score` and `control` from fits without each row's cluster: (rows, 2).

    A linear model is refitted exactly, given its fitted instruments, and a probit by one Newton
    step. A kind of error that has no blocks leaves out single rows.

    Parameters
    ----------
    stage : SecondStage
    controls : Controls
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the controls.
    residuals : ndarray of the same shape
        Their first-stage residuals.
    smoother : Smoother or None
        The first stage's, if there was one.
    """
    observations = stage.observations
    clusters = observations.blocks()
    if clusters is None:
        clusters = np.arange(len(x))

    # A Newton step is least squares of score/curvature on the design, weighted by the curvature.
    curvature = np.maximum(stage.curvature, _LEAST_CURVATURE)[:, None]
    weights = observations.weights * curvature[:, 0]
    constant = [np.zeros(len(x), dtype=np.intp)]
    effects = FixedEffects(controls.factors or constant, weights)
    numeric_controls = controls.basis[:, 1:]
    design = demean(np.hstack([numeric_controls, x, residuals]), effects)
    basis = design @ whitener(design.T @ (weights[:, None] * design))
    score = curvature * effects.leave_out(stage.score[:, None] / curvature, clusters, basis)

    control = stage.control[:, None]
    if smoother is None:
        return np.hstack([score, control])
    if not stage.is_linear:
        return np.hstack([score, smoother.on(observations).inflate(control, clusters)])

    # The two columns must add up to the structural error of an IV fit without the cluster.
    fitted = x - residuals
    instruments = fitted @ np.linalg.inv(observations.inner(x, fitted))
    structural_errors = stage.score[:, None] + control
    clustered = replace(observations, clusters=clusters, factors=controls.factors)
    left_out = clustered.leave_out(structural_errors, numeric_controls, x, instruments)
    return np.hstack([score, left_out - score])
