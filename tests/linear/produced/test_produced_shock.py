"""The produced shock's effect is exact, and its bands are Anderson and Rubin's."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from funcivlearn import F2SLS, FIVE, FunctionalPCR, GaussianProcessIV, TikhonovIV

N = 180
X_GRID = np.array([0, 0.1, 0.15, 0.4, 0.7, 0.8, 1])
Y_GRID = np.linspace(0, 1, 5)
SLOPES = np.cos(3 * np.subtract.outer(X_GRID, Y_GRID)) / 7 + np.eye(7, 5)
BUMP = np.exp(-10 * (X_GRID - 0.7) ** 2)
#: For each kind of error, the further arguments of `fit`.
FACTS = {
    "classical": {},
    "robust": {},
    "hac": {},
    "cluster": {"clusters": np.arange(N) // 6},
    "cr3": {"clusters": np.arange(N) // 6},
    "driscoll_kraay": {"periods": np.arange(N) % 45},
}

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")


def draw(seed=0, strength=1.0, noise=1.0, n_instruments=4):
    """Curves on an uneven grid, with a control and a fixed effect that confound them."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(N, n_instruments))
    control, firm = Z[:, 0] + rng.normal(size=N), np.arange(N) // 6
    confounder = rng.normal(size=(N, 1))
    moves = np.cos(np.pi * np.outer(np.arange(n_instruments), X_GRID))
    shared = (control + np.sin(firm))[:, None]
    x = strength * Z @ moves + confounder + 0.3 * rng.normal(size=(N, 7)) + shared
    y = x @ SLOPES + noise * (confounder + 0.3 * rng.normal(size=(N, 5))) + 2 * shared
    X = pd.DataFrame(x, columns=X_GRID).assign(control=control, firm=firm)
    return {"X": X, "y": pd.DataFrame(y, columns=Y_GRID), "Z": Z}


def fit(data, cov_type="robust", estimator=FIVE, **facts):
    model = estimator(controls="control", absorb="firm", cov_type=cov_type)
    return model.fit(**data, **FACTS[cov_type] | facts)


@pytest.mark.parametrize("cov_type", FACTS)
def test_without_noise_the_estimate_is_the_produced_shocks_effect(cov_type):
    weights = np.random.default_rng(1).uniform(0.5, 2, N)
    model = fit(draw(noise=0), cov_type, sample_weight=weights)
    effect = model.effect(BUMP, target="produced")
    assert np.abs(effect.gap).max() > 0.05
    assert_allclose(effect.shock - effect.gap, BUMP)
    assert_allclose(effect.estimate, effect.shock @ SLOPES, rtol=0, atol=1e-10)
    # The produced shock is as large as the asked one: the gap is orthogonal to it over the grid.
    assert abs(np.sum(effect.gap * BUMP * np.gradient(X_GRID) * [0.5, 1, 1, 1, 1, 1, 0.5])) < 1e-10
    contrast = model.contrast(BUMP, at={1.0: 1, 0.0: -1}, target="produced")
    assert_allclose(contrast.estimate, effect.estimate[-1] - effect.estimate[0])


@pytest.mark.parametrize("cov_type", FACTS)
def test_one_regressor_and_one_instrument_give_the_anderson_rubin_set(cov_type):
    data = draw(strength=0.6, n_instruments=1)
    data["X"] = data["X"][[0.4, "control", "firm"]]
    model = fit(data, cov_type, sample_weight=np.arange(N) % 3 + 0.5)
    result = model.contrast(1.0, 1.0, target="produced")
    assert_allclose([(result.lower, result.upper)], model.anderson_rubin().intervals, rtol=1e-6)
    assert not result.gap.any()


def test_the_interval_holds_the_slopes_that_a_t_test_accepts():
    rng = np.random.default_rng(2)
    z, confounder = rng.normal(size=(2, N))
    x = 0.4 * z + confounder
    y = x + confounder * np.abs(z) + rng.normal(size=N)
    result = FIVE().fit(x[:, None], y, z).contrast(1.0, target="produced", level=0.9)
    for end in (result.lower, result.upper):
        errors = y - end * x
        scores = (z - z.mean()) * (errors - errors.mean())
        assert_allclose(stats.ttest_1samp(scores, 0).pvalue, 0.1)


def test_classical_errors_give_the_same_estimate_from_sums_alone():
    data = draw()
    classical, robust = (fit(data, kind) for kind in ("classical", "robust"))
    restored = pickle.loads(pickle.dumps(classical)).effect(BUMP, target="produced")
    expected = robust.effect(BUMP, target="produced")
    assert_allclose(restored.estimate, expected.estimate)
    assert_allclose(restored.std_error, expected.std_error, rtol=0.25)
    assert classical._fit.sample.rows is None


def test_every_estimator_gives_the_same_answer():
    first, *others = (
        fit(draw(), estimator=estimator).effect(BUMP, target="produced").to_frame()
        for estimator in (FIVE, F2SLS, TikhonovIV, GaussianProcessIV)
    )
    for other in others:
        assert_allclose(other, first)


def test_units_and_the_order_of_columns_change_nothing():
    data = draw()
    expected = fit(data).effect(BUMP, target="produced", max_effect=2, direct_effect=0.1)
    X = data["X"].copy()
    X[list(X_GRID)] *= 1000
    changed = {"X": X.iloc[:, ::-1], "y": 5 * data["y"].iloc[:, ::-1], "Z": data["Z"] / 7}
    shock = pd.Series(1000 * BUMP, X_GRID)
    found = fit(changed).effect(shock, target="produced", max_effect=0.01, direct_effect=0.5)
    assert_allclose(found.to_frame(), 5 * expected.to_frame(), rtol=1e-6)
    assert_allclose(found.shock.sort_index(), 1000 * expected.shock)


@pytest.mark.filterwarnings("ignore:.*(scale|unit):UserWarning")
@pytest.mark.parametrize("cov_type", ["classical", "robust"])
def test_the_unit_of_one_named_regressor_changes_no_other(cov_type):
    rng = np.random.default_rng(5)
    Z = rng.normal(size=(N, 3))
    confounder = rng.normal(size=N)
    X = pd.DataFrame({"price": Z[:, 0] + confounder, "income": Z @ [0.5, 1, 0] + confounder})
    y = X @ [2, -1] + confounder
    expected, found = (
        FIVE(2, cov_type=cov_type).fit(X * [1, unit], y, Z).contrast([0, unit], target="produced")
        for unit in (1, 1e4)
    )
    assert_allclose([found.lower, found.upper], [expected.lower, expected.upper])
    assert abs(found.gap["price"]) < 0.2


def test_irrelevant_instruments_give_infinite_bands_or_cover():
    """An instrument that is learned from its own rows would cover about a third of the time."""
    results = [
        FIVE(1, controls=["control"], absorb="firm")
        .fit(**draw(seed, strength=0, n_instruments=8))
        .contrast(1.0, at={0.0: 1}, target="produced")
        for seed in range(60)
    ]
    covers = [result.lower <= result.shock @ SLOPES[:, 0] <= result.upper for result in results]
    assert np.mean(covers) >= 0.9
    assert np.mean([np.isinf(result.upper) for result in results]) >= 0.85
    assert all(result.p_value > 0.05 for result in results if np.isinf(result.upper))


def test_rows_that_are_sorted_by_the_outcome_give_no_bias():
    """Folds of consecutive rows would depend on the errors, and give about 0.73."""
    rng = np.random.default_rng(4)
    Z = rng.normal(size=(20_000, 4))
    confounder, noise = rng.normal(size=(2, len(Z)))
    x = 1.0 * (Z @ [0.5, 0.3, 0, 0] + confounder + 0.5 * noise > 0.5)
    y = x + confounder
    shuffled, by_outcome = (
        FIVE(1).fit(x[rows, None], y[rows], Z[rows]).contrast(1.0, target="produced")
        for rows in (np.arange(len(y)), np.argsort(y))
    )
    assert abs(by_outcome.estimate - shuffled.estimate) < shuffled.std_error / 2


@pytest.mark.parametrize("cov_type", ["classical", "robust"])
@pytest.mark.parametrize("n_firms", [2, 30])
def test_singletons_and_rows_without_weight_change_nothing(cov_type, n_firms):
    data = draw()
    rows = np.arange(N)
    data["X"]["firm"] = np.where(rows < 10, -1 - rows, rows % n_firms)
    weights = 1.0 * (rows < N - 7)
    padded = fit(data, cov_type, sample_weight=weights)
    trimmed = fit({name: values[10:-7] for name, values in data.items()}, cov_type)
    assert_allclose(
        padded.effect(BUMP, target="produced").to_frame(),
        trimmed.effect(BUMP, target="produced").to_frame(),
    )


@pytest.mark.filterwarnings("ignore::funcivlearn.InferenceWarning")
def test_two_way_clusters_in_opposite_orders_still_give_an_instrument():
    """No fold comes before another in both ways."""
    rows = np.arange(N)
    model = fit(draw(noise=0), "cluster", clusters=np.c_[rows // 20, 17 - rows // 10])
    effect = model.effect(BUMP, target="produced")
    assert np.isfinite(effect.estimate).all()
    assert_allclose(effect.estimate, effect.shock @ SLOPES, atol=1e-10)


def test_a_true_max_effect_covers_the_asked_shock():
    model = fit(draw(strength=5, n_instruments=1))
    truth = BUMP @ SLOPES
    plain = model.effect(BUMP, target="produced")
    bounded = model.effect(BUMP, target="produced", max_effect=np.abs(SLOPES).sum(axis=0).max())
    assert ((truth < plain.lower) | (plain.upper < truth)).any()
    assert ((bounded.lower < truth) & (truth < bounded.upper)).all()
    assert_allclose(bounded.estimate, plain.estimate)


def test_a_direct_effect_widens_the_interval_by_its_ratio_to_the_first_stage():
    z = np.random.default_rng(3).normal(size=N)
    z = (z - z.mean()) / z.std()
    x = 2 * z + 1e-6 * np.cos(np.arange(N))
    with pytest.warns(UserWarning, match="Z"):  # it all but repeats X
        model = FIVE().fit(x[:, None], 3 * x + 1e-6 * np.sin(np.arange(N)), z)
    result = model.contrast(1.0, target="produced", direct_effect=0.5)
    # The margin is the direct effect over the smallest first stage that a t test accepts.
    smallest = stats.ttest_1samp(z * x, 0).confidence_interval().low
    assert_allclose([result.lower, result.upper], [3 - 0.5 / smallest, 3 + 0.5 / smallest], 1e-5)


def test_the_summary_gives_the_bounds_at_which_the_sign_is_lost():
    model = fit(draw())
    (heading,) = (name for name in model.summary().sections if "shock that Z produces" in name)
    row = model.summary().sections[heading].iloc[0]
    assert row["lower"] == pytest.approx(model.contrast(1.0, target="produced").lower)
    for name in ("max_effect", "direct_effect"):
        result = model.contrast(1.0, target="produced", **{name: row[name]})
        assert_allclose([result.lower, result.p_value], [0, 0.05], atol=1e-7)


def test_the_plot_shows_both_shocks_beside_the_effect():
    effect = fit(draw()).effect(BUMP, target="produced")
    ax = effect.plot()
    effect.plot(ax, label="again")
    _, panel = ax.figure.axes
    lines = {line.get_label(): line.get_ydata() for line in panel.lines}
    assert_allclose(lines["asked"], BUMP)
    assert_allclose(lines["produced"], effect.shock)
    weak = fit(draw(strength=0)).effect(BUMP, target="produced").plot(plt.subplots()[1])
    assert "pointwise band: infinite" in weak.get_legend_handles_labels()[1]


def test_bad_requests_are_refused_with_their_remedy():
    data = draw()
    model = fit(data)
    with pytest.raises(ValueError, match="shock is zero at every point"):
        model.effect(0.0, target="produced")
    for name in ("max_effect", "direct_effect"):
        with pytest.raises(ValueError, match=name):
            model.effect(1.0, target="produced", **{name: -1})
        with pytest.raises(ValueError, match=f"{name} is set, but target='true'"):
            model.contrast(1.0, **{name: 1})
    with pytest.raises(ValueError, match="'true', 'projected', 'produced'"):
        model.effect(1.0, target="produce")
    with pytest.raises(ValueError, match="needs instruments"):
        fit(data, estimator=FunctionalPCR).effect(1.0, target="produced")
    in_batches = FIVE(cov_type="classical", controls=["control", "firm"]).partial_fit(**data)
    with pytest.raises(ValueError, match="kept only their moments.*Call fit"):
        in_batches.effect(1.0, target="produced")
    assert "only a fit in memory" in " ".join(in_batches.summary().notes)
    x = data["X"][list(X_GRID)].to_numpy()
    fixed_total = FIVE().fit(x - x.mean(axis=1, keepdims=True), data["y"], data["Z"])
    with pytest.raises(ValueError, match="never varies in the direction of shock"):
        fixed_total.effect(1.0, target="produced")
