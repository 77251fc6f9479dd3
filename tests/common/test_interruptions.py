"""Ctrl-C during a refit leaves the old model, and a fit gives BLAS its threads back."""

import pickle
import sys
from copy import deepcopy
from functools import partial
from inspect import CO_GENERATOR
from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from threadpoolctl import ThreadpoolController, threadpool_limits

import funcivlearn
from funcivlearn._core.running.parallel import one_thread
from tests.common.cases import CASES

PACKAGE = str(Path(funcivlearn.__file__).parent)


def interrupted(call, at):
    """Press Ctrl-C as `call` enters its `at`-th function of ours.

    Return -1, or if the call ended before that, the number of functions that it entered.
    """
    count = 0

    def trace(frame, event, argument):
        nonlocal count
        code = frame.f_code
        # An exception cannot leave a generator that is being cleaned up.
        if code.co_filename.startswith(PACKAGE) and not code.co_flags & CO_GENERATOR:
            count += 1
            if count == at and code.co_name != "__exit__":
                raise KeyboardInterrupt

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        call()
    except KeyboardInterrupt:
        return -1
    finally:
        sys.settrace(earlier)
    return count


def other_data(case):
    """Fewer rows, with other values, so that every fitted attribute would change."""
    data = {name: part.iloc[: len(part) * 3 // 4] for name, part in case.data.items()}
    measured = [label for label in data["X"] if label not in ("time", "who")]
    data["X"] = data["X"].copy()
    data["X"][measured] *= 3
    return data


REFITS = [
    pytest.param(case, method, id=f"{case}.{method}")
    for case in CASES
    for method in ("fit", "partial_fit")
    if hasattr(case.model, method)
]


@pytest.mark.filterwarnings(
    "ignore::funcivlearn.WeakInstrumentsWarning"
)  # two samples in different units
@pytest.mark.parametrize(("case", "method"), REFITS)
def test_an_interrupted_refit_leaves_the_old_model(case, method):
    old = case.fit(case.data)
    data = other_data(case)
    n_calls = interrupted(partial(getattr(deepcopy(old), method), **data), at=0)

    # A model changes late in its fit, so Hypothesis's taste for small numbers looks there most.
    @settings(max_examples=3)
    @given(calls_left=st.integers(0, n_calls - 1))
    def check(calls_left):
        model = deepcopy(old)
        stored = pickle.dumps(model)
        outcome = interrupted(partial(getattr(model, method), **data), at=n_calls - calls_left)
        assume(outcome == -1)  # a cache may have spared this fit some calls
        assert pickle.dumps(model) == stored

    check()


def test_fits_that_overlap_give_blas_its_threads_back():
    def threads():
        return {
            pool["num_threads"] for pool in ThreadpoolController().select(user_api="blas").info()
        }

    with threadpool_limits(2, user_api="blas"):
        before = threads()
        first, second = one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
