"""From a panel to the variables of a fit, with the checks of each column's role."""

from collections.abc import Hashable

import numpy as np
from scipy.linalg import block_diag

from ..._core.algebra.moments import compute_moments
from ..._core.algebra.rounding import is_explained, rounding_variance, warn_if_swamped
from ..._core.effects.absorbing import Absorber
from ..._core.effects.leave_out_means import controlled_factors, leave_out_repetition
from ..._core.input.tables import brief
from ..._core.study import roles
from ..._core.study.observations import Observations
from ..._core.study.partialling import among, partial_moments, recondition
from ..._core.typing import BoolArray, FloatArray, IntArray
from ..._core.warnings import SpecificationWarning, warn
from .._input.panel import Panel
from .._splines.design import SplineDesign
from .._splines.rows import Rows
from .._splines.terms import Terms
from .variables import Variables, standardise

#: The time of a fit grows with the cube of its spline coefficients: this many take minutes.
_SLOW_N_PARAMETERS = 2000


def prepare(
    panel: Panel,
    rows: Rows,
    observations: Observations,
    is_endogenous: BoolArray,
    is_constant: BoolArray,
    absorber: Absorber | None,
) -> Variables:
    """Standardise the panel's arrays in place, and sort its regressors into their roles.

    Parameters
    ----------
    panel : Panel
        A sorted panel.
    rows, observations
        Its times and subjects, and its counts of rows and clusters.
    is_endogenous, is_constant : ndarray of shape (n_regressors,)
        Which regressors are instrumented, and which have a coefficient that is held constant.
    absorber : Absorber or None
        The fixed effects.
    """
    x = panel.regressors
    z = panel.instruments
    y = panel.outcome[:, None]
    for values in (x, z, y):
        warn_if_swamped(values)
    leave_out_caution = _leave_out_caution(panel, rows, absorber, is_endogenous)
    kinds_of_control = [~is_endogenous & is_constant, ~is_endogenous & ~is_constant]
    conditioning = _recondition(x, panel.weights, kinds_of_control)
    # The digits of the values show how they were stored only until they are standardised.
    rounding = np.concatenate([rounding_variance(values) for values in (x, z, y)])
    x_mean, x_scale = standardise(x, panel.weights)
    _, z_scale = standardise(z, panel.weights)
    y_mean, y_scale = standardise(y, panel.weights)
    rounding /= np.concatenate([x_scale, z_scale, y_scale]) ** 2
    covariance = compute_moments([x, z, y], panel.weights)[0].covariance
    controls, endogenous, instruments = _usable_columns(panel, covariance, rounding, is_endogenous)

    weights = panel.weights / panel.weights.mean()
    if absorber is not None:
        absorber = absorber.reweighted(weights)
        covariance = _check_within(panel, rows, absorber, endogenous, rounding)
    cautions = []
    if len(endogenous):
        cautions = _audit_instruments(panel, covariance, endogenous, controls, leave_out_caution)

    # Varying controls go first, so that each kind is copied once.
    varying_controls = controls[~is_constant[controls]]
    constant_controls = controls[is_constant[controls]]
    design = SplineDesign.intercept(rows)
    design = design.extend(x.take(varying_controls, axis=1))
    design = design.extend(x.take(constant_controls, axis=1), varying=False)
    columns = np.concatenate([varying_controls, constant_controls, endogenous])
    is_varying = ~is_constant[columns]
    if absorber is None:
        _warn_if_set_by_period(panel, rows, columns, rounding)
    _warn_if_slow(int(is_varying.sum()), rows.basis.size)
    if conditioning is not None:
        conditioning = block_diag(1, conditioning[np.ix_(columns, columns)])
    return Variables(
        outcome=panel.outcome,
        controls=design,
        endogenous=x.take(endogenous, axis=1),
        instruments=z.take(instruments, axis=1),
        weights=weights,
        terms=Terms(np.concatenate([[True], is_varying]), rows.basis.size),
        columns=columns,
        names=["intercept", *_pick(panel.names, columns)],
        instrument_names=_pick(panel.instrument_names, instruments),
        mean=np.concatenate([y_mean, x_mean[columns]]),
        scale=np.concatenate([y_scale, x_scale[columns]]),
        observations=observations,
        conditioning=conditioning,
        cautions=cautions,
        absorber=absorber,
    )


def _pick(names: list[Hashable], positions: IntArray) -> list[Hashable]:
    return [names[position] for position in positions]


def _leave_out_caution(
    panel: Panel, rows: Rows, absorber: Absorber | None, is_endogenous: BoolArray
) -> str | None:
    """Return a message if an instrument is a leave-out mean within a factor that is controlled for.

    The factors are the `absorber`'s, the dummies among the regressors of `panel`, and the periods
    of `rows` if each has its own intercept. `is_endogenous` marks the instrumented regressors.
    """
    factors = controlled_factors(absorber, panel.regressors, panel.names)
    if rows.basis.periods is not None and len(rows.periods) > 1:
        factors["time"] = rows.period
    if not factors:
        return None
    x = panel.regressors[:, is_endogenous]
    names = _pick(panel.names, np.flatnonzero(is_endogenous))
    return leave_out_repetition(x, panel.instruments, factors, names, panel.instrument_names)


def _recondition(x: FloatArray, weights: FloatArray, kinds: list[BoolArray]) -> FloatArray | None:
    """Recombine nearly collinear columns of `x` in place, and return the matrix that did so.

    Each mask in `kinds` is a set of columns that may be mixed: a constant coefficient must not mix
    with a varying one. The result is (n_columns, n_columns), or None if nothing had to change.
    """
    combined = None
    for kind in kinds:
        transform = among(kind, recondition(x[:, kind], weights))
        if transform is None:
            continue
        x[:, kind] = x @ transform[:, kind]
        combined = transform if combined is None else combined @ transform
    return combined


def _usable_columns(
    panel: Panel, covariance: FloatArray, rounding: FloatArray, is_endogenous: BoolArray
) -> tuple[IntArray, IntArray, IntArray]:
    """Return where the controls and endogenous regressors lie in X, and the instruments in Z.

    Redundant controls and instruments are left out with a warning, and a model that is not
    identified is refused. `covariance` is that of the regressors, instruments and outcome of
    `panel`, and `rounding` holds their `rounding_variance`. `is_endogenous` marks the regressors
    that are instrumented.
    """
    endogenous = np.flatnonzero(is_endogenous)
    nothing = np.empty(0, dtype=np.intp)
    controls = _independent_beyond(covariance, rounding, nothing, np.flatnonzero(~is_endogenous))
    identified = _independent_beyond(covariance, rounding, controls, endogenous)
    roles.refuse_unidentified(_pick(panel.names, np.setdiff1d(endogenous, identified)))

    n_regressors = len(panel.names)
    all_instruments = np.arange(len(panel.instrument_names))
    instruments = _independent_beyond(
        covariance, rounding, controls, n_regressors + all_instruments
    )
    instruments = instruments - n_regressors
    if len(instruments) < len(endogenous):
        raise ValueError(
            f"Z has {len(instruments)} instrument(s) that vary apart from the controls, too few "
            f"for the endogenous regressors {brief(_pick(panel.names, endogenous))}. Add "
            "instruments, or name only the endogenous columns in endogenous=."
        )
    redundant_controls = np.setdiff1d(np.flatnonzero(~is_endogenous), controls)
    redundant_instruments = np.setdiff1d(all_instruments, instruments)
    roles.warn_of_redundant("X", _pick(panel.names, redundant_controls))
    roles.warn_of_redundant("Z", _pick(panel.instrument_names, redundant_instruments))
    return controls, endogenous, instruments


def _independent_beyond(
    covariance: FloatArray, rounding: FloatArray, given: IntArray, candidates: IntArray
) -> IntArray:
    """Return the `candidates` that are no combination of `given` and of earlier candidates.

    Both hold positions in `covariance` and in `rounding`, the columns' `rounding_variance`.
    """
    order = np.concatenate([given, candidates])
    is_independent = roles.independent(covariance[np.ix_(order, order)], rounding[order])
    return candidates[is_independent[len(given) :]]


def _check_within(
    panel: Panel, rows: Rows, absorber: Absorber, endogenous: IntArray, rounding: FloatArray
) -> FloatArray:
    """Object to columns that the fixed effects explain, and return the demeaned covariance.

    The covariance is that of the regressors, instruments and outcome of `panel`, whose times are
    in `rows`. `absorber` holds the effects. Of the regressors only those at the positions
    `endogenous` are checked: a control that is explained is reported after the fit.
    `rounding` holds the `rounding_variance` of all these columns.
    """
    columns = np.column_stack([panel.regressors, panel.instruments, panel.outcome])
    demeaned, explained = absorber.demean(columns, rounding)
    # Later steps see only cross-products, so they must find no rounding error to take for data.
    for column in np.flatnonzero(explained[:-1]).tolist():
        values = _column_of(panel, column)
        values -= absorber.effects.demean(values)
    absorber.refuse_explained("regressor", _pick(panel.names, endogenous[explained[endogenous]]))
    if explained[-1]:
        absorber.refuse_explained("outcome", [panel.outcome_name])

    instrument_is_explained = explained[len(panel.names) : -1]
    if instrument_is_explained.any():
        names = _pick(panel.instrument_names, np.flatnonzero(instrument_is_explained))
        if instrument_is_explained.all() and not _act_through_time(panel, rows, absorber):
            absorber.refuse_explained("instruments", names)
        warn(
            f"The fixed effects of {absorber.title} explain the instruments {brief(names)}, which "
            "count only as far as their first stage changes over time. Check first_stage().",
            SpecificationWarning,
        )
    return compute_moments([demeaned], absorber.effects.weights)[0].covariance


def _column_of(panel: Panel, position: int) -> FloatArray:
    """Return a view of one column, counted through the regressors and then the instruments."""
    n_regressors = len(panel.names)
    if position < n_regressors:
        return panel.regressors[:, position]
    return panel.instruments[:, position - n_regressors]


def _act_through_time(panel: Panel, rows: Rows, absorber: Absorber) -> bool:
    """Return whether the fixed effects leave anything of the instruments times a trend.

    An instrument that is fixed for each subject still acts through its products with time.
    """
    if rows.basis.size == 1:
        return False
    # The spline whose coefficients are 0, 1, 2, ... rises with time.
    trend = np.einsum("ik,ik->i", rows.active_values, rows.active_functions)
    _, explained = absorber.demean(panel.instruments * trend[:, None])
    return not explained.all()


def _audit_instruments(
    panel: Panel,
    covariance: FloatArray,
    endogenous: IntArray,
    controls: IntArray,
    known: str | None,
) -> list[str]:
    """Warn if Z holds an endogenous regressor or the outcome, and return the warnings.

    `covariance` is that of the regressors, instruments and outcome of `panel`. `endogenous` and
    `controls` are positions among the regressors. `known` is a message that the rows have shown.
    """
    instruments_and_outcome = np.arange(len(panel.names), len(covariance))
    order = np.concatenate([endogenous, instruments_and_outcome, controls])
    n_audited = len(order) - len(controls)
    net_of_controls = partial_moments(covariance[np.ix_(order, order)], n_audited)[0]
    columns: dict[str, tuple[slice, list[Hashable]]] = {
        "regressor": (slice(len(endogenous)), _pick(panel.names, endogenous)),
        "instruments": (slice(len(endogenous), n_audited - 1), panel.instrument_names),
        "outcome": (slice(n_audited - 1, n_audited), [panel.outcome_name]),
    }
    # With few rows, the instruments together would explain any column by chance.
    has_spare_rows = 2 * len(order) < len(panel.times)
    return roles.audit_instruments(net_of_controls, columns, jointly=has_spare_rows, known=[known])


def _warn_if_set_by_period(
    panel: Panel, rows: Rows, columns: IntArray, rounding: FloatArray
) -> None:
    """Warn of regressors among `columns` that follow time alone, if periods have intercepts.

    The regressors of `panel` are standardised, and `rounding` starts with their
    `rounding_variance`. `rows` gives their periods.
    """
    if rows.basis.periods is None:
        return
    one_row_per_period = np.empty(len(rows.periods), dtype=np.intp)
    one_row_per_period[rows.period] = np.arange(len(rows))
    row_of_same_period = one_row_per_period[rows.period]
    names = []
    for column in columns:
        values = panel.regressors[:, column]
        left = float(np.mean((values - values[row_of_same_period]) ** 2))
        if is_explained(left, 1.0, rounding[column], from_moments=False):
            names.append(panel.names[column])
    if names:
        warn(
            f"The columns {brief(names)} of X are the same for all subjects in a period, and "
            "each period has its own intercept. So their coefficients and the intercept are not "
            "identified, and reflect only the penalty. Drop these columns.",
            SpecificationWarning,
        )


def _warn_if_slow(n_varying: int, n_basis: int) -> None:
    """Warn if this many varying coefficients, of `n_basis` parameters each, will take minutes."""
    if n_varying * n_basis > _SLOW_N_PARAMETERS:
        warn(
            f"{n_varying:,} regressors and dummies vary with time, with {n_basis} parameters each, "
            "so the fit will be very slow. If a column identifies the subjects, name it in "
            "subject=; list controls with many categories in constant=.",
            SpecificationWarning,
        )
