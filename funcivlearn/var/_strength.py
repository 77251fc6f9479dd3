"""How strongly instruments move some series on impact."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.study.partialling import Partialler
from .._core.study.roles import repetition, warn_of
from .._core.typing import FloatArray
from .._inference.strength import Strength
from ._autoregression import regressors
from ._model import Model
from ._projections import partial_out, residual_span
from ._system import System


def measure_strength(
    series: FloatArray,
    names: list[Any],
    instruments: FloatArray,
    controls: Partialler,
    remedy: str = "",
) -> Strength:
    """A row for each series (column).

    The lower of the effective and the classical F decides, since a Z of few events inflates a
    robust F however irrelevant it is.
    """
    span, series = residual_span(controls, instruments), controls.residuals(series)
    if not span.shape[1]:  # the controls hold all of Z, which then explains nothing
        span = np.zeros((len(span), 1))
    slopes, rows, (n, r) = span.T @ series, controls.observations, span.shape
    errors, n_parameters = series - span @ slopes, controls.n_parameters + r
    roots = np.array([rows.root(column[:, None] * errors) for column in span.T])
    covariances = np.einsum("itv,jtv->vij", roots, roots) * rows.correction(n_parameters)
    wald = np.einsum("iv,vij,jv->v", slopes, np.linalg.pinv(covariances), slopes)
    explained, unexplained = (slopes**2).sum(axis=0), (errors**2).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # for a series that does not vary
        effective_f = np.nan_to_num(explained / np.einsum("vii->v", covariances))
        classical_f = np.nan_to_num(explained / unexplained * (n - n_parameters) / r)
        r2 = np.nan_to_num(explained / (explained + unexplained))
    columns = {
        "f_statistic": wald / r,
        "classical_f": classical_f,
        "partial_r2": r2,
        "n_periods": n,
    }
    index = pd.Index(names, dtype=object, tupleize_cols=False)
    return Strength("regressor", index, effective_f, r2, remedy, columns, lower_f=classical_f)


def warn_if_repeated(
    model: Model, periods: Any, instruments: FloatArray, name: Any, controls: Partialler
) -> None:
    """Warn if the instruments add up to an aggregate or a point, and so are no instruments."""
    series = controls.residuals(model.deviations[periods])
    span = residual_span(controls, instruments)
    cross = series.T @ span
    alone = cross if span.shape[1] == 1 else cross[:, :0]
    variances = (series**2).sum(axis=0), np.ones(alone.shape[1])
    explained = (cross**2).sum(axis=1)
    warn_of([repetition("regressor", model.column_names, [name], alone, variances, explained)])


def first_stage_of_var(system: System) -> tuple[FloatArray, FloatArray, Partialler]:
    """The aggregates and scores, Z, and the VAR's other regressors, where Z is observed.

    For a proxy with gaps, too few periods may remain for those regressors. So the VAR's residuals
    stand for the series, and a constant for the regressors, as in Gertler & Karadi (2015).
    """
    spec = system.spec
    instrument = system.instrument[spec.presample :, None]
    seen = np.isfinite(instrument[:, 0])
    if seen.all():
        controls = regressors(system.series, system.fixed, spec.lags)
        if spec.identification == "exogenous":
            controls = np.delete(controls, spec.shock_rows.start, axis=1)
        series = system.series[spec.presample :]
    else:
        controls, series = np.ones((seen.sum(), 1)), system.residuals[seen]
    return series[:, : spec.n_coordinates], instrument[seen], partial_out(controls)


def var_strength(model: Model, shock: Any = None) -> Strength:
    """In each equation of the VAR, or for the aggregate or point that `shock` names."""
    if model.system.spec.identification == "cholesky":
        raise ValueError(
            "identification='cholesky' has no first stage. Fit with Z and identification="
            "'proxy', 'internal' or 'exogenous'."
        )
    series, instrument, controls = first_stage_of_var(model.system)
    if shock is None:
        return measure_strength(series, model.series_names, instrument, controls)
    series = model.system.expand(series)[:, [model.find_series(shock)]]
    return measure_strength(series, [shock], instrument, controls)


def var_strength_at_best(model: Model) -> Strength | None:
    """For the series that an instrument moves most. An exogenous shock need not move any."""
    if model.system.spec.identification not in ("internal", "proxy"):
        return None
    series, instrument, controls = first_stage_of_var(model.system)
    series = np.hstack([series, model.system.expand(series)])
    names = model.series_names + model.column_names
    best = int(np.argmax(measure_strength(series, names, instrument, controls).deciding_f))
    remedy = (
        "Z is a weak instrument for every series, since that is their largest first-stage F. Look "
        "for a stronger one, or add the series that it moves most directly."
    )
    return measure_strength(series[:, [best]], [names[best]], instrument, controls, remedy)
