"""The questions that a fitted nonlinear model answers."""

from collections.abc import Callable, Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._core.input.labels import describe_point
from .._core.parameters import check_level
from .._core.study.design import unit_means
from .._core.typing import Data, FloatArray
from .._inference.availability import Instead, requires
from .._inference.contrasts import column_at, contrast_weights
from .._inference.estimates import Estimates
from .._inference.report import Report
from .._inference.rows import RowNames, require_one_row, zero_test
from ..results import CurveEstimate, DoseResponse, Estimate, HypothesisTest, Summary
from ._answers import responses
from ._answers.coefficients import SlopeRows, mean_weights, only_name
from ._answers.hypotheses import run_test
from ._answers.levels import LevelData, read_levels, read_modifier, read_shock
from ._answers.responses import Scenarios, respond
from ._answers.summary import build_report
from ._fit import NonlinearFit

#: Given a fit, some levels of x and a value of the modifier, this poses a question for each level.
_LevelQuestions: TypeAlias = Callable[[NonlinearFit, FloatArray, FloatArray], Scenarios]


class NonlinearQuestions:
    """The public methods that ask questions of a model's `NonlinearFit`."""

    _fit: NonlinearFit
    linear: bool
    modifier: Hashable

    impulse_response = Instead("effect(shock), or FunctionalLP for the effect on later periods")
    average_partial_effects = Instead("coefficients()")
    average_structural_function = Instead("dose_response()")
    plot_kernel = Instead("dose_response().plot(), or effect(shock).plot()")
    anderson_rubin = Instead("that of a linear model, such as GaussianProcessIV")
    test_exogeneity = Instead("that of a linear model, such as GaussianProcessIV")
    test_overidentification = Instead("that of a linear model, such as GaussianProcessIV")

    def _fitted(self) -> NonlinearFit:
        """Return the model's fit, or refuse if it has none."""
        check_is_fitted(self)
        return self._fit

    def _check_instruments(self, question: str) -> None:
        """Refuse the method `question` if the model was fitted without Z."""
        if self._fitted().strength is None:
            raise ValueError(f"{question} needs instruments, and this model used no Z. Fit with Z.")

    def _check_bends(self, question: str) -> None:
        """Refuse the method `question` if the model has no bends."""
        if self.linear is True or not self._fitted().may_bend:
            raise ValueError(
                f"{question} needs bends, and this model has none: it is set to linear=True, or "
                "its data are too few to show one. See summary()."
            )

    def _check_modifier(self, question: str) -> None:
        """Refuse the method `question` if the model has no modifier."""
        if self.modifier is None or self._fitted().modifier is None:
            raise ValueError(f"{question} needs a modifier. Name one in modifier=, and fit again.")

    def dose_response(
        self,
        levels: Data = None,
        *,
        point: Hashable = None,
        modifier: Hashable = None,
        level: float = 0.95,
    ) -> DoseResponse:
        """The mean of y, if X were held at one level at all of its points, for each of some levels.

        The controls and fixed effects stay as they are in the fitted rows.

        Parameters
        ----------
        levels : number or list of numbers, optional
            The levels of X. By default they run from its 5th to its 95th percentile,
            with the values at all of its points pooled.
        point : label, optional
            A point of y's grid at which to take y. By default, y's mean over its grid. If X acts
            on y at its own point, X's values at that point give the default levels and the plot's
            histogram.
        modifier : number or label, optional
            A value of the modifier, for the response of the rows that have it. By default, the
            average over all rows.
        level : float, default=0.95
            The probability with which the bands cover.

        Returns
        -------
        DoseResponse
            Sorted by level. Its plot also shows the linear fit, and where X has data.

        Warns
        -----
        InferenceWarning
            If a level lies outside the 1st to 99th percentiles of X, pooled or at that `point`.
        """
        return self._by_level(responses.dose_scenarios, "{}", levels, point, modifier, level)

    def marginal_effect(
        self,
        levels: Data = None,
        *,
        point: Hashable = None,
        modifier: Hashable = None,
        level: float = 0.95,
    ) -> DoseResponse:
        """The slope of the dose response: the change of y for one unit of X, at each level.

        Parameters
        ----------
        levels, point, modifier, level
            As in :meth:`dose_response`.

        Returns
        -------
        DoseResponse
        """
        return self._by_level(
            responses.slope_scenarios, "slope of {}", levels, point, modifier, level
        )

    def _by_level(
        self,
        pose: _LevelQuestions,
        title: str,
        levels: Data,
        point: Hashable,
        modifier: Hashable,
        level: float,
    ) -> DoseResponse:
        """Answer the questions that `pose` makes of the user's arguments.

        Those are `levels`, `point`, `modifier` and `level`, as in `dose_response`. `title` names
        the result, and has a place for the outcome.
        """
        fit = self._fitted()
        check_level(level)
        layout = fit.design.y
        outcome = str(only_name(layout))
        weights = mean_weights(fit)
        is_one_of_many = point is not None and len(layout) > 1
        data = LevelData(fit.pooled_x)
        if point is not None:
            column = column_at(layout, point, "point")
            weights = (layout.order == column).astype(float)
            point_name = describe_point(layout.points()[column])
            outcome += f" at {point_name}"
            data = LevelData.at_point(fit, int(weights.argmax()), point_name)
        elif len(layout) > 1:
            outcome = f"mean {outcome}"

        values = read_levels(fit, levels, data)
        scenarios = pose(fit, values, read_modifier(fit, modifier))
        estimates = respond(fit, scenarios, weights, wide=is_one_of_many)
        index = pd.Index(values, name=str(only_name(fit.design.x)))
        curve = estimates.curve(index, title.format(outcome), level)
        linear = responses.respond_straight(fit, scenarios, weights) if fit.may_bend else None
        return DoseResponse(
            **vars(curve),
            linear=linear,
            quantiles=data.values.quantiles.copy(),
            pooled=data.point is None and fit.x.shape[1] > 1,
            bent=fit.is_bent,
        )

    def _shocked(self, change: FloatArray, modifier: Hashable) -> Scenarios:
        """Return the question of how y changes if every fitted row's x gains `change`."""
        fit = self._fitted()
        values = responses.mean_change(fit, 0.0, change)
        if modifier is not None:
            values = responses.at_modifier(fit, values, read_modifier(fit, modifier))
        return Scenarios.of_changes(fit, values)

    def _curve(self, estimates: Estimates, name: str, level: float) -> CurveEstimate:
        """Return `estimates` at y's sorted points as a curve called `name`."""
        layout = self._fit.design.y
        return estimates.curve(layout.index()[layout.order], name, level)

    def effect(
        self, shock: Data, level: float = 0.95, *, modifier: Hashable = None
    ) -> CurveEstimate:
        """How y responds, on average over the fitted rows, when a curve is added to each one's X.

        The effect bends, so twice the shock need not have twice the effect.

        Parameters
        ----------
        shock : number, array-like, Series or callable
            The change in X. A number shifts every point; an array follows the order of X's columns
            (controls aside); a Series is matched by label; a function is called on the grid.
        level : float, default=0.95
            The probability with which the bands cover.
        modifier : number or label, optional
            A value of the modifier to give all rows. By default each keeps its own.

        Returns
        -------
        CurveEstimate

        Warns
        -----
        InferenceWarning
            If the shock takes many of X's values outside the data.
        """
        fit = self._fitted()
        check_level(level)
        change = read_shock(fit, shock)
        estimates = respond(fit, self._shocked(change, modifier), None, wide=True)
        return self._curve(estimates, f"effect on {only_name(fit.design.y)}", level)

    def contrast(
        self,
        shock: Data,
        weight: Data = None,
        level: float = 0.95,
        *,
        at: Mapping[Hashable, float] | None = None,
        modifier: Hashable = None,
    ) -> Estimate:
        """The effect of `shock` on one number: y's mean, an integral of y, or a sum of its points.

        Parameters
        ----------
        shock, level, modifier
            As in :meth:`effect`.
        weight : number, array-like, Series or callable, optional
            The effect is on the integral of `weight` times y. It lies on y's grid, and has the same
            forms as `shock`. By default, y's mean.
        at : dict, optional
            In place of `weight`, a factor for each of some points of y, which are added up.

        Returns
        -------
        Estimate
        """
        fit = self._fitted()
        check_level(level)
        layout = fit.design.y
        weights = contrast_weights(layout, weight, at, unit_means(layout))[layout.order]
        change = read_shock(fit, shock)
        # A rise everywhere, for y's mean, is the question of the summary, and gets the same error.
        is_level_rise = np.ptp(change) == 0 and np.allclose(weights, mean_weights(fit), atol=0)
        estimates = respond(fit, self._shocked(change, modifier), weights, wide=not is_level_rise)
        return estimates.single("contrast", level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """A row for the regressor and for each control, as in a regression table.

        The regressor's row is its slope, averaged over the fitted rows, and a curve y is averaged
        over its grid. With a modifier, a row such as ``"price:winter"`` says by how much that
        slope rises with one unit of the modifier, or in a group beside the first.

        Parameters
        ----------
        level : float, default=0.95
            The probability with which an interval covers.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper``, ``p_value``, ``df`` and, if anything
            is shrunk, ``prior_share``. A control that repeats others has NaN.
        """
        check_level(level)
        rows = SlopeRows.of(self._fitted())
        return rows.means().table(rows.names, level)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of :meth:`coefficients`, for joint tests and combinations."""
        rows = SlopeRows.of(self._fitted())
        return rows.means().covariance(rows.names)

    def coefficient(self, name: Hashable = None, level: float = 0.95) -> CurveEstimate:
        """A row of :meth:`coefficients` at every point of y, with bands.

        Parameters
        ----------
        name : label, optional
            The row. By default, the regressor's.
        level : float, default=0.95
            The probability with which the bands cover.

        Returns
        -------
        CurveEstimate
        """
        check_level(level)
        rows = SlopeRows.of(self._fitted())
        positions = rows.find(name)
        names = [rows.names[position] for position in positions]
        require_one_row(names, name)
        return self._curve(rows.curves(positions), f"coefficient of {names[0]}", level)

    def test_significance(self, name: RowNames = None) -> HypothesisTest:
        """Test that X has no effect, or that the coefficient with some name is zero.

        Parameters
        ----------
        name : label or list of labels, optional
            Rows of :meth:`coefficients` to test at every point of y; a category stands for all its
            dummies. Without it, the test is that X has neither a slope nor a bend. Weak
            instruments can distort either test.

        Returns
        -------
        HypothesisTest
        """
        fit = self._fitted()
        if name is None:
            return run_test(fit, "significance")
        rows = SlopeRows.of(fit)
        positions = rows.find(name)
        names = ", ".join(str(rows.names[position]) for position in positions)
        null = f"the coefficient of {names} is zero"
        return zero_test(rows.curves(positions), null, curves=len(fit.design.y) > 1)

    @requires(_check_bends)
    def test_linearity(self) -> HypothesisTest:
        """Test that the effect of X is the same at all its levels.

        The model is fitted without bends. The test asks whether its residuals are related to the
        three smoothest bends of what the instruments predict of X.

        Returns
        -------
        HypothesisTest
        """
        return run_test(self._fitted(), "linearity")

    @requires(_check_bends)
    def test_lack_of_fit(self) -> HypothesisTest:
        """Test that the residuals follow no bend of X that is too sharp for the model.

        A rejection points to a step or a sharp kink, near which the bands may miss. The test uses
        X itself, so a confounder that changes abruptly with X makes it reject too.

        Returns
        -------
        HypothesisTest
        """
        return run_test(self._fitted(), "sharpness")

    @requires(_check_modifier)
    def test_modifier(self) -> HypothesisTest:
        """Test that the effect of X is the same at all values of the modifier.

        The bends stay in the model, so a modifier that only moves X along one does not count. With
        ``linear=True`` it does.

        Returns
        -------
        HypothesisTest
        """
        return run_test(self._fitted(), "modifier")

    @requires(_check_instruments)
    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments, with sums of squares added over the points of X.

        Returns
        -------
        pandas.DataFrame
            One row: ``n_instruments``, the number of Z's scores that were used; ``weak``, for an F
            below 10; ``partial_r2``; and ``effective_f``, which follows `cov_type`.

        Warns
        -----
        WeakInstrumentsWarning
            If that F is below 10.
        """
        fit = self._fitted()
        assert fit.strength is not None
        strength = fit.strength.as_strength(fit.design)
        strength.warn()
        return strength.to_frame()

    def summary(self) -> Summary:
        """The sample, instrument strength, the slope on average and by level, and the tests.

        Returns
        -------
        Summary
        """
        return self._report().summary()

    def _report(self) -> Report:
        return build_report(self._fitted(), type(self).__name__)
