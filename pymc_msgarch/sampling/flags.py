"""PyTensor's flags, which are process-wide, when several threads sample.

`change_flags` puts back the values that it found, which may be another thread's temporary ones. So
here the first thread in makes a change, and the last one out undoes it.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import pytensor

from pymc_msgarch.compat.pymc import pytensor_flags


class _Shared:
    """A context that stays entered while any thread is inside."""

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context, self._stack, self._users = context, ExitStack(), 0
        self._new_lock()
        if hasattr(os, "register_at_fork"):  # another thread may hold the lock at a fork
            os.register_at_fork(after_in_child=self._new_lock)

    def _new_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._context())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._stack.close()


@contextmanager
def _restoring() -> Iterator[None]:
    before = pytensor_flags()
    try:
        yield
    finally:
        for name, value in before.items():
            if getattr(pytensor.config, name) != value:
                setattr(pytensor.config, name, value)


# PyTensor itself changes flags whenever it compiles or evaluates a graph.
restoring_flags = _Shared(_restoring)
interpreted = _Shared(lambda: pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""))
