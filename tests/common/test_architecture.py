"""Imports point downwards, and the optional packages load only on demand."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "funcivlearn"
FAMILIES = ["linear", "many_instruments", "concurrent", "var", "nonlinear"]

#: A part imports only from earlier layers, never from its own.
LAYERS = [
    ["_core"],
    ["exceptions", "plotting", "datasets", "metrics"],
    ["results", "preprocessing"],
    ["decomposition", "_inference"],
    FAMILIES,
    ["compose", "formula", "model_selection", "tables"],
    ["__init__"],
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}

#: The folders within a part, of which each imports only from those before it.
FOLDERS = {
    "_core": ["input", "algebra", "effects", "time", "study", "running"],
    "linear": ["_fitting", "_answers", "_prior"],
    "many_instruments": ["_sample", "_first_stage", "_second_stage", "_answers"],
    "concurrent": [
        *("_splines", "_input", "_equations", "_pooled", "_imputed", "_diagnostics", "_answers")
    ],
    "var": ["_series", "_common", "_vector", "_projections"],
    "nonlinear": ["_basis", "_fitting", "_answers"],
}


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted(p.stem for p in PACKAGE.glob("*") if p.stem not in ("py", "__pycache__"))
)
def test_imports_point_downwards(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for name in imports(path):
            top, second, *_ = [*name.split("."), ""]
            if top == "funcivlearn" and second != part:
                assert HEIGHT[second] < HEIGHT[part], f"{path.name} imports {name}"
            if top == "matplotlib" and part != "plotting":
                assert name == "matplotlib.axes.Axes", f"{path.name} draws outside plotting"


def test_import_loads_neither_matplotlib_nor_dask():
    code = (
        "import sys, funcivlearn, funcivlearn.datasets, funcivlearn.plotting;"
        "optional = {'matplotlib', 'dask', 'distributed', 'statsmodels', 'maketables'};"
        "print(sorted(optional & set(sys.modules)))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "[]"


def _module(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def test_no_modules_import_one_another_in_a_circle():
    """Imports inside functions and for type checking count too."""
    modules = {_module(path): path for path in PACKAGE.rglob("*.py") if path.stem != "__init__"}
    graph = {
        name: {each for full in imports(path) for each in (full, full.rpartition(".")[0])}
        & set(modules)
        for name, path in modules.items()
    }
    assert set(TopologicalSorter(graph).static_order()) == set(modules)


def test_no_two_classes_share_a_name():
    counts = Counter(
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in counts.items() if count > 1] == []


def _mentions_cov_type(node):
    names = (getattr(part, "attr", getattr(part, "id", None)) for part in ast.walk(node))
    return "cov_type" in names


def test_cov_type_is_compared_only_in_the_study_folder():
    comparisons = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if path.parent != PACKAGE / "_core" / "study"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare | ast.Match) and _mentions_cov_type(node)
    ]
    assert comparisons == []


def test_no_folder_has_more_than_twenty_modules():
    modules = [*PACKAGE.rglob("*.py"), *(PACKAGE.parent / "tests").rglob("*.py")]
    counts = Counter(path.parent for path in modules if path.stem != "__init__")
    assert {folder: count for folder, count in counts.items() if count > 20} == {}


@pytest.mark.parametrize("part", FOLDERS)
def test_a_folder_imports_only_from_earlier_ones(part):
    order = FOLDERS[part]
    assert {path.parent.name for path in PACKAGE.glob(f"{part}/*/__init__.py")} == set(order)
    for position, folder in enumerate(order):
        later = tuple(f"funcivlearn.{part}.{name}." for name in order[position + 1 :])
        for path in PACKAGE.glob(f"{part}/{folder}/*.py"):
            assert [name for name in imports(path) if name.startswith(later)] == [], path
