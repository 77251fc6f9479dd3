"""Fixed effects against regressions on their dummies, and against pyfixest."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from funcivlearn._core.effects import elimination
from funcivlearn._core.effects.dummies import DummyRegression
from funcivlearn._core.effects.fixed_effects import FixedEffects, interaction


def factors(design, rng, n=400):
    unit, period = rng.integers(70, size=n), rng.integers(25, size=n)
    worker = np.arange(n) // 4
    firm = worker // 2 + (rng.random(n) < 0.25)
    return {
        "one": [unit],
        "crossed": [period, unit],
        "balanced": [np.arange(n) // 10, np.arange(n) % 10],
        "nested": [unit // 7, unit],
        "islands": [unit, period + 25 * (unit % 3)],
        "chain": [worker, firm],
        "chain and years": [firm, worker, np.arange(n) % 4],
        "age, period and cohort": [unit % 30, period, unit % 30 + period],
        "repeated": [unit, period, period],
    }[design]


DESIGNS = ["one", "crossed", "balanced", "nested", "islands", "chain", "chain and years"]
DESIGNS += ["age, period and cohort", "repeated"]


def dense(codes):
    return np.hstack([np.eye(factor.max() + 1)[factor] for factor in codes])


@pytest.fixture(params=[1200, 40, 0], ids=["factorised", "eliminated", "iterated"])
def route(request, monkeypatch):
    monkeypatch.setattr(elimination, "_DIRECT", request.param)


@pytest.mark.parametrize(
    ("design", "weighted"), [*((name, True) for name in DESIGNS), ("chain and years", False)]
)
def test_fixed_effects_equal_a_regression_on_dummies(design, weighted, route):
    rng = np.random.default_rng(0)
    codes, values = factors(design, rng), rng.normal(size=(400, 3))
    weights = rng.lognormal(size=400) * (rng.random(400) > 0.1) if weighted else np.ones(400)
    kept, root = weights > 0, np.sqrt(weights)[:, None]
    basis = linalg.orth(dense(codes) * root)
    expected = values * root - basis @ (basis.T @ (values * root))

    effects = FixedEffects(codes, weights if weighted else None)
    assert_allclose(effects.demean(values) * root, expected, atol=1e-9)
    assert effects.rank == basis.shape[1]
    fitted = sum(part[f] for part, f in zip(effects.solve(values), codes, strict=True))
    assert_allclose(((values - fitted) * root)[kept], expected[kept], atol=1e-9)
    assert_allclose(effects.leverage(), np.sum(basis**2, axis=1), atol=1e-9)


@pytest.mark.parametrize("n_clusters", [4, "nesting"])
@pytest.mark.parametrize("design", ["one", "islands", "chain and years"])
def test_leaving_out_a_cluster_inverts_its_block_of_the_hat_matrix(design, n_clusters, route):
    rng = np.random.default_rng(1)
    codes, weights = factors(design, rng), rng.uniform(0.5, 2, 400)
    clusters = codes[0] // 3 if n_clusters == "nesting" else rng.integers(n_clusters, size=400)
    root, effects = np.sqrt(weights)[:, None], FixedEffects(codes, weights)
    x, y = rng.normal(size=(2, 400, 2))
    full = linalg.orth(np.hstack([dense(codes), x]) * root)
    residuals = y * root - full @ (full.T @ (y * root))
    basis = linalg.orth(effects.demean(x) * root) / root

    found = effects.leave_out(residuals / root, clusters, basis) * root
    for rows in (clusters == g for g in np.unique(clusters)):
        block = np.eye(rows.sum()) - full[rows] @ full[rows].T
        inverse = linalg.pinvh(block, atol=1e-9)
        # Along a dummy for the cluster the solution is arbitrary, and no score depends on it.
        assert_allclose(inverse @ block @ found[rows], inverse @ residuals[rows], 1e-6, 1e-7)


def test_penalised_levels_give_ridge_regression(route):
    rng = np.random.default_rng(2)
    codes, y = factors("chain and years", rng), rng.normal(size=(400, 1))
    dummies = dense(codes)
    penalties = rng.uniform(0.1, 3, dummies.shape[1])
    penalties[-4:], penalties[[3, 80]] = 0, np.inf
    used = dummies[:, np.isfinite(penalties)]
    hat = used @ np.linalg.solve(used.T @ used + np.diag(penalties[np.isfinite(penalties)]), used.T)
    model = DummyRegression(codes).penalised(penalties)
    assert_allclose(dummies @ model.coefficients(y), hat @ y, atol=1e-9)
    assert_allclose(model.leverage(), np.diag(hat), atol=1e-9)


def test_a_long_chain_of_firms_is_solved_exactly():
    rng = np.random.default_rng(3)
    worker = np.arange(60_000) // 3
    firm = worker // 4 + (np.arange(60_000) % 12 == 11)
    signal = rng.normal(size=20_000)[worker] + np.arange(5001.0)[firm]
    effects = FixedEffects([worker, firm])
    assert np.abs(effects.demean(signal)).max() < 1e-7
    assert_allclose(effects.solve(signal)[1], np.arange(5001), atol=1e-5)


def test_the_first_factor_holds_the_constant_and_unused_levels_are_missing():
    period, unit = np.tile([0, 1, 2], 4), np.repeat([0, 1, 3, 4], 3)
    values = np.array([10.0, 20, 40])[period] + np.array([1.0, 2, 0, 4, 8])[unit]
    periods, units = FixedEffects([period, unit]).solve(values)
    assert_allclose(periods, [11, 21, 41])
    assert_allclose(units, [0, 1, np.nan, 3, 7], atol=1e-12)


def test_a_large_offset_costs_no_digits_and_the_input_is_untouched():
    rng = np.random.default_rng(4)
    effects, values = FixedEffects(factors("chain", rng)), rng.integers(9, size=(400, 2)) * 1.0
    shifted = values + 1e12
    assert_allclose(effects.demean(shifted), effects.demean(values), atol=1e-12)
    assert_array_equal(shifted, values + 1e12)


def test_singletons_are_found_in_rounds_and_repeats_are_none():
    codes = [np.array([0, 0, 1, 1, 2, 2, 3, 3]), np.array([0, 1, 1, 2, 2, 3, 2, 3])]
    assert_array_equal(FixedEffects(codes).singletons, [1, 1, 1, 1, 0, 0, 0, 0])
    weights = np.array([2.0, 1, 1, 1, 1, 1, 1, 1])
    assert FixedEffects(codes, weights).singletons.sum() == 4
    assert not FixedEffects(codes, weights, frequency=True).singletons.any()
    assert_array_equal(FixedEffects(codes, np.r_[np.ones(7), 0]).singletons, [1] * 7 + [0])


def test_an_interaction_numbers_the_combinations_that_occur():
    codes = [np.array([2, 0, 2, 0]), np.array([1, 5, 1, 0]), np.array([0, 0, 0, 1])]
    joint, combinations = interaction(codes)
    assert_array_equal(joint, [2, 1, 2, 0])
    assert_array_equal(combinations[joint], np.column_stack(codes))


@pytest.mark.filterwarnings("ignore")  # pyfixest's own, on singletons and on pandas
@pytest.mark.parametrize("by", [[], ["unit"], ["region"], ["other"], ["region", "period"]])
def test_parameters_and_singletons_are_counted_as_in_pyfixest(by):
    pyfixest = pytest.importorskip("pyfixest")
    rng = np.random.default_rng(5)
    unit, period, other = (rng.integers(size, size=300) for size in (120, 12, 15))
    data = pd.DataFrame({"unit": unit, "period": period, "other": other, "region": unit // 8})
    data[["x", "y"]] = rng.normal(size=(300, 2))
    vcov = {"CRV1": "+".join(by)} if by else "hetero"
    fit = pyfixest.feols("y ~ x | unit + period", data, vcov=vcov)
    effects = FixedEffects([unit, period])
    assert 300 - effects.singletons.sum() == fit._N < 300
    assert effects.n_parameters([data[name].to_numpy() for name in by]) + 1 == fit._df_k
