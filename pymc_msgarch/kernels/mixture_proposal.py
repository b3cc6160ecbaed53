"""The proposal that the paper uses for the regime means and for the GARCH terms.

Near the current point `x`, the log conditional is taken as a quadratic with gradient `score` and
curvature `-information`. With `S` the inverse of the information, the proposal is

    0.05 Normal(x + S score, S) + 0.95 Normal(x, S)

Both `score` and `S` depend on `x`, so the reverse density needs them again at the proposed point.
"""

import math

import numpy as np

from pymc_msgarch.kernels.elementary import softplus
from pymc_msgarch.kernels.jit import Floats, inner

_JUMP_SHARE = 0.05


@inner
def factorise(information: Floats, score: Floats) -> None:
    """Replace the lower triangle by its Cholesky factor L, and `score` by `inv(L) score`.

    A matrix that is not positive definite leaves NaNs, and so a rejection.
    """
    for row in range(len(score)):
        for column in range(row + 1):
            value = information[row, column]
            for earlier in range(column):
                value -= information[row, earlier] * information[column, earlier]
            if column < row:
                information[row, column] = value / information[column, column]
                score[row] -= information[row, column] * score[column]
            else:
                information[row, row] = math.sqrt(value) if value > 0.0 else np.nan
                score[row] /= information[row, row]


@inner
def draw_step(factor: Floats, shift: Floats, step: Floats, rng: np.random.Generator) -> None:
    """Fill `step` with a proposed change, given what `factorise` left."""
    jump = rng.random() < _JUMP_SHARE
    for row in range(len(step) - 1, -1, -1):
        value = rng.standard_normal() + (shift[row] if jump else 0.0)
        for later in range(row + 1, len(step)):
            value -= factor[later, row] * step[later]
        step[row] = value / factor[row, row]


@inner
def log_step_density(factor: Floats, shift: Floats, step: Floats, sign: float) -> float:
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
