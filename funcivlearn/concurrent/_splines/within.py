"""Expanded columns net of fixed effects. It is the products x⊗B that are demeaned, and not x."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._core.algebra.rounding import is_explained
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.limits import check_memory
from ..._core.typing import FloatArray
from .design import SplineDesign, summing_matrix


@dataclass(frozen=True, eq=False)
class WithinDesign(SplineDesign):
    """The residuals of a design's expanded columns on the dummies of `effects`.

    The residuals are never formed: each product is that of the plain design, less the part that
    the effects explain. `gram` must be given the weights that `effects` has.
    """

    effects: FixedEffects

    @classmethod
    def of(cls, design: SplineDesign, effects: FixedEffects | None) -> SplineDesign:
        """Return `design` net of `effects`, or as it is if there are none."""
        if effects is None:
            return design
        return cls(design.rows, design.terms, design.varying, design.constant, effects)

    @cached_property
    def _level_sums(self) -> FloatArray:
        """The weighted sum of each expanded column within each level, (n_levels, size)."""
        effects = self.effects
        check_memory(
            (3, sum(effects.sizes), self.terms.size),
            "Absorbing these effects",
            "Lower n_basis, or list controls in constant=.",
        )
        assert effects.weights is not None
        dummies = effects.dummies
        # Stored by column, the basis lists for each function the rows at which it is nonzero.
        basis = self.rows.basis_at_periods[self.rows.period].tocsc()
        sums = []
        for start, stop in pairwise(basis.indptr):
            nonzero_rows = basis.indices[start:stop]
            factors = basis.data[start:stop] * effects.weights[nonzero_rows]
            expanded = self.varying[nonzero_rows] * factors[:, None]
            sums.append(dummies[nonzero_rows].T @ expanded)
        sums.append(effects.sums(self.constant))
        return np.hstack(sums)

    @cached_property
    def _level_effects(self) -> FloatArray:
        """The effect of each level on each expanded column, (n_levels, size)."""
        return self.effects.invert(self._level_sums)

    @cached_property
    def explained(self) -> FloatArray:
        """What the effects have taken out of `gram`, (size, size)."""
        products = self._level_sums.T @ self._level_effects
        return (products + products.T) / 2

    def demean(self, values: FloatArray) -> FloatArray:
        """Return `values`, one per row, net of the effects."""
        return self.effects.demean(values)

    def times(self, parameters: FloatArray) -> FloatArray:
        """Return the demeaned expanded columns times a parameter vector, (n_rows,)."""
        return self.demean(super().times(parameters))

    def inner(self, values: FloatArray) -> FloatArray:
        """Return the inner product of each demeaned expanded column with `values`."""
        value_by_level = self.effects.dummies.T @ values
        return super().inner(values) - value_by_level @ self._level_effects

    def gram(self, weights: FloatArray) -> FloatArray:
        """Return the demeaned cross-products, exactly zero for a column that is fully explained."""
        plain = super().gram(weights)
        gram = plain - self.explained
        fully_explained = is_explained(np.diag(gram), np.diag(plain), from_moments=True)
        gram[fully_explained] = 0
        gram[:, fully_explained] = 0
        return gram

    def subject_sums(self, values: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """Yield slices of the subjects, with their sums of demeaned expanded row × value."""
        by_subject = summing_matrix(self.rows.subjects, values).tocsr()
        by_subject_and_level = by_subject @ self.effects.dummies
        for subjects, sums in super().subject_sums(values):
            yield subjects, sums - by_subject_and_level[subjects] @ self._level_effects
