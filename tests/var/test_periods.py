"""The row index as a clock, and the interpolation of gaps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import DataWarning, FunctionalVAR

N = 62
MONTHS = pd.period_range("1990-01", periods=N, freq="M")
STARTS = pd.date_range("1990-01-01", periods=N, freq="MS")
INDEXES = {
    "periods": MONTHS,
    "fiscal quarters": pd.period_range("1990Q1", periods=N, freq="Q-MAR"),
    "month starts": STARTS,
    "month ends": pd.date_range("1990-01-01", periods=N, freq="ME"),
    "quarter ends": pd.date_range("1990-01-01", periods=N, freq="QE"),
    "year starts": pd.date_range("1950-01-01", periods=N, freq="YS"),
    "weeks": pd.date_range("1990-01-05", periods=N, freq="W-FRI"),
    "business days": pd.date_range("1990-01-01", periods=N, freq="B"),
    "days over a clock change": pd.date_range("2025-03-01", periods=N, tz="Europe/Berlin"),
    "hours over a clock change": pd.date_range("2025-10-25", periods=N, freq="h", tz="CET"),
    "months as text": MONTHS.astype(str),
    "quarters as text": pd.period_range("1990Q1", periods=N, freq="Q").astype(str),
    "dates as text": STARTS.astype(str),
    "years": pd.Index(range(1950, 1950 + N)),
    "years as text": pd.Index(range(1950, 1950 + N)).astype(str),
    "every fifth year": pd.Index(range(1700, 1700 + 5 * N, 5)),
    "decimal years": pd.Index(1990 + np.arange(N) / 4),
}
#: Readable, though future periods are labelled in another style.
OTHER_INDEXES = {
    "last business days": pd.date_range("1990-01-01", periods=N, freq="BME"),
    "date objects": pd.Index(STARTS.date),
    "1990m1": pd.Index([f"{month.year}m{month.month}" for month in MONTHS]),
    "rounded decimal years": pd.Index(np.round(1990 + np.arange(N) / 12, 2)),
    "categories": pd.CategoricalIndex(MONTHS.astype(str)),
    "durations": pd.timedelta_range(0, periods=N, freq="D"),
}


def model(**options):
    return FunctionalVAR(["gdp", "rate"], n_components=2, lags=1, **options)


@pytest.mark.parametrize("name", INDEXES | OTHER_INDEXES)
def test_order_and_gaps_are_checked(table, name):
    X = table[:N].set_axis((INDEXES | OTHER_INDEXES)[name])
    expected = FunctionalVAR([0, 1], n_components=2, lags=1, grid=[0.5, 1, 3, 10])
    assert_allclose(model().fit(X).coef_, expected.fit(X.to_numpy()).coef_)
    with pytest.raises(ValueError, match="not sorted.*sort_index"):
        model().fit(X.iloc[::-1])
    with pytest.raises(ValueError, match="skips 1 period.*interpolate=True"):
        model().fit(X.iloc[np.r_[:30, 31:N]])
    with pytest.raises(ValueError, match="duplicate period"):
        model().fit(X.iloc[np.r_[:30, 29:N]])


@pytest.mark.parametrize("name", INDEXES)
def test_skipped_and_future_periods_get_their_labels(table, name):
    X = table[:N].set_axis(INDEXES[name])
    fitted = model(interpolate=True).fit(X.iloc[np.r_[:30, 32 : N - 3]])
    assert list(fitted.counterfactual("gdp").curves.index) == list(X.index[:-3])
    assert list(fitted.forecast(3).curves.index) == list(X.index[-3:])


def test_interpolation_is_the_line_between_neighbours(table):
    gappy, filled = table.copy(), table.copy()
    gappy.iloc[50, 2:] = np.nan
    filled.iloc[50, 2:] = table.iloc[[49, 51], 2:].mean()
    filled.iloc[[80, 81]] = np.array([[2, 1], [1, 2]]) @ table.iloc[[79, 82]].to_numpy() / 3
    gappy = gappy.drop(table.index[[80, 81]])
    fitted = model(interpolate=True).fit(gappy)
    assert_allclose(fitted.coef_, model().fit(filled).coef_)
    assert fitted.summary().sections["Model"]["interpolated periods"] == 3
    with pytest.raises(ValueError, match="missing values.*1992Q3.*interpolate=True"):
        model().fit(gappy[:70])


def test_a_prediction_after_a_gap_does_not_see_its_target(table):
    fitted = model(interpolate=True).fit(table)
    gappy = table.drop(table.index[50])
    changed = gappy.copy()
    changed.iloc[50] += 5
    assert_allclose(fitted.predict(changed)[:51], fitted.predict(gappy)[:51])
    assert fitted.predict(gappy).shape == gappy.shape
    assert np.isfinite(fitted.score(gappy))


def test_what_cannot_be_interpolated_is_refused(table):
    dated = table.set_axis([100 * period.year + period.quarter for period in table.index])
    with pytest.raises(ValueError, match="not evenly spaced"):
        model(interpolate=True).fit(dated)
    table.iloc[-1, 0] = np.nan
    with pytest.raises(ValueError, match="last period, 2019Q4"):
        model(interpolate=True).fit(table)


def test_dates_that_would_need_a_guess_warn(table):
    with pytest.warns(DataWarning, match="without guessing"):
        model().fit(table[:N].set_axis(STARTS.strftime("%d/%m/%Y")))


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X,
        lambda X: X.to_timestamp(),
        lambda X: X.set_axis(X.index.astype(str)),
        lambda X: X.reset_index(drop=True),
        lambda X: X.to_numpy(),
    ],
)
def test_new_rows_find_their_place_on_the_trend(table, form):
    fitted = model(trend="quadratic").fit(table[:100])
    expected = fitted.predict(table)
    for first in (40, 100):
        assert_allclose(fitted.predict(form(table[first:]))[1:], expected[first + 1 :])
    assert_allclose(fitted.predict(table[130:])[1:], expected[131:])


def test_another_frequency_is_refused_at_predict(table):
    with pytest.raises(ValueError, match="duplicate period"):
        model().fit(table).predict(table[:N].set_axis(MONTHS))


@pytest.mark.parametrize("form", [lambda X: X.reset_index(drop=True), lambda X: X.to_numpy()])
def test_rows_that_start_before_the_sample_find_their_place_on_the_trend(table, form):
    expected = model(trend="linear").fit(table[50:]).predict(table)
    bare = FunctionalVAR([0, 1], n_components=2, lags=1, trend="linear", grid=[0.5, 1, 3, 10])
    X = form(table.set_axis(list("abcdef"), axis=1))
    assert_allclose(bare.fit(X[50:]).predict(X), expected)


def test_row_numbers_are_not_taken_for_years(table):
    fitted = model(trend="linear").fit(table.set_axis(range(1860, 2020)))
    rows = table.reset_index(drop=True)
    assert_allclose(fitted.predict(rows[50:])[1:], fitted.predict(rows)[51:])
