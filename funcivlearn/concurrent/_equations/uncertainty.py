"""What a fit keeps of its parameters' uncertainty, whichever method estimated it."""

from dataclasses import dataclass, replace

from ..._core.base import Record
from ..._core.typing import FloatArray
from .._splines.terms import Terms


@dataclass(frozen=True, eq=False)
class Uncertainty(Record):
    """What bands and tests need to know about the parameters of some columns.

    Every covariance has the shape (n_parameters, n_parameters).

    Attributes
    ----------
    terms : Terms
        The layout of the parameters.
    center : ndarray of shape (n_parameters,)
        The parameters that the bands surround. After a penalised pooled fit they are a refit's.
    sampling : ndarray
        Their covariance over samples of subjects.
    smoothing : ndarray
        A further covariance, which stands for the bias that the refit's penalty leaves.
    df : ndarray of shape (n_columns,)
        The degrees of freedom of each column's variance.
    changes : ndarray or None
        The covariance of `Terms.changes` of the parameters. A bootstrap keeps it apart, because
        it may be too small beside `sampling` to be recovered from it.
    before_refit, before_leverage : ndarray or None
        The textbook sandwich of the fit itself, and that of the refit. They give the sizes of the
        steps that lead to `sampling`. None without such steps, and in models of formats 1 and 2.
    """

    terms: Terms
    center: FloatArray
    sampling: FloatArray
    smoothing: FloatArray
    df: FloatArray
    changes: FloatArray | None = None
    before_refit: FloatArray | None = None
    before_leverage: FloatArray | None = None

    def in_units(self, matrix: FloatArray, shift: FloatArray) -> "Uncertainty":
        """Return the uncertainty of matrix @ parameters + shift.

        The map must treat all basis functions alike, as a change of the columns' units does.
        """

        def mapped(covariance: FloatArray | None) -> FloatArray | None:
            return None if covariance is None else matrix @ covariance @ matrix.T

        return replace(
            self,
            center=matrix @ self.center + shift,
            sampling=matrix @ self.sampling @ matrix.T,
            smoothing=matrix @ self.smoothing @ matrix.T,
            changes=mapped(self.changes),
            before_refit=mapped(self.before_refit),
            before_leverage=mapped(self.before_leverage),
        )
