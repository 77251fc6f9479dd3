"""A fitted local projection: its periods and controls, and the equation of each shock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.algebra.spectral import leading_signs
from .._core.base import Record
from .._core.study.observations import Observations
from .._core.study.partialling import Partialler
from .._core.typing import FloatArray, IntArray
from .._core.warnings import UntidyInputWarning, warn
from .._inference.strength import Strength
from ._autoregression import regressors
from ._instruments import InstrumentScores, refuse_predictable
from ._model import Model
from ._moves import choose_directions
from ._projections import SPARE_PERIODS, ShockEquation
from ._strength import measure_strength, warn_if_repeated


@dataclass(frozen=True, eq=False)
class Projector(Record):
    """What `FunctionalLP.fit` learns beside the `Model`, whose lags and components it shares."""

    instruments: InstrumentScores | None
    instrument_lags: int
    observations: Observations  # the periods in which projections start
    hc3: bool

    @classmethod
    def learn(
        cls,
        model: Model,
        instruments: InstrumentScores | None,
        depth: int,
        cov_type: str,
        hac_lags: Any,
    ) -> "Projector":
        """Find the periods that have Z and `depth` lags of it, and check that they suffice."""
        spec = model.system.spec
        periods = model.system.periods[spec.lags :]
        if instruments is not None:
            seen = np.isfinite(instruments.scores[:, 0])
            missing = np.r_[0, np.cumsum(~seen)]
            periods = periods[periods >= min(depth, len(seen))]
            periods = periods[missing[periods + 1] == missing[periods - min(depth, len(seen))]]
            _refuse_too_few(
                len(periods), spec.n_regressors + (depth + 1) * instruments.n_leading, depth
            )
        rows = Observations.of_periods(periods, "hac" if cov_type == "hac" else "robust", hac_lags)
        projector = cls(instruments, depth, rows, cov_type == "hc3")
        if instruments is not None:
            Equations.of(model, projector).check(instruments)
        return projector


@dataclass(frozen=True, eq=False)
class Equations:
    """Builds the right-hand side of the projections for each kind of shock."""

    model: Model
    projector: Projector
    periods: IntArray
    controls: FloatArray  # the lags, the trend and the user's controls

    @classmethod
    def of(cls, model: Model, projector: Projector) -> "Equations":
        system, lags = model.system, model.system.spec.lags
        periods: Any = projector.observations.periods
        controls = regressors(system.series, system.fixed, lags)[periods - lags]
        if projector.instruments is not None:
            past = _lags(projector.instruments.leading, periods, projector.instrument_lags)
            controls = np.hstack([controls, past])
        return cls(model, projector, periods, controls)

    @property
    def n_lost(self) -> int:
        """The periods after X's first lags that have Z, but not all of its lags."""
        instruments, lags = self.projector.instruments, self.model.system.spec.lags
        if instruments is None:
            return 0
        return int(np.isfinite(instruments.scores[lags:, 0]).sum()) - len(self.periods)

    def check(self, instruments: InstrumentScores) -> None:
        """Refuse a Z that identifies nothing, and warn of one that is suspect."""
        controls, n = self._partial_out(self.controls), len(self.periods)
        refuse_predictable(instruments.leading[self.periods], self.controls)
        # Scores that take up half of the sample would add up to any series.
        z = instruments.scores[self.periods, : max((n - controls.n_parameters) // 2, 1)]
        warn_if_repeated(self.model, self.periods, z, instruments.name, controls)
        if self.n_lost > n:
            warn(
                f"Z has so many gaps that only {n} of its {n + self.n_lost} periods come with all "
                "its lags. Give it 0 where no shock occurred, or set instrument_lags=0.",
                UntidyInputWarning,
            )

    def _partial_out(self, *controls: FloatArray) -> Partialler:
        return Partialler.learn(np.hstack(controls), self.projector.observations)

    def _ordered_before(self, column: int) -> FloatArray:
        """Without Z: the current values that do not react on impact to this column's shock."""
        spec, series = self.model.system.spec, self.model.system.series
        if self.projector.instruments is not None:
            return series[self.periods, :0]
        earlier = spec.order[: spec.order.index(min(column, spec.n_aggregates))]
        return series[self.periods][:, [j for block in earlier for j in spec.blocks[block]]]

    def _equation(self, series: FloatArray, column: int) -> ShockEquation:
        """For a unit move in series of the whole sample, ordered like this column of its values."""
        spec, instruments = self.model.system.spec, self.projector.instruments
        controls, shocked = self.controls, series[self.periods]
        # The kept scores miss a part of a point's past, so its own lags are controls too.
        if column >= spec.n_aggregates and self.model.system.discarded.size:
            controls = np.hstack([controls, _lags(series, self.periods, spec.lags)])
        current = self._ordered_before(column)
        z = shocked if instruments is None else instruments.leading[self.periods]
        controls = np.hstack([controls, current])
        return ShockEquation(self.periods, controls, shocked, z, np.ones(1), current.shape[1])

    def of_series(self, column: int) -> ShockEquation:
        """For a unit move in an aggregate or a point."""
        return self._equation(self.model.deviations[:, [column]], column)

    def of_instrument(self) -> ShockEquation:
        """For a rise of one unit in Z itself."""
        instruments: Any = self.projector.instruments
        return self._equation(instruments.leading * instruments.scale, -1)

    def _curve(self) -> tuple[FloatArray, int, Partialler]:
        """The scores of all components, the curve's first column, and its shocks' controls."""
        system, first = self.model.system, self.model.system.spec.n_aggregates
        scores = np.hstack([system.series[:, system.spec.scores], system.discarded])
        controls = self._partial_out(self.controls, self._ordered_before(first))
        return scores * system.reduction.score_scale, first, controls

    def of_main_innovation(self) -> ShockEquation:
        """For the curve's largest own innovation, upward, with a root mean square of 1."""
        (scores, first, controls), reduction = self._curve(), self.model.system.reduction
        direction = np.linalg.svd(controls.residuals(scores[self.periods]), False)[2][0]
        direction *= leading_signs((direction @ reduction.components)[:, None])
        return self._equation(scores @ direction[:, None] / np.sqrt(reduction.weights.sum()), first)

    def of_move(self, move: FloatArray) -> ShockEquation:
        """For a move of the whole curve, given on its grid."""
        (scores, first, controls), reduction = self._curve(), self.model.system.reduction
        instruments, length = self.projector.instruments, np.sqrt(move**2 @ reduction.weights)
        if length == 0:
            raise ValueError("move is zero at every point. Pass the change in the curve to trace.")
        move = reduction.components @ (move * reduction.weights)
        z = None if instruments is None else instruments.scores[self.periods]
        directions = choose_directions(move / length, scores[self.periods], z, controls)
        series, move = scores @ directions.of_curve, move @ directions.of_curve
        if z is None:
            return replace(self._equation(series, first), move=move)
        z = z @ directions.of_instruments
        return ShockEquation(self.periods, self.controls, series[self.periods], z, move)

    def strength(self, shock: Any = None, remedy: str = "") -> Strength:
        """For each aggregate and score, or for the aggregate or point that `shock` names."""
        model, instruments = self.model, self.projector.instruments
        if instruments is None:
            raise ValueError(
                "The model was fitted without Z, so it has no first stage. Pass Z to fit."
            )
        series, names = model.system.series[self.periods], model.series_names
        controls = self.controls
        if shock is not None:
            equation = self.of_series(model.find_series(shock))
            series, names, controls = equation.shocked, [shock], equation.controls
        z = instruments.leading[self.periods]
        return measure_strength(series, names, z, self._partial_out(controls), remedy)

    @property
    def df(self) -> float:
        """A HAC variance rests on few independent stretches. The others count as known."""
        rows = self.projector.observations
        return rows.degrees_of_freedom(self.controls.shape[1]) if rows.lags else np.inf

    def root(self, influence: FloatArray) -> FloatArray:
        """A root of the covariance of the sum of the periods' influences."""
        root = self.projector.observations.root(influence.reshape(len(influence), -1))
        return root.reshape(-1, *influence.shape[1:])


def _lags(series: FloatArray, periods: IntArray, depth: int) -> FloatArray:
    """The series in the `depth` periods before each of `periods`."""
    return series[periods[:, None] - np.arange(1, depth + 1)].reshape(len(periods), -1)


def _refuse_too_few(n_periods: int, n_regressors: int, instrument_lags: int) -> None:
    if n_periods < n_regressors + SPARE_PERIODS:
        lags = f" together with its {instrument_lags} lag(s)" * (instrument_lags > 0)
        raise ValueError(
            f"Z is observed in too few periods{lags}: {n_periods}, and a projection with "
            f"{n_regressors} regressors needs {n_regressors + SPARE_PERIODS}. Give Z the value 0 "
            "where no shock occurred, or use fewer lags, instrument_lags or components."
        )
