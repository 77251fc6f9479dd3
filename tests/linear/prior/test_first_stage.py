"""The prior's first stage, which keeps noise in X from acting as an instrument."""

import numpy as np
import pytest

from funcivlearn import (
    FunctionalPCR,
    GaussianProcessIV,
)
from funcivlearn.exceptions import InferenceWarning
from tests.linear.prior.designs import ignore_weak, simulate


@ignore_weak
def test_irrelevant_instruments_do_not_pull_towards_least_squares():
    X, y, Z, _ = simulate(lambda s, t: 0 * s * t, relevance=0)
    model = GaussianProcessIV().fit(X, y, Z)
    assert np.abs(model.kernel_).max() < 0.1 * np.abs(FunctionalPCR(3).fit(X, y).kernel_).max()
    with pytest.warns(InferenceWarning, match="identified"):
        assert model.contrast(1.0, 1.0).p_value > 0.05
