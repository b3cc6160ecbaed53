"""Handing a large named tuple from kernel to kernel as one pointer.

Numba passes tuples by value and counts a reference to every array in them at each use. With dozens
of arrays that dominates both the compilation and the short calls. A reference reads like the tuple.
It owns nothing, so it must not outlive the kernel whose argument it points to.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """The Numba type of a pointer to a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, list[Any]]:
        return "Reference", [self.target]


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(
            manager, reference, manager.lookup(reference.target).get_value_type().as_pointer()
        )


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        if name not in reference.target.fields:
            return None
        field = reference.target[reference.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    field, address = reference.target[index], cgutils.gep_inbounds(builder, value, 0, index)
    if isinstance(field, types.BaseNamedTuple):
        return address
    if not isinstance(field, types.Array):
        return builder.load(address)
    view = context.make_array(field)(context, builder, builder.load(address))
    view.meminfo, view.parent = view.meminfo.type(None), view.parent.type(None)
    return view._getvalue()


@intrinsic
def refer(typing: Any, argument: Any) -> Any:
    """A reference to a named tuple that Python passed to this kernel."""
    signature = Reference(argument)(argument)
    return signature, lambda c, b, s, v: cgutils.alloca_once_value(b, v[0])


@intrinsic
def referent(typing: Any, reference: Any) -> Any:
    """The named tuple itself, for a kernel that Python also calls."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = builder.load(values[0])
        context.nrt.incref(builder, reference.target, value)
        return value

    return reference.target(reference), emit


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
