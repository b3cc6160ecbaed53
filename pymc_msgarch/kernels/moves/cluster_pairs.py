"""What `split_merge` and `regrouping` share: two clusters' members under each candidate atom."""

from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom
from pymc_msgarch.kernels.moves.split_gap import atom_quadratic
from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    laplace_for,
    log_density,
    surrogate_value,
    unwhiten,
    whiten,
)
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE, choose_variant
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import MU

# The candidate atoms. A member's *side* is the one that it is allocated to.
FIRST, SECOND, MERGED = range(3)


class Members(NamedTuple):
    """The n series of the pair, at fixed whitened coordinates, under each candidate."""

    series: Ints  # (n,)
    birth_death: bool
    variants: Ints  # (n,) of the surrogates; negative for the nearest to each candidate
    whitened: Floats  # (n, D)
    vectors: Floats  # (3, n, D)
    surrogate_values: Floats  # (3, n) surrogate log-likelihoods
    fits: Floats  # (3, n) the same, plus the log prior
    slopes: Floats  # (n, P) from `atom_quadratic`, at the merged atom
    informations: Floats  # (n, P, P)


@inner
def pair_members(labels: Ints, first: int, second: int) -> Ints:
    """The two picked series, then all others in their clusters."""
    members, count = np.empty(len(labels), np.int64), 2
    members[0], members[1] = first, second
    for i in range(len(labels)):
        if i != first and i != second and labels[i] in (labels[first], labels[second]):
            members[count], count = i, count + 1
    return members[:count]


@inner
def set_atom(work: Workspace, k: int, label: int, natural: Floats) -> float:
    """Store an atom given on the natural scale, and return its log prior density there."""
    for p in range(len(natural)):
        value = natural[p]
        work.state.atoms[k, label, p] = value if p == MU else np.log(value / (1.0 - value))
    variance_terms = log_base_ratio(work.state.atoms[k, label], work.prior)
    return log_atom(MU, natural[MU], work.prior) + variance_terms


@inner
def evaluate_member(
    work: Workspace, k: int, members: Members, n: int, which: int, present: bool
) -> None:
    """Evaluate member `n` under its stored atom. If `present`, first find its whitened vector."""
    laplace = laplace_for(work, members.series[n], members.variants[n])
    if present:
        for j, value in enumerate(whiten(laplace, work.layout)):
            members.whitened[n, j] = value
    point = unwhiten(laplace, members.whitened[n], work.layout)
    members.surrogate_values[which, n] = value = surrogate_value(work, laplace, point)
    members.fits[which, n] = value + log_density(laplace.shapes, point, work.layout)
    for j in range(len(point.vector)):
        members.vectors[which, n, j] = point.vector[j]
    if which == MERGED and not members.birth_death:
        atom_quadratic(work, laplace, k, members.slopes[n], members.informations[n])


@inner
def sum_out_sides(fits: Floats, stay: int, weight: float) -> tuple[float, Floats]:
    """The sum of `fits` with the sides summed out, and each member's probability of the second."""
    total, second_shares = 0.0, np.empty(fits.shape[1])
    for n in range(len(second_shares)):
        if n < 2:
            total, second_shares[n] = total + fits[SECOND if n else stay, n], n
        else:
            first, second = fits[stay, n] + np.log1p(-weight), fits[SECOND, n] + np.log(weight)
            total += max(first, second) + softplus(-abs(first - second))
            second_shares[n] = sigmoid(second - first)
    return total, second_shares


@inner
def new_members(work: Workspace, series: Ints, birth_death: bool) -> Members:
    """Empty arrays for these series."""
    size, length, n_terms = len(series), len(work.layout.kind), work.layout.n_terms
    return Members(
        series,
        birth_death,
        np.full(size, -1),
        np.empty((size, length)),
        np.empty((3, size, length)),
        np.empty((3, size)),
        np.empty((3, size)),
        np.empty((size, n_terms)),
        np.zeros((size, n_terms, n_terms)),
    )


@inner
def fix_variants(work: Workspace, k: int, members: Members, merged: Floats) -> None:
    """Give each of many members one surrogate for all candidates: the nearest to the merged atom.

    One surrogate errs much alike at nearby points, so its errors cancel from the ratio. Those of
    different surrogates add up over the members, and the move would seldom be accepted.
    """
    for n in range(len(members.series) if len(members.series) >= LARGE else 0):
        label = work.state.cluster[members.series[n], k]
        kept = work.state.atoms[k, label].copy()
        set_atom(work, k, label, merged)
        members.variants[n] = choose_variant(work, members.series[n])
        for p in range(len(kept)):
            work.state.atoms[k, label, p] = kept[p]


@inner
def read_atoms(work: Workspace, k: int, label: int, other: int, weight: float) -> Floats:
    """The candidates on the natural scale; the merged one is the others' weighted mean."""
    stored, atoms = work.state.atoms[k], np.empty((3, work.layout.n_terms))
    for p in range(atoms.shape[1]):
        for which, h in ((FIRST, label), (SECOND, other)):
            atoms[which, p] = stored[h, p] if p == MU else sigmoid(stored[h, p])
        atoms[MERGED, p] = atoms[FIRST, p] + weight * (atoms[SECOND, p] - atoms[FIRST, p])
    return atoms


@inner
def undo_attempt(work: Workspace, k: int, labels: Ints, label: int, atom: Floats) -> None:
    """Undo a rejected attempt, which has stored each candidate in turn under `label`."""
    for i in range(len(labels)):
        work.state.cluster[i, k] = labels[i]
    for p in range(len(atom)):
        work.state.atoms[k, label, p] = atom[p]
