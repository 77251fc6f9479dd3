"""Tuning one variance per block, against SciPy's densities and optimiser and ridge regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from funcivlearn._core.algebra.evidence import BlockModel

NOISE = 0.3 * np.eye(30) + 0.1


@pytest.fixture
def model():
    """Three blocks, of which the first and the last share a variance."""
    rng = np.random.default_rng(0)
    designs = [rng.normal(size=(30, width)) for width in (4, 6, 3)]
    weights = rng.normal(size=13) * np.repeat([1, 0.2, 1], [4, 6, 3])
    error = np.linalg.cholesky(NOISE) @ rng.normal(size=30)
    return BlockModel(np.hstack(designs) @ weights + error, designs, [0, 1, 0])


def prior_of_weights(variances):
    return np.repeat(np.asarray(variances)[[0, 1, 0]], [4, 6, 3])


def log_density(model, variances):
    design = np.hstack(model.designs)
    covariance = NOISE + design * prior_of_weights(variances) @ design.T
    return stats.multivariate_normal(cov=covariance).logpdf(model.moments)


def test_the_evidence_is_the_normal_density_of_the_moments(model):
    evidence = model.evidence(np.array([0.7, 0.1]), NOISE)
    constant = 15 * np.log(2 * np.pi)
    assert evidence.log_likelihood - constant == pytest.approx(log_density(model, [0.7, 0.1]))
    assert_allclose(evidence.precision @ model.moments, evidence.solve(model.moments))


def test_the_weights_are_those_of_generalised_ridge_regression(model):
    design = np.hstack(model.designs)
    weighted = np.linalg.solve(NOISE, design).T
    penalty = np.diag(1 / prior_of_weights([0.7, 0.1]))
    expected = np.linalg.solve(weighted @ design + penalty, weighted @ model.moments)
    weights = model.weights(model.evidence(np.array([0.7, 0.1]), NOISE))
    assert_allclose(np.concatenate(weights), expected, rtol=1e-5)


def test_the_search_finds_the_posterior_mode(model):
    def loss(log_spreads):
        spreads = np.exp(log_spreads)
        log_prior = stats.gamma(0.3).logpdf(spreads) + log_spreads  # with the log's Jacobian
        return -log_density(model, spreads**2) - log_prior.sum()

    expected = np.exp(2 * optimize.minimize(loss, [0, 0]).x)
    found = model.maximise(np.full(2, 0.02), NOISE, tolerance=1e-10)
    assert_allclose(found.variances, expected, rtol=1e-3)


def test_a_variance_of_zero_stays_zero(model):
    variances = model.maximise(np.array([0, 0.02]), NOISE, tolerance=0.1).variances
    assert variances[0] == 0
    assert variances[1] > 0.02
