"""The regime means given the paths, by the paper's mixture proposal (eqs. 38-39).

A mean also moves every later variance, so its conditional is not normal. It would be if the
variances stood still, with

    information[k] = 1 / s^2 + sum over the periods t in regime k of w[t] / h[t]
    score[k] = (mu* - mu[k]) / s^2 + the same sum of w[t] e[t] / h[t]

where `w` is one for normal shocks and discounts outliers for Student's t. That normal shapes the
proposal, and Metropolis corrects it.
"""

import numpy as np

from pymc_msgarch.kernels.gibbs.mixture_proposal import (
    Quadratics,
    draw_step,
    factorise,
    log_acceptance,
)
from pymc_msgarch.kernels.model.batches import (
    Batch,
    add_to,
    empty_batch,
    fill_batch,
    regime_at,
    terms_in,
)
from pymc_msgarch.kernels.model.coordinates import admissible, natural_parameters
from pymc_msgarch.kernels.model.likelihood import run_recursion
from pymc_msgarch.kernels.numerics.jit import Floats, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, load, pointer, where
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.shocks.density import slopes, weight
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import MU, Free, Panel, Prior, State


@inner
def _weighted_sums(batch: Batch, shock: Shock) -> Floats:
    """After `run_recursion`: the data's share of the information and the score, (K, 2, WIDTH)."""
    sums = np.zeros((len(batch.terms), 2, WIDTH))
    returns, variances = pointer(batch.returns, 0), pointer(batch.variances, 0)
    regimes, terms, totals = pointer(batch.regimes, 0), pointer(batch.terms, 0), pointer(sums, 0)
    for t in range(len(batch.returns)):
        regime, precision = regime_at(regimes, t), 1.0 / load(variances, t * WIDTH)
        residual = load(returns, t * WIDTH) - terms_in(terms, len(sums), regime)[MU]
        information = weight(residual, precision, shock) * precision
        score = -slopes(residual, precision, shock)[0]
        for k in range(len(sums)):
            here = (regime == k) & (residual == residual)
            add_to(totals, 2 * k, where(here, information, 0.0))
            add_to(totals, 2 * k + 1, where(here, score, 0.0))
    return sums


@inner
def _approximate(panel: Panel, state: State, prior: Prior) -> Quadratics:
    """Each series' log conditional at the state, and its factorised information and score."""
    n_series, n_regimes, _ = state.members.shape
    parameters = natural_parameters(state, prior)
    batch = empty_batch(panel, n_regimes)
    target, score = np.empty(n_series + WIDTH), np.empty((n_series, n_regimes))
    information = np.zeros((n_series, n_regimes, n_regimes))
    pooling = 1.0 / prior.mean_spread**2
    first = np.int64(0)
    while first < n_series:
        count, shock = fill_batch(panel, parameters, state.paths, first, batch)
        run_recursion(batch, shock, True, target[first:])
        sums = _weighted_sums(batch, shock)
        for i in range(first, first + count):
            for k in range(n_regimes):
                distance = state.atoms[k, state.cluster[i, k], MU] - state.members[i, k, MU]
                target[i] -= 0.5 * pooling * distance * distance
                information[i, k, k] = pooling + sums[k, 0, i - first]
                score[i, k] = pooling * distance + sums[k, 1, i - first]
            factorise(information[i], score[i])
        first += count
    return Quadratics(target, information, score)


@kernel
def update_means(
    panel: Panel, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> float:
    """One Metropolis move of each series' K means together. Returns the share accepted."""
    if not free.members[MU]:
        return 0.0
    n_series, n_regimes, _ = state.members.shape
    held, steps = np.empty((n_series, n_regimes)), np.empty((n_series, n_regimes))
    old = _approximate(panel, state, prior)
    for i in range(n_series):
        draw_step(old.factor[i], old.shift[i], steps[i], rng)
        for k in range(n_regimes):
            held[i, k] = state.members[i, k, MU]
            state.members[i, k, MU] += steps[i, k]
    new = _approximate(panel, state, prior)
    accepted = 0
    for i in range(n_series):
        log_ratio = log_acceptance(old, new, i, steps[i])
        if admissible(state.members[i], state.shock, prior) and accept(log_ratio, rng):
            accepted += 1
        else:
            for k in range(n_regimes):
                state.members[i, k, MU] = held[i, k]
    return accepted / n_series
