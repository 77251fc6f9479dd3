"""The scorer that judges a fit by its instruments.

Valid instruments are unrelated to the true errors. So the more of a fit's held-out residuals the
instruments can explain, the worse is the fit. That amount is enlarged by the fit's noise gain,
which says how much of the noise in the data the fit passes on to its predictions. Without that
penalty, a wild fit could hide its errors in directions that the instruments hardly move.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._core.algebra.moments import centre
from .._core.algebra.rounding import is_explained
from .._core.algebra.scaling import curve_metric
from .._core.algebra.spectral import PROJECTION_RIDGE
from .._core.effects.absorbing import absorbs, effects_ignored
from .._core.input.categories import learn_categories, with_dummies
from .._core.input.cells import read_numbers
from .._core.input.covariates import Covariates
from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import Tally, read_weights
from .._core.running.ranking import called_as_scorer
from .._core.study.named_roles import NamedRoles
from .._core.study.observations import Observations
from .._core.study.partialling import Partialler
from .._core.typing import Data, FloatArray
from ._curves import mean_square
from ._scorers import (
    Scorer,
    final_step,
    given_or_models_argument,
    outcomes_and_predictions,
    through_pipeline,
)
from ._within import Within, absorb_of

#: Another library's linear model stores no noise gain. This factor turns the size of its
#: coefficients into a stand-in, so that it is not spared the penalty that our models pay.
_NOISE_GAIN_PER_SQUARED_SLOPE = 0.3

_NO_INSTRUMENTS = (
    "The IV scorer got no Z. Search with funcivlearn.IVSearchCV(estimator, param_grid).fit(X, y, "
    "Z). Or call sklearn.set_config(enable_metadata_routing=True), and pass Z=Z to a search's fit, "
    "or params={'Z': Z} to cross_validate."
)


class _NoScore:
    """What the scorer hands scikit-learn when it has no Z, in order to stop a search.

    A search takes a scorer's error for a score of NaN, and then picks its first candidate. But it
    refuses a score that is no number, with an error that shows this object's text.
    """

    def __str__(self) -> str:
        return f"none. {_NO_INSTRUMENTS}"


class _ModelAndData(NamedTuple):
    """A fitted model, and the rows to score in the form in which that model takes them."""

    model: BaseEstimator
    X: Data
    y: Data
    Z: Data


def _unwrap(estimator: BaseEstimator, X: Data, y: Data, Z: Data) -> _ModelAndData:
    """Return the model inside any searches, pipelines and `TransformedIV`, with its data.

    `X`, `y` and `Z` pass through the transformers of `estimator` on the way in.
    """
    model, X = through_pipeline(estimator, X)
    if hasattr(model, "_iv_parts"):  # a TransformedIV
        return _unwrap(*model._iv_parts(X, y, Z))
    return _ModelAndData(model, X, y, Z)


def _column_scales(centred: FloatArray, layout: Layout, weights: FloatArray | None) -> FloatArray:
    """Return a factor for each column, after which a row's sum of squares is an integral.

    The factors are the roots of the quadrature weights in `layout`. Curves that stand side by side
    in `centred`, (rows, points), are also scaled to equal variance, under the rows' `weights`.
    """
    variances = mean_square(centred, weights)
    return np.sqrt(curve_metric(layout, variances))


def _words_as_categories(table: Table) -> Table:
    """Return the table with every column of words declared categorical.

    A column of words with few rows for each word is otherwise refused as an identifier. A fold
    has fewer rows for each word than the fit had, and must not be refused for that.
    """
    if not isinstance(table.data, pd.DataFrame):
        return table
    data = table.data.copy(deep=False)
    for position, dtype in enumerate(table.data.dtypes):
        if dtype.kind not in "OU":
            continue
        column = table.column(position)
        is_word = read_numbers(column)[1]
        if is_word.all():
            data.isetitem(position, column.astype("category").array)
    return replace(table, data=data)


def _read_instruments(Z: Table, grid: Data) -> tuple[FloatArray, Layout]:
    """Return the instruments as numbers, (rows, columns), and the layout of those columns.

    Unless a `grid` says that Z is a curve, its categories become dummies, as they do in a fit.
    """
    if grid is None:
        Z = _words_as_categories(Z)
        Z = with_dummies(Z, learn_categories(Z))
    return Z.numbers(), read_layout(Z, grid, "z_grid")


def _net_of_controls(z: FloatArray, X: Data, controls: Data, within: Within) -> FloatArray:
    """Return the instruments less what the controls explain of them.

    That part identifies nothing, and would drown the rest.

    Parameters
    ----------
    z : ndarray of shape (rows, instruments)
        The instruments, centred and net of any fixed effects.
    X : array-like
        The table that holds the controls.
    controls : list of labels or positions
        Their columns in X.
    within : Within
        The fixed effects to remove from the controls too, and the weights of the rows.
    """
    weights = within.weights
    table = read_table(X, "X")
    control_table = _words_as_categories(table.take(table.locate(controls, "controls")))
    control_values = Covariates.learn(control_table).encode(control_table)
    control_values = within.remove_effects(control_values)

    sample_size = Tally.of(weights, len(z)).size("sampling")
    observations = Observations("robust", sample_size, sample_weight=weights)
    residuals = Partialler.learn(control_values, observations).residuals(z)

    # What is left of a fully explained instrument is rounding error, which must not be scaled up.
    left = mean_square(residuals, weights)
    explained = is_explained(left, mean_square(z, weights), from_moments=True)
    return np.where(explained, 0, residuals)


def _explained_by_instruments(residuals: FloatArray, z: FloatArray) -> float:
    """Return tr(r′Pr): how much of the residuals r a ridge regression on z explains.

    `residuals` is (rows, outcomes), `z` is (rows, instruments), and P = z(z′z + ridge·I)⁻¹z′.
    """
    n_rows, n_instruments = z.shape
    ridge = PROJECTION_RIDGE * np.sum(z**2)
    if ridge == 0:
        raise ValueError(
            "Z does not vary in the rows to score, given any controls and fixed effects. Use "
            "larger folds."
        )
    if n_instruments <= n_rows:
        cross_products = z.T @ residuals
        slopes = np.linalg.solve(z.T @ z + ridge * np.eye(n_instruments), cross_products)
        return float(np.sum(cross_products * slopes))
    # P also equals (zz′ + ridge·I)⁻¹zz′, which is the smaller system when z is wide.
    gram = z @ z.T
    fitted = np.linalg.solve(gram + ridge * np.eye(n_rows), gram @ residuals)
    return float(np.sum(residuals * fitted))


def _root_shares(weights: FloatArray | None, n_rows: int) -> FloatArray:
    """Return the root of each row's share of the total weight, as a column (rows, 1)."""
    shares = np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum()
    return np.sqrt(shares)[:, None]


def _stored_noise_gain(model: BaseEstimator) -> float | None:
    """Return the noise gain that a model stores, the mean over an ensemble's members, or None."""
    # TransformedTargetRegressor keeps its fitted model in `regressor_`.
    inner = final_step(getattr(model, "regressor_", model))
    if hasattr(inner, "noise_gain_"):
        return float(inner.noise_gain_)
    members = [final_step(member) for member in getattr(inner, "estimators_", [])]
    if members and all(hasattr(member, "noise_gain_") for member in members):
        return float(np.mean([member.noise_gain_ for member in members]))
    return None


def _noise_gain(model: BaseEstimator, X: Data, y_scales: FloatArray, y_variance: float) -> float:
    """Return how much noise a fit passes on to its predictions.

    Our models store this gain. Another library's linear model gets a stand-in, a multiple of
    ‖slopes‖²‖x‖²/‖y‖², and any other model gets 0.

    Parameters
    ----------
    model : estimator
        The fitted model.
    X : array-like of shape (rows, x points), or None
        Its regressors; None if the score is not on the scale of its slopes.
    y_scales : ndarray of shape (y points,)
        The factors that turn a sum of squares over y's columns into an integral.
    y_variance : float
        The integrated variance of y.
    """
    stored = _stored_noise_gain(model)
    if stored is not None:
        return stored
    if not hasattr(model, "coef_") or y_variance == 0 or X is None:
        return 0.0
    table = read_table(X, "X")
    x = centre(table.numbers(), None)[0]
    x_scales = _column_scales(x, read_layout(table), None)
    x_variance = mean_square(x, None) @ x_scales**2
    slopes = np.reshape(model.coef_, (len(y_scales), -1))
    scaled_slopes = slopes * y_scales[:, None] / x_scales
    reach = float(np.sum(scaled_slopes**2) * x_variance)
    return _NOISE_GAIN_PER_SQUARED_SLOPE * reach / y_variance


@dataclass(frozen=True, eq=False)
class IVScorer(Scorer):
    """The scorer that :func:`make_iv_scorer` returns. Users' pickles hold its name and fields.

    Attributes
    ----------
    y_grid, z_grid, controls, absorb
        As in :func:`make_iv_scorer`; None leaves each to the model.
    common : bool
        Whether to put every model on one scale. The scorer then ignores a family's own IV score,
        and judges a `TransformedIV` on the original scale of y and Z.
    penalise_noise : bool
        Whether to enlarge the score by the model's noise gain.
    """

    y_grid: Data = None
    z_grid: Data = None
    controls: Data = None
    common: bool = False
    penalise_noise: bool = True
    absorb: Data = None

    _requests = ("Z", "sample_weight")

    def __call__(
        self, estimator: BaseEstimator, X: Data, y: Data, Z: Data = None, sample_weight: Data = None
    ) -> float:
        """Score the fitted `estimator` on the rows of `X`, `y`, `Z` and `sample_weight`."""
        if Z is None:
            if called_as_scorer():
                return cast(float, _NoScore())
            raise ValueError(_NO_INSTRUMENTS)
        # `outer` is the last step of any pipeline. It is `inner` too, unless it is a TransformedIV.
        outer, outer_x = through_pipeline(estimator, X)
        inner = _unwrap(outer, outer_x, y, Z)
        if hasattr(inner.model, "_iv_score") and not self.common:
            return float(inner.model._iv_score(inner.X, inner.y, inner.Z, sample_weight))

        # The scorer's `absorb` names columns of the user's X, and a model's those that reach it.
        if self.absorb is None:
            absorb = absorb_of(inner.model)
            x_with_factors = inner.X
        else:
            absorb = self.absorb
            x_with_factors = X
        on_original_scale = self.common and inner.model is not outer
        with effects_ignored(absorbs(absorb)):
            if on_original_scale:
                judged = outer
                y, predictions = outcomes_and_predictions(outer, outer_x, y)
                Z = outer._instrument_curves(Z)
            else:
                judged = inner.model
                y, predictions = outcomes_and_predictions(inner.model, inner.X, inner.y)
                Z = inner.Z

        outcomes = read_table(y, "y", allow_1d=True)
        instruments = read_table(Z, "Z", allow_1d=True)
        regressors = read_table(inner.X, "X", min_rows=2)
        if not on_original_scale:  # otherwise TransformedIV has checked them
            check_same_rows(regressors, outcomes, instruments)
        within = Within.of(x_with_factors, absorb, read_weights(sample_weight, outcomes))

        y_grid = given_or_models_argument(self.y_grid, judged, "y_grid")
        y_layout = read_layout(outcomes, y_grid, "y_grid")
        z_grid = given_or_models_argument(self.z_grid, judged, "z_grid")
        z, z_layout = _read_instruments(instruments, z_grid)
        z = self._identifying_part(z, within, inner, X)
        z_scales = _column_scales(z, z_layout, within.weights)

        truth = outcomes.numbers()
        residuals = within.deviations(truth - predictions)
        y_deviations = within.deviations(truth)
        y_scales = _column_scales(y_deviations, y_layout, within.weights)

        row_scales = _root_shares(within.weights, len(z))
        explained = _explained_by_instruments(
            residuals * y_scales * row_scales, z * z_scales * row_scales
        )
        if not self.penalise_noise:
            return -explained
        y_variance = float(mean_square(y_deviations, within.weights) @ y_scales**2)
        x_of_slopes = None if on_original_scale else inner.X
        return -explained * (1 + _noise_gain(inner.model, x_of_slopes, y_scales, y_variance))

    def _identifying_part(
        self, z: FloatArray, within: Within, inner: _ModelAndData, X: Data
    ) -> FloatArray:
        """Return the instruments `z`, (rows, instruments), net of fixed effects and controls.

        `within` removes the effects. The scorer's controls are columns of the user's `X`; without
        them, the controls of the `inner` model are columns of the table that reaches it.
        """
        z = within.deviations(z)
        if self.controls is not None:
            return _net_of_controls(z, X, self.controls, within)
        roles = NamedRoles.of(inner.model)
        if not roles.are_named:
            return z
        table = read_table(inner.X, "X")
        controls = [table.label(position) for position in roles.control_columns(table)]
        return _net_of_controls(z, inner.X, controls, within) if controls else z


def make_iv_scorer(
    *, y_grid: Data = None, z_grid: Data = None, controls: Data = None, absorb: Data = None
) -> IVScorer:
    """Return a scorer that judges a fit by its instruments, not its predictions. Higher is better.

    A confounder helps to predict, so prediction error prefers a biased fit. This score is minus
    the part of the held-out residuals that the instruments can explain, enlarged by the noise
    that the fit passes on. It works for any regressor, also inside a Pipeline.

    Parameters
    ----------
    y_grid, z_grid : array-like, optional
        The points of the columns of y and of Z. By default the model's own arguments, or else
        the labels.
    controls : list of labels or positions, optional
        Columns of X that are removed from Z before it judges the fit; by default the model's
        own. Give them, and the grids, if the candidates differ in theirs.
    absorb : list, optional
        Factors whose effects are removed from the residuals and from Z in the rows to score, so
        that folds may hold whole units. By default the model's own `absorb`.

    Returns
    -------
    callable
        For ``scoring=``, or to call as ``scorer(model, X, y, Z)``.

    Notes
    -----
    `IVSearchCV` hands the scorer its Z in any case. scikit-learn's own searches do so only after
    ``sklearn.set_config(enable_metadata_routing=True)``, and otherwise stop with an error.

    Examples
    --------
    >>> from sklearn import config_context
    >>> from sklearn.model_selection import GridSearchCV
    >>> from funcivlearn import FIVE
    >>> from funcivlearn.datasets import make_seong_seo
    >>> data = make_seong_seo(500, random_state=0)
    >>> with config_context(enable_metadata_routing=True):
    ...     search = GridSearchCV(FIVE(), {"n_components": [1, 3]}, scoring=make_iv_scorer())
    ...     search.fit(data.X, data.y, Z=data.Z).best_params_
    {'n_components': 3}
    """
    return IVScorer(y_grid=y_grid, z_grid=z_grid, controls=controls, absorb=absorb)
