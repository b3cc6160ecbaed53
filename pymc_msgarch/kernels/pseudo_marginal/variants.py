"""Each series' several surrogates, and which of them serves a state.

One quadratic cannot span the ridge between `gamma` and `beta`, on which a series' likelihood may
have several modes. So each series has *variants*. Variant 0 is for sharing large clusters. In the
others it has an atom of its *own* in one regime or in all, with `beta` confined to a fixed range.
Each variant also holds a normal fitted to its atoms. The nearest of these picks the variant, which
therefore depends on the series' atoms alone, and not on who else shares them.
"""

import math

import numpy as np

from pymc_msgarch.kernels.numerics.jit import Flags, Floats, Ints, inner, kernel
from pymc_msgarch.kernels.pseudo_marginal.series_vector import Layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import State

# A cluster is large with twice this many members, or with this many and this share of the largest.
LARGE, _LARGE_SHARE = 5, 0.4
# Variant 0 is fitted to the main chain while the series is in large clusters, and `APART` while it
# is not. `VISITING` has it in another group's clusters. In the others it has atoms of its own.
VISITING, APART = 1, 2
_THIRDS = ((0.0, 0.4), (0.4, 0.75), (0.75, 1.0))
_LOW, _HIGH = (0.0, 0.55), (0.55, 1.0)
# Nearness is a Student-t density, so that the closely fitted variant 0 also serves its outskirts.
# It is fitted to the most records, so another must be nearer by a margin.
_DOF, _MARGIN = 4.0, 3.0


def list_variants(n_regimes: int) -> tuple[Flags, Floats]:
    """The regimes that each variant owns (V, K), and the range of `beta` there (V, K, 2)."""
    regimes, whole = range(n_regimes), (0.0, 1.0)
    ranges = [[whole] * n_regimes] * (APART + 1)
    ranges += [[part if m == k else whole for m in regimes] for k in regimes for part in _THIRDS]
    if n_regimes > 1:
        ranges += [[_LOW] * n_regimes, [_HIGH] * n_regimes]
        ranges += [[_LOW if m == k else _HIGH for m in regimes] for k in regimes]
    ranges += [[whole] * n_regimes]
    own = (np.array(ranges) != whole).any(axis=-1)
    own[APART] = own[-1] = True
    return own, np.array(ranges)


def blank_surrogate(n_series: int, layout: Layout) -> Surrogate:
    """Constant surrogates, for every variant."""
    own, ranges = (np.repeat(x[:, None], n_series, axis=1) for x in list_variants(layout.n_regimes))
    shape, size, atom = own.shape[:2], len(layout.kind), (layout.n_regimes, layout.n_terms)
    quadratics = ((layout.n_regimes, 3), (size,), (), (size,), (size, size), (size,))
    normals = (atom, (*atom, layout.n_terms), atom[:1], (), atom[:1])
    first, last = ([np.zeros(shape + tail) for tail in tails] for tails in (quadratics, normals))
    return Surrogate._make([*first, own, ranges, *last])


@kernel
def in_large_cluster(state: State) -> Flags:
    """Whether each series' cluster is large, or else the largest, (N, K)."""
    cluster, n_atoms = state.cluster, state.atoms.shape[1]
    large = np.empty(cluster.shape, np.bool_)
    for k in range(cluster.shape[1]):
        sizes, largest = np.zeros(n_atoms, np.int64), 0
        for i in range(len(cluster)):
            sizes[cluster[i, k]] += 1
            largest = max(largest, sizes[cluster[i, k]])
        least = max(min(largest, LARGE), min(_LARGE_SHARE * largest, 2 * LARGE))
        for i in range(len(cluster)):
            large[i, k] = sizes[cluster[i, k]] >= least
    return large


@inner
def atom_distance(work: Workspace, variant: int, series: int, k: int, atom: Floats) -> float:
    """The squared Mahalanobis distance of an atom from a variant's in regime `k`."""
    mean, lower, total = work.surrogate.atom_mean, work.surrogate.atom_lower, 0.0
    for p in range(len(atom)):
        white = 0.0
        for m in range(p, len(atom)):
            white += lower[variant, series, k, m, p] * (atom[m] - mean[variant, series, k, m])
        total += white * white
    return total


@inner
def nearest_variant(work: Workspace, series: int, moving: Ints) -> int:
    """The variant nearest to a series' atoms.

    `moving` is empty, or has a number for each entry of the series' vector. A regime in which one
    is not negative counts as shared wherever its atom is.
    """
    own, state, n_terms = work.surrogate.own, work.state, work.layout.n_terms
    nearness = np.zeros(len(own))
    nearness[0] = _MARGIN
    for k in range(own.shape[2] if len(own) > 1 else 0):
        atom, held, shared = state.atoms[k, state.cluster[series, k]], False, 0.0
        for j in range(k * n_terms, min((k + 1) * n_terms, len(moving))):
            held |= moving[j] >= 0
        for v in range(len(own)):
            if v <= VISITING or own[v, series, k]:
                distance = math.log1p(atom_distance(work, v, series, k, atom) / _DOF)
                value = (
                    work.surrogate.atom_log_det[v, series, k] - 0.5 * (_DOF + n_terms) * distance
                )
                shared = shared if v else value
                nearness[v] += -np.inf if held and v else value - shared
    best = 0
    for v in range(len(own)):
        best = v if nearness[v] > nearness[best] else best
    return best


@inner
def choose_variant(work: Workspace, series: int) -> int:
    """The variant that serves a series' present atoms."""
    return nearest_variant(work, series, work.layout.kind[:0])
