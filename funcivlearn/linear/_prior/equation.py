"""The posterior of the kernel for one curve of y.

Each moment is the covariance of an instrument with a probe of y. The moments equal the kernel's
response to what the instrument moves in X, plus noise; so they are linear in the shapes' weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.base import Record
from ..._core.typing import FloatArray
from .curves import Axis
from .terms import Term

#: A shock that lines up with a peak of the kernel adds up the shrinkage of many directions, which
#: the prior takes for independent. A fit with this many times its variances shows that bias.
LOOSE = 4
#: Few instruments cannot tell a flat kernel from a peaked one. So where they move nothing, the
#: kernel is unknown, and as large as in the weakest direction that they move. That matters for
#: shocks that lie nearly within reach. Past this share of a shock's length, the shapes' own
#: allowance takes over, and then a warning.
_NEARLY = 0.12
#: Up to this many instruments say nothing of how rough the kernel is. Their weakest direction may
#: miss it by chance, so the mean square over all of them takes its place.
FEW_INSTRUMENTS = 3


@dataclass(frozen=True, eq=False)
class KernelEquation(Record):
    """Arrays over moments run through the instruments for one probe after another."""

    terms: list[Term]
    probes: FloatArray  # rows: functionals of the response at y's points
    moves: FloatArray  # rows: what each instrument does to X, at its points
    moments: FloatArray
    precision: FloatArray  # of the moments
    variances: FloatArray  # of each term, in the estimate
    band_variances: FloatArray  # and in the allowance for bias
    loose: FloatArray  # precision × moments, at `LOOSE` times those variances

    @property
    def y(self) -> Axis:
        return self.terms[0].y

    @cached_property
    def designs(self) -> list[FloatArray]:
        return [term.features(self.moves).design(self.probes) for term in self.terms]

    def respond(
        self, shocks: FloatArray, functionals: FloatArray | None, levels: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The map from the moments to the responses, and a root of the bias that it may have.

        That is the prior on what it misses, and what it misses of a loose fit. The responses run
        through the shocks for one functional, or point, after another. The estimate ignores the
        shocks' parts along the rows of `levels`, which therefore count as missed.
        """

        def wanted(changes: FloatArray) -> FloatArray:
            return np.hstack([term.features(changes).design(functionals) for term in self.terms]).T

        sizes = [design.shape[1] for design in self.designs]
        design, target = np.hstack(self.designs), wanted(shocks)
        centred = wanted(shocks - shocks @ levels.T @ levels) if len(levels) else target
        gain = self.precision @ (design * np.repeat(self.variances, sizes) @ centred)
        spreads = np.sqrt(np.repeat(self.band_variances, sizes))
        missed = spreads[:, None] * (target - design.T @ gain)
        rows = [missed, LOOSE * (self.loose @ design * spreads) @ missed]
        fitted = self.moments @ self.precision @ design * np.repeat(self.variances, sizes)
        for unmoved, change in self._unmoved_parts(shocks):
            rows.append(np.asarray(np.kron(fitted @ wanted(change), unmoved), dtype=float))
        return gain, np.vstack(rows)

    def _unmoved_parts(self, shocks: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        """For each curve of X: a root of the products of the shocks' parts that no instrument
        moves, and each direction whose response gives the kernel's size there."""
        for axis in {term.x.columns[0]: term.x for term in self.terms}.values():
            _, sizes, directions = np.linalg.svd(self.moves[:, axis.columns], full_matrices=False)
            directions, own = directions[sizes > 1e-6 * sizes[0]], shocks[:, axis.columns]
            if 0 < len(directions) < len(axis):
                left = own - own @ directions.T @ directions
                lengths, most = np.linalg.norm(left, axis=1), _NEARLY * np.linalg.norm(own, axis=1)
                shares = np.divide(most, lengths, out=np.ones(len(own)), where=lengths > most)
                root = np.asarray(np.linalg.qr(left.T * shares, mode="r"))
                gauges = directions if len(directions) <= FEW_INSTRUMENTS else directions[-1:]
                for direction in gauges:
                    change = np.zeros_like(shocks[:1])
                    change[0, axis.columns] = direction / np.sqrt(len(gauges))
                    yield root, change
