"""Calling a kernel from another by address.

Numba copies a callee into every caller, and into their callers, and optimises it anew each time.
For the two large kernels that every integrated move uses, that would triple the first compilation.
"""

from functools import cache
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@cache
def address(kernel: Any, argument_types: tuple[Any, ...]) -> int:
    """Where this process holds the kernel's code for these types; compiled or loaded if need be."""
    kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def far_call(kernel: Any) -> Any:
    """A compiled `call(address, arguments)`. The types must be those that gave the address."""

    @intrinsic
    def call(typing: Any, where: Any, arguments: Any) -> Any:
        argument_types = tuple(types.unliteral(kind) for kind in arguments)
        if argument_types not in kernel.overloads:
            raise TypeError(f"No address was taken of {kernel.__name__}{argument_types}.")
        result = kernel.overloads[argument_types].signature.return_type

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            convention = context.call_conv
            function_type = convention.get_function_type(result, argument_types)
            function = builder.inttoptr(values[0], function_type.as_pointer())
            unpacked = cgutils.unpack_tuple(builder, values[1])
            status, value = convention.call_function(
                builder, function, result, argument_types, unpacked
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return result(types.int64, types.Tuple(argument_types)), emit

    return call
