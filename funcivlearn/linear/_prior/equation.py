"""The posterior of the kernel for one curve of y.

A *probe* is a weighted sum of y's points, and a *moment* is the covariance of an instrument with a
probe. The moments equal the kernel's response to what each instrument moves in X, plus noise. The
kernel is a sum of terms, each a weighted sum of features; so the moments are linear in the weights.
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
LOOSE_VARIANCE_FACTOR = 4
#: Few instruments cannot tell a flat kernel from a peaked one. So where they move nothing, the
#: kernel is unknown, and as large as in the weakest direction that they move. That matters for
#: shocks that lie nearly within reach. Past this share of a shock's length, the shapes' own
#: allowance takes over, and then a warning.
MOST_UNMOVED_LENGTH = 0.12
#: Up to this many instruments say nothing of how rough the kernel is. Their weakest direction may
#: miss it by chance, so the mean square over all of them takes its place.
FEW_INSTRUMENTS = 3


@dataclass(frozen=True, eq=False)
class KernelEquation(Record):
    """The fitted prior for one curve of y.

    An axis over the moments runs through the instruments for one probe after another.

    Attributes
    ----------
    terms : list of Term
    probes : ndarray of shape (probes, y's points)
    moves : ndarray of shape (instruments, X's points)
        What each instrument does to X.
    moments : ndarray of shape (moments,)
    precision : ndarray of shape (moments, moments)
        The inverse of the moments' covariance: their noise, plus what the prior adds.
    variances, band_variances : ndarray of shape (terms,)
        The prior variance of each term's weights: in the estimate, and in the allowance for bias.
    loose : ndarray of shape (moments,)
        The precision times the moments, at `LOOSE_VARIANCE_FACTOR` times the `band_variances`.
    """

    terms: list[Term]
    probes: FloatArray
    moves: FloatArray
    moments: FloatArray
    precision: FloatArray
    variances: FloatArray
    band_variances: FloatArray
    loose: FloatArray

    @property
    def y(self) -> Axis:
        """The curve of y that this equation explains."""
        return self.terms[0].y

    @cached_property
    def designs(self) -> list[FloatArray]:
        """For each term, the matrix (moments, weights) that maps its weights to the moments."""
        return [term.features(self.moves).design(self.probes) for term in self.terms]

    def respond(
        self, shocks: FloatArray, functionals: FloatArray | None, levels: FloatArray
    ) -> tuple[FloatArray, dict[str, FloatArray]]:
        """Return the map from the moments to some responses, and the biases that it may have.

        Parameters
        ----------
        shocks : ndarray of shape (shocks, X's points)
        functionals : ndarray of shape (sums, y's points) or None
            The weighted sums of y whose responses are wanted. None stands for every point.
        levels : ndarray of shape (any, X's points)
            Orthonormal curves along which the estimate ignores a shock. That part is all bias.

        Returns
        -------
        gain : ndarray of shape (moments, responses)
            The responses run through the shocks, for one sum or point of y after another.
        biases : dict of ndarray of shape (any, responses)
            A root of each bias's covariance, under the name of its adjustment.
        """
        sizes = [design.shape[1] for design in self.designs]
        design = np.hstack(self.designs)
        variances = np.repeat(self.variances, sizes)
        spreads = np.sqrt(np.repeat(self.band_variances, sizes))

        target = self._responses_to_weights(shocks, functionals)
        estimated = target
        if len(levels):
            centred_shocks = shocks - shocks @ levels.T @ levels
            estimated = self._responses_to_weights(centred_shocks, functionals)
        gain = self.precision @ (design * variances @ estimated)

        # What the estimate misses of the responses, if each weight is one prior spread in size.
        missed = spreads[:, None] * (target - design.T @ gain)
        loose_weights = LOOSE_VARIANCE_FACTOR * (self.loose @ design * spreads)
        fitted_weights = self.moments @ self.precision @ design * variances
        unmoved = [np.zeros((0, target.shape[1]))]
        for root, direction in self._unmoved_parts(shocks):
            kernel_size = fitted_weights @ self._responses_to_weights(direction, functionals)
            unmoved.append(np.asarray(np.kron(kernel_size, root), dtype=float))
        return gain, {
            "the bias that the prior expects": missed,
            "the bias that a looser prior shows": (loose_weights @ missed)[None],
            "the part of the shock that no instrument moves": np.vstack(unmoved),
        }

    def _responses_to_weights(
        self, shocks: FloatArray, functionals: FloatArray | None
    ) -> FloatArray:
        """Return the matrix (weights, responses) that maps all the terms' weights to responses."""
        designs = [term.features(shocks).design(functionals) for term in self.terms]
        return np.hstack(designs).T

    def _unmoved_parts(self, shocks: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield what is needed to allow for the parts of `shocks` that no instrument moves.

        For each curve of X there are one or a few pairs. The first item is a root of the inner
        products of those parts. The second, of shape (1, X's points), is a direction that the
        instruments do move: the kernel is taken to be as large on the unmoved part as it is there.
        """
        curves_of_x = {term.x.columns[0]: term.x for term in self.terms}.values()
        for curve in curves_of_x:
            _, sizes, directions = np.linalg.svd(self.moves[:, curve.columns], full_matrices=False)
            directions = directions[sizes > 1e-6 * sizes[0]]
            if not 0 < len(directions) < len(curve):
                continue
            on_curve = shocks[:, curve.columns]
            unmoved = on_curve - on_curve @ directions.T @ directions
            lengths = np.linalg.norm(unmoved, axis=1)
            longest = MOST_UNMOVED_LENGTH * np.linalg.norm(on_curve, axis=1)
            cap = np.divide(longest, lengths, out=np.ones(len(shocks)), where=lengths > longest)
            root = np.asarray(np.linalg.qr(unmoved.T * cap, mode="r"))
            gauges = directions if len(directions) <= FEW_INSTRUMENTS else directions[-1:]
            for gauge in gauges:
                direction = np.zeros_like(shocks[:1])
                direction[0, curve.columns] = gauge / np.sqrt(len(gauges))
                yield root, direction
