"""Two-stage least squares on a regularised first stage."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._core.effects.absorbing import Absorber, require_effects
from .._core.input.tables import Table, brief, read_vector
from .._core.input.weights import read_weights
from .._core.parameters import check_level
from .._core.typing import Data, FloatArray, IntArray
from .._core.warnings import InferenceWarning
from .._inference.tests import NotTestableError
from ..results._estimates import ConfidenceSet, CurveEstimate
from ..results._hypothesis import HypothesisTest
from ._answers.scoring import within
from ._base import ControlFunction
from ._first_stage import weak as _weak
from ._first_stage.learner import CrossFit, LearnerInputs, check_learner
from ._first_stage.regularization import Regularization
from ._first_stage.screening import Instruments
from ._first_stage.stage import FirstStage, fit_learned_stage
from ._sample.controls import Controls
from ._sample.matrix import MixedMatrix
from ._sample.study import Study
from ._second_stage import links as _links
from ._second_stage.design import Design
from ._second_stage.stage import SecondStage


class RegularizedTSLS(RegressorMixin, ControlFunction):
    """Linear IV regression with many weak instruments.

    A regularised first stage gives residuals v, and least squares of y on X and v estimates β.
    By default this equals two-stage least squares with the jackknife predictions as
    instruments. The instruments may outnumber the rows, or be curves.

    Parameters
    ----------
    endogenous : label, int or list of them, optional
        The endogenous columns of X, by label or, for arrays, by position. By default all are.
    regularizer : {"ridge", "tikhonov", "spectral_cut", "landweber", None}, default="ridge"
        The first stage's filter. None is least squares, which gives ordinary two-stage
        least squares.
    alpha : float, optional
        The strength of the filter. By default it is tuned by `selection`.
    jackknife : bool or "unweighted", default=True
        Use leave-out predictions as the instruments, which removes the bias of having many.
        False gives the paper's estimator (TTSLS). ``regularizer=None`` never jackknifes.
        True weights each row by one less its leverage on the controls; "unweighted" does not, as
        in Kolesár (2013).
    selection : {"auto", "paper"}, default="auto"
        "auto" minimises the first stage's leave-out error; "paper" is Seong's rule.
    relative : bool, default=True
        Whether `alpha` is a multiple of the instruments' largest eigenvalue (of its square,
        for filters other than ridge). False gives the paper's absolute alpha.
    standardize : {"auto", True, False}, default="auto"
        Give each instrument, or each whole curve, a variance of 1 before filtering. "auto" does
        so unless ``relative=False``.
    z_grid : array-like or list of them, optional
        The points of a curve in Z, if its column labels do not give them.
    cov_type : {"classical", "robust", "cluster", "cr3", "hac", "driscoll_kraay"}, default="robust"
    hac_lags : int, optional
        The Bartlett window of the last two; by default 1.3 times the root of the periods.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether sample weights count repeats. "auto" says so of whole numbers.
    absorb : label or list, optional
        Columns of X, or levels of its index, whose fixed effects are removed without dummies. A
        tuple is an interaction.
    learner : scikit-learn regressor, optional
        A cross-fitted first stage (Chernozhukov et al. 2018), in place of `regularizer` and
        `jackknife`. It also learns what the controls do to x and y, which need not be linear.
    cv : int, default=5
        The learner's folds. They keep clusters whole, and periods in stretches.
    random_state : int, Generator or None, default=0
        Deals the folds, and seeds a learner that has no seed of its own.
    n_jobs : int, optional
        How many folds joblib fits at once.
    progress : bool, default=True
        Whether to show a progress bar once cross-fitting has lasted a second.

    Attributes
    ----------
    coef_ : ndarray of shape (n_regressors,)
        A category has an entry for each level but its first, as in `coefficients`.
    intercept_ : float
        Zero with `absorb`, where the first factor's effects hold it.
    residual_coef_ : ndarray of shape (n_endogenous,)
        The coefficients of the first-stage residuals, which are zero without endogeneity.
    alpha_ : float
        The alpha given or tuned, on the scale of `alpha`. With the jackknife and one instrument
        per endogenous regressor, no alpha changes the fit.
    selection_path_ : dict of ndarray
        Each candidate "alpha", and as "criterion" its leave-out error relative to the
        regressors' variance. Both are empty if nothing was tuned. With many categorical
        instruments, only candidates near the best are tried.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only if X has text labels.

    See Also
    --------
    IVProbit : The same first stage for a binary outcome.

    References
    ----------
    Seong, D. (2022). Binary response model with many weak instruments.

    Examples
    --------
    >>> from funcivlearn import RegularizedTSLS
    >>> from funcivlearn.datasets import load_mroz
    >>> working = load_mroz().query("inlf == 1")
    >>> X, Z = working[["educ", "exper", "expersq"]], working[["motheduc", "fatheduc"]]
    >>> model = RegularizedTSLS(endogenous="educ", regularizer=None).fit(X, working["lwage"], Z)
    >>> model.coef_.round(4)
    array([ 0.0614,  0.0442, -0.0009])
    """

    _failure_warning = InferenceWarning
    _n_effects = 0

    def __init__(
        self,
        endogenous: Any = None,
        *,
        regularizer: str | None = "ridge",
        alpha: float | None = None,
        jackknife: bool | str = True,
        selection: str = "auto",
        relative: bool = True,
        standardize: bool | str = "auto",
        z_grid: Any = None,
        cov_type: str = "robust",
        hac_lags: int | None = None,
        weight_type: str = "auto",
        absorb: Any = None,
        learner: Any = None,
        cv: int = 5,
        random_state: Any = 0,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> None:
        self.endogenous = endogenous
        self.regularizer = regularizer
        self.alpha = alpha
        self.jackknife = jackknife
        self.selection = selection
        self.relative = relative
        self.standardize = standardize
        self.z_grid = z_grid
        self.cov_type = cov_type
        self.hac_lags = hac_lags
        self.weight_type = weight_type
        self.absorb = absorb
        self.learner = learner
        self.cv = cv
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def predict(self, X: Data) -> FloatArray:
        """The mean of y if x were imposed: x′β, with the intercept or the fixed effects."""
        return self._predict(*self._read(X))

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The R² of `predict`. It rewards endogeneity: tune with `make_iv_scorer`."""
        table, centred = self._read(X)
        outcome, weights = _numbers(read_vector(y, "y", table)), read_weights(sample_weight, table)
        return float(r2_score(outcome, self._predict(table, centred), sample_weight=weights))

    def fixed_effects(self) -> dict[Any, pd.Series]:
        """The absorbed effects, which `predict` adds. The first factor's hold the intercept.

        Returns
        -------
        dict
            From each entry of `absorb` to a Series over its levels.
        """
        check_is_fitted(self)
        return require_effects(self._absorbed, self).frames(None)

    def average_partial_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The mean effect of each regressor, which in a linear model is its coefficient."""
        return self.coefficients(level).iloc[: len(self._mean)]

    def anderson_rubin(self, level: float = 0.95) -> ConfidenceSet:
        """A confidence set for one endogenous regressor's effect, however weak or many Z are.

        Unless the errors are classical or the instruments few, the test is jackknifed (Mikusheva
        & Sun 2022). It takes Z as given, or a learner's instrument: `alpha` does not change it.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        ConfidenceSet
            Unbounded if the instruments are too weak to rule much out, and empty if they
            contradict one another.
        """
        span, variables = self._testable("anderson_rubin")
        if variables.shape[1] > 2:
            raise ValueError(
                "anderson_rubin needs one endogenous regressor, and the model has "
                f"{brief(self._columns.endogenous_names)}. Name one in endogenous."
            )
        found = _weak.anderson_rubin(span, variables, self._second.sample, check_level(level))
        return ConfidenceSet(tuple(found), level, "Anderson–Rubin set")

    def test_overidentification(self) -> HypothesisTest:
        """Test that the instruments agree on the effect.

        With classical errors this is the F test at the LIML estimate. Otherwise it is Hansen's J
        for few instruments, and the jackknifed test of Chao et al. (2014) for many.

        Returns
        -------
        HypothesisTest
            A small p-value says that an instrument is invalid, or that the effect varies.
        """
        span, variables = self._testable("test_overidentification")
        if span.rank < variables.shape[1]:
            learned = self._first is not None and self._first.learned is not None
            raise NotTestableError(
                "The model is exactly identified, with one instrument for each endogenous "
                "regressor, so none is left to test. "
                + (
                    "A learner makes just so many: fit without it."
                    if learned
                    else "Add instruments."
                )
            )
        statistic, p_value, distribution = _weak.overidentification(
            span, variables, self._second.sample
        )
        null = "the instruments are uncorrelated with the error"
        return HypothesisTest("Over-identification", statistic, p_value, null, distribution)

    def _testable(self, method: str) -> tuple[_weak.InstrumentSpan, FloatArray]:
        """The instruments; and y and the endogenous regressors, net of the controls."""
        span, stage = self._require_instruments(method).span, self._second
        if span is None:
            raise ValueError(f"This model was stored without what {method}() needs. Refit it.")
        if stage.failure or not stage.score.any():
            raise NotTestableError(
                f"The regressors fit y exactly, so there is no noise for {method}() to judge by. "
                "Test on data with an error term."
            )
        x = stage.design.regressors.take(self._columns.endogenous + 1)
        variables = stage.sample.centre(np.column_stack([stage.index + stage.score, x]))[0]
        return span, span.controls.on(stage.sample).residuals(variables)

    def _predict(self, table: Table, centred: MixedMatrix) -> FloatArray:
        if self._absorbed is None:
            return self._index(centred)
        effects = self._absorbed.evaluate(table)[:, 0]
        return np.asarray(centred @ self.coef_ + self._mean @ self.coef_ + effects)

    def _check_arguments(self) -> None:
        if self.learner is not None:
            check_learner(self.learner, self.alpha)

    def _read_outcome(
        self, table: Table, weights: FloatArray | None
    ) -> tuple[FloatArray, dict[str, Any]]:
        return _numbers(table), {}

    def _fit_first_stage(
        self, study: Study, controls: Controls, instruments: Instruments, settings: Regularization
    ) -> tuple[Study, FirstStage, FloatArray]:
        if self.learner is None:
            return super()._fit_first_stage(study, controls, instruments, settings)
        learned, predictions = CrossFit.of(self, study, instruments.z, controls)
        study = study.less(learned.nonlinear)
        controls = replace(controls, regressors=study.net_x)
        return study, *fit_learned_stage(controls, study.columns, instruments, learned, predictions)

    def _solve(self, design: Design, study: Study) -> tuple[SecondStage, dict[str, Any]]:
        sample, n_endogenous = study.sample, len(study.columns.endogenous)
        basis, (centred, mean) = design.orthonormal(), sample.centre(study.net_y[:, None])
        solution = basis.sums(sample.weights * centred[:, 0])
        fitted, outcome = basis @ solution, centred[:, 0]
        if sample.mean((outcome - fitted) ** 2) < 1e-24 * sample.mean(outcome**2):
            fitted = outcome  # rounding error is no evidence for any test
        rows = _links.linear(fitted, outcome, sample.weights)
        coef = design.mapping @ solution
        coef[0] += mean[0]
        # The residuals' coefficients are no parameters of the structural equation.
        n_parameters, failure = design.rank_without(n_endogenous) + study.n_effects, ""
        if sample.n - len(solution) - study.n_effects < 0.5:
            failure = (
                f"The regressors fit all {sample.n:g} observations exactly, which leaves none for "
                "standard errors. Use fewer regressors, or more rows."
            )
        stage = SecondStage.of(
            design, coef, rows, n_endogenous, sample, n_parameters=n_parameters, failure=failure
        )
        return stage, {"_n_effects": study.n_effects}

    def _publish(self, coef: FloatArray, intercept: float, residual_coef: FloatArray) -> None:
        self.coef_, self.intercept_, self.residual_coef_ = coef, intercept, residual_coef

    def _held_out(
        self,
        table: Table,
        centred: MixedMatrix,
        y: Table,
        z: MixedMatrix | None,
        weights: FloatArray | None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        stage, endogenous = self._second, self._columns.endogenous
        outcome, fitted = _numbers(y), stage.index + stage.score
        names = self._absorbed and [factor.name for factor in self._absorbed.factors]
        absorber, net = Absorber.read(table, names, weights), self._residuals(centred, None)[1]
        if z is not None and self._first is not None:
            net, learned = centred @ self._first.on_controls, self._first.learned
            if learned is not None:
                x, effects = self._columns.encode(table), absorber.effects if absorber else None
                features = LearnerInputs.of(x, endogenous, z, effects, learned.sparse)
                nonlinear, instruments = learned.predict(features, centred)
                centred, z = centred.less(endogenous, nonlinear[:, 1:]), MixedMatrix(instruments)
                outcome, fitted = outcome - nonlinear[:, 0], fitted + learned.nonlinear[:, 0]
        residuals = self._residuals(centred, z)[0]
        parts = np.column_stack([outcome - self._index(centred, residuals), residuals, net])
        parts = within(parts, absorber, 1 - (self._n_effects + 1) / stage.sample.n)
        errors, residuals, net = np.split(parts, [1, 1 + net.shape[1]], axis=1)
        total = float(stage.sample.mean((fitted - stage.sample.mean(fitted)) ** 2)) or 1.0
        share = max(float(stage.sample.mean(stage.score**2)) / total, 1e-20)
        return -(errors[:, 0] ** 2 / (share * total) + np.log(share)) / 2, residuals, net

    def _curve(
        self, index: pd.Index, encoded: IntArray, values: FloatArray, level: float
    ) -> CurveEstimate:
        means = self._average(self._means(_links.linear_response, encoded, values))
        return means.curve(index, f"mean {self._outcome_name}", level)

    def _describe(self) -> tuple[str, dict[str, Any]]:
        return self._outcome_name, {}


def _numbers(y: Table) -> FloatArray:
    return y.numbers(remedy="Drop these rows from every input.")[:, 0]
