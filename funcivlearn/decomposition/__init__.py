"""Functional principal components."""

from importlib import import_module
from typing import Any


_HOMES = {"._fpca": "FPCA", "._sparse_fpca": "SparseFPCA"}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module, __name__), name)
    raise AttributeError(name)
