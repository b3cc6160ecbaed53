"""Keeping a new fit's draws safe on disk until its results are in place."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pymc_msgarch.cli.output import FIT, Output, new_folder, removed_on_failure
from pymc_msgarch.compat.arviz import Trace
from pymc_msgarch.disk.atomic import InUseError
from pymc_msgarch.sampling.interrupts import Interrupt
from pymc_msgarch.storage import save_fit


@contextmanager
def keeping_draws(
    idata: Trace, joint: bool, output: Output, arguments: Namespace
) -> Iterator[Path | None]:
    """Have the draws on disk while they are analysed, without spoiling an earlier result."""
    saved = None
    if arguments.checkpoint:
        advice = "repeat the command to resume" + "; --no-comovement leaves out co-movement" * joint
    else:
        with Interrupt() as interrupt:
            interrupt.listen()  # Ctrl-C here would lose the draws
            try:
                saved = _save(idata, output)
            except OSError as error:
                error.add_note(_save_elsewhere(idata, joint))
                raise
        advice = _how_to_analyse(saved.parent, joint)
    try:
        if saved and interrupt.pressed:
            raise KeyboardInterrupt
        yield saved
    except InUseError:  # the whole result is on disk, and the error says how to finish
        _discard_spare(saved, output)
        raise
    except BaseException as error:
        error.add_note(advice)
        raise
    _discard_spare(saved, output)


def _save(idata: Trace, output: Output) -> Path:
    if output.existing():
        return _save_in_new(idata, new_folder(output.folder / "unfinished")) / FIT
    with output.together() as staged:
        save_fit(idata, staged.folder / FIT)
    return output.folder / FIT


def _save_in_new(idata: Trace, folder: Path) -> Path:
    with removed_on_failure(folder):
        save_fit(idata, folder / FIT)
    return folder


def _save_elsewhere(idata: Trace, joint: bool) -> str:
    """Try the places that may be on another disk, and say what became of the draws."""
    for place in (Path.home, tempfile.gettempdir):
        with suppress(OSError, RuntimeError):  # the latter if there is no home folder
            folder = _save_in_new(idata, Path(tempfile.mkdtemp(prefix="msgarch-", dir=place())))
            return f"the draws are in {folder / FIT}; {_how_to_analyse(folder, joint)}"
    return "the draws are lost, as the home and temporary folders could not take them either"


def _how_to_analyse(folder: Path, joint: bool) -> str:
    more = ", and with --comovement how the series move together" * joint
    return f"'msgarch report {folder}' analyses the draws so far{more}"


def _discard_spare(saved: Path | None, output: Output) -> None:
    if saved and saved.parent != output.folder:
        saved.unlink()
        with suppress(OSError):  # not empty
            saved.parent.rmdir()
