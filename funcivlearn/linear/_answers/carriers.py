"""Whether a fit rests on so few rows, clusters or periods that its errors cannot be trusted.

`_core.study.doubts` explains the *carriers* of an instrument.
"""

import numpy as np

from ..._core.study.design import unit_shocks
from ..._core.study.doubts import carriers_from_sums, examine_instruments, warn_if_few_units_decide
from ..._core.typing import FloatArray
from .._fit import LinearFit
from .._fitting.design_effects import calls_for_jackknife
from .._fitting.scores import Products

#: So many of a fit's directions are examined. Later ones add little to the effect of a shock.
_EXAMINED_DIRECTIONS = 5

_NO_JACKKNIFE_IN_BATCHES = (
    "The clusters are few, so a fit in memory would take its errors from the jackknife (CR3). "
    "Batches and Dask cannot, and allow for the clusters' mean leverage alone."
)


def examine_carriers(fit: LinearFit) -> list[str]:
    """Warn if a few rows, clusters or periods decide the errors, and return the summary's notes."""
    observations = fit.observations
    scores = fit.scores
    if observations.classical or not scores.available:
        return []
    instruments = _effective_instruments(fit)
    role = "instrument" if fit.design.instrumented else "regressor"
    if fit.replay is None:
        return examine_instruments(observations, scores.values(instruments), role)

    squares = Products.matched(instruments, instruments)
    notes = []
    if observations.clusterings:
        covariance, observations = fit.replay.by_cluster(squares)
        sizes = np.bincount(observations.clusterings[0], observations.sample_weight).astype(float)
        if calls_for_jackknife(observations, sizes, fit.method.design_effect):
            notes.append(_NO_JACKKNIFE_IN_BATCHES)
    else:
        covariance = fit.replay(squares)
    n_carriers = carriers_from_sums(observations.n * scores.mean(squares), np.diag(covariance))
    return warn_if_few_units_decide(observations, n_carriers, role) + notes


def _effective_instruments(fit: LinearFit) -> FloatArray:
    """Return the combinations (stacked columns, any) of Z on which the usual answers rest.

    They are the fit's leading directions, and the weights that the rows get in the effect of each
    regressor. Where X has only a few columns, each of them counts as a regressor too.
    """
    problem = fit.problem
    solution = fit.method.directions
    leading = solution.spectrum.instruments[:, : min(solution.n_leading, _EXAMINED_DIRECTIONS)]

    rises = np.array(list(unit_shocks(fit.design.x).values()))
    # A rise in a density's height has no effect to estimate, so its weights are mere rounding.
    can_occur = [not fit.never_varies_along(rise * problem.x.unit) for rise in rises]
    shocks = problem.x.encode(rises[can_occur])
    if len(shocks) < problem.x.width <= _EXAMINED_DIRECTIONS:
        shocks = np.vstack([shocks, np.eye(problem.x.width)])
    regressors, instruments = solution.spectrum.solver(solution.shares)
    of_effects = instruments @ (shocks @ regressors).T

    on_z = np.hstack([leading, of_effects])
    # The count takes fourth powers, which a common length keeps from overflowing.
    lengths = np.linalg.norm(on_z, axis=0)
    return problem.combine((problem.z, on_z[:, lengths > 0] / lengths[lengths > 0]))
