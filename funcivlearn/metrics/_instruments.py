"""The scorer that judges a fit by its instruments."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn import get_config

from .._core.algebra.moments import centre
from .._core.algebra.scaling import curve_metric
from .._core.algebra.spectral import PROJECTION_RIDGE, TOLERANCE
from .._core.effects.absorbing import absorbs, effects_ignored
from .._core.input.categories import learn_categories, with_dummies
from .._core.input.cells import read_numbers
from .._core.input.covariates import Covariates
from .._core.input.grids import Layout, read_layout
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import Tally, read_weights
from .._core.study.observations import Observations
from .._core.study.partialling import Partialler
from .._core.typing import Data, FloatArray
from ._curves import mean_square
from ._scorers import Scorer, final_step, outcomes_and_predictions, own_argument, through_pipeline
from ._within import Within, own_absorb

#: Turns the size of a foreign model's coefficients into a stand-in for its noise gain.
_FOREIGN_GAIN = 0.3


def _unit(values: FloatArray, layout: Layout, weights: FloatArray | None) -> FloatArray:
    """Roots of the quadrature weights; several curves are also scaled to equal variance."""
    return np.sqrt(curve_metric(layout, mean_square(values, weights)))


def _words_as_categories(table: Table) -> Table:
    """A fold has fewer rows for each level than the fit, which must not make it an identifier."""
    if not isinstance(table.data, pd.DataFrame):
        return table
    data = table.data.copy(deep=False)
    for j in np.flatnonzero([dtype.kind in "OU" for dtype in data.dtypes]).tolist():
        if read_numbers(column := table.column(j))[1].all():
            data.isetitem(j, column.astype("category").array)
    return replace(table, data=data)


def _read_instruments(Z: Table, grid: Any) -> tuple[FloatArray, Layout]:
    """Categories become dummies, as they do in a fit."""
    if grid is None:
        Z = _words_as_categories(Z)
        Z = with_dummies(Z, learn_categories(Z))
    return Z.numbers(), read_layout(Z, grid, "z_grid")


def _net_of_controls(z: FloatArray, X: Data, controls: Any, within: Within) -> FloatArray:
    """What the controls explain of Z identifies nothing, and would drown the rest."""
    table, weights = read_table(X, "X"), within.weights
    table = _words_as_categories(table.take(table.locate(controls, "controls")))
    rows = Observations("robust", Tally.of(weights, len(z)).size("sampling"), sample_weight=weights)
    net = Partialler.learn(within(Covariates.learn(table).encode(table)), rows).residuals(z)
    return net * (mean_square(net, weights) > TOLERANCE * mean_square(z, weights))


def _seen_by_instruments(residuals: FloatArray, z: FloatArray) -> float:
    """tr(r′Pr) for the ridge projection P on z, in the smaller of z's two dimensions."""
    ridge = PROJECTION_RIDGE * np.sum(z**2)
    if ridge == 0:
        raise ValueError(
            "Z does not vary in the rows to score, given any controls and fixed effects. Use "
            "larger folds."
        )
    if z.shape[1] <= len(z):
        cross = z.T @ residuals
        return float(np.sum(cross * np.linalg.solve(z.T @ z + ridge * np.eye(z.shape[1]), cross)))
    gram = z @ z.T
    return float(
        np.sum(residuals * np.linalg.solve(gram + ridge * np.eye(len(z)), gram @ residuals))
    )


def _noise_gain(model: Any, X: Data, y_unit: FloatArray, y_variance: float) -> float:
    """Ours is stored; a foreign linear model gets 0.3‖B‖²‖x‖²/‖y‖², and any other 0."""
    inner = final_step(getattr(model, "regressor_", model))
    if hasattr(inner, "noise_gain_"):
        return float(inner.noise_gain_)
    members = [final_step(member) for member in getattr(inner, "estimators_", [])]
    if members and all(hasattr(member, "noise_gain_") for member in members):
        return float(np.mean([member.noise_gain_ for member in members]))
    if not hasattr(model, "coef_") or y_variance == 0 or X is None:
        return 0.0
    table = read_table(X, "X")
    x = centre(table.numbers(), None)[0]
    x_unit = _unit(x, read_layout(table), None)
    slopes = np.reshape(model.coef_, (len(y_unit), -1)) * y_unit[:, None] / x_unit
    return (
        _FOREIGN_GAIN * float(np.sum(slopes**2) * (mean_square(x, None) @ x_unit**2)) / y_variance
    )


def _unwrap(estimator: Any, X: Data, y: Data, Z: Data) -> tuple[Any, Data, Data, Data]:
    """The model inside searches, pipelines and TransformedIV, with the data as it sees them."""
    model, X = through_pipeline(estimator, X)
    return _unwrap(*model._iv_parts(X, y, Z)) if hasattr(model, "_iv_parts") else (model, X, y, Z)


@dataclass(frozen=True, eq=False)
class IVScorer(Scorer):
    y_grid: Any = None
    z_grid: Any = None
    controls: Any = None
    common: bool = False  # ignore a model's own score, and the scale that it gives y and Z
    penalise_noise: bool = True
    absorb: Any = None

    _requests = ("Z", "sample_weight")

    def __call__(
        self, estimator: Any, X: Data, y: Data, Z: Data = None, sample_weight: Data = None
    ) -> float:
        if Z is None:
            raise ValueError(
                "The IV scorer got no Z. Pass Z=Z to the search's fit, or params={'Z': Z} to "
                "cross_validate, with metadata routing on."
            )
        given, (outer, outer_x) = X, through_pipeline(estimator, X)
        model, X, inner_y, inner_z = _unwrap(outer, outer_x, y, Z)
        if hasattr(model, "_iv_score") and not self.common:
            return float(model._iv_score(X, inner_y, inner_z, sample_weight))
        factors, absorb = (X, own_absorb(model)) if self.absorb is None else (given, self.absorb)
        with effects_ignored(absorbs(absorb)):
            if self.common and model is not outer:
                y, predictions = outcomes_and_predictions(outer, outer_x, y)
                judged, Z = outer, outer._instrument_curves(Z)
            else:
                y, predictions = outcomes_and_predictions(model, X, inner_y)
                judged, Z = model, inner_z
        outcomes, instruments = read_table(y, "y", allow_1d=True), read_table(Z, "Z", allow_1d=True)
        rows = read_table(X, "X", min_rows=2)
        if judged is model:  # else `_iv_parts` has checked them
            check_same_rows(rows, outcomes, instruments)
        within = Within.of(factors, absorb, read_weights(sample_weight, outcomes))
        weights = within.weights
        y_layout = read_layout(outcomes, own_argument(judged, "y_grid", self.y_grid), "y_grid")
        z, z_layout = _read_instruments(instruments, own_argument(judged, "z_grid", self.z_grid))
        truth = outcomes.numbers()
        truth, residuals, z = (
            centre(within(x), weights)[0] for x in (truth, truth - predictions, z)
        )
        if (controls := own_argument(model, "controls", self.controls)) is not None:
            z = _net_of_controls(z, X if self.controls is None else given, controls, within)
        y_unit, z_unit = _unit(truth, y_layout, weights), _unit(z, z_layout, weights)
        shares = np.full(len(z), 1 / len(z)) if weights is None else weights / weights.sum()
        roots = np.sqrt(shares)[:, None]
        seen = _seen_by_instruments(residuals * y_unit * roots, z * z_unit * roots)
        y_variance = float(mean_square(truth, weights) @ y_unit**2)
        if not self.penalise_noise:
            return -seen
        return -seen * (1 + _noise_gain(model, X if judged is model else None, y_unit, y_variance))


def make_iv_scorer(
    *, y_grid: Any = None, z_grid: Any = None, controls: Any = None, absorb: Any = None
) -> Any:
    """A scorer that judges a fit by its instruments, not its predictions. Higher is better.

    A confounder helps to predict, so prediction error prefers a biased fit. This score is minus
    the part of the held-out residuals that the instruments can explain, enlarged by the noise
    that the fit passes on. It works for any regressor, also inside a Pipeline.

    Parameters
    ----------
    y_grid, z_grid : array-like, optional
        By default the model's own arguments, or else the labels.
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

    Raises
    ------
    RuntimeError
        If metadata routing is off, since Z would then never reach the scorer.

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
    if not get_config()["enable_metadata_routing"]:
        raise RuntimeError(
            "make_iv_scorer needs metadata routing, or a search would never pass it Z. Turn it "
            "on first: sklearn.set_config(enable_metadata_routing=True)"
        )
    return IVScorer(y_grid, z_grid, controls, absorb=absorb)
