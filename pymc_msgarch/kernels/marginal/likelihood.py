"""The likelihood with the regime path summed out.

The pair (regime, variance) is Markov, so `B[t](k, h) = log p(y[t+1:] | s[t] = k, h[t] = h)` obeys

    B[t](k, h) = log sum_l transition[k, l] f(y[t+1] - mu[l]; h') exp(B[t+1](l, h'))

with `h'` the next variance and `B = 0` at the last period. A backward pass tabulates it on the
nodes of `grid`, with lanes across nodes. Interpolating `B[t+1]` is the only approximation. No
Metropolis step corrects it, so unlike the table behind the path proposals it is float64, of higher
order, and covers every variance that a path can plausibly reach.
"""

import math
from typing import Any

import numpy as np

from pymc_msgarch.kernels.marginal.grid import (
    Grids,
    node_fractions,
    place_grids,
    span,
    unwarp,
    warp,
    with_origin,
)
from pymc_msgarch.kernels.marginal.interpolation import interpolate
from pymc_msgarch.kernels.model.periods import Inputs, inputs_of, term, transition_at, variance_from
from pymc_msgarch.kernels.numerics.elementary import exp, log
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, pointer, store
from pymc_msgarch.kernels.shocks.density import log_constant, log_kernel, shock_of
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU, Panel, Parameters

DEFAULT_NODES = 64

# Smaller transition probabilities count as zero, so that derivatives in them stay finite.
LEAST_PROBABILITY = 1e-200


@inlined
def entry_probability(inputs: Inputs, t: int, last: int, regime: int) -> float:
    """The probability of a move out of period `t`; the first regime is uniform."""
    probability = transition_at(inputs, inputs.start + t, last, regime)
    return probability if probability >= LEAST_PROBABILITY else 0.0


@inlined
def unnormalised_log_density(
    residual: float, variance: Any, log_variance: Any, shock: Shock
) -> Any:
    """The log density less `log_constant`; zero for a missing residual."""
    if np.isnan(residual):
        return double(0.0)
    return log_kernel(double(residual), 1.0 / variance, shock) - 0.5 * log_variance


@inner
def tabulate(y: Floats, inputs: Inputs, shock: Shock, grids: Grids, table: Floats) -> None:
    """Tabulate `B`, less the densities' constants, in a (T, K, nodes) table."""
    n_periods, n_regimes, nodes = table.shape
    log_moves = np.empty((n_periods - 1, n_regimes, n_regimes))
    for last in range(n_regimes):
        for node in range(nodes):
            table[n_periods - 1, last, node] = 0.0
        for regime in range(n_regimes):
            for t in range(n_periods - 1):
                log_moves[t, last, regime] = math.log(entry_probability(inputs, t, last, regime))

    for t in range(n_periods - 2, -1, -1):
        for last in range(n_regimes):
            low, length = span(grids, t, last)
            residual = y[t] - term(inputs, last, MU)
            for node in range(0, nodes, WIDTH):
                variance, _ = unwarp(low + length * node_fractions(node, nodes), grids.centre)
                summed, empty = double(-np.inf), True
                for regime in range(n_regimes):
                    log_move = log_moves[t, last, regime]
                    if log_move == -np.inf:
                        continue
                    reached = variance_from(inputs, inputs.start + t, regime, residual, variance)
                    log_reached = log(reached)
                    next_low, next_length = span(grids, t + 1, regime)
                    fraction = (warp(log_reached, grids.centre)[0] - next_low) * (1.0 / next_length)
                    ahead = pointer(table, ((t + 1) * n_regimes + regime) * nodes)
                    branch = interpolate(ahead, nodes, min(fraction, 1.0) * (nodes - 1))[0]
                    branch += log_move + unnormalised_log_density(
                        y[t + 1] - term(inputs, regime, MU), reached, log_reached, shock
                    )
                    if not empty:
                        branch = max(summed, branch) + log(1.0 + exp(-abs(summed - branch)))
                    summed, empty = branch, False
                store(table, (t * n_regimes + last) * nodes + node, summed)


@inner
def tabulated_value(y: Floats, shock: Shock, table: Floats) -> float:
    """The log-likelihood: the first node of period 0 is `init_variance`."""
    value, constant = table[0, 0, 0], log_constant(shock)
    for observation in y:
        if not np.isnan(observation):
            value += constant
    return value if np.isfinite(value) else -np.inf


@kernel
def log_marginal(panel: Panel, parameters: Parameters, nodes: int) -> Floats:
    """(N,) log-likelihoods on grids of `nodes` nodes, a multiple of 16.

    Minus infinity where the variance overflows or vanishes.
    """
    values = np.full(len(panel.returns), -np.inf)
    for i in range(len(values)):
        inputs = inputs_of(panel, i, parameters.terms[i], parameters.transition[i])
        y, shock = with_origin(inputs), shock_of(parameters.shocks[i])
        grids, in_range = place_grids(y, inputs)
        if in_range:
            table = np.empty((len(y), inputs.n_regimes, nodes))
            tabulate(y, inputs, shock, grids, table)
            values[i] = tabulated_value(y, shock, table)
    return values
