"""From bytes to rows of cells: the encoding and the separator."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import chardet

from pymc_msgarch.readers.context import Context, ReadError
from pymc_msgarch.readers.rows import Row, Rows

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le")
_ENCODINGS = ("ascii", *_UNICODE, "cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")
# A comma is tried late because it also occurs inside numbers and dates.
_SEPARATORS = "\t;|, "
_SAMPLE_ROWS = 200
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def decode(content: bytes, context: Context) -> str:
    """Decode as told, or else as chardet judges."""
    encoding = context.options.encoding or chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, compat_names=False
    ).get("encoding")
    if not encoding:
        raise context.error("this is not plain text; save it as CSV in UTF-8", option="encoding=")
    try:
        text = content.decode(encoding)
    except LookupError as error:
        raise ValueError(f"unknown encoding {encoding!r}") from error
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise context.error(f"not {encoding} text; save it as UTF-8", row, "encoding=") from error
    context.note(f"read as encoding='{encoding}'")
    return text.replace("\ufeff", "").replace("\x00", "").rstrip("\x1a")


def split_rows(text: str, context: Context) -> tuple[Rows, str]:
    """Split at the separator that leaves the most rows with a key in a cell of its own."""
    if not text or text.isspace():
        raise context.error("the file is empty")
    if re.match(r"\s*(<!doctype|<html|<\?xml|[{\[]\s*[\"{])", text, re.IGNORECASE):
        raise context.error("this is a web page, XML or JSON, not a table; did the download fail?")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    separator = context.options.separator or (declared and declared[1])
    if not separator:
        scores = {mark: _keyed_rows(text[:2_000_000], mark, context) for mark in _SEPARATORS}
        best = max(scores.values())
        separator = next(mark for mark in scores if scores[mark] >= 0.9 * best) if best else ","
    if separator != ",":
        context.note(f"separator={separator!r}")
    rows = _rows(text, separator, context, strict=True)
    return Rows.pack(islice(rows, 1 if declared else 0, None)), separator


def _rows(text: str, separator: str, context: Context, strict: bool) -> Iterator[Row]:
    lines = (line[0] for line in _LINE.finditer(text))  # a StringIO takes four bytes a character
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    number = 0
    try:
        for cells in reader:
            number = reader.line_num
            yield Row(number, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise context.error(f"a quotation mark is out of place ({error})", number + 1) from error


def _keyed_rows(text: str, separator: str, context: Context) -> int:
    rows = islice(_rows(text, separator, context, strict=False), _SAMPLE_ROWS)
    try:
        return sum(len(row.cells) > 1 and any(map(context.is_key, row.cells)) for row in rows)
    except ReadError:
        return 0
