"""The moments, which come from cross-products, against plain regressions on whole arrays."""

import numpy as np
from numpy.testing import assert_allclose

from funcivlearn import NonlinearIV
from funcivlearn._core.study.batch import Batch
from funcivlearn._core.study.dependence import RowFacts
from funcivlearn.nonlinear._basis.bends import PooledValues
from funcivlearn.nonlinear._fitting.first_stage import Prediction
from funcivlearn.nonlinear._fitting.moments import MomentSums
from funcivlearn.nonlinear._fitting.sample import CurveSample
from funcivlearn.nonlinear._fitting.variables import BaseVariables
from tests.nonlinear.studies import curves


def test_moments_and_scores_are_those_of_a_regression_at_each_point():
    X, y, Z = curves(n=200, grid=range(3))
    controls = np.random.default_rng(1).normal(size=(200, 3))
    X = (X + 2 * controls).assign(a=controls[:, 0], b=controls[:, 1], c=controls[:, 2])
    model = NonlinearIV(controls=["a", "b", "c"])
    batch = Batch.read(X, y, Z, None)
    sample = CurveSample.read(batch, model, *batch.observe(model, RowFacts()))
    prediction = Prediction.of(sample)
    variables = BaseVariables.of(sample, prediction, PooledValues.of(sample.x, None), bent=True)
    sums = MomentSums.of(variables)

    def whole(terms, values, levels=None):
        return terms.at_cells(terms.functions.evaluate(values.T, None, levels))

    levels = (prediction.given + prediction.moved).T
    regressors = whole(variables.regressors, sample.x)
    instruments = whole(variables.instruments, prediction.moved, levels)
    idle = whole(variables.idle, prediction.given)
    coefficients = np.cos(np.arange(len(regressors)))
    residuals = y.to_numpy().T - np.tensordot(coefficients, regressors, 1)
    expected = 0
    for point in range(3):
        exogenous = np.column_stack([np.ones(200), controls, idle[:, point].T])
        columns = np.column_stack([residuals[point], instruments[:, point].T])
        net = columns - exogenous @ np.linalg.lstsq(exogenous, columns, rcond=None)[0]
        expected += net[:, :1] * net[:, 1:] / 3

    assert_allclose(sums.scores(coefficients[None])[0], expected, atol=1e-7)
    assert_allclose(sums.moments() - sums.slopes() @ coefficients, expected.sum(axis=0), atol=1e-6)
