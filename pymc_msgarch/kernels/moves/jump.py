"""The move `jump`: two series draw all their own parameters afresh, and so can change mode.

Each draws candidates from the `t_mixture` that tuning fitted to its posterior. With the present
points, these make an ensemble of pairs (Neal, 2011), from which one is picked by importance weight.
The labels are summed out of the weights, and drawn afterwards: in each regime a series may join
another cluster, start its own (see `own_atoms`), or start one with its partner.

Some modes need both series to move at once. Every candidate of one is paired with every candidate
of the other, so 2n likelihood evaluations try n * n pairs.
"""

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.model.row_logits import to_log_rows
from pymc_msgarch.kernels.moves import t_mixture
from pymc_msgarch.kernels.moves.move import VALUES, Move, Tuning, mean_rate
from pymc_msgarch.kernels.moves.own_atoms import (
    estimate_at,
    log_alone,
    log_members,
    terms_by_regime,
)
from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints
from pymc_msgarch.kernels.pseudo_marginal.points import adopt_all
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

CANDIDATES = 24  # for each series; all must fit in the workspace's columns


def _pick(log_weights: Floats, rng: np.random.Generator) -> int:
    """A flat index by weight, with Gumbel's trick. NaN counts as impossible."""
    return int(np.fmax(log_weights + rng.gumbel(size=log_weights.shape), -np.inf).argmax())


def _candidates(work: Workspace, pair: Ints, mixtures: t_mixture.Mixture) -> tuple[Floats, Floats]:
    """Put the present points and then the candidates in the columns, alternating the series.

    Returns their terms (K, n, P), and their log importance weights without the terms' prior.
    """
    layout, points = work.layout, work.points
    present = t_mixture.compress(t_mixture.moving_entries(work.state, layout, pair), layout)
    drawn = np.hstack([present[:, None], t_mixture.draw_points(mixtures, CANDIDATES, work.rng)])
    log_proposal = t_mixture.log_density(mixtures, t_mixture.log_components(mixtures, drawn))
    vectors, log_weights = t_mixture.expand(np.concatenate(drawn.swapaxes(0, 1)), layout)
    estimate_at(work, np.tile(pair, CANDIDATES + 1), vectors, len(pair), False)
    log_weights += (points.log_prior + points.log_likelihood)[: len(vectors)]
    return terms_by_regime(vectors, layout), log_weights - log_proposal.T.ravel()


def _open_to_second(chances: Floats, empty: Flags) -> Floats:
    """For each label of the first series, the sum of the second's `chances` of a cluster apart.

    Two new clusters cannot have the same label. Subtracting it would lose tiny sums to rounding.
    """
    sums = np.where(empty, 0.0, chances)
    sums[..., 1:] += chances.cumsum(axis=-1)[..., :-1]
    sums[..., :-1] += chances[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return sums


def _draw_labels(
    first: Floats, second: Floats, together: Floats, empty: Flags, rng: np.random.Generator
) -> list[int]:
    """Draw a pair's labels in one regime, from the log weights for each series and for both."""
    chances = np.exp(second - (top := second.max(initial=-1e300)))
    apart = first + top + np.log(_open_to_second(chances, empty))
    shared, label = divmod(_pick(np.stack([apart, together]), rng), len(empty))
    barred = empty & (np.arange(len(empty)) == label)
    return [label, label if shared else _pick(np.where(barred, -np.inf, second), rng)]


def jump_pair(work: Workspace, pair: Ints, mixtures: t_mixture.Mixture) -> float:
    """One jump for a pair, or a panel's only series, given the sticks; returns the share moved."""
    state, rng, size = work.state, work.rng, len(pair)
    terms, log_weights = _candidates(work, pair, mixtures)
    regimes, labels = np.arange(len(terms)), state.cluster[pair]
    empty = np.ones(state.atoms.shape[:2], bool)
    empty[regimes, np.delete(state.cluster, pair, axis=0)] = False

    # The atom of a cluster that only the pair holds belongs to its first member.
    atoms, draw = np.empty_like(terms), np.ones(terms.shape[:2], bool)
    atoms[:, :size] = state.atoms[regimes, labels].swapaxes(0, 1)
    draw[:, :size] = ~empty[regimes, labels].T
    draw[:, 1:size] |= (labels[0] == labels[-1])[:, None]
    alone, sticks = log_alone(work, terms, atoms, draw)[..., None], to_log_rows(state.sticks)
    by_label = np.where(empty[:, None], alone, log_members(terms, state.atoms, work.prior))
    by_label += sticks[:, None]
    top = by_label.max(axis=-1, keepdims=True, initial=-1e300)
    chances = np.exp(by_label - top)

    if size == 1:
        chosen = np.array(
            [_pick(log_weights + (top[..., 0] + np.log(chances.sum(axis=-1))).sum(axis=0), rng)]
        )
        labels = np.array([[_pick(logs, rng) for logs in by_label[:, chosen[0]]]])
    else:
        one, two = np.s_[:, 0::2], np.s_[:, 1::2]
        apart = np.log(chances[one] @ _open_to_second(chances[two], empty[:, None]).mT)
        apart += top[one] + top[two].mT
        twice = np.where(empty, 2.0 * sticks, -np.inf)
        both = alone[one] + log_members(terms[two], atoms[one], work.prior).mT
        joint = np.logaddexp(apart, both + np.logaddexp.reduce(twice, axis=1)[:, None, None])
        joint = joint.sum(axis=0) + log_weights[0::2, None] + log_weights[1::2]
        n, m = divmod(_pick(joint, rng), len(joint))
        chosen = np.array([2 * n, 2 * m + 1])
        for k in regimes:
            (first, second), together = by_label[k, chosen], both[k, n, m] + twice[k]
            labels[:, k] = _draw_labels(first, second, together, empty[k], rng)

    state.cluster[pair] = labels
    for n, own in zip(chosen[::-1], labels[::-1], strict=True):
        new = empty[regimes, own]
        state.atoms[new, own[new]] = atoms[new, n]
    adopt_all(work, chosen[chosen >= size])
    return np.count_nonzero(chosen >= size) / size


def _run(work: Workspace, tuning: Tuning, gain: float) -> float:
    """`tuning` gets its mixtures, its pairs and their numbers of attempts from `exploration`."""
    if "pairs" not in tuning or not work.free.cluster:
        return np.nan
    update_sticks(work.state, work.prior, work.free, work.rng)
    rates, attempts = [], tuning["attempts"] * (tuning["boost"] if gain else 1)
    for pair in tuning["pairs"].repeat((attempts + work.rng.random(len(attempts))).astype(int), 0):
        mixtures = t_mixture.Mixture(**{name: x[pair] for name, x in tuning["mixtures"].items()})
        rates.append(jump_pair(work, pair, mixtures))
    return mean_rate(rates)


JUMP = Move(_run, VALUES)
