"""Folds for cross-fitting, which keep related rows on one side."""

import numpy as np

from ..typing import IntArray
from .dependence import SERIAL
from .observations import Observations


def deal_folds(
    sample: Observations, count: int, rng: np.random.Generator
) -> list[tuple[IntArray, IntArray]]:
    """The training and the held-out rows of each fold. Every row is held out once.

    Clusters are held out whole, and periods in stretches, with `lags` periods unused on either
    side. Two-way clusters give count² folds (Chiang, Kato, Ma & Sasaki 2022).
    """
    rows = np.arange(len(sample.weights))
    if sample.cov_type in SERIAL:
        periods = rows if sample.periods is None else sample.periods
        stretches = np.array_split(_distinct(periods, count, "periods")[0], count)
        gaps = (np.maximum(part[0] - periods, periods - part[-1]) for part in stretches)
        masks = [(gap > sample.lags, gap <= 0) for gap in gaps]
    else:
        masks = [(rows >= 0, rows >= 0)]
        ways = [codes for codes in (sample.clusters, sample.second_clusters) if codes is not None]
        for codes in ways or [rows]:
            labels, places = _distinct(codes, count, "clusters" if ways else "rows")
            fold = (rng.permutation(len(labels)) % count)[places]
            masks = [(a & (fold != k), b & (fold == k)) for a, b in masks for k in range(count)]
    folds = [(rows[train], rows[test]) for train, test in masks if test.any()]
    if min(len(train) for train, _ in folds) < 2:
        raise ValueError(
            f"With cv={count}, a fold leaves no unrelated rows to learn from. Raise cv, lower "
            "hac_lags, or fit without a learner."
        )
    return folds


def _distinct(codes: IntArray, count: int, what: str) -> tuple[IntArray, IntArray]:
    labels, places = np.unique(codes, return_inverse=True)
    if len(labels) < count:
        raise ValueError(f"cv={count} is more than the {len(labels)} {what} (samples). Lower cv.")
    return labels, places
