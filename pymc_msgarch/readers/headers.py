"""What the rows above a table say about each column: its series, its field, or both.

Bars without a header get their headings from how the numbers relate.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, ReadError, listed
from pymc_msgarch.readers.dates import find_clock, read_stamps
from pymc_msgarch.readers.numbers import decide_decimal, is_missing, is_number, parse_numbers
from pymc_msgarch.readers.rows import Row
from pymc_msgarch.readers.tables import Table, is_total, not_a_key
from pymc_msgarch.readers.vocabulary import FIELDS, clean_name, field_key

_HEADER_ROWS = 8
_SAMPLE_ROWS = 1000
_BAR = ("Open", "High", "Low", "Close")
_TICKER_LABELS = ("ticker", "tickers", "symbol", "symbols")


class Header(NamedTuple):
    """One heading per column and, if the file has one, a second level naming the series."""

    headings: list[str]
    owners: list[str] | None = None


def read_header(table: Table, context: Context) -> Header:
    """Read the header, and check that the rows line up with it."""
    position = table.key_position
    width = int(table.rows.widths.max())
    candidates = [
        row
        for row in table.above
        if any(not is_missing(cell, context) for p, cell in enumerate(row.cells) if p != position)
        or (len(row.cells) > 1 and "NA" in row.cells)  # a real ticker
    ]
    if context.names:  # a list of positions may open with its date or its total
        dated = [row for row in candidates[:-1] if _is_labelled(row, position)]
        candidates = [row for row in candidates if row not in dated and not is_total(row, position)]
    described = [row for row in candidates if not _is_attribute(row, position)]
    if header := _two_levels(described[-2:], position, width):
        return header
    row = _header_row(candidates, position)
    if row is None:
        return Header([""] * width if context.names else _name_bars(table, width, context))
    for later in candidates if context.names else described:
        is_wordy = _names_series(row, position) and not all(
            map(is_number, _others(later, position))
        )
        is_data = any(map(is_number, later.cells)) and (context.names or not is_wordy)
        if later.number > row.number and is_data:
            raise not_a_key(later, position, context)
    # Whole numbers may be tickers, but beside a misspelt name they are its amounts.
    codes = not context.names or not row.cell(position)
    has_values = any(is_number(cell) and not (codes and cell.isdigit()) for cell in row.cells)
    if has_values and not context.heads_keys(row.cell(position)):
        raise not_a_key(row, position, context)
    headings = [clean_name(cell) for cell in row.cells]
    if position == 0 and len(headings) == width - 1 and not (context.names or _is_labelled(row, 0)):
        headings.insert(0, "")  # R leaves out the heading of its row names
    for data in table.rows.take(table.rows.widths > len(headings)):
        if any(data.cells[len(headings) :]):
            raise context.error(
                f"{len(data.cells)} cells under {len(headings)} headings; a decimal comma, or "
                "any other separator within a cell, needs quotation marks",
                data.number,
            )
    earlier = [other for other in described[-_HEADER_ROWS:] if other.number < row.number]
    return (
        _with_owners(headings, earlier, position)
        or _two_levels(candidates[-2:], position, width)  # series named after currencies
        or _split_compound(headings, position)
        or Header(headings)
    )


def find_heading(wanted: str, headings: list[str], option: str, context: Context) -> str:
    found = [h for h in headings if vocabulary.key(h) == vocabulary.key(wanted)]
    if not found:
        raise context.error(f"{option}={wanted!r} is not among {listed(headings, 15)}")
    return wanted if wanted in found else found[0]


def _is_labelled(row: Row, position: int) -> bool:
    return field_key(row.cell(position)) in vocabulary.DATE


def _others(row: Row, position: int) -> list[str]:
    return [cell for p, cell in enumerate(row.cells) if p != position and cell]


def _names_series(row: Row, position: int) -> bool:
    label = field_key(row.cell(position))
    return label in (*vocabulary.NAME, *_TICKER_LABELS) and label not in vocabulary.ATTRIBUTES


def _is_attribute(row: Row, position: int) -> bool:
    """Whether a row gives currencies, units or the like, and so names nothing."""
    if _names_series(row, position):
        return False
    are_units = all(map(vocabulary.is_unit, _others(row, position)))
    return are_units or field_key(row.cell(position)) in vocabulary.ATTRIBUTES


def _header_row(candidates: list[Row], position: int) -> Row | None:
    if not candidates:
        return None
    labelled = [row for row in candidates[-3:] if _is_labelled(row, position)]
    last = (labelled or candidates)[-1]
    cells = _others(last, position)
    # Titles do not span the table.
    full = [
        row
        for row in reversed(candidates[-_HEADER_ROWS:])
        if row.number <= last.number
        and len(set(_others(row, position))) >= len(cells)
        and not _is_attribute(row, position)
    ]
    named = [row for row in full if _names_series(row, position) or _is_labelled(row, position)]
    if labelled:
        # 'Date,USD,EUR' is a header of exchange rates, unless tickers stand above it.
        are_rates = len(set(cells)) == len(cells) and all(map(str.isalpha, cells))
        if are_rates:
            full = named = [row for row in named if field_key(row.cell(position)) in _TICKER_LABELS]
        return (named or full or [last])[0] if _is_attribute(last, position) else last
    if any(field_key(cell) in vocabulary.PREFERRED for cell in cells):
        return last
    # Vendors have their own short signs for currencies, such as 'E' and 'SF' beside 'U$'.
    are_signs = all(len(cell) <= 3 for cell in cells) and (
        len(set(cells)) < len(cells) or any(re.search("[$€£¥]", cell) for cell in cells)
    )
    if _is_attribute(last, position) or are_signs:
        full = [row for row in full if row is not last]
        if not last.cell(position) and len(set(cells)) == len(cells) > 2 and not are_signs:
            full = [row for row in full if not row.cell(position)]  # or it is a title over rates
        # A lone column of rates below a title, such as 'Base,Euro' above 'Currency,USD'.
        if len(cells) == 1 and last.cell(position) and not named:
            return last
        return (named or full or [last])[0]
    return (named or [last])[0]


def _with_owners(headings: list[str], earlier: list[Row], position: int) -> Header | None:
    """Fields that repeat, with the row above them that tells their series apart."""
    places = [p for p, heading in enumerate(headings) if heading and p != position]
    fields = [headings[p] for p in places]
    has_field = any(field_key(field) in FIELDS for field in fields)
    descriptions = [
        row
        for row in earlier
        if any(field_key(cell) in vocabulary.PREFERRED for cell in _others(row, position))
        and not _names_series(row, position)
    ]
    repeats = len(set(fields)) < len(fields) and (has_field or len(set(fields)) == 1)
    if not repeats and not (has_field and descriptions):
        return None
    for row in sorted(earlier[::-1], key=lambda row: not _names_series(row, position)):
        owners = _spread(row, position, len(headings))
        pairs = {(owners[p], headings[p]) for p in places if owners[p]}
        is_title = not repeats and row.cell(position) and not _names_series(row, position)
        if len(pairs) == len(places) and row not in descriptions and not is_title:
            return Header(headings, owners)
    return None


def _two_levels(rows: list[Row], position: int, width: int) -> Header | None:
    """A row of fields and a row of tickers, in either order, as yfinance and Bloomberg write."""
    if len(rows) < 2:
        return None
    for field_row, owner_row in (rows, rows[::-1]):
        fields, owners = _spread(field_row, position, width), _spread(owner_row, position, width)
        known = [field_key(field) for field in fields if field_key(field) in FIELDS]
        if 2 * len(known) < width - 1 or not set(known) & set(vocabulary.PREFERRED):
            continue
        labelled = vocabulary.key(owner_row.cell(position)) in _TICKER_LABELS
        # A caption such as 'Prices' above 'Open, High, Close' does not make those tickers.
        not_tickers = sum(field_key(o) in FIELDS or field_key(o) in vocabulary.NAME for o in owners)
        if labelled or (len(set(known)) < len(known) and 2 * not_tickers < width - 1):
            return Header(fields, owners)
    return None


def _spread(row: Row, date_position: int, width: int) -> list[str]:
    """Repeat each heading over the merged cells to its right."""
    headings, last = [], ""
    for position in range(width):
        last = "" if position == date_position else clean_name(row.cell(position)) or last
        headings.append(last)
    return headings


def _split_compound(headings: list[str], date_position: int) -> Header | None:
    """Headings such as 'AAPL.Close' or 'Close_AAPL', if all are so and a series has several."""
    fields, owners = [], []
    for position, heading in enumerate(headings):
        splits = [("", "")] if position == date_position or not heading else _splits(heading)
        if not splits or field_key(heading) in FIELDS:
            return None
        field, owner = max(splits, key=lambda split: len(split[0]))
        fields.append(field)
        owners.append(owner)
    named = list(filter(None, owners))
    return Header(fields, owners) if len(set(named)) < len(named) else None


def _splits(heading: str) -> list[tuple[str, str]]:
    cuts = re.finditer(r"[._ :|-]+", heading)
    halves = [(heading[: cut.start()], heading[cut.end() :]) for cut in cuts]
    both_ways = halves + [(right, left) for left, right in halves]
    return [(field, owner) for field, owner in both_ways if owner and field_key(field) in FIELDS]


def _name_bars(table: Table, width: int, context: Context) -> list[str]:
    """Headings for a table without any: empty, except over an open, high, low and close."""
    headings, own = [""] * width, table.key_position
    rows = table.rows.take(slice(_SAMPLE_ROWS))
    clock = find_clock(rows, own, headings, context)
    others = [p for p in range(width) if p not in (own, clock)]
    numeric = [p for p in others if any(map(is_number, rows.column(p)))]
    if len(numeric) < 4:
        return headings
    # Notes and errors wait for the reading of the whole table.
    trial = Context(context.label, context.options)
    decimal = decide_decimal(rows, numeric, table.sheet.separator, context)
    columns = [parse_numbers(rows, p, f"column {p + 1}", decimal, trial).values for p in numeric]
    found = _find_bars(columns, fewest=1 if len(numeric) > 4 else 10)
    if found is None:
        return headings
    high, low, first, second = found
    try:
        times = read_stamps(rows, own, clock, trial).instants
    except ReadError:
        times = read_stamps(table.rows, own, clock, trial).instants[:_SAMPLE_ROWS]
    names = [rows.map(p, hash, np.int64) for p in others if p not in numeric]
    order = np.lexsort([times, *names[:1]])
    # A bar opens near the close of the one before.
    forward, backward = (
        np.nanmedian(np.abs(columns[a][order][1:] - columns[b][order][:-1])) if len(rows) > 9 else 0
        for a, b in ((first, second), (second, first))
    )
    if backward < forward / 2:
        first, second = second, first
    elif forward >= backward / 2 and not first < high < low < second:
        return headings
    for index, heading in zip((first, high, low, second), _BAR, strict=True):
        headings[numeric[index]] = heading
    places = ", ".join(str(numeric[index] + 1) for index in (first, high, low, second))
    context.note(f"no header: assumed that columns {places} are the open, high, low and close")
    return headings


def _find_bars(columns: Sequence[np.ndarray], fewest: int) -> tuple[int, int, int, int] | None:
    """Four neighbouring columns of which two bound the others: high, low, and the other two."""
    for start in range(len(columns) - 3):
        four = np.column_stack(columns[start : start + 4])
        four = four[np.isfinite(four).all(axis=1)]
        if len(four) < fewest:
            continue
        # Vendors' bars have a few faulty rows.
        is_high = (four == four.max(axis=1, keepdims=True)).mean(axis=0)
        is_low = (four == four.min(axis=1, keepdims=True)).mean(axis=0)
        high = int(is_high.argmax())
        low = max({0, 1, 2, 3} - {high}, key=is_low.__getitem__)  # a fund's four are all equal
        if np.mean(four < 0) > 0.15 or min(is_high[high], is_low[low]) < 0.98:
            continue
        first, second = sorted({0, 1, 2, 3} - {high, low})
        moves = np.sign(four[:, first] - four[:, second])
        cross = len(four) < 10 or abs(moves.sum()) <= 0.7 * np.count_nonzero(moves)
        # Among many series some four are in order by chance, but then many steps apart.
        widest = 0.2 * np.median(four)
        if len(columns) > 8 and len(four) > 1:
            widest = min(widest, 3 * np.abs(np.diff(four[:, high])).mean())
        if cross and np.median(np.ptp(four, axis=1)) < widest:
            return start + high, start + low, start + first, start + second
    return None


def check_not_bars(names: list[str], columns: Sequence[np.ndarray], context: Context) -> None:
    """Refuse an open, high, low and close under unknown headings: they are not four series."""
    if not context.options.series and (found := _find_bars([c[:100_000] for c in columns], 10)):
        raise context.error(
            f"{listed(names[min(found) : max(found) + 1])} look like one series' open, high, low "
            "and close; name the close with column=, or if they are four series, list them in "
            "series="
        )
