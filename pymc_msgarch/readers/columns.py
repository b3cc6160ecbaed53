"""The layout of a table: which cells belong to which series."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, listed
from pymc_msgarch.readers.dates import looks_like_date
from pymc_msgarch.readers.headers import Header
from pymc_msgarch.readers.numbers import is_missing, is_number
from pymc_msgarch.readers.tables import Table
from pymc_msgarch.readers.vocabulary import FIELDS, PREFERRED, clean_name, field_key, key

# Such a column is a series that we cannot parse, which calls for an error, not for skipping it.
_WITH_ODD_UNIT = re.compile(r"\d+[.,]\d+ ?\D{1,6}|\D{1,4} \d+[.,]\d+")


class Layout(NamedTuple):
    """The columns to read and what they are called."""

    columns: list[tuple[str, int]]  # series name and position
    numeric: list[int]  # every column of numbers, read or not
    field: str = ""  # the heading chosen, such as 'Adj Close'; empty in a wide table
    row_names: list[str] | None = None  # the series of each row of a long table


def find_layout(table: Table, header: Header, file_name: str, context: Context) -> Layout:
    """Tell a wide, a long and a one-series table apart."""
    headings = header.headings
    numeric, textual = _sort_columns(table, headings, context)
    if header.owners is not None:
        field = _choose_field([headings[p] for p in numeric], context)
        columns = [(header.owners[p], p) for p in numeric if headings[p] == field]
        if lacking := sorted({header.owners[p] for p in numeric} - {name for name, _ in columns}):
            raise context.error(f"{listed(lacking)} has no {field!r}; choose with column=")
        return Layout(_distinct(columns, context), numeric, field)

    name_position = _name_position(table, headings, numeric, textual, context)
    numeric = [p for p in numeric if p != name_position]
    if not numeric:
        raise context.error("there is no column of numbers")
    names = None if name_position is None else _row_names(table, name_position, context)
    is_long = names is not None and len(set(names)) > 1
    own_name = names[0] if names else clean_name(file_name)
    labels = [headings[p] for p in numeric]
    if len(numeric) > 1 and not all(labels) and not (is_long or _are_fields(labels)):
        raise context.error(
            f"column {numeric[labels.index('')] + 1} has numbers but no heading; "
            "add a header row that names every column"
        )
    if is_long or context.options.column or _are_fields(labels) or labels == [""]:
        field = _choose_field(labels, context)
        if name_position is not None:
            context.note(f"series are named by name_column={headings[name_position]!r}")
        if field and not _are_fields(labels) and not names:
            own_name = field
        columns = [(own_name, p) for p in numeric if headings[p] == field]
        if len(columns) > 1:
            raise context.error(f"several columns are headed {field!r}; give each its own name")
        return Layout(columns, numeric, field, names if is_long else None)

    _check_one_calendar(table, headings, numeric + textual, context)
    if ignored := [headings[p] or f"column {p + 1}" for p in textual]:
        context.note(f"ignored {listed(ignored)}: text, not numbers")
    if empty := [
        heading
        for p, heading in enumerate(headings)
        if heading and p not in (*numeric, *textual, table.date_position)
    ]:
        context.note(f"ignored {listed(empty)}: empty, or only a counter")
    return Layout(_distinct(list(zip(labels, numeric, strict=True)), context), numeric)


def _sort_columns(
    table: Table, headings: list[str], context: Context
) -> tuple[list[int], list[int]]:
    """The columns with any number, and those with only text; the rest are empty or counters."""
    numeric, textual = [], []
    for position, heading in enumerate(headings):
        cells = [row.cell(position) for row in table.rows]
        if position == table.date_position or _is_counter(heading, cells):
            continue
        if any(is_number(cell) or _WITH_ODD_UNIT.fullmatch(cell) for cell in cells):
            numeric.append(position)
        elif not all(is_missing(cell, context) for cell in cells):
            textual.append(position)
    for row in table.rows:
        if numeric and table.date_position + 1 < len(row.cells) <= numeric[-1]:
            raise context.error(
                f"only {len(row.cells)} cells under {len(headings)} headings; "
                "complete or delete the row",
                row.number,
            )
    return numeric, textual


def _is_counter(heading: str, cells: list[str]) -> bool:
    """Whether a column numbers the rows, or repeats a part of the date."""
    if key(heading) in ("year", "quarter", "month", "week", "day"):
        return all(cell.isdigit() for cell in cells)
    return key(heading) in ("", "index", "id", "no", "row", "unnamed0") and any(
        all(cell == str(count) for count, cell in enumerate(cells, start)) for start in (0, 1)
    )


def _name_position(
    table: Table, headings: list[str], numeric: list[int], textual: list[int], context: Context
) -> int | None:
    if wanted := context.options.name_column:
        return headings.index(_find_heading(wanted, headings, "name_column", context))
    dates = [row.cell(table.date_position) for row in table.rows]
    known = sorted(
        (p for p in numeric + textual if key(headings[p]) in vocabulary.NAME),
        key=lambda p: vocabulary.NAME.index(key(headings[p])),
    )
    if len(set(dates)) < len(dates):
        for position in known + textual:
            cells = [row.cell(position) for row in table.rows]
            pairs = set(zip(dates, cells, strict=True))
            # A remark on a repeated row also tells rows apart, but only a few of them.
            enough = len(set(dates)) * (1 if position in known else 1.2)
            if len(pairs) > enough and len(set(cells)) <= len(cells) / 2:
                return position
    # Without shared dates, only a ticker is trusted: a company's name or currency may change.
    for position in known:
        cells = [row.cell(position) for row in table.rows]
        is_ticker = key(headings[position]) in ("symbol", "ticker", "name", "series")
        if is_ticker and (position in textual or len(set(cells)) == 1):
            return position
    return None


def _row_names(table: Table, position: int, context: Context) -> list[str]:
    cleaned = {cell: clean_name(cell) for cell in {row.cell(position) for row in table.rows}}
    names = [cleaned[row.cell(position)] for row in table.rows]
    if "" in names:
        raise context.error("the series has no name", table.rows[names.index("")].number)
    dates: dict[str, set[str]] = {}
    for name, row in zip(names, table.rows, strict=True):
        dates.setdefault(name, set()).add(row.cell(table.date_position))
    for rare, usual in () if context.options.series else _similar_names(dates):
        if not dates[rare] & dates[usual]:
            raise context.error(
                f"{rare!r} looks like a misspelling of {usual!r}; spell them alike, "
                "or list the names to keep in series=",
                table.rows[names.index(rare)].number,
            )
    return names


def _similar_names(dates: dict[str, set[str]]) -> Iterator[tuple[str, str]]:
    """Names equal but for case or punctuation, and one-off names that contain another."""
    first_spelling: dict[str, str] = {}
    for name in sorted(dates, key=lambda name: -len(dates[name])):
        usual = first_spelling.setdefault(key(name) or name, name)
        if usual != name:
            yield name, usual
        elif len(dates[name]) == 1:
            words = re.split(r"[\s<>&]+", name)
            yield from ((name, word) for word in words if word != name and word in dates)


def _are_fields(headings: list[str]) -> bool:
    """Whether columns describe one series. LOW and OPEN are also tickers, so one is not enough."""
    keys = [field_key(heading) for heading in headings]
    known = [word for word in keys if word in FIELDS]
    if set(keys) & {*vocabulary.ADJUSTED, *vocabulary.CLOSE}:
        return True
    return 2 * len(known) > len(keys) or len(known) > 2


def _find_heading(wanted: str, headings: list[str], option: str, context: Context) -> str:
    found = [h for h in headings if h == wanted] or [h for h in headings if key(h) == key(wanted)]
    if not found:
        raise context.error(f"{option}={wanted!r} is not among {listed(headings, 15)}")
    return found[0]


def _choose_field(headings: list[str], context: Context) -> str:
    distinct = list(dict.fromkeys(headings))
    known = [heading for heading in distinct if field_key(heading) in PREFERRED]
    if context.options.column:
        field = _find_heading(context.options.column, distinct, "column", context)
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


def _distinct(columns: list[tuple[str, int]], context: Context) -> list[tuple[str, int]]:
    counts = Counter(name for name, _ in columns)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise context.error(f"several columns are headed {listed(repeated)}; rename them")
    return columns


def _check_one_calendar(
    table: Table, headings: list[str], positions: list[int], context: Context
) -> None:
    """Series pasted side by side, each with its own dates, must not be read along the first."""
    own = table.date_position
    for position in positions:
        for row in table.rows:
            cell = row.cell(position)
            if not is_number(cell):
                is_second_date = looks_like_date(cell) and cell != row.cell(own)
            else:
                is_second_date = key(headings[position]) in vocabulary.DATE and cell.isdigit()
            if is_second_date and not context.options.date_column:
                raise context.error(
                    f"column {position + 1} is a second calendar ({cell!r}); keep one column of "
                    "dates, or choose with date_column= and series=",
                    row.number,
                )
            if is_number(cell):
                break


def check_not_candles(names: list[str], values: np.ndarray, context: Context) -> None:
    """Refuse an open, high, low and close under unknown headings: they are not four series."""
    if context.options.series is not None or len(names) > 8:
        return
    for start in range(len(names) - 3):
        four = values[:, start : start + 4]
        four = four[np.isfinite(four).all(axis=1)]
        is_high = (four == four.max(axis=1, keepdims=True)).all(axis=0)
        is_low = (four == four.min(axis=1, keepdims=True)).all(axis=0)
        inner = four[:, ~(is_high | is_low)]
        if len(four) < 10 or inner.shape[1] != 2:
            continue
        narrow = np.median(np.ptp(four, axis=1)) < 0.2 * np.median(four)
        if narrow and 0.2 < np.mean(inner[:, 0] > inner[:, 1]) < 0.8:
            raise context.error(
                f"{listed(names[start : start + 4])} look like one series' open, high, low and "
                "close; name the close with column=, or list them in series="
            )
