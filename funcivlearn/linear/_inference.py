"""The questions that a fitted linear model answers."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.covariance import Dependence
from .._core.labels import key
from .._core.parameters import check_choice, check_level
from .._core.spectral import identified, whitener
from .._core.tables import brief
from .._core.typing import FloatArray
from .._core.warnings import DataWarning, WeakInstrumentsWarning, warn
from ..metrics._scorers import read_kernel
from ..plotting._linear import plot_kernel, plot_spectrum
from ..results import ConfidenceSet, CurveEstimate, Estimate, HypothesisTest, Summary
from ..results._estimates import curve_estimate, distinct_refit, estimate_table
from . import _hypotheses, _strength
from ._effects import Response, respond, undersmooth
from ._predictor import Predictor
from ._problem import Problem
from ._sample import StackedSample
from ._scores import Scores
from ._spectrum import Solution, Spectrum
from ._summary import summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A true effect is out of reach when more of the shock than this lies outside the fit.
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
    _dependence: Dependence
    _chosen: dict[str, Any]
    _rule: str
    selection_path_: dict[str, FloatArray]

    def _scores(self) -> Scores:
        check_is_fitted(self)
        return Scores(self._sample, self._dependence, getattr(self, "_replay", None))

    def _band_spectrum(self) -> Spectrum:
        return self._solution.spectrum

    def _refit(self) -> Solution:
        return undersmooth(self._problem, self._solution, self._band_spectrum())

    def _respond(self, shock: FloatArray, target: str, **options: Any) -> Response:
        check_choice(target, "target", ("true", "projected"))
        refit = self._refit() if target == "true" else None
        return respond(self._problem, self._scores(), self._solution, refit, shock, **options)

    def _shock(self, shock: Any, target: str, **options: Any) -> tuple[Response, str | None]:
        """The response to a user's shock, and a caution if the data say little about it."""
        x, values = self._problem.x, self._predictor.design.x.read_curve(shock, "shock")
        length, inside = float(np.sum((values * x.unit) ** 2)), x.encode(values)
        outside = max(length - float(inside @ inside), 0) if x.basis is not None else 0.0
        response = self._respond(inside, target, outside=outside, **options)
        if target == "projected" or response.unseen <= _MOST_UNSEEN * length:
            return response, _OVERSMOOTHED if response.oversmoothed else None
        return response, (
            f"{response.unseen / length:.0%} of the shock lies in directions that the fit does "
            "not reach, so the band may miss its true effect. Use a shock that resembles the "
            "instrumented changes in X, more components or instruments, or target='projected'."
        )

    def _weight(self, weight: Any) -> FloatArray:
        layout = self._predictor.design.y
        return self._problem.y.functional(layout.read_curve(weight, "weight") * layout.weights)

    def _curve(self, response: Response, level: float, name: str) -> CurveEstimate:
        layout = self._predictor.design.y
        order = layout.order
        return curve_estimate(
            layout.index()[order],
            response.estimate[order],
            response.root[:, order],
            level,
            name=name,
            df=response.df,
            center=response.center[order],
        )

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

    def _effect(self, shock: Any, target: str) -> Response:
        """The effect in the order of y's columns, before it is given bands."""
        check_is_fitted(self)
        response, caution = self._shock(shock, target)
        if caution:
            warn(caution, DataWarning)
        return response

    def _contrast(
        self, shock: Any, weight: Any, level: float, target: str
    ) -> tuple[Estimate, str | None]:
        response, caution = self._shock(shock, target, weight=self._weight(weight))
        std_error = np.linalg.norm(response.root, axis=0)
        table = estimate_table(
            response.estimate, std_error, [0], level, df=response.df, center=response.center
        )
        refit = distinct_refit(response.estimate, response.center.item())
        return Estimate(
            **table.iloc[0].to_dict(), level=level, name="contrast", refit=refit
        ), caution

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
        check_is_fitted(self)
        estimate, caution = self._contrast(shock, weight, check_level(level), target)
        if caution:
            warn(caution, DataWarning)
        return estimate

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
        problem, names = self._problem, self._predictor.design.covariates.names
        keys, width = [key(known) for known in names], len(problem.factor)
        if key(name) not in keys:
            remedy = f"Use one of {brief(names, 20)}." if names else "Set controls= and refit."
            raise ValueError(f"name={name!r} is no coefficient of a control. {remedy}")
        at, covariance = keys.index(key(name)), self._sample.moments.covariance[width:, width:]
        if not identified(covariance)[at]:
            raise ValueError(
                f"The control {name!r} is constant or collinear with other controls, so it has "
                "no coefficient of its own. Drop the redundant columns, such as one dummy of a "
                "full set."
            )
        root = whitener(covariance)
        direct = np.append(np.zeros(width), root @ root[at])[:, None]
        # The control moves X too, and what reaches y that way is not its own effect.
        shock = -(problem.on_controls[at] * problem.factor)[problem.x.span]
        response = self._respond(shock, target, direct=direct)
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
                "FIVE, F2SLS or TikhonovIV with Z."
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

    def _first_stage(self) -> pd.DataFrame:
        scores, fit = self._instrumented_scores("first_stage"), self._solution
        table = pd.DataFrame(
            _strength.direction_strength(self._problem, scores, fit),
            index=pd.RangeIndex(1, fit.n_leading + 1, name="direction"),
        )
        return table.assign(kept=fit.shares[: len(table)], weak=table.f_statistic < _strength.WEAK)

    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments in each direction that is at least half kept.

        Returns
        -------
        pandas.DataFrame
            ``f_statistic``, an effective F under `cov_type` that is near 1 for pure noise;
            ``partial_r2``; ``kept``, the filter's share; and ``weak``, for an F below 10.

        Warns
        -----
        WeakInstrumentsWarning
            If no direction reaches 10, or one stays below 4.
        """
        table = self._first_stage()
        if message := _strength.weakness(table["f_statistic"].to_numpy()):
            warn(message, WeakInstrumentsWarning)
        return table

    @staticmethod
    def _check_strength(
        problem: Problem, fit: Solution, sample: StackedSample, dependence: Dependence
    ) -> None:
        """Warn in `fit`, from the moments alone unless the rows depend on one another."""
        if not dependence.dependent or sample.rows is None:
            dependence = replace(dependence, cov_type="classical")
        strength = _strength.direction_strength(problem, Scores(sample, dependence), fit)
        if message := _strength.weakness(strength["f_statistic"]):
            warn(message, WeakInstrumentsWarning)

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
        slopes = _strength.anderson_rubin(problem, scores, functional / length, check_level(level))
        unit = length * float(problem.x.unit[0])
        intervals = tuple((float(lower * unit), float(upper * unit)) for lower, upper in slopes)
        return ConfidenceSet(intervals, level, "Anderson–Rubin set")

    def summary(self) -> Summary:
        """The sample, what was tuned, instrument strength, the main effect, and the tests.

        Returns
        -------
        Summary
        """
        check_is_fitted(self)
        return summarise(self)

    def plot_kernel(self, ax: Axes | None = None) -> Axes:
        """Draw the kernel as a heat map that is white at zero, and return the axes."""
        check_is_fitted(self)
        design = self._predictor.design
        return plot_kernel(self._predictor.slopes() / design.x.weights, design.x, design.y, ax)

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
