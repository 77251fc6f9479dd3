"""The first stage on the principal components of Z, which serves every filter."""

from dataclasses import replace

import numpy as np

from ..._core.algebra.rounding import (
    rounding_variance,
)
from ..._core.typing import FloatArray
from .._sample.controls import Controls
from .._sample.inputs import InstrumentColumns
from .._sample.matrix import MixedMatrix
from .components import instrument_components
from .fits import InstrumentFit, InstrumentSpan
from .jackknife import leave_out
from .regularization import Regularization
from .selection import choose_alpha, warn_if_overshrunk

#: Instruments that take more than this share of the rows which the controls leave free would
#: leave a projection on them nothing to predict.
_CROWDED_SHARE = 0.9


class DenseInstruments:
    """The regression of `x` on instruments whose dummies, if any, are written out.

    Parameters
    ----------
    x : ndarray of shape (rows, regressors)
        The endogenous regressors, net of the controls.
    z : MixedMatrix
        The instruments.
    columns : InstrumentColumns
        What the columns of `z` mean.
    controls : Controls
    settings : Regularization

    Attributes
    ----------
    variances : ndarray of shape (columns of z,)
        The variance of each column net of the controls, and 0 if they explain it.
    rank : int
        The number of independent instruments beyond the controls.
    explained : ndarray of shape (regressors,)
        The sums of squares of x that least squares on the instruments explains.
    """

    def __init__(
        self,
        x: FloatArray,
        z: MixedMatrix,
        columns: InstrumentColumns,
        controls: Controls,
        settings: Regularization,
    ) -> None:
        self._x = x
        self._controls = controls
        self._settings = settings
        values = z.dense()
        self._components = instrument_components(
            controls.demean(values),
            rounding_variance(values),
            columns,
            controls.partialler,
            settings.standardize,
        )
        self._loadings = controls.observations.inner(self._components.scores, x)
        self.variances = self._components.variances
        self.rank = len(self._loadings)
        self.explained = np.sum(self._loadings**2, axis=0)

    def explains(self, values: FloatArray) -> FloatArray:
        """Return the sums of squares that least squares explains of net `values` (rows, any)."""
        loadings = self._controls.observations.inner(self._components.scores, values)
        return np.asarray(np.sum(loadings**2, axis=0))

    def span(self) -> InstrumentSpan:
        """Return the regressions that the tests of the instruments compare."""
        controls = self._controls
        free_rows = controls.observations.n - controls.rank
        is_projection = self.rank <= max(free_rows * _CROWDED_SHARE, 1)
        if is_projection:
            shares = np.ones(self.rank)
        else:
            # This ridge ignores x and y, so the tests keep their size.
            eigenvalues = self._components.eigenvalues
            shares = eigenvalues / (eigenvalues + eigenvalues.mean())
        on_controls = controls.hat.smoother
        full = replace(on_controls, basis=self._components.scores, shares=shares)
        return InstrumentSpan(on_controls, full, self.rank, controls.rank, is_projection)

    def fit(self) -> InstrumentFit:
        """Return the filtered regression, at the user's alpha or at a tuned one."""
        x = self._x
        controls = self._controls
        scores = self._components.scores
        choice = choose_alpha(x, self._loadings, controls, self._components, self._settings)
        shares = choice.shares
        smoother = None
        predictions = None
        if self._settings.jackknife and self.rank > x.shape[1]:
            predictions = choice.predictions
            if predictions is None:
                by_candidate, _ = leave_out(x, controls, scores, shares[None])
                predictions = by_candidate[0].T
        else:
            if self._settings.jackknife:
                # With one instrument for each regressor there is no many-instrument bias to
                # remove, and the jackknife's rescaling would undo any filter.
                shares = np.ones(self.rank)
            warn_if_overshrunk(self._loadings, shares, choice.alpha)
            kept = slice(None) if shares.all() else shares > 0  # a slice copies nothing
            smoother = controls.smoother(scores[:, kept], shares[kept])
        return InstrumentFit(
            z_weights=self._components.rotation @ (shares[:, None] * self._loadings),
            effective_rank=float(choice.shares.sum()),
            smoother=smoother,
            predictions=predictions,
            alpha=choice.alpha,
            path=choice.path,
        )
