"""NonlinearIV's time and memory on 50,000 curves of 24 points, beside GaussianProcessIV's."""

import time
from functools import partial

import numpy as np
import pandas as pd
from _nonlinear_designs import convex, triangular
from _tools import peak_memory, show, target

from funcivlearn import GaussianProcessIV, NonlinearIV


def processor_seconds(function, repeats=4):
    """The least processor time of several runs. Run this script on one thread."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        seconds.append(time.process_time() - start)
    return min(seconds)


if __name__ == "__main__":
    study = triangular(np.random.default_rng(0), 50_000, convex, n_points=24)
    data_size = study.x.nbytes + study.y.nbytes + study.z.nbytes
    cases = {
        "curves alone": (study.x, {}),
        "with a control": (study.X, {"controls": "w"}),
        "with 5,000 fixed effects": (
            study.X.assign(unit=np.arange(50_000) // 10),
            {"controls": "w", "absorb": "unit"},
        ),
    }
    rows = {}
    for name, (X, arguments) in cases.items():
        ours = partial(NonlinearIV(**arguments).fit, X, study.y, study.z)
        linear = partial(GaussianProcessIV(**arguments).fit, X, study.y, study.z)
        seconds = processor_seconds(ours)
        rows[name] = {
            "seconds": seconds,
            "times the linear model's": seconds / processor_seconds(linear),
            "memory, times the data": peak_memory(ours) / data_size,
        }
    table = pd.DataFrame(rows).T
    show("One fit", table, digits=1)
    target("at most 20 times the time", (table["times the linear model's"] <= 20).all())
    target("at most 10 times the data's memory", (table["memory, times the data"] <= 10).all())
