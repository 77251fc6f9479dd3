"""False effects of class size on quantile curves, with and without a common size."""

import warnings

import numpy as np
import pandas as pd
from _tools import best_time, options, replicate, show, target

from funcivlearn import FIVE, QuantileCurves, TransformedIV

N_CLASSES = 320
#: The mean difference in size between the small classes and the regular ones.
SHOCK = -8.5
QUANTILES = {
    "plain, percentiles": QuantileCurves(),
    "plain, deciles": QuantileCurves(grid=9),
    "common size, percentiles": QuantileCurves(common_size="smallest"),
}


def classes(seed, scores, n_classes=N_CLASSES):
    """Return the sizes, the pupils' scores and who drew a small class, which has no effect."""
    rng = np.random.default_rng(seed)
    small = rng.random(n_classes) < 0.4
    sizes = np.where(small, rng.integers(12, 18, n_classes), rng.integers(20, 27, n_classes))
    draw = rng.standard_normal if scores == "normal" else rng.standard_exponential
    samples = [0.3 * rng.normal() + draw(size) for size in sizes]
    return sizes[:, None], samples, small.astype(float)


def false_effects(seed, scores):
    """Return, for each kind of quantiles, whether the uniform band excludes zero, and warnings."""
    X, y, Z = classes(seed, scores)
    results = {}
    for name, quantiles in QUANTILES.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            band = TransformedIV(FIVE(1), y_transformer=quantiles).fit(X, y, Z).effect(SHOCK)
        excludes_zero = np.any((band.uniform_lower > 0) | (band.uniform_upper < 0))
        results[name, "excludes zero"] = excludes_zero
        results[name, "warned"] = bool(caught)
        results[name, "silent miss"] = excludes_zero and not caught
    return results


def main():
    arguments = options(__doc__, reps=600)
    for scores in ("normal", "exponential"):
        rates = replicate(false_effects, arguments.reps, arguments.jobs, scores).mean()
        table = rates.set_axis(pd.MultiIndex.from_tuples(rates.index)).unstack()
        show(f"{scores} scores", table)
        rate = table.loc["common size, percentiles", "excludes zero"]
        target(f"the common-size band excludes zero in {rate:.1%}; at most 8%", rate <= 0.08)
    _, samples, _ = classes(0, "normal", n_classes=10_000)
    for name, quantiles in QUANTILES.items():
        with warnings.catch_warnings(action="ignore"):
            seconds = best_time(lambda quantiles=quantiles: quantiles.fit_transform(samples), 3)
        print(f"{name}: {seconds:.2f} s for 10,000 classes")


if __name__ == "__main__":
    main()
