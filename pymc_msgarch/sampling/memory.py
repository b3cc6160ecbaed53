"""How much memory a run needs, estimated before anything is compiled or drawn."""

import math
from typing import Any

import numpy as np

from pymc_msgarch.compat.system import machine_memory, process_allowance
from pymc_msgarch.distributions.msgarch import MSGARCHRV
from pymc_msgarch.sampling.flags import restoring_flags
from pymc_msgarch.steps.binding.graph import INTERPRETED, is_a

# Python with PyMC and the kernels, which forked workers share; each process's own; and its copies
# of the panel. They err low, so that no feasible run is refused.
_SHARED_BYTES, _BYTES_A_PROCESS, _BYTES_A_CELL = 250_000_000, 30_000_000, 64
_BYTES_A_CHAIN, _BYTES_WHILE_IDLE, _COPIES_OF_A_POINT = 10_000, 3_000_000, 4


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
    model: Any,
    var_names: list[str],
    *,
    held: int,
    kept: int,
    processes: int,
    idle: int = 0,
    chains: int = 1,
) -> int:
    """The estimated peak in bytes; a `MemoryError` that names the remedy if there is less.

    `held` counts the iterations that all chains record, and `kept` those copied into the trace.
    `idle` counts the processes that wait for one of the others to finish.
    """
    stored = [variable for variable in model.unobserved_RVs if variable.name in var_names]
    with restoring_flags:
        sizes = _sizes(model, list({*stored, *model.free_RVs}))
        cells = sum(_sizes(model, [rv for rv in model.basic_RVs if is_a(rv, MSGARCHRV)]).values())

    def size(variable: Any) -> int:
        return sizes[variable.name] * np.dtype(variable.dtype).itemsize

    each = {variable.name: size(variable) * int(held + kept) for variable in stored}
    point = sum(map(size, model.free_RVs))
    a_process = _BYTES_A_PROCESS + _BYTES_A_CELL * cells + _COPIES_OF_A_POINT * point
    starts = int(chains) * (_BYTES_A_CHAIN + point)
    others = _SHARED_BYTES + int(processes - 1) * a_process + int(idle) * _BYTES_WHILE_IDLE
    # A limit on the process counts neither its workers nor, again, what it has already loaded.
    for working, available, where in (
        (a_process + starts + others, machine_memory(), "the machine has"),
        (a_process + starts, process_allowance(), "this process's limit (ulimit) leaves"),
    ):
        if (needed := sum(each.values()) + working) <= available:
            continue
        if working > available:
            remedy = (
                f"{_in_words(working)} of that is working space: use fewer cores, chains, series "
                "or regimes, or a smaller truncation."
            )
        else:
            largest = max(each, key=each.__getitem__)
            remedy = (
                f"{largest!r} alone takes {_in_words(each[largest])}. Ask for fewer draws, tuning "
                "draws or chains, or store less: pass var_names, and leave keep_paths off."
            )
            remedy += " A smaller truncation helps too." * largest.endswith(("_atom", "sticks"))
        raise MemoryError(
            f"This run needs about {_in_words(needed)} of memory, and {where} "
            f"{_in_words(available)}. {remedy}"
        )
    return sum(each.values()) + a_process + starts + others


def _in_words(size: float) -> str:
    if size > 1e18:
        return "a billion GB or more"
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"
