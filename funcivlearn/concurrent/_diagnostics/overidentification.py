"""Whether spare instruments agree with the others, at all times.

A moment is the sum of one column of [1, w, z]⊗B times the residuals. The coefficients can set as
many combinations of the moments to zero as they have parameters. The other combinations are spare.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.base import Record
from ..._core.typing import FloatArray, IntArray
from ..._inference.tests import mixture_test
from ...results._hypothesis import HypothesisTest
from .._equations.variables import Variables
from .._splines.rows import ScoreSums


@dataclass(frozen=True, eq=False)
class SpareMoments(Record):
    """Sargan's statistic, and the weights of the χ²(1) variables that it sums under the null."""

    statistic: float
    weights: FloatArray

    @classmethod
    def of(cls, variables: Variables, residuals: FloatArray) -> "SpareMoments | None":
        """Return the statistic for a fit with these residuals, or None if no moment is spare.

        It holds only what no coefficients can remove. So no penalty enters, nor any of its bias.
        """
        n_controls = variables.controls.n_columns
        exogenous = variables.controls.extend(variables.instruments)
        joint = exogenous.extend(variables.endogenous, variables.endogenous_varying)
        joint = variables.within(joint)
        endogenous = np.arange(exogenous.n_columns, joint.n_columns)
        at_instruments = joint.terms.positions(np.arange(exogenous.n_columns))
        at_regressors = joint.terms.positions(np.concatenate([np.arange(n_controls), endogenous]))
        gram = joint.gram(variables.weights)
        spare, n_parameters = _spare_combinations(gram, at_instruments, at_regressors)
        if spare.size == 0:
            return None

        rows = variables.rows
        weighted_residuals = variables.weights * residuals
        moments = joint.inner(weighted_residuals)[at_instruments] @ spare
        scores = ScoreSums(rows, len(moments))
        for subjects, sums in joint.subject_sums(weighted_residuals):
            scores.add(subjects, sums[:, at_instruments] @ spare / rows.repeats[subjects, None])
        covariance = scores.covariance() * variables.small_sample_factor(n_parameters)
        variances = np.linalg.eigvalsh(covariance)
        if variances[-1] <= 1e-20:  # The variables are standardised, so the fit is exact.
            return None
        variances = variances[variances > 1e-10 * variances[-1]]
        return cls(float(moments @ moments / variances.sum()), variances / variances.sum())

    def test(self) -> HypothesisTest:
        """Return the test, with its p-value."""
        null = "all instruments imply the same coefficients"
        return mixture_test("Over-identification", null, self.statistic, self.weights)


def _spare_combinations(
    gram: FloatArray, at_instruments: IntArray, at_regressors: IntArray
) -> tuple[FloatArray, int]:
    """Return the instruments' combinations that no regressor meets, and the regressors' rank.

    `gram` holds the cross-products of both, at the positions `at_instruments` and `at_regressors`.
    The combinations are the columns of an (instruments, spare) matrix, and are orthonormal in the
    data.
    """
    root = whitener(gram[np.ix_(at_instruments, at_instruments)])
    projected = root.T @ gram[np.ix_(at_instruments, at_regressors)]
    projected = projected @ whitener(projected.T @ projected)
    rank = projected.shape[1]
    complement = np.linalg.svd(projected)[0][:, rank:]
    return root @ complement, rank
