"""The settings of the first stage.

A *filter* keeps a share of each principal component of the instruments. It keeps less of those
with a small eigenvalue, and less of all as its strength `alpha` grows. An *absolute* alpha is in
the units of the eigenvalues, and a *relative* one is a multiple of the largest.
"""

from dataclasses import dataclass
from typing import Protocol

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


class FirstStageArguments(Protocol):
    """The arguments of an estimator that set its first stage, as the user gave them."""

    regularizer: str | None
    alpha: float | None
    jackknife: bool | str
    selection: str
    relative: bool
    standardize: bool | str


@dataclass(frozen=True, eq=False)
class Regularization(Record):
    """An estimator's first-stage arguments, checked.

    Attributes
    ----------
    name : str or None
        The filter. None is least squares.
    alpha : float or None
        The filter's strength. None means that it is to be tuned.
    relative : bool
        Whether `alpha` is relative.
    selection : {"auto", "paper"}
        The rule that tunes it.
    jackknife : bool
        Whether each row's instrument is predicted from a fit without that row.
    standardize : bool
        Whether each instrument gets a variance of 1 before filtering.
    unweighted : bool
        Whether the jackknife omits its weights, one less each row's leverage on the controls.
    """

    name: str | None
    alpha: float | None
    relative: bool
    selection: str
    jackknife: bool
    standardize: bool
    unweighted: bool = False

    @classmethod
    def of(cls, model: FirstStageArguments) -> "Regularization":
        """Return the settings of `model`, and refuse those that contradict one another."""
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
        jackknife = bool(form) and name is not None
        unweighted = form == "unweighted"
        if unweighted and name is None:
            raise ValueError(
                "jackknife='unweighted' was given, but regularizer=None never jackknifes. For "
                "UJIVE without regularisation, keep the ridge and set alpha=1e-8."
            )

        scaling = check_choice(model.standardize, "standardize", ("auto", True, False))
        if name is None:
            standardize = True  # it changes no least-squares fit, and guards against rounding
        elif scaling == "auto":
            standardize = relative
        else:
            standardize = bool(scaling)
        return cls(name, alpha, relative, selection, jackknife, standardize, unweighted)

    @classmethod
    def least_squares(cls) -> "Regularization":
        """Return the settings of a first stage that neither filters nor leaves rows out."""
        return cls(None, None, relative=True, selection="auto", jackknife=False, standardize=True)

    @property
    def needs_no_components(self) -> bool:
        """Whether the fit follows from regressions alone, without the instruments' spectrum."""
        if self.name is None:
            return True
        uses_the_papers_rule = self.selection == "paper" and self.alpha is None
        return self.name == "ridge" and self.jackknife and not uses_the_papers_rule

    def reference(self, eigenvalues: FloatArray) -> float:
        """Return the absolute alpha that a relative alpha of 1 stands for. `eigenvalues` fall."""
        power = 1 if self.name == "ridge" else 2  # the other filters act on the squares
        return float(eigenvalues[0] ** power)

    def unit(self, eigenvalues: FloatArray) -> float:
        """Return the absolute alpha that the user's alpha of 1 stands for."""
        return self.reference(eigenvalues) if self.relative else 1.0

    def shares(self, eigenvalues: FloatArray, alpha: float) -> FloatArray:
        """Return the share of each component that the filter keeps at an absolute `alpha`."""
        if self.name is None:
            return np.ones_like(eigenvalues)
        return _FILTERS[self.name](eigenvalues, alpha)
