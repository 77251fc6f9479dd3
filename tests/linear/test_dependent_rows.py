"""Self-tuned spectral fits on rows that resemble one another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from funcivlearn import FIVE, TikhonovIV

pytestmark = pytest.mark.filterwarnings("ignore::funcivlearn.WeakInstrumentsWarning")

GRID = np.linspace(0, 1, 16)
BASIS = np.cos(np.pi * np.outer(np.arange(16), GRID)) / np.arange(1, 17)[:, None]
SLOPES = (1 + np.outer(GRID, GRID)) / 16
CLUSTERS = np.arange(360) // 20


def simulate(cov_type, seed):
    rng = np.random.default_rng(seed)
    draws = rng.normal(size=(3, 360, 16))
    if cov_type == "hac":
        z, v, e = lfilter([0.6], [1, -0.8], draws, axis=1) @ BASIS
    else:
        z, v, e = (draws + rng.normal(size=(3, 18, 16))[:, CLUSTERS]) @ BASIS / np.sqrt(2)
    X = z + 0.7 * v
    return X, X @ SLOPES.T + 0.5 * (v + e), z


@pytest.mark.parametrize("estimator", [FIVE, TikhonovIV])
@pytest.mark.parametrize("cov_type", ["hac", "cluster"])
def test_tuning_for_them_halves_the_error(estimator, cov_type):
    facts, errors = {"clusters": CLUSTERS} if cov_type == "cluster" else {}, []
    for seed in range(15):
        data = simulate(cov_type, seed)
        fits = estimator(cov_type=cov_type).fit(*data, **facts), estimator().fit(*data)
        errors.append([np.sum((fit.coef_ - SLOPES) ** 2) for fit in fits])
    aware, unaware = np.mean(errors, axis=0)
    assert aware < unaware / 2


def test_among_few_clusters_true_effect_bands_are_the_jackknifes():
    data = simulate("cluster", 0)
    plain, jackknife = (
        FIVE(cov_type=cov_type).fit(*data, clusters=CLUSTERS) for cov_type in ("cluster", "cr3")
    )
    assert_allclose(plain.effect(1.0).std_error, jackknife.effect(1.0).std_error)
    errors = [fit.effect(1.0, target="projected").std_error.mean() for fit in (plain, jackknife)]
    assert errors[0] < errors[1]


def test_in_time_true_effect_bands_make_up_for_leverage():
    data = simulate("hac", 0)
    tuned = FIVE(cov_type="hac").fit(*data)
    fixed = FIVE(tuned.n_components_, cov_type="hac").fit(*data)
    widened, plain = (model.effect(1.0) for model in (tuned, fixed))
    factor = widened.adjustments["the mean leverage of dependent rows"]
    assert 1.02 < factor < 1.2
    # Both bands add the same allowances for bias, which dilute that factor.
    ratio = widened.std_error / plain.std_error
    assert 1 < ratio.min() <= ratio.max() < factor
