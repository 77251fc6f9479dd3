"""Folds for cross-fitting, which keep related rows on one side."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..typing import IntArray
from .observations import Observations


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The rows whose entry in `places` (rows,) lies from `first` to `last`.

    Other rows are unrelated to them if their places lie more than `gap` outside.
    """

    places: IntArray
    first: int
    last: int
    gap: int = 0


@dataclass(frozen=True, eq=False)
class Fold:
    """One split of the rows, which unpacks as ``train, test = fold``.

    The rows are listed only then, so that a fold for each row needs no rows × rows numbers. A row
    is held out if it lies in all of the `stretches`, and trains if it is unrelated to each.
    """

    stretches: tuple[_Stretch, ...]

    def __iter__(self) -> Iterator[IntArray]:
        is_training = np.ones(len(self.stretches[0].places), dtype=bool)
        is_held_out = is_training.copy()
        for stretch in self.stretches:
            # The distance of each row from the stretch, which is 0 or less inside it.
            distance = np.maximum(stretch.first - stretch.places, stretch.places - stretch.last)
            is_training &= distance > stretch.gap
            is_held_out &= distance <= 0
        yield np.flatnonzero(is_training)
        yield np.flatnonzero(is_held_out)


def deal_folds(observations: Observations, count: int, rng: np.random.Generator) -> list[Fold]:
    """Return `count` folds, in which every row is held out once.

    Clusters are held out whole, in an order that `rng` shuffles, and periods in stretches. Two-way
    clusters give count² folds (Chiang, Kato, Ma & Sasaki 2022).
    """
    if observations.kind.in_time:
        candidates = _stretches_of_time(observations, count)
    else:
        candidates = _shuffled_groups(observations, count, rng)
    folds = []
    for fold in candidates:
        train, test = fold
        if not len(test):
            continue
        if len(train) < 2:
            raise ValueError(
                f"With cv={count}, a fold leaves no unrelated rows to learn from. Raise cv, lower "
                "hac_lags, or fit without a learner."
            )
        folds.append(fold)
    return folds


def _stretches_of_time(observations: Observations, count: int) -> list[Fold]:
    """Hold out `count` stretches of time in turn, with `lags` periods unused on either side."""
    periods = observations.periods
    if periods is None:
        periods = np.arange(len(observations.weights))
    distinct, _ = _distinct(periods, count, "periods")
    folds = []
    for held_out in np.array_split(distinct, count):
        folds.append(Fold((_Stretch(periods, held_out[0], held_out[-1], observations.lags),)))
    return folds


def _shuffled_groups(
    observations: Observations, count: int, rng: np.random.Generator
) -> list[Fold]:
    """Deal the clusters, or else the single rows, at random into `count` folds.

    With two ways of clustering, each fold of the first is cut again by the second. A training row
    then shares neither of its clusters with a held-out one.
    """
    clusterings = observations.clusterings
    unit = "clusters" if clusterings else "rows"
    ways = []
    for codes in clusterings or [np.arange(len(observations.weights))]:
        distinct, positions = _distinct(codes, count, unit)
        fold_of_row = (rng.permutation(len(distinct)) % count)[positions]
        ways.append([_Stretch(fold_of_row, fold, fold) for fold in range(count)])
    return [Fold(stretches) for stretches in product(*ways)]


def _distinct(codes: IntArray, count: int, unit: str) -> tuple[IntArray, IntArray]:
    """Return the distinct `codes`, and each row's position among them.

    Too few of them for `count` folds are refused, in a message that calls them `unit`.
    """
    distinct, positions = np.unique(codes, return_inverse=True)
    if len(distinct) < count:
        raise ValueError(f"cv={count} is more than the {len(distinct)} {unit} (samples). Lower cv.")
    return distinct, positions
