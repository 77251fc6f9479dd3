"""Any regressor as a cross-fitted first stage (Chernozhukov et al. 2018).

*Cross-fitting* splits the rows into folds, and predicts each fold from the others. Within each
training set, m̂ predicts x from the instruments and the controls, r̂ predicts m̂'s own predictions
from the controls, and l̂ predicts y from the controls. On the rows held out, the instrument is
m̂ − r̂, the regressor x − r̂ and the outcome y − l̂. With m̂ alone, whatever the controls do
nonlinearly would act as an instrument.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from ..._core.base import Record
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.input.rows import take_rows
from ..._core.messages import show
from ..._core.parameters import check_count, check_flag
from ..._core.running.parallel import parallel_map
from ..._core.running.resampling import read_seed
from ..._core.study.folds import Fold, deal_folds
from ..._core.typing import FloatArray, IntArray
from ..._core.warnings import SpecificationWarning, warn
from .._sample.controls import Controls
from .._sample.matrix import MixedMatrix
from .._sample.study import Study
from .learner_copies import Features, fit_copy, selects_by_name
from .screening import Instruments

#: The modules of the learners whose penalties or distances depend on the columns' units.
_SCALE_SENSITIVE_MODULES = (
    "sklearn.linear_model",
    "sklearn.svm",
    "sklearn.neighbors",
    "sklearn.kernel",
    "sklearn.neural_network",
)
#: LassoCV's penalties span a factor of 1,000, so few of them let in a column this much smaller.
_UNEVEN_SPREADS = 100
#: LinearRegression takes a direction for rounding error if it is a million times smaller than the
#: largest. Correlated columns make directions smaller than themselves, hence the margin.
_UNEVEN_FOR_LEAST_SQUARES = 1e5
#: A difference of two predictions that varies by less than this share of their size is rounding.
_ROUNDING = 1e-10


class LearnerArguments(Protocol):
    """The arguments of an estimator that set its cross-fitting, as the user gave them."""

    learner: BaseEstimator
    cv: int
    random_state: Any
    n_jobs: int | None
    progress: bool


@dataclass(frozen=True)
class LearnerInputs:
    """What the learners see: the `controls` alone, and `both` the controls and the instruments."""

    controls: Features
    both: Features

    @classmethod
    def of(
        cls,
        x: MixedMatrix,
        endogenous: IntArray,
        z: MixedMatrix,
        effects: FixedEffects | None,
        as_sparse: bool,
        names: list[str] | None = None,
    ) -> "LearnerInputs":
        """Return the learners' features for some rows.

        Parameters
        ----------
        x, z : MixedMatrix
            X and Z as given, neither centred nor net of anything.
        endogenous : ndarray of int
            The columns of `x` that are no controls.
        effects : FixedEffects or None
            The absorbed effects. The part of each number that they explain joins the controls
            (Mundlak 1978), since a function of w is no function of w net of the effects.
        as_sparse : bool
            Whether to return sparse arrays.
        names : list of str, optional
            The names of the controls and then of the instruments, if frames are to be returned.
        """
        exogenous = np.delete(np.arange(x.width), endogenous)
        controls = [x.sparse()[:, exogenous] if as_sparse else x.take(exogenous)]
        if effects is not None:
            numeric_controls = x.numbers[:, ~np.isin(x.numeric, endogenous)]
            numbers = np.hstack([numeric_controls, z.numbers])
            controls.append(numbers - effects.demean(numbers))
        if as_sparse:
            return cls(_stack_sparse(controls), _stack_sparse([*controls, z.sparse()]))
        arrays = cls(np.hstack(controls), np.hstack([*controls, z.dense()]))
        return arrays if names is None else arrays._named(names, len(exogenous))

    def _named(self, names: list[str], n_controls: int) -> "LearnerInputs":
        """Return both arrays as frames. The first `n_controls` of the `names` are the controls'.

        A learner may ask for an instrument by name. So `controls` has those columns too, as zeros.
        """
        n_of_effects = self.both.shape[1] - len(names)
        of_effects = [f"fixed effects[{number}]" for number in range(n_of_effects)]
        columns = [*names[:n_controls], *of_effects, *names[n_controls:]]
        blanked = np.pad(self.controls, ((0, 0), (0, len(names) - n_controls)))
        return LearnerInputs(
            pd.DataFrame(blanked, columns=columns), pd.DataFrame(self.both, columns=columns)
        )

    def select_rows(self, rows: IntArray) -> "LearnerInputs":
        return LearnerInputs(take_rows(self.controls, rows), take_rows(self.both, rows))


@dataclass(frozen=True, eq=False)
class FoldLearners(Record):
    """The learners of one training set.

    Attributes
    ----------
    full : list of regressors
        m̂ for each endogenous regressor. These see the controls and the instruments.
    partial : list of regressors
        l̂, and then r̂ for each endogenous regressor. These see the controls alone.
    """

    full: list[BaseEstimator]
    partial: list[BaseEstimator]

    def predict(self, features: LearnerInputs) -> FloatArray:
        """Return a column for l̂, one for each r̂, and then one for each instrument m̂ − r̂."""
        partial = _predict_each(self.partial, features.controls)
        full = _predict_each(self.full, features.both)
        instruments = full - partial[:, 1:]
        # A learner that ignores the instruments leaves rounding error, which is no instrument.
        is_rounding = np.ptp(instruments, axis=0) <= _ROUNDING * np.abs(full).max(axis=0)
        instruments[:, is_rounding] = 0
        return np.hstack([partial, instruments])


@dataclass(frozen=True, eq=False)
class CrossFit(Record):
    """Each fold's learners, and what they add to a linear fit on the controls.

    Attributes
    ----------
    folds : list of FoldLearners
    nonlinear : ndarray of shape (rows, 1 + regressors)
        The held-out l̂ and r̂ of the fitted rows, less their linear fit on the controls.
    constant : ndarray of shape (1 + regressors,)
    slopes : ndarray of shape (columns of X, 1 + regressors)
        That linear fit.
    sparse : bool
        Whether the learners were given sparse features.
    name : str
        The learner's class, for the summary.
    feature_names : list of str or None
        The names of the controls and the instruments, if the learners were given frames.
    """

    folds: list[FoldLearners]
    nonlinear: FloatArray
    constant: FloatArray
    slopes: FloatArray
    sparse: bool
    name: str
    feature_names: list[str] | None = None

    def predict(
        self, features: LearnerInputs, centred: MixedMatrix
    ) -> tuple[FloatArray, FloatArray]:
        """Return `nonlinear` and the instruments of new rows, by the mean of the folds' learners.

        `centred` is X in those rows, less the means of the fit.
        """
        mean = np.mean([fold.predict(features) for fold in self.folds], axis=0)
        partial, instruments = np.split(mean, [len(self.constant)], axis=1)
        return partial - self.constant - centred @ self.slopes, instruments


def cross_fit(
    model: LearnerArguments, study: Study, instruments: Instruments, controls: Controls
) -> tuple[CrossFit, FloatArray]:
    """Fit the learners of every fold.

    Parameters
    ----------
    model : estimator
        It gives the learner, and how to deal and run the folds.
    study : Study
    instruments : Instruments
        The user's Z.
    controls : Controls

    Returns
    -------
    learned : CrossFit
    predictions : ndarray of shape (rows, regressors)
        For each row, m̂ − r̂ from learners that did not see it.
    """
    observations = study.observations
    endogenous = study.columns.endogenous
    z = instruments.z
    names = _feature_names(study, instruments) if selects_by_name(model.learner) else None
    has_codes = bool(study.x.categories) or z.has_many_dummies
    as_sparse = has_codes and names is None and _takes_sparse(model.learner)
    features = LearnerInputs.of(study.x, endogenous, z, study.effects, as_sparse, names)
    is_control = ~np.isin(study.x.numeric, endogenous)
    spreads = np.concatenate([study.x.numbers.std(axis=0)[is_control], z.numbers.std(axis=0)])
    _warn_if_unscaled(model.learner, spreads)
    centred_y = study.net_y - observations.mean(study.y)
    targets = np.column_stack([centred_y, study.net_x.take(endogenous)])

    rng = np.random.default_rng(read_seed(model.random_state))
    folds = deal_folds(observations, check_count(model.cv, "cv", minimum=2), rng)
    learner = _seeded(model.learner, int(rng.integers(2**31)))
    # Equal weights are withheld, so that a learner which takes none still serves.
    weights = None if np.ptp(observations.weights) == 0 else observations.weights
    results = parallel_map(
        _fit_fold,
        [(learner, features, targets, weights, study.effects, fold) for fold in folds],
        n_jobs=model.n_jobs,
        progress=check_flag(model.progress, "progress"),
        description="Cross-fitting",
    )

    fold_learners = []
    held_out = np.empty((len(targets), 1 + 2 * len(endogenous)))
    for learners, test, predictions in results:
        fold_learners.append(learners)
        held_out[test] = predictions
    partial, learned_instruments = np.split(held_out, [targets.shape[1]], axis=1)
    constant, slopes = controls.coefficients(partial)
    last_step = learner[-1] if isinstance(learner, Pipeline) else learner
    name = type(last_step).__name__
    learned = CrossFit(
        fold_learners, controls.net(partial), constant, slopes, as_sparse, name, names
    )
    return learned, learned_instruments


def _feature_names(study: Study, instruments: Instruments) -> list[str]:
    """Return the names of the encoded controls of the `study`, and then of the `instruments`."""
    columns = study.columns
    of_controls = [str(columns.names[position]) for position in columns.exogenous]
    # Z may repeat a control under its own name, and a frame's columns must differ.
    of_instruments = map(str, instruments.columns.names)
    return of_controls + [f"Z[{name}]" if name in of_controls else name for name in of_instruments]


def check_learner(learner: object, alpha: float | None) -> None:
    """Refuse a `learner` that is no regressor, and an `alpha` beside it."""
    is_estimator = hasattr(learner, "__sklearn_tags__") and not isinstance(learner, type)
    if not (is_estimator and is_regressor(learner)):
        raise ValueError(
            f"learner={show(learner)} is no scikit-learn regressor. Pass an instance, such as "
            "LassoCV() or HistGradientBoostingRegressor(), also for a binary treatment."
        )
    if alpha is not None:
        raise ValueError(
            f"alpha={alpha:g} was given, but a learner would ignore it. Leave alpha out, and set "
            "the learner's own parameters, as in learner__alpha."
        )


def _fit_fold(
    learner: BaseEstimator,
    features: LearnerInputs,
    targets: FloatArray,
    weights: FloatArray | None,
    effects: FixedEffects | None,
    fold: Fold,
) -> tuple[FoldLearners, IntArray, FloatArray]:
    """Return the learners of one training set, the rows held out, and their predictions there.

    Parameters
    ----------
    learner : regressor
        It is cloned for each target.
    features : LearnerInputs
        Of all rows.
    targets : ndarray of shape (rows, 1 + regressors)
        y, and then the endogenous regressors.
    weights : ndarray of shape (rows,) or None
    effects : FixedEffects or None
        The absorbed effects.
    fold : Fold
        The rows to learn from, and those to predict.
    """
    train, test = fold
    training = features.select_rows(train)
    targets = targets[train]
    weights = None if weights is None else weights[train]
    if effects is not None:
        # Net of effects fitted on all rows, these rows would carry the held-out rows' errors.
        codes = [np.unique(factor[train], return_inverse=True)[1] for factor in effects.codes]
        targets = FixedEffects(codes, weights).demean(targets)
    y, *regressors = targets.T

    full = [fit_copy(learner, training.both, x, weights) for x in regressors]
    # Predictions from other folds would be no safer a target: they have seen the held-out x.
    partial_targets = [y, *_predict_each(full, training.both).T]
    partial = [fit_copy(learner, training.controls, target, weights) for target in partial_targets]
    learners = FoldLearners(full, partial)
    return learners, test, learners.predict(features.select_rows(test))


def _predict_each(learners: list[BaseEstimator], features: Features) -> FloatArray:
    """Return the predictions of the fitted `learners`, of shape (rows, learners)."""
    return np.column_stack([np.ravel(learner.predict(features)) for learner in learners])


def _warn_if_unscaled(learner: BaseEstimator, spreads: FloatArray) -> None:
    """Warn if the `learner` would overlook the features whose standard deviations are small.

    A penalty or a distance on raw columns does so. `spreads` has an entry for each feature.
    """
    learner_class = type(learner)
    is_sensitive = learner_class.__module__.startswith(_SCALE_SENSITIVE_MODULES)
    spreads = spreads[spreads > 0]
    if not is_sensitive or not len(spreads):
        return
    ratio = spreads.max() / spreads.min()
    limit = _UNEVEN_FOR_LEAST_SQUARES if learner_class is LinearRegression else _UNEVEN_SPREADS
    if ratio > limit:
        name = learner_class.__name__
        warn(
            f"The spreads of the controls and instruments differ by a factor of {ratio:,.0f}, and "
            f"{name} depends on their units. Use learner=make_pipeline(StandardScaler(), "
            f"{name}(...)).",
            SpecificationWarning,
        )


def _stack_sparse(arrays: list[Features]) -> sparse.csr_array:
    """Return `arrays` side by side, with the 32-bit indices that scikit-learn's solvers need."""
    joined = sparse.hstack([sparse.csr_array(array) for array in arrays], "csr")
    indices = joined.indices.astype(np.int32)
    row_starts = joined.indptr.astype(np.int32)
    return sparse.csr_array((joined.data, indices, row_starts), joined.shape)


def _takes_sparse(learner: BaseEstimator) -> bool:
    """Return whether `learner` can be given a sparse matrix."""
    # A scaler that centres refuses sparse input, whatever a pipeline's tag says.
    return get_tags(learner).input_tags.sparse and not isinstance(learner, Pipeline)


def _seeded(learner: BaseEstimator, seed: int) -> BaseEstimator:
    """Return a copy of `learner` whose unset `random_state`s are `seed`, so that it repeats."""
    copy = clone(learner)
    unset = [name for name, value in copy.get_params().items() if value is None]
    return copy.set_params(**{name: seed for name in unset if name.endswith("random_state")})
