"""Exploring each series' own posterior while tuning. This never changes the chain's state.

Every series gets one round of `importance_fit`, and those that may leave the large clusters get
more. The fitted mixtures become the proposals of `jump`. The surrogates' variants are refitted to
the sampled points, which in turn shapes the proposals of new atoms.
"""

from typing import Any

import numpy as np

from pymc_msgarch.kernels.adaptation.climbs import first_mixture
from pymc_msgarch.kernels.adaptation.evaluations import FEWEST_RECORDS, Evaluations, record
from pymc_msgarch.kernels.adaptation.importance_fit import BATCH, ImportanceFit
from pymc_msgarch.kernels.adaptation.partners import find_partners
from pymc_msgarch.kernels.adaptation.surrogate_fit import regime_moments
from pymc_msgarch.kernels.moves.jump import CANDIDATES
from pymc_msgarch.kernels.moves.own_atoms import draw_alone, estimate_at, terms_by_regime
from pymc_msgarch.kernels.moves.t_mixture import Mixture, compress, moving_entries
from pymc_msgarch.kernels.numerics.jit import Flags, Floats
from pymc_msgarch.kernels.pseudo_marginal.surrogate import APART
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import some_series

# Jumps may cost `_BUDGET` likelihood evaluations a sweep for each series. Short series get more,
# since most of their sweep is overhead: twice as many at `_SHORT` periods.
_BUDGET, _SHORT = 1.25, 700


def _begin_fit(work: Workspace, i: int, learned: dict[str, Any]) -> ImportanceFit:
    """Set up series `i`'s fit from the chain's recent atoms, and its last mixture if it has one."""
    atoms, in_large = learned["seen"]["atoms"], learned["seen"]["large"]  # (K, S, N, P), (K, S, N)
    in_small, rng = ~in_large & (np.arange(in_large.shape[2]) != i), work.rng

    def some(among: Flags, count: int) -> Floats:
        picks = [rng.choice(np.flatnonzero(own | ~own.any()), count) for own in among]
        return np.stack([atoms[k].reshape(among[k].size, -1)[at] for k, at in enumerate(picks)])

    large, small = some(in_large, FEWEST_RECORDS), some(in_small, BATCH)
    members = in_small.sum(axis=2).mean(axis=1) / (work.prior.concentration + work.prior.discount)
    if last := learned["moves"]["jump"].get("mixtures"):
        # Restart one component at the series' present point. If its clusters are all large, use
        # the atoms of a series in a small cluster instead, which it might join.
        mixture = Mixture(**{name: part[i].copy() for name, part in last.items()})
        start = moving_entries(work.state, work.layout, np.array([i]))[0]
        if in_large[:, -1, i].all() and in_small[:, -1].any():
            other = np.argmax(in_small[:, -1].sum(axis=0) + rng.random(in_small.shape[2]))
            start[: atoms[:, -1, i].size] = atoms[:, -1, other].ravel()
        mixture.mean[APART], mixture.weight[APART] = compress(start, work.layout), 0.3
        mixture.weight[:] /= mixture.weight.sum()
    else:
        mixture = first_mixture(work, i, np.median(large, axis=1))
    return ImportanceFit(work, i, mixture, large, small, np.log(members))


def _teach_variants(fit: ImportanceFit, learned: dict[str, Any]) -> None:
    """Find the scores at some of each component's points, and record them for its variant."""
    work, count = fit.work, min(FEWEST_RECORDS + 4 * len(fit.past), BATCH)
    points, series = work.points, np.full(count, fit.i)
    large, panel = (
        fit.large[:, np.arange(count) % FEWEST_RECORDS],
        some_series(work.panel, series[:1]),
    )
    for variant, weights in enumerate(fit.weights):
        terms = terms_by_regime(vectors := fit.draw(weights, count), work.layout)
        atoms = np.where(fit.own[variant, :, None, None], draw_alone(work, terms)[0], large)
        estimate_at(work, series, vectors, 0, True)
        found = points.flat[:, :count], points.score[:, :count], points.log_likelihood[:count]
        which = np.full(count, variant), series
        record(Evaluations(**learned["evaluations"]), which, *found, atoms.swapaxes(0, 1))
        if variant > APART and work.hidden and np.isfinite(points.log_likelihood[0]):
            there = work.state._replace(members=terms[None, :, 0], paths=work.estimates.paths[:1])
            learned["moments"][variant, fit.i] = regime_moments(panel, there)


def _within(need: Floats, budget: float) -> Floats:
    return need * min(budget / need.mean(), 1.0)


def explore(work: Workspace, learned: dict[str, Any]) -> None:
    """Fit the mixtures. Store the tuning of `jump`, and the variants' records and `log_mass`."""
    (n_series, n_periods), again = work.state.paths.shape, "mixtures" in learned["moves"]["jump"]
    if not again:  # drop the variants' early records, which reflect the chain's start
        learned["evaluations"]["counts"][APART:] = learned["fitted"][APART:] = 0
        learned["moments"][APART:] = learned["moments"][0]
    fits, rounds = [_begin_fit(work, i, learned) for i in range(n_series)], np.ones(n_series)
    budget = _BUDGET * (1.0 + _SHORT / n_periods)
    for _ in range(3 + again):
        for i in np.repeat(np.arange(n_series), rounds.round().astype(int)):
            fits[i].advance()
        # `need` is likelihood evaluations a sweep. The odds are noisy, so a power flattens them.
        partners, odds = find_partners(fits)
        need = 2 * CANDIDATES * np.exp(0.7 * odds.clip(max=0.0))
        rounds = _within(need, max(budget, 4.0)).clip(max=CANDIDATES) / (3 if again else 6)
        np.maximum.at(rounds, partners, rounds.copy())
        for i in np.flatnonzero((rounds > 0.5) & (n_series > 1)):
            fits[i].meet(fits[partners[i]])
    for fit in fits:
        if not again or len(fit.past) > 2:
            _teach_variants(fit, learned)
        work.surrogate.log_mass[:, fit.i] = fit.log_mass
    mixtures = Mixture._make(map(np.stack, zip(*(fit.mixture for fit in fits), strict=True)))
    learned["moves"]["jump"] = {
        "mixtures": mixtures._asdict(),
        "pairs": np.stack([np.arange(n_series), partners], axis=1)[:, :n_series],
        "attempts": _within(need, budget) / (2 * CANDIDATES),
        # More at first, so that the chain finds its main modes while it can still tune to them.
        "boost": 1 if again else 3,
    }
