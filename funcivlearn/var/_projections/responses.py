"""The projections' response to a shock that a user names, with its bands."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.limits import check_memory
from ..._core.messages import show
from ..._core.typing import Data, FloatArray
from ..._core.warnings import InferenceWarning, warn
from ...results._responses import ImpulseResponse
from .._common.bands import Bands, standardise, uncertain_cells
from .._common.tracer import Tracer
from .bands import CriticalValues, anderson_rubin_bands, wald_bands
from .bias import correct_bias
from .equations import Equations
from .regressions import Projection, ShockEquation, ShockStage, Workers, project, spread_influence
from .sample import ShockSample

#: A shock's variation must be worth this many equal events, (Σz²)²/Σz⁴, for a robust error. A
#: normal series of 30 periods is worth 10, and Gertler & Karadi's surprises 20.
_FEWEST_EVENTS = 4

WEAK_REMEDY = "With a single series as Z, set bands='anderson_rubin'."


@dataclass(frozen=True, eq=False)
class AskedShock:
    """A shock as the user describes it to `FunctionalLP.impulse_response`.

    Attributes
    ----------
    name : label
        An aggregate, a point, Z, or "curve".
    size : float or None
        How far what is named moves, or a multiple of `move`.
    move : number, array-like, function or None
        The change in the whole curve. With neither this nor a size, the shock is one standard
        deviation.
    """

    name: Hashable
    size: float | None
    move: Data


@dataclass(frozen=True, eq=False)
class InferenceOptions:
    """How to correct the estimate, and how to build its bands.

    Attributes
    ----------
    correct_bias : bool
        Whether to correct the bias that persistent controls cause.
    anderson_rubin : bool
        Whether the bands are Anderson and Rubin's rather than Wald's.
    n_draws : int
    seed : SeedSequence
        The number and the seed of the Gaussian draws for the uniform bands.
    workers : Workers
        How the horizons are run.
    """

    correct_bias: bool
    anderson_rubin: bool
    n_draws: int
    seed: np.random.SeedSequence
    workers: Workers


def check_anderson_rubin(equations: Equations, *, is_whole_curve: bool = False) -> None:
    """Refuse Anderson–Rubin bands unless there is one instrument, and one shocked series."""
    instruments = equations.projector.instruments
    if is_whole_curve or instruments is None or instruments.n_leading > 1:
        raise ValueError(
            "bands='anderson_rubin' needs a single series as Z, and an aggregate or a point of the "
            "curve as the shock. Use bands='wald'."
        )


def _choose_equation(
    equations: Equations, shock: AskedShock, anderson_rubin: bool, *, warns: bool = True
) -> ShockEquation:
    """Return the one of the `equations` for the user's `shock`, and refuse what does not fit.

    `anderson_rubin` says whether the bands are those. If not, and if it `warns`, a weak instrument
    draws a warning.
    """
    columns = equations.model.columns
    instruments = equations.projector.instruments
    is_whole_curve = isinstance(shock.name, str) and shock.name == "curve" and columns.has_curve
    if shock.move is not None and not is_whole_curve:
        problem = "another shock" if columns.has_curve else "in a model without one"
        raise ValueError(
            f"move describes a change in the whole curve, and shock={show(shock.name)} is "
            f"{problem}. Set shock='curve', or give the shock's size=."
        )
    if anderson_rubin:
        check_anderson_rubin(equations, is_whole_curve=is_whole_curve)
    if shock.move is not None:
        return equations.of_move(columns.modelled.read_curve(shock.move, "move"))
    if is_whole_curve and instruments is not None:
        raise ValueError(
            "shock='curve' with Z needs the move to trace, such as move=1 for a parallel shift. "
            "Or name a point of the curve."
        )
    if is_whole_curve:
        return equations.of_main_innovation()

    other_names: list[Hashable] = ["curve"] if columns.has_curve else []
    if instruments is not None and instruments.n_columns == 1:
        other_names += [instruments.name, "Z"]
    column = equations.model.find_shock(shock.name, other_names)
    if column is None:
        return equations.of_instrument()
    if warns and instruments is not None and not anderson_rubin:
        equations.strength(shock.name, WEAK_REMEDY).warn()
    return equations.of_series(column)


def warn_if_few_events(stage: ShockStage, sample: ShockSample) -> None:
    """Warn if a few periods of the `sample` carry all of the variation in a fitted shock."""
    squares = stage.controls.by_period(stage.fitted**2)
    n_events = np.min(squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0))
    if n_events < _FEWEST_EVENTS:
        warn(
            f"The shock varies in too few periods{sample.after_state}: it is worth {n_events:.1f} "
            "events of equal size, so the standard errors and bands are unreliable. Use a shock "
            "with more events.",
            InferenceWarning,
        )


def unit_responses(
    equations: Equations, shock: AskedShock, horizon: int, inference: InferenceOptions
) -> tuple[Projection, ShockEquation]:
    """Return the projections of `equations` up to `horizon`, and the equation of the `shock`.

    They are per unit of what the shock names, or for its move. `inference` says whether their bias
    is corrected.
    """
    equation = _choose_equation(equations, shock, inference.anderson_rubin)
    masks = equation.rows_by_horizon(horizon)
    projection = project(equation, equations.model.deviations, masks, inference.workers)
    stage = equation.first_stage()
    if inference.correct_bias:
        projection = correct_bias(projection, equation.sample, stage.controls, masks)
    warn_if_few_events(stage, equation.sample)
    return projection, equation


def _with_size(
    projection: Projection, pooled: ShockEquation, shock: AskedShock, anderson_rubin: bool
) -> tuple[Projection, FloatArray | None]:
    """Return the unit responses in `projection`, scaled to the size of the `shock`.

    A standard deviation is that of the `pooled` equation, so that all states answer one shock. If
    the errors allow for that size being an estimate, which `anderson_rubin` bands do not, the
    second result has each period's influence on its logarithm. Otherwise it is None.
    """
    if shock.size is not None:
        return projection.times(shock.size), None
    if shock.move is not None:
        return projection, None

    stage = pooled.first_stage()
    # As in the VAR, the current values of earlier series cost no degrees of freedom.
    df = len(stage.fitted) - stage.controls.n_parameters + pooled.n_current
    projection = projection.times(np.sqrt(np.sum(stage.fitted**2) / df))
    if anderson_rubin:  # these bands are those of a ratio, for a given move
        return projection, None
    size_influence = spread_influence(stage)
    return projection.with_error_in_size(size_influence), size_influence


def _widening_for_size(
    std_error: FloatArray, root: FloatArray, size_root: FloatArray, per_log_size: FloatArray
) -> dict[str, float]:
    """Return the adjustment that says how much the shock's estimated size has scaled the errors.

    The factor is the median over the responses that have another error too. If none has, there is
    no adjustment.

    Parameters
    ----------
    std_error : ndarray of shape (n_horizons, n_values)
    root : ndarray of shape (n_rows, n_horizons, n_values)
        The responses' errors and a root of their covariance, with the size's error included.
    size_root : ndarray of shape (n_rows,)
        The same rows of a root for the logarithm of the size.
    per_log_size : ndarray of shape (n_horizons, n_values)
        The responses' derivative by that logarithm.
    """
    # With a known size, the root would be root − size_root·per_log_size. Its square is expanded
    # here, which saves an array as large as the root.
    variance = std_error**2
    covariance = np.tensordot(size_root, root, axes=1)
    size_variance = size_root @ size_root
    if_size_known = variance - 2 * per_log_size * covariance + per_log_size**2 * size_variance
    has_other_error = uncertain_cells(std_error) & (if_size_known > 1e-10 * variance)
    if not has_other_error.any():
        return {}
    factors = np.sqrt(variance[has_other_error] / if_size_known[has_other_error])
    return {"the shock's estimated size (median over the responses)": float(np.median(factors))}


def _widening_for_bias(root: FloatArray, bias: FloatArray) -> dict[str, float]:
    """Return the adjustment that says how far a remaining `bias` widens the errors of a `root`."""
    std_error = np.linalg.norm(root, axis=0)
    factor = float(np.hypot(1, standardise(bias, std_error)).max())
    if factor == 1:
        return {}
    return {"the bias that the correction leaves (at most)": factor}


def check_cost(sample: ShockSample, tracer: Tracer, n_draws: int) -> None:
    """Refuse projections from a `sample`, or `n_draws` draws of them, that take too much memory."""
    n_periods = sample.observations.size.rows
    # A horizon beyond the sample has a better error than one about memory.
    n_horizons = min(tracer.horizon, n_periods) + 1
    remedy = "Use a shorter horizon or a coarser grid."
    check_memory((4, n_periods, n_horizons, tracer.width), "The projections", remedy)
    check_memory((n_draws, n_periods + tracer.width), "The uniform band", "Lower n_draws.")


def make_bands(
    projection: Projection,
    estimate: FloatArray,
    root: FloatArray,
    sample: ShockSample,
    tracer: Tracer,
    inference: InferenceOptions,
) -> Bands:
    """Return the bands that `inference` asks for.

    Parameters
    ----------
    projection : Projection
        It has the first stage's errors, the degrees of freedom, and any remaining bias.
    estimate : ndarray of shape (n_horizons, n_changes)
    root : ndarray of shape (n_rows, n_horizons, n_changes)
        The changes that users see, and a root of their covariance.
    sample : ShockSample
        It has the kind of error.
    tracer : Tracer
        It has the level, and the place of the curve.
    inference : InferenceOptions
        The kind of band, and its draws.
    """
    first_stage = sample.root(projection.first_stage)
    adjustments = {}
    if projection.remaining_bias is not None:
        bias = tracer.linearised(projection.estimate, projection.remaining_bias)
        adjustments = _widening_for_bias(root, bias)
        root = np.concatenate([root, bias[None]])
        first_stage = np.pad(first_stage, ((0, 1), (0, 0)))

    rng = np.random.default_rng(inference.seed)
    normal_draws = rng.standard_normal((inference.n_draws, len(root)), np.float32)
    critical = CriticalValues(tracer.level, projection.df, normal_draws, tracer.curve)
    errors = sample.describe_errors()
    if inference.correct_bias and sample.timeline.has_units:
        errors += ", corrected for the units' means"
    if inference.anderson_rubin:
        bands = anderson_rubin_bands(estimate, root, first_stage, critical, errors)
    else:
        bands = wald_bands(estimate, root, critical, errors)
    return replace(bands, adjustments=adjustments | bands.adjustments)


def impulse_response(
    equations: Equations, tracer: Tracer, shock: AskedShock, inference: InferenceOptions
) -> ImpulseResponse:
    """Return what `tracer` wants to see of the response of the fitted `equations` to a `shock`.

    `inference` says how to correct it, and which bands it gets.
    """
    sample = equations.sample
    check_cost(sample, tracer, inference.n_draws)
    projection, equation = unit_responses(equations, shock, tracer.horizon, inference)
    if sample.state and shock.size is None and shock.move is None:
        equation = _choose_equation(equations.pooled, shock, inference.anderson_rubin, warns=False)
    projection, size_influence = _with_size(projection, equation, shock, inference.anderson_rubin)

    estimate = tracer.estimate(projection.estimate)
    root = sample.root(tracer.linearised(projection.estimate, projection.influence))
    bands = make_bands(projection, estimate, root, sample, tracer, inference)
    if size_influence is not None:
        per_log_size = tracer.linearised(projection.estimate, projection.estimate)
        size_root = sample.root(size_influence)
        std_error = np.sqrt(np.einsum("thv,thv->hv", root, root))
        for_size = _widening_for_size(std_error, root, size_root, per_log_size)
        bands = replace(bands, adjustments=for_size | bands.adjustments)
    response = tracer.result(shock.name, "local projection", projection.estimate, bands)
    return replace(response, n_rows=by_horizon(projection.n_rows, "n_rows"))


def by_horizon(values: FloatArray, name: str) -> pd.Series:
    """Return a number for each of the horizons 0, 1, 2, … as a Series of this `name`."""
    return pd.Series(values, pd.RangeIndex(len(values), name="horizon"), name=name)
