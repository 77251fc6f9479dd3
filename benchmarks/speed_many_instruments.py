"""A self-tuned IVProbit and RegularizedTSLS beside the unregularised fits of their peers."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _tools import best_time, race, relative_gap
from linearmodels.iv import IV2SLS

from funcivlearn import IVProbit, RegularizedTSLS
from funcivlearn.datasets import make_probit_instruments


def probit_two_step(X, y, Z):
    residuals = sm.OLS(X[:, 0], np.column_stack([np.ones(len(X)), X[:, 1], Z])).fit().resid
    return sm.Probit(y, np.column_stack([X, np.ones(len(X)), residuals])).fit(disp=0).params[:2]


def time_anderson_rubin(task, X, y, Z):
    """Print the time of a fit and its jackknifed set, beside that of the fit alone."""
    model = RegularizedTSLS(0)
    both = best_time(lambda: model.fit(X, y, Z).anderson_rubin())
    ratio = both / best_time(lambda: model.fit(X, y, Z))
    goal = f"8, {'met' if ratio <= 8 else 'MISSED'}"
    print(f"| {task} | the fit alone | {both:.3g} | {ratio:.2g} | {goal} | | |", flush=True)


def anderson_rubin_rows(n_rows=50_000):
    rng = np.random.default_rng(0)
    confounder, noise, control = rng.normal(size=(3, n_rows))
    numbers = rng.normal(size=(n_rows, 20))
    judge = rng.integers(30, size=n_rows)
    for name, Z, shift in [
        ("20 instruments", numbers, 0.4 * numbers.sum(axis=1)),
        ("30 judges", pd.Categorical(judge), rng.normal(size=30)[judge]),
    ]:
        x = shift + confounder + noise + control
        task = f"RegularizedTSLS and `anderson_rubin`, {n_rows:,} rows, {name}"
        time_anderson_rubin(task, np.column_stack([x, control]), x + confounder + control, Z)


def main():
    # Strong instruments, so that the jackknife and the two-step estimator must nearly agree.
    data = make_probit_instruments(100_000, n_instruments=201, concentration=5e4, random_state=0)
    X, y, Z, latent = (data[name].to_numpy() for name in ("X", "y", "Z", "latent"))
    for task, settings, tolerance, at_most in [
        ("Self-tuned IVProbit", {}, 0.01, 0.25),
        ("Unregularised IVProbit", {"regularizer": None}, 1e-7, None),
    ]:
        race(
            f"{task}, 100,000 rows, 200 instruments",
            "statsmodels OLS and Probit",
            lambda settings=settings: IVProbit(0, **settings).fit(X, y, Z).coef_[0],
            lambda: probit_two_step(X, y, Z),
            relative_gap,
            tolerance=tolerance,
            at_most=at_most,
        )
    rows, controls = slice(20_000), sm.add_constant(X[:, 1])
    race(
        "Unregularised RegularizedTSLS, 20,000 rows, 200 instruments",
        "linearmodels IV2SLS",
        lambda: RegularizedTSLS(0, regularizer=None).fit(X[rows], latent[rows], Z[rows]).coef_,
        lambda: IV2SLS(latent[rows], controls[rows], X[rows, 0], Z[rows]).fit().params.iloc[[2, 1]],
        relative_gap,
        tolerance=1e-8,
    )
    anderson_rubin_rows()


if __name__ == "__main__":
    main()
