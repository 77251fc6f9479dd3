"""Newton's method for a probit, with a diagnosis when no maximum exists."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.input.tables import brief
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from .design import Design, Orthonormal
from .links import Derivatives, likelihood, squares

#: Beyond this index a probability is within 3e-7 of 0 or 1, and the row carries no information.
_CERTAIN = 5.0


@dataclass(frozen=True)
class Maximum:
    """Where the search ended. `status` is "converged", "separated", "diverged" or "stopped"."""

    coef: FloatArray
    rows: Derivatives
    n_iter: int
    status: str
    loose: FloatArray | None = None  # directions (columns) in which the coefficients escape


def fit_probit(
    design: Orthonormal,
    sign: FloatArray,
    sample: Observations,
    loss: str,
    *,
    max_iter: int,
    tol: float,
) -> Maximum:
    """Maximise the likelihood, which is concave; least squares starts from that maximum."""
    solution = _maximize(likelihood, design, sign, sample, np.zeros(design.width), max_iter, tol)
    if loss == "likelihood" or solution.status != "converged":
        return solution
    solution = _maximize(squares, design, sign, sample, solution.coef, max_iter, tol)
    # The classes overlap, or the likelihood would have had no maximum.
    return replace(solution, status="diverged") if solution.status == "separated" else solution


def explain_failure(solution: Maximum, design: Design, names: list[Any]) -> str:
    """What went wrong and what to do about it; empty if the search converged."""
    if solution.status == "converged":
        return ""
    culprits = "the regressors"
    if solution.loose is not None and solution.loose.shape[1] < len(solution.coef):
        sizes = np.linalg.norm(design.mapping @ solution.loose, axis=1) / design.scale
        involved = np.flatnonzero(sizes[1 : len(names) + 1] > 1e-4 * sizes.max())
        culprits += f" {brief([names[j] for j in involved])}"
    cause = {
        "separated": f"Perfect separation: {culprits} predict y without error in some or all "
        "rows, so no finite estimate exists. Drop or merge those columns, or drop those rows.",
        "diverged": "The fit did not converge: the squared error keeps falling as the "
        "coefficients grow without bound. Use loss='likelihood'.",
        "stopped": f"The fit did not converge in {solution.n_iter} steps. Raise max_iter.",
    }[solution.status]
    return f"{cause} The coefficients are not estimates, and have no standard errors."


def _maximize(
    objective: Callable[[FloatArray, FloatArray], Derivatives],
    design: Orthonormal,
    sign: FloatArray,
    sample: Observations,
    start: FloatArray,
    max_iter: int,
    tol: float,
) -> Maximum:
    """Climb until no row's index moves by `tol`."""
    coef, index = start, design @ start
    rows, status, n_iter = objective(index, sign), "stopped", 0
    while status == "stopped" and n_iter < max_iter:
        n_iter += 1
        step = _newton_step(rows, design, sample)
        move, value = design @ step, sample.mean(rows.value)
        for length in 0.5 ** np.arange(40):
            rows = objective(index + length * move, sign)
            if sample.mean(rows.value) >= value - 1e-13:
                break
        coef, index = coef + length * step, index + length * move
        if (sign * index).min() > 0:
            # These coefficients classify every row, and any multiple of them fits better.
            return Maximum(coef, rows, n_iter, "separated")
        if (np.abs(move) < tol * np.maximum(np.abs(index), 1)).all():
            status = "converged"
        flat = sample.mean(rows.value) - value < 1e-13
        # Newton's method needs tens of steps: after a thousand, tol is below rounding error.
        if flat and n_iter >= 1000:
            status = "converged"
        if flat and _loose_directions(index, design, sample).size:
            break
    loose = _loose_directions(index, design, sample)
    if loose.size:
        return Maximum(coef, rows, n_iter, "separated", loose)
    return Maximum(coef, rows, n_iter, status)


def _newton_step(rows: Derivatives, design: Orthonormal, sample: Observations) -> FloatArray:
    """Newton's step, or Fisher's scoring step where the objective is not concave."""
    gradient = design.sums(sample.weights * rows.score)
    for curvature in (rows.observed, rows.expected):
        values, vectors = np.linalg.eigh(design.gram(sample.weights * curvature))
        if values[0] > 0:
            break
    return np.asarray(vectors @ (gradient @ vectors / np.maximum(values, 1e-15)))


def _loose_directions(index: FloatArray, design: Orthonormal, sample: Observations) -> FloatArray:
    """The directions that only rows predicted with certainty could determine."""
    doubtful = np.abs(index) < _CERTAIN
    values, vectors = np.linalg.eigh(design.gram(sample.weights * doubtful))
    return np.asarray(vectors[:, values < 1e-13])
