"""Fitting, predicting and scoring, shared by both concurrent estimators."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.effects.absorbing import Absorber, absorbed_columns, require_effects
from .._core.input.schema import Schema
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.parameters import check_choice, check_count, check_number
from .._core.running.resampling import Resampler
from .._core.study.covariance import check_row_facts
from .._core.study.dependence import RowFacts, read_clusters
from .._core.time.times import TimeAxis
from .._core.typing import BoolArray, Data, FloatArray
from .._inference.columns import TableMixin
from ._fit import fit_curves
from ._long import LongFormat
from ._panel import Panel
from ._reports import CurveReports
from ._scoring import moment_violation
from ._variables import prepare
from ._wide import WideFormat

#: A heavier penalty makes a coefficient no flatter, and only costs precision.
_FLAT = 1e8


class BaseConcurrent(CurveReports, TableMixin, RegressorMixin, Estimator):
    """y(t) = β₀(t) + Σ βⱼ(t)xⱼ(t) + ε(t), on a long table or on wide curves."""

    def __init__(
        self,
        *,
        time: Any = None,
        subject: Any = None,
        endogenous: Any = None,
        constant: Any = None,
        method: str = "pooled",
        n_basis: int = 10,
        alpha: float | None = None,
        grid: Any = None,
        weight_type: str = "auto",
        n_draws: int = 200,
        n_jobs: int | None = None,
        progress: bool = True,
        random_state: Any = 0,
        absorb: Any = None,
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

    def _fit_panel(self, X: Data, y: Data, Z: Data, sample_weight: Data, clusters: Data) -> Self:
        """Fit with instruments, or without them if Z is None."""
        method = check_choice(self.method, "method", ("pooled", "pace", "face"))
        n_basis = check_count(self.n_basis, "n_basis")
        alpha = None if self.alpha is None else min(check_number(self.alpha, "alpha"), _FLAT)
        check_choice(self.weight_type, "weight_type", ("auto", "frequency", "sampling"))
        if check_count(self.n_draws, "n_draws", 0) == 1:
            raise ValueError("n_draws=1 gives no variance. Use 200 or so, or 0 for no bands.")
        resampler = Resampler.read(self.random_state, self.n_jobs, self.progress)
        table, outcome = read_table(X, "X"), read_table(y, "y", allow_1d=True)
        instruments = None if Z is None else read_table(Z, "Z", allow_1d=True)
        weights = read_weights(sample_weight, table)
        form = self._learn_format(table, outcome, weights)
        check_same_rows(table, outcome, instruments)
        constant = _mask(form, table, self.constant, "constant")
        endogenous = _mask(form, table, self.endogenous, "endogenous") | (self.endogenous is None)
        if Z is not None and not endogenous.any():
            raise ValueError(
                "endogenous names no regressor that varies, so Z would be ignored. Name the "
                "regressors to instrument, or use ConcurrentRegression."
            )
        panel = form.panel(table, outcome, instruments, weights).sorted()
        n_subjects = int(panel.subjects[-1]) + 1
        if clusters is not None:
            check_row_facts("cluster", RowFacts(clusters))
            panel = panel.clustered([codes for codes, _ in read_clusters(clusters, table)], method)
        rows, absorber = panel.rows(n_basis, self.weight_type), self._absorber(table, panel)
        if absorber is not None and method != "pooled":
            raise ValueError(
                f"absorb needs method='pooled': method={method!r} imputes times at which a "
                "subject's level is unknown, and would smooth the effects into the curves."
            )
        n_subjects = n_subjects if panel.clusters else round(rows.n_subjects)
        absorber = absorber.check() if absorber else None
        observations = panel.observations(rows, self.weight_type, absorber)
        axis = TimeAxis.learn(form.time_name, panel.kind, rows.periods, min(0.1, 2 / n_basis))
        data = prepare(panel, rows, observations, endogenous & (Z is not None), constant, absorber)
        del panel  # as large as the data
        fit = fit_curves(data, axis, method, alpha, self.n_draws, resampler, n_subjects)
        if fit.strength is not None:
            fit.strength.over(axis).warn()

        self._fit, self._format = fit, form
        self._schema, self._y_schema = Schema.of(table), Schema.of(outcome)
        self._schema.publish(self)
        curves = fit.basis_at(axis.grid) @ fit.coefficients
        self.grid_ = axis.display(axis.grid)
        self.regressors_ = form.covariates.names
        self.intercept_ = curves[:, 0].copy()
        self.coef_ = np.zeros((len(curves), len(self.regressors_)))
        self.coef_[:, fit.columns] = curves[:, 1:]
        self.alpha_ = dict(zip(fit.names, fit.alpha.tolist(), strict=True))
        self.edf_ = dict(zip(fit.names, fit.edf.tolist(), strict=True))
        self.n_basis_, self.n_subjects_ = fit.basis.size, fit.n_subjects
        return self

    def _absorber(self, X: Table, panel: Panel) -> Absorber | None:
        return Absorber.read(X, self.absorb, panel.weights, "sampling", panel.sources)

    def _learn_format(
        self, X: Table, y: Table, weights: FloatArray | None
    ) -> LongFormat | WideFormat:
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

    def predict(self, X: Data) -> FloatArray:
        """The outcome that the coefficients imply, for known or new subjects.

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
        table, fit = self._schema.read(X, self), self._fit
        predictions = self._format.predict(table, fit.axis, fit.evaluate)
        if fit.absorbed is not None:
            effects = fit.absorbed.evaluate(table)
            predictions += effects if predictions.ndim == 2 else effects[:, 0]
        return predictions

    def fixed_effects(self) -> dict[Any, Any]:
        """The absorbed effects, which `predict` adds to `intercept_`. Only that sum is identified.

        Returns
        -------
        dict
            From each entry of `absorb` to a Series over its levels.
        """
        check_is_fitted(self)
        return require_effects(self._fit.absorbed, self).frames(None)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """R² over the observed values; for wide curves, integrated and about the mean curve.

        It rewards prediction, and so favours a biased fit: tune with `make_iv_scorer`.
        """
        predicted = self.predict(X)
        table, truth = self._schema.read(X, self), self._y_schema.read(y, self, allow_1d=True)
        check_same_rows(table, truth)
        outcome = self._format.outcome(truth).reshape(len(table), -1)
        errors = outcome - predicted.reshape(outcome.shape)
        seen, given = ~np.isnan(errors), read_weights(sample_weight, table)
        weights = seen * self._format.quadrature * (1 if given is None else given[:, None])
        if not weights.any():
            raise ValueError("X and y are never observed at the same time, so there is no score.")
        outcome, errors, mass = (
            np.where(seen, outcome, 0),
            np.where(seen, errors, 0),
            weights.sum(0),
        )
        mean = (weights * outcome).sum(axis=0) / np.where(mass > 0, mass, 1)
        unexplained, total = np.sum(weights * errors**2), np.sum(weights * (outcome - mean) ** 2)
        return float(1 - unexplained / total) if total > 0 else float(unexplained == 0)

    def _iv_score(self, X: Data, y: Data, Z: Data, sample_weight: Data = None) -> float:
        """Minus the mean square of the part of the residuals that Z and time explain."""
        check_is_fitted(self)
        if Z is None:
            raise ValueError("The IV score needs the instruments, and Z is missing. Pass Z=.")
        table, instruments = self._schema.read(X, self), read_table(Z, "Z", allow_1d=True)
        outcome = self._y_schema.read(y, self, allow_1d=True)
        check_same_rows(table, outcome, instruments)
        weights = read_weights(sample_weight, table)
        panel = self._format.panel(table, outcome, instruments, weights).sorted()
        times = self._fit.axis.confine(panel.kind, panel.times, "X")
        residuals = panel.outcome - self._fit.evaluate(times, panel.regressors)
        return -moment_violation(replace(panel, outcome=residuals), self._absorber(table, panel))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")


def _mask(form: LongFormat | WideFormat, X: Table, names: Any, argument: str) -> BoolArray:
    """Which encoded regressors `argument` names; a category stands for all of its dummies."""
    return np.isin(form.covariates.sources, form.locate(X, names, argument))
