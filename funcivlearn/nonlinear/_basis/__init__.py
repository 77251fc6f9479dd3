"""The functions of the regressor, and the ways in which they reach the outcome."""
