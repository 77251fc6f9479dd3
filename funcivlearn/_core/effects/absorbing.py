"""The argument `absorb`: which factors it names, their removal, and their effects on new rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..base import Record
from ..input import labels as label_rules
from ..input.covariates import factorize
from ..input.tables import Table, brief
from ..input.weights import Tally
from ..typing import BoolArray, FloatArray, IntArray
from ..warnings import UntidyInputWarning, warn
from .fixed_effects import FixedEffects, interaction

#: The iterative solver leaves less than this share of the variance of a column that it explains.
_EXPLAINED = 1e-14
#: A column of X by its position, or a level of its index by its name, in a list.
Source = int | list[Any]
_SCORING = ContextVar("scoring", default=False)


@contextmanager
def effects_ignored(ignored: bool = True) -> Iterator[None]:
    """For a scorer that takes the effects out of the predictions, and so minds no unseen level."""
    token = _SCORING.set(ignored)
    try:
        yield
    finally:
        _SCORING.reset(token)


def absorbs(absorb: Any) -> bool:
    """Whether the argument `absorb` names anything."""
    return absorb is not None and (np.isscalar(absorb) or len(absorb) > 0)


def factor_sources(table: Table, absorb: Any) -> list[list[Source]]:
    """For each factor, where its parts are. A tuple that is no column's label is an interaction."""

    def single(name: Any) -> bool:
        return np.isscalar(name) or (
            isinstance(name, tuple) and label_rules.key(name) in table.keys
        )

    def find(name: Any) -> Source:
        if not single(name):
            raise ValueError(
                f"absorb holds a {type(name).__name__}. Name columns of X or levels of its index, "
                "with a tuple for an interaction: absorb=['unit', ('state', 'year')]."
            )
        in_index = table.index is not None and name in table.index.names
        if in_index and name not in map(table.label, range(table.n_columns)):
            return [label_rules.plain(name)]
        positions = table.locate(name, "absorb")
        if len(positions) > 1:
            raise ValueError(f"absorb names {name!r}, which is a curve. Name a single column.")
        return positions[0]

    names = [] if absorb is None else absorb if isinstance(absorb, list | pd.Index) else [absorb]
    joint = [name if isinstance(name, tuple) and not single(name) else (name,) for name in names]
    return [list(map(find, parts)) for parts in joint if parts]


def absorbed_columns(table: Table, absorb: Any) -> list[int]:
    """The positions in X that `absorb` names, which are no regressors."""
    return sorted(
        {at for parts in factor_sources(table, absorb) for at in parts if isinstance(at, int)}
    )


def _read_part(table: Table, source: Source) -> tuple[Any, IntArray, list[Any]]:
    """The name, the codes and the levels of a column or an index level."""
    if isinstance(source, int):
        return table.label(source), *factorize(table, source)
    (name,) = source
    if table.index is None or name not in table.index.names:
        raise ValueError(
            f"The model absorbs {name!r}, a level of the index in fit, and the index of "
            f"{table.name} lacks it. Index the rows as in fit."
        )
    level = pd.DataFrame({"level": table.index.get_level_values(name)})
    return name, *factorize(Table(f"The index of {table.name}", level, [name], table.index))


@dataclass(frozen=True, eq=False)
class Factor(Record):
    """One absorbed factor or interaction, and once the model is fitted its effects."""

    sources: list[Source]
    names: list[Any]
    levels: list[list[Any]]  # of each part
    combinations: IntArray  # a row for each level of the factor: its level of each part
    effects: Any = None  # levels × outcomes; NaN for a level without weight
    mean: Any = None  # their mean over the fitted rows

    @property
    def name(self) -> Any:
        return self.names[0] if len(self.names) == 1 else tuple(self.names)

    @property
    def title(self) -> str:
        return " × ".join(map(str, self.names))

    def index(self) -> pd.Index:
        parts = zip(self.names, self.levels, self.combinations.T, strict=True)
        arrays = [pd.Index(levels, name=name)[codes] for name, levels, codes in parts]
        return arrays[0] if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)

    def evaluate(self, table: Table) -> tuple[FloatArray, BoolArray]:
        """The effect in each new row, and where that is the mean because the level is unseen."""
        codes = []
        for source, known in zip(self.sources, self.levels, strict=True):
            _, own, levels = _read_part(table, source)
            codes.append(pd.Index(known).get_indexer(pd.Index(levels))[own])
        known_rows = pd.MultiIndex.from_arrays(list(self.combinations.T))
        rows = known_rows.get_indexer(pd.MultiIndex.from_arrays(codes))
        unseen = (rows < 0) | np.isnan(self.effects[rows, 0])
        return np.where(unseen[:, None], self.mean, self.effects[rows]), unseen


@dataclass(frozen=True, eq=False)
class AbsorbedEffects(Record):
    """What a fitted model keeps of `absorb`."""

    factors: list[Factor]
    n_singletons: int

    def evaluate(self, table: Table) -> FloatArray:
        """The sum of the effects in each row of X, whose columns are in the order of `fit`."""
        found = [factor.evaluate(table) for factor in self.factors]
        for factor, (_, unseen) in zip(self.factors, found, strict=True):
            if unseen.any() and not _SCORING.get():
                warn(
                    f"{unseen.sum():,} of {len(table):,} rows have a level of {factor.title!r} "
                    f"that was unseen in fit (first: row {table.row(int(unseen.argmax()))!r}), and "
                    "get the mean of its effects. To compare models on new units, use "
                    "make_iv_scorer, which removes the effects.",
                    UntidyInputWarning,
                )
        return np.asarray(sum(effects for effects, _ in found))

    def frames(self, columns: pd.Index | None) -> dict[Any, Any]:
        """A Series for each factor, or with `columns` for a curve a DataFrame."""
        tables = {
            factor.name: pd.DataFrame(factor.effects, factor.index(), columns, copy=True)
            for factor in self.factors
        }
        if columns is not None:
            return tables
        return {name: table[0].rename("effect") for name, table in tables.items()}

    @property
    def titles(self) -> list[str]:
        return [factor.title for factor in self.factors]

    def describe(self) -> dict[str, str]:
        """The facts for a summary."""
        counts = [np.isfinite(factor.effects[:, 0]).sum() for factor in self.factors]
        levels = (f"{title} ({n:,} levels)" for title, n in zip(self.titles, counts, strict=True))
        left_out = ", fitted exactly and not counted" * bool(self.n_singletons)
        return {
            "fixed effects": ", ".join(levels),
            "singletons": f"{self.n_singletons:,}{left_out}",
        }


def require_effects(absorbed: AbsorbedEffects | None, model: object) -> AbsorbedEffects:
    if absorbed is None:
        raise ValueError(
            f"This {type(model).__name__} absorbed no fixed effects. Name them in absorb=."
        )
    return absorbed


@dataclass(frozen=True, eq=False)
class Absorber:
    """The factors that `absorb` names, on the rows of one fit."""

    factors: list[Factor]
    effects: FixedEffects

    @classmethod
    def read(
        cls,
        table: Table,
        absorb: Any,
        weights: FloatArray | None,
        weight_type: str = "auto",
        rows: IntArray | None = None,
    ) -> "Absorber | None":
        """None if nothing is absorbed. `rows` gives the row of `table` for each observation."""
        factors, codes = [], []
        for sources in factor_sources(table, absorb):
            names, parts, levels = zip(*(_read_part(table, at) for at in sources), strict=True)
            joint, combinations = parts[0], np.arange(len(levels[0]))[:, None]
            if len(parts) > 1:
                joint, combinations = interaction(parts)
            factors.append(Factor(sources, list(names), list(levels), combinations))
            codes.append(joint if rows is None else joint[rows])
        if not factors:
            return None
        repeats = Tally.of(weights, len(codes[0])).counts_repeats(weight_type)
        return cls(factors, FixedEffects(codes, weights, frequency=repeats))

    def reweighted(self, weights: FloatArray) -> "Absorber":
        """The same factors, under weights that do not count repeats."""
        return replace(self, effects=FixedEffects(self.effects.codes, weights))

    def check(self) -> "Absorber":
        """Refuse a factor with a single level, and effects that fit every row."""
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
        return self

    @property
    def title(self) -> str:
        return brief([factor.title for factor in self.factors])

    @property
    def weights(self) -> FloatArray | None:
        """The rows' weights, with zero for singletons, which count neither as rows nor clusters."""
        weights, single = self.effects.weights, self.effects.singletons
        if not single.any():
            return weights
        return np.where(single, 0.0, 1.0 if weights is None else weights)

    def demean(self, values: FloatArray) -> tuple[FloatArray, BoolArray]:
        """What the effects leave of some columns, and which varied and are now exactly zero."""
        net, weights = self.effects.demean(values), self.effects.weights
        spread = values - np.average(values, axis=0, weights=weights)
        before, after = (
            np.einsum("ij,ij->j", part, part if weights is None else part * weights[:, None])
            for part in (spread, net)
        )
        explained = (after <= _EXPLAINED * before) & (np.ptp(values, axis=0) > 0)
        net[:, explained] = 0
        return net, explained

    def refuse_explained(self, role: str, names: Sequence[Any]) -> None:
        """Refuse a regressor, an outcome or all of the instruments that the effects explain."""
        if len(names):
            raise ValueError(
                f"The fixed effects of {self.title} explain the {role} {brief(names)} and leave no "
                "variation in it. Absorb fewer or coarser factors, or use a variable that varies "
                "within their levels."
            )

    def warn_of_explained(self, role: str, names: Sequence[Any]) -> None:
        """Name the controls or instruments that the effects explain."""
        if len(names):
            warn(
                f"The fixed effects of {self.title} explain the {role} {brief(names)}, so the fit "
                "leaves them out. Drop them.",
                UntidyInputWarning,
            )

    def fitted(self, residuals: FloatArray) -> AbsorbedEffects:
        """The effects in what the regressors leave of the outcomes (columns)."""
        effects, factors = self.effects, []
        for factor, found, codes in zip(
            self.factors, effects.solve(residuals), effects.codes, strict=True
        ):
            shares = np.bincount(codes, effects.weights)
            values = np.full((len(factor.combinations), found.shape[1]), np.nan)
            values[: len(found)] = found
            mean = shares @ np.nan_to_num(found) / shares.sum()
            factors.append(replace(factor, effects=values, mean=mean))
        return AbsorbedEffects(factors, int(effects.singletons.sum()))
