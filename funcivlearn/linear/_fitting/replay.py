"""A second pass over batches or Dask collections, for the errors that moments cannot give."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..._core.algebra.moments import Moments
from ..._core.input.tables import is_lazy
from ..._core.input.weights import Tally
from ..._core.running.lazy import Inputs, split_rows, sum_pieces
from ..._core.running.shuffles import warn_if_out_of_time_order
from ..._core.study.batch import Batch
from ..._core.study.covariance import check_row_facts
from ..._core.study.dependence import Grouping, RowFacts
from ..._core.study.design import CurveDesign
from ..._core.study.doubts import could_be_nested, warn_of_nested_levels
from ..._core.study.observations import ErrorArguments, Observations
from ..._core.typing import Data, FloatArray
from ..._core.warnings import DataWarning, InferenceWarning, warn
from .batch_sums import Cells, GroupSums, Stretch
from .scores import Products
from .streaming import read_piece

#: What `second_pass` takes: the batches, or a function that starts to read them afresh.
Batches = Callable[[], Iterable[Any]] | Iterable[Any]

_FACTS = tuple(field.name for field in fields(RowFacts))
_ARGUMENTS = ("X", "y", "Z", "sample_weight", *_FACTS)


@dataclass(frozen=True, eq=False)
class _Sums:
    """What some rows add to the covariance of a sum of scores. `a + b` joins two of them.

    Attributes
    ----------
    tally : Tally
        Their count and their weights.
    checksum : ndarray
        Sums that show whether these are the rows that were fitted.
    scores : ndarray, GroupSums or Stretch
        The sums of the scores, in the form that the kind of error needs.
    """

    tally: Tally
    checksum: FloatArray
    scores: Any

    def __add__(self, other: "_Sums") -> "_Sums":
        checksum = self.checksum + other.checksum
        return _Sums(self.tally + other.tally, checksum, self.scores + other.scores)


@dataclass(frozen=True, eq=False)
class Replay:
    """Reads the fitted rows again, once for each question, and keeps none of them.

    Attributes
    ----------
    batches : list, or function that returns an iterable
        As the user passed them to `second_pass`.
    design : CurveDesign
    moments : Moments
        Those of the fit, against which the rows are checked.
    observations : Observations
        The sample's totals. After `surveyed` they hold the number of clusters or periods, too.
    model : estimator
        An unfitted copy, which gives `hac_lags` and names the estimator in messages.
    """

    batches: Batches
    design: CurveDesign
    moments: Moments
    observations: Observations
    model: ErrorArguments

    def surveyed(self) -> Self:
        """Read dependent rows once, to count their groups, and warn as a fit in memory would.

        Later passes repeat no warning.
        """
        if not self.observations.dependent:
            return self
        no_variable = np.zeros((len(self.moments.mean), 1))
        categories = self._categories_to_check()
        sums = self._read(Products.matched(no_variable, no_variable), categories)
        if isinstance(sums, Stretch):
            self._warn_of_order(sums)
            return self
        cells = sums.cells()
        n_groupings = len(cells.labels) - len(categories)
        located = self._locate(replace(cells, labels=cells.labels[:n_groupings]))
        covariates = self.design.covariates
        levels = {
            covariates.labels[column]: codes.to_numpy()
            for column, codes in zip(categories, cells.labels[n_groupings:], strict=True)
        }
        warn_of_nested_levels(located, levels)
        return replace(self, observations=located)

    def __call__(self, products: Products) -> FloatArray:
        """Return the covariance of the sum of `products` over all the rows."""
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            sums = self._read(products)
            if isinstance(sums, Stretch):
                return sums.covariance
            if not isinstance(sums, GroupSums):
                return sums
            cells = sums.cells()
            root = self._locate(cells).root(cells.sums)
        return root.T @ root

    def by_cluster(self, products: Products) -> tuple[FloatArray, Observations]:
        """Return the covariance of the sum of `products`, and the clusters with their weights.

        In those observations, all the rows that share their clusters count as one row.
        """
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            cells = self._read(products).cells()
            located = self._locate(cells)
        root = located.root(cells.sums)
        return root.T @ root, replace(located, sample_weight=cells.weights)

    def _categories_to_check(self) -> list[int]:
        """Return the positions of the categorical controls that could inflate clustered errors."""
        if self.observations.kind.in_time:
            return []
        return [
            column
            for column, levels in enumerate(self.design.covariates.levels)
            if levels and could_be_nested(self.observations, len(levels))
        ]

    def _locate(self, cells: Cells) -> Observations:
        """Return observations in which each of the `cells` stands for one row."""
        return self.observations.kind.locate_groups(
            self.observations, cells.labels, self.model.hac_lags
        )

    def _warn_of_order(self, stretch: Stretch) -> None:
        """Warn if the batches of a time series, or Dask's rows in them, are out of order."""
        if not stretch.in_order:
            warn(
                "The batches or partitions are not in time order, so HAC errors miss dependence "
                "across their borders. Sort them by time; for a Dask DataFrame, with set_index.",
                InferenceWarning,
            )
        # A function would read its files once more, so only a list is searched for Dask's shuffles.
        if not callable(self.batches):
            for inputs in self._inputs():
                warn_if_out_of_time_order(inputs["X"])

    def _inputs(self) -> Iterator[Inputs]:
        """Yield each batch as a dict of all the arguments of `fit`."""
        batches = self.batches() if callable(self.batches) else self.batches
        for batch in batches:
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
            if not self.design.instrumented:
                inputs["Z"] = None
            yield inputs

    def _read(self, products: Products, categories: Iterable[int] = ()) -> Any:
        """Return the sums of `products` over all batches, in the form of `_Sums.scores`.

        The categorical controls at the positions `categories` divide the rows' groups further.
        """
        # Workers get the replay without its source, which may hold the whole task graph.
        summarise = partial(replace(self, batches=())._piece_sums, products, list(categories))
        total = None
        for inputs in self._inputs():
            if any(is_lazy(data) for data in inputs.values()):
                sums = sum_pieces(summarise, split_rows(inputs))
            else:
                sums = summarise(**inputs)
            if sums is not None:
                total = sums if total is None else total + sums
        if total is None or not self._is_fitted_sample(total):
            n_rows = 0 if total is None else total.tally.rows
            raise ValueError(
                f"batches gave {n_rows:,} rows that are not the {self.moments.tally.rows:,} rows "
                "of the fit. Pass the same rows and weights, as a list or as a function that "
                "starts reading them afresh."
            )
        return total.scores

    def _piece_sums(self, products: Products, categories: list[int], **piece: Data) -> _Sums:
        """Return the sums of `products` over one `piece`, which holds the arguments of `fit`.

        `categories` is as in `_read`.
        """
        observations = self.observations
        facts = RowFacts(**{name: piece[name] for name in _FACTS})
        check_row_facts(observations.cov_type, facts)
        batch = read_piece(**piece)
        rows = np.hstack(self.design.blocks(batch, self.model))
        rows -= self.moments.mean
        scores = products.evaluate(rows, np.zeros(rows.shape[1]))
        scores = replace(observations, sample_weight=batch.weights).weigh(scores)
        weights = np.ones(len(rows)) if batch.weights is None else batch.weights

        groupings = observations.kind.groups_of_batch(facts, batch.labelled)
        sums: Any
        if groupings:
            groupings += self._levels(batch, categories)
            sums = GroupSums((Cells.of(scores, weights, groupings),))
        elif observations.kind.in_time:
            sums = Stretch.of(scores, observations.lags, batch.labelled)
        else:
            sums = scores.T @ scores
        checksum = np.append(weights @ rows, weights @ (rows @ self._probe()) ** 2)
        return _Sums(Tally.of(batch.weights, len(rows)), checksum, sums)

    def _levels(self, batch: Batch, categories: list[int]) -> list[Grouping]:
        """Return the rows of `batch` grouped by each control at the positions `categories`."""
        if not categories:
            return []
        controls = self.design.curves(batch, self.model)[1]
        codes = [self.design.covariates.codes(controls, column) for column in categories]
        return [(each, range(each.max() + 1)) for each in codes]

    def _probe(self) -> FloatArray:
        """Return a fixed mix of the columns, whose variance shows how the rows are paired."""
        spreads = np.sqrt(np.diag(self.moments.covariance))
        return np.sqrt(np.arange(1, len(spreads) + 1)) / np.where(spreads > 0, spreads, np.inf)

    def _is_fitted_sample(self, sums: _Sums) -> bool:
        """Return whether `sums` come from the rows whose moments were fitted, up to rounding."""
        fitted = self.moments
        if sums.tally.rows != fitted.tally.rows:
            return False
        # The checksum holds each column's sum about the fitted mean, and last the probe's squares.
        mean_gaps = np.abs(sums.checksum[:-1]) / fitted.tally.total
        slack = 1e-9 * np.sqrt(np.diag(fitted.covariance)) + 1e-12 * np.abs(fitted.mean)
        probe = self._probe()
        same_weight = np.isclose(sums.tally.total, fitted.tally.total)
        same_pairing = np.isclose(sums.checksum[-1], probe @ fitted.scatter @ probe)
        return bool(same_weight and same_pairing and (mean_gaps <= slack).all())
