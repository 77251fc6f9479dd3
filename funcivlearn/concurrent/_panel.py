"""A panel in long form, whichever way it was passed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.effects.absorbing import Absorber
from .._core.effects.fixed_effects import interaction, is_nested
from .._core.input.tables import Table
from .._core.input.weights import Tally
from .._core.study.dependence import check_cluster_count
from .._core.study.doubts import warn_if_clusters_are_few
from .._core.study.observations import Observations
from .._core.typing import FloatArray, IntArray
from ._basis import TimeBasis
from ._rows import Rows

#: From the times and the encoded regressors of some observations to their fitted values
Evaluate = Callable[[FloatArray, FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class Panel:
    """One row per observation. Categories are already dummies."""

    kind: str  # of the times, as `read_times` gives it
    times: FloatArray
    subjects: IntArray
    outcome: FloatArray
    regressors: FloatArray
    names: list[Any]
    instruments: FloatArray
    instrument_names: list[Any]
    weights: FloatArray
    subject_weights: FloatArray | None  # if each row of the input was a subject of its own
    sources: IntArray  # the row of the input that each observation comes from
    outcome_name: str
    clusters: Sequence[IntArray] = ()  # one way or two, if the user named any

    def sorted(self) -> "Panel":
        """A copy without the rows of weight zero, sorted by subjects numbered from 0."""
        kept = np.flatnonzero(self.weights)
        if len(kept) == 0:
            raise ValueError(
                "No observation has a value for every variable and a weight above zero. A "
                "concurrent model needs y, X and Z observed at the same times."
            )
        order = kept[np.argsort(self.subjects[kept], kind="stable")]
        subjects = self.subjects[order]
        first = np.concatenate([[True], subjects[1:] != subjects[:-1]])
        own = self.subject_weights
        return replace(
            self,
            times=self.times[order],
            subjects=np.cumsum(first) - 1,
            outcome=self.outcome[order],
            regressors=np.ascontiguousarray(self.regressors.take(order, axis=0)),
            instruments=np.ascontiguousarray(self.instruments.take(order, axis=0)),
            weights=self.weights[order],
            subject_weights=None if own is None else own[subjects[first]],
            sources=self.sources[order],
            clusters=[pd.factorize(codes[order], sort=True)[0] for codes in self.clusters],
        )

    def clustered(self, codes: Sequence[IntArray], method: str) -> "Panel":
        """With a cluster for each row of the input. A pooled fit needs the subjects no longer."""
        clusters = [each[self.sources] for each in codes]
        if method != "pooled" and (len(codes) > 1 or not is_nested(self.subjects, clusters[0])):
            raise ValueError(
                f"method={method!r} resamples whole subjects, so clusters must be one column that "
                "is constant within each subject. Otherwise use method='pooled'."
            )
        subjects = interaction(clusters)[0] if method == "pooled" else self.subjects
        return replace(self, subjects=subjects, subject_weights=None, clusters=clusters).sorted()

    def rows(self, n_basis: int, weight_type: str) -> Rows:
        """The times and subjects of a sorted panel.

        Repeats of a row stay within its subject, unless that row is the whole subject.
        """
        repeats, own = np.ones(self.subjects[-1] + 1), self.subject_weights
        if own is not None and Tally.of(own, len(own)).size(weight_type).frequency:
            repeats = own
        period, periods = pd.factorize(self.times, sort=True)
        first = np.flatnonzero(np.diff(self.subjects, prepend=-1))
        basis, clusters = TimeBasis.spanning(periods, n_basis), [c[first] for c in self.clusters]
        return Rows(basis, periods, period, self.subjects, repeats, clusters)

    def observations(self, rows: Rows, weight_type: str, absorber: Absorber | None) -> Observations:
        """The rows of a sorted panel, clustered by subject unless it has other clusters."""
        weights = absorber.weights if absorber else self.weights
        tally, ways = Tally.of(weights, len(self.weights)), list(self.clusters) or [self.subjects]
        size = tally.size("frequency" if tally.counts_repeats(weight_type) else "sampling")
        count = min(int(np.count_nonzero(np.bincount(codes, weights))) for codes in ways)
        if self.clusters:
            check_cluster_count(count, remedy="Use finer clusters if the dependence allows it.")
        else:
            remedy = (
                "Bands and tests compare subjects, and about 100 or more is best. Check subject=; "
                "for one long series of independent rows, leave it at None."
            )
            check_cluster_count(count, "The data hold {} subject", remedy)
            count = round(rows.repeats[np.bincount(self.subjects, weights) > 0].sum())
        n_nested = absorber.effects.n_nested(ways) if absorber else 0
        found = Observations("cluster", size, count, n_nested=n_nested)
        for codes in ways:
            coded = replace(found, sample_weight=weights, clusters=codes)
            warn_if_clusters_are_few(coded, remedy="Compare with a fit without the largest.")
        return found


def outcome_name(labels: list[Any] | None) -> str:
    """What to call y, given its column labels."""
    if labels and isinstance(labels[0], tuple):
        return str(labels[0][0])
    return str(labels[0]) if labels and len(labels) == 1 else "y"


def labelled(table: Table) -> Table:
    """The table, with an array's positions as its labels, so that they survive `take`."""
    return table if table.labels else replace(table, labels=list(range(table.n_columns)))
