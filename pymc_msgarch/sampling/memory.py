"""How much memory a run needs, estimated before anything is compiled or drawn."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from pymc_msgarch.distributions.msgarch import MSGARCHRV
from pymc_msgarch.steps.binding.graph import INTERPRETED, is_a

# Python with PyMC and the kernels, which forked workers share; each process's own; and its copies
# of the panel. They err low, so that no feasible run is refused.
_SHARED_BYTES, _BYTES_A_PROCESS, _BYTES_A_CELL = 250e6, 30e6, 64
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """The machine's physical memory in bytes, or the container's limit if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _sizes(model: Any, variables: list[Any]) -> dict[str, int]:
    """How many elements each variable has. Dims say so without drawing anything."""
    sizes = {}
    for variable in variables:
        dims = model.named_vars_to_dims.get(variable.name) or (None,) * variable.ndim
        lengths = [
            model.dim_lengths.get(dim) if known is None else known
            for dim, known in zip(dims, variable.type.shape, strict=True)
        ]
        if any(length is None for length in lengths):
            lengths = list(variable.shape.eval(mode="FAST_COMPILE"))
        sizes[variable.name] = math.prod(
            int(length.eval(mode=INTERPRETED) if hasattr(length, "eval") else length)
            for length in lengths
        )
    return sizes


def check_memory(
    model: Any, var_names: list[str], *, held: int, kept: int, processes: int
) -> float:
    """The estimated peak in bytes; a `MemoryError` that names the remedy if the machine has less.

    `held` counts the iterations that all chains record, and `kept` those copied into the trace.
    """
    stored = [variable for variable in model.unobserved_RVs if variable.name in var_names]
    sizes = _sizes(model, stored)
    each = {v.name: sizes[v.name] * np.dtype(v.dtype).itemsize * (held + kept) for v in stored}
    cells = sum(_sizes(model, [rv for rv in model.basic_RVs if is_a(rv, MSGARCHRV)]).values())
    working = _SHARED_BYTES + processes * (_BYTES_A_PROCESS + _BYTES_A_CELL * cells)
    needed, available = sum(each.values()) + working, machine_memory()
    if needed <= available:
        return needed
    if working > available:
        remedy = f"{_in_words(working)} of that is working space: use fewer cores or series."
    else:
        largest = max(each, key=each.__getitem__)
        remedy = (
            f"{largest!r} alone takes {_in_words(each[largest])}. Ask for fewer draws or chains, "
            "or store less: pass var_names, and leave keep_paths off."
        )
    raise MemoryError(
        f"This run needs about {_in_words(needed)} of memory, and the machine has "
        f"{_in_words(available)}. {remedy}"
    )


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"
