"""The proposal for a new cluster's atom: a mixture of its first member's own atoms' normals."""

import math

import numpy as np

from pymc_msgarch.kernels.model.base_measure import draw_base_atom, log_base_ratio
from pymc_msgarch.kernels.model.coordinates import log_atom
from pymc_msgarch.kernels.numerics.elementary import softplus
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.triangular import solve_transposed
from pymc_msgarch.kernels.numerics.variates import draw_category
from pymc_msgarch.kernels.pseudo_marginal.variants import atom_distance
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

_BASE_SHARE = 0.1  # a defensive mixture with the base measure keeps every ratio bounded


@inner
def draw_new_atom(
    work: Workspace, k: int, series: int, atom: Floats, rng: np.random.Generator
) -> None:
    """Fill in `atom`."""
    if rng.random() < _BASE_SHARE:
        draw_base_atom(atom, work.prior, rng)
    else:
        for p in range(len(atom)):
            atom[p] = rng.standard_normal()
        variant = draw_category(work.surrogate.share[:, series, k].copy(), rng)
        solve_transposed(work.surrogate.atom_lower[variant, series, k], atom)
        for p in range(len(atom)):
            atom[p] += work.surrogate.atom_mean[variant, series, k, p]


@inner
def log_new_atom_ratio(work: Workspace, k: int, series: int, atom: Floats) -> float:
    """The log density of `draw_new_atom` over that of the base measure."""
    surrogate, log_ratio = work.surrogate, math.log(_BASE_SHARE)
    log_base = log_base_ratio(atom, work.prior)
    for p in range(len(atom)):
        log_base += log_atom(p, atom[p], work.prior) + 0.5 * math.log(2.0 * math.pi)
    for v in range(len(surrogate.share)):
        if surrogate.share[v, series, k] > 0.0:
            part = math.log((1.0 - _BASE_SHARE) * surrogate.share[v, series, k]) - log_base
            part += surrogate.atom_log_det[v, series, k]
            part -= 0.5 * atom_distance(work, v, series, k, atom)
            log_ratio += softplus(part - log_ratio)
    return log_ratio
