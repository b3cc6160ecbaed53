"""What governs period t of a series: the move into its regime, and its variance in that regime.

Every pass asks here, so whatever varies by period belongs in `Inputs` and in these functions.
Periods are numbered as in the panel. The filter also asks for the one after the last.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.batches import Batch
from pymc_msgarch.kernels.model.recursion import expected_news, news, next_variance
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, pointer, where
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, N_TERMS, Panel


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
    log_transition: Any  # (K, K), only once `rounded`
    end: int  # no return is observed from here on


@inner
def inputs_of(panel: Panel, i: int, terms: Floats, transition: Floats) -> Inputs:
    """Of a panel's series `i`, under C-ordered (K, 5) terms and (K, K) probabilities."""
    end, start = panel.returns.shape[1], panel.start[i]
    y, own, moves = pointer(panel.returns, i * end), pointer(terms, 0), pointer(transition, 0)
    while end > 0 and np.isnan(y[end - 1]):
        end -= 1
    return Inputs(True, len(terms), y, start, panel.init_variance[i], own, moves, None, end)


@inlined
def batch_inputs(batch: Batch, n_regimes: int, terms: Any, transition: Any) -> Inputs:
    """Of a batch's series, one to a lane."""
    y, start, end = pointer(batch.returns, 0), load(batch.start, 0), len(batch.returns)
    initial = load(batch.init_variance, 0)
    return Inputs(False, n_regimes, y, start, initial, terms, transition, None, end)


@inlined
def future_inputs(n_regimes: int, terms: Any, transition: Any) -> Inputs:
    """Of a series whose returns are yet to be drawn."""
    return Inputs(True, n_regimes, None, 0, None, terms, transition, None, 0)


@inner
def rounded(inputs: Inputs, room: Any) -> Inputs:
    """One series' inputs in float32, with log probabilities. `room` holds K (5 + K) numbers."""
    _, n_regimes, y, start, initial, terms, transition, _, end = inputs
    short, logs = pointer(room, 0), pointer(room, N_TERMS * n_regimes)
    for index in range(N_TERMS * n_regimes):
        short[index] = terms[index]
    for index in range(n_regimes * n_regimes):
        logs[index] = np.log(max(transition[index], 1e-300))
    return Inputs(True, n_regimes, y, start, initial, short, transition, logs, end)


@inlined
def unrolled(inputs: Inputs, n_regimes: int) -> Inputs:
    """One series' inputs with `n_regimes` as a constant, so that LLVM unrolls the loops over it."""
    _, _, y, start, initial, terms, transition, logs, end = inputs
    return Inputs(True, n_regimes, y, start, initial, terms, transition, logs, end)


@inlined
def term(inputs: Inputs, regime: int, p: int) -> float:
    """One of a regime's terms, for one series."""
    return inputs.terms[N_TERMS * regime + p]


@inlined
def transition_at(inputs: Inputs, t: int, last: int, regime: int) -> float:
    """Pr(s[t] = regime | s[t-1] = last), which is uniform up to and including the start."""
    n_regimes = inputs.n_regimes
    return inputs.transition[last * n_regimes + regime] if t > inputs.start else 1.0 / n_regimes


@inlined
def lane_transition(inputs: Inputs, t: int, last: int, regime: int) -> Any:
    """The same for a batch."""
    move = load(inputs.transition, (last * inputs.n_regimes + regime) * WIDTH)
    return where(inputs.start < t, move, 1.0 / inputs.n_regimes)


@inlined
def log_transition_at(inputs: Inputs, t: int, last: int, regime: int) -> float:
    """Its logarithm after the start, from `rounded` inputs."""
    return inputs.log_transition[last * inputs.n_regimes + regime]


@inlined
def transition_row(inputs: Inputs, t: int, last: int) -> Floats:
    """The row to draw `s[t]` from after the start, where `transition` is an array."""
    return inputs.transition[last * inputs.n_regimes : (last + 1) * inputs.n_regimes]


@inlined
def variance_in(inputs: Inputs, t: int, regime: int, square: Any, down: Any, variance: Any) -> Any:
    """One series' `h[t]` in `regime`, from the last period's news and variance."""
    own, row = inputs.terms, N_TERMS * regime
    gamma, alpha, beta = own[row + GAMMA], own[row + ALPHA], own[row + BETA]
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
    return next_variance(gamma, alpha, beta, leverage, square, down, variance)
