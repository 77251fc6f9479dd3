"""The response of a curve and some scalar series to a shock."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._core.typing import Data
from ..plotting._states import StateColumn, plot_states
from ._paths import Paths
from ._stored import describe_errors


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImpulseResponse(Paths):
    """The changes that a shock causes, with a row per horizon from 0.

    Attributes
    ----------
    curves, aggregates, statistics : DataFrame
    lower, upper : Paths or None
        The ends of the pointwise bands, with the same three fields; None without draws.
        A band that is not bounded has infinite ends.
    uniform_lower, uniform_upper : Paths or None
        The ends of bands that hold at all horizons at once: for the curve at all of its points
        together, and for each aggregate or statistic by itself. None without draws.
    std_error : Paths or None
    level : float
    method : {"VAR", "local projection"}
    shock : label
    cumulative : bool
    baseline : Series
        The curve that the shock hits.
    baseline_statistics : Series
        Its statistics.
    densities : DataFrame or None
        With a transformer for distributions: the density at each horizon after the shock,
        which is non-negative and integrates to 1. It is never cumulative.
    baseline_density : Series or None
        The density before the shock, on the same grid.
    errors : str
        The kind of error and band, in words. It is empty without bands.
    adjustments : dict
        From the reason for each widening beyond that kind to its factor.
    n_rows : Series or None
        For local projections: the rows of the regressions at each horizon.
    first_stage_f : Series or None
        Only for multipliers: the instruments' effective F for the shocked sum, at each horizon.
    state_name : label or None
        The column that holds the model's states, if it has any.
    state : label or None
        Its value in the period before the shock. None stands for all states together.
    states : dict
        With the response in all states together: from each state to its own `ImpulseResponse`.
    """

    lower: Paths | None
    upper: Paths | None
    level: float
    shock: Any
    cumulative: bool
    baseline: pd.Series
    baseline_statistics: pd.Series
    densities: pd.DataFrame | None = None
    baseline_density: pd.Series | None = None
    std_error: Paths | None = None
    uniform_lower: Paths | None = None
    uniform_upper: Paths | None = None
    method: str = "VAR"
    errors: str = ""
    adjustments: dict[str, float] = field(default_factory=dict)
    n_rows: pd.Series | None = None
    first_stage_f: pd.Series | None = None
    state_name: Hashable = None
    state: Hashable = None
    states: dict[Hashable, ImpulseResponse] = field(default_factory=dict)

    _signed: ClassVar[bool] = True

    def _notes(self) -> list[str]:
        """Return the lines printed below the responses: errors, first stage and states."""
        lines = describe_errors(self.errors, self.adjustments)
        if self.first_stage_f is not None:
            weakest = self.first_stage_f.idxmin()
            lowest_f = self.first_stage_f[weakest]
            lines.append(f"first-stage F: {lowest_f:.3g} at its lowest, at horizon {weakest}")
        if self.states:
            lines.append(f"by {self.state_name}, {list(self.states)}: in .states and plot_states()")
        return lines

    def _layers(self) -> dict[str, Paths]:
        if self.lower is None or self.upper is None:
            return {"estimate": self}
        return {"estimate": self, "lower": self.lower, "upper": self.upper}

    def _measure(self) -> str:
        """Return words for what the values are, whichever state they belong to."""
        at_point = self.shock in list(self.curves) and self.shock not in list(self.aggregates)
        shock = f"the curve at {self.shock}" if at_point else self.shock
        if self.first_stage_f is not None:
            return f"multiplier of {shock}"
        if self.cumulative:
            return f"cumulative response to {shock}"
        return f"response to {shock}"

    def _state_words(self) -> str:
        """Return words for the state, such as "after slack = 1"; empty if the model has none."""
        if self.state_name is None:
            return ""
        if self.state is None:
            return "in all states together"
        return f"after {self.state_name} = {self.state}"

    def _titles(self) -> tuple[str, str]:
        title = f"{self._measure()} {self._state_words()}".strip()
        band = "" if self.lower is None else f"{100 * self.level:g}% band"
        return title, band

    def _uniform_layers(self) -> dict[str, Paths]:
        if self.uniform_lower is None or self.uniform_upper is None:
            return {}
        return {"uniform_lower": self.uniform_lower, "uniform_upper": self.uniform_upper}

    def _legend(self) -> str:
        return ", ".join(filter(None, [self.method, self._titles()[1]]))

    def to_frame(self, *, full: bool = False) -> pd.DataFrame:
        """Return every value in long form, with its band.

        With `full`, the standard errors and the uniform bands have columns too.
        """
        layers = self._layers()
        if full and self.std_error is not None:
            layers["std_error"] = self.std_error
        if full:
            layers |= self._uniform_layers()
        return self._long(layers)

    def plot_states(
        self, *, names: Data = None, points: Data = None, uniform: bool = False
    ) -> np.ndarray:
        """Draw the states side by side on shared scales, and return the axes, (series, states).

        Parameters
        ----------
        names : label or list of labels, optional
            Aggregates or statistics; by default all of them.
        points : label or list of labels, optional
            Grid points to follow, with their bands. By default the whole curve is a heat map.
        uniform : bool, default=False
            Whether to shade the uniform bands too.
        """
        if not self.states:
            raise ValueError(
                "This response has no states to compare. Fit FunctionalLP(state=...), and leave "
                "state out of the call that makes the response."
            )
        if names is None:
            names = list(self._series())
        has_surface = points is None and not self.curves.empty
        if points is None:
            points = []
        columns = []
        for response in self.states.values():
            layers = response._layers()
            if uniform:
                layers |= response._uniform_layers()
            selected = [layer._select(names, points) for layer in layers.values()]
            surface = response._named_curves() if has_surface else None
            columns.append(StateColumn(response._state_words(), selected, surface))
        _, band = self._titles()
        return plot_states(columns, self._measure(), band)
