"""What `FunctionalVAR` and `FunctionalLP` share as estimators."""

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.schema import Schema
from .._core.input.weights import read_weights
from .._core.typing import Data, FloatArray
from .._inference.availability import Instead
from ._common import panel_prediction, prediction
from ._common.fitting import Fit
from ._common.model import Model


class TimeSeriesEstimator(Estimator):
    """A model of consecutive periods, which forecasts each from the ones before it."""

    interpolate: bool

    __metadata_request__fit = {"Z": True}
    __metadata_request__predict = {"Z": True}
    __metadata_request__score = {"Z": True}

    effect = Instead("impulse_response(shock), where shock is the name of a series")
    contrast = Instead("impulse_response(shock, statistics=...) for numbers that sum up the curve")
    coefficient = Instead("impulse_response(shock)")
    coefficients = Instead("impulse_response(shock).to_frame()")
    test_significance = Instead("the uniform bands of impulse_response(shock)")
    anderson_rubin = Instead("FunctionalLP's impulse_response(shock, bands='anderson_rubin')")

    def _keep(self, fit: Fit) -> None:
        """Store a fit. Nothing here can fail, so a refused one leaves the estimator as it was."""
        spec = fit.model.system.spec
        reduction = fit.model.system.reduction
        self._model = fit.model
        self._schema = Schema.of(fit.table)
        self._schema.publish(self)
        self.n_components_ = spec.n_components
        self.lags_ = spec.lags
        self.selection_path_ = fit.path
        self.transformer_ = fit.transformer
        self.grid_ = fit.model.columns.modelled.grid.copy()
        self.components_ = reduction.components[: spec.n_components].copy()
        kept_variances = reduction.variances[: spec.n_components]
        self.explained_variance_ratio_ = kept_variances / reduction.variances.sum()

    def _fitted(self) -> Model:
        """Return the fitted model, or raise `NotFittedError`."""
        check_is_fitted(self)
        return self._model

    def predict(self, X: Data, Z: Data = None) -> FloatArray:
        """Forecast each row of X from its controls, and the aggregates and scores before it.

        Parameters
        ----------
        X : array-like of shape (n_periods, n_features)
            A trend is placed by the index. Without one, X stands where it overlaps the fitted
            sample, or else directly after that sample. A panel's units must be those of `fit`,
            and each has its own effect. Forecasts use neither the state nor a period's effect.
        Z : array-like of shape (n_periods,), optional
            Only an "internal" or "exogenous" VAR uses its lags. Unknown values count as its mean.

        Returns
        -------
        ndarray
            X's aggregates and curve in X's order, and NaN in the rows whose `lags_` lags are not
            in X. If the transformer turns samples into curves: the aggregates and then that curve.
        """
        model = self._fitted()
        table = self._schema.read(X, self)
        if model.panel is None:
            _, forecasts = prediction.predict(model, table, Z)
        else:
            forecasts = panel_prediction.predict(model, model.panel, table)
        if model.columns.front:  # the curve's points are not X's columns
            return forecasts
        return forecasts[:, model.columns.like_input()]

    def score(self, X: Data, y: Data = None, Z: Data = None, sample_weight: Data = None) -> float:
        """Return the R² of one-step forecasts, averaged over each aggregate and the whole curve.

        Errors are compared with those of the fitted sample's mean. Every model is scored on
        the same rows and on the integrated curve, whatever its lags and components: where X follows
        the fitted sample, that supplies the first lags. Otherwise X's first row stands in for
        the periods before it, and is not scored. In a panel all this holds for each unit, and the
        mean is the unit's own.

        Parameters
        ----------
        X, Z : as in `predict`
        y : ignored
        sample_weight : array-like of shape (n_periods,), optional
            The weight of each row's squared errors.

        Returns
        -------
        float
        """
        model = self._fitted()
        table = self._schema.read(X, self)
        weights = read_weights(sample_weight, table)
        if model.panel is None:
            return prediction.score(model, table, Z, weights)
        return panel_prediction.score(model, model.panel, table, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.interpolate is True
        return tags
