"""Whether Dask has reordered the rows of a collection, as a merge does.

A Dask DataFrame is a tree of expressions, which says exactly how its rows were moved. Dask is
imported only when one of its collections arrives.
"""

import re
from dataclasses import dataclass
from typing import Any

from ..input.containers import row_index
from ..input.tables import is_lazy
from ..typing import Data
from ..warnings import UntidyInputWarning, warn

#: An array that was made from a DataFrame has lost the tree, and keeps only its tasks. These are
#: Dask's names for tasks that deliver rows in the order in which they happen to arrive.
_UNREPEATABLE_TASK = re.compile("diskshuffle|shuffle-transfer|hash-join-transfer")


@dataclass(frozen=True)
class Shuffle:
    """A step that moves rows out of their order.

    Attributes
    ----------
    name : str
        The same for all collections that share the step.
    repeatable : bool
        Whether the rows come in the same order at each computation.
    sorts : bool
        Whether it leaves them sorted, which makes up for every shuffle before it.
    """

    name: str
    repeatable: bool = False
    sorts: bool = False


def _shuffles_of_expression(expression: Any, known: dict[str, set[Shuffle]]) -> set[Shuffle]:
    """Return the shuffles that decide the order of the rows of a Dask `expression`.

    `known` holds the answers for the expressions that were visited, since branches share parts.
    """
    from dask.dataframe.dask_expr._merge import BroadcastJoin, HashJoinP2P
    from dask.dataframe.dask_expr._shuffle import (
        BaseSetIndexSortValues,
        DiskShuffle,
        P2PShuffle,
        SimpleShuffle,
    )

    name = expression._name
    if name in known:
        return known[name]
    if isinstance(expression, BaseSetIndexSortValues):
        return {Shuffle(name, sorts=True)}
    shuffles = set()
    if isinstance(expression, DiskShuffle | P2PShuffle | HashJoinP2P):
        shuffles.add(Shuffle(name))
        sources = []
    elif isinstance(expression, SimpleShuffle | BroadcastJoin):
        shuffles.add(Shuffle(name, repeatable=True))
        sources = expression.dependencies()
    else:
        # Whether a merge or a groupby shuffles shows only once Dask has chosen how to carry it out.
        plan = expression._lower()
        is_final = plan is None or plan._name == name
        sources = expression.dependencies() if is_final else [plan]
    for source in sources:
        shuffles |= _shuffles_of_expression(source, known)
    known[name] = shuffles
    return shuffles


def _shuffles_of_array(array: Data) -> set[Shuffle]:
    """Return the shuffles among the tasks of a Dask `array`."""
    # A task's key is its name, or a tuple of its name and the numbers of its chunk.
    names = {str(key[0] if isinstance(key, tuple) else key) for key in array.__dask_graph__()}
    sorts = any("sort" in name for name in names)
    return {Shuffle(name, sorts=sorts) for name in names if _UNREPEATABLE_TASK.search(name)}


def find_shuffles(data: Data) -> set[Shuffle]:
    """Return the shuffles behind any input. Data in memory have none."""
    if not is_lazy(data):
        return set()
    is_frame = hasattr(data, "known_divisions")
    return _shuffles_of_expression(data.expr, {}) if is_frame else _shuffles_of_array(data)


def warn_if_unrepeatable(data: Data, consequence: str) -> None:
    """Warn if X's rows come in another order at each computation, with this `consequence`."""
    if any(not (shuffle.repeatable or shuffle.sorts) for shuffle in find_shuffles(data)):
        warn(
            "X comes from a Dask merge or shuffle, whose rows come in another order at each "
            f"computation, so {consequence}",
            UntidyInputWarning,
        )


def warn_if_out_of_time_order(data: Data) -> None:
    """Warn if Dask has shuffled X's rows without sorting them, where their order is their time."""
    if any(not shuffle.sorts for shuffle in find_shuffles(data)):
        warn(
            "X comes from a Dask merge or shuffle, which takes its rows out of their order, so HAC "
            "errors are wrong. Sort it by time with set_index or sort_values, or pass periods.",
            UntidyInputWarning,
        )


def _has_checked_index(data: Data) -> bool:
    """Return whether an input has an index, sorted or in memory, that each piece will compare."""
    return getattr(data, "known_divisions", False) or row_index(data) is not None


def warn_if_shuffled_apart(inputs: dict[str, Data]) -> None:
    """Warn if one input was shuffled and another was not, and only position pairs their rows."""
    shuffles = {name: find_shuffles(data) for name, data in inputs.items()}
    shuffled_names = [name for name in inputs if shuffles[name]]
    for name in shuffled_names:
        for other in inputs:
            shuffled_together = bool(shuffles[name] & shuffles[other])
            both_indexed = _has_checked_index(inputs[name]) and _has_checked_index(inputs[other])
            if not shuffled_together and not both_indexed:
                warn(
                    f"{name} comes from a Dask merge or shuffle that {other} does not share, so "
                    "their rows may be paired wrongly. Pass columns of one Dask DataFrame, not "
                    "arrays made from them, or call persist() on that DataFrame first.",
                    UntidyInputWarning,
                )
                return
