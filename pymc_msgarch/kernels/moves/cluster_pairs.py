"""What splits and births share: two clusters' members under each candidate atom.

Two series are picked (Jain and Neal, 2004). They and all others in their clusters are loaded, and
keep their whitened coordinates. Sticks and empty atoms are integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.gibbs.sticks import count_members
from pymc_msgarch.kernels.model.base_measure import log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom
from pymc_msgarch.kernels.numerics.elementary import sigmoid, softplus
from pymc_msgarch.kernels.numerics.jit import Floats, Ints, inner
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.pseudo_marginal.estimates import estimate
from pymc_msgarch.kernels.pseudo_marginal.laplace import (
    approximate,
    linearise,
    location_forces,
    transport,
    unwhiten,
    whiten,
)
from pymc_msgarch.kernels.pseudo_marginal.points import adopt, error_change, load, set_atom
from pymc_msgarch.kernels.pseudo_marginal.scales import weigh
from pymc_msgarch.kernels.pseudo_marginal.variants import LARGE, nearest_variant
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import MU

# The candidate atoms. A member's *side* is the one that it is allocated to.
FIRST, SECOND, MERGED = range(3)


class Pair(NamedTuple):
    """The clusters of the series in columns 0 and 1, with their n members. They may be one."""

    k: int
    labels: Ints  # (3,) of the candidates
    counts: Ints  # (H,) of the regime's clusters
    sides: Ints  # (n,) at present
    atoms: Floats  # (3, P) on the natural scale
    fits: Floats  # (3, n) under each candidate


@inner
def load_pair(work: Workspace, k: int, first: int, second: int) -> Pair:
    """Load the members; the merged atom is still to be set."""
    cluster, n_terms = work.state.cluster[:, k], work.layout.n_terms
    series, labels, count = np.empty(len(cluster), np.int64), np.empty(3, np.int64), 2
    series[0], series[1] = first, second
    labels[FIRST], labels[SECOND], labels[MERGED] = cluster[first], cluster[second], cluster[first]
    for i in range(len(cluster)):
        if i != first and i != second and cluster[i] in (labels[FIRST], labels[SECOND]):
            series[count], count = i, count + 1
    sides, atoms = np.empty(load(work, series[:count]), np.int64), np.empty((3, n_terms))
    for n in range(count):
        side = FIRST if cluster[series[n]] == labels[FIRST] else SECOND
        sides[n] = MERGED if labels[FIRST] == labels[SECOND] else side
    for side in range(3):
        for p in range(n_terms):
            value = work.state.atoms[k, labels[side], p]
            atoms[side, p] = value if p == MU else sigmoid(value)
    counts = count_members(cluster, work.state.atoms.shape[1])
    return Pair(k, labels, counts, sides, atoms, np.empty((3, count)))


@shared
def put_under(work: Workspace, pair: Pair, side: int, sides: Ints) -> float:
    """Put under a candidate the columns with that side in `sides`, or all if it is empty.

    Returns the candidate's log prior density on the natural scale.
    """
    atom = np.empty(pair.atoms.shape[1])
    for p in range(len(atom)):
        value = pair.atoms[side, p]
        atom[p] = value if p == MU else math.log(value / (1.0 - value))
    for n in range(len(pair.sides)):
        if len(sides) == 0 or sides[n] == side:
            set_atom(work, n, pair.k, atom)
    return log_atom(MU, atom[MU], work.prior) + log_base_ratio(atom, work.prior)


@shared
def evaluate(work: Workspace, pair: Pair, side: int) -> float:
    """After `whiten`: find the `fits` under a candidate; returns its log prior density."""
    log_prior = put_under(work, pair, side, pair.sides[:0])
    transport(work, len(pair.sides))
    for n in range(len(pair.sides)):
        pair.fits[side, n] = work.points.fit[n]
    return log_prior


@shared
def expand(work: Workspace, pair: Pair, weight: float, slopes: Floats, curvatures: Floats) -> float:
    """`whiten`, then merge the atoms with `weight` on the second; returns the log posterior there.

    Each member's log-likelihood for its atom is expanded around the merged one, into a slope (n, P)
    and the lower triangle of an information (n, P, P), in logits.

    In a large cluster, each member uses the variant nearest to the merged atom throughout. Its
    errors at nearby points then cancel from the ratio, where two variants' errors would add up.
    """
    count, n_terms = slopes.shape
    for p in range(n_terms):
        pair.atoms[MERGED, p] += weight * (pair.atoms[SECOND, p] - pair.atoms[FIRST, p])
    if count >= LARGE:
        put_under(work, pair, MERGED, pair.sides[:0])
        for n in range(count):
            work.points.variant[n] = nearest_variant(work, n, 0)
            set_atom(work, n, pair.k, work.state.atoms[pair.k, pair.labels[pair.sides[n]]])
    whiten(work, count)
    total = put_under(work, pair, MERGED, pair.sides[:0])
    approximate(work, count)
    linearise(work, count)
    location_forces(work, count)
    force, first = work.algebra.force, pair.k * n_terms
    for n in range(count):
        for p in range(n_terms):
            slopes[n, p] = force[0, first + p, n] + force[1, first + p, n]
            for m in range(p + 1):
                curvatures[n, p, m] = work.algebra.information[first + p, first + m, n]
    unwhiten(work, count)
    weigh(work, count)
    for n in range(count):
        total += work.points.fit[n]
    return total


@shared
def sum_out_sides(pair: Pair, stay: int, weight: float, second_shares: Floats) -> float:
    """The members' total log fit, with each one's side (`stay` or `SECOND`) summed out.

    It fills in the members' probabilities of the second. The two picked series keep their sides.
    """
    total, log_first, log_second = (
        pair.fits[stay, 0] + pair.fits[SECOND, 1],
        math.log1p(-weight),
        math.log(weight),
    )
    second_shares[0], second_shares[1] = 0.0, 1.0
    for n in range(2, len(second_shares)):
        first, second = pair.fits[stay, n] + log_first, pair.fits[SECOND, n] + log_second
        total += max(first, second) + softplus(-abs(first - second))
        second_shares[n] = sigmoid(second - first)
    return total


@shared
def log_error_ratio(work: Workspace, pair: Pair, sides: Ints) -> float:
    """Estimate the wanted members' likelihoods on these sides; returns the total `error_change`."""
    total = 0.0
    for side in range(3):
        put_under(work, pair, side, sides)
    transport(work, len(sides))
    estimate(work, len(sides), False, False)
    for n in range(len(sides)):
        total += error_change(work, n) if work.points.wanted[n] else 0.0
    return total


@shared
def adopt_sides(work: Workspace, pair: Pair, sides: Ints) -> None:
    """Accept the proposal of `log_error_ratio`."""
    points, n_terms = work.points, work.layout.n_terms
    for n in range(len(sides)):
        if points.wanted[n]:
            label = work.state.cluster[points.series[n], pair.k] = pair.labels[sides[n]]
            for p in range(n_terms):
                work.state.atoms[pair.k, label, p] = points.locations[pair.k * n_terms + p, n]
            adopt(work, n)
