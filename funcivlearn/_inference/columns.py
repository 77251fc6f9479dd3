"""A fitted model as a column of a regression table, in the plug-in format of maketables."""

import re
from dataclasses import dataclass, field
from operator import is_
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from .._core.algebra.distributions import pointwise_critical_value
from .._core.base import Estimator
from .report import Report
from .strength import Strength

#: The first three keys of the rows under the estimates are maketables' own. Others are their label.
N, ERRORS, FIRST_STAGE = "N", "se_type", "fstat_1st"
ESTIMATOR, TUNING, SHOWN, SCALE = "Estimator", "Tuning", "Estimates", "Scale"
PRIOR = "Variance from the prior"
FACTS = (ESTIMATOR, TUNING, PRIOR, SHOWN, SCALE, ERRORS, FIRST_STAGE, N)

#: maketables asks a dozen times for each model, and on Dask every answer costs passes over the
#: data. Kept outside the model, its column is neither stored nor cloned with it.
_COLUMNS: "WeakKeyDictionary[Any, tuple[list[Any], TableColumn]]" = WeakKeyDictionary()


class TableMixin:
    """Lets `maketables.ETable` read a model that has `coefficients` and `_report`."""

    def _table_facts(self) -> dict[str, Any]:
        """What the report does not say."""
        return {ESTIMATOR: type(self).__name__}

    def _table_column(self) -> "TableColumn":
        state, (known, column) = _state(self), _COLUMNS.get(self, ([], None))
        if column is None or len(state) != len(known) or not all(map(is_, state, known)):
            model: Any = self
            column = TableColumn.of(model.coefficients(), model._report(), self._table_facts())
            _COLUMNS[self] = _state(self), column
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
        names = (name for name in object.__dir__(self) if not name.startswith("__maketables"))
        return [name for name in names if hasattr(self, name)]


def _state(model: Any) -> list[Any]:
    """The objects that a model holds. Any new fit replaces some of them."""
    parts = vars(model).values()
    return [x for part in parts for x in (_state(part) if isinstance(part, Estimator) else [part])]


@dataclass(frozen=True, eq=False)
class TableColumn(TableMixin):
    """`rows` has maketables' names: b, se, t, p and the ends of intervals, such as ci95l."""

    rows: pd.DataFrame
    outcome: str = ""
    fixed_effects: str | None = None  # joined by "+"
    facts: dict[str, Any] = field(default_factory=dict)

    def _table_column(self) -> "TableColumn":
        return self

    @classmethod
    def of(cls, coefficients: pd.DataFrame, report: Report, facts: dict[str, Any]) -> "TableColumn":
        n, rows = report.n_observations, table_rows(coefficients)
        reported = {
            TUNING: ", ".join(map(_setting, report.tuning, report.tuning.values())) or None,
            PRIOR: prior_fact(coefficients),
            SHOWN: "less regularised refit" if rows["tuned"].notna().any() else None,
            # A cell has room for a count, such as "(50 clusters)", but not for other details.
            ERRORS: re.sub(r" \((?![^)]*\b\d)[^)]*\)", "", report.errors),
            FIRST_STAGE: report.strength and _first_stage(report.strength),
            N: int(n) if n == int(n) else n,
        }
        effects = "+".join(name.replace("+", "plus") for name in report.fixed_effects)
        return cls(rows, str(report.outcome), effects or None, reported | facts)


def prior_fact(coefficients: pd.DataFrame) -> str | None:
    """The largest share of a row's variance that rests on a prior, if any does."""
    if "prior_share" not in coefficients:
        return None
    return "up to " * (len(coefficients) > 1) + f"{coefficients['prior_share'].max():.0%}"


def table_rows(coefficients: pd.DataFrame) -> pd.DataFrame:
    """b is the figure that the error and p-value belong to. If that is a refit, see `tuned`."""
    tuned, error = coefficients["estimate"], coefficients["std_error"]
    shown = coefficients.get("refit", tuned)
    rows = pd.DataFrame({"b": shown, "se": error, "t": shown / error, "p": coefficients["p_value"]})
    rows = rows.assign(ci95l=coefficients["lower"], ci95u=coefficients["upper"])
    if "df" in coefficients:
        margin = pointwise_critical_value(0.9, coefficients["df"].to_numpy()) * error
        rows = rows.assign(ci90l=shown - margin, ci90u=shown + margin)
    rows["tuned"] = tuned.mask(np.isclose(tuned, shown, rtol=1e-9, atol=0))
    if rows.index.nlevels > 1:
        names = [f"{_text(regressor)} on {_text(outcome)}" for outcome, regressor in rows.index]
    else:  # other libraries write the intercept with a capital, and it should share their row
        names = ["Intercept" if name == "intercept" else _text(name) for name in rows.index]
    return rows.set_axis(pd.Index(names, name="Coefficient"))


def _text(name: Any) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _setting(name: str, value: Any) -> str:
    """A number with its name; words speak for themselves."""
    text = f"{value:.3g}" if isinstance(value, float) else str(value).split(" (")[0]
    numeric = re.fullmatch(r"[\d.e+-]+", text)
    return f"{name.removeprefix('n_').replace('_', ' ')} {text}" if numeric else text


def _first_stage(strength: Strength) -> float | str:
    """The effective F, or its range over the regressors, directions or times."""
    low, high = float(strength.effective_f.min()), float(strength.effective_f.max())
    return low if np.isclose(low, high) else f"{low:,.1f} to {high:,.1f}"
