"""The entry point: parse, run one command, and turn any failure into one line.

Nothing heavy is imported until a command runs, so that ``--help`` answers at once.
"""

import io
import sys
import warnings
from collections.abc import Sequence

from pymc_msgarch.cli.arguments import build_parser
from pymc_msgarch.cli.messages import causes, describe, in_flags, show_warning

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``msgarch`` and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names the terminal cannot show
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            warnings.filterwarnings("ignore", "This result is unreliable")  # it gives a verdict
            warnings.filterwarnings(
                "ignore", "These weights look like"
            )  # the file's reader says so
            from pymc_msgarch.cli import commands

            getattr(commands, arguments.command)(arguments)
    except (KeyboardInterrupt, Exception) as error:
        notes = getattr(error, "__notes__", [])
        # Compiled code reports Ctrl-C as the cause of a SystemError.
        for stop in (cause for cause in causes(error) if isinstance(cause, KeyboardInterrupt)):
            advice = "; ".join([*(in_flags(text).rstrip(".") for text in stop.args), *notes])
            print("msgarch: interrupted" + (advice and f": {advice}"), file=sys.stderr)
            return _INTERRUPTED
        if arguments.traceback:
            raise
        print(f"msgarch: error: {describe(error)}", *(f"({n})" for n in notes), file=sys.stderr)
        return 1
    return 0
