"""The rows of a table that say which fixed effects each model has.

maketables reads the effects from one formula, so a plus or a space in a name would mislead it, and
it takes "state × year" and "year × state" for two factors. It is therefore given a plain *key* for
each factor, and the rows' labels by those keys.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from .._inference.columns import TableColumn

_TIMES = " × "


def _parts(factor: str) -> frozenset[str]:
    """Return the variables in a factor's name, whose order makes no difference to the effects."""
    return frozenset(factor.split(_TIMES))


@dataclass(frozen=True)
class FixedEffectRows:
    """The distinct `factors` of a table in alphabetical order, each as it was first spelt."""

    factors: list[str]

    @classmethod
    def of(cls, columns: list[TableColumn]) -> Self:
        """Return the rows for all the factors that any of the `columns` absorbs."""
        first_spellings: dict[frozenset[str], str] = {}
        for column in columns:
            for factor in column.factors:
                first_spellings.setdefault(_parts(factor), factor)
        return cls(sorted(first_spellings.values()))

    def _key(self, name: str) -> str | None:
        """Return the key of the factor with this `name`, or None if the table has no such factor.

        Users may also write an interaction as pyfixest does: "state^year".
        """
        for spelling in (name, name.replace("^", _TIMES).replace(":", _TIMES)):
            for position, factor in enumerate(self.factors):
                if _parts(factor) == _parts(spelling):
                    return f"factor{position:04d}"  # so that the keys sort as the factors do
        return None

    def mark(self, column: TableColumn) -> TableColumn:
        """Return the `column` with the keys of its factors as the formula that maketables reads.

        A dummy for each level counts too, where another column absorbs that variable.
        """
        names = [*column.factors, *column.categories]
        keys = dict.fromkeys(filter(None, map(self._key, names)))
        return replace(column, fixed_effects="+".join(keys) or None)

    def options(self, given: Mapping[str, Any], labels: Mapping[str, str]) -> dict[str, Any]:
        """Return maketables' options `felabels` and `feorder`, in terms of the keys.

        `given` holds the user's options, and `labels` the user's names for variables.
        """
        row_labels = {}
        for factor in self.factors:
            labelled_parts = [labels.get(part, part) for part in factor.split(_TIMES)]
            label = labels.get(factor, _TIMES.join(labelled_parts))
            row_labels[self._key(factor)] = f"{label} fixed effects"
        for name, label in given.get("felabels", {}).items():
            row_labels[self._key(name)] = label
        order = [self._key(name) for name in given.get("feorder", [])]
        return {"felabels": row_labels, "feorder": order}


def spell_out_fixed_effects(cells: pd.DataFrame, markers: tuple[str, str]) -> pd.DataFrame:
    """Return the `cells` with "Yes" and "No" for the two `markers` in the rows of fixed effects."""
    words = dict(zip(markers, ("Yes", "No"), strict=True))
    is_fixed_effect = cells.index.get_level_values(0) == "fe"
    cells = cells.astype(object)
    cells.loc[is_fixed_effect] = cells.loc[is_fixed_effect].map(words.get).to_numpy()
    return cells
