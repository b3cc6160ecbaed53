"""The density of a residual with a given variance, for numbers, arrays and lanes alike.

With `precision` one over that variance,

    log density = log_constant(shock) + log(precision) / 2 + log_kernel(residual, precision, shock)

A new family is a module with the formulas, and a branch in each function here.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, inlined, inner
from pymc_msgarch.kernels.shocks import normal, student_t
from pymc_msgarch.kernels.shocks.family import NORMAL, STUDENT_T, Shock

GAUSSIAN = Shock(NORMAL, 0, np.inf)
_INTERVALS = 1024  # on each side of the table of tails, evenly spaced in |z| / (1 + |z|)


@inner
def shock_of(values: Floats) -> Shock:
    """The law with these parameters."""
    return GAUSSIAN if values[0] == np.inf else Shock(STUDENT_T, 1, values[0])


@inner
def log_constant(shock: Shock) -> float:
    """The normalising term. Keep it out of hot loops."""
    return normal.LOG_CONSTANT if shock.family == NORMAL else student_t.log_constant(shock.dof)


@inlined
def log_kernel(residual: Any, precision: Any, shock: Shock) -> Any:
    """The term that depends on the residual."""
    if shock.family == NORMAL:
        return normal.log_kernel(residual, precision)
    return student_t.log_kernel(residual * residual * precision, shock.dof)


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
    if shock.family != NORMAL:
        slope *= weight(residual, precision, shock)
    return slope, -0.5 * (slope * residual + 1.0)


@inner
def constant_score(index: int, shock: Shock) -> float:
    """The derivative of `log_constant` in a parameter; `index` is below `shock.size`."""
    return student_t.constant_score(shock.dof)


@inlined
def kernel_score(index: int, residual: Any, precision: Any, shock: Shock) -> Any:
    """The same for `log_kernel`."""
    return student_t.kernel_score(residual * residual * precision, shock.dof)


@inlined
def partial_moment(z: float, density: float, shock: Shock) -> float:
    """`-E[Z; Z < z]`, given the density at `z`."""
    return density if shock.family == NORMAL else student_t.partial_moment(z, density, shock.dof)


@inner
def draw_shock(rng: np.random.Generator, shock: Shock) -> float:
    """One shock."""
    return rng.standard_normal() if shock.family == NORMAL else student_t.draw(rng, shock.dof)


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
    return student_t.mills_ratio(z, shock.dof) / (1.0 + np.abs(z))


@inlined
def read_tail(table: Floats, lower: bool, share: float) -> float:
    """One side of a `tail_table` at `share = |z| / (1 + |z|)`."""
    side, place = np.uint32(lower), _INTERVALS * share
    below = min(np.uint32(place), np.uint32(_INTERVALS))
    rise = table[side, below + np.uint32(1)] - table[side, below]
    return table[side, below] + (place - below) * rise
