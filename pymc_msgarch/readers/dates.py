"""Dates as people and programs spell them.

The order of day and month is decided once for a whole column, never row by row.
"""

import calendar
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.readers.context import Context, Row
from pymc_msgarch.readers.vocabulary import key

_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? *([ap]m)? *"
    r"(?:(z|utc|gmt)|([+-])(\d\d):?(\d\d)?)?$"
)
_WORD, _YEAR, _GAP = r"([^\W\d_]{3,10})", r"(\d{4}|\d\d)", r"[-/., ]*"
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
# Each spelling with the meaning of its groups; 'abc' are three numbers in an undecided order.
_SPELLINGS = [
    (re.compile(pattern), roles)
    for pattern, roles in (
        (r"(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?)[.日일]?", "ymd"),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?" + _YEAR, "abc"),
        (r"((?:1[89]|20)\d\d)(\d\d)(\d\d)", "ymd"),
        (r"((?:1[89]|20)\d\d)(?:[-/年]|-?m)(\d\d?)月?", "ym"),
        (r"((?:1[89]|20)\d\d)(\d\d)", "ym"),
        (r"(\d\d?)[-/](\d{4})", "my"),
        (r"(\d{4})[- ]?q([1-4])", "yq"),
        (r"((?:1[89]|20)\d\d)", "y"),
        (r"([1-6]\d{4})(?:\.0+)?", "s"),
        (r"(\d{9,10})(?:000)?", "u"),
        (_DAY + _GAP + _WORD + _GAP + _YEAR, "dmy"),
        (_WORD + _GAP + _DAY + r"[-/., ]+" + _YEAR, "mdy"),
        (r"(\d{4})" + _GAP + _WORD + _GAP + _DAY, "ymd"),
        (r"((?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*)[-/. ]+" + _YEAR, "my"),
    )
]
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class _Spelled(NamedTuple):
    parts: dict[str, str]
    clock: re.Match[str] | None


@lru_cache(maxsize=2**15)
def _split(cell: str) -> _Spelled | None:
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", cell).lower())
    clock = _CLOCK.search(text)
    for pattern, roles in _SPELLINGS:
        if match := pattern.fullmatch(text[: clock.start()] if clock else text):
            return _Spelled(dict(zip(roles, match.groups(), strict=True)), clock)
    return None


def looks_like_date(cell: str, date_format: str | None = None) -> bool:
    """Whether a cell has the shape of a date, even an impossible one such as 30 February."""
    if date_format is None:
        return 4 <= len(cell) <= 50 and _split(cell) is not None
    try:
        datetime.strptime(cell, date_format)
    except ValueError:
        return False
    return True


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    (month,) = (
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(key(name).startswith(key(text)) for name in names.split())
    )
    return month


def _year(text: str) -> int:
    if len(text) == 4:
        return int(text)
    year = 2000 + int(text)
    return year if year <= date.today().year + 5 else year - 100


def _day(parts: dict[str, str], order: str) -> datetime:
    if "s" in parts:
        return datetime(1899, 12, 30) + timedelta(days=int(parts["s"]))
    if "u" in parts:
        return datetime(1970, 1, 1) + timedelta(seconds=int(parts["u"]))
    if "a" in parts:
        parts = dict(zip(order, parts.values(), strict=True))
    year = _year(parts["y"])
    month = 3 * int(parts["q"]) if "q" in parts else _month(parts.get("m", "12"))
    day = int(parts["d"]) if "d" in parts else calendar.monthrange(year, month)[1]
    return datetime(year, month, day)


def _stamp(cell: str, order: str) -> tuple[datetime, timedelta | None]:
    """The time as written and its offset from UTC; ValueError if there is no such date."""
    spelled = _split(cell)
    if spelled is None:
        raise ValueError(cell)
    day = _day(spelled.parts, order)
    if spelled.clock is None:
        return day, timedelta(0) if "u" in spelled.parts else None
    hour, minute, second, half, utc, sign, zone_hours, zone_minutes = spelled.clock.groups()
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    written = day.replace(hour=hours, minute=int(minute)) + timedelta(seconds=float(second or 0))
    if sign:
        offset = timedelta(hours=int(zone_hours), minutes=int(zone_minutes or 0))
        return written, -offset if sign == "-" else offset
    return written, timedelta(0) if utc else None


def _first_invalid(cells: Sequence[str], order: str) -> str | None:
    for cell in cells:
        try:
            _stamp(cell, order)
        except ValueError:
            return cell
    return None


def _decide_order(row_of: dict[str, int], context: Context) -> str:
    split = {cell: _split(cell) for cell in row_of}
    years = {cell: s.parts["c"] for cell, s in split.items() if s and "c" in s.parts}
    if not years:
        return "ymd"
    cells = list(years)
    order = context.options.date_order
    if order is None:
        short_years = all(len(year) == 2 for year in years.values())
        orders = ("dmy", "mdy", "ymd") if short_years else ("dmy", "mdy")
        invalid = {order: _first_invalid(cells, order) for order in orders}
        valid = [order for order in orders if invalid[order] is None]
        if not valid:
            faults = (
                f"{cell!r} in row {row_of[cell]} is no date {_ORDER_NAMES[order]}"
                for order, cell in invalid.items()
                if cell
            )
            raise context.error(f"{', and '.join(faults)}; spell all dates one way")
        order = _only_reading(cells, valid, row_of, context)
    context.note(f"dates are {_ORDER_NAMES[order]} (date_order='{order}')")
    return order


def _only_reading(
    cells: list[str], orders: list[str], row_of: dict[str, int], context: Context
) -> str:
    readings = {order: [_stamp(cell, order)[0] for cell in cells] for order in orders}
    if "ymd" in readings and len(readings) > 1 and len(cells) > 2:
        # 31/01/24 could be 2031, but taking days for years scatters the dates over decades.
        widest = {order: np.diff(np.sort(np.array(days))).max() for order, days in readings.items()}
        year_last = min(gap for order, gap in widest.items() if order != "ymd")
        if widest["ymd"] > 5 * year_last:
            del readings["ymd"]
        elif year_last > 5 * widest["ymd"]:
            return "ymd"
    for cell, *days in zip(cells, *readings.values(), strict=True):
        if len(set(days)) > 1:
            choices = (
                f"{day:%Y-%m-%d} (date_order='{order}')"
                for order, day in zip(readings, days, strict=True)
            )
            raise context.error(f"{cell!r} could be {' or '.join(choices)}", row_of[cell])
    return next(iter(readings))


def parse_dates(
    rows: Sequence[Row], position: int, names: Sequence[str] | None, context: Context
) -> pd.DatetimeIndex:
    """Parse a column of dates; times are dropped unless a series has several a day."""
    cells = [row.cell(position) for row in rows]
    row_of = {cell: row.number for cell, row in zip(cells[::-1], rows[::-1], strict=True)}
    row_of = dict(sorted(row_of.items(), key=lambda item: item[1]))
    stamps = _stamps(row_of, context)
    written = pd.DatetimeIndex([stamps[cell][0] for cell in cells]).as_unit("us")
    offsets = pd.TimedeltaIndex([stamps[cell][1] for cell in cells])
    instants = written - offsets.fillna(pd.Timedelta(0))
    if zone := context.options.timezone:
        if offsets.hasnans:
            raise context.error("timezone needs dates that carry an offset from UTC")
        try:
            written = instants = instants.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        except (KeyError, ValueError) as error:
            raise ValueError(f"unknown timezone {zone!r}") from error
    distinct = pd.DataFrame({"name": names or "", "instant": instants, "day": written.normalize()})
    distinct = distinct.drop_duplicates(["name", "instant"])
    if distinct.duplicated(["name", "day"]).mean() > 0.3:
        in_utc = offsets.notna().any() and not zone
        context.note("several times a day: times kept" + ", in UTC" * bool(in_utc))
        return instants
    if (instants == instants.normalize()).all():
        return instants
    if (written != written.normalize()).any() and not zone:
        context.note("times dropped, dates taken as written (timezone= converts them first)")
    return written.normalize()


def _stamps(
    row_of: dict[str, int], context: Context
) -> dict[str, tuple[datetime, timedelta | None]]:
    if date_format := context.options.date_format:
        parsed = {cell: datetime.strptime(cell, date_format) for cell in row_of}
        return {cell: (at.replace(tzinfo=None), at.utcoffset()) for cell, at in parsed.items()}
    order = _decide_order(row_of, context)
    stamps = {}
    first_of_sort: dict[str, str] = {}
    for cell, row in row_of.items():
        try:
            stamps[cell] = _stamp(cell, order)
        except ValueError as error:
            raise context.error(
                f"{cell!r} is not a valid date; correct it, or give date_format=", row
            ) from error
        first_of_sort.setdefault(_sort_of(cell), cell)
    if len(first_of_sort) > 1:
        usual, odd, *_ = first_of_sort.values()
        raise context.error(f"{odd!r} is not the same sort of date as {usual!r}", row_of[odd])
    (sort,) = first_of_sort
    if sort != "days":
        context.note(f"dates are {sort}")
    return stamps


def _sort_of(cell: str) -> str:
    spelled = _split(cell)
    roles = "".join(sorted(spelled.parts)) if spelled else ""
    return {
        "s": "spreadsheet serial numbers",
        "u": "Unix times",
        "y": "years, labelled by their last day",
        "qy": "quarters, labelled by their last day",
        "my": "months, labelled by their last day",
    }.get(roles, "days")
