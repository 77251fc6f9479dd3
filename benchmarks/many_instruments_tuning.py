"""The bias of the fit that GridSearchCV picks, under the IV scorer and under prediction error."""

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

from funcivlearn import (
    DataWarning,
    IVProbit,
    RegularizedTSLS,
    WeakInstrumentsWarning,
    make_iv_scorer,
)
from funcivlearn.datasets import make_probit_instruments

ALPHAS = [1e-4, 0.01, 0.03, 0.1, 0.3, 1.0]
# The jackknife fit has no many-instrument bias at any alpha, so these searches leave it out.
SEARCHES = {
    "IVProbit": (IVProbit(0, regularizer="tikhonov", jackknife=False), "y", "neg_log_loss"),
    "RegularizedTSLS": (
        RegularizedTSLS(0, regularizer="tikhonov", jackknife=False),
        "latent",
        "r2",
    ),
}


def trial(seed, name):
    warnings.simplefilter("ignore", WeakInstrumentsWarning)
    warnings.simplefilter("ignore", DataWarning)  # the largest alphas overcorrect
    model, outcome, prediction = SEARCHES[name]
    data = make_probit_instruments(400, concentration=60, random_state=seed)
    X, y, Z = data.X.to_numpy(), data[outcome].to_numpy(), data.Z.to_numpy()
    with config_context(enable_metadata_routing=True):
        scoring = {"make_iv_scorer": make_iv_scorer(), "prediction error": prediction}
        search = GridSearchCV(model, {"alpha": ALPHAS}, scoring=scoring, refit=False, cv=KFold(5))
        scores = search.fit(X, y, Z=Z).cv_results_
    alphas = {rule: ALPHAS[scores[f"mean_test_{rule}"].argmax()] for rule in scoring}
    result = {}
    for rule, alpha in (alphas | {"selection='auto'": None}).items():
        fit = clone(model).set_params(alpha=alpha).fit(X, y, Z)
        result |= {f"{rule} error": np.ravel(fit.coef_)[0] - 1, f"{rule} alpha": fit.alpha_}
    return result


def main():
    args = options(__doc__, reps=300)
    rows = {}
    for name in SEARCHES:
        trials = replicate(trial, args.reps, args.jobs, name)
        for rule in "make_iv_scorer", "prediction error", "selection='auto'":
            errors = trials[f"{rule} error"]
            rows[name, rule] = {
                "median alpha": trials[f"{rule} alpha"].median(),
                "median bias": errors.median(),
                "median |error|": errors.abs().median(),
            }
    table = pd.DataFrame(rows).T
    show(f"Sparse design, n=400, mu2=60, {args.reps} replications", table, 4)
    for name in SEARCHES:
        bias = table.loc[(name, "make_iv_scorer"), "median bias"]
        target(f"{name}: the IV scorer's choice has a median bias under 0.06", abs(bias) < 0.06)


if __name__ == "__main__":
    main()
