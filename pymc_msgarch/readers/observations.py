"""One file's values by date and series, checked row by row."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.readers.blocks import find_captions
from pymc_msgarch.readers.columns import Layout, find_layout
from pymc_msgarch.readers.context import Context, listed
from pymc_msgarch.readers.dates import find_clock, label_rows, read_stamps
from pymc_msgarch.readers.headers import check_not_bars, read_header
from pymc_msgarch.readers.kinds import decide_kind, find_return_codes
from pymc_msgarch.readers.numbers import (
    Numbers,
    check_units,
    decide_decimal,
    not_a_number,
    parse_numbers,
)
from pymc_msgarch.readers.periods import merge_live_quotes
from pymc_msgarch.readers.rows import Rows
from pymc_msgarch.readers.sources import Source, read_sheets
from pymc_msgarch.readers.tables import Table, choose_table
from pymc_msgarch.readers.vocabulary import words


class Observations(NamedTuple):
    """What one table holds."""

    context: Context
    stem: str  # of the file
    folder: str
    named_by: str  # 'file', 'ticker', or 'heading' if a name may only describe the values
    names: list[str]  # every series in the table, wanted or not
    values: pd.DataFrame  # the wanted ones, dates by series
    kind: str | None = None  # None if nothing in the table is wanted
    open_days: pd.Index = pd.DatetimeIndex([])  # with a value that is of no use, so no holidays


class _Series(NamedTuple):
    name: str
    rows: np.ndarray  # its places among the rows read
    numbers: Numbers

    def observed(self) -> tuple[np.ndarray, np.ndarray]:
        """The places and the values that are not missing."""
        values = self.numbers.values[self.rows]
        present = ~np.isnan(values)
        return self.rows[present], values[present]


def read_observations(source: Source, context: Context) -> Iterator[Observations]:
    """The chosen table, or each of its blocks if series stand side by side."""
    tables = choose_table(read_sheets(source, context), context)
    layouts = []
    for table in tables:
        header = read_header(table, context)
        clock = find_clock(table.rows, table.key_position, header.headings, context)
        layouts.append(find_layout(table, header, clock, source.stem, context))
    if len(tables) > 1:
        context.note(f"{len(tables)} blocks side by side, each read with its own dates")
        layouts = _name_blocks(tables, layouts, context)
    for table, layout in zip(tables, layouts, strict=True):
        names = layout.names
        found = Observations(
            context, source.stem, source.folder, layout.named_by, names, pd.DataFrame()
        )
        wanted = set(context.options.series or names).intersection(names)
        # A lone series may yet be named after its file or folder, when the files are joined.
        if len(names) == 1 and any(
            name == source.folder or set(words(name)) <= set(words(source.stem))
            for name in context.options.series or ()
        ):
            wanted = set(names)
        if wanted:
            values, kind, open_days = _read_values(table, layout, wanted, context)
            found = found._replace(values=values, kind=kind, open_days=open_days)
        yield found


def _name_blocks(tables: list[Table], layouts: list[Layout], context: Context) -> list[Layout]:
    counts = Counter(name for layout in layouts for name in layout.names)
    repeated = [name for name, count in counts.items() if count > 1]
    if not repeated and not any(layout.named_by == "file" for layout in layouts):
        return layouts
    captions = find_captions([table.above for table in tables])
    if captions and all(len(layout.names) == 1 for layout in layouts):
        return [
            layout._replace(names=[caption], named_by="ticker")
            for layout, caption in zip(layouts, captions, strict=True)
        ]
    if repeated:
        raise context.error(
            f"several blocks of dates and values would be named {listed(repeated)}; add a row "
            "above the header with each block's name, or rename the columns"
        )
    return layouts


def _read_values(
    table: Table, layout: Layout, wanted: set[str], context: Context
) -> tuple[pd.DataFrame, str, pd.Index]:
    rows, series = _parse_series(table, layout, wanted, context)
    if all(np.isnan(own.numbers.values[own.rows]).all() for own in series):
        raise context.error("every value is missing")
    stamps = read_stamps(rows, table.key_position, layout.clock, context)
    labels = label_rows(stamps, ((own.name, own.observed()[0]) for own in series), context)
    del stamps
    calendar = np.sort(labels)
    calendar = calendar[np.append(True, calendar[1:] != calendar[:-1])]
    places = np.searchsorted(calendar, labels)
    del labels
    dates = pd.DatetimeIndex(calendar.view("M8[us]"))

    matrix = np.full((len(series), len(dates)), np.nan)
    is_open = np.zeros(len(dates), bool)
    has_percent, dropped = False, 0
    for own, values in zip(series, matrix, strict=True):
        has_percent |= check_units(own.name, own.numbers, own.observed()[0], rows, context) == "%"
        dropped += _fill(values, own, places, dates, rows, context)
        is_open[places[own.rows[own.numbers.coded[own.rows]]]] = True
    if dropped:
        context.note(f"dropped {dropped} values on repeated dates")
    names = [own.name for own in series]
    kind = decide_kind(dict(zip(names, matrix, strict=True)), layout.field, has_percent, context)
    _check_letters(series, kind, context)
    if kind == "prices":
        _check_positive(series, rows, context)
    for name, values in zip(names, matrix, strict=True):
        if kind == "prices":
            unusable = values <= 0
        else:
            unusable = find_return_codes(name, pd.Series(values, dates), context)
        values[unusable] = np.nan
        is_open |= unusable
    if kind == "prices" and not context.options.frequency:
        merge_live_quotes(matrix, dates, context)
    return pd.DataFrame(matrix.T, dates, names, copy=False), kind, dates[is_open]


def _parse_series(
    table: Table, layout: Layout, wanted: set[str], context: Context
) -> tuple[Rows, list[_Series]]:
    rows, owners = table.rows, layout.owners
    if owners is None:
        columns = {n: p for n, p in zip(layout.names, layout.columns, strict=True) if n in wanted}
    elif len(wanted) < len(layout.names):
        kept = np.array([name in wanted for name in layout.names])[owners]
        rows, owners = rows.take(kept), owners[kept]
    # A volume or an open often shows which decimal mark the close is written with.
    witnesses = layout.numeric if layout.field or owners is not None else list(columns.values())
    decimal = decide_decimal(rows, witnesses, table.sheet.separator, context)
    if owners is not None:
        numbers = parse_numbers(rows, layout.columns[0], layout.field, decimal, context)
        ends = np.cumsum(np.bincount(owners, minlength=len(layout.names)))
        parts = np.split(np.argsort(owners, kind="stable"), ends[:-1])
        pairs = zip(layout.names, parts, strict=True)
        return rows, [_Series(name, part, numbers) for name, part in pairs if name in wanted]
    every = np.arange(len(rows))
    series = [
        _Series(name, every, parse_numbers(rows, position, layout.field or name, decimal, context))
        for name, position in columns.items()
    ]
    if not layout.field:
        check_not_bars(list(columns), [own.numbers.values for own in series], context)
    return rows, series


def _fill(
    target: np.ndarray,
    series: _Series,
    places: np.ndarray,
    dates: pd.DatetimeIndex,
    rows: Rows,
    context: Context,
) -> int:
    """Put a series' values at their dates. Returns how many repeat a date."""
    own, values = series.observed()
    slots = places[own]
    target[slots] = values
    repeats = len(values) - int(np.count_nonzero(~np.isnan(target)))
    if not repeats:
        return 0
    keep = context.options.duplicates
    kept = ~pd.Index(slots).duplicated(keep=keep or "first")
    target[slots[kept]] = values[kept]
    if keep is None and (conflicts := np.flatnonzero(target[slots] != values)).size:
        second = conflicts[0]
        first = np.argmax(slots == slots[second])
        raise context.error(
            f"{series.name!r} is {values[second]:.10g} on {dates[slots[second]]:%Y-%m-%d}, but "
            f"{values[first]:.10g} in row {rows.numbers[own[first]]}; give duplicates='first' or "
            "duplicates='last', or name_column= if the rows are different series",
            rows.numbers[own[second]],
        )
    return repeats


def _check_letters(series: list[_Series], kind: str, context: Context) -> None:
    """A lone capital is a code among returns, as in CRSP. Among prices it is a fault."""
    for own in series:
        for letter, row in own.numbers.letters.items():
            if kind == "prices":
                raise not_a_number(letter, own.name, row, context)
            context.note(f"the code {letter!r} read as missing")


def _check_positive(series: list[_Series], rows: Rows, context: Context) -> None:
    count, firsts = 0, []
    for own in series:
        places, values = own.observed()
        if (faulty := np.flatnonzero(values <= 0)).size:
            count += len(faulty)
            firsts.append((rows.numbers[places[faulty[0]]], own.name, values[faulty[0]]))
    if count and context.options.non_positive is None:
        row, name, value = min(firsts, key=lambda first: first[0])
        raise context.error(
            f"the price of {name!r} is {value:g}, which has no logarithm; give "
            "non_positive='missing', or kind='returns' if these are not prices",
            row,
        )
    if count:
        context.note(f"{count} prices of zero or less read as missing")
