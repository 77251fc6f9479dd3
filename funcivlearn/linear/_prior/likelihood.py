"""The moments of one curve of y, their noise, and what each term of the prior makes of them.

A *moment* is the covariance of an instrument with a *probe* of y, one of a few smooth weighted sums
of its points. Arrays over the moments run through the instruments for one probe after another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.algebra.evidence import BlockModel, Evidence
from ..._core.algebra.spectral import TOLERANCE, eigen
from ..._core.typing import BoolArray, FloatArray
from .._fitting.problem import Problem
from .._fitting.scores import Scores
from .curves import Axis
from .first_stage import ReducedForm, steady_design_effects
from .shapes import MEAN_EFFECT
from .terms import Term

#: A shape is scaled to explain all of y from this many of X's principal components.
_SCALING_COMPONENTS = 24
#: The shape that follows y takes this many of its components; the other shapes cover the rest.
_OUTCOME_COMPONENTS = 8
#: With more regressors than this, each shape has one variance for all of them.
_MOST_REGRESSORS_TUNED_SEPARATELY = 4
#: One moment cannot tune a variance: at a t of 2 it would shrink the effect, and its band too.
#: So the main effect's prior variance is at least this many times its noise, up to all of y's.
_MAIN_EFFECT_OVER_NOISE = 20
#: A mean effect whose prior variance is this many times its noise is as good as unshrunk.
_UNSHRUNK_OVER_NOISE = 1e5
#: The penalty of the pilot fit, as a share of the variance that the instruments move in X.
_PILOT_RIDGE = 0.01


@dataclass(frozen=True, eq=False)
class Noise:
    """The working covariance of the moments. It tunes the prior; standard errors do not use it.

    Attributes
    ----------
    of_probes : ndarray of shape (probes, probes)
        The covariance of one instrument's moments, if the rows were independent.
    design_effects : ndarray of shape (instruments,)
        The factor by which dependence among the rows raises each instrument's variances.
    """

    of_probes: FloatArray
    design_effects: FloatArray

    @cached_property
    def covariance(self) -> FloatArray:
        """The covariance of all moments. Those of different instruments count as uncorrelated."""
        return np.asarray(np.kron(self.of_probes, np.diag(self.design_effects)), dtype=float)

    def hat(self, fit: Evidence) -> FloatArray:
        """Return the share of this noise that `fit` takes for signal, by pair of instruments.

        It is the fit's hat matrix, averaged over the probes by their noise. Its trace is the
        effective number of instruments that the fit uses.
        """
        n_probes = len(self.of_probes)
        n_instruments = len(self.design_effects)
        precision = fit.precision.reshape(n_probes, n_instruments, n_probes, n_instruments)
        probe_weights = self.of_probes @ self.of_probes / np.trace(self.of_probes)
        unfitted = np.einsum("sjuk,su->jk", precision, probe_weights)
        roots = np.sqrt(self.design_effects)
        return np.eye(n_instruments) - roots[:, None] * unfitted * roots


class Likelihood:
    """The moments of one curve of y as a `BlockModel`, with a block for each term.

    Parameters
    ----------
    problem : Problem
    stage : ReducedForm
        The instruments, and what they move.
    terms : list of Term
        The terms of this curve of y, not yet scaled.
    n_probes : int
        The most probes to take of the curve.

    Attributes
    ----------
    terms : list of Term
        Scaled so that, with a variance of 1, each is expected to explain all of y.
    probes : ndarray of shape (probes, points of the curve)
        As functionals of the response at the curve's points.
    varies : ndarray of shape (points of the curve,)
        Whether y varies at each point. Where it does not, the kernel is known to be 0.
    moves : ndarray of shape (instruments, points of X)
        What each instrument does to X, in standard form.
    blocks : BlockModel
    names : list of str
        The name of the shape that each of the model's variances belongs to.
    """

    def __init__(
        self, problem: Problem, stage: ReducedForm, terms: list[Term], n_probes: int
    ) -> None:
        self._problem = problem
        self._stage = stage
        self._outcome = terms[0].y

        self.varies = _varying_points(problem)[self._outcome.columns]
        orthonormal = _probes_where(self.varies, self._outcome, n_probes)
        among_outcomes = np.zeros((len(orthonormal), len(problem.y.unit)))
        among_outcomes[:, self._outcome.columns] = orthonormal
        self._on_y = problem.y.reduce(among_outcomes)  # (probes, y's coordinates)
        variance = np.sum(self._on_y @ problem.cov(problem.y, problem.y) * self._on_y)
        self._probed_variance = float(variance) or 1.0
        self.probes = orthonormal * np.sqrt(self._outcome.weights)
        self.moves = problem.x.expand(stage.moves)

        variation = problem.x.expand(stage.variation)
        self.terms: list[Term] = []
        designs = []
        for term in terms:
            scaled, design = self._scale(term, variation)
            self.terms.append(scaled)
            designs.append(design)

        keys = _variance_keys(terms)
        distinct_keys = list(dict.fromkeys(keys))
        self.names = [name for name, _ in distinct_keys]
        groups = [distinct_keys.index(key) for key in keys]
        moments = (self._on_y @ stage.moments.T).ravel()
        self.blocks = BlockModel(moments, designs, groups)

    def _scale(self, term: Term, variation: FloatArray) -> tuple[Term, FloatArray]:
        """Return the term scaled to explain all of y, and its design (moments, weights).

        `variation` holds X's principal directions as rows, each as long as its spread.
        """
        if term.shape.along is None:
            term = replace(term, components=self._outcome_components())
        variances = np.sum(variation[:, term.x.columns] ** 2, axis=1)
        typical_changes = variation[np.argsort(-variances)[:_SCALING_COMPONENTS]]

        # Features are dear to set up, so one call serves the moves and the typical changes.
        features = term.features(np.vstack([self.moves, typical_changes]))
        n_moves = len(self.moves)
        of_typical_changes = features.select(slice(n_moves, None))
        explained = float(self._outcome.weights @ of_typical_changes.variances())
        scale = self._probed_variance / explained if explained else 0.0
        of_moves = features.select(slice(n_moves), np.sqrt(scale))
        return replace(term, scale=scale), of_moves.design(self.probes)

    def _outcome_components(self) -> FloatArray:
        """Return how y varies with each leading component of its probes, as (nodes, components)."""
        y = self._problem.y
        outcome = self._outcome
        probes_with_y = self._on_y @ self._problem.cov(y, y)
        variances, vectors = eigen(probes_with_y @ self._on_y.T)
        if not len(variances):  # y is constant
            return np.zeros((len(outcome.nodes), 1))
        to_unit_scores = (vectors / np.sqrt(variances))[:, :_OUTCOME_COMPONENTS]
        curves = y.expand(to_unit_scores.T @ probes_with_y)[:, outcome.columns]
        return np.asarray((curves / np.sqrt(outcome.weights)).T[outcome.nodes])

    def least_variances(self, noise: Noise) -> FloatArray:
        """Return the variances at which the flat shape's main effect is hardly shrunk.

        The main effect is the leading direction of that shape's design. Other shapes get 0.
        """
        least = np.zeros(len(self.names))
        for group, design in zip(self.blocks.groups, self.blocks.designs, strict=True):
            if self.names[group] != "flat" or not design.any():
                continue
            directions, sizes, _ = np.linalg.svd(design, full_matrices=False)
            main = directions[:, 0]
            equal_to_noise = main @ noise.covariance @ main / sizes[0] ** 2
            wanted = min(_MAIN_EFFECT_OVER_NOISE * equal_to_noise, 1)
            least[group] = max(least[group], wanted)
        return least

    def mean_effect_terms(self, noise: Noise) -> list[Term]:
        """Return, for each strongly identified scalar regressor, a term that frees its mean effect.

        The shapes draw the mean effect towards 0, and towards the effect at the points where y is
        least noisy. Neither happens if the prior is vague along the curve by which the noise
        varies with its own mean. The mean effect is then that of two-stage least squares, and the
        shapes smooth the rest. Each term is scaled so that a variance of 1 is that vague.
        """
        outcome = self._outcome
        orthonormal = self.probes / np.sqrt(outcome.weights)
        to_mean = self.probes.sum(axis=1)  # the probes' weights in the integral of y
        noise_with_mean = noise.of_probes @ to_mean
        curve = noise_with_mean @ orthonormal / np.sqrt(outcome.weights)
        mean_noise = to_mean @ noise_with_mean * noise.design_effects.mean()

        terms = []
        scalars = {int(term.x.columns[0]): term for term in self.terms if len(term.x) == 1}
        for point, sibling in scalars.items():
            if not self._stage.identifies_strongly(self._problem.x, point):
                continue
            components = curve[outcome.nodes, None]
            term = replace(
                sibling, name="mean_effect", shape=MEAN_EFFECT, scale=1.0, components=components
            )
            on_mean = term.features(self.moves).design((to_mean @ self.probes)[None])
            scale = _UNSHRUNK_OVER_NOISE * mean_noise / np.sum(on_mean**2)
            terms.append(replace(term, scale=float(scale)))
        return terms

    def add(self, terms: list[Term]) -> None:
        """Append some `terms`, which are scaled already, each with a variance of its own."""
        designs = [term.features(self.moves).design(self.probes) for term in terms]
        groups = range(len(self.names), len(self.names) + len(terms))
        self.terms += terms
        self.names += [term.name for term in terms]
        blocks = self.blocks
        self.blocks = BlockModel(
            blocks.moments, [*blocks.designs, *designs], [*blocks.groups, *groups]
        )

    def slopes(self, weights: list[FloatArray]) -> FloatArray:
        """Return the slopes (x's coordinates, probes) for the given weights of each term."""
        slopes = np.zeros((len(self.probes), self.moves.shape[1]))
        on_nodes = self.probes @ self._outcome.from_nodes(self.terms[0].historical)
        for term, term_weights in zip(self.terms, weights, strict=True):
            if term_weights.any():
                # An effect at the own point has slopes at all of y's points, not just its nodes.
                probes = self.probes if term.shape.across is None else on_nodes
                slopes[:, term.x.columns] += probes @ term.slopes(term_weights)
        return self._problem.x.reduce(slopes).T

    def pilot_slopes(self) -> FloatArray:
        """Return the slopes (x's coordinates, probes) of ridge IV, which needs no prior."""
        moves = self._stage.moves
        ridge = _PILOT_RIDGE * np.sum(moves**2) or 1
        gram = moves @ moves.T + ridge * np.eye(len(moves))
        return moves.T @ np.linalg.solve(gram, self._stage.moments @ self._on_y.T)

    def errors(self, slopes: FloatArray) -> FloatArray:
        """Return the combination of the stacked columns that gives the probes' residuals."""
        problem = self._problem
        return problem.combine((problem.y, self._on_y.T), (problem.x, -slopes))

    def noise(self, scores: Scores, slopes: FloatArray) -> Noise:
        """Estimate the moments' noise from the residuals that `slopes` leave."""
        errors = self.errors(slopes)
        n_rows = self._problem.free_rows
        effects = steady_design_effects(self._problem, scores, self._stage.instruments, errors)
        covariance = scores.cov(errors, errors)
        # A sample covariance understates its small directions by about this ridge.
        ridge = effects.mean() * np.trace(covariance) / n_rows
        ridge += 100 * TOLERANCE * self._probed_variance  # for a y without any error
        return Noise((covariance + ridge * np.eye(len(covariance))) / n_rows, effects)


def _varying_points(problem: Problem) -> BoolArray:
    """Return a mask of the points at which y still varies once the controls are removed."""
    y = problem.y
    if y.basis is None:
        return problem.varies[y.span]
    return np.asarray(y.basis[problem.varies[y.span]].any(axis=0))


def _probes_where(varies: BoolArray, outcome: Axis, count: int) -> FloatArray:
    """Return up to `count` probes (probes, points) of an `outcome`, only where it `varies`.

    The other points would only draw the kernel near them towards 0.
    """
    if not varies.any():  # a fit needs probes, even if they see nothing
        return outcome.probes(count)
    varying_part = replace(
        outcome,
        columns=outcome.columns[varies],
        points=outcome.points[varies],
        weights=outcome.weights[varies],
    )
    on_varying = varying_part.probes(count)
    probes = np.zeros((len(on_varying), len(outcome)))
    probes[:, varies] = on_varying
    return probes


def _variance_keys(terms: list[Term]) -> list[tuple[str, int | None]]:
    """Return a key for each term. Terms with equal keys share one prior variance.

    A key is the shape's name and the regressor's first column, or None among many regressors.
    """
    regressors = [int(term.x.columns[0]) for term in terms]
    if len(set(regressors)) > _MOST_REGRESSORS_TUNED_SEPARATELY:
        return [(term.name, None) for term in terms]
    return [(term.name, regressor) for term, regressor in zip(terms, regressors, strict=True)]
