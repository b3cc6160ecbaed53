"""The exact gradient of what `likelihood.log_marginal` computes, by an adjoint pass.

The table is filled backwards in time, so its adjoint runs forwards. The derivative of the result in
`B[t](k, node)` is that node's posterior probability, up to the sign of interpolation weights. Each
period hands these weights on to the next and, on the way, collects the derivatives in the
parameters. The nodes move with the parameters too, which `grids_adjoint` accounts for.
"""

import math

import numpy as np

from pymc_msgarch.kernels.marginal.grid import (
    LEAST,
    MOST,
    Grids,
    advance_adjoint,
    carry_over,
    grids_adjoint,
    location_and_size,
    node_fractions,
    place_grids,
    span,
    unwarp,
    warp,
    with_origin,
)
from pymc_msgarch.kernels.marginal.interpolation import interpolate, spread
from pymc_msgarch.kernels.marginal.likelihood import (
    LEAST_PROBABILITY,
    entry_probability,
    tabulate,
    tabulated_value,
    unnormalised_log_density,
)
from pymc_msgarch.kernels.model.periods import (
    Inputs,
    inputs_of,
    term,
    variance_from,
    variance_shift,
)
from pymc_msgarch.kernels.numerics.elementary import exp, log
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.numerics.lane_reductions import total
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, pointer, store, where
from pymc_msgarch.kernels.shocks.density import constant_score, kernel_score, shock_of, slopes
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import GAMMA, MU, Panel, Parameters

_MOST_LOG_GAIN = -math.log(LEAST_PROBABILITY)
_NEGLIGIBLE = 1e-250  # weights are dropped before they become subnormal, which is slow


@inner
def _table_adjoint(
    y: Floats,
    inputs: Inputs,
    shock: Shock,
    grids: Grids,
    table: Floats,
    d_y: Floats,
    d_terms: Floats,
    d_moves: Floats,
    d_shift: Floats,
    d_warped: Floats,
    d_shock: Floats,
) -> None:
    """The adjoint of `tabulate`. Adds to the `d_` arrays; moves and shifts go by the step."""
    n_periods, n_regimes, nodes = table.shape
    weights, next_weights = np.zeros((n_regimes, nodes)), np.zeros((n_regimes, nodes))
    variances, stretches, d_variances = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    weights[0, 0] = 1.0
    for t in range(n_periods - 1):
        for last in range(n_regimes):
            low, length = span(grids, t, last)
            residual = y[t] - term(inputs, last, MU)
            for node in range(0, nodes, WIDTH):
                variance, stretch = unwarp(low + length * node_fractions(node, nodes), grids.centre)
                store(variances, node, variance)
                store(stretches, node, stretch)
                store(d_variances, node, 0.0)

            for regime in range(n_regimes):
                move = entry_probability(inputs, t, last, regime)
                next_low, next_length = span(grids, t + 1, regime)
                ahead = pointer(table, ((t + 1) * n_regimes + regime) * nodes)
                error = y[t + 1] - term(inputs, regime, MU)
                carried = carry_over(inputs, regime, residual)
                d_move = d_error = d_ends = d_top = adjoint = weighted = double(0.0)
                for node in range(0, nodes, WIDTH):
                    variance = load(variances, node)
                    reached = variance_from(inputs, inputs.start + t, regime, residual, variance)
                    log_reached, precision = log(reached), 1.0 / reached
                    warped, warp_slope = warp(log_reached, grids.centre)
                    fraction = (warped - next_low) * (1.0 / next_length)
                    place = min(fraction, 1.0) * (nodes - 1)
                    branch, slope, stencil = interpolate(ahead, nodes, place)
                    branch += unnormalised_log_density(error, reached, log_reached, shock)
                    log_gain = branch - load(table, (t * n_regimes + last) * nodes + node)
                    gain = load(weights, last * nodes + node) * exp(min(log_gain, _MOST_LOG_GAIN))
                    d_move += gain
                    share = where(abs(gain * move) > _NEGLIGIBLE, gain * move, 0.0)
                    spread(pointer(next_weights, regime * nodes), stencil, share)

                    d_warp = where(fraction < 1.0, share * slope * ((nodes - 1) / next_length), 0.0)
                    d_ends -= d_warp
                    d_top -= d_warp * fraction
                    d_log_reached = d_warp * warp_slope
                    if not np.isnan(error):
                        by_error, by_log_variance = slopes(double(error), precision, shock)
                        d_log_reached += share * by_log_variance
                        d_error += share * by_error
                        for index in range(shock.size):
                            score = kernel_score(index, double(error), precision, shock)
                            d_shock[index] += total(share * score)
                    d_reached = d_log_reached * precision
                    adjoint += d_reached
                    weighted += d_reached * variance
                    store(d_variances, node, load(d_variances, node) + d_reached * carried)

                d_moves[t, last, regime] = total(d_move) if t > 0 else 0.0
                d_shift[t] += total(adjoint)
                d_warped[t + 1, regime, LEAST] += total(d_ends - d_top)
                d_warped[t + 1, regime, MOST] += total(d_top)
                d_y[t + 1] += total(d_error)
                d_terms[regime, MU] -= total(d_error)
                d_news = advance_adjoint(
                    inputs, regime, residual, total(adjoint), total(weighted), d_terms
                )
                d_y[t] += d_news
                d_terms[last, MU] -= d_news

            for node in range(0, nodes, WIDTH):
                d_node = load(d_variances, node) * load(stretches, node)
                upper = node_fractions(node, nodes)
                d_warped[t, last, LEAST] += total(d_node * (1.0 - upper))
                d_warped[t, last, MOST] += total(d_node * upper)
                store(weights, last * nodes + node, 0.0)
        weights, next_weights = next_weights, weights


@inner
def _centre_adjoint(
    y: Floats, inputs: Inputs, d_y: Floats, d_terms: Floats, d_shift: Floats, d_init: float
) -> float:
    """Add what the grids' centre contributes to `d_y`, and return its part of `d_init`.

    A change of units, centre included, shifts the result by a known amount. So the derivative in
    the centre follows from all the others.
    """
    init_variance = inputs.init_variance
    count, mean, size = location_and_size(y, init_variance)
    d_log_size, balance = -count - 2.0 * init_variance * d_init, 0.0
    for regime in range(inputs.n_regimes):
        d_log_size -= (term(inputs, regime, MU) - mean) * d_terms[regime, MU]
        d_log_size -= 2.0 * term(inputs, regime, GAMMA) * d_terms[regime, GAMMA]
    for t in range(len(y)):
        d_log_size -= 2.0 * variance_shift(inputs, inputs.start + t) * d_shift[t]
        if not np.isnan(y[t]):
            d_log_size -= (y[t] - mean) * d_y[t]
            balance += np.sign(y[t] - mean) / count
    d_deviation = d_log_size / (size * (count + 1))
    for t in range(len(y)):
        if not np.isnan(y[t]):
            d_y[t] += d_deviation * (np.sign(y[t] - mean) - balance)
    return 0.5 * d_deviation / math.sqrt(init_variance)


@kernel
def log_marginal_gradient(panel: Panel, parameters: Parameters, nodes: int) -> tuple[Floats, ...]:
    """The log-likelihoods, with derivatives in terms, transition, shocks, init_variance, returns.

    Then come those in each period's transition matrix and variance, if the panel shifts them.
    Transition entries vary freely, not within the simplex. Derivatives are zero where the
    log-likelihood is minus infinity.
    """
    n_series = len(panel.returns)
    values = np.full(n_series, -np.inf)
    d_terms, d_transition = np.zeros(parameters.terms.shape), np.zeros(parameters.transition.shape)
    d_shocks, d_init = np.zeros(parameters.shocks.shape), np.zeros(n_series)
    d_returns, n_regimes = np.zeros(panel.returns.shape), parameters.terms.shape[1]
    d_by_period = np.zeros((n_series, panel.shifts.transition.shape[1], n_regimes, n_regimes))
    d_shifts = np.zeros((n_series, panel.shifts.variance.shape[1]))
    for i in range(n_series):
        inputs = inputs_of(panel, i, parameters.terms[i], parameters.transition[i])
        y, shock = with_origin(inputs), shock_of(parameters.shocks[i])
        grids, in_range = place_grids(y, inputs)
        if not in_range:
            continue
        table = np.empty((len(y), inputs.n_regimes, nodes))
        tabulate(y, inputs, shock, grids, table)
        values[i] = tabulated_value(y, shock, table)
        if values[i] == -np.inf:
            continue
        d_y, d_warped = np.zeros(len(y)), np.zeros(grids.warped.shape)
        d_moves, d_shift = np.zeros((len(y), n_regimes, n_regimes)), np.zeros(len(y))
        derivatives = (d_y, d_terms[i], d_moves, d_shift, d_warped, d_shocks[i])
        _table_adjoint(y, inputs, shock, grids, table, *derivatives)
        for index in range(shock.size):
            count = location_and_size(y, inputs.init_variance)[0]
            d_shocks[i, index] += count * constant_score(index, shock)
        d_init[i] = grids_adjoint(y, inputs, grids, d_warped, d_terms[i], d_y, d_shift)
        d_init[i] += _centre_adjoint(y, inputs, d_y, d_terms[i], d_shift, d_init[i])
        for t in range(len(y) - 1):
            period = panel.start[i] + t
            d_returns[i, period] = d_y[t + 1]
            if d_shifts.size:
                d_shifts[i, period] = d_shift[t]
            target = d_by_period[i, period] if d_by_period.size else d_transition[i]
            for last in range(n_regimes):
                for regime in range(n_regimes):
                    target[last, regime] += d_moves[t, last, regime]
    return values, d_terms, d_transition, d_shocks, d_init, d_returns, d_by_period, d_shifts
