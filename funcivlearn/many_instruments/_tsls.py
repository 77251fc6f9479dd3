"""Two-stage least squares on a regularised first stage."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._core.algebra.rounding import is_explained
from .._core.effects.absorbing import Absorber, require_effects
from .._core.input.tables import Table, brief, read_vector
from .._core.input.weights import read_weights
from .._core.parameters import check_level
from .._core.typing import Data, FloatArray, IntArray
from .._core.warnings import InferenceWarning
from .._inference.availability import requires
from .._inference.estimates import Estimates
from .._inference.tests import NotTestableError
from ..results._estimates import ConfidenceSet, CurveEstimate
from ..results._hypothesis import HypothesisTest
from ._answers.instrument_tests import InstrumentTests
from ._answers.scoring import HeldOut, linear_log_likelihood, net_of_own_effects
from ._base import Attributes, ControlFunction
from ._first_stage.learner import LearnerInputs, check_learner, cross_fit
from ._first_stage.regularization import Regularization
from ._first_stage.screening import Instruments
from ._first_stage.stage import FirstStage, fit_learned_stage
from ._sample.controls import Controls
from ._sample.inputs import ColumnChoice
from ._sample.matrix import MixedMatrix
from ._sample.study import Study
from ._second_stage import links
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
    cov_type : {"classical", "robust", "cluster", "cr3", "hac", "driscoll_kraay", "shift_share"}
        The kind of standard error, by default "robust". Each allows for the estimated first stage,
        and none is widened. "shift_share" is for a Z that is ``fit(..., shares=)`` times random
        shocks. It gives errors for the endogenous regressors alone.
    hac_lags : int, optional
        The Bartlett window of "hac" and "driscoll_kraay"; by default 1.3 times the root of the
        periods.
    weight_type : {"auto", "frequency", "sampling"}, default="auto"
        Whether sample weights count repeats. "auto" says so of whole numbers.
    absorb : label or list, optional
        Columns of X, or levels of its index, whose fixed effects are removed without dummies. A
        tuple is an interaction.
    learner : scikit-learn regressor, optional
        A cross-fitted first stage (Chernozhukov et al. 2018), in place of `regularizer` and
        `jackknife`. It also learns what the controls do to x and y, which need not be linear.
        It sees the encoded controls and then Z, by name if it has a ColumnTransformer that asks so.
    cv : int, default=5
        The learner's folds. They keep clusters whole, and periods in stretches.
    random_state : int, Generator or None, default=0
        Deals the folds, and seeds a learner that has no seed of its own.
    n_jobs : int, optional
        How many folds joblib fits at once.
    progress : bool, default=True
        Whether to show a progress bar once cross-fitting has lasted a second.
    controls : label, int or list of them, optional
        The exogenous columns of X, in place of `endogenous`: all others are then endogenous.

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
        The number of columns of X.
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
    _name_without_instruments = "least squares"
    _response = staticmethod(links.linear_response)
    _n_effects = 0  # the absorbed effects beyond the constant

    def __init__(
        self,
        endogenous: ColumnChoice = None,
        *,
        regularizer: str | None = "ridge",
        alpha: float | None = None,
        jackknife: bool | str = True,
        selection: str = "auto",
        relative: bool = True,
        standardize: bool | str = "auto",
        z_grid: Data = None,
        cov_type: str = "robust",
        hac_lags: int | None = None,
        weight_type: str = "auto",
        absorb: ColumnChoice = None,
        learner: BaseEstimator | None = None,
        cv: int = 5,
        random_state: int | np.random.Generator | None = 0,
        n_jobs: int | None = None,
        progress: bool = True,
        controls: ColumnChoice = None,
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
        self.controls = controls

    def predict(self, X: Data) -> FloatArray:
        """The mean of y if each row of X were imposed: x′β, with the intercept or fixed effects."""
        table, centred = self._read_regressors(X)
        return self._predict(table, centred)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The R² of `predict`. It rewards endogeneity: tune with `make_iv_scorer`.

        X, y and `sample_weight` are as in `fit`.
        """
        table, centred = self._read_regressors(X)
        outcome = _read_numbers(read_vector(y, "y", table))
        weights = read_weights(sample_weight, table)
        return float(r2_score(outcome, self._predict(table, centred), sample_weight=weights))

    def _check_effects(self, method: str) -> None:
        """Refuse the `method` that reads absorbed effects, if the model has none."""
        check_is_fitted(self)
        require_effects(self._absorbed, self)

    def _check_one_regressor(self, method: str) -> None:
        """Refuse the public `method` unless just one regressor is instrumented."""
        self._require_instruments(method)
        if len(self._columns.endogenous) > 1:
            raise ValueError(
                f"{method} needs one endogenous regressor, and the model has "
                f"{brief(self._columns.endogenous_names)}. Name one in endogenous."
            )

    def _check_spare_instruments(self, method: str) -> None:
        """Refuse the public `method` unless the instruments outnumber the endogenous regressors."""
        first = self._require_instruments(method)
        if first.span is None or first.span.rank > len(self._columns.endogenous):
            return
        remedy = "Add instruments."
        if first.learned is not None:
            remedy = "A learner makes just so many: fit without it."
        raise NotTestableError(
            "The model is exactly identified, with one instrument for each endogenous "
            f"regressor, so none is left to test. {remedy}"
        )

    @requires(_check_effects)
    def fixed_effects(self) -> dict[Hashable, pd.Series]:
        """The absorbed effects, which `predict` adds. The first factor's hold the intercept.

        Returns
        -------
        dict
            From each entry of `absorb` to a Series over its levels.
        """
        check_is_fitted(self)
        return require_effects(self._absorbed, self).frames(None)

    def average_partial_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The mean effect of each regressor, which in a linear model is its coefficient.

        The intervals cover with the probability `level`.
        """
        return self.coefficients(level).iloc[: len(self._mean)]

    @requires(_check_one_regressor)
    def anderson_rubin(self, level: float = 0.95) -> ConfidenceSet:
        """A confidence set for one endogenous regressor's effect, however weak or many Z are.

        Unless the errors are classical or the instruments few, the test is jackknifed (Mikusheva
        & Sun 2022). It takes Z as given, or a learner's instrument: `alpha` does not change it.
        With shift-share errors it is the AKM0 interval of Adão, Kolesár & Morales (2019).

        Parameters
        ----------
        level : float, default=0.95
            The probability with which the set covers.

        Returns
        -------
        ConfidenceSet
            Unbounded if the instruments are too weak to rule much out, and empty if they
            contradict one another.
        """
        tests = self._instrument_tests("anderson_rubin")
        intervals = tests.anderson_rubin(check_level(level))
        return ConfidenceSet(tuple(intervals), level, "Anderson–Rubin set")

    @requires(_check_spare_instruments)
    def test_overidentification(self) -> HypothesisTest:
        """Test that the instruments agree on the effect.

        With classical errors this is the F test at the LIML estimate. Otherwise it is Hansen's J
        for few instruments, and the jackknifed test of Chao et al. (2014) for many.

        Returns
        -------
        HypothesisTest
            A small p-value says that an instrument is invalid, or that the effect varies.
        """
        tests = self._instrument_tests("test_overidentification")
        statistic, p_value, distribution = tests.overidentification()
        null = "the instruments are uncorrelated with the error"
        return HypothesisTest("Over-identification", statistic, p_value, null, distribution)

    def _instrument_tests(self, method: str) -> InstrumentTests:
        """Return the tests of the instruments, or refuse the public `method` if there are none."""
        span = self._require_instruments(method).span
        stage = self._second
        if span is None:
            raise ValueError(f"This model was stored without what {method}() needs. Refit it.")
        if stage.failure or not stage.score.any():
            raise NotTestableError(
                f"The regressors fit y exactly, so there is no noise for {method}() to judge by. "
                "Test on data with an error term."
            )
        observations = stage.observations
        y = stage.index + stage.score  # the fit plus its residuals
        x = stage.design.regressors.take(self._columns.endogenous + 1)
        centred = observations.centre(np.column_stack([y, x]))[0]
        net = span.controls.on(observations).residuals(centred)
        return InstrumentTests(span, net, observations)

    def _predict(self, table: Table, centred: MixedMatrix) -> FloatArray:
        """Return the predictions for rows of X, given as a `table` and encoded and `centred`."""
        if self._absorbed is None:
            return self._index(centred)
        effects = self._absorbed.evaluate(table)[:, 0]
        return np.asarray(centred @ self.coef_ + self._mean @ self.coef_ + effects)

    def _check_arguments(self) -> None:
        if self.learner is not None:
            check_learner(self.learner, self.alpha)

    def _read_outcome(self, y: Table, weights: FloatArray | None) -> tuple[FloatArray, Attributes]:
        """Return y as numbers (rows,). A regressor has no fitted attributes that describe it."""
        return _read_numbers(y), {}

    def _fit_first_stage(
        self, study: Study, controls: Controls, instruments: Instruments, settings: Regularization
    ) -> tuple[Study, FirstStage, FloatArray]:
        """Return the study for the second stage, the first stage, and its residuals.

        A learner replaces the filter of the `settings`. It predicts from the `instruments`, and
        what it finds that the `controls` do nonlinearly is taken out of the `study`.
        """
        if self.learner is None:
            return super()._fit_first_stage(study, controls, instruments, settings)
        if study.observations.kind.random_shocks:
            raise ValueError(
                f"cov_type={self.cov_type!r} needs an instrument that is linear in the shocks, and "
                "a learner's is not. Leave the learner out, or use cov_type='cluster'."
            )
        learned, predictions = cross_fit(self, study, instruments, controls)
        study = study.subtract(learned.nonlinear)
        controls = replace(controls, regressors=study.net_x)
        first, residuals = fit_learned_stage(study, controls, instruments, learned, predictions)
        return study, first, residuals

    def _solve(self, design: Design, study: Study) -> tuple[SecondStage, Attributes]:
        """Return the least-squares regression of y on the `design`, and the count of effects."""
        observations = study.observations
        n_endogenous = len(study.columns.endogenous)
        centred, mean = observations.centre(study.net_y[:, None])
        y = centred[:, 0]
        basis = design.orthonormal()
        on_basis = basis.transpose_times(observations.weights * y)
        fitted = basis @ on_basis
        if is_explained(
            observations.mean((y - fitted) ** 2), observations.mean(y**2), from_moments=False
        ):
            fitted = y  # rounding error is no evidence for any test
        coef = design.mapping @ on_basis
        coef[0] += mean[0]

        failure = ""
        if observations.n - design.rank - study.n_effects < 0.5:
            failure = (
                f"The regressors fit all {observations.n:g} observations exactly, which leaves "
                "none for standard errors. Use fewer regressors, or more rows."
            )
        stage = SecondStage.of(
            design,
            coef,
            links.linear(fitted, y, observations.weights),
            n_endogenous,
            observations,
            # The residuals' coefficients are no parameters of the structural equation.
            n_parameters=design.rank_without(n_endogenous) + study.n_effects,
            failure=failure,
        )
        return stage, {"_n_effects": study.n_effects}

    def _publish(self, coef: FloatArray, intercept: float, residual_coef: FloatArray) -> None:
        """Set the fitted coefficients, in the shapes of scikit-learn's regressors.

        `coef` is (encoded columns of X,). `residual_coef` is that of each first-stage residual.
        """
        self.coef_ = coef
        self.intercept_ = intercept
        self.residual_coef_ = residual_coef

    def _held_out(
        self,
        table: Table,
        centred: MixedMatrix,
        y: Table,
        z: MixedMatrix | None,
        weights: FloatArray | None,
    ) -> HeldOut:
        """Return the normal likelihood of y and the first stage's residuals in some new rows.

        `table` is their X as given, and `centred` the same encoded and centred. `y`, the encoded
        instruments `z` and the sample `weights` are of the same rows.
        """
        stage = self._second
        outcome = _read_numbers(y)
        outcome_in_fit = stage.index + stage.score
        absorber = None
        if self._absorbed is not None:
            factors = [factor.name for factor in self._absorbed.factors]
            absorber = Absorber.read(table, factors, weights)
        net = self._net_of_controls(centred)

        learned = None if self._first is None else self._first.learned
        if learned is not None and z is not None:
            # As in fit, the learners make the instruments, and take their part out of x and y.
            endogenous = self._columns.endogenous
            effects = None if absorber is None else absorber.effects
            x = self._columns.encode(table)
            features = LearnerInputs.of(
                x, endogenous, z, effects, learned.sparse, learned.feature_names
            )
            nonlinear, instruments = learned.predict(features, centred)
            z = MixedMatrix(instruments)
            centred = centred.subtract(endogenous, nonlinear[:, 1:])
            outcome = outcome - nonlinear[:, 0]
            outcome_in_fit = outcome_in_fit + learned.nonlinear[:, 0]

        residuals = self._residuals(centred, z)
        errors = outcome - self._index(centred, residuals)
        if absorber is not None:
            free_share = 1 - (self._n_effects + 1) / stage.observations.n
            together = np.column_stack([errors, residuals, net])
            together = net_of_own_effects(together, absorber, free_share)
            errors = together[:, 0]
            residuals, net = np.split(together[:, 1:], 2, axis=1)
        return HeldOut(linear_log_likelihood(errors, stage, outcome_in_fit), residuals, net)

    def _curve(
        self, index: pd.Index, encoded: IntArray, values: FloatArray, level: float
    ) -> CurveEstimate:
        """Return mean y over `index`, with the `encoded` columns at `values`, banded at `level`."""
        means = self._average(self._structural_means(links.linear_response, encoded, values))
        return means.curve(index, f"mean {self._outcome_name}", level)

    def _mean_slopes(self, encoded: IntArray) -> Estimates:
        """Return the coefficients of the `encoded` columns of X, given by position, jointly."""
        _, slopes = self._parameters(joint=True, rows=encoded.tolist())
        return slopes

    def _describe(self) -> tuple[str, dict[str, Any]]:
        return self._outcome_name, {}


def _read_numbers(y: Table) -> FloatArray:
    """Return the only column of `y` as finite numbers."""
    return y.numbers(remedy="Drop these rows from every input.")[:, 0]
