"""The questions that a fitted linear model answers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.input.labels import key
from .._core.input.tables import brief
from .._core.parameters import check_choice, check_level
from .._core.study.observations import Observations
from .._core.typing import FloatArray
from .._core.warnings import InferenceWarning, warn
from .._inference.estimates import Estimates
from .._inference.report import Report
from .._inference.strength import Strength
from ..metrics._scorers import read_kernel
from ..plotting._linear import plot_kernel, plot_spectrum
from ..results import ConfidenceSet, CurveEstimate, Estimate, HypothesisTest, Summary
from ._answers import hypotheses as _hypotheses
from ._answers.coefficients import (
    CoefficientTable,
    control_directions,
    identified_controls,
    unit_means,
    unit_shocks,
)
from ._answers.effects import is_oversmoothed, respond, undersmooth
from ._answers.strength import anderson_rubin, shrinkage_notes, strength_of
from ._answers.summary import build_report
from ._fitting.predictor import Predictor
from ._fitting.problem import Problem
from ._fitting.sample import StackedSample
from ._fitting.scores import Scores
from ._fitting.spectrum import Solution, Spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A true effect is out of reach when more of the shock than this lies outside the fit: the
#: allowance for that part then decides the band, and it is only a guess.
_MOST_UNSEEN = 0.25
_OVERSMOOTHED = (
    "The estimate lies far outside its band: regularisation removes much of this effect. Trust "
    "the band, and refit with more components or a smaller alpha."
)


class InferenceMixin:
    """Reads the state that `LinearCurveModel` stores."""

    _sample: StackedSample
    _problem: Problem
    _solution: Solution
    _predictor: Predictor
    _observations: Observations
    _cautions: Sequence[str] = ()
    _design_effect: float = 1.0
    _chosen: dict[str, Any]
    _rule: str
    selection_path_: dict[str, FloatArray]

    def _scores(self) -> Scores:
        check_is_fitted(self)
        return Scores(self._sample, self._observations, getattr(self, "_replay", None))

    def _band_spectrum(self) -> Spectrum:
        return self._solution.spectrum

    def _refit(self) -> Solution:
        return undersmooth(self._problem, self._solution, self._band_spectrum())

    def _responses(
        self,
        shocks: FloatArray,
        target: str,
        controls: Sequence[int] = (),
        weights: FloatArray | None = None,
    ) -> tuple[Estimates, list[str | None]]:
        """The responses to shocks in X's units and then to a unit of each of some controls.

        A response is y's curve, or its products with the rows of `weights`. Each shock comes with
        a caution if the data say little about it. Every effect, contrast and coefficient passes
        through here.
        """
        check_choice(target, "target", ("true", "projected"))
        x, options = self._problem.x, dict[str, Any](design_effect=self._design_effect)
        options["weights"] = None if weights is None else self._problem.y.functional(weights).T
        lengths, inside = np.sum((shocks * x.unit) ** 2, axis=1), x.encode(shocks)
        outside = np.maximum(lengths - np.sum(inside**2, axis=1), 0) * (x.basis is not None)
        if len(controls):
            design, moments = self._predictor.design, self._sample.moments
            through, direct = control_directions(self._problem, design, moments, controls)
            options["direct"] = np.pad(direct, ((0, 0), (len(shocks), 0)))
            inside, outside = np.vstack([inside, through]), np.pad(outside, (0, len(controls)))
        fits = self._solution, self._refit() if target == "true" else None
        responses, unseen = respond(
            self._problem, self._scores(), *fits, inside, outside=outside, **options
        )
        own = np.arange(len(responses.values)).reshape(len(inside), -1)

        def caution(j: int) -> str | None:
            if target == "projected" or unseen[j] <= _MOST_UNSEEN * lengths[j]:
                return _OVERSMOOTHED if is_oversmoothed(responses.take(own[j])) else None
            return (
                f"{unseen[j] / lengths[j]:.0%} of the shock lies in directions that the fit does "
                "not reach, so the band may miss its true effect. Use a shock that resembles the "
                "instrumented changes in X, more components or instruments, or target='projected'."
            )

        return responses, list(map(caution, range(len(shocks))))

    def _effect(self, shock: Any, target: str, weight: FloatArray | None = None) -> Estimates:
        """The response to a user's shock, in the order of y's columns or summed by `weight`."""
        check_is_fitted(self)
        values = self._predictor.design.x.read_curve(shock, "shock")
        weights = None if weight is None else weight[None]
        response, (caution,) = self._responses(values[None], target, (), weights)
        if caution:
            warn(caution, InferenceWarning)
        return response

    def _integral(self, weight: Any) -> FloatArray:
        """The coefficients of y's columns in the integral of a user's weight times y."""
        check_is_fitted(self)
        layout = self._predictor.design.y
        return layout.read_curve(weight, "weight") * layout.weights

    def _weight(self, weight: Any) -> FloatArray:
        return self._problem.y.functional(self._integral(weight))

    def _curve(self, response: Estimates, level: float, name: str) -> CurveEstimate:
        layout = self._predictor.design.y
        return response.take(layout.order).curve(layout.index()[layout.order], name, level)

    def effect(self, shock: Any, level: float = 0.95, target: str = "true") -> CurveEstimate:
        """How y responds when a curve is added to X.

        Parameters
        ----------
        shock : number, array-like, Series, callable or dict
            The change in X. A number shifts every point; an array follows the order of X's
            columns (controls aside); a Series is matched by label; a function is called on
            the grid; a dict shifts only the variables that it names.
        level : float, default=0.95
        target : {"true", "projected"}, default="true"
            What the bands cover. Bands for the true effect come from a less regularised
            refit, and may sit off-centre. "projected" gives Seong & Seo's interval, for the
            effect of the part of the shock that the fit keeps.

        Returns
        -------
        CurveEstimate
        """
        check_level(level)
        response = self._effect(shock, target)
        return self._curve(response, level, f"effect on {self._predictor.design.y.title}")

    def contrast(
        self, shock: Any, weight: Any, level: float = 0.95, target: str = "true"
    ) -> Estimate:
        """The integral of `weight` times the effect of `shock`.

        Parameters
        ----------
        shock, level, target
            As in :meth:`effect`.
        weight : number, array-like, Series, callable or dict
            On y's grid, in the same forms as `shock`. On 24 hours, 1 gives the day's total and
            1/24 its mean.

        Returns
        -------
        Estimate
        """
        check_level(level)
        return self._effect(shock, target, self._integral(weight)).single("contrast", level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each regressor and control, as in a regression table.

        For a curve in X the row is the effect of a rise of 1 at every point, and a curve y is
        averaged over its grid. With several outcomes the rows are (outcome, regressor).

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, ``p_value`` and ``df``. Where
            errors and intervals are those of a less regularised refit, ``refit`` is their centre.
            A control that repeats others has NaN.
        """
        check_level(level)
        return self._coefficient_table().to_frame(level)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of :meth:`coefficients`, for joint tests and combinations."""
        return self._coefficient_table().covariance()

    def _coefficient_table(
        self,
        shocks: dict[Any, FloatArray] | None = None,
        means: dict[Any, FloatArray] | None = None,
    ) -> CoefficientTable:
        check_is_fitted(self)
        design = self._predictor.design
        shocks, means = shocks or unit_shocks(design.x), means or unit_means(design.y)
        return CoefficientTable.of(design, self._sample.moments, self._responses, shocks, means)

    def coefficient(self, name: Any, level: float = 0.95, target: str = "true") -> CurveEstimate:
        """The coefficient curve of a control.

        Parameters
        ----------
        name : label or position
            A numeric control, or a level of a category as ``"weekday[Monday]"``, which is
            compared with the first level.
        level, target
            As in :meth:`effect`.

        Returns
        -------
        CurveEstimate
        """
        check_is_fitted(self)
        check_level(level)
        design = self._predictor.design
        names = design.covariates.names
        keys = [key(known) for known in names]
        if key(name) not in keys:
            remedy = f"Use one of {brief(names, 20)}." if names else "Set controls= and refit."
            raise ValueError(f"name={name!r} is no coefficient of a control. {remedy}")
        at = keys.index(key(name))
        if not identified_controls(design, self._sample.moments)[at]:
            raise ValueError(
                f"The control {name!r} is constant or collinear with other controls, so it has "
                "no coefficient of its own. Drop the redundant columns, such as one dummy of a "
                "full set."
            )
        response = self._responses(np.empty((0, len(design.x))), target, [at])[0]
        return self._curve(response, level, f"coefficient of {name}")

    def test_significance(self, weight: Any = None, null: Any = 0.0) -> HypothesisTest:
        """Test that X has no effect (Seong & Seo 2021). Weak instruments do not distort it.

        Parameters
        ----------
        weight : number, array-like, Series, callable or dict, optional
            Test the effect on ∫ weight·y. By default, on y's leading principal components.
        null : number, array-like, Series, callable or dict, default=0
            With `weight`: the function ψ₀ on X's grid for which ∫ ψ₀·x is that effect.

        Returns
        -------
        HypothesisTest
        """
        scores, layout = self._scores(), self._predictor.design.x
        null = self._problem.x.functional(layout.read_curve(null, "null") * layout.weights)
        if weight is None and null.any():
            raise ValueError("null needs a weight. For a whole kernel, use test_operator.")
        weight = None if weight is None else self._weight(weight)
        return _hypotheses.significance(self._problem, scores, weight, null)

    def test_operator(self, kernel: Any, test_functions: Any = 4) -> HypothesisTest:
        """Test a given kernel (Benatia, Carrasco & Florens 2015), however weak Z is.

        Parameters
        ----------
        kernel : array-like shaped like ``kernel_``, number, or callable k(s, t)
        test_functions : int or list of callables, default=4
            Functions on [0, 1], stretched over Z's and y's grids. An integer takes that many
            of 1, cos πt, cos 2πt, ... The test sees only departures along these functions.

        Returns
        -------
        HypothesisTest
        """
        scores, design = self._scores(), self._predictor.design
        on_z, on_y = _hypotheses.probes(test_functions, design.z, design.y)
        on_x = on_y @ read_kernel(kernel, design.x, design.y) * design.x.weights
        return _hypotheses.operator(self._problem, scores, on_z, on_y, on_x)

    def _instrumented_scores(self, question: str) -> Scores:
        scores = self._scores()
        if not self._predictor.design.instrumented:
            raise ValueError(
                f"{question} needs instruments, and this {type(self).__name__} used no Z. Fit "
                "an IV estimator with Z."
            )
        return scores

    def test_exogeneity(self) -> HypothesisTest:
        """Test that X is exogenous, given valid instruments. A rejection says IV is needed.

        Returns
        -------
        HypothesisTest
        """
        scores = self._instrumented_scores("test_exogeneity")
        return _hypotheses.exogeneity(self._problem, scores, self._solution)

    def test_overidentification(self) -> HypothesisTest:
        """Test that the directions of Z which the fit did not need agree with it.

        Returns
        -------
        HypothesisTest
        """
        scores = self._instrumented_scores("test_overidentification")
        return _hypotheses.overidentification(self._problem, scores, self._solution, self._refit())

    def _strength(self) -> Strength:
        scores, name = self._instrumented_scores("first_stage"), self._predictor.design.x.title
        return strength_of(self._problem, scores, self._solution, name)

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
        strength = self._strength()
        strength.warn()
        return strength.to_frame()

    def anderson_rubin(self, weight: Any = 1.0, level: float = 0.95) -> ConfidenceSet:
        """A confidence set for a scalar regressor's effect that holds however weak Z is.

        Parameters
        ----------
        weight : number, array-like, Series, callable or dict, default=1
            The set is for the effect of one unit of X on ∫ weight·y.
        level : float, default=0.95

        Returns
        -------
        ConfidenceSet
            Unbounded if the instruments are too weak to rule much out, and empty if they
            contradict one another.
        """
        scores, problem = self._instrumented_scores("anderson_rubin"), self._problem
        if len(problem.x.unit) > 1:
            raise ValueError(
                f"anderson_rubin needs a scalar regressor, and X has {len(problem.x.unit)} "
                "columns besides its controls. For a curve, use test_operator."
            )
        functional = self._weight(weight)
        length = float(np.linalg.norm(functional))
        if length == 0:
            raise ValueError("weight is zero everywhere. Give some of y's points a weight.")
        slopes = anderson_rubin(problem, scores, functional / length, check_level(level))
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
        check_is_fitted(self)
        return build_report(self, self._coefficient_table)

    def _describe_fit(self) -> dict[str, str]:
        fit = self._solution
        return {"directions kept": f"{fit.effective_components:.3g} of {len(fit.spectrum)}"}

    def _shrinkage_notes(self) -> list[str]:
        return shrinkage_notes(self._problem, self._scores(), self._solution)

    def plot_kernel(self, ax: Axes | None = None) -> Axes:
        """Draw the kernel as a heat map that is white at zero, and return its axes.

        An effect of X at each point on y at that same point is drawn beside it, as a curve.
        """
        check_is_fitted(self)
        design, own = self._predictor.design, self._predictor.own_point
        kernel = self._predictor.slopes(own_point=False) / design.x.weights
        return plot_kernel(kernel, design.x, design.y, ax, own.curves(design.x) if own else {})

    def plot_spectrum(self, ax: Axes | None = None) -> Axes:
        """Draw the spectrum with the tuning criterion, and return the axes."""
        check_is_fitted(self)
        fit = self._solution
        return plot_spectrum(
            fit.spectrum.values / fit.spectrum.values[0],
            fit.effective_components,
            self.selection_path_["effective_components"],
            self.selection_path_["criterion"],
            ax,
        )
