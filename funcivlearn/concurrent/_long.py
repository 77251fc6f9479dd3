"""Long tables: a row per observation, with its time and subject among the columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.base import Record
from .._core.input import labels as label_rules
from .._core.input.covariates import Covariates, factorize
from .._core.input.tables import Table
from .._core.time.times import TimeAxis, read_times
from .._core.typing import FloatArray
from ._panel import Evaluate, Panel, labelled, outcome_name

_GAP_REMEDY = "Drop these rows from X, y and Z: a subject may have any number of rows."


@dataclass(frozen=True, eq=False)
class LongFormat(Record):
    """The role of each column of a long table."""

    time_name: str
    time: int
    subject: int | None
    columns: list[int]  # the regressors
    covariates: Covariates

    @classmethod
    def learn(
        cls, X: Table, time: Any, subject: Any, absorbed: list[int], weights: FloatArray | None
    ) -> "LongFormat":
        at_time = locate_one(X, time, "time")
        at_subject = None if subject is None else locate_one(X, subject, "subject")
        if at_time == at_subject:
            raise ValueError(f"time and subject both name {time!r}. Give each its own column.")
        columns = X.others([at_time, *absorbed] + ([] if at_subject is None else [at_subject]))
        if not columns:
            raise ValueError(
                f"X has no column besides time and subject{' and those absorbed' * bool(absorbed)}."
                " Add the regressors."
            )
        regressors = labelled(X).take(columns)
        regressors.refuse_identifiers()
        name = "time" if X.labels is None else str(X.label(at_time))
        return cls(
            name, at_time, at_subject, columns, Covariates.learn(regressors, weights=weights)
        )

    def locate(self, X: Table, names: Any, argument: str) -> list[int]:
        """Which of the covariates `argument` names."""
        positions = X.locate(names, argument)
        for j in set(positions) - set(self.columns):
            raise ValueError(
                f"{argument} names {X.label(j)!r}, {self._role(j)}, which is no regressor. Leave "
                "it out: the intercept already varies with time."
            )
        return [self.columns.index(j) for j in positions]

    def _role(self, position: int) -> str:
        named = position in (self.time, self.subject)
        return "the time or subject column" if named else "an absorbed column"

    def panel(self, X: Table, y: Table, Z: Table | None, weights: FloatArray | None) -> Panel:
        kind, times = read_times(X, self.time)
        instruments, names = np.empty((len(X), 0)), []
        if Z is not None:
            self._refuse_roles(X, Z)
            Z.refuse_identifiers()
            covariates = Covariates.learn(Z)
            instruments, names = covariates.encode(Z), covariates.names
        alone = self.subject is None
        return Panel(
            kind=kind,
            times=times,
            subjects=np.arange(len(X)) if self.subject is None else factorize(X, self.subject)[0],
            outcome=self.outcome(y),
            regressors=self.covariates.encode(labelled(X).take(self.columns)),
            names=self.covariates.names,
            instruments=instruments,
            instrument_names=names,
            weights=np.ones(len(X)) if weights is None else weights,
            subject_weights=weights if alone else None,
            sources=np.arange(len(X)),
            outcome_name=outcome_name(y.labels),
        )

    def _refuse_roles(self, X: Table, Z: Table) -> None:
        """Refuse a Z that repeats the time or the subject column, which is no instrument."""
        for j in X.others(self.columns) if X.labels and Z.labels else []:
            label = X.label(j)
            if isinstance(label, str) and label_rules.key(label) in Z.keys:
                raise ValueError(
                    f"Z holds {label!r}, {self._role(j)} of X, which would count as an "
                    "instrument. Pass the instruments alone: Z's rows are matched to X's."
                )

    def outcome(self, y: Table) -> FloatArray:
        if y.n_columns > 1:
            raise ValueError(
                f"y has {y.n_columns} columns, but a long table has one outcome per row. For wide "
                "curves, leave time and subject at None."
            )
        return y.numbers(remedy=_GAP_REMEDY)[:, 0]

    def predict(self, X: Table, axis: TimeAxis, evaluate: Evaluate) -> FloatArray:
        """`evaluate(times, regressors)` for each row."""
        times = axis.confine(*read_times(X, self.time), "X")
        return evaluate(times, self.covariates.encode(labelled(X).take(self.columns)))

    @property
    def quadrature(self) -> FloatArray:
        """The weight of each column of the outcome in a score."""
        return np.ones(1)


def locate_one(X: Table, name: Any, argument: str) -> int:
    """The position of the single column that `argument` names."""
    if X.index is not None and name in X.index.names and name not in (X.labels or []):
        raise ValueError(
            f"{argument} names {name!r}, which is in the index of X and not among its columns. "
            "Call reset_index() on the data."
        )
    positions = X.locate(name, argument)
    if len(positions) != 1:
        raise ValueError(f"{argument}={name!r} names {len(positions)} columns. Name exactly one.")
    return positions[0]
