"""The bound on a column's rounding error, against the error that rounding really made."""

import numpy as np
import pytest

from funcivlearn._core.algebra.rounding import rounding_variance


@pytest.mark.parametrize("level", [0, 9, 1e5, 1e9])
@pytest.mark.parametrize("as_text", [False, True])
def test_the_bound_holds_for_single_floats_and_is_no_thousand_times_too_large(level, as_text):
    exact = level + (1 + level / 100) * np.random.default_rng(0).normal(size=(1000, 1))
    single = exact.astype(np.float32)
    stored = (single.astype(str) if as_text else single).astype(float)
    error = np.var(stored - exact)
    assert error < rounding_variance(stored)[0] < 2000 * error


def test_doubles_counts_and_halves_are_exact():
    rng = np.random.default_rng(1)
    counts = rng.integers(10**7, 10**7 + 3, size=500)
    values = np.column_stack([rng.normal(size=500), counts, counts % 2])
    assert (rounding_variance(values) < 1e-29 * np.mean(values**2, axis=0)).all()
    halves = 2000 + rng.integers(9, size=(500, 1)) / 2
    assert rounding_variance(halves)[0] < 1e-7 * halves.var()
