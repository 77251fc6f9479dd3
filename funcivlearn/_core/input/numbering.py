"""The order that text labels give, such as "h2" before "h10" and "6m" before "1y"."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..typing import FloatArray

_NUMBER = re.compile(r"((?:(?<!\d)-)?\d+(?:[.,]\d+)?)")
_HYPHEN = re.compile(r"(?<=[^\W\d])-(?=\d)")
_LETTERS = re.compile(r"(?<=\d)(?:st|nd|rd|th)|(?<=\d)[_p](?=\d)|([^\W\d_]+)")
#: Digits that may be decimals: "q.25", "q0_25" and "q0p25".
_FRACTION = re.compile(r"(?<!\d)\.\d|\d[_p]\d")
_HOUR = re.compile(r"(\d+)[ _]?([ap])m\b")
_DURATION = re.compile(r"(\D*)(\d+(?:\.\d+)?)[ _-]?([a-z]+)(.*)")
_DAYS = {
    "s|secs?|seconds?": 1 / 86400,
    "mins?|minutes?": 1 / 1440,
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


def _durations(texts: list[str]) -> list[float] | None:
    """Days, for labels in several units, such as the maturities "y3m" and "y10y"."""
    found = [match for text in texts if (match := _DURATION.fullmatch(text))]
    if len(found) < len(texts) or len({(match[1], match[4]) for match in found}) > 1:
        return None
    units = {match[3] for match in found}
    days = {unit: n for unit in units for name, n in _DAYS.items() if re.fullmatch(name, unit)}
    if len(days) < max(len(units), 2):
        return None
    if min(days.values()) < 1 and max(days[unit] for unit in units - {"m"}) <= 1:
        days["m"] = 1 / 1440  # beside hours, and not beside years
    return [float(match[2]) * days[match[3]] for match in found]


def _cycle(texts: list[str]) -> list[float] | None:
    """Months or weekdays by name. A year that runs from July to June stays as it is."""
    words = list(zip(*(re.split(r"[\W_]+", text) for text in texts), strict=False))
    varying = [column for column in words if len(set(column)) > 1]  # as in "sales_jan"
    texts = list(varying[0]) if len(varying) == 1 else texts
    for names in map(str.split, _CYCLES):
        places = {spelling: j for j, name in enumerate(names) for spelling in (name, name[:3])}
        if set(texts) <= set(places):
            values = np.array([places[text] for text in texts], dtype=float)
            turned = (values - values[0]) % len(names)
            return list(turned if (np.diff(turned) > 0).all() else values)
    return None


def _may_be_decimals(texts: list[str]) -> bool:
    """Whether 25 may come before 5, as in "q0_25" or beside "q05". Not so in a run 1, 2, 3."""
    runs = (re.findall(r"\d+(?:[.,]\d+)?", text) for text in texts)
    last = {run[-1] for run in runs if run and run[-1].isdigit()}
    shortest = min(map(len, last), default=0)
    padded = any(digits[0] == "0" and len(digits) > shortest for digits in last)
    doubt = padded or any(map(_FRACTION.search, texts))
    return doubt and bool((np.diff(sorted(set(map(int, last)))) != 1).any())


def _pieces(text: str) -> list[str | float]:
    """Text and numbers in turn."""
    parts = _NUMBER.split(text)
    return [float(part.replace(",", ".")) if j % 2 else part for j, part in enumerate(parts)]


def _numbers(texts: list[str]) -> list[float] | None:
    """The number in labels of one wording. Several, as in the bin "5-9", must rise together."""
    if len({"".join(_LETTERS.findall(text)) for text in texts}) > 1 or _may_be_decimals(texts):
        return None
    rows = [[float(piece) for piece in _pieces(text)[1::2]] for text in texts]
    if not all(rows) or any(
        a > b for low, high in pairwise(sorted(rows)) for a, b in zip(low, high, strict=False)
    ):
        return None
    return [sum(row) / len(row) for row in rows]


def _tidy(labels: Sequence[object]) -> list[str]:
    texts = [str(label).strip().lower().replace("\u2212", "-") for label in labels]
    if all(map(_HYPHEN.search, texts)):  # "hour-1" holds no minus sign
        texts = [_HYPHEN.sub(" ", text) for text in texts]
    if all(map(_HOUR.search, texts)):
        texts = [_HOUR.sub(lambda m: str(int(m[1]) % 12 + 12 * (m[2] == "p")), t) for t in texts]
    if _may_be_decimals(texts):
        texts = [re.sub(r"(?<!\d)0[_p](?=\d)", "0.", text) for text in texts]
    return texts


def read_numbering(labels: Sequence[object]) -> FloatArray | None:
    """Where each label lies along one axis, if the labels say so beyond doubt."""
    texts = _tidy(labels)
    values = _durations(texts) or _cycle(texts) or _numbers(texts)
    return np.array(values) if values and len(set(values)) == len(values) else None


def natural_order(labels: Sequence[object]) -> list[int] | None:
    """For labels that were sorted as text, their order with digits read as numbers."""
    given = list(map(str, labels))
    if given != sorted(given):
        return None
    pieces = [_pieces(_HYPHEN.sub(" ", text)) for text in given]
    order = sorted(range(len(given)), key=pieces.__getitem__)
    return None if order == sorted(order) else order


def text_ranks(labels: Sequence[object]) -> FloatArray:
    """The place of each label from 0: by its numbering, or else as given."""
    order = None
    if len(labels) > 2:  # two columns are neighbours in either order
        values = read_numbering(labels)
        if values is not None:
            order = np.argsort(values).tolist()
        elif not _may_be_decimals(_tidy(labels)):
            order = natural_order(labels)
    return np.argsort(order or range(len(labels))).astype(float)
