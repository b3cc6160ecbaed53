"""The slice sampler of Neal (2003) for one number, with stepping out and shrinkage."""

import math
from typing import Any

import numpy as np

from pymc_msgarch.kernels.numerics.jit import inner
from pymc_msgarch.kernels.numerics.variates import exponential_variate

_MAX_STEPS = 64


@inner
def slice_draw(
    log_density: Any, given: Any, current: float, width: float, rng: np.random.Generator
) -> float:
    """A move that leaves `log_density(x, given)` invariant. `width` must not depend on `current`.

    `log_density` must be an `inner` function: passing a `kernel` would defeat the disk cache.
    """
    level = log_density(current, given) - exponential_variate(rng)
    if not math.isfinite(level):
        return current
    low = current - width * rng.random()
    high = low + width
    # Splitting the limit on steps at random keeps the move reversible when it is reached.
    steps_down = int(_MAX_STEPS * rng.random())
    for _ in range(steps_down):
        if not log_density(low, given) >= level:
            break
        low -= width
    for _ in range(_MAX_STEPS - 1 - steps_down):
        if not log_density(high, given) >= level:
            break
        high += width
    while True:
        candidate = low + (high - low) * rng.random()
        if candidate == current or log_density(candidate, given) >= level:
            return candidate
        if candidate < current:
            low = candidate
        else:
            high = candidate
