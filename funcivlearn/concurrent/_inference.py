"""Bands and tests for coefficient curves."""

import numpy as np
import pandas as pd

from .._core.study.sandwich import matrix_root
from .._core.typing import FloatArray
from .._inference.estimates import Estimates
from .._inference.tests import mixture_test
from ..results._estimates import CurveEstimate
from ..results._hypothesis import HypothesisTest
from ._sandwich import Uncertainty


def curve_with_bands(
    uncertainty: Uncertainty,
    column: int,
    estimate: FloatArray,
    basis: FloatArray,
    index: pd.Index,
    name: str,
    level: float,
) -> CurveEstimate:
    """One column's curve at the times where the basis takes the values `basis`."""
    at = uncertainty.terms.positions(column)
    loadings = basis if uncertainty.terms.varying[column] else np.ones((len(basis), 1))
    block = np.ix_(at, at)
    root = matrix_root(uncertainty.sampling[block] + uncertainty.smoothing[block]) @ loadings.T
    center, df = loadings @ uncertainty.center[at], float(uncertainty.df[column])
    return Estimates(estimate, root, df, center).curve(index, name, level)


def zero_test(
    uncertainty: Uncertainty,
    columns: list[int],
    basis: FloatArray,
    name: str,
    null: str,
    *,
    demean: bool = False,
) -> HypothesisTest:
    """Test that these columns' curves are zero, or with `demean` equal to their own mean.

    The statistic is the squared t ratio, averaged over times and columns. Unlike a Wald
    statistic, it needs no inverse of a covariance that few subjects estimate poorly. The
    penalty causes no bias under the null, so only the sampling covariance counts.
    """
    terms = uncertainty.terms
    at = np.concatenate([terms.positions(column) for column in columns])
    center = uncertainty.center
    covariance = uncertainty.sampling
    if demean:
        center = terms.changes(center)
        covariance = uncertainty.changes
        if covariance is None:
            covariance = terms.changes(terms.changes(uncertainty.sampling).T)
    center = center[at]
    covariance = covariance[np.ix_(at, at)]
    form = np.zeros_like(covariance)  # the statistic is θ′·form·θ
    for column in columns:
        block = np.ix_(*[terms.owners[at] == column] * 2)
        loadings = basis if terms.varying[column] else np.ones((1, 1))
        loadings = loadings - demean * loadings.mean(axis=0)
        variance = np.einsum("tk,tk->t", loadings @ covariance[block], loadings)
        informed = variance > 0
        ratios = loadings[informed] / np.sqrt(variance[informed, None])
        form[block] = ratios.T @ ratios / (len(loadings) * len(columns))
    if not form.any():
        raise ValueError(
            "The model fits the data exactly, so there is no variance to test against."
        )
    statistic = max(float(center @ form @ center), 0.0)
    root = matrix_root(covariance)
    weights = np.linalg.eigvalsh(root @ form @ root.T)
    df = round(float(uncertainty.df[columns].min()))
    return mixture_test(name, null, statistic, weights[weights > 1e-10], df)
