"""Categorical instruments and controls, and the tests that hold with many instruments."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM, IVLIML
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn import FIVE, DataWarning, RegularizedTSLS, WeakInstrumentsWarning
from funcivlearn.many_instruments._sample import inputs as _inputs
from funcivlearn.many_instruments._sample import matrix as _matrix

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


def cases(rng, n=480, judges=24, spread=0.8):
    """Four judges to a court, whose level enters the outcome."""
    judge = rng.permutation(n) % judges
    court, (w, z, v, e) = judge // 4, rng.normal(size=(4, n))
    x = spread * rng.normal(size=judges)[judge] + court % 3 + w + v
    data = pd.DataFrame({"x": x, "w": w, "z": z, "y": x + court % 5 + v + e * (1 + (judge % 2))})
    return data.assign(
        judge=pd.Categorical(judge),
        court=pd.Categorical(court),
        day=rng.integers(40, size=n),
        month=rng.integers(12, size=n),
        weight=rng.uniform(1, 3, n),
    )


@pytest.fixture
def court(rng):
    return cases(rng)


def code_everything(monkeypatch):
    """Send small samples down the route of large ones."""
    for module in (_inputs, _matrix):
        monkeypatch.setattr(module, "worth_coding", lambda _, n_dummies: n_dummies > 1)


def fit(data, Model=RegularizedTSLS, *, Z="judge", weights=None, clusters=None, **settings):
    y = data["y"] if Model is RegularizedTSLS else data["y"] > data["y"].median()
    settings |= {"cov_type": settings.get("cov_type", "cluster")} if clusters else {}
    facts = {"clusters": data[clusters]} if clusters else {}
    model = Model("x", **settings)
    return model.fit(data[["x", "w", "court"]], y, data[Z], data.get(weights), **facts)


def ujive(data, blocks, jackknife=True):
    """By refitting without each block (Kolesár 2013), and weighing by what the controls leave."""
    controls = pd.get_dummies(data[["w", "court"]]).to_numpy(float)
    both = pd.get_dummies(data[["w", "judge"]]).to_numpy(float)
    x, instrument = data["x"].to_numpy(), np.zeros(len(data))
    annihilator = np.eye(len(data)) - controls @ np.linalg.pinv(controls)
    for block in np.unique(blocks):
        out = blocks == block
        full, partial = (
            design[out] @ np.linalg.lstsq(design[~out], x[~out], rcond=None)[0]
            for design in (both, controls)
        )
        weights = annihilator[np.ix_(out, out)] if jackknife is True else np.eye(out.sum())
        seen = data["judge"][out].isin(data["judge"][~out])
        instrument[out] = weights @ (full - partial) * seen
    instrument = annihilator @ instrument
    return instrument @ data["y"] / (instrument @ x)


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("absorb", [None, "court"])
@pytest.mark.parametrize("clusters", [None, "day"])
@pytest.mark.parametrize("jackknife", [True, "unweighted"])
def test_the_jackknife_equals_refitting_without_each_row_or_cluster(
    rng, monkeypatch, coded, absorb, clusters, jackknife
):
    data = cases(rng, n=144, judges=12)
    if coded:
        code_everything(monkeypatch)
    model = fit(data, alpha=1e-9, absorb=absorb, clusters=clusters, jackknife=jackknife)
    blocks = data[clusters].to_numpy() if clusters else np.arange(144)
    assert_allclose(model.coef_[0], ujive(data, blocks, jackknife), rtol=1e-5)


def with_visitors(data, count):
    """The first cases of the first court each go to a judge who has no other."""
    judge = data["judge"].to_numpy().copy()
    judge[np.flatnonzero(data["court"] == 0)[:count]] = 100 + np.arange(count)
    return data.assign(judge=pd.Categorical(judge))


@pytest.mark.parametrize("form", ["coded", "dense", "dummies"])
def test_a_few_judges_with_one_case_do_not_predict_each_other(rng, monkeypatch, form):
    data, Z = with_visitors(cases(rng, n=144, judges=12), 3), "judge"
    if form == "coded":
        code_everything(monkeypatch)
    if form == "dummies":
        dummies = pd.get_dummies(data["judge"], prefix="judge", dtype=float)
        data, Z = data.join(dummies), list(dummies)
    model = fit(data, Z=Z, alpha=1e-7, absorb="court", jackknife="unweighted")
    assert_allclose(model.coef_[0], ujive(data, np.arange(144), "unweighted"), rtol=1e-5)
    assert "unweighted jackknife ridge" in str(model.summary())


def test_many_judges_with_one_case_are_set_aside(rng):
    with pytest.warns(DataWarning, match="30 in all.*only one row.*not used"):
        fit(with_visitors(cases(rng, n=144, judges=12), 30), absorb="court")


def test_the_unweighted_jackknife_is_refused_where_it_has_no_meaning(court):
    with pytest.raises(ValueError, match="never jackknifes.*alpha=1e-8"):
        fit(court, regularizer=None, jackknife="unweighted")
    with pytest.raises(ValueError, match="two-way clusters overlap"):
        fit(court, clusters=["day", "month"], jackknife="unweighted")


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"regularizer": None},
        {"regularizer": None, "cov_type": "cr3", "clusters": "day"},
        {"Z": ["judge", "z"], "weights": "weight", "clusters": "day"},
        {"clusters": ["day", "month"]},
    ],
    ids=str,
)
def test_codes_give_the_fit_of_dummies(court, monkeypatch, Model, settings):
    def answers():
        model, X = fit(court, Model, **settings), court[["x", "w", "court"]]
        found = [model.alpha_, model.coefficients(), model.first_stage().astype(float)]
        found += [model.average_structural_function("court").upper]
        if Model is RegularizedTSLS:
            return [*found, model.predict(X)]
        return [*found, model.predict_proba(X, court[settings.get("Z", "judge")])]

    dense = answers()
    code_everything(monkeypatch)
    for coded, expected in zip(answers(), dense, strict=True):
        assert_allclose(coded, expected, rtol=1e-5, atol=1e-8)


def test_thousands_of_judges_need_no_dummies(rng):
    data = cases(rng, n=20_000, judges=2000)
    tracemalloc.start()
    try:
        model = fit(data, absorb="court")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20_000 * 2000 * 8 / 10
    row = model.coefficients(0.999).loc["x"]
    assert row["lower"] < 1 < row["upper"] < row["lower"] + 0.3


def test_repeated_instruments_get_one_warning(court):
    data = court.assign(
        twin=2 * court["z"] + 1, same=court["w"], name=court["judge"].map("J{}".format)
    )
    with pytest.warns(DataWarning) as caught:
        model = fit(data, Z=["z", "twin", "same", "judge", "name", "court"])
    (message,) = [str(warning.message) for warning in caught]
    for part in ("'twin' repeats 'z'", "control 'w'", "'name' repeats 'judge'", "'court' is expl"):
        assert part in message
    assert_allclose(model.coef_, fit(data, Z=["z", "judge"]).coef_)


def test_the_conventional_f_stands_beside_that_of_the_jackknife(court):
    def squares(columns):
        design = pd.get_dummies(court[columns]).to_numpy(float)
        return np.linalg.lstsq(design, court["x"], rcond=None)[1][0]

    without, within = squares(["w", "court"]), squares(["w", "judge"])
    table = fit(court, absorb="court").first_stage()
    assert_allclose(table["conventional_f"], (without - within) / 18 / (within / (480 - 25)))
    assert (table["f_statistic"] > 5 * table["conventional_f"]).all()


def test_least_squares_on_many_instruments_warns_of_its_bias(rng):
    data = cases(rng, n=2400, judges=120)
    with pytest.warns(WeakInstrumentsWarning, match="^With 90 instruments .* bias"):
        model = fit(data, regularizer=None)
    assert "more than its standard error" in " ".join(str(model.summary()).split())


@pytest.mark.parametrize("cov_type", ["classical", "robust", "cluster"])
def test_with_few_instruments_the_set_is_that_of_the_linear_models(data, cov_type):
    facts = {"clusters": np.arange(300) // 3} if cov_type == "cluster" else {}
    Z, controls = data.Z.iloc[:, :3], list(data.X.columns.drop("x"))
    ours = RegularizedTSLS("x", cov_type=cov_type).fit(data.X, data.latent, Z, **facts)
    theirs = FIVE(1, controls=controls, cov_type=cov_type).fit(data.X, data.latent, Z, **facts)
    assert_allclose(ours.anderson_rubin(0.9).intervals, theirs.anderson_rubin(level=0.9).intervals)


def test_with_few_instruments_overidentification_matches_linearmodels(data):
    Z, controls = data.Z.iloc[:, :4], data.X.drop(columns="x").assign(constant=1.0)
    parts = data.latent, controls, data.X["x"], Z
    robust = RegularizedTSLS("x").fit(data.X, data.latent, Z)
    assert_allclose(robust.test_overidentification().p_value, IVGMM(*parts).fit().j_stat.pval)
    classical = RegularizedTSLS("x", cov_type="classical").fit(data.X, data.latent, Z)
    expected = IVLIML(*parts).fit().basmann_f.pval
    assert_allclose(classical.test_overidentification().p_value, expected)


@pytest.mark.parametrize("coded", [False, True])
def test_the_jackknifed_set_ends_where_the_statistic_is_critical(rng, monkeypatch, coded):
    data = cases(rng, n=240, spread=1.5)
    if coded:
        code_everything(monkeypatch)
    ((lower, upper),) = fit(data, absorb="court").anderson_rubin().intervals
    designs = (pd.get_dummies(data[["w", name]]).to_numpy(float) for name in ("court", "judge"))
    M, N = (np.eye(240) - design @ np.linalg.pinv(design) for design in designs)
    A = M - (np.diag(M) / np.diag(N))[:, None] * N
    A = (A + A.T) / 2
    for end in (lower, upper):
        e = M @ (data["y"] - end * data["x"])
        squares = ((e + e / np.diag(M)) / 2) ** 2
        statistic = e @ A @ e / np.sqrt(2 * squares @ (M @ A @ M) ** 2 @ squares)
        assert_allclose(18 + 6 * statistic, stats.chi2.ppf(0.95, 18), rtol=1e-3)


def test_judges_who_are_alike_give_an_unbounded_set(rng):
    found = fit(cases(rng, spread=0), absorb="court").anderson_rubin(0.99)
    assert np.isinf(found.intervals).any()


def test_judges_who_move_the_outcome_themselves_are_detected(court, rng):
    assert fit(court).test_overidentification().p_value > 0.01
    invalid = court.assign(y=court["y"] + rng.normal(size=24)[court["judge"].cat.codes])
    assert fit(invalid).test_overidentification().p_value < 1e-4


def test_the_tests_do_not_depend_on_units_or_the_order_of_rows(court):
    model = fit(court)
    other = fit(court.assign(y=1e6 * court["y"] + 1e8, x=court["x"] / 1e3).iloc[::-1])
    assert_allclose(
        np.divide(other.anderson_rubin().intervals, 1e9), model.anderson_rubin().intervals
    )
    assert_allclose(*(each.test_overidentification().p_value for each in (model, other)))


def test_what_cannot_be_tested_is_refused(court):
    with pytest.raises(ValueError, match="exactly identified"):
        fit(court, Z="z").test_overidentification()
    with pytest.raises(ValueError, match="needs one endogenous regressor"):
        RegularizedTSLS().fit(court[["x", "w"]], court["y"], court["judge"]).anderson_rubin()
    with pytest.raises(ValueError, match="only one cluster.* the test is jackknifed"):
        fit(court, regularizer=None, clusters="judge").anderson_rubin()
    with pytest.raises(ValueError, match="fit y exactly"):
        fit(court.assign(y=2 * court["x"])).anderson_rubin()
