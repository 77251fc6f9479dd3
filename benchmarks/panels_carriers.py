"""Coverage of 95% intervals when the instrument is a policy in a few of 30 units."""

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show

from funcivlearn import F2SLS

UNIT, PERIOD = np.divmod(np.arange(600), 20)


def one_sample(seed, n_treated):
    error, noise = np.random.default_rng(seed).normal(size=(2, 600))
    z = 4.0 * ((n_treated > UNIT) & (PERIOD >= 10))
    X = pd.DataFrame({"x": z + 0.6 * (error + noise), "unit": UNIT, "period": PERIOD})
    result = {}
    for cov_type in ("cluster", "cr3"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = F2SLS(absorb=["unit", "period"], cov_type=cov_type)
            row = model.fit(X, X["x"] + error, z, clusters=UNIT).coefficients().loc["x"]
        result[cov_type] = row["lower"] <= 1 <= row["upper"]
        result[f"{cov_type} warns"] = bool(caught)
    return result


def main():
    arguments = options(__doc__, reps=400)
    rows = {
        n_treated: replicate(one_sample, arguments.reps, arguments.jobs, n_treated).mean()
        for n_treated in (1, 2, 3, 6)
    }
    show("By the number of treated units", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
