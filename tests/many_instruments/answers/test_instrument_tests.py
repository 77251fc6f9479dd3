"""The Anderson–Rubin set and the test of over-identification, for few instruments and many."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM, IVLIML
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn import FIVE, RegularizedTSLS
from funcivlearn.many_instruments._answers import quadratic
from tests.many_instruments.courts import cases, code_everything, fit

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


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


def count_probes(monkeypatch):
    """Return a list that gets the number of probes of each partition."""
    counts = []
    deal = quadratic.Probes.deal

    def counting(variables, blocks, count):
        counts.append(count)
        return deal(variables, blocks, count)

    monkeypatch.setattr(quadratic.Probes, "deal", counting)
    return counts


@pytest.mark.parametrize(
    ("coded", "settings"),
    [
        (False, {}),
        (True, {}),
        (False, {"weights": "weight", "absorb": "court"}),
        (False, {"clusters": "pair"}),
    ],
    ids=str,
)
def test_a_few_probes_give_the_set_of_one_for_each_row(rng, monkeypatch, coded, settings):
    data = cases(rng, n=1200, judges=16).assign(pair=np.arange(1200) // 2)
    if coded:
        code_everything(monkeypatch)
    model = fit(data, **settings)
    monkeypatch.setattr(quadratic, "_CHEAP_PROBES_TIMES_ROWS", 1200**2)
    exact = model.anderson_rubin().intervals
    monkeypatch.setattr(quadratic, "_CHEAP_PROBES_TIMES_ROWS", 0)
    counts = count_probes(monkeypatch)
    probed = model.anderson_rubin().intervals
    assert max(counts) < 50  # without the projection's exact variance, 166
    assert_allclose(np.diff(probed), np.diff(exact), rtol=0.01)


def test_the_jackknifed_set_keeps_to_the_memory_limit(rng, monkeypatch):
    Z = rng.normal(size=(10_000, 20))
    confounder, noise = rng.normal(size=(2, 10_000))
    x = Z.sum(axis=1) + confounder + noise
    model = RegularizedTSLS().fit(x[:, None], x + confounder, Z)
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.01")
    tracemalloc.start()
    model.anderson_rubin()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6
