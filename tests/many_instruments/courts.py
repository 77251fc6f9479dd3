"""Cases that are dealt to judges, for the tests of categorical instruments."""

import pandas as pd

from funcivlearn import RegularizedTSLS
from funcivlearn.many_instruments._sample import inputs as _inputs
from funcivlearn.many_instruments._sample import matrix as _matrix


def cases(rng, n=480, judges=24, spread=0.8):
    """Four judges to a court, whose level enters the outcome."""
    judge = rng.permutation(n) % judges
    court, (w, z, v, e) = judge // 4, rng.normal(size=(4, n))
    x = spread * rng.normal(size=judges)[judge] + court % 3 + w + v
    data = pd.DataFrame({"x": x, "w": w, "z": z, "y": x + court % 5 + v + e * (1 + (judge % 2))})
    return data.assign(
        judge=pd.Categorical(judge),
        court=pd.Categorical(court),
        day=rng.integers(40, size=n),
        month=rng.integers(12, size=n),
        weight=rng.uniform(1, 3, n),
    )


def code_everything(monkeypatch):
    """Send small samples down the route of large ones."""
    for module in (_inputs, _matrix):
        monkeypatch.setattr(module, "worth_coding", lambda _, n_dummies: n_dummies > 1)


def fit(data, Model=RegularizedTSLS, *, Z="judge", weights=None, clusters=None, **settings):
    y = data["y"] if Model is RegularizedTSLS else data["y"] > data["y"].median()
    settings |= {"cov_type": settings.get("cov_type", "cluster")} if clusters else {}
    facts = {"clusters": data[clusters]} if clusters else {}
    model = Model("x", **settings)
    return model.fit(data[["x", "w", "court"]], y, data[Z], data.get(weights), **facts)
