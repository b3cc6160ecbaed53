"""Batches of up to `WIDTH` series, copied time-major so that each series takes one lane."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pymc_msgarch.kernels.numerics.jit import Floats, Ints, Paths, inlined, inner
from pymc_msgarch.kernels.numerics.lanes import (
    WIDTH,
    WORDS,
    double,
    like,
    load,
    pointer,
    store,
    where,
    words,
)
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.shocks.density import shock_of
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, N_TERMS, Panel, Parameters

_LANE = np.arange(WIDTH, dtype=np.uint32)


class Batch(NamedTuple):
    """Series with one law of shocks. Spare lanes repeat the last of them."""

    series: Ints  # (WIDTH,)
    returns: Floats  # (T, WIDTH)
    variances: Floats  # (T, WIDTH) for kernels to fill; `init_variance` before the start
    shifts: Floats  # (T or 0, WIDTH) of the variances
    regimes: Paths  # (T, WIDTH)
    terms: Floats  # (K, 5, WIDTH)
    init_variance: Floats  # (WIDTH,)
    start: Floats  # (WIDTH,)


@intrinsic
def _transpose_tile(typing: Any, source: Any, target: Any) -> Any:
    """Transpose a square of `WIDTH` rows in registers.

    Each side is `(pointer, stride, lanes of row numbers)`. Of equal target rows the first is kept.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def addresses(side: Any) -> list[Any]:
            origin, stride, numbers = cgutils.unpack_tuple(builder, side)
            vector = ir.VectorType(origin.type.pointee, WIDTH).as_pointer()
            rows = [builder.extract_element(numbers, stride.type(lane)) for lane in range(WIDTH)]
            offsets = [builder.mul(builder.zext(row, stride.type), stride) for row in rows]
            return [builder.bitcast(builder.gep(origin, [offset]), vector) for offset in offsets]

        half, order = WIDTH // 2, [lane // 2 + WIDTH * (lane % 2) for lane in range(WIDTH)]
        indices = ir.VectorType(ir.IntType(32), WIDTH)
        zips = [ir.Constant(indices, [offset + index for index in order]) for offset in (0, half)]
        rows = [builder.load(address, align=1) for address in addresses(values[0])]
        # Each perfect shuffle moves one bit of the row number into the column number.
        for _ in range(WIDTH.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, picks) for a, b in pairs for picks in zips]
        for row, address in reversed(list(zip(rows, addresses(values[1]), strict=True))):
            builder.store(row, address, align=1)
        return context.get_dummy_value()

    side = types.Tuple([source[0], types.intp, WORDS])
    return types.none(side, side), emit


@shared
def pack(source: Any, series: Ints, target: Any) -> None:
    """Copy `WIDTH` rows of a C-ordered array into the columns of `target`."""
    length = target.size // WIDTH
    whole = length - length % WIDTH
    for t in range(0, whole, WIDTH):
        tile = (pointer(source, t), length, words(load(series, 0)))
        _transpose_tile(tile, (pointer(target, t * WIDTH), WIDTH, load(_LANE, 0)))
    rows, columns = pointer(source, 0), pointer(target, 0)
    for t in range(whole, length):
        for lane in range(WIDTH):
            columns[t * WIDTH + lane] = rows[series[lane] * length + t]


@inner
def unpack(source: Any, first: int, count: int, target: Any) -> None:
    """Copy the first `count` columns of `source` into the rows of `target`, from row `first`."""
    length = source.size // WIDTH
    whole = length - length % WIDTH
    for t in range(0, whole, WIDTH):
        tile = (pointer(target, first * length + t), length, min(load(_LANE, 0), count - 1))
        _transpose_tile((pointer(source, t * WIDTH), WIDTH, load(_LANE, 0)), tile)
    rows, columns = pointer(target, first * length), pointer(source, 0)
    for t in range(whole, length):
        for lane in range(count):
            rows[lane * length + t] = columns[t * WIDTH + lane]


@inner
def empty_lanes(n_blocks: int, n_rows: int) -> Floats:
    """(n_blocks, n_rows, WIDTH) on a cache line: a store that straddles two is slow to reread."""
    size = n_blocks * n_rows * WIDTH
    room = np.empty(size + 8)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + size].reshape((n_blocks, n_rows, WIDTH))


@inner
def empty_batch(panel: Panel, n_regimes: int) -> Batch:
    """Room for one batch of the panel at a time."""
    n_periods, shifts = panel.returns.shape[1], np.empty((panel.shifts.variance.shape[1], WIDTH))
    # One large block: the allocator hands two back to the system, and each call faults them in.
    block, terms = empty_lanes(np.int64(2), n_periods), empty_lanes(n_regimes, np.int64(N_TERMS))
    series, regimes = np.empty(WIDTH, np.int64), np.zeros((n_periods, WIDTH), np.int8)
    return Batch(
        series, block[0], block[1], shifts, regimes, terms, np.empty(WIDTH), np.empty(WIDTH)
    )


@inner
def load_series(panel: Panel, paths: Paths, batch: Batch) -> None:
    """Load the data of the batch's `series`."""
    pack(panel.returns, batch.series, batch.returns)
    if len(batch.shifts):
        pack(panel.shifts.variance, batch.series, batch.shifts)
    if len(batch.terms) > 1:
        pack(paths, batch.series, batch.regimes)
    for lane in range(WIDTH):
        batch.init_variance[lane] = panel.init_variance[batch.series[lane]]
        batch.start[lane] = panel.start[batch.series[lane]]


@inner
def fill_batch(
    panel: Panel, parameters: Parameters, paths: Paths, first: int, batch: Batch
) -> tuple[int, Shock]:
    """Load the series from `first` on; returns how many fit, and their shocks' law."""
    count = 1
    room = min(WIDTH, len(paths) - first)
    shock = shock_of(parameters.shocks[first])
    while count < room and shock_of(parameters.shocks[first + count]) == shock:
        count += 1
    for lane in range(WIDTH):
        series = batch.series[lane] = first + min(lane, count - 1)
        for k in range(len(batch.terms)):
            for p in range(N_TERMS):
                batch.terms[k, p, lane] = parameters.terms[series, k, p]
    load_series(panel, paths, batch)
    return count, shock


@inlined
def regime_at(regimes: Any, t: int) -> Any:
    """Each lane's regime in period `t`, as a float so that it compares with other lanes."""
    return double(load(regimes, t * WIDTH))


@inlined
def _term(terms: Any, index: int, shared: bool) -> Any:
    return like(terms, terms[index]) if shared else load(terms, index * WIDTH)


@inlined
def terms_of(terms: Any, k: int, shared: bool = False) -> tuple[Any, Any, Any, Any, Any]:
    """The terms of regime `k`, from a pointer to (K, 5, WIDTH), or to (K, 5) that are `shared`."""
    return (
        _term(terms, N_TERMS * k + MU, shared),
        _term(terms, N_TERMS * k + GAMMA, shared),
        _term(terms, N_TERMS * k + ALPHA, shared),
        _term(terms, N_TERMS * k + BETA, shared),
        _term(terms, N_TERMS * k + LEVERAGE, shared),
    )


@inlined
def _either(mask: Any, chosen: Any, otherwise: Any) -> tuple[Any, Any, Any, Any, Any]:
    return (
        where(mask, chosen[MU], otherwise[MU]),
        where(mask, chosen[GAMMA], otherwise[GAMMA]),
        where(mask, chosen[ALPHA], otherwise[ALPHA]),
        where(mask, chosen[BETA], otherwise[BETA]),
        where(mask, chosen[LEVERAGE], otherwise[LEVERAGE]),
    )


@inlined
def terms_in(terms: Any, n_regimes: int, regime: Any, shared: bool = False) -> Any:
    """The same for each lane's own regime."""
    found = terms_of(terms, 0, shared)
    if n_regimes == 2:
        return _either(regime == 1, terms_of(terms, 1, shared), found)
    for k in range(1, n_regimes):
        found = _either(regime == k, terms_of(terms, k, shared), found)
    return found


@inlined
def add_to(sums: Any, row: int, value: Any) -> None:
    """Add `value` to a row of an array of lanes."""
    store(sums, row * WIDTH, load(sums, row * WIDTH) + value)
