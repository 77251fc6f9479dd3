"""Coefficients that vary with time, on sparse panels."""

from ._iv import ConcurrentIV
from ._regression import ConcurrentRegression
from ._split import SubjectKFold

__all__ = ["ConcurrentIV", "ConcurrentRegression", "SubjectKFold"]
