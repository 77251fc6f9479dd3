"""The controls of a fitted local projection, and the equation of each shock.

A *column* numbers one of the modelled values: the aggregates, and then the curve's points.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..._core.algebra.spectral import leading_signs
from ..._core.messages import show
from ..._core.study.doubts import examine_instruments
from ..._core.typing import FloatArray, IntArray
from ..._inference.strength import Strength
from .._common.model import Model
from .._common.partialling import SeriesControls, refuse_predictable, residual_span
from .._common.strength import measure_strength, warn_if_repeated
from .instruments import InstrumentScores
from .moves import choose_directions
from .projector import Projector
from .regressions import ShockEquation
from .sample import ShockSample


@dataclass(frozen=True, eq=False)
class Equations:
    """Builds the right-hand side of the projections for each kind of shock.

    Attributes
    ----------
    model : Model
    projector : Projector
        What `fit` learned.
    sample : ShockSample
        The rows in which projections start: all of them, or those that follow one state.
    controls : ndarray of shape (n_rows, n_controls)
        Those that every shock has: the lags of the aggregates and kept scores, the trend, the
        user's controls, and the lags of Z.
    """

    model: Model
    projector: Projector
    sample: ShockSample
    controls: FloatArray

    @classmethod
    def of(cls, model: Model, projector: Projector, state: int | None = None) -> "Equations":
        """Gather the rows and the controls of a fitted projection, for all states or one's code."""
        system = model.system
        timeline = model.timeline
        sample = projector.sample(timeline, state)
        terms = system.reduction.terms(timeline.periods, system.controls)
        controls = [
            timeline.lagged(system.series, sample.rows, system.spec.lags),
            terms[sample.rows],
        ]
        if projector.instruments is not None:
            leading = projector.instruments.leading
            controls.append(timeline.lagged(leading, sample.rows, projector.instrument_lags))
        return cls(model, projector, sample, np.hstack(controls))

    @property
    def rows(self) -> IntArray:
        """The rows in which projections start."""
        return self.sample.rows

    @property
    def pooled(self) -> "Equations":
        """The equations of all states together."""
        return Equations.of(self.model, self.projector) if self.sample.state else self

    def by_state(self) -> dict[Hashable, "Equations"]:
        """Return the equations of each state under its label, and none if there are no states."""
        states = self.projector.states
        labels = [] if states is None else states.labels
        return {
            label: Equations.of(self.model, self.projector, code)
            for code, label in enumerate(labels)
        }

    def in_state(self, state: Hashable) -> "Equations":
        """Return the equations for the user's argument `state`, where None stands for all."""
        if state is None:
            return self
        if self.projector.states is None:
            raise ValueError(
                f"state={show(state)} was given, but the model has no states. Name their column in "
                "FunctionalLP(state=...), and fit again."
            )
        return Equations.of(self.model, self.projector, self.projector.states.find(state))

    def check_instruments(self, instruments: InstrumentScores) -> None:
        """Refuse a Z that identifies nothing, and warn of one that is suspect."""
        leading = instruments.leading[self.rows]
        controls = self.sample.partial_out(self.controls)
        if not self.sample.state:
            refuse_predictable(leading, self.controls)
        basis = residual_span(controls, leading)
        if not basis.shape[1]:
            raise ValueError(f"Z identifies no shock{self.sample.after_state}: {self._why_idle()}")
        if self.sample.state:
            return
        # Scores that take up half of the sample would add up to any series.
        n_scores = max((len(self.rows) - controls.n_parameters) // 2, 1)
        scores = instruments.scores[self.rows, :n_scores]
        warn_if_repeated(self.model, self.rows, scores, instruments.name, controls)
        length_by_period = np.sqrt(controls.by_period(basis**2))
        examine_instruments(controls.errors, length_by_period, unit="period")

    def _why_idle(self) -> str:
        """Return why the controls or the effects leave nothing of Z, and what to do about it."""
        if self.sample.state:
            return (
                "it is constant there, or the controls explain it. Merge that state with another, "
                "or set it to NaN."
            )
        if self.model.timeline.period_effects:
            return (
                "the effects of the units and the periods explain it, as they do a shock that all "
                "units share. Set period_effects=False, or multiply Z by each unit's exposure."
            )
        return "the units' effects and the controls explain it. Pass a Z that varies over time."

    def _ordered_before(self, column: int | None) -> FloatArray:
        """Return the current values of the series that do not react on impact to a column's shock.

        Without Z, those are the series before it in the recursive order. With Z there are none.
        """
        if column is None or self.projector.instruments is not None:
            return np.empty((len(self.rows), 0))
        spec = self.model.system.spec
        own_block = min(column, spec.n_aggregates)  # all points share the curve's place
        earlier = []
        for block in spec.order[: spec.order.index(own_block)]:
            earlier += spec.blocks[block]
        return self.model.system.series[self.rows][:, earlier]

    def _equation(self, series: FloatArray, column: int | None) -> ShockEquation:
        """Return the equation for a unit move in `series` (n_rows, n_shocked).

        `column` is the aggregate or point whose place in the order they take, or None for Z.
        """
        system = self.model.system
        instruments = self.projector.instruments
        controls = [self.controls]
        is_of_curve = column is not None and column >= system.spec.n_aggregates
        # The kept scores miss a part of a point's past, so its own lags are controls too.
        if is_of_curve and system.discarded.size:
            controls.append(self.model.timeline.lagged(series, self.rows, system.spec.lags))
        current = self._ordered_before(column)
        shocked = series[self.rows]
        return ShockEquation(
            sample=self.sample,
            controls=np.hstack([*controls, current]),
            shocked=shocked,
            instruments=shocked if instruments is None else instruments.leading[self.rows],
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
        """Return the scores (n_rows, n_components) of all components, in the curve's units."""
        system = self.model.system
        scores = np.hstack([system.series[:, system.spec.scores], system.discarded])
        return scores * system.reduction.score_scale

    def _curve_controls(self) -> SeriesControls:
        """Return the projection on what the curve's own shocks are net of.

        It serves to choose directions, and so estimates. Those are the same with and without
        HC3's correction of the errors, which is therefore left out here.
        """
        controls = np.hstack([self.controls, self._ordered_before(self._first_point)])
        return self.sample.partial_out(controls).without_jackknife()

    def of_main_innovation(self) -> ShockEquation:
        """Return the equation for the curve's largest own innovation.

        Its largest move is upward, and its root mean square over the grid is 1. Its shape is
        learned from all states, so that they answer the same shock.
        """
        reduction = self.model.system.reduction
        scores = self._curve_scores()
        pooled = self.pooled
        innovations = pooled._curve_controls().residuals(scores[pooled.rows])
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
            instruments = self.projector.instruments.scores[self.rows]
        directions = choose_directions(
            move_in_scores / length, scores[self.rows], instruments, self._curve_controls()
        )
        series = scores @ directions.of_curve
        move_in_directions = move_in_scores @ directions.of_curve
        if instruments is None:
            return replace(self._equation(series, self._first_point), move=move_in_directions)
        return ShockEquation(
            sample=self.sample,
            controls=self.controls,
            shocked=series[self.rows],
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
            series = self.model.system.series[self.rows]
            controls = self.controls
        else:
            equation = self.of_series(self.model.find_series(shock))
            names = [shock]
            series = equation.shocked
            controls = equation.controls
        instruments = self.projector.instruments.leading[self.rows]
        if self.sample.state and remedy:
            remedy = f"That is after {self.sample.state}. {remedy}"
        return measure_strength(
            series, names, instruments, self.sample.partial_out(controls), remedy
        )
