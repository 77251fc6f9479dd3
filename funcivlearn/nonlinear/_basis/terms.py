"""Terms: functions of a curve, carried to the outcome's points by linear operators.

A *term* pairs one function, such as a bend, with one *operator*, such as "x at each point moves y
at that same point". The regressors of the model are terms of x, and its instruments are the like
terms of x's prediction. Terms come in *blocks*, whose coefficients share one prior variance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, product
from typing import NamedTuple, Self

import numpy as np

from ..._core.base import Record
from ..._core.typing import BoolArray, FloatArray, IntArray
from .cells import GridCells
from .functions import CurveFunctions

#: A smooth kernel is a sum of products of this many cosines along each grid.
_N_COSINES = 4
#: The shares of the grid over which an effect fades, before or after its own point.
_LAG_RANGES = (0.05, 0.2)
#: The share of the grid over which a bend may spread to both sides.
_NEARBY_RANGE = 0.2


class TermBlock(NamedTuple):
    """The recipe for one block of terms.

    Attributes
    ----------
    family : str
        The operators that it uses, as `operator_families` names them.
    n_bends, n_instrument_bends : int
        How many bends it takes among the regressors, and among the instruments. 0 takes the line.
    modified : bool
        Whether those functions are multiplied by the modifier.
    most_operators : int or None
        If set, it uses only so many of the family's operators, the smoothest.
    """

    family: str
    n_bends: int = 0
    n_instrument_bends: int = 0
    modified: bool = False
    most_operators: int | None = None


BLOCKS = {
    "slope": TermBlock("main"),
    "slope by point": TermBlock("point"),
    "surface": TermBlock("surface"),
    "lags": TermBlock("lag"),
    "rough slope": TermBlock("rough"),
    "bend": TermBlock("main", 10, 6),
    "bend by point": TermBlock("point", 3, 2, most_operators=3),
    "bend nearby": TermBlock("nearby", 5, 4),
    "modified slope": TermBlock("main", modified=True),
    "modified slope by point": TermBlock("point", modified=True, most_operators=3),
    "modified bend": TermBlock("main", 4, 2, modified=True),
}
#: The blocks whose coefficients are never shrunk.
FREE_BLOCKS = ("slope", "modified slope")


class Carrier(NamedTuple):
    """An operator from the cells of x to those of y. It is the sum of two parts.

    Attributes
    ----------
    own : ndarray of shape (y's cells,)
        The effect of x at each point on y at that same point.
    across : ndarray of shape (y's cells, x's cells)
        The effect of each cell's mean on each cell of y.
    """

    own: FloatArray
    across: FloatArray


def operator_families(x: GridCells, y: GridCells, concurrent: bool) -> dict[str, list[Carrier]]:
    """Return the operators by family, each scaled by its prior spread.

    The "main" operator takes x to its own point if the model is `concurrent`, and else takes the
    mean of x to every point of y. The other families describe departures from it.
    """
    s = y.positions
    t = x.positions
    no_own = np.zeros(len(y))
    frequencies = product(range(min(len(y), _N_COSINES)), range(min(len(x), _N_COSINES)))
    surfaces = []
    for along, across in sorted(frequencies, key=sum):
        surface = np.outer(np.cos(np.pi * along * s), np.cos(np.pi * across * t) * x.shares)
        surfaces.append(Carrier(no_own, surface / ((1 + along) * (1 + across))))
    if not concurrent:
        return {"main": surfaces[:1], "point": surfaces[1:], "rough": _rough_operators(x, y)}

    ones = np.ones(len(y))
    nothing_across = np.zeros((len(y), len(x)))
    orders = range(1, min(len(y), _N_COSINES + 1))
    lag = s[:, None] - t
    # These move some of the own point's effect elsewhere, and leave its total as it is.
    lags = []
    for reach, side in product(_LAG_RANGES, (1, -1)):
        ridge = np.exp(-np.abs(lag) / reach) * (side * lag >= 0)
        lags.append(Carrier(-ones, _weighted_means(ridge, x)))
    return {
        "main": [Carrier(ones, nothing_across)],
        "point": [Carrier(np.cos(np.pi * order * s) / order, nothing_across) for order in orders],
        "surface": [Carrier(-ones, surfaces[0].across), *surfaces[1:]],
        "lag": lags,
        "nearby": [Carrier(no_own, _weighted_means(np.exp(-np.abs(lag) / _NEARBY_RANGE), x))],
    }


def _weighted_means(kernel: FloatArray, x: GridCells) -> FloatArray:
    """Return the operator that averages x's cells under each row of a positive `kernel`."""
    masses = kernel * x.shares
    return np.asarray(masses / masses.sum(axis=1, keepdims=True))


def _rough_operators(x: GridCells, y: GridCells) -> list[Carrier]:
    """Return an operator for each cell of a curve that faces a scalar, or else none.

    The kernel is then itself a curve, and the data can show details that the cosines lack.
    """
    n_cells = len(x) * len(y)
    if min(len(x), len(y)) > 1 or n_cells <= _N_COSINES:
        return []
    spikes = np.eye(n_cells).reshape(n_cells, len(y), len(x))
    return [Carrier(np.zeros(len(y)), spike * x.shares) for spike in spikes]


@dataclass(frozen=True, eq=False)
class TermSet(Record):
    """Some terms. Every array has an entry for each, along its first axis.

    Attributes
    ----------
    functions : CurveFunctions
    x_cells, y_cells : GridCells
    blocks : list of str
        The name of each term's block.
    sources : ndarray of shape (terms,)
        The position of each term's function among `functions`.
    own, across : ndarray
        The parts of each term's operator, as in `Carrier`.
    """

    functions: CurveFunctions
    x_cells: GridCells
    y_cells: GridCells
    blocks: list[str]
    sources: IntArray
    own: FloatArray
    across: FloatArray

    @classmethod
    def build(
        cls,
        functions: CurveFunctions,
        cells: tuple[GridCells, GridCells],
        families: Mapping[str, list[Carrier]],
        n_bends: Mapping[str, int],
    ) -> Self:
        """Return the terms of some blocks.

        Parameters
        ----------
        functions : CurveFunctions
            A block that needs a function which is not among these is left out.
        cells : pair of GridCells
            Those of x and those of y.
        families : dict
            The operators, as `operator_families` returns them.
        n_bends : dict
            From the name of each block to build to its number of bends, with 0 for the line.
        """
        blocks = []
        sources = []
        operators = []
        for name, count in n_bends.items():
            block = BLOCKS[name]
            carriers = families.get(block.family, [])[: block.most_operators]
            positions = functions.locate(count, modified=block.modified)
            for carrier, position in product(carriers, positions):
                blocks.append(name)
                sources.append(position)
                operators.append(carrier)
        x_cells, y_cells = cells
        own = np.reshape([each.own for each in operators], (-1, len(y_cells)))
        across = np.reshape([each.across for each in operators], (-1, len(y_cells), len(x_cells)))
        return cls(functions, x_cells, y_cells, blocks, np.array(sources, np.intp), own, across)

    def __len__(self) -> int:
        return len(self.blocks)

    def take(self, mask: BoolArray) -> Self:
        """Return the masked terms."""
        blocks = list(compress(self.blocks, mask))
        return replace(
            self,
            blocks=blocks,
            sources=self.sources[mask],
            own=self.own[mask],
            across=self.across[mask],
        )

    def among(self, names: Sequence[str]) -> BoolArray:
        """Return a mask of the terms in the blocks with these `names`."""
        return np.array([block in names for block in self.blocks], dtype=bool)

    @property
    def is_bent(self) -> BoolArray:
        """A mask of the terms whose function is a bend, with or without the modifier."""
        is_plain = self.sources < self.functions.n_plain
        modified_lines = self.functions.locate(0, modified=True)
        return np.where(is_plain, self.sources > 0, ~np.isin(self.sources, modified_lines))

    @property
    def is_modified(self) -> BoolArray:
        """A mask of the terms that vary with the modifier."""
        return self.sources >= self.functions.n_plain

    @cached_property
    def operators(self) -> FloatArray:
        """Each term's operator between the cells, as (terms, y's cells, x's cells)."""
        if not self.own.any():
            return self.across
        return self.across + self.own[:, :, None] * np.eye(len(self.y_cells))

    def at_cells(self, values: FloatArray) -> FloatArray:
        """Return the terms (terms, y's cells, rows), from `values` (functions, x's cells, rows)."""
        return self.operators @ values[self.sources]

    def at_points(self, values: FloatArray) -> FloatArray:
        """Return the terms (terms, y's points, rows), from `values` (functions, points, rows)."""
        terms = self.y_cells.spread(self.across @ self.x_cells.average(values)[self.sources])
        if self.own.any():
            terms += self.y_cells.spread(self.own[:, :, None]) * values[self.sources]
        return terms

    def sum_at_points(self, values: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Return those terms' sum (y's points, rows) under `coefficients`, without forming them."""
        weights = self._membership * coefficients
        across = np.tensordot(weights, self.across, 1)
        at_cells = np.tensordot(across, self.x_cells.average(values), ([0, 2], [0, 1]))
        total = self.y_cells.spread(at_cells)
        if self.own.any():
            total += np.einsum("sf,fsi->si", self.y_cells.spread((weights @ self.own).T), values)
        return total

    @property
    def _membership(self) -> BoolArray:
        """Whether each term uses each function, as (functions, terms)."""
        return np.arange(len(self.functions))[:, None] == self.sources
