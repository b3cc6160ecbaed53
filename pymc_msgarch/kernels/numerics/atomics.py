"""Atomic operations on the entries of an integer array, by which threads share work."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@intrinsic
def atomic_read(typing: Any, array: Any, index: Any) -> Any:
    """The entry. Whatever its writer did before writing it is then visible."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, signature, values), "acquire", 8)

    return types.int64(array, types.int64), emit


@intrinsic
def atomic_increment(typing: Any, array: Any, index: Any) -> Any:
    """Add one to the entry."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry, one = _entry(context, builder, signature, values), ir.IntType(64)(1)
        return builder.atomic_rmw("add", entry, one, "acq_rel")

    return types.int64(array, types.int64), emit


@intrinsic
def increment_if(typing: Any, array: Any, index: Any, expected: Any) -> Any:
    """Add one to the entry if it is still `expected`; returns whether it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry = _entry(context, builder, signature, values)
        more = builder.add(values[2], ir.IntType(64)(1))
        swap = builder.cmpxchg(entry, values[2], more, "acq_rel", "acquire")
        return builder.extract_value(swap, 1)

    return types.boolean(array, types.int64, types.int64), emit


def yield_function() -> str:
    """The system's function that gives up the processor."""
    return "SwitchToThread" if sys.platform == "win32" else "sched_yield"


@intrinsic
def pause(typing: Any) -> Any:
    """Offer the processor to any other thread, so that waiting costs little on a busy machine."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, yield_function()), [])
        return context.get_dummy_value()

    return types.none(), emit
