"""The terms of one part of a formula, evaluated on a tidy table.

A *plain* term is a column, or a column in C(). It stays one column, since the models encode
categories themselves, and know a category's dummies for what they are. Every other term, such as
np.log(price) or a:b, is *derived*, and formulaic makes its columns. formulaic is imported only when
it is needed, because that takes a while.
"""

import re
import warnings
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._core.base import NOT_STORED, Record
from .._core.input.labels import plain
from .._core.input.tables import brief
from .._core.warnings import users_frame
from ._syntax import column_in
from ._tidy import refuse_non_finite, take_columns, unknown_column

if TYPE_CHECKING:
    from formulaic import ModelMatrix
    from formulaic.parser.types import Term

#: In an expression: a column in backticks or in Q("..."), other text in quotes, or a name that is
#: neither an attribute, a function nor a keyword argument.
_VARIABLE = re.compile(
    r"""`([^`]+)`|Q\(["']([^"']+)["']\)|"[^"]*"|'[^']*'|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))"""
)


def _parse(text: str) -> list["Term"]:
    """Return the terms in `text`, with the intercept "1" first unless the text removes it."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        return list(Formula(text or "1"))
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula's part {text!r} cannot be read. {error}") from error


def has_intercept(text: str) -> bool:
    """Return whether `text` keeps the intercept, which "0 + x" and "x - 1" remove."""
    return any(term.degree == 0 for term in _parse(text))


def _terms_in(text: str) -> list["Term"]:
    """Return the terms in `text`, without the intercept."""
    return [term for term in _parse(text) if term.degree > 0]


def _is_lookup(factor: Any) -> bool:
    """Return whether a factor of formulaic is a column's name, and no expression."""
    return bool(factor.eval_method is factor.EvalMethod.LOOKUP)


def _plain_column(term: "Term") -> str | None:
    """Return the column that a plain term stands for, and None for a derived term."""
    if len(term.factors) > 1:
        return None
    factor = term.factors[0]
    return str(factor.expr) if _is_lookup(factor) else column_in(factor.expr)


def _columns_read(terms: list["Term"], data: pd.DataFrame) -> list[str]:
    """Return the names that the `terms` look up, and the columns of `data` in their expressions."""
    names = []
    for term in terms:
        for factor in term.factors:
            if _is_lookup(factor):
                names.append(factor.expr)
                continue
            variables = ["".join(groups) for groups in _VARIABLE.findall(factor.expr)]
            names += [variable for variable in variables if variable in data.columns]
    return list(dict.fromkeys(names))


def _users_names(text: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what the user's code defines of the names in `text`: functions, and constants.

    Modules count among the functions. Arrays and tables are left out, since nothing says that
    their rows are those of the data.
    """
    from formulaic.transforms import TRANSFORMS

    frame = users_frame()
    scope = {} if frame is None else {**frame.f_globals, **frame.f_locals}
    functions = {}
    constants = {}
    for name in set(re.findall(r"\w+", text)) & set(scope):
        value = scope[name]
        if callable(value) or isinstance(value, ModuleType):
            functions[name] = value
        elif name not in TRANSFORMS and (np.isscalar(value) or isinstance(value, list | tuple)):
            constants[name] = deepcopy(value)
    return functions, constants


def _as_category(values: pd.Series, mark_levels: bool) -> pd.Series:
    """Return a column as a categorical. With `mark_levels`, the level 2 is called "T.2".

    The models then name its dummy "C(month)[T.2]", as formulaic does in derived terms.
    """
    values = values.astype("category")
    if mark_levels:
        return values.cat.rename_categories([f"T.{level}" for level in values.cat.categories])
    return values


@dataclass(frozen=True, eq=False)
class FormulaTerms(Record):
    """One part of a formula, and what it has learned from the fitted rows.

    Attributes
    ----------
    text : str
        The part, such as "np.log(price) + C(month)".
    controls : str
        The controls beside which it stands. An interaction leaves out the columns that they span.
    mark_levels : bool
        Whether the levels of a plain C(month) are written "T.2".
    constants : dict
        The user's numbers and lists that the text names, such as `cutoff` in I(age > cutoff).
    state : dict
        What formulaic's transforms have learned, such as the mean in center(age).
    levels : dict
        The levels of each category in a derived term.
    functions : dict or None
        The user's functions and modules that the text names. Not all can be pickled, so a stored
        model has None, and looks for them in the code that calls it.
    """

    text: str
    controls: str
    mark_levels: bool
    constants: dict[str, Any]
    state: dict[str, Any]
    levels: dict[str, list[Any]]
    functions: dict[str, Any] | None = field(default=None, metadata=NOT_STORED)

    @classmethod
    def learn(
        cls, text: str, data: pd.DataFrame, controls: str = "", *, mark_levels: bool = False
    ) -> tuple[Self, pd.DataFrame]:
        """Return the part `text`, as learned from `data`, and its columns in those rows.

        `controls` and `mark_levels` are the fields of those names.
        """
        functions, constants = _users_names(f"{text} {controls}")
        constants = {name: value for name, value in constants.items() if name not in data.columns}
        unfitted = cls(text, controls, mark_levels, constants, {}, {}, functions)
        columns, matrix = unfitted._evaluate(data)
        state = {}
        levels = {}
        if matrix is not None:
            state = dict(matrix.model_spec.transform_state)
            for factor, (_, encoding) in matrix.model_spec.encoder_state.items():
                if "categories" in encoding:
                    levels[factor] = list(encoding["categories"])
        return replace(unfitted, state=state, levels=levels), columns

    def evaluate(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the columns of these terms in new rows, transformed as the fitted rows were."""
        return self._evaluate(data)[0]

    def _evaluate(self, data: pd.DataFrame) -> tuple[pd.DataFrame, "ModelMatrix | None"]:
        """Return the terms' columns in `data`, and formulaic's matrix if any term is derived."""
        terms = _terms_in(self.text)
        take_columns(data, _columns_read(terms, data), "The formula")
        derived = [term for term in terms if _plain_column(term) is None]
        matrix = self._derive(derived, data) if derived else None

        columns = {}
        for term in terms:
            name = _plain_column(term)
            if name is None:
                assert matrix is not None
                for position in matrix.model_spec.term_indices[term]:
                    columns[matrix.columns[position]] = matrix.iloc[:, position].to_numpy(float)
            elif _is_lookup(term.factors[0]):
                columns[name] = data[name].array
            else:
                values = take_columns(data, [name], "The formula")[name]
                columns[term.factors[0].expr] = _as_category(values, self.mark_levels).array
        table = pd.DataFrame(columns, index=data.index)
        refuse_non_finite(table)
        return table, matrix

    def _derive(self, derived: list["Term"], data: pd.DataFrame) -> "ModelMatrix":
        """Return formulaic's matrix of the `derived` terms in `data`, and of those related to them.

        How an interaction is coded depends on which of its factors are terms too, here or among
        the controls. Those terms therefore go in front, and their columns are not used.
        """
        from formulaic import Formula, ModelSpec
        from formulaic.errors import DataMismatchWarning, FormulaicError
        from formulaic.parser.types import Factor

        factors = {factor for term in derived for factor in term.factors}
        terms = [*_parse("1"), *_terms_in(self.controls), *_terms_in(self.text)]
        related = [term for term in dict.fromkeys(terms) if factors.issuperset(term.factors)]
        encodings = {}
        for factor, levels in self.levels.items():
            encodings[factor] = (Factor.Kind.CATEGORICAL, {"categories": levels})
        specification = ModelSpec(
            formula=Formula([terms[0], *related], _ordering="none"),
            na_action="ignore",
            transform_state=deepcopy(self.state),
            encoder_state=encodings,
        )
        functions = self.functions
        if functions is None:
            functions = _users_names(f"{self.text} {self.controls}")[0]
        inputs = _for_formulaic(data[_columns_read(related, data)])
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                # formulaic would give an unseen level the effect of the first.
                warnings.simplefilter("error", DataMismatchWarning)
                return specification.get_model_matrix(inputs, context=functions | self.constants)
        except (FormulaicError, DataMismatchWarning) as error:
            raise self._explain(error, data) from error

    def _explain(self, error: Exception, data: pd.DataFrame) -> ValueError:
        """Return our own error for one that formulaic raised on `data`."""
        cause = error.__cause__
        if isinstance(cause, NameError) and cause.name:
            if re.search(rf"\b{cause.name}[.(]", self.text):
                return ValueError(
                    f"The formula calls {cause.name!r}, which is not defined. Define or import it "
                    "where you call fit_formula, and for a stored model where you call predict."
                )
            return unknown_column(data, cause.name, "The formula")
        known = _describe_levels(self.levels)
        return ValueError(f"The terms {self.text!r} cannot be evaluated. {error}{known}")


def _describe_levels(levels: Mapping[str, list[Any]]) -> str:
    """Return a sentence on the levels that each category had in the fit."""
    sentences = [
        f" The fit knew {factor} at {brief([plain(value) for value in values])}."
        for factor, values in levels.items()
    ]
    return "".join(sentences)


def _for_formulaic(columns: pd.DataFrame) -> pd.DataFrame:
    """Return the columns with plain row numbers, and text as categories without unused levels."""
    columns = columns.reset_index(drop=True)
    for name in columns:
        if isinstance(columns[name].dtype, pd.CategoricalDtype):
            columns[name] = columns[name].cat.remove_unused_categories()
        elif isinstance(columns[name].dtype, pd.StringDtype):
            columns[name] = columns[name].astype(object)
    return columns
