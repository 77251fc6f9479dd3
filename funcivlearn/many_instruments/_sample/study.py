"""The inputs of one fit: read, checked, and rid of the rows without weight."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._core.algebra.rounding import (
    rounding_variance,
    warn_if_swamped,
)
from ..._core.effects.absorbing import Absorber
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.study.observations import Observations
from ..._core.typing import BoolArray, FloatArray, IntArray
from .inputs import RegressorColumns
from .matrix import MixedMatrix


@dataclass(frozen=True)
class Study:
    """X and y in the rows that carry weight, both as given and as the second stage relates them.

    Attributes
    ----------
    observations : Observations
        What the rows weigh, and which depend on one another.
    columns : RegressorColumns
    x : MixedMatrix
        X, encoded.
    y : ndarray of shape (rows,)
    outcome_name : str
    mean : ndarray of shape (encoded columns,)
        The means of X's numbers, and 0 for the dummies that are kept as codes.
    net_x : MixedMatrix
        X, centred, and net of absorbed effects and of what a learner's controls explain.
    net_y : ndarray of shape (rows,)
        y net of the same. It keeps its mean, and is `y` itself if nothing was taken out.
    rounding : ndarray of shape (numbers + 1,)
        The variance of the error with which each of X's numbers, and then y, was stored.
    absorber : Absorber or None
        The absorbed factors, on these rows.
    """

    observations: Observations
    columns: RegressorColumns
    x: MixedMatrix
    y: FloatArray
    outcome_name: str
    mean: FloatArray
    net_x: MixedMatrix
    net_y: FloatArray
    rounding: FloatArray
    absorber: Absorber | None = None

    @classmethod
    def of(
        cls,
        observations: Observations,
        columns: RegressorColumns,
        x: MixedMatrix,
        y: FloatArray,
        outcome_name: str,
        absorber: Absorber | None,
    ) -> "Study":
        """Return the study of the rows that carry weight, with absorbed effects taken out.

        `observations`, the encoded `x` with its `columns`, `y` and the `absorber` all cover every
        row that the user gave. `outcome_name` is what messages call y.
        """
        weights = observations.sample_weight
        kept = np.ones(len(x), dtype=bool) if weights is None else weights > 0
        if not kept.all():
            observations = observations.without_empty_rows()
            x = x.select_rows(kept)
            y = y[kept]
        warn_if_swamped(x.numbers)
        warn_if_swamped(y[:, None])
        rounding = np.append(rounding_variance(x.numbers), rounding_variance(y[:, None]))
        centred, mean_of_numbers = observations.centre(x.numbers)
        mean = np.zeros(x.width)
        mean[x.numeric] = mean_of_numbers
        net_x = replace(x, numbers=centred)
        study = cls(
            observations, columns, x, y, outcome_name, mean, net_x, net_y=y, rounding=rounding
        )
        if absorber is None:
            return study
        if weights is not None:
            codes = [factor[kept] for factor in absorber.effects.codes]
            frequency = observations.size.frequency
            effects = FixedEffects(codes, observations.weights, frequency=frequency)
            absorber = replace(absorber, effects=effects)
        return study._absorb(absorber)

    def _absorb(self, absorber: Absorber) -> "Study":
        """Return this study net of fixed effects, and name the columns that they fully explain."""
        net, explained = absorber.demean(
            np.column_stack([self.net_x.numbers, self.y]), self.rounding
        )
        names = self.columns.names

        def explained_among(columns: IntArray) -> list[Hashable]:
            return [names[j] for j in columns if explained[j]]

        absorber.refuse_explained("regressor", explained_among(self.columns.endogenous))
        if explained[-1]:
            absorber.refuse_explained("outcome", [self.outcome_name])
        absorber.warn_of_explained("controls", explained_among(self.columns.exogenous))
        net_y = net[:, -1] + self.observations.mean(self.y)
        return replace(self, net_x=MixedMatrix(net[:, :-1]), net_y=net_y, absorber=absorber)

    @property
    def effects(self) -> FixedEffects | None:
        """The absorbed effects."""
        return None if self.absorber is None else self.absorber.effects

    @property
    def n_effects(self) -> int:
        """The absorbed effects that small-sample factors count, beyond the constant."""
        return 0 if self.effects is None else self.effects.n_parameters() - 1

    @property
    def is_as_given(self) -> bool:
        """Whether nothing but X's means has been taken out of X and y."""
        return self.net_y is self.y

    def subtract(self, values: FloatArray) -> "Study":
        """Return the study net of `values`, whose columns are for y and then each endogenous x."""
        net_x = self.net_x.subtract(self.columns.endogenous, values[:, 1:])
        return replace(self, net_x=net_x, net_y=self.net_y - values[:, 0])

    def without(self, numbers: IntArray) -> "Study":
        """Return the study with these columns of X's numbers at zero, which no stage then uses."""
        net = self.net_x.numbers.copy()
        net[:, numbers] = 0
        return replace(self, net_x=replace(self.net_x, numbers=net))

    def removed(self) -> FloatArray | None:
        """Return what was taken out of X's centred numbers and, in a last column, of y.

        It has a row for each row. None means that nothing was taken out.
        """
        if self.is_as_given:
            return None
        centred = self.x.shifted(self.mean).numbers
        return np.column_stack([centred - self.net_x.numbers, self.y - self.net_y])

    def binary_columns(self) -> BoolArray:
        """Return a mask of the encoded columns of X that take the values 0 and 1, and no others."""
        # A coded dummy takes both values if any row has its level.
        is_binary = self.x.transpose_times(np.ones(len(self.x))) > 0
        is_one = self.x.numbers == 1
        is_zero = self.x.numbers == 0
        takes_no_other = (is_one | is_zero).all(axis=0)
        is_binary[self.x.numeric] = takes_no_other & is_one.any(axis=0) & is_zero.any(axis=0)
        return is_binary
