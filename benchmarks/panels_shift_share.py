"""Coverage of 95% shift-share bands, beside clustering. doc/benchmarks/panels.md has the design."""

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target

from funcivlearn import F2SLS, FIVE, GaussianProcessIV, RegularizedTSLS

N_REGIONS = 600
STATES = np.arange(N_REGIONS) % 40
GRID = np.linspace(0, 1, 20)
WAVES = np.cos(np.pi * np.outer(np.arange(6), GRID)) / np.arange(1, 7)[:, None]
KERNEL = np.exp(-4 * np.subtract.outer(GRID, GRID) ** 2)
TRAPEZOID = np.r_[0.5, np.ones(18), 0.5] / 19


def draw_shares(rng, n_sectors, skew=0.0):
    """Each region leans on a few sectors. With `skew`, sector k has the mean share k**-skew."""
    sizes = np.arange(1, n_sectors + 1) ** -skew
    return rng.dirichlet(5 * sizes / sizes.sum(), N_REGIONS)


def draw(rng, shares, n_terms):
    """Return the terms (regions, n_terms) of z, x and the error, which follows the shares too."""
    shocks, sector_errors = rng.normal(size=(2, shares.shape[1], n_terms))
    own_errors, noise = rng.normal(size=(2, N_REGIONS, n_terms))
    z = shares @ shocks
    error = shares @ sector_errors + 0.3 * own_errors
    return z, z + 0.5 * error + 0.3 * noise, error


def fit_both(model, X, y, Z, shares):
    """Yield the name of each kind of error, the fit with it, and whether few sectors were named."""
    for cov_type, facts in [("shift_share", {"shares": shares}), ("cluster", {"clusters": STATES})]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.set_params(cov_type=cov_type).fit(X, y, Z, **facts)
            yield cov_type, model, any("few sectors" in str(each.message) for each in caught)


def scalar(seed, n_sectors, skew, n_instruments):
    rng = np.random.default_rng(seed)
    shares = draw_shares(rng, n_sectors, skew)
    z, x, error = draw(rng, shares, n_instruments)
    x = x.sum(axis=1, keepdims=True)
    result = {}
    for cov_type, fit, warned in fit_both(RegularizedTSLS(), x, x[:, 0] + error[:, 0], z, shares):
        row = fit.coefficients().iloc[0]
        result[cov_type] = row["lower"] <= 1 <= row["upper"]
        if cov_type == "shift_share":
            result["AKM0"] = any(low <= 1 <= high for low, high in fit.anderson_rubin().intervals)
            result["warned"] = warned
    return result


def curve(seed, family):
    rng = np.random.default_rng(seed)
    shares = draw_shares(rng, 150)
    z, x, error = (terms @ WAVES for terms in draw(rng, shares, len(WAVES)))
    y = (x * TRAPEZOID) @ KERNEL + error
    shock = 1 + GRID
    truth = (shock * TRAPEZOID) @ KERNEL
    X, y, Z = (pd.DataFrame(values, columns=GRID) for values in (x, y, z))
    result = {}
    for cov_type, fit, _ in fit_both(family(), X, y, Z, shares):
        band = fit.effect(shock)
        result[f"{cov_type}, pointwise"] = np.mean((band.lower <= truth) & (truth <= band.upper))
        inside = (band.uniform_lower <= truth) & (truth <= band.uniform_upper)
        result[f"{cov_type}, uniform"] = np.all(inside)
    return result


def main():
    arguments = options(__doc__, reps=400)
    designs = {
        "150 sectors": (150, 0.0, 1),
        "150 sectors, 3 instruments": (150, 0.0, 3),
        "50 sectors": (50, 0.0, 1),
        "20 sectors": (20, 0.0, 1),
        "150 unequal sectors": (150, 1.0, 1),
    }
    samples = {
        name: replicate(scalar, arguments.reps, arguments.jobs, *design).astype(float)
        for name, design in designs.items()
    }
    scalars = pd.DataFrame({name: sample.mean() for name, sample in samples.items()}).T
    show("A scalar", scalars)
    show("The same, by whether fit warned", pd.concat(samples).groupby("warned").mean())
    curves = pd.DataFrame(
        {
            family.__name__: replicate(curve, arguments.reps, arguments.jobs, family).mean()
            for family in (FIVE, F2SLS, GaussianProcessIV)
        }
    ).T
    show("A curve, with 150 sectors", curves)
    target("scalar bands cover at least 90%", scalars.loc["150 sectors", "shift_share"] >= 0.9)
    target("curves' bands do too", curves.filter(like="shift_share").min(axis=None) >= 0.9)


if __name__ == "__main__":
    main()
