"""First-stage predictions for each row from a fit that leaves it out, without refitting.

The smoother is H = QQ′ + P, with Q a basis of the controls and P = U·diag(q)·U′. A block g of
rows that is left out has the residuals e = (I − H_gg)⁻¹(x − Hx)_g, and the instruments predict
f = (Px)_g − P_gg·e for it. So f does not depend on the block's own x.
"""

import numpy as np

from ..._core.algebra.spectral import transpose
from ..._core.effects.fixed_effects import interaction
from ..._core.effects.hat_blocks import JITTER, solve_blocks
from ..._core.limits import check_memory
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray, IntArray
from .._sample.controls import Controls
from .._sample.smoother import Hat, hat_blocks
from .components import LEAST_SHRINKAGE, cache_slices


def partitions(sample: Observations) -> list[tuple[IntArray | None, int]]:
    """The blocks to leave out, with signs. None stands for single observations.

    Two-way clusters form no blocks. Leaving out each kind, less their intersection, removes the
    rows that share either with a row, to first order.
    """
    first, second = sample.blocks(), sample.second_clusters
    if first is None or second is None:
        return [(first, 1)]
    return [(first, 1), (second, 1), (interaction([first, second])[0], -1)]


def leave_out(
    x: FloatArray, controls: Controls, scores: FloatArray, shares: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The predictions f (candidate × regressor × row), and their relative errors (candidate).

    `x` is net of the controls, and `shares` has a row q for each candidate. An error of 1 is
    the variance of x.
    """
    sample, shares = controls.sample, np.minimum(shares, 1 - LEAST_SHRINKAGE)
    shape = (len(shares), x.shape[1], len(x))
    check_memory(shape, "Tuning the first stage", "Set alpha, or name fewer columns as endogenous.")
    coefficients = shares[:, None, :] * sample.inner(scores, x).T
    for j, (blocks, sign) in enumerate(partitions(sample)):
        if blocks is None:
            fitted, squares = _leave_rows(x, controls, scores, shares, coefficients)
        else:
            fitted = (np.concatenate(coefficients) @ scores.T).reshape(shape)
            squares = _leave_blocks(x, controls, scores, shares, fitted, blocks)
        if j == 0:
            predictions, errors = fitted, squares
        else:
            predictions, errors = predictions + sign * fitted, errors + sign * squares
    return predictions, np.mean(errors / (sample.weights @ x**2), axis=1)


def leave_out_of(x: FloatArray, controls: Controls, full: Hat) -> tuple[FloatArray, float]:
    """The same for one fit on instruments and controls together: f = x − (I − Q_gg)·e."""
    sample, predictions, errors = controls.sample, x.copy(), np.zeros(x.shape[1])
    residuals = full.residuals(x)
    for blocks, sign in partitions(sample):
        left_out = full.inflate(residuals, blocks)
        predictions -= sign * controls.hat.deflate(left_out, blocks)
        errors += sign * sample.weights @ left_out**2
    return predictions, float(np.mean(errors / (sample.weights @ x**2)))


def unweight(predictions: FloatArray, controls: Controls) -> FloatArray:
    """(I − Q_gg)⁻·f, the plain difference of the leave-out fits with and without instruments."""
    if controls.sample.second_clusters is not None:
        raise ValueError(
            "jackknife='unweighted' leaves out one cluster at a time, and two-way clusters "
            "overlap. Use jackknife=True, or one column of clusters."
        )
    return controls.hat.inflate(predictions, controls.sample.blocks())


def _leave_rows(
    x: FloatArray,
    controls: Controls,
    scores: FloatArray,
    shares: FloatArray,
    coefficients: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    sample, slack = controls.sample, 1 - controls.hat.leverage
    own, slack = sample.own_weights, np.where(slack > JITTER, slack + JITTER, np.inf)
    errors = np.zeros(coefficients.shape[:2])
    predictions, stacked = np.empty((*errors.shape, len(x))), np.concatenate(coefficients)
    for rows in cache_slices(*scores.shape):
        piece = scores[rows].T
        fitted = (stacked @ piece).reshape(*errors.shape, -1)
        leverage = (shares @ piece**2 * own[rows])[:, None, :]
        residuals = (x[rows].T - fitted) / (slack[rows] - leverage)
        predictions[..., rows] = fitted - leverage * residuals
        errors += residuals**2 @ sample.weights[rows]
    return predictions, errors


def _leave_blocks(
    x: FloatArray,
    controls: Controls,
    scores: FloatArray,
    shares: FloatArray,
    fitted: FloatArray,
    blocks: IntArray,
) -> FloatArray:
    """Turn `fitted` into f in place, and return the squared errors. Equal sizes are batched."""
    errors, weights = np.zeros(fitted.shape[:2]), controls.sample.weights
    for block in hat_blocks(
        controls.effects, blocks, weights, controls.basis.shape[1] + len(shares.T)
    ):
        rows = block.rows
        root = np.sqrt(weights[rows])[..., None]
        own = scores[rows] * root
        design = block.whiten(np.concatenate([block.root, controls.dense[rows] * root, own], -1))
        size, width = design.shape[1:]
        # Only the part of a large block that lies in the design's span needs solving.
        span, small = np.linalg.qr(design) if size > 2 * width else (None, design)
        for candidate, q in enumerate(shares):
            prediction = np.moveaxis(fitted[candidate][:, rows], 0, -1)
            inside = block.whiten((x[rows] - prediction) * root)
            filtered = small * np.r_[np.ones(width - len(q)), np.sqrt(q)]
            if span is None:
                residuals = solve_blocks(filtered, inside)
            else:
                part = transpose(span) @ inside
                residuals = inside + span @ (solve_blocks(filtered, part) - part)
            residuals = block.whiten(residuals)
            prediction -= own @ (q[:, None] * (transpose(own) @ residuals)) / root
            fitted[candidate][:, rows] = np.moveaxis(prediction, -1, 0)
            errors[candidate] += np.sum(residuals**2, axis=(0, 1))
    return errors
