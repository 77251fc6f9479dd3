"""A grid search that judges its candidates by the instruments.

A *candidate* is the estimator with one combination of the searched parameters. A *trial* is one
candidate on one fold. The search runs its trials itself, and leaves the table of results to
scikit-learn. So each candidate gets just the inputs that it can use, and a bar can count the fits.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from inspect import ismethod
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import (
    BaseCrossValidator,
    GridSearchCV,
    GroupKFold,
    ParameterGrid,
    TimeSeriesSplit,
    check_cv,
)
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.covariates import factorize
from .._core.input.tables import read_table
from .._core.parameters import check_flag
from .._core.running.parallel import parallel_map
from .._core.running.pipelines import depends_on_time, measures
from .._core.running.ranking import called_as_scorer, warn_of_ranking
from .._core.running.routing import layers, uses
from .._core.study.covariance import kinds_that_read
from .._core.study.dependence import RowFacts
from .._core.typing import Data
from .._core.warnings import InferenceWarning, SpecificationWarning, warn
from ..metrics._instruments import IVScorer
from ..metrics._scorers import final_step
from ._inputs import Fold, Inputs, read_inputs
from ._trials import Scorers, Scores, Trial, fit_candidate, run_trial, score_model

_ROW_FACTS = tuple(field.name for field in fields(RowFacts))
#: scikit-learn's own default.
_DEFAULT_FOLDS = 5
#: These would change the best model behind the search's back, so the search does not offer them.
_METHODS_THAT_CHANGE = ("fit", "partial_fit", "second_pass", "set_")
#: These ask what happens if X is changed, so their answer depends on the scale of X.
_QUESTIONS_ON_X = (
    "effect",
    "contrast",
    "sensitivity",
    "coefficient_curve",
    "dose_response",
    "marginal_effect",
)


class IVSearchCV(GridSearchCV, Estimator):
    """A grid search that chooses by the instruments, and not by prediction.

    A confounder helps to predict, so `GridSearchCV` by default prefers a biased fit. This search
    scores with :func:`make_iv_scorer`. It also carries Z, weights and clusters to every model and
    scorer by itself, whether scikit-learn's metadata routing is on or off.

    A fitted search answers for its best model: ``search.summary()`` is
    ``search.best_model_.summary()``, and so for `effect`, `coefficients` and the other methods.

    Parameters
    ----------
    estimator : estimator
        Any model, Pipeline or `TransformedIV`. It is cloned, and stays as it is.
    param_grid : dict or list of dict
        From the name of each parameter to the values to try, as in `GridSearchCV`.
    scoring : str, callable, list or dict, optional
        As in `GridSearchCV`, but by default ``make_iv_scorer()``. A function gets Z if it has an
        argument of that name. `FunctionalVAR` and `FunctionalLP` have no outcome, and by default
        are scored by their forecasts.
    n_jobs : int, optional
        How many fits joblib runs at once.
    refit : bool, str or callable, default=True
        Whether to fit the best candidate on all the rows. With several scores, the one to go by.
    cv : int, splitter or iterable of (train, test), default=5
        A count gives folds of whole `groups` or clusters. Without those it gives consecutive rows,
        stratified for a classifier, and `TimeSeriesSplit` for the two models of time series.
    error_score : "raise" or float, default=nan
        The score of a candidate on a fold where it fails. If all fail, the error is raised.
    return_train_score : bool, default=False
        Whether `cv_results_` also has the scores of the fitted rows.
    progress : bool, default=True
        Whether to show a progress bar once the search has lasted a second.

    Attributes
    ----------
    best_estimator_ : estimator
        The best candidate, fitted on all the rows.
    best_model_ : estimator
        The same, or for a Pipeline its last step, which answers in terms of the transformed X.
    cv_results_, best_params_, best_score_, best_index_, scorer_, n_splits_, refit_time_
        As in `GridSearchCV`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from funcivlearn import FIVE, FPCA, IVSearchCV
    >>> from funcivlearn.datasets import make_seong_seo
    >>> data = make_seong_seo(500, random_state=0)
    >>> search = IVSearchCV(make_pipeline(FPCA(), FIVE()), {"fpca__n_components": [1, 3]})
    >>> search.fit(data.X, data.y, data.Z).best_params_
    {'fpca__n_components': 3}
    """

    __metadata_request__fit = dict.fromkeys(("Z", "groups", "sample_weight", *_ROW_FACTS), True)
    __metadata_request__score = {"Z": True, "sample_weight": True}

    def __init__(
        self,
        estimator: BaseEstimator,
        param_grid: Mapping[str, Sequence[Any]] | Sequence[Mapping[str, Sequence[Any]]],
        *,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[..., int] = True,
        cv: int | BaseCrossValidator | Iterable[Fold] | None = _DEFAULT_FOLDS,
        error_score: str | float = np.nan,
        return_train_score: bool = False,
        progress: bool = True,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.refit = refit
        self.cv = cv
        self.error_score = error_score
        self.return_train_score = return_train_score
        self.progress = progress

    def fit(
        self,
        X: Data,
        y: Data = None,
        Z: Data = None,
        *,
        groups: Data = None,
        sample_weight: Data = None,
        clusters: Data = None,
        periods: Data = None,
        **facts: Data,
    ) -> Self:
        """Score every candidate on every fold, and fit the best on all the rows.

        Parameters
        ----------
        X, y, Z : array-like
            As for the estimator's `fit`.
        groups : array-like of shape (n_samples,), optional
            Rows with the same label stay in one fold. By default the clusters do, and of two-way
            clusters those of the first column.
        sample_weight : array-like of shape (n_samples,), optional
            Used to fit and to score.
        clusters, periods, **facts : array-like, optional
            What the candidates' `cov_type` needs to know of the rows, as in their `fit`.

        Returns
        -------
        self
        """
        self._validate_params()
        check_flag(self.progress, "progress")
        _refuse_unknown(facts)
        row_facts = RowFacts(clusters, periods, **facts).given()
        inputs = {"X": X, "y": y, "Z": Z, "sample_weight": sample_weight, **row_facts}
        inputs = read_inputs({**inputs, "groups": groups})
        inputs.pop("groups", None)
        scorers = self._read_scoring()
        if Z is None and _needs_instruments(scorers):
            raise ValueError(
                "Z is None, and the IV score needs instruments. Call fit(X, y, Z). For a model "
                "without instruments, set scoring='r2'."
            )

        settings = list(ParameterGrid(self.param_grid))
        candidates = [self._candidate(setting) for setting in settings]
        _check_facts_are_used(row_facts, candidates, clusters_make_folds=groups is None)
        if Z is not None and self.scoring is not None:
            warn_of_ranking(self)
        folds = self._folds(inputs, groups)
        trials = self._run_trials(candidates, folds, inputs, scorers)

        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)  # an earlier fit may have set more than this one does
        self.scorer_ = scorers
        self.n_splits_ = len(folds)
        self.multimetric_ = isinstance(trials[0].test_scores, dict)
        if self.multimetric_:
            self._check_refit_for_multimetric(trials[0].test_scores)
        rows = [trial._asdict() for trial in trials]
        self.cv_results_ = self._format_results(settings, len(folds), rows)
        self._keep_best(candidates, inputs)
        return self

    def _candidate(self, setting: dict[str, Any]) -> BaseEstimator:
        """Return an unfitted copy of the estimator with these values of its parameters."""
        return clone(self.estimator).set_params(**clone(setting, safe=False))

    def _forecasts(self) -> bool:
        """Return whether the estimator is a model of time series, which has no outcome."""
        return hasattr(layers(self.estimator)[-1], "impulse_response")

    def _read_scoring(self) -> Scorers:
        """Return the scorer that `scoring` asks for, or several by name."""
        scoring = self.scoring
        if scoring is None and not self._forecasts():
            return IVScorer()
        if isinstance(scoring, list | tuple):
            scoring = {name: name for name in scoring}
        if not isinstance(scoring, Mapping):
            return check_scoring(self.estimator, scoring)  # type: ignore[no-any-return]
        self._check_refit_for_multimetric(scoring)
        return {name: check_scoring(self.estimator, each) for name, each in scoring.items()}

    def _folds(self, inputs: Inputs, groups: Data) -> list[Fold]:
        """Return the folds that `cv` asks for, of whole `groups` or else of whole clusters."""
        cv = _DEFAULT_FOLDS if self.cv is None else self.cv
        is_count = isinstance(cv, Integral)
        if groups is None and "clusters" in inputs and (is_count or _lacks_groups(cv)):
            groups = factorize(read_table(inputs["clusters"], "clusters", allow_1d=True))[0]
        if is_count and groups is not None:
            cv = GroupKFold(cv)
        elif is_count and self._forecasts():
            cv = TimeSeriesSplit(cv)
        y = inputs.get("y")
        splitter = check_cv(cv, y, classifier=is_classifier(self.estimator))
        return list(splitter.split(inputs["X"], y, groups))

    def _run_trials(
        self, candidates: list[BaseEstimator], folds: list[Fold], inputs: Inputs, scorers: Scorers
    ) -> list[Trial]:
        """Return the trials of each candidate in turn, with `error_score` for those that failed.

        Each of the `candidates` is fitted to each of the `folds` of the `inputs`, and judged by
        the `scorers`.
        """
        options = (inputs, scorers, self.return_train_score, self.error_score == "raise")
        tasks = [(candidate, fold, *options) for candidate in candidates for fold in folds]
        if not tasks:
            raise ValueError("There is nothing to try: param_grid or cv is empty.")
        trials = parallel_map(
            run_trial, tasks, n_jobs=self.n_jobs, progress=self.progress, description="Searching"
        )
        errors = [trial.error for trial in trials if trial.error is not None]
        if not errors:
            return trials

        failed = np.reshape([trial.error is not None for trial in trials], (len(candidates), -1))
        if failed.any(axis=1).all():  # no candidate has a score, so a choice would be arbitrary
            errors[0].add_note("Every candidate failed on some fold. This is the first error.")
            raise errors[0]
        warn(
            f"{len(errors)} of {len(trials)} fits failed, and score {self.error_score}. The first "
            f"error: {errors[0]!r}. Set error_score='raise' to trace it.",
            FitFailedWarning,
        )
        valid_scores = next(trial.test_scores for trial in trials if trial.error is None)
        stand_in: Any = self.error_score
        if isinstance(valid_scores, dict):
            stand_in = dict.fromkeys(valid_scores, self.error_score)
        scores = {"test_scores": stand_in, "train_scores": stand_in}
        return [trial if trial.error is None else trial._replace(**scores) for trial in trials]

    def _keep_best(self, candidates: list[BaseEstimator], inputs: Inputs) -> None:
        """Choose among the `candidates` by `cv_results_`, and fit the best to all the `inputs`."""
        if self.multimetric_ and not self.refit:
            return  # nothing says which score to go by
        metric = self.refit if self.multimetric_ else "score"
        self.best_index_ = self._select_best_index(self.refit, metric, self.cv_results_)
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        if not callable(self.refit):
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][self.best_index_]
        if not self.refit:
            return
        start = time.perf_counter()
        self.best_estimator_ = fit_candidate(candidates[self.best_index_], inputs)
        self.refit_time_ = time.perf_counter() - start
        if hasattr(self.best_estimator_, "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_

    @property
    def best_model_(self) -> BaseEstimator:
        """The fitted model that answers questions: `best_estimator_`, or a Pipeline's last step."""
        check_is_fitted(self)
        if "best_estimator_" not in vars(self):
            raise AttributeError("This search kept no model. Set refit=True, and fit it again.")
        return final_step(self.best_estimator_)

    def score(self, X: Data, y: Data = None, Z: Data = None, sample_weight: Data = None) -> Scores:
        """Return the score by which the search chose, for the best estimator on these rows.

        The IV score needs Z. Without Z, this is the best estimator's own `score`, such as its R².

        Parameters
        ----------
        X, y, Z, sample_weight : array-like
            As in :meth:`fit`.

        Returns
        -------
        float
        """
        model_name = type(self.best_model_).__name__
        inputs = read_inputs({"X": X, "y": y, "Z": Z, "sample_weight": sample_weight})
        scorers = self.scorer_
        if Z is None and _needs_instruments(scorers):
            if called_as_scorer():
                warn(
                    f"Z does not reach IVSearchCV.score, so the outer folds get {model_name}'s own "
                    "score of its predictions, which rewards the bias. For the IV score, first "
                    "call sklearn.set_config(enable_metadata_routing=True).",
                    SpecificationWarning,
                )
            weights = {} if sample_weight is None else {"sample_weight": sample_weight}
            return float(self.best_estimator_.score(X, y, **weights))
        scores = score_model(scorers, self.best_estimator_, inputs)
        if isinstance(scores, dict) and isinstance(self.refit, str):
            return scores[self.refit]
        return scores

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the inputs that this search asks of an outer one. It passes them on by itself."""
        return self._get_metadata_request()

    def __getattr__(self, name: str) -> Any:
        """Return a public method of the best model, such as `summary`, that the search lacks."""
        is_question = not name.startswith(("_", *_METHODS_THAT_CHANGE))
        if is_question and not hasattr(type(self), name) and "best_estimator_" in vars(self):
            method = getattr(self.best_model_, name, None)
            if ismethod(method) and name in _QUESTIONS_ON_X:
                return _with_warning_of_scale(method, self.best_estimator_)
            if ismethod(method):
                return method
        return object.__getattribute__(self, name)  # raises the usual error


def _with_warning_of_scale(method: Callable[..., Any], best: BaseEstimator) -> Callable[..., Any]:
    """Return `method`, made to warn if the Pipeline `best` has changed the scale of its X."""
    steps = [step for _, step in best.steps[:-1]] if isinstance(best, Pipeline) else []
    in_use = [step for step in steps if step not in (None, "passthrough")]
    rescaling = [step for step in in_use if not (measures(step) or depends_on_time(step))]
    if not rescaling:
        return method

    @wraps(method)
    def answer(*args: Any, **kwargs: Any) -> Any:
        warn(
            f"This {method.__name__} is in the units that {type(rescaling[-1]).__name__} puts out, "
            "and not in those of your X. For your own units, search over "
            "TransformedIV(model, x_transformer=steps) in place of the Pipeline. If you do mean "
            f"the transformed columns, call search.best_model_.{method.__name__}.",
            SpecificationWarning,
        )
        return method(*args, **kwargs)

    return answer


def _refuse_unknown(facts: Mapping[str, Data]) -> None:
    """Refuse keywords of `fit` that are no facts about the rows."""
    for name in facts:
        if name not in _ROW_FACTS:
            raise TypeError(
                f"IVSearchCV.fit got the unknown argument {name!r}. It takes Z, groups, "
                f"sample_weight, {', '.join(_ROW_FACTS)}, each without the name of a step."
            )


def _needs_instruments(scorers: Scorers) -> bool:
    """Return whether the IV scorer is among the scorers."""
    each = scorers.values() if isinstance(scorers, Mapping) else [scorers]
    return any(isinstance(scorer, IVScorer) for scorer in each)


def _lacks_groups(cv: object) -> bool:
    """Return whether `cv` is a splitter that goes by groups, and does not read them from X."""
    asks_for_groups = bool(get_routing_for_object(cv).consumes("split", ["groups"]))
    return asks_for_groups and getattr(cv, "subject", None) is None


def _check_facts_are_used(
    names: Iterable[str], candidates: list[BaseEstimator], *, clusters_make_folds: bool
) -> None:
    """Refuse facts about the rows, given by their `names`, that none of the `candidates` reads.

    Clusters still have a use if `clusters_make_folds`, and then only draw a warning.
    """
    for name in names:
        if any(uses(candidate, name) for candidate in candidates):
            continue
        remedy = f"Set the model's cov_type={kinds_that_read(name)[0]!r}"
        if name != "clusters" or not clusters_make_folds:
            raise ValueError(
                f"{name} were given, but every candidate would ignore them. {remedy}, or leave "
                "them out."
            )
        warn(
            f"The folds keep the clusters whole, but no candidate's errors are clustered. "
            f"{remedy}; if only the folds are meant, pass groups= in place of clusters=.",
            InferenceWarning,
        )
