"""Tunes the prior for one curve of y, and chooses among its shapes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.algebra.spectral import TOLERANCE, eigen
from ..._core.typing import FloatArray
from .._fitting.problem import Problem
from .._fitting.scores import Scores
from .curves import Axis
from .equation import LOOSE, KernelEquation
from .evidence import Evidence, maximise
from .first_stage import ReducedForm, steady_design_effects
from .shapes import SHAPES, TWINS
from .terms import Term

#: A shape is scaled to explain all of y from this many of X's principal components.
_SCALING_COMPONENTS = 24
#: The shape that follows y takes this many of its components; the other shapes cover the rest.
_OUTCOME_COMPONENTS = 8
#: With more regressors than this, each shape has one variance for all of them.
_MOST_APART = 4
#: One moment cannot tune a variance: at a t of 2 it would shrink the effect, and its band too.
#: So the main effect's prior variance is at least this many times its noise, up to all of y's.
_MAIN_EFFECT = 20
#: A shape with less than this share of the fit gets a twin only in proportion.
_IN_USE = 0.05
#: The search starts where each shape explains this share of y.
_START = 0.02
#: Tolerances in log likelihood: the pilot only has to yield residuals.
_PILOT, _FINAL = 1.0, 0.1


@dataclass(frozen=True, eq=False)
class Solved:
    """An equation, with what its fit leaves to be reported."""

    equation: KernelEquation
    weights: list[FloatArray]  # of each term's features
    errors: FloatArray  # the combination that gives the probes' residuals
    hat: FloatArray  # instruments × instruments: how much of their moments' noise is fitted
    fitted: FloatArray  # each term's sum of squares in the moments
    design_effect: float
    path: FloatArray  # a row for each candidate: its effective components and its criterion


class _Likelihood:
    """The moments of one curve of y, and what each term would make of them."""

    def __init__(self, problem: Problem, stage: ReducedForm, terms: list[Term], count: int) -> None:
        x, y, axis = problem.x, problem.y, terms[0].y
        own = axis.probes(count)
        embedded = np.zeros((len(own), len(y.unit)))
        embedded[:, axis.columns] = own
        self.problem, self.stage, self.on_y = problem, stage, y.reduce(embedded)
        self.probes, self.moves = own * np.sqrt(axis.weights), x.expand(stage.moves)
        self.moments = (self.on_y @ stage.moments.T).ravel()
        self.total = float(np.sum(self.on_y @ problem.cov(y, y) * self.on_y)) or 1.0
        r, variation = len(self.moves), x.expand(stage.variation)
        self.terms, self.designs = [], []
        for term in terms:
            if term.shape.along is None:
                term = replace(term, components=self._outcome_components(axis))
            spreads = np.sum(variation[:, term.x.columns] ** 2, axis=1)
            changes = variation[np.argsort(-spreads)[:_SCALING_COMPONENTS]]
            features = term.features(np.vstack([self.moves, changes]))
            explained = float(axis.weights @ features.select(slice(r, None)).variances())
            scale = self.total / explained if explained else 0.0
            self.terms.append(replace(term, scale=scale))
            self.designs.append(features.select(slice(r), np.sqrt(scale)).design(self.probes))
        apart = len({id(term.x) for term in terms}) <= _MOST_APART
        keys = [(term.name, id(term.x) * apart) for term in terms]
        self._groups = groups = list(dict.fromkeys(keys))
        self.names, self.group = [name for name, _ in groups], list(map(groups.index, keys))
        self.signals = np.zeros((len(groups), len(self.moments), len(self.moments)))
        for group, design in zip(self.group, self.designs, strict=True):
            self.signals[group] += design @ design.T

    def _outcome_components(self, axis: Axis) -> FloatArray:
        """At y's nodes: how it varies with each leading principal component of its probes."""
        y = self.problem.y
        with_y = self.on_y @ self.problem.cov(y, y)
        values, vectors = (part[..., :_OUTCOME_COMPONENTS] for part in eigen(with_y @ self.on_y.T))
        if not len(values):
            return np.zeros((len(axis.nodes), 1))
        curves = y.expand((vectors / np.sqrt(values)).T @ with_y)[:, axis.columns]
        return np.asarray((curves / np.sqrt(axis.weights)).T[axis.nodes])

    def floor(self, noise: "_Noise") -> FloatArray:
        """The least variances: those at which the flat shape's main effect is hardly shrunk."""
        floor = np.zeros(len(self.signals))
        for term, group, design in zip(self.terms, self.group, self.designs, strict=True):
            if term.name == "flat" and design.any():
                directions, sizes, _ = np.linalg.svd(design, full_matrices=False)
                needed = directions[:, 0] @ noise.covariance @ directions[:, 0] / sizes[0] ** 2
                floor[group] = max(floor[group], min(_MAIN_EFFECT * needed, 1))
        return floor

    def twins(self, fit: Evidence) -> FloatArray:
        """The variances of the twins of the shapes that `fit` uses, and 0 for the shapes."""
        fitted = np.bincount(self.group, self.fitted(self.weights(fit)))
        used = fit.variances * np.minimum(fitted / (_IN_USE * fitted.sum() or 1), 1)
        found = np.zeros(len(used))
        for group, (name, curve) in enumerate(self._groups):
            if name in TWINS:
                shape, share = TWINS[name]
                found[group] = share * used[self._groups.index((shape, curve))]
        return found

    def fitted(self, weights: list[FloatArray]) -> FloatArray:
        """Each term's sum of squares in the moments."""
        pairs = zip(self.designs, weights, strict=True)
        return np.array([np.sum((design @ own) ** 2) for design, own in pairs])

    def weights(self, fit: Evidence) -> list[FloatArray]:
        weighted = fit.solve(self.moments)
        pairs = zip(fit.variances[self.group], self.designs, strict=True)
        return [variance * weighted @ design for variance, design in pairs]

    def slopes(self, weights: list[FloatArray]) -> FloatArray:
        """From x's coordinates to the probes."""
        slopes = np.zeros((len(self.probes), self.moves.shape[1]))
        on_nodes = self.probes @ self.terms[0].y.from_nodes(self.terms[0].historical)
        for term, own in zip(self.terms, weights, strict=True):
            if own.any():
                probes = self.probes if term.shape.across is None else on_nodes
                slopes[:, term.x.columns] += probes @ term.slopes(own)
        return self.problem.x.reduce(slopes).T

    def pilot_slopes(self) -> FloatArray:
        """Ridge IV, whose residuals start the iteration."""
        moves = self.stage.moves
        gram = moves @ moves.T + (0.01 * np.sum(moves**2) or 1) * np.eye(len(moves))
        return moves.T @ np.linalg.solve(gram, self.stage.moments @ self.on_y.T)

    def errors(self, slopes: FloatArray) -> FloatArray:
        return self.problem.combine((self.problem.y, self.on_y.T), (self.problem.x, -slopes))

    def noise(self, scores: Scores, slopes: FloatArray) -> "_Noise":
        errors, n = self.errors(slopes), self.problem.free_rows
        effects = steady_design_effects(self.problem, scores, self.stage.instruments, errors)
        covariance = scores.cov(errors, errors)
        # A sample covariance understates its small directions by about this ridge.
        ridge = effects.mean() * np.trace(covariance) / n + 100 * TOLERANCE * self.total
        return _Noise((covariance + ridge * np.eye(len(covariance))) / n, effects)


@dataclass(frozen=True, eq=False)
class _Noise:
    """The working covariance of the moments. Standard errors do not rely on it."""

    of_probes: FloatArray
    design_effects: FloatArray  # of each instrument

    @cached_property
    def covariance(self) -> FloatArray:
        return np.asarray(np.kron(self.of_probes, np.diag(self.design_effects)), dtype=float)

    def hat(self, fit: Evidence) -> FloatArray:
        """For each pair of instruments, the share of this noise that `fit` takes for signal."""
        m, r, roots = len(self.of_probes), len(self.design_effects), np.sqrt(self.design_effects)
        squared = self.of_probes @ self.of_probes / np.trace(self.of_probes)
        unfitted = np.einsum("sjuk,su->jk", fit.precision.reshape(m, r, m, r), squared)
        return np.eye(r) - roots[:, None] * unfitted * roots


def _select(model: _Likelihood, noise: _Noise, full: Evidence) -> tuple[Evidence, FloatArray]:
    """Drop the priced shapes, the dearest first. Return the best fit, and the path to it."""
    priced = [name for name in SHAPES if SHAPES[name].price and name in model.names]
    fit = full
    for name in (name for name in priced if not SHAPES[name].diagonal):  # each is judged alone
        start = fit.variances * (np.array(model.names) != name)
        needed = fit.log_likelihood - SHAPES[name].price
        fewer = maximise(start, model.signals, noise.covariance, model.moments, _FINAL, needed)
        fit = fewer if fewer.log_likelihood > needed else fit
    priced = [name for name in priced if SHAPES[name].diagonal]
    prices = np.cumsum([0, *(SHAPES[name].price for name in priced)])
    best, lowest, path = fit, np.inf, []
    for count in reversed(range(len(prices))):
        on = ~np.isin(model.names, priced[count:])
        if not on.all():
            start, needed = fit.variances * on, prices[count] - lowest
            fit = maximise(start, model.signals, noise.covariance, model.moments, _FINAL, needed)
        criterion = prices[count] - fit.log_likelihood
        path.append([np.trace(noise.hat(fit)), criterion + full.log_likelihood])
        if criterion < lowest:
            best, lowest = fit, criterion
        if -fit.log_likelihood > lowest:
            break  # fewer shapes would fit no better, so not even a price of 0 helps them
    return best, np.array(path[::-1])


def solve(
    problem: Problem,
    scores: Scores,
    stage: ReducedForm,
    terms: list[Term],
    n_probes: int,
    *,
    select: bool,
    alpha: float,
) -> Solved:
    """Tune the variances, and with `select` leave out the shapes that are not worth their price."""
    model = _Likelihood(problem, stage, terms, n_probes)
    signals, moments = model.signals, model.moments
    noise = model.noise(scores, model.pilot_slopes())
    start = np.where(np.isin(model.names, list(TWINS)), 0, _START)
    pilot = maximise(start, signals, noise.covariance, moments, _PILOT)
    noise = model.noise(scores, model.slopes(model.weights(pilot)))
    fit = full = maximise(pilot.variances, signals, noise.covariance, moments, _FINAL)
    path = np.array([[np.trace(noise.hat(full)), 0]])
    if select:
        fit, path = _select(model, noise, full)
    if (fit.variances < (floor := model.floor(noise))).any():
        fit = Evidence.at(np.maximum(fit.variances, floor), signals, noise.covariance, moments)
    # The bands allow for every shape that the data cannot rule out, whatever alpha shrinks.
    band_variances = np.maximum(fit.variances * max(1 / alpha, 1), full.variances)
    band_variances += model.twins(fit)
    loose = Evidence.at(LOOSE * band_variances, signals, noise.covariance, moments)
    if alpha != 1:
        fit = Evidence.at(fit.variances / alpha, signals, noise.covariance, moments)
    weights = model.weights(fit)
    equation = KernelEquation(
        model.terms, model.probes, model.moves, moments, fit.precision,
        fit.variances[model.group], band_variances[model.group], loose.solve(moments),
    )  # fmt: skip
    return Solved(
        equation, weights, model.errors(model.slopes(weights)), noise.hat(fit),
        model.fitted(weights), float(noise.design_effects.mean()), path,
    )  # fmt: skip
