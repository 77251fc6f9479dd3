"""Responses on the modelled scale as users get them: transformed back, measured and labelled.

*Deviations* are the responses that a model estimates, (..., n_horizons, [aggregates, modelled
curve]). *Changes* are those that users see, (..., n_horizons, [aggregates, reported curve,
statistics]).
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._core.input import labels as label_rules
from ..._core.limits import check_memory
from ..._core.messages import show
from ..._core.parameters import check_count, check_flag, check_level
from ..._core.typing import FloatArray
from ..._core.warnings import SpecificationWarning, warn
from ...results._paths import Paths
from ...results._responses import ImpulseResponse
from .._series.distributions import may_be_quantiles, refuse_rising_densities
from .bands import Bands
from .model import Model
from .statistics import Statistics, WantedStatistics, name_statistics

#: With fewer draws than this, the tails of a 90% band would hold none.
_FEWEST_DRAWS = 20

#: Raw densities may go this far below zero, in mass, before a warning.
_NEGATIVE_MASS = 0.005

#: The step of a numerical derivative, as a share of the change that it is taken along.
_DERIVATIVE_STEP = 1e-2


def read_size(size: object) -> float | None:
    """Check the size of a shock, and return it. None stands for one standard deviation."""
    if size is None:
        return None
    if isinstance(size, bool) or not isinstance(size, Real) or not np.isfinite(float(size)):
        raise ValueError(f"size={show(size)} is not valid. Use a finite number, or None.")
    return float(size)


def read_draws(n_draws: int) -> int:
    """Check that there are no draws, or enough to have quantiles, and return their number."""
    if 0 < check_count(n_draws, "n_draws", 0) < _FEWEST_DRAWS:
        raise ValueError(
            f"n_draws={n_draws} is too few for a band. Use {_FEWEST_DRAWS} or more (500 is "
            "usual), or 0 for no bands."
        )
    return int(n_draws)


def _read_statistics(model: Model, statistics: WantedStatistics, log_scale: bool) -> Statistics:
    """Return the wanted statistics, for the kind of curve that the model reports.

    If no transformer says which kind that is, curves that rise on a grid of probabilities are
    taken as quantile curves, and all others as densities.
    """
    columns = model.columns
    named = name_statistics(statistics)
    if named and not columns.has_curve:
        raise ValueError("statistics describe a curve, and X has none. Leave them out.")
    log_scale = check_flag(log_scale, "log_scale")
    wanted = Statistics(named, columns.reported, columns.holds_quantiles, log_scale)
    kind_is_known = columns.holds_quantiles or columns.keeps_densities
    if kind_is_known or not wanted.needs_distribution:
        return wanted
    if not may_be_quantiles(model.curves, columns.reported):
        return wanted
    if model.holds_densities:
        refuse_rising_densities()
    return replace(wanted, quantiles=True)


def _read_baseline(model: Model, period: Hashable) -> FloatArray:
    """Return the modelled values that a shock hits: one period's, or for None the sample's mean.

    A period of a panel stands for the mean of its units.
    """
    if period is None:
        return model.values[model.periods].mean(axis=0)
    index = model.calendar.index(np.arange(model.calendar.periods.max() + 1))
    keys = [label_rules.key(label) for label in index]
    if label_rules.key(period) not in keys:
        raise ValueError(
            f"baseline={show(period)} is no period of the sample. Use a label from {index[0]} to "
            f"{index[-1]}, or None for the mean."
        )
    number = keys.index(label_rules.key(period))
    if model.panel is None:
        return model.values[number]
    in_period = model.timeline.periods == number
    if not in_period.any():
        raise ValueError(
            f"baseline={show(period)} is a period in which no unit has a row. Use another."
        )
    return model.values[in_period].mean(axis=0)


@dataclass(frozen=True, eq=False)
class Tracer:
    """What a user wants to see of a response, however that is estimated.

    Attributes
    ----------
    model : Model
        Has the transformer and the labels.
    horizon : int
        The last period after the shock.
    level : float
        The coverage of the bands.
    cumulative : bool
        Whether changes are summed up to each horizon.
    baseline : ndarray of shape (n_values,)
        The modelled values that the shock hits.
    statistics : Statistics
        The features of the curve to trace as well.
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
        horizon: int,
        level: float,
        cumulative: bool,
        statistics: WantedStatistics,
        log_scale: bool,
        baseline: Hashable,
    ) -> "Tracer":
        """Check the arguments of `impulse_response` that both estimators have, for this `model`.

        They are `horizon`, `level`, `cumulative`, `statistics`, `log_scale` and `baseline`.
        """
        tracer = cls(
            model,
            check_count(horizon, "horizon", 0),
            check_level(level),
            check_flag(cumulative, "cumulative"),
            _read_baseline(model, baseline),
            _read_statistics(model, statistics, log_scale),
        )
        tracer.statistics.check(tracer.baseline_curve)
        return tracer

    @classmethod
    def of_sums(cls, model: Model, horizon: int, level: float) -> "Tracer":
        """Return the tracer of a `model`'s sums up to `horizon`, with bands of this `level`."""
        return cls.read(
            model, horizon, level, cumulative=True, statistics=None, log_scale=False, baseline=None
        )

    @property
    def curve(self) -> slice:
        """Where the curve stands among the changes."""
        return slice(len(self.model.columns.aggregates), self.model.data.shape[1])

    @property
    def width(self) -> int:
        """The number of values at one horizon: of changes or of deviations, whichever is more."""
        return max(self.curve.stop + len(self.statistics.wanted), len(self.baseline))

    @cached_property
    def baseline_curve(self) -> FloatArray:
        """The reported curve without the shock."""
        return self.model.columns.report(self.baseline)[self.curve]

    def _shocked_curves(self, deviations: FloatArray) -> FloatArray:
        """Return the reported curves that result when deviations are added to the baseline."""
        return self.model.columns.report(self.baseline + deviations)[..., self.curve]

    def changes(self, deviations: FloatArray) -> FloatArray:
        """Return the changes that some deviations amount to."""
        aggregates, curves = np.split(deviations, [self.curve.start], axis=-1)
        if self.model.columns.back:
            curves = self._shocked_curves(deviations) - self.baseline_curve
        parts = [aggregates, curves]
        if self.statistics.wanted:
            after_shock = self.statistics(self.baseline_curve + curves)
            parts.append(after_shock - self.statistics(self.baseline_curve))
        changes = np.concatenate(parts, axis=-1)
        return changes.cumsum(axis=-2) if self.cumulative else changes

    def linearised(self, deviations: FloatArray, errors: FloatArray) -> FloatArray:
        """Return what small `errors` in the deviations do to the changes: the delta method."""
        is_linear = not self.model.columns.back and not self.statistics.wanted
        if is_linear:
            return self.changes(errors)
        nearby = self.changes(deviations + _DERIVATIVE_STEP * errors)
        return (nearby - self.changes(deviations)) / _DERIVATIVE_STEP

    def estimate(self, deviations: FloatArray) -> FloatArray:
        """Return the changes for the estimated deviations, and check their statistics."""
        changes = self.changes(deviations)
        is_defined = np.isfinite(changes[:, self.curve.stop :]).all(axis=0)
        if not is_defined.all():
            name = list(self.statistics.wanted)[int(np.argmin(is_defined))]
            raise ValueError(
                f"The statistic {show(name)} is not finite for the baseline or a responding curve. "
                "The 90-10 ratio and the Theil and mean log deviation indices need a positive "
                "variable: estimate densities with bounds=(0, None), or model logarithms and set "
                "log_scale=True."
            )
        if self.statistics.needs_distribution and not self.statistics.quantiles:
            self._warn_if_negative(self._shocked_curves(deviations))
        return changes

    def _warn_if_negative(self, densities: FloatArray) -> None:
        """Warn if any of the densities (n_horizons, n_points) has much mass below zero."""
        negative_mass = (np.maximum(-densities, 0) @ self.statistics.layout.weights).max()
        if negative_mass > _NEGATIVE_MASS:
            warn(
                f"The responding densities are negative in places ({negative_mass:.1%} of the "
                "mass), and the statistics treat those parts as zero. Use "
                "transformer=CLRTransformer(), or a smaller shock.",
                SpecificationWarning,
            )

    def result(
        self, shock: Hashable, method: str, deviations: FloatArray, bands: Bands | None
    ) -> ImpulseResponse:
        """Return the labelled response to `shock`: the `deviations` and `bands` of a `method`."""
        response = self.labelled(shock, method, self.changes(deviations), bands)
        baseline_density, densities = self._densities(deviations)
        return replace(response, baseline_density=baseline_density, densities=densities)

    def labelled(
        self, shock: Hashable, method: str, changes: FloatArray, bands: Bands | None
    ) -> ImpulseResponse:
        """Return a `method`'s `changes` and `bands` as a response to `shock`, without densities."""
        columns = self.model.columns
        uncertainty: dict[str, Any] = {"lower": None, "upper": None}
        if bands is not None:
            uncertainty = {name: self._label(values) for name, values in bands.layers().items()}
            uncertainty["errors"] = bands.errors
            uncertainty["adjustments"] = bands.adjustments
        estimate = self._label(changes)
        baseline_curves, _ = columns.frames(columns.report(self.baseline)[None], pd.RangeIndex(1))
        baseline_statistics = self.statistics(self.baseline_curve)
        return ImpulseResponse(
            estimate.curves,
            estimate.aggregates,
            estimate.statistics,
            level=self.level,
            method=method,
            shock=shock,
            cumulative=self.cumulative,
            baseline=baseline_curves.iloc[0].rename("baseline"),
            baseline_statistics=pd.Series(baseline_statistics, self._names(), name="baseline"),
            **uncertainty,
        )

    def _horizons(self) -> pd.Index:
        """Return the index of the horizons."""
        return pd.RangeIndex(self.horizon + 1, name="horizon")

    def _names(self) -> pd.Index:
        """Return the index of the statistics."""
        return pd.Index(list(self.statistics.wanted), dtype=object)

    def _label(self, changes: FloatArray) -> Paths:
        """Return changes (n_horizons, n_changes) as tables of curves, aggregates and statistics."""
        horizons = self._horizons()
        values, statistics = np.split(changes, [self.curve.stop], axis=1)
        curves, aggregates = self.model.columns.frames(values, horizons)
        return Paths(curves, aggregates, pd.DataFrame(statistics.copy(), horizons, self._names()))

    def _densities(self, deviations: FloatArray) -> tuple[pd.Series | None, pd.DataFrame | None]:
        """Return the density before the shock and that at each horizon, or else None twice.

        Only quantile curves, and densities that a transformer keeps valid, give true densities.
        """
        layout = self.model.columns.reported
        curves = np.vstack([self.baseline_curve, self._shocked_curves(deviations)])
        if self.statistics.quantiles and len(layout) > 1 and np.ptp(curves) > 0:
            check_memory((len(curves), 128), "The responding densities", "Use a shorter horizon.")
            grid, values = self.statistics.distributions(curves).densities()
            frame = pd.DataFrame(values, columns=grid)
        elif self.model.columns.keeps_densities:
            frame = pd.DataFrame(curves[:, layout.order], columns=layout.index()[layout.order])
        else:
            return None, None
        return frame.iloc[0].rename("baseline"), frame.iloc[1:].set_axis(self._horizons())
