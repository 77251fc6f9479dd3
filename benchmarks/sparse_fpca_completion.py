"""How well SparseFPCA completes new curves, beside the best predictor and two other packages.

The comparison needs `pip install pflm fdars`; without them it is left out.
"""

import importlib.util
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target

from funcivlearn import SparseFPCA

GRID = np.linspace(0, 1, 51)
MEAN = GRID + np.sin(2 * np.pi * GRID)
N_NEW = 300


def _fourier(variances):
    waves = [f(2 * np.pi * k * GRID) for k in (1, 2) for f in (np.sin, np.cos)]
    functions = np.sqrt(2) * np.array(waves[: len(variances)])
    return functions.T * variances @ functions


_DISTANCE = np.sqrt(5) * np.abs(GRID - GRID[:, None]) / 0.5
#: The covariance and the noise variance of each design
DESIGNS = {
    "two waves": (_fourier([4, 1]), 0.25),
    "four waves": (_fourier([2, 1, 0.5, 0.25]), 0.25),
    "Matérn": ((1 + _DISTANCE + _DISTANCE**2 / 3) * np.exp(-_DISTANCE), 0.1),
    "Brownian": (np.minimum(GRID, GRID[:, None]), 0.05),
}


def thin(curves, rng):
    """Keep 2 to 5 points of each curve."""
    kept = rng.random(curves.shape).argsort(axis=1) < rng.integers(2, 6, (len(curves), 1))
    return np.where(kept, curves, np.nan)


def simulate(design, n_subjects, rng):
    """Whole curves, and the few noisy points that are seen of each."""
    covariance, noise = DESIGNS[design]
    curves = rng.multivariate_normal(MEAN, covariance, n_subjects, method="eigh")
    return curves, thin(curves + np.sqrt(noise) * rng.standard_normal(curves.shape), rng)


def best_predictor(mean, covariance, noise, seen):
    completed = np.empty_like(seen)
    for row, values in zip(completed, seen, strict=True):
        at = ~np.isnan(values)
        observed = covariance[np.ix_(at, at)] + noise * np.eye(at.sum())
        row[:] = mean + covariance[:, at] @ np.linalg.solve(observed, (values - mean)[at])
    return completed


def ragged(grid, seen):
    """The times and the values of each subject."""
    return [grid[~np.isnan(row)] for row in seen], [row[~np.isnan(row)] for row in seen]


def ours(grid, train, new, **settings):
    model = SparseFPCA(grid=grid, **settings).fit(train)
    return model.inverse_transform(model.transform(new))


def with_pflm(grid, train, new):
    """pflm at its defaults, which tune the bandwidths."""
    from pflm.fpca import FunctionalPCA

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            model = FunctionalPCA().fit(*ragged(grid, train))
        except ValueError as error:
            if "sigma2" not in str(error):
                raise
            return None  # its estimate of the noise variance came out negative
        times, values = ragged(grid, new)
        return model.predict(y=values, t=times)[2].T


def with_fdars(grid, train, new, noise):
    """fdars tunes nothing and scores no new subjects.

    It is given the noise variance and four components, and its fitted mean and covariance
    complete the new curves.
    """
    from fdars.pace_fpca import irreg_fdata_from_lists, pace_fpca

    data = irreg_fdata_from_lists(*ragged(grid, train))
    fit = pace_fpca(data, ncomp=4, bandwidth=0.1, sigma2=noise, work_grid=list(grid))
    covariance = fit["eigenfunctions"] * fit["eigenvalues"] @ fit["eigenfunctions"].T
    return best_predictor(fit["mean"], covariance, noise, new)


def installed(name):
    found = importlib.util.find_spec(name) is not None
    if not found:
        print(f"{name} is not installed, so it is left out: pip install {name}")
    return found


def compare(grid, train, new, truth, reference, noise, peers):
    """Each method's squared error as a multiple of the reference's, and its CPU time."""
    methods = {method: partial(ours, method=method) for method in ("pace", "face")}
    methods |= {f"{name}, unrefined": partial(f, n_refinements=0) for name, f in methods.items()}
    known = {"pflm": with_pflm, "fdars": partial(with_fdars, noise=noise)}
    result = {}
    for name, method in (methods | {peer: known[peer] for peer in peers}).items():
        start = time.process_time()
        completed = method(grid, train, new)
        if completed is None:
            result[name] = np.nan
            continue
        result[f"{name} seconds"] = time.process_time() - start
        result[name] = np.nanmean((completed - truth) ** 2) / np.nanmean((reference - truth) ** 2)
    return result


def simulated(seed, design, n_subjects, peers):
    rng = np.random.default_rng(seed)
    (_, train), (truth, new) = simulate(design, n_subjects, rng), simulate(design, N_NEW, rng)
    reference = best_predictor(MEAN, *DESIGNS[design], new)
    return compare(GRID, train, new, truth, reference, DESIGNS[design][1], peers)


def report(title, runs):
    """Mean errors and times by design; a method's failures are counted and left out."""
    table = pd.DataFrame({key: run.mean() for key, run in runs.items()}).T
    seconds = table.filter(like="seconds")
    errors = table.drop(columns=seconds.columns)
    show(title, errors, 2)
    show("CPU time to fit and complete", seconds)
    every = pd.concat(runs.values())[errors.columns]
    for name, failures in every.isna().sum().items():
        if failures:
            print(f"{name} failed on {failures} of {len(every)} samples")
    return errors


def main():
    args = options(__doc__, reps=24)
    runs = {
        (design, n): replicate(simulated, args.reps, args.jobs, design, n, [])
        for design in DESIGNS
        for n in (100, 200, 400, 1600)
    }
    errors = report("Error as a multiple of the best predictor's", runs)
    for n, worst in errors[["pace", "face"]].max(axis=1).groupby(level=1).max().items():
        target(f"{n} subjects: at most 1.5 times the best error: {worst:.2f}", worst <= 1.5)
    if peers := [name for name in ("pflm", "fdars") if installed(name)]:
        reps = max(args.reps // 8, 1)
        runs = {name: replicate(simulated, reps, args.jobs, name, 400, peers) for name in DESIGNS}
        report(f"Beside other packages: 400 subjects, {reps} replications", runs)


if __name__ == "__main__":
    main()
