"""Projections on panels, against pyfixest, dummies, the time series and a known response."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import funcivlearn as fl
from funcivlearn._core.running import parallel

PLAIN = {"size": 1, "correct_bias": False, "n_draws": 0}
LAGS = " + ".join(f"l{number}" for number in range(12))


def model(**arguments):
    defaults = {"unit": "region", "lags": 2, "n_components": 3}
    return fl.FunctionalLP(["y", "x"], **defaults | arguments)


def answers(fitted, horizon=3, **arguments):
    response = fitted.impulse_response("x", horizon, n_draws=0, **arguments)
    return response.to_frame(full=True)[["estimate", "std_error"]]


@pytest.fixture
def panel(ragged):
    X, Z = ragged
    return X.drop(columns="phase"), Z


@pytest.mark.parametrize("effects", ["region", "region + year"])
def test_responses_and_errors_equal_those_of_pyfixest(ragged, panel, by_hand, effects):
    pyfixest = pytest.importorskip("pyfixest")
    fitted = model(cov_type="robust", period_effects="year" in effects).fit(panel[0], Z=panel[1])
    response = fitted.impulse_response("x", 3, **PLAIN)
    for horizon in range(4):
        outcome, ours = ("y", "aggregates") if horizon % 2 else ("point", "curves")
        with warnings.catch_warnings(action="ignore"):  # pyfixest's own
            theirs = pyfixest.feols(
                f"{outcome} ~ {LAGS} | {effects} | x ~ z",
                by_hand(*ragged, horizon),
                vcov={"CRV1": "year"},
            )
            expected = theirs.tidy(alpha=0.1).loc["x"].iloc[[0, 1, 4]]
        column = "y" if horizon % 2 else 0.5
        layers = (response, response.std_error, response.lower)
        found = [getattr(layer, ours).loc[horizon, column] for layer in layers]
        assert_allclose(found, expected, rtol=1e-5)  # pyfixest iterates on two effects
        assert response.n_rows[horizon] == len(theirs.resid())


def test_default_errors_allow_for_each_periods_leverage(ragged, panel, by_hand):
    table = by_hand(*ragged, 2)
    controls = np.hstack([table.filter(regex=r"^l\d"), pd.get_dummies(table["region"])]).astype(
        float
    )
    hat = controls @ np.linalg.pinv(controls)
    y, x, z = (table[name].to_numpy() - hat @ table[name].to_numpy() for name in "yxz")
    hat += np.outer(z, z) / (z @ z)
    residuals = y - x * (z @ y) / (z @ x)
    parts = []
    for rows in table.groupby("year").indices.values():
        leverage = z[rows] @ hat[np.ix_(rows, rows)] @ z[rows] / (z[rows] @ z[rows])
        parts.append(z[rows] @ residuals[rows] / (1 - leverage) / (z @ x))
    response = model().fit(panel[0], Z=panel[1]).impulse_response("x", 2, **PLAIN)
    assert response.std_error.aggregates["y"][2] == pytest.approx(np.linalg.norm(parts))
    assert "clustered by period" in response.errors
    assert "leverage" in response.errors


def test_hac_errors_are_driscoll_and_kraays(ragged, panel, by_hand):
    table = by_hand(*ragged, 0)
    controls = np.hstack([table.filter(regex=r"^l\d"), pd.get_dummies(table["region"])]).astype(
        float
    )
    y, x, z = (table[name] - controls @ np.linalg.pinv(controls) @ table[name] for name in "yxz")
    sums = (z * (y - x * (z @ y) / (z @ x))).groupby(table["year"]).sum()
    window = np.maximum(1 - np.abs(np.subtract.outer(sums.index.values, sums.index.values)) / 4, 0)
    errors = [
        model(**kind).fit(panel[0], Z=panel[1]).impulse_response("x", 0, **PLAIN).std_error
        for kind in ({"cov_type": "hac", "hac_lags": 3}, {"cov_type": "robust"})
    ]
    ratio = errors[0].aggregates["y"][0] / errors[1].aggregates["y"][0]
    assert ratio**2 == pytest.approx(sums @ window @ sums / (sums @ sums))


def test_one_unit_and_two_copies_of_it_give_the_time_series(simulate):
    X, Z = simulate(1, 120)
    X = X.drop(columns="phase")
    tuned = {"lags": None, "n_components": None, "trend": "linear"}
    series = model(unit=None, **tuned).fit(X.droplevel(0), Z=Z.droplevel(0))
    one = model(**tuned).fit(X, Z=Z)
    assert_allclose(answers(one), answers(series), atol=1e-10)
    assert_allclose(one.predict(X)[:, :2], series.predict(X.droplevel(0))[:, :2])

    copies = pd.concat({"a": X.droplevel(0), "b": X.droplevel(0) + 5}, names=["region"])
    two = model(**tuned).fit(copies, Z=Z.droplevel(0))
    plain = {"size": 1, "correct_bias": False}
    assert_allclose(answers(two, **plain), answers(series, **plain), atol=1e-10)
    assert_allclose(two.first_stage()["effective_f"], series.first_stage()["effective_f"])


def quarters(data):
    years = data.index.levels[1]
    return data.set_axis(
        data.index.set_levels(pd.period_range("1990Q1", periods=len(years), freq="Q"), level=1)
    )


SPELLINGS = {
    "sorted": lambda data: data.sort_index(),
    "periods first": lambda data: data.swaplevel(),
    "quarters": quarters,
    "a level and a column": lambda data: (
        data if data.ndim == 1 else data.assign(region=data.index.get_level_values(0))
    ),
    "a column": lambda data: data.reset_index("region", drop=data.ndim == 1),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_spelling_and_the_order_of_a_panel_do_not_matter(panel, spelling):
    X, Z = map(SPELLINGS[spelling], panel)
    expected = model().fit(panel[0], Z=panel[1])
    fitted = pickle.loads(pickle.dumps(model().fit(X, Z=Z)))
    assert_allclose(answers(fitted), answers(expected), atol=1e-10)
    assert fitted.score(X) == pytest.approx(expected.score(panel[0]))


def test_a_common_instrument_may_have_a_row_for_each_period(simulate):
    X, Z = simulate(5, 40, common=1)
    X = X.drop(columns="phase")
    by_period = Z.loc["region 000"].iloc[::-1]
    assert_allclose(answers(model().fit(X, Z=by_period)), answers(model().fit(X, Z=Z)))
    with pytest.raises(ValueError, match="Series that is indexed by period"):
        model().fit(X, Z=by_period.to_numpy())
    with pytest.raises(ValueError, match="match none of X's"):
        model().fit(X, Z=by_period.reset_index(drop=True))
    with pytest.raises(ValueError, match="shock that all units share.*period_effects=False"):
        model(period_effects=True).fit(X, Z=Z)


def test_components_and_responses_ignore_what_the_effects_hold(panel):
    X, Z = panel
    rng = np.random.default_rng(0)
    unit, year = X.index.codes
    shifted = X + 1e7 * rng.normal(size=(8, 5))[unit] + 50 * rng.normal(size=(45, 5))[year]
    first, second = (
        model(n_components=1, period_effects=True).fit(each, Z=Z) for each in (X, shifted)
    )
    assert_allclose(first.components_, second.components_, atol=1e-7)
    assert_allclose(answers(first), answers(second), atol=1e-7)  # nine digits are left


def test_a_wide_panel_loses_most_of_its_bias_and_its_bands_allow_for_the_rest(simulate):
    X, Z = simulate(800, 30, common=0)
    fitted = model(lags=1, period_effects=True).fit(X[["y", "x"]], Z=Z)
    corrected = fitted.impulse_response("x", 6, size=1, n_draws=0)
    plain = fitted.impulse_response("x", 6, **PLAIN)
    truth = 0.8**6
    assert plain.aggregates["y"][6] < truth - 4 * plain.std_error.aggregates["y"][6]
    assert abs(corrected.aggregates["y"][6] - truth) < abs(plain.aggregates["y"][6] - truth) / 2
    assert corrected.lower.aggregates["y"][6] < truth < corrected.upper.aggregates["y"][6]
    assert "corrected for the units' means" in corrected.errors
    assert corrected.adjustments["the bias that the correction leaves (at most)"] > 1.5
    assert "corrected" not in plain.errors
    assert not plain.adjustments


def test_the_correction_counts_the_pairs_of_rows_in_each_unit(ragged, panel, by_hand):
    fitted = model().fit(panel[0], Z=panel[1])
    plain = fitted.impulse_response("x", 3, **PLAIN).aggregates["y"]
    bias = np.eye(4)
    for h in range(1, 4):
        years = [each.to_numpy() for _, each in by_hand(*ragged, h).groupby("region")["year"]]
        for j in range(1, h + 1):
            pairs = sum(np.isin(each + j, each).mean() for each in years)
            bias[h, h - j] = -pairs / sum(len(each) - 1 for each in years)
    corrected = fitted.impulse_response("x", 3, size=1, n_draws=0).aggregates["y"]
    assert_allclose(corrected, np.linalg.solve(bias, plain))


def test_forecasts_are_those_of_a_pooled_var_with_a_dummy_for_each_unit(ragged, panel, by_hand):
    X, _ = panel
    table = by_hand(ragged[0], pd.Series(0.0, X.index), 0).set_index(["region", "year"])
    design = np.hstack([table.filter(regex=r"^l\d"), pd.get_dummies(table.index.codes[0])]).astype(
        float
    )
    expected = design @ np.linalg.lstsq(design, table[["y", "point"]], rcond=None)[0]
    fitted = model().fit(X)
    forecasts = pd.DataFrame(fitted.predict(X), X.index, X.columns)
    assert_allclose(forecasts.loc[table.index, ["y", 0.5]], expected)
    assert forecasts.drop(table.index).isna().all(axis=None)
    with pytest.raises(ValueError, match=r"units \['elsewhere'\].*split it by period"):
        fitted.predict(X.rename({"region 000": "elsewhere"}))


@pytest.mark.parametrize("uneven", [False, True])
def test_later_periods_are_scored_with_lags_from_the_sample(simulate, uneven):
    X = simulate(6, 40)[0][["y", "x"]]
    is_late = X.index.codes[1] >= 38
    if uneven:  # meetings, which keep to no calendar
        days = np.cumsum(np.random.default_rng(0).integers(10, 15, 40))
        X.index = X.index.set_levels(pd.Timestamp("2000") + pd.to_timedelta(days, "D"), level=1)
    fitted = model(trend="linear").fit(X[~is_late])
    errors = (X - fitted.predict(X))[is_late]
    around_means = X[is_late].sub(X[~is_late].groupby("region").mean(), level="region")
    expected = 1 - ((errors**2).sum() / (around_means**2).sum()).mean()
    assert fitted.score(X[is_late]) == pytest.approx(expected)


def test_densities_controls_and_moves_work_on_a_panel(simulate):
    X, Z = simulate(6, 50)
    grid = np.linspace(-4, 4, 21)
    densities = np.exp(-((grid - 0.1 * X[["y"]].to_numpy() - 0.1 * X[[0.0]].to_numpy()) ** 2) / 2)
    densities /= (densities[:, 1:] + densities[:, :-1]).sum(axis=1, keepdims=True) * 0.2
    X = X[["x", "phase"]].join(pd.DataFrame(densities, X.index, grid)).assign(area=X.index.codes[0])
    arguments = {"unit": "region", "lags": 1, "controls": ["phase", "area"]}
    with pytest.warns(fl.UntidyInputWarning, match=r"\['area'\] of X are constant"):
        fitted = fl.FunctionalLP("x", transformer=fl.CLRTransformer(), **arguments).fit(X, Z=Z)
    response = fitted.impulse_response("x", 2, size=1, statistics="mean", baseline=1960)
    assert_allclose(response.statistics["mean"], 0.1 * 0.8 ** np.arange(3), atol=0.04)
    assert_allclose(response.baseline, X.xs(1960, level=1)[grid].mean(), atol=0.03)
    assert_allclose(fitted.multiplier("x", 2).curves @ np.r_[0.5, np.ones(19), 0.5], 0, atol=1e-12)
    assert 0 < fitted.score(X) < 1
    shape = np.log(densities[0] / densities[1])
    assert np.isfinite(fitted.impulse_response("curve", 1, move=shape).upper.curves).all(axis=None)


def test_the_summary_accounts_for_every_row(ragged, panel, by_hand):
    X, Z = panel
    n_used = len(by_hand(*ragged, 0))
    n_with_lags = len(by_hand(ragged[0], Z.fillna(0), 0))
    text = " ".join(str(model().fit(X, Z=Z).summary()).split())
    assert f"{n_used} of {len(X)}" in text
    assert f"{len(X) - n_with_lags} lack a lag, {n_with_lags - n_used} lack Z" in text


def test_a_unit_with_one_row_is_named_and_changes_nothing(panel):
    X, Z = panel
    expected = answers(model().fit(X, Z=Z))
    X, Z = (pd.concat([part, part[:1].rename(lambda _: "new", level=0)]) for part in panel)
    with pytest.warns(fl.UntidyInputWarning, match=r"units \['new'\] have too few rows"):
        fitted = model().fit(X, Z=Z)
    assert_allclose(answers(fitted), expected, atol=1e-10)


def test_a_horizon_with_few_periods_is_warned_of_and_then_refused(simulate):
    X, Z = simulate(40, 14, common=0)
    fitted = model().fit(X[["y", "x"]], Z=Z)
    with pytest.warns(fl.InferenceWarning, match="Only 8 periods reach horizon 4"):
        fitted.impulse_response("x", 4)
    with pytest.raises(ValueError, match="too few periods: 2 with 80 rows.*horizon=9 at most"):
        fitted.impulse_response("x", 10)


UNNAMED_PANELS = {
    "two levels": lambda X: X,
    "unnamed levels": lambda X: X.rename_axis([None, None]),
    "repeated years": lambda X: X.droplevel(0),
    "repeated dates": lambda X: X.set_axis(
        pd.to_datetime(X.index.get_level_values(1).astype(str), format="%Y")
    ),
    "repeated text": lambda X: X.set_axis([f"Jan {year}" for _, year in X.index]),
    "repeated row numbers": lambda X: X.set_axis(X.index.codes[1]),
    "a column beside the years": lambda X: X.reset_index("region"),
    "two columns": lambda X: X.reset_index(),
    "a column of names": lambda X: X.reset_index("region").reset_index(drop=True),
    "a column of codes": lambda X: X.assign(firm=X.index.codes[0]).reset_index(drop=True),
    "codes, by period": lambda X: (
        X.assign(firm=X.index.codes[0]).sort_index(level=1).reset_index(drop=True)
    ),
}


@pytest.mark.parametrize("estimator", [fl.FunctionalLP, fl.FunctionalVAR])
@pytest.mark.parametrize("spelling", UNNAMED_PANELS)
def test_a_panel_without_unit_is_refused(simulate, estimator, spelling):
    X = UNNAMED_PANELS[spelling](simulate(3, 30)[0][["y", "x"]])
    with pytest.raises(ValueError, match=r"panel.*FunctionalLP\(unit=\.\.\.\)"):
        estimator(["y", "x"]).fit(X)


@pytest.mark.parametrize(
    ("arguments", "spoil", "message"),
    [
        ({"unit": "state"}, None, "unit='state' does not name"),
        ({"unit": "state"}, lambda X: X.droplevel(0), "unit='state' is no column"),
        ({"unit": 0}, lambda X: X.to_numpy(), "X has no index"),
        ({}, lambda X: X.reset_index(0).reset_index(drop=True), "seems to number the rows"),
        ({}, lambda X: pd.concat([X, X[:1]]), "twice"),
        ({}, lambda X: X.assign(y=X["y"].where(X["x"] < 2)), "A panel may have gaps, so drop"),
        ({}, lambda X: X[X.index.codes[1] < 3], r"X has 3 period\(s\)"),
        ({}, lambda X: X.assign(y=X.index.codes[0] / 7), "'y' is constant within each unit"),
        (
            {"period_effects": True},
            lambda X: X.assign(y=np.sin(X.index.codes[1] / 7.0)),
            "all units share",
        ),
        ({"period_effects": True, "unit": None}, None, "needs a panel"),
        ({"period_effects": True, "trend": "linear"}, None, "holds every such trend"),
        ({"interpolate": True}, None, "is for one time series"),
        ({"unit": pd.Series(["a", "b"])}, None, "unit takes a name"),
        ({"lags": 40}, None, "too few periods for the lags"),
    ],
)
def test_what_makes_no_panel_is_refused(panel, arguments, spoil, message):
    X = panel[0] if spoil is None else spoil(panel[0])
    with pytest.raises(ValueError, match=message):
        model(**arguments).fit(X)


@pytest.mark.parametrize("progress", [True, False])
def test_a_bar_counts_the_horizons(panel, monkeypatch, capsys, progress):
    bar = parallel.tqdm
    monkeypatch.setattr(parallel, "tqdm", lambda **options: bar(**options | {"delay": 0}))
    model().fit(panel[0]).impulse_response("x", 3, progress=progress)
    assert ("horizons: 100%" in capsys.readouterr().err) == progress
