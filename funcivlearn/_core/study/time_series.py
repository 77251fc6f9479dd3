"""Two checks for rows that are one time series: a shared trend, and serial dependence.

Both look at one instrument and one outcome, which are net of the controls. Neither rests on an
estimate, so they work however weak the instrument is.
"""

import warnings

import numpy as np
from scipy import fft, special

from ..algebra.distributions import chi_square_mixture_tail
from ..input.tables import Table
from ..time.calendar import count_periods
from ..time.periods import read_periods, time_levels
from ..typing import FloatArray, IntArray
from ..warnings import InferenceWarning, SpecificationWarning, UntidyInputWarning, warn
from .observations import Observations

#: A shorter series has too few low frequencies to tell a trend from noise.
_FEWEST_PERIODS = 30
_LABELS_TO_TRY = 400
#: The size of each of the two tests for a trend. Both must reject, so false alarms are far rarer.
_TREND_SIZE = 0.05
_SERIAL_SIZE = 0.01
#: The alternative against which the test for a trend has most power (Müller & Watson 2008).
_TREND_ALTERNATIVE = 10


def rows_in_time_order(observations: Observations, table: Table) -> IntArray | None:
    """Return the positions of the rows with some weight, sorted by time, if they are one series.

    They are one if their errors say so, or if the index of `table` gives each a date of its own.
    """
    if observations.n_clusters:
        return None
    periods = observations.periods
    if periods is None and observations.kind.in_time:
        periods = np.arange(len(table))
    if periods is None:
        periods = _dated_periods(table)
    if periods is None:
        return None
    order = np.argsort(periods)
    order = order[observations.weights[order] > 0]
    return order if len(order) >= _FEWEST_PERIODS else None


def _dated_periods(table: Table) -> IntArray | None:
    """Return the period of each row, if the index of `table` gives one beyond doubt."""
    if table.index is None:
        return None
    # Nothing but these checks needs the labels, so odd ones are no cause for a warning or an error.
    with warnings.catch_warnings(action="ignore", category=UntidyInputWarning):
        # The first few labels tell most tables from a time series at no cost.
        for index in (table.index[:_LABELS_TO_TRY], table.index):
            try:
                if not time_levels(index, table.name):
                    return None
                times = read_periods(index, table.name, guess=False)
            except ValueError:
                return None
            if not times.sure or times.repeats:
                return None
        return count_periods(times)[0]


def trend_p_value(series: FloatArray) -> float:
    """Return the p-value against a trend, a season or a unit root in a `series`, (periods,).

    This is the low-frequency test of stationarity of Müller & Watson (2008). It looks at the
    frequencies that HAC errors with their default window take to be flat.
    """
    window = int(1.3 * np.sqrt(len(series))) + 1
    frequencies = np.arange(1, int(1.5 * len(series) / window) + 1)
    squares = fft.dct(series, norm="ortho")[frequencies] ** 2
    damping = 1 / (1 + (_TREND_ALTERNATIVE / (np.pi * frequencies)) ** 2)
    ratio = squares.sum() / (squares @ damping)
    # Without a trend the squares are independent χ² variables, and reach this ratio where their
    # sum with these weights is positive.
    return chi_square_mixture_tail(0, 1 - ratio * damping)


def serial_p_value(scores: FloatArray) -> float:
    """Return the p-value against positive autocorrelation in `scores`, of shape (periods,)."""
    products = scores[1:] * scores[:-1]
    return float(special.ndtr(-products.sum() / np.linalg.norm(products)))


def check_time_series(
    observations: Observations, order: IntArray, instrument: FloatArray, outcome: FloatArray
) -> list[str]:
    """Warn of a shared trend, and of serial dependence that the errors ignore.

    Parameters
    ----------
    observations : Observations
    order : ndarray
        As `rows_in_time_order` gives it.
    instrument, outcome : ndarray of shape (rows,)
        Both are net of the controls. A model without instruments passes its regressor.

    Returns
    -------
    list of str
        The warnings, for a summary to repeat.
    """
    roots = np.sqrt(observations.weights[order])
    instrument = instrument[order] * roots
    outcome = outcome[order] * roots
    if not (instrument.any() and outcome.any()):
        return []
    cautions = []
    if all(trend_p_value(series) < _TREND_SIZE for series in (instrument, outcome)):
        cautions.append(
            "Both y and what identifies its effect (Z, or else X) follow a trend, a season or a "
            "unit root. Unrelated series like these look significant, under any cov_type. Take "
            "differences with differenced_curves, or add controls for the season or the trend."
        )
        warn(cautions[-1], SpecificationWarning)
    residuals = outcome - instrument * (instrument @ outcome) / (instrument @ instrument)
    is_exact_fit = np.linalg.norm(residuals) <= 1e-8 * np.linalg.norm(outcome)
    if observations.dependent or is_exact_fit:
        return cautions
    if serial_p_value(instrument * residuals) < _SERIAL_SIZE:
        cautions.append(
            "The rows are a time series whose errors are correlated from one period to the next, "
            f"so those of cov_type={observations.cov_type!r} are too small. Set cov_type='hac'."
        )
        warn(cautions[-1], InferenceWarning)
    return cautions
