"""The outcome of a test."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ._notebook import html_table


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

    def __repr__(self) -> str:
        return (
            f"{self.name} test\n  null: {self.null}\n"
            f"  statistic: {self.statistic:.4g}, against {self.distribution}\n"
            f"  p-value: {self.p_value:.3g}"
        )

    def _repr_html_(self) -> str:
        return html_table(f"{self.name} test", self.to_frame())
