"""Every widening of an error is named with its size, and those sizes account for all of it."""

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

from funcivlearn import FIVE, GaussianProcessIV, InferenceWarning
from funcivlearn.datasets import load_german_power

JACKKNIFE = "few clusters, by the jackknife (CR3)"
LEVERAGE = "the mean leverage of dependent rows"


def unadjusted(result):
    """The root mean square of a result's errors, with every named factor divided out."""
    return np.sqrt(np.mean(result.std_error**2)) / np.prod(list(result.adjustments.values()))


@pytest.fixture(scope="module")
def months():
    days = load_german_power().pivot(index="date", columns="hour")
    return {
        "X": days["price"],
        "y": days["fossil"],
        "Z": days["wind"],
        "clusters": days.index.month,
    }


def test_three_clustered_errors_of_one_fit_say_how_they_differ(months):
    tuned = FIVE(cov_type="cluster").fit(**months)
    fixed = FIVE(tuned.n_components_, cov_type="cluster").fit(**months)
    in_batches = FIVE(cov_type="cluster").partial_fit(months["X"], months["y"], months["Z"])
    in_batches.second_pass([months])
    results = [model.contrast(1.0, 1 / 24) for model in (tuned, fixed, in_batches)]

    assert results[0].std_error > 1.2 * results[1].std_error
    assert_allclose([unadjusted(result) for result in results], unadjusted(results[1]), rtol=1e-6)
    assert [JACKKNIFE in result.adjustments for result in results] == [True, False, False]
    assert [LEVERAGE in result.adjustments for result in results] == [False, False, True]
    assert f"{JACKKNIFE}" in str(tuned.summary())
    assert f"× {results[0].adjustments[JACKKNIFE]:.2f}" in str(tuned.summary())
    assert f"× {results[2].adjustments[LEVERAGE]:.2f} for {LEVERAGE}" in repr(results[2])


def test_the_priors_error_is_that_of_2sls_times_the_named_factors():
    rng = np.random.default_rng(0)
    z, confounder, noise = rng.normal(size=(3, 400))
    x = 0.35 * z + confounder + noise
    y = x + confounder
    model = GaussianProcessIV().fit(x[:, None], y, z)
    result = model.contrast(1.0, 1.0)
    two_stage = IV2SLS(y, np.ones(400), x, z).fit(debiased=True)

    assert result.adjustments["weak instruments"] > 1.1
    # The prior shrinks the estimate a little, and its sampling error in proportion.
    shrinkage = result.estimate / two_stage.params.iloc[1]
    assert_allclose(unadjusted(result), shrinkage * two_stage.std_errors.iloc[1], rtol=0.05)
    named = model.coefficients().attrs["adjustments"]
    assert_allclose(named["weak instruments"]["X"], result.adjustments["weak instruments"])


def test_plain_two_stage_least_squares_has_no_adjustment():
    rng = np.random.default_rng(1)
    z, confounder = rng.normal(size=(2, 200, 1))
    model = FIVE().fit(z + confounder, (z + 2 * confounder)[:, 0], z)
    result = model.contrast(1.0, 1.0)
    assert (result.errors, result.adjustments) == ("robust", {})
    assert "multiplied" not in str(model.summary())


def test_with_one_instrument_a_shock_slightly_out_of_reach_is_warned_of():
    rng = np.random.default_rng(2)
    z, confounder = rng.normal(size=(2, 400, 1))
    moved = np.linspace(0.5, 1.5, 5)  # a level shock has 11% of its squared length beside this
    X = z * moved + confounder + 0.1 * rng.normal(size=(400, 5))
    model = FIVE().fit(X, X.sum(axis=1) + confounder[:, 0], z)
    model.effect(moved)
    with pytest.warns(InferenceWarning, match="of the shock lies in directions.*'produced'"):
        model.effect(1.0)
