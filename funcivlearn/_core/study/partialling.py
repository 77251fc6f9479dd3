"""What is left of some variables once the controls are taken out (Frisch–Waugh).

To partial out the controls is to replace each variable by its residual from a regression on them.
Columns are safe to square if their cross-products still tell them apart in double precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.moments import centre, compute_moments
from ..algebra.rounding import (
    inherited_rounding,
    is_explained,
    is_single_float,
    rounding_variance,
    warn_if_swamped,
)
from ..algebra.spectral import whitener
from ..typing import BoolArray, FloatArray
from ..warnings import InferenceWarning, warn
from .observations import Observations
from .roles import independent_whitener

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
    transform = _replace_near_repeats(root, spread, noise, rounding_variance(values, weights))
    return transform if np.triu(transform, 1).any() else None


def _replace_near_repeats(
    root: FloatArray, spread: FloatArray, noise: FloatArray, rounding: FloatArray
) -> FloatArray:
    """Return the matrix that replaces each near repeat of earlier columns by its residual on them.

    The columns are made orthogonal one after another, by Gram and Schmidt's method.

    Parameters
    ----------
    root : (any, columns)
        A matrix with root′root as the columns' covariance, found without squaring them.
    spread : (columns,)
        The standard deviation of each column.
    noise : (columns,)
        The size of each column's error as a float, which reaches every residual that it enters.
    rounding : (columns,)
        Each column's `rounding_variance`, which counts in its own residual.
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
        error = max((np.abs(recipe) @ noise) ** 2, rounding[j])
        if is_explained(length**2, spread[j] ** 2, error, from_moments=False):
            continue  # an exact repeat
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
    return np.where(is_single_float(few_rows), np.finfo(np.float32).eps, _ROUNDING)


def partial_moments(
    covariance: FloatArray, width: int, rounding: FloatArray | None = None
) -> tuple[FloatArray, FloatArray, int]:
    """Partial out the controls, given a `covariance` of `width` variables and then the controls.

    `rounding` holds the `rounding_variance` of all these columns, if it is known. A control that
    repeats earlier ones is left out, and gets slopes of zero.

    Returns
    -------
    net : (width, width)
        The covariance of the variables' residuals.
    slopes : (controls, width)
        The variables' slopes on the controls.
    rank
        The number of independent controls.
    """
    root, loadings, explained = _regress_moments(covariance, width, rounding)
    net = covariance[:width, :width].copy()
    if len(loadings):
        net -= loadings.T @ loadings
    # What the controls explain entirely leaves only rounding error, which must not pass for data.
    net[explained] = 0
    net[:, explained] = 0
    return net, root @ loadings, root.shape[1]


def _regress_moments(
    covariance: FloatArray, width: int, rounding: FloatArray | None
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Regress the first `width` columns of a `covariance` on the others, which are the controls.

    Return the controls' whitener (controls, rank), the columns' slopes (rank, width) on the
    whitened controls, and a mask of the columns that are explained up to their `rounding`.
    """
    if rounding is None:
        rounding = np.zeros(len(covariance))
    root = independent_whitener(covariance[width:, width:], rounding[width:])
    loadings = root.T @ covariance[width:, :width]
    whole = np.diag(covariance)[:width]
    left = whole - np.sum(loadings**2, axis=0)
    noise = rounding[:width] + inherited_rounding(rounding[width:], root @ loadings, whole)
    return root, loadings, is_explained(left, whole, noise, from_moments=True)


def warn_if_variation_is_lost(
    blocks: Sequence[FloatArray],
    covariance: FloatArray,
    weights: FloatArray | None,
    rounding: FloatArray,
) -> None:
    """Warn if `partial_moments` takes a column for explained, though its rows show otherwise.

    Cross-products cannot hold what is left beside an outlier with a dummy of its own, say.

    Parameters
    ----------
    blocks
        Arrays (rows, any) with the variables, and in the last of them the controls.
    covariance : (columns, columns)
        The covariance of all the blocks' columns.
    weights : (rows,) or None
        The weight of each row.
    rounding : (columns,)
        The `rounding_variance` of each column.
    """
    *variables, controls = blocks
    width = len(covariance) - controls.shape[1]
    root, _, explained = _regress_moments(covariance, width, rounding)
    if root.shape[1] < controls.shape[1]:  # an outlier makes its column look like its dummy
        warn_if_swamped(controls, weights)
    whole = np.diag(covariance)[:width]
    suspect = explained & (whole > 0)
    if not suspect.any():
        return

    values = np.hstack(variables)[:, suspect]
    if weights is None:
        weights = np.ones(len(values))
    shares = weights / weights.sum()
    basis = centre(controls, weights)[0] @ root
    residuals = values
    for _ in range(2):  # the second round removes the rounding error of the first
        residuals, _ = centre(residuals, weights)
        residuals -= basis @ (basis.T @ (shares[:, None] * residuals))
    left = shares @ residuals**2
    if is_explained(left, whole[suspect], rounding[:width][suspect], from_moments=False).all():
        warn_if_swamped(values, weights)
        return
    warn(
        f"The controls explain all but {np.max(left / whole[suspect]):.0e} of the variance of a "
        "column of X, y or Z. The rest is lost in rounding, so effects and errors there come out "
        "as 0. Drop outliers that have a dummy of their own, or subtract from the column most of "
        "what the controls explain.",
        InferenceWarning,
    )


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
    rounding : (controls,) or None
        The variance of the error with which each control was stored, if it is known.
    """

    basis: FloatArray
    mapping: FloatArray
    observations: Observations
    rounding: FloatArray | None = None

    @classmethod
    def of(
        cls, centred: FloatArray, observations: Observations, rounding: FloatArray | None = None
    ) -> "Partialler":
        """Return the projection on controls that are already `centred` and safe to square.

        Given their `rounding_variance` as `rounding`, it leaves out those that repeat earlier ones.
        """
        gram = observations.inner(centred, centred)
        if rounding is None:
            root = whitener(gram)
        else:
            root = independent_whitener(gram, observations.n * rounding)
        n_controls, rank = root.shape
        constant = observations.n**-0.5
        mapping = np.zeros((1 + n_controls, 1 + rank))
        mapping[0, 0] = constant
        mapping[1:, 1:] = root
        basis = np.column_stack([np.full(len(centred), constant), centred @ root])
        return cls(basis, mapping, observations, rounding)

    @classmethod
    def learn(
        cls, controls: FloatArray, observations: Observations, rounding: FloatArray | None = None
    ) -> "Partialler":
        """Return the projection on `controls` (rows, controls), in any condition.

        Given their `rounding_variance` as `rounding`, it leaves out those that repeat earlier ones.
        """
        transform = recondition(controls, observations.sample_weight)
        centred, _ = observations.centre(controls)
        if transform is None:
            return cls.of(centred, observations, rounding)
        # The residuals are so small that the rounding error of the first mean would show in them.
        reconditioned, _ = observations.centre(centred @ transform)
        partialler = cls.of(reconditioned, observations, rounding)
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

    @property
    def is_used(self) -> BoolArray:
        """A mask of the controls that take part in the projection."""
        return np.asarray(self.mapping[1:].any(axis=1))

    def explains(
        self, loadings: FloatArray, left: FloatArray, whole: FloatArray, rounding: FloatArray
    ) -> BoolArray:
        """Return a mask of the variables of which the controls leave only rounding error.

        Parameters
        ----------
        loadings : (parameters, variables)
            The variables' slopes on the basis.
        left, whole : (variables,)
            Their variances net of the controls, and before.
        rounding : (variables,)
            Their own `rounding_variance`.
        """
        if self.rounding is not None:
            slopes = self.mapping[1:] @ loadings
            rounding = rounding + inherited_rounding(self.rounding, slopes, whole)
        # The basis comes from cross-products, and residuals are no more exact than it is.
        return is_explained(left, whole, rounding, from_moments=True)

    def residuals(self, values: FloatArray) -> FloatArray:
        """Return what the constant and the controls leave of `values` (rows, columns)."""
        return values - self.basis @ self.loadings(values)
