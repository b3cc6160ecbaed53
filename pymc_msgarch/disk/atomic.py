"""Writing files so that a crash leaves the old content or the new, never a part."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_OLD, _NEW, _CURRENT, _REMOVED = "old", "new", "current", ".removed"


class InUseError(PermissionError):
    """A file that cannot be replaced now, as on Windows while a program has it open."""


def check_replaceable(paths: Iterable[Path]) -> None:
    """Raise `InUseError` unless each of these that exists could be renamed. Nothing changes."""
    for path in filter(Path.exists, paths):
        try:
            path.rename(path)
        except PermissionError as error:
            reason = "cannot be replaced, probably because it is open in another program"
            raise InUseError(errno.EACCES, reason, str(path)) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which takes its place if the block succeeds."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:  # it names the temporary file, or none
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def replacing_together(work: Path, obsolete: Iterable[str]) -> Iterator[Path]:
    """Yield an empty folder, whose files all appear beside `work` at once if the block succeeds.

    The `obsolete` files go at the same moment, and no other is touched. The caller must keep other
    processes away from `work`, and call `settle` on one that a killed process has left.

    No system call renames several files. So each name first becomes a symbolic link to its old
    content, through the link `work/current`. One rename turns that to the new content, and then
    the links become plain files again.
    """
    folder, new, current = work.parent, work / _NEW, work / _CURRENT
    try:
        new.mkdir(parents=True)
        yield new
        written = {path.name for path in new.iterdir()}
        names = sorted(written.union(obsolete))
        (new / _REMOVED).write_text("\n".join(set(names) - written), encoding="utf-8")
        try:
            (work / _OLD).mkdir()
            for name in (name for name in names if (folder / name).exists()):
                os.link((folder / name).resolve(), work / _OLD / name)
            _link(current, Path(_OLD), work)
            for name in names:
                _link(folder / name, Path(work.name, _CURRENT, name), work)
            _link(current, Path(_NEW), work)
        except OSError:  # no links on this file system, so `settle` moves the files one by one
            _resolve_links(work)
            current.unlink(missing_ok=True)
            new.rename(current)
    finally:
        settle(work)


def settle(work: Path) -> None:
    """Finish or undo `replacing_together`, according to how far it got, and remove `work`.

    After an `InUseError` the old files are all in place, and the new ones wait for another call.
    """
    if not work.exists():
        return
    folder, current = work.parent, work / _CURRENT
    _resolve_links(work)
    if current.is_dir() and not current.is_symlink():
        files = [path for path in current.iterdir() if path.name != _REMOVED]
        if (current / _REMOVED).exists():
            # The old files go first, so that the folder never holds some of each.
            removed = (current / _REMOVED).read_text(encoding="utf-8").splitlines()
            old = [folder / Path(name).name for name in (*removed, *map(str, files))]
            check_replaceable(old)
            for path in old:
                path.unlink(missing_ok=True)
            (current / _REMOVED).unlink()
        for path in files:
            path.replace(folder / path.name)
    shutil.rmtree(work)


def waiting(work: Path) -> list[str]:
    """The new files that `settle` has yet to put in place."""
    current = work / _CURRENT
    return [] if current.is_symlink() else [path.name for path in current.glob("[!.]*")]


def _link(path: Path, target: Path, work: Path) -> None:
    (work / "link").symlink_to(target)
    (work / "link").replace(path)


def _resolve_links(work: Path) -> None:
    for path in list(work.parent.iterdir()):
        if path.is_symlink() and path.readlink() == Path(work.name, _CURRENT, path.name):
            if path.exists():
                (work / _CURRENT / path.name).replace(path)
            else:
                path.unlink()
