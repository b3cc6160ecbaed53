"""Handing a large named tuple from kernel to kernel as one pointer.

Numba passes tuples by value and counts a reference to every array in them at each use. With dozens
of arrays that dominates both the compilation and the short calls. A reference reads like the tuple.
It owns nothing, so it must not outlive what it points to.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    box,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from pymc_msgarch.kernels.numerics.jit import inner


class Reference(types.Type):
    """The Numba type of a pointer to a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        # The tuple's own name lists every array, and would be part of every function's name.
        digest = zlib.crc32(f"{target.fields}{target}".encode())
        super().__init__(f"{target.instance_class.__name__}_{digest:x}")


class Pinned:
    """A named tuple that kernels receive as a reference, which makes calling them quick.

    `memory` and `kind` come from `lay_out`. Python reads the fields as usual.
    """

    def __init__(self, value: Any, memory: np.ndarray, kind: Reference) -> None:
        self.__dict__.update(value._asdict())
        self._numba_type_, self._memory, self._address = kind, memory, memory.ctypes.data


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(
            manager, reference, manager.lookup(reference.target).get_value_type().as_pointer()
        )


@unbox(Reference)
def _unbox(reference: Reference, pinned: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(pinned, "_address")
    address = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(call.builder.bitcast(address, call.context.get_value_type(reference)))


@box(Reference)
def _box(reference: Reference, value: Any, call: Any) -> Any:
    """A reference cannot outlive its kernel, so Python gets only its type."""
    return call.pyapi.unserialize(call.pyapi.serialize_object(reference))


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        if name not in reference.target.fields:
            return None
        field = reference.target[reference.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


def _borrow(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value without its owners, so that no references to it are counted."""
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(builder, kind, [_borrow(context, builder, *x) for x in parts])
    if not isinstance(kind, types.Array | types.NumPyRandomGeneratorType):
        return value
    view = context.make_helper(builder, kind, value)
    view.meminfo, view.parent = view.meminfo.type(None), view.parent.type(None)
    return view._getvalue()


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    field, address = reference.target[index], cgutils.gep_inbounds(builder, value, 0, index)
    if isinstance(field, types.BaseNamedTuple):
        return address
    return _borrow(context, builder, field, builder.load(address))


def _from_tuple(emit: Callable[..., Any], result: Callable[[Any], Any]) -> Any:
    def define(typing: Any, value: Any) -> Any:
        return result(value)(value), lambda c, b, s, v: emit(c, b, value, v[0])

    return intrinsic(define)


# A reference to a named tuple that Python passed to this kernel, and the reverse.
refer = _from_tuple(lambda c, b, _, value: cgutils.alloca_once_value(b, value), Reference)
referent = _from_tuple(
    lambda c, b, kind, value: _borrow(c, b, kind.target, b.load(value)), lambda kind: kind.target
)
_size_of = _from_tuple(
    lambda c, b, _, value: c.get_constant(types.intp, c.get_abi_sizeof(value.type)),
    lambda _: types.intp,
)


@intrinsic
def _write(typing: Any, memory: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(memory)(context, builder, values[0]).data
        builder.store(values[1], builder.bitcast(data, values[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(memory, value), emit


@inner
def lay_out(value: Any) -> tuple[np.ndarray, Reference]:
    """A named tuple as compiled code holds it, and a reference, for the sake of its type."""
    memory = np.empty(_size_of(value))
    _write(memory, value)
    return memory, refer(value)


@intrinsic
def address_of(typing: Any, reference: Any) -> Any:
    """A reference as an integer, to hand to another thread."""
    return types.int64(reference), lambda c, b, s, v: b.ptrtoint(
        v[0], c.get_value_type(types.int64)
    )


@intrinsic
def reference_at(typing: Any, address: Any, like: Any) -> Any:
    """The inverse of `address_of`, for a reference of the same type as `like`."""
    return like(types.int64, like), lambda c, b, s, v: b.inttoptr(v[0], c.get_value_type(like))
