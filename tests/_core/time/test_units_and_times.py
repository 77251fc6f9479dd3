"""Units are told from times, and labels from their lookalikes, or else the user is told."""

import pickle
import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcivlearn as fl
from funcivlearn.preprocessing import differenced_curves, lagged_curves
from tests.common.two_stage import fit, row, study

N_UNITS = 12
N_PERIODS = 20
N = N_UNITS * N_PERIODS
UNIT, PERIOD = np.divmod(np.arange(N), N_PERIODS)
DAYS = pd.date_range("2021-01-01", periods=N_PERIODS)
YEARS = np.arange(2000, 2000 + N_PERIODS)
SCHOOLS = [100 * district + school for district in (2001, 2002, 2003) for school in (1, 2, 3, 4)]
FAMILIES = ["FIVE", "RegularizedTSLS", "IVProbit"]


def numbered(spelling):
    return [spelling.format(number) for number in range(1, N_UNITS + 1)]


def panel_index(units, periods, names):
    return pd.MultiIndex.from_product([units, periods], names=names)


def ramps(index):
    """Each unit rises by 1 a period, from a level of its own."""
    return pd.Series(PERIOD + 100.0 * UNIT**2, index)


def detrended(series, **options):
    return fl.Detrender(**options).fit_transform(series.to_frame(0))


def driscoll_kraay(data, family="RegularizedTSLS", **facts):
    model = getattr(fl, family)(cov_type="driscoll_kraay", hac_lags=2)
    y = data["y"] > data["y"].median() if family == "IVProbit" else data["y"]
    return model.fit(data[["x"]], y, data["z"], **facts).coefficients().loc["x", "std_error"]


def with_factor(family, data, name, *, absorbed=True):
    """A fit with the column `name` as fixed effects, or else as dummies."""
    if not absorbed:
        return fit(family, data, [name])
    if family == "FIVE":
        model = fl.FIVE(n_components=1, absorb=name)
        return model.fit(data[["x", name]], data["y"], data["z"])
    return fit(family, data, [name], absorb=name)


def hac(index):
    return row("FIVE", study(len(index), rho=0.7).set_axis(index), cov_type="hac")["std_error"]


LOOKALIKES = {
    "T1, date": panel_index(numbered("T{}"), DAYS, ["turbine", "date"]),
    "t_1, unnamed dates": panel_index(numbered("t_{}"), DAYS, [None, None]),
    "M1, year": panel_index(numbered("M{}"), YEARS, ["machine", "year"]),
    "200101, year": panel_index(SCHOOLS, YEARS, ["school", "year"]),
    "200101, wave": panel_index(SCHOOLS, range(N_PERIODS), ["school", "wave"]),
    "2001-01, year": panel_index(numbered("2001-{:02}"), YEARS, ["case", "year"]),
    "20010101, t": panel_index(range(20010101, 20010113), range(N_PERIODS), ["patient", "t"]),
    "two dates": panel_index(DAYS[:N_UNITS], DAYS, ["listed", "traded"]),
}


@pytest.mark.parametrize("index", LOOKALIKES.values(), ids=list(LOOKALIKES))
def test_units_that_resemble_times_stay_units_and_ask_for_the_argument(index):
    data = study(N, strength=3).set_axis(index)
    with pytest.warns(fl.UntidyInputWarning, match="taken for the units.*unit="):
        assert differenced_curves(ramps(index)).tolist() == [1] * (N - N_UNITS)
    with pytest.warns(fl.UntidyInputWarning, match="unit="):
        assert_allclose(detrended(ramps(index)), 0, atol=1e-8)
    with pytest.warns(fl.UntidyInputWarning, match="periods="):
        assert_allclose(driscoll_kraay(data), driscoll_kraay(data, periods=PERIOD))


TAKEN_FOR_TIMES = {
    "T1, visit": panel_index(numbered("T{}"), range(N_PERIODS), ["turbine", "visit"]),
    "hire_month, year": panel_index(range(1, 13), YEARS, ["hire_month", "year"]),
    "200101, round": panel_index(SCHOOLS, range(N_PERIODS), ["school", "round"]),
}


@pytest.mark.parametrize("index", TAKEN_FOR_TIMES.values(), ids=list(TAKEN_FOR_TIMES))
def test_a_level_that_is_taken_for_times_in_doubt_asks_for_the_argument(index):
    with pytest.warns(fl.UntidyInputWarning, match="taken for times.*unit="):
        differenced_curves(ramps(index))


@pytest.mark.parametrize("name", LOOKALIKES | TAKEN_FOR_TIMES)
@pytest.mark.parametrize("unit", [0, 1], ids=["units first", "times first"])
def test_unit_settles_it_without_a_warning(name, unit):
    index = (LOOKALIKES | TAKEN_FOR_TIMES)[name]
    series = ramps(index.swaplevel() if unit else index).sample(frac=1, random_state=0)
    assert differenced_curves(series, unit=unit).tolist() == [1] * (N - N_UNITS)
    X, y, Z = lagged_curves(series, unit=unit)
    assert set(y - X) == set(X - Z) == {1}
    assert_allclose(detrended(series, unit=unit), 0, atol=1e-8)


@pytest.mark.parametrize("sectors", [["T1", "T2", "T3"], [200111, 200112, 200201]], ids=str)
def test_unit_settles_it_beside_a_level_that_describes_the_units(sectors):
    levels = [UNIT, np.array(sectors)[UNIT % 3], YEARS[PERIOD]]
    series = ramps(pd.MultiIndex.from_arrays(levels, names=["firm", "sector", "year"]))
    assert differenced_curves(series, unit="firm").tolist() == [1] * (N - N_UNITS)
    assert_allclose(detrended(series, unit="firm"), 0, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*a season or a unit root:funcivlearn.SpecificationWarning")
def test_one_series_is_not_made_of_lookalike_units_in_silence():
    index = LOOKALIKES["T1, date"]
    with pytest.warns(fl.UntidyInputWarning, match="'turbine'.*driscoll_kraay"):
        hac(index)
    with pytest.warns(fl.UntidyInputWarning, match="'turbine'.*unit="):
        fl.FunctionalVAR(lags=1, n_components=2).fit(study(N).set_axis(index))


def test_codes_of_periods_after_their_units_are_read_in_silence():
    months = pd.period_range("1990-01", periods=N_PERIODS, freq="M").strftime("%Y%m").astype(int)
    series = ramps(panel_index(range(N_UNITS), months, ["firm", "yyyymm"]))
    assert differenced_curves(series).tolist() == [1] * (N - N_UNITS)


def test_periods_in_words_need_unit_and_an_order():
    stages = pd.CategoricalIndex(["pre", "post"], ["pre", "post"], ordered=True)
    series = pd.Series([1.0, 2, 10, 11], panel_index(["a", "b"], stages, ["firm", "stage"]))
    with pytest.warns(fl.UntidyInputWarning, match="No level.*unit="):
        differenced_curves(series)
    assert differenced_curves(series[::-1], unit="firm").tolist() == [1, 1]


def own_dates(dates):
    return ramps(pd.MultiIndex.from_arrays([UNIT, dates], names=["firm", "date"]))


FISCAL_YEARS = pd.to_datetime({"year": YEARS[PERIOD], "month": 3 + 3 * (UNIT % 4), "day": 28})


def test_fiscal_years_are_refused_with_a_remedy_that_works():
    with pytest.raises(ValueError, match="4 of those apart.*own dates.*to_period"):
        differenced_curves(own_dates(FISCAL_YEARS))
    assert len(differenced_curves(own_dates(FISCAL_YEARS.dt.to_period("Y")))) == N - N_UNITS
    assert set(differenced_curves(own_dates(FISCAL_YEARS), lag=4)) == {1}


def test_one_short_fiscal_year_does_not_hide_the_loss_of_the_others():
    dates = FISCAL_YEARS.copy()
    dates[0] = pd.Timestamp("2000-12-28")
    with pytest.warns(fl.UntidyInputWarning, match="Only 1 of the 240 rows.*own dates"):
        differenced_curves(own_dates(dates))


def test_lags_warn_if_most_units_are_too_short_but_not_of_a_few_gaps():
    series = ramps(panel_index(range(N_UNITS), YEARS, ["firm", "year"]))
    assert len(differenced_curves(series[PERIOD != UNIT + 1])) == N - 3 * N_UNITS
    newcomers = pd.Series(0.0, panel_index(range(100, 400), [2019], ["firm", "year"]))
    with pytest.warns(fl.UntidyInputWarning, match="left out.*too few rows"):
        differenced_curves(pd.concat([series, newcomers]))


def test_a_cycle_of_periods_warns_if_units_have_their_own_dates():
    dates = pd.Timestamp("2021-01-04") + pd.to_timedelta(7 * PERIOD + UNIT % 3, "D")
    with pytest.warns(fl.UntidyInputWarning, match="seasons=4.*own dates"):
        detrended(own_dates(dates), seasons=4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seconds", [7 * UNIT, 60 * (UNIT % 2), 601 * UNIT], ids=["7", "60", "601"])
def test_driscoll_kraay_warns_of_each_units_own_time_stamps(family, seconds):
    data = study(N, strength=3)
    stamps = DAYS[PERIOD] + pd.to_timedelta(seconds, "s")
    with pytest.warns(fl.InferenceWarning, match="own dates or time stamps"):
        driscoll_kraay(data, family, periods=stamps)
    found = driscoll_kraay(data, family, periods=stamps.floor("D"))
    assert_allclose(found, driscoll_kraay(data, family, periods=PERIOD))


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS", "ConcurrentIV"])
def test_fixed_effects_warn_if_they_leave_out_most_rows(family):
    data = study(2 * N, strength=3).assign(firm=np.r_[np.arange(200) // 10, np.arange(200, 2 * N)])
    with pytest.warns(fl.UntidyInputWarning, match="280 of the 480 rows are alone"):
        with_factor(family, data, "firm")


@pytest.mark.parametrize("family", [*FAMILIES, "ConcurrentIV"])
def test_an_index_of_two_levels_gives_two_ways_of_clustering(family):
    data = study(N, strength=3).set_axis(panel_index(numbered("firm {}"), DAYS, ["firm", "date"]))
    expected = row(family, data, clusters=data.index.to_frame())
    assert_allclose(row(family, data, clusters=data.index), expected)
    with pytest.warns(fl.InferenceWarning, match="each row a cluster"):
        row(family, data, clusters=data.index.to_flat_index())


def test_an_index_whose_pairs_repeat_names_both_readings():
    data = study(2 * N, strength=3)
    pairs = pd.MultiIndex.from_arrays([np.tile(UNIT, 2), np.tile(PERIOD, 2)])
    with pytest.warns(fl.UntidyInputWarning, match="to_frame.*to_flat_index"):
        row("FIVE", data, clusters=pairs)
    found = row("FIVE", data, clusters=pairs.to_flat_index())
    assert_allclose(found, row("FIVE", data, clusters=np.arange(2 * N) % N))


def test_periods_may_be_an_index_of_two_levels():
    data = study(N, strength=3)
    periods = pd.MultiIndex.from_arrays(
        [2000 + PERIOD // 4, 1 + PERIOD % 4], names=["year", "quarter"]
    )
    assert_allclose(driscoll_kraay(data, periods=periods), driscoll_kraay(data, periods=PERIOD))


TOWNS = pd.Series(np.array(numbered("San José {}"))[UNIT])
RESPELLINGS = {
    "decomposed accent": lambda town: unicodedata.normalize("NFD", town),
    "trailing space": lambda town: town + " ",
    "doubled space": lambda town: town.replace(" ", "  "),
    "non-breaking space": lambda town: town.replace(" ", "\u00a0"),
    "zero-width space": lambda town: "\u200b" + town,
}


@pytest.fixture(params=RESPELLINGS.values(), ids=list(RESPELLINGS))
def respelled(request):
    return TOWNS.map(request.param)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
@pytest.mark.parametrize("absorbed", [True, False])
def test_labels_that_look_the_same_are_one_level(family, absorbed, respelled):
    data = study(N, strength=3)
    mixed = TOWNS.where(PERIOD < 10, respelled)
    found, expected, model = (
        with_factor(family, data.assign(town=towns), "town", absorbed=absorbed)
        for towns in (mixed, TOWNS, respelled)
    )
    assert_allclose(found.coefficients().loc["x"], expected.coefficients().loc["x"])
    assert_allclose(row(family, data, clusters=mixed), row(family, data, clusters=TOWNS))

    X = data[["x"]]
    assert_allclose(model.predict(X.assign(town=TOWNS)), model.predict(X.assign(town=respelled)))


def test_labels_that_look_the_same_are_one_unit(respelled):
    levels = [TOWNS.where(PERIOD < 10, respelled), YEARS[PERIOD]]
    series = ramps(pd.MultiIndex.from_arrays(levels, names=["town", "year"]))
    assert differenced_curves(series).tolist() == [1] * (N - N_UNITS)
    frame = series.to_frame(0)
    detrender = pickle.loads(pickle.dumps(fl.Detrender().fit(frame[PERIOD >= 10])))
    assert_allclose(detrender.transform(frame[PERIOD < 10]), 0, atol=1e-8)


def test_labels_that_look_the_same_are_one_cluster_across_batches(respelled):
    data = study(N, strength=3)
    batches = []
    for rows, towns in [(PERIOD < 10, TOWNS), (PERIOD >= 10, respelled)]:
        batch = data[rows]
        batches.append(
            {"X": batch[["x"]], "y": batch["y"], "Z": batch[["z"]], "clusters": towns[rows]}
        )
    model = fl.FIVE(n_components=1, cov_type="cluster")
    for batch in batches:
        model.partial_fit(batch["X"], batch["y"], batch["Z"])
    model.second_pass(lambda: iter(batches))
    assert_allclose(model.coefficients().loc["x"], row("FIVE", data, clusters=TOWNS))


def test_a_column_is_found_under_another_encoding_of_its_name():
    data = study(N, strength=3).rename(columns={"w": "año"})
    model = fit("RegularizedTSLS", data, ["año"])
    X = data[["x", "año"]]
    renamed = X.rename(columns=lambda label: unicodedata.normalize("NFD", label))
    assert_allclose(model.predict(renamed), model.predict(X))


@pytest.mark.parametrize("other", ["SanJosé 1", "Ｓan José 1"])
def test_labels_that_hardly_differ_stay_apart_and_warn(other):
    towns = TOWNS.mask((UNIT == 0) & (PERIOD < 10), other)
    with pytest.warns(fl.UntidyInputWarning, match="differ only in case, spaces or Unicode"):
        found = row("FIVE", study(N, strength=3), clusters=towns)
    assert_allclose(found, row("FIVE", study(N, strength=3), clusters=towns.factorize()[0]))


def with_total(data, label="Total"):
    return pd.concat([data, data.mean().to_frame(label).T])


@pytest.mark.parametrize("family", [*FAMILIES, "ConcurrentIV"])
@pytest.mark.parametrize("label", ["Total", "Grand total", "TOTAL:", "All", "2020 Subtotal"])
def test_a_total_row_warns_in_every_family(family, label):
    with pytest.warns(fl.UntidyInputWarning, match=f"row index has the label {label!r}"):
        row(family, with_total(study(N, strength=3), label))


def test_a_total_unit_warns_in_transformers_until_it_is_dropped():
    series = ramps(panel_index([*numbered("firm {}")[1:], "Total"], YEARS, ["firm", "year"]))
    for transform in (differenced_curves, detrended):
        with pytest.warns(fl.UntidyInputWarning, match="'Total'"):
            transform(series)
        transform(series.drop("Total", level="firm"))
    with pytest.warns(fl.UntidyInputWarning, match="'Total'"):
        fl.FPCA(1).fit(series.unstack())
    with pytest.warns(fl.UntidyInputWarning, match="'Total'"):
        fl.QuantileCurves().fit(series.groupby("firm").apply(list))


def test_a_total_among_levels_warns_unless_it_is_a_grade_or_a_code():
    data = study(N, strength=3)
    with pytest.warns(fl.UntidyInputWarning, match="clusters has the label 'Total'"):
        row("FIVE", data, clusters=TOWNS.mask(UNIT == 3, "Total"))
    row("FIVE", data, clusters=TOWNS.mask(UNIT == 3, "ALL"))
    row("FIVE", data.assign(cover=np.resize(["slight", "partial", "total"], N)), ["cover"])

    totals = data.groupby(PERIOD).sum().assign(region="Total")
    regions = data.assign(region=np.resize(["north", "south", "west"], N))
    with pytest.warns(fl.UntidyInputWarning, match="'region' has the label 'Total'"):
        with_factor("FIVE", pd.concat([regions, totals], ignore_index=True), "region")


@pytest.mark.parametrize("periods", [DAYS, DAYS.strftime("%d %b %Y"), YEARS], ids=["M8", "U", "i"])
@pytest.mark.parametrize("stray", ["Total", "Source: survey of 2021"])
@pytest.mark.filterwarnings("ignore:.*usually marks a sum")
def test_a_stray_label_among_periods_is_named(periods, stray):
    labels = pd.Index([*periods[:-1], stray])
    index = panel_index(range(N_UNITS), labels, ["firm", "date"])
    data = study(N, strength=3)
    refusals = [
        lambda: differenced_curves(ramps(index)),
        lambda: detrended(ramps(index)),
        lambda: driscoll_kraay(data.set_axis(index)),
        lambda: driscoll_kraay(data, periods=labels[PERIOD]),
    ]
    for refused in refusals:
        with pytest.raises(ValueError, match=stray):
            refused()
    with pytest.warns(fl.UntidyInputWarning, match=f"label '{stray}' among its periods"):
        differenced_curves(pd.Series(np.arange(N_PERIODS), labels))


MONTHS = pd.period_range("1980-01", periods=N, freq="M")
QUARTERS = pd.period_range("1960Q1", periods=N, freq="Q")
SUMMER = pd.date_range("1973-02-01", periods=N)
CALENDARS = {
    "Q11980": pd.Index([f"Q{quarter.quarter}{quarter.year}" for quarter in QUARTERS]),
    "M11980": pd.Index([f"M{month.month}{month.year}" for month in MONTHS]),
    "float32": (MONTHS.year + MONTHS.month / 100).astype("float32"),
    "float32, widened": (MONTHS.year + MONTHS.month / 100).astype("float32").astype(float),
    "month, day": pd.MultiIndex.from_arrays([SUMMER.month, SUMMER.day], names=["month", "day"]),
    "Feb, day": pd.MultiIndex.from_arrays([SUMMER.month_name(), SUMMER.day], names=[None, "day"]),
    "period, day": pd.MultiIndex.from_arrays([SUMMER.to_period("M"), SUMMER.day], names=[0, "day"]),
}


@pytest.mark.parametrize("index", CALENDARS.values(), ids=list(CALENDARS))
def test_consecutive_periods_have_no_gaps_in_any_order(index):
    shuffled = pd.Series(np.arange(N), index).sample(frac=1, random_state=0)
    assert differenced_curves(shuffled).tolist() == [1] * (N - 1)
    assert_allclose(hac(index), hac(pd.RangeIndex(N)))


@pytest.mark.parametrize("spelling", ["{month}{year}", "P{year}{month:02}"])
def test_codes_that_cannot_be_read_ask_to_be_converted(spelling):
    labels = pd.Index([spelling.format(year=month.year, month=month.month) for month in MONTHS])
    with pytest.warns(fl.UntidyInputWarning) as caught:
        hac(labels.rename("month"))
    assert "look like codes" in str(caught[0].message)


def test_a_forecast_continues_an_index_of_year_month_and_day():
    levels = [SUMMER.year, SUMMER.month, SUMMER.day]
    data = study(N).set_axis(pd.MultiIndex.from_arrays(levels, names=["year", "month", "day"]))
    forecast = fl.FunctionalVAR(lags=1, n_components=2).fit(data).forecast(2)
    assert list(forecast.curves.index) == list(pd.date_range(SUMMER[-1], periods=3)[1:])


def test_a_dummy_for_idaho_is_no_identifier():
    data = study(N, strength=3).assign(ID=UNIT == 0, idaho=UNIT == 0)
    assert_allclose(row("RegularizedTSLS", data, ["ID"]), row("RegularizedTSLS", data, ["idaho"]))
