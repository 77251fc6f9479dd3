"""The tables and tests of a fitted control-function model."""

from abc import ABCMeta, abstractmethod
from collections.abc import Hashable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._core.base import Estimator
from ..._core.effects.absorbing import AbsorbedEffects
from ..._core.input.tables import brief
from ..._core.study.doubts import refuse_without_shocks
from ..._core.typing import BoolArray, FloatArray
from ..._core.warnings import warn
from ..._inference.availability import Instead, requires
from ..._inference.columns import TableMixin
from ..._inference.estimates import Estimates
from ..._inference.report import Report
from ..._inference.rows import (
    RowNames,
    find_rows,
    require_all_regressors,
    require_one_row,
    sources_of,
    zero_test,
)
from ..._inference.tests import require_exogeneity_test, wald_test
from ...results._estimates import Estimate
from ...results._hypothesis import HypothesisTest
from ...results._summary import Summary
from .._first_stage.regularization import Regularization
from .._first_stage.stage import FirstStage
from .._sample.inputs import RegressorColumns
from .._sample.smoother import Smoother
from .._second_stage.stage import SecondStage
from .report import bias_notes, describe_tuning, first_stage_table, strength_of


def has_instruments(model: "Inference", method: str) -> None:
    """Refuse the public `method` of a `model` that was fitted without Z."""
    model._require_instruments(method)


class Inference(TableMixin, Estimator, metaclass=ABCMeta):
    """Tables and tests from the two fitted stages.

    A *position* counts the columns of the user's X. The *encoded* columns have dummies in place of
    each category. The second stage's design has a constant before them, so it counts one more.
    """

    _failure_warning: ClassVar[type[Warning]]  # the class of the warning of a failed fit

    impulse_response = Instead("effect(shock), or FunctionalLP for the effect on later periods")
    plot_kernel = Instead("effect(shock), or average_partial_effects()")
    plot_first_stage = Instead("first_stage()")

    _columns: RegressorColumns
    _settings: Regularization
    _first: FirstStage | None  # None if the model was fitted without Z
    _second: SecondStage
    _mean: FloatArray  # what was subtracted from each encoded column
    _dummies: BoolArray  # which encoded columns hold only 0 and 1
    _outcome_name: str
    _absorbed: AbsorbedEffects | None = None
    _removed: FloatArray | None = None  # what absorbed effects or a learner took out of X and y

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients, with errors that allow for the estimated first stage.

        Parameters
        ----------
        level : float, default=0.95
            The probability with which each interval covers.

        Returns
        -------
        DataFrame
            Rows: X's columns, "intercept" unless effects are absorbed, then "residual[name]" for
            each endogenous regressor.
            Columns: estimate, std_error, lower, upper, p_value, and df, the degrees of freedom.
            Its ``attrs["errors"]`` names the kind of error.
        """
        self._check_usable()
        names, estimates = self._parameters()
        return estimates.table(names, level)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of `coefficients`, for joint tests and linear combinations."""
        self._check_usable()
        names, estimates = self._parameters(joint=True)
        return estimates.covariance(names)

    def coefficient(self, name: Hashable = None, level: float = 0.95) -> Estimate:
        """One row of `coefficients`.

        Parameters
        ----------
        name : label, optional
            Any of its rows. It may be left out if one regressor is endogenous.
        level : float, default=0.95
            The probability with which the interval covers.

        Returns
        -------
        Estimate
        """
        names, estimates = self._named_parameters(name)
        require_one_row(names, name)
        return estimates.single(f"coefficient of {names[0]}", level)

    def test_significance(self, name: RowNames = None) -> HypothesisTest:
        """Test that a coefficient is zero.

        Parameters
        ----------
        name : label or list of labels, optional
            Any row of `coefficients`. Several, or a category's dummies, are tested jointly. By
            default the endogenous regressors, or all regressors if none is instrumented.

        Returns
        -------
        HypothesisTest
            A Wald test, which needs strong instruments as the standard errors do.
        """
        names, estimates = self._named_parameters(name)
        subject = str(names[0]) if len(names) == 1 else f"each of {brief(names)}"
        return zero_test(estimates, f"the coefficient of {subject} is zero")

    @requires(has_instruments)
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

    @requires(has_instruments)
    def test_exogeneity(self, name: RowNames = None) -> HypothesisTest:
        """Test that the first-stage residuals do not enter the outcome (Rivers & Vuong 1988).

        Parameters
        ----------
        name : label or list of labels, optional
            The endogenous regressors, as for `ConcurrentIV`. Here all are tested together.

        Returns
        -------
        HypothesisTest
            A Wald test. A small p-value says that a fit without instruments would be biased.
            The first stage adds no variance under this hypothesis, so the p-value is below
            that of the residual's row in `coefficients`.
        """
        self._check_usable()
        require_all_regressors(name, self._columns.endogenous_names)
        require_exogeneity_test(self._second.observations)
        return self._exogeneity()

    def summary(self) -> Summary:
        """The settings, coefficients, instrument strength and exogeneity test, with cautions."""
        return self._report().summary()

    @abstractmethod
    def _describe(self) -> tuple[str, dict[str, Any]]:
        """Return the name of what is explained, and the summary's lines for this model alone."""

    @property
    def _smoother(self) -> Smoother | None:
        return None if self._first is None else self._first.smoother

    def _check_usable(self) -> None:
        """Refuse a model that is not fitted, and repeat the warning of a fit that failed."""
        check_is_fitted(self)
        if self._second.failure:
            warn(self._second.failure, self._failure_warning)

    def _require_instruments(self, method: str) -> FirstStage:
        """Return the first stage, or refuse the public `method` if there is none."""
        check_is_fitted(self)
        if self._first is None:
            raise ValueError(
                f"{method}() needs instruments, and this {type(self).__name__} was fitted "
                "without Z. Call fit(X, y, Z)."
            )
        return self._first

    def _report(self) -> Report:
        """Return all that the summary and tables of models say, with a note for each doubt."""
        check_is_fitted(self)
        columns = self._columns
        first = self._first
        observations = self._second.observations
        names, estimates = self._parameters()
        coefficients = estimates.table(names, 0.95)
        outcome, own_facts = self._describe()

        facts: dict[str, Any] = {"observations": f"{observations.n:,.10g}"}
        facts |= observations.describe_weights()
        facts |= own_facts
        if self._absorbed is not None:
            facts |= self._absorbed.describe()
        facts["standard errors"] = estimates.errors
        sections: dict[str, Any] = {"Model": facts, "Coefficients": coefficients}

        notes = [self._second.failure] if self._second.failure else []
        if coefficients["estimate"].isna().any():
            notes.append(
                "An estimate of NaN is not identified: its column is constant or collinear."
            )
        tuning = {}
        if first is None:
            notes.append("Fitted without instruments: endogeneity is not corrected.")
        else:
            tuning = describe_tuning(first, self._settings)
            facts["independent instruments"] = first.rank
            facts |= tuning
            sections["First stage"] = first_stage_table(first, columns)
            if not observations.kind.random_shocks:
                sections["Tests"] = lambda: [self._exogeneity()]  # tables of models do not show it
            notes += first.cautions
            notes += bias_notes(first, self._settings, observations)

        return Report(
            title=f"{type(self).__name__}: {outcome}",
            sections=sections,
            estimates=["Coefficients"],
            strength=None if first is None else strength_of(first, columns),
            dummies=[names[j] for j in columns.exogenous if self._dummies[j]],
            notes=notes,
            outcome=outcome,
            n_observations=observations.n,
            errors=estimates.errors,
            tuning=tuning,
            fixed_effects=() if self._absorbed is None else self._absorbed.titles,
            adjustments=estimates.factors(),
            n_clusters=observations.count_clusters(),
        )

    def _gradients(self) -> tuple[list[Hashable], FloatArray]:
        """Return the names of X's slopes, the intercept and the residuals' slopes, with a matrix.

        The matrix, (the fit's coefficients, names), turns the fit's coefficients into these.
        """
        stage = self._second
        n_regressors = len(self._mean)
        residual_names = [f"residual[{name}]" for name in self._columns.endogenous_names]
        names = ["intercept", *self._columns.names, *residual_names]
        gradients = np.eye(len(names))
        # The fit's constant belongs to centred X, and the user's intercept to X as given. A
        # constant column of X is zero once centred, and is absorbed by the intercept.
        gradients[1 : n_regressors + 1, 0] = -self._mean * stage.design.is_nonzero(n_regressors)

        slopes = range(1, n_regressors + 1)
        intercept = [0] if self._absorbed is None else []
        residual_slopes = range(n_regressors + 1, len(names))
        order = [*slopes, *intercept, *residual_slopes]
        return [names[j] for j in order], gradients[:, order]

    def _parameters(
        self, *, joint: bool = False, rows: list[int] | None = None
    ) -> tuple[list[Hashable], Estimates]:
        """Return the names and estimates of these `rows` of `coefficients`, by default of all.

        Unless they are `joint`, their root is one row of standard errors, which saves memory.
        """
        stage = self._second
        names, gradients = self._gradients()
        if rows is not None:
            names = [names[row] for row in rows]
            gradients = gradients[:, rows]
        if joint:
            root = stage.error_root(gradients, self._smoother)
        else:
            root = stage.standard_errors(gradients, self._smoother)[None]
        return names, self._estimates(stage.coef @ gradients, root, gradients)

    def _named_parameters(self, name: RowNames) -> tuple[list[Hashable], Estimates]:
        """Return the labels and the joint estimates of the rows that the user's `name` stands for.

        None stands for the endogenous regressors, or for all regressors if none is instrumented.
        """
        self._check_usable()
        columns = self._columns
        if name is None:
            name = columns.endogenous_names or columns.names
        names, _ = self._gradients()
        rows = find_rows(name, names, sources_of(columns.covariates))
        if not np.isin(rows, columns.endogenous).all():
            refuse_without_shocks(self._second.observations, "a coefficient that has no instrument")
        return self._parameters(joint=True, rows=rows)

    def _estimates(self, values: FloatArray, root: FloatArray, gradients: FloatArray) -> Estimates:
        """Return `values` with the `root` of their covariance, and the kind of error in words.

        Both are NaN for a value whose column of `gradients` shows that it is not identified.
        """
        stage = self._second
        one_or_nan = np.where(stage.design.estimable(gradients), 1, np.nan)
        errors = stage.observations.describe()
        estimates = Estimates(one_or_nan * values, one_or_nan * root, stage.df, errors=errors)
        if not stage.observations.kind.random_shocks:
            return estimates
        # These errors hold only for what depends on the endogenous regressors' slopes alone.
        on_other_coefficients = np.delete(gradients, self._columns.endogenous + 1, axis=0)
        return estimates.without_errors(np.asarray(on_other_coefficients.any(axis=0)))

    def _exogeneity(self) -> HypothesisTest:
        """Return the Wald test that the first stage's residuals have no slopes."""
        names = self._columns.endogenous_names
        statistic, n_restrictions, df = self._second.wald_without_residuals(len(names))
        null = f"the regressors {brief(names)} are exogenous"
        return wald_test("Exogeneity", null, statistic, n_restrictions, df)
