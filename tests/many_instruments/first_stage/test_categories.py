"""Categorical instruments and controls, such as judges within courts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from funcivlearn import DataWarning, RegularizedTSLS, WeakInstrumentsWarning
from tests.many_instruments.courts import cases, code_everything, fit

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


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
