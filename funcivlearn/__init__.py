"""Instrumental-variable estimators for curves and distributions, in scikit-learn's style.

A curve is a row of a table whose column labels give the grid. Every estimator has ``fit(X, y, Z)``,
where Z holds the instruments, and tunes itself. `fit_formula` fits one from a tidy table.

Where to start
--------------
A curve's effect on a curve or a number
    `GaussianProcessIV`. The papers' estimators are `FIVE`, `F2SLS` and `TikhonovIV`.
An effect that bends with the level of X
    `NonlinearIV`.
Many weak instruments, or a panel with fixed effects
    `RegularizedTSLS`, and `IVProbit` for a yes/no outcome.
An effect that changes over time, in subjects who are seen a few times each
    `ConcurrentIV`.
The response of a curve to a shock, period by period
    `FunctionalLP` and `FunctionalVAR`.
Raw samples or noisy curves
    `TransformedIV`, with `QuantileCurves`, `KernelDensitySmoother` or `BasisSmoother`.
Tuning, comparing and reporting
    `IVSearchCV`, `compare_estimators` and `regression_table`.

The manual is in the folder ``doc`` of the source. Begin with its tutorial.

Examples
--------
>>> from funcivlearn import GaussianProcessIV
>>> from funcivlearn.datasets import make_seong_seo
>>> data = make_seong_seo(300, n_points=20, random_state=0)
>>> model = GaussianProcessIV().fit(data.X, data.y, data.Z)
>>> report = model.summary()  # print it
>>> effect = model.effect(1.0)  # the response to a rise of 1 at every point; try effect.plot()
"""

from .compose import TransformedIV
from .concurrent import ConcurrentIV, ConcurrentRegression, SubjectKFold
from .decomposition import FPCA, SparseFPCA
from .exceptions import (
    DataWarning,
    InferenceWarning,
    MemoryLimitError,
    MissingInstrumentsWarning,
    SpecificationWarning,
    UntidyInputWarning,
    WeakInstrumentsWarning,
)
from .formula import fit_formula
from .linear import F2SLS, FIVE, FunctionalPCR, FunctionalRidge, GaussianProcessIV, TikhonovIV
from .many_instruments import IVProbit, RegularizedTSLS
from .metrics import make_iv_scorer
from .model_selection import IVSearchCV, compare_estimators
from .nonlinear import NonlinearIV
from .preprocessing import (
    BasisSmoother,
    CLRTransformer,
    CurveInterpolator,
    Detrender,
    KernelDensitySmoother,
    KernelSmoother,
    LocalLikelihoodDensity,
    QuantileCurves,
)
from .tables import regression_table
from .var import FunctionalLP, FunctionalVAR

__version__ = "0.1.0"

__all__ = [
    "F2SLS",
    "FIVE",
    "FPCA",
    "BasisSmoother",
    "CLRTransformer",
    "ConcurrentIV",
    "ConcurrentRegression",
    "CurveInterpolator",
    "DataWarning",
    "Detrender",
    "FunctionalLP",
    "FunctionalPCR",
    "FunctionalRidge",
    "FunctionalVAR",
    "GaussianProcessIV",
    "IVProbit",
    "IVSearchCV",
    "InferenceWarning",
    "KernelDensitySmoother",
    "KernelSmoother",
    "LocalLikelihoodDensity",
    "MemoryLimitError",
    "MissingInstrumentsWarning",
    "NonlinearIV",
    "QuantileCurves",
    "RegularizedTSLS",
    "SparseFPCA",
    "SpecificationWarning",
    "SubjectKFold",
    "TikhonovIV",
    "TransformedIV",
    "UntidyInputWarning",
    "WeakInstrumentsWarning",
    "compare_estimators",
    "fit_formula",
    "make_iv_scorer",
    "regression_table",
]
