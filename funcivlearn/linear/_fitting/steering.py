"""Learns which mix of the instruments moves X most like a given shock.

A mix that was learned from a row's own X would be correlated with that row's error. So the rows
are cut into folds that lie in a circle, and each fold learns from the half of the circle before it.
No two folds then learn from each other. In ordinary cross-fitting they do, which correlates their
errors, and makes bands cover too seldom under weak instruments.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core.base import Record
from ..._core.input.grids import Layout
from ..._core.study.design import named_parts
from ..._core.study.observations import Observations
from ..._core.typing import BoolArray, FloatArray, IntArray
from .problem import Problem
from .scores import Scores
from .spectrum import leading_scores

#: The mix is one of this many leading principal scores of Z. More add noise, and little reach.
_MOST_INSTRUMENTS = 8
#: The number is odd, so that of any two folds exactly one learns from the other.
_N_FOLDS = 9


@dataclass(frozen=True, eq=False)
class Steering(Record):
    """The weighted sums within each fold from which the mix for any shock follows.

    Here z stands for Z's leading scores, which are net of the controls and have unit covariance.

    Attributes
    ----------
    scores : ndarray of shape (stacked columns, k)
        The combination that gives z.
    learns_from : ndarray of bool, of shape (folds, folds)
        Row f marks the folds from which fold f learns. With a single fold, nothing is learned.
    sizes, x_squares : ndarray of shape (folds,)
        The sums of the weights, and of x's squared length in standard form, over `x_scales`.
    z_sums : ndarray of shape (folds, k)
    z_products : ndarray of shape (folds, k, stacked columns)
        The sums of z's products with the centred stacked columns.
    x_scales : ndarray of shape (x's coordinates,) or float
        x is divided by these, so that a regressor's unit does not decide how much its gap matters.
    """

    scores: FloatArray
    learns_from: BoolArray
    sizes: FloatArray
    x_squares: FloatArray
    z_sums: FloatArray
    z_products: FloatArray
    x_scales: FloatArray | float = 1.0

    @classmethod
    def learn(
        cls, problem: Problem, scores: Scores, x_layout: Layout, factors: Sequence[IntArray]
    ) -> tuple[Self, IntArray]:
        """Return the sums for a sample whose rows `scores` has kept, and the fold of each row.

        `problem` holds the sample's moments, and `x_layout` tells X's regressors apart. `factors`
        holds the codes of the absorbed effects, whose groups stay whole if they can.
        """
        observations = scores.observations
        components = leading_scores(problem, problem.z, _MOST_INSTRUMENTS)
        fold_of_row, learns_from = _folds(observations, factors)
        if components.shape[1] == 1 or len(learns_from) == 1:
            # One instrument needs no mix. And where no rows are independent enough to learn one
            # from, the first score is used as it is.
            components = components[:, :1]
            fold_of_row = np.zeros_like(fold_of_row)
            learns_from = np.zeros((1, 1), dtype=bool)
        n_folds = len(learns_from)
        combination = problem.combine((problem.z, components))
        weights = observations.weights
        weighted_z = scores.values(combination) * weights[:, None]
        x_scales = _regressor_scales(problem, x_layout)
        x = scores.curve_values(problem, problem.x)
        x /= x_scales
        members = [np.flatnonzero(fold_of_row == fold) for fold in range(n_folds)]
        steering = cls(
            scores=combination,
            learns_from=learns_from,
            sizes=np.bincount(fold_of_row, weights, n_folds).astype(float),
            x_squares=np.bincount(
                fold_of_row, weights * np.einsum("ij,ij->i", x, x), n_folds
            ).astype(float),
            z_sums=np.array([weighted_z[rows].sum(axis=0) for rows in members]),
            z_products=np.array([scores.products_with(weighted_z[rows], rows) for rows in members]),
            x_scales=x_scales,
        )
        return steering, fold_of_row

    def mixes(self, problem: Problem, shock: FloatArray) -> FloatArray:
        """Return each fold's weights (folds, k) on z, for a `shock` in x's coordinates.

        They come from a ridge regression of the shock on what each score does to x. The ridge is
        the sampling variance of one score's move, so a score that moves nothing gets little weight.
        """
        n_folds, n_scores = self.z_sums.shape
        if n_folds == 1:
            return np.ones((1, 1))
        z_with_z = self.z_products @ self.scores
        z_with_x = problem.standard_products(self.z_products, problem.x) / self.x_scales
        scaled_shock = shock / self.x_scales
        mixes = np.zeros((n_folds, n_scores))
        for fold, earlier in enumerate(self.learns_from):
            size = self.sizes[earlier].sum()
            if size == 0:
                continue
            inverse = np.linalg.pinv(z_with_z[earlier].sum(axis=0), 1e-10, hermitian=True)
            moves = inverse @ z_with_x[earlier].sum(axis=0)
            ridge = self.x_squares[earlier].sum() / size**2
            gram = moves @ moves.T + ridge * np.eye(n_scores)
            mixes[fold] = np.linalg.pinv(gram, hermitian=True) @ moves @ scaled_shock
        return mixes


def _regressor_scales(problem: Problem, x_layout: Layout) -> FloatArray:
    """Return, for each coordinate of x, the standard deviation of the regressor that it belongs to.

    That is 1 for a curve. But named columns such as "price" and "income" share one scale in
    standard form, though each has a unit of its own.
    """
    scales = np.ones(problem.x.width)
    if problem.x.basis is not None:  # the coordinates then mix the columns
        return scales
    variances = np.diag(problem.cov(problem.x, problem.x))
    for columns in named_parts(x_layout).values():
        total = variances[columns].sum()
        if total > 0:
            scales[columns] = np.sqrt(total)
    return scales


def _folds(observations: Observations, factors: Sequence[IntArray]) -> tuple[IntArray, BoolArray]:
    """Return the fold of each row, and a mask (folds, folds) of the folds that each learns from.

    Rows whose errors may be related share a fold. With two ways of clustering a fold is a pair,
    and learns only from the folds that come before it in both ways. If most rows would have none
    to learn from, all form one fold. `factors` holds the codes (rows,) of each absorbed effect.
    """
    # Rows without weight, which include singletons, must change no other row's fold.
    has_weight = observations.weights > 0
    folds = np.zeros(np.count_nonzero(has_weight), dtype=np.intp)
    learns_from = np.ones((1, 1), dtype=bool)
    for codes in _independent_groups(observations, factors, has_weight):
        groups, rank = np.unique(codes, return_inverse=True)
        n_folds = min(_N_FOLDS, len(groups))
        n_laps = 1 if observations.kind.in_time else _laps(len(groups))
        run = rank * n_folds * n_laps // len(groups)
        folds = folds * n_folds + run % n_folds
        steps_behind = np.subtract.outer(np.arange(n_folds), np.arange(n_folds)) % n_folds
        is_earlier = (steps_behind > 0) & (2 * steps_behind < n_folds)
        learns_from = np.kron(learns_from, is_earlier).astype(bool)

    fold_of_row = np.zeros(len(has_weight), dtype=np.intp)
    n_teachers = learns_from[:, np.unique(folds)].sum(axis=1)
    if len(learns_from) == 1 or np.mean(n_teachers[folds] > 0) < 0.5:
        return fold_of_row, np.zeros((1, 1), dtype=bool)
    fold_of_row[has_weight] = folds
    return fold_of_row, learns_from


def _laps(n_groups: int) -> int:
    """Return how often to go round the folds, giving each a run of consecutive groups every time.

    With one lap, rows that are sorted by y or X would get their fold, and so their instrument, by
    their error. With runs of one, neighbours would learn from each other, and those are often
    related. So there are about as many laps as a run has groups.
    """
    return max(int(np.sqrt(n_groups / _N_FOLDS)), 1)


def _independent_groups(
    observations: Observations, factors: Sequence[IntArray], kept: BoolArray
) -> list[IntArray]:
    """Return, for the `kept` rows, the codes of the groups that no fold may cut.

    There is one array of codes, or two under two-way clusters. There is none if any two rows may
    be related, as under shift-share errors. `factors` holds the codes of each absorbed effect.
    """
    positions = np.flatnonzero(kept)
    if observations.kind.in_time:
        return [positions if observations.periods is None else observations.periods[kept]]
    if observations.kind.independent:
        groupings = [positions]
    else:
        groupings = [codes[kept] for codes in observations.clusterings]
    if len(groupings) != 1:
        return groupings
    return [_keeping_effects_whole(groupings[0], [levels[kept] for levels in factors])]


def _keeping_effects_whole(groups: IntArray, factors: Sequence[IntArray]) -> IntArray:
    """Return codes that join the `groups` which share a level of one of the absorbed `factors`.

    Removing a level's mean ties its rows together, and the more so the fewer they are. So the
    factors with the most levels come first. One that would leave too few groups is passed over.
    """
    for levels in sorted(factors, key=lambda codes: -np.count_nonzero(np.bincount(codes))):
        n_groups = groups.max() + 1
        size = n_groups + levels.max() + 1
        links = sparse.coo_array((np.ones(len(groups)), (groups, n_groups + levels)), (size, size))
        joined = connected_components(links, directed=False)[1][groups]
        if len(np.unique(joined)) >= _N_FOLDS:
            groups = joined
    return groups
