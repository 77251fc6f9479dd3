"""The jackknifed quadratic form e′Ae, on which the tests for many instruments rest.

A·e is the instruments' prediction of e for each row or cluster from all the others, as in UJIVE
(Kolesár 2013), made symmetric. If e is unrelated to the instruments, e′Ae is a sum of products of
independent errors. So its mean is zero and it is nearly normal, however many and weak they are
(Crudu, Mellace & Sándor 2021; Mikusheva & Sun 2022; for clusters, Ligtenberg 2023).
"""

from dataclasses import dataclass

import numpy as np

from ..._core.study.sandwich import group_sums
from ..._core.typing import FloatArray, IntArray
from .._sample.smoother import Hat
from .jackknife import partitions

#: Probes times instruments. The standard deviation of e′Ae then has an error of about
#: 1/√(2·_PROBING), which is under 2%.
_PROBING = 2000
_FEWEST_PROBES = 16
#: Probes times rows that take a few hundredths of a second; small samples get that many.
_CHEAP = 2**17


@dataclass(frozen=True)
class QuadraticForm:
    """For e = variables·c: e′Ae = c′·values·c, with the variance (c⊗c)′·noise·(c⊗c)."""

    values: FloatArray
    noise: FloatArray

    @classmethod
    def of(cls, variables: FloatArray, controls: Hat, full: Hat, rank: int) -> "QuadraticForm":
        """`variables` are net of the `controls`; `full` adds `rank` instruments to those."""
        sample, (n_rows, width) = full.sample, variables.shape
        values = sample.inner(variables, _apply(variables, controls, full))
        splits = partitions(sample)
        # Residuals are too small by the controls' leverage, and leave-out residuals too large.
        errors = (variables + controls.inflate(variables, splits[0][0])) / 2
        own = sample.weights if splits[0][0] is not None else sample.weights * sample.own_weights
        root = own if splits[0][0] is not None else np.sqrt(own)
        noise, step = np.zeros((width**2, width**2)), max(2**22 // (n_rows * width), 1)
        n_probes = max(_PROBING // rank, _CHEAP // n_rows, _FEWEST_PROBES)
        for blocks, sign in splits:
            signs, codes = _probes(variables, blocks, n_probes)
            for start in range(0, signs.shape[1], step):
                flips = signs[codes, start : start + step] * (root / sample.weights)[:, None]
                probes = (flips[:, :, None] * errors[:, None, :]).reshape(n_rows, -1)
                images = _apply(controls.residuals(probes), controls, full)
                terms = (root[:, None] * errors)[:, None, :, None] * images.reshape(
                    n_rows, -1, 1, width
                )
                for others, other_sign in splits:
                    sums = terms.reshape(n_rows, -1)
                    sums = (sums if others is None else group_sums(sums, others)).reshape(
                        -1, width**2
                    )
                    noise += 2 * sign * other_sign * sums.T @ sums
        return cls((values + values.T) / 2, noise)

    def standardised(self, c: FloatArray) -> float:
        """e′Ae over its standard deviation."""
        pair = np.kron(c, c)
        variance = pair @ self.noise @ pair
        return float(c @ self.values @ c / np.sqrt(variance)) if variance > 0 else 0.0


def _apply(net: FloatArray, controls: Hat, full: Hat) -> FloatArray:
    """A·net. With M and N the residual makers of the two fits, UJIVE's A is M − M_gg·N_gg⁻¹·N."""
    residuals, images = full.residuals(net), np.zeros((2, *net.shape))
    for blocks, sign in partitions(full.sample):
        both = np.hstack([residuals, controls.deflate(net, blocks)])
        left_out, transposed = np.split(full.inflate(both, blocks), 2, axis=1)
        images[0] += sign * controls.deflate(left_out, blocks)
        images[1] += sign * transposed
    return np.asarray(net - (controls.residuals(images[0]) + full.residuals(images[1])) / 2)


def _probes(
    variables: FloatArray, blocks: IntArray | None, count: int
) -> tuple[FloatArray, IntArray]:
    """A matrix S, block × probe, with SS′ = I exactly or on average; and each row's block.

    The variance of e′Ae is 2·Σ(e_g′A_gh·e_h)² over all pairs of blocks. Random signs on the e_h
    give the sum over h without forming A. They are dealt by the blocks' values, so that the order
    of the rows changes nothing.
    """
    codes = np.arange(len(variables)) if blocks is None else blocks
    squares = np.round(variables**2 / np.mean(variables**2, axis=0), 8)
    sizes = group_sums(squares, codes).round(6)
    if len(sizes) <= count:
        return np.eye(len(sizes)), codes
    places = np.empty(len(sizes), dtype=np.intp)
    places[np.lexsort(sizes.T)] = np.arange(len(sizes))
    signs = np.random.default_rng(0).integers(2, size=(len(sizes), count), dtype=np.int8)
    return (2 * signs - 1) / np.float32(np.sqrt(count)), places[codes]
