"""Table look-ups in which each lane has its own index, by the quickest means the processor has."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.lanes import SINGLE, WIDTH, WORDS, load, pointer, where

PAGE = 2 * WIDTH  # entries that one permutation can reach; a table needs this much padding

_INT = ir.IntType(32)


def _has_wide_permutations(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2].split(",")


@intrinsic
def _permutes(typing: Any) -> Any:
    """Whether `_permute` works here. It is a constant, so the other branch is compiled away."""
    return types.boolean(), lambda c, b, s, v: ir.IntType(1)(_has_wide_permutations(c))


@intrinsic
def _permute(typing: Any, low: Any, index: Any, high: Any) -> Any:
    """Lane by lane, entry `index % PAGE` of two registers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _has_wide_permutations(context):
            return ir.Constant(values[0].type, ir.Undefined)
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        name = "llvm.x86.avx512.vpermi2var.ps.512"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return SINGLE(SINGLE, WORDS, SINGLE), emit


@intrinsic
def _read_and_transpose(typing: Any, values: Any, first: Any) -> Any:
    """One read of four entries for each lane, then 4 by 4 transposes: far quicker than gathers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def shuffle(a: Any, b: Any, picks: Any) -> Any:
            picks = list(picks)
            return builder.shuffle_vector(a, b, ir.VectorType(_INT, len(picks))(picks))

        def in_fours(a: Any, b: Any, picks: tuple[int, ...]) -> Any:
            return shuffle(a, b, (group + pick for group in range(0, WIDTH, 4) for pick in picks))

        fours = []
        for lane in range(WIDTH):
            index = builder.extract_element(arguments[1], _INT(lane))
            address = builder.gep(arguments[0], [builder.zext(index, ir.IntType(64))])
            four = builder.bitcast(address, ir.VectorType(ir.FloatType(), 4).as_pointer())
            fours.append(builder.load(four, align=4))
        rows = []
        for row in range(4):
            low, high = (shuffle(fours[n], fours[n + 4], range(8)) for n in (row, row + 8))
            rows.append(shuffle(low, high, range(WIDTH)))
        columns = []
        for n in (0, 2):
            zipped = (n, n + WIDTH, n + 1, n + 1 + WIDTH)
            a, b = in_fours(rows[0], rows[1], zipped), in_fours(rows[2], rows[3], zipped)
            columns += [in_fours(a, b, (m, m + 1, m + WIDTH, m + 1 + WIDTH)) for m in (0, 2)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(SINGLE, 4)(values, WORDS), emit


@inlined
def _from_page(values: Any, offset: int, index: Any) -> Any:
    return _permute(load(values, offset), index, load(values, offset + WIDTH))


@inlined
def four_from(values: Any, offset: int, size: int, first: Any) -> tuple[Any, Any, Any, Any]:
    """Lane by lane, entries `first` to `first + 3` of the float32 table of `size` at `offset`."""
    if not _permutes():
        return _read_and_transpose(pointer(values, offset), first)
    second, third, fourth = first + 1, first + 2, first + 3
    a, b = _from_page(values, offset, first), _from_page(values, offset, second)
    c, d = _from_page(values, offset, third), _from_page(values, offset, fourth)
    for page in range(PAGE, size, PAGE):
        a = where(first >= page, _from_page(values, offset + page, first), a)
        b = where(second >= page, _from_page(values, offset + page, second), b)
        c = where(third >= page, _from_page(values, offset + page, third), c)
        d = where(fourth >= page, _from_page(values, offset + page, fourth), d)
    return a, b, c, d
