"""Numbers with decimal commas, thousands separators, currency signs and missing-value marks.

The decimal mark is decided once for a whole table, from the cells that allow only one reading.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_msgarch.readers.context import Context, Row

_MARKS = (
    ". .. ... - -- --- \u2013 \u2014 ? : na n/a n.a. nan -nan <na> nat null none nil nd missing "
    "#n/a #na #nv #value! #div/0! #ref! #num! #name? #null! #wert!"
)
_MISSING = {*_MARKS.split(), "", "#n/a n/a"}
# Codes for 'no value' in Kenneth French's library and many statistical exports.
_MISSING_CODES = (-99.99, -999.0, -9999.0)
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


class _Number(NamedTuple):
    """A number taken apart. Its digits hold a mark only if the mark's meaning is open."""

    sign: str
    digits: str
    exponent: str
    unit: str


def is_missing(cell: str, context: Context) -> bool:
    return cell.lower() in _MISSING or cell in context.options.missing


def is_number(cell: str) -> bool:
    return _take_apart(cell) is not None


def _take_apart(cell: str) -> _Number | None:
    if _PLAIN.fullmatch(cell):
        return _Number("-" if cell[0] == "-" else "", cell.lstrip("-"), "", "")
    text = cell.translate({0x2212: "-", 0x2013: "-", 0x2019: "'", 0xB2: "?", 0xB3: "?", 0xB9: "?"})
    text = unicodedata.normalize("NFKC", text)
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
    rows: Sequence[Row], positions: Sequence[int], separator: str | None, context: Context
) -> str:
    """The decimal mark of the given columns."""
    if context.options.decimal:
        return context.options.decimal
    proof: dict[str, tuple[str, int]] = {}
    undecided: dict[str, tuple[str, int]] = {}
    has_whole_numbers = False
    for row in rows:
        for position in positions:
            cell = row.cell(position)
            if "." in proof and "," not in cell:
                continue
            number = _take_apart(cell)
            if number is None or number.exponent:
                continue
            marks = [mark for mark in ".," if _VALID[mark].fullmatch(number.digits)]
            if len(marks) == 1:
                proof.setdefault(marks[0], (cell, row.number))
            elif mark := next((mark for mark in ".," if mark in number.digits), ""):
                undecided.setdefault(mark, (cell, row.number))
            else:
                has_whole_numbers = True
    if len(proof) == 2:
        (first, first_row), (second, second_row) = proof.values()
        raise context.error(
            f"{second!r} and {first!r} in row {first_row} use different decimal marks; "
            "write them one way",
            second_row,
        )
    # If every number is like 1.234, reading it as 1234 would change no return of a price.
    settled = not has_whole_numbers or (separator == "," and "," not in undecided)
    if not proof and undecided and (len(undecided) == 2 or not settled):
        cell, number_of_row = next(iter(undecided.values()))
        raise context.error(
            f"{cell!r} may hold a decimal mark or a thousands separator; "
            "give decimal='.' or decimal=','",
            number_of_row,
        )
    decimal = next(iter(proof or undecided), ".")
    if decimal == ",":
        context.note("numbers have a decimal comma (decimal=',')")
    return decimal


def parse_numbers(
    rows: Sequence[Row], position: int, heading: str, decimal: str, context: Context
) -> tuple[np.ndarray, list[str]]:
    """Parse one column. Also returns each cell's unit: '%', a currency, or ''."""
    values, units = np.full(len(rows), np.nan), [""] * len(rows)
    plain_digits = str.maketrans({mark: None for mark in ".,' "} | {decimal: "."})
    for index, row in enumerate(rows):
        cell = row.cell(position)
        if is_missing(cell, context):
            if cell.startswith("#"):
                context.note(f"spreadsheet errors {cell!r} read as missing")
            continue
        number = _take_apart(cell)
        value = math.nan
        if number is not None and number.exponent:
            if re.fullmatch(r"[0-9]*\.?[0-9]*", number.digits):
                value = float(number.sign + number.digits + number.exponent)
        elif number is not None and _VALID[decimal].fullmatch(number.digits):
            value = float(number.sign + number.digits.translate(plain_digits))
        if number is None or not math.isfinite(value):
            raise context.error(
                f"{cell[:60]!r} in column {heading!r} is not a finite number with "
                f"decimal={decimal!r}; correct it, or give missing={cell[:60]!r}",
                row.number,
            )
        if value in _MISSING_CODES:
            context.note(f"{value:g} read as missing")
        else:
            values[index], units[index] = value, number.unit
    return values, units
