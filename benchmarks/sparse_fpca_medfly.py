"""SparseFPCA on real curves: the daily eggs of Mediterranean fruit flies, thinned.

The data (Carey, Liedo, Müller, Wang & Chiou 1998) are `medfly25` in the R package fdapace. Pass
them as a CSV file with the columns fly, day and eggs. Each replication keeps 2 to 5 days per
fly, fits on 500 flies, and predicts the other days of the rest. The reference is the best
linear predictor from the mean and covariance of the 500 whole curves.
"""

import argparse

import numpy as np
import pandas as pd
from _tools import replicate
from sparse_fpca_completion import best_predictor, compare, installed, report, thin


def thinned(seed, days, curves, peers):
    rng = np.random.default_rng(seed)
    whole, held_out = np.split(rng.permutation(curves), [500])
    train, new = thin(whole, rng), thin(held_out, rng)
    truth = np.where(np.isnan(new), held_out, np.nan)
    reference = best_predictor(whole.mean(axis=0), np.cov(whole.T), 1e-6, new)
    noise = np.mean(np.diff(whole) ** 2) / 2
    result = compare(days, train, new, truth, reference, noise, peers)
    errors = [np.nanmean((guess - truth) ** 2) for guess in (whole.mean(axis=0), reference)]
    return result | {"mean curve": errors[0] / errors[1]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?", help="the CSV file")
    parser.add_argument("--reps", type=int, default=5, help="replications")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    args = parser.parse_args()
    if args.path is None:
        print("The medfly data are not shipped, so this is left out: pass the path of a CSV file.")
        return
    eggs = pd.read_csv(args.path).pivot(index="fly", columns="day", values="eggs")
    days = np.linspace(0, 1, eggs.shape[1])
    peers = [name for name in ("pflm", "fdars") if installed(name)]
    runs = replicate(thinned, args.reps, args.jobs, days, eggs.to_numpy(dtype=float), peers)
    report("Error as a multiple of the reference's", {"medfly": runs})


if __name__ == "__main__":
    main()
