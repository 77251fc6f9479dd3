"""Held-out rows net of fixed effects, which a fit cannot know for a unit that it has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.effects.absorbing import Absorber, absorbs
from .._core.input.tables import read_table
from .._core.running.routing import layers
from .._core.typing import Data, FloatArray


def own_absorb(model: Any) -> Any:
    """The `absorb` of a model, or of the one that it wraps."""
    return getattr(layers(model)[-1], "absorb", None)


@dataclass(frozen=True, eq=False)
class Within:
    """Estimates the effects afresh in the rows to score. With nothing to absorb, does nothing."""

    absorber: Absorber | None
    weights: FloatArray | None  # zero for singletons, whose residuals say nothing

    @classmethod
    def of(cls, X: Data, absorb: Any, weights: FloatArray | None) -> "Within":
        absorber = None
        if absorbs(absorb):
            absorber = Absorber.read(read_table(X, "X"), absorb, weights, "sampling")
        if absorber is None:
            return cls(None, weights)
        if absorber.weights is not None and not absorber.weights.any():
            raise ValueError(
                f"The fixed effects of {absorber.title} explain every row to score, because each "
                "is alone in a level. Use folds of whole units, such as GroupKFold's."
            )
        return cls(absorber, absorber.weights)

    def __call__(self, values: FloatArray) -> FloatArray:
        return values if self.absorber is None else np.asarray(self.absorber.demean(values)[0])
