"""The rows of `coefficients()` by their names, and the test that some of them are zero."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np

from .._core.algebra.spectral import whitener
from .._core.input.covariates import Covariates
from .._core.input.labels import key, plain
from .._core.input.tables import brief
from .._core.messages import show
from ..results._hypothesis import HypothesisTest
from .estimates import Estimates
from .tests import NotTestableError, mixture_test, wald_test

#: How users name rows: by one label, or by a list of them.
RowNames: TypeAlias = Hashable | list[Hashable]

#: An error message lists up to this many rows.
_MOST_LISTED = 20


def sources_of(covariates: Covariates) -> list[Hashable]:
    """Return the label of the column behind each encoded one: "month" for "month[May]"."""
    return [covariates.labels[source] for source in covariates.sources]


def find_rows(name: RowNames, rows: Sequence[Hashable], sources: Sequence[Hashable]) -> list[int]:
    """Return the positions of the rows that the user's `name` stands for, each once.

    `rows` holds their labels, and `sources` the label of the column of X behind each. A category's
    label thus stands for all of its dummies.
    """
    names = name if isinstance(name, list) and name else [name]
    positions = []
    for each in names:
        matches = _positions_of(each, rows) or _positions_of(each, sources)
        if not matches:
            raise ValueError(
                f"name={plain(each)!r} is no row of coefficients(). Use one of "
                f"{brief(rows, _MOST_LISTED)}."
            )
        positions += matches
    return list(dict.fromkeys(positions))


def _positions_of(name: object, labels: Sequence[Hashable]) -> list[int]:
    """Return the positions of the `labels` that equal `name`, however each was saved."""
    wanted = key(name)
    return [position for position, label in enumerate(labels) if key(label) == wanted]


def require_one_row(names: Sequence[Hashable], name: RowNames) -> None:
    """Refuse the user's `name` if it stands for several rows, which have these `names`."""
    if len(names) > 1:
        subject = f"name={show(name)} stands for"
        if name is None:
            subject = "No name is given, and the model has"
        raise ValueError(
            f"{subject} several coefficients. Name one of {brief(names, _MOST_LISTED)}, or call "
            "coefficients() for all."
        )


def require_all_regressors(name: RowNames, regressors: Sequence[Hashable]) -> None:
    """Refuse the `name` for a test of exogeneity, unless it is None or all the `regressors`."""
    names = name if isinstance(name, list) else [name]
    if name is not None and set(map(key, names)) != set(map(key, regressors)):
        raise ValueError(
            f"name={show(name)} is not all of the endogenous regressors, {brief(regressors)}, "
            "which this model tests together. Call test_exogeneity() without a name."
        )


def zero_test(estimates: Estimates, null: str, *, curves: bool = False) -> HypothesisTest:
    """Return the test that all of the `estimates` are zero. `null` says that in words.

    Numbers get a Wald test, so for one of them the p-value is that of its row. The points of
    `curves` are too many and too alike for their covariance to be inverted. Their statistic is
    the mean squared t ratio.
    """
    std_error = estimates.std_error
    if not np.isfinite(std_error).all():
        raise NotTestableError(
            "A coefficient to test is not identified, or has no standard error. See summary()."
        )
    varies = std_error > 0
    if not varies.any():
        raise NotTestableError(
            "The model fits the data exactly, so there is no variance to test against."
        )
    t_ratios = estimates.middle[varies] / std_error[varies]
    correlation_root = estimates.root[:, varies] / std_error[varies]
    df = float(np.min(estimates.df))
    if curves:
        weights = np.linalg.svd(correlation_root, compute_uv=False) ** 2 / len(t_ratios)
        return mixture_test("Significance", null, float(np.mean(t_ratios**2)), weights, df)
    independent = t_ratios @ whitener(correlation_root.T @ correlation_root)
    if len(independent) < len(t_ratios):
        raise NotTestableError(
            f"The errors ({estimates.errors}) leave room to test {len(independent)} coefficients "
            f"jointly, and not {len(t_ratios)}. Name fewer."
        )
    return wald_test("Significance", null, float(independent @ independent), len(t_ratios), df)
