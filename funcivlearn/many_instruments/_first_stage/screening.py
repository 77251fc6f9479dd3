"""Instruments that a first stage sets aside: repeats, and those that have nothing to give."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._core.effects.fixed_effects import is_nested
from ..._core.input.tables import brief
from ..._core.study import roles
from ..._core.study.observations import Observations
from ..._core.study.roles import REDUNDANT
from ..._core.typing import BoolArray, FloatArray, IntArray
from ..._core.warnings import UntidyInputWarning, warn
from .._sample.controls import Controls
from .._sample.inputs import InstrumentColumns, RegressorColumns
from .._sample.matrix import MixedMatrix
from .components import cache_slices
from .jackknife import partitions

#: A lone row biases the jackknife's moment by its leverage on the controls, and K instruments give
#: that moment a spread of at least √K. So a bias below this many standard errors is let be.
_HARMLESS = 0.1


@dataclass(frozen=True)
class Instruments:
    """Z, with what each of the columns that are dropped repeats, and warnings for the summary."""

    z: MixedMatrix
    columns: InstrumentColumns
    repeats: dict[Any, str]
    cautions: list[str]
    outcome: tuple[str, FloatArray]  # its name and values, which Z must not repeat

    @classmethod
    def screen(
        cls,
        z: MixedMatrix,
        columns: InstrumentColumns,
        x: MixedMatrix,
        regressors: RegressorColumns,
        outcome: tuple[str, FloatArray],
    ) -> "Instruments":
        """Drop repeats of a control or an earlier instrument; refuse those of an endogenous x.

        The points of a curve may be equal.
        """
        others, x_names = np.column_stack([x.numbers, outcome[1]]), regressors.names
        names = [*(x_names[j] for j in x.numeric), outcome[0], *columns.names]
        in_curve = np.bincount(columns.unit)[columns.unit] > 1
        used, repeats, cautions = np.ones(z.width, dtype=bool), {}, []
        for first, second in _proportional(others, z.numbers):
            j, pair = second - others.shape[1], (names[first], names[second])
            if first == len(x.numeric):
                cautions.append(roles.describe_repetition("outcome", *pair))
            elif first < len(x.numeric) and x.numeric[first] in regressors.endogenous:
                raise ValueError(roles.describe_repetition("regressor", *pair))
            elif first < len(x.numeric) or not in_curve[j]:
                kind = "the control " if first < len(x.numeric) else ""
                used[j], repeats[names[second]] = False, f"repeats {kind}{names[first]!r}"
        named = zip(z.categories, columns.category_names, strict=True)
        for (one, name), (other, label) in combinations(named, 2):
            if is_nested(one.codes, other.codes) and is_nested(other.codes, one.codes):
                used[other.columns] = False
                repeats.setdefault(label, f"repeats {name!r}")
        kept = replace(columns, weights=columns.weights * used)
        return cls(z, kept, repeats, roles.warn_of(cautions), outcome)


def _proportional(x: FloatArray, z: FloatArray) -> list[tuple[int, int]]:
    """The pairs of columns of [x, z], the second in z, that are equal but for unit and origin."""
    # A few rows nearly always show that there are none.
    step = len(z) // 2000 + 1
    candidates, constant = _parallel_images(x[::step], z[::step])
    if step > 1 and (candidates or constant):
        candidates, _ = _parallel_images(x, z)

    def column(j: int) -> FloatArray:
        values = x[:, j] if j < x.shape[1] else z[:, j - x.shape[1]]
        return np.asarray(values - values.mean())

    firsts: dict[int, int] = {}
    for first, second in candidates:
        if second not in firsts:
            a, b = column(first), column(second)
            if (a @ b) ** 2 > (1 - REDUNDANT) * (a @ a) * (b @ b):
                firsts[second] = first
    return [(first, second) for second, first in firsts.items()]


def _parallel_images(x: FloatArray, z: FloatArray) -> tuple[list[list[int]], bool]:
    """The pairs that a random map makes parallel, and whether a column of z is constant."""
    rng, images = np.random.default_rng(0), np.zeros((x.shape[1] + z.shape[1], 4))
    for rows in cache_slices(len(z), len(images)):
        probes = rng.random((len(z[rows]), 4)) - 0.5
        images += np.vstack([(part[rows] - part[0]).T @ probes for part in (x, z)])
    varies = np.asarray(images.any(axis=1))
    images = images[varies] / np.abs(images[varies]).max(axis=1, keepdims=True)
    images *= np.where(images[:, :1] < 0, -1, 1)
    pairs = np.flatnonzero(varies)[KDTree(images).query_pairs(1e-4, output_type="ndarray")]
    return sorted(pairs[pairs[:, 1] >= x.shape[1]].tolist()), not varies[x.shape[1] :].all()


def find_explained(
    z: MixedMatrix, instruments: InstrumentColumns, variances: FloatArray, has_effects: bool
) -> dict[Any, str]:
    """The categories and, with fixed effects, the other columns of which no variance is left."""
    reason = "is explained by the " + ("fixed effects and controls" if has_effects else "controls")
    names, reasons = instruments.names, {}
    if has_effects:
        left = np.bincount(instruments.unit, variances)[instruments.unit]
        for j in np.flatnonzero(left[z.numeric] == 0):
            if np.ptp(z.numbers[:, j]):
                reasons[names[j]] = reason
    for category, name in zip(z.categories, instruments.category_names, strict=True):
        if np.ptp(category.codes) and not variances[category.columns].any():
            reasons[name] = reason
    return reasons


def describe_unused(reasons: dict[Any, str]) -> str:
    """A sentence, with a space after it; empty if all instruments are used."""
    parts = [f"{name!r} {reason}" for name, reason in reasons.items()]
    more = f"; and {len(parts) - 8} more" if len(parts) > 8 else ""
    return f"Some instruments are not used: {'; '.join(parts[:8])}{more}. " if parts else ""


def find_isolated(z: MixedMatrix, sample: Observations) -> BoolArray:
    """The columns that mark one row or cluster alone, from which a jackknife cannot learn.

    Left in, they give predictions that follow the row's own x through the sample's means.
    """
    alone = np.zeros(z.width, dtype=bool)
    repeated = (sample.weights > sample.own_weights) & (sample.blocks() is None)
    for codes, _ in partitions(sample)[:2]:
        alone |= _within_one(z, np.arange(len(z)) if codes is None else codes, repeated)
    return alone


def lone_rows(alone: BoolArray, z: MixedMatrix) -> BoolArray:
    """The rows that the columns which are `alone` mark."""
    numbers = z.numbers[:, alone[z.numeric]]
    return np.asarray((z.dummies @ alone > 0) | (numbers != np.median(numbers, axis=0)).any(axis=1))


def are_harmless(alone: BoolArray, lone: BoolArray, controls: Controls) -> bool:
    """Whether so few rows are `lone` that their columns may stay among the instruments."""
    if controls.sample.blocks() is not None:
        return False
    return bool(controls.hat.leverage[lone].sum() < _HARMLESS * np.sqrt(np.sum(~alone)))


def describe_isolated(alone: BoolArray, names: list[Any], sample: Observations) -> str:
    unit = "row" if sample.blocks() is None else "cluster"
    if sample.blocks() is not None and sample.clusters is None:
        unit = "run of rows" if sample.cov_type == "hac" else "run of periods"
    return (
        f"The instruments {brief([names[j] for j in np.flatnonzero(alone)])} each vary within "
        f"only one {unit}, which the jackknife leaves out whole"
    )


def set_aside(alone: BoolArray, instruments: Instruments, sample: Observations) -> Instruments:
    """Without the columns that are `alone`, with a warning; an error if no others are left."""
    z, columns = instruments.z, instruments.columns
    cause, remedy = describe_isolated(alone, columns.names, sample), "Merge rare categories."
    if sample.blocks() is not None:
        remedy = "Use clusters that cut across them, cov_type='robust', or jackknife=False."
    counts = z.dummies.sum(axis=0)
    varies = (counts > 0) & (counts < len(z))
    varies[z.numeric] = np.ptp(z.numbers, axis=0) > 0
    if not (varies & ~alone).any():
        raise ValueError(f"{cause}, so nothing is left to predict from. {remedy}")
    warn(f"{cause}, so they are not used. {remedy}", UntidyInputWarning)
    return replace(instruments, columns=replace(columns, weights=columns.weights * ~alone))


def _within_one(z: MixedMatrix, blocks: IntArray, repeated: BoolArray) -> BoolArray:
    """The columns that are constant outside one block, whose rows are not `repeated`."""
    alone, members = np.zeros(z.width, dtype=bool), np.full(blocks.max() + 1, -1)
    members[blocks] = np.arange(len(blocks))
    probes = z.numbers[members[members >= 0][:3]]
    if len(probes) < 3:
        return alone
    # A column that is constant outside one block has that constant in two of three blocks.
    usual = np.median(probes, axis=0)
    for j in np.flatnonzero(np.sum(probes == usual, axis=0) > 1):
        rows = np.flatnonzero(z.numbers[:, j] != usual[j])
        alone[j] = len(rows) and np.ptp(blocks[rows]) == 0 and not repeated[rows].any()
    for category in z.categories:
        codes, home = category.codes, np.full(category.width, -1)
        home[codes] = blocks
        elsewhere = np.bincount(codes, (home[codes] != blocks) | repeated, category.width)
        alone[category.columns] = (home >= 0) & (elsewhere == 0)
    return alone
