"""The same data in any form give the same fit, and bad data a clear message."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

from funcivlearn import ConcurrentIV, ConcurrentRegression
from funcivlearn.exceptions import DataWarning, MissingInstrumentsWarning

ROLES = {"time": "t", "subject": "who", "endogenous": "x"}


def fit(X, y, Z, sample_weight=None, **settings):
    return ConcurrentIV(**ROLES | settings).fit(X, y, Z, sample_weight)


def answers(model, name="x"):
    return model.coefficient(name).to_frame().to_numpy()


@pytest.fixture(scope="module")
def model(panel):
    return fit(*panel)


@pytest.fixture(scope="module")
def wide(panel):
    X, y, Z = panel
    table = X.assign(y=y, z=Z.z).pivot(index="who", columns="t", values=["x", "w", "y", "z"])
    curves = table[["x", "w"]].copy()
    curves["group", ""] = X.groupby("who").group.first()
    return curves, table["y"], table["z"]


# scikit-learn's checks pass neither instruments nor a time, and often very few rows.
@pytest.mark.filterwarnings("ignore::funcivlearn.exceptions.MissingInstrumentsWarning")
@pytest.mark.filterwarnings("ignore::funcivlearn.exceptions.DataWarning")
@parametrize_with_checks([ConcurrentIV(), ConcurrentRegression()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_row_and_column_order_change_nothing(panel, model):
    X, y, Z = (part.sample(frac=1, random_state=0) for part in panel)
    X = X[X.columns[::-1]].assign(who=X.who.map("person {}".format))
    assert_allclose(answers(fit(X, y, Z)), answers(model), rtol=1e-8)
    assert_allclose(model.predict(X), model.predict(panel[0])[X.index])


@pytest.mark.parametrize("method", ["pooled", "face"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_and_origins_change_nothing(airfare, method, unit):
    X, y, z = airfare
    roles = {"time": "year", "subject": "route", "endogenous": "lfare"}
    roles |= {"method": method, "n_draws": 5, "progress": False}
    moved = X.assign(lfare=unit * (X.lfare + 1e6), ldist=X.ldist / unit, year=X.year * unit)
    scaled, plain = fit(moved, (y + 1e6) / unit, z * unit, **roles), fit(X, y, z, **roles)
    assert_allclose(answers(scaled, "lfare") * unit**2, answers(plain, "lfare"), rtol=1e-5)
    assert_allclose(scaled.predict(moved) * unit - 1e6, plain.predict(X), atol=1e-5)
    assert scaled.test_constant().p_value == pytest.approx(plain.test_constant().p_value, rel=1e-3)


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: days,
        lambda days: days.dt.tz_localize("Europe/Berlin"),
        lambda days: days.dt.date,
        lambda days: days.dt.strftime("%Y-%m-%d"),
        lambda days: days.dt.to_period("D"),
        lambda days: days.astype("category"),
    ],
)
def test_dates_are_times(panel, model, convert):
    X, y, Z = panel
    days = pd.Timestamp("2024-03-20") + pd.to_timedelta((20 * X.t).round(), "D")
    dated = fit(X.assign(t=convert(days)), y, Z)
    assert_allclose(answers(dated), answers(model), rtol=1e-7)
    assert dated.grid_[-1] == np.datetime64("2024-04-09")
    middle = dated.coefficient("x", ["2024-03-30"]).estimate
    assert_allclose(middle, model.coefficient("x", 0.5).estimate)
    with pytest.raises(ValueError, match="as numbers, but the model was fitted on dates"):
        dated.predict(X)


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.astype({"t": str, "w": str}),
        lambda X: X.assign(t=pd.to_timedelta(X.t, "h")),
        lambda X: X.convert_dtypes(),
        lambda X: pl.DataFrame(X.to_dict("list")),
    ],
)
def test_other_column_types(panel, model, convert):
    X, y, Z = panel
    assert_allclose(answers(fit(convert(X), y, Z)), answers(model), rtol=1e-7)


def test_arrays_name_columns_by_position(panel, model):
    X, y, Z = panel
    array = pd.get_dummies(X, drop_first=True).to_numpy(dtype=float)
    before = array.copy()
    by_position = fit(array, y.to_numpy(), Z.z.tolist(), time=0, subject=1, endogenous=2)
    assert_allclose(answers(by_position, 2), answers(model), rtol=1e-8)
    assert_allclose(array, before, rtol=0)


def test_wide_curves_give_the_long_fit(panel, wide, model):
    X, y, Z = wide
    curves = fit(X.iloc[:, ::-1], y, Z.iloc[:, ::-1], time=None, subject=None)
    assert_allclose(answers(curves), answers(model), rtol=1e-7)
    predicted = pd.DataFrame(curves.predict(X), y.index, y.columns)
    assert predicted.isna().equals(y.isna())
    long = panel[0].assign(fitted=model.predict(panel[0]))
    assert_allclose(predicted, long.pivot(index="who", columns="t", values="fitted"), atol=1e-7)
    weights = np.r_[0.5, np.ones(19), 0.5]
    expected = 1 - ((y - predicted) ** 2).sum() @ weights / (((y - y.mean()) ** 2).sum() @ weights)
    assert curves.score(X, y.iloc[:, ::-1]) == pytest.approx(expected)


def test_one_wide_curve_as_arrays_or_with_text_labels(wide):
    frames = wide[0]["x"], *wide[1:]
    expected = answers(ConcurrentIV().fit(*frames), "X")
    arrays = ConcurrentIV(grid=np.linspace(0, 1, 21)).fit(*(f.to_numpy() for f in frames))
    named = ConcurrentIV().fit(*(f.add_prefix("visit ") for f in frames))
    mixed = ConcurrentIV().fit(frames[0], frames[1].to_numpy(), frames[2].iloc[:, ::-1])
    for other in arrays, named, mixed:
        assert_allclose(answers(other, None), expected, rtol=1e-7)


def test_wide_curves_must_share_their_times(wide):
    X, y, Z = wide[0]["x"], *wide[1:]
    with pytest.raises(ValueError, match="same grid"):
        ConcurrentIV().fit(X, y, Z.iloc[:, 1:])
    with pytest.raises(ValueError, match="20 columns, but y has 21"):
        ConcurrentIV().fit(X.to_numpy()[:, 1:], y, Z)
    with pytest.raises(ValueError, match="one curve or several"):
        ConcurrentIV().fit(X.add_prefix("x"), y.add_prefix("y"), Z)
    with pytest.warns(DataWarning, match="3 of the 1500 values of y are left out"):
        ConcurrentIV().fit(X, y, Z.drop(7).reindex(Z.index))


def test_weights_are_repeats(panel, wide):
    rng = np.random.default_rng(0)
    for data, roles in [(panel, {}), (wide, {"time": None, "subject": None})]:
        counts = rng.integers(4, size=len(data[0]))
        repeated = (part.iloc[np.repeat(np.arange(len(counts)), counts)] for part in data)
        expected = answers(fit(*repeated, **roles))
        assert_allclose(answers(fit(*data, counts, **roles)), expected, rtol=1e-7)
    sampled = fit(*wide, np.full(len(counts), 4), weight_type="sampling", **roles)
    assert_allclose(answers(sampled), answers(fit(*wide, **roles)), rtol=1e-7)


def test_redundant_columns_are_named_and_left_out(panel, model):
    X, y, Z = panel
    more = X.assign(one=0.1, is_a=X.group == "a")
    with pytest.warns(DataWarning, match="leaves them out") as caught:
        redundant = fit(more, y, Z.assign(sum=Z.z + X.w))
    assert ["['one', 'is_a']" in str(w.message) for w in caught] == [True, False]
    assert_allclose(answers(redundant), answers(model), rtol=1e-7)
    with pytest.raises(ValueError, match="left out as constant or collinear"):
        redundant.coefficient("is_a")


def test_times_outside_the_range_are_never_silent(panel, model):
    row = panel[0].iloc[:1]
    with pytest.raises(ValueError, match="1.5, outside the fitted range"):
        model.predict(row.assign(t=1.5))
    with pytest.raises(ValueError, match="-1, outside the fitted range"):
        model.coefficient("x", [-1, 0.5])
    with pytest.warns(DataWarning, match="nearest end"):
        assert model.predict(row.assign(t=1.02)) == model.predict(row.assign(t=1))


def test_a_stretch_without_data_is_never_silent(simulate):
    X, y, Z = simulate(1500)
    kept = (X.t < 0.31) | (X.t > 0.69)
    with pytest.warns(DataWarning, match="no observations between 0.3 and 0.7"):
        model = fit(X[kept], y[kept], Z[kept])
    assert len(model.coefficient("x").grid) == 14
    with pytest.warns(DataWarning, match="interpolated"):
        before, inside = model.coefficient("x", [0.15, 0.5]).std_error
    assert inside > 2 * before
    with pytest.warns(DataWarning, match="interpolated"):
        model.predict(X)


def test_unseen_category_is_refused(panel, model):
    with pytest.raises(ValueError, match="unseen category 'd'"):
        model.predict(panel[0].assign(group="d"))


@pytest.mark.parametrize("column", ["t", "who", "x", "group", "y", "z"])
def test_missing_values_in_a_long_table_are_refused(panel, column):
    table = pd.concat(panel, axis=1)
    table[column] = table[column].mask(table.index == 5)
    with pytest.raises(ValueError, match=r"missing values.*first: 5"):
        fit(table[panel[0].columns], table.y, table[["z"]])


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda X: X.assign(who=1), {}, "1 subject"),
        (lambda X: X.assign(x=2 * X.w), {}, "'x' is constant, or collinear"),
        (lambda X: X.assign(t="spring"), {}, "'spring', which is not a time"),
        (lambda X: X.assign(t="01/02/2024"), {}, "day and month"),
        (lambda X: X.set_index("t"), {}, "reset_index"),
        (lambda X: X.rename(columns={"who": "id"}), {"subject": None}, "identifier"),
        (lambda X: X.assign(trend=X.t), {"alpha": 0}, "'trend' is not identified.*raise alpha"),
        (lambda X: X, {"endogenous": None}, "too few for the endogenous"),
        (lambda X: X, {"endogenous": []}, "Z would be ignored"),
        (lambda X: X, {"constant": "t"}, "no regressor"),
        (lambda X: X, {"subject": "t"}, "both name"),
        (lambda X: X, {"time": None}, "subject is given without time"),
        (lambda X: X, {"method": "spline"}, "method='spline'"),
        (lambda X: X, {"alpha": -1}, "alpha=-1"),
        (lambda X: X, {"method": "pace", "n_draws": 1}, "n_draws=1"),
        (lambda X: X.drop(columns="who"), {"subject": None, "method": "pace"}, "more than once"),
    ],
)
def test_refused_fit_leaves_the_model_as_it_was(panel, model, change, settings, message):
    X, y, Z = panel
    copy = pickle.loads(pickle.dumps(model)).set_params(**settings)
    with pytest.raises(ValueError, match=message):
        copy.fit(change(X), y, Z)
    assert_allclose(answers(copy), answers(model), rtol=0)


def test_few_subjects_warn(panel):
    X, y, _ = panel
    with pytest.warns(DataWarning, match="only 5 subjects"):
        ConcurrentRegression(**ROLES).fit(X.assign(who=X.who % 5), y)


def test_without_instruments_the_fit_is_a_regression(panel):
    X, y, _ = panel
    with pytest.warns(MissingInstrumentsWarning):
        model = fit(X, y, None)
    assert_allclose(model.coef_, ConcurrentRegression(**ROLES).fit(X, y).coef_)
    with pytest.raises(ValueError, match="without Z"):
        model.first_stage()


def test_a_regressor_that_instruments_itself_is_not_corrected(panel):
    X, y, _ = panel
    with pytest.warns(DataWarning, match="repeats the regressor 'x'"):
        model = fit(X, y, X[["x"]])
    assert_allclose(answers(model), answers(ConcurrentRegression(**ROLES).fit(X, y)), rtol=1e-5)
    with pytest.raises(ValueError, match="cannot be tested"):
        model.test_exogeneity()


@pytest.mark.parametrize("slope", [0, 2])
def test_an_exact_relation_is_fitted_exactly(panel, slope):
    X, _, Z = panel
    assert_allclose(fit(X, 3 + slope * X.x, Z).coef_[:, 0], slope, atol=1e-8)


@pytest.mark.parametrize("settings", [{"n_basis": 100}, {"method": "face"}])
def test_a_request_beyond_memory_is_refused(simulate, monkeypatch, settings):
    data = simulate(periods=None)
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.002")
    with pytest.raises(MemoryError, match="Lower n_basis|Use method='pooled'"):
        fit(*data, **settings)


@pytest.mark.parametrize("column", ["t", "who"])
def test_time_and_subject_are_refused_as_instruments(panel, column):
    X, y, Z = panel
    with pytest.raises(ValueError, match=f"Z holds '{column}', the time or subject column"):
        fit(X, y, Z.join(X[column]))


def test_a_regressor_that_the_period_intercepts_absorb_is_named(airfare):
    X, y, Z = airfare
    model = ConcurrentIV(time="year", subject="route", endogenous="lfare")
    with pytest.warns(DataWarning, match=r"\['prices'\] of X are the same for all subjects"):
        model.fit(X.assign(prices=np.log(X["year"])), y, Z)


@pytest.mark.filterwarnings("error")  # so that the warning stops the fit
def test_a_subject_column_read_as_dummies_warns_before_the_slow_fit(panel):
    X, y, Z = panel
    X = X[["t", "x"]].assign(who=(X["who"] // 2).astype("category"))
    with pytest.raises(DataWarning, match=r"250 regressors and dummies.*name it in subject="):
        fit(X, y, Z, subject=None)
