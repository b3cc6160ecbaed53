"""What users are told before the first draw."""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

from pymc_msgarch.compat.system import available_processors
from pymc_msgarch.steps.binding.graph import Point
from pymc_msgarch.steps.binding.paths import PathBinding

# Under PyMC's logger, so that messages show, and fall silent, along with PyMC's own.
log = logging.getLogger("pymc.msgarch")

_CELLS_WORTH_A_NOTE = 12_500  # 100 MB over four chains of 2,000 iterations
_SECONDS_BETWEEN_REPORTS = 10
_listening = ContextVar("listening", default=False)


class _CompilationListener(event.Listener):
    """Reports on a first compilation, and has a second process share it if asked."""

    def __init__(self, share: bool) -> None:
        self.share, self.began, self.reported, self.depth = share, 0.0, 0.0, 0
        self.done = 0
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        self.depth += 1
        if self.depth > 1 or not module.startswith("pymc_msgarch.kernels"):
            return
        now = time.monotonic()
        if not self.done:
            self.began = self.reported = now
            log.info("Compiling the sampler, which takes about a minute. Later runs reuse it.")
            self.process = _start_compiling() if self.share else None
        elif now > self.reported + _SECONDS_BETWEEN_REPORTS:
            self.reported, part = now, module.rpartition(".")[2].replace("_", " ")
            log.info(f"Compiled {self.done} kernels in {now - self.began:.0f} s; next is {part}.")
        self.done += 1

    def on_end(self, compilation: Any) -> None:
        self.depth -= 1


def _start_compiling() -> subprocess.Popen[bytes]:
    """It only fills the cache. Whatever it fails to do, this process does itself."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "pymc_msgarch.kernels.precompile"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


@contextmanager
def announcing_compilation(default_moves: bool = False) -> Iterator[None]:
    """Show progress if kernels turn out not to be in Numba's cache. Uses may nest.

    If the `default_moves` are needed, a spare processor then compiles some of them.
    """
    if _listening.get():
        yield
        return
    token = _listening.set(True)
    listener = _CompilationListener(default_moves and available_processors() > 1)
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        _listening.reset(token)
        if listener.process is not None:
            listener.process.kill()
            listener.process.wait()


def note_stored_paths(bindings: list[PathBinding], point: Point) -> None:
    """Say what large paths cost. A step is not told whether `pm.sample` will store them."""
    names = [b.variables["states"].name for b in bindings if "states" in b.variables]
    if (cells := sum(point[name].size for name in names)) >= _CELLS_WORTH_A_NOTE:
        log.info(
            f"Unless var_names leaves out {', '.join(names)}, pm.sample stores {cells / 1e3:,.0f} "
            "MB of regime paths for every 1,000 iterations of a chain, and its convergence checks "
            "take minutes over them. pymc_msgarch.sample leaves them out."
        )
