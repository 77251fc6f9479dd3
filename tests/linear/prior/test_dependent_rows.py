"""Copies of a row carry no new information, and the prior's tuning must know it."""

import numpy as np
import pytest

from funcivlearn import GaussianProcessIV
from tests.linear.prior.designs import ignore_weak, simulate


@ignore_weak
@pytest.mark.parametrize("seed", range(3))
def test_clusters_of_copied_rows_are_tuned_like_the_original_rows(seed):
    X, y, Z, _ = simulate(n=200, relevance=0.3, seed=seed)
    original = GaussianProcessIV(["smooth", "medium"]).fit(X, y, Z)
    rows = np.repeat(np.arange(200), 8)
    copies = [table.iloc[rows].reset_index(drop=True) for table in (X, y, Z)]
    clustered = GaussianProcessIV(["smooth", "medium"], cov_type="cluster")
    clustered.fit(*copies, clusters=rows)
    naive = GaussianProcessIV(["smooth", "medium"]).fit(*copies)

    def distance(model):
        return np.linalg.norm(model.coef_ - original.coef_)

    assert distance(clustered) < distance(naive) / 10
