"""The proposal for a new cluster's atom: a mixture of its first member's variants' normals."""

import math

import numpy as np

from pymc_msgarch.kernels.model.base_measure import draw_base_atom, log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.triangular import solve_transposed
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.pseudo_marginal.points import get_atom, set_atom
from pymc_msgarch.kernels.pseudo_marginal.variants import atom_distance
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_BASE_SHARE = 0.1  # a defensive mixture with the base measure keeps every ratio bounded


@shared
def draw_new_atom(work: Workspace, n: int, k: int) -> None:
    """Put column `n` under a new atom in regime `k`."""
    surrogate, i, atom = work.surrogate, work.points.series[n], np.empty(work.layout.n_terms)
    if work.rng.random() < _BASE_SHARE:
        draw_base_atom(atom, work.prior, work.rng)
    else:
        for p in range(len(atom)):
            atom[p] = work.rng.standard_normal()
        variant = draw_category(surrogate.share[:, i, k], work.rng)
        solve_transposed(surrogate.atom_lower[variant, i, k], atom)
        for p in range(len(atom)):
            atom[p] += surrogate.atom_mean[variant, i, k, p]
    set_atom(work, n, k, atom)


@shared
def log_new_atom_ratio(work: Workspace, n: int, k: int) -> float:
    """The log density of that atom under `draw_new_atom`, less that under the base measure."""
    surrogate, i, fitted = work.surrogate, work.points.series[n], 0.0
    atom = get_atom(work, n, k, np.empty(work.layout.n_terms))
    log_base = log_base_ratio(atom, work.prior)
    for p in range(len(atom)):
        log_base += log_atom(p, atom[p], work.prior) + 0.5 * math.log(2.0 * math.pi)
    for variant in range(len(surrogate.share)):
        if surrogate.share[variant, i, k] > 0.0:
            height = surrogate.atom_log_det[variant, i, k] - 0.5 * atom_distance(
                work, variant, n, k
            )
            fitted += surrogate.share[variant, i, k] * math.exp(height - log_base)
    return math.log(_BASE_SHARE + (1.0 - _BASE_SHARE) * fitted)
