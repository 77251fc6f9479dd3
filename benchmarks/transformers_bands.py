"""Coverage of TransformedIV's 95% bands for the change of a density."""

import numpy as np
from _tools import options, replicate, target
from scipy.integrate import trapezoid

from funcivlearn import FIVE, CLRTransformer, TransformedIV

GRID = np.linspace(-5, 5, 41)


def densities(means):
    heights = np.exp(-((GRID - np.reshape(means, (-1, 1))) ** 2) / 2)
    return heights / trapezoid(heights, GRID)[:, None]


def coverage(seed, shock):
    """A unit of the endogenous x shifts a normal density by half its standard deviation."""
    z, v, e = np.random.default_rng(seed).normal(size=(3, 200))
    x = (z + v) / 2
    means = x / 2 + 0.4 * (v + e)
    model = TransformedIV(FIVE(), y_transformer=CLRTransformer(floor=0, grid=GRID))
    band = model.fit(x[:, None], densities(means), z).effect(shock)
    truth = np.diff(densities([means.mean(), means.mean() + shock / 2]), axis=0)[0]
    covered = (band.lower <= truth) & (truth <= band.upper)
    uniform = ((band.uniform_lower <= truth) & (truth <= band.uniform_upper)).all()
    return {**dict(enumerate(covered)), "uniform": uniform}


def main():
    arguments = options(__doc__, reps=1000)
    for shock in (0.2, 2.0):
        rates = replicate(coverage, arguments.reps, arguments.jobs, shock).mean()
        uniform, points = rates["uniform"], rates.drop("uniform")
        target(
            f"shock {shock}: pointwise {points.mean():.1%} (worst point {points.min():.1%}), "
            f"uniform {uniform:.1%}; all at least 90%",
            rates.min() >= 0.9,
        )


if __name__ == "__main__":
    main()
