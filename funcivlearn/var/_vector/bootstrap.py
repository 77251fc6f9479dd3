"""The bootstrap of impulse responses: refit the components and the VAR, and correct the bias.

A *draw* is a new sample, simulated from the fitted VAR with resampled residuals. Throughout,
`rows` (n_draws, n_residuals) holds the number of the residual that each draw uses in each period.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.algebra.spectral import transpose
from ..._core.parameters import check_count
from ..._core.running.resampling import Resampler
from ..._core.typing import FloatArray, IntArray
from .._common.autoregression import least_squares, propagate, remove_bias, respond
from .._common.system import Specification, System
from .identification import Shock, fitted_impulse, impulses

#: The draws that estimate the bias; their noise adds 0.4% to the coefficients' variance.
_BIAS_DRAWS = 256

#: A batch holds at most this many draws, and about this many numbers in its largest array.
_BATCH_DRAWS = 64
_BATCH_NUMBERS = 2**21

#: A refit treats this many discarded components exactly, and the rest through a Krylov basis.
_EXACT_DISCARDED = 8

#: A function of the system and of `rows`, which returns an estimate for each draw.
DrawFunction = Callable[[System, IntArray], FloatArray]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """How to draw.

    Attributes
    ----------
    n_draws : int
        The number of draws of the response.
    block_length : int
        The number of consecutive residuals that are resampled together.
    correct_bias : bool
        Whether to use Kilian's (1998) correction, for which a first bootstrap estimates the bias.
    resampler : Resampler
        Has the seed, the workers and the progress bar.
    """

    n_draws: int
    block_length: int
    correct_bias: bool
    resampler: Resampler

    def describe(self) -> str:
        """Return the kind of error and band in words."""
        details = [f"{self.n_draws} draws"]
        if self.block_length > 1:
            details.append(f"blocks of {self.block_length}")
        if self.correct_bias:
            details.append("Kilian's bias correction")
        return f"residual bootstrap ({', '.join(details)}), with percentile bands"

    def run(self, function: DrawFunction, n_draws: int, name: str, system: System) -> FloatArray:
        """Return `function` of `n_draws` draws from `system`, under a progress bar of this name."""
        spec = system.spec
        in_design = len(system.series) * spec.n_regressors
        in_refit = 4 * system.discarded.shape[1] * spec.n_components
        batch_size = int(np.clip(_BATCH_NUMBERS // (in_design + in_refit), 1, _BATCH_DRAWS))
        return self.resampler.draw(
            _run_batch,
            function,
            self.block_length,
            system,
            n_draws=n_draws,
            batch_size=batch_size,
            description=name,
        )

    def responses(self, system: System, shock: Shock, horizon: int) -> FloatArray:
        """Return draws (n_draws, horizon + 1, n_coordinates) of the response to a shock.

        The coordinates are the aggregates and the scores of all components of the original fit.
        """
        bias = np.zeros_like(system.coef)
        if self.correct_bias:
            draws = self.run(_draw_coefficients, _BIAS_DRAWS, "bias", system)
            bias = draws.mean(axis=0) - system.coef
            bias[system.spec.term_rows] = 0  # the trend and controls play no part in a response
            system = _corrected(system, bias)
        draw = partial(_draw_responses, bias=bias, shock=shock, horizon=horizon)
        return self.run(draw, self.n_draws, "bootstrap", system)


def read_block_length(block_length: int | str | None, n_rows: int) -> int:
    """Return the length of the blocks for `n_rows` residuals; 1 resamples them independently."""
    if block_length is None:
        return 1
    longest = max(n_rows // 4, 1)
    if isinstance(block_length, str) and block_length == "auto":
        return min(round(1.5 * n_rows ** (1 / 3)), longest)
    if check_count(block_length, "block_length") > longest:
        raise ValueError(
            f"block_length={block_length} is too long for {n_rows} residuals: draws would hardly "
            f"differ. Use at most {n_rows // 4}, or 'auto'."
        )
    return int(block_length)


def resample(rng: np.random.Generator, n_draws: int, n_rows: int, block_length: int) -> IntArray:
    """Return row numbers (n_draws, n_rows) in blocks of `block_length`, whose starts `rng` draws.

    Blocks wrap around the end of the sample, so that every row is equally likely.
    """
    n_blocks = math.ceil(n_rows / block_length)
    starts = rng.integers(n_rows, size=(n_draws, n_blocks, 1))
    rows = (starts + np.arange(block_length)).reshape(n_draws, -1)
    return rows[:, :n_rows] % n_rows


def _run_batch(
    rng: np.random.Generator,
    n_draws: int,
    function: DrawFunction,
    block_length: int,
    system: System,
) -> FloatArray:
    """Return `function` of `n_draws` resamples by `rng` of the residuals of `system`.

    This is the task of one worker. Residuals are resampled in blocks of `block_length`.
    """
    rows = resample(rng, n_draws, len(system.residuals), block_length)
    with np.errstate(all="ignore"):  # the caller deals with draws that are not finite
        return np.asarray(function(system, rows))


def _simulate(system: System, rows: IntArray) -> FloatArray:
    """Return new states (n_draws, n_periods, k), driven by the residuals that `rows` picks.

    Every draw has the sample's own first periods, trend, controls and exogenous Z.
    """
    spec = system.spec
    n_residuals = len(system.residuals)
    # Least squares shrinks residuals, so they are scaled back to the errors' variance.
    residuals = system.residuals * np.sqrt(n_residuals / (n_residuals - spec.n_regressors))
    inputs = residuals[rows] + system.fixed @ system.coef[spec.fixed_rows]
    first_states = system.series[: spec.presample]
    later_states = propagate(inputs, system.coef, spec.lags, first_states[-spec.lags :])
    first_states = np.broadcast_to(first_states, (len(rows), *first_states.shape))
    return np.concatenate([first_states, later_states], axis=1)


def _draw_coefficients(system: System, rows: IntArray) -> FloatArray:
    """Return the coefficients (n_draws, n_regressors, k) of the VAR refitted to each draw."""
    coef, _ = least_squares(_simulate(system, rows), system.fixed, system.spec.lags)
    return coef


def _corrected(system: System, bias: FloatArray) -> System:
    """Return the system less the bias of its coefficients.

    The trend and the controls are refitted to the change, so that the levels stay put.
    """
    spec = system.spec
    coef = remove_bias(system.coef[None], bias[None], spec.lags)[0]
    design = system.design
    lost_fit = design @ (system.coef - coef)
    coef[spec.term_rows] += np.linalg.lstsq(design[:, spec.term_rows], lost_fit, rcond=None)[0]
    return replace(system, coef=coef)


def _rotate(spec: Specification, bias: FloatArray, turn: FloatArray) -> FloatArray:
    """Return the coefficients' `bias` (n_regressors, k) in the basis of each draw's components.

    A draw's scores are about `scores @ turn`, where `turn` is (n_draws, n_components,
    n_components). That turns both the equations and the lagged regressors.
    """
    n_draws = len(turn)
    k = spec.n_series
    rotation = np.tile(np.eye(k), (n_draws, 1, 1))
    rotation[:, spec.scores, spec.scores] = turn
    rotated = bias @ rotation
    by_lag = rotated[:, spec.lag_rows].reshape(n_draws, spec.lags, k, k)
    rotated[:, spec.lag_rows] = (transpose(rotation)[:, None] @ by_lag).reshape(n_draws, -1, k)
    return rotated


def refit_components(scores: FloatArray, discarded: FloatArray) -> FloatArray:
    """Return the q leading principal components of each draw's curves.

    The covariance of [scores, discarded] is diagonal outside its first q rows and columns. So the
    leading eigenvectors reach a long tail of small components almost only along those columns,
    and solving within that basis (a Rayleigh–Ritz step) costs the same however long the tail is.

    Parameters
    ----------
    scores : ndarray of shape (n_draws, n_periods, q)
        The simulated scores of the kept components, detrended.
    discarded : ndarray of shape (n_periods, n_discarded)
        The sample's other scores, which are uncorrelated, and the same in every draw.

    Returns
    -------
    ndarray of shape (n_draws, q + n_discarded, q)
        Each new component as a column of weights on the old ones.
    """
    n_draws, _, q = scores.shape
    n_discarded = discarded.shape[1]
    squares = np.einsum("tj,tj->j", discarded, discarded)
    cross = discarded.T @ scores
    n_basis = min(n_discarded, _EXACT_DISCARDED + 2 * q)
    basis = np.tile(np.eye(n_discarded, n_basis), (n_draws, 1, 1))
    if n_basis < n_discarded:
        tail = slice(_EXACT_DISCARDED, None)
        krylov = np.concatenate([cross[:, tail], squares[tail, None] * cross[:, tail]], axis=-1)
        basis[:, tail, tail] = np.linalg.qr(krylov)[0]
    scatter = np.zeros((n_draws, q + n_basis, q + n_basis))  # eigh reads the lower triangle
    scatter[:, :q, :q] = transpose(scores) @ scores
    scatter[:, q:, :q] = transpose(basis) @ cross
    scatter[:, q:, q:] = transpose(basis) @ (squares[:, None] * basis)
    _, smallest_first = np.linalg.eigh(scatter)
    leading = smallest_first[..., ::-1][..., :q]
    return np.concatenate([leading[:, :q], basis @ leading[:, q:]], axis=1)


def _refit_scores(system: System, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each draw's own components, as `refit_components` does, and its scores on them.

    A draw's curves are its simulated `scores` (n_draws, n_periods, n_components) plus the
    discarded part of the data, in time order.
    """
    n_components = system.spec.n_components
    if not n_components:
        return np.empty((len(scores), 0, 0)), scores
    trend, _ = np.linalg.qr(system.reduction.terms(system.periods))
    scores = scores - trend @ (trend.T @ scores)
    components = refit_components(scores, system.discarded)
    on_kept, on_discarded = np.split(components, [n_components], axis=1)
    return components, scores @ on_kept + system.discarded @ on_discarded


def _draw_responses(
    system: System, rows: IntArray, bias: FloatArray, shock: Shock, horizon: int
) -> FloatArray:
    """Return the response to `shock` up to `horizon`, in each draw that `rows` makes of `system`.

    Each draw refits the components and the VAR, and takes `bias` (n_regressors, k) off its
    coefficients. The result (n_draws, horizon + 1, n_coordinates) has the aggregates, and the
    scores of all components of the original fit.
    """
    spec = system.spec
    series = _simulate(system, rows)
    components, new_scores = _refit_scores(system, series[..., spec.scores])
    series[..., spec.scores] = new_scores

    coef, residuals = least_squares(series, system.fixed, spec.lags)
    if bias.any():
        turn = components[:, : spec.n_components]
        coef = remove_bias(coef, _rotate(spec, bias, turn), spec.lags)
    proxy = system.instrument[spec.presample :][rows]  # each residual keeps its own Z
    if shock.point is not None:
        shock = replace(shock, point=shock.point @ components)
    states = respond(impulses(spec, shock, coef, residuals, proxy), coef, spec.lags, horizon)
    scores = states[..., spec.scores] @ transpose(components)
    responses = np.concatenate([states[..., : spec.n_aggregates], scores], axis=-1)
    if spec.identification == "cholesky" and not shock.names_series:
        # The sign of the curve's shock is arbitrary, so each draw takes that of the estimate.
        fitted_impact = fitted_impulse(system, shock)[0, :, spec.scores]
        responses *= np.sign(responses[:, :1, spec.scores] @ fitted_impact.T)
    return responses
