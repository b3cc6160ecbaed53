"""Sums and extremes across float64 lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_msgarch.kernels.numerics.lanes import DOUBLE, WIDTH


def _llvm_function(name: str, result: Any, *leading: Any, flags: tuple[str, ...] = ()) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [*leading, *values]
        kind = ir.FunctionType(context.get_value_type(result), [x.type for x in operands])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, operands, fastmath=flags)

    def define(typing: Any, lanes: Any) -> Any:
        return (result(lanes), emit) if lanes == DOUBLE else None

    return intrinsic(define)


total = _llvm_function(
    "vector.reduce.fadd", types.float64, ir.DoubleType()(-0.0), flags=("reassoc",)
)
# These two must not be given a NaN.
least = _llvm_function("vector.reduce.fmin", types.float64, flags=("nnan",))
greatest = _llvm_function("vector.reduce.fmax", types.float64, flags=("nnan",))
