"""Pilot chains, which train the surrogates' variants while tuning, and never change the main chain.

To move a series between two states its likelihood must be approximated in both, and the main chain
sees only one. So each series has a pilot for each variant, in which its own atoms move within the
variant's range of `beta`. Confining them makes every chain visit each part of the ridge, whatever
its start. A round takes some of the pilots, and runs them as the series of one panel.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from pymc_msgarch.kernels.adaptation.evaluations import Evaluations, record
from pymc_msgarch.kernels.adaptation.surrogate_fit import regime_moments
from pymc_msgarch.kernels.model.coordinates import all_admissible
from pymc_msgarch.kernels.model.recursion import expected_news, next_variance
from pymc_msgarch.kernels.moves.location_hmc import move_locations
from pymc_msgarch.kernels.moves.series_hmc import move_series
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, Paths
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.pseudo_marginal.workspace_setup import make_workspace
from pymc_msgarch.kernels.state import ALPHA, BETA, GAMMA, LEVERAGE, Panel, State

_MOVES_A_ROUND = 2
_SYNC_CHANCE = 0.25  # that a pilot's shared regimes restart from the main chain
_MOST_AT_ONCE = 128  # pilots, each of which takes a copy of its series


class Pilots(NamedTuple):
    """The state of each variant's and series' pilot."""

    members: Floats  # (V, N, K, P)
    atoms: Floats  # (V, N, K, P)
    rows: Floats  # (V, N, K, K - 1)
    paths: Paths  # (V, N, T)


def in_large_cluster(state: State) -> Flags:
    """Whether each series' cluster is large, or else the largest, (N, K)."""
    sizes = np.stack([np.bincount(labels)[labels] for labels in state.cluster.T], axis=1)
    return sizes >= np.minimum(sizes.max(axis=0), LARGE)


def _sharing(state: State) -> tuple[Floats, Floats]:
    """Each series' members and atoms (N, K, P), if it left its small clusters for the largest."""
    stays, largest = in_large_cluster(state), [np.bincount(x).argmax() for x in state.cluster.T]
    atoms = state.atoms[np.arange(len(largest)), np.where(stays, state.cluster, largest)]
    return np.where(stays[..., None], state.members, atoms), atoms


def _admissible(work: Workspace, members: Floats) -> Flags:
    rows = members.reshape(-1, 1, *members.shape[-2:])
    obeyed = [all_admissible(row, work.state.shock, work.prior) for row in rows]
    return np.array(obeyed, bool).reshape(members.shape[:-2])


def _slid(members: Floats, moments: Floats, ranges: Floats) -> Floats:
    """The members moved along their ridges until `beta` is well inside its range."""
    terms, (low, high) = expit(members).clip(1e-3, 1 - 1e-3), np.moveaxis(ranges, -1, 0)
    beta = terms[..., BETA].clip(low + 0.2 * (high - low), high - 0.2 * (high - low))
    leverage = terms[..., LEVERAGE] if terms.shape[-1] > LEVERAGE else 0.0
    square, turnover, entry = np.moveaxis(moments, -1, 0)
    rest = next_variance(0.0, terms[..., ALPHA], turnover, leverage, *expected_news(square), entry)
    growth = (1.0 - beta + turnover) / (1.0 - terms[..., BETA] + turnover)
    gamma = (terms[..., GAMMA] + rest) * growth - rest
    slid = np.broadcast_to(members, (*beta.shape, members.shape[-1])).copy()
    slid[..., ALPHA:] = logit(terms[..., ALPHA:])
    slid[..., GAMMA] = logit(gamma.clip(0.3 * growth * terms[..., GAMMA], 0.95))
    slid[..., BETA] = logit(beta)
    return slid


def new_pilots(work: Workspace) -> Pilots:
    """Pilots that start from the main chain, with each own atom slid into its range."""
    state, surrogate = work.state, work.surrogate
    free = work.layout.location_moving[: state.members[0].size].reshape(state.members[0].shape)
    changing, (members, atoms) = surrogate.own[..., None] & free, _sharing(state)
    slid = _slid(state.members, surrogate.moments, surrogate.beta_range)
    # Where the constraints refuse that, only `beta` moves, and the news terms make room for it.
    modest = np.broadcast_to(state.members, slid.shape).copy()
    modest[..., ALPHA:] = logit(0.3 * expit(-slid[..., BETA, None]))
    modest[..., BETA] = slid[..., BETA]
    obeyed = _admissible(work, np.where(changing, slid, members))
    own = np.where(obeyed[..., None, None], slid, modest)
    rows, paths = (np.repeat(part[None], len(own), axis=0) for part in (state.rows, state.paths))
    return Pilots(np.where(changing, own, members), np.where(changing, own, atoms), rows, paths)


def advance_pilots(
    work: Workspace, learned: dict[str, Any], chosen: Flags, gain: float, rng: np.random.Generator
) -> None:
    """One round for the pilots flagged in `chosen` (V, N)."""
    pilots, (members, atoms) = Pilots(**learned["pilots"]), _sharing(work.state)
    own, synced = work.surrogate.own[..., None], chosen & (rng.random(chosen.shape) < _SYNC_CHANCE)
    members, atoms = np.where(own, pilots.members, members), np.where(own, pilots.atoms, atoms)
    synced[synced] = _admissible(work, members[synced])
    pilots.members[synced], pilots.atoms[synced] = members[synced], atoms[synced]
    variants, series = np.nonzero(chosen)
    for first in range(0, len(series), _MOST_AT_ONCE):
        some = slice(first, first + _MOST_AT_ONCE)
        _run(work, learned, (variants[some].copy(), series[some].copy()), gain, rng)


def _run(
    work: Workspace,
    learned: dict[str, Any],
    which: tuple[Ints, Ints],
    gain: float,
    rng: np.random.Generator,
) -> None:
    pilots, evaluations = Pilots(**learned["pilots"]), Evaluations(**learned["evaluations"])
    series, everyone = which[1], np.arange(len(which[1]))
    state = work.state._replace(
        members=pilots.members[which],
        atoms=pilots.atoms[which].swapaxes(0, 1).copy(),
        cluster=np.repeat(everyone[:, None], work.layout.n_regimes, axis=1),
        rows=pilots.rows[which],
        paths=pilots.paths[which],
    )
    panel = Panel(*(part[series] for part in work.panel))
    surrogate = Surrogate(*(part[which][None] for part in work.surrogate))
    nodes, queue = work.estimates.nodes[series], work.estimates.queue
    view = make_workspace(panel, state, work.prior, work.layout, surrogate, nodes, queue)
    own, durations = (
        surrogate.own[0].T.astype(np.int64, order="C"),
        learned["durations"][which][None],
    )
    refresh(view, everyone, rng)
    for _ in range(_MOVES_A_ROUND):
        move_series(view, everyone, durations, gain, rng)
        record(view, *which, evaluations)
        move_locations(view, own, False, learned["lengths"]["pilots"], gain, rng)
        record(view, *which, evaluations)
    learned["durations"][which] = durations[0]
    learned["moments"][which] += 0.2 * (regime_moments(panel, state) - learned["moments"][which])
    pilots.members[which], pilots.atoms[which] = state.members, state.atoms.swapaxes(0, 1)
    pilots.rows[which], pilots.paths[which] = state.rows, state.paths
