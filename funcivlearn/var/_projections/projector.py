"""A fitted local projection: its periods and controls, and the equation of each shock.

A *column* numbers one of the modelled values: the aggregates, and then the curve's points.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..._core.algebra.spectral import leading_signs
from ..._core.base import Record
from ..._core.study.doubts import examine_instruments
from ..._core.study.observations import Observations
from ..._core.study.partialling import Partialler
from ..._core.typing import FloatArray, IntArray
from ..._core.warnings import UntidyInputWarning, warn
from ..._inference.strength import Strength
from .._common.model import Model
from .._common.partialling import refuse_predictable, residual_span
from .._common.strength import measure_strength, warn_if_repeated
from .._series.periods import lagged
from .instruments import InstrumentScores
from .moves import choose_directions
from .regressions import SPARE_PERIODS, ShockEquation


@dataclass(frozen=True, eq=False)
class Projector(Record):
    """What `FunctionalLP.fit` learns beside the `Model`, whose lags and components it shares.

    Attributes
    ----------
    instruments : InstrumentScores or None
        Z, if it was given.
    instrument_lags : int
        The lags of Z among the controls.
    observations : Observations
        The periods in which projections start, and the kind of error.
    """

    instruments: InstrumentScores | None
    instrument_lags: int
    observations: Observations

    @classmethod
    def learn(
        cls,
        model: Model,
        instruments: InstrumentScores | None,
        instrument_lags: int,
        cov_type: str,
        hac_lags: int | None,
    ) -> "Projector":
        """Find the periods of `model` that have all lags, and check that they suffice.

        With `instruments`, a period also needs Z and its `instrument_lags` lags. `cov_type` and
        `hac_lags` are the estimator's arguments.
        """
        spec = model.system.spec
        periods = model.system.periods[spec.lags :]
        if instruments is not None:
            periods = _with_instrument(periods, instruments, instrument_lags)
            n_regressors = spec.n_regressors + (instrument_lags + 1) * instruments.n_leading
            _refuse_too_few(len(periods), n_regressors, instrument_lags)
        observations = Observations.of_periods(periods, cov_type, hac_lags)
        projector = cls(instruments, instrument_lags, observations)
        if instruments is not None:
            Equations.of(model, projector).check(instruments)
        return projector


def _with_instrument(periods: IntArray, instruments: InstrumentScores, n_lags: int) -> IntArray:
    """Return those of `periods` in which Z is observed, as it was in the `n_lags` before."""
    first_score = instruments.scores[:, :1]  # all scores have the same gaps
    if n_lags >= len(first_score):  # so that a huge number of lags takes no memory
        return periods[:0]
    values = np.hstack([first_score[periods], lagged(first_score, periods, n_lags)])
    return periods[np.isfinite(values).all(axis=1)]


def _refuse_too_few(n_periods: int, n_regressors: int, instrument_lags: int) -> None:
    """Refuse a number of periods with Z and its lags that is too small for the regressors."""
    n_needed = n_regressors + SPARE_PERIODS
    if n_periods < n_needed:
        with_lags = f" together with its {instrument_lags} lag(s)" if instrument_lags else ""
        raise ValueError(
            f"Z is observed in too few periods{with_lags}: {n_periods}, and a projection with "
            f"{n_regressors} regressors needs {n_needed}. Give Z the value 0 where no shock "
            "occurred, or use fewer lags, instrument_lags or components."
        )


@dataclass(frozen=True, eq=False)
class Equations:
    """Builds the right-hand side of the projections for each kind of shock.

    Attributes
    ----------
    model : Model
    projector : Projector
        What `fit` learned.
    periods : ndarray of shape (n_rows,)
        The periods in which projections start.
    controls : ndarray of shape (n_rows, n_controls)
        Those that every shock has: the lags of the aggregates and kept scores, the trend, the
        user's controls, and the lags of Z.
    """

    model: Model
    projector: Projector
    periods: IntArray
    controls: FloatArray

    @classmethod
    def of(cls, model: Model, projector: Projector) -> "Equations":
        """Gather the periods and the controls of a fitted projection."""
        system = model.system
        periods = cast(IntArray, projector.observations.periods)
        terms = system.reduction.terms(system.periods, system.controls)
        controls = [lagged(system.series, periods, system.spec.lags), terms[periods]]
        instruments = projector.instruments
        if instruments is not None:
            controls.append(lagged(instruments.leading, periods, projector.instrument_lags))
        return cls(model, projector, periods, np.hstack(controls))

    @property
    def n_lost(self) -> int:
        """The number of periods after X's first lags that have Z, but not all of its lags."""
        instruments = self.projector.instruments
        if instruments is None:
            return 0
        observed = np.isfinite(instruments.scores[self.model.system.spec.lags :, 0])
        return int(observed.sum()) - len(self.periods)

    def check(self, instruments: InstrumentScores) -> None:
        """Refuse a Z that identifies nothing, and warn of one that is suspect."""
        n_rows = len(self.periods)
        controls = self._partial_out(self.controls)
        refuse_predictable(instruments.leading[self.periods], self.controls)
        # Scores that take up half of the sample would add up to any series.
        n_scores = max((n_rows - controls.n_parameters) // 2, 1)
        scores = instruments.scores[self.periods, :n_scores]
        warn_if_repeated(self.model, self.periods, scores, instruments.name, controls)
        observations = self.projector.observations
        net = residual_span(controls, instruments.leading[self.periods])
        examine_instruments(observations, net, unit="period")
        if self.n_lost > n_rows:
            warn(
                f"Z has so many gaps that only {n_rows} of its {n_rows + self.n_lost} periods come "
                "with all its lags. Give it 0 where no shock occurred, or set instrument_lags=0.",
                UntidyInputWarning,
            )

    def _partial_out(self, controls: FloatArray) -> Partialler:
        """Return the projection on `controls`, with the model's own kind of error."""
        return Partialler.learn(controls, self.projector.observations)

    def _ordered_before(self, column: int | None) -> FloatArray:
        """Return the current values of the series that do not react on impact to a column's shock.

        Without Z, those are the series before it in the recursive order. With Z there are none.
        """
        if column is None or self.projector.instruments is not None:
            return np.empty((len(self.periods), 0))
        spec = self.model.system.spec
        own_block = min(column, spec.n_aggregates)  # all points share the curve's place
        earlier = []
        for block in spec.order[: spec.order.index(own_block)]:
            earlier += spec.blocks[block]
        return self.model.system.series[self.periods][:, earlier]

    def _equation(self, series: FloatArray, column: int | None) -> ShockEquation:
        """Return the equation for a unit move in `series` (n_periods, n_shocked).

        `column` is the aggregate or point whose place in the order they take, or None for Z.
        """
        system = self.model.system
        instruments = self.projector.instruments
        controls = [self.controls]
        is_of_curve = column is not None and column >= system.spec.n_aggregates
        # The kept scores miss a part of a point's past, so its own lags are controls too.
        if is_of_curve and system.discarded.size:
            controls.append(lagged(series, self.periods, system.spec.lags))
        current = self._ordered_before(column)
        shocked = series[self.periods]
        return ShockEquation(
            periods=self.periods,
            controls=np.hstack([*controls, current]),
            shocked=shocked,
            instruments=shocked if instruments is None else instruments.leading[self.periods],
            move=np.ones(1),
            n_current=current.shape[1],
        )

    def of_series(self, column: int) -> ShockEquation:
        """Return the equation for a unit move in an aggregate or a point."""
        return self._equation(self.model.deviations[:, [column]], column)

    def of_instrument(self) -> ShockEquation:
        """Return the equation for a rise of one unit in Z itself, which must be one series."""
        instruments = cast(InstrumentScores, self.projector.instruments)
        return self._equation(instruments.leading * instruments.scale, None)

    @property
    def _first_point(self) -> int:
        """The column of the curve's first point, which stands for the curve in the order."""
        return self.model.system.spec.n_aggregates

    def _curve_scores(self) -> FloatArray:
        """Return the scores (n_periods, n_components) of all components, in the curve's units."""
        system = self.model.system
        scores = np.hstack([system.series[:, system.spec.scores], system.discarded])
        return scores * system.reduction.score_scale

    def _curve_controls(self) -> Partialler:
        """Return the projection on what the curve's own shocks are net of.

        It serves to choose directions, and so estimates. Those are the same with and without
        HC3's correction of the errors, which is therefore left out here.
        """
        controls = np.hstack([self.controls, self._ordered_before(self._first_point)])
        return Partialler.learn(controls, self.projector.observations.without_jackknife())

    def of_main_innovation(self) -> ShockEquation:
        """Return the equation for the curve's largest own innovation.

        Its largest move is upward, and its root mean square over the grid is 1.
        """
        reduction = self.model.system.reduction
        scores = self._curve_scores()
        innovations = self._curve_controls().residuals(scores[self.periods])
        _, _, directions = np.linalg.svd(innovations, full_matrices=False)
        on_grid = directions[0] @ reduction.components
        direction = directions[0] * leading_signs(on_grid[:, None])
        series = scores @ direction[:, None] / np.sqrt(reduction.weights.sum())
        return self._equation(series, self._first_point)

    def of_move(self, move: FloatArray) -> ShockEquation:
        """Return the equation for a move (n_points,) of the whole curve, given on its grid."""
        reduction = self.model.system.reduction
        length = np.sqrt(move**2 @ reduction.weights)
        if length == 0:
            raise ValueError("move is zero at every point. Pass the change in the curve to trace.")
        move_in_scores = reduction.components @ (move * reduction.weights)
        scores = self._curve_scores()
        instruments = None
        if self.projector.instruments is not None:
            instruments = self.projector.instruments.scores[self.periods]
        directions = choose_directions(
            move_in_scores / length, scores[self.periods], instruments, self._curve_controls()
        )
        series = scores @ directions.of_curve
        move_in_directions = move_in_scores @ directions.of_curve
        if instruments is None:
            return replace(self._equation(series, self._first_point), move=move_in_directions)
        return ShockEquation(
            periods=self.periods,
            controls=self.controls,
            shocked=series[self.periods],
            instruments=instruments @ directions.of_instruments,
            move=move_in_directions,
        )

    def strength(self, shock: Hashable = None, remedy: str = "") -> Strength:
        """Return Z's strength for each aggregate and score, or for the series that `shock` names.

        `remedy` is what a warning of weak instruments advises.
        """
        if self.projector.instruments is None:
            raise ValueError(
                "The model was fitted without Z, so it has no first stage. Pass Z to fit."
            )
        if shock is None:
            names = self.model.series_names
            series = self.model.system.series[self.periods]
            controls = self.controls
        else:
            equation = self.of_series(self.model.find_series(shock))
            names = [shock]
            series = equation.shocked
            controls = equation.controls
        instruments = self.projector.instruments.leading[self.periods]
        return measure_strength(series, names, instruments, self._partial_out(controls), remedy)

    @property
    def df(self) -> float:
        """The degrees of freedom of the bands.

        A variance with a window in time rests on few independent stretches. Others count as known.
        """
        observations = self.projector.observations
        if not observations.lags:
            return np.inf
        return observations.degrees_of_freedom(self.controls.shape[1])

    def root(self, influence: FloatArray) -> FloatArray:
        """Return a root of the covariance of the sum of the periods' influences (n_rows, ...).

        A root has the same trailing axes, and the sum of products over its rows is the covariance.
        """
        root = self.projector.observations.root(influence.reshape(len(influence), -1))
        return root.reshape(-1, *influence.shape[1:])
