"""Least squares beside IV, fitted by formulas, as the first table of a paper has them."""

import warnings

import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import funcivlearn as fl
from funcivlearn import RegularizedTSLS, fit_formula, regression_table
from funcivlearn.datasets import load_airfare

LEAST_SQUARES = "lpassen ~ lfare + ldist + C(year)"


@pytest.fixture(scope="module")
def air():
    return load_airfare().assign(busy=lambda air: air["lpassen"] > 6)


@pytest.fixture(scope="module")
def models(air):
    formulas = {
        "OLS": LEAST_SQUARES,
        "IV": "lpassen ~ ldist + C(year) | lfare ~ concen",
        "FE": "lpassen ~ 1 | route + year | lfare ~ concen",
    }
    return {
        head: fit_formula(RegularizedTSLS(), formula, air, clusters="route")
        for head, formula in formulas.items()
    }


def row(table, name):
    return [" ".join(cell.split()) for cell in table.to_frame().loc[name]]


def test_a_formula_without_instruments_is_least_squares_and_draws_no_warning(air):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = fit_formula(RegularizedTSLS(), LEAST_SQUARES, air, clusters="route")
    peer = smf.ols(LEAST_SQUARES, air).fit(cov_type="cluster", cov_kwds={"groups": air["route"]})
    ours = model.coefficients().loc["lfare", ["estimate", "std_error"]]
    assert_allclose(ours, [peer.params["lfare"], peer.bse["lfare"]])


def test_the_estimator_row_says_when_no_instruments_were_used(models, air):
    probit = fit_formula(fl.IVProbit(), "busy ~ lfare", air)
    ridge = fit_formula(fl.FunctionalRidge(), "lpassen ~ lfare", air)
    table = regression_table([models["OLS"], models["IV"], probit, ridge])
    expected = ["least squares", "RegularizedTSLS", "probit", "least squares (FunctionalRidge)"]
    assert row(table, "Estimator") == expected


def test_dummies_are_titled_and_count_as_fixed_effects(models, air):
    peers = [smf.ols(text, air).fit() for text in (LEAST_SQUARES, "lpassen ~ C(year):lfare")]
    table = regression_table([*models.values(), *peers])
    assert row(table, "year fixed effects") == ["Yes", "Yes", "Yes", "Yes", "No"]
    assert row(table, "route fixed effects") == ["No", "No", "Yes", "No", "No"]
    assert "\nyear: 1998 " in str(table)
    for name in ("year", "C(year)"):
        assert "\nYear: 1998 " in str(regression_table(models["IV"], labels={name: "Year"}))


def test_the_clusters_are_named_if_they_have_a_name(models, air):
    unnamed = fit_formula(RegularizedTSLS(), LEAST_SQUARES, air, clusters=air["route"].to_numpy())
    expected = ["clustered by route (1149 clusters)", "clustered (1149 clusters)"]
    assert row(regression_table([models["OLS"], unnamed]), "Standard errors") == expected


def test_latex_has_minus_signs_and_room_between_columns(models):
    latex = regression_table(models).to_latex()
    assert "$-$0.302" in latex
    assert "First-stage F & - &" in latex
    assert r"\setlength{\tabcolsep}{6pt}" in latex
    assert "{2pt}" in regression_table(models, tex_style={"tabcolsep": "2pt"}).to_latex()


def test_printed_notes_are_broken_into_lines(models):
    table = regression_table(models["FE"], notes="A long remark. " * 20)
    assert max(map(len, str(table).splitlines())) <= 80
    assert table.etable.notes in " ".join(str(table).split())
