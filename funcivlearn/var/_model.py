"""A fitted model: the system, with the sample and the labels that its answers need."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._core.base import Record
from .._core.input import labels as label_rules
from .._core.input.tables import brief
from .._core.time.calendar import Calendar
from .._core.typing import FloatArray, IntArray
from .._core.warnings import UntidyInputWarning, warn
from ._columns import Columns
from ._instruments import Instrument
from ._statistics import is_density
from ._system import System


@dataclass(frozen=True, eq=False)
class Model(Record):
    """A sample with its VAR, of which local projections use the lags and the components."""

    columns: Columns
    calendar: Calendar
    instrument: Instrument
    system: System
    values: FloatArray  # [aggregates, curve] of every period, on the modelled scale
    reported: FloatArray | None  # the same on the reported scale, if that differs
    start: int  # the first period of the system's sample
    interpolated: IntArray
    allows_gaps: bool

    @property
    def data(self) -> FloatArray:
        """The sample on the reported scale."""
        return self.values if self.reported is None else self.reported

    @property
    def curves(self) -> FloatArray:
        """The sample's curves, on the reported scale."""
        return self.data[:, len(self.columns.aggregates) :]

    @property
    def holds_densities(self) -> bool:
        """Whether the reported curves are densities, or could be."""
        columns = self.columns
        return columns.keeps_densities or (
            not columns.holds_quantiles and is_density(self.curves, columns.reported)
        )

    @property
    def periods(self) -> IntArray:
        """Those of the system's sample."""
        return self.start + self.system.periods

    @property
    def deviations(self) -> FloatArray:
        """The modelled values of the system's sample, less their trend."""
        return self.values[self.periods] - self.system.reduction.level(self.system.periods)

    @property
    def column_names(self) -> list[Any]:
        """Those of the modelled values: the aggregates and the points."""
        return [*self.columns.names, *self.columns.modelled.index().tolist()]

    @property
    def series_names(self) -> list[Any]:
        """Those of the aggregates and the kept scores."""
        scores = [f"component {j + 1}" for j in range(self.system.spec.n_components)]
        return [*self.columns.names, *scores]

    @property
    def source_names(self) -> list[Any]:
        """Names for `_identification.sources`."""
        if self.system.spec.identification == "cholesky":
            return [*self.columns.names, *["curve"] * self.columns.has_curve]
        return [self.instrument.name, "other"]

    def find_shock(self, shock: Any, others: list[Any] | None = None) -> int | None:
        """The column of the modelled values that `shock` names, or None if it is in `others`.

        By default those are the VAR's: Z or, without Z, the curve.
        """
        columns, key = self.columns, label_rules.key(shock)
        if others is None:
            recursive = self.system.spec.identification == "cholesky"
            others = ["curve"] * columns.has_curve if recursive else [self.instrument.name, "Z"]
        aggregate, point = columns.find(shock), columns.find_point(shock)
        if aggregate is not None:
            if point is not None and key != label_rules.key(columns.names[aggregate]):
                warn(
                    f"shock={shock!r} is taken as the position of {columns.names[aggregate]!r}, "
                    "but is a grid point too. Name the series by its column label.",
                    UntidyInputWarning,
                )
            return aggregate
        if key in map(label_rules.key, others):
            return None
        if point is not None:
            return len(columns.aggregates) + point
        points = ""
        if columns.has_curve:
            points = f", or a point of the curve from {brief(columns.modelled.index().tolist())}"
            if columns.modelled.kinds == ["position"]:
                points = ". To name a point of the curve, give the points as grid="
        known = list(dict.fromkeys([*columns.names, *others]))
        raise ValueError(f"shock={shock!r} is not known. Use one of {known}{points}.")

    def find_series(self, shock: Any) -> int:
        """The column of the aggregate or point that `shock` must name."""
        return cast(int, self.find_shock(shock, []))

    def locate(self, rows: FloatArray, labelled: int | None) -> int:
        """The period of the first of some consecutive rows, which their labels put at `labelled`.

        Rows without labels stand where they overlap the sample, or else directly after it. So
        do overlapping rows whose numbers all precede the sample's: those count rows, not years.
        """
        if labelled is not None and (self.calendar.kind != "number" or labelled > -len(rows)):
            return labelled
        tolerance = 1e-9 * np.ptp(self.values, axis=0)
        for run, row, sign in [(self.values, rows[0], 1), (rows, self.values[0], -1)]:
            twins = np.flatnonzero((np.abs(run - row) <= tolerance).all(axis=1))
            if len(twins):
                return sign * int(twins[0])
        return len(self.values) if labelled is None else labelled
