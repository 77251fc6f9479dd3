"""Tests. Each asks whether some products of variables have mean zero."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.algebra.spectral import TOLERANCE, eigen, whitener
from ..._core.input.grids import Layout
from ..._core.limits import check_memory
from ..._core.parameters import check_count
from ..._core.typing import FloatArray
from ..._inference.estimates import Estimates
from ..._inference.strength import WEAK_F
from ..._inference.tests import KNOWN_VARIANCE, NotTestableError, mixture_test, wald_test
from ...results import HypothesisTest
from .._fitting.problem import Coordinates, Problem
from .._fitting.scores import Products, Scores
from .._fitting.spectrum import Solution, principal_scores
from .strength import direction_strength

#: Tests about a whole curve look at this many principal components of it. Smooth curves have
#: little variance beyond them, and each pair adds a score whose covariance must be estimated.
_OUTCOME_COMPONENTS = 5
_INSTRUMENT_COMPONENTS = 10
#: Over-identification is tested on this many unused directions of Z: more would dilute its power.
_SPARE_COMPONENTS = 5


def _tested_mean(scores: Scores, products: Products, n_parameters: float) -> Estimates:
    """With dependent rows the scores are centred, or a false null would inflate their noise."""
    products = replace(products, right=scores.varying(products.right))
    if not products.right.any():
        raise NotTestableError(
            "The outcome has no error under this test's null, so there is no noise to judge it "
            "by. Test on data with an error term."
        )
    if scores.observations.dependent:
        products = products.centred(scores.mean(products))
    return scores.estimate(products, n_parameters)


def _cost_of_parameters(
    scores: Scores, products: Products, variance: float, n_parameters: float
) -> float:
    """A further small-sample factor: among dependent rows, a parameter costs more than one.

    It costs the design effect, the scores' variance over what independent rows would give.
    """
    n = scores.observations.n
    left, right = (np.diag(scores.cov(side, side)) for side in (products.left, products.right))
    design_effect = max(variance * (n - n_parameters) / (left.sum() * right.sum()), 1)
    return float((n - n_parameters) / max(n - n_parameters * design_effect, (n - n_parameters) / 2))


def _norm_test(
    name: str, null: str, scores: Scores, products: Products, n_parameters: float
) -> HypothesisTest:
    """Compare the squared length of the mean with Σ μⱼχ²₁, the μⱼ scaled to add up to 1."""
    mean = _tested_mean(scores, products, n_parameters)
    variances = np.linalg.svd(mean.root, compute_uv=False) ** 2
    statistic, shares = (
        float(mean.values @ mean.values / variances.sum()),
        variances / variances.sum(),
    )
    if not scores.observations.dependent:
        return mixture_test(name, null, statistic, shares)
    statistic /= _cost_of_parameters(scores, products, float(variances.sum()), n_parameters)
    return mixture_test(
        name, null, statistic, shares, min(mean.df / np.sum(shares**2), KNOWN_VARIANCE)
    )


def _leading(scores: Scores, combination: FloatArray, most: int) -> FloatArray:
    """The leading principal components of a combination of curves in standard form."""
    values, vectors = eigen(scores.cov(combination, combination))
    return combination @ vectors[:, values > TOLERANCE][:, :most]


def _whole(problem: Problem, curve: Coordinates) -> FloatArray:
    return problem.combine((curve, np.eye(curve.stop - curve.start)))


def significance(
    problem: Problem, scores: Scores, weight: FloatArray | None, null: FloatArray
) -> HypothesisTest:
    """Theorem 5 of Seong & Seo (2021), with every eigenvalue and the chosen covariance."""
    instruments = _whole(problem, problem.z)
    if weight is None:
        statement = "X has no effect on y"
        instruments = _leading(scores, instruments, _INSTRUMENT_COMPONENTS)
        errors = _leading(scores, _whole(problem, problem.y), _OUTCOME_COMPONENTS)
    else:
        size = "the given effect" if null.any() else "no effect"
        statement = f"X has {size} on the weighted integral of y"
        errors = problem.combine((problem.y, weight[:, None]), (problem.x, -null[:, None]))
    products = Products.all_pairs(instruments, errors)
    return _norm_test("Significance", statement, scores, products, problem.n_controls)


def probes(functions: Any, z: Layout, y: Layout) -> tuple[FloatArray, FloatArray]:
    """Test functions on Z's and on y's grid, as rows, for each pair of their curves."""
    listed = isinstance(functions, Sequence) and functions and all(map(callable, functions))
    count = len(functions) if listed else check_count(functions, "test_functions")
    size = count * len(z.variables) * len(y.variables)
    check_memory(
        (size, size + len(z) + len(y)), "The test's covariance", "Use fewer test_functions."
    )
    chosen: Sequence[Callable[[FloatArray], Any]] = functions
    if not listed:
        chosen = [lambda t, j=j: np.cos(np.pi * j * t) for j in range(count)]  # type: ignore[misc]

    def evaluate(layout: Layout) -> FloatArray:
        values = np.zeros((len(layout.variables), len(chosen), len(layout)))
        for b, columns in enumerate(layout.columns()):
            grid = layout.grid[columns]
            position = (grid - grid.min()) / (np.ptp(grid) or 1)
            for j, function in enumerate(chosen):
                values[b, j, columns] = function(position)
        if not np.isfinite(values).all():
            raise ValueError("test_functions are not finite on [0, 1]. Use bounded functions.")
        return values * layout.weights

    on_z, on_y = evaluate(z), evaluate(y)
    return (
        np.repeat(on_z, len(on_y), axis=0).reshape(-1, len(z)),
        np.tile(on_y, (len(on_z), 1, 1)).reshape(-1, len(y)),
    )


def operator(
    problem: Problem, scores: Scores, on_z: FloatArray, on_y: FloatArray, on_x: FloatArray
) -> HypothesisTest:
    """Section 4 of Benatia, Carrasco & Florens (2015): are ⟨z, φ⟩ and ⟨y − Ax, φ⟩ related?"""
    x, y, z = problem.x, problem.y, problem.z
    products = Products.matched(
        problem.combine((z, z.functional(on_z).T)),
        problem.combine((y, y.functional(on_y).T), (x, -x.functional(on_x).T)),
    )
    mean = _tested_mean(scores, products, problem.n_controls)
    standard = mean.values @ whitener(mean.root.T @ mean.root)
    statistic, q, df = float(standard @ standard), len(standard), np.inf
    if scores.observations.dependent:
        # Hotelling's T², since the covariance rests on few independent terms
        df = float(mean.df) - q + 1
        statistic *= df / float(mean.df)
    if df < 2:
        raise NotTestableError(
            f"{q} test functions are too many for {scores.observations.describe()} errors. Use "
            "fewer test_functions."
        )
    return wald_test("Operator", "the kernel is the given one", statistic, q, df)


def exogeneity(problem: Problem, scores: Scores, fit: Solution) -> HypothesisTest:
    """If x is exogenous, the instruments add nothing to a regression of y on x."""
    most = max(int(problem.size.n / 10), round(fit.effective_components) + 3)
    regressors = problem.combine((problem.x, principal_scores(problem, problem.x)[1][:, :most]))
    used = problem.combine((problem.z, fit.spectrum.instruments[:, : fit.n_leading]))
    residualised = scores.residualise(used @ whitener(scores.cov(used, used)), regressors)
    values, vectors = eigen(scores.cov(residualised, residualised))
    kept = values > 1e-9
    if not kept.any():
        raise NotTestableError(
            "The instruments are a linear function of X, so IV and least squares cannot differ. "
            "Fit with instruments from outside X."
        )
    errors = scores.residualise(_whole(problem, problem.y), regressors)
    products = Products.all_pairs(
        residualised @ (vectors[:, kept] / np.sqrt(values[kept]))[:, :_INSTRUMENT_COMPONENTS],
        _leading(scores, errors, _OUTCOME_COMPONENTS),
    )
    n_parameters = problem.n_controls + regressors.shape[1]
    null = "X is exogenous, so IV is not needed"
    return _norm_test("Exogeneity", null, scores, products, n_parameters)


def overidentification(
    problem: Problem, scores: Scores, fit: Solution, refit: Solution
) -> HypothesisTest:
    """Valid instruments are unrelated to the residual also in directions that no fit used."""
    x, z = problem.x, problem.z
    candidates = principal_scores(problem, z)[1]
    if candidates.shape[1] <= fit.n_leading:
        raise NotTestableError(
            f"The model is exactly identified: it keeps {fit.n_leading} component(s), and Z "
            f"varies in {candidates.shape[1]} direction(s), so none is left to test. Add "
            "instruments, or keep fewer components."
        )
    # Further directions would leave a bias in the residual, unless they are weak.
    further = direction_strength(problem, scores, refit)["f_statistic"][fit.n_leading :]
    count = min(fit.n_leading + int(np.cumprod(further > WEAK_F).sum()), candidates.shape[1] - 1)
    generous = Solution(refit.spectrum, refit.spectrum.first(count))
    candidates = candidates[:, : count + _SPARE_COMPONENTS]
    # These combinations do not covary with the fitted directions of x, so the error in the
    # estimate does not reach them.
    reached = candidates.T @ problem.cov(z, x) @ refit.spectrum.regressors[:, :count]
    spare = candidates @ np.linalg.qr(reached, mode="complete")[0][:, count:]
    products = Products.all_pairs(
        problem.combine((z, spare)),
        _leading(scores, generous.residuals(problem), _OUTCOME_COMPONENTS),
    )
    null = f"the instruments are valid, and {count} direction(s) of X carry the effect"
    return _norm_test("Over-identification", null, scores, products, problem.n_controls + count)
