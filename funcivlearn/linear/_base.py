"""Fitting and prediction, shared by the linear estimators."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core.algebra.moments import Moments
from .._core.base import Estimator, all_or_nothing
from .._core.effects.absorbing import absorbs, require_effects
from .._core.input.tables import is_lazy
from .._core.messages import show
from .._core.running.lazy import is_weightless, map_rows
from .._core.running.ranking import warn_if_ranked_by_prediction
from .._core.study.batch import Batch
from .._core.study.covariance import check_row_facts
from .._core.study.dependence import RowFacts
from .._core.study.design import CurveDesign
from .._core.study.doubts import warn_if_nested, warn_of_doubts
from .._core.study.observations import Observations, check_cov_type
from .._core.typing import Data, FloatArray
from .._core.warnings import UntidyInputWarning, warn, warn_missing_instruments
from .._inference.availability import requires
from .._inference.columns import TableMixin
from ..metrics._curves import layout_r2
from ._answers.carriers import examine_carriers
from ._answers.strength import warn_if_weak
from ._filter import SpectralFilter
from ._fit import Learned, LinearFit
from ._fitting.guards import (
    audit,
    check_precision,
    check_series,
    warn_if_units_decide,
    warn_of_redundant_columns,
)
from ._fitting.predictor import Predictor
from ._fitting.problem import Problem, standardise
from ._fitting.replay import Batches, Replay
from ._fitting.sample import StackedSample, batch_moments, read_sample
from ._fitting.scores import Scores
from ._fitting.steering import Steering
from ._fitting.streaming import DESIGN_ARGUMENTS, lazy_moments, spell_arguments
from ._fitting.tuning import Choice
from ._inference import InferenceMixin


class LinearCurveModel(InferenceMixin, TableMixin, RegressorMixin, Estimator):
    """Reads the data, and keeps what was learned from them in one `LinearFit`.

    A subclass supplies `_learn`, which estimates the kernel from the moments.
    """

    __metadata_request__fit = {"Z": True, "clusters": True, "periods": True, "shares": True}
    __metadata_request__partial_fit = {"Z": True}

    _uses_instruments: ClassVar[bool] = True
    cov_type: str
    hac_lags: int | None
    weight_type: str
    absorb: Any

    def _learn(self, problem: Problem, design: CurveDesign, scores: Scores) -> Learned:
        """Estimate the kernel from the moments in `problem`.

        `design` says which columns are what, and `scores` how the rows depend on one another.
        """
        raise NotImplementedError

    def fit(
        self,
        X: Data,
        y: Data,
        Z: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        periods: Data = None,
        shares: Data = None,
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
        shares : array-like or sparse matrix of shape (n_samples, n_sectors), optional
            Each row's exposure to each sector, for ``cov_type="shift_share"``. If the column labels
            have two levels, sectors with the same first label may have related shocks.

        Returns
        -------
        self
        """
        Z = self._begin(Z)
        facts = RowFacts(clusters, periods, shares)
        check_row_facts(self.cov_type, facts)
        inputs = {"X": X, "y": y, "Z": Z, "sample_weight": sample_weight, **facts.given()}
        if any(is_lazy(data) for data in inputs.values()):
            self._check_streamable()
            design, moments = lazy_moments(inputs, clone(self))
            return self._fit_moments(design, moments, batches=[inputs])

        batch = Batch.read(X, y, Z, sample_weight, min_rows=2)
        observations, absorber = batch.observe(self, facts)
        design = CurveDesign.learn(batch, self)
        warn_if_nested(observations, design.covariates, batch.X.take(design.control_columns))
        sample = read_sample(design, batch, self, absorber, keep_rows=True)
        n_effects = 0 if absorber is None else absorber.effects.n_parameters()
        fit, attributes = self._estimate(design, Scores(sample, observations), n_effects)
        if absorber is not None:
            predictor = fit.predictor.with_effects(absorber, batch)
            fit = replace(fit, predictor=predictor, factors=absorber.effects.codes)
        fit = replace(fit, cautions=check_series(fit.problem, fit.scores, batch.labelled, design.y))
        fit = self._examined(fit, complete=True)
        return self._keep(_without_rows(fit) if observations.classical else fit, attributes)

    def _check_streamable(self) -> None:
        """Refuse what needs all of a level's or a cluster's rows at once."""
        if absorbs(self.absorb):
            raise ValueError(
                "absorb needs all the rows in memory, because a level's rows may lie in any batch "
                "or Dask partition. Call fit on the whole table, or name the factors in controls."
            )
        kind = check_cov_type(self, linear=True)
        if not kind.streams:
            raise ValueError(
                f"cov_type={kind.name!r} needs all the rows in memory. For batches and Dask, use "
                f"cov_type={kind.without_jackknife or 'cluster'!r}."
            )

    @requires(lambda model, _: model._check_streamable())
    @all_or_nothing  # Estimator adds this only to plain methods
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
        earlier = self._earlier_batches()
        design = None if earlier is None else earlier.design
        inputs = {"X": X, "y": y, "Z": Z, "sample_weight": sample_weight}
        if any(is_lazy(data) for data in inputs.values()):
            design, moments = lazy_moments(inputs, clone(self), design)
        elif design is not None and is_weightless(sample_weight):
            return self
        else:
            batch = Batch.read(X, y, Z, sample_weight, min_rows=2 if design is None else 1)
            if design is None:
                design = CurveDesign.learn(batch, self, declared=True).with_rounding(batch, self)
            moments = batch_moments(design, batch, self)
        if earlier is not None:
            moments = earlier.sample.moments + moments
        return self._fit_moments(design, moments, earlier=earlier)

    def _earlier_batches(self) -> LinearFit | None:
        """Return the fit to which a batch is to be added, or None if this is the first."""
        if not hasattr(self, "_fit"):
            return None
        if self._fit.predictor.absorbed is not None:
            raise ValueError("This model was fitted with absorb, and takes no batches. Call fit.")
        if any(space is not None for space in self._fit.sample.spaces):
            raise ValueError(
                "This model was fitted on fewer rows than grid points, in a form that takes no "
                "further rows. Call fit on all the rows, or partial_fit from the first batch on."
            )
        return self._fit

    def second_pass(self, batches: Batches) -> Self:
        """Tell a model that was fitted in batches where to read its rows again.

        Each robust, clustered or HAC result then reads the batches, one at a time. The link
        is not stored with the model, and `fit` on Dask collections makes it by itself.
        The model is fitted again from its moments, with its present arguments. Now that it can
        see how the rows depend on one another, it tunes and warns as a fit in memory does.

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
        fit = self._fit
        is_reduced = any(space is not None for space in fit.sample.spaces)
        was_in_memory = fit.sample.rows is not None or fit.steering is not None
        needs_no_pass = was_in_memory or fit.predictor.absorbed or is_reduced
        changed = self._changed_arguments(fit)
        if needs_no_pass and not changed:
            return self
        if fit.predictor.absorbed or is_reduced:
            raise ValueError(
                f"{changed[0]} has changed since fit, and this model cannot be fitted again from "
                "batches, as it has fixed effects or fewer rows than grid points. Call fit."
            )
        self._check_streamable()
        return self._fit_moments(fit.design, fit.sample.moments, batches=batches, earlier=fit)

    def _changed_arguments(self, fit: LinearFit) -> list[str]:
        """Return the names of the arguments that have been set anew since `fit` was made."""
        now = spell_arguments(self.get_params())
        return [name for name, spelled in (fit.arguments or {}).items() if now[name] != spelled]

    def _begin(self, Z: Data) -> Data:
        """Check what needs no data, and return the instruments to use."""
        check_cov_type(self, linear=True)
        if Z is not None:
            warn_if_ranked_by_prediction(self)
        self._refuse_columns_first()
        if not self._uses_instruments:
            return None
        if Z is None:
            warn_missing_instruments(self)
        return Z

    def _refuse_columns_first(self) -> None:
        """Refuse a name as the first argument, which is where `RegularizedTSLS` takes one."""
        for argument in ("n_components", "alpha"):
            value = getattr(self, argument, None)
            if isinstance(value, str | list):
                raise ValueError(
                    f"{argument}={show(value)} is not valid. Use a number, or None to tune it. To "
                    f"name columns of X, write {type(self).__name__}(endogenous=...) or controls=."
                )

    def _fit_moments(
        self,
        design: CurveDesign,
        moments: Moments,
        *,
        batches: Batches | None = None,
        earlier: LinearFit | None = None,
    ) -> Self:
        """Fit a sample of which only the `moments` are at hand, with the columns of `design`.

        `batches` says where all its rows can be read again, if they can. `earlier` is the fit that
        gathered some or all of the moments, if there was one.
        """
        sample = StackedSample.of_moments(moments, design)
        observations = Observations.of_totals(moments.tally, self)
        replay = None
        if batches is not None:
            replay = Replay(batches, design, moments, observations, clone(self)).surveyed()
            observations = replay.observations
        fit, attributes = self._estimate(design, Scores(sample, observations, replay))
        if earlier is not None:
            fit = self._with_design_arguments_of(earlier, fit)
        return self._keep(self._examined(fit, complete=batches is not None), attributes)

    def _with_design_arguments_of(self, earlier: LinearFit, fit: LinearFit) -> LinearFit:
        """Return `fit`, after warning of new roles or grids that the `earlier` moments ignore."""
        ignored = [name for name in self._changed_arguments(earlier) if name in DESIGN_ARGUMENTS]
        if not ignored or earlier.arguments is None or fit.arguments is None:
            return fit
        caution = (
            f"{ignored[0]} was changed after the first batch, and the fit still uses its earlier "
            "value, under which the moments were gathered. Start again with a clone of the model."
        )
        warn(caution, UntidyInputWarning)
        in_force = fit.arguments | {name: earlier.arguments[name] for name in ignored}
        return replace(fit, arguments=in_force, cautions=[caution])

    def _estimate(
        self, design: CurveDesign, scores: Scores, n_effects: int = 0
    ) -> tuple[LinearFit, dict[str, Any]]:
        """Return the fit of the sample in `scores`, and this estimator's own fitted attributes.

        `n_effects` counts the fixed effects that have been removed from the sample.
        """
        sample = scores.sample
        problem = standardise(design, sample, scores.observations.size, n_effects)
        learned = self._learn(problem, design, scores)
        predictor = Predictor.of(
            design, sample, problem, learned.left, learned.right, learned.own_point
        )
        fit = LinearFit(
            sample=sample,
            observations=scores.observations,
            problem=problem,
            predictor=predictor,
            method=learned.method,
            rule=learned.rule,
            chosen=learned.chosen,
            arguments=spell_arguments(self.get_params()),
            replay=scores.second_pass if isinstance(scores.second_pass, Replay) else None,
        )
        return fit, learned.attributes

    def _examined(self, fit: LinearFit, *, complete: bool = False) -> LinearFit:
        """Warn of whatever makes `fit` doubtful, and return it with the cautions for its summary.

        Redundant columns are named only if the sample is `complete`, since later batches may yet
        tell them apart.
        """
        design = fit.design
        problem = fit.problem
        warn_of_doubts(fit.observations, self)
        cautions = [*fit.cautions, *examine_carriers(fit)]
        if complete:
            absorbed = fit.predictor.absorbed is not None
            warn_of_redundant_columns(design, problem, fit.sample, absorbed)
        if design.instrumented:
            cautions += audit(design, problem, fit.sample)
            warn_if_weak(problem, fit.scores, fit.method.directions, design.x.title)
        return replace(fit, cautions=cautions)

    def _keep(self, fit: LinearFit, attributes: dict[str, Any]) -> Self:
        """Make `fit` the model's own, with these fitted `attributes` and those of every model.

        This is the only step that changes the model, so a refused fit leaves it as it was.
        """
        design = fit.design
        intercept = fit.predictor.intercept
        self.noise_gain_ = fit.method.directions.noise_gain(fit.problem)
        self.intercept_ = float(intercept[0]) if design.y.flat else intercept
        self.x_grid_ = design.x.grid.copy()
        self.y_grid_ = design.y.grid.copy()
        for name, value in attributes.items():
            setattr(self, name, value)
        design.schemas[0].publish(self)
        self._fit = fit
        return self

    @property
    def coef_(self) -> FloatArray:
        """Coefficients with ``predict(X) == X @ coef_.T + intercept_`` for numeric X.

        A categorical control has a column for each level but its first.
        """
        check_is_fitted(self)
        coefficients = self._fit.predictor.coefficients()
        return coefficients[0] if self._fit.design.y.flat else coefficients

    @property
    def kernel_(self) -> FloatArray:
        """The kernel at ``y_grid_[i]`` and ``x_grid_[j]``, free of quadrature weights."""
        check_is_fitted(self)
        kernel = self._fit.predictor.slopes()
        kernel /= self._fit.design.x.weights
        return kernel

    def _check_effects(self, method: str) -> None:
        """Refuse the `method` that reads absorbed effects, if the model has none."""
        check_is_fitted(self)
        require_effects(self._fit.predictor.absorbed, self)

    @requires(_check_effects)
    def fixed_effects(self) -> dict[Any, Any]:
        """The absorbed effects, which `predict` adds. The first factor's hold the intercept.

        Returns
        -------
        dict
            From each entry of `absorb` to a Series over its levels, or for a curve y a DataFrame.
        """
        check_is_fitted(self)
        effects = require_effects(self._fit.predictor.absorbed, self)
        outcome = self._fit.design.y
        return effects.frames(None if outcome.flat else outcome.index())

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
            layout = self._fit.design.y
            shape = () if layout.flat else (len(layout),)
            return map_rows(partial(self._fit.predictor.predict, owner=clone(self)), X, shape)
        return self._fit.predictor.predict(X, self)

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
        batch = Batch.read(X, y, None, sample_weight)
        design = self._fit.design
        truth = design.schemas[1].align(batch.y, self).numbers()
        predictions = np.reshape(self.predict(X), truth.shape)
        return layout_r2(truth, predictions, design.y, batch.weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


def _without_rows(fit: LinearFit) -> LinearFit:
    """Return `fit` with sums in the place of its rows, which is all that classical errors need."""
    steering = None
    if fit.design.instrumented:
        steering, _ = Steering.learn(fit.problem, fit.scores, fit.design.x, fit.factors)
    sample = replace(fit.sample, rows=None, shift=None)
    return replace(fit, sample=sample, factors=(), steering=steering)


class FilteredCurveModel(LinearCurveModel):
    """A model that regularises by a spectral filter, as the papers' estimators do.

    A subclass supplies `_choose`: a decomposition, and a filter for it.
    """

    def _choose(self, problem: Problem, design: CurveDesign, scores: Scores) -> Choice:
        """Return the filter to use: what share of each direction of X the estimate keeps.

        `problem` holds the moments, `design` says which columns are what, and `scores` how the rows
        depend on one another.
        """
        raise NotImplementedError

    def _learn(self, problem: Problem, design: CurveDesign, scores: Scores) -> Learned:
        """Choose a filter, and return the kernel that it gives for the moments in `problem`.

        `design` says which columns are what, and `scores` how the rows depend on one another.
        """
        choice = self._choose(problem, design, scores)
        check_precision(problem, choice.solution)
        warn_if_units_decide(design, problem, choice.solution)
        regressors, responses = choice.solution.factors(problem)
        attributes = {f"{name}_": value for name, value in choice.chosen.items()}
        return Learned(
            method=SpectralFilter(choice.solution, choice.design_effect, choice.refit_instruments),
            left=(problem.x.expand(regressors.T) * problem.x.unit).T,
            right=problem.y.decode(responses),
            own_point=None,
            rule=choice.rule,
            chosen=choice.chosen,
            attributes=attributes | {"selection_path_": choice.path},
        )
