"""Methods that a model lacks, with an error that says why, and what to call instead.

As in scikit-learn, ``hasattr(model, method)`` is False where the method could only raise.
scikit-learn's own `available_if` would replace the reason by "has no attribute".
"""

from collections.abc import Callable
from contextlib import suppress
from types import MethodType
from typing import Any, NoReturn, TypeAlias, TypeVar, cast

from sklearn.exceptions import NotFittedError

from .tests import NotTestableError

Function = TypeVar("Function", bound=Callable[..., Any])

#: Given a model and the name of a method, this raises a ValueError if the method cannot work.
Check: TypeAlias = Callable[[Any, str], object]


class UnavailableError(NotTestableError, AttributeError):
    """The model has no such method. It is a ValueError too, as any other refusal is."""


class _CheckedMethod:
    """A method that a model has only while it passes a check."""

    def __init__(self, function: Callable[..., Any], check: Check) -> None:
        self.function = function
        self.check = check

    def __get__(self, model: object, owner: type | None = None) -> Callable[..., Any]:
        if model is None:
            return self.function
        try:
            with suppress(NotFittedError):  # the fit may yet give the method what it needs
                self.check(model, self.function.__name__)
        except ValueError as refusal:
            raise UnavailableError(str(refusal)) from None
        return MethodType(self.function, model)


def requires(check: Check) -> Callable[[Function], Function]:
    """Return a decorator that hides a method from the models that `check` refuses."""

    def decorate(function: Function) -> Function:
        return cast(Function, _CheckedMethod(function, check))

    return decorate


class Instead:
    """Stands for a method of another family of models, and names this family's call.

    ``impulse_response = Instead("effect(shock)")`` adds no method to a class. It only improves the
    error for those who try one.
    """

    def __init__(self, call: str) -> None:
        self.call = call

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: object, owner: type) -> NoReturn:
        raise UnavailableError(f"{owner.__name__} has no method {self.name}. Use {self.call}.")
