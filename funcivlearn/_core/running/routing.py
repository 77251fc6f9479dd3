"""Z, weights, clusters and periods, carried to the models inside any meta-estimator.

It makes no difference whether the user has turned scikit-learn's metadata routing on.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from inspect import getfullargspec
from typing import Any

from sklearn import config_context
from sklearn.base import MetaEstimatorMixin
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ..base import Estimator
from ..study.covariance import kinds_that_read
from ..typing import Data


def _estimators_in(value: Any) -> Iterator[Any]:
    if hasattr(value, "fit") and hasattr(value, "get_params") and not isinstance(value, type):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _estimators_in(item)


def _parts(estimator: Any) -> list[Any]:
    """The estimators directly inside one, a search's candidates among them."""
    if isinstance(estimator, Estimator) and not isinstance(estimator, MetaEstimatorMixin):
        return []  # our own models see to theirs
    return list(_estimators_in(estimator.get_params(deep=False)))


def _nested(estimator: Any) -> Iterator[Any]:
    yield estimator
    for part in _parts(estimator):
        yield from _nested(part)


def wrapped_model(estimator: Any) -> Any:
    """The model to which searches and other wrappers of a single model hand X as it is."""
    for name in ("estimator", "regressor"):
        inner = getattr(estimator, name, None)
        if hasattr(inner, "fit") and not isinstance(estimator, Estimator):
            return wrapped_model(inner)
    return estimator


def layers(estimator: Any) -> list[Any]:
    """An estimator, and in turn each one that it wraps."""
    inner = estimator[-1] if isinstance(estimator, Pipeline) else wrapped_model(estimator)
    inner = estimator.estimator if hasattr(estimator, "_iv_parts") else inner
    return [estimator] if inner is estimator else [estimator, *layers(inner)]


def _searched(estimator: Any, argument: str) -> list[Any]:
    """The values of an argument among a search's candidates."""
    grids = getattr(estimator, "param_grid", getattr(estimator, "param_distributions", []))
    grids = [grids] if isinstance(grids, Mapping) else grids
    return [x for grid in grids for name in grid if name.endswith(argument) for x in grid[name]]


def uses(estimator: Any, name: str) -> bool:
    """Whether the estimator, or a model or scorer inside it, has a use for this input of `fit`."""
    parts = _parts(estimator)
    if set(_searched(estimator, "cov_type")) & set(kinds_that_read(name)):
        return True
    if any(uses(part, name) for part in parts):
        return True
    if name == "Z" and hasattr(estimator, "scoring") and _is_routed(estimator, name):
        return True
    if (parts and isinstance(estimator, Estimator)) or not has_fit_parameter(estimator, name):
        return False
    if bool(kinds_that_read(name)) and hasattr(estimator, "cov_type"):
        return estimator.cov_type in kinds_that_read(name)
    return name != "Z" or getattr(estimator, "_uses_instruments", True)


def _is_routed(estimator: Any, name: str) -> bool:
    with suppress(NotImplementedError), config_context(enable_metadata_routing=True):
        return bool(get_routing_for_object(estimator).consumes("fit", [name]))
    return False


def _request(owner: Any, method: str, name: str) -> Any:
    """Ask for `name`, unless the method lacks it or the user has decided."""
    requests = getattr(getattr(owner, "_get_metadata_request", dict)(), method, None)
    if requests is not None and requests.requests.get(name, False) is None:
        getattr(owner, f"set_{method}_request")(**{name: True})
    return owner


def _weigh_scorers(scoring: Any) -> Any:
    if isinstance(scoring, Mapping | list | tuple | set):
        named = scoring if isinstance(scoring, Mapping) else {name: name for name in scoring}
        return {name: _weigh_scorers(scorer) for name, scorer in named.items()}
    scorer = get_scorer(scoring)
    if hasattr(scorer, "set_score_request"):
        requests = scorer.get_metadata_routing().score.requests
        if requests.get("sample_weight", False) is None:
            scorer.set_score_request(sample_weight=True)
    return scorer


def _open_routes(estimator: Any, name: str) -> None:
    """Make each model inside ask for an input, or decline it if only others have a use for it."""
    declining = bool(kinds_that_read(name)) and uses(estimator, name)
    declining = declining and not any(_searched(part, "cov_type") for part in _nested(estimator))
    for part in _nested(estimator):
        if declining and has_fit_parameter(part, name) and not uses(part, name):
            part.set_fit_request(**{name: False})
        _request(_request(part, "fit", name), "score", name)
        if name == "sample_weight" and getattr(part, "scoring", None) is not None:
            part.scoring = _weigh_scorers(part.scoring)


def _check_route(estimator: Any, name: str) -> None:
    last = estimator
    while isinstance(last := wrapped_model(last), Pipeline):
        last = last[-1]
    # A scaler or a scorer may take the weights although the model itself does not.
    unweighted = name == "sample_weight" and not (_parts(last) or has_fit_parameter(last, name))
    if unweighted or not _is_routed(estimator, name):
        raise TypeError(
            f"{name} would be dropped: {type(estimator).__name__} does not take it, or cannot pass "
            f"it to the model inside. Use a model that takes {name}, alone or in a meta-estimator "
            "that supports scikit-learn's metadata routing."
        )


def fit_with(estimator: Any, X: Data, y: Data, inputs: Mapping[str, Data]) -> Any:
    """Fit a clone that the caller has made. Each input that is not None arrives, or is refused."""
    given = {name: data for name, data in inputs.items() if data is not None}
    keywords = getfullargspec(estimator.fit).varkw is not None and not _parts(estimator)
    direct = keywords or all(has_fit_parameter(estimator, name) for name in given)
    with config_context(enable_metadata_routing=not direct):
        for name in () if direct else given:
            _open_routes(estimator, name)
            _check_route(estimator, name)
        return estimator.fit(X, y, **given)
