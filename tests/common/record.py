"""Record what must stay compatible: run `python -m tests.common.record` after adding a class.

Stored models are only ever added. The list of signatures is rewritten, so read its diff. With
`--api`, that list is all that is written. After a wrong band or statistic has been mended,
`--correct FIVE-hac result summary` records those answers of that case anew, beside the old ones.
"""

import inspect
import pickle
import pkgutil
import sys
import warnings
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import InconsistentVersionWarning

import funcivlearn
from funcivlearn._core.base import FORMAT_VERSION
from tests.common.cases import CASES
from tests.common.variants import VARIANTS

STORED = Path(__file__).parent / "stored"


def open_stored(path):
    """Load a pickle. scikit-learn's objects in it are of its oldest supported version."""
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        return pickle.loads(path.read_bytes())


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
    return str(inspect.Signature(bare))


def _members(cls):
    """What the class offers of its own, as against what scikit-learn generates."""
    names = {field.name: None for field in fields(cls)} if is_dataclass(cls) else {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("funcivlearn"):
            public = [name for name in vars(base) if name[0] != "_" and hasattr(cls, name)]
            names |= {name: getattr(cls, name) for name in public}
    for name, member in sorted(names.items()):
        if not name.endswith("_request"):
            yield name + (_signature(member) if inspect.isfunction(member) else "")


def public_api():
    """A line for each public name, with its signature."""
    parts = [part.name for part in pkgutil.iter_modules(funcivlearn.__path__)]
    lines, seen = [], set()
    for path in ["funcivlearn", *(f"funcivlearn.{part}" for part in parts if part[0] != "_")]:
        module = import_module(path)
        for name in sorted(module.__all__):
            item = getattr(module, name)
            # Users read results and catch warnings, but construct neither.
            made = inspect.isclass(item) and (is_dataclass(item) or issubclass(item, Exception))
            lines.append(f"{path}.{name}" + ("" if made or item in seen else _signature(item)))
            if inspect.isclass(item) and item not in seen:
                lines += [f"{path}.{name}.{member}" for member in _members(item)]
            seen.add(item)
    return lines


def _reports(model):
    """The figures of the summary, the first stage and the tests."""
    found = {}
    if hasattr(model, "summary"):
        values = model.summary().to_frame()["value"]
        found["summary"] = [value for value in values if isinstance(value, float)]
    for name in ("first_stage", "test_significance", "test_exogeneity", "test_overidentification"):
        try:
            result = getattr(model, name)()
        except (AttributeError, ValueError):
            continue
        table = result if isinstance(result, pd.DataFrame) else result.to_frame()
        numeric = table.select_dtypes(["number", "bool"])
        found |= {f"{name}.{column}": numeric[column] for column in numeric}
    return found


def answers(case, model):
    """What a fitted model says: its predictions, its main result with uncertainty, its reports."""
    found = {"answer": case.answer(model, case.data["X"])}
    with warnings.catch_warnings(action="ignore", category=funcivlearn.WeakInstrumentsWarning):
        found |= _reports(model)
    if hasattr(getattr(model, "estimator", model), "plot_kernel"):  # a linear curve model
        found["result"] = model.effect(1.0).to_frame()
    elif hasattr(model, "coefficients"):
        found["result"] = model.coefficients()
    elif hasattr(model, "impulse_response"):
        found["result"] = model.impulse_response("rate", horizon=3, n_draws=0).curves
        if isinstance(model, funcivlearn.FunctionalLP):
            found["errors"] = model.impulse_response("rate", horizon=3).std_error.curves
    elif hasattr(model, "inverse_transform"):
        found["result"] = model.inverse_transform(found["answer"])
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}


def recorded_answers(path):
    """The answers of a stored model, with those that have been corrected since in their place."""
    with np.load(path.with_suffix(".npz")) as recorded:
        expected = dict(recorded)
    if correction_of(path).exists():
        with np.load(correction_of(path)) as corrected:
            expected |= dict(corrected)
    return expected


def correction_of(path):
    return path.parent / "corrected" / f"{path.stem}.npz"


def correct(name, keys):
    """Record anew some answers of the stored models of one case, after a wrong one was mended."""
    case = next(case for case in CASES + VARIANTS if str(case) == name)
    for path in STORED.glob(f"*/{name}.pickle"):
        found = answers(case, open_stored(path))
        with np.load(path.with_suffix(".npz")) as recorded:
            corrected = {key: found[key] for key in keys if key in recorded}
        correction = correction_of(path)
        if correction.exists():
            with np.load(correction) as earlier:
                corrected = {key: found[key] for key in earlier} | corrected
        if corrected:
            correction.parent.mkdir(exist_ok=True)
            np.savez_compressed(correction, **corrected)


def record_models():
    """Store, in the current format, each model that it lacks."""
    folder = STORED / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for case in CASES + VARIANTS:
        if not (folder / f"{case}.pickle").exists():
            model = case.fit(case.data)
            (folder / f"{case}.pickle").write_bytes(pickle.dumps(model, protocol=4))
            np.savez_compressed(folder / f"{case}.npz", **answers(case, model))


if __name__ == "__main__":
    (STORED / "api.txt").write_text("\n".join(public_api()) + "\n")
    if sys.argv[1:2] == ["--correct"]:
        correct(sys.argv[2], sys.argv[3:])
    elif "--api" not in sys.argv:
        record_models()
