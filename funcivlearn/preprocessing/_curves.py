"""What the transformers from curves to curves share."""

from typing import Any

from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input import labels as label_rules
from .._core.input.grids import Layout
from .._core.input.output_names import as_names, check_input_features, layout_labels
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.typing import Data


class CurveTransformer(TransformerMixin, Estimator):
    """Takes a table of curves, and names its output columns by grid point."""

    def _remember(self, table: Table, layout: Layout, output: Layout | None = None) -> None:
        self._schema, self._layout = Schema.of(table), layout
        self._output = layout if output is None else output
        self._schema.publish(self)
        self.grid_ = self._output.grid.copy()

    def _read_new(self, X: Data) -> Table:
        check_is_fitted(self)
        return self._schema.read(X, self)

    def _read_output(self, X: Data) -> Table:
        """Read curves that are labelled like the input or like the output."""
        check_is_fitted(self)
        table, labels = read_table(X, "X"), layout_labels(self._output)
        if labels is not None and set(table.keys) == set(map(label_rules.key, labels)):
            return Schema("X", len(labels), labels).align(table, self)
        return self._schema.align(table, self)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The output's grid points as text, from which the next step reads its grid."""
        check_is_fitted(self)
        check_input_features(self, input_features)
        labels = layout_labels(self._output)
        if labels is None and input_features is not None:
            return as_names(input_features)
        return as_names(labels or (f"x{j}" for j in range(len(self._output))), self)
