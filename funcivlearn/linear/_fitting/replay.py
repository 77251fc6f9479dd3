"""A second pass over batches or Dask collections, for the errors that moments cannot give."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.algebra.moments import Moments
from ..._core.effects.fixed_effects import interaction
from ..._core.input.spellings import Times
from ..._core.input.tables import Table, is_lazy
from ..._core.input.weights import Tally
from ..._core.running.lazy import split_rows, sum_pieces
from ..._core.study.covariance import check_row_facts
from ..._core.study.dependence import RowFacts, series_periods
from ..._core.study.design import CurveDesign
from ..._core.study.observations import Observations
from ..._core.study.sandwich import group_sums, window_sums
from ..._core.time.calendar import count_periods, row_times
from ..._core.typing import Data, FloatArray, IntArray
from ..._core.warnings import InferenceWarning, warn
from .scores import Products
from .streaming import read_piece

#: What `second_pass` takes: the batches, or a function that starts to read them afresh.
Batches = Callable[[], Iterable[Any]] | Iterable[Any]

_ARGUMENTS = ("X", "y", "Z", "sample_weight", "clusters", "periods")
#: This many dates on either side of a border show the calendar, with its weekends.
_DATES_AT_BORDER = 20


def _bartlett(scores: FloatArray, lags: int, periods: IntArray | None = None) -> FloatArray:
    windows = window_sums(scores, lags, periods)
    return windows.T @ windows


@dataclass(frozen=True, eq=False)
class _Rows:
    """Scores in time order, with their times if the index gives any."""

    scores: FloatArray
    times: Times | None

    def __getitem__(self, rows: Any) -> "_Rows":
        return _Rows(self.scores[rows].copy(), self.times and self.times.take(rows))

    def __add__(self, other: "_Rows") -> "_Rows":
        first, second, times = self.times, other.times, None
        if first and second and (first.kind, first.form) == (second.kind, second.form):
            times = replace(first, values=pd.Index(first.values).append(pd.Index(second.values)))
        return _Rows(np.vstack([self.scores, other.scores]), times)

    @property
    def periods(self) -> IntArray | None:
        """None if the times are unknown, or do not rise."""
        periods = count_periods(self.times)[0] if self.times else None
        return periods if periods is not None and (np.diff(periods) > 0).all() else None


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The HAC covariance of a stretch of time, and its ends, whose windows cross a border."""

    squares: FloatArray
    lags: int
    head: _Rows
    tail: _Rows
    in_order: bool = True

    @classmethod
    def of(cls, scores: FloatArray, lags: int, table: Table) -> "_Stretch":
        periods, times, end = series_periods(table), row_times(table), max(lags, _DATES_AT_BORDER)
        rows = _Rows(scores, times if times.sure and not times.repeats else None)
        order = np.arange(len(scores)) if periods is None else np.argsort(periods)
        return cls(_bartlett(scores, lags, periods), lags, rows[order[:end]], rows[order[-end:]])

    def __add__(self, other: "_Stretch") -> "_Stretch":
        border, lags, end = self.tail + other.head, self.lags, max(self.lags, _DATES_AT_BORDER)
        periods, split = border.periods, len(self.tail.scores)
        if periods is None and (other.tail + self.head).periods is not None:
            return other + self
        in_order = self.in_order and other.in_order and (periods is not None or not border.times)
        periods = np.arange(len(border.scores)) if periods is None else periods
        squares = self.squares + other.squares + _bartlett(border.scores, lags, periods)
        for side in (slice(split), slice(split, None)):
            squares -= _bartlett(border.scores[side], lags, periods[side])
        head, tail = (self.head + other.head)[:end], (self.tail + other.tail)[-end:]
        return _Stretch(squares, lags, head, tail, in_order)


def _by_group(scores: FloatArray, weights: FloatArray, groups: list[Any]) -> pd.DataFrame:
    """The sums of the scores for each combination of groups, which are (codes, labels) pairs."""
    joint, combinations = interaction([codes for codes, _ in groups])
    labels = [pd.Index(names)[own] for (_, names), own in zip(groups, combinations.T, strict=True)]
    sums = pd.DataFrame(group_sums(scores, joint), pd.MultiIndex.from_arrays(labels))
    return sums[np.bincount(joint, weights) > 0]


@dataclass(frozen=True, eq=False)
class _Sums:
    """What some rows add to the covariance of a sum of scores. `a + b` joins them."""

    tally: Tally
    checksum: FloatArray  # sums that show whether these are the fitted rows
    part: Any  # the scores' cross-products, a `_Stretch`, or their sums by cluster or period

    def __add__(self, other: "_Sums") -> "_Sums":
        by_cluster = isinstance(self.part, pd.DataFrame)
        part = self.part.add(other.part, fill_value=0) if by_cluster else self.part + other.part
        return _Sums(self.tally + other.tally, self.checksum + other.checksum, part)


@dataclass(frozen=True, eq=False)
class Replay:
    """Reads the fitted rows again, once for each question, and keeps none of them."""

    batches: Batches
    design: CurveDesign
    moments: Moments
    observations: Observations
    model: Any  # unfitted; it names the estimator in messages

    def _inputs(self) -> Iterator[dict[str, Data]]:
        for batch in self.batches() if callable(self.batches) else self.batches:
            if not isinstance(batch, Mapping | tuple):
                raise TypeError(
                    f"batches holds a {type(batch).__name__}. Each batch is a tuple (X, y, Z), "
                    "or a dict of fit's arguments."
                )
            given = batch if isinstance(batch, Mapping) else zip(_ARGUMENTS, batch, strict=False)
            inputs = dict.fromkeys(_ARGUMENTS) | dict(given)
            if len(inputs) > len(_ARGUMENTS):
                raise ValueError(
                    f"batches holds the key {list(inputs)[-1]!r}. Use only {list(_ARGUMENTS)}."
                )
            yield inputs if self.design.instrumented else inputs | {"Z": None}

    def _piece_sums(
        self, products: Products, clusters: Data, periods: Data, **piece: Data
    ) -> _Sums:
        batch, cov_type = read_piece(**piece), self.observations.cov_type
        check_row_facts(cov_type, RowFacts(clusters, periods))
        rows = np.hstack(self.design.blocks(batch, self.model))
        rows -= self.moments.mean
        scores = products.evaluate(rows, np.zeros(rows.shape[1]))
        scores = replace(self.observations, sample_weight=batch.weights).weigh(scores)
        weights = np.ones(len(rows)) if batch.weights is None else batch.weights
        part: Any
        groupings = self.observations.kind.groups_of_batch(
            RowFacts(clusters, periods), batch.labelled
        )
        if groupings:
            part = _by_group(scores, weights, groupings)
        elif self.observations.lags:
            part = _Stretch.of(scores, self.observations.lags, batch.labelled)
        else:
            part = scores.T @ scores
        checksum = np.append(weights @ rows, weights @ (rows @ self._probe()) ** 2)
        return _Sums(Tally.of(batch.weights, len(rows)), checksum, part)

    def __call__(self, products: Products) -> tuple[FloatArray, Observations]:
        # Workers get the replay without its source, which may hold the whole task graph.
        summarise = partial(replace(self, batches=())._piece_sums, products)
        sums = None
        for inputs in self._inputs():
            lazy = any(is_lazy(data) for data in inputs.values())
            part = sum_pieces(summarise, split_rows(inputs)) if lazy else summarise(**inputs)
            sums = sums + part if sums and part else sums or part
        if sums is None or not self._is_fitted_sample(sums):
            raise ValueError(
                f"batches gave {sums.tally.rows if sums else 0:,} rows that are not the "
                f"{self.moments.tally.rows:,} rows of the fit. Pass the same rows and weights, "
                "as a list or as a function that starts reading them afresh."
            )
        if isinstance(sums.part, pd.DataFrame):
            ways = list(map(sums.part.index.get_level_values, range(sums.part.index.nlevels)))
            totals = replace(self.observations, sample_weight=None)
            groups = totals.kind.locate_groups(totals, ways, self.model.hac_lags)
            root = groups.root(sums.part.to_numpy())
            return root.T @ root, groups
        if not isinstance(sums.part, _Stretch):
            return sums.part, self.observations
        if not sums.part.in_order:
            warn(
                "The batches or partitions are not in time order, so HAC errors miss dependence "
                "across their borders. Sort them by time; for a Dask DataFrame, with set_index.",
                InferenceWarning,
            )
        return sums.part.squares, self.observations

    def _probe(self) -> FloatArray:
        """A fixed mix of the columns, whose variance changes if rows are paired differently."""
        spread = np.sqrt(np.diag(self.moments.covariance))
        return np.sqrt(np.arange(1, len(spread) + 1)) / np.where(spread > 0, spread, np.inf)

    def _is_fitted_sample(self, sums: _Sums) -> bool:
        fitted, probe = self.moments, self._probe()
        slack = 1e-9 * np.sqrt(np.diag(fitted.covariance)) + 1e-12 * np.abs(fitted.mean)
        return (
            sums.tally.rows == fitted.tally.rows
            and bool(np.isclose(sums.tally.total, fitted.tally.total))
            and bool((np.abs(sums.checksum[:-1]) / fitted.tally.total <= slack).all())
            and bool(np.isclose(sums.checksum[-1], probe @ fitted.scatter @ probe))
        )
