"""Whether spare instruments agree with the others, at all times."""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.spectral import whitener
from .._core.base import Record
from .._core.typing import FloatArray
from .._inference.tests import mixture_test
from ..results._hypothesis import HypothesisTest
from ._rows import ScoreSums
from ._variables import Variables


@dataclass(frozen=True, eq=False)
class SpareMoments(Record):
    """Sargan's statistic, and the weights of the χ²(1) variables that it sums under the null."""

    statistic: float
    weights: FloatArray

    @classmethod
    def of(cls, data: Variables, residuals: FloatArray) -> "SpareMoments | None":
        """What no coefficients can remove of the moments of y with [1, w, z]⊗B.

        No penalty enters, so none of its bias does. None if no moment is left to test.
        """
        n_controls, n_instruments = data.controls.n_columns, data.instruments.shape[1]
        design = data.controls.extend(data.instruments)
        joint = data.within(design.extend(data.endogenous, data.endogenous_varying))
        gram, terms = joint.gram(data.weights), joint.terms
        endogenous = np.arange(n_controls + n_instruments, joint.n_columns)
        z = terms.positions(np.arange(design.n_columns))
        x = terms.positions(np.r_[:n_controls, endogenous])
        root = whitener(gram[np.ix_(z, z)])
        reached = root.T @ gram[np.ix_(z, x)]
        reached = reached @ whitener(reached.T @ reached)
        spare = root @ np.linalg.svd(reached)[0][:, reached.shape[1] :]
        if not spare.size:
            return None
        moments = joint.inner(data.weights * residuals)[z] @ spare
        rows, scores = data.rows, ScoreSums(data.rows, spare.shape[1])
        for own, sums in joint.subject_sums(data.weights * residuals):
            scores.add(own, sums[:, z] @ spare / rows.repeats[own, None])
        weights = np.linalg.eigvalsh(scores.covariance() * data.correction(reached.shape[1]))
        if weights[-1] <= 1e-20:  # the variables are standardised, so the fit is exact
            return None
        weights = weights[weights > 1e-10 * weights[-1]]
        statistic = float(moments @ moments / weights.sum())
        return cls(statistic, weights / weights.sum())

    def test(self) -> HypothesisTest:
        null = "all instruments imply the same coefficients"
        return mixture_test("Over-identification", null, self.statistic, self.weights)
