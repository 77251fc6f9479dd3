"""The bias of the fit that GridSearchCV picks, under the IV scorer and under prediction error."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold

from funcivlearn import (
    DataWarning,
    IVProbit,
    RegularizedTSLS,
    WeakInstrumentsWarning,
    make_iv_scorer,
)
from funcivlearn.datasets import make_probit_instruments

MODELS = {
    "IVProbit": (IVProbit, "y", "neg_log_loss"),
    "RegularizedTSLS": (RegularizedTSLS, "latent", "r2"),
}
# Each search holds a biased candidate: the two-step estimator, or an alpha near zero.
SEARCHES = {
    "jackknife": ({}, [{"alpha": [0.03, 0.3, 3]}, {"regularizer": [None]}]),
    "no jackknife": (
        {"regularizer": "tikhonov", "jackknife": False},
        {"alpha": [1e-4, 0.01, 0.03, 0.1, 0.3, 1.0]},
    ),
}
RULES = ["make_iv_scorer", "prediction error", "selection='auto'"]


def trial(seed, name, search_name):
    warnings.simplefilter("ignore", WeakInstrumentsWarning)
    warnings.simplefilter("ignore", DataWarning)  # the largest alphas overcorrect
    (Model, outcome, prediction), (settings, grid) = MODELS[name], SEARCHES[search_name]
    data = make_probit_instruments(400, concentration=60, random_state=seed)
    X, y, Z = data.X.to_numpy(), data[outcome].to_numpy(), data.Z.to_numpy()
    with config_context(enable_metadata_routing=True):
        scoring = {RULES[0]: make_iv_scorer(), RULES[1]: prediction}
        search = GridSearchCV(Model(0, **settings), grid, scoring=scoring, refit=False, cv=KFold(5))
        scores = search.fit(X, y, Z=Z).cv_results_
    picks = [scores["params"][scores[f"mean_test_{rule}"].argmax()] for rule in scoring]
    result = {}
    for rule, pick in zip(RULES, [*picks, {}], strict=True):
        fit = Model(0, **settings, **pick).fit(X, y, Z)
        result[f"{rule} error"] = np.ravel(fit.coef_)[0] - 1
        result[f"{rule} biased"] = pick in ({"regularizer": None}, {"alpha": 1e-4})
    return result


def main():
    args = options(__doc__, reps=300)
    rows = {}
    for search in product(MODELS, SEARCHES):
        trials = replicate(trial, args.reps, args.jobs, *search)
        for rule in RULES:
            errors = trials[f"{rule} error"]
            rows[*search, rule] = {
                "picks the biased fit": trials[f"{rule} biased"].mean(),
                "median bias": errors.median(),
                "median |error|": errors.abs().median(),
            }
    table = pd.DataFrame(rows).T
    show(f"Sparse design, n=400, mu2=60, {args.reps} replications", table)
    for search in product(MODELS, SEARCHES):
        bias = table.loc[(*search, RULES[0]), "median bias"]
        target(f"{', '.join(search)}: the IV scorer's median bias is under 0.06", abs(bias) < 0.06)


if __name__ == "__main__":
    main()
