"""Further stored models: the kinds of errors, weights, controls and methods of each family."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import funcivlearn as fl
from tests.common.cases import Case

_PANEL = {"time": "time", "subject": "who", "endogenous": "price", "n_basis": 4}


@dataclass(frozen=True)
class Variant(Case):
    extras: tuple = ()

    @property
    def data(self):
        data = super().data
        n, rng = len(data["X"]), np.random.default_rng(1)
        if "controls" in self.extras:
            shift = np.resize(["early", "late", "night"], n)
            data["X"] = data["X"].assign(wind=rng.normal(size=n), shift=shift)
        if "clusters" in self.extras:
            data["clusters"] = np.arange(n) % 30
        if "counts" in self.extras:
            data["sample_weight"] = rng.integers(0, 4, n)
        if "weights" in self.extras:
            data["sample_weight"] = rng.uniform(0.5, 2, n)
        if "subject weights" in self.extras:
            data["sample_weight"] = rng.uniform(0.5, 2, n // 3).repeat(3)
        if "proxy" in self.extras:
            data["Z"] = data["X"]["rate"] + 20 * rng.normal(size=n)
        if "two-way clusters" in self.extras:
            data["clusters"] = np.column_stack([np.arange(n) % 20, np.arange(n) // 10])
        if "periods" in self.extras:
            data["periods"] = np.arange(n) // 3
        if "shares" in self.extras:
            sectors = np.arange(n) % 40
            data["shares"] = 0.8 * np.eye(40)[sectors] + 0.2 * np.eye(40)[rng.permutation(sectors)]
            data["Z"] = pd.DataFrame({"exposure": data["shares"] @ rng.normal(size=40)})
            data["X"] = data["X"].assign(price=data["X"]["price"] + 100 * data["Z"]["exposure"])
        if "regions" in self.extras:
            data["X"] = data["X"].assign(region=np.resize(list("abcdefgh"), n))
        if "phases" in self.extras:
            data["X"] = data["X"].assign(phase=rng.choice(["boom", "slump"], n))
        if "units" in self.extras:
            levels = [list("abcd"), range(1990, 1990 + n // 4)]
            index = pd.MultiIndex.from_product(levels, names=["region", "year"])
            data = {name: part.set_axis(index) for name, part in data.items()}
        if "months" in self.extras:
            months = pd.date_range("2010-01-01", periods=n, freq="MS")
            data = {name: part.set_axis(months) for name, part in data.items()}
        return data


def _variant(model, kind, name, *extras):
    return Variant(model, kind, name=f"{type(model).__name__}-{name}", extras=extras)


_CONTROLS = ["wind", "shift"]
VARIANTS = [
    _variant(fl.FIVE(cov_type="cluster"), "curves", "clustered", "clusters", "weights"),
    _variant(fl.FIVE(2, cov_type="hac"), "curves", "hac", "months"),
    _variant(fl.F2SLS(controls=_CONTROLS), "curves", "controls", "controls", "counts"),
    _variant(fl.TikhonovIV(cov_type="classical"), "curves", "classical", "counts"),
    _variant(fl.FIVE(1, controls="heat"), "scalar", "scalar", "weights"),
    _variant(fl.FunctionalRidge(controls=_CONTROLS), "curves", "controls", "controls"),
    _variant(fl.RegularizedTSLS("price", cov_type="cluster"), "scalar", "clustered", "clusters"),
    _variant(fl.RegularizedTSLS("price", cov_type="hac", hac_lags=3), "scalar", "hac", "months"),
    _variant(
        fl.RegularizedTSLS("price", regularizer=None), "scalar", "plain", "controls", "counts"
    ),
    _variant(fl.IVProbit("price", cov_type="cluster"), "binary", "clustered", "clusters"),
    _variant(fl.IVProbit("price"), "binary", "weighted", "controls", "weights"),
    _variant(
        fl.ConcurrentIV(**_PANEL, constant="shift"), "long", "controls", "controls", "weights"
    ),
    _variant(fl.ConcurrentIV(**_PANEL, method="pace", n_draws=10), "long", "pace"),
    _variant(
        fl.ConcurrentIV(**_PANEL, method="face", n_draws=10), "long", "face", "subject weights"
    ),
    _variant(
        fl.FunctionalVAR(["rate"], n_components=2, lags=1, identification="proxy", trend="linear"),
        *("series", "proxy", "proxy", "months"),
    ),
    _variant(fl.Detrender(seasons="month"), "one table", "months", "months"),
    _variant(fl.SparseFPCA(2, method="pace"), "one table", "pace"),
    _variant(fl.FIVE(absorb="region"), "curves", "absorb", "regions", "weights"),
    _variant(fl.F2SLS(cov_type="cr3"), "curves", "cr3", "clusters"),
    _variant(fl.TikhonovIV(cov_type="cluster"), "curves", "two-way", "two-way clusters"),
    _variant(fl.FIVE(cov_type="driscoll_kraay"), "curves", "driscoll-kraay", "periods"),
    _variant(
        fl.NonlinearIV(modifier="shift", controls="wind", absorb="region", cov_type="cr3"),
        *("curves", "modifier", "controls", "regions", "weights", "clusters"),
    ),
    _variant(fl.GaussianProcessIV(cov_type="hac"), "curves", "hac", "months"),
    _variant(fl.RegularizedTSLS("price", absorb="region"), "scalar", "absorb", "regions"),
    _variant(fl.RegularizedTSLS("price", cov_type="cr3"), "scalar", "cr3", "clusters"),
    _variant(
        fl.RegularizedTSLS("price", cov_type="cluster"), "scalar", "two-way", "two-way clusters"
    ),
    _variant(
        fl.RegularizedTSLS("price", cov_type="driscoll_kraay"),
        *("scalar", "driscoll-kraay", "periods"),
    ),
    _variant(fl.RegularizedTSLS("price", learner=Ridge()), "scalar", "learner"),
    _variant(fl.FunctionalLP(["rate"], n_components=2, lags=1), "series", "instrumented", "proxy"),
    _variant(fl.RegularizedTSLS("price", cov_type="shift_share"), "scalar", "shares", "shares"),
    _variant(
        fl.FunctionalLP(["rate"], n_components=2, lags=1, unit="region", period_effects=True),
        *("series", "panel", "proxy", "units"),
    ),
    _variant(
        fl.FunctionalLP(["rate"], n_components=2, lags=1, state="phase"),
        *("series", "states", "proxy", "phases"),
    ),
]
