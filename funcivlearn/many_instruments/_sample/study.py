"""The inputs of one fit: read, checked, and rid of the rows without weight."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.effects.absorbing import Absorber
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.study.observations import Observations
from ..._core.study.structure import weighted_rows
from ..._core.typing import BoolArray, FloatArray, IntArray
from .inputs import RegressorColumns
from .matrix import MixedMatrix


@dataclass(frozen=True)
class Study:
    """X and y as given, and `net_x` and `net_y`, which the second stage relates."""

    sample: Observations
    columns: RegressorColumns
    x: MixedMatrix
    y: FloatArray
    mean: FloatArray  # of X's numbers; 0 for its coded dummies
    net_x: MixedMatrix  # centred
    net_y: FloatArray  # keeps its mean
    effects: FixedEffects | None = None

    @classmethod
    def of(
        cls,
        sample: Observations,
        columns: RegressorColumns,
        x: MixedMatrix,
        outcome: tuple[str, FloatArray],
        absorber: Absorber | None,
    ) -> "Study":
        """From all the rows, with absorbed effects taken out."""
        weights, (name, y) = sample.sample_weight, outcome
        kept = np.ones(len(x), dtype=bool) if weights is None else weights > 0
        sample, x, y = sample.without_empty_rows(), x.rows(kept), weighted_rows(y, weights)
        centred, mean = sample.centre(x.numbers)
        means = np.zeros(x.width)
        means[x.numeric] = mean
        if absorber is None:
            return cls(sample, columns, x, y, means, replace(x, numbers=centred), y)
        effects = absorber.effects
        if weights is not None:
            effects = FixedEffects(
                [codes[kept] for codes in effects.codes],
                sample.weights,
                frequency=sample.size.frequency,
            )
        net, explained = replace(absorber, effects=effects).demean(np.column_stack([centred, y]))
        names = columns.names
        absorber.refuse_explained("regressor", _chosen(names, explained, columns.endogenous))
        absorber.refuse_explained("outcome", [name] * bool(explained[-1]))
        absorber.warn_of_explained("controls", _chosen(names, explained, columns.exogenous))
        net_y = net[:, -1] + sample.mean(y)
        return cls(sample, columns, x, y, means, MixedMatrix(net[:, :-1]), net_y, effects)

    @property
    def n_effects(self) -> int:
        """The absorbed effects that small-sample factors count, beyond the constant."""
        return 0 if self.effects is None else self.effects.n_parameters() - 1

    def less(self, parts: FloatArray) -> "Study":
        """With these `parts` taken out of y and of the endogenous regressors."""
        net_x = self.net_x.less(self.columns.endogenous, parts[:, 1:])
        return replace(self, net_x=net_x, net_y=self.net_y - parts[:, 0])

    def removed(self) -> FloatArray | None:
        """What has been taken out of X's numbers and, in the last column, of y."""
        if self.net_y is self.y:
            return None
        centred = self.x.minus(self.mean).numbers
        return np.column_stack([centred - self.net_x.numbers, self.y - self.net_y])

    def binary(self) -> BoolArray:
        """Which columns of X take the values 0 and 1, and no others."""
        numbers, found = self.x.numbers, self.x.sums(np.ones(len(self.x))) > 0
        ones = numbers == 1
        found[self.x.numeric] = (ones | (numbers == 0)).all(0) & ones.any(0) & ~ones.all(0)
        return found


def _chosen(names: list[Any], explained: BoolArray, positions: IntArray) -> list[Any]:
    return [names[j] for j in positions if explained[j]]
