"""Instrumental-variable estimators for curves and distributions, in scikit-learn's style."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    ".exceptions": "DataWarning MissingInstrumentsWarning WeakInstrumentsWarning",
    ".linear": "FIVE F2SLS TikhonovIV FunctionalPCR FunctionalRidge",
    ".metrics": "make_iv_scorer",
    ".model_selection": "compare_estimators",
    ".compose": "TransformedIV",
    ".decomposition": "FPCA SparseFPCA",
    ".preprocessing": "KernelDensitySmoother LocalLikelihoodDensity QuantileCurves CLRTransformer BasisSmoother KernelSmoother CurveInterpolator Detrender",
    ".many_instruments": "IVProbit RegularizedTSLS",
    ".concurrent": "ConcurrentIV ConcurrentRegression",
    ".var": "FunctionalVAR",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(module, __name__), name)
    raise AttributeError(name)
