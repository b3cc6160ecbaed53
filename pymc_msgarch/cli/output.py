"""The folder of results. It holds the files of one fit, and a command's files change together."""

import filecmp
import itertools
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import filelock
import pandas as pd

from pymc_msgarch.cli.messages import say
from pymc_msgarch.cli.tables import BACKTEST_TABLES, FIT_TABLES, FORECAST_TABLES, HELD_OUT_TABLES
from pymc_msgarch.disk.atomic import (
    InUseError,
    check_replaceable,
    replacing,
    replacing_together,
    settle,
    waiting,
)

FIT, REPORT = "fit.nc", "report.html"
# All that each command may write. Any other file in the folder is the user's.
FILES = {
    "fit": (FIT, REPORT, *FIT_TABLES, *HELD_OUT_TABLES),
    "report": (REPORT, *FIT_TABLES),
    "forecast": FORECAST_TABLES,
    "backtest": BACKTEST_TABLES,
    "sensitivity": ("sensitivity.csv", "sensitivity.png"),
    "compare": ("regime_comparison.csv", "regime_comparison.png"),
}
# These leave the fit alone and write different files, so they may run side by side.
_ANALYSES = ("report", "forecast", "backtest", "sensitivity", "compare")
_OUR_HEADINGS = re.compile(
    rb"(\xef\xbb\xbf)?((portfolio,series|portfolio|series),(time,)?level,|time,joint_log_score"
    rb"|setting,value,method,)"
)
_LOCK_PATIENCE = 3.0  # seconds; the workers of a killed run take a moment to go
# Spreadsheets run a cell that starts with one of these, and many split cells at a semicolon.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")


@dataclass
class Output:
    """Where a command writes. Use it in a `with` block, and `lock` it before slow work."""

    folder: Path
    overwrite: bool
    command: str = "fit"
    _held: ExitStack | None = field(default=None, init=False)

    def __enter__(self) -> "Output":
        return self

    def __exit__(self, *_: object) -> None:
        if self._held:
            self._held.close()

    def lock(self) -> None:
        """Keep out runs that would clash with this one, and tidy up after a killed one."""
        if self._held:
            return
        self._check_writable()
        self._held = ExitStack()
        self._held.enter_context(_made_if_used(self.folder))
        if self.command != "fit":
            self._held.enter_context(_locked(self.folder, self.command))
        if self.command != "fit" and not self._work("fit").exists():
            with self._explaining(self.command):
                settle(self._work(self.command))
            return
        for command in _ANALYSES:
            if command != self.command:
                self._held.enter_context(_locked(self.folder, command))
        for command in FILES:
            with self._explaining(command):
                settle(self._work(command))

    def finish_fit(self) -> bool:
        """Put in place the results of a fit that could not replace the old ones, if any wait."""
        if finishing := REPORT in waiting(self._work("fit")):
            self.lock()
        return finishing

    def check(self, inputs: Iterable[Path] = ()) -> None:
        """Fail now, rather than after a long fit, if the command's files could not be written."""
        self._check_writable()
        taken = [self.folder / name for name in self.existing()]
        for path, source in itertools.product(taken, filter(Path.exists, inputs)):
            if path.samefile(source):
                raise FileExistsError(f"the results would replace {source}; choose another --out")
        for path in filter(Path.is_dir, taken):
            raise IsADirectoryError(f"{path} is a folder; choose another --out")
        if taken and not self.overwrite:
            finish = f"finish it with 'msgarch report {self.folder}', "
            finish *= taken == [self.folder / FIT]
            raise FileExistsError(
                f"{taken[0]} exists; {finish}choose another --out, or give --overwrite"
            )
        try:
            check_replaceable(taken)
        except InUseError as error:
            error.add_note("close it, and repeat the command")
            raise

    def check_belongs_to(self, fit: Path) -> None:
        """Refuse to put one fit's results beside another fit."""
        own = self.folder / FIT
        if own.exists() and not (own.samefile(fit) or filecmp.cmp(own, fit, shallow=False)):
            raise FileExistsError(f"{self.folder} holds another fit; choose another --out")

    def existing(self) -> list[str]:
        """The files in the folder that this command's results would displace."""
        names = [name for name in FILES[self.command] if (self.folder / name).exists()]
        return names + self._outdated()

    @contextmanager
    def together(self) -> Iterator["Output"]:
        """Yield a place for files that then replace all of the command's earlier ones at once."""
        if not self._held:
            self.lock()
            self.check()
        outdated = self._outdated()
        obsolete = [*FILES[self.command], *outdated]
        work = self._work(self.command)
        with self._explaining(self.command), replacing_together(work, obsolete) as staging:
            yield Output(staging, overwrite=True)
            if outdated:  # a backtest may have taken hours
                with removed_on_failure(new_folder(self.folder / "earlier-fit")) as aside:
                    for name in outdated:
                        shutil.copy2(self.folder / name, aside)
                say(f"Moving the earlier fit's {', '.join(outdated)} to {aside}")

    def write_text(self, name: str, text: str) -> None:
        with replacing(self.folder / name) as temporary:
            temporary.write_bytes(text.encode())

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        labels = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
        table = table.assign(**{column: labels[column].map(_as_text) for column in labels})
        text = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
        # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
        self.write_text(name, text if text.isascii() else "\ufeff" + text)

    @contextmanager
    def _explaining(self, command: str) -> Iterator[None]:
        """Have the errors of a command's writing name the user's files, and the way on."""
        try:
            yield
        except InUseError as error:
            finish = f"run 'msgarch report {self.folder}'"
            finish = finish if command == "fit" else f"repeat 'msgarch {command}'"
            error.add_note(f"the new results are kept: close it, and {finish} to put them in place")
            raise
        except OSError as error:
            if error.filename and self._work(command) in Path(error.filename).parents:
                error.filename = str(self.folder / Path(error.filename).name)
            raise

    def _work(self, command: str) -> Path:
        return self.folder / f".msgarch-{command}.partial"

    def _outdated(self) -> list[str]:
        """The other commands' tables, which a new fit would leave describing the wrong one."""
        if self.command != "fit":
            return []
        names = [name for files in FILES.values() for name in files if name not in FILES["fit"]]
        tables = [name for name in names if _is_our_table(self.folder / name)]
        table, picture = FILES["sensitivity"]
        return tables + [picture] * (table in tables and (self.folder / picture).is_file())

    def _check_writable(self) -> None:
        nearest = next(path for path in (self.folder, *self.folder.parents) if path.exists())
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is a file, not a folder")
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise OSError(f"cannot write in {nearest}: {error.strerror}") from error


def _as_text(cell: object) -> object:
    return _FORMULA.sub(r"\1'", cell.replace("\r", " ")) if isinstance(cell, str) else cell


def _is_our_table(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_OUR_HEADINGS.match(file.read(100)))


@contextmanager
def _made_if_used(folder: Path) -> Iterator[None]:
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with suppress(OSError):  # not empty
            for path in missing:
                path.rmdir()


@contextmanager
def _locked(folder: Path, command: str) -> Iterator[None]:
    path = folder / f".msgarch-{command}.lock"
    lock = filelock.FileLock(path)
    try:
        lock.acquire(timeout=_LOCK_PATIENCE)
        while not path.exists():  # its last holder removed it just after it was opened here
            lock.release()
            lock.acquire(timeout=_LOCK_PATIENCE)
    except filelock.Timeout:
        raise FileExistsError(
            f"another run is writing to {folder}; wait for it, or choose another --out"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove an open file
            path.unlink()
        lock.release()


@contextmanager
def removed_on_failure(folder: Path) -> Iterator[Path]:
    """Yield a folder that has just been made, and remove it again if the block fails."""
    try:
        yield folder
    except BaseException:
        shutil.rmtree(folder)
        raise


def new_folder(first_choice: Path) -> Path:
    """Make `first_choice`, or else the first free name of the form name-2, name-3 and so on."""
    first_choice.parent.mkdir(parents=True, exist_ok=True)
    path, numbers = first_choice, itertools.count(2)
    while True:
        with suppress(FileExistsError):
            path.mkdir()
            return path
        path = first_choice.with_name(f"{first_choice.name}-{next(numbers)}")
