"""How kernels are compiled, and the array types they take."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from pymc_msgarch.disk.kernel_cache import KernelCache
from pymc_msgarch.disk.sources import source_digest
from pymc_msgarch.kernels.numerics.link_only import LINK_ONLY

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Paths = NDArray[np.int8]

# Fused multiply-add only: full fast-math would let LLVM assume that no value is NaN or infinite.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


@contextmanager
def postponing_collections() -> Iterator[None]:
    """Compiling sets off many full garbage collections, each of which searches all of PyMC."""
    thresholds = gc.get_threshold()
    gc.set_threshold(*thresholds[:2], 2**30)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk.

    Never `parallel`: Numba's own threads kill forked chains.
    """
    # Numba names the cache after the function, and watches only the file that defines it.
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        compiled._cache = KernelCache(function)  # as `cache=True` does
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call, which spares its Python wrapper."""
    return numba.extending.register_jitable(**_OPTIONS, **LINK_ONLY)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner`, for the bodies of hot loops: LLVM always inlines it."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS, **LINK_ONLY)(function)
