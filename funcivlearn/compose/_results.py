"""The questions that a fitted `TransformedIV` answers.

The estimator inside works on the transformed scale. Effects and coefficients are carried to the
original scale, and keep the description of their errors and the names of their adjustments.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.parameters import check_choice, check_level
from .._core.running.pipelines import takes_samples
from .._core.typing import Data, FloatArray, IntArray
from .._core.warnings import InferenceWarning, warn
from .._inference.availability import requires
from .._inference.columns import SCALE, TableMixin
from .._inference.contrasts import contrast_weights, scalar_weight
from .._inference.estimates import Estimates
from .._inference.produced import read_bounds
from .._inference.report import Report
from .._inference.words import describe_input, input_title
from ..linear._answers.coefficients import CoefficientTable
from ..linear._answers.summary import build_report
from ..linear._base import LinearCurveModel
from ..linear._fit import with_bias_bound
from ..many_instruments._base import ControlFunction
from ..results._estimates import CurveEstimate, Estimate
from ..results._summary import Summary
from ._chain import Chain
from ._effects import lost_shock_caution, pull_response, push_shock
from ._forwarded import ForwardedMixin, inner_has, inner_has_on_this_scale
from ._slopes import mean_weights, refuse_densities, slope_table

#: The argument `at` of a contrast: a factor for each of some points.
Points: TypeAlias = Mapping[Hashable, float] | None


def _has_effect(wrapper: "ResultsMixin", method: str) -> None:
    """Refuse `method` unless the estimator has it, and its effects can be carried to X and y."""
    inner_has(wrapper, method)
    if not isinstance(wrapper._model(), LinearCurveModel | ControlFunction):
        inner_has_on_this_scale(wrapper, method)


def _has_table(wrapper: "ResultsMixin", method: str) -> None:
    """Refuse `method` unless the estimator has it, and X has coefficients on the original scale."""
    inner_has(wrapper, method)
    if wrapper._has_slopes():
        refuse_densities(wrapper._x)


class ResultsMixin(ForwardedMixin, TableMixin):
    """The effects, the table and the summary of a fitted `TransformedIV`."""

    _z: Chain | None  # the fitted steps of Z, if it has a transformer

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
        model = self._model()
        if self._has_slopes():
            response = model._effect(shock, target)
        elif self._x.steps:
            response = model._mean_change(*self._inner_change(shock))
        else:
            response = model._effect(shock)
        return with_bias_bound(pull_response(self._y, response), bias_bound, target, model)

    def _inner_change(self, shock: Data) -> tuple[IntArray, FloatArray]:
        """Return the columns that X's steps make, which come first, and a `shock` to them."""
        change = self._x.stage(-1).layout().read_curve(shock, "shock")
        return np.arange(len(change)), change

    def _refuse_options(self, target: str, bias_bound: float | None) -> None:
        """Refuse a `target` or `bias_bound` that only the linear curve models have a use for."""
        name = type(self._model()).__name__
        if target not in ("true", "projected") or bias_bound is not None:
            raise ValueError(
                f"{name} has no bias_bound, and no target but 'true' and 'projected'. Leave them "
                "out, or use a linear curve model such as GaussianProcessIV."
            )

    def _other_effect(
        self, shock: Data, level: float, target: str, scale: str, bias_bound: float | None
    ) -> CurveEstimate | Estimate:
        """Return the effect of `shock` on y, for a model that is no linear curve model.

        `scale` says whether the shock comes before or after X's steps, and `level` is the bands'
        coverage. A `target` or a `bias_bound` that only linear curve models have is refused.
        """
        self._refuse_options(target, bias_bound)
        model = self._model()
        if not isinstance(model, ControlFunction):  # then the steps keep the scale
            return model.effect(shock, level=level)
        shock = self._transformed_shock(shock, target, scale)
        response = self._original_response(shock, target, None)
        outcome, _ = model._describe()
        return response.single(f"effect on {outcome}", level)

    def _other_contrast(
        self, shock: Data, weight: Data, at: Points, level: float, target: str, scale: str
    ) -> Estimate:
        """Return the effect of `shock` on a sum of y, for a model that is no linear curve model.

        `weight` or `at` gives the sum. `scale` says whether the shock comes before or after X's
        steps. `level` is the interval's coverage, and `target` what it is to cover.
        """
        model = self._model()
        if not isinstance(model, ControlFunction):  # then the steps keep the scale
            return model.contrast(shock, weight, level=level, at=at)
        shock = self._transformed_shock(shock, target, scale)
        response = self._original_response(shock, target, None)
        factor = scalar_weight(model._outcome_name, weight, at)
        return response.combine(factor).single("contrast", level)

    @requires(_has_effect)
    def effect(
        self,
        shock: Data,
        level: float = 0.95,
        target: str = "true",
        *,
        scale: str = "original",
        bias_bound: float | None = None,
        max_effect: float | None = None,
        direct_effect: float | None = None,
    ) -> CurveEstimate | Estimate:
        """Return the change in y's curve when `shock` is added to X's, with confidence bands.

        Through affine steps (smoothers, `FPCA`, `Detrender`, scalers) the result is exact.
        Through a nonlinear one, such as `CLRTransformer`, it is the change from the training
        mean, and standard errors come from fixed normal draws that are passed through it. Bands
        take the fitted transformers as given.

        Around `IVProbit` the effect is the change in the sample's mean probability, when every
        row's curve gets the shock, and all else about the row stays as it is.

        Parameters
        ----------
        shock : float, callable, array-like or dict
            A change of X's curve, as in the estimator's ``effect``. For samples that became
            densities, a change of the density, which should integrate to 0.
        level, target, bias_bound, max_effect, direct_effect
            As in the estimator's ``effect``. With ``target="produced"``, both the shock and its
            effect pass through a nonlinear step by its slope at the training mean. The produced
            shock is the one that X's transformer restores, without what that has dropped.
        scale : {"original", "transformed"}, default="original"
            The scale of `shock`. The response is on y's original scale either way; for the
            transformed one, use ``estimator_.effect``.

        Returns
        -------
        CurveEstimate or Estimate
            The latter around `IVProbit` and `RegularizedTSLS`, whose outcome is a number.
        """
        bounds = read_bounds(target, bias_bound, max_effect, direct_effect)
        if not self._has_slopes():
            return self._other_effect(shock, level, target, scale, bias_bound)
        if target == "produced":
            answers = self._answers()
            layout = answers.y_layout
            produced = answers.produced(shock, scale).with_outcomes(itemgetter((..., layout.order)))
            name = f"effect on {layout.title}"
            return produced.curve(layout.index()[layout.order], name, level, bounds)
        shock = self._transformed_shock(shock, target, scale)
        if not self._y.steps:
            return self._model().effect(shock, level, target, bias_bound=bias_bound)
        response = self._original_response(shock, target, bias_bound)
        layout = self._original_layout(self._y)
        sorted_points = layout.index()[layout.order]
        return response.take(layout.order).curve(sorted_points, f"effect on {layout.title}", level)

    @requires(_has_effect)
    def contrast(
        self,
        shock: Data,
        weight: Data = None,
        level: float = 0.95,
        target: str = "true",
        *,
        at: Points = None,
        scale: str = "original",
        bias_bound: float | None = None,
        max_effect: float | None = None,
        direct_effect: float | None = None,
    ) -> Estimate:
        """Return the effect of `shock` on y's mean, an integral of y, or a sum of its points.

        Parameters
        ----------
        shock, level, target, scale, bias_bound, max_effect, direct_effect
            As in :meth:`effect`.
        weight : float, callable, array-like or dict, optional
            A curve on y's original grid, to integrate y against. By default the effect is on y's
            mean over its grid, or for densities on the distribution's mean. For those,
            ``lambda t: t < c`` gives the change of the share below c.
        at : dict, optional
            In place of `weight`, a factor for each of some points of that grid, which are added up
            without integrating. For quantile curves, ``{0.9: 1, 0.1: -1}`` gives the 90–10 gap.

        Returns
        -------
        Estimate
        """
        bounds = read_bounds(target, bias_bound, max_effect, direct_effect)
        if not self._has_slopes():
            self._refuse_options(target, bias_bound)
            return self._other_contrast(shock, weight, at, level, target, scale)
        if target == "produced":
            answers = self._answers()
            layout = answers.y_layout
            weights = contrast_weights(layout, weight, at, mean_weights(self._y, layout))[:, None]
            produced = answers.produced(shock, scale).with_outcomes(lambda array: array @ weights)
            return produced.single("contrast", level, bounds)
        shock = self._transformed_shock(shock, target, scale)
        if not self._y.steps:
            model = self._model()
            return model.contrast(shock, weight, level, target, at=at, bias_bound=bias_bound)
        response = self._original_response(shock, target, bias_bound)
        layout = self._original_layout(self._y)
        weights = contrast_weights(layout, weight, at, mean_weights(self._y, layout))
        return response.combine(weights[:, None]).single("contrast", level)

    @requires(inner_has)
    def sensitivity(
        self, shock: Data, weight: Data = None, level: float = 0.95, *, at: Points = None
    ) -> float:
        """Return the largest `bias_bound` at which a contrast's interval still excludes zero.

        `shock`, `weight`, `level` and `at` are as in :meth:`contrast`.
        """
        check_level(level)
        shock = self._transformed_shock(shock, "true", "original")
        response = self._original_response(shock, "true", None)
        layout = self._answers().y_layout
        weights = contrast_weights(layout, weight, at, mean_weights(self._y, layout))
        return response.combine(weights[:, None]).largest_bias_bound(level)

    @requires(_has_table)
    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each regressor and control, as in a regression table.

        For a linear curve model, they are on the original scale: a rise of 1 at every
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

    @requires(_has_table)
    def covariance(self) -> pd.DataFrame:
        """Return the covariance of :meth:`coefficients`, for joint tests and combinations."""
        if not self._has_slopes():
            return pd.DataFrame(self._model().covariance())
        return self._slopes().covariance()

    @requires(inner_has)
    def summary(self) -> Summary:
        """Return the estimator's summary, with the estimates of :meth:`coefficients`."""
        model = self._model()
        if hasattr(model, "_report"):
            return self._report().summary()
        return model.summary()

    def _slopes(self) -> CoefficientTable:
        """Return the coefficients on the original scale, as slopes at the training mean."""
        return slope_table(self._model(), self._x, self._y, self._original_layout)

    def _report(self) -> Report:
        """Return the estimator's report, after a section on what the transformers made."""
        report = self._estimators_report()
        chains = [chain for chain in (self._x, self._y, self._z) if chain and chain.steps]
        transformers = {chain.name: self._describe_steps(chain) for chain in chains}
        return replace(report, sections={"Transformers": transformers, **report.sections})

    def _describe_steps(self, chain: Chain) -> str:
        """Return in words which of the user's data a `chain` took, and what it made of them."""
        first_stage = chain.stages[0]
        given = chain.title or "samples"
        if first_stage is not None:
            given = describe_input(first_stage.layout())
        elif not takes_samples(chain.steps[0]):
            given = "a table"
        steps = ", ".join(type(step).__name__ for step in chain.steps)
        if chain.stages[-1] is None:
            return f"{given}, through {steps}"
        return f"{given}, through {steps}, to {describe_input(chain.stage(-1).layout())}"

    def _estimators_report(self) -> Report:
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

        restore_scale = self._answers().produced_rise if self._x.steps else None
        outcome = ", ".join(str(variable) for variable in slopes.outcomes)
        report = replace(build_report(fit, name, slopes, restore_scale), outcome=outcome)
        if not self._changes_scale():
            return report
        regressor = input_title(self._answers().x_layout)
        title = f"{name} in {type(self).__name__}: effect of {regressor} on {outcome}"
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
