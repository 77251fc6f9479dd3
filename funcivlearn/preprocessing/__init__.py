"""From raw samples and noisy curves to curves that a model can take."""

from ._basis_smoother import BasisSmoother
from ._clr import CLRTransformer
from ._detrender import Detrender
from ._instruments import lagged_curves, shift_share_curves
from ._interpolator import CurveInterpolator
from ._kernel_density import KernelDensitySmoother
from ._kernel_smoother import KernelSmoother
from ._local_likelihood import LocalLikelihoodDensity
from ._quantiles import QuantileCurves

__all__ = [
    "BasisSmoother",
    "CLRTransformer",
    "CurveInterpolator",
    "Detrender",
    "KernelDensitySmoother",
    "KernelSmoother",
    "LocalLikelihoodDensity",
    "QuantileCurves",
    "lagged_curves",
    "shift_share_curves",
]
