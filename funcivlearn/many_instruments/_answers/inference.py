"""The questions that a fitted control-function model answers."""

from abc import ABCMeta, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._core.base import Estimator
from ..._core.effects.absorbing import AbsorbedEffects
from ..._core.input.grids import check_grid
from ..._core.input.tables import brief, read_table
from ..._core.parameters import check_level
from ..._core.typing import BoolArray, Data, FloatArray, IntArray
from ..._core.warnings import warn
from ..._inference.columns import TableMixin
from ..._inference.estimates import Estimates
from ..._inference.report import Report
from ..._inference.tests import wald_test
from ...results._estimates import CurveEstimate
from ...results._hypothesis import HypothesisTest
from ...results._summary import Summary
from .._first_stage.regularization import Regularization
from .._first_stage.stage import FirstStage
from .._sample.inputs import RegressorColumns
from .._sample.smoother import Smoother
from .._second_stage.effects import Averages, Response, structural_means
from .._second_stage.stage import SecondStage
from .report import build_report, first_stage_table, strength_of


class Inference(TableMixin, Estimator, metaclass=ABCMeta):
    """Tables, tests and curves from the two fitted stages."""

    _failure_warning: ClassVar[type[Warning]]
    _columns: RegressorColumns
    _settings: Regularization
    _first: FirstStage | None
    _second: SecondStage
    _mean: FloatArray
    _dummies: BoolArray
    _outcome_name: str
    _absorbed: AbsorbedEffects | None = None
    _removed: FloatArray | None = None  # see `Study.removed`

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, with errors that allow for the estimated first stage.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        DataFrame
            Rows: X's columns, "intercept" unless effects are absorbed, then "residual[name]" for
            each endogenous regressor.
            Columns: estimate, std_error, lower, upper, p_value, and df, the degrees of freedom.
        """
        self._check_usable()
        names, estimates = self._parameters()
        return estimates.table(names, level)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `coefficients`, for joint tests and linear combinations."""
        self._check_usable()
        names, estimates = self._parameters(joint=True)
        return estimates.covariance(names)

    def first_stage(self) -> pd.DataFrame:
        """The strength of the instruments, a row per endogenous regressor.

        The jackknife is judged by its leave-out predictions, so that overfitting does not pass
        for strength. So is a learner. Otherwise F is the variance explained per effective
        instrument.

        Returns
        -------
        DataFrame
            `f_statistic` follows `cov_type`; unless that is "classical" it is the effective F of
            Montiel Olea & Pflueger (2013). `conditional_f` is net of the other endogenous
            regressors (Sanderson & Windmeijer 2016). It is also `effective_f`, the name that every
            family uses, and `weak` says that it is below 10.
            `partial_r2` is the share of the variance explained, net of the exogenous regressors.
            `conventional_f` is the textbook F of least squares on all of Z, which falls as
            instruments are added; NaN if they fit every row.
        """
        first = self._require_instruments("first_stage")
        strength_of(first, self._columns).warn()
        return first_stage_table(first, self._columns)

    def test_exogeneity(self) -> HypothesisTest:
        """Test that the first-stage residuals do not enter the outcome (Rivers & Vuong 1988).

        Returns
        -------
        HypothesisTest
            A Wald test. A small p-value says that a fit without instruments would be biased.
            The first stage adds no variance under this hypothesis, so the p-value is below
            that of the residual's row in `coefficients`.
        """
        self._require_instruments("test_exogeneity")
        self._check_usable()
        return self._exogeneity()

    def average_structural_function(
        self,
        name: Any = None,
        grid: Data = None,
        level: float = 0.95,
        *,
        at: Mapping[Any, Any] | None = None,
    ) -> CurveEstimate:
        """The mean outcome if one regressor were set to each value for everybody.

        The mean is over the sample's other regressors and first-stage residuals.

        Parameters
        ----------
        name : label or int, optional
            The column of X to set. It may be left out if one regressor is endogenous.
        grid : array-like, optional
            Its values: by default 50 across its central 98%, or every level of a category.
        level : float, default=0.95
        at : dict, optional
            From other columns of X to the values at which to hold them.

        Returns
        -------
        CurveEstimate
            Call its ``plot()`` for the picture. A probit's bands are not symmetric.
        """
        self._check_usable()
        check_level(level)
        columns = self._columns
        if name is None:
            candidates = set(columns.covariates.sources[columns.endogenous].tolist())
            if len(candidates) != 1:
                raise ValueError(
                    f"Say which regressor to vary: name one of {brief(columns.names)}."
                )
            position = candidates.pop()
        else:
            position = columns.locate(name, "name")
        if not isinstance(at, Mapping | None):
            raise ValueError(f"at={at!r} is not valid. Use a dict from columns of X to values.")
        points = self._points(position, [grid] if np.isscalar(grid) else grid)
        chosen = {position: self._encode(position, points, "grid")}
        for other, value in (at or {}).items():
            held = columns.locate(other, "at")
            if held in chosen:
                raise ValueError(f"at sets {other!r}, which is set already. Leave it out of at.")
            if np.ndim(value):
                raise ValueError(
                    f"at sets {other!r} to several values. Give one, and call once for each."
                )
            chosen[held] = np.repeat(self._encode(held, [value], "at"), len(points), axis=1)
        encoded = np.concatenate([columns.encoded(j) for j in chosen])
        # Categories are drawn as separate points, even if their levels are numbers.
        dtype = None if columns.covariates.levels[position] is None else object
        index = pd.Index(points, dtype=dtype, name=str(columns.covariates.labels[position]))
        return self._curve(index, encoded, np.vstack(list(chosen.values())), level)

    def summary(self) -> Summary:
        """The settings, coefficients, instrument strength and exogeneity test, with cautions."""
        return self._report().summary()

    def _report(self) -> Report:
        check_is_fitted(self)
        (names, estimates), columns = self._parameters(), self._columns
        dummies = [names[j] for j in columns.exogenous if self._dummies[j]]
        tests = [] if self._first is None else [self._exogeneity()]
        outcome, facts = self._describe()
        return build_report(
            f"{type(self).__name__}: {outcome}", outcome, facts, estimates.table(names, 0.95),
            dummies, tests, columns, self._settings, self._first, self._second, self._absorbed,
        )  # fmt: skip

    @abstractmethod
    def _describe(self) -> tuple[str, dict[str, Any]]:
        """What is explained, and the facts that only this model has."""

    @abstractmethod
    def _curve(
        self, index: pd.Index, encoded: IntArray, values: FloatArray, level: float
    ) -> CurveEstimate:
        """Mean outcomes with their bands, for the `encoded` columns of X set to `values`."""

    @property
    def _smoother(self) -> Smoother | None:
        return None if self._first is None else self._first.smoother

    def _check_usable(self) -> None:
        check_is_fitted(self)
        if self._second.failure:
            warn(self._second.failure, self._failure_warning)

    def _require_instruments(self, method: str) -> FirstStage:
        check_is_fitted(self)
        if self._first is None:
            raise ValueError(
                f"{method}() needs instruments, and this {type(self).__name__} was fitted "
                "without Z. Call fit(X, y, Z)."
            )
        return self._first

    def _parameters(self, *, joint: bool = False) -> tuple[list[Any], Estimates]:
        """The coefficients and their names; NaN for those that are not identified.

        Unless they are `joint`, their root holds only the standard errors.
        """
        stage, width = self._second, len(self._mean)
        names = ["intercept", *self._columns.names]
        names += [f"residual[{name}]" for name in self._columns.endogenous_names]
        gradients = np.eye(len(names))
        # A constant column is absorbed by the intercept.
        gradients[1 : width + 1, 0] = -self._mean * stage.design.mapping[1 : width + 1].any(axis=1)
        order = [*range(1, width + 1), *[0] * (not self._absorbed), *range(width + 1, len(names))]
        gradients = gradients[:, order]
        known = np.where(stage.design.estimable(gradients), 1, np.nan)
        errors = stage.error_root if joint else stage.standard_errors
        root = np.atleast_2d(errors(gradients, self._smoother))
        estimates = Estimates(known * (stage.coef @ gradients), known * root, stage.df)
        return [names[j] for j in order], estimates

    def _exogeneity(self) -> HypothesisTest:
        null = f"the regressors {brief(self._columns.endogenous_names)} are exogenous"
        return wald_test(
            "Exogeneity", null, *self._second.wald_without_residuals(len(self._mean) + 1)
        )

    def _means(self, response: Response, encoded: IntArray, values: FloatArray) -> Averages:
        """Mean outcomes with these columns of X set to each column of `values`."""
        settings = values - self._mean[encoded, None]
        means = structural_means(self._second, response, encoded + 1, settings)
        if self._removed is None:
            return means
        # What was taken out of y and of these columns has a mean of zero, but varies by sample.
        slopes = np.zeros(len(self._second.coef))
        slopes[encoded + 1] = self._second.coef[encoded + 1]
        slopes = slopes[self._second.design.regressors.numeric[1 : self._removed.shape[1]]]
        return replace(means, values=means.values + (self._removed @ np.r_[-slopes, 1])[:, None])

    def _average(self, means: Averages) -> Estimates:
        """The means; NaN for those that are not identified."""
        stage = self._second
        estimate = stage.sample.mean(means.values)
        terms = means.values - estimate, means.slopes
        root = stage.error_root(means.gradients, self._smoother, terms)
        known = np.where(stage.design.estimable(means.gradients), 1, np.nan)
        return Estimates(known * estimate, known * root, stage.df)

    def _points(self, position: int, grid: Data) -> Any:
        levels = self._columns.covariates.levels[position]
        if levels is not None:
            return levels if grid is None else list(grid)
        if grid is not None:
            return np.sort(check_grid(grid, "grid"))
        (j,) = self._columns.encoded(position)
        if self._dummies[j]:
            return np.array([0.0, 1.0])
        place = int(np.searchsorted(self._second.design.regressors.numeric, j + 1))
        values = self._second.design.matrix[:, place]
        values = values if self._removed is None else values + self._removed[:, place - 1]
        order = np.argsort(values)
        reached = np.cumsum(self._second.sample.weights[order]) / self._second.sample.n
        low, high = values[order[np.searchsorted(reached, [0.01 + 1e-9, 0.99 - 1e-9])]]
        low, high = (low, high) if low < high else (values.min(), values.max())
        return np.unique(self._mean[j] + np.linspace(low, high, 50))

    def _encode(self, position: int, values: Any, argument: str) -> FloatArray:
        """`values` of one column of X as a row for each of its encoded columns."""
        single = self._columns.covariates.take([position])
        return single.encode(read_table(pd.Series(values), argument)).T
