"""The library's errors, warnings and notes, reworded for the command line."""

import re
import sys

from pymc_msgarch.cli.arguments import MODEL_FLAGS, READER_FLAGS, SAMPLING_FLAGS, flag_name

_NAMES = "|".join([*READER_FLAGS, *MODEL_FLAGS, *SAMPLING_FLAGS, "panel", "window", "refit_every"])
_KEYWORD = re.compile(rf"(?<![\w'])({_NAMES})=(?:'([\w/-]+)'|(True)|(?=(['\w])?))")


def in_flags(message: object) -> str:
    """One line, with ``date_order='dmy'`` spelled ``--date-order dmy``."""

    def as_flag(match: re.Match[str]) -> str:
        name, word, _, value_follows = match.groups()
        return flag_name(name) + (f" {word}" if word else " " if value_follows else "")

    return _KEYWORD.sub(as_flag, " ".join(str(message).split()))


def say(message: str) -> None:
    """Report progress on standard error, which keeps standard output for results."""
    print(message, file=sys.stderr, flush=True)


def show_warning(message: object, *where: object, **more: object) -> None:
    say(f"msgarch: warning: {in_flags(message)}")
