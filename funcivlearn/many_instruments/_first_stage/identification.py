"""Refusal of models whose endogenous effects the data cannot identify."""

from collections.abc import Hashable

import numpy as np

from ..._core.algebra.spectral import identified
from ..._core.input.tables import brief
from ..._core.study import roles
from ..._core.typing import FloatArray
from .._sample.controls import Controls
from .._sample.inputs import RegressorColumns
from .regularization import Regularization


def net_regressors(controls: Controls, columns: RegressorColumns) -> FloatArray:
    """Return the endogenous regressors net of the controls, of shape (rows, regressors).

    Those that the controls and the other regressors determine are refused.
    """
    observations = controls.observations
    centred = controls.regressors.take(columns.endogenous)
    net = controls.net(centred, absorbed=True)
    rounding = controls.rounding[np.searchsorted(controls.regressors.numeric, columns.endogenous)]
    varies = ~controls.explains(centred, net, rounding)
    is_identified = identified(observations.inner(net, net) * np.outer(varies, varies))
    names = columns.endogenous_names
    roles.refuse_unidentified([names[j] for j in np.flatnonzero(~is_identified)])
    return net


def check_instrument_count(
    rank: int, controls: Controls, columns: RegressorColumns, settings: Regularization, unused: str
) -> None:
    """Refuse instruments that are too few, or too many for the method.

    Parameters
    ----------
    rank : int
        The number of independent instruments beyond the `controls`.
    controls : Controls
    columns : RegressorColumns
    settings : Regularization
    unused : str
        A sentence on the instruments that were set aside, which may be why they are too few.
    """
    n_endogenous = len(columns.endogenous)
    if rank < n_endogenous:
        raise ValueError(
            f"Too few instruments: Z has {rank} independent column(s) beyond the exogenous "
            f"regressors, for {n_endogenous} endogenous regressor(s), "
            f"{brief(columns.endogenous_names)}. {unused}Add instruments, or name fewer columns in "
            "endogenous (None means all of X)."
        )
    if _spare_rows(rank, controls) >= 0.5:
        return
    if settings.name is None or rank == n_endogenous:
        n_rows = len(controls.regressors)
        raise ValueError(
            f"Z has as many independent instruments as there are rows ({n_rows}) net of the "
            "exogenous regressors, so an unregularised first stage fits exactly. Use "
            "regularizer='ridge' and more than one instrument per regressor, or more rows."
        )
    if settings.selection == "paper" and settings.alpha is None:
        raise ValueError(
            "selection='paper' needs the first-stage F statistic, which does not exist with as "
            "many instruments as rows. Use selection='auto', or set alpha."
        )


def audit_instruments(
    variables: FloatArray,
    explained: FloatArray,
    rank: int,
    controls: Controls,
    names: list[Hashable],
) -> list[str]:
    """Warn if the instruments together repeat a regressor or y.

    Parameters
    ----------
    variables : ndarray of shape (rows, regressors + 1)
        The endogenous regressors and then y, net of the `controls`.
    explained : ndarray of shape (regressors + 1,)
        The sums of squares that least squares on the instruments explains of them.
    rank : int
        The number of independent instruments.
    controls : Controls
    names : list
        The names of the variables.

    Returns
    -------
    list of str
        The warnings that were given.
    """
    totals = controls.observations.weights @ variables**2
    spare_rows = _spare_rows(rank, controls)
    if spare_rows < 0.5:
        return []
    # Instruments that take most of the rows come close to anything, so only an exact fit counts.
    share_left = roles.COPIED if spare_rows > rank else roles.REDUNDANT
    cautions = []
    for j in np.flatnonzero(explained > (1 - share_left) * totals):
        role = "outcome" if j == len(names) - 1 else "regressor"
        cautions.append(roles.describe_repetition(role, names[j]))
    return roles.warn_of(cautions)


def _spare_rows(rank: int, controls: Controls) -> float:
    """Return how many distinct rows are left once the controls and `rank` instruments fit some."""
    return min(controls.observations.n, len(controls.regressors)) - controls.rank - rank
