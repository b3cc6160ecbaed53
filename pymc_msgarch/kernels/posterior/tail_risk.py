"""Value at risk and expected shortfall of a one-step predictive mixture, by root finding.

The mixture has one component for each posterior draw, regime and point of the filter.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.shocks.density import (
    log_constant,
    log_kernel,
    partial_moment,
    read_tail,
    shock_of,
    tail_table,
)

_TOLERANCE = 1e-4  # relative, before the last Newton step; the error is about its square
_MOST_STEPS = 1000  # enough to double a step up to any variance and halve it back


def mixture_risk(
    weights: Floats, variances: Floats, means: Floats, shocks: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """Value at risk and expected shortfall as positive losses, each (levels, T).

    `weights` and `variances` are (D, T, K, M), `means` (D, T, K) and `shocks` (D, S). Draws
    count equally.
    """
    tables = np.array([tail_table(shock_of(values)) for values in shocks])
    arrays = (weights / len(weights), np.sqrt(variances), means, shocks, tables, levels)
    return _solve(*(np.require(array, np.float64, ["C", "W"]) for array in arrays))


@inner
def _lower_tail(
    x: float, t: int, weights: Floats, sds: Floats, means: Floats, shocks: Floats, tables: Floats
) -> tuple[float, float, float]:
    """The distribution function and density at `x`, and `E[max(x - y, 0)]`."""
    below = density = shortfall = 0.0
    for draw in range(len(weights)):
        shock = shock_of(shocks[draw])
        table, constant = tables[draw], log_constant(shock)
        for regime in range(weights.shape[2]):
            for point in range(weights.shape[3]):
                weight, sd = weights[draw, t, regime, point], sds[draw, t, regime, point]
                if weight == 0.0:
                    continue
                z = (x - means[draw, t, regime]) / sd
                height = math.exp(constant + log_kernel(z, 1.0, shock))
                tail = height * (1.0 + abs(z)) * read_tail(table, z < 0.0, abs(z) / (1.0 + abs(z)))
                mass = tail if z < 0.0 else 1.0 - tail
                below += weight * mass
                density += weight * height / sd
                shortfall += weight * sd * (z * mass + partial_moment(z, height, mass, shock))
    return below, density, shortfall


@inner
def _centre_and_spread(t: int, weights: Floats, sds: Floats, means: Floats) -> tuple[float, float]:
    """The mean, and the harmonic mean of the sds, which an explosive draw does not sway."""
    centre = inverse = 0.0
    for draw in range(len(weights)):
        for regime in range(weights.shape[2]):
            for point in range(weights.shape[3]):
                centre += weights[draw, t, regime, point] * means[draw, t, regime]
                inverse += weights[draw, t, regime, point] / sds[draw, t, regime, point]
    return centre, 1.0 / inverse


@kernel
def _solve(
    weights: Floats, sds: Floats, means: Floats, shocks: Floats, tables: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """Newton's method on the log of the distribution function, kept inside a bracket."""
    value_at_risk = np.empty((len(levels), weights.shape[1]))
    expected_shortfall = np.empty(value_at_risk.shape)
    for t in range(weights.shape[1]):
        centre, spread = _centre_and_spread(t, weights, sds, means)
        for index, level in enumerate(levels):
            x = centre + 0.6 * spread * math.log(level / (1.0 - level))
            low, high, reach = -np.inf, np.inf, spread
            for _ in range(_MOST_STEPS):
                below, density, shortfall = _lower_tail(x, t, weights, sds, means, shocks, tables)
                # This form is stationary in x, so it needs no evaluation after the last step.
                expected_shortfall[index, t] = shortfall / level - x
                low, high = (x, high) if below < level else (low, x)
                miss = math.log(level / below)
                step = miss * below / density
                if abs(miss) < _TOLERANCE and abs(step) < _TOLERANCE * reach:
                    x += step
                    break
                if high - low < 1e-14 * abs(x):
                    break
                if not abs(step) < reach:
                    step, reach = math.copysign(reach, level - below), 2.0 * reach
                inside = low < x + step < high or high - low == np.inf
                x = x + step if inside else 0.5 * (low + high)
            value_at_risk[index, t] = -x
    return value_at_risk, expected_shortfall
