"""How strongly the instruments move each endogenous regressor, at each time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.base import Record
from .._core.spectral import whitener
from .._core.times import TimeAxis
from .._core.typing import BoolArray, FloatArray
from .._core.warnings import WeakInstrumentsWarning, warn
from ._pooled import FirstStage
from ._sandwich import Refit, joint_covariance
from ._variables import Variables

WEAK_F = 10
#: A spline is noisy at its very ends, so a few weak times alone raise no warning.
_WEAK_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class InstrumentStrength(Record):
    """First-stage F statistics: a row per endogenous regressor, a column per time."""

    names: list[Any]
    f_statistic: FloatArray

    @property
    def weak(self) -> BoolArray:
        return self.f_statistic < WEAK_F

    def to_frame(self, axis: TimeAxis) -> pd.DataFrame:
        index = axis.index(axis.grid)
        if len(self.names) > 1:
            regressors = pd.Index(self.names, dtype=object)
            index = pd.MultiIndex.from_product([regressors, index], names=["regressor", axis.name])
        columns = {"f_statistic": self.f_statistic.flatten(), "weak": self.weak.ravel()}
        return pd.DataFrame(columns, index=index)

    def caution(self, axis: TimeAxis) -> str | None:
        """What to tell the user if the instruments are weak."""
        shares = self.weak.mean(axis=1)
        if shares.max() < _WEAK_SHARE:
            return None
        j = int(shares.argmax())
        worst = int(self.f_statistic[j].argmin())
        return (
            f"The instruments are weak for {self.names[j]!r}: the first-stage F is under {WEAK_F} "
            f"at {self.weak[j].sum()} of {len(axis.grid)} times, and "
            f"{self.f_statistic[j, worst]:.2g} at {axis.describe(axis.grid[worst])}. There the "
            "estimate leans on other times, and bands may mislead. See first_stage(); lower "
            "n_basis, or find stronger instruments."
        )

    def warn_if_weak(self, axis: TimeAxis) -> None:
        if message := self.caution(axis):
            warn(message, WeakInstrumentsWarning)


def instrument_strength(data: Variables, first: FirstStage, grid: FloatArray) -> InstrumentStrength:
    """F statistics from the almost unpenalised first stage, which borrows from no other time."""
    at = first.solutions[0].equation.terms.owners >= data.controls.n_columns
    refits = [Refit(solution) for solution in first.solutions]
    breads = [refit.bread[at] for refit in refits]
    covariance = joint_covariance(first.solutions, breads)
    covariance += linalg.block_diag(
        *(bread @ refit.prior @ bread.T for bread, refit in zip(breads, refits, strict=True))
    )
    targets = [solution.equation.target for solution in first.solutions]
    shape = (len(breads), data.terms.n_basis, data.instruments.shape[1])
    slopes = np.reshape(list(map(np.matmul, breads, targets)), shape)
    basis = data.rows.basis.at(grid).toarray()
    basis = np.vstack([basis, basis.mean(axis=0)])
    half = np.einsum("tk,akrbls->tarbls", basis, covariance.reshape(shape * 2), optimize=True)
    variances = np.einsum("tl,tarbls->tarbs", basis, half)
    pairs = zip(np.einsum("tk,akr->tar", basis, slopes), variances, strict=True)
    statistics = np.array([[_conditional_f(*pair, j) for j in range(shape[0])] for pair in pairs])
    local, averaged = statistics[:-1].T, statistics[-1]
    # A constant effect pools all times: it needs instruments that work on average, or typically.
    pooled = np.maximum(averaged, np.median(local, axis=1))
    return InstrumentStrength(
        data.names[data.controls.n_columns :],
        np.where(data.endogenous_varying[:, None], local, pooled[:, None]),
    )


def _conditional_f(slopes: FloatArray, covariance: FloatArray, j: int) -> float:
    """The Wald F that regressor j's slopes are no combination of the other regressors'.

    With one regressor this is the usual F; with more it follows Sanderson & Windmeijer (2016).
    `slopes` is regressors × instruments, and `covariance` has those two axes twice.
    """
    root = whitener(covariance[j, :, j, :])
    if root.shape[1] == 0:
        return np.inf
    own, variance = slopes[j] @ root, np.eye(root.shape[1])
    if len(slopes) > 1:
        others = np.delete(slopes, j, axis=0) @ root
        contrast = np.insert(-np.linalg.lstsq(others.T, own, rcond=None)[0], j, 1)
        free = root @ linalg.null_space(others)
        own = slopes[j] @ free
        variance = free.T @ np.einsum("a,arbs,b->rs", contrast, covariance, contrast) @ free
    return float(np.sum((own @ whitener(variance)) ** 2) / max(len(own), 1))
