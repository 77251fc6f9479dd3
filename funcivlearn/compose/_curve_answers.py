"""What a linear curve model says of its kernel and its coefficients, on the original scale.

All of it rests on the transformers' slopes at the training mean. Through affine steps that is
exact, and through others it holds for small changes.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._core.input.grids import Layout
from .._core.parameters import check_choice, check_level
from .._core.study.design import named_parts, unit_shocks
from .._core.typing import Data, FloatArray
from .._inference.contrasts import contrast_weights, integral_weights
from .._inference.produced import ProducedEffect
from .._inference.rows import RowNames
from ..linear._answers.curves import CoefficientCurves, row_to_test
from ..linear._base import LinearCurveModel
from ..plotting._linear import plot_kernel
from ..results import ConfidenceSet, CurveEstimate, HypothesisTest
from ._chain import Chain
from ._slopes import holds_densities, mean_weights, regressor_shocks, x_slopes, y_slopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class CurveAnswers:
    """The methods of a linear curve model, with its arguments, for the data before the chains.

    Attributes
    ----------
    model : LinearCurveModel
        Fitted on the transformed scale.
    x, y : Chain
        The fitted steps of X and of y.
    x_layout, y_layout : Layout
        Their columns on the original scale.
    """

    model: LinearCurveModel
    x: Chain
    y: Chain
    x_layout: Layout
    y_layout: Layout

    def coefficient(
        self, name: Hashable = None, level: float = 0.95, target: str = "true"
    ) -> CurveEstimate:
        """Return the curve over y's points of the regressor or control called `name`."""
        return self._curves().curve(name, check_level(level), target)

    def coefficient_curve(self, weight: Data = None, level: float = 0.95) -> CurveEstimate:
        """Return the kernel over X's points, for y's mean or its integral with `weight`."""
        check_level(level)
        on_y = contrast_weights(self.y_layout, weight, None, mean_weights(self.y, self.y_layout))
        if self.y.changes_scale:
            on_y = on_y @ y_slopes(self.y)
        fit = self.model._fitted()
        kernel = fit.kernel_on(on_y)
        if self.x.changes_scale:
            # The kernel times the quadrature weights gives slopes, which the chain rule carries.
            to_points = fit.design.x.weights[:, None] * x_slopes(self.x) / self.x_layout.weights
            kernel = kernel.combine(to_points)
        order = self.x_layout.order
        name = f"coefficient of {self.x_layout.title} on {self.y_layout.title}"
        return kernel.take(order).curve(self.x_layout.index()[order], name, level)

    def produced(self, shock: Data, scale: str) -> ProducedEffect:
        """Return the produced shock that is nearest to `shock`, with its effect on y's points.

        Both shocks are on the given `scale` of X, and the effect is on y's original one.
        """
        check_choice(scale, "scale", ("original", "transformed"))
        if scale == "transformed" or not self.x.steps:
            produced = self.model._produced(shock)
        else:
            asked = self.x_layout.read_curve(shock, "shock")
            inner = x_slopes(self.x) @ asked if self.x.changes_scale else asked
            produced = self._on_original_x(self.model._produced(inner), asked)
        if not self.y.changes_scale:
            return produced
        to_y = y_slopes(self.y)
        return produced.with_outcomes(lambda array: array @ to_y.T)

    def produced_rise(self, produced: ProducedEffect, regressor: Hashable) -> ProducedEffect:
        """Return on X's original scale the shock `produced` for a rise of a `regressor`."""
        return self._on_original_x(produced, unit_shocks(self.x_layout)[regressor])

    def _on_original_x(self, produced: ProducedEffect, asked: FloatArray) -> ProducedEffect:
        """Return `produced` with its shock on X's original scale, where `asked` was asked for."""
        labelled = pd.Series(asked, self.x_layout.index(), name="asked shock")
        if not self.x.changes_scale:
            return replace(produced, asked=labelled)
        try:
            to_x = y_slopes(self.x)  # the slopes of the inverse, whichever input it belongs to
        except ValueError as refusal:
            raise ValueError(
                "The produced shock cannot be shown on X's original scale. Pass a shock on the "
                f"transformed one, with scale='transformed'. The cause: {refusal}"
            ) from None
        return produced.with_regressors(lambda array: array @ to_x.T, labelled)

    def test_significance(
        self, weight: Data = None, null: Data = 0.0, *, name: RowNames = None
    ) -> HypothesisTest:
        """Test that X has no effect on y's integral with `weight`, or that row `name` is zero.

        A `null` other than zero is refused if X's steps change its scale.
        """
        row = row_to_test(weight, null, name, self.model._fitted())
        if row is not None:
            return self._curves().test(row)
        if self.x.changes_scale:
            if self.x_layout.read_curve(null, "null").any():
                raise ValueError(
                    "null is a function on X's original scale, which x_transformer has changed. "
                    "Call estimator_.test_significance with one on the transformed scale, or see "
                    "whether the interval of contrast(shock, weight) holds your value."
                )
            null = 0.0
        if weight is not None:
            weight = self._inner_weight(weight)
        return self.model.test_significance(weight, null)

    def anderson_rubin(self, weight: Data = 1.0, level: float = 0.95) -> ConfidenceSet:
        """Return the set for a scalar regressor's effect on y's integral with `weight`."""
        inner_weight = self._inner_weight(weight)
        if self.x.steps:
            shocks, _ = regressor_shocks(self.x, self.x_layout)
            if len(shocks) > 1:
                raise ValueError(
                    "anderson_rubin needs one regressor, and x_transformer joins several. Use "
                    "estimator_.anderson_rubin for the effect of what it makes of them."
                )
            (inner_change,) = shocks.values()
            inner_weight = inner_weight * inner_change.item()
        return self.model.anderson_rubin(inner_weight, level)

    @property
    def kernel_(self) -> FloatArray:
        """The kernel on the original scales, of shape (y's points, X's points)."""
        slopes = self.model._fitted().predictor.slopes()
        if self.x.changes_scale:
            slopes = slopes @ x_slopes(self.x)
        if self.y.changes_scale:
            slopes = y_slopes(self.y) @ slopes
        return np.asarray(slopes / self.x_layout.weights)

    def plot_kernel(self, ax: Axes | None = None) -> Axes:
        """Draw the kernel on the original scales, as a curve if y is a scalar."""
        if not (self.x.changes_scale or self.y.changes_scale):
            return self.model.plot_kernel(ax)
        if len(self.y_layout) == 1 and self.model._fitted().scores.available:
            return self.coefficient_curve().plot(ax)
        return plot_kernel(self.kernel_, self.x_layout, self.y_layout, ax, own_point={})

    def _inner_weight(self, weight: Data) -> FloatArray:
        """Return the weight on the transformed y whose integral moves as that of `weight` does."""
        coefficients = integral_weights(self.y_layout, weight)
        if self.y.changes_scale:
            coefficients = coefficients @ y_slopes(self.y)
        return np.asarray(coefficients / self.model._fitted().design.y.weights)

    def _curves(self) -> CoefficientCurves:
        """Return the model's coefficient curves, with the user's regressors and y's own points."""
        curves = CoefficientCurves.of(self.model._fitted())
        if holds_densities(self.x):  # which cannot rise by 1, so only the controls have curves
            curves = replace(curves, shocks={})
        elif self.x.steps:
            shocks, cautions = regressor_shocks(self.x, self.x_layout)
            curves = replace(curves, shocks=shocks, cautions=cautions)
        if not self.y.steps:
            return curves
        names_in_table = mean_weights(self.y, self.y_layout)
        outcomes = dict(zip(names_in_table, named_parts(self.y_layout).values(), strict=True))
        to_y = y_slopes(self.y) if self.y.changes_scale else None
        return replace(curves, y=self.y_layout, outcomes=outcomes, to_y=to_y)
