"""Summaries read without the manual, and every public argument has a description."""

import inspect
import pkgutil
import re
from dataclasses import is_dataclass
from importlib import import_module

import pytest

import funcivlearn
from tests.common.cases import CASES

WITH_ESTIMATES = [case for case in CASES if hasattr(type(case.model), "coefficients")]


@pytest.mark.parametrize("case", WITH_ESTIMATES, ids=str)
def test_a_summary_opens_with_the_estimate_that_its_interval_belongs_to(case, fitted):
    row = fitted.coefficients().iloc[0]
    opening = " ".join(str(fitted.summary()).split("\n\n")[0].split())
    centre = row.get("refit", row["estimate"])
    assert f"is {centre:.4g}, with a 95% interval from {row['lower']:.4g} to" in opening


def test_an_endogenous_regressor_leads_wherever_it_stands():
    (data,) = (case.data for case in CASES if str(case) == "RegularizedTSLS")
    data["X"] = data["X"][["heat", "price"]]
    summary = funcivlearn.RegularizedTSLS("price").fit(**data).summary()
    assert summary.headline.startswith("For price, the coefficient is")


@pytest.mark.parametrize("case", CASES[:1], ids=str)
def test_a_summary_explains_its_terms_once(case, fitted):
    summary = fitted.summary()
    for shown in (" ".join(str(summary).split()), summary._repr_html_()):
        assert shown.count("directions kept counts the shapes") == 1
        assert shown.count("effective_f is the first-stage F") == 1


def public_callables():
    """Every public function, constructor and method that the package itself defines."""
    parts = [
        part.name for part in pkgutil.iter_modules(funcivlearn.__path__) if part.name[0] != "_"
    ]
    modules = [import_module(f"funcivlearn.{part}") for part in parts]
    for item in {getattr(module, name) for module in modules for name in module.__all__}:
        if inspect.isfunction(item) or not (is_dataclass(item) or issubclass(item, Exception)):
            yield item.__name__, item
        for name in dir(item) if inspect.isclass(item) else []:
            method = getattr(item, name, None)
            is_ours = str(getattr(method, "__module__", "")).startswith("funcivlearn")
            if not name.startswith("_") and inspect.isfunction(method) and is_ours:
                yield f"{item.__name__}.{name}", method


def is_described(argument, docstring):
    """It heads an entry that has a text under it, or a sentence names it in backticks."""
    if argument in ("X", "y", "Z"):  # which sentences name without backticks
        return bool(re.search(rf"\b{argument}\b", docstring))
    entry = rf"^(?:\*{{0,2}}\w+, )*\*{{0,2}}{argument}\b(?:.*\\\n)*.*\n {{4}}\S"
    return bool(re.search(entry, docstring, re.MULTILINE)) or f"`{argument}`" in docstring


def test_every_public_argument_has_a_description():
    missing = [
        f"{name}({argument})"
        for name, function in public_callables()
        for argument, parameter in inspect.signature(function).parameters.items()
        if argument != "self"
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and not is_described(argument, inspect.getdoc(function) or "")
    ]
    assert sorted(missing) == []
