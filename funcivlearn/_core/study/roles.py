"""Regressors, controls, instruments and outcome: which columns repeat which."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.spectral import whitener
from ..input.tables import brief
from ..typing import BoolArray, FloatArray
from ..warnings import SpecificationWarning, UntidyInputWarning, warn

#: A column repeats others when they leave less than this share of its variance. Rounding to a
#: single float leaves 1e-14, and no measured variable is explained so well.
REDUNDANT = 1e-10
#: An instrument repeats a variable if it leaves less than this of it, as a copy rounded to a
#: seventieth of its spread does. An instrument that strong would give least squares in any case.
COPIED = 2e-5

_CONSEQUENCES = {
    "regressor": "It then instruments itself, and its estimate is that of least squares. Drop "
    "from Z what is built from it; if it is exogenous, treat it as a control.",
    "outcome": "That is no valid instrument, and the estimates mean nothing. Drop it from Z.",
}


def independent(covariance: FloatArray) -> BoolArray:
    """Which columns are no combination of those before them."""
    factor = np.zeros_like(covariance)
    for j in range(len(covariance)):
        left = covariance[j:, j] - factor[j:, :j] @ factor[j, :j]
        if left[0] > REDUNDANT * covariance[j, j]:
            factor[j:, j] = left / np.sqrt(left[0])
    return np.diag(factor) > 0


def is_binary(means: FloatArray, variances: FloatArray) -> BoolArray:
    """Which columns have the moments of a dummy."""
    return np.isclose(variances, means * (1 - means))


def warn_of_redundant(table: str, names: Sequence[Any]) -> None:
    """Name the columns of X or Z that add nothing to the others."""
    if len(names):
        warn(
            f"The columns {brief(names)} of {table} are constant, or collinear with the controls "
            "or with earlier columns, so the fit leaves them out. Drop them to choose yourself.",
            UntidyInputWarning,
        )


def refuse_unidentified(names: Sequence[Any]) -> None:
    """Refuse the endogenous regressors that other regressors determine, if there are any."""
    if len(names):
        raise ValueError(
            f"The endogenous regressor {names[0]!r} is constant, or collinear with other columns "
            "of X, so its effect is not identified. Drop it, or the columns that repeat it."
        )


def describe_repetition(role: str, name: Any, instrument: Any = None) -> str:
    """What to say if an `instrument`, or all together, repeat a "regressor" or the "outcome"."""
    cause = "Z repeats" if instrument == "Z" else f"Z column {instrument!r} repeats"
    cause = "The instruments together repeat" if instrument is None else cause
    return f"{cause} the {role} {name!r} exactly, or up to rounding. {_CONSEQUENCES[role]}"


def repetition(
    role: str,
    names: Sequence[Any],
    instruments: Sequence[Any],
    cross: FloatArray,
    variances: tuple[FloatArray, FloatArray],
    explained: FloatArray | float = 0.0,
) -> str | None:
    """What to say if the instruments hold a "regressor" or the "outcome", or add up to it.

    `names` gives each column's variable, and `cross` its covariance with the instruments.
    `variances` holds the columns' and the instruments', and `explained` what the instruments
    together explain of the first.
    """
    limit = np.outer(*variances)
    same = (limit > 0) & (cross**2 > (1 - COPIED) * limit)
    exact = same.any(axis=1) | (variances[0] > 0) & (explained > (1 - COPIED) * variances[0])
    # A curve may well equal its instrument at a point or two, such as where its error is pinned.
    variable = pd.factorize(pd.Index(names, tupleize_cols=False))[0]
    exact &= (np.bincount(variable, exact) > np.bincount(variable, variances[0] > 0) / 2)[variable]
    if not exact.any():
        return None
    j = int(exact.argmax())
    instrument = instruments[int(same[j].argmax())] if same[j].any() else None
    return describe_repetition(role, names[j], instrument)


def audit_instruments(
    covariance: FloatArray,
    columns: Mapping[str, tuple[slice, Sequence[Any]]],
    *,
    jointly: bool,
) -> list[str]:
    """Warn if Z repeats a regressor or the outcome, and return the warnings.

    `covariance` is net of the controls. `columns` gives the place and the names of the
    "regressor", the "outcome" and the "instruments". `jointly` also looks at their combinations.
    """
    z, instruments = columns["instruments"]
    root = whitener(covariance[z, z]) if jointly else np.empty((len(instruments), 0))
    variances, found = np.diag(covariance), []
    for role in _CONSEQUENCES:
        span, names = columns[role]
        cross, pair = covariance[span, z], (variances[span], variances[z])
        found.append(
            repetition(role, names, instruments, cross, pair, np.sum((cross @ root) ** 2, 1))
        )
    return warn_of(found)


def warn_of(repetitions: Sequence[str | None]) -> list[str]:
    """Warn of the first of these, since a second follows from it, and return it for the summary."""
    messages = [message for message in repetitions if message][:1]
    for message in messages:
        warn(message, SpecificationWarning)
    return messages
