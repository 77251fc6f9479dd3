"""One prior variance for each block of a design, tuned by the marginal likelihood of moments.

The model is

    moments = Σ designₖ @ weightsₖ + error,    weightsₖ ~ N(0, varianceₖ·I),    error ~ N(0, noise).

With the weights integrated out, the moments are N(0, noise + Σ varianceₖ·signalₖ), where a block's
*signal* is designₖ @ designₖ′. Their likelihood under this law is called the *evidence*.

For the restricted likelihood, in which some columns are not shrunk at all, first project the
moments, the other blocks and the noise on the orthogonal complement of those columns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..typing import FloatArray

#: Each block's standard deviation has a Gamma prior of this order. It keeps a block that the data
#: cannot see in the bands; at 1, such blocks add noise to the estimate and widen the bands.
_GAMMA_ORDER = 0.3
#: The search takes at most this many steps, and tries each at up to this many halved lengths.
_MOST_STEPS = 30
_MOST_TRIALS = 5
#: No step changes a log variance by more than this.
_LONGEST_STEP = 3


@dataclass(frozen=True, eq=False)
class Evidence:
    """The law of the moments at one value of the variances.

    Attributes
    ----------
    variances : ndarray of shape (groups,)
    log_likelihood : float
        Of the observed moments, up to a constant.
    factor : ndarray of shape (moments, moments)
        The lower Cholesky factor of their covariance.
    """

    variances: FloatArray
    log_likelihood: float
    factor: FloatArray

    @property
    def log_posterior(self) -> float:
        """The log likelihood plus the log prior of the variances that are switched on."""
        spreads = np.sqrt(self.variances[self.variances > 0])
        return self.log_likelihood + float(np.sum(_GAMMA_ORDER * np.log(spreads) - spreads))

    def solve(self, values: FloatArray) -> FloatArray:
        """Return `precision @ values`, without forming the precision."""
        return np.asarray(linalg.cho_solve((self.factor, True), values, check_finite=False))

    @cached_property
    def precision(self) -> FloatArray:
        """The inverse of the moments' covariance."""
        # LAPACK fills the lower triangle, and leaves the factor's zeros above it.
        lower, _ = linalg.lapack.dpotri(self.factor, lower=1)
        symmetric = lower + lower.T
        symmetric[np.diag_indices_from(symmetric)] /= 2
        return np.asarray(symmetric)


@dataclass(frozen=True, eq=False)
class BlockModel:
    """Observed moments, and the blocks of the design that explain them.

    Scale each block so that a variance of 1 is about the most that is plausible, since the prior on
    the variances takes that for its unit. The noise is an argument of the methods, because it is
    usually estimated again from a first fit.

    Attributes
    ----------
    moments : ndarray of shape (moments,)
    designs : sequence of ndarray of shape (moments, weights of the block)
    groups : list of int
        For each block, the index of its variance. Blocks may share one.
    """

    moments: FloatArray
    designs: Sequence[FloatArray]
    groups: list[int]

    @cached_property
    def signals(self) -> FloatArray:
        """The covariance that a variance of 1 adds, as (groups, moments, moments)."""
        n_moments = len(self.moments)
        signals = np.zeros((max(self.groups) + 1, n_moments, n_moments))
        for group, design in zip(self.groups, self.designs, strict=True):
            signals[group] += design @ design.T
        return signals

    def evidence(self, variances: FloatArray, noise: FloatArray) -> Evidence:
        """Return the evidence for `variances` (groups,), given the `noise` (moments, moments)."""
        covariance = noise + np.tensordot(variances, self.signals, 1)
        # Without noise in y, rounding error could leave the sum short of positive definite.
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-10
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        white = linalg.solve_triangular(factor, self.moments, lower=True, check_finite=False)
        log_likelihood = -np.log(np.diag(factor)).sum() - white @ white / 2
        return Evidence(variances, float(log_likelihood), factor)

    def weights(self, evidence: Evidence) -> list[FloatArray]:
        """Return the posterior mean of each block's weights."""
        weighted_moments = evidence.solve(self.moments)
        blocks = zip(evidence.variances[self.groups], self.designs, strict=True)
        return [variance * weighted_moments @ design for variance, design in blocks]

    def sums_of_squares(self, weights: Sequence[FloatArray]) -> FloatArray:
        """Return the squared length of each block's part of the fitted moments."""
        blocks = zip(self.designs, weights, strict=True)
        return np.array([np.sum((design @ block_weights) ** 2) for design, block_weights in blocks])

    def maximise(
        self, start: FloatArray, noise: FloatArray, tolerance: float, needed: float = -np.inf
    ) -> Evidence:
        """Return the evidence at the variances with the highest posterior density.

        Parameters
        ----------
        start : ndarray of shape (groups,)
            The first variances. One that is 0 stays 0, which switches its blocks off.
        noise : ndarray of shape (moments, moments)
            The covariance of the moments' error.
        tolerance : float
            The search stops once a step promises less than half of this in log posterior.
        needed : float, optional
            A log likelihood below which the caller has no use for the result. The search gives up
            once a step promises less than a tenth of the way there.
        """
        best = self.evidence(start, noise)
        for _ in range(_MOST_STEPS):
            step, promised_gain = self._scoring_step(best)
            shortfall = needed - best.log_likelihood
            if promised_gain < max(tolerance / 2, shortfall / 10):
                break
            better = self._improve(best, step, noise)
            if better is None:
                break
            best = better
        return best

    def _scoring_step(self, current: Evidence) -> tuple[FloatArray, float]:
        """Return a Newton step in the log variances, and the gain in log posterior it promises.

        The Hessian is replaced by the average information (Gilmour, Thompson & Cullis 1995).
        """
        variances = current.variances
        precision = current.precision
        spreads = np.sqrt(variances)
        weighted_moments = precision @ self.moments
        fitted = variances[:, None] * (self.signals @ weighted_moments)  # (groups, moments)

        # The likelihood rises with a variance whose blocks fit more than they are expected to.
        expected_fit = variances * np.tensordot(self.signals, precision)
        likelihood_slope = (fitted @ weighted_moments - expected_fit) / 2
        prior_slope = (_GAMMA_ORDER - spreads) / 2
        gradient = np.where(variances > 0, likelihood_slope + prior_slope, 0)

        information = fitted @ precision @ fitted.T / 2
        # The first term is the prior's. The others keep a step short where the likelihood is flat.
        curvature = spreads / 4 + np.maximum(-likelihood_slope, 0) / 2 + 0.02
        step = np.asarray(np.linalg.solve(information + np.diag(curvature), gradient), dtype=float)
        return step, float(gradient @ step / 2)

    def _improve(self, current: Evidence, step: FloatArray, noise: FloatArray) -> Evidence | None:
        """Halve a `step` in the log variances until it beats `current`; None if it never does."""
        step = step * min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(_MOST_TRIALS):
            trial = self.evidence(current.variances * np.exp(step), noise)
            if trial.log_posterior > current.log_posterior:
                return trial
            step = step / 2
        return None
