"""The argument `absorb`: which factors it names, their removal, and their effects on new rows.

A factor is a categorical variable whose levels each get a fixed effect. It has one part, or for
an interaction several, and each part is a column of X or a level of X's index. To absorb a factor
is to take its effects out of every variable, in place of estimating them with dummies.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..algebra.moments import centre
from ..algebra.rounding import is_explained, ordinary_variance, rounding_variance, warn_if_swamped
from ..base import Record
from ..input import labels as label_rules
from ..input.covariates import factorize
from ..input.tables import Table, brief
from ..input.weights import Tally
from ..messages import show
from ..typing import BoolArray, FloatArray, IntArray
from ..warnings import InferenceWarning, SpecificationWarning, UntidyInputWarning, warn
from .fixed_effects import FixedEffects, interaction

#: A column that was once a single float, and was rescaled since, no longer shows it in its digits.
#: Its rounding error is below this share of its variance, unless its mean is far from zero.
_MAY_BE_ROUNDING = 1e-13
#: Arbitrary shifts are of order 1, so a sum below this is the solver's error.
_NO_SHIFT = 1e-5

#: The user's argument, unchecked: None, a name, a tuple of names, or a list of those.
Absorb: TypeAlias = Any
#: Where a part of a factor is: the position of a column of X, or [the name of an index level].
#: The list tells a level whose name is a number from a position.
Source: TypeAlias = int | list[Hashable]

_EFFECTS_IGNORED = ContextVar("effects_ignored", default=False)


@contextmanager
def effects_ignored(ignored: bool = True) -> Iterator[None]:
    """Silence the warnings of unknown effects, for a scorer that removes the effects anyway."""
    token = _EFFECTS_IGNORED.set(ignored)
    try:
        yield
    finally:
        _EFFECTS_IGNORED.reset(token)


def absorbs(absorb: Absorb) -> bool:
    """Return whether the argument `absorb` names anything."""
    if absorb is None:
        return False
    return np.isscalar(absorb) or len(absorb) > 0


def factor_sources(table: Table, absorb: Absorb) -> list[list[Source]]:
    """Return, for each factor that `absorb` names, where its parts are in X."""
    if absorb is None:
        return []
    entries = absorb if isinstance(absorb, list | pd.Index) else [absorb]
    factors = []
    for entry in entries:
        is_interaction = isinstance(entry, tuple) and not _is_one_name(table, entry)
        names = entry if is_interaction else (entry,)
        if names:
            factors.append([_find_source(table, name) for name in names])
    return factors


def _is_one_name(table: Table, name: object) -> bool:
    """Return whether `name` can stand for one column: a scalar, or a tuple that labels one."""
    if isinstance(name, tuple):
        return label_rules.key(name) in table.keys
    return np.isscalar(name)


def _find_source(table: Table, name: Hashable) -> Source:
    """Return the column of X that has this name, or failing that the level of its index."""
    if not _is_one_name(table, name):
        raise ValueError(
            f"absorb holds a {type(name).__name__}. Name columns of X or levels of its index, "
            "with a tuple for an interaction: absorb=['unit', ('state', 'year')]."
        )
    if table.index is not None and name in table.index.names:
        column_labels = [table.label(j) for j in range(table.n_columns)]
        if name not in column_labels:
            return [label_rules.plain(name)]
    positions = table.locate(name, "absorb")
    if len(positions) > 1:
        raise ValueError(f"absorb names {show(name)}, which is a curve. Name a single column.")
    return positions[0]


def absorbed_columns(table: Table, absorb: Absorb) -> list[int]:
    """Return the positions of the columns of X that `absorb` names, which are no regressors."""
    positions: set[int] = set()
    for sources in factor_sources(table, absorb):
        positions.update(source for source in sources if isinstance(source, int))
    return sorted(positions)


def _read_part(table: Table, source: Source) -> tuple[Hashable, IntArray, list[Any]]:
    """Return the name of a column or an index level, each row's code, and each code's label."""
    if isinstance(source, int):
        codes, levels = factorize(table, source)
        return table.label(source), codes, levels
    (name,) = source
    if table.index is None or name not in table.index.names:
        raise ValueError(
            f"The model absorbs {show(name)}, a level of the index in fit, and the index of "
            f"{table.name} lacks it. Index the rows as in fit."
        )
    column = pd.DataFrame({"level": table.index.get_level_values(name)})
    codes, levels = factorize(Table(f"The index of {table.name}", column, [name], table.index))
    return name, codes, levels


@dataclass(frozen=True, eq=False)
class Factor(Record):
    """One absorbed factor or interaction, and once the model is fitted its effects.

    Attributes
    ----------
    sources
        Where each part is in X.
    names
        The name of each part.
    levels
        For each part, the labels of its levels.
    combinations : (levels, parts)
        For each level of the factor, its level of each part, as a position in `levels`.
    effects : (levels, outcomes)
        The fitted effects, with NaN for a level without weight. None before the fit.
    mean : (outcomes,)
        Their weighted mean over the fitted rows, which an unseen level gets. None before the fit.
    arbitrary_shift : (levels,)
        Random amounts that could be added to the effects without changing a fitted value, since
        the other factors' amounts cancel them. None before the fit, and in older stored models.
    """

    sources: list[Source]
    names: list[Hashable]
    levels: list[list[Any]]
    combinations: IntArray
    effects: Any = None
    mean: Any = None
    arbitrary_shift: Any = None

    @classmethod
    def read(cls, table: Table, sources: list[Source]) -> tuple["Factor", IntArray]:
        """Return the factor whose parts are at `sources` in X, and its level in each row."""
        names, part_codes, levels = zip(*(_read_part(table, at) for at in sources), strict=True)
        if len(sources) == 1:
            codes = part_codes[0]
            combinations = np.arange(len(levels[0]))[:, None]
        else:
            codes, combinations = interaction(part_codes)
        return cls(sources, list(names), list(levels), combinations), codes

    @property
    def name(self) -> Hashable:
        """The name as `absorb` spells it: a tuple for an interaction."""
        return self.names[0] if len(self.names) == 1 else tuple(self.names)

    @property
    def title(self) -> str:
        """The name as messages and summaries spell it."""
        return " × ".join(map(str, self.names))

    def index(self) -> pd.Index:
        """Return the labels of the factor's levels, with an index level for each part."""
        parts = []
        for name, levels, codes in zip(self.names, self.levels, self.combinations.T, strict=True):
            parts.append(pd.Index(levels, name=name)[codes])
        return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)

    def locate(self, table: Table) -> IntArray:
        """Return the fitted level of each row of a new X, or −1 where the level has no effect."""
        part_codes = []
        for source, fitted_labels in zip(self.sources, self.levels, strict=True):
            _, new_codes, new_labels = _read_part(table, source)
            fitted_code_of_label = label_rules.locate_levels(fitted_labels, new_labels)
            part_codes.append(fitted_code_of_label[new_codes])
        fitted_combinations = pd.MultiIndex.from_arrays(list(self.combinations.T))
        codes = fitted_combinations.get_indexer(pd.MultiIndex.from_arrays(part_codes))
        had_no_weight = np.isnan(self.effects[codes, 0])
        return np.where(had_no_weight, -1, codes)


@dataclass(frozen=True, eq=False)
class AbsorbedEffects(Record):
    """What a fitted model keeps of `absorb`.

    Attributes
    ----------
    factors
        The factors, with their effects.
    n_singletons
        The number of rows that were alone in a level, and so were fitted exactly.
    """

    factors: list[Factor]
    n_singletons: int

    def evaluate(self, table: Table) -> FloatArray:
        """Return the sum of the effects (rows, outcomes) for an X with the columns of `fit`.

        A level that was unseen in `fit` gets the mean of its factor's effects, with a warning.
        Levels that the fitted rows do not connect get a warning too.
        """
        codes_by_factor = [factor.locate(table) for factor in self.factors]
        total = np.zeros((len(table), len(self.factors[0].mean)))
        for factor, codes in zip(self.factors, codes_by_factor, strict=True):
            unseen = codes < 0
            if unseen.any() and not _EFFECTS_IGNORED.get():
                _warn_of_unseen(factor, table, unseen)
            total += np.where(unseen[:, None], factor.mean, factor.effects[codes])
        unconnected = self._are_unconnected(codes_by_factor)
        if unconnected.any() and not _EFFECTS_IGNORED.get():
            _warn_of_unconnected(self.titles, table, unconnected)
        return total

    def _are_unconnected(self, codes_by_factor: list[IntArray]) -> BoolArray:
        """Return a mask of the new rows whose levels were all seen, but whose sum is arbitrary."""
        total_shift = np.zeros(len(codes_by_factor[0]))
        all_seen = np.ones(len(total_shift), dtype=bool)
        for factor, codes in zip(self.factors, codes_by_factor, strict=True):
            if factor.arbitrary_shift is not None:
                total_shift += factor.arbitrary_shift[codes]
            all_seen &= codes >= 0
        return all_seen & (np.abs(total_shift) > _NO_SHIFT)

    def frames(self, columns: pd.Index | None) -> dict[Hashable, Any]:
        """Return each factor's effects: a Series, or with a curve's `columns` a DataFrame."""
        frames = {}
        for factor in self.factors:
            frame = pd.DataFrame(factor.effects, factor.index(), columns, copy=True)
            frames[factor.name] = frame[0].rename("effect") if columns is None else frame
        return frames

    @property
    def titles(self) -> list[str]:
        return [factor.title for factor in self.factors]

    def describe(self) -> dict[str, str]:
        """Return the facts for a summary: the factors with their levels, and the singletons."""
        factors = []
        for factor in self.factors:
            n_levels = np.isfinite(factor.effects[:, 0]).sum()
            factors.append(f"{factor.title} ({n_levels:,} levels)")
        singletons = f"{self.n_singletons:,}"
        if self.n_singletons:
            singletons += ", fitted exactly and not counted"
        return {"fixed effects": ", ".join(factors), "singletons": singletons}


def _warn_of_unseen(factor: Factor, table: Table, unseen: BoolArray) -> None:
    """Warn that the rows of X in the mask `unseen` have a level of `factor` without an effect."""
    first_row = table.row(int(unseen.argmax()))
    warn(
        f"{unseen.sum():,} of {len(table):,} rows have a level of {factor.title!r} "
        f"that was unseen in fit (first: row {first_row!r}), and "
        "get the mean of its effects. To compare models on new units, use "
        "make_iv_scorer, which removes the effects.",
        UntidyInputWarning,
    )


def _warn_of_unconnected(titles: list[str], table: Table, unconnected: BoolArray) -> None:
    """Warn that the rows of X in the mask `unconnected` combine levels that `fit` did not link."""
    first_row = table.row(int(unconnected.argmax()))
    warn(
        f"{unconnected.sum():,} of {len(table):,} rows combine levels of {brief(titles)} that the "
        f"rows of fit do not connect (first: row {first_row!r}). The sum of their effects is not "
        "identified, so these predictions are arbitrary. Predict only within a connected set of "
        "levels, or fit on rows that link them.",
        SpecificationWarning,
    )


def require_effects(absorbed: AbsorbedEffects | None, model: object) -> AbsorbedEffects:
    """Return the effects that a fitted `model` has `absorbed`, and refuse if it has none."""
    if absorbed is None:
        raise ValueError(
            f"This {type(model).__name__} absorbed no fixed effects. Name them in absorb=."
        )
    return absorbed


@dataclass(frozen=True, eq=False)
class Absorber:
    """The factors that `absorb` names, on the rows of one fit.

    Attributes
    ----------
    factors
        The factors' names and labels, still without effects.
    effects
        The regression on their dummies, which knows each row's levels and weight.
    """

    factors: list[Factor]
    effects: FixedEffects

    @classmethod
    def read(
        cls,
        table: Table,
        absorb: Absorb,
        weights: FloatArray | None,
        weight_type: str = "auto",
        rows: IntArray | None = None,
    ) -> "Absorber | None":
        """Return the absorber for a model's argument `absorb`, or None if that names nothing.

        Parameters
        ----------
        table
            X, which holds the factors in its columns or its index.
        absorb
            The user's argument.
        weights : (observations,) or None
            The weight of each observation.
        weight_type
            The model's argument, which says whether weights count repeats.
        rows : (observations,) or None
            The row of `table` for each observation, if the observations are not just its rows.
        """
        factors = []
        codes_by_factor = []
        for sources in factor_sources(table, absorb):
            factor, codes = Factor.read(table, sources)
            factors.append(factor)
            codes_by_factor.append(codes if rows is None else codes[rows])
        if not factors:
            return None
        frequency = Tally.of(weights, len(codes_by_factor[0])).counts_repeats(weight_type)
        return cls(factors, FixedEffects(codes_by_factor, weights, frequency=frequency))

    def reweighted(self, weights: FloatArray) -> "Absorber":
        """Return the same factors, under weights that do not count repeats."""
        return replace(self, effects=FixedEffects(self.effects.codes, weights))

    def check(self) -> "Absorber":
        """Refuse a factor with a single level, and effects that fit every row. Return self.

        Warn if they fit most rows, since the estimate then rests on the few others.
        """
        for factor in self.factors:
            if len(factor.combinations) == 1:
                raise ValueError(
                    f"absorb names {factor.title!r}, which has a single level and so only repeats "
                    "the intercept. Leave it out of absorb, and drop it from X."
                )
        if self.weights is not None and not self.weights.any():
            raise ValueError(
                f"The fixed effects of {self.title} leave no variation: every row is alone in a "
                "level (a singleton). Absorb coarser or fewer factors."
            )
        n_singletons = int(self.effects.singletons.sum())
        n_rows = len(self.effects.singletons)
        if 2 * n_singletons > n_rows:
            warn(
                f"{n_singletons:,} of the {n_rows:,} rows are alone in a level of {self.title} "
                "(singletons), so they are fitted exactly and left out of the estimate. If that is "
                "not meant, absorb coarser factors, such as the year in place of a date.",
                UntidyInputWarning,
            )
        return self

    @property
    def title(self) -> str:
        """The factors' names, for a message."""
        return brief([factor.title for factor in self.factors])

    @property
    def weights(self) -> FloatArray | None:
        """The rows' weights, with zero for singletons, which count neither as rows nor clusters."""
        weights = self.effects.weights
        singletons = self.effects.singletons
        if not singletons.any():
            return weights
        if weights is None:
            weights = np.ones(len(singletons))
        return np.where(singletons, 0.0, weights)

    def demean(
        self, values: FloatArray, rounding: FloatArray | None = None
    ) -> tuple[FloatArray, BoolArray]:
        """Return the demeaned `values` (rows, columns), and a mask of those fully explained.

        An explained column is one that varied, and that the effects leave nothing of but rounding
        error. It is set to exactly zero. If `values` are no longer as the user gave them, pass
        their `rounding_variance` from before, in their present units, as `rounding`.
        """
        weights = self.weights
        demeaned = self.effects.demean(values)
        if weights is not None and not weights.any():
            return demeaned, np.ptp(values, axis=0) > 0  # every row is a singleton
        if rounding is None:
            rounding = rounding_variance(values, weights)
        whole = _mean_squares(centre(values, weights)[0], weights)
        left = _mean_squares(demeaned, weights)
        varied = np.ptp(values, axis=0) > 0
        explained = varied & is_explained(left, whole, rounding, from_moments=False)
        demeaned[:, explained] = 0

        warn_if_swamped(values[:, explained], weights)
        barely_left = varied & ~explained & (left < _MAY_BE_ROUNDING * whole)
        if barely_left.any():
            # Outliers that the effects take out are no reason for doubt.
            ordinary = ordinary_variance(values[:, barely_left], weights)
            if (left[barely_left] < _MAY_BE_ROUNDING * ordinary).any():
                self._warn_of_barely_left()
        return demeaned, explained

    def _warn_of_barely_left(self) -> None:
        """Warn that what the effects leave of a column may be rounding error, or may be real."""
        warn(
            f"The fixed effects of {self.title} explain all but {_MAY_BE_ROUNDING:g} of the "
            "variance of a column, and the fit takes the rest for real variation. If that column "
            "was ever rounded, as to a single float, the rest is rounding error: drop the column.",
            InferenceWarning,
        )

    def refuse_explained(self, role: str, names: Sequence[Hashable]) -> None:
        """Refuse the `names`, if any: regressors, outcomes or all instruments, as `role` says."""
        if len(names):
            raise ValueError(
                f"The fixed effects of {self.title} explain the {role} {brief(names)} and leave no "
                "variation in it. Absorb fewer or coarser factors, or use a variable that varies "
                "within their levels."
            )

    def warn_of_explained(self, role: str, names: Sequence[Hashable]) -> None:
        """Warn that the effects explain the `names`, if any: controls or instruments, by `role`."""
        if len(names):
            warn(
                f"The fixed effects of {self.title} explain the {role} {brief(names)}, so the fit "
                "leaves them out. Drop them.",
                UntidyInputWarning,
            )

    def fitted(self, residuals: FloatArray) -> AbsorbedEffects:
        """Return the effects in `residuals` (rows, outcomes), the outcomes less the regressors."""
        solutions = self.effects.solve(residuals)
        shifts = self.effects.arbitrary_shifts()
        factors = []
        for j, factor in enumerate(self.factors):
            level_weights = np.bincount(self.effects.codes[j], self.effects.weights)
            mean = level_weights @ np.nan_to_num(solutions[j]) / level_weights.sum()
            # The last levels of X may have no observation, and then the solution lacks them.
            n_missing = len(factor.combinations) - len(solutions[j])
            effects = np.pad(solutions[j], ((0, n_missing), (0, 0)), constant_values=np.nan)
            shift = np.pad(shifts[j], (0, n_missing))
            factors.append(replace(factor, effects=effects, mean=mean, arbitrary_shift=shift))
        return AbsorbedEffects(factors, int(self.effects.singletons.sum()))


def _mean_squares(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Return the weighted mean of the squares of each column."""
    if weights is None:
        return np.einsum("ij,ij->j", values, values) / len(values)
    return np.einsum("ij,ij->j", values, values * weights[:, None]) / weights.sum()
