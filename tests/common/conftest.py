from functools import cache

import pytest

from tests.common.cases import CASES

_BY_NAME = {str(case): case for case in CASES}


@cache
def _clean_fit(name):
    return _BY_NAME[name].fit(_BY_NAME[name].data)


@pytest.fixture(params=CASES, ids=str)
def case(request):
    return request.param


@pytest.fixture
def fitted(case):
    """The model of the clean data, shared between tests: do not change it."""
    return _clean_fit(str(case))


@pytest.fixture
def expected(case, fitted):
    return case.answer(fitted, case.data["X"])
