"""The VAR's bands, from bootstrap draws of its responses."""

import numpy as np

from ..._core.typing import FloatArray
from .._common.bands import (
    Bands,
    standardise,
    uncertain_cells,
    uniform_critical_values,
    uniform_widening,
)


def percentile_bands(draws: FloatArray, level: float, curve: slice, errors: str) -> Bands:
    """Return pointwise bands between percentiles of the draws, and uniform bands around them.

    The uniform band is the sup-t band (Montiel Olea & Plagborg-Møller 2019) around the draws'
    mean, widened to hold the pointwise one where the draws are skewed.

    Parameters
    ----------
    draws : ndarray of shape (n_draws, n_horizons, n_values)
        The responses, which are overwritten. A cell that is NaN is left out.
    level : float
        The coverage.
    curve : slice
        Where the curve's points stand among the values.
    errors : str
        How the draws were made, in words.
    """
    # NumPy's functions that skip NaN are much slower, so they run only where they must.
    has_gaps = np.isnan(draws).any()
    if has_gaps:
        centre = np.nanmean(draws, axis=0)
        deviations = np.nan_to_num(draws - centre, copy=False)
        n_draws = np.isfinite(draws).sum(axis=0)
    else:
        centre = draws.mean(axis=0)
        deviations = draws - centre
        n_draws = len(draws)
    std_error = np.sqrt(np.einsum("dhv,dhv->hv", deviations, deviations) / (n_draws - 1))
    distances = np.abs(deviations, out=deviations)
    largest_t = standardise(distances, std_error).max(axis=1)
    margin = uniform_critical_values(largest_t, curve, level) * std_error

    quantile = np.nanquantile if has_gaps else np.quantile
    tails = [(1 - level) / 2, (1 + level) / 2]
    pointwise = quantile(draws, tails, axis=0, overwrite_input=True)
    lower = np.minimum(centre - margin, pointwise[0])
    upper = np.maximum(centre + margin, pointwise[1])

    uncertain = uncertain_cells(std_error)
    factors = (upper - lower)[uncertain] / (2 * margin[uncertain])
    adjustments = uniform_widening("skewed draws", factors)
    return Bands(std_error, pointwise, np.array([lower, upper]), errors, adjustments)
