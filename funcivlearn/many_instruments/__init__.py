"""Control-function estimators for many weak instruments, or a curve as the instrument."""

from ._probit import IVProbit
from ._tsls import RegularizedTSLS

__all__ = ["IVProbit", "RegularizedTSLS"]
