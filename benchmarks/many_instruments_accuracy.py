"""Bias, test size and coverage of the default IVProbit and RegularizedTSLS."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target
from scipy import linalg, special
from sklearn.utils import Bunch

from funcivlearn import IVProbit, RegularizedTSLS, WeakInstrumentsWarning
from funcivlearn.datasets import make_probit_factors, make_probit_instruments

N, CONCENTRATION = 400, 60
EXPLAINED = CONCENTRATION / (N + CONCENTRATION)


def outcomes(signals, Z, rng, *, shared=0.0, clusters=None):
    """Table 1's model around independent standard normal `signals`, one per endogenous x.

    Each x has variance 1 and the coefficient 1; w is exogenous with the coefficient −1.
    With `clusters`, a `shared` part of each error's variance is common to a cluster.
    """
    n, m = signals.shape

    def noise(width):
        own = rng.standard_normal((n, width))
        if clusters is None:
            return own
        common = rng.standard_normal((clusters.max() + 1, width))[clusters]
        return np.sqrt(1 - shared) * own + np.sqrt(shared) * common

    v, w = np.sqrt(1 - EXPLAINED) * noise(m), np.sqrt(0.5) * rng.standard_normal(n)
    x = np.sqrt(EXPLAINED) * signals + v
    psi = -0.75 / np.sqrt(m * (1 - EXPLAINED))  # corr(u, Σv) = 0.6
    latent = x.sum(axis=1) - w + psi * v.sum(axis=1) + noise(1)[:, 0]
    variance = 0.5 + m * (EXPLAINED + (1 + psi) ** 2 * (1 - EXPLAINED))
    coef = np.r_[np.ones(m), -1]
    return Bunch(
        X=np.column_stack([x, w]),
        y=latent >= 0,
        Z=Z,
        latent=latent,
        clusters=clusters,
        average_partial_effects=coef / np.sqrt(2 * np.pi * (1 + variance)),
    )


def curve(random_state):
    """Brownian motion on 100 uneven points, acting through ∫ z(t) sin(2πt) dt."""
    rng = np.random.default_rng(random_state)
    grid = np.linspace(0.1, 1, 100) ** 2
    steps = np.diff(grid, prepend=0)
    Z = np.cumsum(rng.standard_normal((N, 100)) * np.sqrt(steps), axis=1)
    pi = np.sin(2 * np.pi * grid) * steps
    signal = Z @ pi / np.sqrt(pi @ np.minimum.outer(grid, grid) @ pi)
    return outcomes(signal[:, None], pd.DataFrame(Z, columns=grid), rng)


def outside(random_state):
    """An irrelevant factor holds half the variance of 50 instruments; a contrast matters."""
    rng = np.random.default_rng(random_state)
    Z = rng.standard_normal((N, 50)) + rng.standard_normal((N, 1))
    return outcomes(Z @ np.resize([1, -1], (50, 1)) / np.sqrt(50), Z, rng)


def two_endogenous(random_state):
    """Table 1's instruments: the first ten move one regressor, and the last ten another."""
    rng = np.random.default_rng(random_state)
    covariance = linalg.toeplitz(0.5 * 0.7 ** np.arange(50))
    Z = rng.standard_normal((N, 50)) @ np.linalg.cholesky(covariance).T
    signals = np.column_stack([Z[:, :10].sum(axis=1), Z[:, -10:].sum(axis=1)])
    return outcomes(signals / np.sqrt(covariance[:10, :10].sum()), Z, rng)


def clustered(random_state):
    """100 clusters of 4 share the values of 20 instruments, and half of each error's variance."""
    rng = np.random.default_rng(random_state)
    clusters = np.arange(N) // 4
    Z = rng.standard_normal((N // 4, 20))[clusters]
    return outcomes(
        Z.sum(axis=1, keepdims=True) / np.sqrt(20), Z, rng, shared=0.5, clusters=clusters
    )


def designs():
    cells = [(n, concentration) for n in (200, 400) for concentration in (30, 60)]
    for name, relevant in ("sparse", 0.2), ("dense", 0.8):
        for n, mu in cells:
            make = partial(make_probit_instruments, n, relevant=relevant, concentration=mu)
            yield f"{name}, n={n}, mu2={mu}", make
    for width in 30, 100:
        for n, mu in cells:
            make = partial(make_probit_factors, n, n_instruments=width, concentration=mu)
            yield f"{width} factor measures, n={n}, mu2={mu}", make
    yield "curve", curve
    yield "signal outside the leading component", outside
    yield "two endogenous", two_endogenous
    yield "clustered", clustered
    yield (
        "500 instruments, n=200",
        partial(make_probit_instruments, n_instruments=500, concentration=60),
    )


def covers(table, truth):
    return ((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy()


def trial(seed, make):
    warnings.simplefilter("ignore", WeakInstrumentsWarning)
    data = make(random_state=seed)
    endogenous, clusters = range(data.X.shape[1] - 1), data.get("clusters")
    settings = {} if clusters is None else {"cov_type": "cluster"}
    X, Z = np.asarray(data.X), data.Z if make is curve else np.asarray(data.Z)
    probit = IVProbit(endogenous, **settings).fit(X, data.y, Z, clusters=clusters)
    linear = RegularizedTSLS(endogenous, **settings).fit(X, data.latent, Z, clusters=clusters)
    result = {"weak": probit.first_stage()["weak"].any(), "failed": not probit.converged_}
    for name, model in ("probit", probit), ("linear", linear):
        table = model.coefficients().iloc[endogenous]
        for j, covered in enumerate(covers(table, 1)):
            result[f"{name} error {j}"] = table["estimate"].iloc[j] - 1
            result[f"{name} size {j}"] = not covered
    effects = covers(probit.average_partial_effects(), data.average_partial_effects)
    return result | {f"effect {j}": covered for j, covered in enumerate(effects)}


def furthest(values, ideal):
    """With several regressors, the one that does worst."""
    return values.iloc[np.abs(values - ideal).argmax()]


def figures(trials):
    errors = trials.filter(like="probit error")
    effects = trials.filter(like="effect").mean()
    return {
        "bias": furthest(errors.median(), 0),
        "MAD": (errors - errors.median()).abs().median().max(),
        "size": furthest(trials.filter(like="probit size").mean(), 0.05),
        "APE x": furthest(effects.iloc[:-1], 0.95),
        "APE w": effects.iloc[-1],
        "TSLS bias": furthest(trials.filter(like="linear error").median(), 0),
        "TSLS size": furthest(trials.filter(like="linear size").mean(), 0.05),
        "warned weak": trials["weak"].mean(),
        "failed": trials["failed"].sum(),
    }


def null_trial(seed, concentration, endogeneity):
    warnings.simplefilter("ignore", WeakInstrumentsWarning)
    data = make_probit_instruments(
        concentration=concentration, endogeneity=endogeneity, random_state=seed
    )
    model = IVProbit("x").fit(data.X, data.y, data.Z)
    # With z1 held at 0 the structural function is Φ(x/σ), where σ² = Var(u).
    band = model.average_structural_function(grid=[-1, 0, 1], at={"z1": 0})
    truth = special.ndtr(band.grid * np.sqrt(1 - endogeneity**2))
    inside = (band.uniform_lower <= truth) & (truth <= band.uniform_upper)
    return {
        "exogeneity rejected": model.test_exogeneity().p_value < 0.05,
        "by the residual's interval": model.coefficients()["p_value"].iloc[-1] < 0.05,
        "warned weak": model.first_stage()["weak"].iloc[0],
        "ASF pointwise": np.mean((band.lower <= truth) & (truth <= band.upper)),
        "ASF uniform": inside.all(),
    }


def main():
    args = options(__doc__, reps=2000)
    rows = {name: figures(replicate(trial, args.reps, args.jobs, make)) for name, make in designs()}
    table = pd.DataFrame.from_dict(rows, orient="index")
    show(f"The default estimators, {args.reps} replications", table)
    for name, row in table.iterrows():
        target(f"{name}: median bias under 0.06", abs(row["bias"]) < 0.06)
        target(f"{name}: test size 3-8%", 0.03 <= row["size"] <= 0.08)
        target(f"{name}: effects covered 92-98%", row[["APE x", "APE w"]].between(0.92, 0.98).all())
    rows = {
        f"mu2={mu}, endogeneity={rho}": replicate(null_trial, args.reps, args.jobs, mu, rho).mean()
        for mu, rho in [(30, 0), (30, 0.6), (60, 0.6), (0, 0.6)]
    }
    show("Diagnostics on the sparse design, n=200", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
