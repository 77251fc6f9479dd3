"""The bootstrap of impulse responses: refit the FPCA and the VAR, and correct the bias."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.algebra.spectral import transpose
from .._core.parameters import check_count
from .._core.running.resampling import Resampler
from .._core.typing import FloatArray, IntArray
from ._autoregression import least_squares, propagate, regressors, remove_bias, respond
from ._identification import Shock, fitted_impulse, impulses
from ._reduction import refit_components
from ._system import Specification, System

#: The draws that estimate the bias; their noise adds 0.4% to the coefficients' variance.
_BIAS_DRAWS = 256

#: A batch holds at most this many draws, and about this many numbers in its largest array.
_BATCH_DRAWS = 64
_BATCH_NUMBERS = 2**21


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """How to draw."""

    n_draws: int
    block_length: int
    correct_bias: bool
    resampler: Resampler

    def run(self, function: Any, n_draws: int, name: str, system: System, *args: Any) -> FloatArray:
        """Stack `function(system, rows, *args)` over batches of resampled residual rows."""
        spec, n_discarded = system.spec, system.discarded.shape[1]
        numbers = len(system.series) * spec.n_regressors + n_discarded * 4 * spec.n_components
        batch = int(np.clip(_BATCH_NUMBERS // numbers, 1, _BATCH_DRAWS))
        task = (function, self.block_length, system, *args)
        return self.resampler.draw(
            _run_batch, *task, n_draws=n_draws, batch_size=batch, description=name
        )

    def responses(self, system: System, shock: Shock, horizon: int) -> FloatArray:
        """Draws of the response, in the coordinates of the fitted FPCA with every component."""
        bias = np.zeros_like(system.coef)
        if self.correct_bias:
            bias = self.run(_draw_coefficients, _BIAS_DRAWS, "bias", system).mean(axis=0)
            bias -= system.coef
            bias[system.spec.shock_rows.stop :] = (
                0  # the trend and controls play no part in a response
            )
            system = _corrected(system, bias)
        return self.run(_draw_responses, self.n_draws, "bootstrap", system, bias, shock, horizon)


def read_block_length(block_length: Any, n_rows: int) -> int:
    """The length of the bootstrap's blocks; 1 resamples rows independently."""
    if block_length is None:
        return 1
    if isinstance(block_length, str) and block_length == "auto":
        return max(min(round(n_rows ** (1 / 3) * 1.5), n_rows // 4), 1)
    if check_count(block_length, "block_length") > max(n_rows // 4, 1):
        raise ValueError(
            f"block_length={block_length} is too long for {n_rows} residuals: draws would hardly "
            f"differ. Use at most {n_rows // 4}, or 'auto'."
        )
    return int(block_length)


def resample(rng: np.random.Generator, n_draws: int, n_rows: int, block_length: int) -> IntArray:
    """Row numbers in moving blocks. They wrap around, so that every row is equally likely."""
    starts = rng.integers(n_rows, size=(n_draws, -(-n_rows // block_length), 1))
    return (starts + np.arange(block_length)).reshape(n_draws, -1)[:, :n_rows] % n_rows


def _run_batch(
    rng: Any, size: int, function: Any, block_length: int, system: System, *args: Any
) -> FloatArray:
    rows = resample(rng, size, len(system.residuals), block_length)
    with np.errstate(all="ignore"):  # the caller deals with draws that are not finite
        return np.asarray(function(system, rows, *args))


def _simulate(system: System, rows: IntArray) -> FloatArray:
    """New series from the same first periods and the same exogenous regressors."""
    spec, n = system.spec, len(system.residuals)
    residuals = system.residuals * np.sqrt(n / (n - spec.n_regressors))
    inputs = residuals[rows] + system.fixed @ system.coef[spec.shock_rows.start :]
    first = system.series[: spec.presample]
    later = propagate(inputs, system.coef, spec.lags, first[-spec.lags :])
    return np.concatenate([np.broadcast_to(first, (len(rows), *first.shape)), later], axis=1)


def _draw_coefficients(system: System, rows: IntArray) -> FloatArray:
    return least_squares(_simulate(system, rows), system.fixed, system.spec.lags)[0]


def _corrected(system: System, bias: FloatArray) -> System:
    """The system without its bias, with the trend refitted so that the levels stay put."""
    spec = system.spec
    coef = remove_bias(system.coef[None], bias[None], spec.lags)[0]
    design = regressors(system.series, system.fixed, spec.lags)
    trend = slice(spec.shock_rows.stop, None)
    coef[trend] += np.linalg.lstsq(design[:, trend], design @ (system.coef - coef), None)[0]
    return replace(system, coef=coef)


def _rotate(spec: Specification, bias: FloatArray, turn: FloatArray) -> FloatArray:
    """The bias for each draw's basis, in which the scores are about `scores @ turn`."""
    k, lagged = spec.n_series, slice(spec.shock_rows.start)
    rotation = np.tile(np.eye(k), (len(turn), 1, 1))
    rotation[:, spec.scores, spec.scores] = turn
    rotated = bias @ rotation
    by_lag = rotated[:, lagged].reshape(len(turn), spec.lags, k, k)
    rotated[:, lagged] = (transpose(rotation)[:, None] @ by_lag).reshape(len(turn), -1, k)
    return rotated


def _draw_responses(
    system: System, rows: IntArray, bias: FloatArray, shock: Shock, horizon: int
) -> FloatArray:
    spec, q = system.spec, system.spec.n_components
    series = _simulate(system, rows)

    # A draw's curves are its scores plus the discarded part of the data, in time order.
    trend = np.linalg.qr(system.reduction.terms(system.periods))[0]
    scores = series[..., spec.scores] - trend @ (trend.T @ series[..., spec.scores])
    vectors = refit_components(scores, system.discarded) if q else np.empty((len(rows), 0, 0))
    series[..., spec.scores] = scores @ vectors[:, :q] + system.discarded @ vectors[:, q:]

    coef, residuals = least_squares(series, system.fixed, spec.lags)
    if bias.any():
        coef = remove_bias(coef, _rotate(spec, bias, vectors[:, :q]), spec.lags)
    proxy = system.instrument[spec.presample :][rows]
    if shock.point is not None:
        shock = replace(shock, point=shock.point @ vectors)
    paths = respond(impulses(spec, shock, coef, residuals, proxy), coef, spec.lags, horizon)
    curves = paths[..., spec.scores] @ transpose(vectors)
    if spec.identification == "cholesky" and not shock.names_series:
        # The sign of the curve's shock is arbitrary, so each draw takes that of the estimate.
        signs = np.sign(curves[:, :1, :q] @ fitted_impulse(system, shock)[0, :, spec.scores].T)
        paths, curves = paths * signs, curves * signs
    return np.concatenate([paths[..., : spec.n_aggregates], curves], axis=-1)
