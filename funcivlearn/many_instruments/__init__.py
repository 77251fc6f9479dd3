"""Control-function estimators for many weak instruments, or a curve as the instrument.

A control function is the residual of a first stage, which regresses the endogenous regressors on
the instruments. A second stage regresses y on X and that residual.

Each part of the family imports only from those before it:

1. `_sample` holds the data of one fit, and the controls.
2. `_first_stage` fits and tunes the first stage.
3. `_second_stage` fits the second, and gives errors that allow for both.
4. `_answers` makes tables, tests, curves and scores from the two stages.
5. `_base` has the steps of a fit, and `_tsls` and `_probit` are the estimators.
"""

from ._probit import IVProbit
from ._tsls import RegularizedTSLS

__all__ = ["IVProbit", "RegularizedTSLS"]
