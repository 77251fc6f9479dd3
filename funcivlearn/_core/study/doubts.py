"""Warnings of weights, windows, clusters and instruments that make standard errors unreliable.

The *carriers* of an instrument are the independent units in which it varies: rows, clusters or
stretches of time, as the kind of error has it. A fit leaves its residuals orthogonal to the
instrument. So if one unit carries all of it, that unit's score is zero, whatever its error was.
With an effective number of N carriers, a sandwich misses about 1/N of the variance.
"""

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
#: With fewer carriers than this, the jackknife fails too (benchmarks/panels_carriers.py).
_FEW_CARRIERS = 3
#: Among a dozen clusters, chance alone gives so few. So they must also be under this share of the
#: degrees of freedom.
_FEW_CARRIERS_PER_DF = 0.2
#: A cluster that merely holds most of the rows can be left out, and the jackknife serves. So the
#: carriers must also be under this share of the clusters' effective number by their sizes.
_FEW_CARRIERS_PER_CLUSTER = 0.5
#: Fewer than this are too few in any sample: one unit then holds about 80% of the variation.
_ONE_CARRIER = 1.5
#: With fewer effective sectors, 95% intervals cover about 85% (benchmarks/panels_shift_share.py).
_FEW_SECTORS = 7
#: A count well below 1 arises only where large terms of opposite signs cancel.
_OFFSETTING_SECTORS = 0.5
#: Shift-share errors miss about the part of the variance that the shares do not explain. Controls
#: always leave a little, and below this the errors may be a sixth too small.
_LEAST_EXPLAINED_BY_SHARES = 0.7
_NO_OTHERS = "They give no error for any other coefficient, and no test of exogeneity."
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


def examine_instruments(
    observations: Observations,
    instruments: FloatArray,
    role: str = "instrument",
    *,
    unit: str | None = None,
) -> list[str]:
    """Warn if the errors cannot be trusted for these instruments. Return the summary's notes.

    `instruments` is (rows, k) and net of the controls, and `observations` gives the kind of error.
    `role` is what a warning calls an instrument, and `unit` what it calls the rows or clusters that
    carry it.
    """
    n_carriers = count_carriers(observations, instruments)
    if observations.shares is None:
        return warn_if_few_units_decide(observations, n_carriers, role, unit=unit)

    cautions = []
    explained = observations.shares.explained(instruments, observations.weights).min()
    if explained < _LEAST_EXPLAINED_BY_SHARES:
        cautions.append(
            f"shares explain only {max(explained, 0):.0%} of the variation in the {role}, net of "
            "the controls. Shift-share errors miss the rest, and may be far too small. Check that "
            f"every {role} is these shares times the sectors' shocks, with the rows in one order. "
            "If the shares do not add up to 1, control for their sum."
        )
    elif n_carriers < _OFFSETTING_SECTORS:
        cautions.append(
            "Some sectors in shares are nearly collinear, so the shocks that are recovered for "
            "them are huge and offset one another. Shift-share errors are then far too large. Add "
            "up the shares of such sectors, or cluster them by two-level column labels."
        )
    elif n_carriers < _FEW_SECTORS:
        cautions.append(
            f"A few sectors hold most of the variation in the {role}: their effective number is "
            f"{n_carriers:.1f}. Shift-share errors need many, so intervals will cover too seldom. "
            "Rely on anderson_rubin for a scalar regressor, and on test_significance for a curve."
        )
    for caution in cautions:
        warn(caution, InferenceWarning)
    return [*cautions, f"Shift-share errors rest on the shocks behind the {role}. {_NO_OTHERS}"]


def refuse_without_shocks(observations: Observations, what: str) -> None:
    """Refuse `what`, a result that is no function of the instruments, under shift-share errors."""
    if observations.kind.random_shocks:
        raise ValueError(
            f"cov_type={observations.cov_type!r} gives no error for {what}, since it rests on the "
            "shocks behind the instruments alone. For that, fit again with cov_type='cluster'."
        )


def count_carriers(observations: Observations, instruments: FloatArray) -> float:
    """Return the least effective number of carriers among some `instruments` (rows, any).

    They are net of the controls, and best the weights that each estimate gives to the rows.
    """
    if observations.classical:  # these errors pool the residuals of all rows
        return np.inf
    variation = np.empty(instruments.shape[1])
    concentration = np.empty_like(variation)
    # One instrument at a time keeps the temporaries small, and so fast.
    for number, instrument in enumerate(instruments.T):
        # The count takes fourth powers, which could overflow in the instruments' own units.
        largest = np.abs(instrument).max() or 1
        scaled = instrument[:, None] / largest
        root = observations.root(observations.scores(scaled, scaled))
        variation[number] = observations.weights @ scaled[:, 0] ** 2
        concentration[number] = np.vdot(root, root)
    return carriers_from_sums(variation, concentration)


def carriers_from_sums(variation: FloatArray, concentration: FloatArray) -> float:
    """Return `count_carriers` from two sums over the rows, each with an entry per instrument.

    `variation` is the sum of its squares. `concentration` is the variance that the kind of error
    gives to that sum, if the squares are taken for scores: with clusters, the sum of each
    cluster's squared variation.
    """
    varies = concentration > 0
    return float(np.min(variation[varies] ** 2 / concentration[varies], initial=np.inf))


def warn_if_few_units_decide(
    observations: Observations,
    n_carriers: float = np.inf,
    role: str = "instrument",
    *,
    unit: str | None = None,
    remedy: str = "Use cov_type='cr3'.",
) -> list[str]:
    """Warn if a few rows, clusters or periods decide the errors, and return the summary's notes.

    Parameters
    ----------
    observations : Observations
    n_carriers : float
        The result of `count_carriers`.
    role : str
        What was counted: "instrument", or "regressor" in a model without instruments.
    unit : str, optional
        What to call a carrier, if not what the kind of error calls it.
    remedy : str
        The advice for clusters that are unequal, but not beyond the help of a jackknife.
    """
    if n_carriers >= _fewest_carriers(observations):
        _warn_if_clusters_are_unequal(observations, n_carriers, remedy)
        return []
    unit = unit or observations.kind.block_name(observations)
    caution = (
        f"A single {unit}, or very few, hold most of the variation in the {role}: their effective "
        f"number is {n_carriers:.1f}. The fit absorbs their errors, so standard errors can be far "
        "too small and intervals will cover too seldom, with a jackknife too. Check for an "
        f"outlier. If the design is such, compare the estimate with those for placebo {role}s "
        "that are placed elsewhere."
    )
    warn(caution, InferenceWarning)
    return [caution]


def _fewest_carriers(observations: Observations) -> float:
    """Return the effective number of carriers below which no kind of error can be trusted."""
    limits = [_FEW_CARRIERS, _FEW_CARRIERS_PER_DF * observations.degrees_of_freedom(0)]
    for codes in observations.clusterings:
        sizes = np.bincount(codes, observations.sample_weight)
        limits.append(_FEW_CARRIERS_PER_CLUSTER * effective_count(sizes))
    return max(min(limits), _ONE_CARRIER)


def _warn_if_clusters_are_unequal(
    observations: Observations, n_carriers: float, remedy: str
) -> None:
    """Warn, with this `remedy`, if the clusters' sizes or `n_carriers` call for the jackknife."""
    # The jackknife is the remedy, and a very small number of clusters has had its own warning.
    if observations.kind.jackknife or observations.n_clusters < RELIABLE_CLUSTERS:
        return
    for codes in observations.clusterings:
        sizes = np.bincount(codes, observations.sample_weight)
        count = np.count_nonzero(sizes)
        effective = effective_count(sizes)
        too_few = effective < min(_FEW_EFFECTIVE_CLUSTERS, _NEARLY_EQUAL_SHARE * count)
        if not too_few:
            effective = n_carriers
            few = min(_FEW_DECISIVE_CLUSTERS, observations.n_clusters / _FEW_DECISIVE_CLUSTERS)
            # Two ways of clustering have a joint count, which is lower than either's.
            too_few = effective < few / len(observations.clusterings)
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
