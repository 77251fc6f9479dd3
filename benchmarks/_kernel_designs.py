"""Designs that vary the kernel's shape, the instruments and the dependence of the rows."""

from functools import cache, partial

import numpy as np
from _linear_designs import cosines, weights
from scipy import signal
from sklearn.utils import Bunch

from funcivlearn.datasets import load_german_power


def _peak(t, centre, width):
    return np.exp(-((t - centre) ** 2) / (2 * width**2))


KERNELS = {
    "smooth": lambda s, t: 1 + s * t + np.sin(3 * s + 4 * t),
    "diagonal": lambda s, t: 5 * _peak(t, s, 0.07),
    "lagged": lambda s, t: 4 * _peak(t, s - 0.2, 0.08),
    "historical": lambda s, t: 3 * np.exp(-2 * (s - t)) * (t <= s + 1e-9),
    "peaked": lambda s, t: 5 * _peak(t, 0.35, 0.07) * (1 + 0.5 * s),
    "oscillating": lambda s, t: 2 * np.sin(2 * np.pi * s) * np.cos(3 * np.pi * t),
    "peak in y": lambda s, t: (0.5 + 3 * _peak(s, 0.7, 0.04)) * (1.5 - t),
    "zero": lambda s, t: 0 * s * t,
    "tent": lambda s, t: 4 * np.exp(-np.abs(s - t) / 0.1) * (0.6 + 0.8 * s),
    "narrow": lambda s, t: 10 * _peak(t, s, 0.035),
    "echo": lambda s, t: 3 * _peak(t, s - 0.3, 0.1) - 1.5 * _peak(t, s, 0.1),
    "memory": lambda s, t: 20 * (s - t) * np.exp(-4 * (s - t)) * (t <= s),
    "hill": lambda s, t: 5 * _peak(s, 0.6, 0.15) * _peak(t, 0.3, 0.12),
    "ripple": lambda s, t: 2 * np.cos(2 * np.pi * (s + 0.8 * t)),
    "saddle": lambda s, t: 1 + 6 * (s - 0.4) * (t - 0.6),
    "logarithm": lambda s, t: np.log(1 + 4 * s + 2 * t**2),
    "block": lambda s, t: 2.0 * (s > 0.5) * (t < 0.5),
    "cumulative": lambda s, t: 1.5 * (t <= s + 1e-9),
    "mirror": lambda s, t: 4 * _peak(t, 1 - s, 0.1),
    "cosines": lambda s, t: np.tensordot(
        np.arange(1, 7) ** -1.5,
        [np.cos(j * np.pi * s) * np.cos(j * np.pi * t) for j in range(6)],
        1,
    ),
    "minimum": lambda s, t: 3 * np.minimum(s, t),
    "two hills": lambda s, t: (
        4 * _peak(s, 0.25, 0.1) * _peak(t, 0.7, 0.1) - 3 * _peak(s, 0.7, 0.12) * _peak(t, 0.3, 0.15)
    ),
    "fast wave": lambda s, t: 2 * np.sin(5 * np.pi * s) * np.cos(np.pi * t),
    "delay": lambda s, t: 5 * np.exp(-np.abs(s - t - 0.1) / 0.08),
    "window": lambda s, t: 3.0 * (np.abs(s - t - 0.1) < 0.13),
    "root": lambda s, t: 2 * np.sqrt(s) * np.exp(-2 * t),
    "turning peak": lambda s, t: 6 * _peak(t, 0.42, 0.05) * np.cos(2 * s),
    "late peak": lambda s, t: 1 + 4 * _peak(t, 0.7, 0.09) + 0 * s,
    "step": lambda s, t: 2.0 * (t < 0.5) * (1 + s),
    "spot": lambda s, t: 8 * _peak(t, 0.4, 0.08) * _peak(s, 0.5, 0.1),
    "notch": lambda s, t: (2 - 4 * _peak(t, 0.4, 0.07)) * (0.5 + np.sin(3 * s)),
    "chequer": lambda s, t: np.sign(s - 0.35) * np.sign(t - 0.55),
    "ledge": lambda s, t: 1.5 * (t > 0.3) * np.exp(-s),
    "spike": lambda s, t: 7 * np.exp(-np.abs(t - 0.45) / 0.06) * (0.4 + s**2),
    "corner": lambda s, t: 0.5 + 2.0 * (s < 0.6) * (t > 0.45),
    "twin peaks": lambda s, t: 4 * (_peak(t, 0.33, 0.06) + s * _peak(t, 0.8, 0.06)),
    "shift": lambda s, t: 3.0 * (np.abs(t - 0.4) < 0.15) * _peak(s, 0.4, 0.25),
    "cliff": lambda s, t: (2 - s) * (t < 0.48) * t * 2,
    "dip": lambda s, t: 1.5 + s - 4 * _peak(t, 0.38, 0.06),
    "stairs": lambda s, t: 0.7 * np.floor(3.5 * t) * np.cos(1.5 * s),
    "drifting peak": lambda s, t: 5 * _peak(t, 0.3 + 0.2 * s, 0.06),
    "crease": lambda s, t: 6 * np.abs(t - 0.4) * (1 - s) - 1,
    "island": lambda s, t: 4.0 * (np.hypot(s - 0.55, t - 0.42) < 0.2),
}


def shaped_design(
    n, *, random_state, kernel="smooth", points=24, y_points=None, relevance=1.0, decay=1.0,
    instruments=None, rows="independent", tails=None, uneven=False, fourier=False, own=0.0,
):  # fmt: skip
    """x = relevance·z + 0.7v and u = 0.5v + 0.5e, in 20 scores with spread j^-decay.

    `instruments` is a number of scalar instruments, each of which moves one smooth curve; by
    default Z is a curve. `rows` are "independent", "ar" (root 0.8) or "clusters" (18, the largest
    12 times the smallest, sharing half their variance). `tails` are the degrees of freedom of
    Student errors, and `own` is the size of an effect of x(s) on y(s).
    """
    rng = np.random.default_rng(random_state)
    t, s = np.linspace(0, 1, points), np.linspace(0, 1, y_points or points)
    t, s = (t**1.3, s**0.8) if uneven else (t, s)
    sizes = np.geomspace(1, 12, 18)
    clusters = np.searchsorted(np.cumsum(sizes) / sizes.sum(), (np.arange(n) + 0.5) / n)

    def basis(grid):
        if not fourier:
            return cosines(grid, 20)
        j = np.arange(20)[:, None]
        waves = np.sqrt(2) * np.sin(2 * np.pi * ((j + 1) // 2) * grid + np.pi / 2 * (j % 2) + 0.5)
        return np.where(j, waves, 1)

    def scores(tails=None):
        draws = rng.standard_normal((n, 20))
        if tails:
            draws *= np.sqrt((tails - 2) / rng.chisquare(tails, (n, 1)))
        if rows == "clusters":
            draws = (draws + rng.standard_normal((18, 20))[clusters]) / np.sqrt(2)
        if rows == "ar":
            draws[0] /= 0.6
            draws = signal.lfilter([0.6], [1, -0.8], draws, axis=0)
        return draws * np.arange(1, 21) ** -decay

    z, v, e = scores(), scores(), scores(tails)
    Z = moved = z @ basis(t)
    if instruments:
        Z = z[:, :instruments] * np.arange(1, instruments + 1) ** decay
        moved = Z @ np.array([1 + 0.3 * np.sin(3 * t), 1.4 * (2 * t - 1)])[:instruments]
    X = relevance * moved + 0.7 * v @ basis(t)
    truth = KERNELS[kernel](s[:, None], t)
    if own:
        truth = truth + np.diag(own * (1 + 0.5 * np.sin(4 * s)) / weights(t))
    y = (X * weights(t)) @ truth.T + 0.5 * (v + e) @ basis(s)
    cov_type = {"independent": "robust", "ar": "hac", "clusters": "cluster"}[rows]
    return Bunch(
        X=X, y=y, Z=Z, kernel=truth, x_grid=t, y_grid=s, z_grid=None if instruments else t,
        cov_type=cov_type, clusters=clusters if rows == "clusters" else None,
    )  # fmt: skip


#: What multiplies the whole outcome at each of its points.
PROFILES = {
    "even": np.ones_like,
    "daylight": lambda s: np.maximum(np.sin(np.pi * (s - 0.25) / 0.55), 0) ** 2 * (s > 0.25),
    "growing": lambda s: np.exp(4 * (s - 1)),
}


def process_design(
    n, *, random_state, kernel="smooth", points=30, y_points=None, memory=0.3, blur=0.0,
    relevance=1.0, errors="rough", noise=0.5, profile="even", unequal=False, rows="independent",
):  # fmt: skip
    """x = relevance·z + 0.8v, for Ornstein-Uhlenbeck curves with a range of `memory`.

    `blur` is the width over which x averages z. The error has a correlation of 0.7 with v, and is
    "rough" as v is, a "walk" from 0, of "rank 3", or rough with "white" noise on top. With
    `unequal` its variance grows with z's mean. `rows` are "independent" or "ar" (root 0.6).
    """
    rng = np.random.default_rng(random_state)
    t = np.linspace(0, 1, points)
    s = np.array([0.5]) if y_points == 1 else t
    root = np.linalg.cholesky(np.exp(-np.abs(t[:, None] - t) / memory))
    draws = rng.standard_normal((3, n, points))
    if rows == "ar":
        draws[:, 0] /= 0.8
        draws = signal.lfilter([0.8], [1, -0.6], draws, axis=1)
    Z, v, e = draws @ root.T
    smoother = _peak(t[:, None], t, blur) if blur else np.eye(points)
    X = relevance * Z @ (smoother / smoother.sum(axis=0)) + 0.8 * v
    u = 0.7 * (v + e)
    u = {
        "rough": u,
        "walk": 2 * np.cumsum(u, axis=1) / points,
        "rank 3": (u * weights(t)) @ cosines(t, 3).T @ cosines(t, 3),
        "white": u + rng.standard_normal(u.shape),
    }[errors]
    u = u * np.sqrt(0.3 + 1.5 * Z.mean(axis=1, keepdims=True) ** 2) if unequal else u
    u, size = u @ weights(t)[:, None] if y_points == 1 else u, PROFILES[profile](s)
    truth = KERNELS[kernel](s[:, None], t) * size[:, None]
    return Bunch(
        X=X, y=(X * weights(t)) @ truth.T + noise * u * size, Z=Z, kernel=truth, x_grid=t, y_grid=s,
        z_grid=t, cov_type="hac" if rows == "ar" else "robust", clusters=None,
    )  # fmt: skip


@cache
def _german_days():
    """Wind, its fit to the price, and what that fit leaves of the price and of two outcomes."""
    days = load_german_power().pivot(index="date", columns="hour")
    wind, *others = (
        (days[name] - days[name].mean()).to_numpy() / days[name].to_numpy().std()
        for name in ("wind", "price", "fossil", "solar")
    )
    scores = np.linalg.svd(wind, full_matrices=False)[0][:, :6]
    left = [each - scores @ (scores.T @ each) for each in others]
    return wind, others[0] - left[0], dict(zip(("price", "fossil", "solar"), left, strict=True))


def german_design(*, random_state, kernel, errors="fossil", profile="even"):
    """The real wind, with the real residuals of price and outcome moved by some days, and flipped.

    Each run of 14 days gets a random sign, which makes wind a valid instrument.
    """
    rng, t = np.random.default_rng(random_state), np.linspace(0, 1, 24)
    wind, moved, left = _german_days()
    order = np.roll(np.arange(len(wind)), rng.integers(len(wind)))
    signs = rng.choice([-1, 1], len(wind))[order // 14, None]
    X = moved + signs * left["price"][order]
    truth = KERNELS[kernel](t[:, None], t) * PROFILES[profile](t)[:, None]
    y = (X * weights(t)) @ truth.T + 0.7 * signs * left[errors][order]
    return Bunch(
        X=X, y=y, Z=wind, kernel=truth, x_grid=t, y_grid=t, z_grid=t, cov_type="hac", clusters=None
    )


def _process(n, kernel, **options):
    return partial(process_design, n, kernel=kernel, **options)


def _design(n, kernel, **options):
    return partial(shaped_design, n, kernel=kernel, **options)


#: The constants of GaussianProcessIV were chosen on these, and on the papers' designs.
TUNING = {
    "smooth, n = 80": _design(80, "smooth"),
    "diagonal": _design(365, "diagonal"),
    "diagonal, 100 points": _design(365, "diagonal", points=100),
    "lagged": _design(365, "lagged"),
    "historical": _design(365, "historical"),
    "peaked": _design(365, "peaked"),
    "peak in y": _design(365, "peak in y", points=60),
    "oscillating": _design(365, "oscillating"),
    "own point": _design(365, "zero", own=1.0),
    "weak": _design(365, "smooth", relevance=0.2),
    "one instrument": _design(365, "smooth", instruments=1),
    "two instruments": _design(365, "smooth", instruments=2),
    "two instruments, peaked": _design(365, "peaked", instruments=2),
    "AR(1) rows": _design(365, "diagonal", rows="ar"),
    "18 clusters": _design(500, "smooth", rows="clusters"),
    "historical, AR(1) rows": _design(365, "historical", rows="ar"),
    "diagonal, 18 clusters": _design(500, "diagonal", rows="clusters"),
    "peaked, n = 5,000": _design(5000, "peaked"),
}
#: No constant was chosen on these.
CONFIRMING = {
    "saddle, n = 80": _design(80, "saddle", fourier=True),
    "tent": _design(250, "tent", fourier=True, points=48),
    "narrow, 100 points": _design(500, "narrow", points=100, decay=0.75),
    "echo, uneven grids": _design(500, "echo", points=40, y_points=25, uneven=True),
    "memory": _design(200, "memory", fourier=True),
    "hill, t(3) errors": _design(300, "hill", tails=3),
    "ripple": _design(300, "ripple", decay=1.5),
    "logarithm, weak": _design(500, "logarithm", relevance=0.15, fourier=True),
    "tent, one instrument": _design(300, "tent", instruments=1),
    "hill, two instruments": _design(300, "hill", instruments=2),
    "memory, AR(1) rows": _design(365, "memory", rows="ar"),
    "tent, 18 clusters": _design(600, "tent", rows="clusters"),
    "echo, n = 5,000": _design(5000, "echo", fourier=True),
}
#: Rough or real curves, other errors, kernels unlike any shape. "like_outcome" was set on these.
PROCESSES = {
    "daylight": _process(365, "smooth", profile="daylight", errors="rank 3", noise=2),
    "growing": _process(300, "tent", profile="growing"),
    "block": _process(400, "block"),
    "cumulative": _process(300, "cumulative", errors="walk"),
    "mirror": _process(400, "mirror", errors="white"),
    "cosines": _design(300, "cosines"),
    "cosines rank 3": _process(300, "cosines", errors="rank 3"),
    "fast wave": _process(300, "fast wave", blur=0.1),
    "scalar y": _process(300, "hill", y_points=1),
    "noisy": _process(200, "smooth", noise=3, errors="rank 3", unequal=True),
    "precise": _process(1000, "two hills", noise=0.05, blur=0.05),
    "wind, diagonal": partial(german_design, kernel="diagonal"),
    "wind, solar": partial(german_design, kernel="smooth", errors="solar", profile="daylight"),
}
#: Jumps and narrow peaks, mostly where the bump shock lies: the prior's worst case. The allowances
#: and warnings for such kernels were set on these, with "block", "growing" and "peaked".
SHARP_TUNING = {
    "turning peak": _design(300, "turning peak", fourier=True),
    "late peak": _process(300, "late peak"),
    "step": _design(400, "step"),
    "spot": _design(400, "spot"),
    "notch": _process(250, "notch", errors="white"),
    "chequer": _design(300, "chequer"),
    "peaked, rough curves": _process(365, "peaked"),
    "peaked, n = 150": _design(150, "peaked", decay=0.75),
    "block, smooth curves": _design(400, "block"),
    "ledge": _process(350, "ledge", blur=0.05),
    "spike": _design(400, "spike", points=48),
    "corner": _process(500, "corner", errors="white"),
    "twin peaks": _design(250, "twin peaks", fourier=True),
    "shift": _process(300, "shift"),
    "window": _design(365, "window", points=40),
    "delay, AR(1) rows": _process(400, "delay", rows="ar"),
    "spike, two instruments": _design(365, "spike", instruments=2),
}
#: No constant was chosen on these.
SHARP_CONFIRMING = {
    "cliff": _process(400, "cliff"),
    "dip": _design(300, "dip", points=36),
    "stairs": _process(300, "stairs", errors="white"),
    "drifting peak": _design(450, "drifting peak", fourier=True),
    "crease, two instruments": _design(365, "crease", instruments=2),
    "island": _process(365, "island", errors="walk"),
}
