"""The groups' sampler against enumeration, and against the joint distribution."""

from functools import cache

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from pymc_msgarch.distributions.factor_scores import FactorScores
from pymc_msgarch.kernels.comovement.factor_model import (
    CORRELATIONS,
    FactorPrior,
    FactorState,
    default_level_prior,
    make_scores,
)
from pymc_msgarch.kernels.comovement.groups import add, empty_groups, level_tables
from pymc_msgarch.kernels.comovement.loadings import update_levels, update_loadings
from pymc_msgarch.kernels.comovement.partition_moves import move_partition
from pymc_msgarch.kernels.comovement.ridge import move_along_ridge
from pymc_msgarch.kernels.comovement.sweep import sweep_comovement
from tests.joint import weights_of
from tests.joint_checks import FALSE_ALARM, assert_no_drift

LEVELS = default_level_prior()
PRIOR = FactorPrior(0.2, 1.3, 0.8, 3.0, 1.5, np.log(LEVELS))


def partitions(items):
    if not items:
        yield ()
        return
    for rest in partitions(items[1:]):
        yield (items[:1], *rest)
        for n, block in enumerate(rest):
            yield (*rest[:n], items[:1] + block, *rest[n + 1 :])


def log_normal(values, covariance):
    """Of (N, T) values with gaps."""
    patterns, kinds = np.unique(~np.isnan(values.T), axis=0, return_inverse=True)
    return sum(
        stats.multivariate_normal(cov=covariance[seen][:, seen])
        .logpdf(values[seen][:, kinds.ravel() == kind].T)
        .sum()
        for kind, seen in enumerate(patterns)
        if seen.any()
    )


@cache
def enumerated():
    """Residuals of six series, and every partition's posterior probability."""
    rng = np.random.default_rng(0)
    residuals = 0.7 * rng.normal(size=(6, 14)) + 0.7 * rng.normal(size=(3, 14))[[0, 0, 0, 1, 1, 2]]
    residuals[0, :4] = residuals[3, 7] = np.nan

    @cache
    def evidence(block):
        levels = CORRELATIONS if len(block) <= 4 else CORRELATIONS[:1]
        fits = [log_normal(residuals[[*block]], r + (1 - r) * np.eye(len(block))) for r in levels]
        urn = special.gammaln(len(block) - PRIOR.discount) - special.gammaln(1 - PRIOR.discount)
        return urn + special.logsumexp(fits, b=LEVELS[: len(levels)])

    every = list(partitions(tuple(range(6))))
    opened = np.log(PRIOR.concentration + PRIOR.discount * np.arange(6)).cumsum()
    logs = [opened[len(blocks) - 1] + sum(map(evidence, blocks)) for blocks in every]
    return residuals, every, special.softmax(logs)


@pytest.mark.extended
@pytest.mark.parametrize("split_share", [0.0, 1.0], ids=["single series", "split-merge"])
def test_the_posterior_over_all_partitions_of_six_series(split_share):
    residuals, every, exact = enumerated()
    assert len(every) == 203
    scores, rng = make_scores(residuals), np.random.default_rng(1)
    groups, slots = empty_groups(scores, level_tables(6), PRIOR.log_levels), np.zeros(6, np.int64)
    groups.residuals[:], groups.squares[:] = scores.values, (scores.values**2).sum(axis=1)
    for series in range(6):
        add(groups, scores, 0, series, 1)
    counts = dict.fromkeys((frozenset(map(frozenset, blocks)) for blocks in every), 0)
    given = (draw_state(6, 6, rng), np.zeros(16), 0.0)  # the loadings stay as they are
    # Each draw is about independent of the last. Attempts on over three series are often skipped.
    for _ in range(n_draws := 5000):
        move_partition(
            groups, scores, PRIOR, slots, 200 if split_share else 100, split_share, 3, given, rng
        )
        counts[frozenset(frozenset(np.flatnonzero(slots == s).tolist()) for s in set(slots))] += 1
    found, common = np.array([*counts.values()]), exact * n_draws > 5
    pooled = [np.append(x[common], x[~common].sum()) for x in (found, exact * n_draws)]
    assert stats.chisquare(*pooled).pvalue > FALSE_ALARM


def draw_state(n_series, truncation, rng):
    while True:
        rest = PRIOR.concentration + PRIOR.discount * np.arange(1, truncation)
        sticks = special.logit(rng.beta(1 - PRIOR.discount, rest))
        group = rng.choice(truncation, n_series, p=weights_of(sticks))
        level = rng.choice(len(LEVELS), truncation, p=LEVELS)
        loading = rng.normal(0, PRIOR.loading_sd, n_series)
        sd = np.sqrt(PRIOR.scale / rng.gamma(PRIOR.shape, size=n_series))
        largest = (np.bincount(group, minlength=truncation) * (level > 0)).max()
        if group.max() < truncation - 1 and largest <= n_series - 2:
            return FactorState(loading * np.sign(loading.sum()), sd, group, level, sticks)


def covariance_of(state):
    together = (state.group[:, None] == state.group) * CORRELATIONS[state.level[state.group]]
    np.fill_diagonal(together, 1.0)
    return np.outer(state.loading, state.loading) + together * np.outer(state.sd, state.sd)


def draw_scores(state, rng):
    values = np.linalg.cholesky(covariance_of(state)) @ rng.normal(size=(len(state.sd), 7))
    values[0, :2] = values[1, 4] = np.nan
    return values


def statistics(state, values):
    rho, weights = CORRELATIONS[state.level[state.group]], weights_of(state.sticks)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance_of(state)), values[:, -2:])
    together = state.group[:, None] == state.group
    return {
        "loading": state.loading.mean(),
        "loading squared": np.mean(state.loading**2),
        "first loading squared": state.loading[0] ** 2,
        "log sd": np.log(state.sd).mean(),
        "log sd squared": np.mean(np.log(state.sd) ** 2),
        "groups": len(set(state.group)),
        "together": together.mean(),
        "correlated pairs": (together * rho).mean(),
        "label": state.group.mean(),
        "own weight": weights[state.group].mean(),
        "first weight": weights[0],
        "rho": rho.mean(),
        "every rho": CORRELATIONS[state.level].mean(),
        "fit": np.log1p(whitened**2).mean(),
    }


def check_joint(move, replicates, rounds, truncation=6, skip=()):
    rng, before, after = np.random.default_rng(2), [], []
    for _ in range(replicates):
        state, found = draw_state(5, truncation, rng), []
        before.append(statistics(state, values := draw_scores(state, rng)))
        for _ in range(rounds):
            move(make_scores(values), state, rng)
            found.append(statistics(state, values))
            values = draw_scores(state, rng)
        after.append({name: np.mean([x[name] for x in found]) for name in found[0]})
    assert_no_drift(
        *(
            {k: np.array([x[k] for x in xs]) for k in xs[0] if k not in skip}
            for xs in (before, after)
        )
    )


def test_the_sweep_preserves_the_joint_distribution():
    def move(scores, state, rng):
        groups = empty_groups(scores, level_tables(5), PRIOR.log_levels)
        for _ in range(2):
            sweep_comovement(groups, scores, state, PRIOR, rng)

    check_joint(move, 1200, 3)


@pytest.mark.extended
def test_the_sweep_preserves_it_with_the_groups_given():
    def move(scores, state, rng):
        groups, before = empty_groups(scores, level_tables(5), PRIOR.log_levels), state.group.copy()
        sweep_comovement(groups, scores, state._replace(sticks=np.zeros(0)), PRIOR, rng)
        assert (state.group == before).all()

    check_joint(move, 1000, 2)


def test_loadings_move_with_their_groups_invariantly():
    def move(scores, state, rng):
        groups = empty_groups(scores, level_tables(5), PRIOR.log_levels)
        used, slots = np.unique(state.group, return_inverse=True)
        rho = CORRELATIONS[state.level[used]]
        market = update_loadings(groups, scores, state, PRIOR, slots, rho, rng)
        move_partition(groups, scores, PRIOR, slots, 60, 0.0, 3, (state, market, 1.2), rng)
        state.group[:], state.level[:5] = (
            slots,
            update_levels(groups, scores, state, PRIOR, slots, rng),
        )
        state.loading[:] *= np.sign(state.loading.sum())

    # With so many components the truncation is idle. Labels and sticks are not redrawn here.
    check_joint(move, 1500, 1, 60, skip=("label", "own weight", "every rho"))


@pytest.mark.extended
def test_the_ridge_move_is_invariant():
    def move(scores, state, rng):
        for _ in range(25):
            move_along_ridge(scores, state, PRIOR, rng)
        state.loading[:] *= np.sign(state.loading.sum())

    check_joint(move, 1500, 1)


def test_the_models_density_is_the_multivariate_normal():
    rng = np.random.default_rng(3)
    state = draw_state(6, 5, rng)
    values, given = draw_scores(state, rng), (state.loading, state.sd**2, state.group, state.level)
    found = FactorScores.logp(pt.constant(values), *map(pt.constant, given), 7).eval(
        mode="FAST_COMPILE"
    )
    assert found == pytest.approx(log_normal(values, covariance_of(state)))
