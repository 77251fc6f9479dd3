"""The variables of a fit by role, standardised and free of redundant columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .._core.algebra.moments import compute_moments
from .._core.effects.absorbing import Absorber
from .._core.input.tables import brief
from .._core.study import roles
from .._core.study.observations import Observations
from .._core.study.partialling import among, partial_moments, recondition
from .._core.typing import BoolArray, FloatArray, IntArray
from .._core.warnings import SpecificationWarning, warn
from ._design import SplineDesign, Terms
from ._equation import Equation, SplineSolution
from ._panel import Panel
from ._rows import Rows
from ._within import WithinDesign

#: The time of a fit grows with the cube of its spline coefficients: this many take minutes.
_SLOW = 2000


@dataclass(frozen=True, eq=False)
class Variables:
    """Centred columns of variance one. The terms are: intercept, controls, endogenous."""

    outcome: FloatArray
    controls: SplineDesign  # with the intercept
    endogenous: FloatArray
    instruments: FloatArray
    weights: FloatArray
    terms: Terms
    columns: IntArray  # the panel's regressor behind each term after the intercept
    names: list[Any]  # of the terms
    instrument_names: list[Any]
    mean: FloatArray  # of each term's column, with the outcome's in the intercept's place
    scale: FloatArray  # likewise
    observations: Observations
    conditioning: FloatArray | None  # the terms are the user's columns times this
    cautions: list[str]
    absorber: Absorber | None  # with these `weights`

    @property
    def rows(self) -> Rows:
        return self.controls.rows

    @property
    def endogenous_varying(self) -> BoolArray:
        return self.terms.varying[self.controls.n_columns :]

    def within(self, design: SplineDesign) -> SplineDesign:
        """A design on these rows, net of the absorbed effects."""
        return WithinDesign.of(design, self.absorber.effects if self.absorber else None)

    def reweighted(self, weights: FloatArray) -> "Variables":
        absorber = self.absorber.reweighted(weights) if self.absorber else None
        return replace(self, weights=weights, absorber=absorber)

    @property
    def n_free_rows(self) -> int:
        """The rows, less what the absorbed effects spend."""
        if self.absorber is None:
            return len(self.rows)
        return self.observations.size.rows - self.absorber.effects.n_parameters()

    def correction(self, n_parameters: float) -> float:
        """The factor of a covariance: fixest's where effects are absorbed, and else none."""
        if self.absorber is None:
            return 1.0
        spent = n_parameters + self.absorber.effects.n_parameters()
        return self.observations.correction(min(spent, self.observations.n - 1))

    def correction_for(self, solution: SplineSolution) -> float:
        """A penalised fit's residuals are corrected for the leverage of its own parameters."""
        equation = solution.equation
        penalised = equation.penalty(solution.lambdas).any()
        return self.correction(0 if penalised else equation.terms.size - equation.n_pinned)

    def uncentring(self) -> FloatArray:
        """The matrix that makes the intercept refer to regressors at zero, not at their mean."""
        terms = self.terms
        matrix = np.eye(terms.size)
        intercept = terms.positions(0)
        for j in range(1, len(self.names)):
            matrix[intercept, terms.positions(j)] = -self.mean[j] / self.scale[j]
        return matrix

    def unconditioning(self) -> FloatArray:
        """The matrix that takes parameters in the data's units to those of the user's columns."""
        terms = self.terms
        if self.conditioning is None:
            return np.eye(terms.size)
        function = np.minimum(np.arange(terms.size) // terms.n_varying, terms.n_basis)
        return self.conditioning[np.ix_(terms.owners, terms.owners)] * np.equal.outer(
            function, function
        )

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


def prepare(
    panel: Panel,
    rows: Rows,
    observations: Observations,
    endogenous: BoolArray,
    constant: BoolArray,
    absorber: Absorber | None,
) -> Variables:
    """Standardise the panel's arrays in place, and sort its regressors into their roles."""
    x, z, weights = panel.regressors, panel.instruments, panel.weights
    conditioning = _recondition(x, weights, [~endogenous & constant, ~endogenous & ~constant])
    (x_mean, x_scale), _ = standardise(x, weights), standardise(z, weights)
    y_mean, y_scale = standardise(panel.outcome[:, None], weights)
    correlation = compute_moments([x, z, panel.outcome[:, None]], weights)[0].covariance

    def beyond(given: IntArray, candidates: IntArray) -> IntArray:
        order = np.concatenate([given, candidates])
        return candidates[roles.independent(correlation[np.ix_(order, order)])[len(given) :]]

    inside, candidates = np.flatnonzero(endogenous), np.flatnonzero(~endogenous)
    controls = beyond(candidates[:0], candidates)
    roles.refuse_unidentified(
        [panel.names[j] for j in np.setdiff1d(inside, beyond(controls, inside))]
    )
    excluded = beyond(controls, len(endogenous) + np.arange(z.shape[1])) - len(endogenous)
    if len(excluded) < len(inside):
        raise ValueError(
            f"Z has {len(excluded)} instrument(s) that vary apart from the controls, too few for "
            f"the endogenous regressors {brief([panel.names[j] for j in inside])}. Add "
            "instruments, or name only the endogenous columns in endogenous=."
        )
    for table, names, kept in (
        ("X", panel.names, np.r_[controls, inside]),
        ("Z", panel.instrument_names, excluded),
    ):
        roles.warn_of_redundant(table, [name for j, name in enumerate(names) if j not in kept])
    weights = weights / weights.mean()
    if absorber is not None:
        absorber = absorber.reweighted(weights)
        correlation = _check_within(panel, rows, absorber, inside)
    cautions = _audit(panel, correlation, inside, controls) if len(inside) else []

    design = SplineDesign.intercept(rows)
    # Varying controls go first, so that each kind is copied once.
    kinds = controls[~constant[controls]], controls[constant[controls]]
    design = design.extend(x.take(kinds[0], axis=1)).extend(x.take(kinds[1], axis=1), False)
    columns = np.concatenate([*kinds, inside])
    if absorber is None:
        _warn_if_absorbed(x, rows, panel.names, columns)
    _warn_if_slow(int(np.sum(~constant[columns])), rows.basis.size)
    return Variables(
        outcome=panel.outcome,
        controls=design,
        endogenous=x.take(inside, axis=1),
        instruments=z.take(excluded, axis=1),
        weights=weights,
        terms=Terms(np.concatenate([[True], ~constant[columns]]), rows.basis.size),
        columns=columns,
        names=["intercept", *(panel.names[j] for j in columns)],
        instrument_names=[panel.instrument_names[j] for j in excluded],
        mean=np.concatenate([y_mean, x_mean[columns]]),
        scale=np.concatenate([y_scale, x_scale[columns]]),
        observations=observations,
        conditioning=None
        if conditioning is None
        else block_diag(1, conditioning[np.ix_(columns, columns)]),
        cautions=cautions,
        absorber=absorber,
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


def _recondition(x: FloatArray, weights: FloatArray, kinds: list[BoolArray]) -> FloatArray | None:
    """Apply `recondition` in place, to each kind of control by itself, and return the transform."""
    whole = None
    for kind in kinds:
        if (own := among(kind, recondition(x[:, kind], weights))) is not None:
            x[:, kind], whole = x @ own[:, kind], own if whole is None else whole @ own
    return whole


def _check_within(panel: Panel, rows: Rows, absorber: Absorber, inside: IntArray) -> FloatArray:
    """Name what the effects explain, controls aside, and return the covariance of the rest."""
    columns = np.column_stack([panel.regressors, panel.instruments, panel.outcome])
    net, explained = absorber.demean(columns)
    absorber.refuse_explained("regressor", [panel.names[j] for j in inside if explained[j]])
    absorber.refuse_explained("outcome", [panel.outcome_name] * int(explained[-1]))
    lost = np.flatnonzero(explained[len(panel.names) : -1])
    names = [panel.instrument_names[j] for j in lost]
    if names and len(names) == len(panel.instrument_names):
        # An instrument that is fixed for each subject still acts through its products with time.
        products = panel.instruments * np.einsum("ik,ik->i", rows.local, rows.active)[:, None]
        if absorber.demean(products)[1].all() or rows.basis.size == 1:
            absorber.refuse_explained("instruments", names)
    if names:
        warn(
            f"The fixed effects of {absorber.title} explain the instruments {brief(names)}, which "
            "count only as far as their first stage changes over time. Check first_stage().",
            SpecificationWarning,
        )
    return compute_moments([net], absorber.effects.weights)[0].covariance


def _audit(
    panel: Panel, correlation: FloatArray, inside: IntArray, controls: IntArray
) -> list[str]:
    """Warn if Z holds an endogenous regressor or the outcome, and return the warnings."""
    order = np.r_[inside, len(panel.names) : len(correlation), controls]
    width, split = len(order) - len(controls), len(inside)
    columns = {
        "regressor": (slice(split), [panel.names[j] for j in inside]),
        "instruments": (slice(split, width - 1), panel.instrument_names),
        "outcome": (slice(width - 1, width), [panel.outcome_name]),
    }
    net = partial_moments(correlation[np.ix_(order, order)], width)[0]
    return roles.audit_instruments(net, columns, jointly=2 * len(order) < len(panel.times))


def _warn_if_absorbed(x: FloatArray, rows: Rows, names: list[Any], columns: IntArray) -> None:
    """Name the regressors that follow time alone, if each period has its own intercept."""
    if rows.basis.periods is None:
        return
    example = np.empty(len(rows.periods), dtype=np.intp)
    example[rows.period] = np.arange(len(rows))
    peer = example[rows.period]
    absorbed = [names[j] for j in columns if np.abs(x[:, j] - x[peer, j]).max() < roles.REDUNDANT]
    if absorbed:
        warn(
            f"The columns {brief(absorbed)} of X are the same for all subjects in a period, and "
            "each period has its own intercept. So their coefficients and the intercept are not "
            "identified, and reflect only the penalty. Drop these columns.",
            SpecificationWarning,
        )


def _warn_if_slow(n_varying: int, n_basis: int) -> None:
    if n_varying * n_basis > _SLOW:
        warn(
            f"{n_varying:,} regressors and dummies vary with time, with {n_basis} parameters each, "
            "so the fit will be very slow. If a column identifies the subjects, name it in "
            "subject=; list controls with many categories in constant=.",
            SpecificationWarning,
        )
