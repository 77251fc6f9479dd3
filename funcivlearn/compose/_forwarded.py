"""The methods that `TransformedIV` takes over from the estimator inside it.

It has such a method only if the estimator has it, and its answer has a meaning on the original
scale. Some answers have no scale at all, such as a test of the instruments. Those of a linear curve
model are carried to the original scale. The rest are offered while no step changes the scale.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._core.input.grids import Layout
from .._core.running.routing import wrapped_model
from .._core.typing import Data, FloatArray
from .._core.warnings import InferenceWarning, warn
from .._inference.availability import Instead, UnavailableError, requires
from ..linear._base import LinearCurveModel
from ..many_instruments._base import ControlFunction
from ..results import ConfidenceSet, CurveEstimate, Estimate, HypothesisTest
from ._chain import Chain
from ._curve_answers import CurveAnswers
from ._slopes import regressor_shocks


def inner_has(wrapper: "ForwardedMixin", method: str) -> None:
    """Refuse `method` unless the estimator inside `wrapper` has it, and give that one's reason."""
    model = wrapper.estimator
    if hasattr(wrapper, "estimator_"):
        model = wrapper._model()
    elif getattr(model, "refit", False):  # a search will answer with its best model
        model = wrapped_model(model)
    try:
        getattr(model, method)
    except UnavailableError:
        raise
    except AttributeError:
        raise ValueError(
            f"This {type(wrapper).__name__} has no {method}, since its {type(model).__name__} "
            "has none."
        ) from None


def inner_has_on_this_scale(wrapper: "ForwardedMixin", method: str) -> None:
    """Refuse `method` also if a step changes the scale of X or y, on which its answer rests."""
    inner_has(wrapper, method)
    check_is_fitted(wrapper)
    if wrapper._changes_scale():
        raise ValueError(
            f"{method} of {type(wrapper._model()).__name__} cannot be carried through these "
            f"transformers. Call estimator_.{method}, which works on the transformed scale."
        )


def _has_carried(wrapper: "ForwardedMixin", method: str) -> None:
    """Refuse a `method` that only a linear curve model can carry to another scale."""
    inner_has(wrapper, method)
    if not wrapper._has_slopes():
        inner_has_on_this_scale(wrapper, method)


def _has_partial_effects(wrapper: "ForwardedMixin", method: str) -> None:
    """Refuse the partial effects if y's scale has changed. X's steps can carry them."""
    inner_has(wrapper, method)
    check_is_fitted(wrapper)
    if wrapper._y.changes_scale or not isinstance(wrapper._model(), ControlFunction):
        inner_has_on_this_scale(wrapper, method)


def _forwarded(name: str, check: Callable[[Any, str], None], summary: str) -> Callable[..., Any]:
    """Return a method `name` that calls the estimator's own, with `summary` as its docstring.

    The method exists only while the wrapper passes `check`.
    """

    def method(self: "ForwardedMixin", *args: Any, **kwargs: Any) -> Any:
        return getattr(self._model(), name)(*args, **kwargs)

    method.__name__ = name
    method.__doc__ = f"{summary} The arguments are the estimator's."
    return requires(check)(method)


def _scale_free(name: str) -> Callable[..., Any]:
    """Return the estimator's method `name`, whose answer is the same on any scale."""
    return _forwarded(name, inner_has, f"Call ``{name}`` of the estimator, on the data it saw.")


def _on_this_scale(name: str) -> Callable[..., Any]:
    """Return the estimator's method `name`, for a wrapper whose steps keep the scale."""
    summary = f"Call ``{name}`` of the estimator, if the steps only smooth or detrend."
    return _forwarded(name, inner_has_on_this_scale, summary)


class ForwardedMixin:
    """The tests, plots and single coefficients of the estimator inside a `TransformedIV`."""

    estimator: BaseEstimator
    estimator_: BaseEstimator  # fitted on the transformed scale
    _x: Chain  # the fitted steps of X
    _y: Chain  # the fitted steps of y

    first_stage = _scale_free("first_stage")
    plot_first_stage = _scale_free("plot_first_stage")
    plot_spectrum = _scale_free("plot_spectrum")
    test_exogeneity = _scale_free("test_exogeneity")
    test_overidentification = _scale_free("test_overidentification")

    average_structural_function = _on_this_scale("average_structural_function")
    test_constant = _on_this_scale("test_constant")
    dose_response = _on_this_scale("dose_response")
    marginal_effect = _on_this_scale("marginal_effect")
    test_lack_of_fit = _on_this_scale("test_lack_of_fit")
    test_linearity = _on_this_scale("test_linearity")
    test_modifier = _on_this_scale("test_modifier")
    test_operator = _on_this_scale("test_operator")

    impulse_response = Instead("effect(shock), or FunctionalLP for the effect on later periods")

    def _model(self) -> BaseEstimator:
        """Return the fitted estimator, or a search's best one."""
        check_is_fitted(self)
        return getattr(self.estimator_, "best_estimator_", self.estimator_)

    def _has_slopes(self) -> bool:
        """Return whether the estimator's coefficients can be carried to the original scale."""
        return isinstance(self._model(), LinearCurveModel)

    def _changes_scale(self) -> bool:
        """Return whether any step of X or y does more than to smooth or to remove a trend."""
        return self._x.changes_scale or self._y.changes_scale

    def _original_layout(self, chain: Chain) -> Layout:
        """Return the layout of the columns of a chain's input, on its original scale."""
        models_grid = getattr(self._model(), f"{chain.name.lower()}_grid", None)
        return chain.original_layout(models_grid)

    def _answers(self) -> Any:
        """Return what answers for the estimator: itself, unless its answers can be carried."""
        model = self._model()
        if not self._has_slopes():
            return model
        design = model._fitted().design
        x_layout = self._original_layout(self._x) if self._x.steps else design.x
        y_layout = self._original_layout(self._y) if self._y.steps else design.y
        return CurveAnswers(model, self._x, self._y, x_layout, y_layout)

    @requires(inner_has)
    def fixed_effects(self) -> dict[Hashable, pd.DataFrame | pd.Series]:
        """Return the estimator's absorbed effects, on the transformed scale."""
        return dict(self._model().fixed_effects())

    @requires(inner_has)
    def coefficient(self, *args: Any, **kwargs: Any) -> CurveEstimate | Estimate:
        """Return a row of :meth:`coefficients`, on the scale of that table.

        The arguments are the estimator's: the row's name comes first. Around a linear curve model
        the result is a curve on y's original grid.
        """
        result: CurveEstimate | Estimate = self._answers().coefficient(*args, **kwargs)
        if self._has_slopes() or not self._changes_scale():
            return result
        return replace(result, name=f"{result.name}, on the transformed scale")

    @requires(_has_carried)
    def coefficient_curve(self, weight: Data = None, level: float = 0.95) -> CurveEstimate:
        """Return the curve β(t) on X's original grid, with bands that cover at `level`.

        It acts on the integral of `weight` times the original y, by default on y's mean.
        """
        curve: CurveEstimate = self._answers().coefficient_curve(weight, level)
        return curve

    @requires(inner_has)
    def test_significance(self, *args: Any, **kwargs: Any) -> HypothesisTest:
        """Test that X has no effect, or that a row of :meth:`coefficients` is zero.

        The arguments are the estimator's. A `weight` lies on y's original grid.
        """
        test: HypothesisTest = self._answers().test_significance(*args, **kwargs)
        return test

    @requires(_has_carried)
    def anderson_rubin(self, *args: Any, **kwargs: Any) -> ConfidenceSet:
        """Return a set for a scalar regressor's effect that holds however weak Z is.

        The arguments are the estimator's. The effect is the slope on the original scale.
        """
        confidence_set: ConfidenceSet = self._answers().anderson_rubin(*args, **kwargs)
        return confidence_set

    @property
    def kernel_(self) -> FloatArray:
        """The kernel on the original grids, (y's points, X's points), at the training mean."""
        check_is_fitted(self)
        if not self._has_slopes():
            raise AttributeError(f"{type(self._model()).__name__} has no kernel_.")
        try:
            return np.asarray(self._answers().kernel_)
        except ValueError as refusal:
            raise UnavailableError(str(refusal)) from None

    @requires(_has_carried)
    def plot_kernel(self, ax: Any = None) -> Any:
        """Draw ``kernel_`` on the matplotlib Axes `ax`, or in a new figure, and return the axes."""
        return self._answers().plot_kernel(ax)

    @requires(_has_partial_effects)
    def average_partial_effects(self, level: float = 0.95) -> pd.DataFrame:
        """Return the mean slope of the outcome, or of its probability, in each regressor.

        A curve's row is for a rise of 1 at every point of its original scale. The intervals cover
        with the probability `level`.
        """
        model = self._model()
        table: pd.DataFrame = model.average_partial_effects(level)
        if not self._x.changes_scale:
            return table
        shocks, cautions = regressor_shocks(self._x, self._original_layout(self._x))
        for name, caution in cautions.items():
            warn(f"{name}: {caution}", InferenceWarning)
        inner_changes = np.column_stack(list(shocks.values()))
        n_transformed = len(inner_changes)  # the controls follow these columns
        slopes = model._mean_slopes(np.arange(n_transformed)).combine(inner_changes)
        regressors = slopes.table(list(shocks), level).rename_axis(columns=table.columns.name)
        if len(table) == n_transformed:
            return regressors
        return pd.concat([regressors, table.iloc[n_transformed:]])
