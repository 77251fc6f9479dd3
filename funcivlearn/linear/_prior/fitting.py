"""From the moments to a posterior, and to what the linear family stores of any fit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.typing import FloatArray
from .._fitting.design import CurveDesign
from .._fitting.predictor import OwnPoint
from .._fitting.problem import Problem
from .._fitting.scores import Scores
from .._fitting.spectrum import Solution, cross_spectrum
from .._fitting.tuning import Choice
from .curves import Axis, read_axes
from .first_stage import ReducedForm, denoise
from .posterior import Posterior
from .shapes import SHAPES
from .solver import Solved, solve
from .terms import lay_out

#: A fit's time grows with the cube of its moments, instruments × probes of y. A large sample can
#: use more of them, and its own pass over the rows takes as long.
_MOMENTS, _MOMENTS_IF_LARGE, _LARGE = 288, 432, 2000
#: The usual number of probes resolves the shortest range of any shape. Few instruments leave room
#: for more of them, and several regressors take some away.
_FEWEST_PROBES, _PROBES, _MOST_PROBES = 16, 24, 48
#: An integral counts as fixed below this share of the variance that white noise would give it. That
#: leaves room for a density that was normalised by another rule of integration.
_FIXED = 0.01
#: A weak direction overlaps a little with the strong ones that the fit uses. Below this share of
#: the first it counts as dropped, or its tiny singular value would decide `noise_gain_`.
_STRAY = 0.05


@dataclass(frozen=True, eq=False)
class PriorChoice(Choice):
    """Its `solution` is the nearest spectral fit, which serves the diagnostics alone."""

    parts: tuple[Solved, ...] = ()
    posterior: Posterior | None = None

    def factors(self, problem: Problem) -> tuple[FloatArray, FloatArray, OwnPoint | None]:
        x, y, lefts, rights, entries = problem.x, problem.y, [], [], []
        for part in self.parts:
            axis, terms = part.equation.y, part.equation.terms
            unit = np.sqrt(axis.weights) / y.unit[axis.columns]
            left = np.zeros((len(x.unit), len(axis.nodes)))
            for term, weights in zip(terms, part.weights, strict=True):
                if not weights.any():
                    continue
                slopes, own = term.slopes(weights), term.x.columns
                if term.shape.across is None:
                    values = slopes.data * unit[slopes.row] * x.unit[own[slopes.col]]
                    entries.append((axis.columns[slopes.row], own[slopes.col], values))
                else:
                    left[own] += (slopes * x.unit[own]).T
            right = np.zeros((len(axis.nodes), len(y.unit)))
            right[:, axis.columns] = axis.from_nodes(terms[0].historical).toarray().T * unit
            lefts.append(left)
            rights.append(right)
        own_point = None
        if entries:
            rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
            own_point = OwnPoint(rows, columns, values, (len(y.unit), len(x.unit)))
        left, right = np.hstack(lefts), np.vstack(rights)
        assert self.posterior is not None
        # Take out the response to each level, so that the kernel integrates to 0 over that curve.
        levels = self.posterior.levels
        lost = levels / x.unit @ left @ right + (
            own_point.apply(levels / x.unit) if own_point else 0
        )
        return np.hstack([left, (levels * x.unit).T]), np.vstack([right, -lost]), own_point

    def attributes(self) -> dict[str, Any]:
        return {"shapes_": _shares(self.parts), "_posterior": self.posterior}


def _shares(parts: Sequence[Solved]) -> dict[str, float]:
    """Of the fit, for each shape that was tried."""
    fitted: Counter[str] = Counter()
    for part in parts:
        for term, squares in zip(part.equation.terms, part.fitted, strict=True):
            fitted[term.name] += squares
    return {name: float(fitted[name] / (fitted.total() or 1)) for name in SHAPES if name in fitted}


def _fixed_levels(problem: Problem, stage: ReducedForm, regressors: list[Axis]) -> FloatArray:
    """The constant, in standard form, of each curve with a fixed integral, such as a density.

    The data say nothing of a constant added to such a curve's kernel, and by convention it is 0.
    """
    changes, levels = problem.x.expand(stage.variation), []
    for axis in regressors:
        level = np.zeros(changes.shape[1])
        level[axis.columns] = np.sqrt(axis.weights / axis.weights.sum())
        if np.sum((changes @ level) ** 2) < _FIXED * np.sum(changes[:, axis.columns] ** 2) / len(
            axis
        ):
            levels.append(level)
    return np.reshape(levels, (len(levels), changes.shape[1]))


def _nearest_spectral_fit(problem: Problem, stage: ReducedForm, hat: FloatArray) -> Solution:
    """FIVE's directions for standardised instruments, with the share of each that `hat` keeps."""
    spectrum, of_z = (
        cross_spectrum(problem, stage.rank, stage.candidates),
        problem.cov(problem.z, problem.z),
    )
    overlap = stage.instruments.T @ of_z @ spectrum.instruments
    lengths = np.sum(spectrum.instruments * (of_z @ spectrum.instruments), axis=0)
    shares = np.minimum.accumulate(np.sum(overlap * (hat @ overlap), axis=0) / lengths)
    return Solution(spectrum, np.clip(shares * (shares > _STRAY * shares[0]), 1e-9, 1))


def choose(
    problem: Problem,
    design: CurveDesign,
    scores: Scores,
    shapes: Any,
    historical: bool,
    alpha: float,
) -> PriorChoice:
    """Denoise the first stage, then tune a prior for each curve of y."""
    regressors, outcomes = read_axes(design.x), read_axes(design.y)
    layout = lay_out(shapes, historical, outcomes, regressors)
    groups = np.zeros(len(design.x), dtype=np.intp)
    for number, axis in enumerate(regressors):
        groups[axis.columns] = number
    budget = _MOMENTS if problem.free_rows < _LARGE else _MOMENTS_IF_LARGE
    curves = sum(len(axis) > 1 for axis in regressors)
    most = (
        budget // min(max(map(len, outcomes)), _PROBES) * min(curves, 2) + len(regressors) - curves
    )
    stage = denoise(problem, scores, groups, most)
    n_probes = int(np.clip(budget // len(stage.moves), _FEWEST_PROBES, _MOST_PROBES))
    select = isinstance(shapes, str) and shapes == "auto"
    parts = [
        solve(problem, scores, stage, terms, n_probes, select=select, alpha=alpha)
        for terms in layout
    ]
    hat = np.mean([part.hat for part in parts], axis=0)
    effect = float(np.mean([part.design_effect for part in parts]))
    posterior = Posterior(
        [part.equation for part in parts],
        problem.combine((problem.z, stage.instruments)),
        np.hstack([part.errors for part in parts]),
        hat,
        effect,
        stage.f_statistic,
        # Centring would make a historical kernel look ahead.
        _fixed_levels(problem, stage, [] if historical else regressors),
        _shares(parts).get("like_outcome", 0.0),
    )
    sizes, criterion = np.vstack([part.path for part in parts]).T
    return PriorChoice(
        _nearest_spectral_fit(problem, stage, hat),
        {},
        {"effective_components": sizes, "criterion": criterion},
        "marginal likelihood",
        effect,
        tuple(parts),
        posterior,
    )
