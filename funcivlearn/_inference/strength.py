"""How strong the instruments are: one table, one verdict and one warning."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.input.labels import describe_point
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
    """A row for each "regressor", each "direction" of a curve, or each "time", as `rows` says.

    `effective_f` is that of Montiel Olea & Pflueger (2013), under the model's own errors and
    given any other endogenous regressors.
    """

    rows: str
    index: pd.Index  # of times: (regressor, time) where several regressors are endogenous
    effective_f: FloatArray
    partial_r2: FloatArray
    remedy: str
    columns: dict[str, Any] = field(default_factory=dict)  # the family's own, which come first
    name: Any = None  # of the regressor, where the index does not give it
    lower_f: FloatArray | None = None  # a lower F that decides, where the effective one can mislead

    @property
    def deciding_f(self) -> FloatArray:
        return self.effective_f if self.lower_f is None else np.fmin(self.effective_f, self.lower_f)

    @property
    def weak(self) -> BoolArray:
        return self.deciding_f < WEAK_F

    def to_frame(self) -> pd.DataFrame:
        table = pd.DataFrame(self.columns, index=self.index, copy=True)
        return table.assign(
            weak=self.weak, partial_r2=self.partial_r2, effective_f=self.effective_f
        )

    def caution(self) -> str | None:
        """What to tell the user, unless the instruments are strong enough for the fit."""
        f, doubtful = self.deciding_f, self.weak
        if self.rows == "direction" and not doubtful.all():
            # Tuning keeps a later direction for what it adds, so only noise is reported there.
            doubtful = f < _NOISE_F
        if self.rows == "time":
            regressors = self.index.codes[0] if self.index.nlevels > 1 else np.zeros(len(f), int)
            doubtful = doubtful & (
                pd.Series(doubtful).groupby(regressors).transform("mean") >= _WEAK_TIMES
            )
        if not doubtful.any():
            return None
        best = bool(self.rows == "direction" and doubtful.all())
        worst = int(f.argmax() if best else np.argmin(np.where(doubtful, f, np.inf)))
        return (
            f"The instruments are weak {self._where(worst)}: the {'best ' * best}first-stage F is "
            f"{f[worst]:.2g}, below {WEAK_F:g}, so estimates lean towards least squares and "
            f"intervals may mislead. See first_stage(). {self.remedy}"
        )

    def _where(self, row: int) -> str:
        label = self.index[row]
        if self.rows == "regressor":
            return f"for {label!r}"
        if self.rows == "direction":
            return (
                f"for direction {label} of {self.name}"
                if len(self.index) > 1
                else f"for {self.name}"
            )
        name, time = label if self.index.nlevels > 1 else (self.name, label)
        own = self.index.get_loc(name) if self.index.nlevels > 1 else slice(None)
        weak, time = self.weak[own], describe_point(time)
        return f"for {name!r} at {weak.sum()} of {len(weak)} times, and most so at {time}"

    def warn(self) -> None:
        if message := self.caution():
            warn(message, WeakInstrumentsWarning)
