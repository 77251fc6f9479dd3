"""Draws depend on the seed alone, however the work is shared out."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from funcivlearn._core.running.resampling import Resampler

GENERATORS = [np.random.default_rng, np.random.RandomState]


def draw(random_state, n_jobs=None):
    resampler = Resampler.read(random_state, n_jobs, False)
    return resampler.draw(np.random.Generator.random, n_draws=23, batch_size=5)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_every_backend_gives_the_same_draws(backend, n_jobs):
    with joblib.parallel_config(backend=backend):
        draws = draw(3, n_jobs)
    assert_array_equal(draws, draw(3))
    assert len(set(draws)) == 23


@pytest.mark.parametrize("make", [int, np.int64, *GENERATORS])
def test_equal_seeds_give_equal_draws(make):
    assert_array_equal(draw(make(1)), draw(make(1)))
    assert not np.isin(draw(make(1)), draw(make(2))).any()


@pytest.mark.parametrize("make", [lambda _: None, *GENERATORS])
def test_a_generator_or_none_gives_new_draws_each_time(make):
    state = make(0)
    assert not np.isin(draw(state), draw(state)).any()


@pytest.mark.parametrize("seed", [-1, 0.5, "0", True])
def test_bad_seeds_are_refused(seed):
    with pytest.raises(ValueError, match="random_state"):
        draw(seed)
