"""From paths to sheets of text cells: folders, archives, workbooks and Parquet."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_msgarch.readers.context import Context, ReadError, listed
from pymc_msgarch.readers.rows import Row, Rows
from pymc_msgarch.readers.text import decode, split_rows

PathLike = str | os.PathLike[str]

MAX_BYTES = 200 * 2**20
MAX_CELLS = 25_000_000
SUFFIXES = (".csv", ".tsv", ".txt", ".zip", ".gz", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")
_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"


class Source(NamedTuple):
    """The unpacked content of one file."""

    label: str
    content: bytes
    folder: str  # or archive

    @property
    def stem(self) -> str:
        return PurePosixPath(self.label.removesuffix(".gz")).stem


class Sheet(NamedTuple):
    """Rows of cells, with the separator that divided them if they came from text."""

    title: str
    rows: Rows
    separator: str | None = None


def find_sources(paths: PathLike | Sequence[PathLike], context: Context) -> Iterator[Source]:
    """Yield each file named, each file of a folder and each member of an archive."""
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given).expanduser()
        if path.is_dir():
            names = _data_files([entry.name for entry in path.iterdir()], str(path), context)
            for name in names:
                yield from _unpack(path / name, context)
        elif path.exists():
            yield from _unpack(path, context)
        else:
            raise FileNotFoundError(f"no such file or folder: {given}")


def _data_files(names: list[str], holder: str, context: Context) -> list[str]:
    hidden = (".", "~$", "__MACOSX")
    visible = sorted(n for n in names if not any(part.startswith(hidden) for part in n.split("/")))
    wanted = [name for name in visible if name.lower().endswith(SUFFIXES)]
    wanted = [name for name in wanted if PurePosixPath(name).stem.lower() != "readme"]
    if not wanted:
        raise ReadError(f"{holder}: holds no file ending in {', '.join(SUFFIXES)}")
    if others := [name for name in visible if name not in wanted]:
        context.note(f"skipped {listed(others)}: not data files")
    return wanted


def _check_size(size: int, label: str) -> None:
    if size > MAX_BYTES:
        raise ReadError(
            f"{label}: larger than the limit of {MAX_BYTES >> 20} MB unpacked; "
            "keep only the columns you need, or load it with pandas"
        )


def _read_limited(file: io.BufferedIOBase, label: str) -> bytes:
    content = bytearray()
    while chunk := file.read(2**20):
        content += chunk
        _check_size(len(content), label)
    return bytes(content)


def _unpack(path: Path, context: Context) -> Iterator[Source]:
    with path.open("rb") as file:
        content = _read_limited(file, path.name)
    try:
        if content.startswith(_GZIP):
            content = _read_limited(gzip.GzipFile(fileobj=io.BytesIO(content)), path.name)
        if content.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(content))
            _check_size(sum(member.file_size for member in archive.infolist()), path.name)
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if "[Content_Types].xml" not in names:  # which marks a workbook
                for name in _data_files(names, path.name, context):
                    yield Source(f"{path.name}/{name}", archive.read(name), path.stem)
                return
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise ReadError(f"{path.name}: the archive cannot be unpacked ({error})") from error
    yield Source(path.name, content, path.absolute().parent.name)


def read_sheets(source: Source, context: Context) -> list[Sheet]:
    """Read a file by what it holds, since downloads often carry the wrong extension."""
    if not source.content.startswith((_ZIP, _OLD_EXCEL, _PARQUET)):
        rows, separator = split_rows(decode(source.content, context), context)
        return [Sheet("", rows, separator)]
    try:
        if source.content.startswith(_PARQUET):
            return [_read_parquet(source.content, context)]
        return _read_workbook(source.content)
    except ImportError as error:
        raise context.error(
            "Excel needs openpyxl (xlrd for .xls) and Parquet needs pyarrow; "
            "install them, or this package's 'files' extra"
        ) from error
    except ReadError:
        raise
    except Exception as error:  # each engine has its own exceptions for a damaged file
        raise context.error(f"damaged, or not a table ({error})") from error


def _read_workbook(content: bytes) -> list[Sheet]:
    frames = pd.read_excel(
        io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False
    )
    return [Sheet(str(title), _rows(frame.to_numpy().tolist())) for title, frame in frames.items()]


def _read_parquet(content: bytes, context: Context) -> Sheet:
    from pyarrow.parquet import ParquetFile

    shape = ParquetFile(io.BytesIO(content)).metadata
    if shape.num_rows * shape.num_columns > MAX_CELLS:
        raise context.error(f"more than the limit of {MAX_CELLS:,} cells; load it with pandas")
    frame = pd.read_parquet(io.BytesIO(content))
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index()
    headings = [list(frame.columns.get_level_values(i)) for i in range(frame.columns.nlevels)]
    return Sheet("", _rows(chain(headings, frame.itertuples(index=False, name=None))))


def _rows(values: Iterable[Iterable[object]]) -> Rows:
    return Rows.pack(Row(n, [_as_text(cell) for cell in row]) for n, row in enumerate(values, 1))


def _as_text(cell: object) -> str:
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        # With an exponent, the point cannot be mistaken for a thousands separator.
        return str(int(cell)) if float(cell).is_integer() else f"{cell:.16e}"
    return str(cell).replace("\0", "").strip()
