"""The density of a residual with a given variance, for numbers and lanes alike.

With `precision` one over that variance,

    log density = log_constant(shock) + log(precision) / 2 + log_kernel(residual, precision, shock)

A new family is a module with the formulas, and a branch in each function here.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from pymc_msgarch.kernels.numerics.elementary import log
from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner
from pymc_msgarch.kernels.shocks import normal, skewed_t, student_t
from pymc_msgarch.kernels.shocks.family import NORMAL, SKEWED_T, STUDENT_T, Shock

GAUSSIAN = Shock(NORMAL, 0, np.inf)
_INTERVALS = 1024  # on each side of the table of tails, evenly spaced in |z| / (1 + |z|)


@inner
def shock_of(values: Floats) -> Shock:
    """The law with these parameters."""
    if values[0] == np.inf:
        return GAUSSIAN
    if len(values) > 1:
        return skewed_t.make(values[0], values[1])
    return Shock(STUDENT_T, 1, values[0], 0.0, 0.0, 1.0, 0.0, 0.0)


@inner
def log_constant(shock: Shock) -> float:
    """The normalising term. Keep it out of hot loops."""
    if shock.family == NORMAL:
        return normal.LOG_CONSTANT
    return student_t.log_constant(shock.dof) + math.log(shock.stretch)


@inlined
def _square(residual: Any, precision: Any, shock: Shock) -> Any:
    """The square of the argument of Student's density."""
    if shock.family == SKEWED_T:
        argument = skewed_t.argument(residual * math.sqrt(precision), shock)
        return argument * argument
    return residual * residual * precision


@inlined
def log_kernel(residual: Any, precision: Any, shock: Shock) -> Any:
    """The term that depends on the residual."""
    if shock.family == NORMAL:
        return normal.log_kernel(residual, precision)
    return student_t.log_kernel(_square(residual, precision, shock), shock.dof)


@inlined
def kernel_parts(residual: Any, variance: Any, shock: Shock) -> tuple[Any, Any]:
    """A term and a factor, which spare a long sum of log densities most of its logarithms.

    Less `log_constant`, that sum is the terms' sum plus `log_factors` of the factors' product.
    """
    if shock.family == NORMAL:
        return normal.log_kernel(residual, 1.0 / variance), variance
    if shock.family == SKEWED_T:
        residual = skewed_t.argument(residual, shock, math.sqrt(variance))
    return 0.0 * residual, variance + residual * residual * (1.0 / (shock.dof - 2.0))


@inlined
def log_factors(factors: Any, variances: Any, shock: Shock) -> Any:
    """Given the product of the factors of `kernel_parts`, and that of the variances."""
    if shock.family == NORMAL:
        return -0.5 * log(variances)
    return -0.5 * (log(variances) + (shock.dof + 1.0) * log(factors / variances))


@inlined
def weight(residual: Any, precision: Any, shock: Shock) -> Any:
    """How far an observation counts in a weighted regression; one for the normal."""
    if shock.family == NORMAL:
        return 0.0 * precision + 1.0
    return student_t.weight(residual * residual * precision, shock.dof)


@inlined
def slopes(residual: Any, precision: Any, shock: Shock) -> tuple[Any, Any]:
    """The log density's derivatives in the residual and in the log variance."""
    slope = -residual * precision
    if shock.family == SKEWED_T:
        slope = math.sqrt(precision) * skewed_t.slope(residual * math.sqrt(precision), shock)
    elif shock.family == STUDENT_T:
        slope *= weight(residual, precision, shock)
    return slope, -0.5 * (slope * residual + 1.0)


@inner
def constant_score(index: int, shock: Shock) -> float:
    """The derivative of `log_constant` in a parameter; `index` is below `shock.size`."""
    own = 0.0 if index else student_t.constant_score(shock.dof)
    return own + skewed_t.constant_score(index, shock)


@inlined
def kernel_score(index: int, residual: Any, precision: Any, shock: Shock) -> Any:
    """The same for `log_kernel`."""
    if shock.family == SKEWED_T:
        return skewed_t.kernel_score(index, residual * math.sqrt(precision), shock)
    return student_t.kernel_score(residual * residual * precision, shock.dof)


@inlined
def partial_moment(z: float, density: float, below: float, shock: Shock) -> float:
    """`-E[Z; Z < z]`, given the density and the distribution function at `z`."""
    if shock.family == SKEWED_T:
        return skewed_t.partial_moment(z, density, below, shock)
    return density if shock.family == NORMAL else student_t.partial_moment(z, density, shock.dof)


@inner
def draw_shock(rng: np.random.Generator, shock: Shock) -> float:
    """One shock."""
    if shock.family == SKEWED_T:
        return skewed_t.draw(rng, shock)
    return rng.standard_normal() if shock.family == NORMAL else student_t.draw(rng, shock.dof)


@inner
def down_share(shock: Shock) -> float:
    """`E[Z^2; Z < 0]`, the share of the variance on which leverage acts."""
    if shock.family != SKEWED_T:
        return 0.5
    return skewed_t.down_share(shock.dof, shock.skew, math.exp(student_t.log_constant(shock.dof)))


def down_shares(shocks: Floats) -> Any:
    """The same for (..., S) parameters."""
    if shocks.shape[-1] == 1:
        return np.full(shocks.shape[:-1], 0.5)
    dof, skew = np.moveaxis(shocks, -1, 0)
    return skewed_t.down_share(dof, skew, 1 / (special.beta(0.5, 0.5 * dof) * np.sqrt(dof - 2)))


@lru_cache(maxsize=4096)
def tail_table(shock: Shock) -> Floats:
    """Mills' ratio, tail probability over density, for the upper and the lower tail.

    Numba lacks most distribution functions, and SciPy's are too slow. The ratio is smooth, and
    bounded once divided by `1 + |z|`, as it is here.
    """
    share = np.minimum(np.arange(_INTERVALS + 2) / _INTERVALS, 1.0 - 1e-9)
    z = np.outer([1.0, -1.0], share / (1.0 - share))
    if shock.family == NORMAL:
        return normal.mills_ratio(z) / (1.0 + np.abs(z))
    if shock.family == SKEWED_T:
        return skewed_t.mills_ratio(z, shock) / (1.0 + np.abs(z))
    return student_t.mills_ratio(z, shock.dof) / (1.0 + np.abs(z))


@inlined
def read_tail(table: Floats, lower: bool, share: float) -> float:
    """One side of a `tail_table` at `share = |z| / (1 + |z|)`."""
    side, place = np.uint32(lower), _INTERVALS * share
    below = min(np.uint32(place), np.uint32(_INTERVALS))
    rise = table[side, below + np.uint32(1)] - table[side, below]
    return table[side, below] + (place - below) * rise
