"""From a user's table and arguments to a fitted model."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator, clone

from ..._core.algebra.spectral import count_for_share
from ..._core.input.tables import Table, read_table
from ..._core.time.calendar import Calendar
from ..._core.typing import Data, FloatArray, IntArray
from ..._core.warnings import SpecificationWarning, warn
from .._series.columns import Columns
from .._series.controls import ExogenousSeries
from .._series.instruments import Instrument
from .._series.periods import describe, interpolate, place
from .._series.steps import ends_in_clr
from .model import Model
from .partialling import refuse_predictable
from .reduction import Reduction, polynomials
from .request import Request
from .selection import (
    LOG_RATIO_COMPONENTS,
    candidates,
    choose,
    criteria,
    independent_terms,
    leading_count,
    widen,
)
from .system import Specification, System, check_periods


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, with what an estimator publishes beside it.

    Attributes
    ----------
    model : Model
    table : Table
        X, as it was read.
    transformer : transformer or None
        The fitted clone of the user's.
    path : dict of arrays
        The candidates that the model was chosen from, with their criteria.
    """

    model: Model
    table: Table
    transformer: BaseEstimator | None
    path: dict[str, np.ndarray]


def fit_model(request: Request, X: Data, Z: Data) -> Fit:
    """Read the series, choose the components and the lags, and fit their VAR."""
    table = read_table(X, "X", min_rows=2)
    calendar = Calendar.read(table, allow_gaps=request.interpolate)
    transformer = None if request.transformer is None else clone(request.transformer)
    columns = Columns.learn(table, request.aggregates, request.controls, request.grid, transformer)
    instrument = _read_instrument(request.identification, Z, columns.curves_of(table), calendar)
    reported, values, interpolated = _read_values(columns, table, calendar, request.interpolate)

    sample = slice(0, len(values))
    if request.identification in ("internal", "exogenous"):  # the lags of Z are regressors
        sample = instrument.span(calendar)
    n_periods = sample.stop - sample.start
    sample_instrument = instrument.values[sample]
    terms = polynomials(np.arange(n_periods), n_periods, request.degree)
    if columns.controls is not None:
        terms = np.hstack([terms, _read_controls(columns.controls, table, calendar)[sample]])

    spec = _smallest_specification(request, columns)
    check_periods(spec, n_periods)
    reduction = Reduction.learn(values[sample], columns.modelled.weights, request.degree)
    _refuse_constants(reduction, columns)
    coordinates = reduction.reduce(values[sample] - reduction.level(np.arange(n_periods)))
    specs = _candidates(request, spec, reduction)
    path = criteria(specs, coordinates, sample_instrument, terms)
    spec = _enlarged(specs[choose(path, request.criterion)], request, columns, reduction)

    controls = None
    if columns.controls is not None:
        n_trend_terms = spec.degree + 1
        kept = independent_terms(terms[spec.presample :])[n_trend_terms:]
        columns = replace(columns, controls=columns.controls.keeping(kept))
        spec = replace(spec, n_controls=int(kept.sum()))
        controls = terms[:, n_trend_terms:][:, kept]
    if instrument.name is not None:
        observed = np.flatnonzero(np.isfinite(sample_instrument))
        observed = observed[observed >= spec.presample]
        refuse_predictable(sample_instrument[observed, None], terms[observed])
    model = Model(
        columns=columns,
        calendar=calendar,
        instrument=instrument,
        system=System.fit(spec, reduction, coordinates, sample_instrument, controls),
        values=values,
        reported=reported if columns.back else None,
        start=sample.start,
        interpolated=interpolated,
        allows_gaps=request.interpolate,
    )
    return Fit(model, table, transformer, path)


def _read_values(
    columns: Columns, table: Table, calendar: Calendar, fill_gaps: bool
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return the reported and the modelled values of every period, and the periods filled in.

    `columns` reads them from `table`, and `calendar` places them. Gaps are refused unless
    `fill_gaps`, and are then interpolated on the modelled scale.
    """
    reported, modelled = columns.read(table, allow_nan=fill_gaps)
    reported = place(reported, calendar.periods)
    modelled = place(modelled, calendar.periods)
    periods_with_gaps = np.flatnonzero(np.isnan(modelled).any(axis=1))
    if len(periods_with_gaps):
        modelled = interpolate(modelled, calendar)
        reported = np.where(np.isnan(reported), columns.report(modelled), reported)
    return reported, modelled, periods_with_gaps


def _read_controls(controls: ExogenousSeries, table: Table, calendar: Calendar) -> FloatArray:
    """Return the controls' regressors in every period, and refuse an X that skips a period."""
    skipped = np.setdiff1d(np.arange(calendar.periods.max()), calendar.periods)
    if len(skipped):
        raise ValueError(
            f"X skips {len(skipped)} period(s) (first: {describe(calendar, skipped[0])}), and "
            "controls are never interpolated. Add those rows, with NaN for all but the controls."
        )
    return place(controls.read(table), calendar.periods)


def _read_instrument(identification: str, Z: Data, curves: Table, calendar: Calendar) -> Instrument:
    """Return Z as the VAR's instrument, or an absent one if `identification` has no use for it.

    `curves` are the curve's columns of X, and `calendar` has the period of each row.
    """
    if identification == "cholesky":
        if Z is not None:
            warn(
                "Z was given, but identification='cholesky' ignores it. To identify the shock with "
                "Z, set identification to 'proxy', 'internal' or 'exogenous'.",
                SpecificationWarning,
            )
        return Instrument.absent(calendar.periods.max() + 1)
    if Z is None:
        raise ValueError(
            f"identification={identification!r} needs Z, and it is missing. Call fit(X, Z=Z): "
            "the second argument of fit is y, which is not used."
        )
    return Instrument.learn(Z, curves, calendar.periods)


def _smallest_specification(request: Request, columns: Columns) -> Specification:
    """Return the VAR that the user asks for, with 1 for each count that is not yet known."""
    lags = request.lags or 1
    if request.identification != "exogenous":
        shock_lags = 0
    elif request.shock_lags is None:
        shock_lags = lags
    else:
        shock_lags = request.shock_lags
    if not columns.has_curve:
        n_components = 0
    elif isinstance(request.n_components, int):
        n_components = request.n_components
    else:
        n_components = 1
    return Specification(
        identification=request.identification,
        order=columns.read_order(request.order),
        degree=request.degree,
        n_components=n_components,
        lags=lags,
        shock_lags=shock_lags,
        n_controls=0 if columns.controls is None else len(columns.controls.mean),
    )


def _candidates(request: Request, spec: Specification, reduction: Reduction) -> list[Specification]:
    """Return the VARs that the criteria compare, of which `spec` is the smallest.

    Projections tune only their lags in this way, and take their components by a share of variance.
    """
    variances = reduction.variances
    n_periods = reduction.n_periods
    tune_components = False
    if len(variances):  # there is a curve
        if request.n_components is not None:
            spec = replace(spec, n_components=_count_components(request.n_components, variances))
        elif request.projections:
            spec = widen(spec, leading_count(variances, n_periods), variances, n_periods)
        else:
            tune_components = True
    return candidates(
        spec,
        variances,
        n_periods,
        tune_components=tune_components,
        tune_lags=request.lags is None,
        tune_shock_lags=request.identification == "exogenous" and request.shock_lags is None,
        max_lags=request.max_lags,
    )


def _enlarged(
    spec: Specification, request: Request, columns: Columns, reduction: Reduction
) -> Specification:
    """Return the criteria's choice `spec`, enlarged where they are known to choose too little.

    Projections get one more lag (Montiel Olea & Plagborg-Møller 2021), and a VAR more components
    if `columns` makes log-ratios. Neither overrides a count in `request`, nor outgrows the sample
    of `reduction`.
    """
    if request.projections:
        longer = replace(spec, lags=spec.lags + 1)
        if request.lags is None and reduction.n_periods >= longer.periods_needed:
            return longer
    elif request.n_components is None and ends_in_clr(columns.back):
        return widen(spec, LOG_RATIO_COMPONENTS, reduction.variances, reduction.n_periods)
    return spec


def _refuse_constants(reduction: Reduction, columns: Columns) -> None:
    """Refuse an aggregate or a curve that never leaves its trend."""
    cause = "is constant, apart from its trend" if reduction.degree > 0 else "is constant"
    if not reduction.scale.all():
        name = columns.names[int(np.argmin(reduction.scale))]
        raise ValueError(f"The aggregate {name!r} {cause}, so it has no dynamics. Drop it from X.")
    if columns.has_curve and not len(reduction.variances):
        raise ValueError(f"The curve in X {cause}, so it has no dynamics. Pass curves that vary.")


def _count_components(wanted: int | float, variances: FloatArray) -> int:
    """Return the number of components that a count, or a share of their `variances`, asks for."""
    if isinstance(wanted, float):
        return count_for_share(variances, wanted)
    if wanted > len(variances):
        raise ValueError(
            f"n_components={wanted} is too large: the curves vary in only {len(variances)} "
            "direction(s). Use fewer, or n_components=1.0 for all of them."
        )
    return wanted
