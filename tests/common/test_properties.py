"""Invariances that every class must have, on inputs that Hypothesis chooses."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.validation import has_fit_parameter

from funcivlearn import FPCA, CLRTransformer, Detrender
from tests.common.cases import CASES

few = settings(max_examples=4)
units = st.floats(-12, 12).map(lambda power: 10.0**power)
seeds = st.integers(0, 2**32 - 1)
each_case = pytest.mark.parametrize("case", CASES, ids=str)

#: How the output scales with X's unit, for classes without a y. The rest scale in proportion.
POWERS = {"KernelDensitySmoother": -1, "LocalLikelihoodDensity": -1, "CLRTransformer": 0}


def assert_same(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-6 * np.nanmax(np.abs(expected)))


@each_case
@few
@given(x_unit=units, y_unit=units, z_unit=units)
def test_units_change_nothing(case, x_unit, y_unit, z_unit):
    data, scaled = case.data, case.data
    measured = [label for label in data["X"] if label not in ("time", "who")]
    scaled["X"][measured] *= x_unit
    factor = x_unit ** POWERS.get(str(case), 1)
    if "y" in data:
        factor = 1 if case.kind == "binary" else y_unit
        scaled |= {"y": data["y"] * factor, "Z": data["Z"] * z_unit}
    assert_same(case.run(scaled) / factor, case.run(data))


@pytest.mark.parametrize("case", [case for case in CASES if case.kind != "series"], ids=str)
@few
@given(seed=seeds)
def test_row_order_changes_nothing(case, seed):
    data = case.data
    order = np.random.default_rng(seed).permutation(len(data["X"]))
    model = case.fit({name: part.iloc[order] for name, part in data.items()})
    assert_same(case.answer(model, data["X"]), case.run(data))


@pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
@pytest.mark.parametrize(
    "case", [case for case in CASES if has_fit_parameter(case.model, "sample_weight")], ids=str
)
@few
@given(seed=seeds)
def test_weights_are_repeats(case, seed):
    data = case.data
    counts = np.random.default_rng(seed).integers(0, 4, len(data["X"]))
    rows = np.repeat(np.arange(len(counts)), counts)
    repeated = case.fit({name: part.iloc[rows] for name, part in data.items()})
    assert_same(case.run(data, sample_weight=counts), case.answer(repeated, data["X"]))


def test_a_pickle_round_trip_changes_nothing(case, fitted, expected):
    assert_array_equal(case.answer(pickle.loads(pickle.dumps(fitted)), case.data["X"]), expected)


@pytest.mark.parametrize("transformer", [FPCA(), CLRTransformer(), Detrender()], ids=repr)
@given(
    values=arrays(float, (9, 5), elements=st.floats(0.01, 100), unique=True),
    steps=arrays(float, 5, elements=st.floats(0.01, 10)),
)
def test_transformers_round_trip(transformer, values, steps):
    grid = np.cumsum(steps)
    densities = values / ((values[:, 1:] + values[:, :-1]) / 2 @ steps[1:])[:, None]
    curves = transformer.set_params(grid=grid).fit_transform(densities)
    assert_same(transformer.inverse_transform(curves), densities)
