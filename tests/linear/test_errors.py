"""Bad input gets an error that names the argument, the cause and the remedy."""

import numpy as np
import pandas as pd
import pytest

from funcivlearn import F2SLS, FIVE, DataWarning, FunctionalPCR, MissingInstrumentsWarning


def spoil(frame, value):
    frame = frame.astype(object if isinstance(value, str) else float)
    frame.iloc[7, 0] = value
    return frame


@pytest.mark.parametrize("name", ["X", "y", "Z"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: spoil(f, np.nan), r"{} has missing values.* 1 of 400 rows \(first: 7.*Fill"),
        (lambda f: spoil(f, np.inf), r"{} has infinite values.*first: 7.*Replace"),
        (lambda f: spoil(f, "n/a"), r"{} column 0.0 holds text, such as 'n/a' in row 7.*Convert"),
        (lambda f: f[:-1], r"{} has 399.*Pass the same observations"),
        (lambda f: f.rename({3: -3}), r"indexes of .*{}.* first at position 3.*Align"),
        (lambda f: f.rename(columns={0.0: 1.0}), r"{} has the duplicate column label 1.0.*Average"),
        (lambda f: f * 1e200, r"{} has a range of .*other units"),
    ],
)
def test_bad_data(curves, name, change, message):
    data = {part: curves[part] for part in "XyZ"} | {name: change(curves[name])}
    with pytest.raises(ValueError, match=message.format(name)):
        FIVE().fit(**data)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (FIVE(x_grid=[0, 1]), "x_grid has 2 points, but X has 15.*one point per column"),
        (FIVE(z_grid=[0, *range(14)]), "z_grid has ties.*its own point"),
        (FIVE(16), "n_components=16 is too many: the instruments identify only.*Lower"),
        (F2SLS(3, n_instrument_components=2), "n_instrument_components=2.* only 2"),
        (FIVE(2, alpha=0.1), "n_components and alpha are both set"),
        (FIVE(alpha=2), "keeps no component"),
        (FIVE(2.5), "n_components=2.5 is not valid"),
        (FIVE(selection="best"), "selection='best' is not known"),
        (FIVE(controls=["heat"]), "controls names 'heat', which is no column of X"),
        (FIVE(weighting=-np.eye(15)), "weighting is not symmetric and positive"),
        (FIVE(cov_type="cluster"), "needs clusters, and they are missing"),
        (FIVE(hac_lags=3), "hac_lags is set, but cov_type='robust'"),
        (FIVE(cov_type="hac", hac_lags=400), "hac_lags=400 is not below"),
    ],
)
def test_bad_arguments(curves, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(curves.X, curves.y, curves.Z)
    assert not hasattr(model, "n_features_in_")


def test_one_instrument_identifies_one_component(curves):
    repeated = np.outer(curves.Z.mean(axis=1), [1, 2, 3])
    with pytest.raises(ValueError, match="identify only 1 component"):
        FIVE(2).fit(curves.X, curves.y, repeated)


def test_an_instrument_that_repeats_a_control_is_refused(table):
    with pytest.raises(ValueError, match="Z does not vary once the controls are removed"):
        FIVE(controls=table.controls).fit(table.X, table.y, table.X["heat"] * 3 + 1)


def test_without_instruments_x_instruments_itself(curves):
    with pytest.warns(MissingInstrumentsWarning, match="without Z") as caught:
        model = FIVE(3).fit(curves.X, curves.y)
    assert caught[0].filename == __file__
    np.testing.assert_allclose(model.coef_, FunctionalPCR(3).fit(curves.X, curves.y).coef_)
    with pytest.raises(ValueError, match="test_exogeneity needs instruments"):
        model.test_exogeneity()


def test_clusters_are_checked(curves):
    data, model = (curves.X, curves.y, curves.Z), FIVE(1, cov_type="cluster")
    with pytest.raises(ValueError, match="2 distinct value.*too few"):
        model.fit(*data, clusters=np.arange(400) % 2)
    with pytest.raises(ValueError, match="clusters has missing values"):
        model.fit(*data, clusters=[None, *range(399)])
    with pytest.warns(DataWarning, match="only 5 distinct"):
        model.fit(*data, clusters=np.arange(400) % 5)
    with pytest.raises(ValueError, match="would ignore them"):
        FIVE().fit(*data, clusters=np.arange(400))


def test_population_weights_are_not_taken_for_repeats_silently(curves):
    data, people = (curves.X, curves.y, curves.Z), np.full(400, 1000)
    with pytest.warns(DataWarning, match="count as 400,000 observations"):
        FIVE(2).fit(*data, sample_weight=people)
    model = FIVE(weight_type="sampling").fit(*data, sample_weight=people)
    np.testing.assert_allclose(model.effect(1).upper, FIVE().fit(*data).effect(1).upper)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.effect(np.ones(14)), r"shock has shape \(14,\).* 15 points"),
        (lambda m: m.effect(pd.Series(np.ones(15))), "shock is labelled .* grid of X"),
        (lambda m: m.effect(np.nan), "shock has missing values"),
        (lambda m: m.effect(1, level=95), r"level=95 is outside \(0, 1\)"),
        (lambda m: m.effect(1, target="real"), "target='real' is not known"),
        (lambda m: m.contrast(1, [1, 2]), "weight has shape"),
        (lambda m: m.test_operator(np.ones((15, 3))), r"kernel has shape \(15, 3\)"),
        (lambda m: m.coefficient("heat"), "no row of coefficients"),
        (lambda m: m.anderson_rubin(), "needs a scalar regressor"),
    ],
)
def test_bad_questions(curves, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(FIVE().fit(curves.X, curves.y, curves.Z))


def test_exact_identification_leaves_nothing_to_test(table):
    model = FIVE(3).fit(table.x, table.y, table.Z[:, :3])
    with pytest.raises(ValueError, match="exactly identified.*Add instruments"):
        model.test_overidentification()
    assert "Over-identification" not in str(model.summary())


def test_a_full_set_of_dummies_changes_no_effect(table):
    X = pd.get_dummies(table.X)
    with pytest.warns(DataWarning, match=r"\['day_c'\] of X are constant, or collinear"):
        model = FIVE(controls=["heat", "day_a", "day_b", "day_c"]).fit(X, table.y, table.Z)
    assert model.coefficients()["estimate"].isna().sum() == 1
    expected = FIVE(controls=table.controls).fit(table.X, table.y, table.Z)
    np.testing.assert_allclose(model.effect(1).to_frame(), expected.effect(1).to_frame())
    np.testing.assert_allclose(model.coefficient("heat").upper, expected.coefficient("heat").upper)
    assert "1 redundant" in str(model.summary())
    with pytest.raises(ValueError, match="collinear with earlier controls"):
        model.coefficient("day_c")


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"Total": 1.5}, "'Total' looks like a summary"),
        ({"Unnamed: 16": np.nan}, "column is empty"),
    ],
)
def test_spreadsheet_leftovers_are_named(curves, column, message):
    with pytest.raises(ValueError, match=message):
        FIVE().fit(curves.X, curves.y.assign(**column), curves.Z)
