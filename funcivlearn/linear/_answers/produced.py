"""The shock that the instruments produce, and its effect, for a linear curve model.

No regularisation enters here, so every estimator of the family gives the same answer.
`_inference.produced` explains the method, and `_fitting.steering` the choice of the instrument.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..._core.algebra.spectral import whitener
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.study.sandwich import matrix_root
from ..._core.typing import FloatArray, IntArray
from ..._inference.estimates import Estimates
from ..._inference.produced import ProducedEffect
from .._fit import LinearFit
from .._fitting.steering import Steering


def can_produce(fit: LinearFit) -> bool:
    """Return whether `fit` has kept what the produced shock needs."""
    if not fit.design.instrumented:
        return False
    knows_levels = fit.predictor.absorbed is None or len(fit.factors) > 0
    return fit.steering is not None or (fit.sample.rows is not None and knows_levels)


@dataclass(frozen=True, eq=False)
class Producer:
    """Finds the produced shock, and its effect, for any shock that a user asks for.

    Attributes
    ----------
    fit : LinearFit
    steering : Steering
    fold_of_row : ndarray of shape (rows,) or None
        None under classical errors, for which the sums in `steering` suffice.
    """

    fit: LinearFit
    steering: Steering
    fold_of_row: IntArray | None

    @classmethod
    def of(cls, fit: LinearFit) -> Self:
        """Return the producer of a `fit`, or refuse one that has not kept enough."""
        if not fit.design.instrumented:
            raise ValueError(
                "target='produced' needs instruments, and this model used no Z. Fit an IV "
                "estimator with Z, or use target='true'."
            )
        if not can_produce(fit):
            raise ValueError(
                "target='produced' needs the rows, and this model kept only their moments: it was "
                "fitted in batches or on Dask, or stored by an earlier release. Call fit on the "
                "rows in memory, or on a sample of them."
            )
        if fit.steering is not None:
            return cls(fit, fit.steering, None)
        return cls(fit, *Steering.learn(fit.problem, fit.scores, fit.design.x, fit.factors))

    def effect(self, shock: FloatArray, weights: FloatArray | None = None) -> ProducedEffect:
        """Return the nearest shock to `shock` that the instruments produce, with its effects.

        `shock` is given at X's points, in its units. The effects are on y's points, or on its sums
        by the rows of `weights`, which is (sums, y's points).
        """
        problem = self.fit.problem
        standard_shock = shock * problem.x.unit
        self._refuse_if_unmovable(standard_shock)
        mixes = self.steering.mixes(problem, problem.x.reduce(standard_shock))
        on_y = None if weights is None else problem.y.functional(weights).T
        if self.fold_of_row is None:
            covariances = self._classical_covariances(mixes, on_y)
        else:
            covariances = self._covariances_from_rows(mixes[self.fold_of_row], on_y)

        # The covariances run through the outcomes and then through x's coordinates.
        n_outcomes = len(covariances.values) - problem.x.width
        reduced_form = covariances.take(slice(n_outcomes))
        if weights is None:
            reduced_form = reduced_form.transform(problem.y.decode)
        moves = covariances.take(slice(n_outcomes, None)).transform(problem.x.decode)
        # The least-squares coefficient of a change of X on the asked shock, over the grid.
        multiple = standard_shock * problem.x.unit / (standard_shock @ standard_shock)
        asked = pd.Series(shock, self.fit.design.x.index(), name="asked shock")
        return ProducedEffect(reduced_form, moves, moves.combine(multiple[:, None]), asked)

    def _refuse_if_unmovable(self, standard_shock: FloatArray) -> None:
        """Refuse a shock, in standard form at X's points, of which no row of X holds any."""
        if not standard_shock.any():
            raise ValueError(
                "shock is zero at every point, so no instrument can produce it. Pass the change "
                "in X whose effect you want, such as 1.0."
            )
        if self.fit.never_varies_along(standard_shock):
            raise ValueError(
                "X never varies in the direction of shock, so no instrument can produce anything "
                "like it. Pass a change that resembles those between X's rows; for densities, one "
                "that integrates to 0."
            )

    def _covariances_from_rows(self, mixes: FloatArray, on_y: FloatArray | None) -> Estimates:
        """Return the instrument's covariances with the outcomes and then with x's coordinates.

        `mixes` holds each row's weights on Z's scores. The outcomes are y's coordinates, or their
        combinations in the columns of `on_y`.
        """
        problem = self.fit.problem
        scores = self.fit.scores
        observations = scores.observations
        instrument = np.einsum("ij,ij->i", scores.values(self.steering.scores), mixes)[:, None]
        # Z's scores are net of the effects and the controls, but a mix that varies by fold is not.
        if self.fit.factors:
            instrument = FixedEffects(self.fit.factors, observations.weights).demean(instrument)
        instrument = scores.net_of_controls(instrument)
        instrument /= np.sqrt(observations.mean(instrument**2))
        if on_y is None:
            outcomes = scores.curve_values(problem, problem.y)
        else:
            outcomes = scores.values(problem.combine((problem.y, on_y)))
        variables = np.hstack([outcomes, scores.curve_values(problem, problem.x)])
        return scores.covariances_with(instrument, variables, problem.n_controls)

    def _classical_covariances(self, mixes: FloatArray, on_y: FloatArray | None) -> Estimates:
        """Return the instrument's covariances with the outcomes and then with x's coordinates.

        They come from sums alone, which classical errors allow. `mixes` (folds, scores) holds each
        fold's weights on Z's scores. The outcomes are y's coordinates, or their combinations in the
        columns of `on_y`.
        """
        fit = self.fit
        problem = fit.problem
        observations = fit.observations
        steering = self.steering
        n = observations.n
        with_stacked = np.einsum("fk,fks->s", mixes, steering.z_products) / n
        squares = np.einsum("fk,fkj,fj->", mixes, steering.z_products @ steering.scores, mixes)
        variance = squares / n - (np.sum(mixes * steering.z_sums) / n) ** 2
        with_controls = with_stacked[len(problem.factor) :] @ whitener(fit.control_covariance)
        with_stacked /= np.sqrt(variance - with_controls @ with_controls)

        outcomes = problem.combine((problem.y, np.eye(problem.y.width) if on_y is None else on_y))
        variables = np.hstack([outcomes, problem.combine((problem.x, np.eye(problem.x.width)))])
        covariances = with_stacked @ variables
        unexplained = fit.scores.cov(variables, variables) - np.outer(covariances, covariances)
        n_parameters = problem.n_controls + 1
        root = matrix_root(unexplained * observations.correction(n_parameters) / n)
        estimates = Estimates(covariances, root, observations.degrees_of_freedom(n_parameters))
        return replace(estimates, errors=observations.describe())
