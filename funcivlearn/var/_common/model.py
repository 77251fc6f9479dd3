"""A fitted model: the VAR, with the sample and the labels that its answers need."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..._core.base import Record
from ..._core.input import labels as label_rules
from ..._core.input.tables import brief
from ..._core.messages import show
from ..._core.time.calendar import Calendar
from ..._core.typing import FloatArray, IntArray
from ..._core.warnings import UntidyInputWarning, warn
from .._series.columns import Columns
from .._series.distributions import is_density
from .._series.instruments import Instrument
from .._series.panel import PanelUnits
from .._series.timeline import Timeline
from .system import System


@dataclass(frozen=True, eq=False)
class Model(Record):
    """A sample with its VAR, of which local projections use the lags and the components.

    Attributes
    ----------
    columns : Columns
        The roles of X's columns, and the transformer.
    calendar : Calendar
        The labels of the periods.
    instrument : Instrument
        The VAR's Z. Projections keep their own.
    system : System
        The fitted VAR. If the lags of Z enter it, its sample is only the stretch that Z covers.
    values : ndarray of shape (n_periods, n_values)
        [aggregates, curve] of every period, on the modelled scale.
    reported : ndarray or None
        The same on the reported scale, if that differs.
    start : int
        The first period of the system's sample.
    interpolated : ndarray of int
        The periods in which some value was filled in.
    allows_gaps : bool
        Whether new data may have gaps too.
    panel : PanelUnits or None
        The units, if X is a panel. What has a row per period above then has one per row of its
        timeline, and the calendar holds each period once.
    """

    columns: Columns
    calendar: Calendar
    instrument: Instrument
    system: System
    values: FloatArray
    reported: FloatArray | None
    start: int
    interpolated: IntArray
    allows_gaps: bool
    panel: PanelUnits | None = None

    @property
    def data(self) -> FloatArray:
        """[aggregates, curve] of every period, on the reported scale."""
        return self.values if self.reported is None else self.reported

    @property
    def curves(self) -> FloatArray:
        """The curve of every period, on the reported scale."""
        return self.data[:, len(self.columns.aggregates) :]

    @property
    def holds_densities(self) -> bool:
        """Whether the reported curves are densities, or could be."""
        if self.columns.keeps_densities:
            return True
        if self.columns.holds_quantiles:
            return False
        return is_density(self.curves, self.columns.reported)

    @property
    def periods(self) -> IntArray:
        """The periods of the system's sample, counted from X's first row."""
        return self.start + self.system.periods

    @cached_property
    def timeline(self) -> Timeline:
        """The unit and the period of each row of the system's sample."""
        if self.panel is None:
            return Timeline.consecutive(len(self.system.series))
        return self.panel.timeline

    @property
    def deviations(self) -> FloatArray:
        """The modelled values of the system's sample, less their trend and a panel's effects.

        Regressions take out those effects anyway. But beside large ones, they would mistake the
        variation within units for rounding error.
        """
        timeline = self.timeline
        deviations = self.values[self.periods] - self.system.reduction.level(timeline.periods)
        return timeline.within(deviations, np.arange(len(timeline)))

    @property
    def column_names(self) -> list[Hashable]:
        """The names of the modelled values: the aggregates and the points."""
        return [*self.columns.names, *self.columns.modelled.index().tolist()]

    @property
    def series_names(self) -> list[Hashable]:
        """The names of the aggregates and the kept scores."""
        scores = [f"component {j + 1}" for j in range(self.system.spec.n_components)]
        return [*self.columns.names, *scores]

    @property
    def source_names(self) -> list[Hashable]:
        """The names of the groups of shocks into which decompositions split what drives the VAR."""
        if self.system.spec.identification != "cholesky":
            return [self.instrument.name, "other"]
        if self.columns.has_curve:
            return [*self.columns.names, "curve"]
        return list(self.columns.names)

    def find_shock(self, shock: Hashable, others: list[Hashable] | None = None) -> int | None:
        """Return the column of the modelled values that `shock` names, or None for one of `others`.

        `others` are the valid names that are no column. By default they are the VAR's: Z's names
        or, without Z, "curve". Any other name is refused.
        """
        if others is None:
            others = self._names_of_other_shocks()
        key = label_rules.key(shock)
        aggregate = self.columns.find(shock)
        point = self.columns.find_point(shock)
        if aggregate is not None:
            name = self.columns.names[aggregate]
            if point is not None and key != label_rules.key(name):
                warn(
                    f"shock={show(shock)} is taken as the position of {show(name)}, but is a grid "
                    "point too. Name the series by its column label.",
                    UntidyInputWarning,
                )
            return aggregate
        if key in [label_rules.key(other) for other in others]:
            return None
        if point is not None:
            return len(self.columns.aggregates) + point
        known = list(dict.fromkeys([*self.columns.names, *others]))
        raise ValueError(
            f"shock={show(shock)} is not known. Use one of {show(known)}{self._point_hint()}."
        )

    def _names_of_other_shocks(self) -> list[Hashable]:
        """Return the names of the VAR's shocks that are neither an aggregate nor a point."""
        if self.system.spec.identification != "cholesky":
            return [self.instrument.name, "Z"]
        return ["curve"] if self.columns.has_curve else []

    def _point_hint(self) -> str:
        """Return the end of an error message, which says how to name a point of the curve."""
        layout = self.columns.modelled
        if not self.columns.has_curve:
            return ""
        if layout.kinds == ["position"]:
            return ". To name a point of the curve, give the points as grid="
        return f", or a point of the curve from {brief(layout.index().tolist())}"

    def find_series(self, shock: Hashable) -> int:
        """Return the column of the aggregate or point that `shock` must name."""
        return cast(int, self.find_shock(shock, others=[]))

    def locate(self, rows: FloatArray, labelled: int | None) -> int:
        """Return the period of the first of some consecutive rows of modelled values.

        `labelled` is the period at which their labels put it, or None if they have none. Rows
        without labels stand where they overlap the sample, or else directly after it. So do
        overlapping rows whose numbers all precede the sample's: those count rows, not years.
        """
        if labelled is not None:
            may_count_rows = self.calendar.kind == "number" and labelled <= -len(rows)
            if not may_count_rows:
                return labelled
        tolerance = 1e-9 * np.ptp(self.values, axis=0)
        starts_within = _first_match(self.values, rows[0], tolerance)
        if starts_within is not None:
            return starts_within
        n_rows_before = _first_match(rows, self.values[0], tolerance)
        if n_rows_before is not None:
            return -n_rows_before
        return len(self.values) if labelled is None else labelled


def _first_match(rows: FloatArray, wanted: FloatArray, tolerance: FloatArray) -> int | None:
    """Return the first of `rows` that is within `tolerance` of `wanted` in every column, if any."""
    matches = np.flatnonzero((np.abs(rows - wanted) <= tolerance).all(axis=1))
    return int(matches[0]) if len(matches) else None
