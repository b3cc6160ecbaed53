"""Quantiles of a predictive mixture at given normal scores, which a copula turns into returns.

Simulation needs millions of them, so each draw's shock is reduced to a table of its distribution
function and density, evenly spaced in `z / (1 + |z|)`.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.shocks.density import (
    log_constant,
    log_kernel,
    read_tail,
    shock_of,
    tail_table,
)

_INTERVALS = 512  # on each side of zero
_TOLERANCE, _MOST_STEPS = 0.01, 1000  # in log odds, before the last Newton step
_TINY = 1e-200


class Components(NamedTuple):
    """One mixture, each field over (draws, components of a draw)."""

    weights: Floats  # they sum to one in each draw, and draws count equally
    means: Floats
    inverse_sds: Floats
    densities: Floats  # weight times density, at the point last evaluated


def shock_tables(shocks: Floats) -> Floats:
    """The (D, nodes, 2) tables of (D, S) parameters."""
    shocks = np.array(shocks, np.float64, order="C")
    return _tabulate(shocks, np.array([tail_table(shock_of(values)) for values in shocks]))


@kernel
def _tabulate(shocks: Floats, tails: Floats) -> Floats:
    tables = np.empty((len(shocks), 2 * _INTERVALS + 2, 2))
    for draw in range(len(shocks)):
        shock = shock_of(shocks[draw])
        constant = log_constant(shock)
        for node in range(tables.shape[1]):
            share = min(abs(node / _INTERVALS - 1.0), 1.0 - 1e-9)
            z = math.copysign(share / (1.0 - share), node - _INTERVALS)
            density = math.exp(constant + log_kernel(z, 1.0, shock))
            tail = density * (1.0 + abs(z)) * read_tail(tails[draw], z < 0.0, share)
            tables[draw, node, 0] = tail if z < 0.0 else 1.0 - tail
            tables[draw, node, 1] = max(density, _TINY)
    return tables


@inner
def evaluate(x: float, mixture: Components, tables: Floats) -> tuple[float, float]:
    """The distribution function and the density at `x`."""
    weights, means, inverse_sds, densities = mixture
    below = total = 0.0
    for draw in range(len(weights)):
        for n in range(weights.shape[1]):
            z = (x - means[draw, n]) * inverse_sds[draw, n]
            place = _INTERVALS + _INTERVALS * z / (1.0 + abs(z))
            low = min(np.uint32(place), np.uint32(2 * _INTERVALS))
            high, share = low + np.uint32(1), place - low
            mass = tables[draw, low, 0] + share * (tables[draw, high, 0] - tables[draw, low, 0])
            height = tables[draw, low, 1] + share * (tables[draw, high, 1] - tables[draw, low, 1])
            densities[draw, n] = density = weights[draw, n] * height * inverse_sds[draw, n]
            below += weights[draw, n] * mass
            total += density
    return below / len(weights), total / len(weights)


@inner
def log_odds(score: float) -> float:
    """Of a normal score's probability."""
    tail = 0.5 * math.erfc(abs(score) / math.sqrt(2.0))
    return math.copysign(math.log(1.0 / tail - 1.0), score)


@inner
def quantile(
    odds: float, x: float, reach: float, mixture: Components, tables: Floats
) -> tuple[float, float]:
    """The quantile at these log odds, and its derivative in them.

    By Newton's method from `x`, inside a bracket, with a first step of at most `reach`.
    """
    low, high = -np.inf, np.inf
    for _ in range(_MOST_STEPS):
        below, density = evaluate(x, mixture, tables)
        below, above = max(below, _TINY), max(1.0 - below, _TINY)
        miss, slope = odds - math.log(below / above), below * above / density
        step = miss * slope
        if abs(miss) < _TOLERANCE and abs(step) < _TOLERANCE * reach:
            return x + step, slope
        low, high = (x, high) if miss > 0.0 else (low, x)
        if high - low < 1e-9 * reach:
            break
        if not abs(step) < reach or min(below, above) == _TINY:
            step, reach = math.copysign(reach, miss), 2.0 * reach
        x = x + step if low < x + step < high or high - low == np.inf else 0.5 * (low + high)
    return x, 0.0


def mixture_quantiles(
    weights: Floats, variances: Floats, means: Floats, tables: Floats, scores: Floats
) -> Floats:
    """(T, L) quantiles at L rising normal scores.

    `weights` and `variances` are (D, T, K, M) and `means` (D, T, K). Draws count equally.
    """
    parts = (weights, np.broadcast_to(means[..., None], weights.shape), variances**-0.5)
    by_period = (np.array(x.swapaxes(0, 1), order="C") for x in parts)
    shape = (weights.shape[1], len(weights), -1)
    return _quantiles(*(x.reshape(shape) for x in by_period), tables, scores)


@kernel
def _quantiles(
    weights: Floats, means: Floats, inverse_sds: Floats, tables: Floats, scores: Floats
) -> Floats:
    found, densities = np.empty((len(weights), len(scores))), np.empty(weights.shape[1:])
    for t in range(len(weights)):
        mixture = Components(weights[t], means[t], inverse_sds[t], densities)
        x, spread = centre_and_spread(mixture)
        last, slope = 0.0, spread
        for n, score in enumerate(scores):
            odds = log_odds(score)
            x, slope = quantile(odds, x + slope * (odds - last), spread + slope, mixture, tables)
            found[t, n], last = x, odds
    return found


@inner
def centre_and_spread(mixture: Components) -> tuple[float, float]:
    """The mean, and the harmonic mean of the sds, which an explosive draw does not sway."""
    weights, means, inverse_sds, _ = mixture
    centre = inverse = 0.0
    for draw in range(len(weights)):
        for n in range(weights.shape[1]):
            centre += weights[draw, n] * means[draw, n]
            inverse += weights[draw, n] * inverse_sds[draw, n]
    return centre / len(weights), len(weights) / inverse
