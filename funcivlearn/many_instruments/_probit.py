"""The control-function probit with many weak instruments (Seong 2022)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags

from .._core.effects.absorbing import absorbs
from .._core.input.tables import Table, brief, read_vector
from .._core.input.weights import read_weights
from .._core.parameters import check_choice, check_count, check_number
from .._core.typing import Data, FloatArray, IntArray
from .._core.warnings import SpecificationWarning, warn
from .._inference.availability import Instead
from .._inference.estimates import Estimates
from ..results._estimates import CurveEstimate
from ._answers.scoring import HeldOut
from ._base import Attributes, ControlFunction
from ._sample.classes import learn_classes, read_signs
from ._sample.inputs import ColumnChoice, RegressorColumns
from ._sample.matrix import MixedMatrix
from ._sample.study import Study
from ._second_stage import links
from ._second_stage.bands import follow_bend
from ._second_stage.design import Design
from ._second_stage.effects import mean_derivatives, structural_index
from ._second_stage.newton import ProbitSearch, explain_failure
from ._second_stage.stage import MeanTerms, SecondStage


class IVProbit(ClassifierMixin, ControlFunction):
    """Probit with continuous endogenous regressors and many weak instruments.

    A regularised first stage gives residuals v, and a probit of y on X and v estimates
    P(y = 1 | x, v) = Φ(x′β + v′ψ). The instruments may outnumber the rows, or be curves.

    Parameters
    ----------
    endogenous, alpha, jackknife, selection, relative, standardize, z_grid, hac_lags, weight_type
        As in :class:`RegularizedTSLS`. ``jackknife=False`` gives the paper's estimators.
    regularizer : {"ridge", "tikhonov", "spectral_cut", "landweber", None}, default="ridge"
        The first stage's filter. None is least squares, which gives the two-step estimator
        of Rivers & Vuong (1988).
    loss : {"likelihood", "squares"}, default="likelihood"
        The second stage's objective: Seong's RCMLE or RNLSE.
    cov_type : {"classical", "robust", "cluster", "cr3", "hac", "driscoll_kraay"}, \
            default="classical"
        The kind of standard error. Each allows for the estimated first stage.
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-8
        The search ends when no row's index moves by more than this.
    absorb : None
        Anything else is refused, because absorbed effects bias a probit.
    controls : label, int or list of them, optional
        The exogenous columns of X, in place of `endogenous`: all others are then endogenous.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        Sorted, as are the columns of `predict_proba`. Coefficients and effects are for the
        event that `summary` names: the later level of a categorical, the yes, or else the second.
    coef_ : ndarray of shape (1, n_regressors)
        β on the Rivers–Vuong scale, where the error given v has variance 1. A category has an
        entry for each level but its first, as in `coefficients`.
    intercept_ : ndarray of shape (1,)
        On the same scale.
    residual_coef_ : ndarray of shape (n_endogenous,)
        ψ, on the same scale.
    scale_ : float
        √(1 + Var v′ψ). Dividing by it gives coefficients on the scale of an ordinary probit.
    log_likelihood_ : float
        Of y, given X and v.
    converged_ : bool
        False after separation or too few steps. The fit then warns, and has no standard errors.
    n_iter_ : int
        The Newton steps that were taken.
    alpha_, selection_path_
        As in :class:`RegularizedTSLS`.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Only if X has text labels.

    See Also
    --------
    RegularizedTSLS : The same first stage for a linear outcome.

    References
    ----------
    Seong, D. (2022). Binary response model with many weak instruments.

    Examples
    --------
    >>> from funcivlearn import IVProbit
    >>> from funcivlearn.datasets import load_mroz
    >>> women = load_mroz()
    >>> X = women[["nwifeinc", "educ", "exper", "expersq", "age", "kidslt6", "kidsge6"]]
    >>> model = IVProbit(endogenous="nwifeinc").fit(X, women["inlf"], women["huseduc"])
    >>> model.coefficients().iloc[:2, :2].round(4)
              estimate  std_error
    nwifeinc   -0.0369     0.0187
    educ        0.1702     0.0385
    """

    __metadata_request__decision_function = {"Z": True}
    __metadata_request__predict = {"Z": True}
    __metadata_request__predict_proba = {"Z": True}
    __metadata_request__predict_log_proba = {"Z": True}

    _failure_warning = ConvergenceWarning
    _name_without_instruments = "probit"
    _response = staticmethod(links.normal_response)

    anderson_rubin = Instead("RegularizedTSLS, a linear probability model, for that set")
    test_overidentification = Instead("RegularizedTSLS, a linear probability model, for that test")

    classes_: NDArray[Any]
    _sign = 1  # −1 where the event is the first of `classes_`
    scale_: float
    log_likelihood_: float
    converged_: bool
    _loss: str

    def __init__(
        self,
        endogenous: ColumnChoice = None,
        *,
        regularizer: str | None = "ridge",
        alpha: float | None = None,
        jackknife: bool | str = True,
        loss: str = "likelihood",
        selection: str = "auto",
        relative: bool = True,
        standardize: bool | str = "auto",
        z_grid: Data = None,
        cov_type: str = "classical",
        hac_lags: int | None = None,
        weight_type: str = "auto",
        max_iter: int = 100,
        tol: float = 1e-8,
        absorb: None = None,
        controls: ColumnChoice = None,
    ) -> None:
        self.endogenous = endogenous
        self.regularizer = regularizer
        self.alpha = alpha
        self.jackknife = jackknife
        self.loss = loss
        self.selection = selection
        self.relative = relative
        self.standardize = standardize
        self.z_grid = z_grid
        self.cov_type = cov_type
        self.hac_lags = hac_lags
        self.weight_type = weight_type
        self.max_iter = max_iter
        self.tol = tol
        self.absorb = absorb
        self.controls = controls

    def decision_function(self, X: Data, Z: Data = None) -> FloatArray:
        """The index x′β, with the intercept; given Z, plus v′ψ. Signed to favour `classes_[1]`.

        X and Z are as in `predict_proba`.
        """
        table, centred = self._read_regressors(X)
        residuals = None
        if Z is not None:
            residuals = self._residuals(centred, self._read_instruments(Z, table))
        return self._sign * self._index(centred, residuals)

    def predict_proba(self, X: Data, Z: Data = None) -> FloatArray:
        """The probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The regressors, with the columns that they had in `fit`.
        Z : array-like, optional
            Without Z the result is structural, Φ(x′β / `scale_`): the probability if x were
            imposed on a unit drawn at random. With Z it is Φ(x′β + v′ψ): the probability for a
            unit that was observed with this x and z, which is the better forecast.

        Returns
        -------
        ndarray of shape (n_samples, 2)
        """
        return np.asarray(special.ndtr(self._normal_scores(X, Z)))

    def predict_log_proba(self, X: Data, Z: Data = None) -> FloatArray:
        """The logarithm of `predict_proba`, finite however far in the tails.

        X and Z are as in that method.
        """
        return np.asarray(special.log_ndtr(self._normal_scores(X, Z)))

    def predict(self, X: Data, Z: Data = None) -> NDArray[Any]:
        """The more probable class under `predict_proba`.

        X and Z are as in that method.
        """
        is_second_class = self.decision_function(X, Z) > 0
        return self.classes_[is_second_class.astype(int)]

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The accuracy of `predict`. It rewards endogeneity: tune with `make_iv_scorer`.

        X, y and `sample_weight` are as in `fit`.
        """
        table, centred = self._read_regressors(X)
        is_event = read_signs(read_vector(y, "y", table), self._event_last) > 0
        predicts_event = self._index(centred) > 0
        weights = read_weights(sample_weight, table)
        return float(np.average(predicts_event == is_event, weights=weights))

    def average_partial_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The mean effect of each regressor on the probability, with v held fixed.

        This is the derivative, or for a 0/1 column the change from 0 to 1, or for a category
        the change from its first level. Each column moves alone, even a square of another.

        Parameters
        ----------
        level : float, default=0.95
            The probability with which each interval covers.

        Returns
        -------
        DataFrame
            A row per regressor, with the columns of `coefficients`. The errors
            allow for both stages, and for the sampling of the rows that are averaged.
        """
        self._check_usable()
        names = self._columns.names
        groups = [
            (columns, effects) for columns, effects in self._partial_effects() if len(columns)
        ]
        tables = [effects.table([names[j] for j in columns], level) for columns, effects in groups]
        listed = np.concatenate([columns for columns, _ in groups])
        table = pd.concat(tables).iloc[np.argsort(listed)]
        if self._event_last.tolist() != [0, 1]:  # the event is not obvious
            table = table.rename_axis(columns=self._event())
        return table

    def _partial_effects(self) -> list[tuple[IntArray, Estimates]]:
        """Return groups of encoded columns, each with their mean effects on the probability.

        The continuous columns come first, with their derivatives. Then each category or 0/1 column
        follows, with the changes from its first level.
        """
        continuous = np.flatnonzero(~self._dummies)
        groups = [(continuous, self._mean_slopes(continuous))]
        sources = self._columns.covariates.sources
        for position in np.unique(sources[self._dummies]):
            dummies = self._columns.encoded(position)
            # A column for each level: all zeros for the first, and then a single 1.
            levels = np.eye(len(dummies), len(dummies) + 1, 1)
            means = self._structural_means(links.normal_response, dummies, levels)
            groups.append((dummies, self._average(means.against_first())))
        return groups

    def _mean_slopes(self, encoded: IntArray) -> Estimates:
        """Return the probability's mean slope in the `encoded` columns of X, given by position."""
        columns = encoded + 1  # the constant comes first in the design
        return self._average(mean_derivatives(self._second, columns))

    @property
    def _event_last(self) -> NDArray[Any]:
        """The two classes, with the event second."""
        return self.classes_ if self._sign == 1 else self.classes_[::-1]

    def _normal_scores(self, X: Data, Z: Data) -> FloatArray:
        """Return Φ⁻¹ of the probability of each class, of shape (rows, 2)."""
        index = self.decision_function(X, Z)
        if Z is None:  # the unknown v′ψ then adds to the variance of the error
            index = index / self.scale_
        return np.outer(index, [-1, 1])

    def _read_outcome(self, y: Table, weights: FloatArray | None) -> tuple[FloatArray, Attributes]:
        """Return 1 for the event and −1 for the other class, and the attributes of the classes."""
        classes, sign = learn_classes(y, weights)
        return sign * read_signs(y, classes), {"classes_": classes, "_sign": sign}

    def _check_arguments(self) -> None:
        """Refuse `absorb`, which the probit takes only so that it can say why not."""
        if absorbs(self.absorb):
            raise ValueError(
                "IVProbit cannot absorb fixed effects: no subtraction removes them from a probit, "
                "and estimated from few rows each they bias every coefficient (the incidental "
                "parameters problem). Pass large groups as categorical columns of X, or fit a "
                "linear probability model with RegularizedTSLS(absorb=...)."
            )

    def _solve(self, design: Design, study: Study) -> tuple[SecondStage, Attributes]:
        """Return the probit of y on the `design`, and the fitted attributes that describe it."""
        observations = study.observations
        loss = check_choice(self.loss, "loss", ("likelihood", "squares"))
        max_iter = check_count(self.max_iter, "max_iter")
        tol = check_number(self.tol, "tol", positive=True)
        _warn_if_binary(design, study.columns)
        maximum = ProbitSearch(design.orthonormal(), study.y, observations, max_iter, tol).run(loss)
        failure = explain_failure(maximum, design, study.columns.names)
        stage = SecondStage.of(
            design,
            design.mapping @ maximum.coef,
            maximum.derivatives,
            len(study.columns.endogenous),
            observations,
            n_parameters=None,
            failure=failure,
        )
        log_likelihood = observations.weights @ special.log_ndtr(study.y * stage.index)
        attributes = {
            "scale_": float(np.sqrt(1 + observations.mean(stage.control**2))),
            "log_likelihood_": float(log_likelihood),
            "converged_": not failure,
            "n_iter_": maximum.n_iter,
            "_loss": loss,
        }
        return stage, attributes

    def _publish(self, coef: FloatArray, intercept: float, residual_coef: FloatArray) -> None:
        """Set the fitted coefficients, in the shapes of scikit-learn's binary classifiers.

        `coef` is (encoded columns of X,). `residual_coef` is that of each first-stage residual.
        """
        self.coef_ = coef[None]
        self.intercept_ = np.array([intercept])
        self.residual_coef_ = residual_coef

    def _held_out(
        self,
        table: Table,
        centred: MixedMatrix,
        y: Table,
        z: MixedMatrix | None,
        weights: FloatArray | None,
    ) -> HeldOut:
        """Return the probit likelihood of `y`, and the first stage's residuals, in some new rows.

        It needs their `centred` X and their `z`, and neither the `table` nor the `weights`.
        """
        residuals = self._residuals(centred, z)
        signs = self._sign * read_signs(y, self.classes_)
        log_likelihood = special.log_ndtr(signs * self._index(centred, residuals))
        return HeldOut(log_likelihood, residuals, self._net_of_controls(centred))

    def _curve(
        self, index: pd.Index, encoded: IntArray, values: FloatArray, level: float
    ) -> CurveEstimate:
        """Return the mean probability over `index`, with the `encoded` columns set to `values`.

        The bands at `level` are built for its *score*, Φ⁻¹ of it, so they stay between 0 and 1.
        """
        stage = self._second
        weights = stage.observations.weights
        response = partial(links.normal_score_response, weights=weights)
        means = self._structural_means(response, encoded, values)
        estimates = self._average(means)
        scores = estimates.values
        imposed = values - self._mean[encoded, None]

        def bend(move: FloatArray) -> FloatArray:
            """Return how far the scores leave their tangent if the coefficients `move` so far."""
            coef = stage.coef + move
            moved_index = structural_index(stage.design.regressors, coef, encoded + 1, imposed)
            tangent = scores + move @ means.gradients
            return np.asarray(links.normal_score(moved_index, weights) - tangent)

        n_residuals = len(self._columns.endogenous)
        terms = MeanTerms(means.values - scores, means.slopes)
        score_moves = stage.moves_with_residuals(
            n_residuals, means.gradients, self._smoother, terms
        )
        coef_moves = stage.moves_with_residuals(
            n_residuals, np.eye(len(stage.coef)), self._smoother
        )
        gaussian = estimates.curve(index, self._event(), level)
        curve = follow_bend(gaussian, score_moves, coef_moves, bend)
        return replace(
            curve,
            estimate=special.ndtr(curve.estimate),
            std_error=curve.std_error * links.density(scores),
            lower=special.ndtr(curve.lower),
            upper=special.ndtr(curve.upper),
            uniform_lower=special.ndtr(curve.uniform_lower),
            uniform_upper=special.ndtr(curve.uniform_upper),
        )

    def _event(self) -> str:
        """Return the probability that the model explains, in words."""
        return f"P({self._outcome_name} = {self._event_last[1]})"

    def _describe(self) -> tuple[str, dict[str, Any]]:
        """Return the probability that is explained, and the summary's lines on the search."""
        facts = {
            "loss": self._loss,
            "log likelihood": f"{self.log_likelihood_:,.3f}",
            "converged": self.converged_,
        }
        return self._event(), facts

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _warn_if_binary(design: Design, columns: RegressorColumns) -> None:
    """Warn of endogenous regressors that take only two values."""
    values = design.regressors.take(columns.endogenous + 1)  # the constant comes first
    is_extreme = (values == values.min(axis=0)) | (values == values.max(axis=0))
    names = [columns.endogenous_names[j] for j in np.flatnonzero(is_extreme.all(axis=0))]
    if names:
        warn(
            f"The endogenous regressors {brief(names)} take two values, and the control function "
            "is valid only for continuous ones. Use RegularizedTSLS, or a bivariate probit.",
            SpecificationWarning,
        )
