"""Searches and comparisons that judge a fit by its instruments."""

from ._compare import compare_estimators
from ._search import IVSearchCV

__all__ = ["IVSearchCV", "compare_estimators"]
