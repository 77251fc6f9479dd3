"""The settings of the first stage, and the values of alpha among which it chooses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import spectral
from .._core.base import Record
from .._core.parameters import check_choice, check_flag, check_number
from .._core.typing import FloatArray

_FILTERS = {
    "ridge": spectral.ridge,
    "tikhonov": spectral.tikhonov,
    "spectral_cut": spectral.spectral_cut,
    "landweber": spectral.landweber,
}


@dataclass(frozen=True, eq=False)
class Regularization(Record):
    """An estimator's first-stage arguments, checked."""

    name: str | None
    alpha: float | None
    relative: bool
    selection: str
    jackknife: bool
    standardize: bool

    @classmethod
    def of(cls, model: Any) -> "Regularization":
        name = check_choice(model.regularizer, "regularizer", (*_FILTERS, None))
        alpha = None if model.alpha is None else check_number(model.alpha, "alpha")
        if name is None and alpha:
            raise ValueError(
                f"alpha={alpha:g} was given, but regularizer=None would ignore it. Choose a "
                "regularizer, or leave alpha out."
            )
        relative = check_flag(model.relative, "relative")
        selection = check_choice(model.selection, "selection", ("auto", "paper"))
        jackknife = check_flag(model.jackknife, "jackknife") and name is not None
        scaling = check_choice(model.standardize, "standardize", ("auto", True, False))
        standardize = name is None or (relative if scaling == "auto" else bool(scaling))
        return cls(name, alpha, relative, selection, jackknife, standardize)

    def reference(self, eigenvalues: FloatArray) -> float:
        """The absolute alpha that a relative alpha of 1 stands for."""
        return float(eigenvalues[0] ** (1 if self.name == "ridge" else 2))

    def unit(self, eigenvalues: FloatArray) -> float:
        """The absolute alpha that the user's alpha of 1 stands for."""
        return self.reference(eigenvalues) if self.relative else 1.0

    def shares(self, eigenvalues: FloatArray, alphas: FloatArray) -> FloatArray:
        """The share of each component that is kept: a row for each absolute alpha."""
        if self.name is None:
            return np.ones((len(alphas), len(eigenvalues)))
        return np.array([_FILTERS[self.name](eigenvalues, alpha) for alpha in alphas])

    def candidates(self, eigenvalues: FloatArray, n_endogenous: int, most: int) -> FloatArray:
        """Absolute alphas to try, falling. A spectral cut keeps at `most` so many components."""
        if self.name == "spectral_cut":
            largest = max(min(len(eigenvalues), most), n_endogenous)
            counts = np.unique(np.geomspace(n_endogenous, largest, 40).round().astype(int))
            # Midway between two eigenvalues, so that alpha_ keeps the same count on a refit.
            return eigenvalues[counts - 1] * np.r_[eigenvalues, eigenvalues[-1] / 4][counts]
        # The sparse tails serve large samples, where little shrinkage is needed.
        if self.name == "ridge":
            exponents = np.r_[np.linspace(1.5, -3, 19), -4, -5, -6, -7, -8]
        else:
            top = 0 if self.name == "landweber" else 1.5
            exponents = np.r_[np.linspace(top, -6, 19), -7.5, -9, -11, -13, -16]
        return np.asarray(self.reference(eigenvalues) * 10**exponents)


def paper_candidates(eigenvalues: FloatArray, f_statistic: float, n: float) -> FloatArray:
    """Absolute alphas from ‖Σ‖/(δn^⅗) down to ‖Σ‖/(δn^⅘), δ = F/10 (Seong 2022, footnote 2).

    The norm is read as Hilbert–Schmidt, which comes closest to the paper's Table 1.
    """
    top = np.linalg.norm(eigenvalues) / max(f_statistic / 10, 1e-12)
    return np.asarray(top * n ** -np.linspace(0.6, 0.8, 19))
