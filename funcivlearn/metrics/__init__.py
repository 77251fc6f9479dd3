"""Errors of predicted curves and of kernels, and scorers for searches."""

from ._curves import (
    integrated_r2_score,
    integrated_squared_error,
    kernel_error,
    pointwise_r2_score,
)
from ._instruments import make_iv_scorer
from ._scorers import make_curve_scorer, make_kernel_scorer

__all__ = [
    "integrated_r2_score",
    "integrated_squared_error",
    "kernel_error",
    "make_curve_scorer",
    "make_iv_scorer",
    "make_kernel_scorer",
    "pointwise_r2_score",
]
