"""Instruments that a first stage sets aside: repeats, and those that have nothing to give.

A column is *isolated* if it is constant outside one block of rows that the jackknife leaves out
together, as is the dummy of a judge with one case. The other rows say nothing about its slope.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..._core.algebra.rounding import warn_if_swamped
from ..._core.effects.fixed_effects import is_nested
from ..._core.effects.leave_out_means import (
    controlled_factors,
    describe_dummies,
    leave_out_repetition,
)
from ..._core.input.tables import brief
from ..._core.study import roles
from ..._core.study.observations import Observations
from ..._core.typing import BoolArray, FloatArray, IntArray
from ..._core.warnings import UntidyInputWarning, warn
from .._sample.controls import Controls
from .._sample.inputs import InstrumentColumns
from .._sample.matrix import MixedMatrix
from .._sample.study import Study
from .jackknife import partitions
from .repeats import find_repeats

#: The row of an isolated column biases the jackknife's moment by its leverage on the controls, and
#: K instruments give that moment a spread of at least √K. A bias below this many of those standard
#: errors is let be.
_HARMLESS_BIAS = 0.1
#: A warning names at most this many unused instruments.
_MOST_NAMED = 8


@dataclass(frozen=True)
class Instruments:
    """Z in the rows that carry weight, with what screening has found.

    Attributes
    ----------
    z : MixedMatrix
    columns : InstrumentColumns
        What its columns mean. Those that are set aside have a weight of zero there.
    repeats : dict
        From the name of each repeat that is set aside, to words that say what it repeats.
    cautions : list of str
        The warnings that were given, for the summary.
    """

    z: MixedMatrix
    columns: InstrumentColumns
    repeats: dict[Hashable, str]
    cautions: list[str]

    @classmethod
    def screen(cls, z: MixedMatrix, columns: InstrumentColumns, study: Study) -> "Instruments":
        """Return `z` with the repeats of a control or of an earlier instrument set aside.

        A repeat of an endogenous regressor or of the outcome gets a warning, and so does a
        leave-out mean beside its own effects. The points of a curve may be equal.
        """
        x = study.x
        x_names = study.columns.names
        outcome = len(x.numeric)  # the numbers are counted across X, y and Z
        names = [*(x_names[j] for j in x.numeric), study.outcome_name, *columns.names]
        is_in_curve = np.bincount(columns.unit)[columns.unit] > 1
        used = np.ones(z.width, dtype=bool)
        repeats: dict[Hashable, str] = {}
        is_scalar = ~is_in_curve[z.numeric]
        warn_if_swamped(z.numbers if is_scalar.all() else z.numbers[:, is_scalar])  # saves a copy
        cautions = [_leave_out_caution(z, columns, study)]

        originals = find_repeats(np.column_stack([x.numbers, study.y]), z.numbers)
        for copy, original in originals.items():
            column = copy - (outcome + 1)
            is_regressor = original < outcome
            if original == outcome:
                cautions.append(roles.describe_repetition("outcome", names[original], names[copy]))
            elif is_regressor and x.numeric[original] in study.columns.endogenous:
                cautions.append(
                    roles.describe_repetition("regressor", names[original], names[copy])
                )
            elif is_regressor:
                used[column] = False
                repeats[names[copy]] = f"repeats the control {names[original]!r}"
            elif not is_in_curve[column]:
                used[column] = False
                repeats[names[copy]] = f"repeats {names[original]!r}"

        categories = zip(z.categories, columns.category_names, strict=True)
        for (earlier, earlier_name), (later, later_name) in combinations(categories, 2):
            if is_nested(earlier.codes, later.codes) and is_nested(later.codes, earlier.codes):
                used[later.columns] = False
                repeats.setdefault(later_name, f"repeats {earlier_name!r}")
        columns = replace(columns, weights=columns.weights * used)
        return cls(z, columns, repeats, roles.warn_of(cautions))

    def describe_unused(self, variances: FloatArray, has_effects: bool) -> str:
        """Return a sentence on the instruments that are not used, with a space after it, or "".

        They are the repeats, and those of which the controls leave no variance. `variances` has
        what is left of each column, and `has_effects` says whether there are fixed effects.
        """
        controls = "fixed effects and controls" if has_effects else "controls"
        explained = self._explained(variances, has_effects)
        reasons = dict.fromkeys(explained, f"is explained by the {controls}") | self.repeats
        if not reasons:
            return ""
        clauses = [f"{name!r} {reason}" for name, reason in reasons.items()]
        if len(clauses) > _MOST_NAMED:
            clauses = [*clauses[:_MOST_NAMED], f"and {len(clauses) - _MOST_NAMED} more"]
        return f"Some instruments are not used: {'; '.join(clauses)}. "

    def _explained(self, variances: FloatArray, has_effects: bool) -> list[Hashable]:
        """Return the names of the instruments that vary, but whose net `variances` are all zero.

        Categories are always named, and numbers only if the model `has_effects`.
        """
        z = self.z
        explained = []
        if has_effects:
            names = self.columns.names
            of_whole_curve = np.bincount(self.columns.unit, variances)[self.columns.unit]
            for j in np.flatnonzero(of_whole_curve[z.numeric] == 0):
                if np.ptp(z.numbers[:, j]) > 0:
                    explained.append(names[j])
        for category, name in zip(z.categories, self.columns.category_names, strict=True):
            if np.ptp(category.codes) > 0 and not variances[category.columns].any():
                explained.append(name)
        return explained

    def describe_isolated(self, isolated: BoolArray, observations: Observations) -> str:
        """Return the start of a sentence that names the `isolated` columns."""
        all_names = self.columns.names
        names = [all_names[j] for j in np.flatnonzero(isolated)]
        block = observations.kind.block_name(observations)
        return (
            f"The instruments {brief(names)} each vary within only one {block}, which the "
            "jackknife leaves out whole"
        )

    def set_aside(self, isolated: BoolArray, observations: Observations) -> "Instruments":
        """Return the instruments without the `isolated` columns, and warn. Refuse to leave none."""
        z = self.z
        cause = self.describe_isolated(isolated, observations)
        if observations.blocks() is None:
            remedy = "Merge rare categories."
        else:
            remedy = "Use clusters that cut across them, cov_type='robust', or jackknife=False."
        counts = z.dummies.sum(axis=0)
        varies = (counts > 0) & (counts < len(z))
        varies[z.numeric] = np.ptp(z.numbers, axis=0) > 0
        if not (varies & ~isolated).any():
            raise ValueError(f"{cause}, so nothing is left to predict from. {remedy}")
        warn(f"{cause}, so they are not used. {remedy}", UntidyInputWarning)
        weights = np.where(isolated, 0, self.columns.weights)
        return replace(self, columns=replace(self.columns, weights=weights))


def _leave_out_caution(z: MixedMatrix, columns: InstrumentColumns, study: Study) -> str | None:
    """Return a message if a column of `z` is a leave-out mean in a factor that is controlled for.

    `columns` names the instruments, and the `study` holds the regressors and the factors.
    """
    x = study.x
    names = study.columns.names
    factors = controlled_factors(study.absorber, x.numbers, [names[j] for j in x.numeric])
    for category in x.categories:
        factors[describe_dummies(names[category.start], names[category.columns[-1]])] = (
            category.codes
        )
    if not factors:
        return None
    endogenous = x.take(study.columns.endogenous)
    all_names = columns.names
    instruments = [all_names[j] for j in z.numeric]
    return leave_out_repetition(
        endogenous, z.numbers, factors, study.columns.endogenous_names, instruments
    )


def find_isolated(z: MixedMatrix, observations: Observations) -> BoolArray:
    """Return a mask of the columns of `z` that vary within one row or cluster alone.

    Left in, they give predictions that follow the row's own x through the sample's means.
    """
    # Where a weight counts independent repeats, the other repeats stay in the jackknife.
    has_repeats = observations.weights > observations.own_weights
    if observations.blocks() is not None:
        has_repeats[:] = False
    isolated = np.zeros(z.width, dtype=bool)
    for blocks, sign in partitions(observations):
        if sign > 0:  # the intersections of two-way clusters are finer, and would add nothing
            blocks = np.arange(len(z)) if blocks is None else blocks
            isolated |= _within_one_block(z, blocks, has_repeats)
    return isolated


def rows_marked_by(isolated: BoolArray, z: MixedMatrix) -> BoolArray:
    """Return a mask of the rows in which any `isolated` column of `z` leaves its usual value."""
    numbers = z.numbers[:, isolated[z.numeric]]
    by_a_number = (numbers != np.median(numbers, axis=0)).any(axis=1)
    by_a_dummy = z.dummies @ isolated > 0
    return np.asarray(by_a_number | by_a_dummy)


def are_harmless(isolated: BoolArray, marked_rows: BoolArray, controls: Controls) -> bool:
    """Return whether the `isolated` columns mark so few rows that they may stay in Z."""
    if controls.observations.blocks() is not None:
        return False
    bias = controls.hat.leverage[marked_rows].sum()
    spread = np.sqrt(np.sum(~isolated))
    return bool(bias < _HARMLESS_BIAS * spread)


def _within_one_block(z: MixedMatrix, blocks: IntArray, has_repeats: BoolArray) -> BoolArray:
    """Return a mask of the columns of `z` that are constant outside one of the `blocks`.

    `blocks` and `has_repeats` have an entry for each row. A row that has repeats counts as lying
    in several blocks.
    """
    isolated = np.zeros(z.width, dtype=bool)
    row_of_block = np.full(blocks.max() + 1, -1)
    row_of_block[blocks] = np.arange(len(blocks))
    three_rows = z.numbers[row_of_block[row_of_block >= 0][:3]]
    if len(three_rows) < 3:
        return isolated

    # A column that is constant outside one block has that constant in two of any three blocks.
    usual = np.median(three_rows, axis=0)
    for j in np.flatnonzero(np.sum(three_rows == usual, axis=0) > 1):
        unusual_rows = np.flatnonzero(z.numbers[:, j] != usual[j])
        if len(unusual_rows):
            share_a_block = np.ptp(blocks[unusual_rows]) == 0
            isolated[j] = share_a_block and not has_repeats[unusual_rows].any()

    for category in z.categories:
        block_of_level = np.full(category.width, -1)  # any one of its blocks; −1 if it has no rows
        block_of_level[category.codes] = blocks
        is_elsewhere = (block_of_level[category.codes] != blocks) | has_repeats
        n_elsewhere = np.bincount(category.codes, is_elsewhere, category.width)
        isolated[category.columns] = (block_of_level >= 0) & (n_elsewhere == 0)
    return isolated
