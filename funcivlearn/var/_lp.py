"""Local projections of a curve and some scalar series."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._core.parameters import check_choice, check_flag
from .._core.running.resampling import read_seed
from .._core.study.doubts import warn_of_doubts
from .._core.study.observations import check_cov_type
from .._core.time.units import UnitArgument
from .._core.typing import Data
from .._core.warnings import MissingInstrumentsWarning, SpecificationWarning, warn
from .._inference.availability import requires
from ..results._hypothesis import HypothesisTest
from ..results._responses import ImpulseResponse
from ..results._summary import Summary
from ._base import TimeSeriesEstimator
from ._common.fitting import fit_model
from ._common.request import Request, optional_count
from ._common.statistics import WantedStatistics
from ._common.tracer import Tracer, read_draws, read_size
from ._projections import comparisons, multipliers, responses
from ._projections.equations import Equations
from ._projections.instruments import InstrumentScores
from ._projections.projector import Projector
from ._projections.regressions import Workers
from ._projections.reports import projection_report
from ._projections.states import States


class FunctionalLP(TimeSeriesEstimator):
    """Local projections (Jordà 2005) of a whole curve and some scalar series on a shock.

    Each horizon has a regression of its own, and every point of the curve is an outcome. So the
    responses do not rest on the lags and components being enough, as those of `FunctionalVAR`
    do, and their bands are wider. X may be a panel, and the responses may depend on a state.

    Parameters
    ----------
    aggregates, trend, transformer, grid, controls, max_lags, interpolate
        As in `FunctionalVAR`.
    n_components : int or float, optional
        The curve's principal components whose lags are controls: a count, or a share of the
        variance. By default 99%, and at most the cube root of the periods.
    lags : int or {"aicc", "aic", "bic", "hqic"}, optional
        The lags of the aggregates and the components. A criterion, by default the corrected
        AIC, gives its choice for a VAR plus one (Montiel Olea & Plagborg-Møller 2021).
    order : list, optional
        Identifies the shock if there is no Z, as in `FunctionalVAR`.
    instrument_lags : int, optional
        The lags of Z among the controls. By default, as many as `lags`.
    cov_type : {"hc3", "robust", "hac"}, default="hc3"
        Errors that allow for unequal variances, corrected for each period's leverage or only for
        the degrees of freedom; or Newey and West's, for a Z that its lags leave autocorrelated.
        In a panel each is applied to the periods' sums, so errors are clustered by period, and
        "hac" gives Driscoll and Kraay's.
    hac_lags : int, optional
        The lags of the Bartlett window for ``cov_type="hac"``; by default 1.3√n, for n periods.
    unit : label or list of labels, optional
        Makes X a panel: the column or the index level that says whose row it is. The rest of the
        index holds the periods. Leads and lags stay within a unit, and each has its own effect.
    period_effects : bool, default=False
        Whether each period of a panel has its own effect too. Z must then differ between units.
    state : label, optional
        A column of X with a few values, such as boom and slump, and NaN where it is not known.
        Every coefficient depends on its value in the period before the shock.

    Attributes
    ----------
    n_components_, lags_, instrument_lags_ : int
        The numbers that were given or chosen.
    selection_path_, grid_, components_, explained_variance_ratio_, transformer_
        As in `FunctionalVAR`.
    n_features_in_ : int
        The number of columns in X.
    feature_names_in_ : ndarray
        Only if all of X's column labels are text.

    Examples
    --------
    >>> from funcivlearn import FunctionalLP
    >>> from funcivlearn.datasets import make_functional_var
    >>> data = make_functional_var(2000, random_state=0)
    >>> model = FunctionalLP(aggregates=["y"]).fit(data.X, Z=data.Z)
    >>> response = model.impulse_response("y", horizon=12, size=1)
    >>> response.aggregates["y"][:2].round(1).tolist()  # the truth is 1 and 0.4
    [1.0, 0.4]
    >>> response.uniform_lower.curves.shape
    (13, 50)
    """

    def __init__(
        self,
        aggregates: Hashable | Sequence[Hashable] = None,
        *,
        n_components: int | float | None = None,
        lags: int | str | None = None,
        order: Sequence[Hashable] | None = None,
        trend: str = "constant",
        transformer: BaseEstimator | None = None,
        grid: ArrayLike | None = None,
        controls: Hashable | Sequence[Hashable] = None,
        instrument_lags: int | None = None,
        max_lags: int | None = None,
        interpolate: bool = False,
        cov_type: str = "hc3",
        hac_lags: int | None = None,
        unit: UnitArgument = None,
        period_effects: bool = False,
        state: Hashable = None,
    ) -> None:
        self.aggregates = aggregates
        self.n_components = n_components
        self.lags = lags
        self.order = order
        self.trend = trend
        self.transformer = transformer
        self.grid = grid
        self.controls = controls
        self.instrument_lags = instrument_lags
        self.max_lags = max_lags
        self.interpolate = interpolate
        self.cov_type = cov_type
        self.hac_lags = hac_lags
        self.unit = unit
        self.period_effects = period_effects
        self.state = state

    def fit(self, X: Data, y: Data = None, Z: Data = None) -> Self:
        """Estimate the components, and choose the lags.

        Parameters
        ----------
        X : array-like of shape (n_periods, n_features)
            Consecutive periods, oldest first. An index of dates or numbers is checked for that.
            With `unit`, a row for each unit and period, in any order and with any gaps.
        y : ignored
            Given without Z it draws a warning, since Z was probably meant.
        Z : array-like of shape (n_periods,) or (n_periods, n_instruments), optional
            An instrument, a few of them, or a curve of them; NaN where it is not observed.
            Projections start from the periods that have Z and its lags. If all units of a panel
            share Z, it may have one row for each period, with the periods as its index.

        Returns
        -------
        self
        """
        check_cov_type(self, ("hc3", "robust", "hac"))
        instrument_lags = optional_count(self.instrument_lags, "instrument_lags", minimum=0)
        request = Request.of(self.get_params(deep=False), projections=True)
        fit = fit_model(request, X, Z=None)
        model = fit.model
        instruments = None
        if Z is None:
            instrument_lags = 0
        else:
            instruments = InstrumentScores.learn(Z, fit)
        if instrument_lags is None:
            instrument_lags = model.system.spec.lags
        states = None if self.state is None else States.learn(self.state, fit)
        projector = Projector.learn(model, instruments, instrument_lags, states, self)
        if instruments is not None:
            pooled = Equations.of(model, projector)
            for equations in [pooled, *pooled.by_state().values()]:
                equations.check_instruments(instruments)
        warn_of_doubts(projector.observations, self)
        self._warn_of_ignored(y, Z)
        self._keep(fit)
        self._projector = projector
        self.instrument_lags_ = instrument_lags
        return self

    def _warn_of_ignored(self, y: Data, Z: Data) -> None:
        """Warn of arguments that have no effect, given whether there is a Z.

        Z alone decides how the shock is identified, so a slip would otherwise pass unseen.
        """
        if Z is None and (y is not None or self.instrument_lags):
            given = "instrument_lags is set" if y is None else "y is not used"
            warn(
                f"{given}, and Z is missing, so shocks are identified by their order. For an "
                "instrument, call fit(X, Z=Z).",
                MissingInstrumentsWarning,
            )
        if Z is not None and self.order is not None:
            warn(
                "order is set, but ignored, since Z identifies the shock. Leave one of them out.",
                SpecificationWarning,
            )

    def _equations(self) -> Equations:
        """Return the fitted projections, or raise `NotFittedError`."""
        return Equations.of(self._fitted(), self._projector)

    def _require_instruments(self) -> None:
        """Refuse a model that was fitted without Z."""
        self._fitted()
        if self._projector.instruments is None:
            raise ValueError(
                "The model was fitted without Z, so it has no first stage. Pass Z to fit."
            )

    def _require_states(self) -> None:
        """Refuse a model without states."""
        has_states = self._projector.states if hasattr(self, "_projector") else self.state
        if has_states is None:
            raise ValueError(
                "The model has no states to compare. Name their column in FunctionalLP(state=...)."
            )

    def impulse_response(
        self,
        shock: Hashable,
        horizon: int = 20,
        level: float = 0.9,
        n_draws: int = 1000,
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
        *,
        size: float | None = None,
        move: Data = None,
        bands: str = "wald",
        cumulative: bool = False,
        statistics: WantedStatistics = None,
        log_scale: bool = False,
        baseline: Hashable = None,
        correct_bias: bool = True,
        state: Hashable = None,
        block_length: None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> ImpulseResponse:
        """Return the response of the curve and the aggregates to a shock, with its bands.

        Parameters
        ----------
        shock : label
            An aggregate or a point of the curve, which the shock raises on impact; "Z" or its
            name, for a rise in Z itself; or "curve", with `move`. Without Z and `move`, "curve"
            is the curve's largest own innovation, whose shape the bands take as given.
        horizon, level, cumulative, statistics, log_scale, baseline
            As in `FunctionalVAR`.
        n_draws : int, default=1000
            Gaussian draws for the critical values of the uniform bands. 0 skips those bands.
        random_state : int or NumPy generator, default=0
            The seed of those draws.
        size : float, optional
            How far the series that `shock` names moves on impact, or a multiple of `move`. By
            default the shock is one standard deviation: of Z's innovation in the periods that
            the projections start from, or without Z of the structural shock.
        move : number, array-like or function of the grid, optional
            For "curve": its change on impact, on the transformed scale if there is one. If the
            instruments cannot produce it, a warning says so, and the nearest move is traced.
        bands : {"wald", "anderson_rubin"}, default="wald"
            Anderson–Rubin bands hold however weak a single instrument is, and have infinite ends
            where it is too weak to bound the response.
        correct_bias : bool, default=True
            Whether to correct the estimate for the bias that persistent controls cause in short
            samples (Herbst & Johannsen 2024), or in a panel for the one that the units' means
            cause. Without it, each horizon is plain 2SLS.
        state : label, optional
            The value of the model's state in the period before the shock. By default the response
            is that of all states together, and its ``states`` holds each one's, for the same shock.
        block_length : None
            Only `FunctionalVAR` has a bootstrap. Here `cov_type` sets the kind of error.
        n_jobs : int, optional
            Workers for the horizons, on joblib's active backend. Only a large panel gains by them.
        progress : bool, default=True
            Whether horizons that take over a second show a progress bar.

        Returns
        -------
        ImpulseResponse
            Its ``errors`` and ``adjustments`` say how the bands were made.
        """
        equations = self._equations()
        if block_length is not None:
            raise ValueError(
                "block_length belongs to FunctionalVAR's bootstrap, and projections have none. "
                "Leave it out: their errors allow for spells of volatility already. For an "
                "autocorrelated Z, use FunctionalLP(cov_type='hac')."
            )
        inference = _read_inference(bands, n_draws, random_state, correct_bias, n_jobs, progress)
        model = equations.model
        tracer = Tracer.read(model, horizon, level, cumulative, statistics, log_scale, baseline)
        asked = responses.AskedShock(shock, read_size(size), move)
        return comparisons.respond_by_state(
            equations,
            state,
            lambda each: responses.impulse_response(each, tracer, asked, inference),
        )

    def multiplier(
        self,
        shock: Hashable,
        horizon: int = 20,
        level: float = 0.9,
        *,
        state: Hashable = None,
        bands: str = "wald",
        n_draws: int = 1000,
        random_state: int | np.random.Generator | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> ImpulseResponse:
        """Return each series' and point's sum up to each horizon, per unit of the shocked sum.

        A fiscal multiplier is that of output for a shock to spending (Ramey & Zubairy 2018). Each
        horizon is plain 2SLS of one sum on the other, without a correction of its bias. With a
        transformer, the sums are those of the curves as responses report them.

        Parameters
        ----------
        shock : label
            An aggregate or a point of the curve, whose sum is instrumented by Z. Without Z, its
            own innovation is the instrument.
        horizon, level, state, bands, n_draws, random_state, n_jobs, progress
            As in `impulse_response`.

        Returns
        -------
        ImpulseResponse
            Its ``first_stage_f`` has the instruments' strength at each horizon. Anderson–Rubin
            bands are bounded where that exceeds the square of the critical value.
        """
        equations = self._equations()
        inference = _read_inference(bands, n_draws, random_state, False, n_jobs, progress)
        tracer = Tracer.of_sums(equations.model, horizon, level)
        return comparisons.respond_by_state(
            equations, state, lambda each: multipliers.multiplier(each, tracer, shock, inference)
        )

    @requires(lambda model, _: model._require_states())
    def test_states(
        self,
        shock: Hashable,
        horizon: int = 20,
        *,
        names: Hashable | list[Hashable] = None,
        move: Data = None,
        multiplier: bool = False,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> HypothesisTest:
        """Test whether the responses to a shock are the same in all states, up to a horizon.

        The statistic is the mean t² of the differences between states, in which the whole curve
        counts as much as one aggregate. Like Wald bands, it needs strong instruments in each state.

        Parameters
        ----------
        shock, horizon, move, n_jobs, progress : as in `impulse_response`
            The responses are per unit of what `shock` names, so a shock that is merely larger in
            one state makes no difference.
        names : label or list of labels, optional
            The aggregates to compare, and "curve" for the curve. By default all of them.
        multiplier : bool, default=False
            Whether to compare the multipliers instead of the responses.

        Returns
        -------
        HypothesisTest
        """
        equations = self._equations()
        multiplier = check_flag(multiplier, "multiplier")
        inference = _read_inference("wald", 0, 0, not multiplier, n_jobs, progress)
        tracer = Tracer.of_sums(equations.model, horizon, level=0.9)  # the level is not used
        asked = responses.AskedShock(shock, None, move)
        return comparisons.test_states(equations, tracer, asked, names, inference, multiplier)

    @requires(lambda model, _: model._require_instruments())
    def first_stage(self, shock: Hashable = None, *, state: Hashable = None) -> pd.DataFrame:
        """Return how strongly Z moves each aggregate and component on impact.

        Parameters
        ----------
        shock : label, optional
            An aggregate or a point of the curve, to judge that series alone.
        state : label, optional
            A value of the model's state, to judge only the periods that follow it.

        Returns
        -------
        DataFrame
            As in `FunctionalVAR`, but ``f_statistic`` and ``effective_f`` have the errors of
            `cov_type`.
        """
        return self._equations().in_state(state).strength(shock).to_frame()

    def summary(self) -> Summary:
        """Return the sample, the controls, the kind of errors and Z's strength."""
        return projection_report(self._equations()).summary()


def _read_inference(
    bands: str,
    n_draws: int,
    random_state: int | np.random.Generator | np.random.RandomState | None,
    correct_bias: bool,
    n_jobs: int | None,
    progress: bool,
) -> responses.InferenceOptions:
    """Check the arguments that say how a response is estimated, and return them as one record.

    `bands`, `n_draws`, `random_state`, `correct_bias`, `n_jobs` and `progress` are as in
    `FunctionalLP.impulse_response`.
    """
    bands = check_choice(bands, "bands", ("wald", "anderson_rubin"))
    return responses.InferenceOptions(
        correct_bias=check_flag(correct_bias, "correct_bias"),
        anderson_rubin=bands == "anderson_rubin",
        n_draws=read_draws(n_draws),
        seed=read_seed(random_state),
        workers=Workers(n_jobs, check_flag(progress, "progress")),
    )
