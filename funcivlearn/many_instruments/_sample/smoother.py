"""The linear map from a variable to its first-stage fit, and the fits that leave rows out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._core.base import Record
from ..._core.effects.dummies import DummyRegression
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.effects.hat_blocks import JITTER, HatBlocks, equal_clusters
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Smoother(Record):
    """P = QQ′ + U·diag(q)·U′: the controls Q in full, and a share q of each direction of U.

    With `factors`, P adds the regression on their dummies, of which Q and U are net.
    """

    controls: FloatArray
    basis: FloatArray
    shares: FloatArray
    factors: list[IntArray] = field(default_factory=list)
    penalties: FloatArray | None = None  # of the factors' levels
    n_effects: int = 0  # parameters that neither Q nor U holds

    @classmethod
    def projection(cls, controls: FloatArray, basis: FloatArray) -> "Smoother":
        return cls(controls, basis, np.ones(basis.shape[1]))

    @property
    def n_parameters(self) -> float:
        """The degrees of freedom that the residuals lose, tr(2P − P²)."""
        return self.n_effects + self.controls.shape[1] + float(self.shares @ (2 - self.shares))

    def apply(self, values: FloatArray, sample: Observations) -> FloatArray:
        return self.on(sample).apply(values)

    def on(self, sample: Observations, dummies: DummyRegression | None = None) -> "Hat":
        """P at work on its rows. Pass the regression on the `factors` if it exists already."""
        if dummies is None and self.factors and self.penalties is None:
            dummies = FixedEffects(self.factors, sample.weights)
        elif dummies is None and self.factors:
            dummies = DummyRegression(self.factors, sample.weights, self.penalties)
        return Hat(self, dummies, sample)


@dataclass(frozen=True)
class Hat:
    """A smoother P with its rows. A block g is a cluster or, without `blocks`, one observation."""

    smoother: Smoother
    dummies: DummyRegression | None
    sample: Observations

    def apply(self, values: FloatArray) -> FloatArray:
        """P·values."""
        parts, inner = self.smoother, self.sample.inner
        fitted = parts.basis @ (parts.shares[:, None] * inner(parts.basis, values))
        fitted += parts.controls @ inner(parts.controls, values)
        if self.dummies is not None:
            fitted += self.dummies.dummies @ self.dummies.coefficients(values)
        return fitted

    def residuals(self, values: FloatArray) -> FloatArray:
        return values - self.apply(values)

    @cached_property
    def leverage(self) -> FloatArray:
        """P_ii, for one repeat of a row whose weight counts repeats."""
        parts, sample = self.smoother, self.sample
        squares = np.einsum("ij,ij->i", parts.controls, parts.controls)
        squares += np.einsum("ij,j,ij->i", parts.basis, parts.shares, parts.basis)
        if self.dummies is not None:
            squares += self.dummies.leverage() / sample.weights
        return np.minimum(squares * sample.own_weights, 1)

    def deflate(self, values: FloatArray, blocks: IntArray | None) -> FloatArray:
        """(I − P_gg)·values."""
        if blocks is None:
            return values * (1 - self.leverage)[:, None]
        result = values.copy()
        for block, basis, root in self._blocks(blocks, values.shape[1]):
            inside = values[block.rows] * root
            own = block.apply(inside) + basis @ (basis.swapaxes(1, 2) @ inside)
            result[block.rows] -= own / root
        return result

    def inflate(self, values: FloatArray, blocks: IntArray | None) -> FloatArray:
        """(I − P_gg)⁻·values, which turns residuals into those of a fit without their block."""
        if blocks is None:
            slack = 1 - self.leverage
            return values / np.where(slack > JITTER, slack, np.inf)[:, None]
        result = np.empty_like(values)
        for block, basis, root in self._blocks(blocks, values.shape[1]):
            result[block.rows] = block.solve(values[block.rows] * root, basis) / root
        return result

    def _blocks(
        self, blocks: IntArray, n_columns: int
    ) -> Iterator[tuple[HatBlocks, FloatArray, FloatArray]]:
        parts, weights = self.smoother, self.sample.weights
        width = parts.controls.shape[1] + parts.basis.shape[1] + n_columns
        for block in hat_blocks(self.dummies, blocks, weights, width):
            root = np.sqrt(weights[block.rows])[..., None]
            columns = parts.controls[block.rows], parts.basis[block.rows] * np.sqrt(parts.shares)
            yield block, np.concatenate(columns, axis=-1) * root, root


def hat_blocks(
    dummies: DummyRegression | None, blocks: IntArray, weights: FloatArray, width: int
) -> Iterator[HatBlocks]:
    """Batches of blocks, with the hat matrix of the `dummies` or with zeros."""
    if dummies is not None:
        return dummies.blocks(blocks, width)
    return map(HatBlocks.zeros, equal_clusters(blocks, weights, width))
