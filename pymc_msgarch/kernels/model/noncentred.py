"""A non-centred coordinate `z` for the logit of a Beta variable.

Holding a member's prior quantile fixed while its atom moves would need the incomplete Beta function
and its inverse, in logs. Any smooth increasing map serves as well if its Jacobian is counted. Ours
is the signed root of the deviance, `sign(z - mode) sqrt(2 (log p(mode) - log p(z)))`, shifted and
scaled. It is close to standard normal for all shapes, even those far below one, where the logit has
a long exponential tail.
"""

import math

from pymc_msgarch.kernels.numerics.elementary import digamma
from pymc_msgarch.kernels.numerics.jit import inner, kernel


@inner
def _moments(a: float, b: float) -> tuple[float, float]:
    """Rough mean and sd of the signed root, which turns from normal to Rayleigh as a shape -> 0."""
    mean = 1.25 * (b - a) / (a + b) / math.sqrt(1.0 + 14.0 * min(a, b))
    return -mean, 1.0 - 0.345 / (1.0 + 25.0 * min(a, b))


@inner
def _deviance(w: float, a: float, b: float) -> tuple[float, float]:
    """`log p(mode) - log p(mode + w)` and its derivative, for `a <= b`."""
    share = a / (a + b)
    if abs(w) < 1e-4:
        curvature, skew = share * b, 1.0 - 2.0 * share
        return curvature * w * w * (0.5 + skew * w / 6.0), curvature * w * (1.0 + 0.5 * skew * w)
    if w > 30.0:
        rest = share + (1.0 - share) * math.exp(-w)
        return b * w + (a + b) * math.log(rest), a / rest - a
    grown = math.expm1(w)
    return (a + b) * math.log1p(share * grown) - a * w, share * b * grown / (1.0 + share * grown)


@kernel
def to_noncentred(logit: float, a: float, b: float) -> float:
    """The non-centred coordinate of a logit under Beta(a, b)."""
    sign = 1.0 if a <= b else -1.0
    w = sign * (logit - math.log(a / b))
    root = math.copysign(math.sqrt(2.0 * _deviance(w, min(a, b), max(a, b))[0]), w)
    mean, sd = _moments(a, b)
    return (sign * root - mean) / sd


@kernel
def from_noncentred(z: float, a: float, b: float) -> tuple[float, float, float]:
    """The logit at `z`, `d logit / dz`, and `d log density(z) / dz`."""
    mean, sd = _moments(a, b)
    sign, small, large = (1.0 if a <= b else -1.0), min(a, b), max(a, b)
    root, curvature = sign * (mean + sd * z), a * b / (a + b)
    w = root / math.sqrt(curvature)
    stretch, bend = (
        1.0 / math.sqrt(curvature),
        -(large - small) / (a + b) / math.sqrt(9 * curvature),
    )
    if abs(w) > 1e-9:
        # The deviance is convex, so Halley's method converges from any start on the right side.
        w = math.log1p(w + w * w / 3.0) if w > 0.0 else w - w * w / 6.0
        for _ in range(100):
            deviance, slope = _deviance(w, small, large)
            second, step = (small + slope) * (large - slope) / (a + b), deviance - 0.5 * root**2
            step /= max(abs(slope) - 0.5 * step * second / abs(slope), 0.5 * abs(slope))
            step = math.copysign(1.0, slope) * step
            w -= step
            if not abs(step) > 1e-4 * min(abs(w), 1.0):
                break
        slope -= step * second * (1.0 - 0.5 * step * (large - small - 2.0 * slope) / (a + b))
        stretch = root / slope
        if abs(w) > 1e-4:
            second = (small + slope) * (large - slope) / (a + b)
            bend = (1.0 - second * stretch * stretch) / root
    return math.log(a / b) + sign * w, sd * stretch, sign * sd * (bend - root)


@inner
def mean_derivatives(logit: float, z: float, a: float, b: float) -> tuple[float, float]:
    """Derivatives of a logit and of its `z`'s log density in `log(a / b)`, at fixed `z`."""
    curvature, w, step = a * b / (a + b), logit - math.log(a / b), 1e-5
    mean, sd = _moments(a, b)
    moved_mean, moved_sd = _moments(a + step * curvature, b - step * curvature)
    root, root_change = mean + sd * z, (moved_mean - mean + (moved_sd - sd) * z) / step
    if abs(w) < 1e-3:
        return 1.0 + root_change / math.sqrt(curvature), 0.0
    share = 1.0 / (1.0 + math.exp(-logit))
    slope, second = (a + b) * share - a, (a + b) * share * (1.0 - share)
    moves = (root * root_change + curvature * w) / slope
    d_density = curvature * (math.log(a / b) - digamma(a) + digamma(b)) - root * root_change
    stretch = root_change / root - (second * moves - curvature) / slope + (moved_sd / sd - 1) / step
    return moves, d_density + stretch


@kernel
def carry(logit: float, a: float, b: float, new_a: float, new_b: float) -> tuple[float, float]:
    """The logit with the same `z` under Beta(new_a, new_b), and the log Jacobian of that map."""
    z = to_noncentred(logit, a, b)
    moved, stretch, _ = from_noncentred(z, new_a, new_b)
    return moved, math.log(stretch / from_noncentred(z, a, b)[1])
