"""The report behind the summary of local projections."""

import numpy as np

from ..._inference.report import Report
from .._common.facts import NOTE_ON_POINTS, describe_order, sample_facts
from .equations import Equations
from .projector import name_of_rows
from .states import UNKNOWN


def projection_report(equations: Equations) -> Report:
    """Return the report of what the projections control for, their rows and their errors."""
    model = equations.model
    projector = equations.projector
    instruments = projector.instruments
    periods = np.unique(model.timeline.periods[equations.rows])
    facts = _panel_facts(equations) | sample_facts(model, periods)
    sections: dict[str, object] = {"Model": facts}
    notes = ["The periods are those of the shock. Horizon h loses the last h of the sample."]
    if model.panel is not None:
        notes = [
            "The rows are those of the shock. Horizon h also loses those whose unit is not seen h "
            "periods later: a response counts the rest in n_rows."
        ]
    if projector.states is not None:
        sections["States in the period before the shock"] = _state_facts(equations)
    if instruments is None:
        facts["order"] = describe_order(model)
    else:
        if instruments.n_columns == 1:
            facts["Z"] = instruments.name
        else:
            facts["Z"] = f"{instruments.n_columns} columns, in {instruments.n_leading} components"
        facts["lags of Z"] = projector.instrument_lags
        for each in [equations, *equations.by_state().values()]:
            sections[f"First stage{each.sample.after_state}"] = each.strength().to_frame()
        if model.columns.has_curve:
            notes.append(NOTE_ON_POINTS)
    facts["errors"] = equations.sample.describe_errors()
    n_lost = projector.count_without_instrument_lags(model)
    if n_lost and model.panel is None:
        notes.append(f"{n_lost} period(s) have Z but not all of its lags, and are left out.")
    return Report("FunctionalLP", sections, notes=notes)


def _panel_facts(equations: Equations) -> dict[str, object]:
    """Return the units, the effects and the fate of every row of a panel; else nothing."""
    model = equations.model
    if model.panel is None:
        return {}
    timeline = model.timeline
    n_units = len(model.panel.labels)
    n_units_used = len(np.unique(timeline.units[equations.rows]))
    n_with_lags = len(timeline.with_lags(model.system.spec.lags))
    n_complete = len(equations.projector.complete_rows(model))
    losses = {
        "lack a lag": len(timeline) - n_with_lags,
        "lack Z or one of its lags": n_with_lags - n_complete,
        "are fitted exactly by an effect": n_complete - len(equations.rows),
    }
    return {
        "units": n_units if n_units_used == n_units else f"{n_units_used} of {n_units}",
        "fixed effects": "units and periods" if timeline.period_effects else "units",
        "rows": f"{len(equations.rows):,} of {len(timeline):,}",
        "rows left out": ", ".join(f"{count:,} {why}" for why, count in losses.items() if count),
    }


def _state_facts(equations: Equations) -> dict[str, object]:
    """Return how many rows follow each state, and how many follow a missing one."""
    timeline = equations.model.timeline
    facts: dict[str, object] = {}
    for each in equations.by_state().values():
        count = f"{timeline.count_periods(each.rows):,} periods"
        if timeline.has_units:
            count = f"{len(each.rows):,} rows, in {count}"
        facts[each.sample.state] = count
    states = equations.projector.states
    n_unknown = 0 if states is None else np.count_nonzero(states.before[equations.rows] == UNKNOWN)
    if n_unknown:
        facts["missing"] = (
            f"{n_unknown:,} {name_of_rows(timeline)}, used only for all states together"
        )
    return facts
