"""The columns seen in `fit`, and the alignment of later input to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import Record
from ..typing import Data
from . import labels as label_rules
from .tables import Table, brief, read_table


@dataclass(frozen=True, eq=False)
class Schema(Record):
    """How many columns an input had, and their labels if it had any."""

    name: str
    n_columns: int
    labels: list[Any] | None

    @classmethod
    def of(cls, table: Table) -> "Schema":
        return cls(table.name, table.n_columns, table.labels)

    def read(self, data: Data, owner: object, *, allow_1d: bool = False) -> Table:
        """Read new data, with its columns in the order of `fit`."""
        return self.align(read_table(data, self.name, allow_1d=allow_1d), owner)

    def align(self, table: Table, owner: object) -> Table:
        """Match columns by label where both sides have labels, and else by position."""
        if self.labels is None or table.labels is None or (table.flat and self.n_columns == 1):
            if table.n_columns != self.n_columns:
                raise ValueError(
                    f"{table.name} has {table.n_columns} features, but {type(owner).__name__} is "
                    f"expecting {self.n_columns} features as input. Pass the columns seen in fit."
                )
            return table
        if table.labels == self.labels:
            return table
        found = {key: j for j, key in enumerate(table.keys)}
        wanted = {label_rules.key(label): label for label in self.labels}
        missing = [label for key, label in wanted.items() if key not in found]
        extra = [table.labels[j] for key, j in found.items() if key not in wanted]
        if missing or extra:
            causes = [f"lacks the columns {brief(missing)}"] * bool(missing)
            causes += [f"has the extra columns {brief(extra)}"] * bool(extra)
            raise ValueError(
                f"{table.name} {' and '.join(causes)}, compared with what "
                f"{type(owner).__name__} saw in fit. Pass the same columns, in any order."
            )
        return table.take([found[key] for key in wanted])

    def publish(self, estimator: Any) -> None:
        """Set scikit-learn's `n_features_in_`, and `feature_names_in_` if all labels are text."""
        estimator.n_features_in_ = self.n_columns
        vars(estimator).pop("feature_names_in_", None)
        if self.labels is not None and all(isinstance(label, str) for label in self.labels):
            estimator.feature_names_in_ = np.array(self.labels, dtype=object)
