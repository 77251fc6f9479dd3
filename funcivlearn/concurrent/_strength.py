"""How strongly the instruments move each endogenous regressor, at each time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.algebra.spectral import TOLERANCE, whitener
from .._core.base import Record
from .._core.time.times import TimeAxis
from .._core.typing import FloatArray
from .._inference.strength import Strength
from ._pooled import PooledFirstStage
from ._sandwich import Refit, joint_covariance
from ._variables import Variables

_REMEDY = "Such times lean on the others: lower n_basis, or find stronger instruments."


@dataclass(frozen=True, eq=False)
class InstrumentStrength(Record):
    """First-stage statistics: a row per endogenous regressor, a column per time."""

    names: list[Any]
    f_statistic: FloatArray  # Wald's
    effective_f: FloatArray | None = None  # None in a model of format 1, and so is the next
    partial_r2: FloatArray | None = None

    def over(self, axis: TimeAxis) -> Strength:
        index, wald = axis.index(axis.grid), self.f_statistic.flatten()
        if len(self.names) > 1:
            regressors = pd.Index(self.names, dtype=object)
            index = pd.MultiIndex.from_product([regressors, index], names=["regressor", axis.name])
        effective, r2 = (
            np.full(len(wald), np.nan) if part is None else part.flatten()
            for part in (self.effective_f, self.partial_r2)
        )
        fallback = wald if self.effective_f is None else None
        return Strength(
            "time", index, effective, r2, _REMEDY, {"f_statistic": wald}, self.names[0], fallback
        )


def instrument_strength(
    data: Variables, first: PooledFirstStage, grid: FloatArray
) -> InstrumentStrength:
    """F statistics from the almost unpenalised first stage, which borrows from no other time."""
    at = first.solutions[0].equation.terms.owners >= data.controls.n_columns
    refits = [Refit(solution) for solution in first.solutions]
    breads = [refit.bread[at] for refit in refits]
    covariance = joint_covariance(first.solutions, breads)
    covariance *= data.correction_for(first.solutions[0])
    covariance += linalg.block_diag(
        *(bread @ refit.allowance @ bread.T for bread, refit in zip(breads, refits, strict=True))
    )
    targets = [solution.equation.target for solution in first.solutions]
    shape = (len(breads), data.terms.n_basis, data.instruments.shape[1])
    slopes = np.reshape(list(map(np.matmul, breads, targets)), shape)
    basis = data.rows.basis.at(grid).toarray()
    basis = np.vstack([basis, basis.mean(axis=0)])
    half = np.einsum("tk,akrbls->tarbls", basis, covariance.reshape(shape * 2), optimize=True)
    variances = np.einsum("tl,tarbls->tarbs", basis, half)
    local = np.einsum("tk,akr->tar", basis, slopes)
    # The slopes' covariance under errors of variance 1, whose inverse weighs the instruments
    nominal = np.einsum("tk,krls,tl->trs", basis, breads[0][:, at].reshape(shape[1:] * 2), basis)
    precision = np.linalg.pinv(nominal, TOLERANCE, hermitian=True)
    own = np.einsum("tar,trs,tas->at", local, precision, local)
    if len(breads) == 1:  # no other regressor to condition on, so all times are done at once
        wald, explained = _wald_f(local[:, 0], variances[:, 0, :, 0])[None], own
        noise = np.einsum("trs,trs->t", variances[:, 0, :, 0], precision)[None]
    else:
        wald, explained, noise = np.transpose(
            [
                [(_conditional_f(pi, v, j), *_effective_parts(pi, v, u, j)) for j in range(len(pi))]
                for pi, v, u in zip(local, variances, nominal, strict=True)
            ]
        )
    equation = first.solutions[0].equation
    if data.absorber is None and not first.solutions[0].lambdas.any():  # nothing has corrected it
        noise *= data.observations.correction(min(equation.terms.size, data.observations.n - 1))
    effective = np.divide(explained, noise, out=np.full_like(noise, np.inf), where=noise > 0)
    r2 = own / (own + _residual_squares(data, first, basis))

    def by_time(values: FloatArray) -> FloatArray:
        """A constant effect pools all times: instruments must work on average, or typically."""
        pooled = np.maximum(values[:, -1], np.median(values[:, :-1], axis=1))
        return np.where(data.endogenous_varying[:, None], values[:, :-1], pooled[:, None])

    return InstrumentStrength(
        data.names[data.controls.n_columns :], *map(by_time, (wald, effective, r2))
    )


def _residual_squares(data: Variables, first: PooledFirstStage, basis: FloatArray) -> FloatArray:
    """The first stage's residual sum of squares over the rows that inform each time."""
    rows = data.rows
    counts = np.linalg.pinv(rows.gram(data.weights), hermitian=True)
    squares = [basis @ rows.project(data.weights * stage.residuals**2) for stage in first.solutions]
    share = basis @ rows.project(data.weights) * np.einsum("tk,kl,tl->t", basis, counts, basis)
    return np.array(squares) / np.where(share > 0, share, np.nan)


def _effective_parts(
    slopes: FloatArray, covariance: FloatArray, nominal: FloatArray, j: int
) -> tuple[float, float]:
    """What the instruments explain of regressor j beyond the others, and what noise would.

    Their ratio is the effective F. The arrays are as in `_conditional_f`.
    """
    root = whitener(nominal)
    white = slopes @ root
    others = np.delete(white, j, axis=0)
    contrast = np.insert(-np.linalg.lstsq(others.T, white[j], rcond=None)[0], j, 1)
    variance = np.einsum("a,arbs,b->rs", contrast, covariance, contrast)
    free = max(1 - len(others) / max(root.shape[1], 1), 0)
    return float(np.sum((contrast @ white) ** 2)), free * float(np.sum(variance @ root * root))


def _wald_f(slopes: FloatArray, covariances: FloatArray) -> FloatArray:
    """The Wald F of each row of slopes; infinite where they have no variance."""
    rank = np.linalg.matrix_rank(covariances, TOLERANCE * np.trace(covariances.T), hermitian=True)
    inverses = np.linalg.pinv(covariances, TOLERANCE, hermitian=True)
    wald = np.einsum("tr,trs,ts->t", slopes, inverses, slopes)
    return np.divide(wald, rank, out=np.full(len(wald), np.inf), where=rank > 0)


def _conditional_f(slopes: FloatArray, covariance: FloatArray, j: int) -> float:
    """The Wald F that regressor j's slopes are no combination of the other regressors'.

    It follows Sanderson & Windmeijer (2016). `slopes` is regressors × instruments, and
    `covariance` has those two axes twice.
    """
    root = whitener(covariance[j, :, j, :])
    if root.shape[1] == 0:
        return np.inf
    others = np.delete(slopes, j, axis=0) @ root
    contrast = np.insert(-np.linalg.lstsq(others.T, slopes[j] @ root, rcond=None)[0], j, 1)
    free = root @ linalg.null_space(others)
    own = slopes[j] @ free
    variance = free.T @ np.einsum("a,arbs,b->rs", contrast, covariance, contrast) @ free
    return float(np.sum((own @ whitener(variance)) ** 2) / max(len(own), 1))
