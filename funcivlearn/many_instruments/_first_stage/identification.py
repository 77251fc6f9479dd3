"""Refusal of models whose endogenous effects the data cannot identify."""

from typing import Any

import numpy as np

from ..._core.algebra.spectral import identified
from ..._core.input.tables import brief
from ..._core.study import roles
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray
from .._sample.controls import Controls
from .._sample.inputs import RegressorColumns
from .regularization import Regularization


def refuse_redundant(
    net: FloatArray, centred: FloatArray, regressors: RegressorColumns, sample: Observations
) -> None:
    """Refuse endogenous regressors that the other regressors determine."""
    varies = sample.weights @ net**2 > roles.REDUNDANT * (sample.weights @ centred**2)
    free = identified(sample.inner(net, net) * np.outer(varies, varies))
    roles.refuse_unidentified([regressors.endogenous_names[j] for j in np.flatnonzero(~free)])


def refuse_unidentified(
    x: FloatArray,
    rank: int,
    controls: Controls,
    regressors: RegressorColumns,
    settings: Regularization,
    unused: str,
) -> None:
    """Refuse instruments that are too few, or too many for the method.

    `unused` says which were set aside.
    """
    sample, n_endogenous, names = controls.sample, x.shape[1], regressors.endogenous_names
    if rank < n_endogenous:
        raise ValueError(
            f"Too few instruments: Z has {rank} independent column(s) beyond the exogenous "
            f"regressors, for {n_endogenous} endogenous regressor(s), {brief(names)}. "
            f"{unused}Add instruments, or name fewer columns in endogenous (None means all of X)."
        )
    saturated = min(sample.n, len(x)) - controls.rank - rank < 0.5
    if saturated and (settings.name is None or rank == n_endogenous):
        raise ValueError(
            f"Z has as many independent instruments as there are rows ({len(x)}) net of the "
            "exogenous regressors, so an unregularised first stage fits exactly. Use "
            "regularizer='ridge' and more than one instrument per regressor, or more rows."
        )
    if saturated and settings.selection == "paper" and settings.alpha is None:
        raise ValueError(
            "selection='paper' needs the first-stage F statistic, which does not exist with as "
            "many instruments as rows. Use selection='auto', or set alpha."
        )


def audit_instruments(
    variables: FloatArray, explained: FloatArray, rank: int, controls: Controls, names: list[Any]
) -> list[str]:
    """Refuse instruments that add up to a regressor, and warn if they nearly do, or to y.

    `variables` holds the endogenous regressors and then y, net of the controls.
    """
    sample, totals = controls.sample, controls.sample.weights @ variables**2
    spare = min(sample.n, len(variables)) - controls.rank - rank
    exact = explained[:-1] > (1 - roles.REDUNDANT) * totals[:-1]
    if exact.any() and spare > 0.5:
        raise ValueError(
            f"The instruments reproduce the endogenous regressor {names[int(exact.argmax())]!r} "
            "exactly: together they repeat it. Drop the columns of Z that are built from it, or "
            "treat it as exogenous."
        )
    # Instruments that take most of the rows come close to anything.
    near = (explained > (1 - roles.COPIED) * totals) & (spare > rank)
    kinds = ["regressor"] * (len(names) - 1) + ["outcome"]
    found = [roles.describe_repetition(kinds[j], names[j]) for j in np.flatnonzero(near)]
    return roles.warn_of(found)
