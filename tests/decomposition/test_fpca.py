import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from sklearn.decomposition import PCA
from sklearn.utils.estimator_checks import parametrize_with_checks

from funcivlearn import FPCA

GRID = np.linspace(0, 1, 15) ** 2
WEIGHTS = trapezoid(np.eye(len(GRID)), GRID)


def walks(n=60, seed=0):
    return np.random.default_rng(seed).normal(size=(n, len(GRID))).cumsum(axis=1)


def assert_same_fit(found, expected, tolerance=1e-9):
    assert_allclose(found.components_, expected.components_, atol=tolerance)
    assert_allclose(found.explained_variance_, expected.explained_variance_, rtol=tolerance)
    assert_allclose(found.mean_, expected.mean_, rtol=1e-12, atol=1e-12)


@parametrize_with_checks([FPCA()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n", [60, 8], ids=["tall", "wide"])
def test_equals_pca_of_the_quadrature_weighted_curves(n):
    X, root = walks(n), np.sqrt(WEIGHTS)
    fpca, pca = FPCA(4, grid=GRID).fit(X), PCA(4, svd_solver="full").fit(X * root)
    assert_allclose(fpca.components_ * root, pca.components_, atol=1e-10)
    assert_allclose(fpca.explained_variance_, pca.explained_variance_)
    assert_allclose(fpca.explained_variance_ratio_, pca.explained_variance_ratio_)
    assert_allclose(fpca.transform(X), pca.transform(X * root), atol=1e-10)
    assert FPCA(0.95, grid=GRID).fit(X).n_components_ == PCA(0.95).fit(X * root).n_components_


@pytest.mark.parametrize("n", [60, 8], ids=["tall", "wide"])
def test_every_component_restores_the_curves_and_weights_are_repeats(n):
    X, repeats = walks(n), np.arange(n) % 4
    full = FPCA(grid=GRID).fit(X)
    assert_allclose(full.inverse_transform(full.transform(X)), X, atol=1e-10)
    weighted = FPCA(3, grid=GRID).fit(X, sample_weight=repeats)
    assert_same_fit(weighted, FPCA(3, grid=GRID).fit(X.repeat(repeats, axis=0)))


def test_a_component_with_tied_peaks_keeps_its_sign_when_columns_are_reversed():
    grid = np.linspace(0, 1, 9)
    X = pd.DataFrame(np.outer([1.0, -2, 7], np.sin(2 * np.pi * grid)), columns=grid)
    assert_allclose(FPCA().fit_transform(X), FPCA().fit_transform(X.iloc[:, ::-1]))
    assert FPCA().fit(X).components_[0, 2] > 0


def test_units_of_curves_side_by_side_do_not_matter():
    parts = {name: pd.DataFrame(walks(seed=s), columns=GRID) for s, name in enumerate("ab")}
    X = pd.concat(parts, axis=1)
    rescaled = pd.concat({"a": parts["a"] * 1e12, "b": parts["b"] * 1e-12}, axis=1)
    assert_allclose(FPCA(3).fit_transform(rescaled), FPCA(3).fit_transform(X), atol=1e-9)
    full = FPCA().fit(rescaled)
    assert_allclose(full.inverse_transform(full.transform(rescaled)), rescaled, rtol=1e-7)


def test_inverse_aligns_labelled_scores():
    fpca = FPCA(3).set_output(transform="pandas").fit(walks())
    scores = fpca.transform(walks())
    assert_array_equal(fpca.inverse_transform(scores.iloc[:, ::-1]), fpca.inverse_transform(scores))


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_batches_give_the_whole_fit_when_the_mean_is_huge(first):
    X, weights = walks() + 1e6, np.linspace(0.5, 2, 60)
    model = getattr(FPCA(3, grid=GRID), first)(X[:6], sample_weight=weights[:6])
    for rows in np.split(np.arange(6, 60), [1, 2, 30]):
        model.partial_fit(X[rows], sample_weight=weights[rows])
    assert_same_fit(model, FPCA(3, grid=GRID).fit(X, sample_weight=weights), 1e-8)
    assert model.n_samples_seen_ == 60


def test_batches_may_start_too_small_to_transform():
    X, model = walks(), FPCA(3)
    with pytest.raises(ValueError, match="no variation"):
        model.partial_fit(X[:1]).transform(X)
    assert_same_fit(model.partial_fit(X[1:]), FPCA(3).fit(X))


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (np.full((3, 15), np.nan), "missing"),
        (np.full((3, 15), np.inf), "infinite"),
        (np.ones((3, 14)), "14 features"),
        (np.full((3, 15), 1e200), "overflow"),
    ],
)
def test_a_bad_batch_leaves_the_model_as_it_was(batch, message):
    model = FPCA(3).partial_fit(walks())
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(batch)
    assert pickle.dumps(model) == before


def test_dask_input_gives_the_in_memory_fit_and_lazy_scores():
    X, weights = walks() + 1e6, np.where(np.arange(60) < 20, 0, 1.5)
    frame = pd.DataFrame(X, columns=GRID.astype(str))
    expected = FPCA(3).fit(frame, sample_weight=weights)
    for lazy, grid in [(da.from_array(X, (7, 4)), GRID), (dd.from_pandas(frame, 4), None)]:
        model = FPCA(3, grid=grid).fit(lazy, sample_weight=da.from_array(weights, 25))
        assert_same_fit(model, expected, 1e-8)
        scores = model.transform(lazy)
        assert isinstance(scores, da.Array)
        assert_allclose(scores.compute(), expected.transform(frame), atol=1e-7)


@pytest.mark.parametrize(
    ("X", "n_components", "message"),
    [
        (np.full((9, 4), 0.1), None, "no variation"),
        (np.outer(np.arange(9), [1, 2, 3]), 2, "more than the 1 direction"),
        (walks(), 1.5, "not valid"),
    ],
)
def test_components_that_do_not_exist_are_refused(X, n_components, message):
    with pytest.raises(ValueError, match=message):
        FPCA(n_components).fit(X)


def test_plot_draws_the_components_along_the_sorted_grid():
    fpca = FPCA().fit(pd.DataFrame(walks(), columns=GRID).iloc[:, ::-1])
    line = fpca.plot_components(n_components=2).lines[1]
    assert_allclose(line.get_xydata().T, [GRID, fpca.components_[1, ::-1]])
    assert line.get_label() == f"2: {fpca.explained_variance_ratio_[1]:.1%}"
