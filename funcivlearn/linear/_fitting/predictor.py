"""The fitted linear map in the data's own units.

The slopes are kept as two thin factors, because on fine grids their product may not fit in memory.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ..._core.base import Record
from ..._core.effects.absorbing import AbsorbedEffects, Absorber
from ..._core.input.grids import Layout
from ..._core.input.tables import Table
from ..._core.limits import check_memory
from ..._core.study.batch import Batch
from ..._core.study.design import CurveDesign, named_parts, refuse_unseen_levels
from ..._core.typing import Data, FloatArray, IntArray
from .problem import Problem
from .sample import StackedSample


@dataclass(frozen=True, eq=False)
class OwnPoint(Record):
    """The slopes of y's points on X at those same points, as the entries of a sparse matrix.

    Attributes
    ----------
    rows, columns, slopes : ndarray of shape (entries,)
        Each entry's point of y, point of X and value.
    shape : tuple of int
        The numbers of y's points and of X's.
    """

    rows: IntArray
    columns: IntArray
    slopes: FloatArray
    shape: tuple[int, int]

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.slopes, (self.rows, self.columns)), shape=self.shape)

    def apply(self, curves: FloatArray) -> FloatArray:
        """Return the responses (rows, points of y) to `curves` (rows, points of X)."""
        return np.asarray(self.matrix @ curves.T).T

    def curves(self, x: Layout) -> dict[Hashable, FloatArray]:
        """Return the effect at y's points of each variable of X that has one."""
        effects = {}
        for name, columns in named_parts(x).items():
            effect = self.matrix[:, columns].sum(axis=1)
            if effect.any():
                effects[name] = effect
        return effects


@dataclass(frozen=True, eq=False)
class Predictor(Record):
    """The fit y = curves @ left @ right + controls @ on_controls + intercept.

    Attributes
    ----------
    design : CurveDesign
    left : ndarray of shape (points of X, rank)
    right : ndarray of shape (rank, points of y)
    on_controls : ndarray of shape (encoded controls, points of y)
    intercept : ndarray of shape (points of y,)
    control_means : ndarray of shape (encoded controls,)
        In the fitted rows. They tell which levels of a category were never seen.
    absorbed : AbsorbedEffects or None
        Fixed effects, which add to the prediction.
    own_point : OwnPoint or None
        Adds to left @ right. It is kept apart because it would fill their rank.
    """

    design: CurveDesign
    left: FloatArray
    right: FloatArray
    on_controls: FloatArray
    intercept: FloatArray
    control_means: FloatArray
    absorbed: AbsorbedEffects | None = None
    own_point: OwnPoint | None = None

    @classmethod
    def of(
        cls,
        design: CurveDesign,
        sample: StackedSample,
        problem: Problem,
        left: FloatArray,
        right: FloatArray,
        own_point: OwnPoint | None = None,
    ) -> "Predictor":
        """Complete the curves' slopes with those of the controls, and the intercept.

        Parameters
        ----------
        design, sample, problem
            The roles of the columns, their moments, and their standard form.
        left, right, own_point
            The curves' slopes in the data's units, as in the fields of these names.
        """
        x = problem.x
        y = problem.y
        unset = np.empty(0)
        curves_only = cls(design, left, right, unset, unset, unset, own_point=own_point)

        # Controls get what y has of them, less what reaches y through the curves.
        y_on_controls = problem.on_controls[:, y.span]
        if y.basis is not None:
            y_on_controls = y.decode(y_on_controls * problem.factor[y.span])
        x_on_controls = x.decode(problem.on_controls[:, x.span] * problem.factor[x.span])
        slopes = y_on_controls - curves_only.respond(x_on_controls)

        means = sample.moments.mean[len(problem.factor) :]
        intercept = y.mean - curves_only.respond(x.mean[None])[0] - means @ slopes
        if design.conditioning is not None:  # go back to the controls as the user gave them
            slopes = design.conditioning @ slopes
            means = solve_triangular(design.conditioning, means, "T", unit_diagonal=True)
        return replace(curves_only, on_controls=slopes, intercept=intercept, control_means=means)

    def respond(self, changes: FloatArray) -> FloatArray:
        """Return the responses (changes, points of y) to `changes` (changes, points of X)."""
        responses = changes @ self.left @ self.right
        if self.own_point is not None:
            responses += self.own_point.apply(changes)
        return responses

    def with_effects(self, absorber: Absorber, batch: Batch) -> "Predictor":
        """Return a copy with fixed effects, fitted on `batch`, that take over the intercept."""
        no_intercept = replace(self, intercept=np.zeros_like(self.intercept))
        controls = self.design.covariates.encode(batch.X.take(self.design.control_columns))
        residuals = batch.y.numbers() - no_intercept._linear_part(batch.X, controls)
        return replace(no_intercept, absorbed=absorber.fitted(residuals))

    def _linear_part(self, X: Table, encoded_controls: FloatArray) -> FloatArray:
        """Return the predictions (rows, points of y) without the fixed effects."""
        curves = X.take(self.design.curve_columns)
        predictions = curves.times(self.left) @ self.right
        if self.own_point is not None:
            predictions += self.own_point.apply(curves.numbers())
        predictions += encoded_controls @ self.on_controls
        predictions += self.intercept
        return predictions

    def predict(self, X: Data, owner: object) -> FloatArray:
        """Return the predictions for a user's X. `owner` is the model that errors name."""
        design = self.design
        table = design.schemas[0].read(X, owner)
        check_memory((len(table), len(design.y)), "The prediction", "Predict in batches.")
        controls = table.take(design.control_columns)
        if self.absorbed is None:  # with fixed effects every mean is 0, and tells nothing
            refuse_unseen_levels(design.covariates, controls, self.control_means)
        predictions = self._linear_part(table, design.covariates.encode(controls))
        if self.absorbed is not None:
            predictions += self.absorbed.evaluate(table)
        return predictions[:, 0] if design.y.flat else predictions

    def slopes(self, *, own_point: bool = True) -> FloatArray:
        """Return the curves' slopes as (points of y, points of X), with or without `own_point`."""
        check_memory(
            (self.right.shape[1], len(self.left)),
            "The dense kernel",
            "Use effect(shock) or predict, which do not form it, or a coarser grid.",
        )
        slopes = self.right.T @ self.left.T
        if own_point and self.own_point is not None:
            slopes += self.own_point.matrix.toarray()
        return slopes

    def coefficients(self) -> FloatArray:
        """Return a column of slopes for each column of X, in order; a category has one a dummy."""
        design = self.design
        if not design.control_columns:
            return self.slopes()
        control_positions = np.array(design.control_columns)[design.covariates.sources]
        positions = np.concatenate([design.curve_columns, control_positions])
        order = np.argsort(positions, kind="stable")
        return np.hstack([self.slopes(), self.on_controls.T])[:, order]
