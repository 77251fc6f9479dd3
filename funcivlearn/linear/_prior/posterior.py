"""The posterior of the whole kernel, and the effects that follow from it."""

from dataclasses import dataclass

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.base import Record
from ..._core.typing import FloatArray
from ..._inference.estimates import Estimates
from .._fitting.design_effects import leaves_clusters_out, leverage_factor
from .._fitting.predictor import Predictor
from .._fitting.problem import Problem
from .._fitting.scores import Products, Scores
from .equation import KernelEquation

#: With dependent rows, the variances and the instruments are chosen on few independent stretches.
#: A fitted direction then shrinks the residuals as this many fixed ones would.
_TUNED = 5
#: A weak instrument that passed the screen is partly noise, which pulls towards least squares. So
#: the sampling variance grows by this over its F, much as in Lee, McCrary, Moreira & Porter (2022).
_LUCKY = 16
#: A shape that is made of y's own components varies with the sample, which the sandwich ignores.
#: In simulation, a fit that rests on it wholly had this much more variance.
_BORROWED = 0.2


@dataclass(frozen=True, eq=False)
class Posterior(Record):
    """The curves of y have independent priors, and share the instruments and the rows."""

    equations: list[KernelEquation]
    instruments: FloatArray  # a combination of the stacked columns
    errors: FloatArray  # another: the residuals of every equation's probes
    hat: FloatArray  # instruments × instruments
    design_effect: float
    f_statistic: float  # of the strongest instrument
    levels: FloatArray  # rows: the constant of each curve of X whose integral never varies
    borrowed: float  # the share of the fit in the shape that follows y

    def unmoved(self, shocks: FloatArray) -> FloatArray:
        """The share of each shock's squared length that lies outside what the instruments move."""
        moves = self.equations[0].moves
        lengths = np.linalg.norm(moves, axis=1)
        directions = moves[lengths > 0] / lengths[lengths > 0, None]
        values, vectors = eigen(directions @ directions.T)
        moved = np.sum((shocks @ directions.T @ vectors) ** 2 / values, axis=1)
        total = np.sum(shocks**2, axis=1)
        return np.asarray((total - moved) / np.where(total > 0, total, 1))

    def _gains(
        self, problem: Problem, shocks: FloatArray, weights: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        """`KernelEquation.respond` for all of y in its own units, one shock after another."""
        parts = []
        for equation in self.equations:
            own, count = equation.y.columns, len(shocks)
            unit = np.sqrt(equation.y.weights) / problem.y.unit[own]
            functionals = None if weights is None else weights[:, own] * unit
            found = equation.respond(shocks, functionals, self.levels)
            pair = [part.reshape(len(part), -1, count).transpose(0, 2, 1) for part in found]
            if weights is None:
                for j, part in enumerate(pair):
                    pair[j] = np.zeros((len(part), count, len(problem.y.unit)))
                    pair[j][..., own] = part * unit
            parts.append([part.reshape(len(part), -1) for part in pair])
        gains, biases = zip(*parts, strict=True)
        return np.vstack(gains), np.vstack(biases)

    def respond(
        self,
        problem: Problem,
        scores: Scores,
        predictor: Predictor,
        shocks: FloatArray,
        weights: FloatArray | None,
        direct: FloatArray | None,
    ) -> Estimates:
        """The responses of y's points, or of their sums by the rows of `weights`.

        `shocks` are in standard form at X's points. `direct` holds a combination of the controls
        for each of the last shocks, whose covariance with y adds to the response.
        """
        gain, bias = self._gains(problem, shocks, weights)
        values = np.concatenate([equation.moments for equation in self.equations]) @ gain
        # The responses are linear in the moments, so their noise is the usual sandwich.
        left, right, r = self.instruments, self.errors, self.instruments.shape[1]
        second, first = np.divmod(np.arange(len(gain)), r)
        if direct is not None:
            observed, errors, loadings = _outcomes(problem, predictor, weights)
            extra = Products.all_pairs(direct, errors)
            first, second = (
                np.r_[first, r + extra.first],
                np.r_[second, right.shape[1] + extra.second],
            )
            left, right = np.hstack([left, direct]), np.hstack([right, errors])
            own = np.eye(len(shocks))[len(shocks) - direct.shape[1] :]
            gain = np.vstack([gain, np.kron(own, loadings)])
            values += (own.T @ scores.cov(direct, observed)).ravel()
        components = float(np.trace(self.hat))
        jackknife = leaves_clusters_out(scores, self.design_effect)
        fit = (self.instruments @ self.hat, self.instruments) if jackknife else None
        fewer = gain.shape[1] <= len(gain)
        products = Products(left, right, first, second, fit=fit, mix=gain if fewer else None)
        noise = scores.estimate(products, components + problem.n_controls)
        root = noise.root if fewer else noise.root @ gain
        root = root * leverage_factor(problem, scores, _TUNED * components, self.design_effect)
        root *= np.sqrt((1 + _LUCKY / max(self.f_statistic, 1)) * (1 + _BORROWED * self.borrowed))
        if len(bias) > bias.shape[1]:
            bias = np.asarray(np.linalg.qr(bias, mode="r"))
        return Estimates(values, np.vstack([root, bias]), noise.df, n_prior=len(bias))


def _outcomes(
    problem: Problem, predictor: Predictor, weights: FloatArray | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The combination that gives the outcomes, and two factors of the one for their residuals."""
    x, y = problem.x, problem.y
    on_y = y.decode(np.eye(y.stop - y.start))
    on_x = predictor.respond(x.decode(np.eye(x.stop - x.start)))
    on_y, on_x = (on_y, on_x) if weights is None else (on_y @ weights.T, on_x @ weights.T)
    observed = problem.combine((y, on_y), net=False)
    if on_y.shape[1] <= len(on_y) + len(on_x):
        return observed, problem.combine((y, on_y), (x, -on_x)), np.eye(on_y.shape[1])
    both = np.eye(len(on_y) + len(on_x))
    errors = problem.combine((y, both[: len(on_y)]), (x, -both[len(on_y) :]))
    return observed, errors, np.vstack([on_y, on_x])
