"""The estimator `NonlinearIV`: its arguments, its fit and its predictions."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._core.base import Estimator
from .._core.effects.absorbing import require_effects
from .._core.parameters import check_flag
from .._core.running.parallel import one_thread
from .._core.running.ranking import warn_if_ranked_by_prediction
from .._core.study.batch import Batch
from .._core.study.dependence import RowFacts
from .._core.study.doubts import warn_if_nested, warn_of_doubts
from .._core.study.observations import check_cov_type
from .._core.typing import Data, FloatArray
from .._core.warnings import warn_missing_instruments
from .._inference.availability import requires
from .._inference.columns import TableMixin
from .._inference.docs import with_shared_docs
from ..metrics._curves import layout_r2
from ._answers.scoring import iv_score
from ._fitting.sample import CurveSample
from ._learning import learn
from ._questions import NonlinearQuestions


@with_shared_docs
class NonlinearIV(NonlinearQuestions, TableMixin, RegressorMixin, Estimator):
    """IV for an effect that bends with the level of the regressor: a dose response for curves.

    The model is y(s) = a(s) + f(s, x(s)) + ∫ k(s, t) x(t) dt + controls + u(s), where the error u
    has mean zero given the instruments and the controls. Where x and y do not share a grid,
    f(x(t)) is integrated over t. Either may be a scalar. The main slope is never shrunk. The bends
    of f and the kernel k have a Gaussian prior whose variances the data choose, and the bands add
    the bias that this prior expects. The method is this library's own, checked by simulation alone.

    Parameters
    ----------
    linear : bool, default=False
        Whether to leave out the bends. For scalars the model is then two-stage least squares.
    concurrent : bool, optional
        Whether X acts on y mainly at its own point. By default it does if they share a grid.
    modifier : label or position, optional
        An exogenous column of X with which the effect varies: linearly with a number, and freely
        among up to 12 groups of a category. It is also a control.
    <parameters>

    Attributes
    ----------
    bent_ : bool
        Whether the data spoke for bends, so that the estimate has them. If they did not, the
        estimate is straight, and the bands still allow for bends.
    concurrent_ : bool
        Whether X was taken to act at its own point.
    x_grid_, y_grid_ : ndarray
        The points of the curves, in the order of the data's columns.
    n_features_in_ : int
        The number of X's columns, with the controls and absorbed factors.
    feature_names_in_ : ndarray of str
        Their labels, if all of them are text.

    Examples
    --------
    >>> import numpy as np
    >>> from funcivlearn import NonlinearIV
    >>> z, confounder, noise = np.random.default_rng(0).normal(size=(3, 2000))
    >>> x = z + 0.5 * confounder
    >>> y = x**2 + confounder + noise
    >>> model = NonlinearIV().fit(x[:, None], y, z)
    >>> model.marginal_effect([-1, 1]).estimate.round()
    array([-2.,  2.])
    >>> model.test_linearity().p_value < 0.001
    True
    """

    __metadata_request__fit = {"Z": True, "clusters": True, "periods": True, "shares": True}

    def __init__(
        self,
        *,
        linear: bool = False,
        concurrent: bool | None = None,
        modifier: Hashable = None,
        controls: Data = None,
        x_grid: Data = None,
        y_grid: Data = None,
        z_grid: Data = None,
        cov_type: str = "robust",
        hac_lags: int | None = None,
        weight_type: str = "auto",
        absorb: Data = None,
        endogenous: Data = None,
    ) -> None:
        self.linear = linear
        self.concurrent = concurrent
        self.modifier = modifier
        self.controls = controls
        self.x_grid = x_grid
        self.y_grid = y_grid
        self.z_grid = z_grid
        self.cov_type = cov_type
        self.hac_lags = hac_lags
        self.weight_type = weight_type
        self.absorb = absorb
        self.endogenous = endogenous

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
        """Tune and fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            One regressor, a curve or a scalar, and any controls. All inputs must be in memory.
        y : array-like of shape (n_samples, n_points) or (n_samples,)
            The outcome: a curve or a number per row.
        Z : array-like of shape (n_samples, n_instruments) or (n_samples,), optional
            The instruments, without the controls. A curve of more than eight points is used
            through its leading principal components.
        sample_weight : array-like of shape (n_samples,), optional
            See `weight_type`.
        clusters : array-like of shape (n_samples,) or (n_samples, 2), optional
            A label per row, for ``cov_type="cluster"`` or ``"cr3"``; two for two-way clusters.
        periods : array-like of shape (n_samples,), optional
            Each row's period, for ``"driscoll_kraay"`` or ``"hac"``; by default from X's index.
        shares : None
            Refused, since shift-share errors need an estimate that is linear in the instruments.

        Returns
        -------
        self

        Warns
        -----
        WeakInstrumentsWarning
            If the first-stage F is below 10.
        SpecificationWarning
            If the data are too few to show a bend, if X has outliers, if the residuals show a
            sharper bend than the model has, or if y and Z share a trend.
        InferenceWarning
            If dated rows have serially correlated errors, and `cov_type` ignores that.
        """
        check_cov_type(self)
        linear = check_flag(self.linear, "linear")
        if Z is None:
            warn_missing_instruments(self)
        else:
            warn_if_ranked_by_prediction(self)
        batch = Batch.read(X, y, Z, sample_weight, min_rows=2)
        observations, absorber = batch.observe(self, RowFacts(clusters, periods, shares))
        sample = CurveSample.read(batch, self, observations, absorber)
        design = sample.design
        warn_if_nested(observations, design.covariates, batch.X.take(design.control_columns))
        warn_of_doubts(observations, self)
        # Most of the work is on small matrices, for which threads only get in the way.
        with one_thread():
            fit = learn(sample, batch.X, linear=linear)

        self.bent_ = fit.is_bent
        self.concurrent_ = fit.is_concurrent
        self.x_grid_ = design.x.grid.copy()
        self.y_grid_ = design.y.grid.copy()
        design.schemas[0].publish(self)
        self._fit = fit
        return self

    def predict(self, X: Data) -> FloatArray:
        """The outcome that the model expects if the regressor is set to X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Labelled columns may come in any order.

        Returns
        -------
        ndarray of shape (n_samples, n_points) or (n_samples,)
        """
        fit = self._fitted()
        predictions = fit.predict(fit.design.schemas[0].read(X, self))
        return predictions[:, 0] if fit.design.y.flat else predictions

    def _check_effects(self, method: str) -> None:
        """Refuse the `method` that reads absorbed effects, if the model has none."""
        require_effects(self._fitted().exogenous.absorbed, self)

    @requires(_check_effects)
    def fixed_effects(self) -> dict[Hashable, Any]:
        """The absorbed effects, which `predict` adds. The first factor's hold the intercept.

        Returns
        -------
        dict
            From each entry of `absorb` to a Series over its levels, or for a curve y a DataFrame.
        """
        fit = self._fitted()
        outcome = fit.design.y
        effects = require_effects(fit.exogenous.absorbed, self)
        return effects.frames(None if outcome.flat else outcome.index())

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The integrated R² of the predictions.

        A confounder helps to predict, so this favours biased fits: compare IV models with
        :func:`~funcivlearn.make_iv_scorer` instead.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in :meth:`fit`.

        Returns
        -------
        float
        """
        design = self._fitted().design
        batch = Batch.read(X, y, None, sample_weight)
        truth = design.schemas[1].align(batch.y, self).numbers()
        predictions = np.reshape(self.predict(X), truth.shape)
        return layout_r2(truth, predictions, design.y, batch.weights)

    def _iv_score(self, X: Data, y: Data, Z: Data, sample_weight: Data = None) -> float:
        """Return the IV score on held-out rows of `X`, `y`, `Z` and `sample_weight`.

        It is higher the less the instruments predict of the residuals.
        """
        return iv_score(self._fitted(), Batch.read(X, y, Z, sample_weight, min_rows=2), self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
