"""Columns multiplied by a basis of functions of time, and fast products with them."""
