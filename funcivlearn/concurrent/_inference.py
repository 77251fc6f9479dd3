"""Bands and tests for coefficient curves."""

import numpy as np
import pandas as pd

from .._core.distributions import chi_square_mixture_tail
from .._core.typing import FloatArray
from ..results._estimates import CurveEstimate, curve_estimate
from ..results._hypothesis import HypothesisTest
from ._sandwich import Uncertainty

#: Beyond this many degrees of freedom, a variance counts as known.
_KNOWN_VARIANCE = 1000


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
    values, vectors = np.linalg.eigh(uncertainty.sampling[block] + uncertainty.smoothing[block])
    root = (loadings @ vectors * np.sqrt(np.maximum(values, 0))).T
    center, df = loadings @ uncertainty.center[at], float(uncertainty.df[column])
    return curve_estimate(index, estimate, root, level, name=name, df=df, center=center)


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
    covariance = uncertainty.sampling[np.ix_(at, at)]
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
    center = uncertainty.center[at]
    statistic = max(float(center @ form @ center), 0.0)
    spread = np.sqrt(np.diag(covariance))
    scale = np.outer(*[np.where(spread > 0, spread, 1)] * 2)
    values, vectors = np.linalg.eigh(covariance / scale)
    root = vectors * np.sqrt(np.maximum(values, 0))
    weights = np.linalg.eigvalsh(root.T @ (form * scale) @ root)
    weights = weights[weights > 1e-10]
    df = round(float(uncertainty.df[columns].min()))
    distribution = f"a weighted mean of {len(weights)} chi-squared(1)"
    if df > _KNOWN_VARIANCE:
        p_value = chi_square_mixture_tail(statistic, weights)
    else:
        p_value = chi_square_mixture_tail(0, np.append(weights, np.full(df, -statistic / df)))
        distribution += f", over chi-squared({df})/{df}"
    return HypothesisTest(name, statistic, p_value, null, distribution)
