"""The China shock with shift-share errors, beside the figures of the R package ShiftShareSE.

Both files come from that package's data set ADH. `regions` is a CSV file of ADH$reg. `shares` is a
NumPy .npz file with the arrays "shares", which is ADH$W, and "sic", which is ADH$sic.
"""

import argparse

import numpy as np
import pandas as pd
from replications import Figure
from scipy import stats

from funcivlearn import F2SLS, RegularizedTSLS


def figures(model, regions, shares):
    """Return the estimate with its error, and the AKM0 interval, without small-sample factors."""
    controls = ["t2", *regions.filter(regex="^l_"), "division"]
    X = regions[["shock", *controls]].astype({"division": "category"})
    model.fit(X, regions["d_sh_empl"], regions["IV"], regions["weights"], shares=shares)
    row = model.coefficients().loc["shock"]
    factor = np.sqrt((row["df"] + 1) / row["df"])
    # At this level, our t quantile times that factor is the normal quantile of 95%.
    level = 2 * stats.t.cdf(stats.norm.ppf(0.975) / factor, row["df"]) - 1
    (interval,) = model.anderson_rubin(level=level).intervals
    return [
        Figure("estimate", "−0.774227 (0.240373)", [row["estimate"], row["std_error"] / factor]),
        Figure("AKM0 interval", "[−1.690324, −0.389313]", list(interval)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("regions")
    parser.add_argument("shares")
    paths = parser.parse_args()
    regions = pd.read_csv(paths.regions)
    with np.load(paths.shares) as arrays:
        # Sectors are clustered by the first three digits of their code.
        sectors = pd.MultiIndex.from_arrays([arrays["sic"] // 10, arrays["sic"]])
        shares = pd.DataFrame(arrays["shares"], columns=sectors)

    print("| Model | Figure | Published | Ours |\n|---|---|---|---|")
    agree = True
    for family in (RegularizedTSLS, F2SLS):
        model = family(endogenous="shock", cov_type="shift_share")
        for figure in figures(model, regions, shares):
            print(f"| `{family.__name__}` {figure}")
            agree &= figure.ours == figure.published
    raise SystemExit(0 if agree else "Some figures differ from the published ones.")


if __name__ == "__main__":
    main()
