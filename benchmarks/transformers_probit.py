"""Coverage of TransformedIV's 95% interval for the effect of a curve on a binary outcome."""

import warnings

import numpy as np
import pandas as pd
from _tools import options, replicate, show, target
from scipy.special import ndtr

from funcivlearn import FPCA, IVProbit, TransformedIV

GRID = np.linspace(0, 1, 25)
FREQUENCIES = np.arange(8)
#: Cosines that are orthonormal on [0, 1], and the standard deviation of the curves along each.
BASIS = np.cos(np.pi * np.outer(FREQUENCIES, GRID)) * np.where(FREQUENCIES, np.sqrt(2), 1)[:, None]
SPREADS = 1 / (1 + FREQUENCIES)
#: The probit's coefficient curve, and the shocks, as coefficients of those cosines.
SLOPES = 0.6 * (-1.0) ** FREQUENCIES / (1 + FREQUENCIES) ** 2
SHOCKS = {"level": 0.5 * np.eye(8)[0], "tilt": 0.5 * np.eye(8)[1]}
#: The rows, the share of the curve's variance that the instrument explains, and the components.
DESIGNS = [(300, 0.5, 3), (1000, 0.5, 3), (1000, 0.1, 3), (1000, 0.5, 0.95)]


def true_effect(shock):
    """The change in the probability. The latent outcome is normal, so this is exact."""
    return ndtr(shock @ SLOPES / np.sqrt(latent_variance())) - 0.5


def latent_variance():
    """That of the curve's part, the control's part and the error, whose covariance is 0.4."""
    return np.sum((SLOPES * SPREADS) ** 2) + 0.5**2 + 1 + 2 * 0.4 * SLOPES[0] * SPREADS[0]


def simulate(seed, n, share):
    """X with a control, y and Z. The error has the correlation 0.4 with the curve's level."""
    rng = np.random.default_rng(seed)
    z, v = rng.normal(size=(2, n, 8))
    control, noise = rng.normal(size=(2, n))
    scores = (np.sqrt(share) * z + np.sqrt(1 - share) * v) * SPREADS
    loading = 0.4 / np.sqrt(1 - share)
    error = loading * v[:, 0] + np.sqrt(1 - loading**2) * noise
    y = scores @ SLOPES + 0.5 * control + error > 0
    X = pd.DataFrame(scores @ BASIS, columns=GRID).assign(control=control)
    return X, y, pd.DataFrame(z * SPREADS @ BASIS, columns=GRID)


def coverage(seed, n, share, n_components):
    """Whether each interval covers. One that came with a warning counts like any other."""
    model = TransformedIV(IVProbit(controls="control"), FPCA(n_components))
    row = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(*simulate(seed, n, share))
        for name, shock in SHOCKS.items():
            effect = model.effect(shock @ BASIS)
            row[name] = effect.lower <= true_effect(shock) <= effect.upper
            row[f"{name} bias"] = effect.estimate - true_effect(shock)
            row[f"{name} error"] = effect.std_error
    return {**row, "warned": bool(caught)}


def main():
    arguments = options(__doc__, reps=500)
    rows = {
        design: replicate(coverage, arguments.reps, arguments.jobs, *design).mean()
        for design in DESIGNS
    }
    table = pd.DataFrame(rows).T.rename_axis(["n", "explained", "components"])
    truths = ", ".join(f"{name} {true_effect(shock):.3f}" for name, shock in SHOCKS.items())
    show(f"Coverage of the true effects: {truths}", table)
    lowest = table[list(SHOCKS)].min(axis=None)
    target(f"the lowest coverage is {lowest:.1%}; at least 90%", lowest >= 0.9)


if __name__ == "__main__":
    main()
