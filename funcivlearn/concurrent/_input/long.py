"""Long tables: a row per observation, with its time and subject among the columns."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..._core.base import Record
from ..._core.input import labels as label_rules
from ..._core.input.covariates import Covariates, factorize
from ..._core.input.tables import Table
from ..._core.messages import show
from ..._core.time.times import TimeAxis, read_times
from ..._core.typing import FloatArray
from .panel import ColumnNames, Evaluate, Panel, labelled, outcome_name

_GAP_REMEDY = "Drop these rows from X, y and Z: a subject may have any number of rows."


@dataclass(frozen=True, eq=False)
class LongFormat(Record):
    """The role of each column of a long table X.

    Attributes
    ----------
    time_name : str
        What results call the time.
    time : int
        The position of the time column.
    subject : int or None
        That of the subject column. With None, each row is a subject of its own.
    columns : list of int
        The positions of the regressors.
    covariates : Covariates
        How the regressors are encoded, with dummies for categories.
    """

    time_name: str
    time: int
    subject: int | None
    columns: list[int]
    covariates: Covariates

    @classmethod
    def learn(
        cls,
        X: Table,
        time: Hashable,
        subject: Hashable,
        absorbed: list[int],
        weights: FloatArray | None,
    ) -> "LongFormat":
        """Return the roles of X's columns. All that have no other role are regressors.

        Parameters
        ----------
        X : Table
        time, subject : label or int
            The user's names for those columns. `subject` may be None.
        absorbed : list of int
            The positions of the columns whose fixed effects are absorbed.
        weights : ndarray of shape (n_rows,) or None
            The reference of a category is its first level that carries weight.
        """
        time_position = locate_one(X, time, "time")
        subject_position = None if subject is None else locate_one(X, subject, "subject")
        if time_position == subject_position:
            raise ValueError(f"time and subject both name {show(time)}. Give each its own column.")
        with_roles = [time_position, *absorbed]
        if subject_position is not None:
            with_roles.append(subject_position)
        columns = X.others(with_roles)
        if not columns:
            roles = "time and subject and those absorbed" if absorbed else "time and subject"
            raise ValueError(f"X has no column besides {roles}. Add the regressors.")
        regressors = labelled(X).take(columns)
        regressors.refuse_identifiers()
        time_name = "time" if X.labels is None else str(X.label(time_position))
        covariates = Covariates.learn(regressors, weights=weights)
        return cls(time_name, time_position, subject_position, columns, covariates)

    @property
    def quadrature(self) -> FloatArray:
        """The weight of each column of the outcome in a score. A long table has one."""
        return np.ones(1)

    def locate(self, X: Table, names: ColumnNames, argument: str) -> list[int]:
        """Return the positions among the regressors of the columns that `argument` `names`."""
        positions = X.locate(names, argument)
        for position in positions:
            if position not in self.columns:
                raise ValueError(
                    f"{argument} names {X.label(position)!r}, {self._role(position)}, which is no "
                    "regressor. Leave it out: the intercept already varies with time."
                )
        return [self.columns.index(position) for position in positions]

    def panel(self, X: Table, y: Table, Z: Table | None, weights: FloatArray | None) -> Panel:
        """Return the unsorted panel of X, y and Z, whose rows have these `weights`."""
        kind, times = read_times(X, self.time)
        instruments, instrument_names = self._instruments(X, Z)
        if self.subject is None:
            subjects = np.arange(len(X))
            subject_weights = weights
        else:
            subjects = factorize(X, self.subject)[0]
            subject_weights = None
        return Panel(
            kind=kind,
            times=times,
            subjects=subjects,
            outcome=self.outcome(y),
            regressors=self._regressors(X),
            names=self.covariates.names,
            instruments=instruments,
            instrument_names=instrument_names,
            weights=np.ones(len(X)) if weights is None else weights,
            subject_weights=subject_weights,
            sources=np.arange(len(X)),
            outcome_name=outcome_name(y.labels),
        )

    def outcome(self, y: Table) -> FloatArray:
        """Return the only column of y, which may have no gaps."""
        if y.n_columns > 1:
            raise ValueError(
                f"y has {y.n_columns} columns, but a long table has one outcome per row. For wide "
                "curves, leave time and subject at None."
            )
        return y.numbers(remedy=_GAP_REMEDY)[:, 0]

    def predict(self, X: Table, axis: TimeAxis, evaluate: Evaluate) -> FloatArray:
        """Return `evaluate(times, regressors)` for the rows of X, whose times lie on `axis`."""
        kind, times = read_times(X, self.time)
        return evaluate(axis.confine(kind, times, "X"), self._regressors(X))

    def _regressors(self, X: Table) -> FloatArray:
        """Return the regressors of `X` as numbers (rows, encoded columns)."""
        return self.covariates.encode(labelled(X).take(self.columns))

    def _instruments(self, X: Table, Z: Table | None) -> tuple[FloatArray, list[Hashable]]:
        """Return the encoded instruments and their names. Without Z there are no columns."""
        if Z is None:
            return np.empty((len(X), 0)), []
        self._refuse_roles_in_instruments(X, Z)
        Z.refuse_identifiers()
        covariates = Covariates.learn(Z)
        return covariates.encode(Z), covariates.names

    def _refuse_roles_in_instruments(self, X: Table, Z: Table) -> None:
        """Refuse a Z that repeats the time, the subject or an absorbed column of X."""
        if not X.labels or not Z.labels:
            return
        for position in X.others(self.columns):
            label = X.label(position)
            if isinstance(label, str) and label_rules.key(label) in Z.keys:
                raise ValueError(
                    f"Z holds {show(label)}, {self._role(position)} of X, which would count as an "
                    "instrument. Pass the instruments alone: Z's rows are matched to X's."
                )

    def _role(self, position: int) -> str:
        """Return the words for the role of a column of X that is no regressor."""
        if position in (self.time, self.subject):
            return "the time or subject column"
        return "an absorbed column"


def locate_one(X: Table, name: Hashable, argument: str) -> int:
    """Return the position in X of the single column `name`, which the user gave as `argument`."""
    is_in_index = X.index is not None and name in X.index.names
    if is_in_index and name not in (X.labels or []):
        raise ValueError(
            f"{argument} names {show(name)}, which is in the index of X and not among its columns. "
            "Call reset_index() on the data."
        )
    positions = X.locate(name, argument)
    if len(positions) != 1:
        raise ValueError(
            f"{argument}={show(name)} names {len(positions)} columns. Name exactly one."
        )
    return positions[0]
