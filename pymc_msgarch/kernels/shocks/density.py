"""The shock density, for numbers, arrays and lanes alike.

With `ratio` the squared residual over its variance,

    log density = log_constant(dof) - log(variance) / 2 + log_kernel(ratio, dof)

`dof` is one plain number. Infinite, it gives the normal; otherwise Student's t scaled to unit
variance.
"""

import math
from typing import Any

import numpy as np

from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import inlined, inner


@inner
def log_constant(dof: float) -> float:
    """The normalising term. Keep it out of hot loops."""
    if dof == np.inf:
        return -0.5 * math.log(2.0 * math.pi)
    gammas = math.lgamma(0.5 * (dof + 1.0)) - math.lgamma(0.5 * dof)
    return gammas - 0.5 * math.log(math.pi * (dof - 2.0))


@inlined
def log_kernel(ratio: Any, dof: float) -> Any:
    """The term that depends on the residual."""
    if dof == np.inf:
        return -0.5 * ratio
    return -0.5 * (dof + 1.0) * log(1.0 + ratio * (1.0 / (dof - 2.0)))


@inlined
def log_density(square: Any, variance: Any, dof: float) -> Any:
    """Log density of a residual whose square is `square`."""
    return log_constant(dof) - 0.5 * log(variance) + log_kernel(square / variance, dof)


@inlined
def tail_weight(ratio: Any, dof: float) -> Any:
    """`-2 d log_kernel / d ratio`: how far an observation counts, one for the normal."""
    if dof == np.inf:
        return 0.0 * ratio + 1.0
    return (dof + 1.0) / (ratio + (dof - 2.0))


@inner
def digamma(x: float) -> float:
    """The derivative of `lgamma`, for positive `x`."""
    value = 0.0
    while x < 12.0:
        value -= 1.0 / x
        x += 1.0
    u = 1.0 / (x * x)
    return value + math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))


@inner
def constant_dof_score(dof: float) -> float:
    """`d log_constant / d dof`, for finite `dof`."""
    return 0.5 * (digamma(0.5 * (dof + 1.0)) - digamma(0.5 * dof) - 1.0 / (dof - 2.0))


@inlined
def kernel_dof_score(ratio: Any, dof: float) -> Any:
    """`d log_kernel / d dof`, for finite `dof`."""
    scaled = ratio * (1.0 / (dof - 2.0))
    return 0.5 * (tail_weight(ratio, dof) * scaled - log(1.0 + scaled))


@inlined
def dof_score(ratio: Any, dof: float) -> Any:
    """`d log_density / d dof`; zero for the normal."""
    if dof == np.inf:
        return 0.0 * ratio
    return constant_dof_score(dof) + kernel_dof_score(ratio, dof)


@inner
def draw_shock(rng: np.random.Generator, dof: float) -> float:
    """One shock with mean zero and variance one."""
    if dof == np.inf:
        return rng.standard_normal()
    return rng.standard_t(dof) * math.sqrt((dof - 2.0) / dof)
