"""The errors of both stages in each cluster, from a fit without it (CR3)."""

from dataclasses import replace

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.typing import FloatArray
from .._sample.controls import Controls, demean
from .._sample.smoother import Smoother
from .stage import SecondStage


def leave_clusters_out(
    stage: SecondStage, controls: Controls, x: FloatArray, v: FloatArray, smoother: Smoother | None
) -> FloatArray:
    """Two columns, in place of the stage's `score` and `control`.

    `x` holds the endogenous regressors net of the controls, and `v` their first-stage residuals.
    A linear model is refitted exactly, given its fitted instruments; a probit by one Newton step.
    """
    sample, clusters = stage.sample, stage.sample.clusters
    assert clusters is not None
    curvature = np.maximum(stage.curvature, 1e-12)[:, None]
    weights = sample.weights * curvature[:, 0]
    effects = FixedEffects(controls.factors or [np.zeros(len(x), dtype=np.intp)], weights)
    net = demean(np.hstack([controls.basis[:, 1:], x, v]), effects)
    basis = net @ whitener(net.T @ (weights[:, None] * net))
    score = curvature * effects.leave_out(stage.score[:, None] / curvature, clusters, basis)
    control = stage.control[:, None]
    if smoother is not None and stage.n_parameters is None:
        control = smoother.on(sample).inflate(control, clusters)
    elif smoother is not None:
        instruments = (x - v) @ np.linalg.inv(sample.inner(x, x - v))
        errors = stage.score[:, None] + control
        within = replace(sample, factors=controls.factors)
        control = within.leave_out(errors, controls.basis[:, 1:], x, instruments) - score
    return np.hstack([score, control])
