"""The questions that a fitted linear model answers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.parameters import check_level
from .._core.study.design import named_parts, unit_means
from .._core.typing import FloatArray
from .._core.warnings import InferenceWarning, warn
from .._inference.availability import Instead, requires
from .._inference.contrasts import contrast_weights, integral_weights
from .._inference.estimates import Estimates
from .._inference.produced import ProducedEffect, read_bounds
from .._inference.report import Report
from .._inference.rows import RowNames, require_all_regressors
from ..metrics._scorers import read_kernel
from ..plotting._linear import plot_kernel, plot_spectrum
from ..results import ConfidenceSet, CurveEstimate, Estimate, HypothesisTest, Summary
from ._answers import hypotheses
from ._answers.coefficients import CoefficientTable
from ._answers.curves import CoefficientCurves, row_to_test
from ._answers.produced import Producer
from ._answers.strength import anderson_rubin, strength_of
from ._answers.summary import build_report
from ._fit import LinearFit, with_bias_bound

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class InferenceMixin:
    """The public methods that ask questions of a model's `LinearFit`."""

    _fit: LinearFit
    _uses_instruments: ClassVar[bool]
    selection_path_: dict[str, FloatArray]

    impulse_response = Instead("effect(shock), or FunctionalLP for the effect on later periods")
    average_partial_effects = Instead("coefficients()")
    average_structural_function = Instead("predict(X), or effect(shock) for a change of X")
    test_constant = Instead("contrast(shock, at={a: 1, b: -1}) to compare two points of y")
    plot_first_stage = Instead("first_stage(), or plot_spectrum()")

    def _fitted(self) -> LinearFit:
        """Return the model's fit, or refuse if it has none."""
        check_is_fitted(self)
        return self._fit

    def _instrumented(self, question: str) -> LinearFit:
        """Return the model's fit, or refuse the method `question` if it used no instruments."""
        if not (self._uses_instruments and self._fitted().design.instrumented):
            raise ValueError(
                f"{question} needs instruments, and this {type(self).__name__} used no Z. Fit "
                "an IV estimator with Z."
            )
        return self._fit

    def _check_spare_instruments(self, question: str) -> None:
        """Refuse the method `question` unless Z has directions that the fit did not need."""
        fit = self._instrumented(question)
        hypotheses.spare_candidates(fit.problem, fit.method.directions)

    def _check_scalar_regressor(self, question: str) -> None:
        """Refuse the method `question` unless X is one instrumented column, controls aside."""
        n_columns = len(self._instrumented(question).problem.x.unit)
        if n_columns > 1:
            raise ValueError(
                f"{question} needs a scalar regressor, and X has {n_columns} columns besides its "
                "controls. For a curve, use test_operator."
            )

    def _effect(self, shock: Any, target: str, weight: FloatArray | None = None) -> Estimates:
        """Return the response to a user's `shock`, and warn if the data say little about it.

        It is in the order of y's columns, or is their sum by `weight`. `target` is the user's.
        """
        fit = self._fitted()
        change = fit.design.x.read_curve(shock, "shock")
        answer = fit.respond(change[None], target, weights=None if weight is None else weight[None])
        (caution,) = answer.cautions
        if caution:
            warn(caution, InferenceWarning)
        return answer.estimates

    def _produced(self, shock: Any, weight: FloatArray | None = None) -> ProducedEffect:
        """Return the produced shock that is nearest to a user's `shock`, with its effect.

        That is on y's columns in their order, or on their sum by `weight`.
        """
        fit = self._fitted()
        change = fit.design.x.read_curve(shock, "shock")
        return Producer.of(fit).effect(change, None if weight is None else weight[None])

    def _integral(self, weight: Any) -> FloatArray:
        """Return the coefficients of y's columns in the integral of a user's `weight` times y."""
        return integral_weights(self._fitted().design.y, weight)

    def _curve(self, response: Estimates, level: float, name: str) -> CurveEstimate:
        """Return a `response` of y's columns as a curve called `name`, sorted by grid point."""
        layout = self._fit.design.y
        return response.take(layout.order).curve(layout.index()[layout.order], name, level)

    def effect(
        self,
        shock: Any,
        level: float = 0.95,
        target: str = "true",
        *,
        bias_bound: float | None = None,
        max_effect: float | None = None,
        direct_effect: float | None = None,
    ) -> CurveEstimate:
        """How y responds when a curve is added to X.

        Parameters
        ----------
        shock : number, array-like, Series, callable or dict
            The change in X. A number shifts every point; an array follows the order of X's
            columns (controls aside); a Series is matched by label; a function is called on
            the grid; a dict shifts only the variables that it names.
        level : float, default=0.95
            The probability with which the bands cover.
        target : {"true", "projected", "produced"}, default="true"
            What the bands cover. Those for the true effect allow for the bias of regularisation.
            `GaussianProcessIV` adds the bias that its prior expects. The other models take the
            bands from a less regularised refit, so they may sit off-centre. "projected" allows for
            no bias, and covers the effect as the fit smooths it: this is Seong & Seo's interval.
            "produced" rests on no prior and no regularisation. It gives the effect of the nearest
            shock that the instruments produce, with Anderson–Rubin bands that hold however weak
            they are, and may be infinite. Always report that shock, the result's ``shock``, too.
        bias_bound : float, optional
            For `GaussianProcessIV`. By default the bias counts as one more random error, with the
            prior's variance. With a number, the bands hold for any bias of up to that many prior
            standard deviations (Armstrong & Kolesár 2020), and ``std_error`` is the sampling error
            alone.
        max_effect : float, optional
            With ``target="produced"``, the bands then cover the shock that you asked for, provided
            that no change of X which stays within ±1 at every point moves y by more than this.
        direct_effect : float, optional
            With ``target="produced"``, the bands allow Z to act on y directly, and not only through
            X, with a standard deviation of up to this, in y's units.

        Returns
        -------
        CurveEstimate
            Its ``errors`` and ``adjustments`` say how the bands were made.

        Warns
        -----
        InferenceWarning
            If much of the shock lies outside what the instruments move, or its effect rests
            mostly on the regularisation.
        """
        check_level(level)
        bounds = read_bounds(target, bias_bound, max_effect, direct_effect)
        outcome = self._fitted().design.y
        name = f"effect on {outcome.title}"
        if target == "produced":
            produced = self._produced(shock).with_outcomes(lambda array: array[..., outcome.order])
            return produced.curve(outcome.index()[outcome.order], name, level, bounds)
        response = with_bias_bound(self._effect(shock, target), bias_bound, target, self)
        return self._curve(response, level, name)

    def contrast(
        self,
        shock: Any,
        weight: Any = None,
        level: float = 0.95,
        target: str = "true",
        *,
        at: Mapping[Hashable, float] | None = None,
        bias_bound: float | None = None,
        max_effect: float | None = None,
        direct_effect: float | None = None,
    ) -> Estimate:
        """The effect of `shock` on one number: y's mean, an integral of y, or a sum of its points.

        Parameters
        ----------
        shock, level, target, bias_bound, max_effect, direct_effect
            As in :meth:`effect`. The last two bound effects on the number that is asked for.
        weight : number, array-like, Series, callable or dict, optional
            The effect is on the integral of `weight` times y. It lies on y's grid, and has the same
            forms as `shock`. On 24 hours, 1 gives the day's total. By default, y's mean.
        at : dict, optional
            In place of `weight`, a factor for each of some points of y, which are added up without
            integrating. For quantile curves, ``{0.9: 1, 0.1: -1}`` gives the 90–10 gap.

        Returns
        -------
        Estimate
        """
        check_level(level)
        outcome = self._fitted().design.y
        weights = contrast_weights(outcome, weight, at, unit_means(outcome))
        bounds = read_bounds(target, bias_bound, max_effect, direct_effect)
        if target == "produced":
            return self._produced(shock, weights).single("contrast", level, bounds)
        response = self._effect(shock, target, weights)
        return with_bias_bound(response, bias_bound, target, self).single("contrast", level)

    def coefficient_curve(self, weight: Any = None, level: float = 0.95) -> CurveEstimate:
        """The curve β(t) by which X acts on a scalar outcome, or on a weighted mean of y.

        The effect of a shock is the integral of β times that shock. No instrument moves X at a
        single point, so β rests on the prior, or on the directions that the fit keeps, far more
        than the effect of a broad shock does. The result's ``errors`` say so.

        Parameters
        ----------
        weight : number, array-like, Series, callable or dict, optional
            The outcome is the integral of `weight` times y, as in :meth:`contrast`. By default it
            is y itself, or the mean of a curve y.
        level : float, default=0.95
            The probability with which the bands cover.

        Returns
        -------
        CurveEstimate
            On X's grid.
        """
        check_level(level)
        fit = self._fitted()
        outcome = fit.design.y
        regressor = fit.design.x
        kernel = fit.kernel_on(contrast_weights(outcome, weight, None, unit_means(outcome)))
        name = f"coefficient of {regressor.title} on {outcome.title}"
        return kernel.take(regressor.order).curve(regressor.index()[regressor.order], name, level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each regressor and control, as in a regression table.

        For a curve in X the row is the effect of a rise of 1 at every point, and a curve y is
        averaged over its grid. With several outcomes the rows are (outcome, regressor).

        Parameters
        ----------
        level : float, default=0.95
            The probability with which an interval covers.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, ``p_value`` and ``df``. Where
            errors and intervals are those of a less regularised refit, ``refit`` is their centre.
            A control that repeats others has NaN. The table's ``attrs`` name the kind of error and
            each widening of it.
        """
        check_level(level)
        return CoefficientTable.of(self._fitted()).to_frame(level)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of :meth:`coefficients`, for joint tests and combinations."""
        return CoefficientTable.of(self._fitted()).covariance()

    def coefficient(
        self, name: Hashable = None, level: float = 0.95, target: str = "true"
    ) -> CurveEstimate:
        """A row of :meth:`coefficients` at every point of y, with bands.

        Parameters
        ----------
        name : label or position, optional
            A regressor, whose curve is the effect of a rise of 1 at all of its points; a numeric
            control; or a level of a category as ``"weekday[Monday]"``, which is compared with the
            first level. ``(outcome, name)`` keeps one of several outcomes. By default, the only
            regressor.
        level, target
            As in :meth:`effect`.

        Returns
        -------
        CurveEstimate
        """
        return CoefficientCurves.of(self._fitted()).curve(name, check_level(level), target)

    def test_significance(
        self, weight: Any = None, null: Any = 0.0, *, name: RowNames = None
    ) -> HypothesisTest:
        """Test that X has no effect, or that the coefficient with some name is zero.

        The test of X as a whole is that of Seong & Seo (2021). Weak instruments do not distort it.

        Parameters
        ----------
        weight : number, array-like, Series, callable or dict, optional
            Test the effect on ∫ weight·y. By default, on y's leading principal components. Text
            here is taken for `name`, so ``test_significance("price")`` works on every model.
        null : number, array-like, Series, callable or dict, default=0
            With `weight`: the function ψ₀ on X's grid for which ∫ ψ₀·x is that effect.
        name : label or list of labels, optional
            Test instead that this :meth:`coefficient` is zero at every point of y. Several, or a
            category's dummies, are tested jointly. This test rests on the standard errors, so it
            needs strong instruments, as they do.

        Returns
        -------
        HypothesisTest
        """
        fit = self._fitted()
        row = row_to_test(weight, null, name, fit)
        if row is not None:
            return CoefficientCurves.of(fit).test(row)
        layout = fit.design.x
        on_x = fit.problem.x.functional(layout.read_curve(null, "null") * layout.weights)
        if weight is None and on_x.any():
            raise ValueError("null needs a weight. For a whole kernel, use test_operator.")
        on_y = None if weight is None else fit.problem.y.functional(self._integral(weight))
        return hypotheses.significance(fit.problem, fit.scores, on_y, on_x, fit.design)

    def test_operator(self, kernel: Any, test_functions: Any = 4) -> HypothesisTest:
        """Test a given kernel (Benatia, Carrasco & Florens 2015), however weak Z is.

        Parameters
        ----------
        kernel : array-like shaped like ``kernel_``, number, or callable k(s, t)
            The kernel under the null hypothesis.
        test_functions : int or list of callables, default=4
            Functions on [0, 1], stretched over Z's and y's grids. An integer takes that many
            of 1, cos πt, cos 2πt, ... The test sees only departures along these functions.

        Returns
        -------
        HypothesisTest
        """
        fit = self._fitted()
        design = fit.design
        on_z, on_y = hypotheses.probes(test_functions, design.z, design.y)
        on_x = on_y @ read_kernel(kernel, design.x, design.y) * design.x.weights
        return hypotheses.operator(fit.problem, fit.scores, on_z, on_y, on_x)

    @requires(_instrumented)
    def test_exogeneity(self, name: RowNames = None) -> HypothesisTest:
        """Test that X is exogenous, given valid instruments. A rejection says IV is needed.

        Parameters
        ----------
        name : label or list of labels, optional
            The endogenous regressors, as for `ConcurrentIV`. Here all are tested together.

        Returns
        -------
        HypothesisTest
        """
        fit = self._instrumented("test_exogeneity")
        require_all_regressors(name, list(named_parts(fit.design.x)))
        directions = fit.method.directions
        return hypotheses.exogeneity(fit.problem, fit.scores, directions, fit.design.x.title)

    @requires(_check_spare_instruments)
    def test_overidentification(self) -> HypothesisTest:
        """Test that the directions of Z which the fit did not need agree with it.

        Returns
        -------
        HypothesisTest
        """
        fit = self._instrumented("test_overidentification")
        generous = fit.method.generous_directions(fit.problem)
        return hypotheses.overidentification(
            fit.problem, fit.scores, fit.method.directions, generous
        )

    @requires(_instrumented)
    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments in each direction that is at least half kept.

        Returns
        -------
        pandas.DataFrame
            ``effective_f`` (also as ``f_statistic``), which follows `cov_type` and is near 1 for
            pure noise; ``partial_r2``; ``kept``, the filter's share; ``weak``, for an F below 10.

        Warns
        -----
        WeakInstrumentsWarning
            If no direction reaches 10, or one stays below 4.
        """
        fit = self._instrumented("first_stage")
        strength = strength_of(fit.problem, fit.scores, fit.method.directions, fit.design.x.title)
        strength.warn()
        return strength.to_frame()

    @requires(_check_scalar_regressor)
    def anderson_rubin(self, weight: Any = 1.0, level: float = 0.95) -> ConfidenceSet:
        """A confidence set for a scalar regressor's effect that holds however weak Z is.

        Parameters
        ----------
        weight : number, array-like, Series, callable or dict, default=1
            The set is for the effect of one unit of X on ∫ weight·y.
        level : float, default=0.95
            The probability with which an interval covers.

        Returns
        -------
        ConfidenceSet
            Unbounded if the instruments are too weak to rule much out, and empty if they
            contradict one another.
        """
        fit = self._instrumented("anderson_rubin")
        problem = fit.problem
        functional = problem.y.functional(self._integral(weight))
        length = float(np.linalg.norm(functional))
        if length == 0:
            raise ValueError("weight is zero everywhere. Give some of y's points a weight.")
        slopes = anderson_rubin(problem, fit.scores, functional / length, check_level(level))
        # The slopes are in standard form, and for a weight of length 1.
        unit = length * float(problem.x.unit[0])
        intervals = tuple((float(lower * unit), float(upper * unit)) for lower, upper in slopes)
        return ConfidenceSet(intervals, level, "Anderson–Rubin set")

    def summary(self) -> Summary:
        """The sample, what was tuned, instrument strength, the main effect, and the tests.

        Returns
        -------
        Summary
        """
        return self._report().summary()

    def _report(self) -> Report:
        fit = self._fitted()
        table = CoefficientTable.of(fit) if fit.scores.available else None
        return build_report(fit, type(self).__name__, table)

    def plot_kernel(self, ax: Axes | None = None) -> Axes:
        """Draw the kernel as a heat map that is white at zero.

        An effect of X at each point on y at that same point is drawn beside it, as a curve. For
        a scalar outcome the kernel is one curve, and :meth:`coefficient_curve` is drawn instead.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        fit = self._fitted()
        predictor = fit.predictor
        design = fit.design
        if len(design.y) == 1 and fit.scores.available:
            return self.coefficient_curve().plot(ax)
        kernel = predictor.slopes(own_point=False) / design.x.weights
        own_point = predictor.own_point.curves(design.x) if predictor.own_point else {}
        return plot_kernel(kernel, design.x, design.y, ax, own_point)

    def plot_spectrum(self, ax: Axes | None = None) -> Axes:
        """Draw the strength of each direction, with the tuning criterion.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        directions = self._fitted().method.directions
        return plot_spectrum(
            directions.spectrum.values / directions.spectrum.values[0],
            directions.effective_components,
            self.selection_path_["effective_components"],
            self.selection_path_["criterion"],
            ax,
        )
