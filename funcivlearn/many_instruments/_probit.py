"""The control-function probit with many weak instruments (Seong 2022)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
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
from ..results._estimates import CurveEstimate
from ._base import ControlFunction
from ._sample.classes import learn_classes, read_signs
from ._sample.inputs import RegressorColumns
from ._sample.matrix import MixedMatrix
from ._sample.study import Study
from ._second_stage import links as _links
from ._second_stage.bands import follow_bend
from ._second_stage.design import Design
from ._second_stage.effects import mean_derivatives, structural_index
from ._second_stage.newton import explain_failure, fit_probit
from ._second_stage.stage import SecondStage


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
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-8
        The search ends when no row's index moves by more than this.
    absorb : None
        Anything else is refused, because absorbed effects bias a probit.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        Sorted, as are the columns of `predict_proba`. Coefficients and effects are for the
        event that `summary` names: the later level of a categorical, the yes, or else the second.
    coef_ : ndarray of shape (1, n_regressors)
        β on the Rivers–Vuong scale, where the error given v has variance 1. A category has an
        entry for each level but its first, as in `coefficients`.
    intercept_ : ndarray of shape (1,)
    residual_coef_ : ndarray of shape (n_endogenous,)
        ψ, on the same scale.
    scale_ : float
        √(1 + Var v′ψ). Dividing by it gives coefficients on the scale of an ordinary probit.
    log_likelihood_ : float
        Of y, given X and v.
    converged_ : bool
        False after separation or too few steps. The fit then warns, and has no standard errors.
    n_iter_ : int
    alpha_, selection_path_
        As in :class:`RegularizedTSLS`.
    n_features_in_ : int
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

    classes_: Any
    _sign = 1  # −1 where the event is the first of `classes_`
    scale_: float
    log_likelihood_: float
    converged_: bool

    def __init__(
        self,
        endogenous: Any = None,
        *,
        regularizer: str | None = "ridge",
        alpha: float | None = None,
        jackknife: bool | str = True,
        loss: str = "likelihood",
        selection: str = "auto",
        relative: bool = True,
        standardize: bool | str = "auto",
        z_grid: Any = None,
        cov_type: str = "classical",
        hac_lags: int | None = None,
        weight_type: str = "auto",
        max_iter: int = 100,
        tol: float = 1e-8,
        absorb: None = None,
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

    def decision_function(self, X: Data, Z: Data = None) -> FloatArray:
        """The index x′β, with the intercept; given Z, plus v′ψ. Signed to favour `classes_[1]`."""
        table, centred = self._read(X)
        z = None if Z is None else self._read_instruments(Z, table)
        residuals = None if z is None else self._residuals(centred, z)[0]
        return self._sign * self._index(centred, residuals)

    def predict_proba(self, X: Data, Z: Data = None) -> FloatArray:
        """The probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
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
        """The logarithm of `predict_proba`, finite however far in the tails."""
        return np.asarray(special.log_ndtr(self._normal_scores(X, Z)))

    def predict(self, X: Data, Z: Data = None) -> Any:
        """The more probable class under `predict_proba`."""
        positive = self.decision_function(X, Z) > 0
        return self.classes_[positive.astype(int)]

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The accuracy of `predict`. It rewards endogeneity: tune with `make_iv_scorer`."""
        table, centred = self._read(X)
        signs = read_signs(read_vector(y, "y", table), self.classes_[:: self._sign])
        correct = (self._index(centred) > 0) == (signs > 0)
        return float(np.average(correct, weights=read_weights(sample_weight, table)))

    def average_partial_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The mean effect of each regressor on the probability, with v held fixed.

        This is the derivative, or for a 0/1 column the change from 0 to 1, or for a category
        the change from its first level. Each column moves alone, even a square of another.

        Parameters
        ----------
        level : float, default=0.95

        Returns
        -------
        DataFrame
            A row per regressor, with the columns of `coefficients`. The errors
            allow for both stages, and for the sampling of the rows that are averaged.
        """
        self._check_usable()
        sources, smooth = self._columns.covariates.sources, np.flatnonzero(~self._dummies)
        parts = [(smooth, self._average(mean_derivatives(self._second, smooth + 1)))]
        for source in np.unique(sources[self._dummies]):
            dummies = np.flatnonzero(sources == source)
            levels = np.eye(len(dummies), len(dummies) + 1, 1)
            means = self._means(_links.normal_response, dummies, levels)
            parts.append((dummies, self._average(means.against_first())))
        names = self._columns.names
        tables = [effects.table([names[j] for j in rows], level) for rows, effects in parts]
        table = pd.concat(part for part in tables if len(part))
        table = table.iloc[np.argsort(np.concatenate([rows for rows, _ in parts]))]
        obvious = self.classes_[:: self._sign].tolist() == [0, 1]
        return table if obvious else table.rename_axis(columns=self._event())

    def _normal_scores(self, X: Data, Z: Data) -> FloatArray:
        index = self.decision_function(X, Z)
        return np.outer(index / (self.scale_ if Z is None else 1), [-1, 1])

    def _read_outcome(
        self, table: Table, weights: FloatArray | None
    ) -> tuple[FloatArray, dict[str, Any]]:
        classes, sign = learn_classes(table, weights)
        return sign * read_signs(table, classes), {"classes_": classes, "_sign": sign}

    def _check_arguments(self) -> None:
        if absorbs(self.absorb):
            raise ValueError(
                "IVProbit cannot absorb fixed effects: no subtraction removes them from a probit, "
                "and estimated from few rows each they bias every coefficient (the incidental "
                "parameters problem). Pass large groups as categorical columns of X, or fit a "
                "linear probability model with RegularizedTSLS(absorb=...)."
            )

    def _solve(self, design: Design, study: Study) -> tuple[SecondStage, dict[str, Any]]:
        y, columns, sample = study.y, study.columns, study.sample
        loss = check_choice(self.loss, "loss", ("likelihood", "squares"))
        max_iter = check_count(self.max_iter, "max_iter")
        tol = check_number(self.tol, "tol", positive=True)
        _warn_if_binary(design, columns)
        solution = fit_probit(design.orthonormal(), y, sample, loss, max_iter=max_iter, tol=tol)
        failure = explain_failure(solution, design, columns.names)
        stage = SecondStage.of(
            design, design.mapping @ solution.coef, solution.rows, len(columns.endogenous), sample,
            n_parameters=None, failure=failure,
        )  # fmt: skip
        return stage, {
            "scale_": float(np.sqrt(1 + sample.mean(stage.control**2))),
            "log_likelihood_": float(sample.weights @ special.log_ndtr(y * stage.index)),
            "converged_": not failure,
            "n_iter_": solution.n_iter,
            "_loss": loss,
        }

    def _publish(self, coef: FloatArray, intercept: float, residual_coef: FloatArray) -> None:
        self.coef_, self.intercept_ = coef[None], np.array([intercept])
        self.residual_coef_ = residual_coef

    def _held_out(
        self,
        table: Table,
        centred: MixedMatrix,
        y: Table,
        z: MixedMatrix | None,
        weights: FloatArray | None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        residuals, net = self._residuals(centred, z)
        signs = self._sign * read_signs(y, self.classes_)
        return special.log_ndtr(signs * self._index(centred, residuals)), residuals, net

    def _curve(
        self, index: pd.Index, encoded: IntArray, values: FloatArray, level: float
    ) -> CurveEstimate:
        """Bands are built for Φ⁻¹ of the probability, so that they stay between 0 and 1."""
        stage, settings = self._second, values - self._mean[encoded, None]
        weights = stage.sample.weights
        means = self._means(partial(_links.normal_score_response, weights=weights), encoded, values)
        averages = self._average(means)
        scores = averages.values

        def bend(step: FloatArray) -> FloatArray:
            moved = structural_index(
                stage.design.regressors, stage.coef + step, encoded + 1, settings
            )
            return np.asarray(_links.normal_score(moved, weights) - scores - step @ means.gradients)

        count, terms = len(self._columns.endogenous), (means.values - scores, means.slopes)
        alongs = stage.moves_with_residuals(count, means.gradients, self._smoother, terms)
        steps = stage.moves_with_residuals(count, np.eye(len(stage.coef)), self._smoother)
        curve = follow_bend(averages.curve(index, self._event(), level), alongs, steps, bend)
        fields = ("estimate", "lower", "upper", "uniform_lower", "uniform_upper")
        probabilities = {field: special.ndtr(getattr(curve, field)) for field in fields}
        return replace(curve, std_error=curve.std_error * _links.density(scores), **probabilities)

    def _event(self) -> str:
        return f"P({self._outcome_name} = {self.classes_[:: self._sign][1]})"

    def _describe(self) -> tuple[str, dict[str, Any]]:
        facts = {"loss": self._loss, "log likelihood": f"{self.log_likelihood_:,.3f}"}
        return self._event(), facts | {"converged": self.converged_}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def _warn_if_binary(design: Design, columns: RegressorColumns) -> None:
    values = design.regressors.take(columns.endogenous + 1)
    binary = ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)
    if binary.any():
        names = [columns.endogenous_names[j] for j in np.flatnonzero(binary)]
        warn(
            f"The endogenous regressors {brief(names)} take two values, and the control function "
            "is valid only for continuous ones. Use RegularizedTSLS, or a bivariate probit.",
            SpecificationWarning,
        )
