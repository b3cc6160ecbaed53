"""What governs period t of a series: the move into its regime, and its variance in that regime.

Every pass asks here, so whatever varies by period belongs in `Inputs` and in these functions.
Periods are numbered as in the panel. A pass may ask for one after the last, which then repeats.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.batches import Batch
from pymc_msgarch.kernels.model.recursion import expected_news, news, next_variance
from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, pointer, store, where
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, N_TERMS, Panel, Shifts

_ZERO = np.zeros(WIDTH)


class ByPeriod(NamedTuple):
    """Pointers to one series' `Shifts`, each with its number of periods: zero if there is none."""

    factors: Any
    n_factors: int
    variance: Any
    n_variances: int


class Inputs(NamedTuple):
    """One series, or one to a lane. Arrays are flat, and mostly pointers: keep their owners alive.

    Those that a pass does not need are None.
    """

    shared: bool  # one series; otherwise all but `n_regimes` and `end` have a last axis of lanes
    n_regimes: int
    returns: Any  # (T,)
    start: Any
    init_variance: Any
    terms: Any  # (K, 5)
    transition: Any  # (K, K)
    log_transition: Any  # (T or 1, K, K), only once `rounded`
    end: int  # no return is observed from here on
    shifts: ByPeriod


@inlined
def unshifted() -> ByPeriod:
    """Of a series whose periods are all alike."""
    return ByPeriod(pointer(_ZERO, 0), 0, pointer(_ZERO, 0), 0)


@inner
def shifts_of(shifts: Shifts, i: int) -> ByPeriod:
    """Of series `i`."""
    (n_rows, n_factors, n_regimes, _), n_variances = (
        shifts.transition.shape,
        shifts.variance.shape[1],
    )
    factors = pointer(shifts.transition, min(i, n_rows - 1) * n_factors * n_regimes * n_regimes)
    variance = pointer(shifts.variance, i * n_variances) if n_variances else pointer(_ZERO, 0)
    return ByPeriod(factors, n_factors, variance, n_variances)


@inner
def inputs_of(panel: Panel, i: int, terms: Floats, transition: Floats) -> Inputs:
    """Of a panel's series `i`, under C-ordered (K, 5) terms and (K, K) probabilities."""
    end, start, shifts = panel.returns.shape[1], panel.start[i], shifts_of(panel.shifts, i)
    y, own, moves = pointer(panel.returns, i * end), pointer(terms, 0), pointer(transition, 0)
    while end > 0 and np.isnan(y[end - 1]):
        end -= 1
    return Inputs(True, len(terms), y, start, panel.init_variance[i], own, moves, None, end, shifts)


@inlined
def batch_inputs(batch: Batch, n_regimes: int, terms: Any, transition: Any) -> Inputs:
    """Of a batch's series, one to a lane. They have no shifts of their transitions."""
    y, start, end = pointer(batch.returns, 0), load(batch.start, 0), len(batch.returns)
    added = pointer(batch.shifts, 0) if len(batch.shifts) else pointer(_ZERO, 0)
    initial, shifts = load(batch.init_variance, 0), ByPeriod(added, 0, added, len(batch.shifts))
    return Inputs(False, n_regimes, y, start, initial, terms, transition, None, end, shifts)


@inlined
def future_inputs(n_regimes: int, terms: Any, transition: Any, shifts: ByPeriod) -> Inputs:
    """Of a series whose returns are yet to be drawn."""
    return Inputs(True, n_regimes, None, 0, None, terms, transition, None, 0, shifts)


@inner
def rounded(inputs: Inputs, room: Any) -> Inputs:
    """One series' inputs in float32, with log probabilities. See `rounded_size` for `room`."""
    _, n_regimes, y, start, initial, terms, transition, _, end, shifts = inputs
    short, logs, size = pointer(room, 0), pointer(room, N_TERMS * n_regimes), n_regimes * n_regimes
    for index in range(N_TERMS * n_regimes):
        short[index] = terms[index]
    for index in range(size):
        logs[index] = np.log(max(transition[index], 1e-300))
    for last in range(n_regimes if shifts.n_factors else 0):
        for regime in range(n_regimes):
            for t in range(shifts.n_factors):
                logs[t * size + last * n_regimes + regime] = move_at(inputs, t, last, regime)
    for index in range(0, shifts.n_factors * size, WIDTH):
        store(logs, index, log(max(load(logs, index), 1e-37)))
    return Inputs(True, n_regimes, y, start, initial, short, transition, logs, end, shifts)


def rounded_size(n_periods: int, n_regimes: int) -> int:
    """How many numbers `rounded` may need."""
    return n_regimes * (N_TERMS + (n_periods + 1) * n_regimes) + WIDTH


@inlined
def unrolled(inputs: Inputs, n_regimes: int) -> Inputs:
    """One series' inputs with `n_regimes` as a constant, so that LLVM unrolls the loops over it."""
    _, _, y, start, initial, terms, transition, logs, end, shifts = inputs
    return Inputs(True, n_regimes, y, start, initial, terms, transition, logs, end, shifts)


@inlined
def term(inputs: Inputs, regime: int, p: int) -> float:
    """One of a regime's terms, for one series."""
    return inputs.terms[N_TERMS * regime + p]


@inlined
def _within(t: int, n_periods: int) -> int:
    return min(t, max(n_periods - 1, 0))


@inlined
def move_at(inputs: Inputs, t: int, last: int, regime: int) -> float:
    """Pr(s[t] = regime | s[t-1] = last) after the start."""
    n_regimes, shifts, row = inputs.n_regimes, inputs.shifts, last * inputs.n_regimes
    if not shifts.n_factors:
        return inputs.transition[row + regime]
    first, total = _within(t, shifts.n_factors) * n_regimes * n_regimes + row, 0.0
    for m in range(n_regimes):
        total += inputs.transition[row + m] * shifts.factors[first + m]
    return inputs.transition[row + regime] * shifts.factors[first + regime] / total


@inlined
def transition_at(inputs: Inputs, t: int, last: int, regime: int) -> float:
    """The same in any period: up to and including the start it is uniform."""
    return move_at(inputs, t, last, regime) if t > inputs.start else 1.0 / inputs.n_regimes


@inlined
def lane_transition(inputs: Inputs, t: int, last: int, regime: int) -> Any:
    """The same for a batch."""
    move = load(inputs.transition, (last * inputs.n_regimes + regime) * WIDTH)
    return where(inputs.start < t, move, 1.0 / inputs.n_regimes)


@inlined
def log_transition_at(inputs: Inputs, t: int, last: int, regime: int) -> float:
    """The logarithm of `move_at`, from `rounded` inputs."""
    row = _within(t, inputs.shifts.n_factors) * inputs.n_regimes + last
    return inputs.log_transition[row * inputs.n_regimes + regime]


@inlined
def transition_row(inputs: Inputs, t: int, last: int, row: Floats) -> Floats:
    """Fill in and return the row to draw `s[t]` from after the start."""
    for regime in range(inputs.n_regimes):
        row[regime] = move_at(inputs, t, last, regime)
    return row


@inlined
def variance_shift(inputs: Inputs, t: int) -> float:
    """What is added to one series' `h[t]`."""
    return inputs.shifts.variance[_within(t, inputs.shifts.n_variances)]


@inlined
def variance_in(inputs: Inputs, t: int, regime: int, square: Any, down: Any, variance: Any) -> Any:
    """One series' `h[t]` in `regime`, from the last period's news and variance."""
    own, row = inputs.terms, N_TERMS * regime
    gamma, alpha, beta = (
        own[row + GAMMA] + variance_shift(inputs, t),
        own[row + ALPHA],
        own[row + BETA],
    )
    return next_variance(gamma, alpha, beta, own[row + LEVERAGE], square, down, variance)


@inlined
def variance_from(inputs: Inputs, t: int, regime: int, residual: float, variance: Any) -> Any:
    """The same from the last residual, which is NaN if it is missing."""
    if np.isnan(residual):
        expected, expected_down = expected_news(variance)
        return variance_in(inputs, t, regime, expected, expected_down, variance)
    square, down = news(residual)
    return variance_in(inputs, t, regime, square, down, variance)


@inlined
def lane_variance(inputs: Inputs, t: int, terms: Any, square: Any, down: Any, variance: Any) -> Any:
    """The same where each lane has its own five `terms`, as `batches.terms_in` gives them."""
    _, gamma, alpha, beta, leverage = terms
    if inputs.shifts.n_variances and inputs.shared:
        gamma = gamma + variance_shift(inputs, t)
    elif inputs.shifts.n_variances:
        gamma = gamma + load(inputs.shifts.variance, t * WIDTH)
    return next_variance(gamma, alpha, beta, leverage, square, down, variance)
