"""The layout of a table: which cells belong to which series."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.blocks import check_one_calendar
from pymc_msgarch.readers.context import Context, listed
from pymc_msgarch.readers.headers import Header, find_heading
from pymc_msgarch.readers.names import find_names
from pymc_msgarch.readers.numbers import is_missing, is_number
from pymc_msgarch.readers.rows import count_distinct
from pymc_msgarch.readers.tables import Table
from pymc_msgarch.readers.vocabulary import PREFERRED, are_fields, clean_name, field_key, key

# Such a column is a series that we cannot parse, which calls for an error, not for skipping it.
_WITH_ODD_UNIT = re.compile(r"\d+[.,]\d+ ?\D{1,6}|\D{1,4} \d+[.,]\d+")
_COUNTERS = ("", "index", "id", "no", "nr", "row", "rank", "unnamed0")


class Layout(NamedTuple):
    """The columns to read and what they are called."""

    names: list[str]
    columns: list[int]  # of each series; a long table has one for all
    numeric: list[int]  # every column of numbers, read or not
    clock: int | None  # the column of times of day
    named_by: str  # 'file', 'ticker' or 'heading'
    field: str = ""  # the heading chosen, such as 'Adj Close'; empty in a wide table
    owners: np.ndarray | None = None  # in a long table, each row's place in `names`


def find_layout(
    table: Table, header: Header, clock: int | None, file_name: str, context: Context
) -> Layout:
    """Tell a wide, a long and a one-series table apart."""
    headings, rows = header.headings, table.rows
    numeric, textual = sort_columns(table, headings, clock, context)
    if header.owners is not None:
        names, kinds = [header.owners[p] for p in numeric], {headings[p] for p in numeric}
        are_all_values = not set(map(field_key, kinds)) & {*vocabulary.OTHER, *vocabulary.RETURN}
        one_each = len(set(names)) == len(names) and all(names)
        if len(kinds) > 1 and one_each and are_all_values and not context.options.column:
            context.note(f"read each series' only column: {listed(sorted(kinds))}")
            return Layout(names, numeric, numeric, clock, "ticker")
        field = _choose_field([headings[p] for p in numeric], context)
        columns = [p for p in numeric if headings[p] == field]
        names = _distinct([header.owners[p] for p in columns], context)
        if lacking := sorted({header.owners[p] for p in numeric} - set(names)):
            raise context.error(f"{listed(lacking)} has no {field!r}; choose with column=")
        if "" in names:
            raise context.error(f"column {columns[names.index('')] + 1} has no name above it")
        return Layout(names, columns, numeric, clock, "ticker", field)

    found = find_names(table, headings, clock, numeric, textual, file_name, context)
    place = None if found is None else found.position
    numeric = [p for p in numeric if p != place]
    if not numeric:
        raise context.error("there is no column of numbers")
    names, owners, named_by = [clean_name(file_name)], None, "file"
    if found is not None:
        names, owners = found.names, found.owners
        named_by = "ticker" if found.are_tickers else "heading"
    labels = [headings[p] for p in numeric]
    is_long = len(names) > 1
    # Beside a ticker or a code, the columns are that one series' fields, whatever their headings.
    is_one = found is not None and found.are_tickers
    is_one = is_one and not set(labels) & set(context.options.series or ())
    if len(numeric) > 1 and not all(labels) and not are_fields(labels):
        raise context.error(
            f"column {numeric[labels.index('')] + 1} has numbers but no heading; "
            "add a header row that names every column"
        )
    if is_long or is_one or context.options.column or are_fields(labels) or labels == [""]:
        field = _choose_field(labels, context)
        unread = [h for h in headings if field_key(h) in PREFERRED and h not in labels]
        if unread and field_key(field) in vocabulary.OTHER and not context.options.column:
            raise context.error(f"{unread[0]!r} has no numbers; give column= to read another")
        if place is not None:
            context.note(f"series are named by name_column={headings[place]!r}")
        elif field and not are_fields(labels):
            names, named_by = [field], "heading"
        columns = [p for p in numeric if headings[p] == field]
        if len(columns) > 1:
            raise context.error(f"several columns are headed {field!r}; give each its own name")
        return Layout(names, columns, numeric, clock, named_by, field, owners if is_long else None)

    check_one_calendar(rows, table.key_position, headings, numeric + textual, context)
    note_ignored(textual, headings, "text, not numbers", context)
    return Layout(_distinct(labels, context), numeric, numeric, clock, "heading")


def sort_columns(
    table: Table, headings: list[str], clock: int | None, context: Context
) -> tuple[list[int], list[int]]:
    """The columns with any number, and those with only text; the rest are empty or counters."""
    rows, numeric, textual, empty = table.rows, [], [], []
    for position in sorted({*range(len(headings))} - {table.key_position, clock}):
        first = rows.take(slice(20)).column(position)
        if any(map(_is_value, first)) or rows.map(position, _is_value, bool).any():
            numeric.append(position)
        elif not all(is_missing(cell, context) for cell in rows.column(position)):
            textual.append(position)
        elif headings[position]:
            empty.append(position)
    note_ignored(empty, headings, "empty", context)
    counters = [p for p in numeric if _is_counter(headings[p], table, p, context)]
    if counters != numeric:
        numeric = [p for p in numeric if p not in counters]
        note_ignored(counters, headings, "only a counter of rows or periods", context)
    last = numeric[-1] if numeric else 0
    for row in rows.take((table.key_position + 1 < rows.widths) & (rows.widths <= last)):
        problem = f"only {len(row.cells)} cells under {len(headings)} headings"
        raise context.error(f"{problem}; complete or delete the row", row.number)
    return numeric, textual


def note_ignored(positions: list[int], headings: list[str], why: str, context: Context) -> None:
    if labels := [headings[p] or f"column {p + 1}" for p in positions]:
        context.note(f"ignored {listed(labels)}: {why}")


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_WITH_ODD_UNIT.fullmatch(cell))


def _is_counter(heading: str, table: Table, position: int, context: Context) -> bool:
    """Whether a column numbers the rows, perhaps anew each year, or repeats a part of the date."""
    rows, asked = table.rows, (context.options.column, *(context.options.series or ()))
    if heading in asked or not all(cell.isdecimal() for cell in rows.column(position)):
        return False
    if key(heading) in ("year", "quarter", "month", "week", "day"):
        return True
    counts = rows.map(position, float, float)
    keys = rows.map(table.key_position, hash, np.int64)
    if max(count_distinct(counts), count_distinct(keys)) < 0.9 * len(rows):
        return False  # the codes of a long table, which also start anew
    is_labelled = key(heading) in _COUNTERS if heading else position < table.key_position
    fewest = 20 if counts.min() > 1 else 1 if is_labelled else 5
    pairs = ((own[:-1], own[1:]) for own in (counts, counts[::-1]))
    counts_up = any(((b == a + 1) | ((b == 1) & (a > 1))).sum() >= 0.9 * len(a) for a, b in pairs)
    return counts_up and len(rows) >= fewest and field_key(heading) not in vocabulary.FIELDS


def _choose_field(headings: list[str], context: Context) -> str:
    distinct = list(dict.fromkeys(headings))
    known = [heading for heading in distinct if field_key(heading) in PREFERRED]
    if context.options.column:
        field = find_heading(context.options.column, distinct, "column", context)
    elif known:
        field = min(known, key=lambda heading: PREFERRED.index(field_key(heading)))
    elif len(distinct) == 1:
        field = distinct[0]
    else:
        raise context.error(f"cannot tell which of {listed(distinct, 15)} to read; give column=")
    if field:
        unadjusted = field_key(field) in vocabulary.CLOSE
        context.note(f"read column={field!r}" + ", which may not allow for splits" * unadjusted)
    return field


def _distinct(names: list[str], context: Context) -> list[str]:
    counts = Counter(names)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise context.error(f"several columns are headed {listed(repeated)}; rename them")
    return names
