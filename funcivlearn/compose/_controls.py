"""The estimator's controls and absorbed factors, kept out of X's transformer.

They stand in X beside the curves, but are no part of them. So they are split off before the
transformer, and joined to its output unchanged.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin

from .._core.base import Record
from .._core.effects.absorbing import absorbed_columns, factor_sources
from .._core.input.labels import key
from .._core.input.rows import holds_samples
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.running.pipelines import column_index, flatten
from .._core.study.named_roles import NamedRoles
from .._core.typing import Data
from ..concurrent._base import BaseConcurrent
from ..decomposition._fpca import FPCA
from ..many_instruments._base import ControlFunction


@dataclass(frozen=True, eq=False)
class ControlColumns(Record):
    """The columns of X that bypass the transformer: the controls, and the absorbed factors.

    Attributes
    ----------
    schema : Schema
        All the columns of X, as `fit` saw them.
    positions : list of int
        Where the bypassing columns stand among those.
    names : list of str
        What each is called beside the transformed curves.
    """

    schema: Schema
    positions: list[int]
    names: list[str]

    @classmethod
    def find(cls, X: Data, model: BaseEstimator) -> "ControlColumns | None":
        """Return the columns of `X` that `model` names as controls, factors or modifier, if any."""
        modifier = getattr(model, "modifier", None)
        controls = getattr(model, "controls", None)
        absorb = getattr(model, "absorb", None)
        if holds_samples(X):
            if controls is not None:
                raise ValueError(
                    "X is a sequence of samples, which has no columns for controls. Pass a table: "
                    "the samples padded with NaN, and the controls beside them."
                )
            return None
        if controls is None and absorb is None and modifier is None:
            return None

        table = read_table(X, "X")
        named = [*table.locate(controls, "controls"), *absorbed_columns(table, absorb)]
        named += table.locate(modifier, "modifier")
        positions = list(dict.fromkeys(named))
        if len(positions) == table.n_columns:
            arguments = "controls" if absorb is None else "controls with absorb"
            raise ValueError(
                f"{arguments} names every column of X, which leaves no regressor. Name only the "
                "exogenous columns."
            )
        if not positions:  # `absorb` may name only levels of the row index
            return None
        names = [_control_name(table.label(position)) for position in positions]
        return cls(Schema.of(table), positions, names)

    def renamed_arguments(self, X: Data, model: BaseEstimator) -> dict[str, Any]:
        """Return the arguments of `model` that name columns, for those that `join` makes.

        As the user gave them, they name columns of `X`, perhaps by positions that no longer hold.
        """
        table = read_table(X, "X")
        name_at = dict(zip(self.positions, self.names, strict=True))
        arguments: dict[str, Any] = {}
        if getattr(model, "controls", None) is not None:
            positions = table.locate(model.controls, "controls")
            arguments["controls"] = [name_at[position] for position in positions]
        if getattr(model, "modifier", None) is not None:
            arguments["modifier"] = name_at[table.locate(model.modifier, "modifier")[0]]
        if getattr(model, "absorb", None) is not None:
            arguments["absorb"] = []
            for sources in factor_sources(table, model.absorb):
                # A source is a column's position, or a level of the row index with its name first.
                names = [name_at[at] if isinstance(at, int) else at[0] for at in sources]
                is_interaction = len(names) > 1
                arguments["absorb"].append(tuple(names) if is_interaction else names[0])
        return arguments

    def split(self, X: Data, owner: object) -> tuple[Data, Table]:
        """Return the curves in `X`, and the bypassing columns. Errors name the model `owner`."""
        table = self.schema.read(X, owner)
        curves = table.take(table.others(self.positions))
        controls = table.take(self.positions)
        came_as_array = curves.labels is None and table.index is None
        if came_as_array:
            return np.asarray(curves.data), controls
        return curves.data, controls

    def join(self, curves: Data, controls: Table) -> pd.DataFrame:
        """Return the transformed `curves`, followed by the `controls` as they were given."""
        table = read_table(curves, "X", allow_1d=True)
        # Both sides get the same plain index, so that pandas joins them row by row.
        left = pd.DataFrame(table.numbers())
        right = pd.DataFrame(controls.data).reset_index(drop=True)
        joined = pd.concat([left, right], axis=1, ignore_index=True)

        curve_labels = range(table.n_columns) if table.labels is None else table.labels
        joined.columns = column_index([*curve_labels, *self.names], table.axis_name)
        if controls.index is None:
            return joined
        return joined.set_axis(controls.index)


def name_controls(model: BaseEstimator, X: Data, x_transformer: BaseEstimator | None) -> None:
    """Turn an `endogenous` of `model` that names columns of `X` into `controls`, in place.

    One that names the output of `x_transformer` is left as it is.
    """
    roles = NamedRoles.of(model)
    if roles.endogenous is None or holds_samples(X) or not flatten(x_transformer):
        return
    table = read_table(X, "X")
    may_name_output = isinstance(model, ControlFunction | BaseConcurrent)
    if may_name_output and not _names_whole_input(roles.endogenous, table, x_transformer):
        return
    controls = [table.label(position) for position in roles.control_columns(table)]
    model.set_params(endogenous=None, controls=controls or None)


def _names_whole_input(endogenous: Data, X: Table, x_transformer: BaseEstimator | None) -> bool:
    """Return whether `endogenous` can only mean variables of `X`, and no transformed columns.

    Models of scalars may name what comes out of the transformer, such as one of its scores. There
    is no doubt if the labels of `X` do not come out of it, and the names cover its curves.
    """
    replaces_labels = (FPCA, ClassNamePrefixFeaturesOutMixin)
    if not any(isinstance(step, replaces_labels) for step in flatten(x_transformer)):
        return False
    names = [endogenous] if np.isscalar(endogenous) else list(endogenous)
    variables = {label[0] for label in X.keys if isinstance(label, tuple)}
    if not all(key(name) in X.keys or key(name) in variables for name in names):
        return False
    others = X.others(X.locate(names, "endogenous"))
    return not any(isinstance(X.keys[position], float) for position in others)


def _control_name(label: Hashable) -> str:
    """Return a name for the column `label` that cannot be taken for a grid point, as 3 can."""
    if isinstance(label, tuple):
        return " ".join(str(level) for level in label)
    reads_as_word = isinstance(key(label), str)
    if isinstance(label, str) and reads_as_word:
        return label
    return f"control {label}"
