"""Sample weights, and how many observations they stand for.

A frequency weight counts repeats of its row, so the sample is as large as the weights' sum. A
sampling weight gives a row's relative importance, and the sample is as large as its rows.
"""

from dataclasses import dataclass

import numpy as np

from ..base import Record
from ..parameters import check_choice
from ..typing import Data, FloatArray
from ..warnings import InferenceWarning, warn
from .tables import Table, read_vector

#: Whole-number weights that average more than this are more likely populations than repeats.
_PLAUSIBLE_REPEATS = 20
#: A sum of squared weights below this, or above its inverse, is too near a float's limits.
_SMALLEST_SQUARES = 1e-290


def read_weights(sample_weight: Data, rows: Table) -> FloatArray | None:
    """Return a copy of the weights, one for each row of `rows`; None if none were given.

    They must be finite, not negative, and not all zero.
    """
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(len(rows), sample_weight)
    table = read_vector(sample_weight, "sample_weight", rows)
    weights = table.numbers(remedy="Give every row a weight; 0 leaves it out.")[:, 0].copy()
    if weights.min() < 0:
        first_negative = int(np.argmax(weights < 0))
        raise ValueError(
            f"sample_weight is negative in row {rows.row(first_negative)!r}. "
            "Weights must be 0 or more."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give some rows a non-zero weight.")
    return weights


@dataclass(frozen=True, eq=False)
class SampleSize(Record):
    """How large a weighted sample is.

    Attributes
    ----------
    n : float
        The number of observations, for degrees of freedom.
    effective : float
        The number of equally weighted rows that would be as precise (Kish's effective size), for
        tuning.
    unit : float
        The factor that makes the weights add up to `n`.
    frequency : bool
        Whether a weight counts repeats of its row.
    rows : int
        The number of rows with a weight above zero.
    """

    n: float
    effective: float
    unit: float
    frequency: bool
    rows: int


@dataclass(frozen=True, eq=False)
class Tally(Record):
    """The sums of the weights that decide a sample's size. Tallies of batches add up.

    Attributes
    ----------
    rows : int
        The number of rows with a weight above zero.
    total, squares : float
        The sum of the weights, and that of their squares.
    whole : bool
        Whether every weight is a whole number.
    """

    rows: int
    total: float
    squares: float
    whole: bool

    @classmethod
    def of(cls, weights: FloatArray | None, n_rows: int) -> "Tally":
        """Return the tally of `weights`. None stands for a weight of 1 in each of `n_rows` rows."""
        if weights is None:
            return cls(rows=n_rows, total=float(n_rows), squares=float(n_rows), whole=True)
        return cls(
            rows=int(np.count_nonzero(weights)),
            total=float(weights.sum()),
            squares=float(weights @ weights),
            whole=bool((weights == np.round(weights)).all()),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            rows=self.rows + other.rows,
            total=self.total + other.total,
            squares=self.squares + other.squares,
            whole=self.whole and other.whole,
        )

    def counts_repeats(self, weight_type: str) -> bool:
        """Return whether the weights are frequencies. To "auto", whole numbers are."""
        check_choice(weight_type, "weight_type", ("auto", "frequency", "sampling"))
        if weight_type == "auto":
            return self.whole  # as in scikit-learn, where a weight of 2 is a repeated row
        return weight_type == "frequency"

    def size(self, weight_type: str) -> SampleSize:
        """Return the sample's size, with the weights read as `weight_type` says."""
        if self.rows and not _SMALLEST_SQUARES < self.squares < 1 / _SMALLEST_SQUARES:
            raise ValueError(
                f"sample_weight averages {self.total / self.rows:.1e}, whose square a float cannot "
                "hold. Divide the weights by the largest of them."
            )
        if not self.counts_repeats(weight_type):
            return SampleSize(
                n=float(self.rows),
                effective=self.total**2 / self.squares,
                unit=self.rows / self.total,
                frequency=False,
                rows=self.rows,
            )
        if weight_type == "auto" and self.total > _PLAUSIBLE_REPEATS * self.rows:
            warn(
                f"sample_weight holds whole numbers, so its {self.rows:,} rows count as "
                f"{self.total:,.0f} observations in tuning and standard errors. For survey or "
                "population weights set weight_type='sampling'; for true counts, 'frequency'.",
                InferenceWarning,
            )
        return SampleSize(
            n=self.total, effective=self.total, unit=1.0, frequency=True, rows=self.rows
        )
