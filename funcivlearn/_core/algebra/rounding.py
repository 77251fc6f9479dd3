"""Whether what controls or fixed effects leave of a column is variation, or only rounding error.

Rounding error has two sources. The column was rounded when it was stored, as a single float or
as text with a few digits, and the arithmetic that takes the controls out rounds again. Taken for
variation, that error gives a huge slope. Variation taken for it gives effects of exactly zero.
"""

import numpy as np

from ..typing import BoolArray, FloatArray
from ..warnings import InferenceWarning, warn

#: Residuals that are computed row by row are off by less than this share of the column's
#: variance. The iterative solver of fixed effects, the least exact, aims at 1e-24.
_ERROR_FROM_ROWS = 1e-20
#: A difference of two cross-products is off by less than this share of the larger.
_ERROR_FROM_MOMENTS = 1e-12

#: The relative error of a double or a single float, with room for a few operations before it was
#: stored: four steps of its last bit.
_DOUBLE_ERROR = 4 * float(np.finfo(np.float64).eps)
_SINGLE_ERROR = 4 * float(np.finfo(np.float32).eps)
#: Text with more significant digits than this cannot be told from a double.
_MAX_TEXT_DIGITS = 12
#: A last digit that is worth more than this share of the spread may be all that a real change
#: moves, as with an interest rate in basis points. So no more than this counts as rounding.
_MAX_TEXT_ERROR = 1e-4

#: The controls' rounding accounts for no more than this share of another column's variance. That
#: column may have been computed from their rounded values, and then carries none of their error.
_MAX_INHERITED = 1e-10

#: This many rows show how a column was stored.
_ROWS_TO_INSPECT = 128
#: A value this many times the column's median size is a fill value or a faulty reading.
_OUTLYING = 1e3


def is_explained(
    left: FloatArray | float,
    whole: FloatArray | float,
    rounding: FloatArray | float = 0.0,
    *,
    from_moments: bool,
) -> BoolArray:
    """Return a mask of the columns of which controls or fixed effects leave only rounding error.

    Parameters
    ----------
    left : (columns,)
        The variance of each column's residuals.
    whole : (columns,)
        Its variance before the controls or effects were taken out.
    rounding : (columns,)
        The variance of the error with which it was stored, from `rounding_variance`. Leave it out
        for columns that were computed here. All three may also be sums of squares.
    from_moments
        Whether `left` is a difference of cross-products, which keeps half as many digits as
        residuals that are computed row by row.
    """
    arithmetic = _ERROR_FROM_MOMENTS if from_moments else _ERROR_FROM_ROWS
    return np.asarray(left <= arithmetic * whole + rounding)


def rounding_variance(values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Return a bound on the variance of the error with which each column was stored.

    `values` (rows, columns) must be as the user gave them, since the precision is read from their
    digits. So a single float is known as one even after it was widened to a double. Rows without
    weight are ignored, and so are outlying values, whose error a dummy would take out with them.
    """
    rows, is_ordinary = _inspect(values, weights)
    sizes = np.where(is_ordinary, np.abs(rows), 0)
    with np.errstate(all="ignore"):  # the caller reports values that are too large to square
        relative_errors = np.where(is_single_float(sizes), _SINGLE_ERROR, _DOUBLE_ERROR)
        as_float = relative_errors**2 * np.mean(sizes**2, axis=0)
        as_text = np.mean(_last_digits(sizes) ** 2, axis=0)
        as_text = np.minimum(as_text, _MAX_TEXT_ERROR**2 * _variance_of(rows, is_ordinary))
    return np.nan_to_num(np.fmax(as_float, as_text), posinf=0)


def inherited_rounding(
    rounding: FloatArray, slopes: FloatArray, whole: FloatArray | float
) -> FloatArray:
    """Return the variance that the controls' own rounding adds to the residuals of some columns.

    `rounding` (controls,) is the controls' `rounding_variance`. `slopes` (controls, columns) holds
    the columns' slopes on them, and `whole` (columns,) their variances.
    """
    return np.minimum(rounding @ slopes**2, _MAX_INHERITED * whole)


def is_single_float(values: FloatArray) -> BoolArray:
    """Return a mask of the columns of `values` that were rounded to single floats."""
    with np.errstate(over="ignore"):
        singles = values.astype(np.float32)
    fits = (singles == values).all(axis=0)
    # Simple fractions fit a single float without having been rounded, and leave its last bits 0.
    uses_last_bits = (singles.view(np.uint32) & 0b11 != 0).any(axis=0)
    return fits & uses_last_bits & ~_are_counts(values)


def _are_counts(values: FloatArray) -> BoolArray:
    """Return a mask of the columns of whole numbers that even a single float holds exactly."""
    return ((values == np.round(values)) & (np.abs(values) <= 2**24)).all(axis=0)


def _last_digits(sizes: FloatArray) -> FloatArray:
    """Return what the last digit of each value was worth, if its column was stored as text.

    `sizes` (rows, columns) holds absolute values. The result has that shape, with zeros in the
    columns that have all the digits of a double, and in those of exact whole numbers.
    """
    first_digits = 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1)))
    # All of a value's significant digits stand before the point, if it has few enough.
    shifted = sizes / first_digits * 10.0 ** (_MAX_TEXT_DIGITS - 1)
    is_short = (np.abs(shifted - np.round(shifted)) <= _DOUBLE_ERROR * shifted).all(axis=0)
    is_text = is_short & ~_are_counts(sizes)
    worth = np.zeros_like(sizes)
    if not is_text.any():
        return worth

    digits = np.round(shifted[:, is_text]).astype(np.int64)
    is_nonzero = digits > 0
    n_digits = np.full(digits.shape[1], _MAX_TEXT_DIGITS)
    for n_zeros in range(1, _MAX_TEXT_DIGITS):
        # Values differ in length, and a tenth end in a zero by chance. The shortest quarter counts.
        n_that_short = np.sum(is_nonzero & (digits % 10**n_zeros == 0), axis=0)
        n_digits[4 * n_that_short >= is_nonzero.sum(axis=0)] = _MAX_TEXT_DIGITS - n_zeros
    worth[:, is_text] = np.where(is_nonzero, first_digits[:, is_text] * 10.0 ** (1 - n_digits), 0)
    # Larger whole numbers were rounded only if they end in zeros, as 1.0023e+09 does.
    is_whole = (sizes == np.round(sizes)).all(axis=0)
    return np.where(is_whole & (worth < 10), 0, worth)


def _inspect(values: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, BoolArray]:
    """Return a few evenly spaced rows with weight, and a mask of their ordinary values."""
    candidates = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
    positions = np.linspace(0, len(candidates) - 1, min(_ROWS_TO_INSPECT, len(candidates)))
    rows = values[candidates[positions.astype(np.intp)]]
    # The median is that of the values other than zero, which come last in sorted order.
    sizes = np.abs(rows)
    n_nonzero = np.count_nonzero(sizes, axis=0)
    middle = len(rows) - 1 - n_nonzero // 2
    median_sizes = np.sort(sizes, axis=0)[middle, np.arange(rows.shape[1])]
    return rows, sizes <= _OUTLYING * median_sizes


def _variance_of(values: FloatArray, chosen: BoolArray) -> FloatArray:
    """Return the variance of the `chosen` values in each column."""
    counts = np.maximum(chosen.sum(axis=0), 1)
    means = np.sum(values, axis=0, where=chosen) / counts
    return np.sum((values - means) ** 2, axis=0, where=chosen) / counts


def ordinary_variance(values: FloatArray, weights: FloatArray | None = None) -> FloatArray:
    """Return roughly the variance of each column of `values`, without its outlying values."""
    rows, is_ordinary = _inspect(values, weights)
    return _variance_of(rows - np.median(rows, axis=0), is_ordinary)


def warn_if_swamped(values: FloatArray, weights: FloatArray | None = None) -> None:
    """Warn if a column's outliers are so large that cross-products lose its other rows.

    Taking such a row out with a dummy or a fixed effect then leaves nothing but rounding error.
    `values` (rows, columns) are as the user gave them.
    """
    if weights is not None and not weights.all():
        values = values[weights > 0]
    if not values.size:
        return
    ordinary = ordinary_variance(values)
    variance_from_outlier = np.ptp(values, axis=0) ** 2 / len(values)
    swamped = (ordinary > 0) & is_explained(ordinary, variance_from_outlier, from_moments=True)
    if swamped.any():
        column = values[:, swamped.argmax()]
        warn(
            f"The data hold the outlier {column[np.abs(column).argmax()]:g}, beside which the "
            "rest of its column is lost in rounding, so effects and errors may be wrong. Drop "
            "the rows with such values, or give them a weight of 0.",
            InferenceWarning,
        )
