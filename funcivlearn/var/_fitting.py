"""From a user's table and arguments to a fitted model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.algebra.spectral import count_for_share
from .._core.input.tables import Table, read_table
from .._core.parameters import check_choice, check_components, check_count, check_flag
from .._core.time.calendar import Calendar
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, warn
from ._columns import Columns
from ._controls import ExogenousSeries
from ._identification import IDENTIFICATIONS
from ._instruments import Instrument, refuse_predictable
from ._model import Model
from ._periods import describe, interpolate, place
from ._reduction import Reduction, polynomials
from ._selection import (
    CRITERIA,
    LOG_RATIO_COMPONENTS,
    candidates,
    choose,
    criteria,
    independent_terms,
    leading_count,
    widen,
)
from ._steps import ends_in_clr
from ._system import Specification, System, check_periods

TRENDS = ("constant", "linear", "quadratic")
_SHORT_TRENDS = ("c", "ct", "ctt")


@dataclass(frozen=True)
class Request:
    """The estimator's arguments, checked. None stands for a choice that is left to tuning."""

    identification: str
    degree: int
    n_components: int | float | None
    lags: int | None
    criterion: str
    max_lags: int | None
    shock_lags: int | None
    interpolate: bool
    projections: bool
    arguments: dict[str, Any]  # for those that can only be checked against X

    @classmethod
    def of(cls, arguments: dict[str, Any], *, projections: bool = False) -> "Request":
        arguments = {"identification": "cholesky", "shock_lags": None} | arguments
        transformer = arguments["transformer"]
        if transformer is not None and not hasattr(transformer, "fit_transform"):
            raise ValueError(
                f"transformer={transformer!r} is not a transformer. Pass one such as "
                "CLRTransformer() or QuantileCurves(), or None."
            )

        def count(name: str, minimum: int = 1) -> int | None:
            return None if arguments[name] is None else check_count(arguments[name], name, minimum)

        trend = check_choice(arguments["trend"], "trend", TRENDS + _SHORT_TRENDS)
        size, lags = arguments["n_components"], arguments["lags"]
        by_criterion = isinstance(lags, str)
        return cls(
            check_choice(arguments["identification"], "identification", IDENTIFICATIONS),
            (TRENDS + _SHORT_TRENDS).index(trend) % len(TRENDS),
            None if size is None else check_components(size),
            None if by_criterion else count("lags"),
            check_choice(lags, "lags", CRITERIA) if by_criterion else "aicc",
            count("max_lags"),
            count("shock_lags", 0),
            check_flag(arguments["interpolate"], "interpolate"),
            projections,
            arguments,
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, with what an estimator publishes beside it."""

    model: Model
    table: Table
    transformer: Any
    path: dict[str, np.ndarray]  # the candidates that the model was chosen from


def fit_model(request: Request, X: Data, Z: Data) -> Fit:
    """Read the series, choose the components and the lags, and fit their VAR."""
    table, given = read_table(X, "X", min_rows=2), request.arguments
    calendar = Calendar.read(table, allow_gaps=request.interpolate)
    transformer = None if given["transformer"] is None else clone(given["transformer"])
    columns = Columns.learn(
        table, given["aggregates"], given["controls"], given["grid"], transformer
    )
    instrument = _read_instrument(request.identification, Z, columns.curves_of(table), calendar)
    reported, values = (
        place(part, calendar.periods) for part in columns.read(table, allow_nan=request.interpolate)
    )
    gaps = np.isnan(values)
    if gaps.any():
        values = interpolate(values, calendar)
        reported = np.where(np.isnan(reported), columns.report(values), reported)
    uses_lags = request.identification in ("internal", "exogenous")
    sample = instrument.span(calendar) if uses_lags else slice(0, len(values))
    terms = polynomials(np.arange(len(values[sample])), len(values[sample]), request.degree)
    if columns.controls is not None:
        terms = np.hstack([terms, _read_controls(columns.controls, table, calendar)[sample]])
    z = instrument.values[sample]
    spec, reduction, coordinates, path = _specify(request, columns, values[sample], z, terms)
    controls = None
    if columns.controls is not None:
        kept = independent_terms(terms[spec.presample :])[spec.degree + 1 :]
        columns = replace(columns, controls=columns.controls.keeping(kept))
        spec = replace(spec, n_controls=int(kept.sum()))
        controls = terms[:, spec.degree + 1 :][:, kept]
    if instrument.name is not None:
        seen = spec.presample + np.flatnonzero(np.isfinite(z[spec.presample :]))
        refuse_predictable(z[seen, None], terms[seen])
    system = System.fit(spec, reduction, coordinates, z, controls)
    model = Model(
        columns, calendar, instrument, system, values, reported if columns.back else None,
        sample.start, np.flatnonzero(gaps.any(axis=1)), request.interpolate,
    )  # fmt: skip
    return Fit(model, table, transformer, path)


def _specify(
    request: Request, columns: Columns, values: FloatArray, z: FloatArray, terms: FloatArray
) -> tuple[Specification, Reduction, FloatArray, dict[str, np.ndarray]]:
    """The chosen VAR, the FPCA with the sample's coordinates, and the candidates' criteria."""
    spec, n_periods = _smallest(request, columns), len(values)
    check_periods(spec, n_periods)
    reduction = Reduction.learn(values, columns.modelled.weights, request.degree)
    _refuse_constants(reduction, columns)
    variances, tuned = reduction.variances, request.n_components is None and columns.has_curve
    if columns.has_curve:
        spec = replace(spec, n_components=_count_components(request.n_components, variances))
    if tuned and request.projections:
        spec = widen(spec, leading_count(variances, n_periods), variances, n_periods)
    coordinates = reduction.reduce(values - reduction.level(np.arange(n_periods)))
    specs = candidates(
        spec,
        variances,
        n_periods,
        tune_components=tuned and not request.projections,
        tune_lags=request.lags is None,
        tune_shock_lags=request.identification == "exogenous" and request.shock_lags is None,
        max_lags=request.max_lags,
    )
    path = criteria(specs, coordinates, z, terms)
    spec = specs[choose(path, request.criterion)]
    if request.projections:
        longer = replace(spec, lags=spec.lags + (request.lags is None))
        spec = longer if n_periods >= longer.periods_needed else spec
    elif tuned and ends_in_clr(columns.back):
        spec = widen(spec, LOG_RATIO_COMPONENTS, variances, n_periods)
    return spec, reduction, coordinates, path


def _read_controls(controls: ExogenousSeries, table: Table, calendar: Calendar) -> FloatArray:
    skipped = np.setdiff1d(np.arange(calendar.periods.max()), calendar.periods)
    if len(skipped):
        raise ValueError(
            f"X skips {len(skipped)} period(s) (first: {describe(calendar, skipped[0])}), and "
            "controls are never interpolated. Add those rows, with NaN for all but the controls."
        )
    return place(controls.read(table), calendar.periods)


def _read_instrument(identification: str, Z: Data, curves: Table, calendar: Calendar) -> Instrument:
    if identification != "cholesky":
        if Z is None:
            raise ValueError(
                f"identification={identification!r} needs Z, and it is missing. Call fit(X, Z=Z): "
                "the second argument of fit is y, which is not used."
            )
        return Instrument.learn(Z, curves, calendar.periods)
    if Z is not None:
        warn(
            "Z was given, but identification='cholesky' ignores it. To identify the shock with "
            "Z, set identification to 'proxy', 'internal' or 'exogenous'.",
            SpecificationWarning,
        )
    return Instrument.absent(calendar.periods.max() + 1)


def _smallest(request: Request, columns: Columns) -> Specification:
    lags = request.lags or 1
    shock_lags = lags if request.shock_lags is None else request.shock_lags
    shock_lags *= request.identification == "exogenous"
    n_controls = len(columns.controls.mean) if columns.controls else 0
    size = request.n_components if isinstance(request.n_components, int) else 1
    return Specification(
        request.identification, columns.read_order(request.arguments["order"]), request.degree,
        size * columns.has_curve, lags, shock_lags, n_controls,
    )  # fmt: skip


def _refuse_constants(reduction: Reduction, columns: Columns) -> None:
    cause = "is constant" + ", apart from its trend" * (reduction.degree > 0)
    if not reduction.scale.all():
        name = columns.names[int(np.argmin(reduction.scale))]
        raise ValueError(f"The aggregate {name!r} {cause}, so it has no dynamics. Drop it from X.")
    if columns.has_curve and not len(reduction.variances):
        raise ValueError(f"The curve in X {cause}, so it has no dynamics. Pass curves that vary.")


def _count_components(wanted: int | float | None, variances: FloatArray) -> int:
    if isinstance(wanted, float):
        return count_for_share(variances, wanted)
    if wanted is not None and wanted > len(variances):
        raise ValueError(
            f"n_components={wanted} is too large: the curves vary in only {len(variances)} "
            "direction(s). Use fewer, or n_components=1.0 for all of them."
        )
    return wanted or 1
