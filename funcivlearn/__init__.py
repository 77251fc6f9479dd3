"""Instrumental-variable estimators for curves and distributions, in scikit-learn's style."""

from .exceptions import DataWarning, MissingInstrumentsWarning, WeakInstrumentsWarning

__version__ = "0.1.0"

__all__ = ["DataWarning", "MissingInstrumentsWarning", "WeakInstrumentsWarning"]
