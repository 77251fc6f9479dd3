"""The functional VAR of Huang (2023)."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._core.messages import show
from .._core.parameters import check_count, check_flag, check_level
from .._core.running.resampling import Resampler
from .._core.typing import Data, FloatArray
from .._inference.availability import requires
from ..results._decomposition import Decomposition
from ..results._paths import Forecast, Paths
from ..results._responses import ImpulseResponse
from ..results._summary import Summary
from ._base import TimeSeriesEstimator
from ._common.fitting import fit_model
from ._common.request import Request
from ._common.statistics import WantedStatistics
from ._common.tracer import Tracer, read_draws, read_size
from ._vector import coefficients, decompositions, forecasts, reports, responses
from ._vector.bootstrap import Bootstrap, read_block_length
from ._vector.strength import require_first_stage, var_strength


class FunctionalVAR(TimeSeriesEstimator):
    """A structural VAR in scalar series and the principal components of a curve (Huang 2023).

    It traces how a whole curve or distribution, such as yields or incomes, responds to a shock.

    Parameters
    ----------
    aggregates : label or list of labels, optional
        The scalar series in X, by label or, for arrays, by position. The columns that are
        neither these nor `controls` are the curve, if there are any.
    n_components : int or float, optional
        The curve's principal components to keep: a count, or a cumulative share of the
        variance (1.0 keeps all). By default the corrected AIC chooses, but log-ratios keep up
        to 12.
    lags : int or {"aicc", "aic", "bic", "hqic"}, optional
        The lag order, or the criterion that chooses it. The default is the corrected AIC.
    identification : {"cholesky", "internal", "exogenous", "proxy"}, default="cholesky"
        How the shock is identified: by `order`; by Z as the first series of the VAR; by Z and
        its lags as regressors; or by Z as an external instrument for the residuals.
    order : list, optional
        For "cholesky": the aggregates and ``"curve"``. Each reacts on impact only to the shocks
        listed up to itself. By default the aggregates come first, as listed.
    trend : {"constant", "linear", "quadratic"}, default="constant"
        The deterministic terms; statsmodels' "c", "ct" and "ctt" also work. The components are
        those of the detrended curves.
    transformer : transformer or Pipeline, optional
        Applied to the curve's columns before the FPCA. Results are transformed back if it has
        an inverse. `CLRTransformer` takes densities and keeps every result a density; the
        FPCA then weighs each point by the mean density, and centres the log-ratios likewise.
        `QuantileCurves` takes a sample or a density in each row, and gives quantile curves.
    shock_lags : int, optional
        For "exogenous": the lags of Z besides its current value. By default, as many as `lags`.
    max_lags : int, optional
        The longest order that a criterion considers. By default it grows with the sample.
    grid : array-like, optional
        The points of the curve's columns, if their labels do not give them.
    interpolate : bool, default=False
        Whether to fill missing values of X, and periods that its index skips, on a straight
        line between their neighbours in time.
    controls : label or list of labels, optional
        Exogenous series in X, which enter every equation in their own period. Categories, such
        as the season, become dummies.

    Attributes
    ----------
    n_components_, lags_ : int
        The numbers that were given or chosen.
    selection_path_ : dict of arrays
        The candidates' ``n_components`` and ``lags``, and their value of each criterion.
    grid_ : ndarray of shape (n_points,)
        The points of the modelled curve, which is the transformer's output if there is one.
    components_ : ndarray of shape (n_components_, n_points)
        Orthonormal under the grid's quadrature, times the mean density for log-ratios.
    explained_variance_ratio_ : ndarray of shape (n_components_,)
        Each component's share of the detrended curves' variance.
    coef_ : ndarray of shape (lags_, n_features, n_features)
        ``coef_[l] @ x[t - 1 - l]`` is a lag's part in the forecast of ``x[t]``. Here x
        is X without the controls or, with a transformer, the aggregates and then the
        transformed curve.
    intercept_ : ndarray of shape (n_features,)
        With Z and its lags at their mean, and the controls at 0.
    trend_coef_ : ndarray of shape (degree, n_features)
        The coefficients of t and t², where t is 1 in the first row of X.
    control_coef_ : ndarray of shape (n_controls, n_features)
        A category has a row for each level but its first.
    roots_ : ndarray
        The moduli of the companion matrix's eigenvalues, largest first.
    is_stable_ : bool
        Whether all of them are below 1. If not, `fit` warns.
    transformer_ : transformer or None
        The fitted clone of `transformer`.
    n_features_in_ : int
        The number of columns in X.
    feature_names_in_ : ndarray
        Only if all of X's column labels are text.

    Examples
    --------
    >>> from funcivlearn import FunctionalVAR
    >>> from funcivlearn.datasets import make_functional_var
    >>> data = make_functional_var(2000, random_state=0)
    >>> model = FunctionalVAR(aggregates=["y"], identification="proxy").fit(data.X, Z=data.Z)
    >>> model.n_components_, model.lags_
    (3, 1)
    >>> response = model.impulse_response("y", horizon=12, size=1, n_draws=100, random_state=0)
    >>> response.aggregates["y"][:2].round(1).tolist()  # the truth is 1 and 0.4
    [1.0, 0.4]
    >>> response.lower.curves.shape
    (13, 50)
    """

    def __init__(
        self,
        aggregates: Hashable | Sequence[Hashable] = None,
        *,
        n_components: int | float | None = None,
        lags: int | str | None = None,
        identification: str = "cholesky",
        order: Sequence[Hashable] | None = None,
        trend: str = "constant",
        transformer: BaseEstimator | None = None,
        shock_lags: int | None = None,
        max_lags: int | None = None,
        grid: ArrayLike | None = None,
        interpolate: bool = False,
        controls: Hashable | Sequence[Hashable] = None,
    ) -> None:
        self.aggregates = aggregates
        self.n_components = n_components
        self.lags = lags
        self.identification = identification
        self.order = order
        self.trend = trend
        self.transformer = transformer
        self.shock_lags = shock_lags
        self.max_lags = max_lags
        self.grid = grid
        self.interpolate = interpolate
        self.controls = controls

    def fit(self, X: Data, y: Data = None, Z: Data = None) -> Self:
        """Estimate the components and the VAR.

        Parameters
        ----------
        X : array-like of shape (n_periods, n_features)
            Consecutive periods, oldest first. An index of dates or numbers is checked for that.
        y : ignored
        Z : array-like of shape (n_periods,), optional
            The shock series or instrument, NaN where it is not observed. A proxy may have gaps
            anywhere. Otherwise the VAR is fitted on the one stretch of periods that Z covers.

        Returns
        -------
        self
        """
        fit = fit_model(Request.of(self.get_params(deep=False)), X, Z)
        roots = fit.model.system.roots
        reports.warn_of_fit(fit.model, roots[0])
        self._keep(fit)
        self.roots_ = roots
        self.is_stable_ = bool(roots[0] < 1)
        return self

    @property
    def coef_(self) -> FloatArray:
        """The lag matrices, formed on request."""
        return coefficients.lag_coefficients(self._fitted())

    @property
    def intercept_(self) -> FloatArray:
        """The constant of each equation."""
        return coefficients.trend_coefficients(self._fitted())[0]

    @property
    def trend_coef_(self) -> FloatArray:
        """The coefficients of the trend."""
        return coefficients.trend_coefficients(self._fitted())[1:]

    @property
    def control_coef_(self) -> FloatArray:
        """The coefficients of the controls."""
        return coefficients.control_coefficients(self._fitted())

    def impulse_response(
        self,
        shock: Hashable,
        horizon: int = 20,
        level: float = 0.9,
        n_draws: int = 500,
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
        *,
        size: float | None = None,
        cumulative: bool = False,
        statistics: WantedStatistics = None,
        log_scale: bool = False,
        baseline: Hashable = None,
        block_length: int | str | None = None,
        correct_bias: bool = True,
        n_jobs: int | None = None,
        progress: bool = True,
        move: None = None,
        bands: str = "bootstrap",
    ) -> ImpulseResponse:
        """Return the response of the curve and the aggregates to a shock, with bootstrap bands.

        Parameters
        ----------
        shock : label
            An aggregate or a point of the curve, which the shock raises on impact. With Z also
            "Z" or its name, for a shock that raises Z. Under "cholesky" a point comes first within
            the curve, and "curve" is the one of its own shocks that moves it most on impact.
        horizon : int, default=20
            The last period after the shock; 0 is the impact.
        level : float, default=0.9
            The coverage of the bands.
        n_draws : int, default=500
            Bootstrap draws, each of which refits the FPCA and the VAR. 0 skips the bands.
        random_state : int or NumPy generator, default=0
            The seed of the draws. The bands repeat for any `n_jobs`; None gives new ones each time.
        size : float, optional
            How far the series that `shock` names moves on impact: the curve on its transformed
            scale, and "curve" as a root mean square. By default the shock is one standard
            deviation: of Z under "exogenous", of its innovation under "internal", and else of the
            structural shock, from the residuals of all periods, also those without a proxy.
        cumulative : bool, default=False
            Whether to sum the responses up to each horizon.
        statistics : list or dict, optional
            Features of the curve to trace as well. For densities and quantile curves: "gini",
            "theil", "mld" (mean log deviation), "90-10", "mean", "median", or a quantile's
            level such as 0.1. For any curve: a function ``f(grid, curve)`` that returns a
            number. A dict gives them names.
        log_scale : bool, default=False
            Whether the distribution is one of logarithms, such as log income. The indices and
            the 90-10 ratio then refer to the levels; quantiles and the mean stay logarithms.
        baseline : label of a period, optional
            The curve that the shock hits, which matters for `statistics` and with a
            transformer. By default the sample's mean, on the transformed scale.
        block_length : int or "auto", optional
            Resample moving blocks of residuals, for shocks whose volatility comes in spells.
        correct_bias : bool, default=True
            Whether the bands use Kilian's bias correction. The estimate itself is that of least
            squares, so with persistent series it may sit off-centre.
        n_jobs : int, optional
            Workers for the draws, on joblib's active backend.
        progress : bool, default=True
            Whether a long bootstrap shows a progress bar.
        move : None
            Only `FunctionalLP` traces a given change of the whole curve.
        bands : {"bootstrap"}, default="bootstrap"
            Only `FunctionalLP` has Wald and Anderson–Rubin bands.

        Returns
        -------
        ImpulseResponse
            Its ``errors`` and ``adjustments`` say how the bands were made.
        """
        model = self._fitted()
        _refuse_projection_arguments(move, bands)
        bootstrap = Bootstrap(
            read_draws(n_draws),
            read_block_length(block_length, len(model.system.residuals)),
            check_flag(correct_bias, "correct_bias"),
            Resampler.read(random_state, n_jobs, progress),
        )
        tracer = Tracer.read(model, horizon, level, cumulative, statistics, log_scale, baseline)
        return responses.impulse_response(tracer, shock, read_size(size), bootstrap, self.roots_[0])

    def test_specification(self, shock: Hashable = None) -> pd.DataFrame:
        """Test whether the shock moves a discarded component, or predicts later residuals.

        Either means that the VAR misses a part of the response, which its bands do not show.
        `impulse_response` warns if a p-value is below 0.01.

        Parameters
        ----------
        shock : label, optional
            As in `impulse_response`. By default Z's shock or, without Z, all shocks together.

        Returns
        -------
        DataFrame
            A row per test: ``statistic``, ``p_value``, ``null`` and ``distribution``. The curve's
            own shocks cannot be tested against discarded components, and get NaN.
        """
        return responses.test_specification(self._fitted(), shock)

    def forecast(self, horizon: int = 10, level: float = 0.9, *, controls: Data = None) -> Forecast:
        """Forecast the `horizon` periods after the fitted sample.

        The intervals cover Gaussian shocks, Z's among them, and the discarded components.
        They leave out the error in the coefficients.

        Parameters
        ----------
        horizon : int, default=10
            The number of periods to forecast.
        level : float, default=0.9
            The coverage of the intervals.
        controls : array-like of shape (horizon, n_controls), optional
            Their future values, if the model has any.

        Returns
        -------
        Forecast
        """
        model = self._fitted()
        horizon = check_count(horizon, "horizon")
        return forecasts.forecast(model, horizon, check_level(level), controls)

    def variance_decomposition(self, horizon: int = 20) -> Decomposition:
        """Return each shock's share of the forecast error variance, from horizon 0 (impact) on.

        The sources are the aggregates and "curve", or Z and "other"; and "discarded", for the
        components that were left out. With a transformer, the curve is the transformed one.

        Parameters
        ----------
        horizon : int, default=20
            The last period after the shock.

        Returns
        -------
        Decomposition
        """
        model = self._fitted()
        return decompositions.variance_decomposition(model, check_count(horizon, "horizon", 0))

    def historical_decomposition(self) -> Decomposition:
        """Return the data as the sum of each shock's contribution, period by period.

        The sources are those of `variance_decomposition`, and "baseline": the path from the
        first periods without any shock. If a transformer is undone, "interaction" holds what
        the sources do only together.

        Returns
        -------
        Decomposition
        """
        return decompositions.historical_decomposition(self._fitted())

    def counterfactual(self, shock: Hashable) -> Paths:
        """Return the path that the curves and aggregates would have taken with only this shock.

        Parameters
        ----------
        shock : label
            As in `impulse_response`, but "curve" stands for all of the curve's own shocks.

        Returns
        -------
        Paths
        """
        return decompositions.counterfactual(self._fitted(), shock)

    @requires(lambda model, _: require_first_stage(model._fitted()))
    def first_stage(self, shock: Hashable = None) -> pd.DataFrame:
        """Return how strongly Z moves each aggregate and component on impact.

        Parameters
        ----------
        shock : label, optional
            An aggregate or a point of the curve, to judge that series alone.

        Returns
        -------
        DataFrame
            A row per series: ``f_statistic`` (robust to heteroskedasticity), ``classical_f``,
            ``partial_r2``, ``n_periods``, ``weak`` (either F is below 10) and ``effective_f``,
            which for one instrument is the robust F.
        """
        model = self._fitted()
        reports.warn_if_weak(model)
        return var_strength(model, shock).to_frame()

    def summary(self) -> Summary:
        """Return the sample, the choices, stability, the fit of each equation and Z's strength."""
        return reports.var_report(self._fitted(), self.roots_[0]).summary()


def _refuse_projection_arguments(move: Data, bands: str) -> None:
    """Refuse the values of `impulse_response`'s arguments that only local projections can serve."""
    if move is not None:
        raise ValueError(
            "A VAR's shock decides how the curve moves, so move cannot be set. Give the shock's "
            "size=, or call FunctionalLP's impulse_response('curve', move=...)."
        )
    if bands != "bootstrap":
        raise ValueError(
            f"bands={show(bands)} is not known to a VAR, whose bands come from a bootstrap. Leave "
            "it out, or call FunctionalLP's impulse_response(shock, bands=...)."
        )
