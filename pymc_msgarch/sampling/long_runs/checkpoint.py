"""A run's progress on disk: a folder with `run.json`, `floats.npz` and numbered parts.

The first two hold the run's `Fingerprint`. Format 1 lacks `floats.npz`, and its parts are the same.

Each part holds the draws made since the one before, and every chain's position. Parts appear whole
or not at all, so a run killed at any moment leaves a valid checkpoint, and saving costs no more
late in a run than early.

The steps' tuning and random state can far outweigh a part's draws, so only the last two parts keep
them. They mean something only to the code that saved them. Without them, or under other code, a run
keeps the draws and the points, and tunes afresh.
"""

import json
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from pymc_msgarch.disk.atomic import replacing
from pymc_msgarch.disk.sources import source_digest
from pymc_msgarch.sampling.long_runs.archive import read_archive, write_archive
from pymc_msgarch.sampling.long_runs.chains import Columns, Position, Sampler
from pymc_msgarch.sampling.long_runs.fingerprint import Fingerprint
from pymc_msgarch.steps.notices import log

FORMAT = 2
_HEADER, _FLOATS, _LOCK = "run.json", "floats.npz", ".lock"
_PARTS_WITH_STATES = 2  # one to spare, should the last be damaged
_LOCK_PATIENCE = 3.0  # seconds; the workers of a killed run take a moment to go
_UNREADABLE = (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile)


@dataclass
class Progress:
    """For each chain, where it stands and the pieces of what it has recorded."""

    positions: list[Position]
    pieces: list[list[Columns]] = field(init=False)
    seconds: float = 0.0

    def __post_init__(self) -> None:
        self.pieces = [[] for _ in self.positions]


def _code() -> str:
    """What decides the meaning of the steps' states."""
    return f"{source_digest('pymc_msgarch.steps.assignment')} under PyMC {version('pymc')}"


def _read_header(folder: Path) -> dict[str, Any] | None:
    """None for a checkpoint that has yet to be started."""
    if not (folder / _HEADER).exists():
        if folder.exists() and not (
            folder.is_dir() and all(path.name.startswith(".") for path in folder.iterdir())
        ):
            raise ValueError(f"{folder} exists and is not a checkpoint. Name a new folder.")
        return None
    try:
        header = json.loads((folder / _HEADER).read_text(encoding="utf-8"))
        if header["checkpoint_format"] in range(1, FORMAT + 1):
            return header | {"seed": header["seed"], "fingerprint": dict(header["fingerprint"])}
    except _UNREADABLE as error:
        raise ValueError(f"{folder / _HEADER} is damaged, or is not a checkpoint's.") from error
    raise ValueError(f"The checkpoint {folder} was written by another version of pymc_msgarch.")


def remembered_seed(folder: Any) -> int:
    """The seed for a run that was given none: the checkpoint's own, or else a fresh one."""
    header = _read_header(Path(folder).expanduser())
    return header["seed"] if header and header["seed"] is not None else secrets.randbits(63)


@contextmanager
def _reading(part: Path) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        raise ValueError(
            f"{part} is missing or damaged ({error}). Delete it and the parts after it to resume "
            "from the one before."
        ) from error


def _shapes(position: Position) -> dict[str, tuple[int, ...]]:
    return {name: np.shape(value) for name, value in position.point.items()}


def _another_run(folder: Path, aspects: list[str], advice: str = "") -> ValueError:
    return ValueError(
        f"The checkpoint {folder} is from another run, which differs in: {', '.join(aspects)}. "
        f"Repeat that run's call, or name a new folder.{advice}"
    )


class Checkpoint:
    """An open checkpoint; see `open_checkpoint`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._n_parts = 0
        self._saved: list[int] = []  # how many of each chain's pieces
        self._iterations: list[int] = []

    def _part(self, number: int) -> Path:
        return self.folder / f"part-{number:06d}.npz"

    def restore(self, progress: Progress, sampler: Sampler) -> None:
        """Bring a fresh `progress` up to the last part."""
        self._n_parts, fresh = len(list(self.folder.glob("part-*.npz"))), progress.positions
        self._mark(progress)
        for number in range(self._n_parts):
            path = self._part(number)
            with _reading(path):
                part = read_archive(path, typed=False)
                if part["after"] != self._iterations:
                    raise ValueError("it does not follow the part before")
                reached = [Position(**at) for at in part["positions"]]
            # Without the check of the data, nothing else has compared these.
            if _shapes(reached[0]) != _shapes(fresh[0]):
                raise _another_run(self.folder, ["the variables or their shapes"])
            with _reading(path):
                for pieces, more in zip(progress.pieces, part["pieces"], strict=True):
                    pieces.extend(map(sampler.conform, more))
                if number < self._n_parts - 1:
                    progress.positions = reached
                elif part.get("code") == _code():
                    progress.positions = read_archive(path)["positions"]
                else:
                    progress.positions = [
                        sampler.restart(start, at.iteration, at.point)
                        for start, at in zip(fresh, reached, strict=True)
                    ]
                progress.seconds = part["seconds"]
            self._mark(progress)

    def save(self, progress: Progress) -> None:
        """Add a part, if any chain has moved."""
        if self._iterations == [position.iteration for position in progress.positions]:
            return
        new = [pieces[saved:] for pieces, saved in zip(progress.pieces, self._saved, strict=True)]
        part = {
            "after": self._iterations,
            "positions": progress.positions,
            "pieces": new,
            "seconds": progress.seconds,
            "code": _code(),
        }
        try:
            write_archive(self._part(self._n_parts), part)
        except OSError as error:
            error.add_note(f"the run can resume from the parts already in {self.folder}")
            raise
        self._n_parts += 1
        self._mark(progress)
        if self._n_parts > _PARTS_WITH_STATES:
            self._drop_states(self._part(self._n_parts - 1 - _PARTS_WITH_STATES))

    @staticmethod
    def _drop_states(path: Path) -> None:
        # The new part is safe, so this must not stop the run. `restore` reports any damage.
        with suppress(*_UNREADABLE):
            part = read_archive(path, typed=False)
            positions = [at | {"step_state": None} for at in part["positions"]]
            write_archive(path, part | {"positions": positions, "code": None})

    def _mark(self, progress: Progress) -> None:
        self._saved = [len(pieces) for pieces in progress.pieces]
        self._iterations = [position.iteration for position in progress.positions]


def _check_run(folder: Path, header: dict[str, Any], own: Fingerprint, check_data: bool) -> None:
    """Refuse another run's checkpoint. Unless `check_data`, its floats may have other values."""
    advice = ""
    if header["checkpoint_format"] == 1:
        other = own.other_bits(header["fingerprint"])
        doubtful = [name for name in other if own.may_be_rounded(name)]
        if doubtful == other:
            advice = (
                " This checkpoint is from a release that cannot tell a change from another "
                "processor's rounding. If nothing has changed, give check_data=False to resume it."
            )
    else:
        other = own.other_structure(header["fingerprint"])
        try:
            values = own.other_values(read_archive(folder / _FLOATS))
        except _UNREADABLE as error:
            if check_data:
                raise ValueError(
                    f"{folder / _FLOATS} is missing or damaged ({error}). If the data and the "
                    "model are the same, give check_data=False to resume without it."
                ) from error
            values = []
        doubtful = [name for name in values if name not in other]
        other = [name for name in own.digests if name in other + doubtful]
    if other and (check_data or doubtful != other):
        raise _another_run(folder, other, advice)
    if other:
        log.warning(f"Resuming {folder} on your word, although it differs in: {', '.join(other)}.")


@contextmanager
def open_checkpoint(
    path: Any, fingerprint: Fingerprint, seed: int | None, check_data: bool
) -> Iterator[Checkpoint]:
    """Start a checkpoint or reopen this very run's, and keep other processes out of it."""
    folder = Path(path).expanduser()
    _read_header(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=_LOCK_PATIENCE)
    except filelock.Timeout:
        raise ValueError(f"Another run is using the checkpoint {folder}.") from None
    try:
        for unfinished in folder.glob(".*.npz.*.partial"):
            unfinished.unlink()
        header = _read_header(folder)
        if header is None:
            header = {"checkpoint_format": FORMAT, "seed": seed, "fingerprint": fingerprint.digests}
            with replacing(folder / _HEADER) as temporary:
                temporary.write_text(json.dumps(header, indent=2), encoding="utf-8")
        # Last, since a folder with files but no header is not a checkpoint.
        if header["fingerprint"] == fingerprint.digests and not any(folder.glob("*.npz")):
            write_archive(folder / _FLOATS, fingerprint.floats)
        _check_run(folder, header, fingerprint, check_data)
        yield Checkpoint(folder)
    finally:
        lock.release()
