"""From a tidy table and a formula to a fitted model."""

from ._fit import fit_formula

__all__ = ["fit_formula"]
