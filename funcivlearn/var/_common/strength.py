"""How strongly instruments move some series on impact."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._core.study.partialling import Partialler
from ..._core.study.roles import repetition, warn_of
from ..._core.typing import FloatArray, IntArray
from ..._inference.strength import Strength
from .model import Model
from .partialling import SeriesControls, residual_span


def measure_strength(
    series: FloatArray,
    names: list[Hashable],
    instruments: FloatArray,
    controls: SeriesControls,
    remedy: str = "",
) -> Strength:
    """Return the statistics of the regression of each series on the instruments and the controls.

    The lower of the effective and the classical F decides, since a Z of few events inflates a
    robust F however irrelevant it is.

    Parameters
    ----------
    series : ndarray of shape (n_periods, n_series)
        The series that Z may move.
    names : list of labels
        Their names.
    instruments : ndarray of shape (n_periods, n_instruments)
        Z.
    controls : SeriesControls
        The other regressors. They also say which kind of error the F statistics have.
    remedy : str
        What a warning of weak instruments advises.
    """
    series = controls.residuals(series)
    basis = residual_span(controls, instruments)
    if not basis.shape[1]:  # the controls hold all of Z, which then explains nothing
        basis = np.zeros((len(basis), 1))
    n_rows, n_instruments = basis.shape
    slopes = basis.T @ series
    residuals = series - basis @ slopes
    covariances = _slope_covariances(basis, residuals, controls)
    wald = np.einsum("iv,vij,jv->v", slopes, np.linalg.pinv(covariances), slopes)

    explained = (slopes**2).sum(axis=0)
    unexplained = (residuals**2).sum(axis=0)
    df = n_rows - controls.n_parameters - n_instruments
    with np.errstate(divide="ignore", invalid="ignore"):  # for a series that does not vary
        effective_f = np.nan_to_num(explained / np.einsum("vii->v", covariances))
        classical_f = np.nan_to_num(explained / unexplained * df / n_instruments)
        partial_r2 = np.nan_to_num(explained / (explained + unexplained))
    columns = {
        "f_statistic": wald / n_instruments,
        "classical_f": classical_f,
        "partial_r2": partial_r2,
        "n_periods": controls.errors.size.rows,
    }
    index = pd.Index(names, dtype=object, tupleize_cols=False)
    return Strength(
        "regressor", index, effective_f, partial_r2, remedy, columns, lower_f=classical_f
    )


def _slope_covariances(
    basis: FloatArray, residuals: FloatArray, controls: SeriesControls
) -> FloatArray:
    """Return the covariance (n_series, n_instruments, n_instruments) of each series' slopes.

    The slopes are on an orthonormal `basis` (n_periods, n_instruments) of Z net of the controls,
    and leave `residuals` (n_periods, n_series).
    """
    roots = []
    for weights in basis.T:
        scores = controls.by_period(weights[:, None] * residuals)
        roots.append(controls.errors.root(scores * controls.inflation(basis, weights)[:, None]))
    return np.einsum("itv,jtv->vij", np.array(roots), np.array(roots))


def warn_if_repeated(
    model: Model, rows: IntArray, instruments: FloatArray, name: Hashable, controls: Partialler
) -> None:
    """Warn if the instruments add up to an aggregate or a point, and so are no instruments.

    Parameters
    ----------
    model : Model
        Has the aggregates and the curves.
    rows : ndarray of shape (n_rows,)
        The rows of the system's sample in which to compare.
    instruments : ndarray of shape (n_rows, n_instruments)
        Z in those rows.
    name : label
        The name of Z.
    controls : Partialler
        What is taken out of both before they are compared.
    """
    series = controls.residuals(model.deviations[rows])
    basis = residual_span(controls, instruments)
    cross = series.T @ basis
    explained = (cross**2).sum(axis=1)
    if basis.shape[1] != 1:  # the basis mixes the instruments, so only their total can be judged
        cross = cross[:, :0]
    variances = ((series**2).sum(axis=0), np.ones(cross.shape[1]))
    warn_of([repetition("regressor", model.column_names, [name], cross, variances, explained)])
