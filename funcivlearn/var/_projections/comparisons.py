"""Responses state by state, and the test of whether they differ."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.messages import show
from ..._core.typing import BoolArray, FloatArray
from ..._inference.tests import NotTestableError, mixture_test
from ...results._hypothesis import HypothesisTest
from ...results._responses import ImpulseResponse
from .._common.bands import standardise, uncertain_cells
from .._common.model import Model
from .._common.tracer import Tracer
from .equations import Equations
from .multipliers import estimate_multipliers
from .regressions import Projection
from .responses import AskedShock, InferenceOptions, check_cost, unit_responses
from .sample import ShockSample


def respond_by_state(
    equations: Equations, state: Hashable, respond: Callable[[Equations], ImpulseResponse]
) -> ImpulseResponse:
    """Return what `respond` makes of the `equations` of the `state` that a user asks for.

    For None, that is the response in all states together, with each one's own in its `states`.
    """
    chosen = equations.in_state(state)
    states = equations.projector.states
    if states is None:
        return respond(chosen)
    if state is not None:
        label = states.labels[states.find(state)]
        return replace(respond(chosen), state_name=states.name, state=label)
    pooled = respond(chosen)
    by_state = {label: respond_by_state(equations, label, respond) for label in states.labels}
    return replace(pooled, state_name=states.name, states=by_state)


def test_states(
    equations: Equations,
    tracer: Tracer,
    shock: AskedShock,
    names: object,
    inference: InferenceOptions,
    of_multipliers: bool,
) -> HypothesisTest:
    """Return the test that all states of the fitted `equations` respond alike.

    Parameters
    ----------
    equations : Equations
        Those of all states together.
    tracer : Tracer
        It has the last horizon.
    shock : AskedShock
    names : object
        The user's choice of series, not yet checked.
    inference : InferenceOptions
        Whether the bias is corrected, and how the horizons are run.
    of_multipliers : bool
        Whether the multipliers are compared, and not the responses.
    """
    model = equations.model
    if of_multipliers and shock.move is not None:
        raise ValueError(
            "A multiplier is per unit of one series, so move cannot be set with multiplier=True. "
            "Name an aggregate or a point as the shock."
        )
    n_values = model.data.shape[1] if of_multipliers else model.values.shape[1]
    weights = _series_weights(model, names, n_values)
    check_cost(equations.sample, tracer, n_draws=0)
    projections = []
    for each in equations.by_state().values():
        if of_multipliers:
            projection = estimate_multipliers(
                each, shock.name, tracer.horizon, inference
            ).projection
        else:
            projection, _ = unit_responses(each, shock, tracer.horizon, inference)
        projections.append(projection)
    compared = "multipliers of" if of_multipliers else "responses to"
    null = f"the {compared} {shock.name} are the same in all states, up to horizon {tracer.horizon}"
    if names is not None:
        null += f", for {names}"
    return _compare(projections, weights, equations.sample, null)


def _series_weights(model: Model, names: object, n_values: int) -> FloatArray:
    """Return the weight (n_values,) of each aggregate and point in a test of some `names`.

    Each aggregate counts as much as the whole curve, however fine its grid is. `names` is the
    user's argument: aggregates and "curve", or None for all.
    """
    columns = model.columns
    n_aggregates = len(columns.names)
    weights = np.ones(n_values)
    weights[n_aggregates:] = 1 / max(n_values - n_aggregates, 1)
    if names is None:
        return weights
    is_chosen = np.zeros(n_values, dtype=bool)
    for name in names if isinstance(names, list | tuple) else [names]:
        number = columns.find(name)
        if number is not None:
            is_chosen[number] = True
        elif name == "curve" and columns.has_curve:
            is_chosen[n_aggregates:] = True
        else:
            known = model.source_names
            raise ValueError(f"names holds {show(name)}, which is not known. Use any of {known}.")
    return np.where(is_chosen, weights, 0)


def _compare(
    projections: list[Projection], weights: FloatArray, sample: ShockSample, null: str
) -> HypothesisTest:
    """Test that the responses are the same in all states.

    The statistic is the weighted mean of t² over the differences between two states, at each
    horizon and value. A surface has too many cells to invert their covariance, as Wald's statistic
    would. So the distribution allows for their correlation instead.

    Parameters
    ----------
    projections : list of Projection
        The responses of each state, with influences over the same periods.
    weights : ndarray of shape (n_values,)
        The weight of each aggregate and point.
    sample : ShockSample
        That of all states, which has the kind of error.
    null : str
        The hypothesis, in words.
    """
    n_root_rows = len(sample.root(projections[0].first_stage))
    sum_of_squares = 0.0
    total_weight = 0.0
    # This small matrix has the eigenvalues of the weighted correlation of all cells.
    gram = np.zeros((n_root_rows, n_root_rows))
    for first, second in combinations(projections, 2):
        # The units of one period may be in different states, so the errors are subtracted too.
        root = sample.root(first.influence - second.influence)
        std_error = np.linalg.norm(root, axis=0)
        cell_weights = weights * _has_error(std_error, first)
        t_statistics = standardise(first.estimate - second.estimate, std_error)
        weighted_root = (standardise(root, std_error) * np.sqrt(cell_weights)).reshape(
            len(root), -1
        )
        sum_of_squares += float(np.sum(cell_weights * t_statistics**2))
        total_weight += float(cell_weights.sum())
        gram += weighted_root @ weighted_root.T
    if total_weight == 0:
        raise NotTestableError(
            "These responses are fixed by the shock's definition, so the states cannot differ in "
            "them. Use a longer horizon, or name other series."
        )
    eigenvalues, _ = eigen(gram / total_weight)
    df = min(float(projection.df.min()) for projection in projections)
    return mixture_test("Equal states", null, sum_of_squares / total_weight, eigenvalues, df)


def _has_error(std_error: FloatArray, projection: Projection) -> BoolArray:
    """Return a mask of the differences whose `std_error` is more than a `projection`'s rounding."""
    return uncertain_cells(std_error) & (std_error > 1e-9 * np.abs(projection.estimate))
