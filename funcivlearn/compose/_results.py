"""The questions that a fitted `TransformedIV` answers.

The estimator inside works on the transformed scale. Effects and coefficients are carried to the
original scale, and keep the description of their errors and the names of their adjustments.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._core.input.grids import Layout
from .._core.parameters import check_choice, check_level
from .._core.running.pipelines import depends_on_time, measures
from .._core.typing import Data
from .._core.warnings import InferenceWarning, warn
from .._inference.columns import SCALE, TableMixin
from .._inference.estimates import Estimates
from .._inference.report import Report
from ..linear._answers.coefficients import CoefficientTable
from ..linear._answers.summary import build_report
from ..linear._base import LinearCurveModel
from ..linear._fit import with_bias_bound
from ..results._estimates import CurveEstimate, Estimate
from ..results._summary import Summary
from ._chain import Chain
from ._effects import lost_shock_caution, pull_response, push_shock
from ._slopes import slope_table


def _inner_has(method: str) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that hides a method unless the estimator inside has `method`."""

    def is_available(wrapper: BaseEstimator) -> bool:
        """Look at the estimator, or in a search that refits at the model that it searches over."""
        inner = wrapper.estimator
        if getattr(inner, "refit", False) and hasattr(inner, "estimator"):
            inner = inner.estimator
        return hasattr(inner, method)

    decorator: Callable[[Callable[..., Any]], Any] = available_if(is_available)
    return decorator


class ResultsMixin(TableMixin):
    """The methods of `TransformedIV` that only read what its `fit` has stored."""

    estimator_: BaseEstimator  # fitted on the transformed scale
    _x: Chain  # the fitted steps of X
    _y: Chain  # the fitted steps of y

    def _model(self) -> BaseEstimator:
        """Return the fitted estimator, or a search's best one."""
        check_is_fitted(self)
        return getattr(self.estimator_, "best_estimator_", self.estimator_)

    def _original_layout(self, chain: Chain) -> Layout:
        """Return the layout of the columns of a chain's input, on its original scale."""
        models_grid = getattr(self._model(), f"{chain.name.lower()}_grid", None)
        return chain.stage(chain.origin).layout(chain.original_grid(models_grid))

    def _transformed_shock(self, shock: Data, target: str, scale: str) -> Data:
        """Return the user's `shock`, which is on the given `scale`, on the transformed scale.

        If X's steps drop much of it, the user is warned, unless the `target` is the effect of
        only what the model can see.
        """
        check_is_fitted(self)
        check_choice(scale, "scale", ("original", "transformed"))
        if scale == "transformed" or not self._x.steps:
            return shock
        original_shock = self._original_layout(self._x).read_curve(shock, "shock")
        transformed_shock, dropped_share = push_shock(self._x, original_shock)
        caution = lost_shock_caution(dropped_share)
        if target == "true" and caution is not None:
            warn(caution, InferenceWarning)
        return transformed_shock

    def _original_response(self, shock: Data, target: str, bias_bound: float | None) -> Estimates:
        """Return the response of y on its original scale to a `shock` on X's transformed scale.

        `target` and `bias_bound` are as in `effect`.
        """
        response = pull_response(self._y, self._model()._effect(shock, target))
        return with_bias_bound(response, bias_bound, target, self._model())

    @_inner_has("plot_kernel")
    def effect(
        self,
        shock: Data,
        level: float = 0.95,
        target: str = "true",
        *,
        scale: str = "original",
        bias_bound: float | None = None,
    ) -> CurveEstimate:
        """Return the change in y's curve when `shock` is added to X's, with confidence bands.

        Through affine steps (smoothers, `FPCA`, `Detrender`, scalers) the result is exact.
        Through a nonlinear one, such as `CLRTransformer`, it is the change from the training
        mean, and standard errors come from fixed normal draws that are passed through it. Bands
        take the fitted transformers as given.

        Parameters
        ----------
        shock : float, callable, array-like or dict
            A change of X's curve, as in the estimator's ``effect``. For samples that became
            densities, a change of the density, which should integrate to 0.
        level, target, bias_bound
            As in the estimator's ``effect``.
        scale : {"original", "transformed"}, default="original"
            The scale of `shock`. The response is on y's original scale either way; for the
            transformed one, use ``estimator_.effect``.

        Returns
        -------
        CurveEstimate
        """
        shock = self._transformed_shock(shock, target, scale)
        if not self._y.steps:
            return self._model().effect(shock, level, target, bias_bound=bias_bound)
        response = self._original_response(shock, target, bias_bound)
        layout = self._original_layout(self._y)
        sorted_points = layout.index()[layout.order]
        return response.take(layout.order).curve(sorted_points, f"effect on {layout.title}", level)

    @_inner_has("plot_kernel")
    def contrast(
        self,
        shock: Data,
        weight: Data,
        level: float = 0.95,
        target: str = "true",
        *,
        scale: str = "original",
        bias_bound: float | None = None,
    ) -> Estimate:
        """Return the integral of `weight` times the effect of `shock`, with its interval.

        Parameters
        ----------
        shock, level, target, scale, bias_bound
            As in :meth:`effect`.
        weight : float, callable, array-like or dict
            A curve on y's original grid. For densities, ``lambda t: t`` gives the change of the
            mean, and ``lambda t: t < c`` that of the share below c.

        Returns
        -------
        Estimate
        """
        shock = self._transformed_shock(shock, target, scale)
        if not self._y.steps:
            return self._model().contrast(shock, weight, level, target, bias_bound=bias_bound)
        response = self._original_response(shock, target, bias_bound)
        layout = self._original_layout(self._y)
        integration_weights = layout.read_curve(weight, "weight") * layout.weights
        return response.combine(integration_weights[:, None]).single("contrast", level)

    @_inner_has("fixed_effects")
    def fixed_effects(self) -> dict[Hashable, pd.DataFrame | pd.Series]:
        """Return the estimator's absorbed effects, on the transformed scale."""
        return dict(self._model().fixed_effects())

    @_inner_has("first_stage")
    def first_stage(self) -> pd.DataFrame:
        """Return the estimator's table of instrument strength, on the transformed scale."""
        return self._model().first_stage()

    @_inner_has("coefficients")
    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each regressor and control, as in a regression table.

        For an estimator that has ``effect``, they are on the original scale: a rise of 1 at every
        point of X, and y averaged over its grid, or for densities their distribution's mean.
        Through a nonlinear step they are slopes at the training mean. Densities in X have none:
        use :meth:`contrast`. Other estimators give their own, on the transformed scale.

        Parameters
        ----------
        level : float, default=0.95
            The probability with which each interval covers its coefficient.

        Returns
        -------
        pandas.DataFrame
            With the columns of the estimator's ``coefficients``.
        """
        if not self._has_slopes():
            return self._model().coefficients(level)  # with its `attrs`, which name the errors
        check_level(level)
        return self._slopes().to_frame(level)

    @_inner_has("covariance")
    def covariance(self) -> pd.DataFrame:
        """Return the covariance of :meth:`coefficients`, for joint tests and combinations."""
        if not self._has_slopes():
            return pd.DataFrame(self._model().covariance())
        return self._slopes().covariance()

    @_inner_has("summary")
    def summary(self) -> Summary:
        """Return the estimator's summary, with the estimates of :meth:`coefficients`."""
        model = self._model()
        if hasattr(model, "_report"):
            return self._report().summary()
        return model.summary()

    def _has_slopes(self) -> bool:
        """Return whether the estimator's coefficients can be carried to the original scale."""
        return isinstance(self._model(), LinearCurveModel)

    def _slopes(self) -> CoefficientTable:
        """Return the coefficients on the original scale, as slopes at the training mean."""
        return slope_table(self._model(), self._x, self._y, self._original_layout)

    def _changes_scale(self) -> bool:
        """Return whether any step of X or y does more than to smooth or to remove a trend."""
        steps = [*self._x.steps, *self._y.steps]
        return not all(measures(step) or depends_on_time(step) for step in steps)

    def _report(self) -> Report:
        """Return the estimator's report, with its effects on the original scale if possible."""
        model = self._model()
        if not self._has_slopes():
            return self._titled_as_transformed(model._report())

        fit = model._fitted()
        name = type(model).__name__
        if not fit.scores.available:  # a fit in batches has no errors before its second pass
            return self._titled_as_transformed(build_report(fit, name, None))
        try:
            slopes = self._slopes()
        except ValueError as refusal:  # the rest of the report stands without the slopes
            report = build_report(fit, name, None)
            report = replace(report, notes=[*report.notes, str(refusal)])
            return self._titled_as_transformed(report)

        outcome = ", ".join(str(variable) for variable in slopes.outcomes)
        report = replace(build_report(fit, name, slopes), outcome=outcome)
        if not self._changes_scale():
            return report
        title = f"{name} in {type(self).__name__}: effect on {outcome}"
        note = "Effects are slopes on the original scale; all else is on the transformed scale."
        return replace(report, title=title, notes=[*report.notes, note])

    def _titled_as_transformed(self, report: Report) -> Report:
        """Return the estimator's own `report`, with a title that says if its scale is another."""
        if not self._changes_scale():
            return report
        return replace(report, title=f"{report.title}, on the transformed scale")

    def _table_facts(self) -> dict[str, Any]:
        """Return the estimator's facts for a regression table, and the scale of the figures."""
        facts: dict[str, Any] = self._model()._table_facts()
        if self._changes_scale():
            facts.setdefault(SCALE, "original" if self._has_slopes() else "transformed")
        return facts
