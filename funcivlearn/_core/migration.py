"""From the stored state of earlier formats to today's, one format after another.

State is migrated as it was stored: a record is a dict with its class name under `RECORD_KEY`.
Each format has a table that maps a record's class name to the function that brings such a record
to the next format. The entry `None` gets every other dict, such as the estimator's own attributes.
"""

import re
from collections.abc import Callable
from typing import Any

RECORD_KEY = "__record__"
State = dict[str, Any]
Migrations = dict[str | None, Callable[[State], State]]


def _renamed(**new_names: str | None) -> Callable[[State], State]:
    """Return a migration that gives fields new names, and drops those whose new name is None."""

    def rename(old: State) -> State:
        renamed = {}
        for name, value in old.items():
            new_name = new_names.get(name, name)
            if new_name is not None:
                renamed[new_name] = value
        return renamed

    return rename


def _calendar(old: State) -> State:
    """Format 2 spells business days as a mask of weekdays, and a time zone by its name."""
    unit = "1111100" if old["unit"] == "business" else old["unit"]
    zone = old["zone"]
    if zone:
        zone = re.sub(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", r"dateutil/\1", zone)
    return old | {"unit": unit, "zone": zone}


def _trend_terms(old: State) -> State:
    """A trend had a clock of its own, which counted months from the year 0 and not from 1970."""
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
    """The linear models kept their rows' weights and clusters with the rows themselves."""
    if "_dependence" not in old:
        return old
    sample = old["_sample"]
    sample["n_controls"] = len(old["_problem"]["on_controls"])
    parts = {name: sample.pop(name) for name in ("weights", "clusters")}
    old["_observations"] = _sample(parts | {"dependence": old.pop("_dependence")})
    return old


_FROM_1: Migrations = {
    "Calendar": _calendar,
    "TrendTerms": _trend_terms,
    "Sample": _sample,
    "FirstStage": _renamed(prior="on_controls"),
    "SecondStage": _renamed(bread=None),
    None: _linear_observations,
}

_FROM_2: Migrations = {}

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
