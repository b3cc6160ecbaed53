"""Numbers with decimal commas, thousands separators, currency signs and missing-value marks.

The decimal mark is decided once for a whole table, from the cells that allow only one reading.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_msgarch.readers.context import Context, ReadError
from pymc_msgarch.readers.rows import Rows

_MARKS = (
    ". .. ... - -- --- \u2013 \u2014 ? : na n/a n.a. nan -nan <na> nat null none nil nd missing "
    "#n/a #na #nv #value! #div/0! #ref! #num! #name? #null! #wert!"
)
_MISSING = {*_MARKS.split(), "", "#n/a n/a"}
# Codes for 'no value' in Kenneth French's library and many statistical exports.
_MISSING_CODES = (-99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
# SAS and Stata write a missing value's reason after a point.
_SPECIAL_MISSING = re.compile(r"\.[A-Za-z_]")
_UNIT = (
    r"%|[A-Z]{0,2}\$|[€£¥₹₩₽₺₪¢]|zł|Kč|kr\.?|"
    r"USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR"
)
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_DECORATED = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_UNIT})? ?(?P<inner_sign>[-+]?)"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?[.,]?|[.,][0-9]+)(?P<exponent>[eE][-+]?[0-9]+)?"
    rf" ?(?P<after>{_UNIT})?"
)
# Groups of two allow for lakhs and crores.
_VALID = {
    decimal: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:(?:[{other}' ][0-9]{{3}})+|(?:,[0-9]{{2}})+,[0-9]{{3}}))"
        rf"(?:[{decimal}][0-9]*)?"
    )
    for decimal, other in (".,", ",.")
}
_PLAIN_DIGITS = {decimal: str.maketrans(dict.fromkeys(".,' ") | {decimal: "."}) for decimal in ".,"}
Places = Sequence[int]


class _Number(NamedTuple):
    """A number taken apart. Its digits hold a mark only if the mark's meaning is open."""

    sign: str
    digits: str
    exponent: str
    unit: str


class Numbers(NamedTuple):
    """One column, parsed."""

    values: np.ndarray
    units: np.ndarray  # each cell's place in `unit_names`
    unit_names: list[str]  # '', then any of '%' and the currencies
    coded: np.ndarray  # missing by a code, where a holiday would have no entry
    letters: dict[str, int]  # lone capitals, left missing, with the first row of each


def is_missing(cell: str, context: Context) -> bool:
    return cell.lower() in _MISSING or cell in context.options.missing


def is_number(cell: str) -> bool:
    return _take_apart(cell) is not None


def _take_apart(cell: str) -> _Number | None:
    if _PLAIN.fullmatch(cell):
        return _Number("-" if cell[0] == "-" else "", cell.lstrip("-"), "", "")
    text = cell.translate({0x2212: "-", 0x2013: "-", 0x2019: "'", 0xB2: "?", 0xB3: "?", 0xB9: "?"})
    text = unicodedata.normalize("NFKC", text)
    text = "-" + text[:-1] if text.endswith("-") and text[-2:-1].isdigit() else text
    if bracketed := re.fullmatch(r"([^\d()]*)\((.+)\)(%?)", text):  # an accountant's minus
        text = "-" + "".join(bracketed.groups())
    match = _DECORATED.fullmatch(text)
    if match is None or (match["sign"] and match["inner_sign"]):
        return None
    digits, exponent = match["digits"], match["exponent"] or ""
    if exponent:
        digits = digits.replace(",", ".")
    if not any(valid.fullmatch(digits) for valid in _VALID.values()):
        return None
    unit = match["before"] or match["after"] or ""
    return _Number(match["sign"] or match["inner_sign"], digits, exponent, unit)


def decide_decimal(
    rows: Rows, places: Places, separator: str | None, context: Context, money: Places = ()
) -> str:
    """The decimal mark of the given columns, of which those in `money` are headed as such."""
    if context.options.decimal:
        return context.options.decimal
    proof: dict[str, tuple[str, int]] = {}
    undecided: dict[str, tuple[str, int]] = {}
    has_whole_numbers, units = False, set()
    for position in places:
        for index, cell in enumerate(rows.column(position)):
            if ("." in proof and "," not in cell) or ("," in proof and "." not in cell):
                continue
            number = _take_apart(cell)
            if number is None or number.exponent or cell in context.options.missing:
                continue
            marks = [mark for mark in ".," if _VALID[mark].fullmatch(number.digits)]
            if len(marks) == 1:
                proof.setdefault(marks[0], (cell, int(rows.numbers[index])))
            elif mark := next((mark for mark in ".," if mark in number.digits), ""):
                undecided.setdefault(mark, (cell, int(rows.numbers[index])))
                units.add(number.unit or "money" * (position in money))
            else:
                has_whole_numbers = True
    if len(proof) == 2:
        (first, first_row), (second, second_row) = sorted(proof.values(), key=lambda p: p[1])
        problem = f"{second!r} and {first!r} in row {first_row} use different decimal marks"
        raise context.error(f"{problem}; write all with one decimal mark", second_row)
    # If every number is like 1.234, reading it as 1234 would change no return of a price.
    settled = (separator == "," and "," not in undecided) or not has_whole_numbers
    decimal = next(iter(proof or undecided), ".")
    if context.names and undecided and not proof:
        # The size of an amount does matter. Money has no third decimal, and 12,500% is no weight.
        is_usual = (decimal == ",") == (separator == ";")
        is_grouped = bool(units - {"", "%", "money"}) or (units == {"money"} and not is_usual)
        settled = is_grouped or "%" in units or (settled and is_usual and "money" not in units)
        decimal = {".": ",", ",": "."}[decimal] if is_grouped else decimal
    if not proof and undecided and (len(undecided) == 2 or not settled):
        cell, row = next(iter(undecided.values()))
        problem = "may hold a decimal mark or a thousands separator; write it with four decimals"
        raise context.error(f"{cell!r} {problem}", row, "decimal='.' or decimal=','")
    if decimal == ",":
        context.note("numbers have a decimal comma (decimal=',')")
    return decimal


def parse_numbers(
    rows: Rows, position: int, heading: str, decimal: str, context: Context
) -> Numbers:
    """Parse one column."""
    values, units = np.full(len(rows), np.nan), np.zeros(len(rows), np.uint8)
    parsed = Numbers(values, units, [""], np.zeros(len(rows), bool), {})
    for index, cell in enumerate(rows.column(position)):
        if decimal == "." and len(cell) < 300 and _PLAIN.fullmatch(cell):
            values[index] = float(cell)
            continue
        number = _take_apart(cell) if cell else None
        value = _value(number, decimal)
        if number is not None and math.isfinite(value):
            if number.unit not in parsed.unit_names:
                parsed.unit_names.append(number.unit)
            values[index], units[index] = value, parsed.unit_names.index(number.unit)
        elif is_missing(cell, context):
            if cell.startswith("#"):
                context.note(f"spreadsheet errors {cell!r} read as missing")
        elif _SPECIAL_MISSING.fullmatch(cell):
            context.note(f"the code {cell!r} read as missing")
            parsed.coded[index] = True
        elif re.fullmatch("[A-Z]", cell):
            parsed.letters.setdefault(cell, int(rows.numbers[index]))
            parsed.coded[index] = True
        else:
            raise not_a_number(cell, heading, int(rows.numbers[index]), context, decimal)
    given = [_take_apart(text) for text in context.options.missing]
    # From Python, a code has a decimal point whatever the file has.
    codes = [_value(n, decimal if _VALID[decimal].fullmatch(n.digits) else ".") for n in given if n]
    is_code = np.isin(values, [*_MISSING_CODES, *codes])
    for code in dict.fromkeys(values[is_code].tolist()):
        context.note(f"{code:g} read as missing")
    values[is_code], parsed.coded[is_code] = np.nan, True
    return parsed


def _value(number: _Number | None, decimal: str) -> float:
    if number is not None and number.exponent:
        if re.fullmatch(r"[0-9]*\.?[0-9]*", number.digits):
            return float(number.sign + number.digits + number.exponent)
    elif number is not None and _VALID[decimal].fullmatch(number.digits):
        return float(number.sign + number.digits.translate(_PLAIN_DIGITS[decimal]))
    return math.nan


def not_a_number(cell: str, heading: str, row: int, context: Context, mark: str = "") -> ReadError:
    mark = mark and f" with decimal={mark!r}"
    problem = f"{cell[:60]!r} in column {heading!r} is not a finite number{mark}; correct it"
    return context.error(problem, row, f"missing={cell[:60]!r}")


def check_units(
    name: str, numbers: Numbers, places: np.ndarray, rows: Rows, context: Context
) -> str:
    """The unit of some cells. 1.2% beside 0.012, or dollars beside euros, is an error."""
    names = numbers.unit_names
    places = places[numbers.values[places] != 0]
    units = numbers.units[places]
    if "%" not in [names[unit] for unit in np.unique(units)]:
        places, units = places[units > 0], units[units > 0]
    if len(units) and (other := np.argmax(units != units[0])):
        raise context.error(
            f"{name!r} is in {names[units[other]] or 'plain numbers'} here but in "
            f"{names[units[0]] or 'plain numbers'} in row {rows.numbers[places[0]]}; use one unit",
            rows.numbers[places[other]],
        )
    return names[units[0]] if len(units) else ""
