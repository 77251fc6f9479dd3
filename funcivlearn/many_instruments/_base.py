"""What the probit and the linear model share: the steps of a fit, and the reading of new rows."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np
from sklearn.base import is_classifier
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import check_is_fitted

from .._core.input.tables import Table, check_same_rows, read_vector
from .._core.input.weights import read_weights
from .._core.running.ranking import warn_if_ranked_by_prediction
from .._core.study.batch import Batch
from .._core.study.dependence import RowFacts
from .._core.study.doubts import warn_if_nested, warn_of_doubts
from .._core.study.named_roles import NamedRoles
from .._core.study.observations import Observations, check_cov_type
from .._core.study.partialling import recondition
from .._core.study.time_series import check_time_series, rows_in_time_order
from .._core.typing import Data, FloatArray
from .._core.warnings import warn, warn_missing_instruments
from ._answers.cautions import (
    check_collinearity,
    examine_carriers,
    warn_if_repeats_matter,
    warn_if_twins_matter,
    warn_if_weak,
)
from ._answers.mean_outcomes import MeanOutcomes
from ._answers.scoring import HeldOut, first_stage_gain
from ._first_stage.fits import no_path
from ._first_stage.regularization import Regularization
from ._first_stage.screening import Instruments
from ._first_stage.stage import FirstStage, fit_first_stage
from ._sample.controls import Controls
from ._sample.inputs import ColumnChoice, InstrumentColumns, RegressorColumns
from ._sample.matrix import MixedMatrix
from ._sample.study import Study
from ._second_stage.cluster_jackknife import leave_clusters_out
from ._second_stage.design import Design
from ._second_stage.stage import SecondStage

#: Fitted attributes by name. They are set only once the whole fit has succeeded, so that a refused
#: fit leaves the earlier one as it was.
Attributes: TypeAlias = dict[str, Any]


class ControlFunction(MeanOutcomes):
    """A regression on X and the residuals of a regularised first stage."""

    __metadata_request__fit = {"Z": True, "clusters": True, "periods": True, "shares": True}

    endogenous: ColumnChoice
    controls: ColumnChoice
    regularizer: str | None
    alpha: float | None
    jackknife: bool | str
    selection: str
    relative: bool
    standardize: bool | str
    z_grid: Data
    cov_type: str
    hac_lags: int | None
    weight_type: str
    absorb: ColumnChoice

    @abstractmethod
    def _check_arguments(self) -> None:
        """Refuse bad values of the arguments that only this model has."""

    @abstractmethod
    def _read_outcome(self, y: Table, weights: FloatArray | None) -> tuple[FloatArray, Attributes]:
        """Return the outcome as numbers (rows,), and the fitted attributes that describe it."""

    @abstractmethod
    def _solve(self, design: Design, study: Study) -> tuple[SecondStage, Attributes]:
        """Return the second stage, and the fitted attributes that describe it."""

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
    ) -> HeldOut:
        """Return the likelihood of y and the first stage's residuals in some new rows.

        `table` is their X as given, and `centred` the same encoded and centred. `y`, the encoded
        instruments `z` and the sample `weights` are of the same rows.
        """

    def fit(
        self,
        X: Data,
        y: Data,
        Z: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        periods: Data = None,
        shares: Data = None,
    ) -> Self:
        """Fit both stages.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Endogenous and exogenous regressors, without a constant. Categories are encoded.
        y : array-like of shape (n_samples,)
            The outcome.
        Z : array-like of shape (n_samples, n_instruments) or (n_samples,), optional
            The excluded instruments: numbers, categories or curves. Without them the fit warns,
            and treats every regressor as exogenous.
        sample_weight : array-like of shape (n_samples,), optional
            Counts of repeats or sampling weights, as `weight_type` says.
        clusters : array-like of shape (n_samples,) or (n_samples, 2), optional
            For ``cov_type="cluster"`` or ``"cr3"``. The jackknife then leaves out whole clusters.
        periods : array-like of shape (n_samples,), optional
            For ``cov_type="driscoll_kraay"``, unless the index of X holds them.
        shares : array-like or sparse matrix of shape (n_samples, n_sectors), optional
            Each row's exposure to each sector, for ``cov_type="shift_share"``. If the column labels
            have two levels, sectors with the same first label may have related shocks.

        Returns
        -------
        self
        """
        settings = Regularization.of(self)
        kind = check_cov_type(self, linear=not is_classifier(self))
        if kind.random_shocks and Z is None:
            raise ValueError(
                f"cov_type={kind.name!r} needs the instruments, and Z is None. Pass Z. For a "
                "regressor that is itself made of shares and shocks, use FunctionalPCR."
            )
        self._check_arguments()

        batch = Batch.read(X, y, Z, sample_weight, min_rows=2, scalar=True)
        if not batch.y.flat and batch.y.labels is None:
            warn(
                "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
                DataConversionWarning,
            )
        facts = RowFacts(clusters, periods, shares)
        observations, absorber = batch.observe(self, facts, least_squares=not is_classifier(self))
        weights = observations.sample_weight
        columns = RegressorColumns.learn(
            batch.X, NamedRoles.of(self), absorber, Z is not None, weights
        )
        warn_if_nested(observations, *columns.unabsorbed(batch.X))
        x = columns.encode(batch.X)
        outcome, outcome_attributes = self._read_outcome(batch.y, weights)
        outcome_name = str(batch.y.label(0)) if batch.y.labels else "y"
        study = Study.of(observations, columns, x, outcome, outcome_name, absorber)
        controls = Controls.of(study)
        if len(controls.redundant):
            study = study.without(controls.redundant)
            controls = replace(controls, regressors=study.net_x)

        if batch.Z is None:
            warn_missing_instruments(self)
            first = None
            residuals = np.empty((len(study.x), 0))
        else:
            warn_if_ranked_by_prediction(self)
            instruments = self._screen_instruments(batch.Z, weights, study)
            study, first, residuals = self._fit_first_stage(study, controls, instruments, settings)
        second, stage_attributes = self._fit_second_stage(study, controls, first, residuals)
        notes = examine_carriers(study, controls, residuals)
        if first is not None:
            first = replace(first, cautions=[*first.cautions, *notes])
            warn_if_weak(first, columns, settings)
            index = batch.X.index
            if index is not None and weights is not None:
                index = index[weights > 0]
            warn_if_twins_matter(first, study, instruments.z, index)
            if self.weight_type == "auto":
                warn_if_repeats_matter(first, study.observations)
        _check_time_series(batch, observations, study, controls, residuals)
        if second.failure:
            warn(second.failure, self._failure_warning)

        for name, value in (outcome_attributes | stage_attributes).items():
            setattr(self, name, value)
        self._keep(study, settings, first, second)
        coef, residual_coef = np.split(second.coef[1:].copy(), [x.width])
        if absorber is None:
            self._absorbed = None
            intercept = float(second.coef[0] - study.mean @ coef)
        else:
            self._absorbed = absorber.fitted((outcome - x @ coef)[:, None])
            intercept = 0.0  # the effects hold it
        self._publish(coef, intercept, residual_coef)
        columns.schema.publish(self)
        return self

    def _screen_instruments(
        self, table: Table, weights: FloatArray | None, study: Study
    ) -> Instruments:
        """Return the `table` Z encoded and screened, in the rows whose `weights` are positive."""
        columns = InstrumentColumns.learn(table, self.z_grid)
        z = columns.encode(table)
        if weights is not None:
            z = z.select_rows(weights > 0)
        return Instruments.screen(z, columns, study)

    def _fit_first_stage(
        self, study: Study, controls: Controls, instruments: Instruments, settings: Regularization
    ) -> tuple[Study, FirstStage, FloatArray]:
        """Return the study for the second stage, the first stage, and its residuals.

        The first stage regresses on the `controls` and the `instruments`, as `settings` say. This
        one leaves the `study` as it is, where a learner would take more out of X and y.
        """
        has_instrument_tests = not is_classifier(self)
        first, residuals = fit_first_stage(
            study, controls, instruments, settings, keep_span=has_instrument_tests
        )
        return study, first, residuals

    def _fit_second_stage(
        self, study: Study, controls: Controls, first: FirstStage | None, residuals: FloatArray
    ) -> tuple[SecondStage, Attributes]:
        """Return the second stage with its fitted attributes, and warn of doubts about its errors.

        It relates the y of the `study` to X and the `residuals` (rows, endogenous regressors) of
        the stage `first`. Jackknife errors also need the `controls`.
        """
        observations = study.observations
        # As given, the numbers show how they were rounded.
        numbers = study.x.numbers if study.is_as_given else study.net_x.numbers
        transform = recondition(numbers, observations.sample_weight)
        design = Design.of(study.net_x, residuals, observations, transform)
        check_collinearity(design, study)
        second, attributes = self._solve(design, study)

        x = controls.net(study.net_x.take(study.columns.endogenous), absorbed=True)
        if observations.kind.jackknife and not second.failure:
            smoother = None if first is None else first.smoother
            left_out = leave_clusters_out(second, controls, x, residuals, smoother)
            second = replace(second, left_out=left_out)
        warn_of_doubts(observations, self)
        return second, attributes

    def _keep(
        self, study: Study, settings: Regularization, first: FirstStage | None, second: SecondStage
    ) -> None:
        """Store the stages `first` and `second`, with their `settings` and facts of the `study`."""
        self._columns = study.columns
        self._settings = settings
        self._first = first
        self._second = second
        self._mean = study.mean
        self._dummies = study.binary_columns()
        self._removed = study.removed()
        self._outcome_name = study.outcome_name
        self.alpha_ = 0.0 if first is None else first.alpha
        path = no_path() if first is None else first.path
        self.selection_path_ = {key: values.copy() for key, values in path.items()}

    def _read_regressors(self, X: Data) -> tuple[Table, MixedMatrix]:
        """Return new rows of X as given, and again encoded and centred as in fit."""
        check_is_fitted(self)
        table = self._columns.schema.read(X, self)
        return table, self._columns.encode(table).shifted(self._mean)

    def _read_instruments(self, Z: Data, x_table: Table) -> MixedMatrix:
        """Return new rows of Z, encoded. They must be the rows of `x_table`."""
        if self._first is None:
            raise ValueError(
                f"Z was given, but this {type(self).__name__} was fitted without instruments. "
                "Fit it with Z, or leave Z out."
            )
        z_table = self._first.columns.schema.read(Z, self, allow_1d=True)
        check_same_rows(x_table, z_table)
        return self._first.columns.encode(z_table)

    def _residuals(self, centred: MixedMatrix, z: MixedMatrix | None) -> FloatArray:
        """Return the first stage's residuals in new rows, given their `centred` X and their `z`.

        They are (rows, endogenous regressors), and have no columns without instruments.
        """
        if self._first is None or z is None:
            return np.empty((len(centred), 0))
        return self._first.residuals(centred, z)

    def _net_of_controls(self, centred: MixedMatrix) -> FloatArray:
        """Return the endogenous regressors of new rows net of the controls, but for a constant.

        They are (rows, endogenous regressors), and have no columns without instruments.
        """
        if self._first is None:
            return np.empty((len(centred), 0))
        return centred @ self._first.on_controls

    def _index(self, centred: MixedMatrix, residuals: FloatArray | None = None) -> FloatArray:
        """Return x′β with the intercept for new rows, and given their `residuals` v, plus v′ψ."""
        constant, coef, residual_coef = np.split(self._second.coef, [1, 1 + len(self._mean)])
        index = centred @ coef + constant
        return index if residuals is None else index + residuals @ residual_coef

    def _iv_score(self, X: Data, y: Data, Z: Data, sample_weight: Data = None) -> float:
        """Return the mean joint log likelihood of `y` and the endogenous `X`, given `Z`.

        This is the objective of limited-information maximum likelihood, which the true
        coefficients maximise; a fit that credits the confounder to X gains nothing by it. The
        regressors' part is measured against a first stage without instruments. The mean is
        weighted by `sample_weight`.
        """
        table, centred = self._read_regressors(X)
        if self._first is not None and Z is None:
            raise ValueError("Scoring an IV fit needs its instruments. Pass Z by keyword.")
        weights = read_weights(sample_weight, table)
        z = None if self._first is None else self._read_instruments(Z, table)
        held_out = self._held_out(table, centred, read_vector(y, "y", table), z, weights)
        scores = held_out.log_likelihood
        if self._first is not None:
            scores = scores + first_stage_gain(held_out, self._first, self._second)
        return float(np.average(scores, weights=weights))


def _check_time_series(
    batch: Batch,
    observations: Observations,
    study: Study,
    controls: Controls,
    residuals: FloatArray,
) -> None:
    """Warn of a shared trend or of serial dependence, if the rows are one time series.

    `batch` and `observations` hold all the user's rows, and the `study` those with some weight. The
    first stage's `residuals`, and the `controls`, give the instrument of the first regressor.
    """
    order = rows_in_time_order(observations, batch.labelled)
    if order is None or not residuals.shape[1]:
        return
    position_in_study = np.cumsum(observations.weights > 0) - 1
    x = controls.net(study.net_x.take(study.columns.endogenous), absorbed=True)
    outcome = controls.net(study.net_y[:, None], absorbed=True)[:, 0]
    check_time_series(study.observations, position_in_study[order], (x - residuals)[:, 0], outcome)
