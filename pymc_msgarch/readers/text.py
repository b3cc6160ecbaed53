"""From bytes to rows of cells: the encoding and the separator."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import islice

from pymc_msgarch.inputs.dates import looks_like_date
from pymc_msgarch.readers import vocabulary
from pymc_msgarch.readers.context import Context, ReadError
from pymc_msgarch.readers.rows import Row, Rows

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")
# Western text has accents and symbols, but never three in a row nor the rarer signs.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{3}|[\x81-\x90\x98-\x9b\x9d-\x9f\xa1\xa2\xa4\xb1-\xb4\xb6-\xbf]"
)
# A comma is tried late because it also occurs inside numbers and dates.
_SEPARATORS = "\t;|, "
_SAMPLE_ROWS = 200
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def decode(content: bytes, context: Context) -> str:
    """Decode as told, as marked, as UTF-8, or in a code page that the text gives away."""
    encoding = context.options.encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"unknown encoding {encoding!r}") from error
    except UnicodeDecodeError as error:
        code_page = None if encoding else _code_page(content)
        if code_page is None:
            raise context.error(
                f"the text is not {encoding or 'UTF-8'}; save it as UTF-8 or name its code page, "
                "for example encoding='cp1251'",
                content.count(b"\n", 0, error.start) + 1,
            ) from error
        context.note(f"not UTF-8: read as encoding='{code_page}'")
        text = content.decode(code_page)
    return text.replace("\ufeff", "").replace("\x00", "").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.4 * len(start):
            return encoding
    return None


def _code_page(content: bytes) -> str | None:
    for code_page in _CODE_PAGES:
        try:
            words = re.findall(r"\w+", content.decode(code_page)[:2000])
        except UnicodeDecodeError:
            continue
        keys = {vocabulary.key(word) for word in words if not word.isascii()}
        if keys & {*vocabulary.DATE, *vocabulary.FIELDS}:
            return code_page
    partly_utf8 = not content.decode("utf-8", "ignore").isascii()
    return None if partly_utf8 or _NOT_WESTERN.search(content) else "cp1252"


def split_rows(text: str, context: Context) -> tuple[Rows, str]:
    """Split at the separator that leaves the most rows with a date in a cell of its own."""
    if not text or text.isspace():
        raise context.error("the file is empty")
    if re.match(r"\s*(<!doctype|<html|<\?xml|[{\[]\s*[\"{])", text, re.IGNORECASE):
        raise context.error("this is a web page, XML or JSON, not a table; did the download fail?")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)
    separator = context.options.separator or (declared and declared[1])
    if not separator:
        scores = {mark: _dated_rows(text[:2_000_000], mark, context) for mark in _SEPARATORS}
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


def _dated_rows(text: str, separator: str, context: Context) -> int:
    rows = islice(_rows(text, separator, context, strict=False), _SAMPLE_ROWS)
    date_format = context.options.date_format
    try:
        return sum(
            len(row.cells) > 1 and any(looks_like_date(cell, date_format) for cell in row.cells)
            for row in rows
        )
    except ReadError:
        return 0
