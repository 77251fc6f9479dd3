"""The controls: the exogenous regressors and fixed effects, which no first stage shrinks.

A variable is *net* of the controls once its least-squares fit on them has been subtracted.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.algebra.rounding import (
    is_explained,
    rounding_variance,
)
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.study.observations import Observations
from ..._core.study.partialling import Partialler
from ..._core.typing import BoolArray, FloatArray, IntArray
from .matrix import MixedMatrix
from .smoother import Hat, Smoother
from .study import Study


@dataclass(frozen=True)
class Controls:
    """The regression on the constant, the exogenous columns of X and any fixed effects.

    Attributes
    ----------
    regressors : MixedMatrix
        All of X, centred, and net of absorbed effects.
    exogenous : ndarray of int
        The controls among the columns of `regressors.numbers`.
    effects : FixedEffects or None
        The absorbed effects, or else the categories of X that are kept as codes.
    partialler : Partialler
        The regression on the constant and the numeric controls, which are net of `effects`.
    rounding : ndarray of shape (numbers,)
        The variance of the error with which each of X's numbers was stored.
    """

    regressors: MixedMatrix
    exogenous: IntArray
    effects: FixedEffects | None
    partialler: Partialler
    rounding: FloatArray

    @classmethod
    def of(cls, study: Study) -> "Controls":
        """Return the controls of a study."""
        x = study.net_x
        exogenous = np.flatnonzero(~np.isin(x.numeric, study.columns.endogenous))
        numbers = x.numbers[:, exogenous]
        effects = study.effects
        if x.categories:
            effects = FixedEffects(x.codes, study.observations.weights)
            numbers = demean(numbers, effects)
        rounding = study.rounding[:-1]
        partialler = Partialler.learn(numbers, study.observations, rounding[exogenous])
        return cls(x, exogenous, effects, partialler, rounding)

    @property
    def redundant(self) -> IntArray:
        """The columns of `regressors.numbers` that earlier controls or the effects determine."""
        return self.exogenous[~self.partialler.is_used]

    @property
    def observations(self) -> Observations:
        return self.partialler.observations

    @property
    def basis(self) -> FloatArray:
        """An orthonormal basis (rows, columns) of the constant, first, and the numeric controls."""
        return self.partialler.basis

    @property
    def dense(self) -> FloatArray:
        """The columns of `basis` that the effects do not span: with effects, all but the first."""
        return self.basis if self.effects is None else self.basis[:, 1:]

    @property
    def n_effects(self) -> int:
        """The rank of the effects, beyond the constant."""
        return 0 if self.effects is None else self.effects.rank - 1

    @property
    def rank(self) -> int:
        """The number of independent controls, with the constant and the effects."""
        return self.basis.shape[1] + self.n_effects

    @property
    def factors(self) -> list[IntArray]:
        """Each row's level in each factor of the effects."""
        return [] if self.effects is None else self.effects.codes

    @cached_property
    def hat(self) -> Hat:
        """The projection on all the controls."""
        no_instruments = self.basis[:, :0]
        smoother = Smoother(self.dense, no_instruments, np.empty(0), self.factors)
        return smoother.on(self.observations, self.effects)

    def net(self, values: FloatArray, *, absorbed: bool = False) -> FloatArray:
        """Return `values` (rows, columns) net of all the controls.

        `absorbed` says that any absorbed effects are gone from them already, which saves a pass.
        """
        effects_are_gone = absorbed and not self.regressors.categories
        if self.effects is not None and not effects_are_gone:
            values = self.effects.demean(values)
        return self.partialler.residuals(values)

    def explains(self, centred: FloatArray, net: FloatArray, rounding: FloatArray) -> BoolArray:
        """Return a mask of the variables of which the controls leave only rounding error.

        `centred` and `net` (rows, variables) hold them before and after the controls were taken
        out, and `rounding` is their `rounding_variance`.
        """
        mean = self.observations.mean
        loadings = self.partialler.loadings(centred)
        return self.partialler.explains(loadings, mean(net**2), mean(centred**2), rounding)

    def demean(self, values: FloatArray) -> FloatArray:
        """Return `values` (rows, columns) net of the effects, if there are any."""
        return values if self.effects is None else demean(values, self.effects)

    def smoother(self, basis: FloatArray, shares: FloatArray) -> Smoother:
        """Return the smoother that adds these `shares` of each column of `basis` to the controls.

        It serves variables that are net of absorbed effects, so it counts those and holds none.
        """
        if self.regressors.categories:
            return Smoother(self.dense, basis, shares, self.factors, n_effects=self.n_effects + 1)
        n_absorbed = 0 if self.effects is None else self.effects.n_parameters() - 1
        return Smoother(self.basis, basis, shares, n_effects=n_absorbed)

    def coefficients(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the constants and the slopes of the regression of `values` on the controls.

        For `values` of shape (rows, k), the constants are (k,) and the slopes (columns of X, k).
        The rows of the endogenous columns hold zeros.
        """
        x = self.regressors
        slopes = np.zeros((x.width, values.shape[1]))
        loadings = self.partialler.loadings(values)
        slopes[x.numeric[self.exogenous]] = self.partialler.mapping[1:] @ loadings
        if self.effects is None or not x.categories:
            return self.observations.mean(values), slopes

        # The effect of each category's reference level goes into the constant.
        constants = np.zeros(values.shape[1])
        solved = self.effects.solve(values - x @ slopes)
        for category, effects in zip(x.categories, solved, strict=True):
            effects = np.nan_to_num(effects)  # a level without rows has no effect
            constants += effects[0]
            slopes[category.columns[: len(effects) - 1]] = effects[1:] - effects[0]
        return constants, slopes


def demean(values: FloatArray, effects: FixedEffects) -> FloatArray:
    """Return `values` (rows, columns) net of `effects`, with zeros where only rounding is left."""
    net = effects.demean(values)
    shifted = values - values[0]  # so that a large mean does not pass for variation
    squares_left = np.einsum("ij,ij->j", net, net)
    squares_before = np.einsum("ij,ij->j", shifted, shifted)
    rounding = len(values) * rounding_variance(values)
    net[:, is_explained(squares_left, squares_before, rounding, from_moments=False)] = 0
    return net
