"""A linear curve model as the rows of a regression table."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..._core.study.design import NamedCurves, unit_means, unit_shocks
from ..._core.typing import BoolArray
from ..._core.warnings import InferenceWarning, warn
from ..._inference.estimates import Estimates
from .._fit import LinearFit


def identified_controls(fit: LinearFit) -> BoolArray:
    """Return a mask of the encoded controls that have a coefficient of their own."""
    return np.asarray(fit.sample.control_whitener(len(fit.problem.on_controls)).any(axis=1))


@dataclass(frozen=True, eq=False)
class CoefficientTable:
    """The coefficients of the regressors and then of the controls, for one outcome after another.

    Attributes
    ----------
    estimates : Estimates
    outcomes, regressors, controls : list
        Their names.
    cautions : list of str
        What to tell the user of regressors about which the data say little.
    shocks, means : dict
        The change in X behind each regressor's row, and the weights of y behind each outcome's.
    """

    estimates: Estimates
    outcomes: list[Hashable]
    regressors: list[Hashable]
    controls: list[Hashable]
    cautions: list[str]
    shocks: NamedCurves
    means: NamedCurves

    @classmethod
    def of(
        cls, fit: LinearFit, shocks: NamedCurves | None = None, means: NamedCurves | None = None
    ) -> Self:
        """Return the table of a fit.

        A regressor's coefficient is the effect of its entry in `shocks`, by default a rise of 1.
        An outcome is y weighted by its entry in `means`, by default its mean over the grid.
        """
        shocks = shocks or unit_shocks(fit.design.x)
        means = means or unit_means(fit.design.y)
        controls = fit.design.covariates.names
        answer = fit.respond(
            np.array(list(shocks.values())),
            "true",
            controls=list(range(len(controls))),
            weights=np.array(list(means.values())),
        )
        # The answer runs through the outcomes for each cause, and the table the other way round.
        n_causes = len(shocks) + len(controls)
        by_outcome = np.arange(n_causes * len(means)).reshape(n_causes, -1).T.ravel()
        has_coefficient = np.concatenate([np.ones(len(shocks), bool), identified_controls(fit)])
        one_or_nan = np.tile(np.where(has_coefficient, 1, np.nan), len(means))
        estimates = answer.estimates.take(by_outcome).transform(lambda array: array * one_or_nan)
        if fit.observations.kind.random_shocks:  # which say nothing of a control's coefficient
            is_regressor = np.arange(len(by_outcome)) % n_causes < len(shocks)
            estimates = estimates.without_errors(~is_regressor)
        named = zip(shocks, answer.cautions, strict=True)
        cautions = [f"{name}: {caution}" for name, caution in named if caution]
        return cls(estimates, list(means), list(shocks), controls, cautions, shocks, means)

    @property
    def index(self) -> pd.Index:
        """The rows' labels. With several outcomes they are pairs (outcome, regressor)."""
        causes = pd.Index([*self.regressors, *self.controls], tupleize_cols=False)
        if len(self.outcomes) == 1:
            return causes
        return pd.MultiIndex.from_product([self.outcomes, causes], names=["outcome", "regressor"])

    def to_frame(self, level: float) -> pd.DataFrame:
        """Return the rows with intervals at `level`, after warning of the cautions."""
        self._warn()
        return self.estimates.table(self.index, level)

    def covariance(self) -> pd.DataFrame:
        """Return the rows' covariance matrix, once the user has been told of the cautions."""
        self._warn()
        return self.estimates.covariance(self.index)

    def _warn(self) -> None:
        for caution in self.cautions:
            warn(caution, InferenceWarning)
