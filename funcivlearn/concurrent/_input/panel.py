"""A panel in long form, whichever way it was passed."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.effects.absorbing import Absorber
from ..._core.effects.fixed_effects import interaction, is_nested
from ..._core.input.tables import Table
from ..._core.input.weights import Tally
from ..._core.messages import show
from ..._core.study.dependence import check_cluster_count
from ..._core.study.observations import Observations
from ..._core.typing import FloatArray, IntArray
from .._splines.basis import TimeBasis
from .._splines.rows import Rows

#: Takes the times and the encoded regressors of some observations to their fitted values.
Evaluate = Callable[[FloatArray, FloatArray], FloatArray]
#: What users pass to name columns: a label or a position, a list of them, or None.
ColumnNames = Hashable | Sequence[Hashable]

_FEW_SUBJECTS_REMEDY = (
    "Bands and tests compare subjects, and about 100 or more is best. Check subject=; for one long "
    "series of independent rows, leave it at None."
)


@dataclass(frozen=True, eq=False)
class Panel:
    """One row per observation. Categories are already dummies.

    Attributes
    ----------
    kind : str
        The kind of the times, such as numbers or dates, as `read_times` gives it.
    times, subjects, outcome, weights : ndarray of shape (n_rows,)
    regressors, instruments : ndarray of shape (n_rows, n_columns)
    names, instrument_names : list
        The names of those columns.
    subject_weights : ndarray of shape (n_subjects,) or None
        The user's weights, if each row of the input was a subject of its own.
    sources : ndarray of shape (n_rows,)
        The row of the input that each observation comes from.
    outcome_name : str
    clusters : sequence of ndarray of shape (n_rows,)
        Each row's cluster, in one way or two, if the user named any.
    """

    kind: str
    times: FloatArray
    subjects: IntArray
    outcome: FloatArray
    regressors: FloatArray
    names: list[Hashable]
    instruments: FloatArray
    instrument_names: list[Hashable]
    weights: FloatArray
    subject_weights: FloatArray | None
    sources: IntArray
    outcome_name: str
    clusters: Sequence[IntArray] = ()

    @property
    def n_subjects(self) -> int:
        """The number of subjects in a sorted panel."""
        return int(self.subjects[-1]) + 1

    def sorted(self) -> "Panel":
        """Return a copy without the rows of weight zero, sorted by subjects numbered from 0."""
        kept = np.flatnonzero(self.weights)
        if len(kept) == 0:
            raise ValueError(
                "No observation has a value for every variable and a weight above zero. A "
                "concurrent model needs y, X and Z observed at the same times."
            )
        order = kept[np.argsort(self.subjects[kept], kind="stable")]
        subjects = self.subjects[order]
        starts_subject = np.concatenate([[True], subjects[1:] != subjects[:-1]])
        subject_weights = self.subject_weights
        if subject_weights is not None:
            subject_weights = subject_weights[subjects[starts_subject]]
        return replace(
            self,
            times=self.times[order],
            subjects=np.cumsum(starts_subject) - 1,
            outcome=self.outcome[order],
            regressors=np.ascontiguousarray(self.regressors.take(order, axis=0)),
            instruments=np.ascontiguousarray(self.instruments.take(order, axis=0)),
            weights=self.weights[order],
            subject_weights=subject_weights,
            sources=self.sources[order],
            clusters=[pd.factorize(codes[order], sort=True)[0] for codes in self.clusters],
        )

    def clustered(self, ways: Sequence[IntArray], method: str) -> "Panel":
        """Return the sorted panel with clusters. Each of `ways` has a code per row of the input.

        A pooled fit needs the subjects only for its errors, so the clusters take their place. The
        other methods impute and resample whole subjects, and keep them.
        """
        clusters = [codes[self.sources] for codes in ways]
        if method == "pooled":
            subjects = interaction(clusters)[0]
        elif len(clusters) == 1 and is_nested(self.subjects, clusters[0]):
            subjects = self.subjects
        else:
            raise ValueError(
                f"method={show(method)} resamples whole subjects, so clusters must be one column "
                "that is constant within each subject. Otherwise use method='pooled'."
            )
        return replace(self, subjects=subjects, subject_weights=None, clusters=clusters).sorted()

    def rows(self, n_basis: int, weight_type: str) -> Rows:
        """Return the times and subjects of a sorted panel, with at most `n_basis` functions.

        A frequency weight repeats a row within its subject. Only where that row is the whole
        subject does it count independent copies.
        """
        repeats = np.ones(self.n_subjects)
        if self.subject_weights is not None:
            tally = Tally.of(self.subject_weights, len(self.subject_weights))
            if tally.size(weight_type).frequency:
                repeats = self.subject_weights
        period, periods = pd.factorize(self.times, sort=True)
        first_rows = np.flatnonzero(np.diff(self.subjects, prepend=-1))
        clusters = [codes[first_rows] for codes in self.clusters]
        basis = TimeBasis.spanning(periods, n_basis)
        return Rows(basis, periods, period, self.subjects, repeats, clusters)

    def observations(self, rows: Rows, weight_type: str, absorber: Absorber | None) -> Observations:
        """Return the counts of rows and clusters of a sorted panel, and object to too few.

        The clusters are the subjects, unless the user named others. `rows` are the panel's own.
        The rows that `absorber` drops as singletons do not count.
        """
        weights = absorber.weights if absorber else self.weights
        tally = Tally.of(weights, len(self.weights))
        size = tally.size("frequency" if tally.counts_repeats(weight_type) else "sampling")
        ways = list(self.clusters) or [self.subjects]
        n_clusters = min(int(np.count_nonzero(np.bincount(codes, weights))) for codes in ways)
        if self.clusters:
            remedy = "Use finer clusters if the dependence allows it."
            check_cluster_count(n_clusters, remedy=remedy)
        else:
            check_cluster_count(n_clusters, "The data hold {} subject", _FEW_SUBJECTS_REMEDY)
            has_weight = np.bincount(self.subjects, weights) > 0
            n_clusters = round(rows.repeats[has_weight].sum())
        n_nested = absorber.effects.n_nested(ways) if absorber else 0
        return Observations("cluster", size, n_clusters, n_nested=n_nested)


def outcome_name(labels: Sequence[Hashable] | None) -> str:
    """Return what to call y: the variable of (variable, time) labels, its only label, or "y"."""
    if not labels:
        return "y"
    first = labels[0]
    if isinstance(first, tuple):
        return str(first[0])
    return str(first) if len(labels) == 1 else "y"


def labelled(table: Table) -> Table:
    """Return the table with an array's positions as its labels, so that they survive `take`."""
    if table.labels:
        return table
    return replace(table, labels=list(range(table.n_columns)))
