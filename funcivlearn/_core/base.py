"""The base of every estimator, and the format in which fitted state is stored."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

from sklearn.base import BaseEstimator

from .migration import RECORD_KEY, migrate

#: Raise this, and add to `migration`, when stored state changes meaning.
FORMAT_VERSION = 3

_VERSION_KEY = "_funcivlearn_format"

_METHODS_THAT_FIT = ("fit", "partial_fit", "fit_transform", "second_pass")

FitMethod = TypeVar("FitMethod", bound=Callable[..., Any])

#: As a field's metadata, this keeps the field out of stored models. It must have a default.
NOT_STORED = {"stored": False}


@dataclass(frozen=True, eq=False)
class Record:
    """A typed bundle of fitted state: arrays, built-in types and other records.

    An estimator stores a record as a plain dict under its class name, so a stored model
    does not depend on the private module where the class lives.
    """

    #: Every subclass, under the name by which it is stored.
    _classes: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        known = Record._classes.get(cls.__name__, cls)
        if known.__module__ != cls.__module__:
            raise TypeError(f"The record name {cls.__name__} is taken by {known.__module__}.")
        Record._classes[cls.__name__] = cls


def _flatten(value: Any) -> Any:
    """Return `value` with every record inside it turned into a dict, ready to be stored."""
    if isinstance(value, Record):
        stored = [field.name for field in fields(value) if field.metadata != NOT_STORED]
        parts = {name: _flatten(getattr(value, name)) for name in stored}
        return {RECORD_KEY: type(value).__name__, **parts}
    if type(value) in (list, tuple):
        return type(value)(_flatten(item) for item in value)
    if type(value) is dict:
        return {key: _flatten(item) for key, item in value.items()}
    return value


def _restore(value: Any) -> Any:
    """Undo `_flatten`: return `value` with each stored dict turned back into its record."""
    if type(value) in (list, tuple):
        return type(value)(_restore(item) for item in value)
    if type(value) is not dict:
        return value
    parts = {key: _restore(item) for key, item in value.items()}
    class_name = parts.pop(RECORD_KEY, None)
    if class_name is None:
        return parts
    return Record._classes[class_name](**parts)


def all_or_nothing(method: FitMethod) -> FitMethod:
    """Make a method that fits a model leave it as it was, if it fails or is interrupted.

    The method must give the model new attributes, and not change the old ones in place.
    """

    @wraps(method)
    def guarded(self: object, *args: Any, **kwargs: Any) -> Any:
        """Call the method, and put the estimator's attributes back if it fails."""
        before = dict(vars(self))
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before  # in one step, which a second Ctrl-C cannot cut in two
            raise

    return cast(FitMethod, guarded)


class Estimator(BaseEstimator):
    """A scikit-learn estimator whose stored form carries a format version.

    Each of its methods that fit is `all_or_nothing`, so no model is ever a mixture of two fits.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        for name in _METHODS_THAT_FIT:
            if inspect.isfunction(vars(cls).get(name)):
                setattr(cls, name, all_or_nothing(vars(cls)[name]))
        super().__init_subclass__(**kwargs)

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__())
        return {**_flatten(attributes), _VERSION_KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_VERSION_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and the installed "
                f"funcivlearn reads formats up to {FORMAT_VERSION}. Upgrade funcivlearn to load it."
            )
        attributes = _restore(migrate(state, version, FORMAT_VERSION))
        # An argument that is newer than the stored model takes its default.
        arguments = inspect.signature(type(self)).parameters.values()
        defaults = {each.name: each.default for each in arguments if each.default is not each.empty}
        super().__setstate__(defaults | attributes)
