"""Spline-expanded columns net of fixed effects. It is the products x⊗B that are demeaned."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.effects.fixed_effects import FixedEffects
from .._core.limits import check_memory
from .._core.typing import FloatArray
from ._design import SplineDesign

#: A difference of two cross-products is rounding error below this share of the larger.
EXPLAINED = 1e-10


@dataclass(frozen=True, eq=False)
class WithinDesign(SplineDesign):
    """The residuals of a design on the dummies of `effects`, whose weights `gram` must be given."""

    effects: FixedEffects

    @classmethod
    def of(cls, design: SplineDesign, effects: FixedEffects | None) -> SplineDesign:
        if effects is None:
            return design
        return cls(design.rows, design.terms, design.varying, design.constant, effects)

    @cached_property
    def _level_sums(self) -> FloatArray:
        """D′W times the expanded columns."""
        effects, rows = self.effects, self.rows
        check_memory(
            (3, sum(effects.sizes), self.terms.size),
            "Absorbing these effects",
            "Lower n_basis, or list controls in constant=.",
        )
        assert effects.weights is not None
        basis = rows.at_periods[rows.period].tocsc()
        members = effects.dummies
        sums = []
        for start, stop in zip(basis.indptr, basis.indptr[1:], strict=False):
            met = basis.indices[start:stop]
            factor = basis.data[start:stop] * effects.weights[met]
            sums.append(members[met].T @ (self.varying[met] * factor[:, None]))
        return np.hstack([*sums, effects.sums(self.constant)])

    @cached_property
    def _slopes(self) -> FloatArray:
        """The effect of each level on each expanded column."""
        return self.effects.invert(self._level_sums)

    @cached_property
    def explained(self) -> FloatArray:
        products = self._level_sums.T @ self._slopes
        return (products + products.T) / 2

    def net(self, values: FloatArray) -> FloatArray:
        return self.effects.demean(values)

    def times(self, parameters: FloatArray) -> FloatArray:
        return self.net(super().times(parameters))

    def inner(self, values: FloatArray) -> FloatArray:
        return super().inner(values) - (self.effects.dummies.T @ values) @ self._slopes

    def gram(self, weights: FloatArray) -> FloatArray:
        whole = super().gram(weights)
        net = whole - self.explained
        lost = np.diag(net) < EXPLAINED * np.diag(whole)
        net[lost], net[:, lost] = 0, 0
        return net

    def subject_sums(self, values: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        members = sparse.csc_array((values, self.rows.subjects, np.arange(len(values) + 1)))
        by_level = members.tocsr() @ self.effects.dummies
        for own, sums in super().subject_sums(values):
            yield own, sums - by_level[own] @ self._slopes
