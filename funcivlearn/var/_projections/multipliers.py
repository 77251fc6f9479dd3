"""Multipliers (Ramey & Zubairy 2018): sums of the outcomes, per unit of a shocked series' sum.

At horizon h, the sum of each outcome over the periods 0 to h is regressed on the same sum of the
shocked series, with the instruments and the controls of period 0. One regression gives the ratio
of two cumulative responses, and its error.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.messages import show
from ..._core.typing import BoolArray, FloatArray
from ..._core.warnings import WeakInstrumentsWarning, warn
from ..._inference.strength import WEAK_F, Strength
from ...results._responses import ImpulseResponse
from .._common.strength import measure_strength
from .._common.tracer import Tracer
from . import responses
from .equations import Equations
from .regressions import Projection, Slopes, regress
from .responses import InferenceOptions


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The multipliers at the horizons 0, 1, 2, ….

    Attributes
    ----------
    projection : Projection
        Their estimates and errors, on the reported scale.
    first_stage_f : ndarray of shape (n_horizons,)
        The effective F of the instruments for the shocked series' sum.
    """

    projection: Projection
    first_stage_f: FloatArray


def estimate_multipliers(
    equations: Equations, shock: Hashable, horizon: int, inference: InferenceOptions
) -> Multipliers:
    """Return the multipliers of `equations` up to `horizon`, for the series that `shock` names.

    Weak instruments draw a warning, unless `inference` asks for Anderson–Rubin bands.
    """
    model = equations.model
    sample = equations.sample
    column = model.find_series(shock)
    if inference.anderson_rubin:
        responses.check_anderson_rubin(equations)
    equation = equations.of_series(column)
    shocked_series = model.deviations[:, [column]]
    # A ratio of sums cannot be transformed back, so the reported curves are the outcomes.
    outcomes = model.data - model.data.mean(axis=0)

    def at_horizon(h: int, used: BoolArray) -> tuple[Slopes, Strength]:
        """Return the multipliers at horizon `h` and Z's strength, in the rows that are `used`."""
        rows = sample.rows[used]
        controls = sample.partial_out(equation.controls, used)
        shocked = sample.timeline.summed(shocked_series, rows, h)
        sums = sample.timeline.summed(outcomes, rows, h)
        slopes = regress(equation, used, controls, shocked, sums, h, impose_null=False)
        return slopes, measure_strength(shocked, [shock], equation.instruments[used], controls)

    masks = equation.rows_by_horizon(horizon, unbroken=True)
    results = inference.workers.map(at_horizon, masks, sample)
    responses.warn_if_few_events(equation.first_stage(), sample)
    effective_f = np.concatenate([strength.effective_f for _, strength in results])
    deciding_f = np.concatenate([strength.deciding_f for _, strength in results])
    if equations.projector.instruments is None:  # on impact the series is its own instrument
        effective_f[0] = np.inf
        deciding_f[0] = np.inf
    if not inference.anderson_rubin:
        _warn_if_weak(deciding_f, equations, shock)
    return Multipliers(Projection.of([slopes for slopes, _ in results]), effective_f)


def _warn_if_weak(f_statistics: FloatArray, equations: Equations, shock: Hashable) -> None:
    """Warn if any of the `f_statistics` by horizon is weak for the sum of the series `shock`."""
    is_weak = f_statistics < WEAK_F
    if not is_weak.any():
        return
    remedy = responses.WEAK_REMEDY
    if equations.projector.instruments is None:
        remedy = "Use a shorter horizon."
    warn(
        f"The instruments are weak for the sum of {show(shock)}{equations.sample.after_state} at "
        f"{is_weak.sum()} of {len(is_weak)} horizons: the first-stage F is as low as "
        f"{f_statistics.min():.2g}, at horizon {f_statistics.argmin()}. Below {WEAK_F:g}, "
        "estimates lean towards least squares and intervals may mislead. See first_stage_f. "
        f"{remedy}",
        WeakInstrumentsWarning,
    )


def multiplier(
    equations: Equations, tracer: Tracer, shock: Hashable, inference: InferenceOptions
) -> ImpulseResponse:
    """Return the multipliers of `equations` for a `shock`, with the bands of `inference`.

    `tracer` has the horizon, the level and the labels.
    """
    sample = equations.sample
    responses.check_cost(sample, tracer, inference.n_draws)
    multipliers = estimate_multipliers(equations, shock, tracer.horizon, inference)
    projection = multipliers.projection
    root = sample.root(projection.influence)
    bands = responses.make_bands(projection, projection.estimate, root, sample, tracer, inference)
    return replace(
        tracer.labelled(shock, "local projection", projection.estimate, bands),
        first_stage_f=responses.by_horizon(multipliers.first_stage_f, "first_stage_f"),
        n_rows=responses.by_horizon(projection.n_rows, "n_rows"),
    )
