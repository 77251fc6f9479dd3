"""Designs for the linear estimators: the papers', and some of our own."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, signal
from sklearn.utils import Bunch

from funcivlearn.datasets import make_benatia_carrasco_florens, make_seong_seo

KERNELS = {
    "bump": lambda s, t: 2 * np.exp(-((s - t) ** 2) / 0.18),
    "ridge": lambda s, t: 2 * np.exp(-np.abs(s - t) / 0.3),
    "wave": lambda s, t: 1 + s * t + np.sin(3 * s + 4 * t),
}


def weights(grid):
    return integrate.trapezoid(np.eye(len(grid)), grid) if len(grid) > 1 else np.ones(1)


def cosines(grid, count):
    number = np.arange(count)[:, None]
    return np.where(number, np.sqrt(2), 1) * np.cos(np.pi * number * grid)


def own_design(
    n, *, random_state, kernel="bump", errors="iid", decay=1.0, endogeneity=0.7, relevance=1.0,
    invalidity=0.0, scalar=False,
):  # fmt: skip
    """Twelve cosine scores with spread j^-decay, seen on three different uneven grids.

    x = relevance·z + 0.7v and u = endogeneity·v + e, score by score. Errors are "iid",
    "heteroskedastic" (in z), "clustered" (10 rows share half their variance) or
    "autocorrelated" (0.6), and z shares that dependence. `invalidity` leaks Z's measurement
    error into y.
    """
    rng = np.random.default_rng(random_state)
    spread = np.arange(1, 13) ** -decay
    clusters = np.arange(n) // 10

    def scores():
        draws = rng.standard_normal((n, 12))
        if errors == "clustered":
            draws = (draws + rng.standard_normal((clusters[-1] + 1, 12))[clusters]) / np.sqrt(2)
        if errors == "autocorrelated":
            draws[0] /= 0.8
            draws = signal.lfilter([0.8], [1, -0.6], draws, axis=0)
        return draws * spread

    z, v, e = scores(), scores(), scores()
    u = endogeneity * v + np.sqrt(1 - endogeneity**2) * e
    if errors == "heteroskedastic":
        u *= np.sqrt(0.25 + 0.75 * z[:, :1] ** 2)
    x_grid, z_grid = np.linspace(0, 1, 40) ** 1.3, np.sin(np.linspace(0, np.pi / 2, 30))
    y_grid = np.array([0.5]) if scalar else np.linspace(0, 1, 25) ** 0.8
    X, Z = (relevance * z + 0.7 * v) @ cosines(x_grid, 12), z @ cosines(z_grid, 12)
    truth = KERNELS[kernel](y_grid[:, None], x_grid)
    y = (X * weights(x_grid)) @ truth.T + 0.7 * u @ cosines(y_grid, 12)
    if invalidity:
        leak = rng.standard_normal((n, 1))
        Z, y = Z + 0.3 * leak * cosines(z_grid, 14)[-1], y + invalidity * leak
    return Bunch(
        X=pd.DataFrame(X, columns=x_grid), y=pd.DataFrame(y, columns=y_grid),
        Z=pd.DataFrame(Z, columns=z_grid), kernel=truth, clusters=clusters,
    )  # fmt: skip


PAPER_DESIGNS = {
    **{
        f"{design} {sigma}": partial(make_seong_seo, design=design, sigma=sigma)
        for design in ("sparse", "exponential", "noisy")
        for sigma in (0.5, 0.9)
    },
    "BCF b=1": partial(make_benatia_carrasco_florens, strength=1.0),
    "BCF b=0.5": partial(make_benatia_carrasco_florens, strength=0.5),
}
OWN_DESIGNS = {
    "bump": own_design,
    "ridge": partial(own_design, kernel="ridge"),
    "wave, fast decay": partial(own_design, kernel="wave", decay=1.5),
    "scalar y": partial(own_design, kernel="wave", scalar=True),
}
