"""The posterior of the whole kernel, and the effects that follow from it.

An effect is linear in the instruments' moments, so its sampling error is the usual sandwich. To
that the bands add the bias that the prior expects: the part of the kernel that shrinkage removes.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.algebra.spectral import eigen
from ..._core.base import Record
from ..._core.typing import FloatArray, IntArray
from ..._inference.estimates import Estimates
from .._filter import describe_directions, undersmooth
from .._fit import Answer, LinearFit, Question
from .._fitting.design_effects import FEW_CLUSTERS, has_few_clusters, widen_for_dependent_rows
from .._fitting.problem import Problem
from .._fitting.scores import Products
from .._fitting.spectrum import Solution
from .cautions import caution_about
from .equation import UNMOVED_PART, KernelEquation

#: A weak instrument that passed the screen is partly noise, which pulls towards least squares. So
#: the sampling variance grows by this over its F, much as in Lee, McCrary, Moreira & Porter (2022).
WEAK_INSTRUMENT_INFLATION = 16
#: A shape that is made of y's own components varies with the sample, which the sandwich ignores.
#: In simulation, a fit that rests on it wholly had this much more variance.
OUTCOME_SHAPE_INFLATION = 0.2
#: The summary names the shapes that hold at least this share of the fit.
_WORTH_NAMING = 0.05


@dataclass(frozen=True, eq=False)
class Posterior(Record):
    """The `Method` of `GaussianProcessIV`.

    The curves of y have independent priors, and share the instruments and the rows.

    Attributes
    ----------
    equations : list of KernelEquation
        One for each curve of y.
    instruments : ndarray of shape (stacked columns, instruments)
        The combination that gives the instruments, which have unit covariance.
    errors : ndarray of shape (stacked columns, probes)
        The combination that gives the residuals of every equation's probes.
    hat : ndarray of shape (instruments, instruments)
        How much of the noise in the instruments' moments is fitted. Its trace counts directions.
    design_effect : float
        How many dependent rows the tuning took to be worth one independent row.
    f_statistic : float
        The first-stage F of the strongest instrument.
    levels : ndarray of shape (any, X's points)
        The constant function of each curve of X whose integral never varies, such as a density.
    shares : dict
        Each shape's share of the fit to the moments.
    directions : Solution
        The directions in which X and Z covary, with the share of each that `hat` keeps.
    """

    equations: list[KernelEquation]
    instruments: FloatArray
    errors: FloatArray
    hat: FloatArray
    design_effect: float
    f_statistic: float
    levels: FloatArray
    shares: dict[str, float]
    directions: Solution

    def generous_directions(self, problem: Problem) -> Solution:
        return undersmooth(problem, self.directions)

    def main_shapes(self) -> list[str]:
        """Return the names of the shapes that hold a share of the fit worth naming."""
        return [name for name, share in self.shares.items() if share >= _WORTH_NAMING]

    def describe(self) -> dict[str, str]:
        """Return the summary's lines on the shapes found, and on the directions reached."""
        terms = [term for equation in self.equations for term in equation.terms]
        words = {term.name: term.shape.words for term in terms}
        ranked = sorted(self.main_shapes(), key=lambda name: -self.shares[name])
        shapes = "; ".join(f"{words[name]} ({self.shares[name]:.0%})" for name in ranked)
        return {"shapes found": shapes or "none", **describe_directions(self.directions)}

    def notes(self, fit: LinearFit) -> list[str]:
        return []  # the bands allow for the shrinkage, and surround the estimate

    def answer(self, fit: LinearFit, question: Question) -> Answer:
        """Return the effects, whose bands surround the estimate."""
        changes = np.vstack([question.shocks, fit.problem.x.expand(question.through_x)])
        gain, biases = self._gain_and_biases(fit.problem, changes, question.weights)
        estimates = self._widened(self._with_sampling_error(fit, question, gain))
        if not question.allow_for_bias:
            return Answer(estimates, [None] * len(question.shocks))
        if question.at_points:
            biases.pop(UNMOVED_PART, None)
            caveat = "; it rests on the prior wherever the instruments move nothing"
            return Answer(
                replace(estimates.plus_prior(biases), errors=estimates.errors + caveat), []
            )
        estimates = estimates.plus_prior(biases)
        return Answer(estimates, self._cautions(question, estimates))

    def _gain_and_biases(
        self, problem: Problem, changes: FloatArray, weights: FloatArray | None
    ) -> tuple[FloatArray, dict[str, FloatArray]]:
        """Return `KernelEquation.respond` for all the curves of y together, in y's own units.

        `changes` has a row for each change in X, at its points. Each array that is returned has a
        column for each of y's points, or of its sums by `weights`, for one change after another.
        """
        gains = []
        biases: dict[str, list[FloatArray]] = {}
        for equation in self.equations:
            columns = equation.y.columns
            to_units = equation.to_units(problem.y.unit)
            functionals = None if weights is None else weights[:, columns] * to_units
            gain, roots = equation.respond(changes, functionals, self.levels)
            arrays = [_by_change(array, len(changes)) for array in (gain, *roots.values())]
            if weights is None:
                n_points = len(problem.y.unit)
                arrays = [_among_points(array * to_units, columns, n_points) for array in arrays]
            gain, *bias_roots = (_side_by_side(array) for array in arrays)
            gains.append(gain)
            for name, root in zip(roots, bias_roots, strict=True):
                biases.setdefault(name, []).append(root)
        stacked = {name: _compact(np.vstack(roots)) for name, roots in biases.items()}
        return np.vstack(gains), stacked

    def _with_sampling_error(
        self, fit: LinearFit, question: Question, gain: FloatArray
    ) -> Estimates:
        """Return the responses with their sandwich. `gain` maps the moments to the responses."""
        scores = fit.scores
        values = np.concatenate([equation.moments for equation in self.equations]) @ gain
        # The moments run through the instruments for one probe after another.
        probe, instrument = np.divmod(np.arange(len(gain)), self.instruments.shape[1])
        products = Products(self.instruments, self.errors, instrument, probe)
        if question.n_controls:
            # A control's coefficient also holds y's slope on it, whose scores join the moments'.
            observed, residuals, loadings = _outcomes(fit, question.weights)
            products = _joined(products, Products.all_pairs(question.direct, residuals))
            n_shocks = len(question.shocks)
            is_control = np.eye(n_shocks + question.n_controls)[n_shocks:]
            gain = np.vstack([gain, np.kron(is_control, loadings)])
            values += (is_control.T @ scores.cov(question.direct, observed)).ravel()

        # The sandwich is formed for the moments or for the responses, whichever are fewer.
        mixes_first = gain.shape[1] <= len(gain)
        if mixes_first:
            products = replace(products, mix=gain)
        left_out = replace(products, fit=(self.instruments @ self.hat, self.instruments))
        n_directions = float(np.trace(self.hat))
        n_parameters = n_directions + fit.problem.n_controls

        def sandwich(of: Products) -> Estimates:
            noise = scores.estimate(of, n_parameters)
            return noise if mixes_first else noise.combine(gain)

        # The jackknife undoes each cluster's own leverage, which leaves none to allow for.
        if scores.observations.kind.jackknife:
            estimates = sandwich(left_out)
        elif has_few_clusters(scores, self.design_effect):
            estimates = sandwich(products).replaced(FEW_CLUSTERS, sandwich(left_out).root)
        else:
            estimates = widen_for_dependent_rows(
                sandwich(products), fit.problem, scores, n_directions, self.design_effect
            )
        return replace(estimates, values=values)

    def _widened(self, estimates: Estimates) -> Estimates:
        """Return `estimates` with a sampling error that allows for what the fit has learned."""
        for_weakness = 1 + WEAK_INSTRUMENT_INFLATION / max(self.f_statistic, 1)
        estimates = estimates.scaled("weak instruments", np.sqrt(for_weakness))
        for_shape = 1 + OUTCOME_SHAPE_INFLATION * self.shares.get("like_outcome", 0.0)
        return estimates.scaled("a shape that was learned from y", np.sqrt(for_shape))

    def _cautions(self, question: Question, estimates: Estimates) -> list[str | None]:
        """Return, for each shock, what to tell the user if its effect rests on the prior."""
        n_changes = len(question.shocks) + question.n_controls
        positions = np.arange(len(estimates.values)).reshape(n_changes, -1)
        # Each outcome is judged by itself, or one in large units would hide the others.
        if question.weights is None:
            outcomes = [equation.y.columns for equation in self.equations]
        else:
            outcomes = [np.array([number]) for number in range(len(question.weights))]
        n_instruments = self.instruments.shape[1]
        cautions = []
        for number, unmoved in enumerate(self.unmoved(question.shocks)):
            responses = (estimates.take(positions[number, columns]) for columns in outcomes)
            candidates = (caution_about(each, unmoved, n_instruments) for each in responses)
            cautions.append(next(filter(None, candidates), None))
        return cautions

    def unmoved(self, shocks: FloatArray) -> FloatArray:
        """Return the share of each shock's squared length that no instrument moves.

        `shocks` has a row for each, in standard form at X's points.
        """
        moves = self.equations[0].moves
        lengths = np.linalg.norm(moves, axis=1)
        directions = moves[lengths > 0] / lengths[lengths > 0, None]
        values, vectors = eigen(directions @ directions.T)
        moved = np.sum((shocks @ directions.T @ vectors) ** 2 / values, axis=1)
        total = np.sum(shocks**2, axis=1)
        return np.asarray((total - moved) / np.where(total > 0, total, 1))


def _by_change(array: FloatArray, n_changes: int) -> FloatArray:
    """Turn a matrix whose columns run through changes fastest into (rows, changes, outcomes)."""
    n_outcomes = array.shape[1] // n_changes
    return array.reshape(len(array), n_outcomes, n_changes).transpose(0, 2, 1)


def _among_points(array: FloatArray, columns: IntArray, n_points: int) -> FloatArray:
    """Place the last axis of `array`, one curve of y, at its `columns` among all of y's points."""
    placed = np.zeros((*array.shape[:-1], n_points))
    placed[..., columns] = array
    return placed


def _side_by_side(array: FloatArray) -> FloatArray:
    """Turn (rows, changes, outcomes) into a matrix with one change's outcomes after another's."""
    return array.reshape(len(array), array.shape[1] * array.shape[2])


def _compact(root: FloatArray) -> FloatArray:
    """Return a root of the same covariance that has no more rows than columns."""
    if len(root) <= root.shape[1]:
        return root
    return np.asarray(np.linalg.qr(root, mode="r"))


def _joined(earlier: Products, later: Products) -> Products:
    """Return the products of both lists, one list after the other."""
    return Products(
        left=np.hstack([earlier.left, later.left]),
        right=np.hstack([earlier.right, later.right]),
        first=np.concatenate([earlier.first, earlier.left.shape[1] + later.first]),
        second=np.concatenate([earlier.second, earlier.right.shape[1] + later.second]),
    )


def _outcomes(
    fit: LinearFit, weights: FloatArray | None
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the combinations that give the outcomes in y's units, and their residuals.

    The outcomes are y's points, or its sums by the rows of `weights`.

    Returns
    -------
    observed : ndarray of shape (stacked columns, outcomes)
    residuals, loadings : ndarray of shape (stacked columns, k) and (k, outcomes)
        Their product gives the residuals. On a fine grid, k is far below the number of outcomes.
    """
    problem = fit.problem
    n_x = problem.x.width
    n_y = problem.y.width
    on_y = problem.y.decode(np.eye(n_y))
    on_x = fit.predictor.respond(problem.x.decode(np.eye(n_x)))
    if weights is not None:
        on_y = on_y @ weights.T
        on_x = on_x @ weights.T
    observed = problem.combine((problem.y, on_y), net=False)
    n_outcomes = on_y.shape[1]
    if n_outcomes <= n_y + n_x:
        residuals = problem.combine((problem.y, on_y), (problem.x, -on_x))
        return observed, residuals, np.eye(n_outcomes)
    identity = np.eye(n_y + n_x)
    coordinates = problem.combine((problem.y, identity[:n_y]), (problem.x, -identity[n_y:]))
    return observed, coordinates, np.vstack([on_y, on_x])
