"""An IV estimator with transformers for all three of its inputs."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, RegressorMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input.output_names import layout_labels
from .._core.input.rows import holds_samples, row_index, row_labels
from .._core.input.schema import Schema
from .._core.input.tables import Table, check_same_rows, read_table
from .._core.input.weights import read_weights
from .._core.running.pipelines import flatten, frame
from .._core.running.routing import fit_with, uses, wrapped_model
from .._core.typing import Data, FloatArray
from .._core.warnings import SpecificationWarning, warn
from ..metrics._curves import layout_r2
from ..preprocessing._clr import CLRTransformer
from ._chain import Chain, hand_over_grid
from ._controls import ControlColumns
from ._results import ResultsMixin


def _rows(data: Data, name: str) -> Table:
    if holds_samples(data):
        return row_labels(data, name)
    return read_table(data, name, allow_1d=name != "X")


def _shared_index(*inputs: Data) -> pd.Index | None:
    return next((index for index in map(row_index, inputs) if index is not None), None)


def _on_rows(curves: Data, index: pd.Index | None) -> Data:
    """Curves made from an array have no row labels of their own, and take the other inputs'."""
    if index is None or not isinstance(curves, pd.DataFrame) or len(curves) != len(index):
        return curves
    return curves if curves.index.equals(index) else curves.set_axis(index)


def _like(transformed: Data, y: Data, index: pd.Index | None) -> Data:
    """An outcome that went into its transformer as a vector comes out as one, under its name."""
    if not _rows(y, "y").flat or np.shape(transformed)[1:] != (1,):
        return transformed
    values, name = np.asarray(transformed)[:, 0], getattr(y, "name", None)
    return pd.Series(values, index=index, name=name) if name else values


def _copy(transformer: Any, argument: str) -> Any:
    steps = flatten(transformer)
    if not all(hasattr(step, "fit") and hasattr(step, "transform") for step in steps):
        raise TypeError(
            f"{argument}={transformer!r} is not a transformer. Pass one, such as FPCA(), or join "
            "several with sklearn.pipeline.make_pipeline."
        )
    return clone(transformer) if steps else None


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
        A regressor that takes no Z is fitted without it. It may be a search or an ensemble.
    x_transformer, y_transformer, z_transformer : transformer or Pipeline, optional
        Each is cloned, so one object may serve all three. None leaves that input as it is.

    Attributes
    ----------
    estimator_ : estimator
        Fitted on the transformed scale. Ask it for the kernel and for tests.
    x_transformer_, y_transformer_, z_transformer_ : transformer or None
    y_grid_ : ndarray
        The points of the predictions.

    Notes
    -----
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
    >>> model = TransformedIV(FIVE(n_components=2), clr, clr, clr).fit(data.X, data.y, data.Z)
    >>> densities = model.predict(data.X)
    >>> densities.shape, bool(densities.min() > 0)
    ((200, 41), True)
    """

    __metadata_request__fit = {"Z": True, "clusters": True, "periods": True}

    def __init__(
        self,
        estimator: Any,
        x_transformer: Any = None,
        y_transformer: Any = None,
        z_transformer: Any = None,
    ) -> None:
        self.estimator = estimator
        self.x_transformer = x_transformer
        self.y_transformer = y_transformer
        self.z_transformer = z_transformer

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as in scikit-learn."""
        # A search sets each candidate's parameters on a clone, and a clone forgets this note.
        before = self.get_params()
        changed = [
            name
            for name, value in params.items()
            if name.startswith(("y_transformer", "z_transformer")) and value is not before.get(name)
        ]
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
    ) -> Self:
        """Fit the transformers, and then the estimator.

        Parameters
        ----------
        X, y, Z : array-like, or sequences of samples
            Each in the form that its transformer takes, with a row per observation.
        sample_weight : array-like of shape (n_samples,), optional
            For the estimator, and for each step that takes it, such as `FPCA`.
        clusters, periods : array-like, optional
            For the estimator.

        Returns
        -------
        self
        """
        if isinstance(self.estimator, Pipeline):
            raise TypeError("estimator is a Pipeline. Move its transformers into x_transformer.")
        rows = _rows(X, "X")
        check_same_rows(rows, _rows(y, "y"), None if Z is None else _rows(Z, "Z"))
        weights = read_weights(sample_weight, rows)
        index = _shared_index(X, y, Z, clusters, periods)
        estimator = clone(self.estimator)
        model = wrapped_model(estimator)
        transformers = []
        for name in "xyz":
            transformers.append(_copy(getattr(self, f"{name}_transformer"), f"{name}_transformer"))
            hand_over_grid(model, f"{name}_grid", transformers[-1])
        controls = ControlColumns.find(X, model)

        curves, kept = (X, None) if controls is None else controls.split(X, self)
        x_chain, inner_x = Chain.fit(transformers[0], curves, "X", weights)
        if transformers[0] is None:
            inner_x = X
        elif controls is not None and kept is not None:
            inner_x = controls.join(inner_x, kept)
            model.set_params(**controls.arguments(X, model))
        y_chain, inner_y = Chain.fit(transformers[1], y, "y", weights)
        z_chain = None
        if transformers[2] is not None and Z is not None:
            z_chain, Z = Chain.fit(transformers[2], Z, "Z", weights)

        inner_x, inner_y, Z = (_on_rows(data, index) for data in (inner_x, inner_y, Z))
        inputs = {"Z": Z if uses(estimator, "Z") else None, "sample_weight": weights}
        inputs |= {"clusters": clusters, "periods": periods}
        inner_y = _like(inner_y, y, index) if y_chain.steps else inner_y
        self.estimator_ = fit_with(estimator, inner_x, inner_y, inputs)

        self._x, self._y, self._z, self._controls = x_chain, y_chain, z_chain, controls
        self.x_transformer_, self.y_transformer_ = transformers[:2]
        self.z_transformer_ = None if z_chain is None else transformers[2]
        for stale in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(stale, None)
        if not holds_samples(X):
            Schema.of(rows).publish(self)
        return self

    def _transform_x(self, X: Data) -> Data:
        check_is_fitted(self)
        if self._controls is None or not self._x.steps:
            return self._x.transform(X, self)
        curves, kept = self._controls.split(X, self)
        return self._controls.join(self._x.transform(curves, self), kept)

    @property
    def y_grid_(self) -> FloatArray:
        """The points of the predictions."""
        check_is_fitted(self)
        return self._layout(self._y).grid

    def predict(self, X: Data) -> FloatArray:
        """The outcome on its original scale: for samples that became densities, a density.

        Through a nonlinear step this is the inverse of the expected transformed outcome, which
        is not the expected outcome.
        """
        inner_x = self._transform_x(X)
        predictions = np.asarray(self.estimator_.predict(inner_x))
        if not self._y.steps:
            return predictions
        curves = self._y.inverse(predictions.reshape(len(predictions), -1), row_index(X))
        return curves[:, 0] if self._y.stage(self._y.origin).flat else curves

    def _warn_if_varied(self, *transformers: str) -> None:
        if varied := [
            name for name in getattr(self, "_varied", []) if name.startswith(transformers)
        ]:
            warn(
                f"{', '.join(varied)} was set after construction, as a search does. Scores are not "
                "comparable across its values, since it changes the data that they are measured "
                "on: a search would reward smoothing y away, or weakening Z. Fix it in the "
                "constructor, and search over x_transformer and estimator only.",
                SpecificationWarning,
            )

    def _prediction_parts(self, X: Data, y: Data) -> tuple[Data, FloatArray]:
        """y as labelled curves on the original scale, and the predictions of those columns."""
        predictions, chain = self.predict(X), self._y
        check_same_rows(_rows(X, "X"), _rows(y, "y"))
        stage = chain.stage(chain.origin)
        table = stage.schema.read(chain.transform(y, self, stop=chain.origin), self, allow_1d=True)
        truth = table.numbers(allow_nan=bool(chain.steps))
        gaps = np.isnan(truth)
        undone = chain.undoing()
        if gaps.any():  # filled by the leading smoothers, or else by the way there and back
            stop = undone[-1] if undone else None
            filled = np.asarray(chain.transform(y, self, stop=stop), dtype=float)
            if stop == chain.origin or np.isnan(filled).any():
                filled = chain.inverse(np.asarray(chain.transform(y, self)), table.index)
            truth = np.where(gaps, filled, truth)
        if undone and isinstance(first := chain.steps[undone[-1]], CLRTransformer):
            truth = first._normalise(truth)  # counts are predicted as densities
        if chain.origin or gaps.any():
            self._warn_if_varied("y_transformer")
        labels = layout_labels(self._layout(chain))
        return frame(truth, _shared_index(X, y), labels), predictions.reshape(truth.shape)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The integrated R² on y's original scale. Tune with `make_iv_scorer` instead."""
        truth, predictions = self._prediction_parts(X, y)
        weights = read_weights(sample_weight, _rows(X, "X"))
        return layout_r2(np.asarray(truth), predictions, self._layout(self._y), weights)

    def _iv_parts(self, X: Data, y: Data, Z: Data) -> tuple[Any, ...]:
        """The fitted estimator and the data as it sees them, for the IV scorer."""
        inner_x = self._transform_x(X)
        check_same_rows(_rows(X, "X"), _rows(y, "y"), _rows(Z, "Z"))
        self._warn_if_varied("y_transformer", "z_transformer")
        inner_z = Z if self._z is None else self._z.transform(Z, self)
        index = _shared_index(X, y, Z)
        inner_y = self._y.transform(y, self)
        inner = inner_x, _like(inner_y, y, index) if self._y.steps else inner_y, inner_z
        return self.estimator_, *(_on_rows(data, index) for data in inner)

    def _instrument_curves(self, Z: Data) -> Data:
        """Z on its original scale, with any gaps filled by the smoothers that come first."""
        if (chain := self._z) is None:
            return Z
        for stop in range(chain.origin, len(chain.steps) + 1):
            curves = chain.transform(Z, self, stop)
            if not np.isnan(read_table(curves, "Z", allow_1d=True).numbers(allow_nan=True)).any():
                break
        return curves

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.target_tags.multi_output = inner.target_tags.multi_output
        if tags.regressor_tags is not None and inner.regressor_tags is not None:
            tags.regressor_tags.poor_score = inner.regressor_tags.poor_score
        first = [*flatten(self.x_transformer), self.estimator][0]
        tags.input_tags.allow_nan = get_tags(first).input_tags.allow_nan
        return tags
