"""Responses on the modelled scale as users get them: transformed back, measured and labelled."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.input import labels as label_rules
from .._core.limits import check_memory
from .._core.parameters import check_count, check_flag, check_level
from .._core.typing import FloatArray
from .._core.warnings import SpecificationWarning, warn
from ..results._paths import Paths
from ..results._responses import ImpulseResponse
from ._bands import Bands
from ._model import Model
from ._statistics import Statistics, may_be_quantiles, name_statistics, refuse_rising_densities

_FEWEST_DRAWS = 20

#: Raw densities may go this far below zero, in mass, before a warning.
_NEGATIVE_MASS = 0.005

#: The step of a numerical derivative, as a share of the change that it is taken along.
_STEP = 1e-2


def read_size(size: Any) -> float | None:
    """The size of a shock, or None for one standard deviation."""
    is_number = isinstance(size, Real) and not isinstance(size, bool) and np.isfinite(float(size))
    if size is not None and not is_number:
        raise ValueError(f"size={size!r} is not valid. Use a finite number, or None.")
    return None if size is None else float(size)


def read_draws(n_draws: Any) -> int:
    """No draws, or enough to have quantiles."""
    if 0 < check_count(n_draws, "n_draws", 0) < _FEWEST_DRAWS:
        raise ValueError(
            f"n_draws={n_draws} is too few for a band. Use {_FEWEST_DRAWS} or more (500 is "
            "usual), or 0 for no bands."
        )
    return int(n_draws)


def _read_statistics(model: Model, statistics: Any, log_scale: Any) -> Statistics:
    """The wanted statistics, for the kind of curve that the model reports."""
    columns, named = model.columns, name_statistics(statistics)
    if named and not columns.has_curve:
        raise ValueError("statistics describe a curve, and X has none. Leave them out.")
    wanted = Statistics(
        named, columns.reported, columns.holds_quantiles, check_flag(log_scale, "log_scale")
    )
    undeclared = wanted.needs_distribution and not (wanted.quantiles or columns.keeps_densities)
    if undeclared and may_be_quantiles(model.curves, columns.reported):
        if model.holds_densities:
            refuse_rising_densities()
        return replace(wanted, quantiles=True)
    return wanted


def _read_baseline(model: Model, period: Any) -> FloatArray:
    """The modelled values that a shock hits: the sample's mean, or those of one period."""
    if period is None:
        return model.values[model.periods].mean(axis=0)
    index = model.calendar.index(np.arange(len(model.values)))
    keys = [label_rules.key(label) for label in index]
    if label_rules.key(period) not in keys:
        raise ValueError(
            f"baseline={period!r} is no period of the sample. Use a label from {index[0]} to "
            f"{index[-1]}, or None for the mean."
        )
    return model.values[keys.index(label_rules.key(period))]


@dataclass(frozen=True, eq=False)
class Tracer:
    """What a user wants to see of a response, however that is estimated.

    *Deviations* are (…, horizons, [aggregates, modelled curve]), and *changes* are
    (…, horizons, [aggregates, reported curve, statistics]).
    """

    model: Model
    horizon: int
    level: float
    cumulative: bool
    baseline: FloatArray
    statistics: Statistics

    @classmethod
    def read(
        cls,
        model: Model,
        horizon: Any,
        level: Any,
        cumulative: Any,
        statistics: Any,
        log_scale: Any,
        baseline: Any,
    ) -> "Tracer":
        tracer = cls(
            model,
            check_count(horizon, "horizon", 0),
            check_level(level),
            check_flag(cumulative, "cumulative"),
            _read_baseline(model, baseline),
            _read_statistics(model, statistics, log_scale),
        )
        tracer.statistics.check(tracer.resting)
        return tracer

    @property
    def curve(self) -> slice:
        """Where the curve stands among the changes."""
        return slice(len(self.model.columns.aggregates), self.model.data.shape[1])

    @property
    def width(self) -> int:
        """The most values that a horizon has on any scale."""
        return max(self.curve.stop + len(self.statistics.wanted), len(self.baseline))

    @cached_property
    def resting(self) -> FloatArray:
        """The reported curve without the shock."""
        return self.model.columns.report(self.baseline)[self.curve]

    def _shocked(self, deviations: FloatArray) -> FloatArray:
        return self.model.columns.report(self.baseline + deviations)[..., self.curve]

    def changes(self, deviations: FloatArray) -> FloatArray:
        aggregates, curves = np.split(deviations, [self.curve.start], axis=-1)
        if self.model.columns.back:
            curves = self._shocked(deviations) - self.resting
        parts = [aggregates, curves]
        if self.statistics.wanted:
            parts.append(self.statistics(self.resting + curves) - self.statistics(self.resting))
        changes = np.concatenate(parts, axis=-1)
        return changes.cumsum(axis=-2) if self.cumulative else changes

    def linearised(self, deviations: FloatArray, errors: FloatArray) -> FloatArray:
        """What a stack of small errors in the deviations does to the changes: the delta method."""
        if not self.model.columns.back and not self.statistics.wanted:
            return self.changes(errors)
        return (self.changes(deviations + _STEP * errors) - self.changes(deviations)) / _STEP

    def estimate(self, deviations: FloatArray) -> FloatArray:
        """The changes, after a check that their statistics make sense."""
        changes, statistics = self.changes(deviations), self.statistics
        undefined = ~np.isfinite(changes[:, self.curve.stop :]).all(axis=0)
        if undefined.any():
            raise ValueError(
                f"The statistic {list(statistics.wanted)[int(np.argmax(undefined))]!r} is not "
                "finite for the baseline or a responding curve. The 90-10 ratio and the Theil and "
                "mean log deviation indices need a positive variable: estimate densities with "
                "bounds=(0, None), or model logarithms and set log_scale=True."
            )
        if statistics.needs_distribution and not statistics.quantiles:
            negative = (np.maximum(-self._shocked(deviations), 0) @ statistics.layout.weights).max()
            if negative > _NEGATIVE_MASS:
                warn(
                    f"The responding densities are negative in places ({negative:.1%} of the "
                    "mass), and the statistics treat those parts as zero. Use "
                    "transformer=CLRTransformer(), or a smaller shock.",
                    SpecificationWarning,
                )
        return changes

    def result(
        self, shock: Any, method: str, deviations: FloatArray, bands: Bands | None
    ) -> ImpulseResponse:
        """The labelled response."""
        columns, index = self.model.columns, pd.RangeIndex(self.horizon + 1, name="horizon")
        names = pd.Index(list(self.statistics.wanted), dtype=object)

        def label(changes: FloatArray) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
            own, rest = np.split(changes, [self.curve.stop], axis=1)
            return *columns.frames(own, index), pd.DataFrame(rest.copy(), index, names)

        layers: dict[str, Any] = {"lower": None, "upper": None}
        if bands is not None:
            layers = {name: Paths(*label(values)) for name, values in bands.layers().items()}
        curve = columns.frames(columns.report(self.baseline)[None], index[:1])[0].iloc[0]
        curves, aggregates, statistics = label(self.changes(deviations))
        return ImpulseResponse(
            curves,
            aggregates,
            statistics,
            level=self.level,
            method=method,
            shock=shock,
            cumulative=self.cumulative,
            baseline=curve.rename("baseline"),
            baseline_statistics=pd.Series(self.statistics(self.resting), names, name="baseline"),
            **layers,
            **self._densities(np.vstack([self.resting, self._shocked(deviations)]), index),
        )

    def _densities(self, curves: FloatArray, index: pd.Index) -> dict[str, Any]:
        """The baseline (the first row of `curves`) and the responding curves, as true densities."""
        layout = self.model.columns.reported
        if self.statistics.quantiles and len(layout) > 1 and np.ptp(curves) > 0:
            check_memory((len(curves), 128), "The responding densities", "Use a shorter horizon.")
            grid, values = self.statistics.distributions(curves).densities()
            frame = pd.DataFrame(values, columns=grid)
        elif self.model.columns.keeps_densities:
            frame = pd.DataFrame(curves[:, layout.order], columns=layout.index()[layout.order])
        else:
            return {}
        baseline = frame.iloc[0].rename("baseline")
        return {"baseline_density": baseline, "densities": frame.iloc[1:].set_axis(index)}
