"""From the moments to a posterior, and to the slopes with which the model predicts."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._core.study.design import CurveDesign
from ..._core.typing import FloatArray
from .._fit import Learned
from .._fitting.predictor import OwnPoint
from .._fitting.problem import Problem
from .._fitting.scores import Scores
from .._fitting.spectrum import Solution, cross_spectrum
from .curves import Axis, read_axes
from .first_stage import ReducedForm, denoise
from .posterior import Posterior
from .shapes import SHAPES
from .solver import Solved, solve
from .terms import lay_out

#: A fit's time grows with the cube of its moments, instruments × probes of y, so they are capped.
_MOST_MOMENTS = 288
#: A large sample can use more of them, and its own pass over the rows takes as long.
_MOST_MOMENTS_IF_LARGE = 432
_LARGE_SAMPLE = 2000
#: This many probes resolve the shortest range of any shape.
_USUAL_PROBES = 24
#: Several regressors take some probes away, and few instruments leave room for more of them.
_FEWEST_PROBES = 16
_MOST_PROBES = 48
#: An integral counts as fixed below this share of the variance that white noise would give it. That
#: leaves room for a density that was normalised by another rule of integration.
_FIXED_INTEGRAL = 0.01
#: A weak direction overlaps a little with the strong ones that the fit uses. Below this share of
#: the first it counts as dropped, or its tiny singular value would decide `noise_gain_`.
_STRAY_SHARE = 0.05


def learn_posterior(
    problem: Problem,
    design: CurveDesign,
    scores: Scores,
    shapes: str | Sequence[str],
    historical: bool,
    alpha: float,
) -> Learned:
    """Denoise the first stage, and then tune a prior for each curve of y.

    Parameters
    ----------
    problem : Problem
    design : CurveDesign
    scores : Scores
        Measures the residuals' covariance, and their dependence across rows.
    shapes, historical, alpha
        The arguments of `GaussianProcessIV`.
    """
    regressors = read_axes(design.x)
    outcomes = read_axes(design.y)
    terms_by_outcome = lay_out(shapes, historical, outcomes, regressors)
    stage, n_probes = _first_stage(problem, scores, regressors, outcomes)
    select = isinstance(shapes, str) and shapes == "auto"
    solved = [
        solve(problem, scores, stage, terms, n_probes, select=select, alpha=alpha)
        for terms in terms_by_outcome
    ]
    hat = np.mean([each.hat for each in solved], axis=0)
    posterior = Posterior(
        equations=[each.equation for each in solved],
        instruments=problem.combine((problem.z, stage.instruments)),
        errors=np.hstack([each.errors for each in solved]),
        hat=hat,
        design_effect=float(np.mean([each.design_effect for each in solved])),
        f_statistic=stage.f_statistic,
        # Centring would make a historical kernel look ahead.
        levels=_fixed_levels(problem, stage, [] if historical else regressors),
        shares=_shares_of_shapes(solved),
        directions=_kept_directions(problem, stage, hat),
    )
    left, right, own_point = _slopes(problem, solved, posterior.levels)
    sizes, criterion = np.vstack([each.path for each in solved]).T
    attributes = {
        "shapes_": dict(posterior.shares),
        "selection_path_": {"effective_components": sizes, "criterion": criterion},
    }
    return Learned(posterior, left, right, own_point, "marginal likelihood", {}, attributes)


def _first_stage(
    problem: Problem, scores: Scores, regressors: list[Axis], outcomes: list[Axis]
) -> tuple[ReducedForm, int]:
    """Return the instruments, and the number of y's probes, that keep the moments affordable.

    A probe is a weighted sum of y's points, and a moment its covariance with an instrument.
    `problem` holds the sample's covariances, and `scores` gives their errors. `regressors` and
    `outcomes` are the variables of X and of y, each a curve or a single column.
    """
    budget = _MOST_MOMENTS if problem.free_rows < _LARGE_SAMPLE else _MOST_MOMENTS_IF_LARGE
    usual_probes = min(max(len(outcome) for outcome in outcomes), _USUAL_PROBES)
    n_curves = sum(len(regressor) > 1 for regressor in regressors)
    n_scalars = len(regressors) - n_curves
    # A scalar needs one instrument. Two curves or more get twice as many as one.
    most_instruments = budget // usual_probes * min(n_curves, 2) + n_scalars

    variable_of_column = np.zeros(len(problem.x.unit), dtype=np.intp)
    for number, regressor in enumerate(regressors):
        variable_of_column[regressor.columns] = number
    stage = denoise(problem, scores, variable_of_column, most_instruments)
    return stage, int(np.clip(budget // len(stage.moves), _FEWEST_PROBES, _MOST_PROBES))


def _slopes(
    problem: Problem, solved: Sequence[Solved], levels: FloatArray
) -> tuple[FloatArray, FloatArray, OwnPoint | None]:
    """Return the posterior mean of the kernel as `Learned` holds it: `left`, `right`, `own_point`.

    The response to each row of `levels` is taken out, so that the kernel integrates to 0 over a
    curve whose own integral never varies.
    """
    x_unit = problem.x.unit
    factors = [_surface(problem, each) for each in solved]
    left = np.hstack([pair[0] for pair in factors])
    right = np.vstack([pair[1] for pair in factors])
    own_point = _own_point(problem, solved)
    level_responses = levels / x_unit @ left @ right
    if own_point is not None:
        level_responses += own_point.apply(levels / x_unit)
    left = np.hstack([left, (levels * x_unit).T])
    return left, np.vstack([right, -level_responses]), own_point


def _surface(problem: Problem, solved: Solved) -> tuple[FloatArray, FloatArray]:
    """Return two factors of one curve's slopes, without any effect at the own point.

    The first, (X's points, nodes), holds the slopes at some nodes of y. The second, (nodes, y's
    points), interpolates between those nodes.
    """
    outcome = solved.equation.y
    terms = solved.equation.terms
    at_nodes = np.zeros((len(problem.x.unit), len(outcome.nodes)))
    for term, weights in zip(terms, solved.weights, strict=True):
        if weights.any() and term.shape.across is not None:
            columns = term.x.columns
            at_nodes[columns] += (term.slopes(weights) * problem.x.unit[columns]).T
    interpolation = outcome.from_nodes(terms[0].historical).toarray().T
    from_nodes = np.zeros((len(outcome.nodes), len(problem.y.unit)))
    from_nodes[:, outcome.columns] = interpolation * solved.equation.to_units(problem.y.unit)
    return at_nodes, from_nodes


def _own_point(problem: Problem, solved: Sequence[Solved]) -> OwnPoint | None:
    """Return the slopes of y's points on X at those same points, if the fit has any."""
    rows = []
    columns = []
    values = []
    for each in solved:
        outcome = each.equation.y
        for term, weights in zip(each.equation.terms, each.weights, strict=True):
            if not weights.any() or term.shape.across is not None:
                continue
            slopes = term.slopes(weights)  # sparse, with one entry for each point of y
            x_columns = term.x.columns[slopes.col]
            y_units = each.equation.to_units(problem.y.unit)[slopes.row]
            rows.append(outcome.columns[slopes.row])
            columns.append(x_columns)
            values.append(slopes.data * y_units * problem.x.unit[x_columns])
    if not values:
        return None
    shape = (len(problem.y.unit), len(problem.x.unit))
    return OwnPoint(np.concatenate(rows), np.concatenate(columns), np.concatenate(values), shape)


def _shares_of_shapes(solved: Sequence[Solved]) -> dict[str, float]:
    """Return each shape's share of the fit to the moments, for every shape that was tried."""
    squares: Counter[str] = Counter()
    for each in solved:
        for term, sum_of_squares in zip(each.equation.terms, each.fitted, strict=True):
            squares[term.name] += sum_of_squares
    total = squares.total() or 1
    return {name: float(squares[name] / total) for name in SHAPES if name in squares}


def _fixed_levels(problem: Problem, stage: ReducedForm, regressors: list[Axis]) -> FloatArray:
    """Return the constant function of each of the `regressors` whose integral never varies.

    A density is such a curve. The data say nothing of a constant added to its kernel, and by
    convention that constant is 0. The result has shape (any, X's points), in standard form.
    """
    changes = problem.x.expand(stage.variation)
    levels = []
    for regressor in regressors:
        level = np.zeros(changes.shape[1])
        level[regressor.columns] = np.sqrt(regressor.weights / regressor.weights.sum())
        variance = np.sum((changes @ level) ** 2)
        if_white_noise = np.sum(changes[:, regressor.columns] ** 2) / len(regressor)
        if variance < _FIXED_INTEGRAL * if_white_noise:
            levels.append(level)
    return np.reshape(levels, (len(levels), changes.shape[1]))


def _kept_directions(problem: Problem, stage: ReducedForm, hat: FloatArray) -> Solution:
    """Return the directions in which X covaries with standardised Z, and the share kept of each.

    `hat` says how much of each of the instruments of `stage` the posterior keeps.
    """
    spectrum = cross_spectrum(problem, stage.rank, stage.candidates)
    z_covariance = problem.cov(problem.z, problem.z)
    overlap = stage.instruments.T @ z_covariance @ spectrum.instruments
    variances = np.sum(spectrum.instruments * (z_covariance @ spectrum.instruments), axis=0)
    shares = np.sum(overlap * (hat @ overlap), axis=0) / variances
    # A weaker direction never counts as better kept than a stronger one.
    shares = np.minimum.accumulate(shares)
    shares[shares <= _STRAY_SHARE * shares[0]] = 0
    return Solution(spectrum, np.clip(shares, 1e-9, 1))
