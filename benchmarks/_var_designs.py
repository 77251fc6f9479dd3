"""Economies with a known response, some of which no small VAR describes.

Each returns a Bunch like `make_functional_var`'s, with responses to a unit impact on y.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.utils import Bunch

from funcivlearn.datasets import make_functional_var

HORIZON, BURN_IN = 12, 200
GRID = np.linspace(0, 1, 41)
BASIS = np.sqrt([1, *[2] * 9])[:, None] * np.cos(np.pi * np.outer(np.arange(10), GRID))
SPREADS = 0.75 ** np.arange(10)
IMPULSE = np.eye(HORIZON + 1)[0]


def _bunch(series, truth, Z):
    """From paths of [y, scores], with a row per period."""
    X = pd.DataFrame(series[BURN_IN:, 1:] @ BASIS, columns=GRID).assign(y=series[BURN_IN:, 0])
    return Bunch(
        X=X,
        Z=None if Z is None else Z[BURN_IN:],
        curve_response=pd.DataFrame(truth[:, 1:] @ BASIS, columns=GRID),
        aggregate_response=pd.DataFrame({"y": truth[:, 0]}),
    )


def _garch(normal):
    """GARCH(1, 1) with a persistence of 0.95 and a variance of 1."""
    shocks, variance = normal.copy(), np.ones(normal.shape[1])
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.15 * row**2 + 0.8 * variance
    return shocks


def economy(seed, effects, root=0.7, *, garch=False, first_stage_f=None, n=200):
    """y and ten scores are AR(1)s in their own shocks, and in a moving average of a common one.

    `effects` maps a series (0 is y) to that average's weights, in its own shock's units.
    """
    normal = np.random.default_rng(seed).normal(size=(BURN_IN + n, 13))
    common, *own = (_garch(normal[:, 1:]) if garch else normal[:, 1:]).T
    series, truth = np.zeros((BURN_IN + n, 11)), np.zeros((HORIZON + 1, 11))
    for j, spread in enumerate([1, *SPREADS]):
        weights = effects.get(j, [0])
        series[:, j] = spread * lfilter([1], [1, -root], own[j] + lfilter(weights, [1], common))
        truth[:, j] = spread * lfilter(weights, [1, -root], IMPULSE)
    # The common shock is half of y's innovation, and F is 1 + n·R² / (1 − R²) on average.
    noise = 1 if first_stage_f is None else np.sqrt((n / (first_stage_f - 1) + 1) / 2 - 1)
    return _bunch(series, truth, common + noise * normal[:, 0])


def _library(design):
    return lambda seed: make_functional_var(
        200, design=design, n_points=41, horizon=HORIZON, random_state=seed
    )


_AT_ONCE = {0: [1], 1: [0.7], 2: [-0.5]}
_AGAIN = {j: [w, 0, 0, 0, w / 2, w / 2, w / 2] for j, (w,) in _AT_ONCE.items()}

#: Designs that a VAR(1) in a few components describes, and then the others.
RIGHT = {
    "VAR, Design 1": _library("huang"),
    "VAR, persistent": _library("persistent"),
    "VAR, ten components": lambda seed: economy(seed, _AT_ONCE),
    "VAR, ten components, roots of 0.9": lambda seed: economy(seed, _AT_ONCE, 0.9),
    "GARCH shocks": lambda seed: economy(seed, _AT_ONCE, garch=True),
}
WRONG = {
    "VARMA": lambda seed: economy(seed, _AGAIN, 0.5),
    "eighth component": lambda seed: economy(seed, {0: [1], 8: [1]}, 0.5),
}


def weak(seed):
    return economy(seed, _AT_ONCE, first_stage_f=4)


def curve_shock(seed, instruments, move, reach=4, n=200):
    """Surprises move the first `reach` scores, and so does a confounder that also moves y.

    `instruments` is "curve", for the surprises as a noisy curve; "series", for the surprises
    themselves in different units; or None.
    """
    rng, periods = np.random.default_rng(seed), BURN_IN + n
    surprises = rng.normal(size=(periods, 10)) * (np.arange(10) < reach)
    confounder, own = rng.normal(size=(2, periods))
    innovations = surprises + 0.6 * rng.normal(size=(periods, 10)) + 0.5 * confounder[:, None]
    effect = np.array([1, -0.8, 0.6, 0.4, *[0.2] * 6])

    def paths(innovations, errors):
        scores = lfilter([1], [1, -0.8], innovations, axis=0)
        return np.column_stack([lfilter([1], [1, -0.5], scores @ effect + errors), scores])

    Z = {
        "curve": surprises * SPREADS @ BASIS + 0.2 * rng.normal(size=(periods, 41)),
        "series": (surprises + 0.3 * rng.normal(size=(periods, 10)))[:, :reach]
        * 10.0 ** np.arange(reach),
        None: None,
    }[instruments]
    loadings = np.linalg.lstsq(BASIS.T, move(GRID), None)[0]
    truth = paths(np.outer(IMPULSE, loadings), 0)
    return _bunch(paths(innovations * SPREADS, confounder + 0.5 * own), truth, Z)


PANEL_GRID = np.linspace(0, 1, 11)
PANEL_BURN_IN = 50


def panel(
    rng,
    n_units,
    n_periods,
    common,
    root,
    fat_tails,
    *,
    boost=0.0,
    shared_state=True,
    grid=PANEL_GRID,
):
    """A panel in which y responds to x by root**h, and Z is the shock to x.

    The share `common` of Z's variance is the same for all units, and their errors share a factor.
    Each unit's curve mixes y with a second series, which responds by 0.5**h, and has noise and a
    level of its own. After a slump, which lasts five periods on average, x acts 1 + `boost` times.
    """
    shape = (n_units, n_periods + PANEL_BURN_IN)

    def shocks(size):
        return rng.standard_t(4, size) / 2**0.5 if fat_tails else rng.normal(size=size)

    def errors():
        factor = rng.normal(1, 0.5, (n_units, 1)) * rng.normal(size=shape[1])
        return 0.7 * factor + rng.normal(size=shape)

    z = common**0.5 * shocks(shape[1]) + (1 - common) ** 0.5 * shocks(shape)
    hidden = errors()
    x = z + 0.5 * hidden + 0.3 * rng.normal(size=shape)
    switches = rng.random(shape[1] if shared_state else shape) < 0.2
    slump = np.broadcast_to(np.cumsum(switches, axis=-1) % 2, shape)
    impulse = x * (1 + boost * np.roll(slump, 1, axis=1))
    y = lfilter([1], [1, -root], impulse + hidden)
    second = lfilter([1], [1, -0.5], impulse + errors())
    loadings = np.array([1 - 0.5 * grid, np.cos(np.pi * grid)])
    curves = np.stack([y, second], axis=-1) @ loadings + 0.3 * rng.normal(size=(*shape, len(grid)))
    curves += 3 * rng.normal(size=(n_units, 1, len(grid)))
    y += 3 * rng.normal(size=(n_units, 1))

    index = pd.MultiIndex.from_product([range(n_units), range(n_periods)], names=["unit", "period"])
    X = pd.DataFrame(curves[:, PANEL_BURN_IN:].reshape(-1, len(grid)), index, grid)
    horizons = np.arange(n_periods)
    return Bunch(
        X=X.assign(y=y[:, PANEL_BURN_IN:].ravel(), x=x[:, PANEL_BURN_IN:].ravel()),
        Z=pd.Series(z[:, PANEL_BURN_IN:].ravel(), index, name="z"),
        slump=slump[:, PANEL_BURN_IN:].ravel(),
        y_response=root**horizons,
        curve_response=np.column_stack([root**horizons, 0.5**horizons]) @ loadings,
    )
