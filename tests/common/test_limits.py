"""A request that cannot fit in memory is refused at once, with its size and a remedy."""

import numpy as np
import pandas as pd
import pytest

import funcivlearn as fl
from tests.common.cases import CASES

BY_NAME = {str(case): case for case in CASES}
CURVES = BY_NAME["FIVE"].data
HUGE = 10**11


def fitted(name, **settings):
    case = BY_NAME[name]
    return type(case.model)(**case.model.get_params() | settings).fit(**case.data)


def many_dummies(model):
    n = 20_000
    x = np.random.default_rng(0).normal(size=n)
    model.fit(pd.DataFrame({"x": x, "group": pd.Categorical(np.arange(n) // 2)}), x > 0, x)


FINE_GRID = np.linspace(0, 11, 10**6)
REQUESTS = {
    "dummies, linear": lambda: many_dummies(fl.FIVE(controls="group")),
    "dummies, probit": lambda: many_dummies(fl.IVProbit(endogenous="x")),
    "test functions": lambda: fitted("FIVE").test_operator(0.0, HUGE),
    "density grid": lambda: fl.KernelDensitySmoother(grid=HUGE).fit_transform(CURVES["X"]),
    "quantile grid": lambda: fl.QuantileCurves(grid=HUGE).fit_transform(CURVES["X"]),
    "output grid": lambda: fl.CurveInterpolator(output_grid=FINE_GRID).fit(CURVES["X"]),
    "VAR draws": lambda: fitted("FunctionalVAR").impulse_response("rate", n_draws=HUGE),
    "VAR horizon": lambda: fitted("FunctionalVAR").impulse_response("rate", horizon=HUGE),
    "panel draws": lambda: fitted("ConcurrentIV", method="face", n_draws=HUGE),
}


@pytest.mark.parametrize("request_", REQUESTS.values(), ids=REQUESTS)
def test_refused_with_size_and_remedy(request_, monkeypatch):
    monkeypatch.setenv("FUNCIVLEARN_MAX_GB", "0.5")
    with pytest.raises(fl.MemoryLimitError, match=r"[\d,.]+ GB of memory.* limit is 0.5 GB. \w+"):
        request_()
