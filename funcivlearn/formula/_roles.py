"""What a formula asks of a model, and the arguments by which the model is told."""

from collections.abc import Hashable

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .._core.running.pipelines import flatten
from .._core.running.routing import layers, with_descendants
from .._core.study.covariance import kinds_that_read


class Roles:
    """Sets the arguments of the models in an unfitted `estimator`, which is changed in place.

    Attributes
    ----------
    model : estimator
        The model inside any search and `TransformedIV`.
    wrapper : TransformedIV or None
    """

    def __init__(self, estimator: BaseEstimator) -> None:
        nested = layers(estimator)
        self.model = nested[-1]
        self.wrapper = next((layer for layer in nested if hasattr(layer, "_iv_parts")), None)
        if any(isinstance(layer, Pipeline) for layer in nested):
            raise TypeError(
                "model is or holds a Pipeline, whose steps would transform the controls too. Use "
                "TransformedIV(model, x_transformer=steps)."
            )
        if not _takes_roles(self.model):
            raise TypeError(
                f"{type(self.model).__name__} takes no formula. Use a curve model, "
                "RegularizedTSLS, IVProbit or a concurrent model."
            )
        if self.is_concurrent and self.wrapper is not None:
            raise TypeError(
                "A formula gives a concurrent model a long table, which has no curves for "
                "TransformedIV to transform. Pass the model itself, and transform in the formula."
            )
        # A search may hold further models among its candidates.
        self._models = [inner for inner in with_descendants(estimator) if _takes_roles(inner)]

    @property
    def is_concurrent(self) -> bool:
        """Whether the model reads a long table by itself."""
        return hasattr(self.model, "subject")

    def allows_gaps(self, variable: str) -> bool:
        """Return whether a transformer takes curves with gaps for the input "x", "y" or "z"."""
        steps = flatten(getattr(self.wrapper, f"{variable}_transformer", None))
        return bool(steps) and get_tags(steps[0]).input_tags.allow_nan

    def set_columns(self, endogenous: list[str], controls: list[str]) -> None:
        """Name the endogenous regressors or else the controls.

        A curve model and `TransformedIV` are told of the controls, which they keep from the curves.
        """
        for model in self._models:
            takes_curves = hasattr(model, "x_grid") or self.wrapper is not None
            if takes_curves or not endogenous:
                model.set_params(controls=controls or None, endogenous=None)
            else:
                model.set_params(controls=None, endogenous=endogenous)

    def set_absorbed(self, factors: list[tuple[str, ...]]) -> None:
        """Name the factors to absorb, each given as the columns that make it up."""
        absorb = [columns if len(columns) > 1 else columns[0] for columns in factors]
        for model in self._models:
            if absorb:
                model.set_params(absorb=absorb)
            elif model.absorb is not None:
                raise ValueError(
                    f"The model has absorb={model.absorb!r}, but the formula absorbs nothing. "
                    "Write the factors in the formula, after the first bar, or set absorb=None."
                )

    def set_keys(self, subject: Hashable, time: Hashable) -> None:
        """Name a concurrent model's columns of subject and time."""
        for model in self._models:
            model.set_params(subject=subject, time=time)

    def cluster_errors(self) -> None:
        """Cluster the errors, unless they are of a clustered kind already."""
        for model in self._models:
            if getattr(model, "cov_type", "cluster") not in kinds_that_read("clusters"):
                model.set_params(cov_type="cluster")

    def weigh_as_samples(self) -> None:
        """Take even whole weights for sampling weights, as pyfixest does, unless told otherwise."""
        for model in self._models:
            if getattr(model, "weight_type", None) == "auto":
                model.set_params(weight_type="sampling")


def _takes_roles(model: BaseEstimator) -> bool:
    """Return whether a model has the arguments that a formula sets."""
    return {"controls", "endogenous", "absorb"} <= set(model.get_params(deep=False))
