"""What the probit and the linear model share: the steps of a fit, and prediction."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_is_fitted

from .._core.input.tables import Table, check_same_rows, read_vector
from .._core.input.weights import read_weights
from .._core.study.batch import Batch
from .._core.study.dependence import RowFacts
from .._core.study.doubts import warn_if_clusters_are_few, warn_if_nested, warn_of_doubts
from .._core.study.observations import check_cov_type
from .._core.study.partialling import recondition
from .._core.typing import Data, FloatArray
from .._core.warnings import warn, warn_missing_instruments
from ._answers.cautions import check_collinearity, warn_of_first_stage
from ._answers.inference import Inference
from ._answers.scoring import log_density_ratio
from ._first_stage.fits import no_path
from ._first_stage.regularization import Regularization
from ._first_stage.screening import Instruments
from ._first_stage.stage import FirstStage, fit_first_stage
from ._sample.controls import Controls
from ._sample.inputs import InstrumentColumns, RegressorColumns
from ._sample.matrix import MixedMatrix
from ._sample.study import Study
from ._second_stage.cluster_jackknife import leave_clusters_out
from ._second_stage.design import Design
from ._second_stage.stage import SecondStage


class ControlFunction(Inference):
    """A regression on X and the residuals of a regularised first stage."""

    __metadata_request__fit = {"Z": True, "clusters": True, "periods": True}

    endogenous: Any
    z_grid: Any
    cov_type: str
    hac_lags: int | None
    weight_type: str
    absorb: Any

    @abstractmethod
    def _read_outcome(
        self, table: Table, weights: FloatArray | None
    ) -> tuple[FloatArray, dict[str, Any]]:
        """The outcome as numbers, and the fitted attributes that describe it."""

    @abstractmethod
    def _check_arguments(self) -> None:
        """Refuse what only this model can be given."""

    @abstractmethod
    def _solve(self, design: Design, study: Study) -> tuple[SecondStage, dict[str, Any]]:
        """The second stage, and the fitted attributes that describe it."""

    @abstractmethod
    def _publish(self, coef: FloatArray, intercept: float, residual_coef: FloatArray) -> None:
        """Set the coefficients in scikit-learn's shapes."""

    @abstractmethod
    def _held_out(
        self,
        table: Table,
        centred: MixedMatrix,
        y: Table,
        z: MixedMatrix | None,
        weights: FloatArray | None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For new rows: the log likelihood of y, free of units, and the endogenous regressors'
        residuals with the instruments and without."""

    def _residuals(
        self, centred: MixedMatrix, z: MixedMatrix | None
    ) -> tuple[FloatArray, FloatArray]:
        """Those two kinds of residuals; without instruments, no columns."""
        if self._first is None or z is None:
            return np.empty((len(centred), 0)), np.empty((len(centred), 0))
        return self._first.residuals(centred, z), centred @ self._first.on_controls

    def fit(
        self,
        X: Data,
        y: Data,
        Z: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        periods: Data = None,
    ) -> Self:
        """Fit both stages.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Endogenous and exogenous regressors, without a constant. Categories are encoded.
        y : array-like of shape (n_samples,)
        Z : array-like of shape (n_samples, n_instruments) or (n_samples,), optional
            The excluded instruments: numbers, categories or curves. Without them the fit warns,
            and treats every regressor as exogenous.
        sample_weight : array-like of shape (n_samples,), optional
        clusters : array-like of shape (n_samples,) or (n_samples, 2), optional
            For ``cov_type="cluster"`` or ``"cr3"``. The jackknife then leaves out whole clusters.
        periods : array-like of shape (n_samples,), optional
            For ``cov_type="driscoll_kraay"``, unless the index of X holds them.

        Returns
        -------
        self
        """
        settings = Regularization.of(self)
        check_cov_type(self)
        self._check_arguments()
        batch = Batch.read(X, y, Z, sample_weight, min_rows=2, scalar=True)
        x_table, y_table, z_table = batch.X, batch.y, batch.Z
        if not y_table.flat and y_table.labels is None:
            warn(
                "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
                DataConversionWarning,
            )
        linear = not is_classifier(self)
        sample, absorber = batch.observe(self, RowFacts(clusters, periods), least_squares=linear)
        weights = sample.sample_weight
        columns = RegressorColumns.learn(x_table, self.endogenous, absorber, Z is not None, weights)
        warn_if_nested(sample, *columns.unabsorbed(x_table))
        x, name = columns.encode(x_table), str(y_table.label(0)) if y_table.labels else "y"
        outcome, attributes = self._read_outcome(y_table, weights)
        study = Study.of(sample, columns, x, (name, outcome), absorber)

        first, residuals = None, np.empty((len(study.x), 0))
        controls = Controls.of(study.net_x, columns.endogenous, study.effects, study.sample)
        if z_table is None:
            warn_missing_instruments(self)
        else:
            known = InstrumentColumns.learn(z_table, self.z_grid)
            z = known.encode(z_table)
            z = z if weights is None else z.rows(weights > 0)
            instruments = Instruments.screen(z, known, study.x, columns, (name, study.y))
            study, first, residuals = self._fit_first_stage(study, controls, instruments, settings)
        second, solved = self._fit_second_stage(study, controls, first, residuals)

        for attribute, value in (attributes | solved).items():
            setattr(self, attribute, value)
        self._columns, self._settings, self._first, self._second = columns, settings, first, second
        self._mean, self._dummies, self._removed = study.mean, study.binary(), study.removed()
        self._outcome_name = name
        self.alpha_ = 0.0 if first is None else first.alpha
        path = no_path() if first is None else first.path
        self.selection_path_ = {key: values.copy() for key, values in path.items()}
        coef, residual_coef = np.split(second.coef[1:].copy(), [x.width])
        self._absorbed = absorber.fitted((outcome - x @ coef)[:, None]) if absorber else None
        intercept = 0.0 if absorber else float(second.coef[0] - study.mean @ coef)
        self._publish(coef, intercept, residual_coef)
        columns.schema.publish(self)
        return self

    def _fit_first_stage(
        self, study: Study, controls: Controls, instruments: Instruments, settings: Regularization
    ) -> tuple[Study, FirstStage, FloatArray]:
        """What the second stage is to relate, the first stage, and its residuals."""
        fitted = fit_first_stage(
            controls, study.columns, instruments, settings, keep_span=not is_classifier(self)
        )
        return study, *fitted

    def _fit_second_stage(
        self, study: Study, controls: Controls, first: FirstStage | None, residuals: FloatArray
    ) -> tuple[SecondStage, dict[str, Any]]:
        sample, columns = study.sample, study.columns
        # As given, the numbers show how they were rounded.
        numbers = study.x.numbers if study.net_y is study.y else study.net_x.numbers
        design = Design.of(
            study.net_x, residuals, sample, recondition(numbers, sample.sample_weight)
        )
        check_collinearity(design, study)
        second, solved = self._solve(design, study)
        x = controls.net(study.net_x.take(columns.endogenous), absorbed=True)
        if sample.cov_type == "cr3" and not second.failure:
            smoother = first.smoother if first else None
            left_out = leave_clusters_out(second, controls, x, residuals, smoother)
            second = replace(second, left_out=left_out)
        warn_of_doubts(sample, self)
        warn_if_clusters_are_few(sample, (x - residuals)[:, 0] if first else None)
        if first is not None:
            warn_of_first_stage(self, first, columns, sample)
        if second.failure:
            warn(second.failure, self._failure_warning)
        return second, solved

    def _read(self, X: Data) -> tuple[Table, MixedMatrix]:
        """New rows of X: as given, and encoded and centred."""
        check_is_fitted(self)
        table = self._columns.schema.read(X, self)
        return table, self._columns.encode(table).minus(self._mean)

    def _read_instruments(self, Z: Data, rows: Table) -> MixedMatrix:
        if self._first is None:
            raise ValueError(
                f"Z was given, but this {type(self).__name__} was fitted without instruments. "
                "Fit it with Z, or leave Z out."
            )
        z_table = self._first.columns.schema.read(Z, self, allow_1d=True)
        check_same_rows(rows, z_table)
        return self._first.columns.encode(z_table)

    def _index(self, centred: MixedMatrix, residuals: FloatArray | None = None) -> FloatArray:
        constant, coef, residual_coef = np.split(self._second.coef, [1, 1 + len(self._mean)])
        return centred @ coef + constant + (0 if residuals is None else residuals @ residual_coef)

    def _iv_score(self, X: Data, y: Data, Z: Data, sample_weight: Data = None) -> float:
        """The mean joint log likelihood of y and the endogenous regressors, given the instruments.

        This is the objective of limited-information maximum likelihood, which the true
        coefficients maximise; a fit that credits the confounder to X gains nothing by it. The
        regressors' part is measured against a first stage without instruments.
        """
        table, centred = self._read(X)
        if self._first is not None and Z is None:
            raise ValueError("Scoring an IV fit needs its instruments. Pass Z by keyword.")
        weights = read_weights(sample_weight, table)
        z = None if self._first is None else self._read_instruments(Z, table)
        gain, residuals, net = self._held_out(
            table, centred, read_vector(y, "y", table), z, weights
        )
        if self._first is not None:
            stage, first = self._second, self._first
            fitted_v = stage.design.matrix[:, -residuals.shape[1] :]
            fitted_x = stage.design.regressors @ np.pad(
                first.on_controls, ((1, fitted_v.shape[1]), (0, 0))
            )
            fitted_x += 0 if first.learned is None else first.learned.nonlinear[:, 1:]
            mean = stage.sample.mean(fitted_x)
            gain += log_density_ratio(
                (residuals, fitted_v), (net - mean, fitted_x - mean), stage.sample
            )
        return float(np.average(gain, weights=weights))
