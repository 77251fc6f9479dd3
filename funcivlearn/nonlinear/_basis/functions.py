"""The functions of a curve from which terms are built: a line, bends, and both times a modifier."""

from dataclasses import dataclass

import numpy as np

from ..._core.base import Record
from ..._core.typing import FloatArray
from .bends import Bends


@dataclass(frozen=True, eq=False)
class CurveFunctions(Record):
    """Functions that are applied to each point of a curve. All are free of units.

    The *plain* functions come first: the line, and then the bends. For each column of the modifier
    there follow its products with the line and with the first few bends.

    Attributes
    ----------
    centre, spread : float
        The line is (value − centre) / spread.
    bends : Bends or None
    n_modified_bends : int
        How many bends are multiplied by the modifier.
    n_modifiers : int
        The number of the modifier's columns: one for a number, and a dummy for each group but one.
    """

    centre: float
    spread: float
    bends: Bends | None
    n_modified_bends: int
    n_modifiers: int

    @property
    def n_plain(self) -> int:
        return 1 if self.bends is None else 1 + len(self.bends)

    @property
    def _n_modified(self) -> int:
        """How many plain functions each column of the modifier multiplies."""
        return min(1 + self.n_modified_bends, self.n_plain)

    def __len__(self) -> int:
        return self.n_plain + self.n_modifiers * self._n_modified

    def locate(self, n_bends: int, *, modified: bool) -> list[int]:
        """Return the positions of up to `n_bends` bends, or for 0 that of the line.

        With `modified`, they are the positions of those functions' products with the modifier.
        """
        n_available = self._n_modified if modified else self.n_plain
        plain = [0] if n_bends == 0 else list(range(1, min(1 + n_bends, n_available)))
        if not modified:
            return plain
        starts = range(self.n_plain, len(self), self._n_modified)
        return [start + position for start in starts for position in plain]

    def plain(self, values: FloatArray, levels: FloatArray | None = None) -> FloatArray:
        """Return the plain functions (functions, points, rows) of `values` (points, rows).

        If `levels` is given, the bends are taken of it, and only the line of `values`.
        """
        line = (values[None] - self.centre) / self.spread
        if self.bends is None:
            return line
        return np.concatenate([line, self.bends.evaluate(values if levels is None else levels)])

    def with_modifier(self, plain: FloatArray, modifier: FloatArray) -> FloatArray:
        """Return all functions, from the `plain` ones and the standardised `modifier`.

        The modifier is (rows, columns), or (1, columns) for one value in all rows.
        """
        if not self.n_modifiers:
            return plain
        products = [plain[: self._n_modified] * column for column in modifier.T]
        return np.concatenate([plain, *products])

    def evaluate(
        self, values: FloatArray, modifier: FloatArray, levels: FloatArray | None = None
    ) -> FloatArray:
        """Return all functions (functions, points, rows). The arguments are as described above."""
        return self.with_modifier(self.plain(values, levels), modifier)
