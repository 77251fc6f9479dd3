"""The first stage on the principal components of Z, which serves every filter."""

from dataclasses import replace

import numpy as np

from ..._core.typing import FloatArray
from .._sample.controls import Controls
from .._sample.inputs import InstrumentColumns
from .._sample.matrix import MixedMatrix
from .components import instrument_components
from .fits import InstrumentFit
from .jackknife import leave_out
from .regularization import Regularization
from .selection import choose_alpha, warn_if_overshrunk
from .weak import InstrumentSpan

#: Instruments that take more of the free rows than this leave a projection nothing to predict.
_CROWDED = 0.9


class DenseInstruments:
    """Z and the regressors `x`, which are net of the controls."""

    def __init__(
        self,
        x: FloatArray,
        z: MixedMatrix,
        columns: InstrumentColumns,
        controls: Controls,
        settings: Regularization,
    ) -> None:
        self._x, self._controls, self._settings = x, controls, settings
        net = controls.demean(z.dense())
        self._parts = instrument_components(net, columns, controls.partialler, settings.standardize)
        self._projected = controls.sample.inner(self._parts.scores, x)
        self.variances, self.rank = self._parts.variances, len(self._projected)
        self.explained = np.sum(self._projected**2, axis=0)

    def explains(self, values: FloatArray) -> FloatArray:
        """The sums of squares that least squares explains of `values`, net of the controls."""
        return np.asarray(np.sum(self._controls.sample.inner(self._parts.scores, values) ** 2, 0))

    def span(self) -> InstrumentSpan:
        controls, kappa = self._controls, self._parts.eigenvalues
        projection = self.rank <= max((controls.sample.n - controls.rank) * _CROWDED, 1)
        # This ridge ignores x and y, so the tests keep their size.
        shares = np.ones(self.rank) if projection else kappa / (kappa + kappa.mean())
        full = replace(controls.hat.smoother, basis=self._parts.scores, shares=shares)
        return InstrumentSpan(controls.hat.smoother, full, self.rank, controls.rank, projection)

    def fit(self) -> InstrumentFit:
        x, parts, controls, settings = self._x, self._parts, self._controls, self._settings
        choice = choose_alpha(x, self._projected, controls, parts, settings)
        shares, smoother, predictions = choice.shares, None, None
        # With one instrument for each regressor there is no many-instrument bias to remove.
        if settings.jackknife and self.rank > x.shape[1]:
            predictions = choice.predictions
            if predictions is None:
                predictions = leave_out(x, controls, parts.scores, shares[None])[0][0].T
        else:
            shares = np.ones(self.rank) if settings.jackknife else shares
            warn_if_overshrunk(self._projected, shares, choice.alpha)
            kept = slice(None) if shares.all() else shares > 0
            smoother = controls.smoother(parts.scores[:, kept], shares[kept])
        z_weights = parts.rotation @ (shares[:, None] * self._projected)
        kept_rank = float(choice.shares.sum())
        return InstrumentFit(z_weights, kept_rank, smoother, predictions, choice.alpha, choice.path)
