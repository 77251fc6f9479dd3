"""Pictures. This is the only package that imports matplotlib, and only when it draws."""

from ._curves import plot_curves

__all__ = ["plot_curves"]
