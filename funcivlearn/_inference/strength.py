"""How strong the instruments are: one table, one verdict and one warning."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.input.labels import describe_point
from .._core.messages import show
from .._core.typing import BoolArray, FloatArray
from .._core.warnings import WeakInstrumentsWarning, warn

#: The rule of thumb of Staiger & Stock (1997), applied to the effective F.
WEAK_F = 10.0
#: Pure noise gives a direction an F of 1 to 2, and seldom more than this.
_NOISE_F = 4.0
#: A spline is noisy at its very ends, so fewer weak times than this share raise no warning.
_WEAK_TIMES = 0.1


@dataclass(frozen=True, eq=False)
class Strength:
    """The first stage's F statistics, for each regressor, each direction of a curve or each time.

    Attributes
    ----------
    rows : {"regressor", "direction", "time"}
        What a row stands for.
    index : pandas.Index
        The rows' labels. For times with several endogenous regressors they are (regressor, time).
    effective_f : ndarray of shape (rows,)
        The F of Montiel Olea & Pflueger (2013), under the model's own errors and given any other
        endogenous regressors.
    partial_r2 : ndarray of shape (rows,)
        The share of the variance that the instruments explain, net of the controls.
    remedy : str
        What a warning advises.
    columns : dict
        The family's own columns of the table, which come first.
    name : label or None
        The regressor's name, where the index does not give it.
    lower_f : ndarray of shape (rows,) or None
        Another F, which decides where it is lower, for designs in which the effective one misleads.
    """

    rows: str
    index: pd.Index
    effective_f: FloatArray
    partial_r2: FloatArray
    remedy: str
    columns: dict[str, Any] = field(default_factory=dict)
    name: Hashable = None
    lower_f: FloatArray | None = None

    @property
    def deciding_f(self) -> FloatArray:
        """The F by which each row is judged."""
        return self.effective_f if self.lower_f is None else np.fmin(self.effective_f, self.lower_f)

    @property
    def weak(self) -> BoolArray:
        """A mask of the rows whose F falls short of the rule of thumb."""
        return self.deciding_f < WEAK_F

    def regressors(self) -> list[Hashable]:
        """Return the names of the instrumented regressors."""
        if self.rows == "regressor" or self.index.nlevels > 1:
            return list(self.index.unique(0))
        return [self.name]

    def to_frame(self) -> pd.DataFrame:
        """Return the table that `first_stage` shows."""
        table = pd.DataFrame(self.columns, index=self.index, copy=True)
        return table.assign(
            weak=self.weak, partial_r2=self.partial_r2, effective_f=self.effective_f
        )

    def _doubtful(self) -> BoolArray:
        """Return a mask of the weak rows that are worth a warning."""
        if self.rows == "direction" and not self.weak.all():
            # Tuning keeps a later direction for what it adds, so only noise is reported there.
            return self.deciding_f < _NOISE_F
        if self.rows != "time":
            return self.weak
        regressor = self.index.codes[0] if self.index.nlevels > 1 else np.zeros(len(self.index))
        share_of_weak_times = pd.Series(self.weak).groupby(regressor).transform("mean")
        return self.weak & (share_of_weak_times.to_numpy() >= _WEAK_TIMES)

    def caution(self) -> str | None:
        """Return what to tell the user, unless the instruments are strong enough for the fit."""
        doubtful = self._doubtful()
        if not doubtful.any():
            return None
        f_statistics = self.deciding_f
        if self.rows == "direction" and doubtful.all():
            row = int(f_statistics.argmax())
            which = "best first-stage F"
        else:
            row = int(np.argmin(np.where(doubtful, f_statistics, np.inf)))
            which = "first-stage F"
        return (
            f"The instruments are weak {self._where(row)}: the {which} is "
            f"{f_statistics[row]:.2g}, below {WEAK_F:g}, so estimates lean towards least squares "
            f"and intervals may mislead. See first_stage(). {self.remedy}"
        )

    def _where(self, row: int) -> str:
        """Return the words that say what the weak `row` stands for."""
        label = self.index[row]
        if self.rows == "regressor":
            return f"for {show(label)}"
        if self.rows == "direction" and len(self.index) == 1:
            return f"for {self.name}"
        if self.rows == "direction":
            return f"for direction {label} of {self.name}"
        if self.index.nlevels > 1:
            name, time = label
            weak = self.weak[self.index.get_loc(name)]
        else:
            name = self.name
            time = label
            weak = self.weak
        return (
            f"for {show(name)} at {weak.sum()} of {len(weak)} times, and most so at "
            f"{describe_point(time)}"
        )

    def warn(self) -> None:
        """Warn if the instruments are too weak for the fit."""
        message = self.caution()
        if message:
            warn(message, WeakInstrumentsWarning)
