"""Handing a large named tuple to kernels, and from one to another, as one pointer.

Numba passes tuples by value and counts a reference to every array in them at each use. With dozens
of arrays that dominates both the compilation and the short calls. A `Pinned` tuple is written out
once as a row of words, and kernels read its fields from there as they need them.
"""

import struct
import zlib
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from pymc_msgarch.kernels.numerics.jit import kernel

_WORD = ir.IntType(64)
_GENERATOR_WORDS = 16  # room for Numba's record of a generator


class Reference(types.Type):
    """The Numba type of a `Pinned` tuple. `fields` gives each one's type and first word."""

    def __init__(self, source: type, fields: dict[str, tuple[Any, int]]) -> None:
        self.source, self.fields = source, fields
        super().__init__(f"{source.__name__}_{zlib.crc32(repr(fields).encode()):x}")


@cache
def _reference(source: Any, kinds: tuple[tuple[Any, int], ...]) -> Reference:
    fields = {}
    for name, (kind, first) in zip(source._fields, kinds, strict=True):
        if isinstance(kind, tuple):
            kind = types.Array(numba.from_dtype(kind[0]), kind[1], "C")
        fields[name] = kind, first
    return Reference(source, fields)


class Pinned:
    """A named tuple of C-ordered arrays, numbers, generators and such tuples.

    Python reads the fields as usual. Kernels own none of them, so keep this alive while they run.
    """

    def __init__(self, value: Any) -> None:
        self.__dict__.update(zip(value._fields, value, strict=True))
        self._parts: list[Any] = []
        words: list[int] = []
        kinds = []
        for field in value:
            kind, own = self._describe(field)
            kinds.append((kind, len(words)))
            words += own
        self._numba_type_, self._words = _reference(value.__class__, tuple(kinds)), np.array(words)
        self._address = self._words.ctypes.data

    def _describe(self, field: Any) -> tuple[Any, list[int]]:
        if isinstance(field, np.ndarray):
            if not field.flags.c_contiguous:
                raise ValueError("Only arrays in C order can be pinned.")
            return (field.dtype, field.ndim), [field.ctypes.data, *field.shape]
        if isinstance(field, tuple | Pinned):
            self._parts.append(field if isinstance(field, Pinned) else Pinned(field))
            return self._parts[-1]._numba_type_, [self._parts[-1]._address]
        if isinstance(field, np.random.Generator):
            _copy_generator(field, record := np.zeros(_GENERATOR_WORDS, np.int64))
            return types.npy_rng, record.tolist()
        if isinstance(field, float):
            return types.float64, [*struct.unpack("q", struct.pack("d", field))]
        return types.boolean if isinstance(field, bool | np.bool_) else types.int64, [int(field)]


@intrinsic
def _store(typing: Any, value: Any, memory: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert context.get_abi_sizeof(values[0].type) <= 8 * _GENERATOR_WORDS
        borrowed = context.make_helper(builder, value, values[0])
        borrowed.meminfo = borrowed.meminfo.type(None)
        data = context.make_array(memory)(context, builder, values[1]).data
        builder.store(borrowed._getvalue(), builder.bitcast(data, values[0].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(value, memory), emit


@kernel
def _copy_generator(rng: np.random.Generator, record: np.ndarray) -> None:
    _store(rng, record)


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, _WORD)


@unbox(Reference)
def _unbox(reference: Reference, pinned: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(pinned, "_address")
    address = call.pyapi.long_as_longlong(number)
    call.pyapi.decref(number)
    return NativeValue(address)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        return reference.fields[name][0] if name in reference.fields else None


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    kind, first = reference.fields[name]

    def read(offset: int, wanted: Any = _WORD) -> Any:
        where = builder.add(address, _WORD(8 * (first + offset)))
        value = builder.load(builder.inttoptr(where, wanted.as_pointer()))
        # The words never change, so LLVM may lift these loads out of loops.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if kind == types.boolean:
        return cgutils.is_not_null(builder, read(0))
    if not isinstance(kind, types.Array):
        return read(0, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    shape = [read(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(array.data.type.pointee))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(length, strides[0]))
    data, itemsize = read(0, array.data.type), strides[-1]
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


def _tuple_type(kind: Any) -> Any:
    if not isinstance(kind, Reference):
        return kind
    fields = [_tuple_type(own) for own, _ in kind.fields.values()]
    return types.BaseTuple.from_types(fields, kind.source)


def _read_tuple(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if not isinstance(kind, Reference):
        return value
    fields = [
        _read_tuple(context, builder, own, _read_field(context, builder, kind, value, name))
        for name, (own, _) in kind.fields.items()
    ]
    return context.make_tuple(builder, _tuple_type(kind), fields)


@intrinsic
def referent(typing: Any, reference: Any) -> Any:
    """The named tuple itself, for a kernel that also takes plain ones."""
    return _tuple_type(reference)(reference), lambda c, b, s, v: _read_tuple(c, b, reference, v[0])


@intrinsic
def address_of(typing: Any, reference: Any) -> Any:
    """A reference as an integer, to hand to another thread."""
    return types.int64(reference), lambda c, b, s, v: v[0]


@intrinsic
def reference_at(typing: Any, address: Any, like: Any) -> Any:
    """The inverse of `address_of`, for a reference of the same type as `like`."""
    return like(types.int64, like), lambda c, b, s, v: v[0]
