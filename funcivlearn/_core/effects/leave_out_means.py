"""Instruments that are a leave-out mean of a regressor, beside the fixed effects of their groups.

A leave-out mean, such as a judge's leniency in all other cases, is (Σx − x)/(n − 1) in a group of
n rows. The group's fixed effect takes out the sum, and leaves −x/(n − 1). The regressor then
instruments itself, and the fit is least squares with a huge first-stage F. Where groups differ in
size, the two are not proportional, so the check for plain copies does not see it.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from ..messages import show
from ..typing import FloatArray, IntArray
from .absorbing import Absorber

#: About this many rows show which instrument, if any, deserves a look at all the rows.
_ROWS_TO_SCREEN = 2000
#: Of a curve, this many evenly spaced points are looked at.
_REGRESSORS_TO_SCREEN = 8
#: A leave-out mean's correlation with its regressor within groups is −1, or still below this if
#: it was made from the regressor's residuals or leaves out more than one row.
_SUSPECT_CORRELATION = -0.4
#: Such a mean's slopes are within this factor of those of the plain one.
_SLOPE_SLACK = 1.5
#: Lines that leave less than this share of a regressor's variance fit it exactly, up to rounding.
_EXACT_LINE = 1e-3
#: With fewer rows than this, beyond those that fix the levels' lines, a sign may come by chance.
_MIN_SPARE_POINTS = 10


def controlled_factors(
    absorber: Absorber | None, controls: FloatArray, names: Sequence[Hashable]
) -> dict[str, IntArray]:
    """Return each row's level of every factor that a model controls for, under a description.

    These are the factors of the `absorber`, and the runs of dummies that share no row among the
    `controls` (rows, controls), whether the user or the model made them. `names` names those.
    """
    factors = {}
    if absorber is not None:
        for factor, codes in zip(absorber.factors, absorber.effects.codes, strict=True):
            factors[repr(factor.title)] = codes
    for first, last, codes in _runs_of_dummies(controls):
        factors[describe_dummies(names[first], names[last])] = codes
    return factors


def describe_dummies(first: Hashable, last: Hashable) -> str:
    """Return words for the factor whose dummies run from the name `first` to the name `last`."""
    return f"the dummies {show(first)} to {show(last)}"


def _runs_of_dummies(columns: FloatArray) -> Iterator[tuple[int, int, IntArray]]:
    """Yield each run of two or more successive dummies that share no row, among `columns`.

    A run comes as the positions of its first and its last dummy, and a code for each row: the
    number of its dummy in the run, or 0 if it has none.
    """
    first_rows = columns[:_ROWS_TO_SCREEN]
    dummies = np.flatnonzero(((first_rows == 0) | (first_rows == 1)).all(axis=0))
    if len(dummies) < 2:
        return
    is_marked = np.asfortranarray(columns == 1)
    run: list[int] = []
    codes = np.zeros(len(columns), dtype=np.intp)
    for dummy in dummies.tolist():
        rows = np.flatnonzero(is_marked[:, dummy])
        if codes[rows].any():
            if len(run) > 1:
                yield run[0], run[-1], codes
            run = []
            codes = np.zeros(len(columns), dtype=np.intp)
        run.append(dummy)
        codes[rows] = len(run)
    if len(run) > 1:
        yield run[0], run[-1], codes


def leave_out_repetition(
    x: FloatArray,
    z: FloatArray,
    factors: Mapping[str, IntArray],
    names: Sequence[Hashable],
    instruments: Sequence[Hashable],
) -> str | None:
    """Return a message if an instrument is a regressor's leave-out mean in a factor, else None.

    Parameters
    ----------
    x : (rows, regressors)
        The endogenous regressors, with the fixed effects still in them.
    z : (rows, instruments)
        The instruments, likewise.
    factors
        The level of each row for each factor, as `controlled_factors` gives them.
    names, instruments
        The name of each column of `x`, and of each column of `z`.
    """
    if not x.size or not z.size:
        return None
    n_screened = min(_REGRESSORS_TO_SCREEN, x.shape[1])
    screened = np.linspace(0, x.shape[1] - 1, n_screened).astype(np.intp)
    for title, codes in factors.items():
        rows = _rows_of_first_levels(codes)
        correlations = _within_correlations(x[rows][:, screened], z[rows], codes[rows])
        for regressor, with_instruments in zip(screened, correlations, strict=True):
            suspect = int(with_instruments.argmin())
            if with_instruments[suspect] > _SUSPECT_CORRELATION:
                continue
            if _is_leave_out_mean(x[:, regressor], z[:, suspect], codes):
                return _describe(names[regressor], instruments[suspect], title)
    return None


def _describe(name: Hashable, instrument: Hashable, factor: str) -> str:
    """Return the message that `instrument` is a leave-out mean of `name` within `factor`."""
    subject = "Z" if instrument == "Z" else f"Z column {show(instrument)}"
    return (
        f"Within each level of {factor}, {subject} repeats the regressor {show(name)} with its "
        "sign reversed, as a leave-out mean does. Those levels' effects take out all else, so the "
        "estimate is about that of least squares, however large the first-stage F. Control only "
        "for groups that are coarser than those of the mean."
    )


def _rows_of_first_levels(codes: IntArray) -> IntArray:
    """Return a few rows, taken from so few levels that most of them share their level."""
    n_rows_so_far = np.cumsum(np.bincount(codes))
    last_level = np.searchsorted(n_rows_so_far, _ROWS_TO_SCREEN)
    rows = np.flatnonzero(codes <= last_level)
    return rows[:: max(len(rows) // _ROWS_TO_SCREEN, 1)]


def _within_correlations(x: FloatArray, z: FloatArray, codes: IntArray) -> FloatArray:
    """Return the correlations (columns of x, columns of z) of the changes within levels.

    Each change is that from one row to the next of the same level. Those of `z` are multiplied by
    the level's other rows, which puts a leave-out mean on one scale in levels of all sizes.
    """
    order = np.argsort(codes, kind="stable")
    same_level = np.diff(codes[order]) == 0
    earlier = order[:-1][same_level]
    later = order[1:][same_level]
    n_others = np.bincount(codes)[codes[later]] - 1
    x_changes = x[later] - x[earlier]
    z_changes = (z[later] - z[earlier]) * n_others[:, None]
    lengths = np.outer(np.linalg.norm(x_changes, axis=0), np.linalg.norm(z_changes, axis=0))
    return x_changes.T @ z_changes / np.where(lengths > 0, lengths, np.inf)


def _is_leave_out_mean(x: FloatArray, z: FloatArray, codes: IntArray) -> bool:
    """Return whether `z` behaves as a leave-out mean of `x` within the levels `codes`.

    Either of two signs is enough. One is that `x` lies on a falling line in `z` in every level,
    which holds even if the mean was taken over rows that are no longer there. The other is that
    both slopes of `x` on `z` are about those of a leave-out mean: 1 between levels, and −(n − 1)
    within a level of n rows.
    """
    sizes = np.bincount(codes)
    x_means = np.bincount(codes, x) / np.maximum(sizes, 1)
    z_means = np.bincount(codes, z) / np.maximum(sizes, 1)
    x_within = x - x_means[codes]
    z_within = z - z_means[codes]
    x_squares = np.bincount(codes, x_within**2)
    z_squares = np.bincount(codes, z_within**2)
    products = np.bincount(codes, x_within * z_within)

    # A line fits any two points, so levels of two rows show nothing.
    informative = sizes > 2
    falling = informative & (products < 0)
    on_lines = np.sum(products[falling] ** 2 / z_squares[falling])
    has_enough_points = np.sum(sizes[falling] - 2) >= _MIN_SPARE_POINTS
    if has_enough_points and on_lines > (1 - _EXACT_LINE) * x_squares[informative].sum():
        return True

    if len(x) - np.count_nonzero(sizes) < _MIN_SPARE_POINTS:
        return False
    # A slope is a sum of products over a sum of squares, and both slopes here should be 1.
    n_others = sizes - 1
    within_products = -float(np.sum(n_others * products))
    within_squares = float(np.sum(n_others**2 * z_squares))
    z_between = z_means - z.mean()
    between_products = float(np.sum(sizes * z_between * (x_means - x.mean())))
    between_squares = float(np.sum(sizes * z_between**2))
    within_matches = _is_about(within_products, within_squares)
    return within_matches and _is_about(between_products, between_squares)


def _is_about(value: float, positive_target: float) -> bool:
    """Return whether `value` is within a factor of `_SLOPE_SLACK` of the target."""
    return bool(positive_target / _SLOPE_SLACK < value < positive_target * _SLOPE_SLACK)
