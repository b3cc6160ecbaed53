"""Interpolation in the marginal likelihood's table, and its adjoint, on float64 lanes.

The interpolant is the quintic through the six nodes around a place. Where the table drops steeply,
as it does at absurd parameters, a polynomial overshoots, and a sampler would be drawn to the
spurious peak. So it is capped at `_HEADROOM` above the higher of the two nearest nodes, which a
resolved table never reaches.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pymc_msgarch.kernels.numerics.jit import inlined
from pymc_msgarch.kernels.numerics.lane_reductions import total
from pymc_msgarch.kernels.numerics.lanes import DOUBLE, WIDTH, WORDS, double, where, words

_POINTS = 6
_HEADROOM = 1.0
_LANE_NUMBERS = [ir.IntType(32)(lane) for lane in range(WIDTH)]


def _addresses(builder: Any, memory: Any, offset: Any, index: Any) -> list[Any]:
    first = builder.gep(memory, [offset])
    return [builder.gep(first, [builder.extract_element(index, lane)]) for lane in _LANE_NUMBERS]


@intrinsic
def _gather(typing: Any, memory: Any, offset: Any, index: Any) -> Any:
    """Lane by lane, the element at `offset + index` from a pointer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = ir.Constant(context.get_value_type(DOUBLE), ir.Undefined)
        for lane, address in zip(_LANE_NUMBERS, _addresses(builder, *values), strict=True):
            found = builder.insert_element(found, builder.load(address), lane)
        return found

    return DOUBLE(memory, types.intp, WORDS), emit


@intrinsic
def _scatter_add(typing: Any, memory: Any, offset: Any, index: Any, amount: Any) -> Any:
    """Lane by lane, add to the element at `offset + index`; lanes may share one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for lane, address in zip(_LANE_NUMBERS, _addresses(builder, *values[:3]), strict=True):
            added = builder.fadd(builder.load(address), builder.extract_element(values[3], lane))
            builder.store(added, address)
        return context.get_dummy_value()

    return types.none(memory, types.intp, WORDS, DOUBLE), emit


@inlined
def _lagrange(u: Any) -> tuple[Any, Any]:
    """The weights of nodes 0 to 5 at `u`, and their derivatives."""
    a, b, c, d, e, f = u, u - 1.0, u - 2.0, u - 3.0, u - 4.0, u - 5.0
    ab, cd, ef = a * b, c * d, e * f
    low, d_low = cd * ef, (c + d) * ef + cd * (e + f)
    mid, d_mid = ab * ef, (a + b) * ef + ab * (e + f)
    top, d_top = ab * cd, (a + b) * cd + ab * (c + d)
    weights = (
        b * low * (-1 / 120),
        a * low * (1 / 24),
        d * mid * (-1 / 12),
        c * mid * (1 / 12),
        f * top * (-1 / 24),
        e * top * (1 / 120),
    )
    slopes = (
        (low + b * d_low) * (-1 / 120),
        (low + a * d_low) * (1 / 24),
        (mid + d * d_mid) * (-1 / 12),
        (mid + c * d_mid) * (1 / 12),
        (top + f * d_top) * (-1 / 24),
        (top + e * d_top) * (1 / 120),
    )
    return weights, slopes


@inlined
def interpolate(values: Any, nodes: int, place: Any) -> tuple[Any, Any, Any]:
    """The value and slope at each `place` (in nodes) of one grid, and the stencil for `spread`."""
    inside = min(max(place, 0.0), nodes - 2.0)  # also keeps a NaN from reading out of bounds
    left = words(inside)
    first = words(min(max(inside - 2.0, 0.0), nodes - _POINTS))
    weights, slopes = _lagrange(place - double(first))
    below, above = _gather(values, 0, left), _gather(values, 1, left)
    highest = max(below, above)
    rise = slope = double(0.0)
    for point in range(_POINTS):
        difference = _gather(values, point, first) - highest
        rise += weights[point] * difference
        slope += slopes[point] * difference
    smooth = rise < _HEADROOM
    peak = where(above > below, left + 1, left)
    value = highest + where(smooth, rise, _HEADROOM)
    return value, where(smooth, slope, 0.0), (first, weights, smooth, peak)


@inlined
def spread(d_values: Any, stencil: Any, d_value: Any) -> None:
    """The adjoint of `interpolate` in its values: add `d_value` to the nodes that were read."""
    first, weights, smooth, peak = stencil
    shared = where(smooth, d_value, 0.0)
    for point in range(_POINTS):
        _scatter_add(d_values, point, first, shared * weights[point])
    if total(where(smooth, double(0.0), 1.0)) > 0.0:
        _scatter_add(d_values, 0, peak, d_value - shared)
