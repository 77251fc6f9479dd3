"""Corrections of the projections' bias in short samples.

A shock moves the controls of later periods, and it enters its unit's mean. So taking the controls
and the means out of the instrument subtracts a little of each earlier response from the one at
horizon h. A correction is a matrix (n_horizons, n_horizons) that adds this back.
"""

from dataclasses import replace

import numpy as np

from ..._core.typing import BoolArray, FloatArray, IntArray
from .._common.partialling import SeriesControls
from .._series.periods import place
from .regressions import Projection
from .sample import SPARE_PERIODS, ShockSample

#: A panel's correction is of the first order in 1/periods. What it leaves is about this multiple
#: of its own size, times the total share that it restores. The value fits panels of 24 and 48
#: periods and thousands of units, with a root of 0.8, as benchmarks/lp_panels.py shows.
_SECOND_ORDER_MULTIPLE = 2.0


def correct_bias(
    projection: Projection, sample: ShockSample, controls: SeriesControls, masks: list[BoolArray]
) -> Projection:
    """Return the corrected `projection` of a `sample`; in a panel, with the bias that may remain.

    `controls` is the projection on the controls in all rows, and `masks` marks each horizon's rows.
    """
    if not sample.timeline.has_units:
        periods = sample.timeline.periods[sample.rows]
        shares = _shares_lost_to_controls(periods, controls, len(masks) - 1)
        return projection.combine(_restoring_matrix(shares))
    shares = [_shares_lost_to_means(sample, used, h) for h, used in enumerate(masks)]
    corrected = projection.combine(_restoring_matrix(shares))
    # The slopes of the lags have a bias of their own (Nickell 1981), which is passed on. It does
    # not shrink as units are added, so without it the bands of a wide panel would all miss.
    total_shares = np.array([each.sum() for each in shares])[:, None]
    correction = corrected.estimate - projection.estimate
    return replace(corrected, remaining_bias=_SECOND_ORDER_MULTIPLE * total_shares * correction)


def _restoring_matrix(shares: list[FloatArray]) -> FloatArray:
    """Return the matrix that adds back the `shares` that each horizon loses of earlier ones."""
    matrix = np.eye(len(shares))
    for h in range(1, len(shares)):
        earlier_latest_first = matrix[:h][::-1]
        matrix[h] += shares[h] @ earlier_latest_first
    return matrix


def _shares_lost_to_controls(
    periods: IntArray, controls: SeriesControls, horizon: int
) -> list[FloatArray]:
    """Return, for each horizon h, the shares (h,) that it loses of the responses 1 to h before it.

    In a time series they are in proportion to the controls' autocorrelations (Herbst & Johannsen
    2024). `controls` has a row for each of `periods`, and `horizon` is the last one.
    """
    basis = np.nan_to_num(place(controls.basis, periods - periods[0]))
    lags = range(1, horizon + 1)
    autocorrelations = np.array([np.sum(basis[lag:] * basis[:-lag]) for lag in lags])
    n_rows = np.maximum(len(periods) - np.arange(horizon + 1), SPARE_PERIODS)
    return [autocorrelations[:h] / n_rows[h] for h in range(horizon + 1)]


def _shares_lost_to_means(sample: ShockSample, used: BoolArray, horizon: int) -> FloatArray:
    """Return the shares (horizon,) that a panel's `horizon` loses of the responses before it.

    A unit with n rows among those `used` has 1/n of each of its shocks in its mean. So every pair
    of its rows that lie j periods apart takes 1/n of the response j horizons earlier. The total is
    divided by what the means leave of the shocks' variance, which is n − 1 for each unit.
    """
    timeline = sample.timeline
    rows = sample.rows[used]
    _, units, sizes = np.unique(timeline.units[rows], return_inverse=True, return_counts=True)
    # Each unit gets its own stretch of one long axis, so long that no pair reaches the next.
    places = units * (timeline.span + horizon) + timeline.periods[rows]
    is_present = np.zeros(places.max() + 1 + horizon, dtype=bool)
    is_present[places] = True
    share_in_mean = 1 / sizes[units]
    totals = [share_in_mean @ is_present[places + j] for j in range(1, horizon + 1)]
    return np.array(totals) / (len(rows) - len(sizes))
