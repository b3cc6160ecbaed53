"""Series pasted side by side, each with its own column of dates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pymc_msgarch.inputs.dates import looks_like_date
from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context
from pymc_msgarch.readers.numbers import is_missing, is_number
from pymc_msgarch.readers.rows import Row, Rows
from pymc_msgarch.readers.sources import Sheet
from pymc_msgarch.readers.vocabulary import clean_name, field_key, key

_SAMPLE_ROWS = 100
_PARTS_OF_DATES = ("day", "week", "month", "period", "time", "year", "data")


def split_blocks(sheet: Sheet, context: Context) -> list[Sheet]:
    """One sheet for each column of dates and the values that belong to it."""
    rows = sheet.rows
    spread = range(_SAMPLE_ROWS, len(rows), max(1, len(rows) // _SAMPLE_ROWS))
    sample = [*rows.take(slice(_SAMPLE_ROWS)), *(rows[index] for index in spread)]
    dates, numeric, header = _survey(sample, context)
    headings = defaultdict(str, enumerate(header.cells))
    calendars = _calendars(dates, headings)
    if len(calendars) < 2 or not any(headings.values()):
        return [sheet]
    first, width = calendars[0], int(rows.widths.max())
    start = int(first > 0 and _numbers_rows(sample))
    values = [p for p in numeric if p >= start and p not in calendars]
    lead = [_stem(headings[p]) for p in range(start, first)]
    if values and values[0] < first and values[-1] < calendars[-1]:
        cuts = [p + 1 for p in calendars[:-1]]  # each series' dates stand to its right
    elif all(lead == [_stem(headings[q]) for q in range(p - len(lead), p)] for p in calendars):
        cuts = [p - len(lead) for p in calendars[1:]]
    else:
        cuts = calendars[1:]
    spans = list(pairwise([start, *cuts, width]))
    labels = [[headings[p] for p in values if left <= p < right] for left, right in spans]
    body = rows.take(rows.numbers > header.number)
    has_one_heading = len({_stem(headings[p]) for p in calendars}) == 1
    for (left, right), own in zip(spans, labels, strict=True):
        cells = (c for p in range(left, right) if p not in calendars for c in body.column(p))
        if not own and not (has_one_heading and all(is_missing(c, context) for c in cells)):
            return [sheet]
    if not has_one_heading:
        # Under other headings, further dates may be days of settlement, expiry or payment.
        fields = {frozenset(map(field_key, own)) & set(vocabulary.PREFERRED) for own in labels}
        are_plain = all(_stem(headings[p]) in vocabulary.DATE for p in calendars) and all(fields)
        are_alike = are_plain or len(fields) == len(set(map(len, labels))) == 1
        if not are_alike or any(len(set(dates[p])) < 0.9 * len(dates[p]) for p in calendars):
            return [sheet]
        chosen = context.options.date_column
        if chosen and sum(key(headings[p]) == key(chosen) for p in calendars) == 1:
            return [sheet]
    blocks = []
    for (left, right), own in zip(spans, labels, strict=True):
        if own:
            blocks.append(sheet._replace(rows=rows.between(left, right)))
        else:
            context.note(f"ignored columns {left + 1} to {right}: dates without values")
    return blocks or [sheet]


def _survey(sample: list[Row], context: Context) -> tuple[dict[int, list[str]], list[int], Row]:
    """The cells of the columns that hold only dates, the columns of numbers, and the header."""
    dates: dict[int, list[str]] = {}
    numeric = []
    header = Row(0, [])
    date_format = context.options.date_format
    for position in range(max((len(row.cells) for row in sample), default=0)):
        cells = [row.cell(position) for row in sample]
        cells = [cell for cell in cells if not is_missing(cell, context) or cell == "NA"]
        dated = [looks_like_date(cell, date_format) for cell in cells]
        if sum(dated) > 1 and np.mean(dated[dated.index(True) :]) >= 0.5:
            dates[position] = [cell for cell, is_date in zip(cells, dated, strict=True) if is_date]
        if any(map(is_number, cells)):
            numeric.append(position)
    # The header is the last row before the first that has both a date and a number.
    for row in sample:
        own = [p for p in dates if looks_like_date(row.cell(p), date_format)]
        if own and any(is_number(row.cell(p)) for p in numeric if p != own[0]):
            break
        header = row
    return dates, numeric, header


def _calendars(dates: dict[int, list[str]], headings: dict[int, str]) -> list[int]:
    """Prices and volumes can look like 2019 or 43831, so numbers need more than their shape."""
    spelled = [p for p, cells in dates.items() if not all(map(is_number, cells))]
    # The close of a bar is stamped just before the next one opens.
    numbers = [
        p for p in dates if p not in spelled and not all(c.endswith("999") for c in dates[p])
    ]
    labels = {*vocabulary.DATE} - {*_PARTS_OF_DATES} | {_stem(headings[p]) for p in spelled}
    named = [
        p for p in numbers if labels & {_stem(headings[p]), *vocabulary.words(headings[p])} - {""}
    ]
    if spelled or named:
        return sorted(spelled + named)
    steps = {}
    for position in numbers:
        if all(map(str.isdigit, dates[position])):
            moves = np.diff([float(cell) for cell in dates[position][: _SAMPLE_ROWS // 2]])
            if (moves > 0).all() or (moves < 0).all():
                steps[position] = np.median(np.abs(moves))
    first = min(steps, default=0)
    return [
        p
        for p, step in steps.items()
        if _stem(headings[p]) == _stem(headings[first]) in vocabulary.DATE
        or (len(dates[p]) > 9 and abs(step / steps[first] - 1) < 0.1)
    ]


def _stem(heading: str) -> str:
    """A heading without the number that programs add to a repeated one, as in 'Date.1'."""
    return re.sub(r"\d+$", "", key(heading))


def _numbers_rows(sample: list[Row]) -> bool:
    counts = [row.cells[0] for row in sample[:_SAMPLE_ROWS] if is_number(row.cells[0])]
    return bool(counts) and any(
        counts == [str(start + step) for step in range(len(counts))] for start in (0, 1)
    )


def find_captions(above: Sequence[list[Row]]) -> list[str] | None:
    """Each block's name, from a row above the dates in which no two blocks say the same."""
    labels = (*vocabulary.NAME, *vocabulary.DATE)
    found = []
    for number in sorted({row.number for row in above[0]}, reverse=True):
        texts = [
            [clean_name(cell) for row in rows if row.number == number for cell in row.cells if cell]
            for rows in above
        ]
        if not all(texts) or field_key(texts[0][0]) in vocabulary.ATTRIBUTES:
            continue
        is_labelled = field_key(texts[0][0]) in labels
        names = [own[:2][-1] if is_labelled else own[0] for own in texts]
        are_names = not all(vocabulary.is_unit(name) for name in names) and not any(
            looks_like_date(name) and not name.isdigit() for name in names
        )
        is_header = any(_stem(name) in (*vocabulary.PREFERRED, *vocabulary.DATE) for name in names)
        if are_names and not is_header and len(set(names)) == len(names):
            found.append((field_key(texts[0][0]) in vocabulary.NAME, names))
    return max(found, key=lambda item: item[0])[1] if found else None


def check_one_calendar(
    rows: Rows, own: int, headings: list[str], positions: list[int], context: Context
) -> None:
    """Refuse further dates in a wide table that could not be split: they may date some series."""
    is_chosen = context.options.date_column and headings.count(headings[own]) == 1
    for position in positions:
        cells = zip(rows.numbers, rows.column(position), rows.column(own), strict=True)
        for number, cell, date in cells:
            is_date = looks_like_date(cell) and cell != date
            if is_number(cell):
                is_date = key(headings[position]) in vocabulary.DATE and cell.isdigit()
            if is_date and is_chosen:
                context.note(f"every series takes the dates of date_column={headings[own]!r}")
                return
            if is_date:
                raise context.error(
                    f"column {position + 1} is a second calendar ({cell!r}); if it dates the "
                    "columns to its right, give both columns of dates the same heading, and "
                    "otherwise delete it or name the right one with date_column=",
                    int(number),
                )
            if is_number(cell):
                break
