"""First-stage predictions for each row from a fit that leaves it out, without refitting.

The smoother is H = QQ′ + P, with Q a basis of the controls and P = U·diag(q)·U′. A block g of
rows that is left out has the residuals e = (I − H_gg)⁻¹(x − Hx)_g, and the instruments predict
f = (Px)_g − P_gg·e for it. So f does not depend on the block's own x.

A *candidate* is one vector q of the shares that a filter keeps of each component U.
"""

from typing import NamedTuple

import numpy as np

from ..._core.algebra.spectral import transpose
from ..._core.effects.fixed_effects import interaction
from ..._core.effects.hat_blocks import JITTER, solve_blocks
from ..._core.limits import check_memory
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray, IntArray
from .._sample.controls import Controls
from .._sample.matrix import cache_slices
from .._sample.smoother import Hat, hat_blocks

#: The jackknife shrinks every direction by at least this share, so that a block which alone spans
#: one gets no prediction from it.
LEAST_SHRINKAGE = 1e-7


class Partition(NamedTuple):
    """One way to split the rows into blocks, and the sign with which its result is counted."""

    blocks: IntArray | None  # each row's block; None if each observation is its own
    sign: int


def partitions(observations: Observations) -> list[Partition]:
    """Return the ways in which blocks of related rows are left out: one, or three.

    Two-way clusters form no blocks. Leaving out each kind, less their intersection, removes the
    rows that share either with a row, to first order.
    """
    first = observations.blocks()
    second = observations.second_clusters
    if first is None or second is None:
        return [Partition(first, 1)]
    intersection = interaction([first, second])[0]
    return [Partition(first, 1), Partition(second, 1), Partition(intersection, -1)]


def blocks_hold_all_dependence(observations: Observations) -> bool:
    """Return whether the kind of error takes rows in different blocks to be unrelated.

    That fails for a kind that relates rows in some other way, and offers no blocks. A window in
    time that offers none has no lags, and so relates nothing.
    """
    kind = observations.kind
    return kind.independent or kind.in_time or observations.blocks() is not None


def leave_out(
    x: FloatArray, controls: Controls, scores: FloatArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the leave-out predictions of `x` for each candidate, and their errors.

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the controls.
    controls : Controls
    scores : ndarray of shape (rows, components)
        U.
    shares : ndarray of shape (candidates, components)
        q.

    Returns
    -------
    predictions : ndarray of shape (candidates, regressors, rows)
    errors : ndarray of shape (candidates,)
        The mean squared leave-out error, as a share of the variance of x.
    """
    observations = controls.observations
    shares = np.minimum(shares, 1 - LEAST_SHRINKAGE)
    shape = (len(shares), x.shape[1], len(x))
    check_memory(shape, "Tuning the first stage", "Set alpha, or name fewer columns as endogenous.")
    coefficients = shares[:, None, :] * observations.inner(scores, x).T

    def without(blocks: IntArray | None) -> tuple[FloatArray, FloatArray]:
        if blocks is None:
            return _leave_rows_out(x, controls, scores, shares, coefficients)
        return _leave_blocks_out(x, controls, scores, shares, coefficients, blocks)

    first, *others = partitions(observations)
    predictions, squared_errors = without(first.blocks)
    for blocks, sign in others:
        other_predictions, other_errors = without(blocks)
        predictions += sign * other_predictions
        squared_errors += sign * other_errors
    return predictions, np.mean(squared_errors / (observations.weights @ x**2), axis=1)


def leave_out_of(x: FloatArray, controls: Controls, full: Hat) -> tuple[FloatArray, float]:
    """Return the leave-out predictions of one fit, `full`, on instruments and controls together.

    `x` is (rows, regressors) and net of the `controls`. The predictions, f = x − (I − Q_gg)·e,
    have its shape. Also returns the mean squared error, as a share of the variance of x.
    """
    weights = controls.observations.weights
    residuals = full.residuals(x)
    predictions = x.copy()
    squared_errors = np.zeros(x.shape[1])
    for blocks, sign in partitions(controls.observations):
        left_out = full.inflate(residuals, blocks)
        predictions -= sign * controls.hat.deflate(left_out, blocks)
        squared_errors += sign * weights @ left_out**2
    return predictions, float(np.mean(squared_errors / (weights @ x**2)))


def unweight(predictions: FloatArray, controls: Controls) -> FloatArray:
    """Return the plain difference of the leave-out fits with and without instruments.

    The `predictions` f (rows, regressors) are that difference times I − Q_gg, which this undoes.
    """
    if controls.observations.second_clusters is not None:
        raise ValueError(
            "jackknife='unweighted' leaves out one cluster at a time, and two-way clusters "
            "overlap. Use jackknife=True, or one column of clusters."
        )
    return controls.hat.inflate(predictions, controls.observations.blocks())


def _leave_rows_out(
    x: FloatArray,
    controls: Controls,
    scores: FloatArray,
    shares: FloatArray,
    coefficients: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return each row's prediction from the other rows, and the sums of the squared errors.

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the `controls`.
    controls : Controls
    scores : ndarray of shape (rows, components)
        The instruments' principal components.
    shares : ndarray of shape (candidates, components)
        What each candidate filter keeps of them.
    coefficients : ndarray of shape (candidates, regressors, components)
        The filtered slopes of x on the scores, from all rows.

    Returns
    -------
    predictions : ndarray of shape (candidates, regressors, rows)
    squared_errors : ndarray of shape (candidates, regressors)
    """
    observations = controls.observations
    own_weights = observations.own_weights
    n_candidates, n_regressors, _ = coefficients.shape
    stacked = np.concatenate(coefficients)  # so that one product serves all candidates
    # A row that the controls fit exactly gets a leave-out residual of zero.
    remaining = 1 - controls.hat.leverage
    remaining = np.where(remaining > JITTER, remaining + JITTER, np.inf)

    predictions = np.empty((n_candidates, n_regressors, len(x)))
    squared_errors = np.zeros((n_candidates, n_regressors))
    for rows in cache_slices(*scores.shape):
        piece = scores[rows].T
        fitted = (stacked @ piece).reshape(n_candidates, n_regressors, -1)
        leverage = (shares @ piece**2 * own_weights[rows])[:, None, :]
        residuals = (x[rows].T - fitted) / (remaining[rows] - leverage)
        predictions[..., rows] = fitted - leverage * residuals
        squared_errors += residuals**2 @ observations.weights[rows]
    return predictions, squared_errors


def _leave_blocks_out(
    x: FloatArray,
    controls: Controls,
    scores: FloatArray,
    shares: FloatArray,
    coefficients: FloatArray,
    blocks: IntArray,
) -> tuple[FloatArray, FloatArray]:
    """Return each block's predictions from the other blocks, and the sums of the squared errors.

    Blocks of equal size are solved together, as arrays of shape (block, row, column).

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the `controls`.
    controls : Controls
    scores : ndarray of shape (rows, components)
        The instruments' principal components.
    shares : ndarray of shape (candidates, components)
        What each candidate filter keeps of them.
    coefficients : ndarray of shape (candidates, regressors, components)
        The filtered slopes of x on the scores, from all rows.
    blocks : ndarray of shape (rows,)
        Each row's block.

    Returns
    -------
    predictions : ndarray of shape (candidates, regressors, rows)
    squared_errors : ndarray of shape (candidates, regressors)
    """
    weights = controls.observations.weights
    n_candidates, n_regressors, n_components = coefficients.shape
    # These start as the fits from all rows, and each block's own part is then taken out.
    predictions = (np.concatenate(coefficients) @ scores.T).reshape(n_candidates, n_regressors, -1)
    squared_errors = np.zeros((n_candidates, n_regressors))

    n_dense = controls.basis.shape[1] + n_components
    for batch in hat_blocks(controls.effects, blocks, weights, n_dense):
        rows = batch.rows
        root_weights = np.sqrt(weights[rows])[..., None]
        block_scores = scores[rows] * root_weights
        block_controls = controls.dense[rows] * root_weights
        # Whitening before and after the solve deals with the largest factor of the effects.
        design = batch.whiten(np.concatenate([batch.root, block_controls, block_scores], axis=-1))
        size, width = design.shape[1:]
        span = None
        if size > 2 * width:
            # Only the part of a large block that lies in the design's span needs solving.
            span, design = np.linalg.qr(design)

        for candidate, kept in enumerate(shares):
            fitted = np.moveaxis(predictions[candidate][:, rows], 0, -1)
            in_sample = batch.whiten((x[rows] - fitted) * root_weights)
            shrinkage = np.concatenate([np.ones(width - n_components), np.sqrt(kept)])
            residuals = batch.whiten(_inflate_in_span(in_sample, design * shrinkage, span))
            own_part = block_scores @ (kept[:, None] * (transpose(block_scores) @ residuals))
            fitted -= own_part / root_weights
            predictions[candidate][:, rows] = np.moveaxis(fitted, -1, 0)
            squared_errors[candidate] += np.sum(residuals**2, axis=(0, 1))
    return predictions, squared_errors


def _inflate_in_span(values: FloatArray, root: FloatArray, span: FloatArray | None) -> FloatArray:
    """Return (I − RR′)⁻·values for a stack of matrices R = span @ root.

    The columns of each `span` are orthonormal, so what lies outside them is left as it is. None
    stands for the identity.
    """
    if span is None:
        return solve_blocks(root, values)
    coordinates = transpose(span) @ values
    return values + span @ (solve_blocks(root, coordinates) - coordinates)
