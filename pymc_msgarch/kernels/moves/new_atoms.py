"""The proposal for a new cluster's atom, fitted to its first member's draws as a singleton."""

import math
from typing import NamedTuple

import numpy as np

from pymc_msgarch.kernels.gibbs.atoms import draw_base_atom
from pymc_msgarch.kernels.model.coordinates import log_atom
from pymc_msgarch.kernels.numerics.elementary import softplus
from pymc_msgarch.kernels.numerics.jit import Floats, inner
from pymc_msgarch.kernels.numerics.triangular import solve_transposed
from pymc_msgarch.kernels.state import Prior

_BASE_SHARE = 0.1  # a defensive mixture with the base measure keeps every ratio bounded
_MOST_GAIN = 6.0


class NewAtoms(NamedTuple):
    """A normal proposal for each series' own atom in each regime."""

    mean: Floats  # (K, N, P)
    lower: Floats  # (K, N, P, P) Cholesky factor of the precision
    gain: Floats  # (K, N) how much higher the series' log-likelihood was as a singleton


def attempt_weights(new_atoms: NewAtoms) -> Floats:
    """(K, N) weights that favour the series with most to gain by leaving the others."""
    return 1.0 + np.nan_to_num(new_atoms.gain).clip(0.0, _MOST_GAIN) ** 2


@inner
def draw_new_atom(
    new_atoms: NewAtoms, k: int, series: int, prior: Prior, atom: Floats, rng: np.random.Generator
) -> None:
    """Fill in `atom`."""
    from_base = rng.random() < _BASE_SHARE
    for p in range(len(atom)):
        atom[p] = draw_base_atom(p, prior, rng) if from_base else rng.standard_normal()
    if not from_base:
        solve_transposed(new_atoms.lower[k, series], atom)
        for p in range(len(atom)):
            atom[p] += new_atoms.mean[k, series, p]


@inner
def log_new_atom_ratio(
    new_atoms: NewAtoms, k: int, series: int, prior: Prior, atom: Floats
) -> float:
    """The log density of `draw_new_atom` over that of the base measure."""
    lower, log_ratio = new_atoms.lower[k, series], 0.0
    for p in range(len(atom)):
        white = 0.0
        for m in range(p, len(atom)):
            white += lower[m, p] * (atom[m] - new_atoms.mean[k, series, m])
        log_ratio += math.log(lower[p, p] / math.sqrt(2.0 * math.pi)) - 0.5 * white * white
        log_ratio -= log_atom(p, atom[p], prior)
    return math.log(_BASE_SHARE) + softplus(log_ratio + math.log(1 / _BASE_SHARE - 1))
