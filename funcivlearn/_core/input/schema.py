"""The columns seen in `fit`, and the alignment of later input to them."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from ..base import Record
from ..typing import Data
from . import labels as label_rules
from .labels import Label
from .tables import Table, brief, read_table


def through_formula(X: Data, owner: object, labels: list[Label] | None = None) -> Data:
    """Return the X of tidy rows if a formula fitted the model `owner`, and any other X as it is.

    A table is no tidy one if it has just the column `labels`: by default, those of the fitted X.
    """
    formula = getattr(owner, "formula_", None)
    if formula is None or not hasattr(X, "columns"):
        return X
    fitted_keys = {label_rules.key(label) for label in labels or formula.labels}
    if {label_rules.key(label) for label in X.columns} == fitted_keys:
        return X
    return formula.regressors(X)


@dataclass(frozen=True, eq=False)
class Schema(Record):
    """The columns that an input had in `fit`.

    Attributes
    ----------
    name : str
        The argument that the input came in, such as "X".
    n_columns : int
    labels : list or None
        The label of each column; None for an array.
    """

    name: str
    n_columns: int
    labels: list[Label] | None

    @classmethod
    def of(cls, table: Table) -> "Schema":
        return cls(table.name, table.n_columns, table.labels)

    def read(self, data: Data, owner: object, *, allow_1d: bool = False) -> Table:
        """Read new `data`, and put its columns in the order of `fit`.

        `owner` is the estimator, which messages name. With `allow_1d`, a 1-D array is one column.
        If a formula fitted it, the `data` of X may also be tidy rows, to which that is applied.
        """
        if self.name == "X":
            data = through_formula(data, owner, self.labels)
        return self.align(read_table(data, self.name, allow_1d=allow_1d), owner)

    def align(self, table: Table, owner: object) -> Table:
        """Return `table` with its columns in the order of `fit`, and refuse any others.

        Columns are matched by label where both sides have labels, and else by position. `owner`
        is the estimator, which messages name.
        """
        owner_name = type(owner).__name__
        is_lone_series = table.flat and self.n_columns == 1  # whose name does not matter
        if self.labels is None or table.labels is None or is_lone_series:
            if table.n_columns != self.n_columns:
                raise ValueError(
                    f"{table.name} has {table.n_columns} features, but {owner_name} is "
                    f"expecting {self.n_columns} features as input. Pass the columns seen in fit."
                )
            return table
        if table.labels == self.labels:
            return table

        new_positions = {key: position for position, key in enumerate(table.keys)}
        fitted_labels = {label_rules.key(label): label for label in self.labels}
        missing = [label for key, label in fitted_labels.items() if key not in new_positions]
        extra = [table.labels[j] for key, j in new_positions.items() if key not in fitted_labels]
        causes = []
        if missing:
            causes.append(f"lacks the columns {brief(missing)}")
        if extra:
            causes.append(f"has the extra columns {brief(extra)}")
        if causes:
            raise ValueError(
                f"{table.name} {' and '.join(causes)}, compared with what "
                f"{owner_name} saw in fit. Pass the same columns, in any order."
            )
        return table.take([new_positions[key] for key in fitted_labels])

    def publish(self, estimator: BaseEstimator) -> None:
        """Set scikit-learn's `n_features_in_`, and `feature_names_in_` if all labels are text."""
        estimator.n_features_in_ = self.n_columns
        vars(estimator).pop("feature_names_in_", None)  # left by an earlier fit
        formula = getattr(estimator, "formula_", None)
        if formula is not None and formula.labels != self.labels:
            del estimator.formula_  # it made the X of an earlier fit, and does not make this one
        if self.labels is not None and all(isinstance(label, str) for label in self.labels):
            estimator.feature_names_in_ = np.array(self.labels, dtype=object)
