"""An IV estimator with transformers for all three of its inputs.

Data are called *inner* once they are transformed, since the estimator inside then sees them.
"""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone, is_classifier
from sklearn.metrics import accuracy_score
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.containers import row_index
from .._core.input.output_names import layout_labels
from .._core.input.rows import holds_samples, row_labels
from .._core.input.schema import Schema, through_formula
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.messages import show
from .._core.running.pipelines import flatten, frame
from .._core.running.routing import fit_with, uses, wrapped_model
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, warn
from .._inference.availability import requires
from ..metrics._curves import layout_r2
from ..preprocessing._clr import CLRTransformer
from ._chain import Chain, hand_over_grid
from ._controls import ControlColumns, name_controls
from ._forwarded import inner_has
from ._results import ResultsMixin


def _as_table(data: Data, name: str) -> Table:
    """Return the input `name` as a table. Of samples, which differ in length, only the rows."""
    if holds_samples(data):
        return row_labels(data, name)
    return read_table(data, name, allow_1d=name != "X")


def _shared_index(*inputs: Data) -> pd.Index | None:
    """Return the row labels of the first input that has any, or None."""
    for data in inputs:
        index = row_index(data)
        if index is not None:
            return index
    return None


def _with_index(curves: Data, index: pd.Index | None) -> Data:
    """Return a frame of `curves` with the row labels `index`, and anything else as it is.

    Curves that were made from an array have no row labels of their own, and take the other inputs'.
    """
    if index is None or not isinstance(curves, pd.DataFrame):
        return curves
    if len(curves) != len(index) or curves.index.equals(index):
        return curves
    return curves.set_axis(index)


def _shaped_like_y(transformed: Data, y: Data, index: pd.Index | None) -> Data:
    """Return the `transformed` outcome as a vector if `y` was one and it has one column.

    If `y` has a name, the vector is a Series with that name and the row labels `index`.
    """
    has_one_column = np.shape(transformed)[1:] == (1,)
    if not (has_one_column and _as_table(y, "y").flat):
        return transformed
    values = np.asarray(transformed)[:, 0]
    name = getattr(y, "name", None)
    return pd.Series(values, index=index, name=name) if name else values


def _prepare_transformer(
    transformer: BaseEstimator | None, variable: str, model: BaseEstimator
) -> BaseEstimator | None:
    """Return an unfitted copy of `transformer`, or None if it has no steps.

    `variable` is "x", "y" or "z". The copy gets the grid that `model` has for that input.
    """
    steps = flatten(transformer)
    if not all(hasattr(step, "fit") and hasattr(step, "transform") for step in steps):
        raise TypeError(
            f"{variable}_transformer={show(transformer)} is not a transformer. Pass one, such as "
            "FPCA(), or join several with sklearn.pipeline.make_pipeline."
        )
    if not steps:
        return None
    copy = clone(transformer)
    hand_over_grid(model, f"{variable}_grid", copy)
    return copy


class TransformedIV(ResultsMixin, MetaEstimatorMixin, RegressorMixin, Estimator):
    """Transform X, y and Z, and fit an estimator to the results.

    The transformers are fitted in `fit`, so in cross-validation they see only the training fold.
    Grids and row labels pass from step to step, without ``set_output``, and it makes no
    difference whether metadata routing is on.

    Predictions and effects are on the *original scale*: that of the curves that were passed, or
    for raw samples that of the densities or quantile curves made from them. Smoothing and
    interpolation estimate those curves, and are not undone. Every other step is inverted.

    Parameters
    ----------
    estimator : estimator
        Such as ``FIVE()``. Its `controls` and `absorb` name columns of the X that is passed here,
        which are not transformed. Its `x_grid`, `y_grid` and `z_grid` serve the transformers too.
        A regressor that takes no Z is fitted without it. It may be a search or an ensemble. Around
        a classifier such as ``IVProbit(controls=...)``, this is a classifier too.
    x_transformer, y_transformer, z_transformer : transformer or Pipeline, optional
        Each is cloned, so one object may serve all three. None leaves that input as it is.

    Attributes
    ----------
    estimator_ : estimator
        Fitted on the transformed scale. Its answers are on that scale too.
    x_transformer_, y_transformer_, z_transformer_ : transformer or None
        The fitted copies of the transformers.
    y_grid_ : ndarray
        The points of the predictions.
    classes_ : ndarray
        Those of a classifier.

    Notes
    -----
    It has each method of `estimator` that has a meaning on the original scale, and ``hasattr`` says
    which those are.

    Search over the parameters of `estimator` and `x_transformer` only. Those of `y_transformer`
    and `z_transformer` change the yardstick itself: the candidate that smooths y away leaves the
    smallest residuals. Scoring such a candidate gives a `SpecificationWarning`.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from funcivlearn import FIVE, CLRTransformer, KernelDensitySmoother, TransformedIV
    >>> from funcivlearn.datasets import make_density_autoregression
    >>> data = make_density_autoregression(200, sample_size=500, random_state=0)
    >>> clr = make_pipeline(KernelDensitySmoother(grid=41, bounds=(0, 1)), CLRTransformer())
    >>> model = TransformedIV(FIVE(2, cov_type="hac"), clr, clr, clr).fit(data.X, data.y, data.Z)
    >>> densities = model.predict(data.X)
    >>> densities.shape, bool(densities.min() > 0)
    ((200, 41), True)
    """

    __metadata_request__fit = {"Z": True, "clusters": True, "periods": True, "shares": True}
    __metadata_request__decision_function = {"Z": True}
    __metadata_request__predict_proba = {"Z": True}
    __metadata_request__predict_log_proba = {"Z": True}

    def __init__(
        self,
        estimator: BaseEstimator,
        x_transformer: BaseEstimator | None = None,
        y_transformer: BaseEstimator | None = None,
        z_transformer: BaseEstimator | None = None,
    ) -> None:
        self.estimator = estimator
        self.x_transformer = x_transformer
        self.y_transformer = y_transformer
        self.z_transformer = z_transformer

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in scikit-learn."""
        # Note changes to the transformers of y and Z, so that scoring can warn of a search over
        # them. A search sets each candidate's parameters on a clone, and a clone forgets this note.
        before = self.get_params()
        changed = []
        for name, value in params.items():
            changes_yardstick = name.startswith(("y_transformer", "z_transformer"))
            if changes_yardstick and value is not before.get(name):
                changed.append(name)
        super().set_params(**params)
        if changed:
            self._varied = sorted({*changed, *getattr(self, "_varied", [])})
        return self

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
        """Fit the transformers, and then the estimator.

        Parameters
        ----------
        X, y, Z : array-like, or sequences of samples
            Each in the form that its transformer takes, with a row per observation.
        sample_weight : array-like of shape (n_samples,), optional
            For the estimator, and for each step that takes it, such as `FPCA`.
        clusters, periods, shares : array-like, optional
            For the estimator.

        Returns
        -------
        self
        """
        if isinstance(self.estimator, Pipeline):
            raise TypeError("estimator is a Pipeline. Move its transformers into x_transformer.")
        x_table = _as_table(X, "X")
        y_table = _as_table(y, "y")
        z_table = None if Z is None else _as_table(Z, "Z")
        check_same_rows(x_table, y_table, z_table)
        weights = read_weights(sample_weight, x_table)
        index = _shared_index(X, y, Z, clusters, periods, shares)

        estimator = clone(self.estimator)
        model = wrapped_model(estimator)  # in a search, this holds the grids and the controls
        x_transformer = _prepare_transformer(self.x_transformer, "x", model)
        y_transformer = _prepare_transformer(self.y_transformer, "y", model)
        z_transformer = _prepare_transformer(self.z_transformer, "z", model)
        if Z is None:
            z_transformer = None

        name_controls(model, X, x_transformer)
        controls = ControlColumns.find(X, model)
        if controls is None:
            x_chain, inner_x = Chain.fit(x_transformer, X, "X", weights)
        else:
            curves, control_table = controls.split(X, self)
            x_chain, inner_curves = Chain.fit(x_transformer, curves, "X", weights)
            inner_x = X
            if x_chain.steps:
                inner_x = controls.join(inner_curves, control_table)
                model.set_params(**controls.renamed_arguments(X, model))

        y_chain, inner_y = Chain.fit(y_transformer, y, "y", weights)
        if y_chain.steps:
            inner_y = _shaped_like_y(inner_y, y, index)

        z_chain = None
        inner_z = Z
        if z_transformer is not None:
            z_chain, inner_z = Chain.fit(z_transformer, Z, "Z", weights)

        fit_inputs = {
            "Z": _with_index(inner_z, index) if uses(estimator, "Z") else None,
            "sample_weight": weights,
            "clusters": clusters,
            "periods": periods,
            "shares": shares,
        }
        inner_x = _with_index(inner_x, index)
        inner_y = _with_index(inner_y, index)
        self.estimator_ = fit_with(estimator, inner_x, inner_y, fit_inputs)

        self.x_transformer_ = x_transformer
        self.y_transformer_ = y_transformer
        self.z_transformer_ = z_transformer
        self._x = x_chain
        self._y = y_chain
        self._z = z_chain
        self._controls = controls
        # Samples have no features, so those of an earlier fit must not stay.
        for attribute in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(attribute, None)
        if not holds_samples(X):
            Schema.of(x_table).publish(self)
        return self

    def _transform_x(self, X: Data) -> Data:
        """Return `X` as the estimator sees it: the transformed curves, and then any controls."""
        check_is_fitted(self)
        X = through_formula(X, self)
        if self._controls is None or not self._x.steps:
            return self._x.transform(X, self)
        curves, control_table = self._controls.split(X, self)
        inner_curves = self._x.transform(curves, self)
        return self._controls.join(inner_curves, control_table)

    @property
    def y_grid_(self) -> FloatArray:
        """The points of the predictions."""
        check_is_fitted(self)
        return self._original_layout(self._y).grid

    def predict(self, X: Data) -> FloatArray:
        """Return the outcome on its original scale: for samples that became densities, a density.

        Through a nonlinear step this is the inverse of the expected transformed outcome, which
        is not the expected outcome. `X` has the form that it had in `fit`.
        """
        X = through_formula(X, self)
        inner_x = self._transform_x(X)
        predictions = np.asarray(self.estimator_.predict(inner_x))
        if not self._y.steps:
            return predictions
        curves = self._y.inverse(predictions.reshape(len(predictions), -1), row_index(X))
        y_was_vector = self._y.stage(self._y.origin).flat
        return curves[:, 0] if y_was_vector else curves

    @property
    def classes_(self) -> np.ndarray:
        """The classes of a classifier, in the order of the columns of `predict_proba`."""
        check_is_fitted(self)
        return np.asarray(self.estimator_.classes_)

    @requires(inner_has)
    def predict_proba(self, X: Data, Z: Data = None) -> FloatArray:
        """Return the probability of each class, (n_samples, n_classes).

        `X` and `Z` have the forms that they had in `fit`. Around `IVProbit`, it is without `Z` the
        probability if X were imposed, and with `Z` that of a unit observed with this X and Z.
        """
        return self._classify("predict_proba", X, Z)

    @requires(inner_has)
    def predict_log_proba(self, X: Data, Z: Data = None) -> FloatArray:
        """Return the logarithm of :meth:`predict_proba`, for the same `X` and `Z`."""
        return self._classify("predict_log_proba", X, Z)

    @requires(inner_has)
    def decision_function(self, X: Data, Z: Data = None) -> FloatArray:
        """Return the classifier's index, for `X` and `Z` as in :meth:`predict_proba`."""
        return self._classify("decision_function", X, Z)

    def _classify(self, method: str, X: Data, Z: Data) -> FloatArray:
        """Return what the classifier's `method` makes of `X` and `Z`, once they are transformed."""
        inner_x = self._transform_x(X)
        classify = getattr(self._model(), method)
        if Z is None:
            return np.asarray(classify(inner_x))
        check_same_rows(_as_table(X, "X"), _as_table(Z, "Z"))
        index = _shared_index(X, Z)
        inner_z = Z if self._z is None else self._z.transform(Z, self)
        return np.asarray(classify(_with_index(inner_x, index), Z=_with_index(inner_z, index)))

    def _warn_if_searched_over(self, *transformers: str) -> None:
        """Warn if `set_params` changed any of the named `transformers`, on which a score rests."""
        varied = [name for name in getattr(self, "_varied", []) if name.startswith(transformers)]
        if varied:
            warn(
                f"{', '.join(varied)} was set after construction, as a search does. Scores are not "
                "comparable across its values, since it changes the data that they are measured "
                "on: a search would reward smoothing y away, or weakening Z. Fix it in the "
                "constructor, and search over x_transformer and estimator only.",
                SpecificationWarning,
            )

    def _prediction_parts(self, X: Data, y: Data) -> tuple[Data, FloatArray]:
        """Return y as labelled curves on the original scale, and their predictions from `X`.

        Both are (rows, points). The scorers compare the two.
        """
        predictions = self.predict(X)
        check_same_rows(_as_table(X, "X"), _as_table(y, "y"))
        chain = self._y
        original_curves = chain.transform(y, self, stop=chain.origin)
        table = chain.stage(chain.origin).schema.read(original_curves, self, allow_1d=True)
        truth = table.numbers(allow_nan=bool(chain.steps))

        gaps = np.isnan(truth)
        if gaps.any():
            truth = np.where(gaps, self._y_without_gaps(y, table.index), truth)

        steps_to_undo = chain.steps_to_undo()
        if steps_to_undo:
            last_undone = chain.steps[steps_to_undo[-1]]
            if isinstance(last_undone, CLRTransformer):  # counts are predicted as densities
                truth = last_undone._normalise(truth)

        transformer_shaped_truth = chain.origin > 0 or gaps.any()
        if transformer_shaped_truth:
            self._warn_if_searched_over("y_transformer")
        labels = layout_labels(self._original_layout(chain))
        return frame(truth, _shared_index(X, y), labels), predictions.reshape(truth.shape)

    def _y_without_gaps(self, y: Data, index: pd.Index | None) -> FloatArray:
        """Return the estimate that y's transformer makes of `y`, on the original scale.

        The smoothers that come before any change of scale give it. Without such, or if they leave
        gaps, y goes through all the steps and back. `index` holds the times of its rows.
        """
        chain = self._y
        steps_to_undo = chain.steps_to_undo()
        first_change_of_scale = steps_to_undo[-1] if steps_to_undo else None
        smoothed = np.asarray(chain.transform(y, self, stop=first_change_of_scale), dtype=float)
        if first_change_of_scale != chain.origin and not np.isnan(smoothed).any():
            return smoothed
        transformed = np.asarray(chain.transform(y, self))
        return chain.inverse(transformed, index)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Return the integrated R² on y's original scale. Tune with `make_iv_scorer` instead.

        For a classifier it is the accuracy. `X`, `y` and `sample_weight` are as in `fit`.
        """
        if is_classifier(self):
            check_same_rows(_as_table(X, "X"), _as_table(y, "y"))
            return float(accuracy_score(y, self.predict(X), sample_weight=sample_weight))
        truth, predictions = self._prediction_parts(X, y)
        weights = read_weights(sample_weight, _as_table(X, "X"))
        return layout_r2(np.asarray(truth), predictions, self._original_layout(self._y), weights)

    def _iv_parts(self, X: Data, y: Data, Z: Data) -> tuple[BaseEstimator, Data, Data, Data]:
        """Return the fitted estimator, and `X`, `y` and `Z` as it sees them, for the IV scorer."""
        inner_x = self._transform_x(X)
        check_same_rows(_as_table(X, "X"), _as_table(y, "y"), _as_table(Z, "Z"))
        self._warn_if_searched_over("y_transformer", "z_transformer")
        index = _shared_index(X, y, Z)
        inner_z = Z if self._z is None else self._z.transform(Z, self)
        inner_y = self._y.transform(y, self)
        if self._y.steps:
            inner_y = _shaped_like_y(inner_y, y, index)
        return (
            self.estimator_,
            _with_index(inner_x, index),
            _with_index(inner_y, index),
            _with_index(inner_z, index),
        )

    def _instrument_curves(self, Z: Data) -> Data:
        """Return `Z` on its original scale, or after as few further steps as fill its gaps."""
        chain = self._z
        if chain is None:
            return Z
        for stop in range(chain.origin, len(chain.steps) + 1):
            curves = chain.transform(Z, self, stop)
            values = read_table(curves, "Z", allow_1d=True).numbers(allow_nan=True)
            if not np.isnan(values).any():
                break
        return curves

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner_tags = get_tags(self.estimator)
        tags.target_tags.multi_output = inner_tags.target_tags.multi_output
        if inner_tags.estimator_type == "classifier":
            tags.estimator_type = "classifier"
            tags.classifier_tags = inner_tags.classifier_tags
            tags.regressor_tags = None
        if tags.regressor_tags is not None and inner_tags.regressor_tags is not None:
            tags.regressor_tags.poor_score = inner_tags.regressor_tags.poor_score
        x_steps = flatten(self.x_transformer)
        first_to_see_x = x_steps[0] if x_steps else self.estimator
        tags.input_tags.allow_nan = get_tags(first_to_see_x).input_tags.allow_nan
        return tags
