"""Two regimes swap roles, for one cluster or for the whole panel.

A series that is nearly always in one regime says little about which regime that is, since the other
can lie on either side of it in the order. No local move crosses between these modes. Here the
chosen series take their terms and clusters from a `source` regime to a `target` one, and swap those
two in their rows. Their old target terms are dropped, and new source terms come from the prior
given the other series. The reverse does the same from the target, so both prior draws cancel.

Such a draw is seldom in order for every series of a large panel. So under the order by mean the
whole panel may also keep the rarer regime's terms, and reflect its means to the other side.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from pymc_msgarch.kernels.gibbs.sticks import log_allocation_prior
from pymc_msgarch.kernels.model.base_measure import draw_base_atoms
from pymc_msgarch.kernels.model.coordinates import all_admissible
from pymc_msgarch.kernels.model.row_logits import from_log_rows, to_log_rows
from pymc_msgarch.kernels.moves.move import VALUES, Move, Tuning, mean_rate, partitions_free
from pymc_msgarch.kernels.numerics.jit import Floats, Ints
from pymc_msgarch.kernels.numerics.variates import accept, draw_rows_from_logs, log_gamma_variates
from pymc_msgarch.kernels.pseudo_marginal.estimates import redraw
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import BY_MEAN, MU, Prior, State

_WHOLE_PANEL = 0.5  # share of attempts
_NEAR_MEANS = 25.0  # reflections are tried less often when the means' squared z-score exceeds this
# Swaps succeed only on small panels, so attempts fall with series times periods.
_ATTEMPTS_TIMES_CELLS, _MOST_ATTEMPTS = 1000, 6


def _log_label_prior(counts: Ints, size: int, k: int, prior: Prior) -> Floats:
    """The log probability, for each label, that `size` more series all take it."""
    later = (counts.sum() - counts.cumsum())[:-1]
    earlier = np.arange(size)[:, None]
    own = 1.0 - prior.discount[k] + counts[:-1] + earlier
    rest = prior.concentration[k] + prior.discount[k] * np.arange(1, len(counts)) + later + earlier
    chances = np.zeros(len(counts))
    chances[1:] = -np.log1p((own - earlier) / rest).sum(axis=0).cumsum()
    chances[:-1] += np.log(own / (own + rest - earlier)).sum(axis=0)
    return chances


def _logit_beta(a: Floats, b: Floats, rng: np.random.Generator) -> Floats:
    shapes = np.stack([a, b])
    logs = log_gamma_variates(shapes, shapes.shape, rng)
    return logs[0] - logs[1]


def _carry_clusters(
    state: State,
    prior: Prior,
    chosen: Ints,
    counts: Ints,
    regimes: tuple[int, int],
    rng: np.random.Generator,
) -> float:
    """Give each cluster an empty label of the target; returns that part of the log ratio."""
    (source, target), labels, log_ratio = regimes, state.cluster[chosen, regimes[0]], 0.0
    # Clusters go in the order of their first members, which the reverse move shares.
    for label in dict.fromkeys(labels):
        members = chosen[labels == label]
        here, there = (
            np.where(counts[k] == 0, _log_label_prior(counts[k], len(members), k, prior), -np.inf)
            for k in regimes
        )
        log_ratio += np.logaddexp.reduce(there) - np.logaddexp.reduce(here)
        state.cluster[members, target] = new = draw_rows_from_logs(there[None], rng)[0]
        state.atoms[target, new] = state.atoms[source, label]
        counts[source, label] = counts[target, new] = len(members)
    state.members[chosen, target] = state.members[chosen, source]
    return float(log_ratio)


def _fill_from_prior(
    state: State, prior: Prior, chosen: Ints, counts: Ints, k: int, rng: np.random.Generator
) -> None:
    later = (counts.sum() - counts.cumsum())[:-1]
    rest = prior.concentration[k] + prior.discount[k] * np.arange(1, len(counts)) + later
    weights = to_log_rows(_logit_beta(1.0 - prior.discount[k] + counts[:-1], rest, rng))
    state.cluster[chosen, k] = draw_rows_from_logs(np.tile(weights, (len(chosen), 1)), rng)
    empty = np.flatnonzero(counts == 0)
    state.atoms[k, empty] = draw_base_atoms(len(empty), state.atoms.shape[-1], prior, rng)
    atoms = state.atoms[k, state.cluster[chosen, k]]
    terms = prior.precision * expit([atoms[:, MU + 1 :], -atoms[:, MU + 1 :]])
    state.members[chosen, k, MU + 1 :] = _logit_beta(terms[0], terms[1], rng)
    state.members[chosen, k, MU] = rng.normal(atoms[:, MU], prior.mean_spread)


def _swap_rows(state: State, prior: Prior, chosen: Ints, regimes: tuple[int, int]) -> float:
    """Returns the log prior ratio. The common rows follow only if all series go."""
    order = np.arange(len(state.atoms))
    order[[*regimes]] = regimes[::-1]
    common, rows = to_log_rows(state.common_rows), to_log_rows(state.rows[chosen])
    swapped = rows[:, order][..., order]
    state.rows[chosen] = from_log_rows(swapped)
    if len(chosen) < len(state.rows):
        return prior.transition_precision * float((np.exp(common) * (swapped - rows)).sum())
    state.common_rows[:] = from_log_rows(common[order][:, order])
    return 0.0


def _attempt(work: Workspace, chosen: Ints, change: Callable[[], float]) -> bool:
    """Make a `change` to the chosen series, which returns its log ratio without the likelihood."""
    state, prior, estimates, rng = work.state, work.prior, work.estimates, work.rng
    changing: list[np.ndarray] = [*state, estimates.log_likelihood]
    saved = [array.copy() for array in changing]
    log_ratio = change() - estimates.log_likelihood[chosen].sum()
    if log_ratio > -np.inf and all_admissible(state.members, state.shock, prior):
        redraw(work, chosen, False, False)
        if accept(log_ratio + estimates.log_likelihood[chosen].sum(), rng):
            return True
    for array, old in zip(changing, saved, strict=True):
        array[:] = old
    return False


def swap_regimes(work: Workspace) -> int:
    """One attempt, which needs two regimes and every block free; counts the series that swap."""
    state, prior, rng = work.state, work.prior, work.rng
    (n_regimes, n_atoms, _), n_series = state.atoms.shape, len(state.members)
    source, target = rng.permutation(n_regimes)[:2]
    labels = state.cluster[:, source]
    going = (labels == labels[rng.integers(n_series)]) | (rng.random() < _WHOLE_PANEL)
    chosen = np.flatnonzero(going)
    others = np.stack([np.bincount(own[~going], minlength=n_atoms) for own in state.cluster.T])

    def change() -> float:
        log_ratio = _carry_clusters(state, prior, chosen, others.copy(), (source, target), rng)
        _fill_from_prior(state, prior, chosen, others[source], source, rng)
        return log_ratio + _swap_rows(state, prior, chosen, (source, target))

    return len(chosen) * _attempt(work, chosen, change)


def _log_atoms_prior(state: State, prior: Prior) -> float:
    """The part of the log prior that a reflection changes: of the labels, and the atoms' means."""
    total = 0.0
    for k, labels in enumerate(state.cluster.T):
        counts = np.bincount(labels, minlength=state.atoms.shape[1])
        total += log_allocation_prior(counts, prior.discount[k], prior.concentration[k])
        total -= (
            0.5 * (((state.atoms[k, counts > 0, MU] - prior.base_mean) / prior.base_sd) ** 2).sum()
        )
    return total


def reflect_regime(work: Workspace) -> float:
    """One attempt on two neighbouring regimes, as for `swap_regimes`; NaN if none was made."""
    state, prior, everyone = work.state, work.prior, np.arange(len(work.state.members))
    first, common = int(work.rng.integers(len(state.atoms) - 1)), to_log_rows(state.common_rows)
    log_odds = common[first, first + 1] - common[first + 1, first]
    rare, usual = (first + 1, first) if log_odds < 0 else (first, first + 1)
    periods = state.paths.size * expit(-abs(log_odds))
    gap = (state.members[:, rare, MU] - state.members[:, usual, MU]).mean()
    z_squared = periods * gap**2 / work.panel.init_variance.mean()
    if prior.order != BY_MEAN or work.rng.random() * z_squared > _NEAR_MEANS:
        return np.nan

    def change() -> float:
        before, centre = _log_atoms_prior(state, prior), state.members[:, usual, MU].mean()
        for means in (state.members[:, rare, MU], state.atoms[rare, :, MU]):
            means[:] = 2.0 * centre - means
        for array in (state.members.swapaxes(0, 1), state.atoms, state.cluster.T):
            array[[rare, usual]] = array[[usual, rare]]
        _swap_rows(state, prior, everyone, (rare, usual))
        return _log_atoms_prior(state, prior) - before

    return _attempt(work, everyone, change)


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    """Sets "relabelled" in `tuning` if the whole panel's two regimes have changed places."""
    if not (
        work.hidden and partitions_free(work.free) and work.free.rows and work.free.common_rows
    ):
        return np.nan
    attempts = min(_ATTEMPTS_TIMES_CELLS / work.state.paths.size, _MOST_ATTEMPTS)
    swapped = [swap_regimes(work) for _ in range(int(attempts + work.rng.random()))]
    # A reflection while tuning would mix both labellings in the surrogates' records.
    reflected = np.nan if gain else reflect_regime(work)
    turns = swapped.count(len(work.state.members)) + (reflected > 0)
    tuning["relabelled"] = not gain and work.layout.n_regimes == 2 and turns % 2 == 1
    return mean_rate([*(count > 0 for count in swapped), reflected])


REGIME_SWAP = Move(_run, VALUES)
