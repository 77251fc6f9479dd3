"""What a local projection learns in `fit`: its instruments, its states, and its rows."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..._core.base import Record
from ..._core.input.tables import brief
from ..._core.study.observations import ErrorArguments, Observations
from ..._core.typing import IntArray
from ..._core.warnings import UntidyInputWarning, warn
from .._common.model import Model
from .._series.timeline import Timeline
from .instruments import InstrumentScores
from .sample import ShockSample, find_shortage
from .states import States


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
        The distinct periods in which projections start, and the kind of error.
    rows : ndarray of shape (n_rows,) or None
        The rows in which they start. None stands for those periods, as in a time series.
    states : States or None
        The state before each row, if the responses depend on one.
    """

    instruments: InstrumentScores | None
    instrument_lags: int
    observations: Observations
    rows: IntArray | None = None
    states: States | None = None

    @classmethod
    def learn(
        cls,
        model: Model,
        instruments: InstrumentScores | None,
        instrument_lags: int,
        states: States | None,
        errors: ErrorArguments,
    ) -> "Projector":
        """Find the rows of `model` that have all lags, and check that they suffice.

        With `instruments`, a row also needs Z and its `instrument_lags` lags. Each of the `states`
        needs enough rows too. `errors` has the estimator's arguments for the kind of error.
        """
        timeline = model.timeline
        n_regressors = model.system.spec.n_regressors + 1
        rows = timeline.with_lags(model.system.spec.lags)
        if instruments is not None:
            rows = _with_instrument(rows, timeline, instruments, instrument_lags)
            n_regressors += (instrument_lags + 1) * instruments.n_leading - 1
        rows = rows[timeline.are_informative(rows)]
        if instruments is not None:
            _refuse_too_few_with_instrument(rows, timeline, n_regressors, instrument_lags)
        elif timeline.has_units:
            _refuse_too_few_with_lags(rows, timeline, n_regressors)

        periods = np.unique(timeline.periods[rows])
        observations = Observations.of_periods(periods, errors.cov_type, errors.hac_lags)
        projector = cls(instruments, instrument_lags, observations, rows, states)
        if states is not None:
            for code in range(len(states.labels)):
                _refuse_rare_state(projector.sample(timeline, code), n_regressors)
        projector._warn_of_losses(model)
        return projector

    def sample(self, timeline: Timeline, state: int | None = None) -> ShockSample:
        """Return the rows of the `timeline` that start projections, perhaps after one `state`."""
        rows = cast(IntArray, self.observations.periods) if self.rows is None else self.rows
        if state is None or self.states is None:
            return ShockSample(rows, timeline, self.observations)
        rows = rows[self.states.before[rows] == state]
        rows = rows[timeline.are_informative(rows)]
        return ShockSample(rows, timeline, self.observations, self.states.describe(state))

    def complete_rows(self, model: Model) -> IntArray:
        """Return the rows of `model` that have all lags and Z, even if an effect fits them."""
        rows = model.timeline.with_lags(model.system.spec.lags)
        if self.instruments is None:
            return rows
        return _with_instrument(rows, model.timeline, self.instruments, self.instrument_lags)

    def count_without_instrument_lags(self, model: Model) -> int:
        """Return the number of rows that have the lags of X, and Z, but not all of Z's lags."""
        if self.instruments is None:
            return 0
        rows = model.timeline.with_lags(model.system.spec.lags)
        with_z = _with_instrument(rows, model.timeline, self.instruments, 0)
        return len(with_z) - len(self.complete_rows(model))

    def _warn_of_losses(self, model: Model) -> None:
        """Warn if gaps in Z or in a panel cost most of the rows, or if whole units add nothing."""
        timeline = model.timeline
        rows = self.sample(timeline).rows
        n_lost = self.count_without_instrument_lags(model)
        if n_lost > len(rows):
            warn(
                f"Z has so many gaps that only {len(rows)} of its {len(rows) + n_lost} "
                f"{name_of_rows(timeline)} come with all its lags. Give it 0 where no shock "
                "occurred, or set instrument_lags=0.",
                UntidyInputWarning,
            )
        if model.panel is None:
            return
        lags = model.system.spec.lags
        n_with_lags = len(timeline.with_lags(lags))
        n_without_gaps = np.maximum(np.bincount(timeline.units) - lags, 0).sum()
        if 2 * n_with_lags < n_without_gaps:
            warn(
                f"X has so many gaps that only {n_with_lags} of its {len(timeline)} rows come with "
                f"their {lags} lag(s). Use fewer lags, or give the units common periods.",
                UntidyInputWarning,
            )
        idle_units = np.setdiff1d(timeline.units, timeline.units[rows])
        if len(idle_units):
            labels = [model.panel.labels[code] for code in idle_units]
            needs = "" if self.instruments is None else ", and Z with its lags"
            warn(
                f"The units {brief(labels)} have too few rows, and are left out of the "
                f"projections. A unit needs two rows that have their {lags} lag(s){needs}, since "
                "its own effect fits a single one. Drop these units from X, or use fewer lags.",
                UntidyInputWarning,
            )


def name_of_rows(timeline: Timeline) -> str:
    """Return what a message calls the rows of a sample."""
    return "rows" if timeline.has_units else "periods"


def _with_instrument(
    rows: IntArray, timeline: Timeline, instruments: InstrumentScores, n_lags: int
) -> IntArray:
    """Return those `rows` of the `timeline` that have the `instruments` and `n_lags` lags."""
    first_score = instruments.scores[:, :1]  # all scores have the same gaps
    if n_lags >= timeline.span:  # so that a huge number of lags takes no memory
        return rows[:0]
    values = timeline.shifted(first_score, rows, -np.arange(n_lags + 1))
    return rows[np.isfinite(values).all(axis=1)]


def _refuse_too_few_with_instrument(
    rows: IntArray, timeline: Timeline, n_regressors: int, instrument_lags: int
) -> None:
    """Refuse `rows` of the `timeline` that are too few for `n_regressors`, and blame Z.

    They are those with Z and its `instrument_lags` lags.
    """
    shortage = find_shortage(rows, timeline, n_regressors)
    if shortage:
        with_lags = f" together with its {instrument_lags} lag(s)" if instrument_lags else ""
        raise ValueError(
            f"Z is observed in too few periods{with_lags}: {shortage}. Give Z the value 0 where no "
            "shock occurred, or use fewer lags, instrument_lags or components."
        )


def _refuse_too_few_with_lags(rows: IntArray, timeline: Timeline, n_regressors: int) -> None:
    """Refuse a panel whose `rows` with all lags are too few for the regressors."""
    shortage = find_shortage(rows, timeline, n_regressors)
    if shortage:
        raise ValueError(
            f"X has too few periods that come with their lags: {shortage}. Use fewer lags or "
            "components."
        )


def _refuse_rare_state(sample: ShockSample, n_regressors: int) -> None:
    """Refuse a state whose `sample` is too small for the regressors."""
    shortage = find_shortage(sample.rows, sample.timeline, n_regressors)
    if shortage:
        raise ValueError(
            f"The state {sample.state} is followed by too few periods: {shortage}. Merge it with "
            "another state, set it to NaN to leave it out, or use fewer lags or components."
        )
