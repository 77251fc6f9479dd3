"""Other libraries' fits stand beside ours, and maketables' options keep their meaning."""

import inspect

import maketables
import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS

from funcivlearn import FIVE, ConcurrentIV, RegularizedTSLS, regression_table


@pytest.fixture(scope="module")
def data():
    z, v, e = np.random.default_rng(0).normal(size=(3, 240))
    row = np.arange(240)
    labels = {"firm": row // 6, "year": row % 6, "state": row // 60, "age 65+": row % 5 // 4}
    return pd.DataFrame({"z": z, "x": z + v, "y": z + 1.5 * v + e + 5, **labels})


def absorbing(data, absorb):
    parts = [part for entry in absorb for part in np.atleast_1d(entry).tolist()]
    return RegularizedTSLS("x", absorb=absorb).fit(data[["x", *parts]], data["y"], data["z"])


def effect_rows(table):
    return {name: row.tolist() for name, row in table.etable.df.loc["fe"].iterrows()}


class OtherFit:
    """A fit as maketables reads one, whose formula is spelt as pyfixest leaves it."""

    __maketables_coef_table__ = pd.DataFrame({"b": [1.0], "se": [0.1], "p": [0.0]}, ["x"])

    def __init__(self, effects):
        self.__maketables_fixef_string__ = effects


class SeveralFits:
    """What pyfixest returns for a formula with several outcomes."""

    all_fitted_models = {"y ~ x": OtherFit("firm"), "z ~ x": OtherFit(None)}


def test_a_factor_has_one_row_however_it_is_spelt(data):
    models = [
        absorbing(data, [("state", "year"), "age 65+"]),
        absorbing(data, [("year", "state")]),
        OtherFit(" firm + year^state"),
    ]
    assert effect_rows(regression_table(models)) == {
        "age 65+ fixed effects": ["Yes", "No", "No"],
        "firm fixed effects": ["No", "No", "Yes"],
        "state × year fixed effects": ["Yes", "Yes", "Yes"],
    }
    options = {
        "labels": {"year": "Year"},
        "felabels": {"age 65+": "Old"},
        "feorder": ["year^state"],
    }
    rows = effect_rows(regression_table(models, **options))
    assert list(rows) == ["state × Year fixed effects", "Old", "firm fixed effects"]


def test_each_of_several_fits_gets_a_column_under_its_head():
    assert effect_rows(regression_table(SeveralFits())) == {"firm fixed effects": ["Yes", "No"]}
    cells = regression_table({"a": SeveralFits(), "b": OtherFit(None)}).to_frame()
    assert list(cells.columns.get_level_values(1)) == ["a", "a", "b"]


def test_a_panel_fit_without_a_formula(data):
    panel = data.set_index(["firm", "year"])
    peer = PanelOLS(panel["y"], panel[["x"]], entity_effects=True).fit()
    table = regression_table([peer, absorbing(data, ["firm"])])
    assert effect_rows(table) == {"firm fixed effects": ["Yes", "Yes"]}
    assert table.to_frame().columns[0][0] == "y"
    assert table.to_frame().loc["x"].iloc[0].startswith(f"{peer.params['x']:.3f}")


def test_the_default_of_every_option_changes_nothing(data):
    models = {"a": absorbing(data, ["firm"])}
    parameters = inspect.signature(maketables.ETable).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    given = regression_table(models, **defaults, tex_style=None)
    assert given.to_latex() == regression_table(models).to_latex()


def test_clusters_are_counted_in_every_family(data):
    inputs = data[["x"]], data["y"], data["z"]
    panel = ConcurrentIV(time="year", subject="firm", endogenous="x")
    models = [
        RegularizedTSLS(cov_type="cluster").fit(*inputs, clusters=data["firm"]),
        FIVE(1, cov_type="cr3").fit(*inputs, clusters=data["firm"]),
        panel.fit(data[["year", "firm", "x"]], *inputs[1:]),
        FIVE(1, cov_type="driscoll_kraay").fit(*inputs, periods=data["firm"]),
    ]
    cells = regression_table(models, model_stats=["n_clusters"]).to_frame()
    assert cells.loc["Clusters"].tolist() == ["40", "40", "40", "-"]


@pytest.mark.parametrize("name", ["Intercept", "intercept"])
def test_a_column_named_like_the_intercept_gets_its_own_row(data, name):
    X = data[["x"]].assign(**{name: data["year"] % 2})
    model = RegularizedTSLS("x").fit(X, data["y"], data["z"])
    cells = regression_table(model, digits=3).to_frame().iloc[:, 0]
    assert cells["Intercept"].startswith(f"{model.intercept_:.3f}")
    assert cells[f"{name} (column of X)"].startswith(f"{model.coef_[1]:.3f}")
