"""The shortcuts that a fine grid takes give the numbers of the plain route."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from funcivlearn import FIVE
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
