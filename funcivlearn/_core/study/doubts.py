"""Warnings of weights, windows and clusters that make standard errors unreliable."""

from collections.abc import Hashable

import numpy as np

from ..effects.fixed_effects import is_nested
from ..input.covariates import Covariates
from ..input.tables import Table, brief
from ..typing import FloatArray, IntArray
from ..warnings import InferenceWarning, warn
from .dependence import RELIABLE_CLUSTERS, effective_count
from .observations import Observations, StudyArguments

#: Unequal clusters get a warning if they are worth fewer equal ones than this rule of thumb.
_FEW_EFFECTIVE_CLUSTERS = 20
#: They must also be worth less than this share of their number: t(G − 1) allows for the rest.
_NEARLY_EQUAL_SHARE = 0.75
#: An instrument is never spread evenly, so judged by its variation it takes fewer than this.
_FEW_DECISIVE_CLUSTERS = 4
#: Below about this many observations, robust errors are known to be too small.
_RELIABLE_SIZE = 50
#: Errors that are off by less than this factor are not worth a warning.
_NOTICEABLE_FACTOR = 1.02


def warn_of_doubts(observations: Observations, model: StudyArguments) -> None:
    """Warn of weights, or of a window in time, that make the `model`'s errors unreliable."""
    size = observations.size
    if size.effective < min(_RELIABLE_SIZE, size.n / 4):
        warn(
            f"sample_weight is so uneven that {size.rows:,} rows are worth "
            f"{size.effective:.0f} observations, and intervals will cover too seldom. "
            "Cap the largest weights, or compare with an unweighted fit.",
            InferenceWarning,
        )
    misread = observations.inverse_variance and model.weight_type == "sampling"
    if misread and size.n > _NOTICEABLE_FACTOR**2 * size.effective:
        warn(
            "cov_type='classical' takes weights as inverse variances. With these sampling "
            f"weights its errors are about {1 - np.sqrt(size.effective / size.n):.0%} too "
            "small. Use cov_type='robust'.",
            InferenceWarning,
        )
    n_periods = observations.n_clusters or size.rows
    if model.hac_lags and 2 * observations.lags >= n_periods:
        warn(
            f"hac_lags={observations.lags} spans half of the {n_periods} periods or more, which "
            "leaves too few independent stretches for reliable errors. Use fewer lags.",
            InferenceWarning,
        )


def warn_if_clusters_are_few(
    observations: Observations,
    instrument: FloatArray | None = None,
    remedy: str = "Use cov_type='cr3'.",
) -> None:
    """Warn if the clusters are so unequal that a few of them decide the errors.

    They are judged by their sizes, and by their shares of the variation in an `instrument`, which
    has shape (rows,) and is net of the controls. The warning ends with `remedy`.
    """
    # The jackknife is the remedy, and a very small number of clusters has had its own warning.
    if observations.kind.jackknife or observations.n_clusters < RELIABLE_CLUSTERS:
        return
    for codes in observations.clusterings:
        sizes = np.bincount(codes, observations.sample_weight)
        count = np.count_nonzero(sizes)
        effective = effective_count(sizes)
        too_few = effective < min(_FEW_EFFECTIVE_CLUSTERS, _NEARLY_EQUAL_SHARE * count)
        if not too_few and instrument is not None:
            variation = np.bincount(codes, observations.weights * instrument**2)
            effective = effective_count(variation)
            too_few = effective < min(_FEW_DECISIVE_CLUSTERS, count / _FEW_DECISIVE_CLUSTERS)
        if too_few:
            warn(
                f"The {count} clusters are so unequal that their effective number is "
                f"{effective:.1f}, and intervals will cover too seldom. {remedy}",
                InferenceWarning,
            )
            return


def _inflation_by_dummies(observations: Observations, n_dummies: int) -> float:
    """Return the factor by which counting `n_dummies` as parameters multiplies the errors."""
    return float(np.sqrt(observations.n / max(observations.n - n_dummies, 1)))


def could_be_nested(observations: Observations, n_levels: int) -> bool:
    """Return whether a category with `n_levels` would draw a warning if it lay within clusters."""
    return _inflation_by_dummies(observations, n_levels) > _NOTICEABLE_FACTOR


def warn_if_nested(observations: Observations, covariates: Covariates, table: Table) -> None:
    """Call `warn_of_nested_levels` for those controls in `table` that `covariates` encodes."""
    if observations.clusters is None:
        return
    categories = {
        covariates.labels[column]: covariates.codes(table, column)
        for column, levels in enumerate(covariates.levels)
        if levels
    }
    warn_of_nested_levels(observations, categories)


def warn_of_nested_levels(observations: Observations, categories: dict[Hashable, IntArray]) -> None:
    """Warn if categorical controls lie within the clusters, and so inflate the errors.

    Such dummies cost no degrees of freedom, yet the small-sample factor counts them. `categories`
    maps each control's name to the code of its level in each row.
    """
    if observations.clusters is None or observations.kind.jackknife:
        return
    nested_levels = {
        name: int(codes.max()) + 1
        for name, codes in categories.items()
        if is_nested(codes, observations.clusters)
    }
    inflation = _inflation_by_dummies(observations, max(nested_levels.values(), default=0))
    if inflation > _NOTICEABLE_FACTOR:
        warn(
            f"The categories of {brief(list(nested_levels))} are nested in the clusters. As "
            f"dummies they make the errors about {inflation - 1:.0%} larger than as fixed "
            "effects. Name them in absorb= instead, where the model has it.",
            InferenceWarning,
        )
