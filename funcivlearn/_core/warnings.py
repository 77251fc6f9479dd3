"""The library's warnings, raised at the user's own line."""

import inspect
import warnings
from types import FrameType

from .messages import name_the_input

#: A warning skips the frames of these packages, so that it points at the user's code.
_LIBRARY_PREFIXES = ("funcivlearn.", "sklearn.", "joblib.")


class MissingInstrumentsWarning(UserWarning):
    """An IV estimator was fitted without Z, so the fit does not correct for endogeneity."""


class WeakInstrumentsWarning(UserWarning):
    """The instruments carry too little information for the estimate to be trusted."""


class DataWarning(UserWarning):
    """The result stands, but something about the data changes how to read it."""


class UntidyInputWarning(DataWarning):
    """The input had to be interpreted: its labels, types, gaps or repeated columns."""


class InferenceWarning(DataWarning):
    """The estimate stands, but its errors, bands or p-values may mislead."""


class SpecificationWarning(DataWarning):
    """The model or its tuning may not suit the data, so the estimate itself is in doubt."""


def _first_outside_caller() -> tuple[FrameType | None, int]:
    """Return the first frame outside this library, scikit-learn and joblib, and its distance."""
    distance = 0
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARY_PREFIXES):
        distance += 1
        frame = frame.f_back
    return frame, distance


def users_frame() -> FrameType | None:
    """Return the frame of the user's own code, from which the library was called."""
    return _first_outside_caller()[0]


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's own line."""
    warnings.warn(name_the_input(message), category, stacklevel=_first_outside_caller()[1])


def warn_missing_instruments(estimator: object) -> None:
    """Warn that `estimator` was fitted without Z, so that X is its own instrument."""
    warn(
        f"{type(estimator).__name__} was fitted without Z, so X instruments itself and "
        "endogeneity is not corrected. Call fit(X, y, Z); inside a Pipeline or a search, "
        "pass Z by keyword.",
        MissingInstrumentsWarning,
    )
