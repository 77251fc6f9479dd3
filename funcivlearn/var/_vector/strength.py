"""How strongly the VAR's instrument moves its series on impact."""

from collections.abc import Hashable

import numpy as np

from ..._core.study.doubts import examine_instruments
from ..._core.typing import FloatArray
from ..._inference.strength import Strength
from .._common.model import Model
from .._common.partialling import SeriesControls, partial_out, residual_span
from .._common.strength import measure_strength
from .._common.system import System


def _first_stage(system: System) -> tuple[FloatArray, FloatArray, SeriesControls]:
    """Return the aggregates and scores, Z, and the VAR's other regressors, where Z is observed.

    For a proxy with gaps, too few periods may remain for those regressors. So the VAR's residuals
    stand for the series, and a constant for the regressors, as in Gertler & Karadi (2015).
    """
    spec = system.spec
    instrument = system.instrument[spec.presample :, None]
    observed = np.isfinite(instrument[:, 0])
    if observed.all():
        series = system.series[spec.presample :]
        controls = system.design
        if spec.identification == "exogenous":  # Z itself is one of the regressors
            controls = np.delete(controls, spec.shock_rows.start, axis=1)
    else:
        series = system.residuals[observed]
        controls = np.ones((observed.sum(), 1))
    return series[:, : spec.n_coordinates], instrument[observed], partial_out(controls)


def warn_if_few_periods_decide(system: System) -> None:
    """Warn if nearly all of the variation in Z, where there is one, lies in a period or two."""
    if system.spec.identification == "cholesky":
        return
    _, instrument, controls = _first_stage(system)
    examine_instruments(controls.observations, residual_span(controls, instrument), unit="period")


def require_first_stage(model: Model) -> None:
    """Refuse a model whose shocks are identified without Z."""
    if model.system.spec.identification == "cholesky":
        raise ValueError(
            "identification='cholesky' has no first stage. Fit with Z and identification="
            "'proxy', 'internal' or 'exogenous'."
        )


def var_strength(model: Model, shock: Hashable = None) -> Strength:
    """Return Z's strength in each equation, or for the aggregate or point that `shock` names."""
    require_first_stage(model)
    series, instrument, controls = _first_stage(model.system)
    if shock is None:
        return measure_strength(series, model.series_names, instrument, controls)
    named_series = model.system.expand(series)[:, [model.find_series(shock)]]
    return measure_strength(named_series, [shock], instrument, controls)


def var_strength_at_best(model: Model) -> Strength | None:
    """Return Z's strength for the aggregate, score or point that it moves most clearly.

    The result is None unless Z is an instrument: an exogenous shock need not move any series.
    """
    if model.system.spec.identification not in ("internal", "proxy"):
        return None
    coordinates, instrument, controls = _first_stage(model.system)
    series = np.hstack([coordinates, model.system.expand(coordinates)])
    names = model.series_names + model.column_names
    best = int(np.argmax(measure_strength(series, names, instrument, controls).deciding_f))
    remedy = (
        "Z is a weak instrument for every series, since that is their largest first-stage F. Look "
        "for a stronger one, or add the series that it moves most directly."
    )
    return measure_strength(series[:, [best]], [names[best]], instrument, controls, remedy)
