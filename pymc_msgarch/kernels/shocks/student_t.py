"""Student's t, scaled to unit variance (Bollerslev, 1987).

f(z) proportional to (1 + z^2 / (dof - 2))^(-(dof + 1) / 2)
"""

import math
from typing import Any

import numpy as np
from scipy import special

from pymc_msgarch.kernels.numerics.elementary import digamma, log
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner


@inner
def log_constant(dof: float) -> float:
    gammas = math.lgamma(0.5 * (dof + 1.0)) - math.lgamma(0.5 * dof)
    return gammas - 0.5 * math.log(math.pi * (dof - 2.0))


@inlined
def log_kernel(square: Any, dof: float) -> Any:
    return -0.5 * (dof + 1.0) * log(1.0 + square * (1.0 / (dof - 2.0)))


@inlined
def weight(square: Any, dof: float) -> Any:
    return (dof + 1.0) / (square + (dof - 2.0))


@inner
def constant_score(dof: float) -> float:
    return 0.5 * (digamma(0.5 * (dof + 1.0)) - digamma(0.5 * dof) - 1.0 / (dof - 2.0))


@inlined
def kernel_score(square: Any, dof: float) -> Any:
    scaled = square * (1.0 / (dof - 2.0))
    return 0.5 * (weight(square, dof) * scaled - log(1.0 + scaled))


@inlined
def partial_moment(z: float, density: float, dof: float) -> float:
    return density * (dof - 2.0 + z * z) / (dof - 1.0)


@inner
def draw(rng: np.random.Generator, dof: float) -> float:
    return rng.standard_t(dof) * math.sqrt((dof - 2.0) / dof)


def mills_ratio(z: Floats, dof: float) -> Floats:
    tail = special.stdtr(dof, -np.abs(z) * math.sqrt(dof / (dof - 2.0)))
    return tail / np.maximum(np.exp(log_constant(dof) + log_kernel(z * z, dof)), 1e-300)
