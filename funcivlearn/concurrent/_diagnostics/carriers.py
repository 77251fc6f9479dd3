"""A check for a fit that rests on very few subjects or clusters.

`_core.study.doubts` explains the *carriers* of an instrument.
"""

from dataclasses import replace

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.study.doubts import carriers_from_sums, warn_if_few_units_decide
from ..._core.typing import FloatArray
from .._equations.stages import SplineFirstStage
from .._equations.variables import Variables

_REMEDY = "Compare with a fit without the largest."


def examine_carriers(variables: Variables, first_stage: SplineFirstStage | None) -> list[str]:
    """Warn if a few subjects or clusters decide the errors, and return the summary's notes."""
    rows = variables.rows
    ways = [codes[rows.subjects] for codes in rows.clusters] or [rows.subjects]
    observations = replace(
        variables.observations,
        sample_weight=variables.absorber.weights if variables.absorber else variables.weights,
        clusters=ways[0],
        second_clusters=ways[1] if len(ways) > 1 else None,
    )
    n_carriers = np.inf
    if first_stage is not None:
        squares = _effective_instruments(variables, first_stage) ** 2
        # Each of a subject's independent copies holds an equal part of its variation.
        root = observations.root(squares / np.sqrt(rows.repeats)[rows.subjects, None])
        n_carriers = carriers_from_sums(observations.weights @ squares, np.sum(root**2, axis=0))
    unit = "cluster" if rows.clusters else "subject"
    return warn_if_few_units_decide(observations, n_carriers, remedy=_REMEDY, unit=unit)


def _effective_instruments(variables: Variables, first_stage: SplineFirstStage) -> FloatArray:
    """Return the weight (rows, endogenous) that each row gets in each regressor's coefficient.

    It is the first stage's fit, net of the effects, the controls and the other regressors' fits.
    """
    weights = variables.weights
    controls = variables.within(variables.controls)
    control_root = whitener(controls.gram(weights))
    columns = []
    for fitted in first_stage.from_instruments.T:
        slopes = control_root @ (control_root.T @ controls.inner(weights * fitted))
        columns.append(controls.demean(fitted) - controls.times(slopes))
    net = np.column_stack(columns)
    root = whitener(net.T @ (weights[:, None] * net))
    return net @ root @ root.T
