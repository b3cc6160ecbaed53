"""Bundles of up to `WIDTH` series, copied time-major so that each series takes one lane."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pymc_msgarch.kernels.jit import Floats, Paths, inlined, inner
from pymc_msgarch.kernels.lanes import WIDTH, double, load, pointer, where
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, Panel, Parameters


class Bundle(NamedTuple):
    """Consecutive series with equal `dof`. Spare lanes repeat the last of them."""

    returns: Floats  # (T, WIDTH)
    variances: Floats  # (T, WIDTH) for kernels to fill; `init_variance` before the start
    regimes: Paths  # (T, WIDTH)
    terms: Floats  # (K, 5, WIDTH)
    init_variance: Floats  # (WIDTH,)
    start: Floats  # (WIDTH,)


@intrinsic
def _transpose_tile(
    typing: Any, source: Any, source_stride: Any, last_row: Any, target: Any
) -> Any:
    """Transpose `WIDTH` rows of `WIDTH` elements in registers, reading no row past `last_row`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        origin, stride, last, destination = values
        vector = ir.VectorType(origin.type.pointee, WIDTH).as_pointer()
        half = WIDTH // 2
        zips = [
            ir.Constant(
                ir.VectorType(ir.IntType(32), WIDTH),
                [offset + lane // 2 + WIDTH * (lane % 2) for lane in range(WIDTH)],
            )
            for offset in (0, half)
        ]
        rows = []
        for row in map(stride.type, range(WIDTH)):
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            address = builder.gep(origin, [builder.mul(row, stride)])
            rows.append(builder.load(builder.bitcast(address, vector), align=1))
        # Each perfect shuffle moves one bit of the row number into the column number.
        for _ in range(WIDTH.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, order) for a, b in pairs for order in zips]
        for index, row in enumerate(rows):
            address = builder.gep(destination, [stride.type(index * WIDTH)])
            builder.store(row, builder.bitcast(address, vector), align=1)
        return context.get_dummy_value()

    return types.none(source, types.intp, types.intp, target), emit


@inner
def pack(source: Any, first: int, count: int, target: Any) -> None:
    """Copy `count` rows of a C-ordered array, from row `first`, into the columns of `target`."""
    length = target.size // WIDTH
    whole = length - length % WIDTH
    for t in range(0, whole, WIDTH):
        tile = pointer(source, first * length + t)
        _transpose_tile(tile, length, count - 1, pointer(target, t * WIDTH))
    rows, columns = pointer(source, first * length), pointer(target, 0)
    for t in range(whole, length):
        for lane in range(WIDTH):
            columns[t * WIDTH + lane] = rows[min(lane, count - 1) * length + t]


@inner
def unpack(source: Any, length: int, first: int, count: int, target: Any) -> None:
    """The reverse of `pack`, between pointers, for rows of `length` elements."""
    for lane in range(count):
        for t in range(length):
            target[(first + lane) * length + t] = source[t * WIDTH + lane]


@inner
def empty_bundle(n_periods: int, n_regimes: int) -> Bundle:
    """Room for one bundle at a time."""
    # One large block: the allocator hands two back to the system, and each call faults them in.
    block = np.empty((2, n_periods, WIDTH))
    regimes = np.empty((n_periods, WIDTH), np.int8)
    terms = np.empty((n_regimes, 5, WIDTH))
    return Bundle(block[0], block[1], regimes, terms, np.empty(WIDTH), np.empty(WIDTH))


@inner
def fill_bundle(
    panel: Panel, parameters: Parameters, paths: Paths, first: int, bundle: Bundle
) -> int:
    """Load the series from `first` on, and return how many fit."""
    count = 1
    room = min(WIDTH, len(paths) - first)
    while count < room and parameters.dof[first + count] == parameters.dof[first]:
        count += 1
    pack(panel.returns, first, count, bundle.returns)
    pack(paths, first, count, bundle.regimes)
    for lane in range(WIDTH):
        series = first + min(lane, count - 1)
        bundle.init_variance[lane] = panel.init_variance[series]
        bundle.start[lane] = panel.start[series]
        for k in range(len(bundle.terms)):
            for p in range(5):
                bundle.terms[k, p, lane] = parameters.terms[series, k, p]
    return count


@inlined
def regime_at(regimes: Any, t: int) -> Any:
    """Each lane's regime in period `t`, as a float so that it compares with other lanes."""
    return double(load(regimes, t * WIDTH))


@inlined
def terms_of(terms: Any, k: int) -> tuple[Any, Any, Any, Any, Any]:
    """The mu, gamma, alpha, beta and leverage of regime `k`."""
    return (
        load(terms, (5 * k + MU) * WIDTH),
        load(terms, (5 * k + GAMMA) * WIDTH),
        load(terms, (5 * k + ALPHA) * WIDTH),
        load(terms, (5 * k + BETA) * WIDTH),
        load(terms, (5 * k + LEVERAGE) * WIDTH),
    )


@inlined
def terms_in(terms: Any, n_regimes: int, regime: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The same for each lane's own regime."""
    mu, gamma, alpha, beta, leverage = terms_of(terms, 0)
    for k in range(1, n_regimes):
        here, other = regime == k, terms_of(terms, k)
        mu = where(here, other[MU], mu)
        gamma = where(here, other[GAMMA], gamma)
        alpha = where(here, other[ALPHA], alpha)
        beta = where(here, other[BETA], beta)
        leverage = where(here, other[LEVERAGE], leverage)
    return mu, gamma, alpha, beta, leverage
