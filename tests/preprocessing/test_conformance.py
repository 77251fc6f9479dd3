import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from funcivlearn import (
    FPCA,
    BasisSmoother,
    CLRTransformer,
    CurveInterpolator,
    Detrender,
    KernelDensitySmoother,
    KernelSmoother,
    LocalLikelihoodDensity,
    QuantileCurves,
)

FROM_SAMPLES = [KernelDensitySmoother(), LocalLikelihoodDensity(grid=21), QuantileCurves()]
FROM_CURVES = [
    BasisSmoother(),
    KernelSmoother(),
    CurveInterpolator(),
    Detrender(),
    CLRTransformer(),
]
ANY_WIDTH = "A table of samples may have any width, since samples differ in size."
CONSTANT = "The check's data hold a constant sample, which is refused."
RAGGED = {
    "check_n_features_in_after_fitting": ANY_WIDTH,
    "check_transformer_general": ANY_WIDTH,
    "check_estimators_dtypes": CONSTANT,
    "check_estimators_pickle": CONSTANT,
}


@pytest.mark.filterwarnings("ignore::funcivlearn.DataWarning")  # the checks' data are tiny
@parametrize_with_checks(
    FROM_SAMPLES + FROM_CURVES,
    expected_failed_checks=lambda estimator: RAGGED if hasattr(estimator, "bounds") else {},
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture
def table():
    values = np.random.default_rng(0).gamma(5, size=(12, 30))
    return pd.DataFrame(values, index=range(2000, 2012), columns=np.linspace(0, 1, 30) ** 2)


@pytest.mark.parametrize("transformer", FROM_SAMPLES + FROM_CURVES, ids=repr)
def test_the_grid_reaches_the_next_step_and_survives_pickling(transformer, table):
    pipeline = make_pipeline(clone(transformer), FPCA(2)).set_output(transform="pandas")
    scores = pipeline.fit_transform(table)
    assert_allclose(pipeline[1].grid_, pipeline[0].grid_, rtol=1e-14)
    by_hand = FPCA(2, grid=pipeline[0].grid_).fit_transform(clone(transformer).fit_transform(table))
    assert_allclose(scores, by_hand, atol=1e-10)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(pipeline)).transform(table), scores)
    assert scores.index.equals(table.index)


@pytest.mark.parametrize("transformer", FROM_SAMPLES + FROM_CURVES, ids=repr)
def test_transform_learns_nothing_from_its_rows(transformer, table):
    fitted = clone(transformer).fit(table.iloc[:8])
    before = pickle.dumps(fitted)
    assert_allclose(fitted.transform(table.iloc[2:3]), fitted.transform(table.iloc[:6])[2:3])
    assert pickle.dumps(fitted) == before


@pytest.mark.parametrize("transformer", FROM_CURVES, ids=repr)
def test_column_order_does_not_matter(transformer, table):
    expected, order = clone(transformer).fit_transform(table), np.arange(30) * 7 % 30
    shuffled = clone(transformer).fit(table.iloc[:, order])
    assert_allclose(shuffled.transform(table), expected[:, order], atol=1e-10)


@pytest.mark.parametrize(
    "columns",
    [
        pd.MultiIndex.from_product([["a", "b"], [0.5, 1, 4]]),
        pd.date_range("2020-01-01", periods=6, freq="MS"),
        ["0:00", "0:30", "1:00", "1:30", "3:00", "10:00"],
        [0, 0.1, 0.2, 1, 1.1, 2],
    ],
    ids=["two levels", "dates", "clock", "numbers"],
)
@pytest.mark.parametrize("transformer", FROM_CURVES, ids=repr)
def test_any_kind_of_label_keeps_its_meaning(transformer, columns, table):
    X = table.iloc[:, :6].set_axis(columns, axis=1)
    output = clone(transformer).set_output(transform="pandas").fit_transform(X)
    relabelled = output.set_axis(X.columns, axis=1)
    assert_allclose(FPCA(1).fit_transform(output), FPCA(1).fit_transform(relabelled))


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("grid", [None, np.arange(-5, 21)], ids=["default", "whole numbers"])
def test_clr_returns_densities_with_or_without_labels(output, grid, table):
    pipeline = make_pipeline(KernelDensitySmoother(1.5, grid=grid), CLRTransformer())
    curves = pipeline.set_output(transform=output).fit_transform(table)
    assert_allclose(trapezoid(pipeline[1].inverse_transform(curves * 0.1), pipeline[0].grid_), 1)
