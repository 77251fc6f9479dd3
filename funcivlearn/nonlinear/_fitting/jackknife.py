"""The cluster jackknife, CR3: each cluster's residuals from a fit that left it out.

The solver, the first stage and the idle terms are held as they are. The core undoes what the
controls and fixed effects took from a cluster. What the regressors took is undone here, since their
coefficients are shared by all the points of y.
"""

import numpy as np

from ..._core.limits import check_memory
from ..._core.study.sandwich import group_sums
from ..._core.typing import FloatArray
from .moments import MomentSums

#: A cluster that leaves less than this of a direction to the others alone identifies it.
_SINGULAR = 1e-9


def leave_clusters_out(
    sums: MomentSums, solver: FloatArray, coefficients: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the jackknife's scores, and what leaving out each cluster adds to its residuals.

    Parameters
    ----------
    sums : MomentSums
    solver : ndarray of shape (regressors, instruments)
    coefficients : ndarray of shape (regressors,)
        Those of the fit on all the rows.

    Returns
    -------
    scores : ndarray of shape (rows, instruments)
    shifts : ndarray of shape (rows, y's cells)
        The change of the regressors' fitted values, with its sign turned.
    """
    variables = sums.variables
    sample = variables.sample
    observations = sample.observations
    controls = sample.partialler.basis[:, 1:]
    clusters = observations.clusterings[0]
    residual_map = sums.residual_map(coefficients)
    changes = _coefficient_changes(sums, solver, residual_map)

    residuals = np.empty(sample.net_y.shape)
    shifts = np.empty(sample.net_y.shape)
    for rows, values in variables.slices():
        regressors = variables.regressors.at_cells(values.regressors)
        shifts[rows] = np.einsum("jsi,ij->is", regressors, changes[clusters[rows]])
        residuals[rows] = (residual_map @ values.stacked).T
    left_out = observations.leave_out(residuals + shifts, controls)

    scores = np.empty((len(residuals), solver.shape[1]))
    for rows, values in variables.slices():
        scores[rows] = sums.scores_of_slice(values, left_out[rows].T[None])[0]
    return scores, shifts


def _coefficient_changes(
    sums: MomentSums, solver: FloatArray, residual_map: FloatArray
) -> FloatArray:
    """Return by how much the coefficients fall without each cluster, as (clusters, regressors).

    With a cluster's own moments g and slopes G, that is (I − S·G)⁻¹·S·g for the `solver` S. The
    residuals in g are those of `residual_map`.
    """
    sample = sums.variables.sample
    observations = sample.observations
    clusters = observations.clusterings[0]
    n_regressors, n_instruments = solver.shape
    shape = (clusters.max() + 1, n_instruments, 1 + n_regressors)
    check_memory(shape, "CR3", "Use cov_type='cluster'.")

    # A cluster's rows may lie anywhere, so this takes all the rows of one cell at a time.
    products = np.zeros(shape)
    for cell, residuals in enumerate(residual_map):
        cell_map = np.vstack([sums.instruments[:, cell], residuals, sums.regressors[:, cell]])
        columns = np.empty((len(clusters), len(cell_map)))
        for rows, values in sums.variables.slices():
            columns[rows] = (cell_map @ values.stacked).T
        instruments = columns[:, :n_instruments] * observations.weights[:, None]
        inflated = observations.leave_out(
            columns[:, n_instruments:], sample.partialler.basis[:, 1:]
        )
        for position, instrument in enumerate(instruments.T):
            products[:, position] += group_sums(inflated * instrument[:, None], clusters)

    solved = solver @ products
    systems = np.eye(n_regressors) - solved[..., 1:]
    return np.asarray(np.linalg.pinv(systems, _SINGULAR) @ solved[..., :1])[..., 0]
