"""What a fitted VAR implies: expected paths, forecast errors, and the sources of its history.

Periods count from the first one of the system's sample, and *values* are rows of
[aggregates, curve] on the modelled scale.
"""

from collections.abc import Iterator

import numpy as np

from ..._core.typing import FloatArray
from .._common.autoregression import propagate, respond
from .._common.prediction import fixed_regressors, states_of
from .._common.system import System
from .identification import sources


def expected_path(
    system: System,
    values: FloatArray,
    instrument: FloatArray,
    controls: FloatArray | None,
    first: int,
    horizon: int,
) -> FloatArray:
    """Return the expected values (horizon, n_values) in the periods after some known ones.

    Parameters
    ----------
    system : System
        The fitted VAR.
    values : ndarray of shape (n_periods, n_values)
    instrument : ndarray of shape (n_periods,)
        The values and the standardised Z of the known periods.
    controls : ndarray of shape (horizon, n_controls) or None
        The controls' regressors in the future periods.
    first : int
        The first known period.
    horizon : int
        The number of future periods.
    """
    spec = system.spec
    periods = first + np.arange(len(values) + horizon)
    instrument_then_mean = np.pad(instrument, (0, horizon))
    fixed = fixed_regressors(system, instrument_then_mean, controls, periods)[-horizon:]
    start = states_of(system, values, instrument, periods[:-horizon])[-spec.lags :]
    inputs = fixed @ system.coef[spec.fixed_rows]
    states = propagate(inputs[None], system.coef, spec.lags, start)[0]
    return system.reduction.level(periods[-horizon:]) + system.expand(states)


def _unit_responses(system: System, horizon: int) -> list[FloatArray]:
    """Return, for each source, the state's responses (n_shocks, horizon + 1, k) to its shocks."""
    lags = system.spec.lags
    return [respond(source.impulses, system.coef, lags, horizon) for source in sources(system)]


def error_variances(system: System, horizon: int) -> FloatArray:
    """Return the variance of the forecast errors 1 to horizon + 1 steps ahead, by source.

    The shape is (n_sources + 1, horizon + 1, n_values). The last source is the discarded part of
    the curves, which is forecast as zero.
    """
    variances = []
    for responses in _unit_responses(system, horizon):
        squares = sum(system.expand(response) ** 2 for response in responses)
        variances.append(np.cumsum(squares, axis=0))
    discarded = np.mean(system.discarded_curves() ** 2, axis=0)
    return np.array([*variances, np.broadcast_to(discarded, variances[0].shape)])


def error_draws(system: System, horizon: int, n_draws: int) -> Iterator[FloatArray]:
    """Yield Gaussian draws (n_draws, n_values) of the errors 1 to `horizon` steps ahead.

    They are the same in every call, and their mean and covariance are exact.
    """
    n_coordinates = system.spec.n_coordinates
    responses = np.concatenate(_unit_responses(system, horizon - 1))[..., :n_coordinates]
    covariances = np.einsum("shi,shj->hij", responses, responses).cumsum(axis=0)
    discarded_spread = system.discarded.std(axis=0)

    shape = (n_draws, n_coordinates + len(discarded_spread))
    normal = np.random.default_rng(0).standard_normal(shape)
    # Without their singular values, the centred draws are exactly uncorrelated.
    left, _, right = np.linalg.svd(normal - normal.mean(axis=0), full_matrices=False)
    standardised = left @ right * np.sqrt(n_draws)
    kept, discarded = np.split(standardised, [n_coordinates], axis=1)

    discarded_coordinates = np.hstack([np.zeros_like(kept), discarded * discarded_spread])
    discarded_errors = system.reduction.expand(discarded_coordinates)
    for factor in np.linalg.cholesky(covariances):
        yield system.expand(kept @ factor.T) + discarded_errors


def history(system: System) -> FloatArray:
    """Return the sample as a sum of parts (n_parts, n_periods, n_values).

    The parts are the baseline, each source of shocks, and the discarded components. The baseline
    is where the first periods, the trend and the controls would have led without any shock.
    """
    spec = system.spec
    inputs = np.array([source.inputs for source in sources(system)])
    by_source = propagate(inputs, system.coef, spec.lags)
    by_source = np.pad(by_source, ((0, 0), (spec.presample, 0), (0, 0)))

    first_states = system.series[: spec.presample]
    drift = system.fixed[None, :, spec.n_shock_terms :] @ system.coef[spec.term_rows]
    later_states = propagate(drift, system.coef, spec.lags, first_states[-spec.lags :])[0]
    unshocked = system.expand(np.vstack([first_states, later_states]))
    baseline = system.reduction.level(system.periods) + unshocked
    return np.array([baseline, *system.expand(by_source), system.discarded_curves()])
