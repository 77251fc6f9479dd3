"""A control beside padded samples is never counted among their values in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import funcivlearn as fl

rng = np.random.default_rng(0)
GRANT, INCOME, NOISE = rng.normal(size=(3, 200))
SCORES = pd.DataFrame((2 * GRANT + INCOME)[:, None] + rng.normal(size=(200, 30)))
EARNINGS = SCORES.mean(axis=1) + INCOME + NOISE
TWO_LEVELS = pd.concat({"score": SCORES, "income": pd.DataFrame({"": INCOME})}, axis=1)


@pytest.mark.parametrize("X", [SCORES.assign(income=INCOME), TWO_LEVELS])
@pytest.mark.parametrize("step", [fl.QuantileCurves(grid=9), fl.KernelDensitySmoother()], ids=repr)
def test_a_named_column_among_numbered_ones_gets_a_warning(step, X):
    with pytest.warns(fl.UntidyInputWarning, match="'income'.*counted in each row's sample"):
        step.fit(X)


def test_a_control_that_is_named_passes_by_the_samples():
    model = fl.TransformedIV(fl.FIVE(1, controls="income"), fl.QuantileCurves(grid=9))
    model.fit(SCORES.assign(income=INCOME), EARNINGS, GRANT)
    curves = fl.QuantileCurves(grid=9).set_output(transform="pandas").fit_transform(SCORES)
    by_hand = fl.FIVE(1, controls="income").fit(curves.assign(income=INCOME), EARNINGS, GRANT)
    assert_allclose(model.contrast(1.0).estimate, by_hand.contrast(1.0).estimate)


def test_a_pipeline_that_consumed_a_control_is_sent_to_transformed_iv():
    pipeline = make_pipeline(fl.QuantileCurves(grid=9), fl.FIVE(controls="income"))
    pipeline.set_output(transform="pandas")
    with pytest.warns(fl.UntidyInputWarning), pytest.raises(ValueError, match="use TransformedIV"):
        pipeline.fit(SCORES.assign(income=INCOME), EARNINGS, five__Z=GRANT)
