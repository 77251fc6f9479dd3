"""Record what users store besides fitted models: results, scorers and fitted searches.

Run `python -m tests.common.record_results` in the environment of `make test-oldest`. Results hold
pandas objects, and searches scikit-learn's, which a newer version of either opens and an older one
may not. Recorded files are only ever added.
"""

import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import funcivlearn as fl
from funcivlearn._core.base import FORMAT_VERSION
from funcivlearn.metrics import make_curve_scorer, make_kernel_scorer
from tests.common.cases import Case

STORED = Path(__file__).parent / "stored"
CURVES = Case(None, "curves").data
PANEL = Case(None, "long").data


def _results():
    """One result of every type that this format's release offers."""
    curve_model = fl.FIVE(2).fit(**CURVES)
    scalar_model = fl.FIVE(1, controls="heat").fit(**Case(None, "scalar").data)
    series = Case(None, "series").data
    var = fl.FunctionalVAR(["rate"], n_components=2, lags=1).fit(**series)
    results = {
        "Estimate": curve_model.contrast(1.0, 1.0),
        "CurveEstimate": curve_model.effect(1.0),
        "ConfidenceSet": scalar_model.anderson_rubin(),
        "HypothesisTest": curve_model.test_significance(),
        "Summary": scalar_model.summary(),
        "Summary-var": var.summary(),
        "ImpulseResponse": var.impulse_response("rate", 3, n_draws=200, random_state=0),
        "Forecast": var.forecast(3),
        "Paths": var.counterfactual("rate"),
        "Decomposition": var.variance_decomposition(3),
    }
    if FORMAT_VERSION >= 2:
        projections = fl.FunctionalLP(["rate"], n_components=2, lags=1).fit(**series)
        results["ImpulseResponse-projections"] = projections.impulse_response("rate", 3)
        results["CurveEstimate-prior"] = fl.GaussianProcessIV().fit(**CURVES).effect(1.0)
    if FORMAT_VERSION >= 3:
        results["DoseResponse"] = fl.NonlinearIV().fit(**CURVES).dose_response()
        results["CurveEstimate-produced"] = curve_model.effect(1.0, target="produced")
        results["Estimate-produced"] = curve_model.contrast(1.0, target="produced")
    return results


def _searches():
    """Fitted searches, which hold every kind of scorer and splitter."""
    counts = {"n_components": [1, 2]}
    pipeline = make_pipeline(fl.FPCA(), fl.FIVE(1))
    concurrent = fl.ConcurrentIV(time="time", subject="who", endogenous="price")
    with config_context(enable_metadata_routing=True):
        scorers = {
            "iv": fl.make_iv_scorer(),
            "curve": make_curve_scorer(),
            "kernel": make_kernel_scorer(np.zeros((12, 12))),
        }
        searches = {
            "search": GridSearchCV(fl.FIVE(), counts, scoring=scorers, refit="iv").fit(**CURVES),
            "search-pipeline": GridSearchCV(
                pipeline, {"fpca__n_components": [1, 2]}, scoring=fl.make_iv_scorer()
            ).fit(**CURVES),
            "search-panel": GridSearchCV(
                concurrent,
                {"n_basis": [4, 5]},
                scoring=fl.make_iv_scorer(),
                cv=fl.SubjectKFold(3, subject="who"),
            ).fit(**PANEL),
        }
    if FORMAT_VERSION >= 3:
        searches["search-iv"] = fl.IVSearchCV(pipeline, {"fpca__n_components": [1, 2]}).fit(
            **CURVES
        )
    return searches


def figures(item, name="result"):
    """Every number that a result holds, under the path of its field."""
    if is_dataclass(item):
        item = {field.name: getattr(item, field.name) for field in fields(item)}
    if isinstance(item, dict):
        found = {}
        for key, part in item.items():
            found |= figures(part, f"{name}.{key}")
        return found
    if isinstance(item, pd.DataFrame):
        item = item.select_dtypes("number")
    values = np.asarray(item)
    return {name: values} if values.dtype.kind in "fi" else {}


def search_figures(search):
    """What a fitted search chose and predicts, and what its own scorers make of its best model."""
    data = PANEL if isinstance(search.estimator, fl.ConcurrentIV) else CURVES
    scores = {name: part for name, part in search.cv_results_.items() if "mean_test" in name}
    with config_context(enable_metadata_routing=True):
        rescored = search.score(**data)
    return figures({"predictions": search.predict(data["X"]), "rescored": rescored, **scores})


if __name__ == "__main__":
    folder = STORED / f"format-{FORMAT_VERSION}" / "results"
    folder.mkdir(parents=True, exist_ok=True)
    for name, item in (_results() | _searches()).items():
        path = folder / f"{name}.pickle"
        if not path.exists():
            path.write_bytes(pickle.dumps(item, protocol=4))
            recorded = search_figures(item) if name.startswith("search") else figures(item)
            np.savez_compressed(path.with_suffix(".npz"), **recorded)
