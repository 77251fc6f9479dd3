"""Coefficients that vary with time, on sparse panels.

The estimators stand at the top, with `_fit`, which runs one fit from start to end. Each folder
below imports only from those before it:

1. `_splines`: columns multiplied by a basis of functions of time.
2. `_input`: from a long table or wide curves to one panel.
3. `_equations`: the standardised variables, the equations of both stages, and their sandwich.
4. `_pooled`: the default method, on the observed rows.
5. `_imputed`: the methods that complete every curve first.
6. `_diagnostics`: instrument strength, the tests of the model, and the IV score.
7. `_answers`: the fitted record, and the curves, tables and tests that are made from it.

The formulas write y for the outcome, x for the endogenous regressors, w for the controls, z for
the instruments and B(t) for the basis. So x⊗B is each column of x times each basis function.
"""

from ._iv import ConcurrentIV
from ._regression import ConcurrentRegression
from ._split import SubjectKFold

__all__ = ["ConcurrentIV", "ConcurrentRegression", "SubjectKFold"]
