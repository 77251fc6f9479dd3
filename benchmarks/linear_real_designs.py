"""Raw coverage of the linear estimators' default bands, on designs made of real data."""

import numpy as np
import pandas as pd
from _coverage import by_shock, fit, judge_shocks
from _real_designs import REAL_DESIGNS, REAL_SHOCKS
from _tools import options, replicate, show, target

from funcivlearn import F2SLS, FIVE, GaussianProcessIV, TikhonovIV


def sample(seed, estimator, design):
    data = design(random_state=seed)
    return judge_shocks(*fit(estimator, data), data, REAL_SHOCKS)


def study(estimator, design, args):
    """A row for each shock. The width is relative to the root mean square of its true effect."""
    table = by_shock(replicate(sample, args.reps, args.jobs, estimator, design))
    effects = [design.effect(REAL_SHOCKS[name](design.x_grid)) for name in table.index]
    return table.assign(width=table["width"] / np.sqrt(np.mean(np.square(effects), axis=1)))


if __name__ == "__main__":
    args = options(__doc__, reps=100)
    for estimator in (GaussianProcessIV, FIVE, F2SLS, TikhonovIV):
        table = pd.concat({name: study(estimator, d, args) for name, d in REAL_DESIGNS.items()})
        show(f"{estimator.__name__}: 95% bands, in percent", table, 2)
        worst = table["silent"].max()
        target(f"silent misses are at most 10%: worst {worst:.0f}%", worst <= 10)
