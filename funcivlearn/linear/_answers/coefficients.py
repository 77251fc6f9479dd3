"""A linear curve model as the rows of a regression table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.algebra.moments import Moments
from ..._core.algebra.spectral import identified, whitener
from ..._core.input.grids import Layout
from ..._core.typing import BoolArray, FloatArray
from ..._core.warnings import InferenceWarning, warn
from ..._inference.estimates import Estimates
from .._fitting.design import CurveDesign, named_parts
from .._fitting.problem import Problem


def _of_controls(design: CurveDesign, moments: Moments) -> FloatArray:
    start = len(moments.mean) - len(design.covariates.sources)
    return moments.covariance[start:, start:]


def identified_controls(design: CurveDesign, moments: Moments) -> BoolArray:
    """Which controls have a coefficient of their own."""
    return identified(_of_controls(design, moments))


def control_directions(
    problem: Problem, design: CurveDesign, moments: Moments, controls: Sequence[int]
) -> tuple[FloatArray, FloatArray]:
    """The shocks (rows) and the direct terms (columns) whose responses are these coefficients."""
    root = whitener(_of_controls(design, moments))
    chosen = (np.eye(len(root)) if design.conditioning is None else design.conditioning)[controls]
    # The control moves X too, and what reaches y that way is not its own effect.
    shocks = -(chosen @ problem.on_controls * problem.factor)[:, problem.x.span]
    return shocks, np.pad(root @ (chosen @ root).T, ((len(problem.factor), 0), (0, 0)))


def unit_shocks(layout: Layout) -> dict[Any, FloatArray]:
    """For each variable, a rise of 1 at all its points."""
    columns = np.arange(len(layout))
    return {name: np.isin(columns, own).astype(float) for name, own in named_parts(layout).items()}


def unit_means(layout: Layout) -> dict[Any, FloatArray]:
    """For each variable, the weights of its mean over the grid."""
    parts = unit_shocks(layout).items()
    return {name: own * layout.weights / (own @ layout.weights) for name, own in parts}


@dataclass(frozen=True, eq=False)
class CoefficientTable:
    """The regressors and then the controls, for one outcome after another."""

    estimates: Estimates
    outcomes: list[Any]
    regressors: list[Any]
    controls: list[Any]
    cautions: list[str]

    @classmethod
    def of(
        cls,
        design: CurveDesign,
        moments: Moments,
        responses: Callable[..., Any],
        causes: dict[Any, FloatArray],
        outcomes: dict[Any, FloatArray],
    ) -> "CoefficientTable":
        """`responses` is the model's `_responses`, which gets these shocks and weights."""
        controls = design.covariates.names
        shocks, means = (np.array(list(rows.values())) for rows in (causes, outcomes))
        found, cautions = responses(shocks, "true", list(range(len(controls))), means)
        known = np.r_[
            np.ones(len(causes)), np.where(identified_controls(design, moments), 1, np.nan)
        ]
        found = found.take(np.arange(len(found.values)).reshape(len(known), -1).T.ravel())
        known = np.tile(known, len(outcomes))
        found = replace(
            found, values=found.values * known, root=found.root * known, center=found.middle * known
        )
        notes = [f"{name}: {note}" for name, note in zip(causes, cautions, strict=True) if note]
        return cls(found, list(outcomes), list(causes), controls, notes)

    @property
    def index(self) -> pd.Index:
        rows = pd.Index([*self.regressors, *self.controls], tupleize_cols=False)
        if len(self.outcomes) == 1:
            return rows
        return pd.MultiIndex.from_product([self.outcomes, rows], names=["outcome", "regressor"])

    def to_frame(self, level: float) -> pd.DataFrame:
        """The rows, once the user has been told of their cautions."""
        self._warn()
        return self.estimates.table(self.index, level)

    def covariance(self) -> pd.DataFrame:
        self._warn()
        return self.estimates.covariance(self.index)

    def _warn(self) -> None:
        for caution in self.cautions:
            warn(caution, InferenceWarning)
