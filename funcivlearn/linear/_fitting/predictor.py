"""The fitted linear map in the data's own units, kept in factors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from ..._core.base import Record
from ..._core.effects.absorbing import AbsorbedEffects, Absorber
from ..._core.input.grids import Layout
from ..._core.input.tables import Table
from ..._core.limits import check_memory
from ..._core.study.batch import Batch
from ..._core.typing import Data, FloatArray, IntArray
from .design import CurveDesign, named_parts
from .problem import Problem
from .sample import StackedSample


@dataclass(frozen=True, eq=False)
class OwnPoint(Record):
    """The slopes of y's points on X at those same points, as the entries of a sparse matrix."""

    rows: IntArray
    columns: IntArray
    slopes: FloatArray
    shape: tuple[int, int]  # y's points × X's points

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.slopes, (self.rows, self.columns)), shape=self.shape)

    def apply(self, curves: FloatArray) -> FloatArray:
        return np.asarray(self.matrix @ curves.T).T

    def curves(self, x: Layout) -> dict[Any, FloatArray]:
        """For each variable of X that has one, its effect at y's points."""
        parts = {name: self.matrix[:, own].sum(axis=1) for name, own in named_parts(x).items()}
        return {name: curve for name, curve in parts.items() if curve.any()}


@dataclass(frozen=True, eq=False)
class Predictor(Record):
    """y = curves @ left @ right + controls @ on_controls + intercept."""

    design: CurveDesign
    left: FloatArray
    right: FloatArray
    on_controls: FloatArray
    intercept: FloatArray
    control_means: FloatArray
    absorbed: AbsorbedEffects | None = None
    own_point: OwnPoint | None = None  # adds to left @ right, whose rank it would fill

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
        unset = np.empty(0)
        bare = cls(design, left, right, unset, unset, unset, own_point=own_point)
        x, y = problem.x, problem.y
        # Controls get what y has of them, less what reaches y through the curves.
        slopes = problem.on_controls[:, y.span]
        if y.basis is not None:
            slopes = y.decode(slopes * problem.factor[y.span])
        slopes = slopes - bare.respond(x.decode((problem.on_controls * problem.factor)[:, x.span]))
        control_means = sample.moments.mean[len(problem.factor) :]
        intercept = y.mean - bare.respond(x.mean[None])[0] - control_means @ slopes
        if (transform := design.conditioning) is not None:
            slopes = transform @ slopes
            control_means = solve_triangular(transform, control_means, "T", unit_diagonal=True)
        return replace(bare, on_controls=slopes, intercept=intercept, control_means=control_means)

    def respond(self, changes: FloatArray) -> FloatArray:
        """What changes in X's curves (rows) do to y."""
        responses = changes @ self.left @ self.right
        return responses + self.own_point.apply(changes) if self.own_point else responses

    def with_effects(self, absorber: Absorber, batch: Batch) -> "Predictor":
        """The fixed effects take over the intercept."""
        bare, controls = replace(self, intercept=0 * self.intercept), self.design.control_columns
        encoded = self.design.covariates.encode(batch.X.take(controls))
        residuals = batch.y.numbers() - bare._linear_part(batch.X, encoded)
        return replace(bare, absorbed=absorber.fitted(residuals))

    def _linear_part(self, table: Table, controls: FloatArray) -> FloatArray:
        curves = table.take(self.design.curve_columns)
        predictions = curves.times(self.left) @ self.right
        if self.own_point:
            predictions += self.own_point.apply(curves.numbers())
        predictions += controls @ self.on_controls
        predictions += self.intercept
        return predictions

    def predict(self, X: Data, owner: object) -> FloatArray:
        design = self.design
        table = design.schemas[0].read(X, owner)
        check_memory((len(table), len(design.y)), "The prediction", "Predict in batches.")
        controls = table.take(design.control_columns)
        if self.absorbed is None:
            predictions = self._linear_part(table, self._encode(controls))
        else:
            predictions = self._linear_part(table, design.covariates.encode(controls))
            predictions += self.absorbed.evaluate(table)
        return predictions[:, 0] if design.y.flat else predictions

    def _encode(self, controls: Table) -> FloatArray:
        """Encode the controls, refusing a category that was declared but never seen."""
        covariates = self.design.covariates
        for j, levels in enumerate(covariates.levels):
            shares = self.control_means[covariates.sources == j]
            unseen = np.append(shares.sum() > 1 - 1e-13, shares == 0)
            if levels is not None and unseen.any():
                codes = covariates.codes(controls, j)
                if unseen[codes].any():
                    raise ValueError(
                        f"X column {covariates.labels[j]!r} has the unseen category "
                        f"{levels[codes[unseen[codes]][0]]!r}, so its effect is unknown. Fit on "
                        "rows that hold it."
                    )
        return covariates.encode(controls)

    def slopes(self, *, own_point: bool = True) -> FloatArray:
        """The coefficients of the curves' columns, as y's points × X's points."""
        check_memory(
            (self.right.shape[1], len(self.left)),
            "The dense kernel",
            "Use effect(shock) or predict, which do not form it, or a coarser grid.",
        )
        slopes = self.right.T @ self.left.T
        return slopes + self.own_point.matrix.toarray() if own_point and self.own_point else slopes

    def coefficients(self) -> FloatArray:
        """A coefficient for each column of X in its order; a category gets one per dummy."""
        design = self.design
        if not design.control_columns:
            return self.slopes()
        columns = np.array(design.control_columns)[design.covariates.sources]
        order = np.argsort(np.concatenate([design.curve_columns, columns]), kind="stable")
        return np.hstack([self.slopes(), self.on_controls.T])[:, order]
