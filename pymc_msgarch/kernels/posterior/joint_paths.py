"""One more period of simulated paths, at given quantiles, so that a copula can couple the series.

Given a path so far, its next return is a mixture with one component a regime. The return is that
mixture's quantile, and the regime is drawn given the return, so each series keeps its own law.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.recursion import news, next_variance
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.posterior.filter_forward import VARIANCE_CEILING
from pymc_msgarch.kernels.shocks.density import log_constant, log_kernel, read_tail, shock_of
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, MU, Parameters

_TOLERANCE, _MOST_STEPS = 1e-3, 1000  # in log odds, before the last Newton step


class PathEnds(NamedTuple):
    """The latest period of every path, each over (paths) or (series, paths)."""

    draw: Ints
    regime: Ints
    variance: Floats
    value: Floats  # the return, before any multiplier and regression mean


@inner
def _quantile(
    odds: float, mixture: Floats, shock: Shock, constant: float, table: Floats, densities: Floats
) -> float:
    """Newton's method on the log odds, inside a bracket. `mixture` holds weights, means and sds."""
    x = reach = 0.0
    for k in range(len(densities)):
        x += mixture[0, k] * (mixture[1, k] + 0.55 * odds * mixture[2, k])
        reach += mixture[0, k] * mixture[2, k]
    low, high = -np.inf, np.inf
    for _ in range(_MOST_STEPS):
        below = above = density = 0.0
        for k in range(len(densities)):
            z = (x - mixture[1, k]) / mixture[2, k]
            height = mixture[0, k] * math.exp(constant + log_kernel(z, 1.0, shock))
            tail = height * (1.0 + abs(z)) * read_tail(table, z < 0.0, abs(z) / (1.0 + abs(z)))
            below += tail if z < 0.0 else mixture[0, k] - tail
            above += mixture[0, k] - tail if z < 0.0 else tail
            densities[k] = height / mixture[2, k]
            density += densities[k]
        miss = odds - math.log(below / above)
        step = miss * below * above / density
        if abs(miss) < _TOLERANCE or high - low < 1e-14 * abs(x):
            return x + step if abs(step) < reach else x
        low, high = (x, high) if miss > 0.0 else (low, x)
        if not abs(step) < reach:
            step, reach = math.copysign(reach, miss), 2.0 * reach
        x = x + step if low < x + step < high or high - low == np.inf else 0.5 * (low + high)
    return x


@kernel
def advance_paths(
    parameters: Parameters, tables: Floats, ends: PathEnds, odds: Floats, rng: np.random.Generator
) -> Floats:
    """Move one series' `ends` on, and return each mixture's sd within its regimes.

    `parameters` and `tables` have a row a draw.
    """
    n_regimes, expected = parameters.terms.shape[1], np.zeros(len(odds))
    shocks = [shock_of(values) for values in parameters.shocks]
    constants = [log_constant(shock) for shock in shocks]
    mixture, densities = np.empty((3, n_regimes)), np.empty(n_regimes)
    for path, draw in enumerate(ends.draw):
        terms, last = parameters.terms[draw], ends.regime[path]
        square, down = news(ends.value[path] - terms[last, MU])
        for k in range(n_regimes):
            gamma, alpha, beta = terms[k, GAMMA], terms[k, ALPHA], terms[k, BETA]
            variance = next_variance(
                gamma, alpha, beta, terms[k, LEVERAGE], square, down, ends.variance[path]
            )
            mixture[0, k], mixture[1, k] = parameters.transition[draw, last, k], terms[k, MU]
            mixture[2, k] = math.sqrt(min(variance, VARIANCE_CEILING))
            expected[path] += mixture[0, k] * mixture[2, k] ** 2
        ends.value[path] = _quantile(
            odds[path], mixture, shocks[draw], constants[draw], tables[draw], densities
        )
        regime = draw_category(densities, rng) if n_regimes > 1 else 0
        # Between two regimes far apart, both densities may have underflowed.
        ends.regime[path] = regime = regime if regime >= 0 else last
        ends.variance[path] = mixture[2, regime] ** 2
    return np.sqrt(expected)
