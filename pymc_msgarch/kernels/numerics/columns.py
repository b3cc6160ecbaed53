"""An index that reads and writes `WIDTH` neighbouring columns of an array as lanes.

With `at = columns(first)`, `array[row, at]` is NumPy's `array[row, first : first + WIDTH]`. The
array must be float64, in C order, and wide enough: no bounds are checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from pymc_msgarch.kernels.numerics.lanes import DOUBLE, convert


class _Columns(types.Type):
    """The Numba type of the index."""


@register_model(_Columns)
class _ColumnsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Columns) -> None:
        super().__init__(manager, kind, ir.IntType(64))


_COLUMNS = _Columns("columns")


@intrinsic
def columns(typing: Any, first: Any) -> Any:
    """The index of the columns from `first` on."""
    return _COLUMNS(types.int64), lambda context, builder, signature, values: values[0]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, index = context.make_array(signature.args[0])(context, builder, values[0]), values[1]
    indices = [index] if signature.args[1] == _COLUMNS else cgutils.unpack_tuple(builder, index)
    offset, shape = indices[0], cgutils.unpack_tuple(builder, array.shape)
    for length, position in zip(shape[1:], indices[1:], strict=True):
        offset = builder.add(builder.mul(offset, length), position)
    address = builder.gep(array.data, [offset])
    return builder.bitcast(address, context.get_value_type(DOUBLE).as_pointer())


def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = convert(context, builder, values[2], signature.args[2], DOUBLE)
    builder.store(value, _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


for _operation, _emit, _result in [
    (operator.getitem, _read, DOUBLE),
    (operator.setitem, _write, types.none),
]:
    lower_builtin(_emit, types.VarArg(types.Any))(_emit)

    @infer_global(_operation)
    class _Typing(AbstractTemplate):
        emit, result = staticmethod(_emit), staticmethod(_result)

        def generic(self, operands: Any, keywords: Any) -> Any:
            array, index = operands[:2]
            last = index[-1] if isinstance(index, types.BaseTuple) and len(index) else index
            if last != _COLUMNS:
                return None
            assert (array.dtype, array.layout) == (types.float64, "C")
            return self.result(*operands)

        @classmethod
        def get_impl_key(cls, signature: Any) -> Any:
            return cls.emit
