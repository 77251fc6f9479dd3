"""Table 1 of Seong (2022), beside the published figures."""

# ruff: noqa: E501

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target

from funcivlearn import IVProbit, RegularizedTSLS
from funcivlearn.datasets import make_probit_instruments
from funcivlearn.exceptions import DataWarning, MissingInstrumentsWarning, WeakInstrumentsWarning

UNREGULARISED = ["Inf.2SCMLE", "2SCMLE", "Probit"]
ESTIMATORS = ["TRCMLE", "SCRCMLE", *UNREGULARISED, "TTSLS"]
#: For (n, μ², relevant share): median bias, MAD and rejection rate of each, in thousandths.
PUBLISHED = {
    (200, 30, 0.2): [49, 279, 40, -156, 216, 106, -201, 197, 127, -548, 123, 824, -726, 68, 808, 39, 265, 86],
    (200, 30, 0.8): [44, 252, 32, -115, 206, 87, -462, 130, 644, -511, 119, 771, -712, 69, 845, 32, 235, 92],
    (200, 60, 0.2): [89, 220, 32, -89, 171, 76, -117, 167, 95, -451, 115, 720, -707, 70, 845, 76, 195, 100],
    (200, 60, 0.8): [71, 193, 36, -71, 161, 71, -353, 116, 501, -405, 107, 641, -678, 65, 901, 67, 169, 106],
    (400, 30, 0.2): [-43, 230, 45, -183, 187, 114, -199, 186, 140, -520, 113, 837, -737, 46, 968, -44, 222, 74],
    (400, 30, 0.8): [-21, 219, 44, -142, 190, 93, -439, 118, 652, -485, 115, 778, -728, 47, 979, -25, 212, 86],
    (400, 60, 0.2): [14, 178, 38, -111, 151, 89, -117, 145, 87, -419, 101, 725, -730, 45, 976, 13, 173, 80],
    (400, 60, 0.8): [14, 166, 50, -88, 145, 81, -319, 108, 487, -370, 106, 640, -712, 47, 991, 14, 157, 100],
}  # fmt: skip
AS_PAPER = {"jackknife": False, "selection": "paper", "relative": False}


def trial(seed, n, concentration, relevant):
    for expected in DataWarning, MissingInstrumentsWarning, WeakInstrumentsWarning:
        warnings.simplefilter("ignore", expected)
    data = make_probit_instruments(
        n, relevant=relevant, concentration=concentration, random_state=seed
    )
    X, y, Z = data.X.to_numpy(), data.y.to_numpy(), data.Z.to_numpy()
    fits = [
        (IVProbit(0, regularizer="tikhonov", **AS_PAPER), Z, 1),
        (IVProbit(0, regularizer="spectral_cut", **AS_PAPER), Z, 1),
        (IVProbit(0, regularizer=None), Z[:, : round(50 * relevant) - 1], 1),
        (IVProbit(0, regularizer=None), Z, 1),
        (IVProbit(), None, 1),
        # A linear probability model estimates the average partial effect.
        (
            RegularizedTSLS(0, regularizer="tikhonov", **AS_PAPER),
            Z,
            data.average_partial_effects[0],
        ),
    ]
    result = {}
    for name, (model, instruments, truth) in zip(ESTIMATORS, fits, strict=True):
        estimate, _, lower, upper, _ = model.fit(X, y, instruments).coefficients().to_numpy()[0]
        result |= {f"{name} error": estimate / truth - 1, f"{name} size": not lower < truth < upper}
    return result


def main():
    args = options(__doc__, reps=1000)
    rows = {}
    for cell, published in PUBLISHED.items():
        trials = replicate(trial, args.reps, args.jobs, *cell)
        for name, theirs in zip(ESTIMATORS, np.reshape(published, (-1, 3)) / 1000, strict=True):
            errors = trials[f"{name} error"]
            spread = (errors - errors.median()).abs().median()
            rows[name, *cell] = [errors.median(), spread, trials[f"{name} size"].mean(), *theirs]
    columns = pd.MultiIndex.from_product([["ours", "paper"], ["bias", "MAD", "size"]])
    table = pd.DataFrame(rows, index=columns).T.rename_axis(["", "n", "mu2", "relevant"])
    show(f"Table 1, {args.reps} replications", table.loc[ESTIMATORS])
    gaps = (table["ours"] - table["paper"]).abs().groupby(level=0).max()
    show("The largest gap in any cell", gaps.loc[ESTIMATORS])
    for name in UNREGULARISED:
        for figure, tolerance in {"bias": 0.03, "MAD": 0.02, "size": 0.05}.items():
            target(f"{name}: {figure} within {tolerance}", gaps.loc[name, figure] <= tolerance)


if __name__ == "__main__":
    main()
