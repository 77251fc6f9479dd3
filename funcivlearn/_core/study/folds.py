"""Folds for cross-fitting, which keep related rows on one side."""

import numpy as np

from ..typing import BoolArray, IntArray
from .observations import Observations

#: For one fold: a mask of its training rows, and a mask of its held-out rows.
_Masks = tuple[BoolArray, BoolArray]


def deal_folds(
    observations: Observations, count: int, rng: np.random.Generator
) -> list[tuple[IntArray, IntArray]]:
    """Return the training rows and the held-out rows of each of `count` folds.

    Every row is held out once. Clusters are held out whole, in an order that `rng` shuffles, and
    periods in stretches. Two-way clusters give count² folds (Chiang, Kato, Ma & Sasaki 2022).
    """
    if observations.kind.in_time:
        masks = _stretches(observations, count)
    else:
        masks = _shuffled_groups(observations, count, rng)
    folds = [(np.flatnonzero(train), np.flatnonzero(test)) for train, test in masks if test.any()]
    if min(len(train) for train, _ in folds) < 2:
        raise ValueError(
            f"With cv={count}, a fold leaves no unrelated rows to learn from. Raise cv, lower "
            "hac_lags, or fit without a learner."
        )
    return folds


def _stretches(observations: Observations, count: int) -> list[_Masks]:
    """Hold out `count` stretches of time in turn, with `lags` periods unused on either side."""
    periods = observations.periods
    if periods is None:
        periods = np.arange(len(observations.weights))
    distinct, _ = _distinct(periods, count, "periods")
    masks = []
    for stretch in np.array_split(distinct, count):
        # The distance of each row from the stretch, which is 0 or less inside it.
        distance = np.maximum(stretch[0] - periods, periods - stretch[-1])
        masks.append((distance > observations.lags, distance <= 0))
    return masks


def _shuffled_groups(
    observations: Observations, count: int, rng: np.random.Generator
) -> list[_Masks]:
    """Deal the clusters, or else the single rows, at random into `count` folds.

    With two ways of clustering, each fold of the first is cut again by the second. A training row
    then shares neither of its clusters with a held-out one.
    """
    n_rows = len(observations.weights)
    clusterings = observations.clusterings
    unit = "clusters" if clusterings else "rows"
    every_row = np.ones(n_rows, dtype=bool)
    masks = [(every_row, every_row)]
    for codes in clusterings or [np.arange(n_rows)]:
        distinct, positions = _distinct(codes, count, unit)
        fold_of_row = (rng.permutation(len(distinct)) % count)[positions]
        masks = [
            (train & (fold_of_row != fold), test & (fold_of_row == fold))
            for train, test in masks
            for fold in range(count)
        ]
    return masks


def _distinct(codes: IntArray, count: int, unit: str) -> tuple[IntArray, IntArray]:
    """Return the distinct `codes`, and each row's position among them.

    Too few of them for `count` folds are refused, in a message that calls them `unit`.
    """
    distinct, positions = np.unique(codes, return_inverse=True)
    if len(distinct) < count:
        raise ValueError(f"cv={count} is more than the {len(distinct)} {unit} (samples). Lower cv.")
    return distinct, positions
