"""What the rows above a table say about each column: its series, its field, or both."""

import re
from typing import NamedTuple

from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, Row
from pymc_msgarch.readers.numbers import is_missing, is_number
from pymc_msgarch.readers.tables import Table, not_a_date
from pymc_msgarch.readers.vocabulary import FIELDS, clean_name, field_key

_UNIT = re.compile(r"[(\[].*[)\]]|[%$€£¥]|percent|usd|eur|gbp|index|points", re.IGNORECASE)
_TICKER_LABELS = ("ticker", "tickers", "symbol", "symbols")


class Header(NamedTuple):
    """One heading per column and, if the file has one, a second level naming the series."""

    headings: list[str]
    owners: list[str] | None = None


def read_header(table: Table, context: Context) -> Header:
    """Read the header, and check that the rows line up with it."""
    position = table.date_position
    width = max(len(row.cells) for row in table.rows)
    candidates = [
        row
        for row in table.above
        if any(not is_missing(cell, context) for p, cell in enumerate(row.cells) if p != position)
        or (len(row.cells) > 1 and "NA" in row.cells)  # a real ticker
    ]
    if header := _two_levels(candidates[-2:], position, width):
        return header
    row = _header_row(candidates, position)
    if row is None:
        return Header([""] * width)
    for later in candidates[candidates.index(row) + 1 :]:
        if any(is_number(cell) for cell in later.cells):
            raise not_a_date(later, position, context)
    if any(is_number(cell) and not cell.isdigit() for cell in row.cells) and not _is_labelled(
        row, position
    ):
        raise not_a_date(row, position, context)
    headings = [clean_name(cell) for cell in row.cells]
    if position == 0 and len(headings) == width - 1 and not _is_labelled(row, 0):
        headings.insert(0, "")  # R leaves out the heading of its row names
    for data in table.rows:
        if any(data.cells[len(headings) :]):
            raise context.error(
                f"{len(data.cells)} cells under {len(headings)} headings; a number or name that "
                "contains the separator needs quotation marks",
                data.number,
            )
    return _split_compound(headings, position) or Header(headings)


def _is_labelled(row: Row, position: int) -> bool:
    return field_key(row.cell(position)) in vocabulary.DATE


def _header_row(candidates: list[Row], position: int) -> Row | None:
    for row in reversed(candidates[-3:]):
        if _is_labelled(row, position):
            return row
    if len(candidates) > 1 and not candidates[-1].cell(position):
        names, last = candidates[-2:]
        are_units = all(_UNIT.fullmatch(cell) for cell in last.cells if cell)
        if are_units and sum(map(bool, names.cells)) >= sum(map(bool, last.cells)):
            return names
    return candidates[-1] if candidates else None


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
