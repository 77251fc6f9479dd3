"""Rows that are one time series are checked for a shared trend and for serial dependence."""

import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats
from scipy.signal import lfilter

from funcivlearn import (
    FIVE,
    FunctionalPCR,
    GaussianProcessIV,
    InferenceWarning,
    RegularizedTSLS,
    SpecificationWarning,
)
from funcivlearn._core.study.time_series import serial_p_value, trend_p_value
from funcivlearn.preprocessing import differenced_curves

N = 600
MONTHS = pd.period_range("1990-01", periods=N, freq="M")
MODELS = [FIVE, GaussianProcessIV, FunctionalPCR, RegularizedTSLS]


def unrelated(root, index=MONTHS):
    """X, y and Z, of which y is unrelated to the others. All have this autoregressive root."""
    z, y, v = np.random.default_rng(0).normal(size=(3, N))
    z, y = lfilter([1], [1, -root], [z, y])
    return [
        pd.DataFrame({name: part}, index)
        for name, part in zip("xyz", (z + v / 2, y, z), strict=True)
    ]


@pytest.mark.parametrize("model", MODELS)
def test_unit_roots_are_warned_of_and_differences_mend_them(model):
    data = unrelated(1.0)
    with pytest.warns(SpecificationWarning, match="trend.*differenced_curves.*season"):
        model(cov_type="hac").fit(*data)
    model(cov_type="hac").fit(*map(differenced_curves, data))


@pytest.mark.parametrize("cov_type", ["robust", "classical"])
@pytest.mark.parametrize("model", MODELS)
def test_serial_dependence_is_warned_of_in_any_order_of_dated_rows(model, cov_type):
    shuffled = [part.sample(frac=1, random_state=0) for part in unrelated(0.6)]
    with pytest.warns(InferenceWarning, match="Set cov_type='hac'"):
        model(cov_type=cov_type).fit(*shuffled)
    model(cov_type="hac").fit(*shuffled)


def test_the_summary_repeats_the_warning():
    with pytest.warns(InferenceWarning):
        model = FIVE().fit(*unrelated(0.6))
    assert "time series whose errors are correlated" in model.summary().notes[0]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(N),
        pd.Index(np.arange(N), name="firm"),
        pd.MultiIndex.from_product([list("abc"), MONTHS[:200]]),
    ],
    ids=["counted", "numbered", "panel"],
)
def test_rows_that_are_no_single_series_are_not_checked(index, recwarn):
    FIVE().fit(*unrelated(1.0, index))
    assert not recwarn.list


def test_the_trend_tests_p_value_is_that_of_simulated_white_noise():
    noise = np.random.default_rng(1).normal(size=(10_000, N))
    series = unrelated(0.9)[1]["y"].to_numpy()
    frequencies = np.arange(1, 29)  # 1.5 × 600 periods over a window of 32

    def statistic(values):
        squares = fft.dct(values, norm="ortho")[..., frequencies] ** 2
        return squares.sum(-1) / (squares @ (1 / (1 + (10 / (np.pi * frequencies)) ** 2)))

    simulated = np.mean(statistic(noise) >= statistic(series))
    assert trend_p_value(series) == pytest.approx(simulated, abs=0.015)


def test_the_serial_tests_p_values_are_uniform_under_unequal_variances():
    noise = np.random.default_rng(2).normal(size=(1000, N)) * np.linspace(1, 4, N)
    assert stats.kstest([serial_p_value(row) for row in noise], "uniform").pvalue > 0.01
