"""The response of a curve and some scalar series to a shock."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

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

    _signed: ClassVar[bool] = True

    def _notes(self) -> list[str]:
        return describe_errors(self.errors, self.adjustments)

    def _layers(self) -> dict[str, Paths]:
        if self.lower is None or self.upper is None:
            return {"estimate": self}
        return {"estimate": self, "lower": self.lower, "upper": self.upper}

    def _titles(self) -> tuple[str, str]:
        at_point = self.shock in list(self.curves) and self.shock not in list(self.aggregates)
        title = (
            f"{'cumulative ' * self.cumulative}response to {'the curve at ' * at_point}{self.shock}"
        )
        return title, "" if self.lower is None else f"{100 * self.level:g}% band"

    def _uniform_layers(self) -> dict[str, Paths]:
        if self.uniform_lower is None or self.uniform_upper is None:
            return {}
        return {"uniform_lower": self.uniform_lower, "uniform_upper": self.uniform_upper}

    def _legend(self) -> str:
        return ", ".join(filter(None, [self.method, self._titles()[1]]))

    def to_frame(self, *, full: bool = False) -> pd.DataFrame:
        """Every value in long form, as in `Paths`; with `full`, also errors and uniform bands."""
        errors = {} if self.std_error is None else {"std_error": self.std_error}
        return self._long(self._layers() | (errors | self._uniform_layers() if full else {}))
