"""Newton's method for a probit, with a diagnosis when no maximum exists.

The classes are *separated* if some combination of the regressors predicts y without error, in all
rows or in some. The likelihood then rises for ever as those coefficients grow.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ..._core.input.tables import brief
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from .design import Design, Orthonormal
from .links import Derivatives, likelihood, squares

Status: TypeAlias = Literal["converged", "separated", "diverged", "stopped"]
Objective: TypeAlias = Callable[[FloatArray, FloatArray], Derivatives]

#: Beyond this index a probability is within 3e-7 of 0 or 1, and the row carries no information.
_CERTAIN_INDEX = 5.0
#: A change of the mean objective, or an eigenvalue of the orthonormal design, below this is zero.
_ROUNDING = 1e-13
#: The shares of Newton's step that are tried in turn, until one does not go downhill.
_STEP_LENGTHS = 0.5 ** np.arange(40)
#: Newton's method needs tens of steps. After this many, `tol` must be below rounding error.
_ENDLESS_STEPS = 1000


@dataclass(frozen=True)
class Maximum:
    """Where the search ended.

    Attributes
    ----------
    coef : ndarray of shape (rank,)
        The coefficients on the orthonormal design.
    derivatives : Derivatives
        Each row's objective there.
    n_iter : int
    status : {"converged", "separated", "diverged", "stopped"}
        "diverged" means that the squared error has no minimum, and "stopped" too few steps.
    escapes : ndarray of shape (rank, directions) or None
        The directions in which the coefficients grow without bound, if they are known.
    """

    coef: FloatArray
    derivatives: Derivatives
    n_iter: int
    status: Status
    escapes: FloatArray | None = None


@dataclass(frozen=True)
class ProbitSearch:
    """The search for a probit's coefficients.

    Attributes
    ----------
    design : Orthonormal
    sign : ndarray of shape (rows,)
        The outcome, as −1 or 1.
    observations : Observations
    max_iter : int
        The most steps.
    tol : float
        The search ends when no row's index moves by more than this, relative to its size.
    """

    design: Orthonormal
    sign: FloatArray
    observations: Observations
    max_iter: int
    tol: float

    def run(self, loss: str) -> Maximum:
        """Return the optimum of the `loss`, which is "likelihood" or "squares"."""
        maximum = self._climb(likelihood, np.zeros(self.design.width))
        if loss == "likelihood" or maximum.status != "converged":
            return maximum
        # The likelihood is concave and least squares is not, so that starts from here.
        maximum = self._climb(squares, maximum.coef)
        if maximum.status == "separated":
            # The classes overlap, or the likelihood would have had no maximum.
            return replace(maximum, status="diverged")
        return maximum

    def _climb(self, objective: Objective, start: FloatArray) -> Maximum:
        """Return where Newton's steps up the `objective` lead from the coefficients `start`."""
        mean = self.observations.mean
        coef = start
        index = self.design @ start
        derivatives = objective(index, self.sign)
        status: Status = "stopped"
        n_iter = 0
        while status == "stopped" and n_iter < self.max_iter:
            n_iter += 1
            step = self._newton_step(derivatives)
            move = self.design @ step
            earlier_value = mean(derivatives.value)
            for length in _STEP_LENGTHS:
                derivatives = objective(index + length * move, self.sign)
                if mean(derivatives.value) >= earlier_value - _ROUNDING:
                    break
            coef = coef + length * step
            index = index + length * move

            if (self.sign * index).min() > 0:
                # These coefficients classify every row, and any multiple of them fits better.
                return Maximum(coef, derivatives, n_iter, "separated")
            has_settled = (np.abs(move) < self.tol * np.maximum(np.abs(index), 1)).all()
            is_flat = mean(derivatives.value) - earlier_value < _ROUNDING
            if has_settled or (is_flat and n_iter >= _ENDLESS_STEPS):
                status = "converged"
            if is_flat and self._escapes(index).size:
                break

        escapes = self._escapes(index)
        if escapes.size:
            return Maximum(coef, derivatives, n_iter, "separated", escapes)
        return Maximum(coef, derivatives, n_iter, status)

    def _newton_step(self, derivatives: Derivatives) -> FloatArray:
        """Return Newton's step, or Fisher's scoring step where the objective is not concave."""
        weights = self.observations.weights
        gradient = self.design.transpose_times(weights * derivatives.score)
        values, vectors = np.linalg.eigh(self.design.gram(weights * derivatives.observed))
        if not values[0] > 0:
            values, vectors = np.linalg.eigh(self.design.gram(weights * derivatives.expected))
        return np.asarray(vectors @ (gradient @ vectors / np.maximum(values, 1e-15)))

    def _escapes(self, index: FloatArray) -> FloatArray:
        """Return the directions (columns) that only rows predicted with certainty determine."""
        is_in_doubt = np.abs(index) < _CERTAIN_INDEX
        gram = self.design.gram(self.observations.weights * is_in_doubt)
        values, vectors = np.linalg.eigh(gram)
        return np.asarray(vectors[:, values < _ROUNDING])


def explain_failure(maximum: Maximum, design: Design, names: list[Hashable]) -> str:
    """Return what went wrong and what to do about it, or "" if the search converged.

    `names` are those of the columns of X in the `design`.
    """
    if maximum.status == "converged":
        return ""
    if maximum.status == "separated":
        cause = (
            f"Perfect separation: {_name_separators(maximum, design, names)} predict y without "
            "error in some or all rows, so no finite estimate exists. Drop or merge those "
            "columns, or drop those rows."
        )
    elif maximum.status == "diverged":
        cause = (
            "The fit did not converge: the squared error keeps falling as the coefficients grow "
            "without bound. Use loss='likelihood'."
        )
    else:
        cause = f"The fit did not converge in {maximum.n_iter} steps. Raise max_iter."
    return f"{cause} The coefficients are not estimates, and have no standard errors."


def _name_separators(maximum: Maximum, design: Design, names: list[Hashable]) -> str:
    """Return words for the regressors whose coefficients escape, by their `names` unless all do."""
    if maximum.escapes is None or maximum.escapes.shape[1] == len(maximum.coef):
        return "the regressors"
    # How far each column's contribution to the index moves along those directions.
    sizes = np.linalg.norm(design.mapping @ maximum.escapes, axis=1) / design.scale
    involved = np.flatnonzero(sizes[1 : len(names) + 1] > 1e-4 * sizes.max())
    return f"the regressors {brief([names[j] for j in involved])}"
