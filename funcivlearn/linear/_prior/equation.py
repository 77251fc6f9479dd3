"""The posterior of the kernel for one curve of y.

A *probe* is a weighted sum of y's points, and a *moment* is the covariance of an instrument with a
probe. The moments equal the kernel's response to what each instrument moves in X, plus noise. The
kernel is a sum of terms, each a weighted sum of features; so the moments are linear in the weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._core.base import Record
from ..._core.study.sandwich import matrix_root
from ..._core.typing import BoolArray, FloatArray
from .curves import Axis
from .terms import Term

#: Few instruments cannot tell a flat kernel from a peaked one. So where they move nothing, the
#: kernel is unknown, and as large as in the weakest direction that they move. That matters for
#: shocks that lie nearly within reach. Past this share of a shock's length, the shapes' own
#: allowance takes over, and then a warning.
MOST_UNMOVED_LENGTH = 0.12
#: Up to this many instruments say nothing of how rough the kernel is. Their weakest direction may
#: miss it by chance, so the mean square over all of them takes its place.
FEW_INSTRUMENTS = 3
#: The name of the adjustment for it.
UNMOVED_PART = "the part of the shock that no instrument moves"

#: The name of the adjustment for the gap between the estimate and that under a looser prior.
LOOSER_PRIOR = "the bias that a looser prior shows"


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
        The precision times the moments, under a looser prior.
    loose_factor : float
        That prior's variances are this many times the `band_variances`.
    varies : ndarray of shape (y's points,) or None
        Whether y varies at each point. Where it does not, the kernel is 0. None stands for all.
    """

    terms: list[Term]
    probes: FloatArray
    moves: FloatArray
    moments: FloatArray
    precision: FloatArray
    variances: FloatArray
    band_variances: FloatArray
    loose: FloatArray
    loose_factor: float
    varies: BoolArray | None = None

    @property
    def y(self) -> Axis:
        """The curve of y that this equation explains."""
        return self.terms[0].y

    def to_units(self, unit: FloatArray) -> FloatArray:
        """Return the factors that take the prior's values at this curve's points to y's units.

        `unit` takes all of y's points to standard form. The factor is 0 where y never varies.
        """
        factors = np.sqrt(self.y.weights) / unit[self.y.columns]
        return factors if self.varies is None else factors * self.varies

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
        design = np.hstack(self.designs)
        variances = self._by_weight(self.variances)
        # The estimate responds to the last of these.
        versions = [shocks]
        if len(levels):
            versions.append(shocks - shocks @ levels.T @ levels)
        responses, basis = self._responses_in_basis(versions, functionals)
        gain = self.precision @ (design * variances @ responses[-1])
        biases = self._shrinkage_biases(design, missed=responses[0] - design.T @ gain)
        if basis is not None:
            gain = gain @ basis
            biases = {name: _shortened(root) @ basis for name, root in biases.items()}

        fitted_weights = self.moments @ self.precision @ design * variances
        unmoved = [np.zeros((0, gain.shape[1]))]
        for root, direction in self._unmoved_parts(shocks):
            (along_direction,), basis = self._responses_in_basis([direction], functionals)
            kernel_size = fitted_weights @ along_direction
            if basis is not None:
                kernel_size = kernel_size @ basis
            unmoved.append(np.asarray(np.kron(kernel_size, root), dtype=float))
        biases[UNMOVED_PART] = np.vstack(unmoved)
        return gain, biases

    def _by_weight(self, by_term: FloatArray) -> FloatArray:
        """Repeat each term's value for each of its weights."""
        return np.repeat(by_term, [design.shape[1] for design in self.designs])

    def _shrinkage_biases(self, design: FloatArray, missed: FloatArray) -> dict[str, FloatArray]:
        """Return, by name, roots of the biases that come of shrinking the weights.

        `design` is (moments, weights), for all terms. `missed` is (weights, responses): what the
        estimate misses of each response, if the true kernel has one unit of that weight.
        """
        further = np.maximum(self.band_variances - self.variances, 0)
        variances_by_name = {
            "the bias that the prior expects": self.variances,
            "shapes that the data cannot rule out": further,
        }
        roots = {}
        for name, variances in variances_by_name.items():
            spreads = self._by_weight(np.sqrt(variances))
            in_use = spreads > 0
            roots[name] = spreads[in_use, None] * missed[in_use]
        loose_variances = self.loose_factor * self._by_weight(self.band_variances)
        loose_weights = self.loose @ design * loose_variances
        roots[LOOSER_PRIOR] = (loose_weights @ missed)[None]
        return roots

    def _responses_in_basis(
        self, versions: list[FloatArray], functionals: FloatArray | None
    ) -> tuple[list[FloatArray], sparse.csr_array | None]:
        """Return `_responses_to_weights` for each of some `versions` of the shocks, in one basis.

        On a fine grid a response is interpolated between far fewer nodes, apart from an effect at
        the own point. So the basis has a curve for each node, and for each weight of such effects.

        Returns
        -------
        coefficients : list of ndarray of shape (weights, size of the basis)
        basis : sparse array of shape (size of the basis, responses) or None
            None if the responses are few. The coefficients are then the responses themselves.
        """
        if functionals is not None or len(self.y) == len(self.y.nodes):
            return [self._responses_to_weights(shocks, functionals) for shocks in versions], None
        n_shocks = len(versions[0])
        from_nodes = self.y.from_nodes(self.terms[0].historical)
        curves = [sparse.kron(from_nodes.T, sparse.eye_array(n_shocks), format="csr")]
        term_is_own = np.array([term.shape.across is None for term in self.terms])
        is_own = self._by_weight(term_is_own).astype(bool)
        own_weights = np.flatnonzero(is_own)
        n_on_nodes = curves[0].shape[0]
        size = n_on_nodes + len(versions) * len(own_weights)

        coefficients = []
        for number, shocks in enumerate(versions):
            on_nodes = [np.zeros((0, n_on_nodes))]
            for term in self.terms:
                features = term.features(shocks)
                if term.shape.across is None:
                    curves.append(sparse.csr_array(features.design(None).T))
                else:
                    on_nodes.append(features.at_nodes().design(None).T)
            of_version = np.zeros((len(is_own), size))
            of_version[~is_own, :n_on_nodes] = np.vstack(on_nodes)
            first_own = n_on_nodes + number * len(own_weights)
            of_version[own_weights, first_own + np.arange(len(own_weights))] = 1
            coefficients.append(of_version)
        return coefficients, sparse.csr_array(sparse.vstack(curves))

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


def _shortened(root: FloatArray) -> FloatArray:
    """Return a root of the same covariance that, if it was tall, has only its rank in rows."""
    return matrix_root(root.T @ root) if len(root) > root.shape[1] else root
