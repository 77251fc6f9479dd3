"""The IV score of a nonlinear model, on rows that it was not fitted to.

The usual score asks how much of the residuals Z explains linearly, which cannot see a missing bend.
This one also uses bends of what Z predicts of x. Its instruments do not depend on the model's
settings, so it puts bent and straight models on one scale.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.effects.absorbing import Absorber
from ..._core.input.weights import Tally
from ..._core.study.batch import Batch
from ..._core.study.observations import Observations
from ..._core.typing import Data, FloatArray
from .._basis.bends import Bends, PooledValues
from .._fit import NonlinearFit, structural_part
from .._fitting.first_stage import instrument_scores
from .._fitting.guards import FEWEST_VALUES
from .._fitting.sample import CurveSample

_N_BENDS = 3


class _AbsorbingModel(Protocol):
    absorb: Data


def iv_score(fit: NonlinearFit, batch: Batch, model: _AbsorbingModel) -> float:
    """Return minus the mean square of the residuals that the instruments explain, in a `batch`.

    The controls' slopes and the fixed effects of `model` are estimated afresh in these rows.
    """
    design = fit.design
    if not design.instrumented:
        raise ValueError(
            "This NonlinearIV was fitted without Z, so it cannot be scored on Z. Pass Z to its fit "
            "too, as IVSearchCV does."
        )
    X = design.schemas[0].align(batch.X, model)
    absorber = Absorber.read(X, model.absorb, batch.weights, "sampling")
    weights = batch.weights if absorber is None else absorber.weights
    if weights is not None and not weights.any():
        raise ValueError(
            "The fixed effects explain every row to score, because each is alone in a level. Use "
            "folds of whole units, such as GroupKFold's."
        )
    size = Tally.of(weights, len(X)).size("sampling")
    observations = Observations("robust", size, sample_weight=weights)
    *curves, controls = design.blocks(batch, model)
    net_controls = controls if absorber is None else absorber.demean(controls)[0]
    sample = CurveSample.of(design, [*curves, controls], net_controls, observations, absorber)
    x, modifier = fit.read_curves(X)
    rest = sample.y - structural_part(fit.terms, fit.coefficients, x, modifier)
    sample = replace(sample, y=rest, concurrent=len(design.x) == len(design.y))

    instruments = _judging_instruments(sample, curves[2])
    explained = np.zeros(len(sample.y_cells))
    for cell, residuals in enumerate(sample.net_y.T):
        in_cell = instruments[:, :, cell] if sample.concurrent else instruments.mean(axis=2)
        net = sample.net_or_zero(in_cell.T)
        basis = net @ whitener(observations.inner(net, net))
        explained[cell] = np.sum(observations.inner(basis, residuals[:, None]) ** 2)
    return -float(explained @ sample.y_cells.shares / observations.n)


def _judging_instruments(sample: CurveSample, z: FloatArray) -> FloatArray:
    """Return what `z` adds to the prediction of x, and that prediction's bends.

    The shape is (instruments, rows, x's cells).
    """
    scores, _ = instrument_scores(sample, z)
    moved = scores @ sample.observations.inner(scores, sample.net_x)
    levels = sample.x_cells.average(sample.x.T).T - sample.net_x + moved
    pooled = PooledValues.of(levels, sample.observations.sample_weight)
    if pooled.n_distinct < FEWEST_VALUES:
        return moved[None]
    return np.concatenate([moved[None], Bends.learn(pooled, _N_BENDS).evaluate(levels)])
