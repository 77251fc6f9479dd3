"""Sample weights, and how many observations they stand for."""

from dataclasses import dataclass

import numpy as np

from ..base import Record
from ..parameters import check_choice
from ..typing import Data, FloatArray
from ..warnings import InferenceWarning, warn
from .tables import Table, read_vector

#: Whole-number weights that average more than this are more likely populations than repeats.
_PLAUSIBLE_REPEATS = 20


def read_weights(sample_weight: Data, rows: Table) -> FloatArray | None:
    """A copy of the weights, checked: finite, not negative, not all zero."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(len(rows), sample_weight)
    table = read_vector(sample_weight, "sample_weight", rows)
    weights = table.numbers(remedy="Give every row a weight; 0 leaves it out.")[:, 0].copy()
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight is negative in row {rows.row(int(np.argmax(weights < 0)))!r}. "
            "Weights must be 0 or more."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give some rows a non-zero weight.")
    return weights


@dataclass(frozen=True, eq=False)
class Tally(Record):
    """The sums of the weights that decide a sample's size. Tallies of batches add up."""

    rows: int  # with a weight above zero
    total: float
    squares: float
    whole: bool

    @classmethod
    def of(cls, weights: FloatArray | None, n_rows: int) -> "Tally":
        if weights is None:
            return cls(n_rows, float(n_rows), float(n_rows), True)
        whole = bool((weights == np.round(weights)).all())
        rows = int(np.count_nonzero(weights))
        return cls(rows, float(weights.sum()), float(weights @ weights), whole)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.rows + other.rows,
            self.total + other.total,
            self.squares + other.squares,
            self.whole and other.whole,
        )

    def counts_repeats(self, weight_type: str) -> bool:
        """Whether a weight counts repeats. "auto" takes whole numbers, as scikit-learn does."""
        check_choice(weight_type, "weight_type", ("auto", "frequency", "sampling"))
        return self.whole if weight_type == "auto" else weight_type == "frequency"

    def size(self, weight_type: str) -> "SampleSize":
        """Read the weights as repeats ("frequency") or as relative importance ("sampling")."""
        if not self.counts_repeats(weight_type):
            effective = self.total**2 / self.squares
            return SampleSize(float(self.rows), effective, self.rows / self.total, False, self.rows)
        if weight_type == "auto" and self.total > _PLAUSIBLE_REPEATS * self.rows:
            warn(
                f"sample_weight holds whole numbers, so its {self.rows:,} rows count as "
                f"{self.total:,.0f} observations in tuning and standard errors. For survey or "
                "population weights set weight_type='sampling'; for true counts, 'frequency'.",
                InferenceWarning,
            )
        return SampleSize(self.total, self.total, 1.0, True, self.rows)


@dataclass(frozen=True, eq=False)
class SampleSize(Record):
    """How large a weighted sample is."""

    n: float  # observations, for degrees of freedom
    effective: float  # Kish's effective size, for tuning
    unit: float  # weights times this add up to n
    frequency: bool  # whether a weight counts repeats of its row
    rows: int  # with a weight above zero
