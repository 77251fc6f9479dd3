"""The linear estimators beside the arithmetic that they cannot avoid, and beside their peers."""

import time
import warnings

import numpy as np
import pandas as pd
from _tools import alone, best_time, peak_memory, race, relative_gap
from linearmodels import IV2SLS
from sklearn.linear_model import Ridge, RidgeCV
from threadpoolctl import threadpool_limits

from funcivlearn import F2SLS, FIVE, FunctionalRidge, GaussianProcessIV, TikhonovIV
from funcivlearn.datasets import load_german_power


def simulate(n_rows, n_points):
    rng = np.random.default_rng(0)
    Z, v, e = (rng.standard_normal((n_rows, n_points)).cumsum(axis=1) for _ in range(3))
    X = Z + v
    return X, X.cumsum(axis=1) / n_points + v + e, Z


def moments_gap(model, gram, stacked):
    """Our stored moments against the Gram product, centred."""
    mean = stacked.mean(axis=0)
    return relative_gap(
        model._fit.sample.moments.scatter, gram - len(stacked) * np.outer(mean, mean)
    )


def tall():
    data = simulate(100_000, 100)
    stacked, frames = np.hstack(data), [pd.DataFrame(part) for part in data]
    cases = [(estimator, data, "") for estimator in (FIVE, F2SLS, TikhonovIV, GaussianProcessIV)]
    for estimator, inputs, note in [*cases, (FIVE, frames, ", DataFrames")]:
        race(
            f"{estimator.__name__}, self-tuned, 100,000 x 100{note}",
            "one Gram product",
            lambda estimator=estimator, inputs=inputs: estimator().fit(*inputs),
            lambda: stacked.T @ stacked,
            lambda model, gram: moments_gap(model, gram, stacked),
            tolerance=1e-10,
            at_most=4 if estimator is GaussianProcessIV else 2.5,
            repeats=9,
        )
    X, y, _ = data
    race(
        "FunctionalRidge, self-tuned, 100,000 x 100",
        "RidgeCV",
        lambda: FunctionalRidge(relative=False).fit(X, y),
        lambda: RidgeCV(np.logspace(0, 7, 10)).fit(X, y),
        lambda ours, theirs: relative_gap(ours.predict(X), theirs.predict(X)),
        tolerance=0.02,
        repeats=1,
    )
    race(
        "FunctionalRidge, fixed, 100,000 x 100",
        "Ridge",
        lambda: FunctionalRidge(0.1, relative=False).fit(X, y).coef_,
        lambda: Ridge(10_000).fit(X, y).coef_,
        relative_gap,
        tolerance=1e-8,
    )
    X, y, Z = X[:, :20], y[:, 20], data[2][:, :30]
    race(
        "F2SLS with a robust error, 100,000 x 20",
        "linearmodels IV2SLS",
        lambda: F2SLS(20).fit(X, y, Z).effect(np.eye(20)[0]).std_error,
        lambda: IV2SLS(y, np.ones(len(y)), X, Z).fit(debiased=True).std_errors.iloc[1],
        relative_gap,
        tolerance=1e-8,
    )


def wide():
    X, y, Z = simulate(300, 20_000)
    X -= X.mean(axis=0)
    race(
        "FIVE, self-tuned, 300 x 20,000",
        "one thin SVD of X",
        lambda: FIVE().fit(X, y, Z),
        lambda: np.linalg.svd(X, full_matrices=False),
        lambda model, svd: relative_gap(
            np.linalg.eigvalsh(model._fit.problem.cov(model._fit.problem.x, model._fit.problem.x))[
                ::-1
            ][:100],
            svd[1][:100] ** 2 / np.sum(X**2),
        ),
        tolerance=1e-10,
        at_most=4,
    )


def prior():
    days, fine = load_german_power().pivot(index="date", columns="hour"), simulate(500, 1000)
    model = GaussianProcessIV(cov_type="hac")
    seconds = best_time(lambda: model.fit(days["price"], days["fossil"], days["wind"]))
    alone("GaussianProcessIV, German power, 365 x 24", "", seconds, "0.2 s", seconds <= 0.2)
    seconds = best_time(lambda: GaussianProcessIV().fit(*fine))
    memory = peak_memory(lambda: GaussianProcessIV().fit(*fine)) / 1e9
    met = seconds <= 2 and memory <= 0.5
    alone(f"GaussianProcessIV, 500 x 1,000: {memory:.2f} GB", "", seconds, "2 s and 0.5 GB", met)


def processor_seconds(function, repeats=3):
    """The least processor time of several runs on one thread."""
    times = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            function()
            times.append(time.process_time() - start)
    return min(times)


def multiple(task, peer, seconds, peer_seconds, at_most):
    """Print a row that compares two times, where the answers cannot be compared."""
    ratio = seconds / peer_seconds
    verdict = "met" if ratio <= at_most else "MISSED"
    print(f"| {task} | {peer} | {seconds:.3g} | {ratio:.2g} | {at_most}, {verdict} | | |")


def fine_grid():
    """A curve of minutes for each of 2,000 days."""
    data = simulate(2000, 1440)
    stacked = np.hstack(data)
    gram_seconds = processor_seconds(lambda: stacked.T @ stacked)
    for estimator in (FIVE, GaussianProcessIV):
        seconds = processor_seconds(lambda model=estimator: str(model().fit(*data).summary()))
        task = f"{estimator.__name__}, fit and summary, 2,000 x 1,440, one thread"
        multiple(task, "one Gram product", seconds, gram_seconds, at_most=10)


def wide_effect():
    data = simulate(100, 20_000)
    five = FIVE().fit(*data)
    # A model keeps some of its first answer's work, so each run takes a new one.
    priors = [GaussianProcessIV().fit(*data) for _ in range(3)]
    seconds = processor_seconds(lambda: priors.pop().effect(1.0))
    five_seconds = processor_seconds(lambda: five.effect(1.0))
    task = "GaussianProcessIV's `effect`, 100 x 20,000, one thread"
    multiple(task, "FIVE's `effect`", seconds, five_seconds, at_most=3)


def main():
    warnings.simplefilter("ignore", UserWarning)
    tall()
    wide()
    prior()
    fine_grid()
    wide_effect()


if __name__ == "__main__":
    main()
