"""Input that can be read, though not beyond doubt, gets an answer and a warning."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcivlearn as fl
from tests.common.two_stage import row, study

N = 160
WEEKS = pd.date_range("2019-01-07", periods=N + 1, freq="7D").strftime("%G-W%V")
CURVES = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 4)))


@pytest.mark.parametrize("name", [None, 2020, "7"])
def test_a_categorical_instrument_needs_no_name(name):
    data = study(N)
    side = (data["z"] > 0).astype(int)
    found = fl.FIVE().fit(data[["x"]], data["y"], side.astype("category").rename(name))
    assert_allclose(found.coef_, fl.FIVE().fit(data[["x"]], data["y"], side).coef_)


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
@pytest.mark.parametrize(
    "levels",
    [
        ["$10", "$20", "none"],
        ["$10", "$20", "."],
        ["€1,250", "€2,500"],
        ["$10", "€10", "£10"],
        ["0", "1", ".a", ".b"],
        ["1", "-"],
    ],
    ids=" ".join,
)
def test_a_few_amounts_that_make_no_number_are_a_category(family, levels):
    data = study(N).assign(
        fee=np.resize(levels, N), tier=pd.Categorical(np.arange(N) % len(levels))
    )
    with pytest.warns(fl.UntidyInputWarning, match="'fee'"):
        found = row(family, data, ["fee"])
    assert_allclose(found, row(family, data, ["tier"]), atol=1e-12)


def test_an_unordered_outcome_says_which_level_is_the_event():
    data = study(N)
    y = pd.Categorical(np.where(data["y"] > 0, "success", "failure"), ["success", "failure"])
    with pytest.warns(fl.UntidyInputWarning, match="last level is 'failure'"):
        found = fl.IVProbit("x").fit(data[["x"]], y, data["z"])
    expected = fl.IVProbit("x").fit(data[["x"]], y == "failure", data["z"])
    assert_allclose(found.coef_, expected.coef_)


def test_a_trailing_comma_does_not_stop_an_interpolation():
    table = pd.read_csv(io.StringIO("a,b,c,d,\n1,2,,4,\n2,3,4,6,\n"))
    with pytest.warns(fl.UntidyInputWarning, match="'Unnamed: 4' has only missing"):
        assert fl.CurveInterpolator().fit_transform(table)[0, 2] == 3


@pytest.mark.parametrize("family", ["FIVE", "RegularizedTSLS"])
def test_hac_takes_the_rows_in_order_if_a_row_number_is_missing(family):
    data = study(N)
    with pytest.warns(fl.UntidyInputWarning, match="missing value in its index"):
        found = row(family, data.set_axis([np.nan, *range(N - 1)]), cov_type="hac")
    assert_allclose(found, row(family, data, cov_type="hac"))


def test_written_weeks_keep_their_spelling_and_warn_of_a_gap():
    model = fl.FunctionalVAR(lags=1).fit(CURVES.set_axis(WEEKS[:N]))
    assert list(model.forecast(1).curves.index) == [WEEKS[N]]
    with pytest.warns(fl.UntidyInputWarning, match="skips 1 period"):
        fl.FunctionalVAR(lags=1).fit(CURVES.set_axis(WEEKS.delete(50)))


def test_a_proxy_that_is_a_lag_of_the_var_is_weak():
    a = study(N)["w"]
    model = fl.FunctionalVAR(["a"], lags=1, identification="proxy")
    with pytest.warns(fl.WeakInstrumentsWarning):
        model.fit(CURVES.assign(a=a), Z=a.shift(1))


@pytest.mark.parametrize("form", ["${:.0f}K", "{:.0f} kr", "{:.0f} years"])
def test_numbers_with_a_unit_do_not_become_dummies_silently(form):
    data = study(N, strength=3).assign(w=lambda d: (5 * d["w"] + 30).map(form.format))
    with pytest.warns(fl.UntidyInputWarning, match="numbers with a unit"):
        row("RegularizedTSLS", data, ["w"])


def test_clusters_and_fixed_effects_that_differ_only_in_case_warn():
    data = study(N, strength=3).assign(firm=[f"{'fF'[j % 2]}{j // 8}" for j in range(N)])
    with pytest.warns(fl.UntidyInputWarning, match="clusters has levels that differ only in case"):
        row("FIVE", data, clusters=data["firm"])
    with pytest.warns(fl.UntidyInputWarning, match="'firm' has levels that differ only in case"):
        row("RegularizedTSLS", data, ["firm"], absorb="firm")


def test_two_way_clusters_in_a_list_are_told_their_form():
    with pytest.raises(ValueError, match="one table with two columns"):
        row("FIVE", study(N), clusters=[np.arange(N) % 20, np.arange(N) // 8])
