"""Dates as people and programs spell them, and the check that a table's dates rise."""

import calendar
import re
import unicodedata
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TIME = (
    r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? *([ap]m)? *"
    r"(?:(z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?)$"
)
CLOCK = re.compile(_TIME)
_CLOCK_AFTER_DAY = re.compile(r"(?:t|,? +)" + _TIME)
_COMPACT = re.compile(
    r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)[t ]?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?(z?)$"
)
_SMALL_NUMBER = re.compile(r"-?\d{1,4}\.\d+")
_WORD, _YEAR, _GAP = r"([^\W\d_]{3,10})", r"(\d{4}|\d\d)", r"[-/., ]*"
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
# Each spelling with the meaning of its groups; 'abc' are three numbers in an undecided order.
_SPELLINGS = [
    (re.compile(pattern), roles)
    for pattern, roles in (
        (r"(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?)[.日일]?", "ymd"),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?" + _YEAR, "abc"),
        (r"((?:1[89]|20)\d\d)(\d\d)(\d\d)(?:\.0)?", "ymd"),
        (r"((?:1[89]|20)\d\d)(?:[-/年]|-?m)(\d\d?)月?", "ym"),
        (r"((?:1[89]|20)\d\d)(\d\d)", "ym"),
        (r"(\d\d?)[-/](\d{4})", "my"),
        (r"(\d{4})[- ]?q([1-4])", "yq"),
        (r"((?:1[89]|20)\d\d)", "y"),
        (r"([1-6]\d{4}(?:\.\d+)?)", "s"),
        # Seconds, then any thousandths, millionths or billionths of one.
        (r"(\d{9,10})((?:\d{3}){0,3}(?:\.\d+)?)", "uf"),
        (_DAY + _GAP + _WORD + _GAP + _YEAR, "dmy"),
        (_WORD + _GAP + _DAY + r"[-/., ]+" + _YEAR, "mdy"),
        (r"(\d{4})" + _GAP + _WORD + _GAP + _DAY, "ymd"),
        (r"((?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*)[-/. ]+" + _YEAR, "my"),
    )
]


class Spelled(NamedTuple):
    """A date taken apart: its parts by role, such as 'y' and 'm', and any time of day."""

    parts: dict[str, str]
    clock: re.Match[str] | None


@lru_cache(maxsize=2**10)
def split_date(cell: str) -> Spelled | None:
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", cell).lower())
    if compact := _COMPACT.match(text):
        text = "{} {}:{}:{}{}".format(*compact.groups("00"))
    clock = _CLOCK_AFTER_DAY.search(text) if ":" in text else None
    for pattern, roles in _SPELLINGS:
        if match := pattern.fullmatch(text[: clock.start()] if clock else text):
            return Spelled(dict(zip(roles, match.groups(), strict=True)), clock)
    return None


def looks_like_date(cell: str, date_format: str | None = None) -> bool:
    """Whether a cell has the shape of a date, even an impossible one such as 30 February."""
    if date_format is None:
        plausible = 4 <= len(cell) <= 50 and not _SMALL_NUMBER.fullmatch(cell)
        return plausible and split_date(cell) is not None
    try:
        datetime.strptime(cell, date_format)
    except ValueError:
        return False
    return True


def month_number(text: str) -> int:
    """The month that a number or the start of a name stands for; ValueError if none does."""
    if text.isdigit():
        return int(text)
    start = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))
    (month,) = (
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(start) for name in names.split())
    )
    return month


def _year(text: str) -> int:
    if len(text) == 4:
        return int(text)
    year = 2000 + int(text)
    return year if year <= date.today().year + 5 else year - 100


def read_day(parts: dict[str, str], order: str) -> datetime:
    """The date, with `order` for numbers such as 01/02/2024; ValueError if there is none."""
    if "s" in parts:
        return datetime(1899, 12, 30) + timedelta(seconds=round(86400 * float(parts["s"])))
    if "u" in parts:
        fraction = parts["f"].replace(".", "").ljust(6, "0")[:6]
        return datetime(1970, 1, 1) + timedelta(seconds=int(parts["u"]), microseconds=int(fraction))
    if "a" in parts:
        parts = dict(zip(order, parts.values(), strict=True))
    year = _year(parts["y"])
    month = 3 * int(parts["q"]) if "q" in parts else month_number(parts.get("m", "12"))
    day = int(parts["d"]) if "d" in parts else calendar.monthrange(year, month)[1]
    return datetime(year, month, day)


def read_clock(clock: re.Match[str]) -> tuple[timedelta, timedelta | None]:
    """The time since midnight and the offset from UTC; ValueError if there is no such time."""
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    time = timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))
    if int(minute) > 59 or time > timedelta(days=1):
        raise ValueError(clock[0])
    if sign:
        offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
        return time, -offset if sign == "-" else offset
    return time, timedelta(0) if utc else None


def read_stamp(cell: str, order: str) -> tuple[datetime, timedelta | None]:
    """The time as written and its offset from UTC; ValueError if there is no such date."""
    spelled = split_date(cell)
    if spelled is None:
        raise ValueError(cell)
    day = read_day(spelled.parts, order)
    if spelled.clock is None:
        return day, timedelta(0) if "u" in spelled.parts else None
    time, offset = read_clock(spelled.clock)
    return day + time, offset


def is_dated(labels: pd.Index) -> bool:
    """Whether the labels have a type of date."""
    return labels.inferred_type in ("datetime64", "datetime", "date", "period")


def check_rising(labels: pd.Index, what: str = "returns") -> None:
    """Refuse dates that do not rise, be they typed, text, or numbers such as 20240329."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(list(labels))
    problem = f"The dates of {what} must rise, oldest first"
    if is_dated(labels) or isinstance(labels, pd.TimedeltaIndex):
        if not labels.is_monotonic_increasing:
            raise ValueError(f"{problem}. Try {what}.sort_index().")
        return
    is_numeric = pd.api.types.is_numeric_dtype(labels)
    if is_numeric and (labels.is_monotonic_increasing or _counts_rows_down(labels)):
        return
    falls = [
        [(first, second) for (first, early), (second, late) in pairwise(reading) if late < early]
        for reading in _readings(labels, 1.0 if is_numeric else 0.9)
    ]
    if falls and all(falls):
        first, second = min(falls, key=len)[0]
        # Text sorts by its letters, which puts 01/03/2024 before 29/02/2024.
        remedy = "Try" if is_numeric else "Make them dates with pd.to_datetime, then use"
        raise ValueError(f"{problem}, but {second} follows {first}. {remedy} {what}.sort_index().")


def _counts_rows_down(labels: pd.Index) -> bool:
    """Row numbers after `[::-1]`, which in a long table resemble spreadsheet serial numbers."""
    return 10_000 <= labels.min() < 30_000 and bool((labels[:-1] - labels[1:] == 1).all())


def _readings(labels: pd.Index, share: float) -> Iterator[list[tuple[str, datetime]]]:
    """The labels with their times, in each order of day and month that reads the most."""
    readings = []
    for order in ("dmy", "mdy", "ymd"):
        reading = []
        for label in labels:
            text = str(label).strip().removesuffix(".0")
            try:
                reading.append((text, _label_time(text, order)))
            except (ValueError, OverflowError):
                continue
        readings.append(reading)
    enough = max(share * len(labels), *map(len, readings))
    return (reading for reading in readings if len(reading) >= enough)


def _label_time(text: str, order: str) -> datetime:
    if week := re.fullmatch(r"(\d{4})-?[wW](\d\d?)", text):
        return datetime.fromisocalendar(int(week[1]), int(week[2]), 1)
    # Only the order matters here, so the end of a period and the name of a zone can go.
    text = re.sub(r"(?<=\d)/\d{4}-\d\d-\d\d$|(?<=:\d\d) [A-Z]{1,3}T$", "", text)
    written, offset = read_stamp(text, order)
    return written - (offset or timedelta(0))
