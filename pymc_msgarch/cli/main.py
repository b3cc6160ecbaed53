"""The entry point: parse, run one command, and turn any failure into one line.

Nothing heavy is imported until a command runs, so that ``--help`` answers at once.
"""

import io
import sys
import warnings
from collections.abc import Sequence

from pymc_msgarch.cli.arguments import build_parser
from pymc_msgarch.cli.messages import in_flags, show_warning

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``msgarch`` and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names the terminal cannot show
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            from pymc_msgarch.cli import commands

            getattr(commands, arguments.command)(arguments)
    except KeyboardInterrupt as advice:
        print("msgarch: interrupted", *advice.args, sep=": ", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        if arguments.traceback:
            raise
        print(f"msgarch: error: {in_flags(_describe(error))}", file=sys.stderr)
        return 1
    return 0


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | MemoryError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error} (--traceback shows where)"
