"""Functional principal components."""

from ._fpca import FPCA
from ._sparse_fpca import SparseFPCA

__all__ = ["FPCA", "SparseFPCA"]
