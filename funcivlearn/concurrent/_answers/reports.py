"""The public methods by which a fitted concurrent model gives curves, tables and tests."""

from collections.abc import Hashable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._core.input import labels as label_rules
from ..._core.input.grids import Layout, layout_of_labels
from ..._core.input.schema import Schema
from ..._core.input.tables import brief
from ..._core.limits import check_memory
from ..._core.messages import show
from ..._core.typing import Data, FloatArray
from ..._core.warnings import InferenceWarning, warn
from ..._inference.availability import Instead, requires
from ..._inference.contrasts import contrast_weights
from ..._inference.estimates import Estimates
from ..._inference.report import Report
from ..._inference.tests import NotTestableError
from ...results._estimates import CurveEstimate, Estimate
from ...results._hypothesis import HypothesisTest
from ...results._summary import Summary
from .._input.long import LongFormat
from .._input.panel import ColumnNames, outcome_name
from .._input.wide import WideFormat
from .estimates import coefficient_curve, mean_coefficients, shock_response
from .fitted import ConcurrentFit
from .hypotheses import constancy_test, significance_test
from .summary import make_report


class CurveReports:
    """The questions that both concurrent estimators answer."""

    _fit: ConcurrentFit
    _format: LongFormat | WideFormat
    _y_schema: Schema

    impulse_response = Instead("effect(shock), or FunctionalLP for the effect on later periods")
    plot_kernel = Instead("coefficient(name).plot()")
    average_partial_effects = Instead("coefficients()")

    def coefficient(
        self, name: Hashable = None, grid: Data = None, level: float = 0.95
    ) -> CurveEstimate:
        """Return a coefficient over time, with pointwise and uniform bands clustered by subject.

        Parameters
        ----------
        name : label, optional
            A regressor, a dummy such as ``"region[west]"``, or ``"intercept"``. It may be
            left out if there is only one endogenous regressor, or only one regressor.
        grid : array-like, optional
            Times within the fitted range; `grid_` by default.
        level : float, default=0.95
            The probability with which the bands cover.

        Returns
        -------
        CurveEstimate
            Its `errors` and `adjustments` say how the bands were made. They are NaN after a fit
            with ``n_draws=0``.
        """
        terms = self._terms(name)
        fit = self._fit
        if len(terms) > 1:
            raise ValueError(
                f"name={show(name)} stands for several coefficients. Name one of "
                f"{brief(fit.names_of(terms))}."
            )
        term = terms[0]
        times = self._read_times(grid)
        self._warn_if_undetermined(term)
        check_memory(
            (len(times), 4 * fit.basis.size + 8), "The grid", "Pass a grid with fewer times."
        )
        return coefficient_curve(fit, term, times, level)

    def effect(self, shock: Data, level: float = 0.95) -> CurveEstimate:
        """Return how y responds over time when `shock` is added to the regressors.

        Parameters
        ----------
        shock : number, array-like, Series, callable or dict
            The change at each time of `grid_`, in every endogenous regressor, or in all regressors
            if none is instrumented. A dict changes only the regressors that it names.
        level : float, default=0.95
            The probability with which the bands cover.

        Returns
        -------
        CurveEstimate
        """
        response = self._effect(shock)
        axis = self._fit.axis
        name = f"effect on {outcome_name(self._y_schema.labels)}"
        return response.curve(axis.index(axis.grid), name, level)

    def contrast(
        self,
        shock: Data,
        weight: Data = None,
        level: float = 0.95,
        *,
        at: Mapping[Hashable, float] | None = None,
    ) -> Estimate:
        """Return the effect of `shock` on y's mean, an integral of y, or a sum of its times.

        Parameters
        ----------
        shock, level
            As in `effect`.
        weight : number, array-like, Series or callable, optional
            The effect is on the integral of `weight` times y over `grid_`. By default it is on y's
            mean over those times, as in `coefficients`.
        at : dict, optional
            In place of `weight`, a factor for each of some times of `grid_`, which are added up
            without integrating: ``{2000: 1, 1997: -1}`` gives the change in the effect.

        Returns
        -------
        Estimate
        """
        response = self._effect(shock)
        times = self._time_layout("y")
        mean = np.full(len(times), 1 / len(times))
        weights = contrast_weights(times, weight, at, {"y": mean})
        return response.combine(weights[:, None]).single("contrast", level)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Return each coefficient's mean over `grid_`, with its interval.

        For a coefficient held `constant`, this is the coefficient itself. The intercept comes
        last, unless absorbed effects take its place.

        Parameters
        ----------
        level : float, default=0.95
            The probability with which each interval covers.

        Returns
        -------
        DataFrame
            The columns are `estimate`, `std_error`, `lower`, `upper`, `p_value` and `df`, and
            `refit` where errors and intervals belong to a less smoothed refit. Its ``attrs`` say
            how the errors were made.
        """
        check_is_fitted(self)
        fit = self._fit
        return mean_coefficients(fit).table(fit.names_of(fit.displayed), level)

    def covariance(self) -> pd.DataFrame:
        """Return the covariance of `coefficients`, for joint tests and linear combinations."""
        check_is_fitted(self)
        fit = self._fit
        return mean_coefficients(fit).covariance(fit.names_of(fit.displayed))

    def test_significance(self, name: ColumnNames = None) -> HypothesisTest:
        """Test that a coefficient is zero at all times.

        Parameters
        ----------
        name : label or list of labels, optional
            Several regressors, or a category's dummies, are tested jointly. By default, the
            endogenous regressors, or all regressors if none is instrumented.

        Returns
        -------
        HypothesisTest
        """
        terms = self._terms(name)
        return significance_test(self._fit, terms)

    def _check_can_vary(self, method: str) -> None:
        """Refuse the public `method` if no coefficient, not even the intercept, can vary."""
        check_is_fitted(self)
        self._varying(list(range(len(self._fit.names))))

    @requires(_check_can_vary)
    def test_constant(self, name: ColumnNames = None) -> HypothesisTest:
        """Test that a coefficient does not change over time.

        Parameters
        ----------
        name : label or list of labels, optional
            As in `test_significance`.

        Returns
        -------
        HypothesisTest
        """
        terms = self._varying(self._terms(name))
        return constancy_test(self._fit, terms)

    def summary(self) -> Summary:
        """Return the data, the smoothing, mean effects, instrument strength and tests."""
        return self._report().summary()

    def _report(self) -> Report:
        """Return what the summary, or a table of several models, says of this one."""
        check_is_fitted(self)
        outcome = outcome_name(self._y_schema.labels)
        tests = self._summary_tests
        return make_report(self._fit, self._format, type(self).__name__, outcome, tests)

    def _varying(self, terms: list[int]) -> list[int]:
        """Return those of the `terms` that can vary with time, and refuse if none can."""
        varying = [term for term in terms if self._fit.can_vary(term)]
        if not varying:
            raise ValueError(
                "That coefficient cannot vary in this model, so there is nothing to test. Take it "
                "out of constant=, and use at least two periods and two basis functions."
            )
        return varying

    def _read_times(self, grid: Data) -> FloatArray:
        """Return the times in the user's `grid`, which other models' callers take for the level."""
        try:
            return self._fit.axis.read_grid(grid)
        except ValueError as refusal:
            if isinstance(grid, float) and 0 < grid < 1:
                raise ValueError(f"{refusal} For the coverage, write level={grid}.") from None
            raise

    def _time_layout(self, name: str) -> Layout:
        """Return the times of `grid_` as the layout of a curve in the input `name`."""
        axis = self._fit.axis
        return layout_of_labels(list(axis.index(axis.grid)), name, axis.name)

    def _effect(self, shock: Data) -> Estimates:
        """Return the response of y, at the times of `grid_`, to the user's `shock`."""
        check_is_fitted(self)
        times = self._time_layout("X")
        named_shocks = shock if isinstance(shock, Mapping) and shock else {None: shock}
        shocks = {}
        for name, change in named_shocks.items():
            for term in self._terms(name):
                self._warn_if_undetermined(term)
                shocks[term] = times.read_curve(change, "shock")
        return shock_response(self._fit, shocks)

    def _warn_if_undetermined(self, term: int) -> None:
        """Warn if the absorbed effects leave this `term` without a level of its own."""
        fit = self._fit
        if term in fit.undetermined:
            warn(
                f"The fixed effects explain {show(fit.names[term])}, so the level of this curve is "
                "arbitrary, and so is its shape if effects of periods are absorbed.",
                InferenceWarning,
            )

    def _summary_tests(self) -> list[HypothesisTest]:
        """Return the default tests of the coefficients, as far as the fit allows them."""
        fit = self._fit
        terms = fit.endogenous or fit.regressors
        if not terms or fit.uncertainty is None or not fit.uncertainty.sampling.any():
            return []
        tests = [self.test_significance()]
        if any(fit.can_vary(term) for term in terms):
            with suppress(NotTestableError):
                tests.append(self.test_constant())
        return tests

    def _terms(self, name: ColumnNames) -> list[int]:
        """Return the terms that one or several names stand for, each once.

        None stands for the endogenous regressors, or for all regressors if none is instrumented.
        """
        check_is_fitted(self)
        if name is None:
            if not self._fit.regressors:
                raise ValueError("No regressor varies, so the model has only an 'intercept'.")
            return self._fit.endogenous or self._fit.regressors
        if isinstance(name, list | tuple) and name:
            terms = []
            for each in name:
                terms += self._terms(each)
            return list(dict.fromkeys(terms))
        return self._terms_of_label(name)

    def _terms_of_label(self, name: ColumnNames) -> list[int]:
        """Return the term of a regressor, a dummy or the intercept, or all those of a category."""
        fit = self._fit
        covariates = self._format.covariates
        key = label_rules.key(name)
        is_named = []
        for encoded_name, source in zip(covariates.names, covariates.sources, strict=True):
            keys = (label_rules.key(encoded_name), label_rules.key(covariates.labels[source]))
            is_named.append(key in keys)
        terms = [term for term, column in enumerate(fit.columns, start=1) if is_named[column]]
        if terms:
            return terms
        if key == "intercept":
            return [0]
        cause = "was left out as constant or collinear" if any(is_named) else "is no regressor"
        raise ValueError(
            f"name={show(name)} {cause}. Use one of {brief(fit.names_of(fit.displayed))}."
        )
