"""A check for shocks that hit all subjects in a period, which a smooth intercept misses."""

import numpy as np
from scipy import sparse

from ..._core.typing import FloatArray
from ..._core.warnings import SpecificationWarning, warn
from .._equations.variables import Variables
from .._splines.rows import Rows

#: Periods with fewer rows than this, on average, cannot show a shock: t² is at most their number.
_MIN_ROWS_PER_PERIOD = 3
#: Shocks with a smaller mean t² are too small to matter beside the sampling error.
_MIN_MEAN_T_SQUARED = 2.5


def warn_of_period_shocks(variables: Variables, residuals: FloatArray) -> None:
    """Warn if the residuals and an identifying variable both jump from period to period.

    Their chance correlation over a few periods then biases the fit, and errors clustered by
    subject do not show it. The identifying variables are the instruments, or else the regressors.
    """
    rows = variables.rows
    if rows.basis.periods is not None:  # Each period's own intercept absorbs its shock.
        return
    if len(rows) < _MIN_ROWS_PER_PERIOD * len(rows.periods):
        return
    if len(rows.clusters) > 1:  # The user allows for a second dimension already.
        return
    if not _jumps(rows, residuals, variables.weights):
        return
    if variables.instruments.size:
        table = "Z"
        identifying = list(variables.instruments.T)
    else:
        table = "X"
        identifying = [*variables.controls.varying.T[1:], *variables.controls.constant.T]
    if any(_jumps(rows, column, variables.weights) for column in identifying):
        warn(
            "The residuals share shocks within periods that a smooth intercept cannot absorb, and "
            f"so does {table}: the fit may be biased and its bands too narrow. Set "
            f"n_basis={len(rows.periods)}, one function per period, or absorb the period's "
            "effects.",
            SpecificationWarning,
        )


def _jumps(rows: Rows, values: FloatArray, weights: FloatArray) -> bool:
    """Return whether the period means of `values` stray from a spline by far more than chance.

    `values` and `weights` have an entry for each of the `rows`.
    """
    coefficients = np.linalg.lstsq(rows.gram(weights), rows.inner(weights * values), rcond=None)[0]
    trend = rows.basis_at_periods @ coefficients
    deviations = weights * (values - trend[rows.period])
    by_period_and_subject = sparse.csr_array((deviations, (rows.period, rows.subjects)))
    # The values are standardised, so the floor only silences rounding error.
    variances = by_period_and_subject.power(2) @ (1 / rows.repeats) + 1e-12
    t_squared = by_period_and_subject.sum(axis=1) ** 2 / variances
    # By chance the mean t² is 1, with variance 2/periods. Six standard deviations allow for skew.
    beyond_chance = 1 + 6 * np.sqrt(2 / len(t_squared))
    return bool(t_squared.mean() > max(_MIN_MEAN_T_SQUARED, beyond_chance))
