"""The library's warnings, raised at the user's own line."""

import inspect
import warnings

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


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this library, scikit-learn and joblib."""
    stack_level = 1
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if not module.startswith(_LIBRARY_PREFIXES):
            break
        stack_level += 1
        frame = frame.f_back
    warnings.warn(name_the_input(message), category, stacklevel=stack_level)


def warn_missing_instruments(estimator: object) -> None:
    """Warn that `estimator` was fitted without Z, so that X is its own instrument."""
    warn(
        f"{type(estimator).__name__} was fitted without Z, so X instruments itself and "
        "endogeneity is not corrected. Call fit(X, y, Z); inside a Pipeline or a search, "
        "pass Z by keyword.",
        MissingInstrumentsWarning,
    )
