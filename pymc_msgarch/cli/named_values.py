"""Files whose rows go by the series' names: amounts held, and clusters' labels.

The stages of `readers` find their tables, headings and numbers, with names in the place of dates.
"""

import re
import warnings
from itertools import permutations, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.analysis.forecasting.portfolios import LARGEST_WEIGHTS
from pymc_msgarch.cli.messages import say
from pymc_msgarch.inputs.dates import looks_like_date
from pymc_msgarch.readers import numbers
from pymc_msgarch.readers.columns import note_ignored, sort_columns
from pymc_msgarch.readers.context import Context, Options, listed
from pymc_msgarch.readers.headers import read_header
from pymc_msgarch.readers.rows import Row, Rows
from pymc_msgarch.readers.sources import Sheet, find_sources, read_sheets
from pymc_msgarch.readers.tables import Table, check_stray_rows, find_tables
from pymc_msgarch.readers.vocabulary import TOTAL, clean_name, field_key, is_unit, key, words

_WORTH = r"val(ue|eur|or|\b)|exposure|notional|wert|[$€£]|\b(usd|eur|gbp)\b"
# What a heading says that its column holds. The first match counts, as for 'Cost value'.
_MEASURES = {
    "other": r"price|cost|book|purchase|profit|gain|loss|p[&/n]l|change|return|yield|kurs\b|preis"
    r"|^last$|^close$|^face|^par\b|date",
    "weight": r"weight|alloc|gewicht|poids|peso|^%$|(%|percent).*(portfolio|asset|acc|nav|value)",
    "shares": rf"^(?!.*({_WORTH})).*(quantit|qty|shares|units|stück|anzahl|cantidad)",
    "money": rf"{_WORTH}|amount",
}
_SIDE, _SOLD = re.compile(r"\b(side|direction|[lb]/s)\b", re.I), {"s", "sell", "sold"}
# Unlike 'value' or 'equal weight', these are no portfolio's name.
_PLAIN = re.compile(r"(portfolio)?weight(s|ing)?|(market|mkt|current)val(ue)?")
_PERCENT = re.compile(r"(?<!\d)(?<!\d )[%\uff05]|per ?cent|pct", re.I)  # but not '60% equity'


class Amounts(NamedTuple):
    """What a file says is held."""

    values: pd.DataFrame  # series by portfolio, with percentages as fractions
    measure: str  # 'weight', 'money' or 'shares'; empty if the file does not say
    context: Context
    caption: str  # the text above the first amounts


class _Column(NamedTuple):
    heading: str
    measure: str
    unit: str  # of the cells, or else of the heading
    position: int
    decimal: str
    parsed: numbers.Numbers

    @property
    def is_plain(self) -> bool:
        return bool(_PLAIN.fullmatch(field_key(self.heading)))

    @property
    def may_be_weights(self) -> bool:
        values = self.parsed.values
        is_small = np.nansum(abs(values)) <= LARGEST_WEIGHTS or abs(np.nansum(values) - 100) < 1
        return self.unit == "%" or (not self.unit and is_small and self.measure != "shares")


def read_amounts(path: Path, series: pd.Index, wanted: tuple[str, ...]) -> Amounts:
    """Each column of portfolios, or from a list of positions the first `wanted` measure it has."""
    sheet, position, names, context, caption = _open(path, series)
    tables = find_tables(sheet, position, context)
    if not tables:
        raise context.error("it must hold the names of series, each with a weight or amount")
    table, rows = tables[0], tables[0].rows
    if len(rows) < sheet.rows.map(position, context.is_key, bool).sum():
        raise context.error("the series' names stand in several tables; keep one")
    index = pd.Index([str(names[clean_name(cell)]) for cell in rows.column(position)])
    if index.has_duplicates:
        raise context.error(f"{index[index.duplicated()][0]!r} is named more than once")
    measure, columns = _choose(_read_columns(table, context), wanted, context)
    check_stray_rows(table, context, lambda row: _adds_up(row, table, columns[0], context))
    values = pd.DataFrame({c.heading: _values(c, table, context) for c in columns}, index)
    if values.shape[1] < len(columns):
        raise context.error("several portfolios have the same name")
    for row, is_long in zip(rows, (values > 0).any(axis=1), strict=True):
        said = {key(cell) for p, cell in enumerate(row.cells) if p != position}
        if is_long and ("short" in said or (_SIDE.search(caption) and said & _SOLD)):
            raise context.error("a short position needs a minus sign", row.number)
    units = {cell for row in rows for cell in row.cells if is_unit(cell) and cell not in names}
    if measure == "money" and len(currencies := sorted(filter(str.isalpha, units))) > 1:
        context.warn(f"the rows name {listed(currencies)}, but amounts are taken as one currency")
    return Amounts(values, measure, context, caption)


def _measure_of(heading: str) -> str:
    return next((m for m, text in _MEASURES.items() if re.search(text, heading, re.I)), "")


def _check_dates(values: pd.DataFrame, allowed: bool, context: Context) -> bool:
    """Whether the columns are dates, which only a backtest takes."""
    if sum(looks_like_date(name) and not name.isdigit() for name in values) < 2:
        return False
    if not allowed:
        raise context.error("it has weights for several dates; keep those of one")
    if not all(re.fullmatch(r"\d{4}-\d\d-\d\d", name) for name in values):
        raise context.error("write its dates in the form 2020-12-31")
    return True


def read_holdings(path: Path, series: pd.Index, dated: bool = False) -> tuple[pd.DataFrame, str]:
    """As `read_weights`, but amounts of "money" or of "shares"; and which of the two."""
    amounts, measure, context, caption = read_amounts(path, series, ("money", "shares"))
    is_dated = _check_dates(amounts, dated, context)
    # Small amounts pass for weights, unless their heading says what they are.
    headed = {_measure_of(heading) for heading in amounts}
    if measure == "" or (is_dated and measure == "weight"):
        stated = [m for m in ("shares", "money") if re.search(_MEASURES[m], caption, re.I)]
        measure = stated[0] if stated else measure
    if measure == "":
        context.warn(
            "nothing says whether these are money or shares, so they are read as money; head them "
            "'Market value' or 'Shares'"
        )
    if measure == "weight" and headed != {"money"}:
        raise context.error(
            "it seems to hold weights; give it as --weights, or head the amounts 'Market value'"
        )
    context.note("read as numbers of shares" if measure == "shares" else "read as amounts of money")
    _report(path, context)
    return amounts, "shares" if measure == "shares" else "money"


def read_weights(path: Path, series: pd.Index, dated: bool = False) -> pd.DataFrame:
    """A row for each series that the file names, and a column for each portfolio or date.

    If every column could be weights, each is a portfolio, unless one is headed just "Weight" or
    "Market value". Under a heading with "%", the numbers are percentages, or fractions if they sum
    to 1; others whose absolute sum is 2 or less need "%" in each cell. Amounts of money are all
    taken as one currency. What is ambiguous is refused: only quantities and prices, two columns of
    money, "60%" beside "40", or "12,500" with nothing to show what the comma means.
    """
    weights, measure, context, _ = read_amounts(path, series, ("weight", "money"))
    is_dated = _check_dates(weights, dated, context)
    for name, gross in weights.abs().sum().items():
        if not gross and not is_dated:
            raise context.error(f"{name!r} holds nothing")
        if measure == "money" and gross:
            context.note(
                f"{name!r} is money, so weights are shares of its gross {gross:,.2f}; --holdings "
                "gives losses in money"
            )
            weights[name] /= gross
        elif gross > LARGEST_WEIGHTS:
            context.warn(
                f"the weights of {name!r} add up to {weights[name].sum():g}, and are not rescaled. "
                "If they are percentages or money, head them 'Weight (%)' or 'Market value', or "
                "give money as --holdings"
            )
    _report(path, context)
    return weights


def read_labels(path: Path, series: pd.Index) -> pd.Series:
    """Each series' label, from a file with names in one column and labels in another."""
    sheet, position, names, context, _ = _open(path, series)
    rows = sheet.rows.take(sheet.rows.map(position, context.is_key, bool))
    others = [p for p in range(rows.widths.max()) if p != position and any(rows.column(p))]
    if len(others) != 1:
        raise context.error(f"it must have two columns, of names and labels, not {len(others) + 1}")
    _report(path, context)
    index = [names[clean_name(cell)] for cell in rows.column(position)]
    return pd.Series([clean_name(c) or None for c in rows.column(others[0])], index, dtype=object)


def _report(path: Path, context: Context) -> None:
    say("\n  ".join([f"Read {path}:", *context.notes]))
    for doubt in context.warnings:
        warnings.warn(doubt, stacklevel=1)


def _open(path: Path, series: pd.Index) -> tuple[Sheet, int, dict[str, object], Context, str]:
    """The first sheet that names a series, turned so that the names run down; their column; and
    the text above the first number."""
    names = {clean_name(str(name)): name for name in series}
    context = Context(path.name, names=names)
    source, *others = find_sources(path, context)
    if others:
        raise context.error("it must be one file")
    for sheet in read_sheets(source, context):
        rows, width = sheet.rows, sheet.rows.widths.max(initial=0)
        down = [len(set(filter(context.is_key, rows.column(p)))) for p in range(width)]
        across = [len(set(filter(context.is_key, row.cells))) for row in rows]
        if not any(down):
            continue
        position, top = int(np.argmax(down)), int(np.argmax(across))
        above = takewhile(lambda row: not any(map(numbers.is_number, row.cells)), rows)
        caption = " ".join(cell for row in above for cell in row.cells if not context.is_key(cell))
        heads_numbers = top + 1 < len(rows) and numbers.is_number(rows[top + 1].cell(position))
        if max(across) > max(down) or (max(down) == 1 and heads_numbers):
            context.label += " (with rows and columns swapped)"
            body = rows.take(slice(top, None))
            turned = Rows.pack(Row(p + 1, list(body.column(p))) for p in range(width))
            sheet, position = sheet._replace(rows=turned), 0
        return sheet, position, names, context, caption
    raise context.error(f"no series is named in it; there are {listed([*names])}")


def _read_columns(table: Table, context: Context) -> list[_Column]:
    (headings, owners), rows = read_header(table, context), table.rows
    numeric, textual = sort_columns(table, headings, None, context)
    if any(key(headings[p]) == "portfolio" and len(set(rows.column(p))) > 1 for p in textual):
        raise context.error("the rows belong to several portfolios; give each its own column")
    note_ignored(textual, headings, "text, not numbers", context)
    described = {}
    for count, p in enumerate(numeric, 1):
        heading = f"{owners[p]} {headings[p]}".strip() if owners else headings[p]
        measure = _measure_of(heading)
        above = " ".join([heading, *(row.cell(p) for row in table.above[-1:])])
        unit = "%" if _PERCENT.search(above) else "".join(re.findall("[$€£¥]", above))
        described[p] = heading or "portfolio" + f" {count}" * (len(numeric) > 1), measure, unit
    money = [p for p, (_, measure, unit) in described.items() if measure == "money" and unit != "%"]
    decimal = numbers.decide_decimal(rows, numeric, table.sheet.separator, context, money)
    columns = []
    for p, (heading, measure, unit) in described.items():
        parsed = _parse(rows, p, heading, decimal, context)
        columns.append(_Column(heading, measure, parsed.unit_names[-1] or unit, p, decimal, parsed))
    return columns


def _parse(rows: Rows, place: int, heading: str, decimal: str, context: Context) -> numbers.Numbers:
    """Text is left missing, since it matters only in the columns that are chosen."""
    text = [cell for cell in rows.column(place) if not numbers.is_number(cell)]
    lenient = Context(context.label, Options(missing=text), context.names)
    return numbers.parse_numbers(rows, place, heading, decimal, lenient)


def _choose(
    columns: list[_Column], wanted: tuple[str, ...], context: Context
) -> tuple[str, list[_Column]]:
    """Portfolios may be named 'value' or 'low cost', so numbers that suit weights come first."""
    measures, units = {c.measure for c in columns}, {c.unit for c in columns}
    small = [c.may_be_weights for c in columns]
    if columns and all(small) and not any(c.is_plain for c in columns):
        return "weight", columns
    if len(columns) > 1 and all(looks_like_date(c.heading) for c in columns):
        return "money" if units - {"", "%"} else "", columns
    if len(columns) == 1 and units - {"", "%"} and measures <= {"", "weight"}:
        return "money", columns
    for measure in wanted:
        own = [c for c in columns if c.measure == measure]
        own = [c for c in own if c.is_plain] or own
        if len(own) == 1 or (own and measure == "weight"):
            if len(columns) > 1:
                context.note(f"read only {listed([c.heading for c in own])}")
            return measure, own
    has_product = any(
        np.allclose(a.parsed.values * b.parsed.values, c.parsed.values, rtol=0.01)
        for a, b, c in permutations(columns[:12], 3)
    )
    if measures == units == {""} and not any(small) and not has_product:
        return "", columns
    raise context.error(
        f"{listed([c.heading for c in columns], 12)} may be quantities, prices or values, and not "
        "portfolios; head the column of weights 'Weight', or that of each position's worth "
        "'Market value', adding it if there is none"
    )


def _adds_up(row: Row, table: Table, column: _Column, context: Context) -> bool:
    """Whether a row such as 'Total bonds', or one with no name, is the sum of the rows before."""
    label = row.cell(table.key_position)
    own = _parse(Rows.pack([row]), column.position, column.heading, column.decimal, context)
    sums = np.cumsum(column.parsed.values[table.rows.numbers < row.number][::-1])
    may_be_total = set(words(label)) & set(TOTAL) if label else len(sums) > 1
    return bool(may_be_total and np.isclose(sums if label else sums[-1], own.values, 0.005).any())


def _values(column: _Column, table: Table, context: Context) -> np.ndarray:
    heading, values, rows = column.heading, column.parsed.values, table.rows
    for row in rows.take(np.isnan(values)):
        name, cell = row.cell(table.key_position), row.cell(column.position)[:60]
        found = f"{cell!r}, not a number" if cell else "blank"
        raise context.error(f"the amount of {name!r} is {found}; write 0 for none", row.number)
    marked = numbers.check_units(heading, column.parsed, np.arange(len(rows)), rows, context)
    if column.unit != "%":
        return values
    # A spreadsheet shows 25% but stores 0.25.
    if not marked and abs(values).sum() <= 2:
        if abs(values.sum() - 1) > 0.01:
            problem = "may be percentages or fractions; write % in each cell, or not in the heading"
            raise context.error(f"the small numbers of {heading!r} {problem}")
        context.note(f"{heading!r} adds up to 1, so it holds fractions")
        return values
    context.note(f"{heading!r} is in percent")
    return values / 100
