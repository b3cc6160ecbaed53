"""The order of a sweep of `IntegratedStep`, and the clusters that each parameter move takes."""

import numpy as np

from pymc_msgarch.kernels.adaptation.tuning import Learned, learn, record_main_chain
from pymc_msgarch.kernels.moves.gamma_beta import move_gamma_beta
from pymc_msgarch.kernels.moves.location_hmc import move_locations
from pymc_msgarch.kernels.moves.series_hmc import move_series
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import BETA, GAMMA, Free
from pymc_msgarch.kernels.sweep import partition_schedule

# Large clusters take part in `joint_hmc`. They also get `atom_hmc`, like smaller ones, unless they
# hold more than this share of the series: that would repeat the joint move.
_DOMINANT = 0.75
_JOINT_TRAJECTORIES = 2  # under half are accepted, and every series' terms wait on them
# Small clusters roam furthest and cost least. So their moves are repeated, within a budget of this
# many for each series of the panel.
_REPEATS_BUDGET, _MOST_REPEATS = 0.6, 3
_GAMMA_BETA_SHARE = 0.5  # share of the clusters, in each sweep
# A series that its surrogates describe badly would be stuck, so this share of small clusters'
# `gamma_beta` moves ignore them.
_UNSCREENED, _MOST_UNSCREENED = 0.25, 12


def _series_hmc(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    everyone = np.arange(len(work.state.members))
    return move_series(work, everyone, learned["durations"], gain, rng) / len(everyone)


def _sizes(work: Workspace) -> np.ndarray:
    size = work.state.atoms.shape[1]
    return np.stack([np.bincount(labels, minlength=size) for labels in work.state.cluster.T])


def _joint_hmc(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    chosen = (_sizes(work) >= LARGE).astype(np.int64)
    lengths, turns = learned["lengths"]["joint_hmc"], range(_JOINT_TRAJECTORIES)
    rates = [move_locations(work, chosen, True, lengths, gain, rng) for _ in turns]
    return sum(rates) / len(rates)


def _atom_hmc(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    sizes = _sizes(work)
    chosen = ((sizes > 0) & (sizes <= max(LARGE - 1, _DOMINANT * len(work.state.members)))).astype(
        np.int64
    )
    lengths, small = learned["lengths"]["atom_hmc"], chosen * (sizes < LARGE)
    rate = move_locations(work, chosen, False, lengths, gain, rng)
    members = np.flatnonzero(small[np.arange(len(small)), work.state.cluster].any(axis=1))
    affordable = _REPEATS_BUDGET * len(work.state.members) / max((small * sizes).sum(), 1)
    for _ in range(min(int(affordable), _MOST_REPEATS) if len(members) else 0):
        move_series(work, members, learned["durations"], gain, rng)
        move_locations(work, small, False, lengths, gain, rng)
    return rate


def _gamma_beta(
    work: Workspace, free: Free, learned: Learned, gain: float, rng: np.random.Generator
) -> float:
    if not (free.atoms & free.members)[[GAMMA, BETA]].all():
        return np.nan
    accepted = []
    for k, label in zip(*np.nonzero(_sizes(work)), strict=True):
        if rng.random() > _GAMMA_BETA_SHARE:
            continue
        members = np.flatnonzero(work.state.cluster[:, k] == label)
        unscreened = len(members) <= _MOST_UNSCREENED and rng.random() < _UNSCREENED
        view = partition_schedule.without_screening(work) if unscreened else work
        accepted.append(move_gamma_beta(view, k, members, rng))
    return sum(accepted) / len(accepted) if accepted else np.nan


MOVES = {
    "given_paths": partition_schedule.try_given_paths,
    "series_hmc": _series_hmc,
    "joint_hmc": _joint_hmc,
    "atom_hmc": _atom_hmc,
    "gamma_beta": _gamma_beta,
    "reallocation": partition_schedule.try_reallocation,
    "split_merge": partition_schedule.try_split_merge,
    "regrouping": partition_schedule.try_regrouping,
    "regime_swap": partition_schedule.try_regime_swap,
}
CYCLE = (
    "given_paths",
    "series_hmc",
    "joint_hmc",
    "atom_hmc",
    "reallocation",
    "gamma_beta",
    "split_merge",
    "regrouping",
    "reallocation",
    "regime_swap",
)
# These need scores. Estimates after the last of them do without, which is quicker.
_HAMILTONIAN = {"series_hmc", "joint_hmc", "atom_hmc"}


def sweep(
    work: Workspace,
    free: Free,
    learned: Learned,
    cycle: tuple[str, ...],
    tune: bool,
    rng: np.random.Generator,
) -> dict[str, float]:
    """Make the named moves in turn; returns each kind's acceptance, NaN if it had nothing to do."""
    gain = 1.0 / np.sqrt(4.0 + learned["sweeps"]) if tune else 0.0
    everyone, stale = np.arange(len(work.state.members)), True
    rates: dict[str, list[float]] = {name: [] for name in MOVES}
    for n, name in enumerate(cycle):
        if stale and name != "given_paths":
            refresh(work, everyone, rng)
        stale, scored = name == "given_paths", not _HAMILTONIAN.isdisjoint(cycle[n:])
        rate = MOVES[name](work._replace(scored=scored), free, learned, gain, rng)
        rates[name] += [] if np.isnan(rate) else [rate]
        if tune and name == "series_hmc":
            record_main_chain(work, learned)
    # The surrogates learn from `series_hmc`, or else from a sample of their own.
    untaught = tune and "series_hmc" not in cycle
    if stale or untaught:
        refresh(work, everyone, rng)
    if untaught:
        record_main_chain(work, learned)
    if tune:
        learn(work, learned, gain, rng)
    return {name: sum(found) / len(found) if found else np.nan for name, found in rates.items()}
