"""One plain 2SLS, as each family spells it, and as linearmodels computes it."""

import numpy as np
import pandas as pd
from linearmodels.iv import IV2SLS
from scipy.signal import lfilter

import funcivlearn as fl

LINEAR = ["FIVE", "F2SLS", "TikhonovIV"]
LEAST_SQUARES = [*LINEAR, "RegularizedTSLS", "ConcurrentIV", "NonlinearIV"]


def study(n=240, *, rho=0.0, strength=1.0, seed=0):
    """The outcome y, the endogenous x, its instruments z and z2, and controls w and w2."""
    draws = np.random.default_rng(seed).normal(size=(6, n))
    z, z2, w, w2, u, v = lfilter([1], [1, -rho], draws)
    u = u * np.sqrt(0.5 + 0.5 * z**2)
    x = strength * (z + 0.5 * z2) + 0.3 * w + 0.6 * u + v
    y = 0.7 * x + 0.5 * w - w2 + u
    return pd.DataFrame({"y": y, "x": x, "z": z, "z2": z2, "w": w, "w2": w2})


def fit(
    family,
    data,
    controls=(),
    instruments=("z",),
    *,
    weights=None,
    clusters=None,
    outcome="y",
    **options,
):
    X, y, Z = data[["x", *controls]], data["y"].rename(outcome), data[list(instruments)]
    facts = {"sample_weight": weights} | ({} if clusters is None else {"clusters": clusters})
    if family == "ConcurrentIV":
        model = fl.ConcurrentIV(time="t", endogenous="x", alpha=0, **options)
        return model.fit(X.assign(t=0), y, Z, **facts)
    if clusters is not None:
        options = {"cov_type": "cluster"} | options
    if family in ("RegularizedTSLS", "IVProbit"):
        model = getattr(fl, family)("x", regularizer=None, jackknife=False, **options)
        return model.fit(X, y > y.median() if family == "IVProbit" else y, Z, **facts)
    tuning = {
        "TikhonovIV": {"alpha": 1e-13},
        "GaussianProcessIV": {},
        "NonlinearIV": {"linear": True},
    }.get(family)
    options |= {"n_components": 1} if tuning is None else tuning
    return getattr(fl, family)(controls=list(controls) or None, **options).fit(X, y, Z, **facts)


def row(*args, **options):
    return fit(*args, **options).coefficients().loc["x"]


def reference(data, controls=(), instruments=("z",), *, weights=None, **options):
    exogenous = data[list(controls)].assign(intercept=1.0)
    model = IV2SLS(data["y"], exogenous, data["x"], data[list(instruments)], weights=weights)
    return model.fit(debiased=True, **options)
