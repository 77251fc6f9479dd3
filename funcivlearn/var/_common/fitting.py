"""From a user's table and arguments to a fitted model."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator, clone

from ..._core.algebra.spectral import count_for_share
from ..._core.input.tables import Table, read_table
from ..._core.messages import show
from ..._core.time.calendar import Calendar
from ..._core.typing import Data, FloatArray, IntArray
from ..._core.warnings import SpecificationWarning, warn
from .._series.columns import Columns
from .._series.controls import ExogenousSeries
from .._series.instruments import Instrument
from .._series.panel import PanelRows, refuse_missing
from .._series.periods import describe, interpolate, place
from .._series.steps import ends_in_clr
from .._series.timeline import Timeline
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
    places : ndarray of shape (n_rows,)
        Where each row of X stands in the model's values. In a time series, that is its period.
    panel_rows : PanelRows or None
        The units and the periods of X, if it is a panel.
    """

    model: Model
    table: Table
    transformer: BaseEstimator | None
    path: dict[str, np.ndarray]
    places: IntArray
    panel_rows: PanelRows | None


def fit_model(request: Request, X: Data, Z: Data) -> Fit:
    """Read the series, choose the components and the lags, and fit their VAR."""
    table = read_table(X, "X", min_rows=2)
    panel_rows = None
    panel = None
    labelling = locate_state(table, request.state)
    if request.unit is None:
        calendar = Calendar.read(table, allow_gaps=request.interpolate)
        places = calendar.periods
    else:
        panel_rows = PanelRows.read(table, request.unit)
        panel = panel_rows.learn(table, request.unit, request.period_effects)
        calendar = panel_rows.index.calendar()
        places = panel_rows.places
        labelling += panel_rows.columns

    transformer = None if request.transformer is None else clone(request.transformer)
    columns = Columns.learn(
        table, request.aggregates, request.controls, request.grid, transformer, labelling
    )
    instrument = _read_instrument(request.identification, Z, columns.curves_of(table), places)
    if panel is None:
        reported, values, interpolated = _read_values(columns, table, calendar, request.interpolate)
    else:
        reported, values = read_panel_values(columns, table, places)
        interpolated = np.empty(0, dtype=np.intp)

    sample = slice(0, len(values))
    if request.identification in ("internal", "exogenous"):  # the lags of Z are regressors
        sample = instrument.span(calendar)
    timeline = Timeline.consecutive(sample.stop - sample.start) if panel is None else panel.timeline
    terms = polynomials(timeline.periods, timeline.span, request.degree)
    if columns.controls is not None:
        controls = _read_controls(columns.controls, table, calendar, places)
        terms = np.hstack([terms, controls[sample]])

    sample_instrument = instrument.values[sample]
    system, columns, path = _fit_system(
        request, columns, values[sample], sample_instrument, terms, timeline
    )
    model = Model(
        columns=columns,
        calendar=calendar,
        instrument=instrument,
        system=system,
        values=values,
        reported=reported if columns.back else None,
        start=sample.start,
        interpolated=interpolated,
        allows_gaps=request.interpolate,
        panel=panel,
    )
    return Fit(model, table, transformer, path, places, panel_rows)


def _fit_system(
    request: Request,
    columns: Columns,
    values: FloatArray,
    instrument: FloatArray,
    terms: FloatArray,
    timeline: Timeline,
) -> tuple[System, Columns, dict[str, np.ndarray]]:
    """Return the chosen VAR, the columns without redundant controls, and the candidates' criteria.

    Parameters
    ----------
    request : Request
        What the user asks for.
    columns : Columns
        The roles of X's columns.
    values : ndarray of shape (n_rows, n_values)
        [aggregates, curve] on the modelled scale.
    instrument : ndarray of shape (n_rows,)
        The VAR's Z, and NaN where there is none.
    terms : ndarray of shape (n_rows, n_terms)
        The trend and the controls.
    timeline : Timeline
        The unit and the period of each row.
    """
    spec = _smallest_specification(request, columns)
    check_periods(spec, timeline)
    reduction = Reduction.learn(values, columns.modelled.weights, request.degree, timeline)
    _refuse_constants(reduction, columns, timeline)
    coordinates = reduction.reduce(values - reduction.level(timeline.periods))
    specs = _candidates(request, spec, reduction, timeline)
    path = criteria(specs, coordinates, instrument, terms, timeline)
    spec = _enlarged(specs[choose(path, request.criterion)], request, columns, reduction, timeline)

    controls = None
    if columns.controls is not None:
        n_trend_terms = spec.degree + 1
        kept = independent_terms(terms, timeline, spec.presample)[n_trend_terms:]
        columns = replace(columns, controls=columns.controls.keeping(kept))
        spec = replace(spec, n_controls=int(kept.sum()))
        controls = terms[:, n_trend_terms:][:, kept]
    if spec.identification != "cholesky":
        observed = np.flatnonzero(np.isfinite(instrument))
        observed = observed[observed >= spec.presample]
        refuse_predictable(instrument[observed, None], terms[observed])
    system = System.fit(spec, reduction, coordinates, instrument, controls, timeline)
    return system, columns, path


def locate_state(table: Table, state: Hashable) -> list[int]:
    """Return the position of the column of X that the argument `state` names, if it names any."""
    positions = table.locate(state, "state")
    if len(positions) > 1:
        raise ValueError(
            f"state={show(state)} names {len(positions)} columns. Combine them into one, which "
            "has a value for each state."
        )
    return positions


def read_panel_values(
    columns: Columns, table: Table, places: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return the reported and the modelled values of a panel's rows, each row at its place.

    `columns` reads them from `table`. Missing values are refused.
    """
    reported, modelled = columns.read(table, allow_nan=True)
    refuse_missing(modelled, table)
    return place(reported, places), place(modelled, places)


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


def _read_controls(
    controls: ExogenousSeries, table: Table, calendar: Calendar, places: IntArray
) -> FloatArray:
    """Return the regressors that `controls` reads from `table`, with its rows at their `places`.

    A time series that skips a period is refused, and the `calendar` names that period.
    """
    skipped = np.setdiff1d(np.arange(places.max()), places)
    if len(skipped):
        raise ValueError(
            f"X skips {len(skipped)} period(s) (first: {describe(calendar, skipped[0])}), and "
            "controls are never interpolated. Add those rows, with NaN for all but the controls."
        )
    return place(controls.read(table), places)


def _read_instrument(identification: str, Z: Data, curves: Table, places: IntArray) -> Instrument:
    """Return Z as the VAR's instrument, or an absent one if `identification` has no use for it.

    `curves` are the curve's columns of X, and `places` has the period of each row.
    """
    if identification == "cholesky":
        if Z is not None:
            warn(
                "Z was given, but identification='cholesky' ignores it. To identify the shock with "
                "Z, set identification to 'proxy', 'internal' or 'exogenous'.",
                SpecificationWarning,
            )
        return Instrument.absent(places.max() + 1)
    if Z is None:
        raise ValueError(
            f"identification={identification!r} needs Z, and it is missing. Call fit(X, Z=Z): "
            "the second argument of fit is y, which is not used."
        )
    return Instrument.learn(Z, curves, places)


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


def _candidates(
    request: Request, spec: Specification, reduction: Reduction, timeline: Timeline
) -> list[Specification]:
    """Return the VARs that the criteria compare, of which `spec` is the smallest.

    Projections tune only their lags in this way, and take their components by a share of variance.
    `request` says what is tuned, `reduction` has the components, and `timeline` the rows.
    """
    variances = reduction.variances
    tune_components = False
    if len(variances):  # there is a curve
        if request.n_components is not None:
            spec = replace(spec, n_components=_count_components(request.n_components, variances))
        elif request.projections:
            n_leading = leading_count(variances, timeline.count_periods())
            spec = widen(spec, n_leading, variances, timeline)
        else:
            tune_components = True
    return candidates(
        spec,
        variances,
        timeline,
        tune_components=tune_components,
        tune_lags=request.lags is None,
        tune_shock_lags=request.identification == "exogenous" and request.shock_lags is None,
        max_lags=request.max_lags,
    )


def _enlarged(
    spec: Specification,
    request: Request,
    columns: Columns,
    reduction: Reduction,
    timeline: Timeline,
) -> Specification:
    """Return the criteria's choice `spec`, enlarged where they are known to choose too little.

    Projections get one more lag (Montiel Olea & Plagborg-Møller 2021), and a VAR more components
    if `columns` makes log-ratios. Neither overrides a count in `request`, nor outgrows the
    `timeline`. `reduction` has the components.
    """
    if request.projections:
        longer = replace(spec, lags=spec.lags + 1)
        if request.lags is None and longer.fits(timeline):
            return longer
    elif request.n_components is None and ends_in_clr(columns.back):
        return widen(spec, LOG_RATIO_COMPONENTS, reduction.variances, timeline)
    return spec


def _refuse_constants(reduction: Reduction, columns: Columns, timeline: Timeline) -> None:
    """Refuse an aggregate or a curve that never leaves its trend, or a panel's effects."""
    cause = "is constant within each unit" if timeline.has_units else "is constant"
    if timeline.period_effects:
        cause += ", apart from what all units share, which period_effects=True takes out"
    if reduction.degree > 0:
        cause += ", apart from its trend"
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
