"""Moves of the partition into groups, under the Pitman-Yor urn, given the market.

Single series move by Gibbs sampling. Their best loading depends on their group, so it may change
with it. Whole groups split, merge and divide their members afresh by sequential allocation (Dahl
and Newcomb, 2022). Each move is reversible and is picked at random, so the whole is reversible too,
which `labels` relies on.

`slots` gives each series' slot in `Groups`, and `fits` each occupied slot's `log_marginal`.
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
from pymc_msgarch.kernels.numerics.elementary import softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import (
    accept,
    draw_category,
    draw_from_logs,
    exponential_variate,
)


@inner
def _vacancy(groups: Groups) -> tuple[int, int]:
    """An empty slot, and the number of groups."""
    empty, count = 0, 0
    for slot in range(len(groups.squares) - 1, -1, -1):
        empty, count = (empty, count + 1) if groups.size[slot] else (slot, count)
    return empty, count


@inner
def _joining(
    groups: Groups, scores: Scores, prior: FactorPrior, fits: Floats, i: int
) -> tuple[Floats, Floats, float]:
    """For a series in no slot: each slot's fit with it, its log odds, and the log of their sum."""
    (empty, count), joined = _vacancy(groups), np.zeros(len(fits))
    odds, total = np.full(len(fits), -np.inf), 0.0
    odds[empty] = top = math.log(prior.concentration + prior.discount * count) if count else 0.0
    for slot in range(len(fits)):
        if groups.size[slot]:
            joined[slot] = log_marginal(groups, scores, slot, i, 1.0)
            odds[slot] = math.log(groups.size[slot] - prior.discount) + joined[slot] - fits[slot]
            top = max(top, odds[slot])
    for value in odds:
        total += math.exp(value - top)
    return joined, odds, top + math.log(total)


@inner
def _log_alone(
    groups: Groups, scores: Scores, prior: FactorPrior, i: int, loading: float, sd: float
) -> float:
    """The density of a series' loading and residual variance, were it in no group."""
    own = -(scores.counts[i] + 2.0 * prior.shape + 2.0) * math.log(sd) - 0.5 * groups.squares[i]
    return own - prior.scale / (sd * sd) - 0.5 * (loading / prior.loading_sd) ** 2


@inner
def _reallocate(
    groups: Groups,
    scores: Scores,
    prior: FactorPrior,
    slots: Ints,
    fits: Floats,
    i: int,
    given: tuple[FactorState, Floats, float],
    rng: np.random.Generator,
) -> None:
    """Step the loading, at a fixed total variance and with the group summed out; then draw that."""
    (state, market, reach), old = given, slots[i]
    add(groups, scores, old, i, -1)
    if groups.size[old] == 0:
        clear(groups, old)  # of rounding errors
    fits[old] = log_marginal(groups, scores, old, NOBODY, 1.0)
    joined, odds, before = _joining(groups, scores, prior, fits, i)
    total = state.loading[i] ** 2 + state.sd[i] ** 2
    step = reach * math.sqrt(total / (1.0 + scores.counts[i])) * rng.standard_normal()
    loading = state.loading[i] + step
    if reach > 0.0 and loading * loading < total:
        before += _log_alone(groups, scores, prior, i, state.loading[i], state.sd[i])
        sd = math.sqrt(total - loading * loading)
        set_residuals(groups, scores, i, loading, sd, market)
        new_joined, new_odds, after = _joining(groups, scores, prior, fits, i)
        if accept(after + _log_alone(groups, scores, prior, i, loading, sd) - before, rng):
            joined, odds, state.loading[i], state.sd[i] = new_joined, new_odds, loading, sd
        else:
            set_residuals(groups, scores, i, state.loading[i], state.sd[i], market)
    slots[i] = new = draw_from_logs(odds, rng)
    add(groups, scores, new, i, 1)
    fits[new] = joined[new]


@inner
def _allocate(
    groups: Groups,
    scores: Scores,
    discount: float,
    members: Ints,
    sides: Ints,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """Deal `members` in order to two spare slots, drawing `sides` or following them.

    Returns the log of the two groups' likelihood and urn weights over the chance of this deal.
    """
    spare, fits, log_weight = len(groups.squares), np.zeros(2), 0.0
    joined, odds = np.empty(2), np.empty(2)
    for side in range(2):
        clear(groups, spare + side)
        add(groups, scores, spare + side, members[side], 1)
    for n in range(2, len(members)):
        for side in range(2):
            joined[side] = log_marginal(groups, scores, spare + side, members[n], 1.0)
            odds[side] = math.log(groups.size[spare + side] - discount) + joined[side] - fits[side]
        sides[n] = side = draw_from_logs(odds, rng) if draw else sides[n]
        add(groups, scores, spare + side, members[n], 1)
        fits[side] = joined[side]
        log_weight += max(odds[0], odds[1]) + softplus(-abs(odds[0] - odds[1]))
    return log_weight


@inner
def _split_merge(
    groups: Groups,
    scores: Scores,
    prior: FactorPrior,
    slots: Ints,
    fits: Floats,
    i: int,
    large: int,
    rng: np.random.Generator,
) -> bool:
    j, redeal, discount = draw_category(scores.affinity[i], rng), rng.random() < 0.5, prior.discount
    first, second = slots[i], slots[j]
    if redeal and first == second:
        return False
    # The reverse move has the same members, so it is skipped with the same chance.
    n_members = groups.size[first] + groups.size[second] * (first != second)
    if n_members > large and rng.random() > (large / n_members) ** 2:
        return False
    empty, count = _vacancy(groups)
    members, sides, size = np.empty(len(slots), np.int64), np.zeros(len(slots), np.int64), 2
    members[0], members[1] = i, j
    for other in range(len(slots)):
        if other != i and other != j and slots[other] in (first, second):
            place = 2 + int(rng.random() * (size - 1))  # a shuffle, one member at a time
            members[size], size = members[place], size + 1
            members[place] = other
    members = members[:size]
    for n in range(1, size):
        sides[n] = n == 1 or slots[members[n]] != first

    if redeal:
        log_ratio = -_allocate(groups, scores, discount, members, sides, np.bool_(False), rng)
        log_ratio += _allocate(groups, scores, discount, members, sides, np.bool_(True), rng)
        accepted = accept(log_ratio, rng)
    else:
        whole = len(slots) + 2
        clear(groups, whole)
        for member in members:
            add(groups, scores, whole, member, 1)
        merged = log_marginal(groups, scores, whole, NOBODY, 1.0)
        merged += math.lgamma(size - discount) - math.lgamma(1.0 - discount)
        merged -= math.log(prior.concentration + discount * (count - (first != second)))
        if first == second:
            split = _allocate(groups, scores, discount, members, sides, np.bool_(True), rng)
            accepted, second = accept(split - merged, rng), empty
        else:
            # A deal's chance is at most one, so most merges fail without it being worked out.
            level = merged + exponential_variate(rng)
            apart = fits[first] + fits[second] - 2.0 * math.lgamma(1.0 - discount)
            apart += math.lgamma(groups.size[first] - discount)
            apart += math.lgamma(groups.size[second] - discount)
            accepted = level > apart and level > _allocate(
                groups, scores, discount, members, sides, np.bool_(False), rng
            )
            sides[:] = 0
    if accepted:
        for slot in (first, second):
            clear(groups, slot)
        for n, member in enumerate(members):
            slots[member] = second if sides[n] else first
            add(groups, scores, slots[member], member, 1)
        for slot in (first, second):
            fits[slot] = log_marginal(groups, scores, slot, NOBODY, 1.0)
    return accepted


@kernel
def move_partition(
    groups: Groups,
    scores: Scores,
    prior: FactorPrior,
    slots: Ints,
    n_moves: int,
    split_share: float,
    large: int,
    given: tuple[FactorState, Floats, float],
    rng: np.random.Generator,
) -> float:
    """Make `n_moves` moves; returns the share of split-merge attempts accepted.

    `given` is the state, the market, and the loadings' step in standard errors; zero fixes them.
    An attempt costs in proportion to its members, so most with over `large` of them are skipped.
    """
    fits, attempts, accepted = np.zeros(len(slots)), 0, 0
    for slot in range(len(slots)):
        if groups.size[slot]:
            fits[slot] = log_marginal(groups, scores, slot, NOBODY, 1.0)
    for _ in range(n_moves):
        i = int(rng.random() * len(slots))
        if len(slots) > 1 and rng.random() < split_share:
            attempts += 1
            accepted += _split_merge(groups, scores, prior, slots, fits, i, large, rng)
        else:
            _reallocate(groups, scores, prior, slots, fits, i, given, rng)
    return accepted / max(attempts, 1)
