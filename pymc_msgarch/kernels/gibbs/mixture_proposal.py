"""The proposal that the paper uses for the regime means and for the GARCH terms (appendix A.4).

Near the current point `x`, the log conditional is taken as a quadratic with gradient `score` and
curvature `-information`. With `S` the inverse of the information, the proposal is

    0.05 Normal(x + S score, S) + 0.95 Normal(x, S)

Both `score` and `S` depend on `x`, so the reverse density needs them again at the proposed point.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics import triangular
from pymc_msgarch.kernels.numerics.elementary import softplus
from pymc_msgarch.kernels.numerics.jit import Floats, inner

_JUMP_SHARE = 0.05


class Quadratics(NamedTuple):
    """Each series' log conditional at one point, and the results of `factorise` there."""

    target: Floats
    factor: Floats
    shift: Floats


@inner
def factorise(information: Floats, score: Floats) -> None:
    """Replace the lower triangle by its Cholesky factor L, and `score` by `inv(L) score`.

    A matrix that is not positive definite leaves NaNs, and so a rejection.
    """
    triangular.factor(information)
    triangular.solve(information, score)


@inner
def draw_step(factor: Floats, shift: Floats, step: Floats, rng: np.random.Generator) -> None:
    """Fill `step` with a proposed change, given the results of `factorise`."""
    jump = rng.random() < _JUMP_SHARE
    for row in range(len(step)):
        step[row] = rng.standard_normal() + (shift[row] if jump else 0.0)
    triangular.solve_transposed(factor, step)


@inner
def _log_step_density(factor: Floats, shift: Floats, step: Floats, sign: float) -> float:
    """Log density, up to a constant, of proposing the change `sign * step`."""
    log_determinant = 0.0
    walk, jump = math.log(1.0 - _JUMP_SHARE), math.log(_JUMP_SHARE)
    for row in range(len(step)):
        whitened = 0.0
        for later in range(row, len(step)):
            whitened += factor[later, row] * sign * step[later]
        log_determinant += math.log(factor[row, row])
        walk -= 0.5 * whitened * whitened
        jump -= 0.5 * (whitened - shift[row]) * (whitened - shift[row])
    return log_determinant + max(walk, jump) + softplus(-abs(walk - jump))


@inner
def log_acceptance(old: Quadratics, new: Quadratics, series: int, step: Floats) -> float:
    """The log Metropolis-Hastings ratio of one series' step."""
    forward = _log_step_density(old.factor[series], old.shift[series], step, 1.0)
    reverse = _log_step_density(new.factor[series], new.shift[series], step, -1.0)
    return new.target[series] - old.target[series] + reverse - forward
