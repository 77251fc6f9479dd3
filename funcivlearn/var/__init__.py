"""Vector autoregressions in scalar series and a curve (Huang 2023)."""

from ._estimator import FunctionalVAR

__all__ = ["FunctionalVAR"]
