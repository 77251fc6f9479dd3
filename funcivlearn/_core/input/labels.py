"""What a label means: a number, a time of day, a date, or text."""

import ast
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..typing import FloatArray
from .numbering import text_ranks

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_CLOCK = re.compile(
    r"(?:(\d+) days?,? )?(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?", re.IGNORECASE
)
_ISO_DATE = re.compile(r"[12]\d{3}(-[01]\d(-\d\d([ T]\d\d:\d\d.*)?)?|/\d\d/\d\d|-?Q[1-4])")
_LOCAL_DATE = re.compile(r"\d{1,2}([./-])\d{1,2}\1(\d{4}|\d\d)( .*)?")
_COPY_SUFFIX = re.compile(r"(.+)\.[1-9]")
_BLANK = re.compile(r"Unnamed: \d+_level_\d+")
_PAIR = re.compile(r"\('[^']*', [^,()]+\)")
_PREFIXED = re.compile(r"(.*[^_])__([^_]+)")
_EPOCH = pd.Timestamp("1970-01-01")


def plain(label: Any) -> Any:
    """The label as a built-in type, fit to be stored."""
    if type(label) in (int, float):
        return label
    if isinstance(label, tuple):
        return tuple(plain(part) for part in label)
    if isinstance(label, bool | np.bool_):
        return bool(label)
    if isinstance(label, np.timedelta64):
        return str(pd.Timedelta(label))
    if isinstance(label, Integral):
        return int(label)
    if isinstance(label, np.float32):
        return float(str(label))
    if isinstance(label, Real):
        return float(label)
    text = str(label)
    if _PAIR.fullmatch(text):  # how Arrow and polars write two-level labels
        with suppress(ValueError, SyntaxError):
            return plain(ast.literal_eval(text))
    return "" if _BLANK.fullmatch(text) else text


def _strip(text: str) -> str:
    """Without spaces or a byte-order mark, also one that was read in the wrong encoding."""
    return text.removeprefix("ï»¿").replace("\ufeff", "").replace("\u2212", "-").strip()


@lru_cache(maxsize=4096, typed=True)
def parse(label: Any) -> tuple[str, float]:
    """The kind of a plain label and its value: hours for "clock", hours since 1970 for "date"."""
    if isinstance(label, bool | tuple):
        return "text", np.nan
    if not isinstance(label, str):
        return ("number", float(label)) if np.isfinite(label) else ("text", np.nan)
    text = _strip(label)
    if _NUMBER.fullmatch(text):
        return "number", float(text.replace(",", "."))
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part or 0) for part in clock.groups()[:4])
        if clock[5]:
            hours = hours % 12 + 12 * (clock[5].lower() == "pm")
        return "clock", 24 * days + hours + minutes / 60 + seconds / 3600
    if _ISO_DATE.fullmatch(text):
        stamp = pd.Period(text).start_time if "Q" in text else pd.to_datetime(text, errors="coerce")
        if stamp is not pd.NaT:
            # Local clock time, so that the labels read the same with and without a zone.
            return "date", (stamp.tz_localize(None) - _EPOCH) / pd.Timedelta(hours=1)
    return "text", np.nan


def key(label: Any) -> Any:
    """What two labels share when they name the same column, however each was saved."""
    label = plain(label)
    return tuple(map(key, label)) if isinstance(label, tuple) else _key(label)


@lru_cache(maxsize=4096, typed=True)
def _key(label: Any) -> Any:
    kind, value = parse(label)
    return _strip(str(label)) if kind == "text" else float(f"{value:.13g}")


def split_prefixes(labels: Sequence[Any]) -> list[Any]:
    """Read a ColumnTransformer's "curve__0.25" as ("curve", "0.25"), for three points or more."""
    if not any(isinstance(label, str) and "__" in label for label in labels):
        return list(labels)
    found = [isinstance(label, str) and _PREFIXED.fullmatch(label) for label in labels]
    pairs = [match.groups() if match and parse(match[2])[0] != "text" else () for match in found]
    sizes = Counter(pair[0] for pair in pairs if pair)
    return [p if p and sizes[p[0]] > 2 else x for p, x in zip(pairs, labels, strict=True)]


def point(label: Any) -> Any:
    """A label without the name of its curve; a scalar keeps its name."""
    return (label[0] if label[1] == "" else label[1]) if isinstance(label, tuple) else label


def read_points(labels: Sequence[Any], name: str) -> tuple[str, FloatArray]:
    """Read plain labels as points on one axis.

    Returns the kind and the points: "number"; "clock", in hours; "date", in days since 1970;
    "datetime", in hours since 1970; or "text", with ranks. Ambiguous labels are refused.
    """
    _refuse_ambiguous([_strip(label) for label in labels if isinstance(label, str)], name)
    parsed = [parse(label) for label in labels]
    kinds = {kind for kind, _ in parsed}
    if "text" in kinds:
        return "text", text_ranks(labels)
    if len(kinds) > 1:
        raise ValueError(
            f"{name} mixes labels of different kinds ({', '.join(sorted(kinds))}), so they are "
            "not points of one grid. Write them all the same way."
        )
    kind, points = kinds.pop(), np.array([value for _, value in parsed])
    if kind == "date":
        return ("datetime", points) if (points % 24).any() else ("date", points / 24)
    return kind, points


def display_points(kind: str, points: FloatArray) -> Any:
    """Points as people read them: dates as datetime64, anything else unchanged."""
    if kind not in ("date", "datetime"):
        return points
    seconds = points * (86400 if kind == "date" else 3600)
    return np.round(seconds).astype("int64").astype("datetime64[s]")


def describe_point(value: Any, digits: int = 6) -> str:
    """A point or a period, for a message or a legend."""
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return str(value).removesuffix(" 00:00:00")


def _refuse_ambiguous(texts: list[str], name: str) -> None:
    commas = [text for text in texts if "," in text and _NUMBER.fullmatch(text)]
    if commas and all(_THOUSANDS.fullmatch(text) for text in commas):
        raise ValueError(
            f"{name} has the label {commas[0]!r}, whose comma may mark decimals or thousands. "
            "Convert the labels to numbers."
        )
    for text in texts:
        if _LOCAL_DATE.fullmatch(text):
            raise ValueError(
                f"{name} has the label {text!r}, a date whose day and month could be swapped. "
                "Convert the labels with pandas.to_datetime(..., format=...)."
            )


def refuse_renamed_duplicates(labels: Sequence[Any], name: str) -> None:
    """Refuse "2.1" beside "2": that is how pandas renames a repeated CSV or Excel header."""
    if not any(isinstance(label, str) for label in labels):
        return
    texts = {_strip(str(label)) for label in labels}
    copies = {
        text
        for text in (_strip(label) for label in labels if isinstance(label, str))
        if (match := _COPY_SUFFIX.fullmatch(text)) and match[1] in texts
    }
    if not copies:
        return
    others = np.sort([value for kind, value in map(parse, texts - copies) if kind == "number"])
    whole_steps = len(others) > 2 and bool((np.diff(others) == 1).all())
    for text in sorted(copies):
        # "0.5" beside "0" is an ordinary point, unless it interrupts a run of whole numbers.
        if text.endswith(".1") and (whole_steps or parse(text)[0] == "text"):
            raise ValueError(
                f"{name} has the columns {text[:-2]!r} and {text!r}, which is how pandas renames "
                "a duplicate label (such as the repeated hour at a clock change). Average the "
                "two or drop one; if they really differ, rename them or use numeric labels. If "
                "the file has two header rows, read it with header=[0, 1]."
            )
