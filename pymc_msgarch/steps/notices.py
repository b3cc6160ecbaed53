"""What users are told before the first draw."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

from pymc_msgarch.steps.binding.graph import Point
from pymc_msgarch.steps.binding.paths import PathBinding

# Under PyMC's logger, so that messages show, and fall silent, along with PyMC's own.
log = logging.getLogger("pymc.msgarch")

_CELLS_WORTH_A_NOTE = 12_500  # 100 MB over four chains of 2,000 iterations
_listening = ContextVar("listening", default=False)


class _CompilationListener(event.Listener):
    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("pymc_msgarch.kernels"):
            self.announced = True
            log.info("Compiling the sampler, which takes a minute or two. Later runs reuse it.")

    def on_end(self, compilation: Any) -> None:
        """Numba requires this of a listener."""


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Say so, once, if a kernel turns out not to be in Numba's cache. Uses may nest."""
    if _listening.get():
        yield
        return
    token = _listening.set(True)
    try:
        with event.install_listener("numba:compile", _CompilationListener()):
            yield
    finally:
        _listening.reset(token)


def note_stored_paths(bindings: list[PathBinding], point: Point) -> None:
    """Say what large paths cost. A step is not told whether `pm.sample` will store them."""
    names = [b.variables["states"].name for b in bindings if "states" in b.variables]
    if (cells := sum(point[name].size for name in names)) >= _CELLS_WORTH_A_NOTE:
        log.info(
            f"Unless var_names leaves out {', '.join(names)}, pm.sample stores {cells / 1e3:,.0f} "
            "MB of regime paths for every 1,000 iterations of a chain, and its convergence checks "
            "take minutes over them. pymc_msgarch.sample leaves them out."
        )
