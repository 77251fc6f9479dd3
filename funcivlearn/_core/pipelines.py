"""The steps of a transformer that a user hands to a model."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer


def flatten(transformer: Any) -> list[Any]:
    """The steps of a transformer, a Pipeline of them, "passthrough" or None."""
    if isinstance(transformer, Pipeline):
        return [step for _, part in transformer.steps for step in flatten(part)]
    return [] if transformer is None or transformer == "passthrough" else [transformer]


def has_inverse(step: Any) -> bool:
    # Without an inverse function, a FunctionTransformer's inverse is silently the identity.
    if isinstance(step, FunctionTransformer):
        return step.func is None or step.inverse_func is not None
    return hasattr(step, "inverse_transform")
