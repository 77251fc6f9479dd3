"""The tests of a linear curve model. Each asks whether products of variables have mean zero.

A *score* is such a product: an instrument times an error. Variables are given as *combinations*,
matrices that map the stacked columns of the data to them; see `Problem.combine`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..._core.algebra.spectral import MANY_COLUMNS, TOLERANCE, eigen, leading_eigen, whitener
from ..._core.input.grids import Layout
from ..._core.limits import check_memory
from ..._core.parameters import check_count
from ..._core.study.design import CurveDesign
from ..._core.typing import FloatArray
from ..._inference.estimates import Estimates
from ..._inference.strength import WEAK_F
from ..._inference.tests import (
    KNOWN_VARIANCE,
    NotTestableError,
    mixture_test,
    require_exogeneity_test,
    wald_test,
)
from ...results import HypothesisTest
from .._fitting.problem import Coordinates, Problem
from .._fitting.scores import Products, Scores
from .._fitting.spectrum import Solution, leading_scores, residual_components
from .strength import direction_strength

#: Tests about a whole curve look at this many principal components of it. Smooth curves have
#: little variance beyond them, and each pair adds a score whose covariance must be estimated.
_OUTCOME_COMPONENTS = 5
_INSTRUMENT_COMPONENTS = 10
#: Over-identification is tested on this many unused directions of Z: more would dilute its power.
_SPARE_COMPONENTS = 5
#: The test of exogeneity regresses on one principal component of X for this many rows.
_ROWS_PER_REGRESSOR = 10

#: A function on [0, 1], which is stretched over the grid of a curve.
ProbeFunction = Callable[[FloatArray], ArrayLike]


def _tested_mean(scores: Scores, products: Products, n_parameters: float) -> Estimates:
    """Return the mean of the scores with its sampling error, after `n_parameters` were fitted."""
    products = replace(products, right=scores.varying(products.right))
    if not products.right.any():
        raise NotTestableError(
            "The outcome has no error under this test's null, so there is no noise to judge it "
            "by. Test on data with an error term."
        )
    if scores.observations.dependent:
        # Summed over a cluster or a window, the mean of a false null would inflate the noise.
        products = products.centred(scores.mean(products))
    return scores.estimate(products, n_parameters)


def _cost_of_parameters(
    scores: Scores, products: Products, variance: float, n_parameters: float
) -> float:
    """Return a further small-sample factor, from 1 to 2, for a variance among dependent rows.

    The usual factor charges one row for each parameter. Among dependent rows a parameter costs the
    design effect: the scores' variance over what independent rows would give.

    Parameters
    ----------
    scores : Scores
    products : Products
        Every pair of an instrument and an error.
    variance : float
        The sum of the estimated variances of their means.
    n_parameters : float
        How many parameters were fitted.
    """
    n = scores.observations.n
    usual_df = n - n_parameters
    instrument_variance = np.trace(scores.cov(products.left, products.left))
    error_variance = np.trace(scores.cov(products.right, products.right))
    design_effect = max(variance * usual_df / (instrument_variance * error_variance), 1)
    dependent_df = max(n - n_parameters * design_effect, usual_df / 2)
    return float(usual_df / dependent_df)


def _norm_test(
    name: str, null: str, scores: Scores, products: Products, n_parameters: float
) -> HypothesisTest:
    """Test that the scores have mean zero, by the squared length of their mean.

    Over its expected value, that length follows Σ μⱼχ²₁, where the μⱼ are the eigenvalues of the
    mean's covariance as shares of their sum. No covariance is inverted, so the scores may be many.

    Parameters
    ----------
    name, null : str
        The test's title and its null hypothesis, for the result.
    scores : Scores
    products : Products
        The scores to test.
    n_parameters : float
        How many parameters were fitted to obtain the errors.
    """
    mean = _tested_mean(scores, products, n_parameters)
    eigenvalues = np.linalg.svd(mean.root, compute_uv=False) ** 2
    variance = float(eigenvalues.sum())
    statistic = float(mean.values @ mean.values / variance)
    shares = eigenvalues / variance
    if not scores.observations.dependent:
        return mixture_test(name, null, statistic, shares)

    statistic /= _cost_of_parameters(scores, products, variance, n_parameters)
    # The variance is a sum over directions, each with its own degrees of freedom (Satterthwaite).
    df = min(float(mean.df / np.sum(shares**2)), KNOWN_VARIANCE)
    return mixture_test(name, null, statistic, shares, df)


def _curve_components(problem: Problem, curve: Coordinates, most: int) -> FloatArray:
    """Return the combination that gives at most `most` principal components of y or z."""
    if curve is problem.y:
        variances, vectors = leading_eigen(problem.cov(curve, curve), most)
    else:
        variances, vectors = problem.eigen(curve)
    return problem.combine((curve, vectors[:, variances > TOLERANCE][:, :most]))


def _error_components(problem: Problem, regressors: FloatArray, slopes: FloatArray) -> FloatArray:
    """Return the combination that gives the leading components of y − x @ regressors @ slopes."""
    variances, components = residual_components(problem, regressors, slopes, _OUTCOME_COMPONENTS)
    return components[:, variances > TOLERANCE]


def significance(
    problem: Problem,
    scores: Scores,
    weight: FloatArray | None,
    null: FloatArray,
    design: CurveDesign,
) -> HypothesisTest:
    """Test X's effect by Theorem 5 of Seong & Seo (2021), with the model's own covariance.

    Parameters
    ----------
    problem : Problem
    scores : Scores
    weight : ndarray of shape (y's coordinates,) or None
        Test the effect on ⟨y, weight⟩. With None, test that there is none on y's components.
    null : ndarray of shape (x's coordinates,)
        With a weight, the effect under the null is ⟨x, null⟩.
    design : CurveDesign
        It has the user's names for X and y.
    """
    if weight is None:
        statement = f"{design.x.title} has no effect on {design.y.title}"
        instruments = _curve_components(problem, problem.z, _INSTRUMENT_COMPONENTS)
        errors = _curve_components(problem, problem.y, _OUTCOME_COMPONENTS)
    else:
        instruments = problem.combine((problem.z, np.eye(problem.z.width)))
        size = "the given effect" if null.any() else "no effect"
        statement = f"{design.x.title} has {size} on the weighted integral of {design.y.title}"
        errors = problem.combine((problem.y, weight[:, None]), (problem.x, -null[:, None]))
    products = Products.all_pairs(instruments, errors)
    return _norm_test("Significance", statement, scores, products, problem.n_controls)


def probes(
    functions: int | Sequence[ProbeFunction], z: Layout, y: Layout
) -> tuple[FloatArray, FloatArray]:
    """Return the integrals of the test functions on Z's grid and on y's, as coefficients.

    `functions` is the user's `test_functions`: a list, or a number of cosines. The results are
    (tests, points of Z) and (tests, points of y), with a test for each function and each pair of a
    curve of Z and a curve of y.
    """
    given: Sequence[ProbeFunction] = []
    if isinstance(functions, Sequence) and all(map(callable, functions)):
        given = functions
    count = len(given) if given else check_count(functions, "test_functions")
    n_tests = count * len(z.variables) * len(y.variables)
    check_memory(
        (n_tests, n_tests + len(z) + len(y)), "The test's covariance", "Use fewer test_functions."
    )
    chosen = given or [partial(_cosine, frequency) for frequency in range(count)]

    on_z = _integrals(chosen, z)
    on_y = _integrals(chosen, y)
    paired_z = np.repeat(on_z, len(on_y), axis=0)
    paired_y = np.tile(on_y, (len(on_z), 1, 1))
    return _without_surplus(paired_z.reshape(-1, len(z)), paired_y.reshape(-1, len(y)))


def _without_surplus(on_z: FloatArray, on_y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the tests, thinned to one for each pair of points if they are far more than those.

    The arguments are (tests, points of Z) and (tests, points of y). A test is a weighted sum over
    the pairs of a point of Z and a point of y, so those that are left out follow from the others.
    """
    n_pairs = on_z.shape[1] * on_y.shape[1]
    if len(on_z) <= max(n_pairs, MANY_COLUMNS):
        return on_z, on_y
    on_pairs = (on_z[:, :, None] * on_y[:, None]).reshape(-1, n_pairs)
    lengths = np.linalg.norm(on_pairs, axis=1, keepdims=True)
    on_pairs /= np.where(lengths > 0, lengths, 1)
    _, most_distinct_first = linalg.qr(on_pairs.T, mode="r", pivoting=True)
    kept = np.sort(most_distinct_first[:n_pairs])
    return on_z[kept], on_y[kept]


def _cosine(frequency: int, position: FloatArray) -> FloatArray:
    """Return a cosine with `frequency` half-waves, at each `position` from 0 to 1."""
    return np.cos(np.pi * frequency * position)


def _integrals(functions: Sequence[ProbeFunction], layout: Layout) -> FloatArray:
    """Return the coefficients of ∫ function·curve, as (curves, functions, all the points)."""
    values = np.zeros((len(layout.variables), len(functions), len(layout)))
    for curve, columns in enumerate(layout.columns()):
        grid = layout.grid[columns]
        position = (grid - grid.min()) / (np.ptp(grid) or 1)
        for number, function in enumerate(functions):
            values[curve, number, columns] = function(position)
    if not np.isfinite(values).all():
        raise ValueError("test_functions are not finite on [0, 1]. Use bounded functions.")
    return values * layout.weights


def operator(
    problem: Problem, scores: Scores, on_z: FloatArray, on_y: FloatArray, on_x: FloatArray
) -> HypothesisTest:
    """Test a given operator A, by Section 4 of Benatia, Carrasco & Florens (2015).

    Under the null, ⟨z, φ⟩ and ⟨y − Ax, φ⟩ are uncorrelated for each test function φ.

    Parameters
    ----------
    problem : Problem
    scores : Scores
    on_z, on_y, on_x : ndarray of shape (tests, points)
        The coefficients of ⟨z, φ⟩, ⟨y, φ⟩ and ⟨Ax, φ⟩, in the data's units.
    """
    x = problem.x
    y = problem.y
    z = problem.z
    instruments = problem.combine((z, z.functional(on_z).T))
    errors = problem.combine((y, y.functional(on_y).T), (x, -x.functional(on_x).T))
    mean = _tested_mean(scores, Products.matched(instruments, errors), problem.n_controls)
    standardised = mean.values @ whitener(mean.root.T @ mean.root)
    statistic = float(standardised @ standardised)
    n_tests = len(standardised)

    df = np.inf
    if scores.observations.dependent:
        # Hotelling's T², since the covariance rests on few independent terms.
        df = float(mean.df) - n_tests + 1
        statistic *= df / float(mean.df)
    if df < 2:
        raise NotTestableError(
            f"{n_tests} test functions are too many for {scores.observations.describe()} errors. "
            "Use fewer test_functions."
        )
    return wald_test("Operator", "the kernel is the given one", statistic, n_tests, df)


def exogeneity(problem: Problem, scores: Scores, fit: Solution, regressor: str) -> HypothesisTest:
    """Test whether the instruments that `fit` uses add anything to a regression of y on x.

    If x is exogenous, they do not. `problem` holds the moments, `scores` gives their errors, and
    `regressor` is the user's name for x.
    """
    require_exogeneity_test(scores.observations)
    affordable = int(problem.size.n / _ROWS_PER_REGRESSOR)
    n_regressors = max(affordable, round(fit.effective_components) + 3)
    to_scores = leading_scores(problem, problem.x, n_regressors)
    regressors = problem.combine((problem.x, to_scores))

    used = problem.combine((problem.z, fit.spectrum.instruments[:, : fit.n_leading]))
    beyond_x = scores.residualise(used @ whitener(scores.cov(used, used)), regressors)
    variances, vectors = eigen(scores.cov(beyond_x, beyond_x))
    varying = variances > 1e-9
    if not varying.any():
        raise NotTestableError(
            "The instruments are a linear function of X, so IV and least squares cannot differ. "
            "Fit with instruments from outside X."
        )
    to_unit_variance = vectors[:, varying] / np.sqrt(variances[varying])
    instruments = beyond_x @ to_unit_variance[:, :_INSTRUMENT_COMPONENTS]

    slopes = to_scores.T @ problem.cov(problem.x, problem.y)
    errors = _error_components(problem, to_scores, slopes)
    products = Products.all_pairs(instruments, errors)
    n_parameters = problem.n_controls + regressors.shape[1]
    null = f"{regressor} is exogenous, so IV is not needed"
    return _norm_test("Exogeneity", null, scores, products, n_parameters)


def spare_candidates(problem: Problem, fit: Solution, n_further: int = 1) -> FloatArray:
    """Return the map from Z to its leading components, or refuse a `fit` that uses them all.

    There is one for each of the fit's leading directions, and up to `n_further` more.
    """
    candidates = leading_scores(problem, problem.z, fit.n_leading + n_further)
    n_candidates = candidates.shape[1]
    if n_candidates <= fit.n_leading:
        raise NotTestableError(
            f"The model is exactly identified: it keeps {fit.n_leading} component(s), and Z "
            f"varies in {n_candidates} direction(s), so none is left to test. Add "
            "instruments, or keep fewer components."
        )
    return candidates


def overidentification(
    problem: Problem, scores: Scores, fit: Solution, refit: Solution
) -> HypothesisTest:
    """Test that the residual is unrelated to the directions of Z that no fit used.

    Parameters
    ----------
    problem : Problem
    scores : Scores
    fit : Solution
        The model's estimate.
    refit : Solution
        A less regularised one, whose further directions are fitted too while they are strong.
    """
    n_refitted = max(refit.n_leading - fit.n_leading, 0)
    candidates = spare_candidates(problem, fit, n_refitted + _SPARE_COMPONENTS)
    n_candidates = candidates.shape[1]

    # Further directions would leave a bias in the residual, unless they are weak.
    further_f = direction_strength(problem, scores, refit)["f_statistic"][fit.n_leading :]
    n_before_first_weak = int(np.cumprod(further_f > WEAK_F).sum())
    n_fitted = min(fit.n_leading + n_before_first_weak, n_candidates - 1)
    generous = Solution(refit.spectrum, refit.spectrum.first(n_fitted))
    errors = _error_components(problem, *generous.factors(problem))

    # The spare instruments do not covary with the fitted directions of x, so the error in the
    # estimate does not reach them.
    candidates = candidates[:, : n_fitted + _SPARE_COMPONENTS]
    fitted_directions = refit.spectrum.regressors[:, :n_fitted]
    with_fitted = candidates.T @ problem.cov(problem.z, problem.x) @ fitted_directions
    rotation, _ = np.linalg.qr(with_fitted, mode="complete")
    spare = problem.combine((problem.z, candidates @ rotation[:, n_fitted:]))

    products = Products.all_pairs(spare, errors)
    null = f"the instruments are valid, and {n_fitted} direction(s) of X carry the effect"
    return _norm_test("Over-identification", null, scores, products, problem.n_controls + n_fitted)
