"""What a reader sees of a fitted model. Summaries and tables are made from it."""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from .._core.typing import FloatArray
from ..results._numbers import format_number
from ..results._stored import WHOLE_ERROR_FACTOR
from ..results._summary import Summary
from .explanations import explain
from .strength import Strength

#: Up to this many dummies of one category are printed: the days of a week are, the months not.
_MOST_DUMMIES = 6
_WIDENINGS = "These standard errors were multiplied, to allow for"
_REFIT_NOTE = (
    "Errors, intervals and p-values belong to the less regularised refit. The tuned estimate "
    "stands apart, in the last column."
)


@dataclass(frozen=True, eq=False)
class Report:
    """All that a summary prints of a model, and all that a table of several models says of it.

    Attributes
    ----------
    title : str
    sections : dict
        From a heading to a dict of facts, a table or a list of tests, in the order of reading.
        In place of its content, a section may hold a function that computes it. Only a summary
        calls that, so a table of several models pays for nothing that it does not show.
    estimates : sequence of str
        The headings of the sections that hold estimates.
    strength : Strength or None
        The instruments' strength, whose caution becomes a note.
    dummies : collection
        The rows of the estimates that are dummies among the controls. A long run is folded.
    notes : sequence of str
    outcome, errors : str
        The outcome's name, and the kind of error in words.
    n_observations : float
    tuning : dict
        The settings that were tuned or given, by name.
    fixed_effects : sequence of str
        The names of the absorbed factors.
    adjustments : dict
        From each widening of the estimates' errors to its factors, as `Estimates.factors` gives.
    n_clusters : int
        The number of clusters, in the coarser way if there are two; 0 without clustered errors.
    meaning : str
        A sentence for a table's notes that says what a row of estimates measures, unless it is
        an ordinary slope.
    quantity : str
        What the summary's first sentence calls the estimate that leads.
    opening : str
        What the summary says first in place of that estimate, where it would mislead.
    """

    title: str
    sections: dict[str, Any]
    estimates: Sequence[str] = ()
    strength: Strength | None = None
    dummies: Collection[Hashable] = ()
    notes: Sequence[str] = ()
    outcome: str = "y"
    n_observations: float = 0
    errors: str = ""
    tuning: dict[str, Any] = field(default_factory=dict)
    fixed_effects: Sequence[str] = ()
    adjustments: Mapping[str, FloatArray] = field(default_factory=dict)
    n_clusters: int = 0
    meaning: str = ""
    quantity: str = "coefficient"
    opening: str = ""

    def summary(self) -> Summary:
        """Return the report as users read it."""
        sections: dict[str, Any] = {}
        last_estimates = [heading for heading in self.sections if heading in self.estimates][-1:]
        for heading, content in self.sections.items():
            if callable(content):
                content = content()
            if isinstance(content, list) and content:
                content = pd.concat([test.to_frame() for test in content])
            if len(content):
                sections[heading] = content
            if heading in last_estimates and self.adjustments:
                sections[_WIDENINGS] = {
                    name: _describe_factors(factors) for name, factors in self.adjustments.items()
                }
        headline = self.opening or self._headline()
        return Summary(
            self.title, sections, self._notes(), self._folds(), headline, explain(sections)
        )

    def _headline(self) -> str:
        """Return the first endogenous regressor's estimate as a sentence, if there is one."""
        if not self.estimates or not len(self.sections[self.estimates[0]]):
            return ""
        table = self.sections[self.estimates[0]]
        instrumented = [] if self.strength is None else self.strength.regressors()
        position = next((j for j, name in enumerate(table.index) if name in instrumented), 0)
        row = table.iloc[position]
        # The interval belongs to the refit, where there is one.
        estimate = row.get("refit", row["estimate"])
        ends = f"{format_number(row['lower'])} to {format_number(row['upper'])}"
        sentence = (
            f"For {table.index[position]}, the {self.quantity} is {format_number(estimate)}, "
            f"with a 95% interval from {ends}."
        )
        is_weak = self.strength is not None and self.strength.caution() is not None
        if self.notes or is_weak:
            sentence += " Read the notes at the end before you rely on it."
        return sentence

    def _notes(self) -> tuple[str, ...]:
        """Return the model's notes and those that follow from its tables, each of them once."""
        notes = list(self.notes)
        caution = None if self.strength is None else self.strength.caution()
        if caution:
            notes.append(caution)
        if any("refit" in self.sections[heading] for heading in self.estimates):
            notes.append(_REFIT_NOTE)
        return tuple(dict.fromkeys(notes))

    def _folds(self) -> dict[Hashable, str]:
        """Return, for each dummy in a long run of them, what to print in place of the run."""
        folds: dict[Hashable, str] = {}
        for category, run in groupby(self.dummies, _category_of):
            names = list(run)
            if len(names) > _MOST_DUMMIES:
                line = f"{category}: {len(names)} dummies, in coefficients()"
                folds |= dict.fromkeys(names, line)
        return folds


def _category_of(dummy: Hashable) -> str:
    """Return "month" for a dummy that is called "month[May]", "month_May" or "month5"."""
    return re.split(r"\[|_(?=[^_]*$)|\d+$", str(dummy))[0]


def factor_range(factors: FloatArray | float) -> str:
    """Return the `factors` of some rows as "1.20", or as "1.05 to 1.20" if they differ.

    Rows without an error are left out, and so are those whose whole error is the adjustment. If
    that leaves none, there is no text.
    """
    factors = np.atleast_1d(factors)
    ordinary = factors[factors <= WHOLE_ERROR_FACTOR]
    if not len(ordinary):
        return ""
    lowest = f"{ordinary.min():.2f}"
    highest = f"{ordinary.max():.2f}"
    return lowest if lowest == highest else f"{lowest} to {highest}"


def whole_error_words(factors: FloatArray | float) -> str:
    """Return words for an adjustment that is the whole error of some rows, and otherwise none."""
    is_whole = np.asarray(factors) > WHOLE_ERROR_FACTOR
    if is_whole.all():
        return "the whole error"
    return "the whole error of some rows" if is_whole.any() else ""


def _describe_factors(factors: FloatArray) -> str:
    """Return one adjustment's `factors` in words: the only one, or their range over the rows."""
    size = factor_range(factors)
    parts = []
    if size:
        parts.append(f"× {size}, by row" if " to " in size else f"× {size}")
    parts.append(whole_error_words(factors))
    return "; ".join(part for part in parts if part)
