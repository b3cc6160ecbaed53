"""The folder of results: nothing is replaced unasked, and no file is left half written."""

import itertools
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pymc_msgarch._atomic import replacing

# Spreadsheets run a cell that starts with one of these, and many split cells at a semicolon.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


@dataclass(frozen=True)
class Output:
    """Where a command writes."""

    folder: Path
    overwrite: bool

    def check(self, names: Iterable[str]) -> None:
        """Fail now, rather than after a long fit, if these files could not be written."""
        nearest = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is a file, not a folder")
        taken = [name for name in names if (self.folder / name).exists()]
        if taken and not self.overwrite:
            raise FileExistsError(
                f"{self.folder / taken[0]} exists; choose another --out, or give --overwrite"
            )
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise OSError(f"cannot write in {nearest}: {error.strerror}") from error

    def path(self, name: str) -> Path:
        """The place for one file, checked again since another run may have finished meanwhile."""
        self.check([name])
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def write_text(self, name: str, text: str) -> None:
        with replacing(self.path(name)) as temporary:
            temporary.write_bytes(text.encode())

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        labels = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
        table = table.assign(**{column: labels[column].map(_as_text) for column in labels})
        text = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
        # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
        self.write_text(name, text if text.isascii() else "\ufeff" + text)


def _as_text(cell: object) -> object:
    return _FORMULA.sub(r"\1'", cell.replace("\r", " ")) if isinstance(cell, str) else cell


def unused_folder(first_choice: Path) -> Path:
    """`first_choice`, or else the first free name of the form name-2, name-3 and so on."""
    later = (first_choice.with_name(f"{first_choice.name}-{n}") for n in itertools.count(2))
    return next(path for path in itertools.chain([first_choice], later) if not path.exists())
