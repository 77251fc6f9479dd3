"""The modifier: a column of X with which the regressor's effect varies."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from ..._core.base import Record
from ..._core.input.covariates import Covariates
from ..._core.input.labels import plain
from ..._core.input.tables import Table, brief
from ..._core.messages import show
from ..._core.study.observations import Observations
from ..._core.study.structure import weighted_rows
from ..._core.typing import FloatArray
from ..._core.warnings import InferenceWarning, warn

#: Each group costs a slope and bends of its own. This many allow for the months of a year.
_MOST_GROUPS = 12


def locate_modifier(X: Table, name: Hashable) -> int | None:
    """Return the position of the column that the argument `modifier` names, if it is set."""
    if name is None:
        return None
    positions = X.locate(name, "modifier")
    if len(positions) != 1:
        raise ValueError(
            f"modifier={show(name)} stands for {len(positions)} columns of X. Name one: a number, "
            "or a category."
        )
    return positions[0]


@dataclass(frozen=True, eq=False)
class EffectModifier(Record):
    """How the modifier becomes standardised numbers: one column, or a dummy for each group but one.

    Attributes
    ----------
    position : int
        Its place in X.
    covariates : Covariates
        Its name, and its groups if it has any.
    mean, spread : ndarray of shape (columns,)
        Of the encoded columns in the fitted rows.
    lowest, highest : float
        The range of those columns.
    """

    position: int
    covariates: Covariates
    mean: FloatArray
    spread: FloatArray
    lowest: float
    highest: float

    @classmethod
    def learn(cls, X: Table, position: int, observations: Observations) -> Self:
        """Return the modifier at `position` in X, and refuse one that cannot serve."""
        column = X.take([position])
        name = X.label(position)
        groups = Covariates.learn(column, weights=observations.sample_weight).levels[0]
        if groups is not None and len(groups) > _MOST_GROUPS:
            raise ValueError(
                f"The modifier {name!r} has {len(groups)} groups, and at most {_MOST_GROUPS} can "
                "each have an effect of their own. Merge some, or pass a number."
            )
        covariates = Covariates([name], [groups])
        encoded = covariates.encode(column)
        centred, mean = observations.centre(encoded)
        spread = np.sqrt(observations.mean(centred**2))
        if not (len(spread) and spread.all()):
            raise ValueError(
                f"The modifier {name!r} is constant, or has a group without weight. Name a column "
                "that varies, and drop the rows of such a group."
            )
        used = weighted_rows(encoded, observations.sample_weight)
        return cls(position, covariates, mean, spread, float(used.min()), float(used.max()))

    @property
    def name(self) -> Hashable:
        return self.covariates.labels[0]

    def of_rows(self, X: Table) -> FloatArray:
        """Return the standardised modifier (rows, columns) of a table with the columns of `fit`."""
        return (self.covariates.encode(X.take([self.position])) - self.mean) / self.spread

    def of_value(self, value: Hashable) -> FloatArray:
        """Return the standardised modifier (1, columns) for a number or group that a user gave."""
        groups = self.covariates.levels[0]
        if groups is not None:
            if not np.isscalar(value) or plain(value) not in groups:
                raise ValueError(
                    f"modifier={show(value)} is no group of {self.name!r}. Use one of "
                    f"{brief(groups)}."
                )
            encoded = self.covariates.encode(Table("modifier", pd.DataFrame([value]), None, None))
            return (encoded - self.mean) / self.spread
        if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
            raise ValueError(
                f"modifier={show(value)} is no value of {self.name!r}. Give one number."
            )
        if not self.lowest <= float(value) <= self.highest:
            warn(
                f"modifier={show(value)} lies outside the data, where {self.name!r} runs from "
                f"{self.lowest:.4g} to {self.highest:.4g}, so the result is an extrapolation.",
                InferenceWarning,
            )
        return (float(value) - self.mean[None]) / self.spread
