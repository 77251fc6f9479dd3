import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from funcivlearn import DataWarning, Detrender
from funcivlearn.preprocessing import lagged_curves, shift_share_curves
from tests.common.cases import CASES
from tests.common.record import STORED, open_stored

MONTHS = pd.period_range("2001-01", periods=48, freq="M")


@pytest.fixture
def curves():
    return np.random.default_rng(0).normal(size=(48, 3)).cumsum(axis=0)


def test_a_linear_trend_equals_scipy_and_round_trips(curves):
    detrender = Detrender().fit(curves + 1e6)
    residuals = detrender.transform(curves + 1e6)
    assert_allclose(residuals, signal.detrend(curves, axis=0), atol=1e-9)
    assert_allclose(detrender.inverse_transform(residuals), curves + 1e6, rtol=1e-14)


@pytest.mark.parametrize(
    ("index", "seasons"),
    [
        (MONTHS, "month"),
        (MONTHS, ["month", "quarter"]),
        (MONTHS.astype(str), 12),
        (MONTHS.strftime("%YM%m"), "month"),
        (MONTHS.strftime("%Y%m").astype(int), 12),
        (MONTHS.to_timestamp(how="end").strftime("%d/%m/%Y"), "month"),
        (MONTHS.to_timestamp(how="end").normalize(), 12),
        (2001 + np.arange(48) / 12, 12),
        (pd.date_range("2001-01-01", periods=48, freq="h"), 12),
        (pd.date_range("2001-01-01", periods=48, freq="28D"), 12),
    ],
)
def test_trend_and_seasons_extend_to_later_rows_in_any_order(index, seasons):
    t = np.arange(48)
    X = pd.DataFrame(np.outer(0.01 * t**2 + np.cos(t % 12), [1, -2]), index)
    detrender = Detrender(2, seasons=seasons).fit(X.iloc[np.r_[29:9:-1, :8]])
    assert_allclose(detrender.transform(X.iloc[:29:-1] + 1), 1)


def test_rows_of_an_array_are_recognised_or_assumed_with_a_warning(curves):
    detrender = Detrender().fit(curves[:30])
    expected = detrender.transform(pd.DataFrame(curves))
    assert_allclose(detrender.transform(curves), expected)
    assert_allclose(detrender.transform(curves[[20, 3]]), expected[[20, 3]])
    with pytest.warns(DataWarning, match="taken to follow"):
        assert_allclose(detrender.transform(curves[30:]), expected[30:])
    with pytest.warns(DataWarning, match="times of those of fit"):
        assert_allclose(detrender.transform(curves[:30] + 1), expected[:30] + 1)


@pytest.mark.parametrize("mean", [0, 1e6])
def test_rows_are_recognised_up_to_rounding_and_no_further(curves, mean):
    curves = curves * [1, 1e-6, 0] + [mean, 0, 0]
    detrender = Detrender().fit(curves)
    residuals = detrender.transform(curves)
    rounded_otherwise = residuals + 2e-16 * np.abs(curves).max(axis=0)
    for rows in (slice(None), slice(None, None, -1), [20, 3]):
        assert_allclose(detrender.inverse_transform(rounded_otherwise[rows]), curves[rows])
    with pytest.warns(DataWarning, match="taken to follow"):
        detrender.inverse_transform(residuals[[20, 3]] + [0, 1e-14, 0])


@pytest.mark.parametrize("stored_format", ["format-1", "format-2"])
def test_a_stored_model_knows_its_residuals_whichever_processor_hashed_them(stored_format):
    detrender = open_stored(STORED / stored_format / "Detrender.pickle")
    detrender._known[1] += np.uint64(1)
    X = next(case for case in CASES if str(case) == "Detrender").data["X"]
    residuals = detrender.transform(X)
    assert_allclose(detrender.inverse_transform(residuals), X)
    for shuffled in (residuals[::-1], residuals[np.r_[119, 1:119, 0]]):
        with pytest.warns(DataWarning, match="times of those of fit"):
            detrender.inverse_transform(shuffled)


def test_unknown_times_are_refused(curves):
    X = pd.DataFrame(curves, MONTHS)
    dated = Detrender(seasons="quarter").fit(X.iloc[:9])
    weekdays = X.set_axis(pd.bdate_range("2020-01-01", periods=48))
    for call, message in [
        (lambda: dated.transform(curves[20:]), "times of its rows are unknown"),
        (lambda: dated.transform(pd.DataFrame(curves)), "Index the rows as in fit"),
        (lambda: dated.transform(X), "'2001-10' lies in a season that fit did not see"),
        (lambda: Detrender(seasons="month").fit(curves), "needs dates"),
        (lambda: Detrender(seasons=5).fit(weekdays), "skips weekends"),
        (lambda: Detrender(seasons=12).fit(X.iloc[:13]), "too few"),
        (lambda: Detrender().fit(X.iloc[:3].set_axis(list("abc"))), "not a time"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_lags_are_aligned_on_the_outcomes_period(curves):
    frame = pd.DataFrame(curves, MONTHS, [0.1, 0.2, 0.5])
    X, y, Z = lagged_curves(frame, [2, 4])
    for found, lag in [(y, 0), (X, 1), (Z["lag 2"], 2), (Z["lag 4"], 4)]:
        pd.testing.assert_frame_equal(found, frame.shift(lag).iloc[4:])
    assert_allclose(lagged_curves(curves, [2, 3], combine="sum")[2], curves[1:-2] + curves[:-3])
    assert not np.shares_memory(lagged_curves(curves)[1], curves)
    two = lagged_curves(pd.concat({"a": frame, "b": -frame}, axis=1), [2, 3])[2]
    assert_array_equal(two["b, lag 3"], -curves[:-3])


def test_raw_samples_can_be_lagged():
    samples = [[1, 2], [3, 4, 5], [6, 7], [8, 9]]
    assert lagged_curves(samples) == (samples[1:3], samples[2:], samples[:2])
    Z = lagged_curves(pd.Series(samples, index=range(2000, 2004)))[2]
    assert Z.to_dict() == {2002: [1, 2], 2003: [3, 4, 5]}


def test_lags_need_consecutive_periods(curves):
    frame = pd.DataFrame(curves, MONTHS)
    for index in (MONTHS, MONTHS.strftime("%b %Y"), pd.bdate_range("2021-01-04", periods=48)):
        dated = frame.set_axis(index)
        for found, expected in zip(lagged_curves(dated[::-1]), lagged_curves(dated), strict=True):
            pd.testing.assert_frame_equal(found, expected)
    for unordered in (pd.DataFrame(curves)[::-1], pd.concat([frame, frame])):
        with pytest.raises(ValueError, match="not in time order"):
            lagged_curves(unordered)
    with pytest.warns(DataWarning, match="before row '2001-07'"):
        lagged_curves(frame.drop(MONTHS[5]))
    with pytest.raises(ValueError, match="2 or more"):
        lagged_curves(frame, 1)
    with pytest.raises(ValueError, match="too few"):
        lagged_curves(frame.iloc[:2])


def test_shift_share_matches_groups_and_points_by_label():
    base = pd.DataFrame([[30, 10], [0, 5]], index=["MEX", "IND"], columns=[0.2, 0.8])
    shifts = pd.DataFrame({"IND": [10, 20], "MEX": [100, 200]}, index=[2000, 2001])
    expected = pd.DataFrame([[75, 35], [150, 70]], shifts.index, base.columns, float)
    pd.testing.assert_frame_equal(shift_share_curves(base, shifts), expected)
    assert_allclose(shift_share_curves(base, shifts, others=3 * expected[[0.8, 0.2]]), 0.25)
    assert_allclose(shift_share_curves(base, shifts, normalize=False).iloc[0], [3000, 1050])
    for arguments, message in [
        ((base, shifts[["MEX"]]), "'IND' is in only one"),
        ((base - 1, shifts), "negative amount in row 'IND'"),
        ((base.mul([1, 0], axis=0), shifts), "only zeros in row 'IND'"),
    ]:
        with pytest.raises(ValueError, match=message):
            shift_share_curves(*arguments)


def test_lags_take_a_list_of_curves_and_keep_a_series_with_its_index(curves):
    Z = lagged_curves(curves.tolist(), [2, 3])[2]
    assert_array_equal(Z, np.hstack([curves[1:-2], curves[:-3]]))
    series = pd.Series(curves[:, 0], MONTHS)
    pd.testing.assert_series_equal(lagged_curves(series)[2], series.shift(2).iloc[2:])
