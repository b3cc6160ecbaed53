"""Finding tables among titles, notes and footers: the column of keys, the header, the rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pymc_msgarch.inputs.dates import looks_like_date
from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.blocks import split_blocks
from pymc_msgarch.readers.context import Context, listed
from pymc_msgarch.readers.dates import OTHER_CALENDAR
from pymc_msgarch.readers.numbers import is_missing, is_number
from pymc_msgarch.readers.rows import Row, Rows
from pymc_msgarch.readers.sources import Sheet

_SAMPLE_ROWS = 300
_EIGHT_DIGIT_DAY = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
# 113/03/01, 1130301, R6.3.1 or 令和6年3月1日; a month alone has no point, which prices have.
_ERA = re.compile(
    r"(1[01]\d|[HRS] ?\d\d?|[^\x00-\x7f]{1,4}(\d{1,3}|元))([-/年] ?\d\d?(?!\d)|\.\d\d?\.\d)"
    r"|1[01]\d(0[1-9]|1[0-2])[0-3]\d$"
)


@dataclass
class Table:
    """A run of rows that have a key, with the stray rows above and below it."""

    sheet: Sheet
    key_position: int
    above: list[Row]
    rows: Rows
    below: list[Row]

    @property
    def title(self) -> str:
        captions = [row.cells[0] for row in self.above if row.cells[0] and not any(row.cells[1:])]
        return ": ".join(filter(None, [self.sheet.title, *captions[-1:]]))


def choose_table(sheets: list[Sheet], context: Context) -> list[Table]:
    """The table that the user asked for, or else the first, as its blocks from left to right."""
    groups = [group for sheet in sheets for group in _find_groups(sheet, context)]
    tables = [group[0] for group in groups]
    if not tables:
        raise context.error(_why_no_table(sheets, context))
    wanted = context.options.table
    titles = [f"{number}. {table.title}".strip() for number, table in enumerate(tables, 1)]
    if isinstance(wanted, str):
        found = [i for i, table in enumerate(tables) if table.sheet.title == wanted]
        found = found or [i for i, t in enumerate(tables) if wanted.lower() in t.title.lower()]
    else:
        found = [i for i in range(len(tables)) if i + 1 == (1 if wanted is None else wanted)]
    if len(found) != 1:
        raise context.error(f"table={wanted!r} must pick one of {listed(titles, 12)}")
    table = tables[found[0]]
    if wanted is None and len(tables) > 1 and _may_continue(table, tables[1]):
        raise context.error(
            "a second table has the same header and other dates; delete the lines between them "
            "to read both as one, or give table=",
            tables[1].above[0].number,
        )
    if len(tables) > 1:
        context.note(
            f"read rows {table.rows[0].number} to {table.rows[-1].number}, table {found[0] + 1} "
            f"of {len(tables)}; table= picks among {listed(titles, 12)}"
        )
    for block in groups[found[0]]:
        check_stray_rows(block, context)
    return groups[found[0]]


def _find_groups(sheet: Sheet, context: Context) -> list[list[Table]]:
    places = [(own, _date_column(own.rows, context)) for own in split_blocks(sheet, context)]
    blocks = [[] if p is None else find_tables(own, p, context) for own, p in places]
    if len(set(map(len, blocks))) > 1:
        raise context.error(
            "series stand side by side, each with its own dates, but do not line up as one table; "
            "give every column of dates the same heading, or save each series in its own file"
        )
    return [list(group) for group in zip(*blocks, strict=True)]


def _may_continue(first: Table, second: Table) -> bool:
    if first.sheet is not second.sheet or not first.above:
        return False
    ours, theirs = (set(t.rows.column(t.key_position)) for t in (first, second))
    same_spelling = set(map(len, ours)) & set(map(len, theirs))
    same_header = first.above[-1].cells == second.above[-1].cells
    return bool(same_header and same_spelling and not ours & theirs)


def _why_no_table(sheets: list[Sheet], context: Context) -> str:
    rows = [row for sheet in sheets for row in sheet.rows.take(slice(_SAMPLE_ROWS))]
    if len(rows) < 2:
        return "there are no rows of data"
    if len(eras := [cell for row in rows for cell in row.cells[:2] if _ERA.match(cell)]) > 1:
        return f"{eras[0][:60]!r} {OTHER_CALENDAR}"
    if name := context.options.date_column:
        return f"date_column={name!r} names no column of dates; date_format= describes odd ones"
    if any(sum(looks_like_date(c) and not is_number(c) for c in row.cells) > 2 for row in rows):
        return "the dates run across the columns; transpose the table so that they run down"
    return (
        f"found no column of dates beside numbers (row {rows[1].number} starts with "
        f"{listed(rows[1].cells[:3])}); give date_column=, date_format= or separator="
    )


def _date_column(every_row: Rows, context: Context) -> int | None:
    rows, options = list(every_row.take(slice(_SAMPLE_ROWS))), context.options
    wanted = [vocabulary.key(options.date_column)] if options.date_column else vocabulary.DATE
    dated: Counter[int] = Counter()
    spelled_out: Counter[int] = Counter()
    rank: dict[int, int] = {}
    eight_digits: Counter[int] = Counter()
    for row in rows:
        for position, cell in enumerate(row.cells):
            if looks_like_date(cell, options.date_format):
                dated[position] += 1
                spelled_out[position] += not is_number(cell)
                eight_digits[position] += bool(_EIGHT_DIGIT_DAY.fullmatch(cell))
            elif not dated[position] and vocabulary.field_key(cell) in wanted:
                rank[position] = wanted.index(vocabulary.field_key(cell))
    # Prices and volumes can look like 2019 or 43831, so such dates must be labelled or come first.
    candidates = [p for p in dated if dated[p] and p in rank]
    if not options.date_column:
        # A column 'Time' of 1900, 2000, 2100 has a few cells that look like years.
        most = max([*spelled_out.values(), *eight_digits.values()], default=0)
        candidates = [p for p in candidates if spelled_out[p] or dated[p] > most / 2]
    if not candidates and not options.date_column:
        candidates = [p for p in dated if spelled_out[p] > 1]
        candidates = candidates or [p for p in dated if eight_digits[p] > max(2, 0.8 * len(rows))]
        numeric = sum(is_number(row.cell(0)) for row in rows)
        if not candidates and dated[0] > 0.9 * numeric and _could_be_calendar(rows):
            candidates = [0]
    return min(candidates, key=lambda p: (rank.get(p, 0), -dated[p], p), default=None)


def _could_be_calendar(rows: list[Row]) -> bool:
    """Unlabelled numbers count as dates if written like 202401 or 20240131, or if in order."""
    cells = [row.cells[0] for row in rows if looks_like_date(row.cells[0])]
    is_calendar = bool(cells) and cells[0].isdigit() and len(cells[0]) in (6, 8)
    return is_calendar or (len(set(cells)) > 1 and sorted(cells) in (cells, cells[::-1]))


def find_tables(sheet: Sheet, position: int, context: Context) -> list[Table]:
    """The tables whose keys stand in the given column."""
    rows = sheet.rows
    has_key = rows.map(position, context.is_key, bool)
    keyed = rows.take(has_key)
    tables: list[Table] = []
    stray: list[Row] = []
    first = count = 0
    for start, stop in pairwise([0, *np.flatnonzero(np.diff(has_key)) + 1, len(rows)]):
        if not has_key[start]:
            stray = list(rows.take(slice(start, stop)))
            continue
        if not tables or _starts_table(stray, tables[-1], context):
            tables.append(Table(sheet, position, stray, keyed, []))
            first = count
        else:
            tables[-1].below += stray
        count += stop - start
        tables[-1].rows = keyed.take(slice(first, count))
        stray = []
    if tables:
        tables[-1].below += stray
    # A key in a title or a footer makes a run without numbers, or a lone row without a header.
    if len(tables) > 1 and len(tables[0].rows) == 1 and not tables[0].above:
        del tables[0]
    return [table for table in tables if _has_numbers(table.rows, position)]


def _has_numbers(rows: Iterable[Row], position: int) -> bool:
    return any(is_number(c) for row in rows for p, c in enumerate(row.cells) if p != position)


def _starts_table(stray: list[Row], previous: Table, context: Context) -> bool:
    """Whether the rows hold a new header; the same header again, as on a new page, is not."""
    if not stray:
        return False
    headers = [row.cells for row in previous.above]
    if all(row.cells in headers for row in stray):
        return False
    position = previous.key_position
    if not _has_numbers(previous.rows, position):
        return True
    for row in stray:
        words = [c for p, c in enumerate(row.cells) if p != position and not is_missing(c, context)]
        if not words or row.cells[0].startswith("#") or _has_numbers([row], position):
            continue
        label = row.cell(position)
        if not label or context.heads_keys(label):
            return True
        if any(other.cell(position) == label for other in previous.above):
            return True
        if row is stray[-1]:  # a header or a faulty row: too risky to read on as one table
            raise not_a_key(row, position, context)
    return False


def check_stray_rows(
    table: Table, context: Context, adds_up: Callable[[Row], bool] = lambda row: False
) -> None:
    """Notes and totals are skipped; a row of numbers whose key is faulty is not."""
    position = table.key_position
    headers = [row.cells for row in table.above]
    for row in table.below:
        if row.cells in headers or not _has_numbers([row], position):
            continue
        place, label = next((p, cell) for p, cell in enumerate(row.cells) if cell)
        is_label = re.match(r"[#*© ]*[^\W\d_]{2}", label) and not is_missing(label, context)
        is_note = is_label and row.number > table.rows[-1].number
        if context.names:  # where most labels may be a misspelt name
            is_note = is_total(row, position) or adds_up(row) or bool(re.match("[#*©]|.*:$", label))
        if not is_note or (not context.names and label in table.rows.column(place)):
            raise not_a_key(row, position, context)
        context.note(f"skipped row {row.number} ({label[:40]!r}): a note or a total")


def is_total(row: Row, position: int) -> bool:
    label = next(filter(None, row.cells))
    words = set(vocabulary.words(label)) - {"grand", "sub", "net", "account", "portfolio"}
    is_alone = row.cell(position) in ("", label) and _has_numbers([row], position)
    return is_alone and bool(words) and words <= {*vocabulary.TOTAL}


def not_a_key(row: Row, position: int, context: Context) -> ValueError:
    cell = row.cell(position)[:60]
    problem = f"{cell!r} is not a date"
    if context.names:
        problem = f"no series is named {cell!r} (there are {listed([*context.names])})"
        problem = problem if cell else "numbers have no series name"
    elif _ERA.match(cell):
        return context.error(f"{cell!r} {OTHER_CALENDAR}", row.number)
    return context.error(f"{problem}; correct or delete the row", row.number, "date_format=")
