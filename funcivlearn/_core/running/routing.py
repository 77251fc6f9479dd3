"""Z, weights, clusters and periods, carried to the models inside any meta-estimator.

scikit-learn calls such inputs *metadata*. It passes them on only if its metadata routing is turned
on, and only to models that have *requested* them. This module does both on the user's behalf, so it
makes no difference whether they have turned routing on themselves.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from inspect import Parameter, signature
from typing import Any

from sklearn import config_context
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from ..base import Estimator
from ..study.covariance import kinds_that_read
from ..typing import Data


def _estimators_in(value: Any) -> Iterator[BaseEstimator]:
    """Yield `value` if it is an estimator, and otherwise those in its lists and dicts."""
    if hasattr(value, "fit") and hasattr(value, "get_params") and not isinstance(value, type):
        yield value
    elif isinstance(value, Mapping):
        yield from _estimators_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _estimators_in(item)


def _children(estimator: BaseEstimator) -> list[BaseEstimator]:
    """Return the estimators directly inside `estimator`, a search's candidates among them."""
    if isinstance(estimator, Estimator) and not isinstance(estimator, MetaEstimatorMixin):
        return []  # our own models pass on what their learners and transformers need
    return list(_estimators_in(estimator.get_params(deep=False)))


def with_descendants(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield `estimator`, and every estimator inside it at any depth."""
    yield estimator
    for child in _children(estimator):
        yield from with_descendants(child)


def wrapped_model(estimator: BaseEstimator) -> BaseEstimator:
    """Return the model to which searches and other wrappers of a single model hand X as it is."""
    is_search = hasattr(estimator, "param_grid")
    if isinstance(estimator, Estimator) and not is_search:
        return estimator
    for name in ("estimator", "regressor"):
        inner = getattr(estimator, name, None)
        if hasattr(inner, "fit"):
            return wrapped_model(inner)
    return estimator


def layers(estimator: BaseEstimator) -> list[BaseEstimator]:
    """Return `estimator`, and in turn each one that it wraps, down to the final model."""
    if hasattr(estimator, "_iv_parts"):  # a TransformedIV
        inner = estimator.estimator
    elif isinstance(estimator, Pipeline):
        inner = estimator[-1]
    else:
        inner = wrapped_model(estimator)
    return [estimator] if inner is estimator else [estimator, *layers(inner)]


def _searched_cov_types(estimator: BaseEstimator) -> list[str]:
    """Return the values of `cov_type` among a search's candidates; none for other estimators."""
    grids = getattr(estimator, "param_grid", getattr(estimator, "param_distributions", []))
    if isinstance(grids, Mapping):
        grids = [grids]
    cov_types = []
    for grid in grids:
        for name, candidates in grid.items():
            if name.endswith("cov_type"):
                cov_types += list(candidates)
    return cov_types


def _is_read_by(cov_types: list[str], name: str) -> bool:
    """Return whether any of these kinds of error reads the input `name`, such as "clusters"."""
    return not set(kinds_that_read(name)).isdisjoint(cov_types)


def uses(estimator: BaseEstimator, name: str) -> bool:
    """Return whether `estimator`, or a model or scorer inside it, uses the input `name` of fit."""
    children = _children(estimator)
    if _is_read_by(_searched_cov_types(estimator), name):
        return True
    if any(uses(child, name) for child in children):
        return True
    if name == "Z" and hasattr(estimator, "scoring") and _is_routed(estimator, name):
        return True
    only_passes_it_on = bool(children) and isinstance(estimator, Estimator)
    if only_passes_it_on or not has_fit_parameter(estimator, name):
        return False
    if kinds_that_read(name) and hasattr(estimator, "cov_type"):
        return _is_read_by([estimator.cov_type], name)
    return name != "Z" or getattr(estimator, "_uses_instruments", True)


def _is_routed(estimator: BaseEstimator, name: str) -> bool:
    """Return whether scikit-learn would deliver the input `name` to anything in `estimator`."""
    with suppress(NotImplementedError), config_context(enable_metadata_routing=True):
        return bool(get_routing_for_object(estimator).consumes("fit", [name]))
    return False


def _request(estimator: BaseEstimator, method: str, name: str) -> None:
    """Request the input `name` for a `method`, unless that lacks it or the user has decided."""
    if not hasattr(estimator, "_get_metadata_request"):
        return
    of_method = getattr(estimator._get_metadata_request(), method, None)
    # scikit-learn marks with None an argument that exists, and on which nobody has decided.
    if of_method is not None and of_method.requests.get(name, False) is None:
        getattr(estimator, f"set_{method}_request")(**{name: True})


def _weigh_scorers(scoring: Any) -> Any:
    """Return a search's argument `scoring` with scorers that request the sample weights."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {name: _weigh_scorers(scorer) for name, scorer in scoring.items()}
    scorer = get_scorer(scoring)
    if hasattr(scorer, "set_score_request"):
        requests = scorer.get_metadata_routing().score.requests
        if requests.get("sample_weight", False) is None:
            scorer.set_score_request(sample_weight=True)
    return scorer


def _open_routes(estimator: BaseEstimator, name: str) -> None:
    """Make each model inside `estimator` request the input `name`.

    A model whose errors would refuse it declines it, if another model has a use for it. That is
    not done while a search varies `cov_type`, since each candidate then decides for itself.
    """
    models = list(with_descendants(estimator))
    kind_is_searched = any(_searched_cov_types(model) for model in models)
    may_decline = bool(kinds_that_read(name)) and uses(estimator, name) and not kind_is_searched
    for model in models:
        if may_decline and has_fit_parameter(model, name) and not uses(model, name):
            model.set_fit_request(**{name: False})
        _request(model, "fit", name)
        _request(model, "score", name)
        if name == "sample_weight" and getattr(model, "scoring", None) is not None:
            model.scoring = _weigh_scorers(model.scoring)


def _check_route(estimator: BaseEstimator, name: str) -> None:
    """Refuse the input `name` if it would not reach the final model in `estimator`."""
    final = wrapped_model(estimator)
    while isinstance(final, Pipeline):
        final = wrapped_model(final[-1])
    # A scaler or a scorer may take the weights although the model itself does not.
    takes_it = bool(_children(final)) or has_fit_parameter(final, name)
    if (name == "sample_weight" and not takes_it) or not _is_routed(estimator, name):
        raise TypeError(
            f"{name} would be dropped: {type(estimator).__name__} does not take it, or cannot pass "
            f"it to the model inside. Use a model that takes {name}, alone or in a meta-estimator "
            "that supports scikit-learn's metadata routing."
        )


def _takes_any_keyword(estimator: BaseEstimator) -> bool:
    """Return whether `estimator` is a single model whose `fit` has ``**kwargs``."""
    kinds = [parameter.kind for parameter in signature(estimator.fit).parameters.values()]
    return Parameter.VAR_KEYWORD in kinds and not _children(estimator)


def fit_with(
    estimator: BaseEstimator, X: Data, y: Data, inputs: Mapping[str, Data]
) -> BaseEstimator:
    """Fit `estimator` to `X` and `y`. Each of the further `inputs` arrives, or is refused.

    Inputs that are None are left out. The estimator's requests are changed, so pass a clone.
    """
    given = {name: data for name, data in inputs.items() if data is not None}
    takes_all = all(has_fit_parameter(estimator, name) for name in given)
    needs_routing = not (takes_all or _takes_any_keyword(estimator))
    with config_context(enable_metadata_routing=needs_routing):
        if needs_routing:
            for name in given:
                _open_routes(estimator, name)
                _check_route(estimator, name)
        return estimator.fit(X, y, **given)
