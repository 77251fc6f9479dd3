"""The linear map from a variable to its first-stage fit, and the fits that leave rows out.

That map P is called a *smoother*, or a hat matrix. A *block* g is a set of rows that are left out
together, such as a cluster, and P_gg is the part of P whose rows and columns both lie in it. For
one row, that is its *leverage*: the share of its own value in its fit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._core.algebra.spectral import transpose
from ..._core.base import Record
from ..._core.effects.dummies import DummyRegression
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.effects.hat_blocks import JITTER, HatBlocks, equal_clusters
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Smoother(Record):
    """P = QQ′ + U·diag(q)·U′: the controls Q in full, and a share q of each direction of U.

    Attributes
    ----------
    controls : ndarray of shape (rows, controls)
        Q, orthonormal under the weights.
    basis : ndarray of shape (rows, directions)
        U, which is net of the controls.
    shares : ndarray of shape (directions,)
        q, between 0 and 1.
    factors : list of ndarray of shape (rows,)
        The codes of categories. P adds the regression on their dummies, of which Q and U are net.
    penalties : ndarray of shape (levels,) or None
        The ridge penalty of each level of the factors. None means least squares.
    n_effects : int
        The number of parameters that neither Q nor U holds.
    """

    controls: FloatArray
    basis: FloatArray
    shares: FloatArray
    factors: list[IntArray] = field(default_factory=list)
    penalties: FloatArray | None = None
    n_effects: int = 0

    @property
    def n_parameters(self) -> float:
        """The degrees of freedom that the residuals lose, tr(2P − P²)."""
        return self.n_effects + self.controls.shape[1] + float(self.shares @ (2 - self.shares))

    def on(self, observations: Observations, dummies: DummyRegression | None = None) -> "Hat":
        """Return P ready for use. Pass the regression on the `factors` as `dummies`, if at hand."""
        if dummies is None and self.factors:
            if self.penalties is None:
                dummies = FixedEffects(self.factors, observations.weights)
            else:
                dummies = DummyRegression(self.factors, observations.weights, self.penalties)
        return Hat(self, dummies, observations)


@dataclass(frozen=True)
class Hat:
    """A smoother P, with the regression on its factors' `dummies` and the weights of its rows.

    In every method, `values` has the shape (rows, columns). `blocks` holds a code for each row, or
    is None if each observation is a block by itself.
    """

    smoother: Smoother
    dummies: DummyRegression | None
    observations: Observations

    def apply(self, values: FloatArray) -> FloatArray:
        """Return the fitted values, P·values."""
        smoother = self.smoother
        on_basis = self.observations.inner(smoother.basis, values)
        on_controls = self.observations.inner(smoother.controls, values)
        fitted = smoother.basis @ (smoother.shares[:, None] * on_basis)
        fitted += smoother.controls @ on_controls
        if self.dummies is not None:
            fitted += self.dummies.dummies @ self.dummies.coefficients(values)
        return fitted

    def residuals(self, values: FloatArray) -> FloatArray:
        return values - self.apply(values)

    @cached_property
    def leverage(self) -> FloatArray:
        """P_ii, of shape (rows,). Where a weight counts repeats, it is that of one repeat."""
        smoother = self.smoother
        per_weight = np.einsum("ij,ij->i", smoother.controls, smoother.controls)
        per_weight += np.einsum("ij,j,ij->i", smoother.basis, smoother.shares, smoother.basis)
        if self.dummies is not None:
            per_weight += self.dummies.leverage() / self.observations.weights
        return np.minimum(per_weight * self.observations.own_weights, 1)

    def deflate(self, values: FloatArray, blocks: IntArray | None) -> FloatArray:
        """Return (I − P_gg)·values, which takes out what each block adds to its own fit."""
        if blocks is None:
            return values * (1 - self.leverage)[:, None]
        deflated = values.copy()
        for batch, dense, root_weights in self._batches(blocks, values.shape[1]):
            weighted = values[batch.rows] * root_weights
            own_fit = batch.apply(weighted) + dense @ (transpose(dense) @ weighted)
            deflated[batch.rows] -= own_fit / root_weights
        return deflated

    def inflate(self, values: FloatArray, blocks: IntArray | None) -> FloatArray:
        """Return (I − P_gg)⁻·values, which turns residuals into those of a fit without their block.

        A row that P fits exactly has no residual to inflate, and gets zero.
        """
        if blocks is None:
            remaining = 1 - self.leverage
            return values / np.where(remaining > JITTER, remaining, np.inf)[:, None]
        inflated = np.empty_like(values)
        for batch, dense, root_weights in self._batches(blocks, values.shape[1]):
            weighted = values[batch.rows] * root_weights
            inflated[batch.rows] = batch.solve(weighted, dense) / root_weights
        return inflated

    def _batches(
        self, blocks: IntArray, n_columns: int
    ) -> Iterator[tuple[HatBlocks, FloatArray, FloatArray]]:
        """Yield P_gg for batches of equally large blocks, with room for `n_columns` of values.

        Each batch comes as the dummies' part of P_gg; an array R (block, row, column) for which
        RR′ is the rest of it; and the roots of the weights (block, row, 1). Both parts act on
        values that have been multiplied by those roots.
        """
        smoother = self.smoother
        weights = self.observations.weights
        width = smoother.controls.shape[1] + smoother.basis.shape[1] + n_columns
        for batch in hat_blocks(self.dummies, blocks, weights, width):
            root_weights = np.sqrt(weights[batch.rows])[..., None]
            shrunk_basis = smoother.basis[batch.rows] * np.sqrt(smoother.shares)
            dense = np.concatenate([smoother.controls[batch.rows], shrunk_basis], axis=-1)
            yield batch, dense * root_weights, root_weights


def hat_blocks(
    dummies: DummyRegression | None, blocks: IntArray, weights: FloatArray, width: int
) -> Iterator[HatBlocks]:
    """Yield the diagonal blocks of a hat matrix, in batches of equally large blocks.

    Parameters
    ----------
    dummies : DummyRegression or None
        The regression whose hat matrix it is. None gives blocks of zeros.
    blocks, weights : ndarray of shape (rows,)
        Each row's block and weight.
    width : int
        The columns that the caller will hold for each row. More make the batches smaller.
    """
    if dummies is not None:
        return dummies.blocks(blocks, width)
    return map(HatBlocks.zeros, equal_clusters(blocks, weights, width))
