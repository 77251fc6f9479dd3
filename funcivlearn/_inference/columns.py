"""A fitted model as a column of a regression table, in the plug-in format of maketables.

A column has *rows*, which are the estimates, and *facts*, which are the lines under them, such as
the number of observations. maketables reads both through attributes whose names begin with
`__maketables`. Users' pickles hold this module's path, and the name and fields of `TableColumn`.
"""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._core.algebra.distributions import pointwise_critical_value
from .._core.base import Estimator
from .._core.typing import FloatArray
from .report import Report, factor_range, whole_error_words
from .strength import Strength

# The keys of the facts. The first four are maketables' own, and it has a label for each.
N = "N"
ERRORS = "se_type"
FIRST_STAGE = "fstat_1st"
N_CLUSTERS = "n_clusters"
# Each of the others is its own label.
ESTIMATOR = "Estimator"
TUNING = "Tuning"
PRIOR = "Variance from the prior"
SHOWN = "Estimates"
SCALE = "Scale"
WIDENED = "Errors adjusted by"
#: No line of its own: what stands for `ESTIMATOR` if the model used no instruments.
_UNINSTRUMENTED = "Estimator without instruments"
#: The facts that a table shows unless the user chooses others, in their order.
FACTS = (ESTIMATOR, TUNING, PRIOR, SHOWN, SCALE, ERRORS, WIDENED, FIRST_STAGE, N)

#: Words in parentheses that hold no count, such as "(CR1)" but not "(50 clusters)".
_DETAIL_WITHOUT_COUNT = re.compile(r" \((?![^)]*\b\d)[^)]*\)")
#: Where a description of errors turns from their kind to a remark on them.
_START_OF_REMARK = re.compile(r"; |, of a ")
#: The name of a dummy, "month[May]", or of a first-stage residual, "residual[price]".
_NAME_WITH_BRACKETS = re.compile(r"(?P<before>.+?)\[(?P<within>.+)\]")
#: A category as a formula marks it: "C(month)", or "C(`unit size`)".
_MARKED_CATEGORY = re.compile(r"C\(\s*`?(?P<column>[^`(),]+?)`?\s*\)")
#: The kinds of error whose words can go on with "by firm".
_CLUSTERED = re.compile(r"^(clustered(?: in two ways)?|cluster jackknife, CR3) (?=\()")
#: Figures that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-9


class _ReportingModel(Protocol):
    """What a model needs, to become a column."""

    def coefficients(self) -> pd.DataFrame:
        """Return a row for each estimate, with its error, interval and p-value."""

    def _report(self) -> Report:
        """Return what a summary or a table says of the model."""


class _KeptColumn(NamedTuple):
    """A model's column, with the objects that the model held when the column was made."""

    held_objects: list[object]
    column: "TableColumn"


#: maketables asks a dozen times for each model, and on Dask every answer costs passes over the
#: data. Kept outside the model, its column is neither stored nor cloned with it.
_KEPT_COLUMNS: "WeakKeyDictionary[TableMixin, _KeptColumn]" = WeakKeyDictionary()


class TableMixin:
    """Lets `maketables.ETable` read a model that has `coefficients` and `_report`."""

    #: What a table calls the estimator if it used no instruments. "{}" stands for its class.
    _name_without_instruments: ClassVar[str] = "least squares ({})"

    def _table_facts(self) -> dict[str, Any]:
        """Return the facts that the report lacks, or that take the place of the report's."""
        name = type(self).__name__
        return {ESTIMATOR: name, _UNINSTRUMENTED: self._name_without_instruments.format(name)}

    def _table_column(self) -> "TableColumn":
        """Return the model's column, which is computed once for each fit."""
        kept = _KEPT_COLUMNS.get(self)
        if kept is not None and _are_identical(kept.held_objects, _held_objects(self)):
            return kept.column
        model = cast(_ReportingModel, self)
        column = TableColumn.of(model.coefficients(), model._report(), self._table_facts())
        formula = getattr(self, "formula_", None)
        if formula is not None and formula.clusters:
            column = column.clustered_by(formula.clusters)
        _KEPT_COLUMNS[self] = _KeptColumn(_held_objects(self), column)
        return column

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._table_column().rows.copy()

    @property
    def __maketables_depvar__(self) -> str:
        return self._table_column().outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return self._table_column().fixed_effects

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self.__maketables_stat__(ERRORS), "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [key for key in FACTS if self.__maketables_stat__(key) is not None]

    def __maketables_stat__(self, key: str) -> Any:
        return self._table_column().facts.get(key)

    def __dir__(self) -> list[str]:
        # scikit-learn reads every attribute to list it, which would compute the table.
        names = [name for name in object.__dir__(self) if not name.startswith("__maketables")]
        return [name for name in names if hasattr(self, name)]


def _held_objects(model: object) -> list[object]:
    """Return the attributes of `model` and of the models in it. Any new fit replaces some."""
    objects = []
    for attribute in vars(model).values():
        if isinstance(attribute, Estimator):
            objects += _held_objects(attribute)
        else:
            objects.append(attribute)
    return objects


def _are_identical(first: list[object], second: list[object]) -> bool:
    """Return whether two lists hold the very same objects, in the same order."""
    if len(first) != len(second):
        return False
    return all(one is other for one, other in zip(first, second, strict=True))


class RowTitle(NamedTuple):
    """Words for a reader, in place of a row's name that the model made up.

    The title is `template`, with the user's label for `variable` in place of its first "{}".
    """

    name: str
    template: str
    variable: str


@dataclass(frozen=True, eq=False)
class TableColumn(TableMixin):
    """One column of a regression table.

    Attributes
    ----------
    rows : DataFrame
        A row for each estimate, with the figures that `table_rows` describes. A result whose
        interval does not follow from its error also has that interval, in "lower" and "upper".
    outcome : str
        The column's head.
    fixed_effects : str or None
        The absorbed factors as maketables reads them, joined by "+".
    facts : dict
        The lines under the estimates, by their keys.
    factors : tuple of str
        The absorbed factors under their true names, with " × " between an interaction's parts.
    titles : tuple of RowTitle
    notes : tuple of str
        Sentences for under the table: what the rows measure, and how the errors were made.
    categories : tuple of str
        The variables that have a dummy for each level but one, which amounts to fixed effects.
    """

    rows: pd.DataFrame
    outcome: str = ""
    fixed_effects: str | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    factors: tuple[str, ...] = ()
    titles: tuple[RowTitle, ...] = ()
    notes: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()

    def _table_column(self) -> "TableColumn":
        return self

    def clustered_by(self, names: Sequence[str]) -> "TableColumn":
        """Return the column with the `names` of the cluster variables in its line on errors."""
        variables = " and ".join(names)
        # The count goes on a line of its own, so that the cell does not widen the column.
        errors = _CLUSTERED.sub(lambda kind: f"{kind[1]} by {variables}\n", self.facts[ERRORS])
        return replace(self, facts=self.facts | {ERRORS: errors})

    @classmethod
    def of(cls, coefficients: pd.DataFrame, report: Report, facts: dict[str, Any]) -> "TableColumn":
        """Return the column of a model with these `coefficients` and this `report`.

        The model's own `facts` are added to the report's, or take their place.
        """
        rows = table_rows(coefficients)
        settings = [_describe_setting(name, value) for name, value in report.tuning.items()]
        n = report.n_observations
        reported_facts = {
            TUNING: ", ".join(settings) or None,
            PRIOR: prior_fact(coefficients),
            SHOWN: "less regularised refit" if rows["tuned"].notna().any() else None,
            ERRORS: errors_fact(report.errors),
            WIDENED: _widening_fact(report.adjustments),
            FIRST_STAGE: None if report.strength is None else _first_stage_fact(report.strength),
            N: int(n) if n == int(n) else n,
            N_CLUSTERS: report.n_clusters or None,
        }
        all_facts = reported_facts | facts
        name_without_instruments = all_facts.pop(_UNINSTRUMENTED)
        if report.strength is None:
            all_facts[ESTIMATOR] = name_without_instruments
        notes = [report.meaning]
        errors_in_full = coefficients.attrs.get("errors") or report.errors
        if errors_in_full != reported_facts[ERRORS]:
            notes.append(errors_note(errors_in_full))
        notes.append(widening_note(report.adjustments))
        # To maketables, a plus would start another factor.
        spelt_factors = [name.replace("+", "plus") for name in report.fixed_effects]
        return cls(
            rows=rows,
            outcome=str(report.outcome),
            fixed_effects="+".join(spelt_factors) or None,
            facts=all_facts,
            factors=tuple(report.fixed_effects),
            titles=_row_titles(rows.index, report.dummies),
            notes=tuple(note for note in notes if note),
            categories=categories_of(_as_text(dummy) for dummy in report.dummies),
        )


def table_rows(coefficients: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """Return a table like that of `coefficients()` under maketables' names for its figures.

    "b" is the estimate to which the error "se", the ratio "t" and the p-value "p" belong. If that
    is a less regularised refit, "tuned" holds the tuned estimate, and otherwise NaN. The ends of a
    95% interval are "ci95l" and "ci95u". `level` is that of the intervals in `coefficients`.
    """
    tuned = coefficients["estimate"]
    shown = coefficients.get("refit", tuned)
    error = coefficients["std_error"]
    rows = pd.DataFrame({"b": shown, "se": error, "t": shown / error, "p": coefficients["p_value"]})
    if "df" in coefficients:
        margin = pointwise_critical_value(0.9, coefficients["df"].to_numpy()) * error
        rows["ci90l"] = shown - margin
        rows["ci90u"] = shown + margin
    rows[f"ci{100 * level:g}l"] = coefficients["lower"]
    rows[f"ci{100 * level:g}u"] = coefficients["upper"]
    rows["tuned"] = tuned.mask(np.isclose(tuned, shown, rtol=_ROUNDING, atol=0))
    return rows.set_axis(_row_names(rows.index))


def _row_names(labels: pd.Index) -> pd.Index:
    """Return a distinct name for each of the `labels`, which may be pairs (outcome, regressor)."""
    if labels.nlevels > 1:
        names = [f"{_as_text(regressor)} on {_as_text(outcome)}" for outcome, regressor in labels]
        return distinct_names(names)

    names = [_as_text(label) for label in labels]
    if "intercept" in names:
        # The model's intercept comes after X's columns, which may bear the same name.
        position = len(names) - 1 - names[::-1].index("intercept")
        names = [f"{name} (column of X)" if name.lower() == "intercept" else name for name in names]
        names[position] = "Intercept"  # as other libraries spell it, so that they share the row
    return distinct_names(names)


def distinct_names(names: list[str]) -> pd.Index:
    """Return the `names` as the index of a column's rows, with a number on each repeat."""
    counts: Counter[str] = Counter()
    distinct = []
    for name in names:
        counts[name] += 1
        distinct.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return pd.Index(distinct, name="Coefficient")


def _as_text(label: Hashable) -> str:
    """Return a label as text, with a space between its levels if it has several."""
    if isinstance(label, tuple):
        return " ".join(str(level) for level in label).strip()
    return str(label)


def _variable_and_level(dummy: re.Match[str]) -> tuple[str, str]:
    """Return ("month", "May") for the matched name "month[May]", or "C(month)[T.May]"."""
    marked = _MARKED_CATEGORY.fullmatch(dummy["before"])
    if marked is None:
        return dummy["before"], dummy["within"]
    return marked["column"], dummy["within"].removeprefix("T.")


def categories_of(dummies: Iterable[str]) -> tuple[str, ...]:
    """Return the variables whose levels the `dummies` stand for, each once."""
    matches = [_NAME_WITH_BRACKETS.fullmatch(name) for name in dummies]
    variables = [_variable_and_level(match)[0] for match in matches if match]
    return tuple(dict.fromkeys(variables))


def _row_titles(names: pd.Index, dummies: Collection[Hashable]) -> tuple[RowTitle, ...]:
    """Return titles for those of the rows' `names` that are `dummies` or first-stage residuals."""
    dummy_names = {_as_text(dummy) for dummy in dummies}
    titles = []
    for name in names:
        match = _NAME_WITH_BRACKETS.fullmatch(name)
        if match is None:
            continue
        if name in dummy_names:
            variable, level = _variable_and_level(match)
            titles.append(RowTitle(name, "{}: " + level, variable))
        elif match["before"] == "residual" and match["within"] in names:
            titles.append(RowTitle(name, "First-stage residual of {}", match["within"]))
    return tuple(titles)


def _describe_setting(name: str, value: object) -> str:
    """Return a tuned setting for a cell: "components 3" for a number, and words by themselves."""
    text = f"{value:.3g}" if isinstance(value, float) else str(value)
    text, _, _ = text.partition(" (")  # a cell has no room for details
    is_number = re.fullmatch(r"[\d.e+-]+", text)
    if not is_number:
        # By itself, "least squares" would seem to say that the model has no instruments.
        return f"{name}: {text}" if name == "first stage" else text
    words = name.removeprefix("n_").replace("_", " ")
    return f"{words} {text}"


def _first_stage_fact(strength: Strength) -> float | str:
    """Return the effective F, or its range over the regressors, directions or times."""
    lowest = float(strength.effective_f.min())
    highest = float(strength.effective_f.max())
    if np.isclose(lowest, highest):
        return lowest
    return f"{lowest:,.1f} to {highest:,.1f}"


def prior_fact(coefficients: pd.DataFrame) -> str | None:
    """Return the largest share of a row's variance that rests on a prior; None without a prior."""
    if "prior_share" not in coefficients:
        return None
    largest = f"{coefficients['prior_share'].max():.0%}"
    return f"up to {largest}" if len(coefficients) > 1 else largest


def errors_fact(errors: str) -> str:
    """Return the kind of `errors` for a cell, which has room for a count but no other detail."""
    kind = _START_OF_REMARK.split(errors)[0]
    return _DETAIL_WITHOUT_COUNT.sub("", kind)


def errors_note(errors: str) -> str:
    """Return the sentence that gives the description of the `errors` in full, if there is one."""
    return f"Errors: {errors}." if errors else ""


def _widening_fact(adjustments: Mapping[str, FloatArray]) -> str | None:
    """Return the factor by which all `adjustments` together multiplied the errors, if any did."""
    if not adjustments:
        return None
    overall = np.prod(list(adjustments.values()), axis=0)
    size = factor_range(overall)
    parts = [] if size in ("", "1.00") else [f"× {size}"]
    parts.append(whole_error_words(overall))
    return "; ".join(part for part in parts if part) or None


def widening_note(adjustments: Mapping[str, FloatArray | float], *, pooled: bool = False) -> str:
    """Return the sentences that name each of the `adjustments` with its factor, if there are any.

    One that rounds to 1 in every row is left out. A `pooled` factor is an average over rows.
    """
    clauses = []
    sentences = []
    for name, factors in adjustments.items():
        size = factor_range(factors)
        if size not in ("", "1.00"):
            clauses.append(f"{size} for {name}")
        whole_error = whole_error_words(factors)
        if whole_error:
            sentences.append(f"{whole_error.capitalize()} is for {name}.")
    if clauses:
        subject = "On average, errors" if pooled else "Errors"
        sentences.insert(0, f"{subject} were multiplied by {'; by '.join(clauses)}.")
    return " ".join(sentences)
