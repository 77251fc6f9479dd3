"""Responses of scalar series and a curve over time: a VAR (Huang 2023), and local projections.

The estimators stand at the top. Each folder imports only from those listed before it:

1. `_series` reads the periods, the columns of X, the transformer of the curve, and Z.
2. `_common` fits the model that both estimators rest on, and labels their responses.
3. `_vector` has what only `FunctionalVAR` does.
4. `_projections` has what only `FunctionalLP` does, and does not use `_vector`.
"""

from ._estimator import FunctionalVAR
from ._lp import FunctionalLP

__all__ = ["FunctionalLP", "FunctionalVAR"]
