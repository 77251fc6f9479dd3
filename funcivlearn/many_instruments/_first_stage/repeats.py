"""The search for instruments that repeat another column, but for its unit and origin.

Comparing every pair would cost as much as the fit. So each column is first mapped to four random
combinations of its rows, its *image*. Proportional columns have parallel images, and only the
pairs with parallel images are compared in full.
"""

import numpy as np
from scipy.spatial import KDTree

from ..._core.study.roles import REDUNDANT
from ..._core.typing import FloatArray
from .._sample.matrix import cache_slices

#: About this many rows nearly always show that no column repeats another.
_TRIAL_ROWS = 2000
#: The length of an image. Unrelated columns are seldom parallel in this many dimensions.
_IMAGE_LENGTH = 4
#: Normalised images within this distance count as parallel. A false match costs only a check.
_PARALLEL = 1e-4


def find_repeats(others: FloatArray, z: FloatArray) -> dict[int, int]:
    """Return, for each column of `z` that repeats an earlier column, the first that it repeats.

    Both arrays have a row for each row. Columns are counted across [others, z].
    """
    step = len(z) // _TRIAL_ROWS + 1
    candidates, has_constant = _parallel_images(others[::step], z[::step])
    # A rare dummy may be constant in the trial rows, which then say nothing about it.
    if step > 1 and (candidates or has_constant):
        candidates, _ = _parallel_images(others, z)

    def centred_column(j: int) -> FloatArray:
        n_others = others.shape[1]
        values = others[:, j] if j < n_others else z[:, j - n_others]
        return np.asarray(values - values.mean())

    originals: dict[int, int] = {}
    for earlier, later in candidates:
        if later in originals:
            continue
        first = centred_column(earlier)
        second = centred_column(later)
        if (first @ second) ** 2 > (1 - REDUNDANT) * (first @ first) * (second @ second):
            originals[later] = earlier
    return originals


def _parallel_images(others: FloatArray, z: FloatArray) -> tuple[list[list[int]], bool]:
    """Return the pairs of columns whose random images are parallel, and whether any z is constant.

    Columns are counted across [others, z]. The pairs are sorted, and the later of each is in `z`.
    """
    n_others = others.shape[1]
    rng = np.random.default_rng(0)
    images = np.zeros((n_others + z.shape[1], _IMAGE_LENGTH))
    for rows in cache_slices(len(z), len(images)):
        combinations = rng.random((len(z[rows]), _IMAGE_LENGTH)) - 0.5
        # Subtracting the first row removes each column's origin.
        images[:n_others] += (others[rows] - others[0]).T @ combinations
        images[n_others:] += (z[rows] - z[0]).T @ combinations
    varies = np.asarray(images.any(axis=1))

    # With their size and sign removed, parallel images are equal.
    images = images[varies]
    images /= np.abs(images).max(axis=1, keepdims=True)
    images *= np.where(images[:, :1] < 0, -1, 1)
    neighbours = KDTree(images).query_pairs(_PARALLEL, output_type="ndarray")
    pairs = np.flatnonzero(varies)[neighbours]
    ends_in_z = pairs[:, 1] >= n_others
    return sorted(pairs[ends_in_z].tolist()), not varies[n_others:].all()
