"""Hamiltonian Monte Carlo (Neal, 2011) on each series' own parameters, in whitened coordinates.

Leapfrog steps follow the cheap surrogate posterior. The half steps at the two ends also add the gap
between the likelihood's score and the surrogate's gradient. This splitting is reversible, preserves
volume, and costs one likelihood a series.
"""

import math

import numpy as np

from pymc_msgarch.kernels.moves.move import SCORES, Move, Tuning, tuned_length
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate, score_trust
from pymc_msgarch.kernels.pseudo_marginal.laplace import unwhiten, whiten, whitened_force
from pymc_msgarch.kernels.pseudo_marginal.points import adopt, load
from pymc_msgarch.kernels.pseudo_marginal.scales import weigh
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_STEPS, _TARGET_ACCEPTANCE = 6, 0.6
# A series far from where its surrogate was fitted would be stuck. So some trajectories are short,
# and trust the score in full.
_SHORT_SHARE, _SHORT_DURATION = 0.1, 0.4


def first_tuning(work: Workspace) -> Tuning:
    """A trajectory's duration, for each variant and series."""
    # Tuning may never visit the variants other than 0, so their durations start long.
    return {"durations": np.where(work.surrogate.own.any(axis=-1), 1.0, _SHORT_DURATION)}


@inner
def _kick(work: Workspace, momentum: Floats, times: Floats, share: float) -> None:
    whitened_force(work, len(times))
    for j in range(len(momentum)):
        for n in range(len(times)):
            momentum[j, n] += share * times[n] * work.algebra.force[0, j, n]


@inner
def _trust_score(work: Workspace, j: int, n: int, score: float, short: bool) -> None:
    weight = _STEPS * (1.0 if short else score_trust(work))
    work.points.gradient[j, n] += weight * (score - work.points.gradient[j, n])


@kernel
def move_series(work: Workspace, series: Ints, durations: Floats, gain: float) -> float:
    """One trajectory for each of these series; returns the share accepted."""
    points, rng, count, size = work.points, work.rng, load(work, series), len(work.layout.kind)
    momentum, times, energies = np.empty((size, count)), np.empty(count), np.empty(count)
    short, n_accepted = np.empty(count, np.int64), 0
    whiten(work, count)
    for n, i in enumerate(series):
        short[n] = rng.random() < _SHORT_SHARE
        duration = _SHORT_DURATION if short[n] else durations[points.served[n], i]
        times[n] = duration * math.exp(0.4 * rng.standard_normal()) / _STEPS
        energies[n] = -points.log_prior[n] - work.estimates.log_likelihood[i]
        for j in range(size):
            momentum[j, n] = rng.standard_normal() * work.layout.moving[j]
            energies[n] += 0.5 * momentum[j, n] ** 2
            _trust_score(work, j, n, work.estimates.score[j, i], short[n])
    for step in range(_STEPS):
        _kick(work, momentum, times, 1.0 if step else 0.5)
        for j in range(size):
            for n in range(count):
                points.whitened[j, n] += times[n] * momentum[j, n]
        unwhiten(work, count)
    weigh(work, count)
    estimate(work, count, True, False)
    for j in range(size):
        for n in range(count):
            _trust_score(work, j, n, points.score[j, n], short[n])
    _kick(work, momentum, times, 0.5)
    for n, i in enumerate(series):
        log_ratio = energies[n] + points.log_prior[n] + points.log_likelihood[n]
        for j in range(size):
            log_ratio -= 0.5 * momentum[j, n] ** 2
        accepted, variant = accept(log_ratio, rng), points.served[n]
        if accepted:
            adopt(work, n)
            n_accepted += 1
        if gain > 0.0 and not short[n]:
            surplus = accepted - _TARGET_ACCEPTANCE
            durations[variant, i] = tuned_length(durations[variant, i], surplus, gain)
    return n_accepted / count


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    return move_series(work, np.arange(len(work.state.members)), tuning["durations"], gain)


SERIES_HMC = Move(_run, SCORES, first_tuning)
