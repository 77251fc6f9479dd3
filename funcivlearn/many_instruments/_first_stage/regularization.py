"""The settings of the first stage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.algebra import spectral
from ..._core.base import Record
from ..._core.parameters import check_choice, check_flag, check_number
from ..._core.typing import FloatArray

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
    unweighted: bool = False  # whether the jackknife omits its weights, one less the leverage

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
        form = check_choice(model.jackknife, "jackknife", (True, False, "unweighted"))
        jackknife, unweighted = bool(form) and name is not None, form == "unweighted"
        if unweighted and name is None:
            raise ValueError(
                "jackknife='unweighted' was given, but regularizer=None never jackknifes. For "
                "UJIVE without regularisation, keep the ridge and set alpha=1e-8."
            )
        scaling = check_choice(model.standardize, "standardize", ("auto", True, False))
        standardize = name is None or (relative if scaling == "auto" else bool(scaling))
        return cls(name, alpha, relative, selection, jackknife, standardize, unweighted)

    @property
    def needs_no_components(self) -> bool:
        """Whether the fit follows from regressions alone, without the instruments' spectrum."""
        by_error = self.selection == "auto" or self.alpha is not None
        return self.name is None or (self.name == "ridge" and self.jackknife and by_error)

    def reference(self, eigenvalues: FloatArray) -> float:
        """The absolute alpha that a relative alpha of 1 stands for."""
        return float(eigenvalues[0] ** (1 if self.name == "ridge" else 2))

    def unit(self, eigenvalues: FloatArray) -> float:
        """The absolute alpha that the user's alpha of 1 stands for."""
        return self.reference(eigenvalues) if self.relative else 1.0

    def shares(self, eigenvalues: FloatArray, alpha: float) -> FloatArray:
        """The share of each component that is kept at an absolute alpha."""
        if self.name is None:
            return np.ones_like(eigenvalues)
        return _FILTERS[self.name](eigenvalues, alpha)
