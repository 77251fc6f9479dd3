"""What makes a nonlinear fit doubtful, or leaves it unable to bend."""

from collections.abc import Hashable

import numpy as np

from ..._core.algebra.moments import compute_moments
from ..._core.algebra.rounding import rounding_variance
from ..._core.input.grids import Layout
from ..._core.input.tables import Table
from ..._core.study.design import column_names, named_parts
from ..._core.study.partialling import warn_if_variation_is_lost
from ..._core.study.roles import audit_instruments, warn_of_redundant
from ..._core.study.structure import weighted_rows
from ..._core.study.time_series import check_time_series, rows_in_time_order
from ..._core.typing import FloatArray
from .._basis.bends import PooledValues
from .._basis.cells import GridCells
from .first_stage import Prediction
from .sample import CurveSample, modifier_mask

#: A bend needs this many observations, and this many values of x and of the instruments.
FEWEST_ROWS = 50
FEWEST_VALUES = 10
#: A value of x is an outlier if it lies this many times the range of the middle 90% beyond it.
_OUTLIER_DISTANCE = 3
#: Outliers matter once they hold this share of x's variance. They then move a slope by about one
#: standard error.
_OUTLIER_SHARE = 1 / 3


def obstacle_to_bends(
    sample: CurveSample, prediction: Prediction, pooled_x: PooledValues
) -> str | None:
    """Return a message that says why the data cannot show a bend, or None if they can."""
    observations = sample.observations
    weights = observations.sample_weight
    if observations.size.effective < FEWEST_ROWS:
        cause = f"The sample is worth fewer than {FEWEST_ROWS} observations"
    elif pooled_x.n_distinct < FEWEST_VALUES:
        cause = f"X takes fewer than {FEWEST_VALUES} values"
    elif sample.z is not None and _n_distinct_rows(sample, sample.z) < FEWEST_VALUES:
        cause = f"Z takes fewer than {FEWEST_VALUES} values"
    elif PooledValues.of(prediction.given + prediction.moved, weights).n_distinct < FEWEST_VALUES:
        cause = f"The instruments' prediction of X takes fewer than {FEWEST_VALUES} values"
    else:
        return None
    return (
        f"{cause}, too few to show a bend. So the model fits a straight line, and its bands assume "
        "one. Set linear=True to accept that."
    )


def _n_distinct_rows(sample: CurveSample, values: FloatArray) -> int:
    """Return about how many different rows `values` (rows, columns) has, leaving out rare ones."""
    spreads = np.sqrt(sample.variances(values))
    # Different rows almost never share their sum under such unrelated factors.
    factors = np.sqrt(np.pi + np.arange(len(spreads))) / np.where(spreads > 0, spreads, np.inf)
    sums = values @ factors
    return PooledValues.of(sums[:, None], sample.observations.sample_weight).n_distinct


def outlier_caution(sample: CurveSample, pooled_x: PooledValues) -> str | None:
    """Return a message if a few values of x hold much of its variance, or else None."""
    low, high = pooled_x.between(0.05, 0.95)
    reach = _OUTLIER_DISTANCE * (high - low)
    if low == high or (low - reach <= sample.x.min() and sample.x.max() <= high + reach):
        return None
    observations = sample.observations
    distances = np.abs(sample.x - (low + high) / 2) / (high - low)
    is_outlier = distances > _OUTLIER_DISTANCE + 0.5
    squares = observations.weights[:, None] * distances**2
    share = squares[is_outlier].sum() / squares.sum()
    if share < _OUTLIER_SHARE:
        return None
    x = weighted_rows(sample.x, observations.sample_weight)
    farthest = x.flat[np.abs(x - (low + high) / 2).argmax()]
    return (
        f"X has outliers, as far out as {farthest:.4g} where 90% of its values lie between "
        f"{low:.4g} and {high:.4g}. They hold {share:.0%} of its variance, and may decide the "
        "slopes. Check them, and compare with a fit without their rows, or of log X."
    )


def check_series(sample: CurveSample, prediction: Prediction, table: Table) -> list[str]:
    """Warn of a shared trend or of serial dependence, and return the warnings.

    Nothing is checked unless the rows, which `table` labels, are one time series. The checks look
    at the means over the grid of y, and of what the instruments predict of x.
    """
    order = rows_in_time_order(sample.observations, table)
    if order is None:
        return []
    instrument = prediction.moved @ sample.x_cells.shares
    outcome = sample.net_y @ sample.y_cells.shares
    return check_time_series(sample.observations, order, instrument, outcome)


def warn_of_lost_variation(sample: CurveSample) -> None:
    """Warn if the controls seem to explain a column of x, y or Z only because of rounding."""
    if not sample.controls.shape[1]:
        return
    gross_and_net = [
        (sample.x_cells.average(sample.x.T).T, sample.net_x),
        (sample.y_cells.average(sample.y.T).T, sample.net_y),
    ]
    if sample.z is not None:
        gross_and_net.append((sample.z, sample.net_or_zero(sample.z)))
    erased = [gross[:, ~net.any(axis=0)] for gross, net in gross_and_net]
    values = np.hstack([*erased, sample.controls])
    weights = sample.observations.sample_weight
    rounding = rounding_variance(values, weights)
    if sample.absorber is not None:
        values, _ = sample.absorber.demean(values)
    blocks = np.hsplit(values, [-sample.controls.shape[1]])
    moments, _ = compute_moments([values], weights)
    warn_if_variation_is_lost(blocks, moments.covariance, weights, rounding)


def warn_of_redundant_controls(sample: CurveSample) -> None:
    """Name the controls that repeat others. A modifier may, since it has a further role."""
    covariates = sample.design.covariates
    # A level may lack weight on purpose, and the fixed effects have named what they explain.
    is_constant = sample.control_variances == 0
    excused = is_constant & (covariates.is_dummy | (sample.absorber is not None))
    if sample.modifier is not None:
        excused |= modifier_mask(sample.design, sample.modifier.position)
    redundant = np.flatnonzero(~sample.partialler.is_used & ~excused)
    warn_of_redundant("X", [covariates.names[column] for column in redundant])


def audit(sample: CurveSample) -> list[str]:
    """Warn if Z holds the regressor or the outcome, and return the warnings."""
    if sample.z is None:
        return []
    design = sample.design
    z, z_names = _audited_instruments(sample.z, design.z)
    values = np.hstack([sample.net_x, sample.net_y, sample.net_or_zero(z)])
    n_x = len(sample.x_cells)
    n_y = len(sample.y_cells)
    columns = {
        "regressor": (slice(n_x), list(named_parts(design.x)) * n_x),
        "outcome": (slice(n_x, n_x + n_y), list(named_parts(design.y)) * n_y),
        "instruments": (slice(n_x + n_y, None), z_names),
    }
    # Instruments that fill the rows explain anything, and a curve's points come from elsewhere.
    few_instruments = len(z_names) + sample.n_exogenous < sample.observations.size.rows / 2
    covariance = sample.observations.inner(values, values) / sample.observations.n
    jointly = few_instruments and n_x == 1
    return audit_instruments(covariance, columns, jointly=jointly, known=sample.leave_out_cautions)


def _audited_instruments(z: FloatArray, layout: Layout) -> tuple[FloatArray, list[Hashable]]:
    """Return the columns of `z` to compare with x's cells, and the name of each one's variable."""
    parts = named_parts(layout)
    if len(parts) == 1:
        cells = GridCells.of(layout)
        return cells.average(z.T[layout.order]).T, list(parts) * len(cells)
    return z, column_names(layout)
