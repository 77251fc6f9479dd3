"""What the transformers from curves to curves share.

Each keeps three descriptions of columns: `_schema` checks the columns of new input, `_layout`
says which curve and point each input column holds, and `_output` says so for the output.
"""

from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core.base import Estimator
from .._core.input import labels as label_rules
from .._core.input.grids import Layout
from .._core.input.output_names import as_names, check_input_features, layout_labels
from .._core.input.schema import Schema
from .._core.input.tables import Table, read_table
from .._core.limits import check_memory
from .._core.typing import Data


def check_curve_memory(n_rows: int, n_points: int, argument: str = "grid") -> None:
    """Refuse a table of curves that is too large, and name the `argument` that sets its points."""
    # The points themselves and their labels take as much as 16 rows.
    shape = (max(n_rows, 16), n_points)
    check_memory(shape, "The table of curves", f"Use fewer points in {argument}.")


class CurveTransformer(TransformerMixin, Estimator):
    """Takes a table of curves, and names its output columns by grid point."""

    def _remember(self, table: Table, layout: Layout, output: Layout | None = None) -> None:
        """Store the columns of the `table` of `fit`, its `layout`, and `output` if that differs."""
        self._schema = Schema.of(table)
        self._layout = layout
        self._output = layout if output is None else output
        self._schema.publish(self)
        self.grid_ = self._output.grid.copy()

    def _read_new(self, X: Data) -> Table:
        """Return new input as a table whose columns are those of `fit`, in their order."""
        check_is_fitted(self)
        return self._schema.read(X, self)

    def _read_output(self, X: Data) -> Table:
        """Return the curves for an inverse, which may be labelled like the input or the output."""
        check_is_fitted(self)
        table = read_table(X, "X")
        output_labels = layout_labels(self._output)
        if output_labels is not None:
            output_keys = {label_rules.key(label) for label in output_labels}
            if set(table.keys) == output_keys:
                return Schema("X", len(output_labels), output_labels).align(table, self)
        return self._schema.align(table, self)

    def get_feature_names_out(self, input_features: Data = None) -> Data:
        """Return the output's grid points as text, from which the next step reads its grid.

        If the columns have no points, the names are `input_features`, or else "x0", "x1", ....
        """
        check_is_fitted(self)
        check_input_features(self, input_features)
        labels = layout_labels(self._output)
        if labels is not None:
            return as_names(labels, self)
        if input_features is not None:
            return as_names(input_features)
        return as_names((f"x{column}" for column in range(len(self._output))), self)
