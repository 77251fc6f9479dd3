"""IV for an effect that bends with the level of the regressor, or varies with a modifier.

The estimator, its fit and its questions stand at the top. Each folder imports only from those
listed before it:

1. `_basis` has the bends, the modifier and the terms that are made of them.
2. `_fitting` reads the sample, adds up its moments, and estimates and tests the coefficients.
3. `_answers` turns a fit into dose responses, coefficients, tests and a summary.
"""

from ._estimator import NonlinearIV

__all__ = ["NonlinearIV"]
