"""The warning that a search ranks instrumented fits by how well they predict.

scikit-learn tells a model nothing about the search that fits it, and a scorer such as "r2" calls
only `predict`. So a model finds the search among its callers, in Python's stack of frames. If a
later scikit-learn names its functions otherwise, the warning is lost and nothing else changes.
"""

import inspect
from collections.abc import Iterator, Mapping
from multiprocessing import current_process, parent_process
from types import FrameType
from typing import Any
from weakref import WeakSet

from sklearn.base import BaseEstimator
from sklearn.model_selection import ParameterGrid
from sklearn.utils.metadata_routing import get_routing_for_object

from ..base import Estimator
from ..warnings import SpecificationWarning, warn
from .routing import uses, with_descendants

#: The classes of scikit-learn whose `fit` chooses among fits by their `scoring`.
_SEARCHES = {"BaseSearchCV", "SequentialFeatureSelector", "RFECV"}
#: The module in which scikit-learn fits and scores a model on one fold.
_VALIDATION = "sklearn.model_selection._validation"

#: An object for each running search that has had its warning, so that it gets only one.
_WARNED: WeakSet[Any] = WeakSet()


def _callers(function: str) -> Iterator[FrameType]:
    """Yield the frames of the running functions that have this name, the innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == function:
            yield frame
        frame = frame.f_back


def _validation_frame(function: str) -> FrameType | None:
    """Return the frame of a function of scikit-learn's cross-validation, if it is running."""
    for frame in _callers(function):
        if frame.f_globals.get("__name__") == _VALIDATION:
            return frame
    return None


def called_as_scorer() -> bool:
    """Return whether scikit-learn is scoring a fold, in a search or a cross-validation."""
    return _validation_frame("_score") is not None


def _judges_predictions(scorer: object) -> bool:
    """Return whether a scorer, or its name, is known to look at the predictions alone.

    None stands for the model's own `score`. A user's function may do anything, and does not count.
    """
    if scorer is None or isinstance(scorer, str):
        return True
    if type(scorer).__module__.startswith("sklearn."):
        holds_several = hasattr(scorer, "_scorers")
        return not holds_several and not get_routing_for_object(scorer).consumes("score", ["Z"])
    return getattr(scorer, "_judges_predictions", False)


def _deciding_scorers(search: BaseEstimator) -> list[object]:
    """Return the scorer by which a search chooses, or all of them if it does not name one."""
    scoring = search.scoring
    if isinstance(scoring, Mapping):
        refit = getattr(search, "refit", None)
        return [scoring[refit]] if refit in scoring else list(scoring.values())
    if isinstance(scoring, list | tuple | set):
        return list(scoring)
    return [scoring]


def _warn() -> None:
    """Warn that a search ranks instrumented fits by how well they predict."""
    warn(
        "This search ranks an instrumented fit by how well it predicts, as R² does. A confounder "
        "helps to predict, so it will prefer a fit with the bias of least squares. Use "
        "funcivlearn.IVSearchCV(estimator, param_grid).fit(X, y, Z), or with metadata routing on, "
        "scoring=funcivlearn.make_iv_scorer().",
        SpecificationWarning,
    )


def warn_of_ranking(search: BaseEstimator) -> None:
    """Warn if `search` has several candidates, some with instruments, and goes by prediction."""
    has_one_candidate = hasattr(search, "param_grid") and len(ParameterGrid(search.param_grid)) == 1
    if has_one_candidate:
        return
    models = [inner for inner in with_descendants(search) if not hasattr(inner, "scoring")]
    has_instruments = any(uses(model, "Z") for model in models)
    if has_instruments and all(map(_judges_predictions, _deciding_scorers(search))):
        _warn()


def warn_if_ranked_by_prediction(model: BaseEstimator) -> None:
    """Warn if a search that goes by prediction is fitting `model`, which has been given Z."""
    for frame in _callers("fit"):
        search = frame.f_locals.get("self")
        if _SEARCHES.isdisjoint(cls.__name__ for cls in type(search).__mro__):
            continue
        # A search clones its estimator once in each call of fit, so the clone stands for the call.
        call = frame.f_locals.get("base_estimator", search)
        is_our_search = isinstance(search, Estimator)  # which looks at its own scoring
        if not is_our_search and call not in _WARNED:
            warn_of_ranking(search)
            _WARNED.add(call)
        return

    # A parallel worker does not have the search among its callers, but only the fit of one fold.
    trial = _validation_frame("_fit_and_score")
    if trial is None or not trial.f_locals.get("parameters") or not uses(model, "Z"):
        return
    scorer = trial.f_locals.get("scorer")
    # Another process gets a new copy of the scorer with each fold, so it warns once in its life.
    call = scorer if parent_process() is None else current_process()
    if scorer is not None and _judges_predictions(scorer) and call not in _WARNED:
        _warn()
        _WARNED.add(call)
