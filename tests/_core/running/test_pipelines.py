"""A user's transformer, run step by step."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from funcivlearn import CurveInterpolator, FunctionalVAR
from funcivlearn._core.running.pipelines import apply_steps, fit_steps


@pytest.fixture
def curves():
    values = np.random.default_rng(0).normal(size=(60, 8)).cumsum(axis=1)
    return pd.DataFrame(values, pd.RangeIndex(100, 160), np.linspace(0, 1, 8) ** 2)


@pytest.mark.parametrize("container", ["default", "pandas", "polars"])
def test_rows_and_points_carry_over_whatever_the_output_setting(curves, container):
    both = pd.concat({"a": curves, "b": curves**2}, axis=1)
    steps = [CurveInterpolator(), CurveInterpolator()]
    with config_context(transform_output=container):
        *_, fitted = fit_steps(steps, both)
        pd.testing.assert_frame_equal(apply_steps(steps, both), fitted)
    assert_allclose(fitted, both)
    assert fitted.index.equals(both.index)
    assert_allclose(fitted["b"].columns.astype(float), curves.columns)


def test_a_step_gets_its_input_under_the_names_that_it_learned(curves):
    first = StandardScaler().fit(curves)
    scaled = pd.DataFrame(first.transform(curves), columns=first.get_feature_names_out())
    assert_allclose(apply_steps([first, CurveInterpolator().fit(scaled)], curves), scaled)


def test_the_grid_survives_a_scaler_in_a_var_whether_labels_are_numbers_or_text(curves):
    model = FunctionalVAR(
        lags=1, n_components=2, transformer=make_pipeline(StandardScaler(), CurveInterpolator())
    )
    numbers, text = (model.fit(X).forecast(2).curves for X in (curves, curves.rename(columns=str)))
    assert_allclose(numbers, text)
    assert_allclose(numbers.columns, curves.columns)
