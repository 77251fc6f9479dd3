"""What `FunctionalVAR` and `FunctionalLP` share as estimators."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.schema import Schema
from .._core.input.weights import read_weights
from .._core.typing import Data, FloatArray
from . import _prediction
from ._fitting import Fit
from ._model import Model


class TimeSeriesEstimator(Estimator):
    """A model of consecutive periods, which forecasts each from the ones before it."""

    interpolate: bool

    __metadata_request__fit = {"Z": True}
    __metadata_request__predict = {"Z": True}
    __metadata_request__score = {"Z": True}

    def _keep(self, fit: Fit) -> None:
        """Store a fit. Nothing here can fail, so a refused one leaves the estimator as it was."""
        self._model, self._schema = fit.model, Schema.of(fit.table)
        self._schema.publish(self)
        spec, reduction = fit.model.system.spec, fit.model.system.reduction
        self.n_components_, self.lags_ = spec.n_components, spec.lags
        self.selection_path_, self.transformer_ = fit.path, fit.transformer
        self.grid_ = fit.model.columns.modelled.grid.copy()
        self.components_ = reduction.components[: spec.n_components].copy()
        kept = reduction.variances[: spec.n_components]
        self.explained_variance_ratio_ = kept / reduction.variances.sum()

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self._model

    def predict(self, X: Data, Z: Data = None) -> FloatArray:
        """Forecast each row of X from its controls, and the aggregates and scores before it.

        Parameters
        ----------
        X : array-like of shape (n_periods, n_features)
            A trend is placed by the index. Without one, X stands where it overlaps the fitted
            sample, or else directly after that sample.
        Z : array-like of shape (n_periods,), optional
            Only an "internal" or "exogenous" VAR uses its lags. Unknown values count as its mean.

        Returns
        -------
        ndarray
            X's columns without the controls, and NaN in the first `lags_` rows. If the
            transformer turns samples into curves: the aggregates and then that curve.
        """
        model = self._fitted()
        forecasts = _prediction.predict(model, self._schema.read(X, self), Z)[1]
        return forecasts if model.columns.front else forecasts[:, model.columns.like_input()]

    def score(self, X: Data, y: Data = None, Z: Data = None, sample_weight: Data = None) -> float:
        """The R² of one-step forecasts, averaged over each aggregate and the integrated curve.

        Errors are compared with those of the fitted sample's mean. Every model is scored on
        the same rows and on the whole curve, whatever its lags and components: where X follows
        the fitted sample, that supplies the first lags. Otherwise X's first row stands in for
        the periods before it, and is not scored.

        Parameters
        ----------
        X, Z : as in `predict`
        y : ignored
        sample_weight : array-like of shape (n_periods,), optional

        Returns
        -------
        float
        """
        model, table = self._fitted(), self._schema.read(X, self)
        return _prediction.score(model, table, Z, read_weights(sample_weight, table))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.interpolate is True
        return tags
