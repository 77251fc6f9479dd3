import numpy as np
import pandas as pd
import pytest
from sklearn.utils import Bunch

from funcivlearn import F2SLS, FIVE, FunctionalPCR, FunctionalRidge, TikhonovIV
from funcivlearn.datasets import make_seong_seo


@pytest.fixture(params=[FIVE, F2SLS, TikhonovIV, FunctionalPCR, FunctionalRidge])
def estimator(request):
    return request.param


@pytest.fixture(params=[FIVE, F2SLS, TikhonovIV])
def iv_estimator(request):
    return request.param


@pytest.fixture
def curves():
    return make_seong_seo(400, n_points=15, random_state=0)


@pytest.fixture
def table():
    """Three endogenous columns, five instruments, two outcomes and two controls."""
    rng, n = np.random.default_rng(0), 400
    Z, confounder = rng.normal(size=(n, 5)), rng.normal(size=(n, 1))
    controls = pd.DataFrame(
        {"heat": rng.normal(size=n) + Z[:, 0], "day": rng.choice(list("abc"), n)}
    )
    exog = pd.get_dummies(controls, drop_first=True, dtype=float).assign(const=1.0)
    x = Z @ (np.eye(5, 3) + 0.2) + confounder + rng.normal(size=(n, 3)) + exog.to_numpy()[:, :3]
    noise = (confounder + rng.normal(size=(n, 2))) * (1 + np.abs(Z[:, :1]))
    y = x @ [[1, 2], [0, -1], [3, 1]] + exog.to_numpy() @ rng.normal(size=(4, 2)) + noise
    x = pd.DataFrame(x, columns=["p", "q", "r"])
    return Bunch(
        X=x.join(controls), x=x, exog=exog, y=y, Z=Z, controls=["heat", "day"],
        clusters=rng.integers(40, size=n), weights=rng.uniform(0.5, 2, n),
    )  # fmt: skip
