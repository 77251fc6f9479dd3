"""What a label means: a number, a time of day, a date, or text.

A label has three forms. As given, it is any object of NumPy or pandas. Its plain form is a built-in
type, which can be stored. Its key is the form in which it is compared, so that the column 0.5 is
found again as "0.50" after a trip through a CSV file.
"""

import ast
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..typing import FloatArray, IntArray
from .numbering import text_ranks

#: A plain label or its key: a number, a bool, text, or a tuple of these such as (variable, point).
#: Which of them it is depends on the user's data, so no narrower type could be checked.
Label: TypeAlias = Any

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
#: "13:30", "1:30:15 pm", or a duration as pandas prints it: "2 days 01:00:00".
_CLOCK = re.compile(
    r"(?:(?P<days>\d+) days?,? )?(?P<hours>\d{1,2}):(?P<minutes>\d\d)"
    r"(?::(?P<seconds>\d\d(?:\.\d+)?))?\s*(?P<half_day>[ap]m)?",
    re.IGNORECASE,
)
#: Dates with the year first: "2020-01", "2020-01-31 12:00", "2020/01/31" and "2020Q1".
_ISO_DATE = re.compile(r"[12]\d{3}(-[01]\d(-\d\d([ T]\d\d:\d\d.*)?)?|/\d\d/\d\d|-?Q[1-4])")
#: Dates with the year last, such as "01/02/2020".
_LOCAL_DATE = re.compile(r"\d{1,2}([./-])\d{1,2}\1(\d{4}|\d\d)( .*)?")
#: What pandas makes of a repeated header: "price.1".
_COPY_SUFFIX = re.compile(r"(?P<original>.+)\.[1-9]")
#: What pandas makes of an empty cell in a header of two rows.
_BLANK = re.compile(r"Unnamed: \d+_level_\d+")
#: How Arrow and polars write a two-level label: "('price', 0.5)".
_PAIR = re.compile(r"\('[^']*', [^,()]+\)")
#: How a ColumnTransformer names its output: "curve__0.25".
_PREFIXED = re.compile(r"(?P<prefix>.*[^_])__(?P<point>[^_]+)")
#: Characters that take no room: a soft hyphen, a zero-width space, marks of the writing direction,
#: a word joiner and a byte-order mark.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
#: How `plain` spells a time that has a zone.
_ZONED_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:[\d.]+[+-]\d\d:\d\d")
_EPOCH = pd.Timestamp("1970-01-01")


def plain(label: object) -> Label:
    """Return the label as a built-in type, fit to be stored."""
    if type(label) in (int, float):
        return label
    if isinstance(label, tuple):
        return tuple(plain(level) for level in label)
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, np.timedelta64):  # which NumPy counts among the integers
        return str(pd.Timedelta(label))
    if isinstance(label, Integral):
        return int(label)
    if isinstance(label, np.float32):
        return float(str(label))  # 0.1, and not 0.10000000149
    if isinstance(label, Real):
        return float(label)
    text = str(label)
    if _PAIR.fullmatch(text):
        with suppress(ValueError, SyntaxError):
            return plain(ast.literal_eval(text))
    return "" if _BLANK.fullmatch(text) else text


def strip(text: str) -> str:
    """Return `text` without outer spaces or a byte-order mark, and with an ASCII minus sign."""
    text = text.removeprefix("ï»¿")  # the mark, read in the wrong encoding
    return text.replace("\ufeff", "").replace("\u2212", "-").strip()


def as_it_looks(label: Label) -> Label:
    """Return what two plain labels share if nobody could tell them apart on a screen.

    Text gets one encoding for its accents (Unicode's NFC), single plain spaces between its words,
    and no invisible characters. Numbers stay as they are, and tuples go level by level.
    """
    if isinstance(label, tuple):
        return tuple(as_it_looks(level) for level in label)
    if not isinstance(label, str):
        return label
    if not label.isascii():
        label = unicodedata.normalize("NFC", _INVISIBLE.sub("", label))
    return " ".join(label.split())


def locate_levels(known: Sequence[Label], new: Sequence[Label]) -> IntArray:
    """Return the position in `known` of each `new` plain label, or −1 if none looks like it."""
    position_of = {label: position for position, label in enumerate(known)}
    positions = np.array([position_of.get(label, -1) for label in new], dtype=np.intp)
    unmatched = np.flatnonzero(positions < 0).tolist()
    if unmatched:
        position_of = {_loosely(label): position for position, label in enumerate(known)}
        positions[unmatched] = [position_of.get(_loosely(new[j]), -1) for j in unmatched]
    return positions


def _loosely(label: Label) -> object:
    """Return what a plain label is matched by: its look, or the instant of a time with a zone."""
    if isinstance(label, str) and _ZONED_TIME.fullmatch(label):
        return pd.Timestamp(label).tz_convert("UTC")
    return as_it_looks(label)


def _clock_hours(clock: re.Match[str]) -> float:
    """Return the hours that a match of `_CLOCK` stands for: 13.5 for "1:30 pm"."""
    days = float(clock["days"] or 0)
    hours = float(clock["hours"])
    minutes = float(clock["minutes"])
    seconds = float(clock["seconds"] or 0)
    if clock["half_day"]:
        hours %= 12
        if clock["half_day"].lower() == "pm":
            hours += 12
    return 24 * days + hours + minutes / 60 + seconds / 3600


@lru_cache(maxsize=4096, typed=True)
def parse(label: Label) -> tuple[str, float]:
    """Return the kind of a plain label, and its value.

    The kind is "number"; "clock", whose value is in hours; "date", whose value is in hours since
    1970; or "text", whose value is NaN.
    """
    if isinstance(label, bool | tuple):
        return "text", np.nan
    if not isinstance(label, str):
        return ("number", float(label)) if np.isfinite(label) else ("text", np.nan)
    text = strip(label)
    if _NUMBER.fullmatch(text):
        return "number", float(text.replace(",", "."))
    if clock := _CLOCK.fullmatch(text):
        return "clock", _clock_hours(clock)
    if _ISO_DATE.fullmatch(text):
        stamp = pd.Period(text).start_time if "Q" in text else pd.to_datetime(text, errors="coerce")
        if stamp is not pd.NaT:
            # Local clock time, so that the labels read the same with and without a zone.
            return "date", (stamp.tz_localize(None) - _EPOCH) / pd.Timedelta(hours=1)
    return "text", np.nan


def key(label: object) -> Label:
    """Return what two labels share when they name the same column, however each was saved.

    That is a float for a number, a time or a date, tidied text for a name, and a tuple of keys
    for a label of two levels.
    """
    plain_label = plain(label)
    if isinstance(plain_label, tuple):
        return tuple(key(level) for level in plain_label)
    return _key_of_one_level(plain_label)


@lru_cache(maxsize=4096, typed=True)
def _key_of_one_level(label: str | float) -> str | float:
    """Return a name as it looks, and any other plain label as its value."""
    kind, value = parse(label)
    if kind == "text":
        return as_it_looks(strip(str(label)))
    return float(f"{value:.13g}")  # files round away the last digits


def _prefix_and_point(label: Label) -> tuple[str, str] | None:
    """Return ("curve", "0.25") for "curve__0.25", and None unless the label ends in a point."""
    match = _PREFIXED.fullmatch(label) if isinstance(label, str) else None
    if match is None:
        return None
    kind, _ = parse(match["point"])
    return None if kind == "text" else (match["prefix"], match["point"])


def split_prefixes(labels: Sequence[Label]) -> list[Label]:
    """Return the labels, with a ColumnTransformer's "curve__0.25" as the pair ("curve", "0.25").

    A prefix counts as a curve only if it has three points or more.
    """
    if not any(isinstance(label, str) and "__" in label for label in labels):
        return list(labels)
    pairs = [_prefix_and_point(label) for label in labels]
    points_per_prefix = Counter(pair[0] for pair in pairs if pair)
    split_labels = []
    for label, pair in zip(labels, pairs, strict=True):
        is_part_of_curve = pair is not None and points_per_prefix[pair[0]] > 2
        split_labels.append(pair if is_part_of_curve else label)
    return split_labels


def point(label: Label) -> Label:
    """Return the point of a (variable, point) label, and any other label as it is.

    A scalar, which is labelled (variable, ""), keeps its name.
    """
    if not isinstance(label, tuple):
        return label
    return label[0] if label[1] == "" else label[1]


def read_points(labels: Sequence[Label], name: str) -> tuple[str, FloatArray]:
    """Read plain labels as points on one axis, and refuse ambiguous ones. `name` is their table's.

    Returns
    -------
    kind : str
        "number"; "clock", in hours; "date", in days since 1970; "datetime", in hours since 1970;
        or "text", whose points are ranks from 0.
    points : ndarray of shape (n_labels,)
    """
    _refuse_ambiguous([strip(label) for label in labels if isinstance(label, str)], name)
    parsed = [parse(label) for label in labels]
    kinds = {kind for kind, _ in parsed}
    if "text" in kinds:
        return "text", text_ranks(labels)
    if len(kinds) > 1:
        raise ValueError(
            f"{name} mixes labels of different kinds ({', '.join(sorted(kinds))}), so they are "
            "not points of one grid. Write them all the same way."
        )
    kind = kinds.pop()
    points = np.array([value for _, value in parsed])
    if kind != "date":
        return kind, points
    has_time_of_day = (points % 24).any()
    return ("datetime", points) if has_time_of_day else ("date", points / 24)


def display_points(kind: str, points: FloatArray) -> np.ndarray:
    """Return the points of `read_points` as people read them: dates as datetime64."""
    if kind not in ("date", "datetime"):
        return points
    seconds_per_unit = 86400 if kind == "date" else 3600
    seconds = np.round(points * seconds_per_unit).astype("int64")
    return seconds.astype("datetime64[s]")


def describe_point(value: object, digits: int = 6) -> str:
    """Return a point or a period as text, for a message or a legend."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return str(value).removesuffix(" 00:00:00")


def _refuse_ambiguous(texts: list[str], name: str) -> None:
    """Refuse labels of the table `name` that have two readings: "1,500" and "01/02/2020"."""
    with_comma = [text for text in texts if "," in text and _NUMBER.fullmatch(text)]
    # One label such as "0,5" shows that the commas mark decimals.
    if with_comma and all(_THOUSANDS.fullmatch(text) for text in with_comma):
        raise ValueError(
            f"{name} has the label {with_comma[0]!r}, whose comma may mark decimals or thousands. "
            "Convert the labels to numbers."
        )
    for text in texts:
        if _LOCAL_DATE.fullmatch(text):
            raise ValueError(
                f"{name} has the label {text!r}, a date whose day and month could be swapped. "
                "Convert the labels with pandas.to_datetime(..., format=...)."
            )


def refuse_renamed_duplicates(labels: Sequence[Label], name: str) -> None:
    """Refuse "2.1" beside "2": that is how pandas renames a repeated CSV or Excel header."""
    text_labels = [strip(label) for label in labels if isinstance(label, str)]
    if not text_labels:
        return
    all_labels = {strip(str(label)) for label in labels}
    possible_copies = set()
    for text in text_labels:
        match = _COPY_SUFFIX.fullmatch(text)
        if match and match["original"] in all_labels:
            possible_copies.add(text)
    if not possible_copies:
        return

    other_labels = [parse(text) for text in all_labels - possible_copies]
    other_numbers = np.sort([value for kind, value in other_labels if kind == "number"])
    others_count_by_one = len(other_numbers) > 2 and bool((np.diff(other_numbers) == 1).all())
    for text in sorted(possible_copies):
        kind, _ = parse(text)
        # "0.1" beside "0" is an ordinary point, unless it interrupts a run of whole numbers.
        if text.endswith(".1") and (others_count_by_one or kind == "text"):
            raise ValueError(
                f"{name} has the columns {text[:-2]!r} and {text!r}, which is how pandas renames "
                "a duplicate label (such as the repeated hour at a clock change). Average the "
                "two or drop one; if they really differ, rename them or use numeric labels. If "
                "the file has two header rows, read it with header=[0, 1]."
            )
