"""Lags, differences and trends stay within the units of a panel."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from funcivlearn import Detrender
from funcivlearn.preprocessing import differenced_curves, lagged_curves

YEARS = list(range(2001, 2013))
LABELS = {
    "years": (["north", "south", "west"], YEARS, ["region", "year"]),
    "numbered units": (["r1", "r2", "r3"], YEARS, ["region", "year"]),
    "integer units": ([1, 2, 3], pd.date_range("2020-01-31", periods=12, freq="ME"), [None, None]),
    "quarters": (["a", "b", "c"], [f"{2000 + k // 4}q{k % 4 + 1}" for k in range(12)], ["i", "q"]),
}


def panel(labels="years"):
    units, periods, names = LABELS[labels]
    rows = pd.MultiIndex.from_product([units, periods], names=names)
    return pd.DataFrame(np.random.default_rng(0).normal(size=(36, 3)), rows, [0.0, 0.5, 1.0])


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("labels", LABELS)
def test_lags_follow_the_calendar_within_each_unit(labels, swapped):
    full = panel(labels)
    full.iloc[[5, 12]] = np.nan  # a gap, and a late entry
    expected = [full.groupby(level=0).shift(lag) for lag in (1, 0, 3)]
    complete = pd.concat(expected, axis=1).notna().all(axis=1)
    curves = full.dropna().sample(frac=1, random_state=0)
    for found, part in zip(
        lagged_curves(curves.swaplevel() if swapped else curves, 3), expected, strict=True
    ):
        assert_frame_equal((found.swaplevel() if swapped else found).sort_index(), part[complete])
    changes = full.groupby(level=0).diff().dropna()
    assert_frame_equal(differenced_curves(curves).sort_index(), changes)


def test_years_and_months_are_one_series():
    rows = pd.MultiIndex.from_product([[2001, 2002, 2003], range(1, 13)], names=["year", "month"])
    assert_allclose(lagged_curves(panel().set_axis(rows))[0], panel().iloc[1:-1])


def test_differences_of_one_series_and_of_an_array():
    curves = panel().loc["north"]
    assert_frame_equal(differenced_curves(curves, 2), curves.diff(2).dropna())
    assert_allclose(differenced_curves(curves.to_numpy()), np.diff(curves, axis=0))


@pytest.mark.parametrize("labels", LABELS)
def test_each_unit_has_its_own_trend_also_in_later_periods(labels):
    curves = panel(labels)
    early = curves.groupby(level=0).head(9).sample(frac=1, random_state=0)
    model = pickle.loads(pickle.dumps(Detrender(seasons=2).fit(early)))
    expected = [
        Detrender(seasons=2).fit(curves.loc[unit].iloc[:9]).transform(curves.loc[unit])
        for unit in LABELS[labels][0]
    ]
    assert_allclose(model.transform(curves), np.vstack(expected), atol=1e-10)
    assert_allclose(model.inverse_transform(model.transform(early)), early)


def test_unit_settles_an_index_of_plain_numbers():
    curves = panel().set_axis(pd.MultiIndex.from_product([range(3), range(12)], names=["i", "j"]))
    for call in lagged_curves, Detrender().fit:
        with pytest.raises(ValueError, match="unit="):
            call(curves)
    assert_allclose(lagged_curves(curves, unit="i")[0], lagged_curves(panel())[0])
    assert_allclose(
        Detrender(unit=0).fit_transform(curves), Detrender().fit_transform(panel()), atol=1e-12
    )


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda c: lagged_curves(pd.concat([c, c.iloc[:1]])), "twice"),
        (lambda c: lagged_curves(c, 12), "No unit"),
        (lambda c: lagged_curves(c, unit="firm"), "unit='firm'"),
        (
            lambda c: lagged_curves(c.rename(lambda t: "abcdefghijkl"[t - 2001], level=1), unit=0),
            "order",
        ),
        (lambda c: Detrender().fit(c.iloc[:26]), "'west' has 2 sample"),
        (lambda c: Detrender().fit(c.iloc[:24]).transform(c), "'west', which fit did not see"),
        (lambda c: Detrender().fit(c).transform(c.loc["west"]), "was a panel"),
    ],
)
def test_a_bad_panel_is_refused(call, match):
    with pytest.raises(ValueError, match=match):
        call(panel())
