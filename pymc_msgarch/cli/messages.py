"""The library's errors, warnings and notes, reworded for the command line."""

import errno
import re
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager

from pymc_msgarch.cli.arguments import MODEL_FLAGS, READER_FLAGS, SAMPLING_FLAGS, flag_name

_FLAGS = [*READER_FLAGS, *MODEL_FLAGS, *SAMPLING_FLAGS]
_FLAGS += ["panel", "window", "refit_every", "horizon", "level", "random_seed", "holdings"]
_NAMES = "|".join(_FLAGS)
_KEYWORD = re.compile(rf"(?<![\w'])({_NAMES})=(?:'([\w/-]+)'|(True|False)|(?=(['\w])?))")
# A keyword without "=": the subject of a refusal, or one that is no English word.
_BARE_KEYWORD = re.compile(
    rf"^(?:{_NAMES})(?= (?:must|applies) )"
    rf"|(?<= )(?:{'|'.join(name for name in _FLAGS if '_' in name)})(?=[,.;]?(?: |$))"
)
# Advice that only Python can follow, and what to do instead.
_ADVICE = {
    r"Lower n_paths or the horizon": "Lower --paths or --horizon",
    r"Raise n_paths in forecast": "Give more --paths",
    r", or store less: pass var_names, and leave keep_paths off": ", and leave --keep-paths off",
    r"fewer draws, tuning draws or chains": "fewer --draws, --tune or --chains",
    r"Was it left out by var_names, or": "Was it left out when sampling, or",
    r"Forecast from with_comovement\(idata\)": "Give --comovement",
    r"so refits need build_model=.*": "so its refits need Python.",
    r"Run longer chains; pymc_msgarch\.diagnose.*": "Give more --draws and --tune.",
    r"; pymc_msgarch\.diagnose gives the whole table": "",
    r"plots\.disagreement shows": "The report shows",
    r"Build the model with a larger truncation": "Fit with a larger --truncation",
    r"Use read_returns, or .*": "If so, give --kind prices.",
    r"as missing, with NaN": "as missing, with empty cells or --missing",
    r"The same call resumes": "The same command resumes",
    r"that run's call": "that run's command",
}
_SAVE_MEMORY = (
    "Use fewer --draws, --chains or series, or a shorter --horizon; or raise any limit set with "
    "ulimit -v."
)
_FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)


def in_flags(message: object) -> str:
    """One line, with ``date_order='dmy'`` spelled ``--date-order dmy``."""

    def as_flag(match: re.Match[str]) -> str:
        name, word, switch, value_follows = match.groups()
        if switch == "False":
            return flag_name(f"no_{name}")
        return flag_name(name) + (f" {word}" if word else " " if value_follows else "")

    line = " ".join(str(message).split())
    for python, command_line in _ADVICE.items():
        line = re.sub(python, command_line, line)
    return _BARE_KEYWORD.sub(lambda match: flag_name(match[0]), _KEYWORD.sub(as_flag, line))


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error and those that it was raised from."""
    while error is not None:
        yield error
        error = error.__cause__


def describe(error: BaseException) -> str:
    """An error as one line."""
    for cause in causes(error):
        if isinstance(cause, MemoryError) and " of memory" in str(cause):  # refused in advance
            return in_flags(cause)
        if _is_lack_of_memory(cause):
            detail = f" ({in_flags(cause)})" if str(cause) else ""
            return f"out of memory{detail}. {_SAVE_MEMORY}"
    if isinstance(error, EOFError | ConnectionResetError | BrokenExecutor):
        return f"a worker process died, perhaps for lack of memory. {_SAVE_MEMORY}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError) and str(error):
        return in_flags(error)
    return f"{type(error).__name__}: {in_flags(error)} (--traceback shows where)"


def _is_lack_of_memory(error: BaseException) -> bool:
    if isinstance(error, ImportError | OSError) and "failed to map segment" in str(error):
        return True
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


def say(message: str) -> None:
    """Report progress on standard error, which keeps standard output for results."""
    print(message, file=sys.stderr, flush=True)


def show_warning(
    message: object, category: type[Warning] = UserWarning, *where: object, **more: object
) -> None:
    """Print a warning, unless it is a library's notice of changes to its interface."""
    if not issubclass(category, _FOR_PROGRAMMERS):
        say(f"msgarch: warning: {in_flags(message)}")


@contextmanager
def noting_warnings(noted: list[str]) -> Iterator[None]:
    """Show warnings as they come, and keep those about the fit for the report."""
    from pymc_msgarch.sampling.interrupts import CUT_SHORT  # too slow an import for --help

    def show_and_note(message: Warning | str, category: type[Warning], *where: object) -> None:
        show_warning(message, category)
        if category is UserWarning and in_flags(message) not in noted:
            noted.append(in_flags(message))

    with warnings.catch_warnings():
        warnings.filterwarnings("always", CUT_SHORT)  # the only sign of an interrupted fit
        warnings.showwarning = show_and_note  # type: ignore[assignment]
        yield
