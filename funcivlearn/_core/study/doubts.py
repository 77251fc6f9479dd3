"""Warnings of weights, windows and clusters that make standard errors unreliable."""

from typing import Any

import numpy as np

from ..effects.fixed_effects import is_nested
from ..input.covariates import Covariates
from ..input.tables import Table, brief
from ..typing import FloatArray
from ..warnings import InferenceWarning, warn
from .dependence import RELIABLE_CLUSTERS, effective_count
from .observations import Observations

#: Unequal clusters get a warning if they are worth fewer equal ones than this, a usual rule of
#: thumb for few, and than this share of their number: t(G − 1) allows for nearly equal ones.
_FEW_EFFECTIVE, _UNEQUAL = 20, 0.75
#: Regressors are never spread evenly, so by their leverage it takes fewer than this.
_FEW_DECISIVE = 4
#: Below about this many observations, robust errors are known to be too small.
_RELIABLE_SIZE = 50
#: Errors that are off by less than this factor are not worth a warning.
_NOTICEABLE = 1.02


def warn_of_doubts(rows: Observations, model: Any) -> None:
    """Warn of weights or a window that make the model's errors unreliable."""
    size = rows.size
    if size.effective < min(_RELIABLE_SIZE, size.n / 4):
        warn(
            f"sample_weight is so uneven that {size.rows:,} rows are worth "
            f"{size.effective:.0f} observations, and intervals will cover too seldom. "
            "Cap the largest weights, or compare with an unweighted fit.",
            InferenceWarning,
        )
    declared = rows.inverse_variance and model.weight_type == "sampling"
    if declared and size.n > _NOTICEABLE**2 * size.effective:
        warn(
            "cov_type='classical' takes weights as inverse variances. With these sampling "
            f"weights its errors are about {1 - np.sqrt(size.effective / size.n):.0%} too "
            "small. Use cov_type='robust'.",
            InferenceWarning,
        )
    periods = rows.n_clusters or size.rows
    if model.hac_lags and 2 * rows.lags >= periods:
        warn(
            f"hac_lags={rows.lags} spans half of the {periods} periods or more, which leaves "
            "too few independent stretches for reliable errors. Use fewer lags.",
            InferenceWarning,
        )


def warn_if_clusters_are_few(
    rows: Observations, instrument: FloatArray | None = None, remedy: str = "Use cov_type='cr3'."
) -> None:
    """Judge by the clusters' sizes, and by their shares of a residualised `instrument`."""
    if rows.cov_type != "cluster" or rows.n_clusters < RELIABLE_CLUSTERS:
        return
    for codes in (rows.clusters, rows.second_clusters):
        if codes is None:
            continue
        sizes = np.bincount(codes, rows.sample_weight)
        worth, count = effective_count(sizes), np.count_nonzero(sizes)
        few = worth < min(_FEW_EFFECTIVE, _UNEQUAL * count)
        if not few and instrument is not None:
            worth = effective_count(np.bincount(codes, rows.weights * instrument**2))
            few = worth < min(_FEW_DECISIVE, count / _FEW_DECISIVE)
        if few:
            warn(
                f"The {count} clusters are so unequal that their effective number is "
                f"{worth:.1f}, and intervals will cover too seldom. {remedy}",
                InferenceWarning,
            )
            return


def warn_if_nested(rows: Observations, covariates: Covariates, table: Table) -> None:
    """Dummies for groups within the clusters cost nothing, yet `correction` counts them."""
    if rows.clusters is None or rows.cov_type == "cr3":
        return
    nested = {}
    for j, levels in enumerate(covariates.levels):
        if levels is not None:
            inside = is_nested(covariates.codes(table, j), rows.clusters)
            nested[covariates.labels[j]] = inside * len(levels)
    excess = np.sqrt(rows.n / max(rows.n - max(nested.values(), default=0), 1))
    if excess > _NOTICEABLE:
        warn(
            f"The categories of {brief([name for name in nested if nested[name]])} are nested "
            f"in the clusters. As dummies they make the errors about {excess - 1:.0%} larger "
            "than as fixed effects. Name them in absorb= instead, where the model has it.",
            InferenceWarning,
        )
