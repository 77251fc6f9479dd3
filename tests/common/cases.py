"""Every public estimator and transformer, each with small data that suit it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone

import funcivlearn as fl

HOURS = list(range(12))


def _curves(n=120):
    """Positive curves of whole numbers, which every dtype holds exactly."""
    rng = np.random.default_rng(0)
    basis = np.cos(np.pi * np.outer(np.arange(3), HOURS) / 11) * [[1], [0.7], [0.5]]
    z, v, e = rng.normal(size=(3, n, 3)) @ basis + 0.2 * rng.normal(size=(3, n, 12))
    x = z + 0.5 * v
    return [pd.DataFrame(np.round(1000 + 50 * part), columns=HOURS) for part in (x, x + v + e, z)]


def _data(kind):
    X, y, Z = _curves()
    if kind == "curves":
        return {"X": X, "y": y, "Z": Z}
    if kind == "one table":
        return {"X": X}
    if kind == "series":
        return {"X": X.assign(rate=y[3])}
    if kind == "long":
        rows = np.arange(120)[:, None], (np.arange(120)[:, None] + [0, 3, 7]) % 12
        X, y, Z = (part.to_numpy()[rows].ravel() for part in (X, y, Z))
        X = pd.DataFrame({"time": rows[1].ravel(), "who": np.arange(360) // 3, "price": X})
        return {"X": X.astype(float), "y": pd.Series(y), "Z": pd.Series(Z)}
    X = pd.DataFrame({"price": X[2], "heat": np.resize([3.0, 1, 4, 1, 5, 9, 2], 120)})
    return {"X": X, "y": (y[2] > 1000).astype(float) if kind == "binary" else y[2], "Z": Z}


@dataclass(frozen=True)
class Case:
    model: object
    kind: str
    follows: str = ""  # the input whose column order the output has
    name: str = ""

    def __str__(self):
        return self.name or type(self.model).__name__

    @property
    def data(self):
        return _data(self.kind)

    def fit(self, data, **options):
        return clone(self.model).fit(**data, **options)

    def answer(self, model, X):
        for method in ("decision_function", "predict", "transform"):
            if hasattr(model, method):
                return getattr(model, method)(X)

    def run(self, data, **options):
        return self.answer(self.fit(data, **options), data["X"])


_ROLES = {"time": "time", "subject": "who", "endogenous": "price", "n_basis": 4}
CASES = [
    *(
        Case(model(), "curves", "y")
        for model in (fl.FIVE, fl.F2SLS, fl.TikhonovIV, fl.FunctionalPCR, fl.FunctionalRidge)
    ),
    Case(fl.GaussianProcessIV(), "curves", "y"),
    Case(fl.NonlinearIV(), "curves", "y"),
    Case(fl.TransformedIV(fl.FIVE(2), fl.FPCA(3), None, fl.KernelSmoother(2.0)), "curves", "y"),
    Case(fl.IVProbit(endogenous="price"), "binary"),
    Case(fl.RegularizedTSLS(endogenous="price"), "scalar"),
    Case(fl.ConcurrentIV(**_ROLES), "long"),
    Case(fl.ConcurrentRegression(**_ROLES), "long"),
    Case(fl.ConcurrentIV(n_basis=4), "curves", "y", name="ConcurrentIV-wide"),
    Case(fl.FunctionalVAR(["rate"], n_components=2, lags=1), "series", "X"),
    Case(fl.FunctionalLP(["rate"], n_components=2, lags=1), "series", "X"),
    Case(fl.FPCA(3), "one table"),
    Case(fl.SparseFPCA(2, n_refinements=0), "one table"),
    Case(fl.KernelDensitySmoother(grid=101), "one table"),
    Case(fl.LocalLikelihoodDensity(span=0.9, grid=41), "one table"),
    Case(fl.QuantileCurves(), "one table"),
    *(
        Case(model(), "one table", "X")
        for model in (
            fl.CLRTransformer,
            fl.BasisSmoother,
            fl.KernelSmoother,
            fl.CurveInterpolator,
            fl.Detrender,
        )
    ),
]
