"""Multipliers, against regressions of sums that are built by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import funcivlearn as fl


def model(**arguments):
    defaults = {"unit": "region", "state": "phase", "lags": 2, "n_components": 3}
    return fl.FunctionalLP(["y", "x"], **defaults | arguments)


def test_a_multiplier_regresses_one_sum_on_another(ragged, by_hand, two_stage):
    X, Z = ragged
    result = model().fit(X, Z=Z).multiplier("x", 2, bands="anderson_rubin")
    table = by_hand(X, Z, 2, summed=True)
    assert result.aggregates["y"][2] == pytest.approx(two_stage(table))
    assert result.curves[0.5][2] == pytest.approx(two_stage(table, "point"))
    assert result.n_rows[2] == len(table)
    boom = table.query("phase == 'boom'")
    assert result.states["boom"].aggregates["y"][2] == pytest.approx(two_stage(boom))
    assert_allclose([result.lower.aggregates["x"], result.upper.aggregates["x"]], 1)
    assert (result.uniform_upper.curves > result.upper.curves).all(axis=None)
    assert str(result).startswith("multiplier of x")


def test_strength_and_anderson_rubin_bands_are_those_of_each_horizon(simulate, by_hand):
    statsmodels = pytest.importorskip("statsmodels.api")
    X, Z = simulate(1, 150)
    fitted = model(unit=None, state=None).fit(
        X.droplevel(0).drop(columns="phase"), Z=Z.droplevel(0)
    )
    result = fitted.multiplier("x", 20, bands="anderson_rubin")

    def t_statistic(table, outcome):
        design = statsmodels.add_constant(table.filter(regex=r"^(l\d+|z)$"))
        return statsmodels.OLS(outcome, design).fit(cov_type="HC3").tvalues["z"]

    table = by_hand(X, Z, 2, summed=True)
    assert result.first_stage_f[2] == pytest.approx(t_statistic(table, table["x"]) ** 2)
    critical = stats.norm.ppf(0.95)
    for end in (result.lower, result.upper):
        net_outcome = table["y"] - end.aggregates["y"][2] * table["x"]
        assert abs(t_statistic(table, net_outcome)) == pytest.approx(critical)
    is_bounded = np.isfinite(result.upper.aggregates["y"])
    assert not is_bounded.all()
    assert is_bounded.equals(result.first_stage_f > critical**2)
    with pytest.warns(fl.WeakInstrumentsWarning, match=r"sum of 'x' at \d+ of 21 horizons"):
        fitted.multiplier("x", 20)


def test_without_an_instrument_the_series_own_innovation_is_one():
    rng = np.random.default_rng(0)
    spending = pd.Series(rng.normal(size=600)).ewm(alpha=0.3).mean()
    X = pd.DataFrame({"spending": spending, "gdp": 1.5 * spending + 0.02 * rng.normal(size=600)})
    result = fl.FunctionalLP(["spending", "gdp"], lags=1).fit(X).multiplier("spending", 4)
    assert_allclose(result.aggregates["gdp"], 1.5, atol=0.02)
    assert result.first_stage_f[0] == np.inf
