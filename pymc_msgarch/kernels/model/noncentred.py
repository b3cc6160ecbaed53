"""A non-centred coordinate `z` for the logit of a Beta variable, on numbers and lanes alike.

Holding a member's prior quantile fixed while its atom moves would need the incomplete Beta function
and its inverse. Any smooth increasing map serves as well if its Jacobian is counted. Ours is

    logit = log(a / b) + 2 t + (a (exp(t) - 1)^2 - b (exp(-t) - 1)^2) / (2 (a + b))
    2 sinh(t) = shift + scale * z

It is linear for large shapes, and turns quadratic where a small shape gives the logit a long
exponential tail. `shift` and `scale` were fitted to make `z` nearly standard normal at all shapes:
its Kullback-Leibler divergence from that law stays below 0.06.
"""

import math
from typing import Any

from pymc_msgarch.kernels.numerics.elementary import exp, log
from pymc_msgarch.kernels.numerics.jit import inner

_NEWTON_STEPS = 7  # enough for full precision


@inner
def standardising(a: Any, b: Any) -> tuple[Any, Any, Any, Any]:
    """The mode `log(a / b)`, the mean `a / (a + b)`, the shift and the scale."""
    mean = a / (a + b)
    curvature = mean * b
    unit = 1.0 / math.sqrt(curvature)
    shift = unit * 1.275 * (2.0 * mean - 1.0) / math.sqrt(1.0 + 8.9 * curvature)
    return log(a / b), mean, shift, unit * (1.0 - 0.357 / (1.0 + 78.0 * curvature))


@inner
def _tails(up: Any, down: Any, mean: Any) -> tuple[Any, Any]:
    """At `exp(t)` and `exp(-t)`: the map's last term, and the whole map's derivative in `t`."""
    right, left = mean * (up - 1.0), (1.0 - mean) * (down - 1.0)
    return 0.5 * (right * (up - 1.0) - left * (down - 1.0)), 2.0 + right * up + left * down


@inner
def from_noncentred(z: Any, constants: tuple[Any, Any, Any, Any]) -> tuple[Any, Any, Any]:
    """The logit at `z`, its derivative, and the derivative of the log of that."""
    mode, mean, shift, scale = constants
    u = shift + scale * z
    smaller = 2.0 / (math.sqrt(4.0 + u * u) + abs(u))
    up, down = smaller + max(u, 0.0), smaller + max(-u, 0.0)
    (tails, slope), rate = _tails(up, down, mean), 1.0 / (up + down)
    bend = mean * (2.0 * up - 1.0) * up - (1.0 - mean) * (2.0 * down - 1.0) * down
    logit = mode + 2.0 * log(up) + tails
    return logit, scale * rate * slope, scale * rate * (bend / slope - u * rate)


@inner
def _upper_bound(gap: Any, mean: Any) -> Any:
    return min(log(1.0 + math.sqrt(2.0 * gap / mean)), 0.5 * gap)


@inner
def to_noncentred(logit: Any, constants: tuple[Any, Any, Any, Any]) -> Any:
    """The inverse of `from_noncentred`, by Newton's method."""
    mode, mean, shift, scale = constants
    gap = logit - mode
    t = _upper_bound(max(gap, 0.0), mean) - _upper_bound(max(-gap, 0.0), max(1.0 - mean, 1e-300))
    for _ in range(_NEWTON_STEPS):
        up = exp(t)
        tails, slope = _tails(up, 1.0 / up, mean)
        t = t - (2.0 * t + tails - gap) / slope
    up = exp(t)
    return (up - 1.0 / up - shift) / scale


@inner
def carry(logit: float, a: float, b: float, new_a: float, new_b: float) -> tuple[float, float]:
    """The logit with the same `z` under Beta(new_a, new_b), and the log Jacobian of that map."""
    z = to_noncentred(logit, standardising(a, b))
    moved, stretch, _ = from_noncentred(z, standardising(new_a, new_b))
    return moved, math.log(stretch / from_noncentred(z, standardising(a, b))[1])
