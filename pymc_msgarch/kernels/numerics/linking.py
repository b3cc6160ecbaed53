"""Kernels that are compiled once, however many other kernels call them, and only if they run.

Numba copies a callee into every caller and optimises it anew, and it compiles both sides of every
branch. A `shared` kernel is called through its address instead, like a function in a shared
library. The first call from each caller asks Python for that address.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from pymc_msgarch.kernels.numerics.jit import kernel

_RESULTS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}
_WORD = ir.IntType(64)


def link(module: str, name: str, argument_types: tuple[Any, ...], result: Any) -> int:
    """Where this process holds a shared kernel's code, which is compiled or loaded if need be."""
    dispatcher = getattr(importlib.import_module(module), name).dispatcher
    dispatcher.compile(argument_types)
    compiled = dispatcher.overloads[argument_types]
    if types.unliteral(compiled.signature.return_type) != result:
        raise TypeError(f"{name} returns {compiled.signature.return_type}, not {result}.")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _address(context: Any, builder: Any, request: tuple[Any, ...]) -> Any:
    """Emit code that calls `link(*request)` the first time, and remembers the answer."""
    cell = cgutils.add_global_variable(builder.module, _WORD, "address")
    cell.linkage, cell.initializer = "internal", _WORD(0)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(cell))):
        python = context.get_python_api(builder)
        held = python.gil_ensure()
        function, arguments = (
            python.unserialize(python.serialize_object(value)) for value in (link, request)
        )
        answer = python.call(function, arguments)
        python.decref(function)
        python.decref(arguments)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            python.gil_release(held)
            context.call_conv.return_exc(builder)
        builder.store(python.long_as_longlong(answer), cell)
        python.decref(answer)
        python.gil_release(held)
    return builder.load(cell)


def shared(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a module's function that is annotated to return a number or nothing."""
    dispatcher, result = kernel(function), _RESULTS[function.__annotations__["return"]]

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return dispatcher(*arguments)

    class _Typing(AbstractTemplate):
        key = call

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return result(*map(types.unliteral, arguments))

    @lower_builtin(call, types.VarArg(types.Any))
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, signature.args
        address = _address(
            context, builder, (function.__module__, function.__name__, kinds, result)
        )
        callee = builder.inttoptr(address, convention.get_function_type(result, kinds).as_pointer())
        status, value = convention.call_function(builder, callee, result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    infer_global(call, types.Function(_Typing))
    call.dispatcher = dispatcher  # type: ignore[attr-defined]
    return call
