import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from funcivlearn import FIVE, DataWarning, QuantileCurves, TransformedIV
from funcivlearn.exceptions import MemoryLimitError

LEVELS = [0, 0.01, 0.25, 0.5, 0.6, 0.93, 1]


def enumerated(values, size):
    return np.quantile(list(combinations(values, size)), LEVELS, axis=1).mean(axis=1)


@pytest.fixture
def samples():
    """Skewed, with ties, and with two of one size that are not neighbours."""
    rng = np.random.default_rng(0)
    return [rng.gamma(2, size=n).round(1) for n in (9, 6, 12, 9)]


@pytest.mark.parametrize(("common_size", "size"), [(2, 2), (np.int64(5), 5), ("smallest", 6)])
def test_quantiles_are_the_mean_over_all_subsamples(samples, common_size, size):
    model = QuantileCurves(grid=LEVELS, common_size=common_size)
    expected = [enumerated(values, size) for values in samples]
    assert_allclose(model.fit_transform(samples), expected, rtol=1e-12)
    assert_allclose(
        model.fit_transform(pd.DataFrame(map(pd.Series, samples))), expected, rtol=1e-12
    )
    assert model.common_size_ == size


def test_counts_are_repeats_and_equal_sampling_weights_are_nothing():
    values, counts = np.array([3.0, 1, 8, 4, 1]), np.array([2, 1, 0, 4, 3])
    model = QuantileCurves(grid=LEVELS, common_size=4)
    found = model.fit_transform([(values, counts), (values, np.full(5, 0.3))])
    assert_allclose(found, [enumerated(np.repeat(values, counts), 4), enumerated(values, 4)])


@pytest.mark.parametrize("size", [3, 2000])
def test_a_large_sample_with_a_huge_mean_has_the_known_mean_ranks(size):
    """Of the numbers 1 to n, the r-th least of m has the mean r·(n + 1)/(m + 1)."""
    n = 50_000
    model = QuantileCurves(common_size=size)
    found = model.fit_transform([1e12 + np.arange(n, 0, -1)])[0] - 1e12
    assert_allclose(found, (1 + model.grid_ * (size - 1)) * (n + 1) / (size + 1), atol=1e-3)


def test_smallest_is_fixed_in_fit_and_smaller_samples_are_refused(samples):
    model = QuantileCurves(grid=LEVELS, common_size="smallest").fit(samples)
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.transform([samples[2]]), [enumerated(samples[2], 6)])
    with pytest.raises(ValueError, match="row 'b' has 3 observations. Fit with common_size=3"):
        model.transform(pd.Series({"a": samples[0], "b": [1, 2, 3]}))
    refused = QuantileCurves(common_size=10)
    with pytest.raises(ValueError, match="3 of 4 samples in X are smaller"):
        refused.fit(samples)
    with pytest.raises(NotFittedError):
        refused.transform(samples)


@pytest.mark.parametrize("common_size", [1, 0, True, 2.5, "largest", [3], np.array([3, 4])])
def test_a_bad_common_size_is_refused(samples, common_size):
    with pytest.raises(ValueError, match="common_size=.* or 'smallest'"):
        QuantileCurves(common_size=common_size).fit(samples)


@pytest.mark.parametrize(
    ("weights", "weight_type", "error", "message"),
    [
        ([0.5, 1, 2], "auto", ValueError, "do not count whole repeats"),
        ([1, 2, 3], "sampling", ValueError, "do not count whole repeats"),
        ([1.5, 2, 3], "frequency", ValueError, "do not count whole repeats"),
        ([900, 1200, 400], "auto", ValueError, "counts or survey weights"),
        ([1e12, 1e12, 1e12], "frequency", MemoryLimitError, "Leave out common_size"),
    ],
)
def test_weights_without_subsamples_are_refused(weights, weight_type, error, message):
    with pytest.raises(error, match=message):
        QuantileCurves(common_size=2, weight_type=weight_type).fit_transform([([1, 2, 4], weights)])


def test_unequal_sizes_warn_only_of_levels_beyond_the_smallest_sample(samples):
    for grid in (None, [0.14, 0.5], [0.5, 0.86]):
        with pytest.warns(DataWarning, match=r"from 6 to 12 .*\(row 1\).*common_size='smallest'"):
            QuantileCurves(grid=grid).fit(samples)
    assert QuantileCurves(grid=6).fit(samples).common_size_ is None  # from 1/7 to 6/7
    assert len(QuantileCurves().fit([samples[0], samples[3]]).grid_) == 99


def test_class_size_has_no_false_effect_on_the_tails():
    rng = np.random.default_rng(0)
    small = rng.integers(2, size=600)
    sizes = np.where(small, 12, 24) + rng.integers(3, size=600)
    scores = [rng.normal(size=size) for size in sizes]

    def largest_t(common_size):
        model = TransformedIV(FIVE(1), y_transformer=QuantileCurves(common_size=common_size))
        effect = model.fit(sizes[:, None], scores, small).effect(-12)
        return np.abs(effect.estimate / effect.std_error).max()

    with pytest.warns(DataWarning, match="pass for an effect"):
        assert largest_t(None) > 5
    assert largest_t("smallest") < 3
