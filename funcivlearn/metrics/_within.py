"""Held-out rows, net of fixed effects.

A fit cannot know the effect of a unit that it has not seen. So a scorer estimates the effects
afresh in the rows that it scores, and judges the fit on the variation that is left within units.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from .._core.algebra.moments import centre
from .._core.effects.absorbing import Absorber, absorbs
from .._core.input.tables import read_table
from .._core.running.routing import layers
from .._core.typing import Data, FloatArray


def absorb_of(model: BaseEstimator) -> Data:
    """Return the argument `absorb` of the innermost model in any wrappers, or None."""
    innermost = layers(model)[-1]
    return getattr(innermost, "absorb", None)


@dataclass(frozen=True, eq=False)
class Within:
    """Removes the fixed effects from columns of the rows to score.

    Attributes
    ----------
    absorber : Absorber or None
        The factors whose effects are removed; None if there are none.
    weights : ndarray of shape (rows,), or None
        The weights of the rows. A row that is alone in a level gets zero, since the effect of
        that level fits it exactly and its residual says nothing.
    """

    absorber: Absorber | None
    weights: FloatArray | None

    @classmethod
    def of(cls, X: Data, absorb: Data, weights: FloatArray | None) -> "Within":
        """Read the factors that `absorb` names from `X`, whose rows have the given `weights`."""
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

    def remove_effects(self, values: FloatArray) -> FloatArray:
        """Return `values`, (rows, columns), less their fixed effects; unchanged without any."""
        if self.absorber is None:
            return values
        demeaned = self.absorber.demean(values)[0]
        return np.asarray(demeaned)

    def deviations(self, values: FloatArray) -> FloatArray:
        """Return `values`, (rows, columns), less their fixed effects and their weighted means."""
        return centre(self.remove_effects(values), self.weights)[0]
