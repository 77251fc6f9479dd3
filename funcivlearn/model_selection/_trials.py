"""One trial of a search: a candidate is fitted on some rows, and scored on the others."""

import time
import warnings
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any, NamedTuple, TypeAlias

from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils.metadata_routing import get_routing_for_object

from .._core.running.routing import fit_with, uses
from .._core.typing import Data
from .._core.warnings import WeakInstrumentsWarning
from ._inputs import Fold, Inputs, in_rows

#: One score, or several by name.
Scores: TypeAlias = float | dict[str, float]
#: What scikit-learn calls a scorer, or several by name.
Scorers: TypeAlias = Callable[..., Scores] | Mapping[str, Callable[..., Any]]


class Trial(NamedTuple):
    """The outcome of a trial. The fields have the names that scikit-learn's searches tabulate.

    Attributes
    ----------
    test_scores, train_scores : float, dict or None
        The scores of the held-out and of the fitted rows; None if they were not computed.
    fit_time, score_time : float
        In seconds.
    error : Exception or None
        What stopped the fit or the scoring.
    """

    test_scores: Scores | None
    train_scores: Scores | None
    fit_time: float
    score_time: float
    error: Exception | None = None


def fit_candidate(candidate: BaseEstimator, inputs: Inputs) -> BaseEstimator:
    """Return a clone of `candidate`, fitted to those of the `inputs` for which it has a use."""
    further = {}
    for name, values in inputs.items():
        if name in ("X", "y"):
            continue
        # Weights go to every model: one that cannot take them must fail, not ignore them.
        if name == "sample_weight" or uses(candidate, name):
            further[name] = values
    return fit_with(clone(candidate), inputs["X"], inputs.get("y"), further)


def _inputs_taken_by(scorer: Callable[..., Scores], inputs: Inputs) -> dict[str, Data]:
    """Return the inputs beyond X and y that a scorer has an argument for, or has requested."""
    offered = [name for name in inputs if name not in ("X", "y")]
    requested = get_routing_for_object(scorer).consumes("score", offered)
    arguments = signature(scorer).parameters
    return {name: inputs[name] for name in offered if name in requested or name in arguments}


def score_model(scorers: Scorers, model: BaseEstimator, inputs: Inputs) -> Scores:
    """Return what one scorer, or each of several, makes of a fitted `model` on the `inputs`."""
    if isinstance(scorers, Mapping):
        return {name: _score_once(scorer, model, inputs) for name, scorer in scorers.items()}
    return _score_once(scorers, model, inputs)


def _score_once(scorer: Callable[..., Any], model: BaseEstimator, inputs: Inputs) -> Any:
    """Return the score of one scorer. A user's function may return several in a dict."""
    # scikit-learn's scorers take further inputs only while routing is on.
    with config_context(enable_metadata_routing=True):
        return scorer(model, inputs["X"], inputs.get("y"), **_inputs_taken_by(scorer, inputs))


def run_trial(
    candidate: BaseEstimator,
    fold: Fold,
    inputs: Inputs,
    scorers: Scorers,
    score_training: bool,
    raise_errors: bool,
) -> Trial:
    """Fit a clone of a candidate on the first rows of a fold, and score it on the second.

    Parameters
    ----------
    candidate : estimator
        It stays unfitted.
    fold : pair of ndarray of int
        The positions of the rows to fit on, and of those to score.
    inputs : dict
        X, y, Z and the rest, for all rows.
    scorers : scorer, or dict of scorers
    score_training : bool
        Whether to score the fitted rows too.
    raise_errors : bool
        Whether an error is raised. Otherwise it is returned, and the trial has no scores.
    """
    training = in_rows(inputs, fold[0])
    held_out = in_rows(inputs, fold[1])
    start = time.perf_counter()
    try:
        # Some candidates are meant to keep too much. The winner's own fit warns if it does.
        with warnings.catch_warnings(action="ignore", category=WeakInstrumentsWarning):
            model = fit_candidate(candidate, training)
        fit_time = time.perf_counter() - start
        test_scores = score_model(scorers, model, held_out)
        score_time = time.perf_counter() - start - fit_time
        train_scores = score_model(scorers, model, training) if score_training else None
    except Exception as error:
        if raise_errors:
            raise
        return Trial(None, None, time.perf_counter() - start, 0.0, error)
    return Trial(test_scores, train_scores, fit_time, score_time)
