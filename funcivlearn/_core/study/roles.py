"""Regressors, controls, instruments and outcome: which columns repeat which.

A role is what a column does in the model. Within a role, a column that repeats others adds
nothing. Across roles, an instrument that repeats a regressor or the outcome is no instrument.
"""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..algebra.rounding import inherited_rounding, is_explained
from ..algebra.spectral import whitener
from ..input.tables import brief
from ..typing import BoolArray, FloatArray
from ..warnings import SpecificationWarning, UntidyInputWarning, warn

#: One column is a multiple of another if their squared correlation is this near to 1. Rounding to a
#: single float leaves 1e-14, and no two measured variables agree so well.
REDUNDANT = 1e-10
#: An instrument repeats a variable if it leaves less than this of it, as a copy rounded to a
#: seventieth of its spread does. An instrument that strong would give least squares in any case.
COPIED = 2e-5

#: What follows if the instruments repeat a variable of each role.
_CONSEQUENCES = {
    "regressor": "It then instruments itself, and its estimate is that of least squares. Drop "
    "from Z what is built from it; if it is exogenous, treat it as a control.",
    "outcome": "That is no valid instrument, and the estimates mean nothing. Drop it from Z.",
}


def independent(covariance: FloatArray, rounding: FloatArray | None = None) -> BoolArray:
    """Return a mask of the columns that are no linear combination of those before them.

    `rounding` holds each column's `rounding_variance`, if it is known.
    """
    return np.diag(_orthonormalise(covariance, rounding)) > 0


def independent_whitener(covariance: FloatArray, rounding: FloatArray | None = None) -> FloatArray:
    """Return W (columns, rank) with W′·covariance·W = I, which uses only `independent` columns.

    A regression through W gives a column that repeats earlier ones a slope of zero, and gives
    the others the slopes that they would have without it.
    """
    recipes = _orthonormalise(covariance, rounding)
    return recipes[:, np.diag(recipes) > 0]


def _orthonormalise(covariance: FloatArray, rounding: FloatArray | None) -> FloatArray:
    """Return the upper triangular matrix that makes the columns orthonormal, one after another.

    Its column j combines the columns up to j into the standardised residual of column j on those
    before it. It is zero if that residual is only rounding error, given the columns' `rounding`.
    """
    size = len(covariance)
    if rounding is None:
        rounding = np.zeros(size)
    variances = np.diag(covariance)
    recipes = np.zeros((size, size))
    # Cholesky's factor: the covariance of each column with each standardised residual.
    factor = np.zeros((size, size))
    for j in range(size):
        net_covariances = covariance[j:, j] - factor[j:, :j] @ factor[j, :j]
        net_variance = net_covariances[0]
        recipe = np.append(-recipes[:j, :j] @ factor[j, :j], 1)
        noise = rounding[j] + inherited_rounding(rounding[:j], recipe[:j], variances[j])
        # The arithmetic's error grows with the terms that cancel in the residual.
        terms = recipe**2 @ variances[: j + 1]
        if not is_explained(net_variance, terms, noise, from_moments=True):
            factor[j:, j] = net_covariances / np.sqrt(net_variance)
            recipes[: j + 1, j] = recipe / np.sqrt(net_variance)
    return recipes


def is_binary(means: FloatArray, variances: FloatArray) -> BoolArray:
    """Return a mask of the columns whose mean and variance are those of a dummy."""
    return np.isclose(variances, means * (1 - means))


def warn_of_redundant(table: str, names: Sequence[Hashable]) -> None:
    """Warn that these columns of the `table` "X" or "Z" add nothing, if there are any."""
    if len(names):
        warn(
            f"The columns {brief(names)} of {table} are constant, or collinear with the controls "
            "or with earlier columns, so the fit leaves them out. Drop them to choose yourself.",
            UntidyInputWarning,
        )


def refuse_unidentified(names: Sequence[Hashable]) -> None:
    """Refuse the endogenous regressors that other regressors determine, if there are any."""
    if len(names):
        raise ValueError(
            f"The endogenous regressor {names[0]!r} is constant, or collinear with other columns "
            "of X, so its effect is not identified. Drop it, or the columns that repeat it."
        )


def describe_repetition(role: str, name: Hashable, instrument: Hashable = None) -> str:
    """Return the message that the instruments repeat the variable `name`.

    Its `role` is "regressor" or "outcome". `instrument` is the column of Z that repeats it, or
    None if it takes several of them.
    """
    if instrument is None:
        cause = "The instruments together repeat"
    elif instrument == "Z":
        cause = "Z repeats"  # a single instrument without a label
    else:
        cause = f"Z column {instrument!r} repeats"
    return f"{cause} the {role} {name!r} exactly, or up to rounding. {_CONSEQUENCES[role]}"


def repetition(
    role: str,
    names: Sequence[Hashable],
    instruments: Sequence[Hashable],
    cross: FloatArray,
    variances: tuple[FloatArray, FloatArray],
    explained: FloatArray | float = 0.0,
) -> str | None:
    """Return a message if the instruments hold one of some variables or add up to it, else None.

    Parameters
    ----------
    role
        What the variables are: "regressor" or "outcome".
    names : (columns,)
        The variable of each column. All the points of a curve have the same name.
    instruments : (instruments,)
        The name of each instrument.
    cross : (columns, instruments)
        The covariance of each column with each instrument.
    variances
        The variances of the columns, and those of the instruments.
    explained : (columns,)
        The variance of each column that the instruments explain together, if that is known.
    """
    column_variances, instrument_variances = variances
    varies = column_variances > 0
    variance_products = np.outer(column_variances, instrument_variances)
    is_copy = (variance_products > 0) & (cross**2 > (1 - COPIED) * variance_products)
    is_combination = varies & (explained > (1 - COPIED) * column_variances)
    repeated = is_copy.any(axis=1) | is_combination

    # A curve may well equal its instrument at a point or two, such as where its error is pinned.
    # So a variable counts only if most of its points that vary are repeated.
    variable_of_column, _ = pd.factorize(pd.Index(names, tupleize_cols=False))
    n_repeated = np.bincount(variable_of_column, repeated)
    n_varying = np.bincount(variable_of_column, varies)
    repeated &= (n_repeated > n_varying / 2)[variable_of_column]
    if not repeated.any():
        return None

    column = int(repeated.argmax())
    copies = np.flatnonzero(is_copy[column])
    instrument = instruments[int(copies[0])] if len(copies) else None
    return describe_repetition(role, names[column], instrument)


def audit_instruments(
    covariance: FloatArray,
    columns: Mapping[str, tuple[slice, Sequence[Hashable]]],
    *,
    jointly: bool,
    known: Sequence[str | None] = (),
) -> list[str]:
    """Warn if Z repeats a regressor or the outcome, and return the warnings for the summary.

    Parameters
    ----------
    covariance : (columns, columns)
        The covariance of all the variables, net of the controls.
    columns
        For "regressor", "outcome" and "instruments": their place in `covariance`, and the name of
        each column there.
    jointly
        Whether to look at combinations of the instruments too, and not only at each alone.
    known
        Messages about repetitions that the caller found in the rows, which come first.
    """
    z, instruments = columns["instruments"]
    root = whitener(covariance[z, z]) if jointly else np.empty((len(instruments), 0))
    variances = np.diag(covariance)
    messages = list(known)
    for role in _CONSEQUENCES:
        span, names = columns[role]
        cross = covariance[span, z]
        explained = np.sum((cross @ root) ** 2, axis=1)
        both_variances = (variances[span], variances[z])
        messages.append(repetition(role, names, instruments, cross, both_variances, explained))
    return warn_of(messages)


def warn_of(repetitions: Sequence[str | None]) -> list[str]:
    """Warn with the first of these messages that is not None, and return it for the summary.

    A second repetition follows from the first, and is left unsaid.
    """
    for message in repetitions:
        if message:
            warn(message, SpecificationWarning)
            return [message]
    return []
