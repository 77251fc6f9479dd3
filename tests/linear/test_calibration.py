"""Quick simulations of coverage, size and power. The long ones are benchmarks.

A count of misses is held to the 99.9% binomial range of the rate that is promised.
"""

import numpy as np
import pytest
from scipy import stats

from benchmarks._linear_designs import own_design, weights
from funcivlearn import FIVE, TikhonovIV
from funcivlearn.datasets import make_seong_seo

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")
REPS = 100
DEPENDENCE = [("heteroskedastic", "robust"), ("clustered", "cluster"), ("autocorrelated", "hac")]


def fit(data, cov_type):
    clusters = data.clusters if cov_type == "cluster" else None
    return FIVE(cov_type=cov_type).fit(data.X, data.y, data.Z, clusters=clusters)


def at_most(rate):
    return stats.binom.ppf(0.999, REPS, rate) / REPS


@pytest.mark.parametrize("estimator", [FIVE, TikhonovIV])
def test_bands_cover_the_true_effect_where_the_papers_do_not(estimator):
    missed = []
    for seed in range(REPS):
        data = make_seong_seo(500, design="noisy", n_points=20, random_state=seed)
        model = estimator().fit(data.X, data.y, data.Z)
        truth = data.kernel @ weights(data.grid)
        band, papers = model.effect(1), model.effect(1, target="projected")
        missed.append(
            [
                np.mean((truth < band.lower) | (truth > band.upper)),
                np.any((truth < band.uniform_lower) | (truth > band.uniform_upper)),
                np.mean((truth < papers.lower) | (truth > papers.upper)),
            ]
        )
    pointwise, uniform, projected = np.mean(missed, axis=0)
    assert pointwise <= at_most(0.05)
    assert uniform <= at_most(0.05)
    assert projected > at_most(0.05)


# A few of the autocorrelated samples look like trends. They count all the same.
@pytest.mark.filterwarnings("ignore:.*a season or a unit root:funcivlearn.SpecificationWarning")
@pytest.mark.parametrize(("errors", "cov_type"), DEPENDENCE)
def test_size_and_power(errors, cov_type):
    null, false = [], []
    for seed in range(REPS):
        data = own_design(400, errors=errors, random_state=seed, endogeneity=0)
        model = fit(data, cov_type)
        band, truth = model.effect(1), data.kernel @ weights(model.x_grid_)
        noise = fit(own_design(400, errors=errors, random_state=seed, relevance=0), cov_type)
        tests = [
            model.test_exogeneity(),
            model.test_overidentification(),
            noise.test_operator(data.kernel),
            noise.test_significance(1, weights(model.y_grid_) @ data.kernel),
        ]
        missed = np.any((truth < band.uniform_lower) | (truth > band.uniform_upper))
        null.append([missed, *(test.p_value < 0.05 for test in tests)])
        if seed < 10:
            wrong = fit(own_design(400, errors=errors, random_state=seed, invalidity=0.5), cov_type)
            endogenous = fit(own_design(400, errors=errors, random_state=seed), cov_type)
            tests = [wrong.test_overidentification(), endogenous.test_exogeneity()]
            tests += [model.test_operator(0.5 * data.kernel), model.test_significance()]
            false.append([test.p_value < 0.05 for test in tests])
    assert np.mean(null, axis=0).max() <= at_most(0.05)
    assert np.mean(false, axis=0).min() >= 0.9


@pytest.mark.parametrize("strength", [0, 0.1])
def test_anderson_rubin_covers_however_weak_the_instruments(strength):
    sets = []
    for seed in range(REPS):
        rng = np.random.default_rng(seed)
        Z, v = rng.normal(size=(200, 3)), rng.normal(size=200)
        x = strength * Z[:, 0] + v
        y = 2 * x + (v + 0.2 * rng.normal(size=200)) * np.abs(Z[:, 1])
        sets.append(FIVE().fit(x[:, None], y, Z).anderson_rubin())
    assert np.mean([2 not in found for found in sets]) <= at_most(0.05)
    assert np.mean([1e9 in found for found in sets]) > 0.5
