"""A birth splits a small cluster off another, whose atom stays put. A death merges it back.

An ordinary split seldom finds a small group far from a large cluster. Here the new cluster gets a
small share of the members, and `new_atoms` proposes its atom for the second of the picked series.
"""

import math

import numpy as np

from pymc_msgarch.kernels.moves.cluster_pairs import MERGED, SECOND, evaluate, load_pair
from pymc_msgarch.kernels.moves.new_atoms import draw_new_atom, log_new_atom_ratio
from pymc_msgarch.kernels.moves.split_decision import draw_weight, is_merged, split_or_merge
from pymc_msgarch.kernels.numerics.elementary import sigmoid
from pymc_msgarch.kernels.numerics.jit import Floats, kernel
from pymc_msgarch.kernels.pseudo_marginal.laplace import whiten
from pymc_msgarch.kernels.pseudo_marginal.points import get_atom
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.state import MU

_TYPICAL_SIZE = 4.0  # members of a new cluster
_PREFERENCE = 20.0  # the extra weight of picking a series that surely has an atom of its own


def founder_weights(surrogate: Surrogate) -> Floats:
    """(K, N) weights by which to pick the second series."""
    alone = (np.exp(surrogate.log_mass)[..., None] * surrogate.own).sum(axis=0)
    return 1.0 + _PREFERENCE * np.sqrt(alone.T)


@kernel
def birth_or_death(work: Workspace, k: int, first: int, second: int) -> bool:
    """One attempt in regime `k`. The two series must be as likely to be picked after as before."""
    pair = load_pair(work, k, first, second)
    count, shape = len(pair.sides), max(len(pair.sides) / _TYPICAL_SIZE, 1.0)
    weight = draw_weight(work, pair, shape)
    whiten(work, count)
    for n in range(count):
        pair.fits[MERGED, n] = work.points.fit[n]
    if is_merged(pair):
        draw_new_atom(work, 1, k)
        for p, value in enumerate(get_atom(work, 1, k, pair.atoms[SECOND])):
            pair.atoms[SECOND, p] = value if p == MU else sigmoid(value)
    else:
        evaluate(work, pair, MERGED)
    evaluate(work, pair, SECOND)
    log_odds = (
        -log_new_atom_ratio(work, 1, k) - math.log(shape) - (shape - 1.0) * math.log1p(-weight)
    )
    for n in range(count):
        log_odds -= pair.fits[MERGED, n]
    return split_or_merge(work, pair, MERGED, weight, log_odds, 1)
