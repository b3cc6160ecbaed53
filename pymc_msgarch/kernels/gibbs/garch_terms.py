"""The variance terms given the paths, by the paper's ARMA approximation (eqs. 40-50).

`w[t] = e[t]^2 - h[t]` has mean zero and variance `2 h[t]^2`. Taking it as normal, and `h[t]` as
linear in the terms with gradient `g[t]` (the paper's nabla, with the sign changed), gives a
weighted regression with

    information = sum_t g[t] g[t]' / (2 h[t]^2),    score = sum_t g[t] w[t] / (2 h[t]^2)
    g[t] = (1, e[t-1]^2, h[t-1]) in the places of regime s[t], plus beta[s[t]] g[t-1]

A normal with the mean and variance of each term's Beta prior is added, so that a regime which the
path never visits still has a proposal. The proposal is on the natural scale, and so is the density
that Metropolis compares. A draw outside (0, 1) is rejected, not redrawn.
"""

import math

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
from pymc_msgarch.kernels.model.recursion import last_news, persistence, term_slopes
from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.lanes import WIDTH, double, load, pointer, store, where
from pymc_msgarch.kernels.numerics.variates import accept
from pymc_msgarch.kernels.shocks.density import slopes
from pymc_msgarch.kernels.shocks.family import Shock
from pymc_msgarch.kernels.state import Free, Panel, Prior, State


@inner
def _regression_sums(batch: Batch, shock: Shock, moving: Ints) -> Floats:
    """After `run_recursion`: (D + 1, D, WIDTH), the information's lower triangle and the score."""
    size, n_regimes = len(moving), len(batch.terms)
    sums = np.zeros((size + 2, size, WIDTH))
    totals, gradient = pointer(sums, 0), pointer(sums, (size + 1) * size * WIDTH)
    returns, variances = pointer(batch.returns, 0), pointer(batch.variances, 0)
    regimes, terms = pointer(batch.regimes, 0), pointer(batch.terms, 0)
    start, residual, variance = load(batch.start, 0), double(np.nan), load(batch.init_variance, 0)
    for t in range(len(batch.returns)):
        regime = regime_at(regimes, t)
        mu, _, alpha, beta, leverage = terms_in(terms, n_regimes, regime)
        carried = where(residual == residual, beta, persistence(alpha, beta, leverage))
        square, down_square = last_news(residual, variance)
        regressors = term_slopes(square, down_square, variance, double(1.0))
        for d in range(size):
            here = (regime == moving[d, 0]) & (start <= t)
            fresh = where(here, regressors[moving[d, 1] - 1], 0.0)
            store(gradient, d * WIDTH, fresh + carried * load(gradient, d * WIDTH))

        residual, variance = load(returns, t * WIDTH) - mu, load(variances, t * WIDTH)
        observed, weight = residual == residual, 0.5 / (variance * variance)
        error = 2.0 * variance * slopes(residual, 1.0 / variance, shock)[1]
        for d in range(size):
            weighted = weight * load(gradient, d * WIDTH)
            add_to(totals, size * size + d, where(observed, weighted * error, 0.0))
            for e in range(d + 1):
                add_to(
                    totals, size * d + e, where(observed, weighted * load(gradient, e * WIDTH), 0.0)
                )
    return sums


@inner
def _approximate(panel: Panel, state: State, prior: Prior, moving: Ints) -> Quadratics:
    """Each series' log conditional at the state, and its factorised information and score."""
    n_series, size, precision = len(state.members), len(moving), prior.precision
    parameters = natural_parameters(state, prior)
    batch = empty_batch(panel, state.members.shape[1])
    target, score = np.empty(n_series + WIDTH), np.empty((n_series, size))
    information = np.empty((n_series, size, size))
    first = np.int64(0)
    while first < n_series:
        count, shock = fill_batch(panel, parameters, state.paths, first, batch)
        run_recursion(batch, shock, True, target[first:])
        sums = _regression_sums(batch, shock, moving)
        for i in range(first, first + count):
            for d in range(size):
                k, p = moving[d, 0], moving[d, 1]
                logit, atom = state.members[i, k, p], state.atoms[k, state.cluster[i, k], p]
                mean, rest = sigmoid(atom), sigmoid(-atom)
                target[i] -= (precision * mean - 1.0) * softplus(-logit)
                target[i] -= (precision * rest - 1.0) * softplus(logit)
                pooling = (precision + 1.0) / (mean * rest)
                for e in range(d + 1):
                    information[i, d, e] = sums[d, e, i - first]
                information[i, d, d] += pooling
                score[i, d] = sums[size, d, i - first] + pooling * (mean - sigmoid(logit))
            factorise(information[i], score[i])
        first += count
    return Quadratics(target, information, score)


@inner
def _moving_terms(state: State, free: Free) -> Ints:
    """(D, 2): the regime and term of each coordinate of the proposal."""
    _, n_regimes, n_terms = state.members.shape
    moving, size = np.empty((n_regimes * n_terms, 2), np.int64), 0
    for k in range(n_regimes):
        for p in range(1, n_terms):
            if free.members[p]:
                moving[size, 0], moving[size, 1] = k, p
                size += 1
    return moving[:size]


@kernel
def update_garch_terms(
    panel: Panel, state: State, prior: Prior, free: Free, rng: np.random.Generator
) -> float:
    """One Metropolis move of each series' variance terms together. Returns the share accepted."""
    moving = _moving_terms(state, free)
    n_series, size = len(state.members), len(moving)
    if size == 0:
        return 0.0
    held, steps = np.empty((n_series, size)), np.empty((n_series, size))
    old = _approximate(panel, state, prior, moving)
    for i in range(n_series):
        draw_step(old.factor[i], old.shift[i], steps[i], rng)
        for d in range(size):
            k, p = moving[d, 0], moving[d, 1]
            held[i, d] = state.members[i, k, p]
            value, rest = sigmoid(held[i, d]) + steps[i, d], sigmoid(-held[i, d]) - steps[i, d]
            state.members[i, k, p] = math.log(value / rest) if min(value, rest) > 0.0 else np.nan
    # A series with a term outside (0, 1) now holds a NaN, which makes its ratio NaN.
    new = _approximate(panel, state, prior, moving)
    accepted = 0
    for i in range(n_series):
        log_ratio = log_acceptance(old, new, i, steps[i])
        if admissible(state.members[i], state.shock, prior) and accept(log_ratio, rng):
            accepted += 1
        else:
            for d in range(size):
                state.members[i, moving[d, 0], moving[d, 1]] = held[i, d]
    return accepted / n_series
