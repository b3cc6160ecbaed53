"""The column that says which series a row belongs to."""

import re
from collections.abc import Iterator
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.inputs.dates import split_date
from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context
from pymc_msgarch.readers.dates import DAY, read_stamps
from pymc_msgarch.readers.headers import find_heading
from pymc_msgarch.readers.numbers import is_missing, is_number
from pymc_msgarch.readers.rows import Rows, count_distinct
from pymc_msgarch.readers.tables import Table
from pymc_msgarch.readers.vocabulary import FIELDS, are_fields, clean_name, field_key, key

# 7203, 009801, 600519.SH, sz.000001, or an ISIN.
_CODE = re.compile(r"(?:[A-Za-z]{2}\.?)?\d{4,9}(?:[. ][A-Za-z]{1,4})?|[A-Z]{2}[A-Z0-9]{9}\d")
# Under these, a constant may be a description that several files share.
_VAGUE = ("name", "series", "variable", "currency")


class Names(NamedTuple):
    """A column of names."""

    position: int
    names: list[str]
    owners: np.ndarray  # each row's place in `names`
    are_tickers: bool  # and not perhaps descriptions


def find_names(
    table: Table,
    headings: list[str],
    clock: int | None,
    numeric: list[int],
    textual: list[int],
    file_name: str,
    context: Context,
) -> Names | None:
    """The names of a long table, or the ticker or code beside one series' quotes."""
    rows, wanted = table.rows, context.options.name_column
    moments = rows.map(table.key_position, hash, np.int64)
    if clock is not None:
        moments = _paired(moments, rows.map(clock, hash, np.int64))
    known = sorted(
        (p for p in numeric + textual if key(headings[p]) in vocabulary.NAME),
        key=lambda p: vocabulary.NAME.index(key(headings[p])),
    )
    whole = [
        p
        for p in numeric
        if field_key(headings[p]) not in FIELDS
        and headings[p] not in (context.options.series or ())
        and all(map(str.isdigit, rows.column(p)))
    ]
    candidates = list(dict.fromkeys(known + textual + whole))
    position: int | None
    if wanted:
        position = headings.index(find_heading(wanted, headings, "name_column", context))
    else:
        position = _by_repeated_dates(rows, moments, headings, candidates, known, whole)
    if position is None:
        position = _by_ticker(rows, headings, known, context)
    if position is None:
        position = _by_zones(table, clock, candidates, context)
    if position is None:
        values = [p for p in numeric if p not in whole]
        codes = [p for p in dict.fromkeys(known + sorted(whole + textual)) if numeric != [p]]
        position = next((p for p in codes if _holds_codes(table, p, headings, values)), None)
    if position is None:
        return None
    names, owners = _row_names(rows, moments, position, context)
    if not wanted and _holds_segments(rows, position, headings):
        names = [f"{clean_name(file_name)} {segment}" for segment in names]
    are_tickers = key(headings[position]) not in _VAGUE or _is_code(names[0])
    return Names(position, names, owners, are_tickers or bool(wanted))


def _is_code(name: str) -> bool:
    return _CODE.fullmatch(name) is not None


def _paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first * 1_000_003 + second


def _count_pairs(dates: np.ndarray, rows: Rows, position: int) -> int:
    """How many pairs of a date and a name there are; none if the names do not recur."""
    names = rows.map(position, hash, np.int64)
    return count_distinct(_paired(dates, names)) if count_distinct(names) <= len(rows) / 2 else 0


def _by_repeated_dates(
    rows: Rows,
    moments: np.ndarray,
    headings: list[str],
    candidates: list[int],
    known: list[int],
    whole: list[int],
) -> int | None:
    """The column that tells the rows of one date apart."""
    dates, pairs = count_distinct(moments), {}
    for position in candidates if dates < len(rows) else ():
        # A remark on a repeated row also tells rows apart, but only a few of them.
        enough = dates * (1 if position in known else 1.2)
        if position in whole and position not in known:
            enough = max(enough, 0.9 * len(rows))
        if (count := _count_pairs(moments, rows, position)) > enough:
            if position in known and key(headings[position]) not in _VAGUE:
                return position
            pairs[position] = count
    return next((p for p, count in pairs.items() if count >= 0.9 * max(pairs.values())), None)


def _by_ticker(rows: Rows, headings: list[str], known: list[int], context: Context) -> int | None:
    """Without shared dates, only a ticker is trusted: a company's currency or code may change."""
    for position in known:
        is_ticker = key(headings[position]) in ("symbol", "ticker", "name", "series")
        if not is_ticker or _holds_segments(rows, position, headings):
            continue
        is_text = not all(is_number(c) or is_missing(c, context) for c in rows.column(position))
        if is_text or count_distinct(rows.map(position, hash, np.int64)) == 1:
            return position
    return None


def _by_zones(
    table: Table, clock: int | None, candidates: list[int], context: Context
) -> int | None:
    """Daily bars of markets in different zones take turns, but share no time stamp."""
    rows = table.rows
    first = split_date(rows[0].cell(table.key_position))
    if not candidates or not (clock is not None or (first and (first.clock or "u" in first.parts))):
        return None
    trial = Context(context.label, context.options)
    times = read_stamps(rows, table.key_position, clock, trial).instants
    days, clocks = np.divmod(times, DAY)
    share_days = count_distinct(days) < 0.8 * count_distinct(times)
    for position in candidates:
        is_session = rows[0].cell(position).lower() in ("am", "pm")
        if is_session or _count_pairs(days, rows, position) < 0.9 * len(rows):
            continue
        names = rows.map(position, hash, np.int64)[np.argsort(times)]
        own_clocks = _count_pairs(clocks, rows, position) < 1.5 * count_distinct(clocks)
        if (share_days or own_clocks) and np.mean(names[1:] != names[:-1]) > 0.4:
            return position
    return None


def _holds_segments(rows: Rows, position: int, headings: list[str]) -> bool:
    """In the quotes of Indian exchanges, 'series' is a market segment such as EQ or BE."""
    return (
        key(headings[position]) == "series"
        and any(field_key(heading) in vocabulary.CLOSE for heading in headings)
        and all(re.fullmatch("[A-Z][A-Z0-9]", cell) for cell in rows.column(position))
    )


def _holds_codes(table: Table, position: int, headings: list[str], values: list[int]) -> bool:
    """Whether a column repeats one security's code, or a few in turn.

    Counts of shares and pegged prices are constant too, so a bare number needs more evidence.
    """
    rows, word = table.rows, key(headings[position])
    codes = [code for code, _ in islice(groupby(rows.column(position)), len(rows) // 10 + 2)]
    if len(codes) > max(1, len(rows) // 10) or len(set(codes)) < len(codes):
        return False
    if len(codes) > 1 and word in ("cusip", "isin", "sedol", "wkn"):
        return False  # these change during one security's life
    if word in vocabulary.NAME:
        return all(_is_code(code) or code.isdigit() for code in codes)
    if all(_is_code(code) and code.strip("0") for code in codes):
        if any(code[0] == "0" or not code.isdigit() for code in codes):
            return True
        if position < table.key_position:
            return True
        is_first = not values or position < values[0]
        if len(codes) > 1 or len(rows) < 5 or re.fullmatch("[125]0+", codes[0]):
            return False
        if any(field_key(heading) in vocabulary.PREFERRED for heading in headings):
            return is_first
        return (is_first and len(codes[0]) >= 6) or _are_one_price(rows, values)
    is_short = re.fullmatch("[A-Z0-9.]{1,10}", codes[0]) and not vocabulary.is_unit(codes[0])
    is_lone = len(codes) == 1 and len(rows) >= 5 and position < table.key_position
    return bool(is_short and is_lone and not are_fields(headings) and _are_one_price(rows, values))


def _are_one_price(rows: Rows, positions: list[int]) -> bool:
    """Whether two neighbouring columns stay as close as an open and a close do."""
    sample = rows.take(slice(None, None, max(1, len(rows) // 100)))
    columns = [
        pd.to_numeric(pd.Series(sample.column(p)).str.replace(",", "."), errors="coerce")
        for p in positions
    ]
    return any((abs(a - b) < 0.05 * a).mean() > 0.8 for a, b in pairwise(columns))


def _row_names(
    rows: Rows, moments: np.ndarray, position: int, context: Context
) -> tuple[list[str], np.ndarray]:
    places: dict[str, int] = {}
    owners = rows.map(position, lambda c: places.setdefault(clean_name(c), len(places)), np.int32)
    if "" in places:
        raise context.error("the series has no name", rows.numbers[np.argmax(owners == places[""])])
    counts = dict(zip(places, np.bincount(owners).tolist(), strict=True))
    for rare, usual in () if context.options.series else _similar_names(counts):
        own = owners == places[rare]
        if not np.isin(moments[own], moments[owners == places[usual]]).any():
            raise context.error(
                f"{rare!r} looks like a misspelling of {usual!r}; spell them alike, "
                "or list the names to keep in series=",
                rows.numbers[np.argmax(own)],
            )
    return list(places), owners


def _similar_names(counts: dict[str, int]) -> Iterator[tuple[str, str]]:
    """Names equal but for case, punctuation or leading zeros, and one-offs that contain another."""
    first_spelling: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: -counts[name]):
        usual = first_spelling.setdefault(key(name).lstrip("0") or name, name)
        if usual != name:
            yield name, usual
        elif counts[name] == 1:
            words = re.split(r"[\s<>&]+", name)
            yield from ((name, word) for word in words if word != name and word in counts)
