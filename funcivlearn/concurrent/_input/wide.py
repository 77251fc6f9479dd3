"""Wide curves: a row per subject, a column per time, and NaN where nothing was seen."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from sklearn.exceptions import DataConversionWarning

from ..._core.base import Record
from ..._core.input.covariates import Covariates
from ..._core.input.grids import read_layout
from ..._core.input.tables import Table
from ..._core.time.times import TimeAxis, layout_times
from ..._core.typing import BoolArray, Data, FloatArray
from ..._core.warnings import SpecificationWarning, UntidyInputWarning, warn
from .panel import ColumnNames, Evaluate, Panel, outcome_name
from .wide_columns import WideColumns, find_curves, points_of


@dataclass(frozen=True, eq=False)
class WideFormat(Record):
    """The times of y's columns, and where X has its values at those times.

    Attributes
    ----------
    time_name, kind : str
        What results call the time, and its kind, such as numbers or dates.
    times, quadrature : ndarray of shape (n_times,)
        The time of each column of y, and its weight in a score.
    points : list or None
        y's labels without the variable's name, if it has any.
    flat : bool
        Whether y has a single value for each row, so that predictions are vectors.
    columns : WideColumns
        The curves and the subject-level columns of X.
    """

    time_name: str
    kind: str
    times: FloatArray
    quadrature: FloatArray
    points: list[Hashable] | None
    flat: bool
    columns: WideColumns

    @classmethod
    def learn(
        cls, X: Table, y: Table, grid: Data, absorbed: list[int], weights: FloatArray | None
    ) -> "WideFormat":
        """Return the times of y, and the curves of X that match them.

        Parameters
        ----------
        X, y : Table
        grid : array-like or None
            The user's times for the columns of y.
        absorbed : list of int
            The positions of the columns of X whose fixed effects are absorbed.
        weights : ndarray of shape (n_subjects,) or None
            The reference of a category is its first level that carries weight.
        """
        flat = y.flat or (y.n_columns == 1 and y.labels is None)
        if flat:
            _warn_single_period(y)
            y = replace(y, labels=None)
        elif y.labels is None and X.labels is not None:
            y = _labelled_like_first_curve(y, X)
        layout = read_layout(y, grid)
        layout.require_one_curve("Pass one outcome curve.")
        layout.warn_if_spacing_is_lost()
        kind, times = layout_times(layout)
        points = None if y.labels is None else points_of(y, range(y.n_columns))
        return cls(
            time_name=layout.axis_name or X.axis_name or "time",
            kind=kind,
            times=times,
            quadrature=layout.weights,
            points=points,
            flat=flat,
            columns=WideColumns.learn(X, points, len(times), absorbed, weights),
        )

    @property
    def covariates(self) -> Covariates:
        return self.columns.covariates

    def locate(self, X: Table, names: ColumnNames, argument: str) -> list[int]:
        """Return the positions among X's variables of those that `argument` `names`."""
        labels = self.covariates.labels
        one_column_per_variable = Table(X.name, np.empty((0, len(labels))), labels)
        return one_column_per_variable.locate(names, argument)

    def panel(self, X: Table, y: Table, Z: Table | None, weights: FloatArray | None) -> Panel:
        """Return a row for each subject and time at which X, y and Z are all observed.

        `weights` has an entry for each subject.
        """
        n_times = len(self.times)
        outcome = self.outcome(y)
        has_outcome = ~np.isnan(outcome)
        curves, has_regressors = self.columns.read(X, n_times)
        cells = has_outcome & has_regressors
        if Z is None:
            instruments = np.empty((np.count_nonzero(cells), 0))
            instrument_names = []
        else:
            z_columns = WideColumns.learn(Z, self.points, n_times)
            z_curves, has_instruments = z_columns.read(Z, n_times)
            cells &= has_instruments
            instruments = z_columns.encode(Z, z_curves, cells)
            instrument_names = z_columns.covariates.names
        _warn_of_unused(X, has_outcome, cells)
        subjects, time_positions = np.nonzero(cells)
        return Panel(
            kind=self.kind,
            times=self.times[time_positions],
            subjects=subjects,
            outcome=outcome[cells],
            regressors=self.columns.encode(X, curves, cells),
            names=self.covariates.names,
            instruments=instruments,
            instrument_names=instrument_names,
            weights=np.ones(len(subjects)) if weights is None else weights[subjects],
            subject_weights=weights,
            sources=subjects,
            outcome_name=outcome_name(y.labels),
        )

    def outcome(self, y: Table) -> FloatArray:
        """Return y's values, (n_subjects, n_times). Only a curve may have gaps."""
        return y.numbers(allow_nan=not self.flat, remedy="Drop these rows from every input.")

    def predict(self, X: Table, axis: TimeAxis, evaluate: Evaluate) -> FloatArray:
        """Return `evaluate(times, regressors)` wherever X is observed, and NaN elsewhere."""
        curves, cells = self.columns.read(X, len(self.times))
        predictions = np.full(cells.shape, np.nan)
        if cells.any():
            _, time_positions = np.nonzero(cells)
            times = axis.confine(self.kind, self.times[time_positions], "X")
            predictions[cells] = evaluate(times, self.columns.encode(X, curves, cells))
        return predictions[:, 0] if self.flat else predictions


def _labelled_like_first_curve(y: Table, X: Table) -> Table:
    """Return an unlabelled y with the times of the first curve in X, if that is as long."""
    curves = list(find_curves(X, None, y.n_columns).values())
    if curves and len(curves[0]) == y.n_columns:
        return replace(y, labels=points_of(X, curves[0]))
    return y


def _warn_single_period(y: Table) -> None:
    """Warn that a y of one column is read as one period, which may be a long table by mistake."""
    if not y.flat:
        # scikit-learn's checks expect these words.
        warn(
            "A column-vector y was passed when a 1d array was expected. It is read as one period.",
            DataConversionWarning,
        )
    warn(
        "y has one value per row and time is None, so the rows are read as a single period and no "
        "coefficient varies. For a long table, name its columns in time= and subject=.",
        SpecificationWarning,
    )


def _warn_of_unused(X: Table, has_outcome: BoolArray, is_used: BoolArray) -> None:
    """Warn of values of y that are left out, and of subjects without any, by their rows of X.

    `has_outcome` and `is_used` are (n_subjects, n_times).
    """
    if not is_used.any():  # An error follows, which says more.
        return
    is_unused = has_outcome & ~is_used
    if is_unused.any():
        first_row = X.row(int(is_unused.any(axis=1).argmax()))
        warn(
            f"{is_unused.sum()} of the {has_outcome.sum()} values of y are left out, because X or "
            f"Z is missing (NaN) at that time (first: row {first_row!r}).",
            UntidyInputWarning,
        )
    is_empty = ~has_outcome.any(axis=1)
    if is_empty.any():
        warn(
            f"y is empty (all NaN) in {is_empty.sum()} of {len(X)} rows (first: "
            f"{X.row(int(is_empty.argmax()))!r}), and these subjects are left out.",
            UntidyInputWarning,
        )
