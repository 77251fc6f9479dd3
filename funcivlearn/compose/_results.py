"""The questions that a fitted `TransformedIV` answers."""

from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._core.input.grids import Layout
from .._core.parameters import check_choice, check_level
from .._core.running.pipelines import depends_on_time, measures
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
from ._effects import lost_shock, pull_response, push_shock
from ._slopes import slope_table


def _inner_has(method: str) -> Any:
    def check(self: Any) -> bool:
        searched = getattr(self.estimator, "refit", False) and hasattr(self.estimator, "estimator")
        return hasattr(self.estimator.estimator if searched else self.estimator, method)

    return available_if(check)


class ResultsMixin(TableMixin):
    """Reads the state that `TransformedIV` stores."""

    estimator_: Any
    _x: Chain
    _y: Chain

    def _model(self) -> Any:
        """The fitted estimator, or a search's best one."""
        check_is_fitted(self)
        return getattr(self.estimator_, "best_estimator_", self.estimator_)

    def _layout(self, chain: Chain) -> Layout:
        """The columns of an input on its original scale."""
        given = getattr(self._model(), f"{chain.name.lower()}_grid", None)
        return chain.stage(chain.origin).layout(chain.grid(given))

    def _inner_shock(self, shock: Any, target: str, scale: str) -> Any:
        check_is_fitted(self)
        original = check_choice(scale, "scale", ("original", "transformed")) == "original"
        if not (original and self._x.steps):
            return shock
        shock, dropped = push_shock(self._x, self._layout(self._x).read_curve(shock, "shock"))
        if target == "true" and (caution := lost_shock(dropped)):
            warn(caution, InferenceWarning)
        return shock

    def _respond(self, shock: Any, target: str, bias_bound: float | None) -> Estimates:
        response = pull_response(self._y, self._model()._effect(shock, target))
        return with_bias_bound(response, bias_bound, target, self._model())

    @_inner_has("effect")
    def effect(
        self,
        shock: Any,
        level: float = 0.95,
        target: str = "true",
        *,
        scale: str = "original",
        bias_bound: float | None = None,
    ) -> CurveEstimate:
        """The change in y's curve when `shock` is added to X's, with confidence bands.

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
        shock = self._inner_shock(shock, target, scale)
        if not self._y.steps:
            return self._model().effect(shock, level, target, bias_bound=bias_bound)
        response, layout = self._respond(shock, target, bias_bound), self._layout(self._y)
        index = layout.index()[layout.order]
        return response.take(layout.order).curve(index, f"effect on {layout.title}", level)

    @_inner_has("contrast")
    def contrast(
        self,
        shock: Any,
        weight: Any,
        level: float = 0.95,
        target: str = "true",
        *,
        scale: str = "original",
        bias_bound: float | None = None,
    ) -> Estimate:
        """The integral of `weight` times the effect of `shock`, with its confidence interval.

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
        shock = self._inner_shock(shock, target, scale)
        if not self._y.steps:
            return self._model().contrast(shock, weight, level, target, bias_bound=bias_bound)
        response, layout = self._respond(shock, target, bias_bound), self._layout(self._y)
        rule = (layout.read_curve(weight, "weight") * layout.weights)[:, None]
        return response.combine(rule).single("contrast", level)

    @_inner_has("fixed_effects")
    def fixed_effects(self) -> dict[Any, Any]:
        """The estimator's absorbed effects, on the transformed scale."""
        return dict(self._model().fixed_effects())

    @_inner_has("first_stage")
    def first_stage(self) -> Any:
        """The estimator's table of instrument strength, on the transformed scale."""
        return self._model().first_stage()

    @_inner_has("coefficients")
    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each regressor and control, as in a regression table.

        For an estimator that has ``effect``, they are on the original scale: a rise of 1 at every
        point of X, and y averaged over its grid, or for densities their distribution's mean.
        Through a nonlinear step they are slopes at the training mean. Densities in X have none:
        use :meth:`contrast`. Other estimators give their own, on the transformed scale.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        pandas.DataFrame
            With the columns of the estimator's ``coefficients``.
        """
        if not self._has_slopes():
            return pd.DataFrame(self._model().coefficients(level))
        check_level(level)
        return self._slopes().to_frame(level)

    @_inner_has("covariance")
    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of :meth:`coefficients`, for joint tests and combinations."""
        if not self._has_slopes():
            return pd.DataFrame(self._model().covariance())
        return self._slopes().covariance()

    @_inner_has("summary")
    def summary(self) -> Summary:
        """The estimator's summary, with the estimates of :meth:`coefficients`."""
        model = self._model()
        return self._report().summary() if hasattr(model, "_report") else model.summary()

    def _has_slopes(self) -> bool:
        return isinstance(self._model(), LinearCurveModel)

    def _slopes(self) -> CoefficientTable:
        return slope_table(self._model(), self._x, self._y, self._layout)

    def _changes_scale(self) -> bool:
        steps = [*self._x.steps, *self._y.steps]
        return not all(measures(step) or depends_on_time(step) for step in steps)

    def _report(self) -> Report:
        model = self._model()
        if not self._has_slopes():
            return self._marked(model._report())
        fit = model._fitted()
        name = type(model).__name__
        if not fit.scores.available:
            return self._marked(build_report(fit, name, None))
        try:
            table = self._slopes()
        except ValueError as refusal:  # the rest of the report stands without the slopes
            report = build_report(fit, name, None)
            return self._marked(replace(report, notes=[*report.notes, str(refusal)]))
        outcome = ", ".join(map(str, table.outcomes))
        report = replace(build_report(fit, name, table), outcome=outcome)
        if not self._changes_scale():
            return report
        title = f"{type(model).__name__} in {type(self).__name__}: effect on {report.outcome}"
        note = "Effects are slopes on the original scale; all else is on the transformed scale."
        return replace(report, title=title, notes=[*report.notes, note])

    def _marked(self, report: Report) -> Report:
        suffix = ", on the transformed scale" * self._changes_scale()
        return replace(report, title=report.title + suffix)

    def _table_facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = self._model()._table_facts()
        if self._changes_scale():
            facts.setdefault(SCALE, "original" if self._has_slopes() else "transformed")
        return facts
