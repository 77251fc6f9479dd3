"""The report behind the summary of local projections."""

from ..._inference.report import Report
from .._common.facts import NOTE_ON_POINTS, describe_order, sample_facts
from .projector import Equations


def projection_report(equations: Equations) -> Report:
    """Return the report of what the projections control for, their periods and their errors."""
    model = equations.model
    projector = equations.projector
    instruments = projector.instruments
    facts = sample_facts(model, equations.periods)
    sections: dict[str, object] = {"Model": facts}
    notes = ["The periods are those of the shock. Horizon h loses the last h of the sample."]
    if instruments is None:
        facts["order"] = describe_order(model)
    else:
        if instruments.n_columns == 1:
            facts["Z"] = instruments.name
        else:
            facts["Z"] = f"{instruments.n_columns} columns, in {instruments.n_leading} components"
        facts["lags of Z"] = projector.instrument_lags
        sections["First stage"] = equations.strength().to_frame()
        if model.columns.has_curve:
            notes.append(NOTE_ON_POINTS)
    facts["errors"] = projector.observations.describe()
    if equations.n_lost:
        notes.append(
            f"{equations.n_lost} period(s) have Z but not all of its lags, and are left out."
        )
    return Report("FunctionalLP", sections, notes=notes)
