"""The outcome of a test."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ._notebook import html_table
from ._numbers import format_number

#: The printed verdict judges the p-value at this customary level.
_VERDICT_LEVEL = 0.05


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A test statistic, with what it tests and how it is judged.

    Attributes
    ----------
    name : str
        What the test is called.
    statistic : float
        The test statistic.
    p_value : float
        The probability of a statistic at least this extreme, if the hypothesis holds.
    null : str
        The hypothesis, in words. A small `p_value` speaks against it.
    distribution : str
        The statistic's distribution under that hypothesis.
    """

    name: str
    statistic: float
    p_value: float
    null: str
    distribution: str

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases stored a Greek letter, which Windows' usual encoding cannot print.
        distribution = state["distribution"].replace("χ²", "chi2")
        vars(self).update(state, distribution=distribution)

    def to_frame(self) -> pd.DataFrame:
        """Return one row, labelled by the test's name, with the other fields as columns."""
        row = {
            "statistic": self.statistic,
            "p_value": self.p_value,
            "null": self.null,
            "distribution": self.distribution,
        }
        return pd.DataFrame(row, index=[self.name])

    def _headline(self) -> str:
        """Return the test's name, its p-value and what follows from that."""
        if math.isnan(self.p_value):
            return f"{self.name} test: there is no p-value, and so no verdict"
        verdict = "reject" if self.p_value < _VERDICT_LEVEL else "do not reject"
        return (
            f"{self.name} test: p = {self.p_value:.3g}, so the data {verdict} the null at the "
            f"{_VERDICT_LEVEL:.0%} level"
        )

    def __repr__(self) -> str:
        return (
            f"{self._headline()}\n  null: {self.null}\n"
            f"  statistic: {format_number(self.statistic)}\n"
            f"  its distribution under the null: {self.distribution}"
        )

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self.to_frame())
