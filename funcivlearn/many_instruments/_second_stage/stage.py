"""The regression on X and the control function, and errors that allow for the first stage.

With G = (1, X, v̂), Ω the curvature of each row's objective, A = G′ΩG and P the first stage's
smoother, the error of the coefficients θ is A⁻¹ Σ [sᵢgᵢ + (PΩG)ᵢ·ψ′vᵢ]. That is each row's score
sᵢ, plus its first-stage error vᵢ carried through P; ψ is the coefficients of v̂. Every standard
error here is a variance of that sum. It is the textbook two-step sandwich, which nothing widens.

The methods take `gradients` of shape (coefficients, estimates): each column is the derivative in θ
of one estimate. They also take the first stage's `smoother`, or None if v̂ counts as known.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.algebra.spectral import whitener
from ..._core.base import Record
from ..._core.limits import check_memory
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from .._sample.smoother import Hat, Smoother
from .design import Design
from .links import Derivatives

#: The numbers in a temporary array that serves some of the gradients: 64 MB.
_CHUNK_NUMBERS = 2**23
_FEWEST_CHUNK_COLUMNS = 8


class MeanTerms(NamedTuple):
    """What the errors need of estimates that are means over the rows. Both are (rows, estimates).

    Such a mean also varies with the sample of rows, and depends on v̂ directly.
    """

    deviations: FloatArray  # each row's term less the mean
    slopes: FloatArray  # the derivative of that term in the row's index


@dataclass(frozen=True, eq=False)
class SecondStage(Record):
    """The coefficients θ, with what their errors need of each row.

    Attributes
    ----------
    design : Design
    sample : Observations
        Read it as `observations`. Stored models hold it under this name.
    coef : ndarray of shape (coefficients,)
        θ, in the order of the design's columns.
    score, spread : ndarray of shape (rows,)
        The derivative of each row's objective in its index, and that derivative's standard
        deviation under classical errors. In a linear model the score is the residual.
    curvature : ndarray of shape (rows,)
        Ω.
    control : ndarray of shape (rows,)
        ψ′v̂, the part of the index that the first stage's residuals give.
    n_parameters : int or None
        What small-sample factors count in a linear model. It is None for a probit, whose
        inference is asymptotic.
    failure : str
        Why there are no standard errors. It is empty if there are.
    left_out : ndarray of shape (rows, 2) or None
        `score` and `control` from fits without each row's cluster, for jackknife errors.
    """

    design: Design
    sample: Observations
    coef: FloatArray
    score: FloatArray
    spread: FloatArray
    curvature: FloatArray
    control: FloatArray
    n_parameters: int | None
    failure: str
    left_out: FloatArray | None = None

    @classmethod
    def of(
        cls,
        design: Design,
        coef: FloatArray,
        derivatives: Derivatives,
        n_residuals: int,
        observations: Observations,
        *,
        n_parameters: int | None,
        failure: str,
    ) -> "SecondStage":
        """Return the stage at the solution `coef`, where the rows have these `derivatives`.

        The last `n_residuals` columns of the `design` are the first stage's residuals. The
        `observations`, `n_parameters` and `failure` are kept as they are.
        """
        # Classical errors trust the model, and so take the curvature that it expects.
        trusts_model = observations.kind.equal_variance
        residuals = design.matrix[:, design.matrix.shape[1] - n_residuals :]
        return cls(
            design=design,
            sample=observations,
            coef=coef,
            score=derivatives.score,
            spread=derivatives.spread,
            curvature=derivatives.expected if trusts_model else derivatives.observed,
            control=residuals @ coef[len(coef) - n_residuals :],
            n_parameters=n_parameters,
            failure=failure,
        )

    @property
    def observations(self) -> Observations:
        return self.sample

    @property
    def is_linear(self) -> bool:
        return self.n_parameters is not None

    @cached_property
    def information(self) -> FloatArray:
        """A, for the orthonormal design."""
        return self.design.orthonormal().gram(self.observations.weights * self.curvature)

    @property
    def index(self) -> FloatArray:
        """Gθ, of shape (rows,)."""
        return self.design.regressors @ self.coef

    @property
    def df(self) -> float:
        """The degrees of freedom of t statistics."""
        is_asymptotic = not self.is_linear and self.observations.kind.independent
        if self.failure or is_asymptotic:
            return np.inf
        return self.observations.degrees_of_freedom(self.n_parameters or 1)

    @property
    def correction(self) -> float:
        """The small-sample factor of the covariance."""
        is_plain_likelihood = not self.is_linear and self.observations.kind.equal_variance
        if self.failure or is_plain_likelihood:
            return 1.0
        return self.observations.correction(self.n_parameters or 1)

    def error_root(
        self, gradients: FloatArray, smoother: Smoother | None, terms: MeanTerms | None = None
    ) -> FloatArray:
        """Return R such that R′R is the covariance of the estimates with these `gradients`.

        Estimates that are means over the rows also pass their `terms`.
        """
        check_memory(
            (3, len(self.score), gradients.shape[1]),
            "The covariance of so many estimates",
            "Name the categories of X in absorb, or read single errors from coefficients().",
        )
        return self._root(gradients, self._hat(smoother), terms)

    def standard_errors(self, gradients: FloatArray, smoother: Smoother | None) -> FloatArray:
        """Return the lengths of the columns of `error_root`, which need not fit in memory whole."""
        hat = self._hat(smoother)
        roots = (self._root(gradients[:, chunk], hat) for chunk in self._chunks(gradients))
        return np.concatenate([np.linalg.norm(root, axis=0) for root in roots])

    def wald_without_residuals(self, n_residuals: int) -> tuple[float, int, float]:
        """Return the Wald statistic for ψ = 0, and its two degrees of freedom.

        ψ is the last `n_residuals` coefficients. Under that hypothesis the first stage's error ψ′v
        is zero, and the model is an ordinary regression on G. Imposing this keeps the test's size
        and power with weak instruments.
        """
        if self.failure or not self.score.any():
            return np.nan, n_residuals, np.inf
        ordinary = self
        if self.n_parameters is not None:
            rank_of_residuals = self.design.rank - self.design.rank_without(n_residuals)
            ordinary = replace(self, n_parameters=self.n_parameters + rank_of_residuals)
        root = ordinary.error_root(self._picking_last(n_residuals), smoother=None)
        whitened = self.coef[-n_residuals:] @ whitener(root.T @ root)
        return float(whitened @ whitened), len(whitened), ordinary.df

    def moves_with_residuals(
        self,
        n_residuals: int,
        gradients: FloatArray,
        smoother: Smoother | None,
        terms: MeanTerms | None = None,
    ) -> FloatArray:
        """Return how far each estimate moves when an entry of ψ moves by one standard error.

        That is their covariance, over that entry's error. ψ is the last `n_residuals` coefficients,
        and the result is (n_residuals, estimates). `gradients`, `smoother` and `terms` are those
        of `error_root`.
        """
        hat = self._hat(smoother)
        gradients_of_psi = self._picking_last(n_residuals)
        if terms is None:
            # With terms, even of zero, a classical root treats the first stage as a mean's does.
            zeros = np.broadcast_to(0.0, (len(self.score), gradients.shape[1]))
            terms = MeanTerms(zeros, zeros)
        zeros_for_psi = ((0, 0), (n_residuals, 0))
        moves = []
        for chunk in self._chunks(gradients):
            joint_terms = MeanTerms(
                np.pad(terms.deviations[:, chunk], zeros_for_psi),
                np.pad(terms.slopes[:, chunk], zeros_for_psi),
            )
            root = self._root(np.hstack([gradients_of_psi, gradients[:, chunk]]), hat, joint_terms)
            of_psi, of_estimates = np.split(root, [n_residuals], axis=1)
            moves.append((of_psi / np.linalg.norm(of_psi, axis=0)).T @ of_estimates)
        return np.hstack(moves)

    def _root(
        self, gradients: FloatArray, hat: Hat | None, terms: MeanTerms | None = None
    ) -> FloatArray:
        """Return a root of the covariance of the estimates with these `gradients`.

        Each row adds to an estimate's error through its score, and through its first-stage error,
        which the first stage's `hat` spreads over all rows. A mean also has its own `terms`.
        """
        observations = self.observations
        is_classical = observations.kind.equal_variance
        if self.left_out is None:
            score = self.score
            control = self.control
        else:
            score, control = self.left_out.T
        influence = self._influence(gradients)
        if observations.kind.random_shocks:
            return self._root_from_shocks(influence, hat)

        # The part of each estimate's error that does not come through the row's own score.
        indirect = np.zeros_like(influence)
        if hat is not None and not self.failure:
            through_residuals = self.curvature[:, None] * influence
            if terms is not None:
                through_residuals -= terms.slopes / observations.n
            indirect = hat.apply(through_residuals)
        if is_classical and terms is None:
            indirect *= np.sqrt(observations.mean(control**2))
        else:
            indirect *= control[:, None]
        if terms is not None:
            indirect += terms.deviations / self._divisor_of_means()

        if is_classical:  # the model makes the two parts uncorrelated, so their variances add
            direct = self.spread[:, None] * influence
            root = np.vstack([observations.root(direct), observations.root(indirect)])
        else:
            root = observations.root(score[:, None] * influence + indirect)
        return root * np.sqrt(self.correction)

    def _root_from_shocks(self, influence: FloatArray, hat: Hat | None) -> FloatArray:
        """Return `_root` for a kind of error that needs the instruments and the residuals apart.

        It holds for the slopes of a linear model's endogenous regressors, whose `influence` (rows,
        estimates) is made of the instruments. `hat` is the first stage's.
        """
        observations = self.observations
        scores = observations.scores(influence, self.score[:, None])
        if hat is not None and not self.failure:
            scores += observations.scores(hat.apply(influence), self.control[:, None])
        return observations.root(scores) * np.sqrt(self.correction)

    def _influence(self, gradients: FloatArray) -> FloatArray:
        """Return G·A⁻¹·gradients (rows, estimates): what a unit of each row's score adds to each.

        It is NaN if the fit failed.
        """
        mapping = self.design.mapping
        in_basis = mapping.T @ gradients
        if self.failure:
            in_basis = np.full_like(in_basis, np.nan)
        elif not self.is_linear:  # a linear model's information is the identity
            in_basis = np.asarray(np.linalg.solve(self.information, in_basis), dtype=float)
        return self.design.regressors @ (mapping @ in_basis)

    def _divisor_of_means(self) -> FloatArray | float:
        """Return the sample's size or, for jackknife errors, that without each row's block."""
        observations = self.observations
        if self.left_out is None:
            return observations.n
        blocks = observations.blocks()
        if blocks is None:
            return observations.n - observations.own_weights[:, None]
        block_sizes = np.bincount(blocks, observations.weights).astype(float)
        return observations.n - block_sizes[blocks, None]

    def _picking_last(self, count: int) -> FloatArray:
        """Return the gradients of the last `count` coefficients."""
        return np.eye(len(self.coef), count, count - len(self.coef))

    def _hat(self, smoother: Smoother | None) -> Hat | None:
        """Return the hat matrix of a `smoother` on these rows, if there is a smoother."""
        return None if smoother is None else smoother.on(self.observations)

    def _chunks(self, gradients: FloatArray) -> list[slice]:
        """Return runs of the columns of `gradients`, few enough for an array with all the rows."""
        step = max(_CHUNK_NUMBERS // len(self.score), _FEWEST_CHUNK_COLUMNS)
        return [slice(start, start + step) for start in range(0, gradients.shape[1], step)]
