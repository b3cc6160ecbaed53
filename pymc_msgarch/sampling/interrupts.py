"""Holding Ctrl-C back until a draw is complete.

Raised at once, it could strike inside a compiled kernel's call or between two updates of a record.
"""

import signal
import threading
from typing import Any

NO_DRAWS_YET = "Interrupted while tuning, so there are no draws yet."
CUT_SHORT = "Interrupted: "


def cut_short_message(chains: int, draws: int) -> str:
    """The warning that comes with the trace of an interrupted run."""
    return f"{CUT_SHORT}the trace has {draws} draws in each of {chains} chain(s)."


class Interrupt:
    """Once `listen` is called, the first Ctrl-C only sets `pressed`; a second acts as usual."""

    def __init__(self) -> None:
        self.pressed = False
        self._listening = False

    def __enter__(self) -> "Interrupt":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def listen(self) -> None:
        """Take over Ctrl-C, unless the program handles it itself or this is not its main thread."""
        if (
            not self._listening
            and threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        ):
            self._listening = True
            signal.signal(signal.SIGINT, self._note)

    def _note(self, *_: Any) -> None:
        self.pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def between_draws(self, callback: Any) -> Any:
        """A callback for `pm.sample` that calls `callback`, and stops every chain after Ctrl-C."""

        def after_draw(**draw: Any) -> None:
            self.listen()
            if callback is not None:
                callback(**draw)
            if self.pressed:
                raise KeyboardInterrupt

        return after_draw
