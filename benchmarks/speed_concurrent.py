"""ConcurrentIV at the size of the paper's survey, and SparseFPCA beside its peers.

The peers of SparseFPCA need `pip install pflm fdars`.
"""

import numpy as np
import pandas as pd
import sparse_fpca_completion as completion
from _tools import peak_memory, race, relative_gap, target

from funcivlearn import ConcurrentIV
from funcivlearn._core.algebra.splines import bspline_basis

N_SUBJECTS = 245_531
YEARS = np.arange(1988, 2015)
N_BASIS = 10


def survey(controls):
    """Two consecutive years per subject; with `controls`, age and a job in 51 categories."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(N_SUBJECTS), 2)
    year = rng.choice(YEARS[:-1], N_SUBJECTS)[subject] + np.tile([0, 1], N_SUBJECTS)
    taste, z, age = rng.standard_normal((3, N_SUBJECTS))[:, subject]
    job = rng.integers(51, size=N_SUBJECTS)[subject]
    shift = controls * (0.3 * age + 0.01 * job)
    wage = z + taste + shift + rng.standard_normal(len(year))
    effect = 1 + np.sin((year - YEARS[0]) / 4)
    hours = effect * wage + taste + shift + rng.standard_normal(len(year))
    X = pd.DataFrame({"year": year, "subject": subject, "wage": wage})
    return X.assign(age=age, job=pd.Categorical(job)) if controls else X, hours, z


def ours(X, y, z, constant=None):
    model = ConcurrentIV(time="year", subject="subject", endogenous="wage", constant=constant)
    return model.fit(X, y, z).coefficient("wage")


def race_linearmodels(controls):
    """The peer gets its columns ready-made, and tunes nothing."""
    from linearmodels.iv import IV2SLS

    X, y, z = survey(controls)
    at_years = bspline_basis(YEARS.astype(float), (YEARS[0], YEARS[-1]), N_BASIS).toarray()
    basis = at_years[X["year"] - YEARS[0]]
    exogenous = basis
    if controls:
        dummies = pd.get_dummies(X["job"], drop_first=True).to_numpy(dtype=float)
        exogenous = np.hstack([basis, basis * X[["age"]].to_numpy(), dummies])
    endogenous, instruments = basis * X[["wage"]].to_numpy(), basis * z[:, None]

    def theirs():
        model = IV2SLS(y, exogenous, endogenous, instruments)
        fit = model.fit(cov_type="clustered", clusters=X["subject"])
        covariance = at_years @ fit.cov.to_numpy()[-N_BASIS:, -N_BASIS:] @ at_years.T
        return at_years @ fit.params.to_numpy()[-N_BASIS:], np.sqrt(np.diag(covariance))

    def gap(curve, peer):
        """At this size the penalty hardly matters: curves and their errors nearly agree."""
        return max(relative_gap(curve.estimate, peer[0]), relative_gap(curve.std_error, peer[1]))

    race(
        f"ConcurrentIV, tuned, with bands: {N_SUBJECTS:,} subjects" + ", 50 dummies" * controls,
        "linearmodels",
        lambda: ours(X, y, z, "job" if controls else None),
        theirs,
        gap,
        tolerance=0.03,
        at_most=1 / 3,
        repeats=1 if controls else 3,
    )


def check_memory_use():
    X, y, z = survey(controls=True)
    for kind, constant in [("constant", "job"), ("varying", None)]:
        peak = peak_memory(lambda constant=constant: ours(X, y, z, constant)) / 1e9
        target(f"ConcurrentIV with 50 {kind} dummies stays under 2 GB: {peak:.2f}", peak < 2)


def race_sparse_peers():
    """Each package smooths in its own way, so the completed curves agree only roughly."""
    rng, grid = np.random.default_rng(0), completion.GRID
    (_, train), (_, new) = (completion.simulate("Matérn", n, rng) for n in (400, 300))
    peers = {
        "pflm": lambda: completion.with_pflm(grid, train, new),
        "fdars": lambda: completion.with_fdars(grid, train, new, completion.DESIGNS["Matérn"][1]),
    }
    for name in filter(completion.installed, peers):
        race(
            "SparseFPCA, tuned: fit 400 curves and complete 300",
            name,
            lambda: completion.ours(grid, train, new),
            peers[name],
            lambda a, b: np.linalg.norm(a - b) / np.linalg.norm(a),
            tolerance=0.25,
            repeats=1 if name == "pflm" else 3,
        )


def main():
    race_linearmodels(controls=False)
    race_linearmodels(controls=True)
    check_memory_use()


if __name__ == "__main__":
    main()
