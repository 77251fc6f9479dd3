"""Coverage and width of the linear estimators' bands; size and power of their tests."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from _coverage import by_shock, judge, watch
from _linear_designs import PAPER_DESIGNS, own_design, weights
from _tools import options, replicate, show, target

from funcivlearn import F2SLS, FIVE, FunctionalPCR, FunctionalRidge, TikhonovIV

OWN = {
    "iid": "robust",
    "heteroskedastic": "robust",
    "clustered": "cluster",
    "autocorrelated": "hac",
}
SHOCKS = {"shift": np.ones_like, "bump": lambda t: np.exp(-((t - 0.3) ** 2) / 0.02)}


def fit(estimator, data, cov_type):
    clusters = data.clusters if cov_type == "cluster" else None
    return estimator(cov_type=cov_type).fit(data.X, data.y, data.Z, clusters=clusters)


def bands(seed, make, n, cov_type, estimator):
    """Judge each shock's band. Its width is relative to the true effect's root mean square."""
    data = make(n, random_state=seed)
    model, fit_warned = watch(fit, estimator, data, cov_type)
    row = {}
    for name, shock in SHOCKS.items():
        truth = data.kernel @ (weights(model.x_grid_) * shock(model.x_grid_))
        band, warned = watch(model.effect, shock)
        figures = judge(band, truth, warned or fit_warned)
        figures["width"] /= np.sqrt(np.mean(truth**2))
        row |= {(name, figure): value for figure, value in figures.items()}
    return row


def coverage(designs, estimators, args):
    for estimator in estimators:
        rows = {}
        for (name, n), (make, cov_type) in designs.items():
            runs = replicate(bands, args.reps, args.jobs, make, n, cov_type, estimator)
            rows[name, n] = by_shock(runs)
        table = pd.concat(rows)
        show(f"{estimator.__name__}: 95% bands, in percent", table, 2)
        for kind, least in (("pointwise", 90), ("uniform", 88)):
            worst = table[kind].min()
            target(f"{kind} coverage is at least {least}%: worst {worst:.1f}%", worst >= least)


def overidentification(model):
    """None in the rare sample where tuning leaves no direction of Z to test."""
    try:
        return model.test_overidentification()
    except ValueError as error:
        if "exactly identified" in str(error):
            return None
        raise


def p_values(seed, make, n, cov_type, own):
    warnings.simplefilter("ignore", UserWarning)
    data = make(n, random_state=seed)
    model = fit(FIVE, data, cov_type)
    integral = weights(model.y_grid_) @ data.kernel
    row = {
        "size: significance": model.test_significance(1.0, integral),
        "size: operator": model.test_operator(data.kernel),
        "size: over-id": overidentification(model),
        "power: significance": model.test_significance(1.0, 0.8 * integral),
        "power: operator": model.test_operator(0.8 * data.kernel),
        "power: exogeneity": model.test_exogeneity(),
    }
    no_effect = data.y - (data.X.to_numpy() * weights(model.x_grid_)) @ data.kernel.T
    row["size: no effect"] = fit(
        FIVE, type(data)(**data | {"y": no_effect}), cov_type
    ).test_significance()
    if own:
        exogenous = fit(FIVE, make(n, random_state=seed, endogeneity=0), cov_type)
        invalid = fit(FIVE, make(n, random_state=seed, invalidity=0.3), cov_type)
        irrelevant = fit(FIVE, make(n, random_state=seed, relevance=0), cov_type)
        row["size: exogeneity"] = exogenous.test_exogeneity()
        row["power: over-id"] = overidentification(invalid)
        row["size: significance, irrelevant Z"] = irrelevant.test_significance(1.0, integral)
        row["size: operator, irrelevant Z"] = irrelevant.test_operator(data.kernel)
    return {name: test.p_value for name, test in row.items() if test is not None}


def tests(designs, args):
    rows = {}
    for (name, n), (make, cov_type) in designs.items():
        runs = replicate(p_values, 2 * args.reps, args.jobs, make, n, cov_type, name in OWN)
        rows[name] = (runs < 0.05).sum() / runs.count()
    table = pd.DataFrame(rows).sort_index(ascending=False)
    show("Rejection rates of 5% tests after FIVE", table)
    sizes = table.filter(like="size", axis=0).stack().dropna()
    target(
        f"sizes lie in 2-8%: {sizes.min():.3f} to {sizes.max():.3f}",
        sizes.between(0.02, 0.08).all(),
    )


if __name__ == "__main__":
    args = options(__doc__, reps=300)
    papers = {
        (name, n): (PAPER_DESIGNS[name], "robust")
        for name in ("sparse 0.5", "exponential 0.5", "noisy 0.5", "BCF b=1")
        for n in (200, 500)
    }
    own = {(name, 500): (partial(own_design, errors=name), cov) for name, cov in OWN.items()}
    coverage(papers | own, (FIVE, F2SLS, TikhonovIV), args)
    exogenous = {at: (partial(make, endogeneity=0), cov) for at, (make, cov) in own.items()}
    coverage(exogenous, (FunctionalPCR, FunctionalRidge), args)
    tests({at: design for at, design in (papers | own).items() if at[1] == 500}, args)
