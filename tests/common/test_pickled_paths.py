"""A pickle names each object's class by its module, so these classes may never move."""

import inspect
import pkgutil
from importlib import import_module

import pytest

import funcivlearn
from funcivlearn.metrics._scorers import Scorer
from tests.common.record import STORED, open_stored

#: Every public class and every scorer, in the module that users' pickles name. Only add to it.
PINNED = {
    "_core.limits.MemoryLimitError",
    "_core.warnings.DataWarning",
    "_core.warnings.InferenceWarning",
    "_core.warnings.MissingInstrumentsWarning",
    "_core.warnings.SpecificationWarning",
    "_core.warnings.UntidyInputWarning",
    "_core.warnings.WeakInstrumentsWarning",
    "compose._transformed_iv.TransformedIV",
    "concurrent._iv.ConcurrentIV",
    "concurrent._regression.ConcurrentRegression",
    "concurrent._split.SubjectKFold",
    "decomposition._fpca.FPCA",
    "decomposition._sparse_fpca.SparseFPCA",
    "linear._exogenous.FunctionalPCR",
    "linear._exogenous.FunctionalRidge",
    "linear._f2sls.F2SLS",
    "linear._five.FIVE",
    "linear._gaussian_process.GaussianProcessIV",
    "linear._tikhonov.TikhonovIV",
    "many_instruments._probit.IVProbit",
    "many_instruments._tsls.RegularizedTSLS",
    "metrics._instruments.IVScorer",
    "metrics._scorers._CurveScorer",
    "metrics._scorers._KernelScorer",
    "nonlinear._estimator.NonlinearIV",
    "model_selection._search.IVSearchCV",
    "preprocessing._basis_smoother.BasisSmoother",
    "preprocessing._clr.CLRTransformer",
    "preprocessing._detrender.Detrender",
    "preprocessing._interpolator.CurveInterpolator",
    "preprocessing._kernel_density.KernelDensitySmoother",
    "preprocessing._kernel_smoother.KernelSmoother",
    "preprocessing._local_likelihood.LocalLikelihoodDensity",
    "preprocessing._quantiles.QuantileCurves",
    "results._decomposition.Decomposition",
    "results._dose.DoseResponse",
    "results._estimates.ConfidenceSet",
    "results._estimates.CurveEstimate",
    "results._estimates.Estimate",
    "results._hypothesis.HypothesisTest",
    "results._paths.Forecast",
    "results._paths.Paths",
    "results._responses.ImpulseResponse",
    "results._summary.Summary",
    "tables._formats.RegressionTable",
    "var._estimator.FunctionalVAR",
    "var._lp.FunctionalLP",
}


def _path(cls):
    return f"{cls.__module__}.{cls.__qualname__}".removeprefix("funcivlearn.")


def _public_classes():
    parts = [part.name for part in pkgutil.iter_modules(funcivlearn.__path__)]
    public_parts = [f"funcivlearn.{part}" for part in parts if not part.startswith("_")]
    for module in map(import_module, ["funcivlearn", *public_parts]):
        for name in module.__all__:
            if inspect.isclass(getattr(module, name)):
                yield getattr(module, name)


def _scorer_classes(base=Scorer):
    for subclass in base.__subclasses__():
        yield subclass
        yield from _scorer_classes(subclass)


def test_every_public_class_and_scorer_is_in_its_pinned_module():
    classes = {*_public_classes(), *_scorer_classes()}
    assert {_path(cls) for cls in classes} == PINNED


def test_a_stored_regression_table_opens_in_every_format(tmp_path):
    """The release made it of a wage equation on Mroz's data, with the oldest supported pandas."""
    pytest.importorskip("maketables")
    table = open_stored(STORED / "format-2" / "tables" / "RegressionTable.pickle")
    assert table.to_frame().loc["educ"].tolist() == ["0.059\n(0.037)"]
    for text in (repr(table), table.to_latex(), table.to_html()):
        assert "Wages" in text
        assert "(0.037)" in text
    table.to_docx(tmp_path / "table.docx")
    assert (tmp_path / "table.docx").stat().st_size > 0
