"""Fitting, predicting and scoring, shared by both concurrent estimators."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.effects.absorbing import Absorber, absorbed_columns, require_effects
from .._core.input.schema import Schema
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.messages import show
from .._core.parameters import check_choice, check_count, check_number
from .._core.running.ranking import warn_if_ranked_by_prediction
from .._core.running.resampling import Resampler
from .._core.study.covariance import check_row_facts
from .._core.study.dependence import RowFacts, read_clusters
from .._core.study.named_roles import NamedRoles
from .._core.time.times import TimeAxis
from .._core.typing import BoolArray, Data, FloatArray
from .._inference.availability import requires
from .._inference.columns import TableMixin
from ._answers.reports import CurveReports
from ._diagnostics.scoring import moment_violation, r_squared
from ._equations.preparation import prepare
from ._fit import FitSettings, fit_curves
from ._input.long import LongFormat
from ._input.panel import ColumnNames, Panel
from ._input.wide import WideFormat

#: A heavier penalty makes a coefficient no flatter, and only costs precision.
_MAX_ALPHA = 1e8


class BaseConcurrent(CurveReports, TableMixin, RegressorMixin, Estimator):
    """y(t) = β₀(t) + Σ βⱼ(t)xⱼ(t) + ε(t), on a long table or on wide curves.

    `ConcurrentIV` describes the arguments.
    """

    def __init__(
        self,
        *,
        time: Hashable = None,
        subject: Hashable = None,
        endogenous: ColumnNames = None,
        constant: ColumnNames = None,
        method: str = "pooled",
        n_basis: int = 10,
        alpha: float | None = None,
        grid: Data = None,
        weight_type: str = "auto",
        n_draws: int = 200,
        n_jobs: int | None = None,
        progress: bool = True,
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
        absorb: ColumnNames = None,
        controls: ColumnNames = None,
    ) -> None:
        self.time = time
        self.subject = subject
        self.endogenous = endogenous
        self.constant = constant
        self.method = method
        self.n_basis = n_basis
        self.alpha = alpha
        self.grid = grid
        self.weight_type = weight_type
        self.n_draws = n_draws
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state
        self.absorb = absorb
        self.controls = controls

    def _fit_panel(self, X: Data, y: Data, Z: Data, sample_weight: Data, clusters: Data) -> Self:
        """Fit with instruments, or without them if Z is None.

        X, y, Z, `sample_weight` and `clusters` are as the user passed them to `fit`.
        """
        settings = self._check_settings()
        if Z is not None:
            warn_if_ranked_by_prediction(self)
        table = read_table(X, "X")
        outcome = read_table(y, "y", allow_1d=True)
        instruments = None if Z is None else read_table(Z, "Z", allow_1d=True)
        weights = read_weights(sample_weight, table)
        data_format = self._learn_format(table, outcome, weights)
        check_same_rows(table, outcome, instruments)
        is_constant = _named_regressors(data_format, table, self.constant, "constant")
        is_endogenous = self._instrumented(data_format, table, has_instruments=Z is not None)

        panel = data_format.panel(table, outcome, instruments, weights).sorted()
        # Counted now, because a pooled fit puts the clusters in the subjects' place.
        n_subjects = panel.n_subjects
        if clusters is not None:
            check_row_facts("cluster", RowFacts(clusters))
            ways = [codes for codes, _ in read_clusters(clusters, table)]
            panel = panel.clustered(ways, settings.method)
        rows = panel.rows(settings.n_basis, self.weight_type)
        if clusters is None:
            n_subjects = round(rows.n_subjects)  # With the copies that frequency weights count
        absorber = self._checked_absorber(table, panel, settings.method)
        observations = panel.observations(rows, self.weight_type, absorber)
        # A stretch without data is a gap if it spans about two splines, or a tenth of the range.
        gap_share = min(0.1, 2 / settings.n_basis)
        axis = TimeAxis.learn(data_format.time_name, panel.kind, rows.periods, gap_share)
        variables = prepare(panel, rows, observations, is_endogenous, is_constant, absorber)
        del panel  # It is as large as the data.

        fit = fit_curves(variables, axis, settings, n_subjects)
        if fit.strength is not None:
            fit.strength.over(axis).warn()
        self._fit = fit
        self._format = data_format
        self._schema = Schema.of(table)
        self._y_schema = Schema.of(outcome)
        self._publish()
        return self

    def _check_settings(self) -> FitSettings:
        """Return the arguments that steer the fit, after refusing any that is invalid."""
        method = check_choice(self.method, "method", ("pooled", "pace", "face"))
        n_basis = check_count(self.n_basis, "n_basis")
        alpha = None
        if self.alpha is not None:
            alpha = min(check_number(self.alpha, "alpha"), _MAX_ALPHA)
        check_choice(self.weight_type, "weight_type", ("auto", "frequency", "sampling"))
        n_draws = check_count(self.n_draws, "n_draws", 0)
        if n_draws == 1:
            raise ValueError("n_draws=1 gives no variance. Use 200 or so, or 0 for no bands.")
        resampler = Resampler.read(self.random_state, self.n_jobs, self.progress)
        return FitSettings(method, n_basis, alpha, n_draws, resampler)

    def _learn_format(
        self, X: Table, y: Table, weights: FloatArray | None
    ) -> LongFormat | WideFormat:
        """Return the roles of X's columns: as a long table if `time` is set, and else as curves."""
        if self.time is None and self.subject is not None:
            raise ValueError(
                "subject is given without time. For a long table name both columns; for wide "
                "curves, whose rows are the subjects, name neither."
            )
        absorbed = absorbed_columns(X, self.absorb)
        if self.time is None:
            return WideFormat.learn(X, y, self.grid, absorbed, weights)
        if self.grid is not None:
            raise ValueError(
                "grid gives the times of wide curves, and a long table has them in its time "
                "column. Leave it out, and pass coefficient(name, grid=...) the times you want."
            )
        return LongFormat.learn(X, self.time, self.subject, absorbed, weights)

    def _instrumented(
        self, data_format: LongFormat | WideFormat, X: Table, *, has_instruments: bool
    ) -> BoolArray:
        """Return which encoded regressors are instrumented: by default all, and without Z none."""
        roles = NamedRoles.of(self)
        if roles.endogenous is None:
            is_endogenous = ~_named_regressors(data_format, X, roles.controls, "controls")
        else:
            is_endogenous = _named_regressors(data_format, X, roles.endogenous, "endogenous")
        if not has_instruments:
            return np.zeros_like(is_endogenous)
        if not is_endogenous.any():
            cause = "endogenous names" if roles.controls is None else "controls leaves"
            raise ValueError(
                f"{cause} no regressor that varies, so Z would be ignored. Name the regressors to "
                "instrument, or use ConcurrentRegression."
            )
        return is_endogenous

    def _read_absorber(self, X: Table, panel: Panel) -> Absorber | None:
        """Return the factors that `absorb` names in X, with a level for each row of the panel."""
        return Absorber.read(X, self.absorb, panel.weights, "sampling", panel.sources)

    def _checked_absorber(self, X: Table, panel: Panel, method: str) -> Absorber | None:
        """Return the factors to absorb in a fit, after checking that `method` can absorb them."""
        absorber = self._read_absorber(X, panel)
        if absorber is None:
            return None
        if method != "pooled":
            raise ValueError(
                f"absorb needs method='pooled': method={show(method)} imputes times at which a "
                "subject's level is unknown, and would smooth the effects into the curves."
            )
        return absorber.check()

    def _publish(self) -> None:
        """Set the public attributes from the fitted record."""
        fit = self._fit
        curves = fit.curves()
        self._schema.publish(self)
        self.grid_ = fit.axis.display(fit.axis.grid)
        self.regressors_ = self._format.covariates.names
        self.intercept_ = curves[:, 0].copy()
        # A regressor that was left out as redundant keeps a coefficient of zero.
        self.coef_ = np.zeros((len(curves), len(self.regressors_)))
        self.coef_[:, fit.columns] = curves[:, 1:]
        self.alpha_ = dict(zip(fit.names, fit.alpha.tolist(), strict=True))
        self.edf_ = dict(zip(fit.names, fit.edf.tolist(), strict=True))
        self.n_basis_ = fit.basis.size
        self.n_subjects_ = fit.n_subjects

    def predict(self, X: Data) -> FloatArray:
        """Return the outcome that the coefficients imply, for known or new subjects.

        Parameters
        ----------
        X : array-like
            The columns seen in `fit`, with times in the fitted range.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_subjects, n_times)
            For wide curves it has y's columns, and NaN wherever X has a gap.
        """
        check_is_fitted(self)
        table = self._schema.read(X, self)
        fit = self._fit
        predictions = self._format.predict(table, fit.axis, fit.evaluate)
        if fit.absorbed is not None:
            effects = fit.absorbed.evaluate(table)
            predictions += effects if predictions.ndim == 2 else effects[:, 0]
        return predictions

    def _check_effects(self, method: str) -> None:
        """Refuse the `method` that reads absorbed effects, if the model has none."""
        check_is_fitted(self)
        require_effects(self._fit.absorbed, self)

    @requires(_check_effects)
    def fixed_effects(self) -> dict[Hashable, pd.Series]:
        """Return the absorbed effects, which `predict` adds to `intercept_`.

        Only the sum of the effects and the intercept is identified.

        Returns
        -------
        dict
            From each entry of `absorb` to a Series over its levels.
        """
        check_is_fitted(self)
        return require_effects(self._fit.absorbed, self).frames(None)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Return R² over the observed values; for wide curves, integrated and about the mean curve.

        It rewards prediction, and so favours a biased fit: tune with `make_iv_scorer`.

        Parameters
        ----------
        X, y : array-like
            Laid out as in `fit`.
        sample_weight : array-like, optional
            One weight for each row of X.

        Returns
        -------
        float
        """
        predictions = self.predict(X)
        table = self._schema.read(X, self)
        outcome_table = self._y_schema.read(y, self, allow_1d=True)
        check_same_rows(table, outcome_table)
        outcome = self._format.outcome(outcome_table).reshape(len(table), -1)
        weights = self._format.quadrature
        row_weights = read_weights(sample_weight, table)
        if row_weights is not None:
            weights = weights * row_weights[:, None]
        return r_squared(outcome, predictions.reshape(outcome.shape), weights)

    def _iv_score(self, X: Data, y: Data, Z: Data, sample_weight: Data = None) -> float:
        """Return minus the mean square of the part of the residuals that Z and time explain.

        X, y, Z and `sample_weight` are laid out as in `fit`.
        """
        check_is_fitted(self)
        if Z is None:
            raise ValueError("The IV score needs the instruments, and Z is missing. Pass Z=.")
        table = self._schema.read(X, self)
        instruments = read_table(Z, "Z", allow_1d=True)
        outcome = self._y_schema.read(y, self, allow_1d=True)
        check_same_rows(table, outcome, instruments)
        weights = read_weights(sample_weight, table)
        panel = self._format.panel(table, outcome, instruments, weights).sorted()
        times = self._fit.axis.confine(panel.kind, panel.times, "X")
        residuals = panel.outcome - self._fit.evaluate(times, panel.regressors)
        absorber = self._read_absorber(table, panel)
        return -moment_violation(replace(panel, outcome=residuals), absorber)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")


def _named_regressors(
    data_format: LongFormat | WideFormat, X: Table, names: ColumnNames, argument: str
) -> BoolArray:
    """Return a mask of the encoded regressors of X that the user's `argument` `names`.

    `data_format` says how X is encoded. A category stands for all of its dummies.
    """
    return np.isin(data_format.covariates.sources, data_format.locate(X, names, argument))
