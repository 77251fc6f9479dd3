"""Labels that give an order in time are followed, however they are written or sorted."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import funcivlearn as fl
from funcivlearn.preprocessing import differenced_curves, lagged_curves
from tests.common.two_stage import reference, row, study

N = 120
DAYS = pd.date_range("2021-01-01", periods=N)
MONTHS = pd.date_range("1990-01-01", periods=N, freq="MS")
QUARTERS = pd.period_range("1985Q1", periods=N, freq="Q")
HOURS = pd.date_range("2021-01-01", periods=N, freq="h")


def levels(**parts):
    return pd.MultiIndex.from_arrays(list(parts.values()), names=list(parts))


SPELLINGS = {
    "dates": DAYS,
    "across a clock change": DAYS.tz_localize("Europe/Berlin").tz_convert("UTC"),
    "business days": pd.bdate_range("2021-01-04", periods=N),
    "date objects": pd.Index(DAYS.date),
    "31/01/2021": DAYS.strftime("%d/%m/%Y"),
    "January 31, 2021": DAYS.strftime("%B %d, %Y"),
    "Jan 1990": MONTHS.strftime("%b %Y"),
    "1990m1": pd.Index([f"{month.year}m{month.month}" for month in MONTHS]),
    "Q1 1990": pd.Index([f"Q{j % 4 + 1} {1990 + j // 4}" for j in range(N)]),
    "periods": MONTHS.to_period(),
    "years": pd.Index(range(1900, 1900 + N), name="year"),
    "1Q85": pd.Index([quarter.strftime("%qQ%y") for quarter in QUARTERS]),
    "Q1-85": pd.Index([quarter.strftime("Q%q-%y") for quarter in QUARTERS]),
    "1985-1": pd.Index([quarter.strftime("%Y-%q") for quarter in QUARTERS]),
    "198501": 100 * QUARTERS.year + QUARTERS.quarter,
    "01/90": MONTHS.strftime("%m/%y"),
    "1990.10": pd.Index([f"{month.year}.{month.month}" for month in MONTHS]),
    "year, month": levels(year=MONTHS.year, month=MONTHS.month),
    "month's name, year": levels(mon=MONTHS.month_name(), year=MONTHS.year),
    "year, month, day": levels(year=DAYS.year, month=DAYS.month, day=DAYS.day),
    "date, hour": levels(date=HOURS.normalize(), hour=HOURS.hour),
    "month, week": levels(month=MONTHS.to_period()[np.arange(N) // 4], week=np.arange(N) % 4),
    "date, period": levels(date=DAYS[np.arange(N) // 3], period=np.arange(N) % 3),
}
HAC = {"cov_type": "hac", "hac_lags": 6}
FAMILIES = ["FIVE", "RegularizedTSLS"]


def curves(data):
    return data[["z", "z2", "w"]].set_axis(range(3), axis=1)


def response(model, data, **options):
    model = model(["y"], lags=1, n_components=3).fit(curves(data).assign(y=data["y"]))
    return model.impulse_response("y", horizon=3, **options).curves.to_numpy()


def in_time_order(table, data):
    return table.to_numpy()[np.argsort(data.loc[table.index, "position"])]


ANSWERS = {
    **{
        family: lambda data, family=family: row(family, data, **HAC)["std_error"]
        for family in [*FAMILIES, "IVProbit"]
    },
    "FunctionalVAR": lambda data: response(fl.FunctionalVAR, data, n_draws=0),
    "FunctionalLP": lambda data: response(fl.FunctionalLP, data),
    "Detrender": lambda data: in_time_order(
        fl.Detrender().set_output(transform="pandas").fit_transform(curves(data)), data
    ),
    "lagged_curves": lambda data: [in_time_order(x, data) for x in lagged_curves(curves(data))],
}


@pytest.mark.parametrize("user", ANSWERS)
@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32 - 1))
def test_shuffling_dated_rows_changes_nothing(user, spelling, seed):
    data = study(N, rho=0.6, strength=2).assign(position=range(N))
    dated = data.set_axis(SPELLINGS[spelling])
    # A trend follows the time that has passed, which weekends and clock changes make uneven.
    expected = ANSWERS[user](dated if user == "Detrender" else data)
    shuffled = dated.sample(frac=1, random_state=seed)
    assert_allclose(ANSWERS[user](shuffled), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("how", ["dropped", "zero weight"])
def test_hac_pairs_rows_by_their_distance_in_time(family, how):
    data = study(N, rho=0.8, strength=2).set_axis(DAYS)
    seen = np.random.default_rng(1).random(N) < 0.8
    kept, days = data[seen], np.flatnonzero(seen)
    z = kept["z"] - kept["z"].mean()
    scores = (z * reference(kept).resids / (z @ kept["x"])).to_numpy()
    bartlett = np.maximum(1 - np.abs(days[:, None] - days) / 7, 0)
    expected = np.sqrt(scores @ bartlett @ scores * len(kept) / (len(kept) - 2))
    rows, weights = (kept, None) if how == "dropped" else (data, seen * 1.0)
    assert_allclose(row(family, rows, weights=weights, **HAC)["std_error"], expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_hac_on_a_panel_points_to_driscoll_kraay(family):
    data = study(N).set_axis(np.tile(DAYS[:40], 3))
    with pytest.raises(ValueError, match="driscoll_kraay"):
        row(family, data, **HAC)


@pytest.mark.parametrize("family", FAMILIES)
def test_hac_warns_of_labels_that_may_be_shuffled_periods(family):
    with pytest.warns(fl.UntidyInputWarning, match="not sorted"):
        row(family, study(N).sample(frac=1, random_state=0), **HAC)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_window_of_half_the_sample_warns(family):
    with pytest.warns(fl.InferenceWarning, match="half of the 120 periods"):
        row(family, study(N, strength=3), cov_type="hac", hac_lags=70)


@pytest.mark.parametrize("spelling", list(SPELLINGS)[4:])
def test_skipped_periods_show_in_every_spelling(spelling):
    data, seen = study(N, rho=0.8, strength=2), np.random.default_rng(1).random(N) < 0.8
    found, expected = (data.set_axis(labels)[seen] for labels in (SPELLINGS[spelling], DAYS))
    assert_allclose(ANSWERS["FIVE"](found), ANSWERS["FIVE"](expected))


@pytest.mark.parametrize("spelling", ["year, month", "1985-1", "198501", "1990.10", "01/90"])
def test_a_trend_runs_on_into_later_rows(spelling):
    line = pd.DataFrame(np.outer(np.arange(N), [1, 2, 3]), SPELLINGS[spelling])
    assert_allclose(fl.Detrender().fit(line[:-12]).transform(line[-12:-10]), 0, atol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_dates_of_y_serve_when_a_scaler_has_dropped_those_of_x(family):
    data = study(N, rho=0.8, strength=2).set_axis(DAYS).sample(frac=1, random_state=0)
    errors = [
        getattr(fl, family)(**HAC).fit(X, data["y"], data["z"]).coefficients()["std_error"].iloc[0]
        for X in (data[["x"]], data[["x"]].to_numpy())
    ]
    assert_allclose(*errors)


UNITS, WHEN = np.arange(N) // 40, QUARTERS[np.arange(N) % 40]
PANELS = {
    "numbered units": levels(region=[f"R{unit:02}" for unit in UNITS], date=WHEN),
    "units like months": levels(town=[f"M{unit:03}" for unit in UNITS], date=WHEN),
    "cohorts": levels(birth_year=1950 + UNITS, wave=np.arange(N) % 40),
    "years as units": levels(year=1950 + UNITS, date=WHEN),
    "year and quarter": levels(region=UNITS, year=WHEN.year, quarter=WHEN.quarter),
    "time first": levels(year=WHEN.year, date=WHEN, region=UNITS),
}


@pytest.mark.parametrize("index", PANELS.values(), ids=list(PANELS))
def test_the_levels_of_a_panel_are_told_apart(index):
    data = study(N, rho=0.6, strength=2)
    tidy = data.set_axis(levels(region=UNITS, date=WHEN))
    found, expected = (
        row("FIVE", each, cov_type="driscoll_kraay") for each in (data.set_axis(index), tidy)
    )
    assert_allclose(found, expected)
    steps = differenced_curves(pd.Series(np.arange(N) + 100 * UNITS, index))
    assert steps.tolist() == [1] * (N - 3)


def test_hours_before_their_dates_are_units():
    index = levels(hour=UNITS, date=DAYS[np.arange(N) % 40])
    with pytest.warns(fl.UntidyInputWarning, match="each hour counts as a unit"):
        assert set(differenced_curves(pd.Series(np.arange(N) + 100 * UNITS, index))) == {1}


@pytest.mark.parametrize("firms", [["a"], ["a", "b"]])
def test_lags_warn_when_yearly_data_turn_biennial(firms):
    years = [1995, 1996, 1997, 1999, 2001, 2003, 2005]
    index = pd.MultiIndex.from_product([firms, years], names=["firm", "year"])
    with pytest.warns(fl.UntidyInputWarning, match="skips periods in 4 place"):
        differenced_curves(pd.Series(1.0, index))


@pytest.mark.parametrize("form", ["%Y%q", "%Y.%q", "%Y0%q"])
def test_codes_that_serve_as_points_of_a_curve_warn(form):
    data, codes = study(10 * N, strength=3), pd.to_numeric(QUARTERS[:12].strftime(form))
    with pytest.warns(fl.UntidyInputWarning) as caught:
        X = data[["x"]].assign(t=np.resize(codes, 10 * N))
        fl.ConcurrentIV(time="t").fit(X, data["y"], data["z"])
        fl.FPCA().fit(pd.DataFrame(np.resize(data, (50, 12)), columns=codes))
    assert sum("codes of periods" in str(each.message) for each in caught) == 2
