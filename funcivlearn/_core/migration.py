"""From the stored state of earlier formats to today's, one format after another.

State is migrated as it was stored: a record is a dict with its class name under `RECORD_KEY`.
Each format has a table that maps a record's class name to the function that brings such a record
to the next format. The entry `None` gets every other dict, such as the estimator's own attributes.
"""

import re
from collections.abc import Callable
from math import inf
from typing import Any

RECORD_KEY = "__record__"
State = dict[str, Any]
Migrations = dict[str | None, Callable[[State], State]]


def _renamed(**new_names: str | None) -> Callable[[State], State]:
    """Return a migration that gives fields new names, and drops those whose new name is None."""

    def rename(old: State) -> State:
        """Return the `old` state under the new names, without what has none."""
        renamed = {}
        for name, value in old.items():
            new_name = new_names.get(name, name)
            if new_name is not None:
                renamed[new_name] = value
        return renamed

    return rename


def _calendar(old: State) -> State:
    """Return a stored `Calendar` of format 1 in format 2.

    Format 2 spells business days as a mask of weekdays, and a time zone by its name.
    """
    unit = "1111100" if old["unit"] == "business" else old["unit"]
    zone = old["zone"]
    if zone:
        zone = re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", r"dateutil/\1", zone)
    return old | {"unit": unit, "zone": zone}


def _trend_terms(old: State) -> State:
    """Return stored `TrendTerms` of format 1 with a `Calendar` in the place of their clock.

    That clock counted months from the year 0, and a calendar counts them from 1970.
    """
    clock = old.pop("clock")
    calendar = {RECORD_KEY: "Calendar", "kind": clock["kind"], "step": clock["step"]}
    if clock["monthly"]:
        calendar |= {"unit": "month", "first": clock["start"] - (12 * 1970 + 1)}
    else:
        calendar |= {"unit": "", "first": clock["start"]}
    return old | {"calendar": calendar}


def _sample(old: State) -> State:
    """Join the kind of errors, the weights and the clusters in one `Observations`."""
    rows = {"sample_weight": old["weights"], "clusters": old["clusters"]}
    return old["dependence"] | {RECORD_KEY: "Observations"} | rows


def _linear_observations(old: State) -> State:
    """Return a linear model's attributes of format 1 with the `_observations` of format 2.

    Format 1 kept the rows' weights and clusters in `_sample`, and the kind of error in
    `_dependence`. Any `old` dict without that key is no such model, and stays as it is.
    """
    if "_dependence" not in old:
        return old
    sample = old["_sample"]
    sample["n_controls"] = len(old["_problem"]["on_controls"])
    parts = {name: sample.pop(name) for name in ("weights", "clusters")}
    old["_observations"] = _sample(parts | {"dependence": old.pop("_dependence")})
    return old


def _process_of_format_2(
    smoothness: float, length: float, lag: bool = False, fade: float = inf
) -> State:
    """Return a stored `Process` with this smoothness, range (`length`), lag and fade."""
    return {
        RECORD_KEY: "Process",
        "smoothness": smoothness,
        "range": length,
        "lag": lag,
        "fade": fade,
        "knots_per_unit": 100,
        "smallest_variance": 1e-6 if smoothness == inf else 5e-4,
    }


#: The prior's shapes when format 2 was written. Never retune these: stored models rest on them.
#: Each has the arguments of its process along y and across X, its description, and its price.
_SHAPES_OF_FORMAT_2: dict[str, tuple[Any, Any, str, float]] = {
    "flat": ((2.5, 2), (2.5, 2), "a nearly flat surface", 0),
    "smooth": ((inf, 0.45), (inf, 0.45), "a smooth surface", 0),
    "medium": ((inf, 0.17), (inf, 0.17), "hills and valleys", 0),
    "rough": ((1.5, 0.5), (1.5, 0.06), "peaks at certain points of X", 0),
    "rough_outcome": ((1.5, 0.06), (2.5, 0.6), "peaks at certain points of y", 0),
    "like_outcome": (None, (1.5, 0.5), "responses shaped like y's own variation", 8),
    "smooth_lag": ((2.5, 6), (inf, 0.8, True), "a slow change with the lag", 0),
    "lag": ((2.5, 2), (2.5, 0.3, True), "a function of the lag", 2),
    "band": ((2.5, 1), (1.5, 0.08, True, 0.25), "a ridge along the diagonal", 6),
    "narrow": ((2.5, 1), (1.5, 0.05, True, 0.04), "a narrow ridge on the diagonal", 3),
    "own_point": ((2.5, 0.5), None, "an effect of X on y at the same point", 15),
    "rough_twin": ((2.5, 2), (1.5, 0.06), "", 0),
    "like_outcome_twin": (None, (1.5, 0.1), "", 0),
}


def _term_with_shape(old: State) -> State:
    """Return a stored term of the prior with its shape, of which format 2 kept only the name."""
    along, across, words, price = _SHAPES_OF_FORMAT_2[old["name"]]
    shape = {
        RECORD_KEY: "Shape",
        "along": None if along is None else _process_of_format_2(*along),
        "across": None if across is None else _process_of_format_2(*across),
        "words": words,
        "price": price,
    }
    return old | {"shape": shape}


def _axis_with_node_limit(old: State) -> State:
    """Return a stored curve of the prior with format 2's limit on the points of its kernel."""
    return old | {"most_nodes": 256}


def _equation_with_loose_factor(old: State) -> State:
    """Return a stored equation of the prior, with how much looser its `loose` prior was."""
    return old | {"loose_factor": 4}


def _linear_fit(old: State) -> State:
    """Return a linear curve model's attributes of format 2, the private ones in a `LinearFit`.

    Any `old` dict without a `_solution` is no such model, and stays as it is.
    """
    if "_solution" not in old:
        return old
    directions = old.pop("_solution")
    chosen = old.pop("_chosen")
    design_effect = old.pop("_design_effect", 1.0)
    if "_posterior" in old:
        method = old.pop("_posterior") | {"shares": dict(old["shapes_"]), "directions": directions}
    else:
        method = {RECORD_KEY: "SpectralFilter", "directions": directions}
        method["design_effect"] = design_effect
    if "n_instrument_components" in chosen:
        generous = 2 * chosen["n_components"] + 4
        method["refit_instruments"] = max(chosen["n_instrument_components"], generous)
    fit = {RECORD_KEY: "LinearFit", "method": method, "chosen": chosen}
    fit["cautions"] = old.pop("_cautions", ())
    for name in ("sample", "observations", "problem", "predictor", "rule"):
        fit[name] = old.pop(f"_{name}")
    return old | {"_fit": fit}


def _projector(old: State) -> State:
    """Return a stored `Projector` of format 2 with its flag for HC3 as a kind of error."""
    if old.pop("hc3"):
        old["observations"] = old["observations"] | {"cov_type": "hc3"}
    return old


_FROM_1: Migrations = {
    "Calendar": _calendar,
    "TrendTerms": _trend_terms,
    "Sample": _sample,
    "FirstStage": _renamed(prior="on_controls"),
    "SecondStage": _renamed(bread=None),
    None: _linear_observations,
}

_FROM_2: Migrations = {
    "Projector": _projector,
    "Axis": _axis_with_node_limit,
    "KernelEquation": _equation_with_loose_factor,
    "Term": _term_with_shape,
    "Posterior": _renamed(borrowed=None),
    None: _linear_fit,
}

_FROM_FORMAT = {1: _FROM_1, 2: _FROM_2}


def _apply(migrations: Migrations, value: Any) -> Any:
    """Migrate any stored value by one format, from its innermost records outwards."""
    if type(value) in (list, tuple):
        return type(value)(_apply(migrations, item) for item in value)
    if type(value) is not dict:
        return value
    parts = {key: _apply(migrations, item) for key, item in value.items()}
    migration = migrations.get(parts.get(RECORD_KEY))
    return parts if migration is None else migration(parts)


def migrate(state: State, stored_format: int, current_format: int) -> State:
    """Bring an estimator's attributes from the format of their storage to the current one."""
    for version in range(stored_format, current_format):
        state = _apply(_FROM_FORMAT[version], state)
    return state
