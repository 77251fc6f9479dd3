"""The rows in which projections start, and which of them can reach each horizon."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ..._core.study.dependence import RELIABLE_CLUSTERS
from ..._core.study.observations import Observations
from ..._core.typing import BoolArray, FloatArray, IntArray
from ..._core.warnings import InferenceWarning, warn
from .._common.partialling import SeriesControls, partial_out_within
from .._series.panel import FEWEST_PERIODS
from .._series.timeline import Timeline

#: A regression keeps this many rows beyond its parameters, to estimate its errors from.
SPARE_PERIODS = 10


def find_shortage(rows: IntArray, timeline: Timeline, n_regressors: int) -> str:
    """Return "" if some `rows` of the `timeline` suffice for `n_regressors` and their errors.

    Otherwise, return how many there are and how many are needed, to follow "too few periods:".
    """
    n_needed = n_regressors + SPARE_PERIODS
    n_periods = timeline.count_periods(rows)
    if timeline.count_free(rows) >= n_needed and n_periods >= FEWEST_PERIODS:
        return ""
    needs = f"and a projection with {n_regressors} regressors needs"
    if not timeline.has_units:
        return f"{n_periods}, {needs} {n_needed}"
    return (
        f"{n_periods} with {len(rows)} rows, {needs} {FEWEST_PERIODS} periods, and {n_needed} rows "
        "beyond its fixed effects"
    )


@dataclass(frozen=True, eq=False)
class ShockSample:
    """The rows in which a shock is seen.

    Attributes
    ----------
    rows : ndarray of shape (n_rows,)
        Their numbers on the timeline, in rising order.
    timeline : Timeline
        The unit and the period of every row, with those that serve only as leads or lags.
    observations : Observations
        The distinct periods in which any projection starts, in any state, and the kind of error.
    state : str
        Words for the state that the rows follow, such as "slack = 1"; empty for all states.
    """

    rows: IntArray
    timeline: Timeline
    observations: Observations
    state: str = ""

    @property
    def after_state(self) -> str:
        """Words that name the state within a message, with a space in front; else nothing."""
        return f" after {self.state}" if self.state else ""

    def partial_out(self, controls: FloatArray, used: BoolArray | None = None) -> SeriesControls:
        """Return the projection on `controls` (n_rows, n_controls) and a panel's effects.

        It is fitted on the rows that `used` marks, and by default on all.
        """
        chosen = slice(None) if used is None else used
        rows = self.rows[chosen]
        return partial_out_within(controls[chosen], rows, self.timeline, self.observations)

    def in_all_periods(self, values: FloatArray, controls: SeriesControls) -> FloatArray:
        """Return `values`, which have a row per period of `controls`, with 0 in the other ones."""
        all_periods = cast(IntArray, self.observations.periods)
        own_periods = cast(IntArray, controls.errors.periods)
        padded = np.zeros((len(all_periods), *values.shape[1:]))
        padded[np.searchsorted(all_periods, own_periods)] = values
        return padded

    def reaching(self, horizon: int, *, unbroken: bool = False) -> BoolArray:
        """Return a mask of the rows that enter the regression at this `horizon`.

        They have an outcome then, or with `unbroken` at every horizon up to it.
        """
        used = self.timeline.has_lead(self.rows, horizon, unbroken=unbroken)
        used[used] = self.timeline.are_informative(self.rows[used])
        return used

    def by_horizon(self, horizon: int, n_regressors: int, *, unbroken: bool) -> list[BoolArray]:
        """Return what `reaching` does for each horizon up to `horizon`, with or without `unbroken`.

        A horizon that leaves too few rows for `n_regressors` is refused.
        """
        masks = []
        for h in range(horizon + 1):
            used = self.reaching(h, unbroken=unbroken)
            if find_shortage(self.rows[used], self.timeline, n_regressors):
                raise self._too_long(horizon, h, n_regressors, unbroken)
            masks.append(used)
        n_periods = self.timeline.count_periods(self.rows[masks[-1]])
        if self.timeline.has_units and n_periods < RELIABLE_CLUSTERS:
            warn(
                f"Only {n_periods} periods{self.after_state} reach horizon {horizon}, too few for "
                "reliable errors that are clustered by period. Use a shorter horizon, or fewer "
                "lags.",
                InferenceWarning,
            )
        return masks

    def _too_long(
        self, horizon: int, first_short: int, n_regressors: int, unbroken: bool
    ) -> ValueError:
        """Return the error for a `horizon` beyond `first_short`, the first with too few rows.

        `n_regressors` and `unbroken` are as in `by_horizon`.
        """
        # Gaps may fall so that the horizon that was asked for has rows enough.
        for candidate in (min(horizon, self.timeline.span), first_short):
            rows = self.rows[self.reaching(candidate, unbroken=unbroken)]
            shortage = find_shortage(rows, self.timeline, n_regressors)
            if shortage:
                break
        remedy = "fewer lags or components"
        if first_short > 0:
            remedy = f"horizon={first_short - 1} at most, or {remedy}"
        return ValueError(
            f"horizon={horizon} leaves too few periods{self.after_state}: {shortage}. Use {remedy}."
        )

    def degrees_of_freedom(self, used: BoolArray, n_controls: int) -> float:
        """Return those of the bands at a horizon whose rows `used` marks, with `n_controls`.

        A variance with a window in time rests on few independent stretches, and one of a panel on
        its periods. Others count as known.
        """
        if self.timeline.has_units:
            periods = np.unique(self.timeline.periods[self.rows[used]])
            return self.observations.during(periods).degrees_of_freedom(1)
        if not self.observations.lags:
            return np.inf
        return self.observations.degrees_of_freedom(n_controls)

    def root(self, influence: FloatArray) -> FloatArray:
        """Return a root of the covariance of the sum of the periods' influences (n_periods, ...).

        A root has the same trailing axes, and the sum of products over its rows is the covariance.
        """
        root = self.observations.root(influence.reshape(len(influence), -1))
        return root.reshape(-1, *influence.shape[1:])

    def describe_errors(self) -> str:
        """Return the kind of error in words."""
        observations = self.observations
        if not self.timeline.has_units:
            return observations.describe()
        clustered = f"clustered by period ({self.timeline.count_periods(self.rows)} periods)"
        if observations.kind.in_time:
            return f"{clustered} with Driscoll–Kraay's window of {observations.lags} lags"
        if observations.kind.jackknife:
            return f"{clustered} with HC3's factor for each period's leverage"
        return clustered
