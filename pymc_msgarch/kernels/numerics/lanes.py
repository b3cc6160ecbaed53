"""Explicit SIMD for Numba: `WIDTH` numbers that behave as one.

The variance recursion is serial in time, so speed must come from doing several series, grid nodes
or paths at once. LLVM vectorises such loops unreliably; with this type the kernel reads as scalar
code and is always vectorised, at whatever width the processor has.

Lanes hold float32, float64 or uint32, support the usual operators, and broadcast plain numbers.
They exist only inside compiled code. `load` and `store` take a C-ordered array or a pointer, with a
flat offset, and check no bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 16

_INT = ir.IntType(32)


class Lanes(types.Type):
    """The Numba type of `WIDTH` values of one dtype."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


SINGLE, DOUBLE = Lanes(types.float32), Lanes(types.float64)
WORDS, LONG_WORDS, MASK = Lanes(types.uint32), Lanes(types.uint64), Lanes(types.boolean)


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    if isinstance(given, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(
        empty, context.cast(builder, value, given, wanted.dtype), _INT(0)
    )
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, WIDTH), None))


def _common(*operands: Any) -> Lanes | None:
    kinds = {operand for operand in operands if isinstance(operand, Lanes)}
    numeric = all(isinstance(operand, Lanes | types.Number) for operand in operands)
    return kinds.pop() if numeric and len(kinds) == 1 else None


def _define(function: Any, emit: Callable[..., Any], arity: int = 2, result: Any = None) -> None:
    """Teach Numba `function` on lanes; `emit(builder, is_float, *operands)` writes the code."""

    @infer_global(function)
    class _Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            lanes = _common(*operands) if len(operands) == arity else None
            return (result or lanes)(*operands) if lanes else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _common(*signature.args)
        assert lanes is not None
        pairs = zip(values, signature.args, strict=True)
        operands = [_broadcast(context, builder, value, given, lanes) for value, given in pairs]
        return emit(builder, isinstance(lanes.dtype, types.Float), *operands)

    binary = [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]
    for pattern in binary if arity == 2 else [(Lanes,)]:
        lower_builtin(function, *pattern)(lower)


def _instruction(on_floats: str, on_words: str) -> Callable[..., Any]:
    return lambda builder, is_float, a, b: getattr(builder, on_floats if is_float else on_words)(
        a, b
    )


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, is_float: bool, a: Any, b: Any) -> Any:
        return (builder.fcmp_ordered if is_float else builder.icmp_unsigned)(symbol, a, b)

    return emit


def _extremum(symbol: str) -> Callable[..., Any]:
    # As in the processor's own instruction, a NaN on the left yields the right operand.
    compare = _comparison(symbol)
    return lambda builder, is_float, a, b: builder.select(compare(builder, is_float, a, b), a, b)


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, is_float: bool, a: Any) -> Any:
        bits = 32 if a.type.element == ir.FloatType() else 64
        return _call(builder, f"llvm.{name}.v{WIDTH}f{bits}", a.type, a)

    return emit


for _name, _on_floats, _on_words in [
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", "udiv"),
    ("and_", "and_", "and_"),
    ("or_", "or_", "or_"),
    ("xor", "xor", "xor"),
    ("lshift", "shl", "shl"),
    ("rshift", "lshr", "lshr"),
]:
    for _variant in (_name, "i" + _name.rstrip("_")):
        _define(getattr(operator, _variant), _instruction(_on_floats, _on_words))
for _name, _symbol in [("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")]:
    _define(getattr(operator, _name), _comparison(_symbol), result=MASK)
_define(min, _extremum("<"))
_define(max, _extremum(">"))
_define(abs, _llvm_function("fabs"), arity=1)
_define(math.sqrt, _llvm_function("sqrt"), arity=1)
_define(operator.neg, lambda builder, is_float, a: builder.fneg(a), arity=1)


def convert(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    if given == wanted or not isinstance(given, Lanes):
        return _broadcast(context, builder, value, given, wanted)
    wider = wanted.dtype.bitwidth > given.dtype.bitwidth
    if isinstance(given.dtype, types.Float):
        resize = builder.fpext if wider else builder.fptrunc
        emit = resize if isinstance(wanted.dtype, types.Float) else builder.fptosi
    else:
        resize = builder.zext if wider else builder.trunc
        emit = builder.sitofp if isinstance(wanted.dtype, types.Float) else resize
    return emit(value, context.get_value_type(wanted))


def _converter(wanted: Lanes) -> Any:
    def define(typing: Any, value: Any) -> Any:
        return wanted(value), lambda c, b, s, v: convert(c, b, v[0], value, wanted)

    return intrinsic(define)


# Each takes a number or lanes. Floats are truncated to words, and words are read as signed.
single: Any = _converter(SINGLE)
double: Any = _converter(DOUBLE)
words: Any = _converter(WORDS)


@intrinsic
def like(typing: Any, memory: Any, value: Any) -> Any:
    """A number or lanes, as lanes of the dtype that `memory` holds."""
    lanes = Lanes(memory.dtype)
    return lanes(memory, value), lambda c, b, s, v: convert(c, b, v[1], value, lanes)


@intrinsic
def reinterpret(typing: Any, value: Any) -> Any:
    """The bits of floats as words, or the reverse."""
    other = {SINGLE: WORDS, WORDS: SINGLE, DOUBLE: LONG_WORDS, LONG_WORDS: DOUBLE}[value]
    return other(value), lambda c, b, s, v: b.bitcast(v[0], c.get_value_type(other))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Lane by lane, `chosen` where the mask holds. At least one of the two must be lanes."""
    lanes = _common(chosen, otherwise)
    if lanes is None:
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _broadcast(context, builder, values[1], chosen, lanes)
        return builder.select(
            values[0], first, _broadcast(context, builder, values[2], otherwise, lanes)
        )

    return lanes(mask, chosen, otherwise), emit


def _address(context: Any, builder: Any, memory: Any, value: Any, offset: Any) -> Any:
    if isinstance(memory, types.Array):
        assert memory.layout == "C", "lanes need C-ordered arrays"
        value = context.make_array(memory)(context, builder, value).data
    return builder.gep(value, [offset])


def _read(context: Any, builder: Any, address: Any, lanes: Lanes) -> Any:
    vector = context.get_value_type(lanes)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


@intrinsic
def pointer(typing: Any, array: Any, offset: Any) -> Any:
    """The address of an element. It spares reference counting, so keep the array alive."""
    signature = types.CPointer(array.dtype)(array, types.intp)
    return signature, lambda c, b, s, v: _address(c, b, array, v[0], v[1])


@intrinsic(prefer_literal=True)
def stack(typing: Any, count: Any) -> Any:
    """Uninitialised space for a constant number of float32 lanes, which LLVM keeps in registers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = ir.ArrayType(context.get_value_type(SINGLE), count.literal_value)
        with builder.goto_entry_block():
            address = builder.alloca(room)
        return builder.bitcast(address, ir.FloatType().as_pointer())

    return types.CPointer(types.float32)(count), emit


@intrinsic
def load(typing: Any, memory: Any, offset: Any) -> Any:
    """`WIDTH` consecutive elements."""
    lanes = Lanes(memory.dtype)
    signature = lanes(memory, types.intp)
    return signature, lambda c, b, s, v: _read(c, b, _address(c, b, memory, v[0], v[1]), lanes)


@intrinsic
def store(typing: Any, memory: Any, offset: Any, value: Any) -> Any:
    """Write `WIDTH` consecutive elements, converted to the memory's dtype."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = convert(context, builder, values[2], value, Lanes(memory.dtype))
        address = _address(context, builder, memory, values[0], values[1])
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(memory, types.intp, value), emit
