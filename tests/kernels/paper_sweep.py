"""The paper's kernels as moves with one signature, and their sweep."""

from pymc_msgarch.kernels.gibbs.allocations import update_allocations
from pymc_msgarch.kernels.gibbs.atoms import update_atoms
from pymc_msgarch.kernels.gibbs.garch_terms import update_garch_terms
from pymc_msgarch.kernels.gibbs.klaassen import update_paths
from pymc_msgarch.kernels.gibbs.means import update_means
from pymc_msgarch.kernels.gibbs.shock_parameters import update_shock
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.gibbs.transitions import update_transitions
from pymc_msgarch.kernels.model.coordinates import natural_parameters


def without_data(kernel):
    return lambda panel, state, prior, free, rng: kernel(state, prior, free, rng)


def klaassen(block_length):
    def move(panel, state, prior, free, rng):
        update_paths(panel, natural_parameters(state, prior), state.paths, block_length, rng)

    return move


def paper_sweep(panel, state, prior, free, rng):
    update_sticks(state, prior, free, rng)
    update_atoms(state, prior, free, rng)
    update_allocations(state, prior, free, rng)
    update_transitions(panel, state, prior, free, rng)
    update_means(panel, state, prior, free, rng)
    update_garch_terms(panel, state, prior, free, rng)
    if free.shock.any():
        update_shock(panel, state, prior, free, rng)
    klaassen(state.paths.shape[1])(panel, state, prior, free, rng)
