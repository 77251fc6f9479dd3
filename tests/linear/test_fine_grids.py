"""The shortcuts that a fine grid takes give the numbers of the plain route."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FIVE, GaussianProcessIV
from funcivlearn._core.algebra import spectral
from funcivlearn.linear._answers import strength
from funcivlearn.linear._fitting import spectrum

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.InferenceWarning")

N_POINTS = spectral.MANY_COLUMNS + 2


def walks(n_rows, n_points):
    rng = np.random.default_rng(0)
    Z, v, e = rng.standard_normal((3, n_rows, n_points)).cumsum(axis=2)
    X = Z + v
    return X, X.cumsum(axis=1) / n_points + v + e, Z


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("cov_type", ["classical", "robust", "hac", "cluster"])
def test_strength_and_tests_are_those_of_full_decompositions(cov_type, monkeypatch):
    X, y, Z = walks(300, N_POINTS)
    rng = np.random.default_rng(1)
    X = np.column_stack([X, X[:, 9] + rng.standard_normal(300)])
    facts = {"sample_weight": rng.uniform(0.5, 2, 300)}
    if cov_type == "cluster":
        facts["clusters"] = np.arange(300) // 5

    def figures():
        model = FIVE(3, controls=[N_POINTS], cov_type=cov_type).fit(X, y, Z, **facts)
        tests = [model.test_significance, model.test_exogeneity, model.test_overidentification]
        return [*model.first_stage()["effective_f"], *(test().statistic for test in tests)]

    quick = figures()
    for module in (spectral, spectrum, strength):
        monkeypatch.setattr(module, "MANY_COLUMNS", np.inf)
    assert_allclose(quick, figures(), rtol=1e-8)


@pytest.mark.parametrize("flaw", [None, "repeated point", "unreached direction"])
def test_directions_that_the_instruments_reach_are_counted(flaw):
    X, y, Z = walks(300, N_POINTS)
    if flaw == "repeated point":
        Z[:, 5] = Z[:, 4]
    elif flaw == "unreached direction":
        instruments = np.column_stack([np.ones(300), Z])
        X[:, 5] -= instruments @ np.linalg.lstsq(instruments, X[:, 5], rcond=None)[0]
    n_directions = FIVE().fit(X, y, Z).selection_path_["n_components"][-1]
    assert n_directions == N_POINTS - (flaw is not None)


@pytest.mark.parametrize("historical", [False, True])
def test_prior_effect_on_a_fine_grid_is_that_of_its_slopes_and_its_contrasts(historical):
    X, y, Z = walks(60, 300)
    # A fixed integral, as densities have, makes the estimate ignore a part of the shock.
    X -= X.mean(axis=1, keepdims=True)
    model = GaussianProcessIV(historical=historical).fit(X, y + X, Z)
    shock = np.linspace(0, 1, 300) ** 2
    effect = model.effect(shock)
    assert_allclose(effect.estimate, model.coef_ @ shock, rtol=1e-7, atol=1e-10)
    at_points = model._fit.respond(shock[None], "true", weights=np.eye(300)[::23]).estimates
    assert_allclose(effect.std_error[::23], at_points.std_error, rtol=1e-7, atol=1e-10)


def test_prior_effect_keeps_to_the_memory_limit(monkeypatch):
    model = GaussianProcessIV().fit(*walks(60, 1440))
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.01")
    assert peak_megabytes(lambda: model.effect(1.0)) <= 4 * 10


def test_test_functions_beyond_the_pairs_of_points_add_nothing():
    model = FIVE().fit(*walks(300, 12))
    assert peak_megabytes(lambda: model.test_operator(0.0, test_functions=1200)) <= 10
    # On 12 evenly spaced points, every later cosine repeats one of the first 12.
    many = model.test_operator(0.0, test_functions=1200)
    distinct = model.test_operator(0.0, test_functions=12)
    assert_allclose(many.statistic, distinct.statistic, rtol=1e-8)


@pytest.mark.parametrize(("n_rows", "n_points"), [(200, 12), (60, 300)])
@pytest.mark.parametrize("constant_share", [0.25, 1])
def test_prior_finds_no_effect_where_y_never_varies(n_rows, n_points, constant_share):
    X, y, Z = walks(n_rows, n_points)
    constant = np.arange(n_points) < constant_share * n_points
    y[:, constant] = 7.0
    model = GaussianProcessIV().fit(X, y, Z)
    effect = model.effect(1.0)
    assert not model.coef_[constant].any()
    assert not effect.estimate[constant].any()
    assert not effect.std_error[constant].any()
    assert effect.std_error[~constant].all()


def test_constant_points_leave_the_mean_effect_of_a_scalar_at_two_stage_least_squares():
    X, y, Z = walks(500, 60)
    x = X[:, 30:31]
    y = y + x
    y[:, :20] = 0
    prior = GaussianProcessIV().fit(x, y, Z[:, 30:31]).contrast(1.0)
    plain = FIVE().fit(x, y, Z[:, 30:31]).contrast(1.0)
    assert_allclose(prior.estimate, plain.estimate, rtol=1e-3)
