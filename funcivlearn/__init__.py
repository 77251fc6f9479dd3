"""Instrumental-variable estimators for curves and distributions, in scikit-learn's style."""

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
