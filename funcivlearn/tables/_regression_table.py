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
from .._inference.columns import (
    ERRORS,
    ESTIMATOR,
    FACTS,
    FIRST_STAGE,
    SHOWN,
    TUNING,
    WIDENED,
    N,
    TableColumn,
)
from ..results import CurveEstimate, ImpulseResponse
from ._columns import read_column
from ._fixed_effects import FixedEffectRows, spell_out_fixed_effects
from ._formats import LaidOutTable, RegressionTable
from ._notes import notes_on_cells, notes_on_columns
from ._patterns import literal_patterns, warn_of_idle_patterns
from ._results import RowChoice

#: The options of maketables that set the look of LaTeX, HTML and Word.
_STYLE_OPTIONS = ("tex_style", "gt_style", "docx_style")
#: Journals commonly print three decimals.
_USUAL_DECIMALS = 3
#: An error below this share of its estimate is rounding, and no reason to print more decimals.
_NEGLIGIBLE_ERROR = 1e-9
#: What a cell can show. Only our own columns have the last three.
_CELL_FIGURES = ["b", "se", "tuned", "lower", "upper"]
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


def _models_and_heads(models: object) -> tuple[list[object], list[str] | None]:
    """Return what each column shows, and the columns' heads if `models` is a dict of them.

    The user's `models` came in a dict, in a sequence or alone.
    """
    if isinstance(models, Mapping):
        items = []
        heads = []
        for head, entry in models.items():
            fits = _fits_in(entry)
            items += fits
            heads += [str(head)] * len(fits)
        return items, heads
    if isinstance(models, list | tuple | ValuesView | Iterator):
        return [fit for entry in models for fit in _fits_in(entry)], None
    return _fits_in(models), None


def _fits_in(entry: object) -> list[object]:
    """Return the fits in one `entry`: itself, or the several that one call of pyfixest made."""
    if hasattr(entry, "all_fitted_models"):
        return list(entry.all_fitted_models.values())
    return [entry]


def _check_choice_applies(choice: RowChoice, items: list[object]) -> None:
    """Raise if the user chose rows of a kind of result that is not among the `items`."""
    has_curve = any(isinstance(item, CurveEstimate) for item in items)
    has_response = any(isinstance(item, ImpulseResponse) for item in items)
    if choice.names is not None and not has_response:
        raise ValueError(
            "names chooses series of an impulse response. Pass responses, or use keep for the "
            "rows of a model."
        )
    for argument, value in (("at", choice.at), ("points", choice.points)):
        if value is not None and not (has_curve or has_response):
            raise ValueError(
                f"{argument} chooses points of a curve, or rows of an impulse response. Pass such "
                "results, as from model.effect(1.0)."
            )
    if choice.at is not None and choice.points is not None and not has_response:
        raise ValueError("at and points both choose points of a curve. Give one of the two.")


def _errors_or_their_like(rows: pd.DataFrame) -> pd.Series:
    """Return the errors of the `rows`. Where there is none, a quarter of the interval stands in."""
    errors = rows["se"]
    if "lower" in rows:
        errors = errors.fillna((rows["upper"] - rows["lower"]) / 4)
    return errors.where(np.isfinite(errors))


def _decimals_by_row(columns: list[TableColumn], digits: int | None) -> pd.Series:
    """Return the number of decimals for each row's name.

    That is `digits`, if the user gave them. Otherwise it is the usual number, or enough to show
    two digits of the row's smallest error in any of the `columns`.
    """
    errors = pd.concat([_errors_or_their_like(column.rows) for column in columns])
    estimates = pd.concat([column.rows["b"] for column in columns])
    is_real_error = errors.to_numpy() > _NEGLIGIBLE_ERROR * estimates.abs().to_numpy()
    smallest_error = errors.where(is_real_error).groupby(level=0).min()
    if digits is not None:
        return pd.Series(check_count(digits, "digits", minimum=0), smallest_error.index)
    # An error of 0.0012 has its first digit in the third decimal, and so needs four.
    needed = 1 - np.floor(np.log10(smallest_error))
    return needed.fillna(_USUAL_DECIMALS).clip(lower=_USUAL_DECIMALS).astype(int)


def _cell_text(figures: pd.Series, decimals: int) -> tuple[str, str]:
    """Return the text of an estimate, and the text under it, with the given `decimals`.

    Under it stand its error in parentheses, its interval if the row has one to show, and in
    brackets the tuned estimate if that prints differently. `figures` holds those of
    `_CELL_FIGURES`, with NaN for any that the row does not have.
    """
    style = f"z,.{decimals}f"  # z drops the sign of a figure that rounds to zero
    text = {name: format(value, style) for name, value in figures.dropna().items()}
    top = text.get("b", "-")
    lines = []
    if np.isfinite(figures["se"]):  # an infinite error adds nothing to the interval
        lines.append(f"({text['se']})")
    if "lower" in text and "upper" in text:
        lines.append(f"[{text['lower']}, {text['upper']}]")
    if text.get("tuned", top) != top:
        lines.append(f"[{text['tuned']}]")
    return top, "\n".join(lines)


def _with_cell_text(column: TableColumn, decimals: pd.Series) -> TableColumn:
    """Return the column with the text of each cell in "top" and "under".

    `decimals` gives the number of decimals by the row's name.
    """
    tops = []
    unders = []
    for name, figures in column.rows.reindex(columns=_CELL_FIGURES).iterrows():
        top, under = _cell_text(figures, decimals[name])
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
    """Return `text` with each of its lines broken between words, to fit a column."""
    lines = text.split("\n")
    return "\n".join(fill(line, _FACT_WIDTH, break_long_words=False) for line in lines)


def _with_facts_as_text(column: TableColumn) -> TableColumn:
    """Return the column with its first-stage F rounded, and a line for each tuned setting."""
    facts = dict(column.facts)
    if isinstance(facts.get(FIRST_STAGE), float):
        facts[FIRST_STAGE] = f"{facts[FIRST_STAGE]:,.1f}"
    if isinstance(facts.get(TUNING), str):
        facts[TUNING] = facts[TUNING].replace(", ", "\n").replace("stage: ", "stage:\n")
    return replace(column, facts=facts)


def _wrapped_facts(columns: list[TableColumn]) -> dict[str, str]:
    """Return each of the `columns`' facts that consist of words, mapped to its wrapped form."""
    texts = [column.facts.get(name) for column in columns for name in (ESTIMATOR, TUNING, ERRORS)]
    return {text: _wrap_fact(text) for text in texts if isinstance(text, str)}


def _default_facts(columns: list[TableColumn], *, explained_in_notes: bool) -> list[str]:
    """Return the names of the facts that any of the `columns` has, but for those in the notes.

    The notes name every widening, and the kind of error of a result. They also say which estimates
    are shown, if that is `explained_in_notes`.
    """
    in_notes = {WIDENED}
    if explained_in_notes:
        in_notes.add(SHOWN)
    has_model = any(N in column.facts for column in columns)
    if not has_model:
        in_notes.add(ERRORS)
    names = []
    for name in FACTS:
        is_known = any(column.facts.get(name) is not None for column in columns)
        if is_known and name not in in_notes:
            names.append(name)
    return names


def regression_table(
    models: object,
    *,
    at: Data = None,
    digits: int | None = None,
    names: Data = None,
    points: Data = None,
    **options: Any,
) -> RegressionTable:
    """Set fitted models side by side, for LaTeX, Word or HTML. It needs the extra ``tables``.

    The figures are those of each model's ``coefficients()``, and the stars follow its p-values.
    Where those belong to a less regularised refit, the tuned estimate stands below in brackets.
    The notes say by how much, and for what, a column's errors were widened.
    Names such as ``a_b``, ``50%`` or ``<b>`` stay text in every format.

    Parameters
    ----------
    models : list, or dict from a column's head to its model
        Fitted regression models, also those of linearmodels, statsmodels and pyfixest, or results
        of ``effect``, ``coefficient``, ``contrast`` and ``impulse_response``.
    at : list, optional
        The points of a curve, or the horizons of an impulse response. By default all of them.
    digits : int, optional
        Decimals. By default 3, and more in a row whose errors would show fewer than two digits.
    names : list of labels, optional
        The aggregates and statistics of an impulse response. By default all of them.
    points : list of grid points, optional
        The points at which to show the response of the curve: by default none, unless there is
        nothing else to show. Beside a response, it also chooses the points of an effect curve.
    **options
        Those of ``maketables.ETable``, such as `keep`, `drop`, `labels`, `caption`, `tab_label`,
        `model_stats`, `signif_code` and `coef_fmt`. `notes` follow the table's own.
        `keep` and `drop` are regular expressions: "price" also finds "residual[price]", and
        "^price$" does not.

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
    # To maketables, None asks for an option's default.
    options = {name: value for name, value in options.items() if value is not None}
    items, heads = _models_and_heads(models)
    if not items:
        raise ValueError("models is empty. Pass a list of fitted models.")
    options.setdefault("model_heads", heads)
    choice = RowChoice(at, names, points)
    _check_choice_applies(choice, items)

    fact_names = list(options.get("model_stats", FACTS))
    columns = [read_column(item, choice, fact_names, maketables) for item in items]
    columns = [_with_facts_as_text(column) for column in columns]

    has_users_format = "coef_fmt" in options
    if has_users_format:
        columns = _with_same_figures(columns)
        options["digits"] = digits
    else:
        decimals = _decimals_by_row(columns, digits)
        columns = [_with_cell_text(column, decimals) for column in columns]
        options["coef_fmt"] = "top:s*\nunder:s"  # "top" as text with stars, above "under"

    if "model_stats" not in options:
        fact_names = _default_facts(columns, explained_in_notes=not has_users_format)
    options["model_stats"] = fact_names
    users_labels = options.get("model_stats_labels", {})
    options["model_stats_labels"] = {ERRORS: "Standard errors"} | users_labels

    table = _lay_out(columns, options, maketables)
    if has_users_format:  # maketables has explained that format, unless the user did
        notes = [table.notes, *notes_on_columns(columns)]
    else:
        cutoffs = options.get("signif_code", maketables.ETable.DEFAULT_SIGNIF_CODE)
        notes = [*notes_on_cells(columns, cutoffs), *notes_on_columns(columns)]
        notes.append(options.get("notes", ""))
    table.notes = " ".join(notes).strip()
    return RegressionTable(table)


def _lay_out(
    columns: list[TableColumn], options: dict[str, Any], maketables: ModuleType
) -> LaidOutTable:
    """Return the table that `maketables` makes of the `columns`, under the given `options`."""
    labels = options.get("labels") or maketables.MTable.DEFAULT_LABELS
    all_names = [name for column in columns for name in column.rows.index]
    row_names = list(dict.fromkeys(all_names))
    options = options | literal_patterns(options, row_names)
    effects = FixedEffectRows.of(columns)
    columns = [effects.mark(column) for column in columns]
    # maketables reads names as formulas, and would rewrite what stands in brackets as a level.
    options = {"cat_template": ""} | options | effects.options(options, labels)
    with warnings.catch_warnings():  # pandas 2 objects to maketables' empty block of facts
        warnings.filterwarnings("ignore", ".*concatenation with empty", FutureWarning)
        table: LaidOutTable = maketables.ETable(columns, **options)

    if "coef" not in table.df.index.get_level_values(0):
        raise ValueError(f"keep and drop leave no row. The rows are {brief(row_names, 12)}.")
    warn_of_idle_patterns(options, row_names)
    table.df = _restore_colons(table.df, row_names, labels)
    table.df = spell_out_fixed_effects(table.df, maketables.ETable.DEFAULT_FE_MARKER)
    table.row_titles = _row_titles(columns, labels)
    wrapped = _wrapped_facts(columns)
    table.df = table.df.map(lambda cell: wrapped.get(cell, cell))
    table.unwrapped = {lines: text for text, lines in wrapped.items()}  # LaTeX has its own widths

    # maketables takes styles anew for each output, so they are kept for then.
    table.styles = {name: options.get(name, {}) for name in _STYLE_OPTIONS}
    # In LaTeX columns of equal width, long names would overprint.
    compact = {"tab_width": None, "data_addlinespace": "0.2ex"}
    table.styles["tex_style"] = compact | table.styles["tex_style"]
    return table


def _row_titles(columns: list[TableColumn], labels: Mapping[str, str]) -> dict[str, str]:
    """Return words for a reader, by name, for the rows whose names our models made up.

    `labels` are the user's names for variables.
    """
    titles = {}
    for column in columns:
        for name, template, variable in column.titles:
            label = labels.get(f"C({variable})", labels.get(variable, variable))
            titles[name] = template.replace("{}", label, 1)
    return titles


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
