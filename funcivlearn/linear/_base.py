"""Fitting and prediction, shared by the linear estimators."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.effects.absorbing import Absorber, absorbs, require_effects
from .._core.input.tables import is_lazy
from .._core.running.lazy import is_weightless, map_rows
from .._core.study.batch import Batch
from .._core.study.covariance import check_row_facts
from .._core.study.dependence import RowFacts
from .._core.study.doubts import warn_if_clusters_are_few, warn_if_nested, warn_of_doubts
from .._core.study.observations import Observations, check_cov_type
from .._core.typing import Data, FloatArray
from .._core.warnings import warn_missing_instruments
from .._inference.columns import TableMixin
from ..metrics._curves import layout_r2
from ._answers.strength import warn_if_weak
from ._fitting.design import CurveDesign
from ._fitting.guards import audit, check_precision, warn_if_units_decide, warn_of_redundant_columns
from ._fitting.predictor import Predictor
from ._fitting.problem import Problem, standardise
from ._fitting.replay import Replay
from ._fitting.sample import StackedSample, batch_moments, read_sample
from ._fitting.scores import Scores
from ._fitting.streaming import lazy_moments
from ._fitting.tuning import Choice
from ._inference import InferenceMixin


class LinearCurveModel(InferenceMixin, TableMixin, RegressorMixin, Estimator):
    """A subclass supplies `_choose`: a decomposition, and a filter for it."""

    __metadata_request__fit = {"Z": True, "clusters": True, "periods": True}
    __metadata_request__partial_fit = {"Z": True}

    _uses_instruments: ClassVar[bool] = True
    cov_type: str
    hac_lags: int | None
    weight_type: str
    absorb: Any
    _replay: Replay | None

    def _choose(self, problem: Problem, design: CurveDesign, scores: Scores) -> Choice:
        raise NotImplementedError

    def _check_choice(self, design: CurveDesign, problem: Problem, choice: Choice) -> None:
        check_precision(problem, choice.solution)
        warn_if_units_decide(design, problem, choice.solution)

    def fit(
        self,
        X: Data,
        y: Data,
        Z: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        periods: Data = None,
    ) -> Self:
        """Tune and fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The regressor, one curve per row, and the controls. Every input may be a Dask
            array or DataFrame.
        y : array-like of shape (n_samples, n_points) or (n_samples,)
            The outcome: a curve or a number per row.
        Z : array-like of shape (n_samples, n_instruments) or (n_samples,), optional
            The instruments, without the controls. The exogenous models ignore it.
        sample_weight : array-like of shape (n_samples,), optional
            See `weight_type`.
        clusters : array-like of shape (n_samples,) or (n_samples, 2), optional
            A label per row, for ``cov_type="cluster"`` or ``"cr3"``; two for two-way clusters.
        periods : array-like of shape (n_samples,), optional
            Each row's period, for ``"driscoll_kraay"`` or ``"hac"``; by default from X's index.

        Returns
        -------
        self
        """
        Z = self._begin(Z)
        inputs = {"X": X, "y": y, "Z": Z, "sample_weight": sample_weight, "clusters": clusters}
        inputs["periods"] = periods
        check_row_facts(self.cov_type, RowFacts(clusters, periods))
        if any(is_lazy(data) for data in inputs.values()):
            self._check_streamable()
            design, moments = lazy_moments(inputs, clone(self))
            sample = StackedSample.of_moments(moments, design)
            return self._finish(design, sample, complete=True, batches=[inputs])
        batch = Batch.read(X, y, Z, sample_weight, min_rows=2)
        observations, absorber = batch.observe(self, RowFacts(clusters, periods))
        design = CurveDesign.learn(batch, self)
        warn_if_nested(observations, design.covariates, batch.X.take(design.control_columns))
        sample = read_sample(design, batch, self, absorber, keep_rows=not observations.classical)
        absorbing = (absorber, batch) if absorber else None
        return self._finish(design, sample, observations, absorbing, complete=True)

    def _check_streamable(self) -> None:
        """Refuse what needs all of a level's or a cluster's rows at once."""
        if absorbs(self.absorb):
            raise ValueError(
                "absorb needs all the rows in memory, because a level's rows may lie in any batch "
                "or Dask partition. Call fit on the whole table, or name the factors in controls."
            )
        if self.cov_type == "cr3":
            raise ValueError(
                "cov_type='cr3' needs all the rows in memory, to leave out a cluster at a time. "
                "For batches and Dask, use cov_type='cluster'."
            )

    def partial_fit(self, X: Data, y: Data, Z: Data = None, sample_weight: Data = None) -> Self:
        """Add a batch of rows, and tune and fit on all the rows so far.

        Only moments are kept, so memory does not grow with the rows. Standard errors other
        than classical ones need :meth:`second_pass`. A batch that is refused leaves the model
        as it was. The first batch must be large enough to fit, and must hold or declare (in a
        pandas categorical) every category of the controls.

        Parameters
        ----------
        X, y, Z, sample_weight : array-like
            As in :meth:`fit`.

        Returns
        -------
        self
        """
        Z = self._begin(Z)
        self._check_streamable()
        earlier = self._sample if hasattr(self, "_sample") else None
        design = None if earlier is None else self._predictor.design
        if earlier is not None and self._predictor.absorbed is not None:
            raise ValueError("This model was fitted with absorb, and takes no batches. Call fit.")
        if earlier is not None and any(space is not None for space in earlier.spaces):
            raise ValueError(
                "This model was fitted on fewer rows than grid points, in a form that takes no "
                "further rows. Call fit on all the rows, or partial_fit from the first batch on."
            )
        inputs = {"X": X, "y": y, "Z": Z, "sample_weight": sample_weight}
        if any(is_lazy(data) for data in inputs.values()):
            design, moments = lazy_moments(inputs, clone(self), design)
        elif design is not None and is_weightless(sample_weight):
            return self
        else:
            batch = Batch.read(X, y, Z, sample_weight, min_rows=2 if design is None else 1)
            design = design or CurveDesign.learn(batch, self, declared=True)
            moments = batch_moments(design, batch, self)
        moments = moments if earlier is None else earlier.moments + moments
        return self._finish(design, StackedSample.of_moments(moments, design))

    def second_pass(self, batches: Callable[[], Iterable[Any]] | Iterable[Any]) -> Self:
        """Tell a model that was fitted in batches where to read its rows again.

        Each robust, clustered or HAC result then reads the batches, one at a time. The link
        is not stored with the model, and `fit` on Dask collections makes it by itself.
        Where the rows depend on one another, the model also tunes itself again to allow for that.

        Parameters
        ----------
        batches : list, or function that returns an iterable
            The fitted rows, in time order for HAC. Each batch is a tuple ``(X, y, Z)`` or a
            dict of :meth:`fit`'s arguments, in memory or as Dask collections.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        if not callable(batches) and iter(batches) is batches:
            raise TypeError(
                "batches is an iterator, which can be read only once. Pass a list, or the "
                "function that makes the iterator."
            )
        design, sample, observations = self._predictor.design, self._sample, self._observations
        if observations.dependent and self._uses_instruments and sample.rows is None:
            return self._finish(design, sample, observations, batches=batches)
        self._replay = Replay(batches, design, sample.moments, observations, clone(self))
        return self

    def _begin(self, Z: Data) -> Data:
        """Check what needs no data, and return the instruments to use."""
        check_cov_type(self)
        if Z is None and self._uses_instruments:
            warn_missing_instruments(self)
        return Z if self._uses_instruments else None

    def _finish(
        self,
        design: CurveDesign,
        sample: StackedSample,
        observations: Observations | None = None,
        absorbing: tuple[Absorber, Batch] | None = None,
        *,
        complete: bool = False,
        batches: Any = None,
    ) -> Self:
        """Everything after the pass over the data. The model changes only once all is well.

        Unless the sample is `complete`, later batches may tell redundant columns apart.
        `batches` are those of `second_pass`.
        """
        observations = observations or Observations.of_totals(sample.moments.tally, self)
        n_effects = absorbing[0].effects.n_parameters() if absorbing else 0
        problem = standardise(design, sample, observations.size, n_effects)
        replay = None
        if batches is not None:
            replay = Replay(batches, design, sample.moments, observations, clone(self))
        choice = self._choose(problem, design, Scores(sample, observations, replay))
        self._check_choice(design, problem, choice)
        predictor = Predictor.of(design, sample, problem, *choice.factors(problem))
        predictor = predictor.with_effects(*absorbing) if absorbing else predictor
        scores = Scores(sample, observations)
        warn_of_doubts(observations, self)
        if observations.cov_type == "cluster" and sample.rows is not None:
            leading = problem.combine((problem.z, choice.solution.spectrum.instruments[:, :1]))
            warn_if_clusters_are_few(observations, scores.values(leading)[:, 0])
        if complete:
            warn_of_redundant_columns(design, problem, sample.moments, absorbing is not None)
        cautions = audit(design, problem) if design.instrumented else []
        if design.instrumented:
            warn_if_weak(problem, scores, choice.solution, design.x.title)

        self._replay, self._design_effect = replay, choice.design_effect
        self._sample, self._problem, self._solution = sample, problem, choice.solution
        self._predictor, self._observations, self._rule = predictor, observations, choice.rule
        self._cautions = cautions
        self._chosen = choice.chosen
        for name, value in choice.attributes().items():
            setattr(self, name, value)
        self.selection_path_ = choice.path
        self.noise_gain_ = choice.solution.noise_gain(problem)
        self.intercept_ = float(predictor.intercept[0]) if design.y.flat else predictor.intercept
        self.x_grid_, self.y_grid_ = design.x.grid.copy(), design.y.grid.copy()
        design.schemas[0].publish(self)
        return self

    @property
    def coef_(self) -> FloatArray:
        """Coefficients with ``predict(X) == X @ coef_.T + intercept_`` for numeric X.

        A categorical control has a column for each level but its first.
        """
        check_is_fitted(self)
        coefficients = self._predictor.coefficients()
        return coefficients[0] if self._predictor.design.y.flat else coefficients

    @property
    def kernel_(self) -> FloatArray:
        """The kernel at ``y_grid_[i]`` and ``x_grid_[j]``, free of quadrature weights."""
        check_is_fitted(self)
        kernel = self._predictor.slopes()
        kernel /= self._predictor.design.x.weights
        return kernel

    def fixed_effects(self) -> dict[Any, Any]:
        """The absorbed effects, which `predict` adds. The first factor's hold the intercept.

        Returns
        -------
        dict
            From each entry of `absorb` to a Series over its levels, or for a curve y a DataFrame.
        """
        check_is_fitted(self)
        y = self._predictor.design.y
        return require_effects(self._predictor.absorbed, self).frames(None if y.flat else y.index())

    def predict(self, X: Data) -> FloatArray:
        """The outcome that the model expects if the regressor is set to X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Labelled columns may come in any order. A Dask collection gives a Dask array.

        Returns
        -------
        ndarray of shape (n_samples, n_points) or (n_samples,)
        """
        check_is_fitted(self)
        if is_lazy(X):
            layout = self._predictor.design.y
            shape = () if layout.flat else (len(layout),)
            return map_rows(partial(self._predictor.predict, owner=clone(self)), X, shape)
        return self._predictor.predict(X, self)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The integrated R² of the predictions.

        A confounder helps to predict, so this favours biased fits: tune an IV model with
        :func:`~funcivlearn.make_iv_scorer` instead.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in :meth:`fit`, in memory.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        batch, design = Batch.read(X, y, None, sample_weight), self._predictor.design
        truth = design.schemas[1].align(batch.y, self).numbers()
        return layout_r2(truth, np.reshape(self.predict(X), truth.shape), design.y, batch.weights)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_replay", None)
        return state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
