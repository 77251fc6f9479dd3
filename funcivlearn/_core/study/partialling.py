"""What is left of some variables once the controls are taken out (Frisch–Waugh).

To partial out the controls is to replace each variable by its residual from a regression on them.
Columns are safe to square if their cross-products still tell them apart in double precision.
"""

from dataclasses import dataclass
from functools import cached_property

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
    """Return a matrix T for which `values @ T` is safe to square, or None if `values` already is.

    Powers of the calendar year, for one, differ by less than cross-products can hold. T replaces
    each column that nearly repeats earlier ones by its residual on them, and leaves exact repeats
    as they are. It is (columns, columns) and upper triangular, with ones on its diagonal.
    """
    if values.shape[1] < 2:
        return None
    moments, _ = compute_moments([values], weights)
    spread = np.sqrt(np.diag(moments.covariance))
    if not np.isfinite(moments.scatter).all():
        return None
    scale = np.where(spread > 0, spread, 1)
    # A constant column gets a 1 on the diagonal, so that it does not look like a near repeat.
    correlation = moments.covariance / scale / scale[:, None] + np.diag(spread == 0)
    if np.linalg.eigvalsh(correlation)[0] > _WELL_CONDITIONED**2:
        return None

    if weights is None:
        weights = np.ones(len(values))
    scaled_rows = (values - moments.mean) * np.sqrt(weights / weights.sum())[:, None]
    root = np.asarray(np.linalg.qr(scaled_rows, mode="r"))
    noise = np.hypot(moments.mean, spread) * _precision(values)
    transform = _replace_near_repeats(root, spread, noise)
    return transform if np.triu(transform, 1).any() else None


def _replace_near_repeats(root: FloatArray, spread: FloatArray, noise: FloatArray) -> FloatArray:
    """Return the matrix that replaces each near repeat of earlier columns by its residual on them.

    The columns are made orthogonal one after another, by Gram and Schmidt's method.

    Parameters
    ----------
    root : (any, columns)
        A matrix with root′root as the columns' covariance, found without squaring them.
    spread : (columns,)
        The standard deviation of each column.
    noise : (columns,)
        The size of each column's rounding error. A residual within it marks an exact repeat.
    """
    transform = np.eye(len(spread))
    # The first `rank` columns of `basis` are orthonormal, and equal `root @ recipes`.
    basis = np.zeros_like(root)
    recipes = np.zeros_like(transform)
    rank = 0
    for j, column in enumerate(root.T):
        residual = column
        recipe = transform[:, j]
        for _ in range(2):  # the second round removes the rounding error of the first
            overlap = residual @ basis[:, :rank]
            residual = residual - basis[:, :rank] @ overlap
            recipe = recipe - recipes[:, :rank] @ overlap
        length = np.linalg.norm(residual)
        if length <= np.abs(recipe) @ noise:
            continue
        basis[:, rank] = residual / length
        recipes[:, rank] = recipe / length
        rank += 1
        if length < _WELL_CONDITIONED * spread[j]:
            transform[:, j] = recipe
    return transform


def among(columns: BoolArray, transform: FloatArray | None) -> FloatArray | None:
    """Return a `transform` of the masked `columns` as one of all, which leaves the others alone."""
    if transform is None:
        return None
    whole = np.eye(len(columns))
    whole[np.ix_(columns, columns)] = transform
    return whole


def _precision(values: FloatArray) -> FloatArray:
    """Return the relative error of each column: that of a single float if it was stored as one."""
    few_rows = values[:: max(len(values) // 256, 1)]
    with np.errstate(over="ignore"):
        fits_single = (few_rows.astype(np.float32) == few_rows).all(axis=0)
    # Whole numbers and simple fractions fit a single float without having been rounded.
    has_long_fractions = (few_rows * 256 % 1 != 0).any(axis=0)
    return np.where(fits_single & has_long_fractions, np.finfo(np.float32).eps, _ROUNDING)


def partial_moments(covariance: FloatArray, width: int) -> tuple[FloatArray, FloatArray, int]:
    """Partial out the controls, given a `covariance` of `width` variables and then the controls.

    Returns
    -------
    net : (width, width)
        The covariance of the variables' residuals.
    slopes : (controls, width)
        The variables' slopes on the controls.
    rank
        The number of independent controls.
    """
    root = whitener(covariance[width:, width:])
    loadings = root.T @ covariance[width:, :width]
    net = covariance[:width, :width] - loadings.T @ loadings
    # What the controls explain entirely leaves only rounding error, which must not pass for data.
    varies = np.diag(net) > TOLERANCE * np.diag(covariance)[:width]
    net[~varies] = 0
    net[:, ~varies] = 0
    return net, root @ loadings, root.shape[1]


@dataclass(frozen=True, eq=False)
class Partialler:
    """The projection on a constant and some controls, for rows in memory.

    Attributes
    ----------
    basis : (rows, parameters)
        Spans the constant and the controls, and is orthonormal under the weights. Its first
        column is the constant one.
    mapping : (1 + controls, parameters)
        Makes the basis: [1, centred controls] @ mapping = basis.
    observations
        The rows, which give the weights.
    """

    basis: FloatArray
    mapping: FloatArray
    observations: Observations

    @classmethod
    def of(cls, centred: FloatArray, observations: Observations) -> "Partialler":
        """Return the projection on controls that are already centred and safe to square."""
        root = whitener(observations.inner(centred, centred))
        n_controls, rank = root.shape
        constant = observations.n**-0.5
        mapping = np.zeros((1 + n_controls, 1 + rank))
        mapping[0, 0] = constant
        mapping[1:, 1:] = root
        basis = np.column_stack([np.full(len(centred), constant), centred @ root])
        return cls(basis, mapping, observations)

    @classmethod
    def learn(cls, controls: FloatArray, observations: Observations) -> "Partialler":
        """Return the projection on `controls` (rows, controls), as the user gave them."""
        transform = recondition(controls, observations.sample_weight)
        centred, _ = observations.centre(controls)
        if transform is None:
            return cls.of(centred, observations)
        # The residuals are so small that the rounding error of the first mean would show in them.
        reconditioned, _ = observations.centre(centred @ transform)
        partialler = cls.of(reconditioned, observations)
        partialler.mapping[1:] = transform @ partialler.mapping[1:]
        return partialler

    @property
    def n_parameters(self) -> int:
        """The number of independent controls, with the constant."""
        return int(self.basis.shape[1])

    @cached_property
    def leverage(self) -> FloatArray:
        """For one observation of each row, the share of its own value in its fitted value."""
        return self.observations.own_weights * np.einsum("ij,ij->i", self.basis, self.basis)

    def loadings(self, values: FloatArray) -> FloatArray:
        """Return the slopes (parameters, columns) of `values` (rows, columns) on the basis."""
        return self.observations.inner(self.basis, values)

    def residuals(self, values: FloatArray) -> FloatArray:
        """Return what the constant and the controls leave of `values` (rows, columns)."""
        return values - self.basis @ self.loadings(values)
