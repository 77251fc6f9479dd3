"""The projections' response to a shock that a user names, with its bands."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.limits import check_memory
from ..._core.messages import show
from ..._core.typing import Data, FloatArray
from ..._core.warnings import InferenceWarning, warn
from ...results._responses import ImpulseResponse
from .._common.bands import uncertain_cells
from .._common.tracer import Tracer
from .bands import CriticalValues, anderson_rubin_bands, wald_bands
from .projector import Equations
from .regressions import Projection, ShockEquation, bias_correction, project, spread_influence

#: A shock's variation must be worth this many equal events, (Σz²)²/Σz⁴, for a robust error. A
#: normal series of 30 periods is worth 10, and Gertler & Karadi's surprises 20.
_FEWEST_EVENTS = 4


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
    """

    correct_bias: bool
    anderson_rubin: bool
    n_draws: int
    seed: np.random.SeedSequence


def _choose_equation(
    equations: Equations, shock: AskedShock, anderson_rubin: bool
) -> ShockEquation:
    """Return the equation of the shock that the user asks for, and refuse what does not fit.

    A weak instrument draws a warning, unless the bands are Anderson and Rubin's.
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
    has_one_instrument = instruments is not None and instruments.n_leading == 1
    if anderson_rubin and (is_whole_curve or not has_one_instrument):
        raise ValueError(
            "bands='anderson_rubin' needs a single series as Z, and an aggregate or a point of the "
            "curve as the shock. Use bands='wald'."
        )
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
    if instruments is not None and not anderson_rubin:
        remedy = "With a single series as Z, set bands='anderson_rubin'."
        equations.strength(shock.name, remedy).warn()
    return equations.of_series(column)


def _warn_if_few_events(fitted: FloatArray) -> None:
    """Warn if a few periods carry all of the variation in a column of the `fitted` shocks."""
    n_events = np.min((fitted**2).sum(axis=0) ** 2 / (fitted**4).sum(axis=0))
    if n_events < _FEWEST_EVENTS:
        warn(
            f"The shock varies in too few periods: it is worth {n_events:.1f} events of equal "
            "size, so the standard errors and bands are unreliable. Use a shock with more events.",
            InferenceWarning,
        )


def _estimate(
    equations: Equations, shock: AskedShock, horizon: int, inference: InferenceOptions
) -> tuple[Projection, FloatArray | None]:
    """Return the projections of `equations` on a `shock` up to `horizon`, as `inference` asks.

    If the errors allow for the shock's size being an estimate, the second result has each
    period's influence on the logarithm of that size. Otherwise it is None.
    """
    equation = _choose_equation(equations, shock, inference.anderson_rubin)
    kind = equations.projector.observations.kind
    projection = project(equation, equations.model.deviations, horizon, kind)
    controls, shocked, fitted = equation.first_stage()
    if inference.correct_bias:
        projection = projection.combine(bias_correction(equation.periods, controls, horizon))
    _warn_if_few_events(fitted)
    if shock.size is not None:
        return projection.times(shock.size), None
    if shock.move is not None:
        return projection, None

    # As in the VAR, the current values of earlier series cost no degrees of freedom.
    df = len(fitted) - controls.n_parameters + equation.n_current
    projection = projection.times(np.sqrt(np.sum(fitted**2) / df))
    if inference.anderson_rubin:  # these bands are those of a ratio, for a given move
        return projection, None
    size_influence = spread_influence(fitted[:, 0], shocked[:, 0])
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


def _check_cost(n_rows: int, tracer: Tracer, n_draws: int) -> None:
    """Refuse projections from `n_rows` periods, or their draws, that take too much memory."""
    # A horizon beyond the sample has a better error than one about memory.
    n_horizons = min(tracer.horizon, n_rows) + 1
    remedy = "Use a shorter horizon or a coarser grid."
    check_memory((4, n_rows, n_horizons, tracer.width), "The projections", remedy)
    check_memory((n_draws, n_rows + tracer.width), "The uniform band", "Lower n_draws.")


def impulse_response(
    equations: Equations, tracer: Tracer, shock: AskedShock, inference: InferenceOptions
) -> ImpulseResponse:
    """Return what `tracer` wants to see of the response of the fitted `equations` to a `shock`.

    `inference` says how to correct it, and which bands it gets.
    """
    _check_cost(len(equations.periods), tracer, inference.n_draws)
    projection, size_influence = _estimate(equations, shock, tracer.horizon, inference)
    estimate = tracer.estimate(projection.estimate)
    root = equations.root(tracer.linearised(projection.estimate, projection.influence))

    rng = np.random.default_rng(inference.seed)
    normal_draws = rng.standard_normal((inference.n_draws, len(root)), np.float32)
    critical = CriticalValues(tracer.level, equations.df, normal_draws, tracer.curve)
    errors = equations.projector.observations.describe()
    if inference.anderson_rubin:
        first_stage = equations.root(projection.first_stage)
        bands = anderson_rubin_bands(estimate, root, first_stage, critical, errors)
    else:
        bands = wald_bands(estimate, root, critical, errors)
    if size_influence is not None:
        per_log_size = tracer.linearised(projection.estimate, projection.estimate)
        size_root = equations.root(size_influence)
        adjustments = _widening_for_size(bands.std_error, root, size_root, per_log_size)
        bands = replace(bands, adjustments=adjustments)
    return tracer.result(shock.name, "local projection", projection.estimate, bands)
