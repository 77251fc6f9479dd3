"""Fitted models side by side, laid out by maketables.

Each model becomes a `TableColumn`. Its `rows` use maketables' names: "b" is the estimate, "se" its
standard error and "p" its p-value. Its `facts` are the lines under the estimates.
"""

import warnings
from collections.abc import Iterator, Mapping, ValuesView
from dataclasses import replace
from inspect import signature
from textwrap import fill
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .._core.input.tables import brief
from .._core.parameters import check_count
from .._core.typing import Data
from .._inference.columns import ERRORS, FACTS, FIRST_STAGE, PRIOR, SHOWN, TUNING, TableColumn
from ..results import CurveEstimate
from ._columns import read_column
from ._formats import LaidOutTable, RegressionTable

#: The options of maketables that set the look of LaTeX, HTML and Word.
_STYLE_OPTIONS = ("tex_style", "gt_style", "docx_style")
#: Journals commonly print three decimals.
_USUAL_DECIMALS = 3
#: An error below this share of its estimate is rounding, and no reason to print more decimals.
_NEGLIGIBLE_ERROR = 1e-9
#: Words under the estimates wrap at this many characters, since they set a column's width.
_FACT_WIDTH = 16


def _import_maketables() -> ModuleType:
    """Return the package maketables, or raise an error that names the extra to install."""
    try:
        import maketables
    except ImportError as error:
        raise ImportError(
            "regression_table needs maketables. Install the 'tables' extra, funcivlearn[tables], "
            "or run pip install maketables."
        ) from error
    module: ModuleType = maketables
    return module


def _check_options(options: dict[str, Any], maketables: ModuleType) -> None:
    """Raise if an option is unknown to `maketables`, which would ignore it in silence."""
    known = {*signature(maketables.ETable).parameters, *_STYLE_OPTIONS} - {"kwargs", "models"}
    for name in options:
        if name not in known:
            raise TypeError(f"{name} is no option of regression_table. Use {sorted(known)}.")


def _list_of_models(models: object) -> list[object]:
    """Return the user's models as a list, whether they came in a dict, in a sequence or alone."""
    if isinstance(models, Mapping):
        return list(models.values())
    if isinstance(models, list | tuple | ValuesView | Iterator):
        return list(models)
    return [models]


def _decimals_by_row(columns: list[TableColumn], digits: int | None) -> pd.Series:
    """Return the number of decimals for each row's name.

    That is `digits`, if the user gave them. Otherwise it is the usual number, or enough to show
    two digits of the row's smallest error in any of the `columns`.
    """
    errors = pd.concat([column.rows["se"] for column in columns])
    estimates = pd.concat([column.rows["b"] for column in columns])
    is_real_error = errors.to_numpy() > _NEGLIGIBLE_ERROR * estimates.abs().to_numpy()
    smallest_error = errors.where(is_real_error).groupby(level=0).min()
    if digits is not None:
        return pd.Series(check_count(digits, "digits", minimum=0), smallest_error.index)
    # An error of 0.0012 has its first digit in the third decimal, and so needs four.
    needed = 1 - np.floor(np.log10(smallest_error))
    return needed.fillna(_USUAL_DECIMALS).clip(lower=_USUAL_DECIMALS).astype(int)


def _cell_text(estimate: float, error: float, tuned: float, decimals: int) -> tuple[str, str]:
    """Return the text of an `estimate`, and the text under it, with the given `decimals`.

    Under it stand its `error` in parentheses, and in brackets the `tuned` estimate if that prints
    differently. Any of the three may be NaN, for a figure that the model does not have.
    """
    style = f"z,.{decimals}f"  # z drops the sign of a figure that rounds to zero
    top = "-" if np.isnan(estimate) else format(estimate, style)
    under = "" if np.isnan(error) else f"({error:{style}})"
    if not np.isnan(tuned) and format(tuned, style) != top:
        under += f"\n[{tuned:{style}}]"
    return top, under


def _with_cell_text(column: TableColumn, decimals: pd.Series) -> TableColumn:
    """Return the column with the text of each cell in "top" and "under".

    `decimals` gives the number of decimals by the row's name.
    """
    figures = column.rows.reindex(columns=["b", "se", "tuned"])  # only our models have "tuned"
    tops = []
    unders = []
    for name, estimate, error, tuned in figures.itertuples(name=None):
        top, under = _cell_text(estimate, error, tuned, decimals[name])
        tops.append(top)
        unders.append(under)
    return replace(column, rows=column.rows.assign(top=tops, under=unders))


def _with_same_figures(columns: list[TableColumn]) -> list[TableColumn]:
    """Return the columns, each with NaN for the figures that only others have.

    Where a model lacks a figure that the user's format names, maketables would print that name.
    """
    names = [name for column in columns for name in column.rows.columns]
    distinct = list(dict.fromkeys(names))
    return [replace(column, rows=column.rows.reindex(columns=distinct)) for column in columns]


def _wrap_fact(text: str) -> str:
    """Return `text` broken between words into lines that fit a column."""
    return fill(text, _FACT_WIDTH, break_long_words=False)


def _with_short_facts(column: TableColumn) -> TableColumn:
    """Return the column with its first-stage F rounded, and its long facts on several lines."""
    facts = dict(column.facts)
    if isinstance(facts.get(FIRST_STAGE), float):
        facts[FIRST_STAGE] = f"{facts[FIRST_STAGE]:,.1f}"
    if isinstance(facts.get(TUNING), str):
        settings = facts[TUNING].split(", ")
        facts[TUNING] = "\n".join(_wrap_fact(setting) for setting in settings)
    if isinstance(facts.get(ERRORS), str):
        facts[ERRORS] = _wrap_fact(facts[ERRORS])
    return replace(column, facts=facts)


def _default_facts(columns: list[TableColumn], *, explained_in_notes: bool) -> list[str]:
    """Return the names of the facts that any of the `columns` has.

    The fact that says which estimates are shown is left out if that is `explained_in_notes`.
    """
    names = []
    for name in FACTS:
        if name == SHOWN and explained_in_notes:
            continue
        if any(column.facts.get(name) is not None for column in columns):
            names.append(name)
    return names


def _notes(columns: list[TableColumn], cutoffs: list[float], users_notes: str) -> str:
    """Return the text under the table: how to read the `columns`, and then the `users_notes`.

    `cutoffs` are the p-values for three, two and one stars.
    """
    notes = ["Standard errors in parentheses."]
    if any(column.rows["p"].notna().any() for column in columns):
        legend = []
        for n_stars, cutoff in enumerate(reversed(cutoffs), start=1):
            legend.append(f"{'*' * n_stars} p < {cutoff:g}")
        notes.append(", ".join(legend) + ".")
    if any(column.rows["under"].str.endswith("]").any() for column in columns):
        notes.append(
            "Where the tuned estimate stands in brackets, the figure above it, its error and its "
            "stars are those of a less regularised refit."
        )
    if any(column.facts.get(PRIOR) for column in columns):
        notes.append(
            "With a prior, stars allow for its bias, and so do errors unless that bias was bounded."
        )
    notes.append(users_notes)
    return " ".join(notes).strip()


def regression_table(
    models: object, *, at: Data = None, digits: int | None = None, **options: Any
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
    maketables = _import_maketables()
    _check_options(options, maketables)
    if isinstance(models, Mapping):
        options.setdefault("model_heads", [str(head) for head in models])
    items = _list_of_models(models)
    if not items:
        raise ValueError("models is empty. Pass a list of fitted models.")
    if at is not None and not any(isinstance(item, CurveEstimate) for item in items):
        raise ValueError("at chooses points of a curve. Pass curves, such as model.effect(1.0).")

    fact_names = list(options.get("model_stats", FACTS))
    columns = [read_column(item, at, fact_names, maketables) for item in items]
    columns = [_with_short_facts(column) for column in columns]

    has_users_format = "coef_fmt" in options
    if has_users_format:
        columns = _with_same_figures(columns)
        options["digits"] = digits
    else:
        decimals = _decimals_by_row(columns, digits)
        columns = [_with_cell_text(column, decimals) for column in columns]
        cutoffs = options.get("signif_code", maketables.ETable.DEFAULT_SIGNIF_CODE)
        options["coef_fmt"] = "top:s*\nunder:s"  # "top" as text with stars, above "under"
        options["notes"] = _notes(columns, cutoffs, options.get("notes") or "")

    if "model_stats" not in options:
        fact_names = _default_facts(columns, explained_in_notes=not has_users_format)
    options["model_stats"] = fact_names
    users_labels = options.get("model_stats_labels", {})
    options["model_stats_labels"] = {ERRORS: "Standard errors"} | users_labels
    return RegressionTable(_lay_out(columns, options, maketables))


def _lay_out(
    columns: list[TableColumn], options: dict[str, Any], maketables: ModuleType
) -> LaidOutTable:
    """Return the table that `maketables` makes of the `columns`, under the given `options`."""
    labels = options.get("labels") or maketables.MTable.DEFAULT_LABELS
    defaults = {
        # maketables reads names as formulas, and would rewrite what stands in brackets as a level.
        "cat_template": "",
        "felabels": _fixed_effect_labels(columns, labels),
    }
    with warnings.catch_warnings():  # pandas 2 objects to maketables' empty block of facts
        warnings.filterwarnings("ignore", ".*concatenation with empty", FutureWarning)
        table: LaidOutTable = maketables.ETable(columns, **(defaults | options))

    all_names = [name for column in columns for name in column.rows.index]
    row_names = list(dict.fromkeys(all_names))
    if "coef" not in table.df.index.get_level_values(0):
        raise ValueError(f"keep and drop leave no row. The rows are {brief(row_names, 12)}.")
    table.df = _restore_colons(table.df, row_names, labels)
    table.df = _spell_out_fixed_effects(table.df, maketables.ETable.DEFAULT_FE_MARKER)

    # maketables takes styles anew for each output, so they are kept for then.
    table.styles = {name: options.get(name, {}) for name in _STYLE_OPTIONS}
    # In LaTeX columns of equal width, long names would overprint.
    natural_widths = {"tab_width": None, "tabcolsep": "4pt"}
    table.styles["tex_style"] = natural_widths | table.styles["tex_style"]
    return table


def _fixed_effect_labels(columns: list[TableColumn], labels: Mapping[str, str]) -> dict[str, str]:
    """Return a row label, such as "year fixed effects", for each factor that a model absorbs.

    `labels` are the user's names for variables.
    """
    row_labels = {}
    for column in columns:
        for factor in (column.fixed_effects or "").split("+"):
            row_labels[factor] = f"{labels.get(factor, factor)} fixed effects"
    return row_labels


def _restore_colons(
    cells: pd.DataFrame, row_names: list[str], labels: Mapping[str, str]
) -> pd.DataFrame:
    """Return the `cells` with the `row_names` that hold a colon written as the user wrote them.

    maketables reads a colon as a product, and shows "10:30" as "10 × 30", with each side
    translated by the user's `labels`.
    """
    restored = {}
    for name in row_names:
        if ":" in name:
            as_product = " × ".join(labels.get(side, side) for side in name.split(":"))
            restored[as_product] = labels.get(name, name)
    return cells.rename(index=restored, level=1)


def _spell_out_fixed_effects(cells: pd.DataFrame, markers: tuple[str, str]) -> pd.DataFrame:
    """Return the `cells` with "Yes" and "No" for the two `markers` in the rows of fixed effects."""
    words = dict(zip(markers, ("Yes", "No"), strict=True))
    is_fixed_effect = cells.index.get_level_values(0) == "fe"
    cells = cells.astype(object)
    cells.loc[is_fixed_effect] = cells.loc[is_fixed_effect].map(words.get).to_numpy()
    return cells
