"""The exogenous regressors and fixed effects, which no first stage shrinks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.effects.fixed_effects import FixedEffects
from ..._core.study.observations import Observations
from ..._core.study.partialling import Partialler
from ..._core.typing import FloatArray, IntArray
from .matrix import MixedMatrix
from .smoother import Hat, Smoother


@dataclass(frozen=True)
class Controls:
    """The `effects` are those absorbed, or else the categories of X that are kept as codes."""

    regressors: MixedMatrix  # all of X, centred, and net of absorbed effects
    exogenous: IntArray  # the controls among its numbers
    effects: FixedEffects | None
    partialler: Partialler  # of the other controls, net of the effects

    @classmethod
    def of(
        cls,
        x: MixedMatrix,
        endogenous: IntArray,
        absorbed: FixedEffects | None,
        sample: Observations,
    ) -> "Controls":
        exogenous = np.flatnonzero(~np.isin(x.numeric, endogenous))
        numbers, effects = x.numbers[:, exogenous], absorbed
        if x.categories:
            effects = FixedEffects(x.codes, sample.weights)
            numbers = demean(numbers, effects)
        return cls(x, exogenous, effects, Partialler.learn(numbers, sample))

    @property
    def sample(self) -> Observations:
        return self.partialler.observations

    @property
    def basis(self) -> FloatArray:
        return self.partialler.basis

    @property
    def n_effects(self) -> int:
        """The rank of the effects, beyond the constant."""
        return 0 if self.effects is None else self.effects.rank - 1

    @property
    def rank(self) -> int:
        return self.basis.shape[1] + self.n_effects

    @property
    def factors(self) -> list[IntArray]:
        return [] if self.effects is None else self.effects.codes

    @property
    def dense(self) -> FloatArray:
        """What the effects leave of `basis`."""
        return self.basis if self.effects is None else self.basis[:, 1:]

    @cached_property
    def hat(self) -> Hat:
        smoother = Smoother(self.dense, self.basis[:, :0], np.empty(0), self.factors)
        return smoother.on(self.sample, self.effects)

    def net(self, values: FloatArray, *, absorbed: bool = False) -> FloatArray:
        """The residuals of `values`, from which the `absorbed` effects may be gone already."""
        if self.effects is not None and (self.regressors.categories or not absorbed):
            values = self.effects.demean(values)
        return self.partialler.residuals(values)

    def demean(self, values: FloatArray) -> FloatArray:
        """`values` net of the effects, if there are any."""
        return values if self.effects is None else demean(values, self.effects)

    def smoother(self, basis: FloatArray, shares: FloatArray) -> Smoother:
        """The controls and these shares of `basis`, for variables net of absorbed effects."""
        if self.regressors.categories:
            return Smoother(self.dense, basis, shares, self.factors, n_effects=self.n_effects + 1)
        counted = 0 if self.effects is None else self.effects.n_parameters() - 1
        return Smoother(self.basis, basis, shares, n_effects=counted)

    def coefficients(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The regression of `values` on the controls: a constant, and a row per column of X."""
        x, coef = self.regressors, np.zeros((self.regressors.width, values.shape[1]))
        slopes = self.partialler.mapping[1:] @ self.partialler.loadings(values)
        coef[x.numeric[self.exogenous]] = slopes
        if self.effects is None or not x.categories:
            return self.sample.mean(values), coef
        effects = [np.nan_to_num(levels) for levels in self.effects.solve(values - x @ coef)]
        for category, levels in zip(x.categories, effects, strict=True):
            coef[category.columns[: len(levels) - 1]] = levels[1:] - levels[0]
        return np.sum([levels[0] for levels in effects], axis=0), coef


def demean(values: FloatArray, effects: FixedEffects) -> FloatArray:
    """What the effects leave of each column, and exact zeros where that is rounding error."""
    net = effects.demean(values)
    shifted = values - values[0]
    left, whole = (np.einsum("ij,ij->j", part, part) for part in (net, shifted))
    net[:, left <= 1e-16 * whole] = 0
    return net
