"""How the linear models' bands are judged. Coverage is raw: a warned band that misses is a miss."""

import warnings

import numpy as np
import pandas as pd
from _linear_designs import weights

from funcivlearn.exceptions import InferenceWarning, WeakInstrumentsWarning

#: The columns of every table of coverage. A silent miss is a uniform band's, without a warning.
RATES = ["pointwise", "uniform", "warned", "silent"]


def watch(function, *args, **kwargs):
    """Call a function. Return its result, and whether it warned of the instruments or a band."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **kwargs)
    kinds = (InferenceWarning, WeakInstrumentsWarning)
    return result, any(issubclass(each.category, kinds) for each in caught)


def fit(estimator, data):
    """Fit a sample of `_kernel_designs` or `_real_designs`. Return the model, and if it warned."""
    settings = {key: data[key] for key in ("x_grid", "y_grid", "z_grid", "cov_type")}
    return watch(estimator(**settings).fit, data.X, data.y, data.Z, clusters=data.clusters)


def true_effect(data, shock):
    """The effect of `shock`, a function of X's points, under the sample's kernel."""
    return data.kernel @ (shock(data.x_grid) * weights(data.x_grid))


def judge(band, truth, warned):
    """The `RATES` of one band, and its mean pointwise half-width."""
    uniform = bool(np.all((band.uniform_lower <= truth) & (truth <= band.uniform_upper)))
    return {
        "pointwise": np.mean((band.lower <= truth) & (truth <= band.upper)),
        "uniform": float(uniform),
        "warned": float(warned),
        "silent": float(not uniform and not warned),
        "width": np.mean(band.upper - band.lower) / 2,
    }


def judge_shocks(model, fit_warned, data, shocks):
    """`judge` the default band of each of the named `shocks`. The keys are (shock, figure)."""
    found = {}
    for name, shock in shocks.items():
        band, warned = watch(model.effect, shock)
        figures = judge(band, true_effect(data, shock), warned or fit_warned)
        found |= {(name, figure): value for figure, value in figures.items()}
    return found


def by_shock(runs):
    """Turn each sample's `judge_shocks` into each shock's percentages and median width."""
    runs = runs.set_axis(pd.MultiIndex.from_tuples(runs.columns), axis=1)
    table = 100 * runs.mean().unstack(sort=False)[RATES]
    return table.assign(width=runs.median().unstack(sort=False)["width"])
