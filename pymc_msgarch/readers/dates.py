"""A table's dates: the order of day and month, times of day, and time zones.

The order of day and month is decided once for a whole column, never row by row.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.inputs.dates import CLOCK, read_clock, read_day, read_stamp, split_date
from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, listed
from pymc_msgarch.readers.numbers import is_missing
from pymc_msgarch.readers.rows import Rows, count_distinct

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SORTS = {
    "s": "spreadsheet serial numbers",
    "fu": "Unix times",
    "y": "years, labelled by their last day",
    "qy": "quarters, labelled by their last day",
    "my": "months, labelled by their last day",
}
OTHER_CALENDAR = (
    "has a year of another calendar; write Gregorian dates, as by adding 1911 to Taiwan's years, "
    "1925, 1988 or 2018 to Japan's Showa, Heisei or Reiwa era, or -543 to Thailand's"
)
# Times are whole microseconds since 1970, and offsets from UTC whole seconds.
_EPOCH, _TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
_SECOND = 10**6
_HOUR = 3600 * _SECOND
DAY = 24 * _HOUR
_NO_OFFSET = 2**30
_SAMPLE_ROWS = 1000
# 93000, 9.30, 9h30, or a fraction of a day.
_NUMERIC_CLOCK = re.compile(r"\d{1,6}|\d\d?[.h]\d\d|0[.,]\d+|\d\.\d+e-\d+")
_STAMP = np.dtype([("time", np.int64), ("offset", np.int32)])


class Stamps(NamedTuple):
    """The time of each row."""

    written: np.ndarray
    instants: np.ndarray  # in UTC where the file gives an offset
    has_offsets: bool


def find_clock(rows: Rows, date_position: int, headings: list[str], context: Context) -> int | None:
    """The column that holds the time of day, if the table keeps it apart from the date."""
    sample = rows.take(slice(_SAMPLE_ROWS))
    dates_repeat = len(set(sample.column(date_position))) < 0.7 * len(sample)
    for position in sorted(range(len(headings)), key=lambda p: abs(p - date_position - 0.1)):
        word = vocabulary.field_key(headings[position])
        cells = [c for c in sample.take(slice(50)).column(position) if not is_missing(c, context)]
        if position == date_position or not cells:
            continue
        if sum(bool(CLOCK.match(_bare(cell))) for cell in cells) > 0.8 * len(cells):
            return position
        # Plain numbers are times only on evidence, since TIME and ORA are tickers too.
        if all(map(_NUMERIC_CLOCK.fullmatch, cells)) and word not in vocabulary.NAME:
            distinct = set(sample.column(position))
            if word in vocabulary.TIME and (dates_repeat or len(distinct) == 1):
                return position
            if dates_repeat and _tick_evenly(distinct):
                return position
    return None


def _bare(cell: str) -> str:
    """A time without a word after it, such as 'Uhr' or 'EST', that gives no offset."""
    return re.sub(r" ?(?:uhr|hrs?|h|(?<= )(?!gmt)[a-z]{1,3}t)$", "", cell.lower())


def _tick_evenly(cells: set[str]) -> bool:
    """Whether numbers such as 0930 or 093000 are the times of bars, and not codes."""
    if len(cells) < 3 or not all(re.fullmatch(r"[0-2]\d[0-5]\d(00)?", cell) for cell in cells):
        return False
    steps = np.diff(sorted(60 * int(cell[:2]) + int(cell[2:4]) for cell in cells))
    step = np.median(steps)
    return bool(np.mean(steps == step) > 0.7 and (step % 5 == 0 or len(cells) >= 45))


def read_stamps(rows: Rows, position: int, clock: int | None, context: Context) -> Stamps:
    """Parse a column of dates, with the times of day from another if `clock` is given."""
    stamps = _read_dates(rows, position, context)
    written, offsets = stamps["time"].copy(), stamps["offset"]
    if clock is not None and not (written % DAY).any():
        times = _read_clocks(rows, clock, context)
        written += times["time"]
        offsets = np.where(times["offset"] == _NO_OFFSET, offsets, times["offset"])
    known = offsets != _NO_OFFSET
    instants = written - np.where(known, offsets, 0) * np.int64(_SECOND) if known.any() else written
    if zone := context.options.timezone:
        if not known.all():
            raise context.error("timezone needs dates that carry an offset from UTC")
        try:
            local = pd.DatetimeIndex(instants.view("M8[us]"), tz="UTC").tz_convert(zone)
        except (KeyError, ValueError) as error:
            raise ValueError(f"unknown timezone {zone!r}") from error
        written = instants = local.tz_localize(None).to_numpy().view(np.int64)
    return Stamps(written, instants, bool(known.any()))


def _packed(time: timedelta, offset: timedelta | None) -> tuple[int, int]:
    return time // _TICK, _NO_OFFSET if offset is None else int(offset.total_seconds())


def _read_dates(rows: Rows, position: int, context: Context) -> np.ndarray:
    date_format = context.options.date_format
    order = "" if date_format else _decide_order(rows, position, context)
    first_of_sort: dict[str, str] = {}
    # Milliseconds of 1976 have twelve digits, and a few of them pass for 199411200000.
    is_1976 = any(len(cell) == 12 and "u" in _parts(cell) for cell in rows.column(position))

    def parse(cell: str) -> tuple[int, int]:
        if date_format:
            time = datetime.strptime(cell, date_format)
            return _packed(time.replace(tzinfo=None) - _EPOCH, time.utcoffset())
        text = cell + "000" if is_1976 and len(cell) == 12 and cell.isdigit() else cell
        try:
            time, offset = read_stamp(text, order)
        except ValueError as error:
            raise context.error(
                f"{cell!r} is not a valid date; correct it, or give date_format=",
                rows.number_of(position, cell),
            ) from error
        first_of_sort.setdefault(_SORTS.get("".join(sorted(_parts(text))), "days"), cell)
        return _packed(time - _EPOCH, offset)

    stamps = rows.map(position, parse, _STAMP)
    if len(first_of_sort) > 1:
        usual, odd, *_ = first_of_sort.values()
        raise context.error(
            f"{odd!r} is not the same sort of date as {usual!r}", rows.number_of(position, odd)
        )
    if not 1500 < (_EPOCH + int(np.median(stamps["time"])) * _TICK).year < 2400 and not date_format:
        raise context.error(f"{rows[0].cell(position)!r} {OTHER_CALENDAR}", rows[0].number)
    for sort in first_of_sort.keys() - {"days"}:
        context.note(f"dates are {sort}")
    return stamps


def _read_clocks(rows: Rows, position: int, context: Context) -> np.ndarray:
    # Spreadsheets drop the zeros from 000500, so only the longest number shows the format.
    digits = max((len(cell) for cell in rows.column(position) if cell.isdigit()), default=0)
    digits += digits % 2
    has_fractions = any(re.match(r"0[.,]\d{3}|0[.,]\d$|.*e-", c) for c in rows.column(position))

    def parse(cell: str) -> tuple[int, int]:
        text = _bare(cell)
        if is_missing(cell, context):
            return 0, _NO_OFFSET
        try:
            if has_fractions and ":" not in text:
                return _SECOND * round(86400 * float(text.replace(",", "."))), _NO_OFFSET
            if text.isdigit():
                text = ":".join(re.findall("..", text.zfill(digits).ljust(4, "0")))
            if clock := CLOCK.match(re.sub(r"^(\d\d?)[.h]", r"\1:", text)):
                return _packed(*read_clock(clock))
        except ValueError:
            pass
        raise context.error(f"{cell[:60]!r} is not a time of day", rows.number_of(position, cell))

    return rows.map(position, parse, _STAMP)


def _parts(cell: str) -> dict[str, str]:
    spelled = split_date(cell)
    return spelled.parts if spelled else {}


def _decide_order(rows: Rows, position: int, context: Context) -> str:
    open_cells: dict[tuple[str, ...], str] = {}

    def collect(cell: str) -> None:
        if not cell[:4].isdigit() and "c" in (parts := _parts(cell)):
            open_cells.setdefault(tuple(parts.values()), cell)

    rows.map(position, collect, bool)
    if not open_cells:
        return "ymd"
    order = context.options.date_order
    if order is None:
        cells = list(open_cells.values())
        short_years = all(len(year) == 2 for _, _, year in open_cells)
        readings: dict[str, list[datetime]] = {}
        faults = []
        for order in ("dmy", "mdy", "ymd") if short_years else ("dmy", "mdy"):
            days: list[datetime] = []
            try:
                days.extend(read_day(_parts(cell), order) for cell in cells)
                readings[order] = days
            except ValueError:
                faults.append((cells[len(days)], _ORDER_NAMES[order]))
        if not readings:
            problems = (
                f"{cell!r} in row {rows.number_of(position, cell)} is no date {way}"
                for cell, way in faults
            )
            raise context.error(f"{', and '.join(problems)}; spell all dates one way")
        _drop_scattered(readings)
        for cell, *days in zip(cells, *readings.values(), strict=True):
            if len(set(days)) > 1:
                choices = (
                    f"{day:%Y-%m-%d} (date_order='{order}')"
                    for order, day in zip(readings, days, strict=True)
                )
                raise context.error(
                    f"{cell!r} could be {' or '.join(choices)}", rows.number_of(position, cell)
                )
        order = next(iter(readings))
    context.note(f"dates are {_ORDER_NAMES[order]} (date_order='{order}')")
    return order


def _drop_scattered(readings: dict[str, list[datetime]]) -> None:
    """31/01/24 could be 2031, but taking days for years scatters the dates over decades."""
    if len(readings.get("ymd", ())) <= 2 or len(readings) == 1:
        return
    widest = {order: np.diff(np.sort(np.array(days))).max() for order, days in readings.items()}
    year_last = min(gap for order, gap in widest.items() if order != "ymd")
    if widest["ymd"] > 5 * year_last:
        del readings["ymd"]
    elif year_last > 5 * widest["ymd"]:
        for order in widest.keys() - {"ymd"}:
            del readings[order]


def label_rows(
    stamps: Stamps, observed: Iterator[tuple[str, np.ndarray]], context: Context
) -> np.ndarray:
    """Each row's label: its day, or its time if the series have several values a day.

    `observed` gives each series' rows that hold a value.
    """
    written, instants, _ = stamps
    if not (instants % DAY).any():
        return instants
    if not (written % DAY).any():
        return written
    times = days = 0
    # Series of one market share their rows, which are then judged once.
    markets: dict[int, tuple[list[str], np.ndarray]] = {}
    for name, rows in observed:
        times += count_distinct(instants[rows])
        days += count_distinct(written[rows] // DAY)
        if len(rows):
            markets.setdefault(hash(rows.tobytes()), ([], rows.astype(np.int32)))[0].append(name)
    zone = context.options.timezone
    if days < 0.7 * times:
        in_utc = stamps.has_offsets and not zone
        context.note("several times a day: times kept" + ", in UTC" * in_utc)
        return instants
    labels = written - written % DAY
    if not zone:
        context.note("times dropped, dates taken as written (timezone= converts them first)")
        if moved := _date_local_midnights(stamps, list(markets.values()), labels):
            context.note(
                f"the times of {listed(moved)} are midnight in another zone, so they take that "
                "zone's dates (timezone= sets one zone for all)"
            )
    return labels


def _date_local_midnights(
    stamps: Stamps, markets: Sequence[tuple[list[str], np.ndarray]], labels: np.ndarray
) -> list[str]:
    """Daily bars stamped at midnight east of Greenwich fall on the day before in UTC.

    Corrects the labels of the series whose stamps show this, and returns their names.
    """
    written, instants, has_offsets = stamps
    in_utc = has_offsets and np.array_equal(written, instants)
    clocks = (instants - 1) % DAY + 1  # midnight is 24:00, next to its 23:00 in summer
    early = [rows for _, rows in markets if (instants[rows] % DAY < 10 * _HOUR).all()]
    others = np.unique(labels[np.concatenate(early)]) if early else labels[:0]
    moved, unused = [], np.ones(len(labels), bool)
    moved_clocks: set[int] = set()
    for names, rows in markets:
        unused[rows] = False
        if has_offsets and not in_utc and set(np.unique(written[rows] % DAY)) == {0, 23 * _HOUR}:
            labels[rows] = written[rows] + -written[rows] % DAY  # only summer time differs
            moved += names
            continue
        own = np.unique(clocks[rows])
        ahead = instants[rows] - clocks[rows] + DAY
        is_fixed = own[0] >= 11 * _HOUR and np.ptp(own) <= _HOUR and not (own % (_HOUR // 4)).any()
        if not is_fixed or (ahead == labels[rows]).all():
            continue
        share = np.bincount((labels[rows] // DAY + 3) % 7, minlength=7) / len(rows)
        # Sundays without Fridays are also the week of Tel Aviv and Riyadh, so the hour must be
        # too late for their close.
        is_late = own[0] >= 21 * _HOUR or (
            (in_utc or len(others) > 0)
            and (own[-1] >= 13 * _HOUR or (len(own) > 1 and not own[0] % _HOUR))
        )
        starts_early = is_late and len(rows) >= 5 and share[6] > 0.1 and share[4] < 0.03
        misses, misses_ahead = (
            np.isin(x, others, invert=True).sum() for x in (labels[rows], ahead)
        )
        matches_others = misses >= max(3, len(rows) / 2) and misses_ahead < misses / 4
        if own[-1] == DAY or starts_early or matches_others:
            labels[rows] = ahead
            moved += names
            moved_clocks.update(own.tolist())
    empty = unused & np.isin(clocks, list(moved_clocks))
    labels[empty] = instants[empty] - clocks[empty] + DAY
    return moved
