"""From the moments to the coefficients, under a prior whose variances the moments choose.

The model is g ~ N(G·b, Ω). The main slopes in b are *free*, and the others are N(0, T), with one
variance in the diagonal matrix T for each block. The estimate is the posterior mean S·g, and S is
called the *solver*. The variances maximise the restricted likelihood, as in `GaussianProcessIV`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._core.algebra.evidence import BlockModel, Evidence
from ..._core.algebra.spectral import eigen
from ..._core.typing import BoolArray, FloatArray

#: Combinations of the moments with less than this share of the largest variance are dropped.
_SMALLEST_DIRECTION = 1e-7
#: The search starts from this variance, and ends when it can gain no more than this.
_FIRST_VARIANCE = 0.01
_TOLERANCE = 0.01
#: A block's variance is raised, for the bands, until the log likelihood is this far below its best.
#: benchmarks/nonlinear_coverage.py shows the coverage that results.
ALLOWANCE_SLACK = 1.0
#: These multiples of a tuned variance are tried, up to a variance at which the block would vary ten
#: times as much as y does.
_RATIOS = np.logspace(-3, 5, 161)
_MOST_VARIANCE = 10


@dataclass(frozen=True, eq=False)
class MomentEquations:
    """The equations g = G·b + error.

    Attributes
    ----------
    moments : ndarray of shape (instruments,)
    slopes : ndarray of shape (instruments, regressors)
    covariance : ndarray of shape (instruments, instruments)
        Ω, the covariance by which the moments are weighted.
    blocks : ndarray of str, of shape (regressors,)
    is_free : ndarray of bool, of shape (regressors,)
    units : ndarray of shape (regressors,)
        The prior standard deviations at which a block would vary as much as y does.
    """

    moments: FloatArray
    slopes: FloatArray
    covariance: FloatArray
    blocks: np.ndarray
    is_free: BoolArray
    units: FloatArray

    def using(self, instruments: BoolArray) -> Self:
        """Return the equations in which only the masked `instruments` have any weight."""
        return replace(self, covariance=self.covariance * np.outer(instruments, instruments))

    @cached_property
    def whitening(self) -> FloatArray:
        """W, of shape (directions, instruments), for which W·Ω·W′ is the identity."""
        spreads = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        scales = np.divide(1, spreads, out=np.zeros_like(spreads), where=spreads > 0)
        values, vectors = eigen(self.covariance * np.outer(scales, scales), _SMALLEST_DIRECTION)
        return np.asarray((vectors / np.sqrt(values)).T * scales)

    def identifies_free_slopes(self) -> bool:
        """Return whether the instruments move every free regressor in a way of its own."""
        free = self.whitening @ self.slopes[:, self.is_free]
        return len(eigen(free.T @ free)[0]) == free.shape[1]

    def tune(self, included: BoolArray) -> "TunedPrior":
        """Return the fit of the masked regressors, with the others' coefficients held at zero."""
        white_slopes = self.whitening @ self.slopes
        free = included & self.is_free
        basis, _ = np.linalg.qr(white_slopes[:, free], mode="complete")
        # The rows of `clear` combine the moments so that the free slopes drop out. A last row of
        # zeros changes nothing, and spares the search a model without any moments.
        clear = basis[:, free.sum() :].T @ self.whitening
        clear = np.vstack([clear, np.zeros(len(self.moments))])
        cleared_slopes = clear @ self.slopes

        names = dict.fromkeys(self.blocks[included & ~self.is_free])
        masks = [included & (self.blocks == name) for name in names]
        # With no block to shrink, an empty one still gives the likelihood.
        masks = masks or [np.zeros_like(included)]
        designs = [cleared_slopes[:, mask] * self.units[mask] for mask in masks]
        model = BlockModel(clear @ self.moments, designs, list(range(len(masks))))
        start = np.full(len(masks), _FIRST_VARIANCE)
        evidence = model.maximise(start, np.eye(len(clear)), _TOLERANCE)

        variances = evidence.variances @ np.array(masks) * self.units**2
        solver = (variances[:, None] * cleared_slopes.T) @ evidence.solve(clear)
        unexplained = self.whitening - white_slopes @ solver
        solver[free] = np.linalg.pinv(white_slopes[:, free]) @ unexplained
        return TunedPrior(self, solver, variances, model, evidence, masks)


@dataclass(frozen=True, eq=False)
class TunedPrior:
    """A fit of some of the regressors.

    Attributes
    ----------
    equations : MomentEquations
    solver : ndarray of shape (regressors, instruments)
    variances : ndarray of shape (regressors,)
        The diagonal of T, with zeros for the free regressors and for those left out.
    model : BlockModel
        The moments, clear of the free slopes, and the blocks that are shrunk.
    evidence : Evidence
        Their law at the tuned variances.
    masks : list of ndarray of bool, of shape (regressors,)
        The regressors of each of those blocks.
    """

    equations: MomentEquations
    solver: FloatArray
    variances: FloatArray
    model: BlockModel
    evidence: Evidence
    masks: list[BoolArray]

    @property
    def coefficients(self) -> FloatArray:
        return self.solver @ self.equations.moments

    def raised_variances(self) -> FloatArray:
        """Return the diagonal of T, with each block's variance as large as the data allow.

        Each is raised alone, until the log likelihood is `ALLOWANCE_SLACK` below its best. A tuned
        variance is often near zero by chance, and bands that trusted it would be too narrow.
        """
        raised = self.variances.copy()
        blocks = zip(self.model.designs, self.masks, self.evidence.variances, strict=True)
        for design, mask, tuned in blocks:
            solved = self.evidence.solve(design)
            # In these directions of the block, its variance changes the likelihood term by term.
            information, directions = np.linalg.eigh(design.T @ solved)
            signals = self.model.moments @ solved @ directions
            changes = tuned * (_RATIOS[:, None] - 1)
            growth = np.maximum(1 + changes * information, _RATIOS[:, None].clip(max=1))
            gains = np.sum(changes * signals**2 / growth - np.log(growth), axis=1) / 2
            allowed = (gains >= gains.max() - ALLOWANCE_SLACK) & (tuned * _RATIOS <= _MOST_VARIANCE)
            raised[mask] *= _RATIOS[allowed].max(initial=1)
        return raised
