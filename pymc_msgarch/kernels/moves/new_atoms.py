"""The proposal for a new cluster's atom: a mixture of the normals in its founder's surrogates."""

import math

import numpy as np

from pymc_msgarch.kernels.model.base_measure import draw_base_atom, log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom
from pymc_msgarch.kernels.numerics.columns import columns
from pymc_msgarch.kernels.numerics.elementary import exp
from pymc_msgarch.kernels.numerics.lane_reductions import total
from pymc_msgarch.kernels.numerics.lanes import WIDTH
from pymc_msgarch.kernels.numerics.linking import shared
from pymc_msgarch.kernels.numerics.triangular import solve_transposed
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.pseudo_marginal.points import get_atom, set_atom
from pymc_msgarch.kernels.pseudo_marginal.variants import atom_distances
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
        variant = draw_category(surrogate.share[i, k], work.rng)
        solve_transposed(surrogate.atom_lower[i, k, :, :, variant], atom)
        for p in range(len(atom)):
            atom[p] += surrogate.atom_mean[i, k, p, variant]
    set_atom(work, n, k, atom)


@shared
def log_new_atom_ratio(work: Workspace, n: int, k: int) -> float:
    """The log density of that atom under `draw_new_atom`, less that under the base measure."""
    surrogate, i, fitted = work.surrogate, work.points.series[n], 0.0
    atom = get_atom(work, n, k, np.empty(work.layout.n_terms))
    log_base = log_base_ratio(atom, work.prior)
    if log_base == -np.inf:
        return np.inf
    for p in range(len(atom)):
        log_base += log_atom(p, atom[p], work.prior) + 0.5 * math.log(2.0 * math.pi)
    for first in range(0, len(surrogate.own), WIDTH):
        at = columns(first)
        height = surrogate.atom_log_det[i, k, at] - 0.5 * atom_distances(work, n, k, at)
        fitted += total(surrogate.share[i, k, at] * exp(max(height - log_base, -300.0)))
    return math.log(_BASE_SHARE + (1.0 - _BASE_SHARE) * fitted)
