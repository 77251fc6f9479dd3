"""The regularised regression of the endogenous regressors on the instruments (Seong 2022, §3)."""

from dataclasses import dataclass

import numpy as np

from .._core.base import Record
from .._core.spectral import identified, whitener
from .._core.tables import brief
from .._core.typing import FloatArray
from ._components import EXPLAINED, Components, control_basis, instrument_components
from ._inputs import InstrumentColumns, RegressorColumns
from ._jackknife import leave_out
from ._regularization import Regularization, paper_candidates
from ._sample import Sample
from ._strength import instrument_strength


@dataclass(frozen=True, eq=False)
class Smoother(Record):
    """The map from a variable to its first-stage fit: in full on the controls, in part on Z."""

    controls: FloatArray
    basis: FloatArray
    shares: FloatArray

    def apply(self, values: FloatArray, sample: Sample) -> FloatArray:
        fitted = self.basis @ (self.shares[:, None] * sample.inner(self.basis, values))
        return fitted + self.controls @ sample.inner(self.controls, values)


@dataclass(frozen=True, eq=False)
class FirstStage(Record):
    """What is kept of a first stage. Its residuals are `x @ x_weights − z @ z_weights − offset`."""

    columns: InstrumentColumns
    smoother: Smoother
    shift: FloatArray
    x_weights: FloatArray
    z_weights: FloatArray
    offset: FloatArray
    prior: FloatArray  # the x_weights that give the residuals on the controls alone
    alpha: float
    path: dict[str, FloatArray]
    rank: int
    effective_rank: float
    jackknifed: bool
    strength: dict[str, FloatArray]

    def residuals(self, centred: FloatArray, z: FloatArray) -> FloatArray:
        """The control function of new rows."""
        return centred @ self.x_weights - (z - self.shift) @ self.z_weights - self.offset


def fit_first_stage(
    centred: FloatArray,
    regressors: RegressorColumns,
    z: FloatArray,
    instruments: InstrumentColumns,
    settings: Regularization,
    sample: Sample,
) -> tuple[FirstStage, FloatArray]:
    """The first stage of the `centred` regressors, and its residuals."""
    endogenous = regressors.endogenous
    exogenous = np.setdiff1d(np.arange(centred.shape[1]), endogenous)
    controls, mapping = control_basis(centred[:, exogenous], sample)
    loadings = sample.inner(controls, centred[:, endogenous])
    x = centred[:, endogenous] - controls @ loadings
    _refuse_redundant(x, centred[:, endogenous], regressors, sample)
    parts = instrument_components(
        z, instruments, controls, centred, regressors.names, sample, settings.standardize
    )
    scores, rank = parts.scores, len(parts.eigenvalues)
    projected = sample.inner(scores, x)
    _refuse_unidentified(x, projected, controls.shape[1], regressors, settings, sample)

    alpha, path, predictions = _choose_alpha(x, projected, controls, parts, settings, sample)
    shares = settings.shares(parts.eigenvalues, np.array([alpha]))[0]
    unit = settings.unit(parts.eigenvalues)
    if np.count_nonzero(shares > 1e-12) < len(endogenous):
        raise ValueError(
            f"alpha={alpha / unit:.3g} keeps too few components of the instruments for "
            f"{len(endogenous)} endogenous regressor(s). Lower alpha, or let selection='auto' "
            "choose it."
        )
    coefficients, on_controls = shares[:, None] * projected, loadings
    # With one instrument for each regressor there is no many-instrument bias to remove.
    if predictions is None or rank == len(endogenous):
        strength = instrument_strength(x, scores, None, controls.shape[1], sample)
    else:
        overlap = sample.inner(controls, predictions)
        predictions = predictions - controls @ overlap
        root = whitener(sample.inner(predictions, predictions))
        basis = predictions @ root
        strength = instrument_strength(x, basis, predictions, controls.shape[1], sample)

    jackknifed = settings.jackknife and rank > len(endogenous)
    if jackknifed:
        slopes = root @ sample.inner(basis, x)
        coefficients, on_controls = coefficients @ slopes, loadings - overlap @ slopes
        smoother = Smoother(controls, basis, np.ones(basis.shape[1]))
    elif settings.jackknife:
        coefficients, smoother = projected, Smoother(controls, scores.copy(), np.ones(rank))
    else:
        smoother = Smoother(controls, scores[:, shares > 0], shares[shares > 0])

    def weights_on_x(on_basis: FloatArray) -> FloatArray:
        weights = np.zeros((centred.shape[1], len(endogenous)))
        weights[endogenous], weights[exogenous] = np.eye(len(endogenous)), -mapping[1:] @ on_basis
        return weights

    z_weights = parts.rotation @ coefficients
    on_controls = on_controls - parts.loadings @ z_weights
    stage = FirstStage(
        columns=instruments,
        smoother=smoother,
        shift=parts.shift,
        x_weights=weights_on_x(on_controls),
        z_weights=z_weights,
        offset=mapping[0] @ on_controls,
        prior=weights_on_x(loadings),
        alpha=alpha / unit,
        path={"alpha": path[0] / unit, "criterion": path[1]},
        rank=rank,
        effective_rank=float(shares.sum()),
        jackknifed=jackknifed,
        strength=strength,
    )
    return stage, x - smoother.apply(x, sample)


def _choose_alpha(
    x: FloatArray,
    projected: FloatArray,
    controls: FloatArray,
    parts: Components,
    settings: Regularization,
    sample: Sample,
) -> tuple[float, tuple[FloatArray, FloatArray], FloatArray | None]:
    """The absolute alpha, the candidates with their errors, and the leave-out predictions."""
    kappa, room = parts.eigenvalues, sample.n - controls.shape[1]
    path = np.empty(0), np.empty(0)
    if settings.name is None:
        return 0.0, path, None
    if settings.alpha is not None:
        alpha = settings.alpha * settings.unit(kappa)
    else:
        if settings.selection == "paper":
            r2 = np.min(np.sum(projected**2, axis=0) / (sample.weights @ x**2))
            f_statistic = r2 / (1 - r2) * (room - len(kappa)) / len(kappa)
            alphas = paper_candidates(kappa, f_statistic, sample.n)
            shares = kappa / (kappa + alphas[:, None])
        else:
            alphas = settings.candidates(kappa, x.shape[1], int(room / 2))
            shares = settings.shares(kappa, alphas)
        predictions, errors = leave_out(x, controls, parts.scores, shares, sample)
        # Ties go to the largest alpha, so that rounding error does not decide.
        best = int(np.argmax(errors <= errors.min() * (1 + 1e-9)))
        alpha, path = float(alphas[best]), (alphas, errors)
        if settings.selection == "auto":
            return alpha, path, predictions[best].T
    shares = settings.shares(kappa, np.array([alpha]))
    if shares.sum() > room - 0.5:
        raise ValueError(
            f"alpha={alpha / settings.unit(kappa):.3g} lets the instruments fit all {sample.n:g} "
            "rows exactly. Raise alpha, or leave it at None to have it tuned."
        )
    return alpha, path, leave_out(x, controls, parts.scores, shares, sample)[0][0].T


def _refuse_redundant(
    net: FloatArray, centred: FloatArray, regressors: RegressorColumns, sample: Sample
) -> None:
    """Refuse endogenous regressors that the other regressors determine."""
    varies = sample.weights @ net**2 > EXPLAINED * (sample.weights @ centred**2)
    free = identified(sample.inner(net, net) * np.outer(varies, varies))
    if not free.all():
        names = [name for name, ok in zip(regressors.endogenous_names, free, strict=True) if not ok]
        raise ValueError(
            f"The endogenous regressors {brief(names)} are constant, or collinear with other "
            "columns of X, so their effects are not identified. Drop the redundant columns."
        )


def _refuse_unidentified(
    x: FloatArray,
    projected: FloatArray,
    n_controls: int,
    regressors: RegressorColumns,
    settings: Regularization,
    sample: Sample,
) -> None:
    """Refuse instruments that are too few, too many for the method, or the regressor itself."""
    (rank, n_endogenous), names = projected.shape, regressors.endogenous_names
    if rank < n_endogenous:
        raise ValueError(
            f"Too few instruments: Z has {rank} independent column(s) beyond the exogenous "
            f"regressors, for {n_endogenous} endogenous regressor(s), {brief(names)}. Add "
            "instruments, or name fewer columns in endogenous (None means all of X)."
        )
    saturated = min(sample.n, len(x)) - n_controls - rank < 0.5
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
    exact = np.sum(projected**2, axis=0) > (1 - EXPLAINED) * (sample.weights @ x**2)
    if exact.any() and not saturated:
        raise ValueError(
            f"The instruments reproduce the endogenous regressor {names[int(exact.argmax())]!r} "
            "exactly: together they repeat it. Drop the columns of Z that are built from it, or "
            "treat it as exogenous."
        )
