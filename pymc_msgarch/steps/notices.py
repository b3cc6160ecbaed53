"""What users are told before the first draw."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

from pymc_msgarch.compat.pymc import pending_sample_call
from pymc_msgarch.steps.binding.graph import Point
from pymc_msgarch.steps.binding.paths import PathBinding

# Under PyMC's logger, so that messages show, and fall silent, along with PyMC's own.
log = logging.getLogger("pymc.msgarch")

_BYTES_WORTH_A_WARNING = 100e6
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


def warn_of_stored_paths(bindings: list[PathBinding], point: Point) -> None:
    """Warn if the running `pm.sample` is about to store a great many paths."""
    call = pending_sample_call()
    if call is None or call.var_names is not None:
        return
    names = [b.variables["states"].name for b in bindings if "states" in b.variables]
    size = call.iterations * sum(math.prod(point[name].shape) for name in names)
    if size >= _BYTES_WORTH_A_WARNING:
        warnings.warn(
            f"pm.sample will store {size / 1e6:,.0f} MB of regime paths ({', '.join(names)}), and "
            "its convergence checks then take minutes over them. pymc_msgarch.sample leaves the "
            "paths out; so does pm.sample if you pass var_names without them.",
            stacklevel=2,
        )
