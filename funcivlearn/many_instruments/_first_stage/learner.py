"""Any regressor as a cross-fitted first stage (Chernozhukov et al. 2018).

Within each training fold, m̂ predicts x from the instruments and the controls, r̂ predicts m̂'s own
predictions from the controls, and l̂ predicts y from the controls. On the rows held out, the
instrument is m̂ − r̂, the regressor x − r̂ and the outcome y − l̂. With m̂ alone, whatever the
controls do nonlinearly would act as an instrument.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone, is_regressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from ..._core.base import Record
from ..._core.effects.fixed_effects import FixedEffects
from ..._core.parameters import check_count, check_flag
from ..._core.running.parallel import parallel_map
from ..._core.running.resampling import read_seed
from ..._core.study.folds import deal_folds
from ..._core.typing import FloatArray, IntArray
from ..._core.warnings import SpecificationWarning, warn
from .._sample.controls import Controls
from .._sample.matrix import MixedMatrix
from .._sample.study import Study

_SCALE_SENSITIVE = tuple(
    f"sklearn.{part}" for part in ("linear_model", "svm", "neighbors", "kernel", "neural_network")
)
#: LassoCV's penalties span a factor of 1,000, so few of them let in a column this much smaller.
_UNEVEN = 100


@dataclass(frozen=True)
class LearnerInputs:
    """What the learners see: the `controls`, and `both` them and the instruments."""

    controls: Any
    both: Any

    @classmethod
    def of(
        cls,
        x: MixedMatrix,
        endogenous: IntArray,
        z: MixedMatrix,
        effects: FixedEffects | None,
        coded: bool,
    ) -> "LearnerInputs":
        """X and Z are as given. The part of each number that the effects explain joins the
        controls (Mundlak 1978), since a function of w is no function of w net of the effects.
        """
        exogenous = np.delete(np.arange(x.width), endogenous)
        controls = [x.sparse()[:, exogenous] if coded else x.take(exogenous)]
        instruments = z.sparse() if coded else z.dense()
        if effects is not None:
            numbers = np.hstack([x.numbers[:, ~np.isin(x.numeric, endogenous)], z.numbers])
            controls.append(numbers - effects.demean(numbers))
        if not coded:
            return cls(np.hstack(controls), np.hstack([*controls, instruments]))
        parts = [sparse.csr_array(part) for part in (*controls, instruments)]
        return cls(_side_by_side(parts[:-1]), _side_by_side(parts))

    def rows(self, rows: IntArray) -> "LearnerInputs":
        return LearnerInputs(self.controls[rows], self.both[rows])


@dataclass(frozen=True, eq=False)
class FoldLearners(Record):
    """The learners of one training fold."""

    full: list[Any]  # m̂, for each endogenous regressor
    partial: list[Any]  # l̂, then r̂ for each

    def predict(self, features: LearnerInputs) -> FloatArray:
        """Columns: l̂, each r̂, then each instrument m̂ − r̂."""
        partial = np.column_stack(
            [np.ravel(fit.predict(features.controls)) for fit in self.partial]
        )
        full = np.column_stack([np.ravel(fit.predict(features.both)) for fit in self.full])
        instruments = full - partial[:, 1:]
        # A learner that ignores the instruments leaves rounding error, which is no instrument.
        instruments[:, np.ptp(instruments, axis=0) <= 1e-10 * np.abs(full).max(axis=0)] = 0
        return np.hstack([partial, instruments])


@dataclass(frozen=True, eq=False)
class CrossFit(Record):
    """Each fold's learners, and what they add to a linear fit of l̂ and r̂ on the controls."""

    folds: list[FoldLearners]
    nonlinear: FloatArray  # in the fitted rows: of y, then of each endogenous regressor
    constant: FloatArray  # the linear fit
    slopes: FloatArray
    sparse: bool  # whether the learners were given sparse features
    name: str

    @classmethod
    def of(
        cls, model: Any, study: Study, z: MixedMatrix, controls: Controls
    ) -> tuple["CrossFit", FloatArray]:
        """Also returns the instruments: for each row, from learners that did not see it."""
        sample, endogenous = study.sample, study.columns.endogenous
        coded = bool(study.x.categories or z.large) and _takes_sparse(model.learner)
        features = LearnerInputs.of(study.x, endogenous, z, study.effects, coded)
        spreads = study.x.numbers.std(axis=0)[~np.isin(study.x.numeric, endogenous)]
        _warn_if_unscaled(model.learner, np.r_[spreads, z.numbers.std(axis=0)])
        targets = np.column_stack(
            [study.net_y - sample.mean(study.y), study.net_x.take(endogenous)]
        )
        rng = np.random.default_rng(read_seed(model.random_state))
        folds = deal_folds(sample, check_count(model.cv, "cv", minimum=2), rng)
        learner = _seeded(model.learner, int(rng.integers(2**31)))
        weights = None if np.ptp(sample.weights) == 0 else sample.weights
        results = parallel_map(
            _fit_fold,
            [(learner, features, targets, weights, study.effects, *fold) for fold in folds],
            n_jobs=model.n_jobs,
            progress=check_flag(model.progress, "progress"),
            description="Cross-fitting",
        )
        predictions = np.empty((len(targets), 2 * targets.shape[1] - 1))
        for (_, test), (_, predicted) in zip(folds, results, strict=True):
            predictions[test] = predicted
        partial, instruments = np.split(predictions, [targets.shape[1]], axis=1)
        learners = [fitted for fitted, _ in results]
        name = type(learner[-1] if isinstance(learner, Pipeline) else learner).__name__
        found = cls(learners, controls.net(partial), *controls.coefficients(partial), coded, name)
        return found, instruments

    def predict(
        self, features: LearnerInputs, centred: MixedMatrix
    ) -> tuple[FloatArray, FloatArray]:
        """`nonlinear` and the instruments of new rows, by the mean of the folds' learners."""
        mean = np.mean([fold.predict(features) for fold in self.folds], axis=0)
        partial, instruments = np.split(mean, [len(self.constant)], axis=1)
        return partial - self.constant - centred @ self.slopes, instruments


def check_learner(learner: Any, alpha: float | None) -> None:
    known = hasattr(learner, "__sklearn_tags__") and not isinstance(learner, type)
    if not (known and is_regressor(learner)):
        raise ValueError(
            f"learner={learner!r} is no scikit-learn regressor. Pass an instance, such as "
            "LassoCV() or HistGradientBoostingRegressor(), also for a binary treatment."
        )
    if alpha is not None:
        raise ValueError(
            f"alpha={alpha:g} was given, but a learner would ignore it. Leave alpha out, and set "
            "the learner's own parameters, as in learner__alpha."
        )


def _warn_if_unscaled(learner: Any, spreads: FloatArray) -> None:
    """A penalty or a distance on raw columns overlooks those in small units."""
    spreads, kind = spreads[spreads > 0], type(learner)
    sensitive = kind.__module__.startswith(_SCALE_SENSITIVE) and kind is not LinearRegression
    if sensitive and len(spreads) and spreads.max() > _UNEVEN * spreads.min():
        warn(
            f"The spreads of the controls and instruments differ by a factor of "
            f"{spreads.max() / spreads.min():,.0f}, and {kind.__name__} depends on their units. "
            f"Use learner=make_pipeline(StandardScaler(), {kind.__name__}(...)).",
            SpecificationWarning,
        )


def _fit_fold(
    learner: Any,
    features: LearnerInputs,
    targets: FloatArray,
    weights: FloatArray | None,
    effects: FixedEffects | None,
    train: IntArray,
    test: IntArray,
) -> tuple[FoldLearners, FloatArray]:
    seen, targets = features.rows(train), targets[train]
    if effects is not None:
        # Net of effects fitted on all rows, these rows would carry the held-out rows' errors.
        codes = [np.unique(factor[train], return_inverse=True)[1] for factor in effects.codes]
        targets = FixedEffects(codes, None if weights is None else weights[train]).demean(targets)
    y, *regressors = targets.T

    def fit(inputs: Any, target: FloatArray) -> Any:
        plain = inputs.shape[1] == 0 or np.ptp(target) == 0
        fitted = DummyRegressor() if plain else clone(learner)
        options = {} if weights is None else {_weight_keyword(fitted): weights[train]}
        with config_context(enable_metadata_routing=False):
            return fitted.fit(inputs, target, **options)

    full = [fit(seen.both, x) for x in regressors]
    # Predictions from other folds would be no safer a target: they have seen the held-out x.
    partial = [fit(seen.controls, t) for t in (y, *(np.ravel(m.predict(seen.both)) for m in full))]
    learners = FoldLearners(full, partial)
    return learners, learners.predict(features.rows(test))


def _weight_keyword(learner: Any) -> str:
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    if hasattr(learner, "param_grid") or hasattr(learner, "param_distributions"):
        return _weight_keyword(learner.estimator)  # a search passes it on
    if not has_fit_parameter(learner, "sample_weight"):
        raise ValueError(
            f"sample_weight was given, and the learner {type(learner).__name__} takes none. "
            "Choose a learner that does, or leave the weights out."
        )
    return "sample_weight"


def _side_by_side(parts: list[sparse.csr_array]) -> sparse.csr_array:
    """With the 32-bit indices that scikit-learn's solvers insist on."""
    joined = sparse.hstack(parts, "csr")
    indices, starts = joined.indices.astype(np.int32), joined.indptr.astype(np.int32)
    return sparse.csr_array((joined.data, indices, starts), joined.shape)


def _takes_sparse(learner: Any) -> bool:
    # A scaler that centres refuses sparse input, whatever a pipeline's tag says.
    return get_tags(learner).input_tags.sparse and not isinstance(learner, Pipeline)


def _seeded(learner: Any, seed: int) -> Any:
    """A copy whose unset `random_state`s are set, so that a fit can be repeated."""
    copy = clone(learner)
    unset = [name for name, value in copy.get_params().items() if value is None]
    return copy.set_params(**{name: seed for name in unset if name.endswith("random_state")})
