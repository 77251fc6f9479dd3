"""The order that text labels give, such as "h2" before "h10" and "6m" before "1y".

The columns of a curve often have such labels. Their numbering says where each lies on the curve's
axis, also if a file or a pivot has sorted them as text.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..typing import FloatArray

#: A number in a label. A hyphen after a digit, as in the bin "5-9", is no minus sign.
_NUMBER = re.compile(r"((?:(?<!\d)-)?\d+(?:[.,]\d+)?)")
#: A hyphen between a letter and a digit: "hour-1".
_HYPHEN = re.compile(r"(?<=[^\W\d])-(?=\d)")
#: Captures a label's letters, apart from the endings of "1st" and the decimal mark of "0p25".
_LETTERS = re.compile(r"(?<=\d)(?:st|nd|rd|th)|(?<=\d)[_p](?=\d)|([^\W\d_]+)")
#: Digits that may be decimals: "q.25", "q0_25" and "q0p25".
_FRACTION = re.compile(r"(?<!\d)\.\d|\d[_p]\d")
#: An hour on the twelve-hour clock: "3pm".
_HOUR = re.compile(r"(?P<hour>\d+)[ _]?(?P<half_day>[ap])m\b")
_DURATION = re.compile(
    r"(?P<prefix>\D*)(?P<count>\d+(?:\.\d+)?)[ _-]?(?P<unit>[a-z]+)(?P<suffix>.*)"
)
_DAYS_PER_MINUTE = 1 / 1440
_DAYS_PER_UNIT = {
    "s|secs?|seconds?": 1 / 86400,
    "mins?|minutes?": _DAYS_PER_MINUTE,
    "h|hrs?|hours?": 1 / 24,
    "d|days?": 1,
    "w|wks?|weeks?": 7,
    "m|mos?|mths?|months?": 365.25 / 12,
    "q|quarters?": 365.25 / 4,
    "y|yrs?|years?": 365.25,
}
_CYCLES = (
    "january february march april may june july august september october november december",
    "monday tuesday wednesday thursday friday saturday sunday",
)


def _read_durations(texts: list[str]) -> list[float] | None:
    """Return the days that labels in several units stand for, such as the maturities "3m", "10y".

    Return None unless all are such durations, with the same words around them.
    """
    matches = []
    for text in texts:
        match = _DURATION.fullmatch(text)
        if match is None:
            return None
        matches.append(match)
    wordings = {(match["prefix"], match["suffix"]) for match in matches}
    units = {match["unit"] for match in matches}
    if len(wordings) > 1 or len(units) < 2:
        return None

    days = {}
    for unit in units:
        for spellings, length in _DAYS_PER_UNIT.items():
            if re.fullmatch(spellings, unit):
                days[unit] = length
    if len(days) < len(units):
        return None

    # "m" means minutes beside hours, and months beside years.
    other_lengths = [days[unit] for unit in units - {"m"}]
    if min(other_lengths) < 1 and max(other_lengths) <= 1:
        days["m"] = _DAYS_PER_MINUTE
    return [float(match["count"]) * days[match["unit"]] for match in matches]


def _read_cycle(texts: list[str]) -> list[float] | None:
    """Return the place of each label among the months or the weekdays; None if it names neither.

    A year that runs from July to June keeps that order.
    """
    # In "sales_jan", "sales_feb", the name is the one word that varies.
    words_by_label = [re.split(r"[\W_]+", text) for text in texts]
    words_by_position = zip(*words_by_label, strict=False)
    varying_words = [words for words in words_by_position if len(set(words)) > 1]
    names = list(varying_words[0]) if len(varying_words) == 1 else texts

    for cycle in _CYCLES:
        full_names = cycle.split()
        place_of = {name: place for place, name in enumerate(full_names)}
        place_of |= {name[:3]: place for place, name in enumerate(full_names)}
        if set(names) <= set(place_of):
            places = np.array([place_of[name] for name in names], dtype=float)
            places_from_first = (places - places[0]) % len(full_names)
            are_in_order = (np.diff(places_from_first) > 0).all()
            return list(places_from_first if are_in_order else places)
    return None


def _may_be_decimals(texts: list[str]) -> bool:
    """Return whether the labels' last digits may be decimals, so that 25 would come before 5.

    The signs of that are a mark, as in "q0_25", or a leading zero, as in "q05" beside "q5". A run
    1, 2, 3 is taken as whole numbers all the same.
    """
    last_digits = set()
    for text in texts:
        numbers = re.findall(r"\d+(?:[.,]\d+)?", text)
        if numbers and numbers[-1].isdigit():
            last_digits.add(numbers[-1])

    shortest = min((len(digits) for digits in last_digits), default=0)
    has_leading_zero = any(digits[0] == "0" and len(digits) > shortest for digits in last_digits)
    has_mark = any(_FRACTION.search(text) for text in texts)
    if not (has_leading_zero or has_mark):
        return False
    whole_numbers = sorted({int(digits) for digits in last_digits})
    return bool((np.diff(whole_numbers) != 1).any())


def _split_at_numbers(text: str) -> list[str | float]:
    """Return the text and the numbers of a label in turn: ["h", 2.0, ""] for "h2"."""
    pieces: list[str | float] = []
    for position, piece in enumerate(_NUMBER.split(text)):
        is_number = position % 2 == 1
        pieces.append(float(piece.replace(",", ".")) if is_number else piece)
    return pieces


def _read_numbers(texts: list[str]) -> list[float] | None:
    """Return the number in each label; None unless all have one, amid the same letters.

    Several numbers, as in the bin "5-9", give their mean. They must rise together.
    """
    wordings = {"".join(_LETTERS.findall(text)) for text in texts}
    if len(wordings) > 1 or _may_be_decimals(texts):
        return None
    numbers_by_label = []
    for text in texts:
        numbers = [piece for piece in _split_at_numbers(text) if isinstance(piece, float)]
        if not numbers:
            return None
        numbers_by_label.append(numbers)
    for earlier, later in pairwise(sorted(numbers_by_label)):
        if any(first > second for first, second in zip(earlier, later, strict=False)):
            return None
    return [sum(numbers) / len(numbers) for numbers in numbers_by_label]


def _on_24_hour_clock(match: re.Match[str]) -> str:
    """Return "15" for the match of `_HOUR` in "3pm"."""
    hour = int(match["hour"]) % 12
    return str(hour + 12 if match["half_day"] == "p" else hour)


def _tidy(labels: Sequence[object]) -> list[str]:
    """Return the labels as lower-case text, with their numbers written in the usual way."""
    texts = [str(label).strip().lower().replace("\u2212", "-") for label in labels]
    if all(_HYPHEN.search(text) for text in texts):  # "hour-1" holds no minus sign
        texts = [_HYPHEN.sub(" ", text) for text in texts]
    if all(_HOUR.search(text) for text in texts):
        texts = [_HOUR.sub(_on_24_hour_clock, text) for text in texts]
    if _may_be_decimals(texts):  # "q0_25" becomes "q0.25"
        texts = [re.sub(r"(?<!\d)0[_p](?=\d)", "0.", text) for text in texts]
    return texts


def read_numbering(labels: Sequence[object]) -> FloatArray | None:
    """Return where each label lies along one axis; None unless the labels say so beyond doubt."""
    texts = _tidy(labels)
    for read in (_read_durations, _read_cycle, _read_numbers):
        values = read(texts)
        if values:
            has_ties = len(set(values)) < len(values)
            return None if has_ties else np.array(values)
    return None


def natural_order(labels: Sequence[object]) -> list[int] | None:
    """Return the positions that put "h2" before "h10", for labels that were sorted as text.

    Return None if they were not so sorted, or if reading digits as numbers changes nothing.
    """
    texts = [str(label) for label in labels]
    if texts != sorted(texts):
        return None
    pieces = [_split_at_numbers(_HYPHEN.sub(" ", text)) for text in texts]
    order = sorted(range(len(texts)), key=lambda position: pieces[position])
    return None if order == sorted(order) else order


def text_ranks(labels: Sequence[object]) -> FloatArray:
    """Return the rank of each label from 0: by its numbering, or else in the given order."""
    order = list(range(len(labels)))
    if len(labels) > 2:  # two columns are neighbours in either order
        values = read_numbering(labels)
        if values is not None:
            order = np.argsort(values).tolist()
        elif not _may_be_decimals(_tidy(labels)):
            order = natural_order(labels) or order
    return np.argsort(order).astype(float)
