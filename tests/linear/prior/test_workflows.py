"""The prior in batches, searches, comparisons and transformed models."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV

from funcivlearn import (
    FIVE,
    FPCA,
    GaussianProcessIV,
    TransformedIV,
    compare_estimators,
    make_iv_scorer,
)


@pytest.mark.parametrize("cov_type", ["robust", "hac", "cluster"])
def test_batches_and_dask_give_the_fit_in_memory(data, cov_type):
    X, y, Z = (part.to_numpy() for part in data)
    clusters = np.arange(300) // 6 if cov_type == "cluster" else None
    expected, streamed, lazy = (GaussianProcessIV(["smooth"], cov_type=cov_type) for _ in range(3))
    expected.fit(X, y, Z, clusters=clusters)
    halves = [slice(140), slice(140, None)]
    for rows in halves:
        streamed.partial_fit(X[rows], y[rows], Z[rows])
    facts = [None if clusters is None else clusters[rows] for rows in halves]
    streamed.second_pass([(X[r], y[r], Z[r], None, c) for r, c in zip(halves, facts, strict=True)])
    lazy.fit(da.from_array(X, 150), y, Z, clusters=clusters)
    for other in (streamed, lazy, pickle.loads(pickle.dumps(expected))):
        assert_allclose(other.effect(1.0).to_frame(), expected.effect(1.0).to_frame())


def test_it_serves_in_searches_comparisons_and_transformed_models(data):
    X, y, Z = data
    small = GaussianProcessIV(["smooth"])
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(small, {"alpha": [1, 1e4]}, scoring=make_iv_scorer(), cv=2)
        assert search.fit(X, y, Z=Z).best_params_ == {"alpha": 1}
    assert len(compare_estimators({"prior": small, "five": FIVE()}, X, y, Z, cv=2)) == 2
    direct = small.fit(X, y, Z).contrast(1.0, 1.0)
    through = TransformedIV(small, z_transformer=FPCA(8)).fit(X, y, Z).contrast(1.0, 1.0)
    assert through.estimate == pytest.approx(direct.estimate, abs=direct.std_error)
    assert through.prior_share is not None


def test_a_transformed_model_takes_a_bias_bound(data, model):
    scaled = TransformedIV(GaussianProcessIV(), y_transformer=FPCA()).fit(*data)
    rows = [scaled.contrast(1.0, 1.0, bias_bound=bound) for bound in (0, 5)]
    assert rows[1].lower < rows[0].lower < rows[0].upper < rows[1].upper
    plain = TransformedIV(GaussianProcessIV()).fit(*data).effect(1.0, bias_bound=3)
    assert_allclose(plain.upper, model.effect(1.0, bias_bound=3).upper)
    with pytest.raises(ValueError, match="FIVE has no prior"):
        TransformedIV(FIVE()).fit(*data).effect(1.0, bias_bound=3)
