"""The variables of a fit by role, standardised and free of redundant columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.moments import row_slices
from .._core.tables import brief
from .._core.typing import BoolArray, FloatArray, IntArray
from .._core.warnings import DataWarning, warn
from ._design import Design, Rows, Terms
from ._equation import Equation
from ._panel import Panel

#: A column is redundant when earlier ones leave less than this share of its variance.
_REDUNDANT = 1e-10
#: The time of a fit grows with the cube of its spline coefficients: this many take minutes.
_SLOW = 2000


@dataclass(frozen=True, eq=False)
class Variables:
    """Centred columns of variance one. The terms are: intercept, controls, endogenous."""

    outcome: FloatArray
    controls: Design  # with the intercept
    endogenous: FloatArray
    instruments: FloatArray
    weights: FloatArray
    terms: Terms
    columns: IntArray  # the panel's regressor behind each term after the intercept
    names: list[Any]  # of the terms
    instrument_names: list[Any]
    mean: FloatArray  # of each term's column, with the outcome's in the intercept's place
    scale: FloatArray  # likewise

    @property
    def rows(self) -> Rows:
        return self.controls.rows

    @property
    def endogenous_varying(self) -> BoolArray:
        return self.terms.varying[self.controls.n_columns :]

    def uncentring(self) -> FloatArray:
        """The matrix that makes the intercept refer to regressors at zero, not at their mean."""
        terms = self.terms
        matrix = np.eye(terms.size)
        intercept = terms.positions(0)
        for j in range(1, len(self.names)):
            matrix[intercept, terms.positions(j)] = -self.mean[j] / self.scale[j]
        return matrix

    def units(self) -> tuple[FloatArray, FloatArray]:
        """The factor and the shift that give uncentred parameters the data's own units."""
        owners = self.terms.owners
        factor = self.scale[0] / np.where(owners == 0, 1, self.scale[owners])
        return factor, np.where(owners == 0, self.mean[0], 0)


def standardise(values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Centre and scale the columns in place, and return the mean and the scale.

    A column that is constant, up to the last digits, becomes zero.
    """
    shares = weights / weights.sum()
    first = values[0].copy()
    values -= first
    shift = shares @ values
    values -= shift
    spread = np.sqrt(np.einsum("i,ij,ij->j", shares, values, values))
    varies = spread > 1e-15 * np.abs(first)
    scale = np.where(varies, spread, 1)
    values *= varies / scale
    return first + shift, scale


def prepare(panel: Panel, rows: Rows, endogenous: BoolArray, constant: BoolArray) -> Variables:
    """Standardise the panel's arrays in place, and sort its regressors into their roles."""
    x, z, weights = panel.regressors, panel.instruments, panel.weights
    (x_mean, x_scale), _ = standardise(x, weights), standardise(z, weights)
    y_mean, y_scale = standardise(panel.outcome[:, None], weights)
    correlation = _correlation(x, z, weights)
    inside, candidates = np.flatnonzero(endogenous), np.flatnonzero(~endogenous)
    controls = _independent(correlation, candidates[:0], candidates)
    for j in np.setdiff1d(inside, _independent(correlation, controls, inside)):
        raise ValueError(
            f"The endogenous regressor {panel.names[j]!r} is constant, or collinear with other "
            "regressors, so its effect is not identified. Drop it, or the columns that repeat it."
        )
    excluded = _independent(correlation, controls, len(endogenous) + np.arange(z.shape[1]))
    excluded -= len(endogenous)
    if len(excluded) < len(inside):
        raise ValueError(
            f"Z has {len(excluded)} instrument(s) that vary apart from the controls, too few for "
            f"the endogenous regressors {brief([panel.names[j] for j in inside])}. Add "
            "instruments, or name only the endogenous columns in endogenous=."
        )
    _report_dropped("X", panel.names, np.concatenate([controls, inside]))
    _report_dropped("Z", panel.instrument_names, excluded)
    design = Design.intercept(rows)
    # Varying controls go first, so that each kind is copied once.
    kinds = controls[~constant[controls]], controls[constant[controls]]
    design = design.extend(x.take(kinds[0], axis=1)).extend(x.take(kinds[1], axis=1), False)
    columns = np.concatenate([*kinds, inside])
    _warn_if_absorbed(x, rows, panel.names, columns)
    _warn_if_slow(int(np.sum(~constant[columns])), rows.basis.size)
    return Variables(
        outcome=panel.outcome,
        controls=design,
        endogenous=x.take(inside, axis=1),
        instruments=z.take(excluded, axis=1),
        weights=weights / weights.mean(),
        terms=Terms(np.concatenate([[True], ~constant[columns]]), rows.basis.size),
        columns=columns,
        names=["intercept", *(panel.names[j] for j in columns)],
        instrument_names=[panel.instrument_names[j] for j in excluded],
        mean=np.concatenate([y_mean, x_mean[columns]]),
        scale=np.concatenate([y_scale, x_scale[columns]]),
    )


def require_identified(equation: Equation, alpha: float | None, names: list[Any]) -> None:
    """Refuse an equation without a unique solution, naming the column at fault."""
    column = equation.unidentified(alpha)
    if column is None:
        return
    remedy = "Drop it, or find instruments that move each endogenous regressor in its own way."
    if alpha is not None and equation.unidentified(None) is None:
        remedy = (
            f"With alpha={alpha:g} every stretch of time needs data in which it varies: raise "
            "alpha or leave it at None, lower n_basis, or list the column in constant=."
        )
    raise ValueError(f"The coefficient of {names[column]!r} is not identified. {remedy}")


def _correlation(x: FloatArray, z: FloatArray, weights: FloatArray) -> FloatArray:
    root = np.sqrt(weights / weights.sum())
    total = np.zeros((x.shape[1] + z.shape[1],) * 2)
    for piece in row_slices(len(x), len(total)):
        block = np.hstack([x[piece], z[piece]]) * root[piece, None]
        total += block.T @ block
    return total


def _independent(correlation: FloatArray, given: IntArray, candidates: IntArray) -> IntArray:
    """The candidates that are no combination of the given columns and earlier candidates."""
    order = np.concatenate([given, candidates])
    factor = np.zeros((len(order), len(order)))
    for j, column in enumerate(order):
        left = correlation[order[j:], column] - factor[j:, :j] @ factor[j, :j]
        if left[0] > _REDUNDANT:
            factor[j:, j] = left / np.sqrt(left[0])
    return candidates[np.diag(factor)[len(given) :] > 0]


def _warn_if_absorbed(x: FloatArray, rows: Rows, names: list[Any], columns: IntArray) -> None:
    """Name the regressors that follow time alone, if each period has its own intercept."""
    if rows.basis.periods is None:
        return
    example = np.empty(len(rows.periods), dtype=np.intp)
    example[rows.period] = np.arange(len(rows))
    peer = example[rows.period]
    absorbed = [names[j] for j in columns if np.abs(x[:, j] - x[peer, j]).max() < _REDUNDANT]
    if absorbed:
        warn(
            f"The columns {brief(absorbed)} of X are the same for all subjects in a period, and "
            "each period has its own intercept. So their coefficients and the intercept are not "
            "identified, and reflect only the penalty. Drop these columns.",
            DataWarning,
        )


def _warn_if_slow(n_varying: int, n_basis: int) -> None:
    if n_varying * n_basis > _SLOW:
        warn(
            f"{n_varying:,} regressors and dummies vary with time, with {n_basis} parameters each, "
            "so the fit will be very slow. If a column identifies the subjects, name it in "
            "subject=; list controls with many categories in constant=.",
            DataWarning,
        )


def _report_dropped(table: str, names: list[Any], kept: IntArray) -> None:
    dropped = [names[j] for j in np.setdiff1d(np.arange(len(names)), kept)]
    if dropped:
        warn(
            f"The columns {brief(dropped)} of {table} are constant, or collinear with the controls "
            "or with earlier columns, so the fit leaves them out. Drop them to choose yourself.",
            DataWarning,
        )
