"""The warnings and errors that users may want to catch or filter."""

from ._core.limits import MemoryLimitError
from ._core.warnings import DataWarning, MissingInstrumentsWarning, WeakInstrumentsWarning

__all__ = ["DataWarning", "MemoryLimitError", "MissingInstrumentsWarning", "WeakInstrumentsWarning"]
