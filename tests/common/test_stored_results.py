"""Results, scorers and fitted searches that users stored with a release keep opening."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import funcivlearn.results
from tests.common.record import open_stored
from tests.common.record_results import STORED, figures, search_figures

PATHS = sorted(STORED.glob("*/results/*.pickle"))
SEARCHES = [path for path in PATHS if path.stem.startswith("search")]
RESULTS = [path for path in PATHS if path not in SEARCHES]


def _name(path):
    return f"{path.parents[1].name}/{path.stem}"


def _assert_recorded(found, path):
    with np.load(path.with_suffix(".npz")) as recorded:
        assert len(recorded) > 0
        for name, expected in recorded.items():
            assert_allclose(found[name], expected, rtol=1e-6, atol=1e-9, err_msg=name)


def test_every_type_of_result_is_stored():
    assert {type(open_stored(path)).__name__ for path in RESULTS} == set(
        funcivlearn.results.__all__
    )


@pytest.mark.parametrize("path", RESULTS, ids=_name)
def test_a_stored_result_holds_its_figures_and_can_be_shown(path):
    result = open_stored(path)
    _assert_recorded(figures(result), path)
    assert "\n" in repr(result) or result.name in repr(result)
    assert len(result.to_frame()) > 0
    if hasattr(result, "_repr_html_"):
        assert "<table" in result._repr_html_()
    if hasattr(result, "plot"):
        assert result.plot() is not None


@pytest.mark.parametrize("path", SEARCHES, ids=_name)
def test_a_stored_search_predicts_and_scores_as_it_did(path):
    _assert_recorded(search_figures(open_stored(path)), path)
