"""Fitted models side by side, laid out by maketables."""

import warnings
from collections.abc import Iterator, Mapping, ValuesView
from dataclasses import replace
from inspect import signature
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from .._core.input.tables import brief
from .._core.parameters import check_count
from .._inference.columns import ERRORS, FACTS, FIRST_STAGE, PRIOR, SHOWN, TUNING, TableColumn
from ..results import CurveEstimate
from ._columns import read_column
from ._formats import RegressionTable

_STYLES = ("tex_style", "gt_style", "docx_style")
_DECIMALS = 3
#: Words under the estimates wrap at this many characters, since they set a column's width.
_WIDTH = 16


def _maketables() -> Any:
    try:
        import maketables
    except ImportError as error:
        raise ImportError(
            "regression_table needs maketables. Install the 'tables' extra, funcivlearn[tables], "
            "or run pip install maketables."
        ) from error
    return maketables


def _decimals(columns: list[TableColumn], digits: int | None) -> pd.Series:
    """For each row, enough to show two digits of its smallest error."""
    errors = pd.concat([column.rows["se"] for column in columns])
    sizes = pd.concat([column.rows["b"] for column in columns]).abs()
    smallest = errors.where(errors.to_numpy() > 1e-9 * sizes.to_numpy()).groupby(level=0).min()
    if digits is not None:
        return pd.Series(check_count(digits, "digits", minimum=0), smallest.index)
    needed = (1 - np.floor(np.log10(smallest))).fillna(_DECIMALS)
    return needed.clip(lower=_DECIMALS).astype(int)


def _with_cells(column: TableColumn, decimals: pd.Series) -> TableColumn:
    """Add the text of each estimate, and of what stands under it."""
    rows, top, under = column.rows, [], []
    tuned = rows.get("tuned", rows["b"] * np.nan)
    for name, b, se, other in zip(rows.index, rows["b"], rows["se"], tuned, strict=True):
        b, se, other = (f"{x:z,.{decimals[name]}f}" for x in (b, se, other))
        top.append("-" if b == "nan" else b)
        under.append(f"({se})" * (se != "nan") + f"\n[{other}]" * (other not in ("nan", b)))
    return replace(column, rows=rows.assign(top=top, under=under))


def _with_short_facts(column: TableColumn) -> TableColumn:
    facts = dict(column.facts)
    if isinstance(facts.get(FIRST_STAGE), float):
        facts[FIRST_STAGE] = f"{facts[FIRST_STAGE]:,.1f}"
    for key in (TUNING, ERRORS):
        if isinstance(facts.get(key), str):
            parts = facts[key].split(", ") if key == TUNING else [facts[key]]
            facts[key] = "\n".join(fill(part, _WIDTH, break_long_words=False) for part in parts)
    return replace(column, facts=facts)


def _notes(columns: list[TableColumn], cutoffs: list[float], extra: str) -> str:
    notes = ["Standard errors in parentheses."]
    if any(column.rows["p"].notna().any() for column in columns):
        stars = (f"{'*' * count} p < {p:g}" for count, p in enumerate(cutoffs[::-1], start=1))
        notes.append(", ".join(stars) + ".")
    if any(column.rows["under"].str.endswith("]").any() for column in columns):
        notes.append(
            "Where the tuned estimate stands in brackets, the figure above it, its error and its "
            "stars are those of a less regularised refit."
        )
    if any(column.facts.get(PRIOR) for column in columns):
        notes.append(
            "With a prior, stars allow for its bias, and so do errors unless that bias was bounded."
        )
    return " ".join([*notes, extra]).strip()


def _check_options(options: dict[str, Any], etable: Any) -> None:
    known = {*signature(etable).parameters, *_STYLES} - {"kwargs", "models"}
    if unknown := [name for name in options if name not in known]:  # maketables ignores them
        raise TypeError(f"{unknown[0]} is no option of regression_table. Use {sorted(known)}.")


def regression_table(
    models: Any, *, at: Any = None, digits: int | None = None, **options: Any
) -> RegressionTable:
    """Set fitted models side by side, for LaTeX, Word or HTML. It needs the extra ``tables``.

    The figures are those of each model's ``coefficients()``, and the stars follow its p-values.
    Where those belong to a less regularised refit, the tuned estimate stands below in brackets.
    Names such as ``a_b``, ``50%`` or ``<b>`` stay text in every format.

    Parameters
    ----------
    models : list, or dict from a column's head to its model
        Fitted regression models, also those of linearmodels, statsmodels and pyfixest, or results
        of ``effect``, ``coefficient`` and ``contrast``.
    at : list of grid points, optional
        The rows of a curve. By default all its points.
    digits : int, optional
        Decimals. By default 3, and more in a row whose errors would show fewer than two digits.
    **options
        Those of ``maketables.ETable``, such as `keep`, `drop`, `labels`, `caption`, `tab_label`,
        `model_stats`, `signif_code` and `coef_fmt`. `notes` follow the table's own.

    Returns
    -------
    RegressionTable

    Examples
    --------
    >>> from funcivlearn import RegularizedTSLS
    >>> from funcivlearn.datasets import load_mroz
    >>> women = load_mroz().dropna()
    >>> model = RegularizedTSLS("educ").fit(women[["educ"]], women["lwage"], women["fatheduc"])
    >>> regression_table([model], keep="^educ", model_stats=["fstat_1st", "N"])
                    lwage
                     (1)
    educ            0.059
                   (0.037)
    First-stage F    87.1
    Observations     428
    Standard errors in parentheses. * p < 0.1, ** p < 0.05, *** p < 0.01.
    """
    maketables = _maketables()
    _check_options(options, maketables.ETable)
    if isinstance(models, Mapping):
        options.setdefault("model_heads", list(map(str, models)))
        models = models.values()
    models = list(models) if isinstance(models, list | tuple | ValuesView | Iterator) else [models]
    if not models:
        raise ValueError("models is empty. Pass a list of fitted models.")
    if at is not None and not any(isinstance(item, CurveEstimate) for item in models):
        raise ValueError("at chooses points of a curve. Pass curves, such as model.effect(1.0).")
    stats = list(options.get("model_stats", FACTS))
    columns = [_with_short_facts(read_column(item, at, stats, maketables)) for item in models]
    if "coef_fmt" in options:
        # maketables prints the name of a figure that a model lacks.
        figures = list(dict.fromkeys(name for column in columns for name in column.rows))
        columns = [replace(column, rows=column.rows.reindex(columns=figures)) for column in columns]
        options["digits"] = digits
    else:
        decimals = _decimals(columns, digits)
        columns = [_with_cells(column, decimals) for column in columns]
        cutoffs = options.get("signif_code", maketables.ETable.DEFAULT_SIGNIF_CODE)
        options |= {
            "coef_fmt": "top:s*\nunder:s",
            "notes": _notes(columns, cutoffs, options.get("notes") or ""),
        }
        stats = stats if "model_stats" in options else [key for key in stats if key != SHOWN]
    if "model_stats" not in options:
        stats = [key for key in stats if any(c.facts.get(key) is not None for c in columns)]
    options["model_stats"] = stats
    options["model_stats_labels"] = {ERRORS: "Standard errors"} | options.get(
        "model_stats_labels", {}
    )
    return RegressionTable(_lay_out(columns, options, maketables))


def _lay_out(columns: list[TableColumn], options: dict[str, Any], maketables: Any) -> Any:
    """maketables reads names as formulas: brackets hold a level, and a colon is a product."""
    labels = options.get("labels") or maketables.MTable.DEFAULT_LABELS
    effects = [name for column in columns for name in (column.fixed_effects or "").split("+")]
    defaults = {
        "cat_template": "",
        "felabels": {name: f"{labels.get(name, name)} fixed effects" for name in effects},
    }
    with warnings.catch_warnings():  # pandas 2 objects to maketables' empty block of facts
        warnings.filterwarnings("ignore", ".*concatenation with empty", FutureWarning)
        table = maketables.ETable(columns, **(defaults | options))
    if "coef" not in table.df.index.get_level_values(0):
        known = dict.fromkeys(name for column in columns for name in column.rows.index)
        raise ValueError(f"keep and drop leave no row. The rows are {brief(list(known), 12)}.")
    names = {name for column in columns for name in column.rows.index if ":" in name}
    products = {" × ".join(labels.get(x, x) for x in name.split(":")): name for name in names}
    table.df = table.df.rename(index={x: labels.get(y, y) for x, y in products.items()}, level=1)
    marks = dict(zip(table.DEFAULT_FE_MARKER, ("Yes", "No"), strict=True))
    fixed = table.df.index.get_level_values(0) == "fe"
    table.df = table.df.astype(object)
    table.df.loc[fixed] = table.df.loc[fixed].map(marks.get).to_numpy()
    # maketables takes styles anew for each output. In its columns of equal width, names overprint.
    table.styles = {name: options.get(name, {}) for name in _STYLES}
    table.styles["tex_style"] = {"tab_width": None, "tabcolsep": "4pt"} | table.styles["tex_style"]
    return table
