"""Hamiltonian Monte Carlo (Neal, 2011) on one series' parameters, with its path integrated out.

Leapfrog steps follow the cheap surrogate posterior. At each end, a half step of the momentum adds
the difference between the estimated gradient and the surrogate's. This splitting is reversible,
preserves volume, and costs one importance sample.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.references import refer
from pymc_msgarch.kernels.numerics.triangular import dot, solve
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import (
    adopt,
    await_estimates,
    estimated_change,
    request,
)
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    Laplace,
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
_SHORTEST, _LONGEST = 0.02, 2.2  # beyond the pi / 2 of an independent draw, to offset rejections


@inner
def _add(x: Floats, factor: float, y: Floats) -> None:
    for j in range(len(x)):
        x[j] += factor * y[j]


class _Ends(NamedTuple):
    """The ends of the series' trajectories, which wait for their estimates."""

    log_ratio: Floats  # (N,) so far
    momentum: Floats  # (N, D)
    gradient: Floats  # (N, D) the surrogate's, on the flat scale
    reach: Floats  # (N, D) the momentum that a unit of error in it adds, before whitening
    lower: Floats  # (N, D, D)


@inner
def _correct(ends: _Ends, series: int, score: Floats) -> None:
    """The half step of the momentum by the surrogate's error."""
    error = np.empty(len(score))
    for j in range(len(score)):
        error[j] = ends.reach[series, j] * (score[j] - ends.gradient[series, j])
    solve(ends.lower[series], error)
    _add(ends.momentum[series], 1.0, error)


@inner
def _trajectory(
    work: Workspace,
    laplace: Laplace,
    duration: float,
    gradient_weight: float,
    ends: _Ends,
    rng: np.random.Generator,
) -> None:
    layout, series = work.layout, laplace.row[1]
    whitened, momentum = whiten(laplace, layout), ends.momentum[series]
    for j in range(len(momentum)):
        momentum[j] = rng.standard_normal() * layout.moving[j]
        for m in range(j + 1):
            ends.lower[series, j, m] = laplace.lower[j, m]
    log_ratio, step_size = 0.5 * dot(momentum, momentum), duration / _LEAPFROG_STEPS
    for n in range(_LEAPFROG_STEPS + 1):
        point = unwhiten(laplace, whitened, layout)
        gradient = surrogate_at(work.surrogate, laplace.row, point.flat, layout)[1]
        for j in range(len(momentum)):
            ends.gradient[series, j] = gradient[j]
            ends.reach[series, j] = 0.5 * duration * gradient_weight * point.stretch[j]
        if n == 0:
            log_ratio -= log_density(laplace.shapes, point, layout)
            _correct(ends, series, work.estimates.score[CURRENT, series])
        force = whitened_gradient(laplace, point, gradient)
        _add(momentum, step_size if 0 < n < _LEAPFROG_STEPS else 0.5 * step_size, force)
        _add(whitened, step_size, momentum)
    ends.log_ratio[series] = -np.inf
    if allowed(point.vector, work.prior, layout):
        ends.log_ratio[series] = log_ratio + log_density(laplace.shapes, point, layout)
        request(work, series, point.vector, False, rng)


@kernel
def move_series(
    workspace: Workspace, chosen: Ints, durations: Floats, gain: float, rng: np.random.Generator
) -> int:
    """One trajectory for each chosen series; counts those accepted.

    `durations` is (V, N), one for each surrogate, and is tuned in place unless `gain` is zero.
    """
    work = refer(workspace)
    shape, n_accepted = work.estimates.vector.shape, 0
    vectors, tuned = np.zeros((3, *shape)), np.full(shape[0], -1)
    lower = np.zeros((*shape, shape[1]))
    ends = _Ends(np.zeros(shape[0]), vectors[0], vectors[1], vectors[2], lower)
    for i in chosen:
        laplace, jitter = make_laplace(work, i), math.exp(0.4 * rng.standard_normal())
        duration, gradient_weight = _SHORT_DURATION, 1.0
        if rng.random() >= _SHORT_SHARE:
            duration, gradient_weight = durations[laplace.row], _GRADIENT_WEIGHT
            tuned[i] = laplace.row[0]
        _trajectory(work, laplace, duration * jitter, gradient_weight, ends, rng)
    await_estimates(work)
    for i in chosen:
        _correct(ends, i, work.estimates.score[PROPOSED, i])
        energy = 0.5 * dot(ends.momentum[i], ends.momentum[i])
        accepted = accept(ends.log_ratio[i] + estimated_change(work, i) - energy, rng)
        if accepted:
            adopt(work, i)
            n_accepted += 1
        if gain > 0.0 and tuned[i] >= 0:
            duration = durations[tuned[i], i] * math.exp(gain * (accepted - _TARGET_ACCEPTANCE))
            durations[tuned[i], i] = min(max(duration, _SHORTEST), _LONGEST)
    return n_accepted
