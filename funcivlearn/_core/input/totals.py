"""Rows that sum up other rows, as spreadsheets and `pivot_table(margins=True)` add them.

Read as an observation, such a row is a huge outlier, and counts all the others twice. It is known
by its label. Since a firm may be called Total too, it gets a warning and is never dropped.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..typing import BoolArray, Data
from ..warnings import UntidyInputWarning, warn

#: "Grand Total", "Total (all regions)" and "2020 subtotal", also in a few other languages.
_TOTAL = r"(sub-?)?totals?|totale|totaal|totalt|(ins)?gesamt|summe|合計|合计"
_TOTAL_LABEL = re.compile(rf"({_TOTAL})(\W.*)?|.*[\W_]({_TOTAL})\W*", re.IGNORECASE)
#: Each of those words holds one of these, which are far quicker to look for.
_TOTAL_STEMS = ("tota", "gesamt", "summe", "合")
#: These count only as the whole label. In capitals they are codes: ALL and SUM are shares.
_SUMMARY_LABEL = re.compile(r"\s*([Aa]ll|[Ss]um|[Mm]ean|[Aa]verage|[Aa]vg|[Oo]verall)\W*")
#: Of a longer index only this many labels at each end are read, where such rows are added.
_LABELS_AT_EACH_END = 5000
#: Published totals differ from the sum of their rounded parts by less than this share.
_ROUNDING = 1e-3


def total_labels(labels: Iterable[object]) -> list[str]:
    """Return those of the labels that name a total or a mean."""
    words = [label for label in labels if isinstance(label, str)]
    summaries = list(filter(_SUMMARY_LABEL.fullmatch, words))
    all_text = " ".join(words).lower()
    if not any(stem in all_text for stem in _TOTAL_STEMS):
        return summaries
    return [word for word in words if _TOTAL_LABEL.fullmatch(word.strip())] + summaries


def adds_up(data: Data, is_total: BoolArray) -> bool:
    """Return whether the rows marked in `is_total` sum up the others, in some column of `data`."""
    if not isinstance(data, pd.DataFrame):
        return False
    values = data.select_dtypes("number").to_numpy(dtype=float, na_value=0)
    totals = values[is_total].sum(axis=0)
    sums = values[~is_total].sum(axis=0)
    agree = np.abs(totals - sums) < _ROUNDING * np.abs(sums)
    # In two groups of equal size, a column such as the year adds up to the same by itself.
    return bool(agree.any() and is_total.sum() < (~is_total).sum())


def warn_of_total(label: str, where: str) -> None:
    """Warn that the rows under `label` in the index or column `where` may sum up the others."""
    warn(
        f"{where} has the label {label!r}, which usually marks a sum or a mean of other rows, and "
        "counts here like any other. Drop such rows from every input; if they are observations of "
        "their own, rename the label.",
        UntidyInputWarning,
    )


def warn_of_total_rows(index: pd.Index | None) -> None:
    """Warn if some level of a row index has a label such as "Total"."""
    if index is None:
        return
    is_multiple = isinstance(index, pd.MultiIndex)
    for level, labels in enumerate(index.levels if is_multiple else [index]):
        if isinstance(labels, pd.CategoricalIndex):
            labels = labels.categories
        if labels.dtype.kind not in "OU" or isinstance(labels, pd.PeriodIndex):
            continue
        if len(labels) > 2 * _LABELS_AT_EACH_END:
            labels = labels[:_LABELS_AT_EACH_END].append(labels[-_LABELS_AT_EACH_END:])
        for label in total_labels(labels.tolist()):
            # Levels and categories still list a label after its rows were dropped.
            if label in index.unique(level):
                # X, y and Z share their index. Under one name, Python shows the warning once.
                warn_of_total(label, "The row index")
                return
