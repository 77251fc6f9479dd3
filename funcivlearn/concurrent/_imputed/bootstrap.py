"""The uncertainty of an imputed fit, from resamples of whole subjects or clusters."""

from contextlib import suppress

import numpy as np

from ..._core.limits import check_memory
from ..._core.running.resampling import Resampler, warn_failed_draws
from ..._core.typing import FloatArray, IntArray
from .._equations.uncertainty import Uncertainty
from .._splines.rows import Rows
from .regression import ImputedRegression, Tuning

_WHY_DRAWS_FAIL = (
    "they did not identify every coefficient. Merge rare categories, or use method='pooled'."
)


def bootstrap_uncertainty(
    regression: ImputedRegression,
    parameters: FloatArray,
    tuning: Tuning,
    n_draws: int,
    resampler: Resampler,
) -> Uncertainty | None:
    """Return the parameters' uncertainty, or None if fewer than two draws succeed.

    Parameters
    ----------
    regression : ImputedRegression
        Each draw repeats its imputation and both of its stages.
    parameters : ndarray of shape (n_parameters,)
        Its estimate, which the bands surround.
    tuning : Tuning
        The smoothing of that estimate.
    n_draws : int
    resampler : Resampler
        The seed, the workers and the progress bar.
    """
    variables = regression.variables
    check_memory((n_draws, variables.terms.size + 1), "The bootstrap", "Lower n_draws.")
    draws = resampler.draw(_draws, regression, tuning, n_draws=n_draws, batch_size=10, most=10**5)
    draws = draws[np.isfinite(draws).all(axis=1)]
    warn_failed_draws(n_draws - len(draws), n_draws, _WHY_DRAWS_FAIL)
    if len(draws) < 2:
        return None
    uncentring = variables.uncentring()
    draws = draws @ uncentring.T
    covariance = np.cov(draws, rowvar=False)
    df = min(variables.rows.n_independent, len(draws)) - 1.0
    return Uncertainty(
        terms=variables.terms,
        center=uncentring @ parameters,
        sampling=covariance,
        smoothing=np.zeros_like(covariance),
        df=np.full(len(variables.names), df),
        changes=np.cov(variables.terms.changes(draws), rowvar=False),
    )


def _draws(
    rng: np.random.Generator, size: int, regression: ImputedRegression, tuning: Tuning
) -> FloatArray:
    """Return the parameters of `size` resamples by `rng`, in rows. A failed one is all NaN.

    Each is a refit of `regression` with its `tuning` held fixed.
    """
    variables = regression.variables
    draws = np.full((size, variables.terms.size), np.nan)
    for draw in draws:
        counts = _resampled_counts(rng, variables.rows)
        with suppress(ValueError, FloatingPointError), np.errstate(invalid="raise"):
            draw[:] = regression.draw(tuning, counts)
    return draws


def _resampled_counts(rng: np.random.Generator, rows: Rows) -> IntArray:
    """Return how often each subject occurs in a resample of the clusters, or of the subjects."""
    n_units = round(rows.n_independent)
    if not rows.clusters:
        return rng.multinomial(n_units, rows.repeats / rows.n_subjects)
    cluster_counts = rng.multinomial(n_units, np.full(n_units, 1 / n_units))
    return cluster_counts[rows.clusters[0]]
