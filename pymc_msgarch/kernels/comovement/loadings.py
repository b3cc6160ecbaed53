"""The market factor, the loadings and the residual scales, with the groups' factors integrated out.

In a period with `n` members observed, a group's residuals have the precision
`(I - w 11') / (1 - rho)`, with `w = rho / (1 + (n - 1) rho)`.

Members of a tight group pin each other, and so do the market and its loadings. So besides each
value alone, a group's loadings shift together, its scales stretch together, and the market trades
its scale with all the loadings (parameter expansion; Liu and Wu, 1999).

`slots` gives each series' slot in `Groups`, and `rho` each slot's correlation.
"""

import math

import numpy as np

from pymc_msgarch.kernels.comovement.factor_model import FactorPrior, FactorState, Scores
from pymc_msgarch.kernels.comovement.groups import (
    NOBODY,
    Groups,
    add,
    clear,
    log_marginal,
    set_residuals,
)
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import accept, draw_from_logs

_TRIES = 3  # random-walk steps, which cost nothing once their sums are known


@inner
def _shared_weight(count: float, rho: float) -> float:
    return rho / (1.0 + (count - 1.0) * rho)


@inner
def _log_scale_prior(sd: float, prior: FactorPrior) -> float:
    """The density of `log(sd)`."""
    return -2.0 * prior.shape * math.log(sd) - prior.scale / (sd * sd)


@inner
def _draw_market(
    scores: Scores, state: FactorState, slots: Ints, rho: Floats, rng: np.random.Generator
) -> Floats:
    n_periods = scores.values.shape[1]
    precision, market = np.ones(n_periods), np.zeros(n_periods)
    for slot in range(len(rho)):
        slopes, values, counts = np.zeros(n_periods), np.zeros(n_periods), np.zeros(n_periods)
        inverse = 1.0 / (1.0 - rho[slot])
        for i in range(len(slots)):
            if slots[i] == slot:
                slope, unit = state.loading[i] / state.sd[i], 1.0 / state.sd[i]
                for t in range(n_periods):
                    own, value = slope * scores.observed[i, t], unit * scores.values[i, t]
                    precision[t] += inverse * own * own
                    market[t] += inverse * own * value
                    slopes[t] += own
                    values[t] += value
                    counts[t] += scores.observed[i, t]
        for t in range(n_periods):
            shared = inverse * _shared_weight(counts[t], rho[slot]) * slopes[t]
            precision[t] -= shared * slopes[t]
            market[t] -= shared * values[t]
    for t in range(scores.n_periods):
        market[t] = market[t] / precision[t] + rng.standard_normal() / math.sqrt(precision[t])
    return market


@inner
def _rescale_market(
    market: Floats, n_periods: int, loading: Floats, prior: FactorPrior, rng: np.random.Generator
) -> None:
    factors = loadings = log_ratio = 0.0
    for value in market:
        factors += 0.5 * value * value
    for value in loading:
        loadings += 0.5 * (value / prior.loading_sd) ** 2
    for _ in range(_TRIES):
        step = 1.7 * rng.standard_normal() / math.sqrt(n_periods + len(loading))
        change = factors * math.expm1(-2.0 * step) + loadings * math.expm1(2.0 * step)
        if accept((len(loading) - n_periods) * step - change, rng):
            factors, loadings = factors * math.exp(-2.0 * step), loadings * math.exp(2.0 * step)
            log_ratio += step
    for t in range(len(market)):
        market[t] *= math.exp(-log_ratio)
    for i in range(len(loading)):
        loading[i] *= math.exp(log_ratio)


@inner
def _shift(
    groups: Groups,
    scores: Scores,
    state: FactorState,
    prior: FactorPrior,
    market: Floats,
    members: Ints,
    slot: int,
    rho: float,
    rng: np.random.Generator,
) -> None:
    """Gibbs along `loading += step * sd` for one member of a slot, or for all of them."""
    whole, i, precision, slope = len(members) > 1, members[0], 0.0, 0.0
    own = groups.sums[slot] if whole else groups.residuals[i]
    seen = groups.counts[slot] if whole else scores.observed[i]
    for t in range(len(market)):
        shared = _shared_weight(groups.counts[slot, t], rho) * seen[t]
        precision += market[t] ** 2 * seen[t] * (1.0 - shared)
        slope += market[t] * (own[t] - shared * groups.sums[slot, t])
    precision, slope = precision / (1.0 - rho), slope / (1.0 - rho)
    for i in members:
        precision += (state.sd[i] / prior.loading_sd) ** 2
        slope -= state.sd[i] * state.loading[i] / prior.loading_sd**2
    step = slope / precision + rng.standard_normal() / math.sqrt(precision)
    for i in members:
        state.loading[i] += step * state.sd[i]
        for t in range(len(market)):
            change = step * market[t] * scores.observed[i, t]
            groups.residuals[i, t] -= change
            groups.sums[slot, t] -= change


@inner
def _stretch(
    groups: Groups,
    scores: Scores,
    state: FactorState,
    prior: FactorPrior,
    i: int,
    slot: int,
    rho: float,
    rng: np.random.Generator,
) -> None:
    """Random-walk steps on one series' `log(sd)`."""
    residuals, sums, square, cross, factor = groups.residuals[i], groups.sums[slot], 0.0, 0.0, 1.0
    for t in range(len(sums)):
        shared = _shared_weight(groups.counts[slot, t], rho) * residuals[t]
        square += 0.5 * residuals[t] * (residuals[t] - shared) / (1.0 - rho)
        cross += shared * (sums[t] - residuals[t]) / (1.0 - rho)
    width = 2.4 / math.sqrt(2.0 + scores.counts[i] * (1.0 + 1.0 / (1.0 - rho)))
    for _ in range(_TRIES):
        step = width * rng.standard_normal()
        new = factor * math.exp(step)
        change = scores.counts[i] * step - (new - factor) * ((new + factor) * square - cross)
        change += _log_scale_prior(state.sd[i] / new, prior)
        if accept(change - _log_scale_prior(state.sd[i] / factor, prior), rng):
            factor = new
    state.sd[i] /= factor
    for t in range(len(sums)):
        sums[t] += (factor - 1.0) * residuals[t]
        residuals[t] *= factor


@inner
def _members(slots: Ints, slot: int) -> Ints:
    members, size = np.empty(len(slots), np.int64), 0
    for i in range(len(slots)):
        members[size], size = i, size + (slots[i] == slot)
    return members[:size]


@kernel
def fill_groups(
    groups: Groups, scores: Scores, state: FactorState, slots: Ints, market: Floats
) -> None:
    """Work out `groups` afresh."""
    for slot in range(len(slots)):
        if groups.size[slot]:
            clear(groups, slot)
    for i in range(len(slots)):
        set_residuals(groups, scores, i, state.loading[i], state.sd[i], market)
        add(groups, scores, slots[i], i, 1)


@kernel
def update_loadings(
    groups: Groups,
    scores: Scores,
    state: FactorState,
    prior: FactorPrior,
    slots: Ints,
    rho: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw and return the market, update loadings and scales, and leave `groups` filled in."""
    market = _draw_market(scores, state, slots, rho, rng)
    _rescale_market(market, scores.n_periods, state.loading, prior, rng)
    fill_groups(groups, scores, state, slots, market)
    for slot in range(len(rho)):
        members = _members(slots, slot)
        if len(members) > 1:
            _shift(groups, scores, state, prior, market, members, slot, rho[slot], rng)
        groups.trace[slot] = 0.0
        for n, i in enumerate(members):
            own = rho[slot] * (len(members) > 1)
            _shift(groups, scores, state, prior, market, members[n : n + 1], slot, own, rng)
            _stretch(groups, scores, state, prior, i, slot, own, rng)
            groups.squares[i] = 0.0
            for value in groups.residuals[i]:
                groups.squares[i] += value * value
            groups.trace[slot] += groups.squares[i]
    return market


@kernel
def update_levels(
    groups: Groups,
    scores: Scores,
    state: FactorState,
    prior: FactorPrior,
    slots: Ints,
    rng: np.random.Generator,
) -> Ints:
    """Stretch each group's scales with `rho` summed out, then draw its level; by slot."""
    levels = np.zeros(len(slots), np.int64)
    for slot in range(len(slots)):
        if not groups.size[slot]:
            continue
        members, count, factor, kept = _members(slots, slot), 0, 1.0, -np.inf
        for i in members:
            count += scores.counts[i]
        width = 1.2 / math.sqrt(1.0 + count / len(members))
        # Step zero scores the group as it is.
        for step in range(1 + _TRIES * (len(members) > 1)):
            new = factor * math.exp(width * rng.standard_normal() * (step > 0))
            target = log_marginal(groups, scores, slot, NOBODY, new)
            target += count * math.log(new) - 0.5 * new * new * groups.trace[slot]
            for i in members:
                target += _log_scale_prior(state.sd[i] / new, prior)
            if accept(target - kept, rng):
                factor, kept = new, target
        log_marginal(groups, scores, slot, NOBODY, factor)
        levels[slot] = draw_from_logs(groups.terms, rng)
        for i in members:
            state.sd[i] /= factor
    return levels
