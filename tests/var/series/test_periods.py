"""The row index as a clock, and the interpolation of gaps."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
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
    order = np.random.default_rng(0).permutation(N)
    if "year" in name and name != "year starts":  # bare numbers may be those of rows
        with pytest.raises(ValueError, match="not sorted.*sort_index"):
            model().fit(X.iloc[order])
        X = X.rename_axis("year")
    shuffled = model(trend="linear").fit(X.iloc[order])
    in_order = model(trend="linear").fit(X)
    assert_allclose(shuffled.predict(X.iloc[order]), in_order.predict(X)[order])
    assert shuffled.forecast(2).curves.index.equals(in_order.forecast(2).curves.index)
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
    dated = table.set_axis([1000 * period.year + period.quarter for period in table.index])
    with pytest.raises(ValueError, match="not evenly spaced"):
        model(interpolate=True).fit(dated)
    table.iloc[-1, 0] = np.nan
    with pytest.raises(ValueError, match="last period, 2019Q4"):
        model(interpolate=True).fit(table)


DAYS = pd.date_range("2020-12-01", periods=N)
WEEKS = pd.date_range("2020-06-01", periods=N, freq="W-MON")  # with a 53rd
QUARTERS = pd.period_range("1990Q1", periods=N, freq="Q")
SPELLINGS = {
    **{form: DAYS.strftime(form) for form in ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y"]},
    **{form: DAYS.strftime(form) for form in ["%B %d, %Y", "%A, %d %B %Y", "%d-%m-%Y 09:30"]},
    **{form: STARTS.strftime(form) for form in ["%b %Y", "%b-%y", "%m/%Y", "%Y:%m"]},
    **{form: QUARTERS.strftime(form) for form in ["Q%q %Y", "%qQ%Y", "%Y:%q"]},
    "from the sixties": pd.date_range("1966", periods=N, freq="MS").strftime("%b-%y"),
    "ISO weeks": WEEKS.strftime("%G-W%V"),
    "Stata's weeks": [f"{2003 + week // 52}w{week % 52 + 1}" for week in range(60, 60 + N)],
    "halves": [f"{1990 + half // 2}H{half % 2 + 1}" for half in range(N)],
    "waves": [f"wave {wave + 1}" for wave in range(N)],
    "two levels": pd.MultiIndex.from_arrays([MONTHS.month, MONTHS.year], names=["month", "year"]),
    "a constant level": pd.MultiIndex.from_arrays([["DE"] * N, DAYS]),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_written_periods_give_the_order_of_the_rows(table, name):
    X = table[:N].set_axis(SPELLINGS[name])
    expected = model().fit(X.reset_index(drop=True))
    for rows in (X.sort_index(), X.sample(frac=1, random_state=0)):
        fitted = model().fit(rows)
        assert_allclose(fitted.coef_, expected.coef_)
        assert_allclose(fitted.forecast(1).curves, expected.forecast(1).curves)


CONTINUED = {
    "yyyymm": MONTHS.strftime("%Y%m").astype(int),
    "yyyy.mm": MONTHS.strftime("%Y.%m").astype(float),
    "yyyyq": QUARTERS.strftime("%Y%q").astype(int),
    "yyyymmdd": DAYS.strftime("%Y%m%d").astype(int),
    "yyyyww": WEEKS.strftime("%G%V").astype(int),
    "52 weeks": [100 * (2001 + week // 52) + week % 52 + 1 for week in range(44, 44 + N)],
    "twice a month": pd.date_range("2015-01-01", periods=N, freq="SMS"),
    "last business days": OTHER_INDEXES["last business days"],
    "Sunday to Thursday": pd.bdate_range("2021", periods=N, freq="C", weekmask="1111001"),
    "London in UTC": pd.date_range("2024-03-01", periods=N, tz="Europe/London").tz_convert("UTC"),
    "a fixed offset": pd.date_range("2021-03-01", periods=N, tz=tz.tzoffset(None, 19800)),
}
with suppress(AttributeError):  # pandas 2.2 cannot use the zones of dateutil 4
    CONTINUED["a dateutil zone"] = pd.date_range(
        "2021-03-01", periods=N, tz="dateutil/Europe/Paris"
    )


@pytest.mark.parametrize("name", CONTINUED)
def test_forecasts_continue_codes_and_unusual_calendars(table, name):
    X = table[:N].set_axis(CONTINUED[name])
    fitted = model(interpolate=True, trend="linear").fit(X.iloc[:-3])
    expected = model(trend="linear").fit(X.reset_index(drop=True)[:-3])
    assert_allclose(fitted.coef_, expected.coef_)
    assert_allclose(fitted.predict(X.iloc[-9:]), expected.predict(X.reset_index(drop=True)[-9:]))
    assert list(fitted.forecast(3).curves.index) == list(X.index[-3:])


@pytest.mark.parametrize(
    "labels", [STARTS.strftime("%d/%m/%Y"), STARTS.strftime("%m/%d/%Y"), DAYS.strftime("%d/%m/%y")]
)
def test_dates_that_need_a_guess_are_read_in_the_most_even_way_with_a_warning(table, labels):
    with pytest.warns(DataWarning, match="without guessing"):
        fitted = model().fit(table[:N].set_axis(labels).sort_index())
    assert_allclose(fitted.coef_, model().fit(table[:N]).coef_)


def test_a_panel_or_a_gap_under_written_labels_is_named(table):
    with pytest.raises(ValueError, match=r"duplicate period.*panel.*unit="):
        model().fit(table[:N].set_axis(pd.MultiIndex.from_product([range(31), ["a", "b"]])))
    with pytest.warns(DataWarning, match="skips 1 period"):
        model().fit(table[:N].set_axis(DAYS.strftime("%d/%m/%Y")).drop("25/12/2020"))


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
