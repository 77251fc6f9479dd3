import numpy as np
import pytest
from sklearn.utils import Bunch

from funcivlearn import IVProbit, RegularizedTSLS
from funcivlearn.datasets import load_mroz, make_probit_instruments
from tests.many_instruments.courts import cases


@pytest.fixture
def mroz():
    women = load_mroz()
    X = women[["nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]]
    return Bunch(X=X, y=women["inlf"], Z=women["huseduc"], women=women)


@pytest.fixture
def data():
    """Twelve instruments, strong enough that no fit warns."""
    return make_probit_instruments(
        300, n_instruments=13, relevant=0.8, concentration=300, random_state=0
    )


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(params=[IVProbit, RegularizedTSLS])
def Model(request):
    return request.param


@pytest.fixture
def court(rng):
    return cases(rng)
