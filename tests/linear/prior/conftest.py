import pytest

from funcivlearn import (
    GaussianProcessIV,
)
from tests.linear.prior.designs import simulate


@pytest.fixture(scope="module")
def data():
    return simulate()[:3]


@pytest.fixture(scope="module")
def model(data):
    return GaussianProcessIV().fit(*data)
