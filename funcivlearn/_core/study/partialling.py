"""What is left of some variables once the controls are out (Frisch–Waugh)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.moments import compute_moments
from ..algebra.spectral import TOLERANCE, whitener
from ..typing import BoolArray, FloatArray
from .observations import Observations

#: Cross-products keep ten digits of a column that the others leave this share of its length.
_WELL_CONDITIONED = 1e-3
#: What rounding leaves of an exact dependence, per unit of the terms: 100 times a double's step.
_ROUNDING = 2e-14


def recondition(values: FloatArray, weights: FloatArray | None) -> FloatArray | None:
    """A unit upper triangular T for which `values @ T` is safe to square; None if `values` is.

    Powers of the calendar year differ by less than cross-products can hold. T replaces each
    column that nearly repeats earlier ones by its residual on them, and leaves exact repeats.
    """
    if values.shape[1] < 2:
        return None
    moments = compute_moments([values], weights)[0]
    spread = np.sqrt(np.diag(moments.covariance))
    if not np.isfinite(moments.scatter).all():
        return None
    scale = np.where(spread > 0, spread, 1)
    correlation = moments.covariance / scale / scale[:, None] + np.diag(spread == 0)
    if np.linalg.eigvalsh(correlation)[0] > _WELL_CONDITIONED**2:
        return None
    shares = np.full(len(values), 1.0) if weights is None else weights
    root: Any = np.linalg.qr((values - moments.mean) * np.sqrt(shares / shares.sum())[:, None], "r")
    noise = np.hypot(moments.mean, spread) * _precision(values)
    transform = np.eye(len(spread))
    basis, sources, rank = np.zeros_like(root), np.zeros_like(transform), 0
    for j, column in enumerate(root.T):
        rest, combination = column, transform[:, j]
        for _ in range(2):  # the second round removes the rounding error of the first
            overlap = rest @ basis[:, :rank]
            rest = rest - basis[:, :rank] @ overlap
            combination = combination - sources[:, :rank] @ overlap
        length = np.linalg.norm(rest)
        if length > np.abs(combination) @ noise:
            basis[:, rank], sources[:, rank], rank = rest / length, combination / length, rank + 1
            if length < _WELL_CONDITIONED * spread[j]:
                transform[:, j] = combination
    return transform if np.triu(transform, 1).any() else None


def among(columns: BoolArray, transform: FloatArray | None) -> FloatArray | None:
    """A `transform` of some `columns` as one of all, which leaves the others as they are."""
    if transform is None:
        return None
    whole = np.eye(len(columns))
    whole[np.ix_(columns, columns)] = transform
    return whole


def _precision(values: FloatArray) -> FloatArray:
    """The relative error of each column: that of a single float if it was stored as one."""
    sample = values[:: max(len(values) // 256, 1)]
    with np.errstate(over="ignore"):
        single = (sample.astype(np.float32) == sample).all(axis=0)
    # Whole numbers and simple fractions fit a single float without having been rounded.
    rounded = single & (sample * 256 % 1 != 0).any(axis=0)
    return np.where(rounded, np.finfo(np.float32).eps, _ROUNDING)


def partial_moments(covariance: FloatArray, width: int) -> tuple[FloatArray, FloatArray, int]:
    """Take the columns after the first `width` out of those first ones.

    Returns what is left of their covariance, their slopes on the controls, and the controls' rank.
    """
    root = whitener(covariance[width:, width:])
    explained = root.T @ covariance[width:, :width]
    net = covariance[:width, :width] - explained.T @ explained
    # What the controls explain entirely leaves only rounding error, which must not pass for data.
    varies = np.diag(net) > TOLERANCE * np.diag(covariance)[:width]
    net[~varies], net[:, ~varies] = 0, 0
    return net, root @ explained, root.shape[1]


@dataclass(frozen=True, eq=False)
class Partialler:
    """The projection on a constant and some controls, for rows in memory."""

    basis: FloatArray  # orthonormal under the weights; its first column is constant
    mapping: FloatArray  # [1, centred controls] @ mapping = basis
    observations: Observations

    @classmethod
    def of(cls, centred: FloatArray, observations: Observations) -> "Partialler":
        """For controls that `Observations.centre` has centred, and that are safe to square."""
        root = whitener(observations.inner(centred, centred))
        mapping = np.zeros((len(root) + 1, root.shape[1] + 1))
        mapping[0, 0], mapping[1:, 1:] = observations.n**-0.5, root
        constant = np.full(len(centred), mapping[0, 0])
        return cls(np.column_stack([constant, centred @ root]), mapping, observations)

    @classmethod
    def learn(cls, controls: FloatArray, observations: Observations) -> "Partialler":
        """For controls as they were given."""
        transform = recondition(controls, observations.sample_weight)
        centred = observations.centre(controls)[0]
        if transform is None:
            return cls.of(centred, observations)
        found = cls.of(observations.centre(centred @ transform)[0], observations)
        found.mapping[1:] = transform @ found.mapping[1:]
        return found

    @property
    def n_parameters(self) -> int:
        """The independent controls, with the constant."""
        return int(self.basis.shape[1])

    @cached_property
    def leverage(self) -> FloatArray:
        """The share of its own value in the fit of one observation of each row."""
        return self.observations.own_weights * np.einsum("ij,ij->i", self.basis, self.basis)

    def loadings(self, values: FloatArray) -> FloatArray:
        """The slopes of `values` on the basis."""
        return self.observations.inner(self.basis, values)

    def residuals(self, values: FloatArray) -> FloatArray:
        return values - self.basis @ self.loadings(values)
