"""Hamiltonian Monte Carlo (Neal, 2011) on one series' parameters, with its path integrated out.

Leapfrog steps follow the cheap surrogate posterior. At each end, a half step of the momentum adds
the difference between the estimated gradient and the surrogate's. This splitting is reversible,
preserves volume, and costs one importance sample.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.triangular import dot
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import adopt, estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    Laplace,
    SeriesPoint,
    log_density,
    make_laplace,
    unwhiten,
    whiten,
    whitened_gradient,
)
from pymc_msgarch.kernels.pseudo_marginal.series_vector import allowed
from pymc_msgarch.kernels.pseudo_marginal.surrogate import surrogate_at
from pymc_msgarch.kernels.pseudo_marginal.workspace import CURRENT, PROPOSED, Workspace

_LEAPFROG_STEPS = 6
# The estimated score errs more than the surrogate's, so only this share of the gap is applied.
_GRADIENT_WEIGHT = 0.5
# A series far from its expansion point would be stuck, so some short trajectories apply all of it.
_SHORT_SHARE, _SHORT_DURATION = 0.1, 0.4
_TARGET_ACCEPTANCE = 0.6
_SHORTEST, _LONGEST = 0.02, 1.5


@inner
def _add(x: Floats, factor: float, y: Floats) -> None:
    for j in range(len(x)):
        x[j] += factor * y[j]


@inner
def _correction(
    work: Workspace, laplace: Laplace, point: SeriesPoint, score: Floats, gradient_weight: float
) -> Floats:
    error = surrogate_at(work.surrogate, laplace.row, point.flat, work.layout)[1]
    for j in range(len(score)):
        error[j] = gradient_weight * (score[j] - error[j])
    return whitened_gradient(laplace, point, error, 0.0)


@inner
def _trajectory(
    work: Workspace,
    laplace: Laplace,
    duration: float,
    gradient_weight: float,
    rng: np.random.Generator,
) -> bool:
    layout, estimates, series = work.layout, work.estimates, laplace.row[1]
    whitened, momentum = whiten(laplace, layout), np.empty(len(layout.kind))
    point, step_size = unwhiten(laplace, whitened, layout), duration / _LEAPFROG_STEPS
    for j in range(len(momentum)):
        momentum[j] = rng.standard_normal() * layout.moving[j]
    before = estimates.log_likelihood[CURRENT, series]
    before += log_density(laplace.shapes, point, layout) - 0.5 * dot(momentum, momentum)

    extra = _correction(work, laplace, point, estimates.score[CURRENT, series], gradient_weight)
    _add(momentum, 0.5 * duration, extra)
    for n in range(_LEAPFROG_STEPS + 1):
        if n > 0:
            _add(whitened, step_size, momentum)
            point = unwhiten(laplace, whitened, layout)
        gradient = surrogate_at(work.surrogate, laplace.row, point.flat, layout)[1]
        force = whitened_gradient(laplace, point, gradient, 1.0)
        _add(momentum, step_size if 0 < n < _LEAPFROG_STEPS else 0.5 * step_size, force)
    if not allowed(point.vector, work.prior, layout):
        return False
    after = estimate(work, series, point.vector, False, rng)
    extra = _correction(work, laplace, point, estimates.score[PROPOSED, series], gradient_weight)
    _add(momentum, 0.5 * duration, extra)

    after += log_density(laplace.shapes, point, layout) - 0.5 * dot(momentum, momentum)
    return accept(after - before, rng)


@kernel
def move_series(
    workspace: Workspace, chosen: Ints, durations: Floats, gain: float, rng: np.random.Generator
) -> int:
    """One trajectory for each chosen series; counts those accepted.

    `durations` is (V, N), one for each surrogate, and is tuned in place unless `gain` is zero.
    """
    work = refer(workspace)
    n_accepted = 0
    for i in chosen:
        laplace = make_laplace(work, i)
        short, jitter = rng.random() < _SHORT_SHARE, math.exp(0.4 * rng.standard_normal())
        duration, gradient_weight = (
            (_SHORT_DURATION, 1.0) if short else (durations[laplace.row], _GRADIENT_WEIGHT)
        )
        accepted = _trajectory(work, laplace, duration * jitter, gradient_weight, rng)
        if accepted:
            adopt(work, i)
            n_accepted += 1
        if gain > 0.0 and not short:
            duration *= math.exp(gain * (accepted - _TARGET_ACCEPTANCE))
            durations[laplace.row] = min(max(duration, _SHORTEST), _LONGEST)
    return n_accepted
