"""The default sampler's kernels as moves with the signature that `tests.joint` expects."""

import numpy as np

from pymc_msgarch.kernels.adaptation.tuning import begin, current_workspace, finish
from pymc_msgarch.kernels.gibbs.atoms import update_atoms
from pymc_msgarch.kernels.gibbs.shock_parameters import update_shock
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.gibbs.transitions import update_transitions
from pymc_msgarch.kernels.lookahead.importance_sample import empty_sample
from pymc_msgarch.kernels.lookahead.update import update_paths
from pymc_msgarch.kernels.model.coordinates import natural_parameters
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.sweep.cycle import CYCLE, sweep
from pymc_msgarch.kernels.sweep.partition_schedule import without_screening
from tests.joint import draw_case


def tuned(design, free, sweeps=30):
    """What tuning learns on one case. It is independent of every case that it is then used on."""
    rng = np.random.default_rng(1234)
    panel, state = draw_case(design, rng)
    layout = make_layout(state, free)
    learned = begin(panel, state, design.prior, layout, free.paths, rng)
    for _ in range(sweeps):
        work = current_workspace(panel, state, design.prior, layout, learned)
        sweep(work, free, learned, CYCLE, True, rng)
    finish(learned)
    return layout, learned


def integrated(design, cycle, free=None, lengths=None, flat=False):
    layout, learned = tuned(design, design.free() if free is None else free)
    for move in ("joint_hmc", "atom_hmc") if lengths else ():
        learned["lengths"][move][:] = lengths

    def move(panel, state, prior, free, rng):
        work = current_workspace(panel, state, prior, layout, learned)
        sweep(without_screening(work) if flat else work, free, learned, cycle, False, rng)

    return move


def lookahead(panel, state, prior, free, rng):
    n_series, n_periods = state.paths.shape
    sample = empty_sample(n_periods, len(state.atoms), 16)
    parameters, nodes = natural_parameters(state, prior), np.full(n_series, 16)
    update_paths(panel, parameters, state.paths, np.arange(n_series), nodes, sample, rng)


def default_sweep(design):
    last = integrated(design, CYCLE)

    def move(panel, state, prior, free, rng):
        lookahead(panel, state, prior, free, rng)
        update_sticks(state, prior, free, rng)
        update_transitions(panel, state, prior, free, rng)
        update_atoms(state, prior, free, rng)
        if free.shock.any():
            update_shock(panel, state, prior, free, rng)
        last(panel, state, prior, free, rng)

    return move
