"""Numerical building blocks: moments, decompositions and their filters, splines, distributions."""
