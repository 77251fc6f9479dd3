"""Coverage of the bootstrap bands of "pace" and "face" for a constant effect (Scenario 1, CSD)."""

import pandas as pd
from _tools import options, replicate, show
from concurrent_coverage import assess

from funcivlearn.datasets import make_concurrent_panel


def covered(seed, method):
    data = make_concurrent_panel(200, scenario=1, random_state=seed)
    settings = {"method": method, "n_draws": 30, "progress": False}
    return assess(data.X, data.y, data.Z, data.coefficient, **settings)


def main():
    args = options(__doc__, reps=40)
    rows = {m: replicate(covered, args.reps, args.jobs, m).mean() for m in ("pace", "face")}
    show("Coverage of 95% bands, 200 subjects", pd.DataFrame(rows).T[["pointwise", "uniform"]])


if __name__ == "__main__":
    main()
