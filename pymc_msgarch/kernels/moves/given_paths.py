"""Many cheap moves of one regime's allocations, atoms and members, with the paths held fixed.

A pass over the panel given its paths costs a hundredth of one that integrates them out. So where
the data say little about a regime, and its partition and atoms mix slowly, it pays to alternate the
two many times between draws of the paths. Acceptance uses the exact likelihood.

Members keep their non-centred coordinates (see `model.noncentred`), which are updated last. Given
the sticks and atoms the series are independent, and given the allocations so are the clusters, so
one pass decides a move for each.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members, draw_sticks
from pymc_msgarch.kernels.model.base_measure import draw_base_atom
from pymc_msgarch.kernels.model.coordinates import (
    admissible,
    fill_row,
    fill_terms,
    log_member,
    member_shapes,
)
from pymc_msgarch.kernels.model.likelihood import log_likelihood
from pymc_msgarch.kernels.model.noncentred import from_noncentred, to_noncentred
from pymc_msgarch.kernels.moves.atom_walk import AtomWalk, step_atom
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner, kernel
from pymc_msgarch.kernels.numerics.variates import accept, draw_category
from pymc_msgarch.kernels.state import MU, Panel, Parameters, Prior, State

_ATOM_STEPS = 2  # for each proposal of labels
_MEMBER_STEPS = 8
_MEMBER_LENGTH = 0.6
_STAY, _LABELS, _ATOMS, _MEMBERS = range(4)


class _Proposal(NamedTuple):
    """A proposal for the whole regime, which is accepted group by group."""

    labels: Ints  # (N,)
    atoms: Floats  # (H, P)
    z: Floats  # (N, P)
    groups: Ints  # (N,) the series itself, or its cluster
    log_ratios: Floats  # one for each group


@inner
def _carry(z: Floats, atom: Floats, prior: Prior, member: Floats) -> float:
    """Fill in `member` from its non-centred coordinates; returns their log prior density."""
    member[MU], total = atom[MU] + prior.mean_spread * z[MU], -0.5 * z[MU] ** 2
    for p in range(MU + 1, len(atom)):
        a, b = member_shapes(atom[p], prior)
        member[p], stretch, _ = from_noncentred(z[p], a, b)
        total += log_member(p, member[p], atom[p], prior) + math.log(stretch)
    return total


@inner
def _noncentred_terms(state: State, prior: Prior, k: int) -> Floats:
    z = np.empty((len(state.members), state.members.shape[2]))
    for i in range(len(z)):
        member, atom = state.members[i, k], state.atoms[k, state.cluster[i, k]]
        z[i, MU] = (member[MU] - atom[MU]) / prior.mean_spread
        for p in range(MU + 1, len(atom)):
            a, b = member_shapes(atom[p], prior)
            z[i, p] = to_noncentred(member[p], a, b)
    return z


@inner
def _propose_labels(
    state: State, prior: Prior, k: int, counts: Ints, proposal: _Proposal, rng: np.random.Generator
) -> None:
    """Redraw the sticks and empty atoms, and propose another label for each series by weight."""
    draw_sticks(counts, prior.discount[k], prior.concentration[k], state.sticks[k], rng)
    for h in range(len(counts)):
        if not counts[h]:
            draw_base_atom(proposal.atoms[h], prior, rng)
            for p in range(proposal.atoms.shape[1]):
                state.atoms[k, h, p] = proposal.atoms[h, p]
    weights = np.empty(len(counts))
    fill_row(state.sticks[k], weights)
    for i in range(len(proposal.labels)):
        old = proposal.labels[i]
        own, weights[old] = weights[old], 0.0
        new, weights[old] = draw_category(weights, rng), own
        new = old if new < 0 else new
        proposal.labels[i], proposal.groups[i] = new, i
        proposal.log_ratios[i] = np.log((1.0 - weights[old]) / (1.0 - weights[new]))


@inner
def _propose_terms(proposal: _Proposal, rng: np.random.Generator) -> None:
    """A Crank-Nicolson proposal (Cotter et al., 2013), reversible for the standard normal."""
    for i in range(len(proposal.labels)):
        proposal.groups[i], angle = i, _MEMBER_LENGTH * math.exp(0.5 * rng.standard_normal())
        for p, old in enumerate(proposal.z[i]):
            new = proposal.z[i, p] = math.cos(angle) * old + math.sin(angle) * rng.standard_normal()
            proposal.log_ratios[i] += 0.5 * (new * new - old * old)


@kernel
def move_given_paths(
    panel: Panel,
    parameters: Parameters,
    state: State,
    prior: Prior,
    k: int,
    steps: AtomWalk,
    rounds: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Alternate allocations and atoms in regime `k`; returns each one's share accepted.

    `parameters` are those of the state, and are overwritten.
    """
    (n_series, _, n_terms), n_atoms = state.members.shape, state.atoms.shape[1]
    z, members = _noncentred_terms(state, prior, k), state.members.copy()
    fits, densities, accepted = np.zeros(n_series), np.empty(n_series), np.zeros(4)
    # Turn zero evaluates the current state.
    last_shared = rounds * (1 + _ATOM_STEPS)
    for turn in range(1 + last_shared + _MEMBER_STEPS):
        kind = _STAY if turn == 0 else _LABELS if turn % (1 + _ATOM_STEPS) == 1 else _ATOMS
        kind = _MEMBERS if turn > last_shared else kind
        labels, counts = state.cluster[:, k].copy(), count_members(state.cluster[:, k], n_atoms)
        proposal = _Proposal(
            labels,
            state.atoms[k].copy(),
            z.copy(),
            labels.copy(),
            np.zeros(n_series + n_atoms),
        )
        if kind == _LABELS:
            _propose_labels(state, prior, k, counts, proposal, rng)
        elif kind == _MEMBERS:
            _propose_terms(proposal, rng)
        for h in range(n_atoms if kind == _ATOMS else 0):
            if counts[h]:
                proposal.log_ratios[h] = step_atom(proposal.atoms[h], counts[h], steps, prior, rng)

        for i in range(n_series):
            densities[i] = _carry(proposal.z[i], proposal.atoms[labels[i]], prior, members[i, k])
            fill_terms(members[i], parameters.terms[i])
        new_fits = log_likelihood(panel, parameters, state.paths)
        for i in range(n_series):
            new_fits[i] += densities[i] if admissible(members[i], state.shock, prior) else -np.inf
            proposal.log_ratios[proposal.groups[i]] += new_fits[i] - fits[i]
        if kind == _STAY:
            fits = new_fits
            continue

        taken = np.zeros(len(proposal.log_ratios), np.int64)
        for group in range(n_atoms if kind == _ATOMS else n_series):
            if kind != _ATOMS or counts[group]:
                taken[group] = accept(proposal.log_ratios[group], rng)
        for i in range(n_series):
            if taken[proposal.groups[i]]:
                fits[i], state.cluster[i, k] = new_fits[i], labels[i]
                accepted[kind] += 1.0 / (n_series * rounds)
                for p in range(n_terms):
                    state.members[i, k, p], z[i, p] = members[i, k, p], proposal.z[i, p]
                    state.atoms[k, labels[i], p] = proposal.atoms[labels[i], p]
    return accepted[_LABELS], accepted[_ATOMS] / _ATOM_STEPS
