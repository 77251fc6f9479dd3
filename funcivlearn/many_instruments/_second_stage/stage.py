"""The regression on X and the control function, and errors that allow for the first stage.

With G = (1, X, v̂), Ω the curvature of each row's objective, A = G′ΩG and P the first stage's
smoother, the estimate's error is A⁻¹ Σ [sᵢgᵢ + (PΩG)ᵢ·ψ′vᵢ]: the row's score, plus its
first-stage error carried through P. Every standard error here is a variance of that sum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.base import Record
from ..._core.limits import check_memory
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from .._sample.smoother import Hat, Smoother
from .design import Design
from .links import Derivatives

#: The numbers in a temporary array that serves some of the gradients.
_CHUNK = 2**23


@dataclass(frozen=True, eq=False)
class SecondStage(Record):
    """The coefficients θ on `design`, with what their errors need of each row."""

    design: Design
    sample: Observations
    coef: FloatArray
    score: FloatArray
    spread: FloatArray
    curvature: FloatArray  # Ω
    control: FloatArray  # ψ′v̂
    n_parameters: int | None  # of a linear model; a probit's inference is asymptotic
    failure: str  # why there are no standard errors; empty if there are
    left_out: FloatArray | None = None  # `score` and `control` as CR3 takes them

    @classmethod
    def of(
        cls,
        design: Design,
        coef: FloatArray,
        rows: Derivatives,
        n_residuals: int,
        sample: Observations,
        *,
        n_parameters: int | None,
        failure: str,
    ) -> "SecondStage":
        """Classical errors take the expected curvature, and the others the observed."""
        curvature = rows.expected if sample.classical else rows.observed
        start = design.matrix.shape[1] - n_residuals
        control = design.matrix[:, start:] @ coef[len(coef) - n_residuals :]
        return cls(
            design, sample, coef, rows.score, rows.spread, curvature, control,
            n_parameters, failure,
        )  # fmt: skip

    @cached_property
    def information(self) -> FloatArray:
        """A, for the orthonormal design."""
        return self.design.orthonormal().gram(self.sample.weights * self.curvature)

    @property
    def index(self) -> FloatArray:
        return self.design.regressors @ self.coef

    @property
    def df(self) -> float:
        """The degrees of freedom of t statistics."""
        if self.failure or (self.n_parameters is None and not self.sample.dependent):
            return np.inf
        return self.sample.degrees_of_freedom(self.n_parameters or 1)

    @property
    def correction(self) -> float:
        """The small-sample factor of the covariance."""
        if self.failure or (self.sample.classical and self.n_parameters is None):
            return 1.0
        return self.sample.correction(self.n_parameters or 1)

    def wald_without_residuals(self, start: int) -> tuple[float, int, float]:
        """The Wald statistic for ψ = θ[start:] = 0, and its two degrees of freedom.

        Under that hypothesis the first stage's error ψ′v is zero, and the model is an ordinary
        regression on G. Imposing this keeps the test's size and power with weak instruments.
        """
        if self.failure or not self.score.any():
            return np.nan, len(self.coef) - start, np.inf
        design, count = self.design, len(self.coef) - start
        added = design.span.shape[1] - design.rank_without(count)
        ordinary = replace(self, n_parameters=self.n_parameters and self.n_parameters + added)
        root = ordinary.error_root(np.eye(len(self.coef), count, -start), None)
        whitened = self.coef[start:] @ whitener(root.T @ root)
        return float(whitened @ whitened), len(whitened), ordinary.df

    def standard_errors(self, gradients: FloatArray, smoother: Smoother | None) -> FloatArray:
        """The lengths of the columns of `error_root`, which need not fit in memory together."""
        hat = self._hat(smoother)
        roots = (self._root(gradients[:, part], hat) for part in self._chunks(gradients))
        return np.concatenate([np.linalg.norm(root, axis=0) for root in roots])

    def moves_with_residuals(
        self,
        count: int,
        gradients: FloatArray,
        smoother: Smoother | None,
        terms: tuple[FloatArray, FloatArray] | None = None,
    ) -> FloatArray:
        """Covariances with each of the `count` residuals' coefficients (rows), over its error."""
        hat, own = (
            self._hat(smoother),
            np.eye(len(self.coef), count, count - len(self.coef)),
        )
        # With terms, even of zero, a classical root treats the first stage as that of a mean does.
        zeros = np.broadcast_to(0.0, (len(self.score), gradients.shape[1]))
        terms, moves = terms or (zeros, zeros), []
        for part in self._chunks(gradients):
            values, slopes = (np.pad(term[:, part], ((0, 0), (count, 0))) for term in terms)
            root = self._root(np.hstack([own, gradients[:, part]]), hat, (values, slopes))
            moves.append(
                (root[:, :count] / np.linalg.norm(root[:, :count], axis=0)).T @ root[:, count:]
            )
        return np.hstack(moves)

    def _hat(self, smoother: Smoother | None) -> Hat | None:
        return None if smoother is None else smoother.on(self.sample)

    def _chunks(self, gradients: FloatArray) -> list[slice]:
        step = max(_CHUNK // len(self.score), 8)
        return [slice(start, start + step) for start in range(0, gradients.shape[1], step)]

    def error_root(
        self,
        gradients: FloatArray,
        smoother: Smoother | None,
        terms: tuple[FloatArray, FloatArray] | None = None,
    ) -> FloatArray:
        """A matrix R such that R′R is the covariance of the functions of θ with these `gradients`.

        For means over the rows, `terms` holds each row's deviation from the mean and its
        derivative in the index: such a mean also varies with the sample, and depends on v̂
        directly. Without a `smoother` the residuals are taken as known.
        """
        check_memory(
            (3, len(self.score), gradients.shape[1]),
            "The covariance of so many estimates",
            "Name the categories of X in absorb, or read single errors from coefficients().",
        )
        return self._root(gradients, self._hat(smoother), terms)

    def _root(
        self,
        gradients: FloatArray,
        hat: Hat | None,
        terms: tuple[FloatArray, FloatArray] | None = None,
    ) -> FloatArray:
        sample, mapping = self.sample, self.design.mapping
        score, control = (self.score, self.control) if self.left_out is None else self.left_out.T
        steps = mapping.T @ gradients
        if self.failure:
            steps = np.full_like(steps, np.nan)
        elif self.n_parameters is None:  # a linear model's information is the identity
            steps = np.asarray(np.linalg.solve(self.information, steps), dtype=float)
        loadings = self.design.regressors @ (mapping @ steps)
        carried = np.zeros_like(loadings)
        if hat is not None and not self.failure:
            direct = 0 if terms is None else terms[1] / sample.n
            carried = hat.apply(self.curvature[:, None] * loadings - direct)
        if terms is None and sample.classical:
            carried *= np.sqrt(sample.mean(control**2))
        else:
            carried *= control[:, None]
        if terms is not None:
            carried += terms[0] / self._size_without_cluster()
        if sample.classical:
            root = np.vstack([sample.root(self.spread[:, None] * loadings), sample.root(carried)])
        else:
            root = sample.root(score[:, None] * loadings + carried)
        return root * np.sqrt(self.correction)

    def _size_without_cluster(self) -> FloatArray | float:
        """The divisor of a mean: under CR3, the observations outside each row's cluster."""
        sample = self.sample
        if self.left_out is None or sample.clusters is None:
            return sample.n
        sizes = np.bincount(sample.clusters, sample.weights).astype(float)
        return sample.n - sizes[sample.clusters, None]
