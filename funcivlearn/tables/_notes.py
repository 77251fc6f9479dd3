"""The sentences under a table."""

from .._inference.columns import PRIOR, TableColumn


def notes_on_cells(columns: list[TableColumn], cutoffs: list[float]) -> list[str]:
    """Return the sentences that say how to read the cells of the `columns`.

    `cutoffs` are the p-values for three, two and one stars.
    """
    notes = []
    if any(column.rows["se"].notna().any() for column in columns):
        notes.append("Standard errors in parentheses.")
    if any(column.rows["p"].notna().any() for column in columns):
        legend = []
        for n_stars, cutoff in enumerate(reversed(cutoffs), start=1):
            legend.append(f"{'*' * n_stars} p < {cutoff:g}")
        notes.append(", ".join(legend) + ".")
    # One figure in brackets is a tuned estimate. An interval has a space between its two.
    if any(column.rows["under"].str.contains(r"\[\S+\]").any() for column in columns):
        notes.append(
            "Where the tuned estimate stands in brackets, the figure above it, its error and its "
            "stars are those of a less regularised refit."
        )
    if any(column.facts.get(PRIOR) for column in columns):
        notes.append(
            "With a prior, stars allow for its bias, and so do errors unless that bias was bounded."
        )
    return notes


def notes_on_columns(columns: list[TableColumn]) -> list[str]:
    """Return the columns' own notes, each once, after the numbers of the columns that it is for.

    The notes that hold for every column come first, and have no numbers.
    """
    numbers_by_note: dict[str, list[str]] = {}
    for number, column in enumerate(columns, start=1):
        for note in column.notes:
            numbers_by_note.setdefault(note, []).append(f"({number})")

    for_all = []
    notes_by_numbers: dict[str, list[str]] = {}
    for note, numbers in numbers_by_note.items():
        if len(numbers) == len(columns):
            for_all.append(note)
        else:
            notes_by_numbers.setdefault(", ".join(numbers), []).append(note)
    for_some = [f"{numbers}: {' '.join(notes)}" for numbers, notes in notes_by_numbers.items()]
    return for_all + for_some
