"""From raw samples and noisy curves to curves that a model can take."""

from ._clr import CLRTransformer
from ._kernel_density import KernelDensitySmoother
from ._quantiles import QuantileCurves

__all__ = ["CLRTransformer", "KernelDensitySmoother", "QuantileCurves"]
