"""Fill Numba's cache on disk with the default sampler's moves, by running them on a toy panel.

Numba compiles one function at a time in a process. So a first fit starts this module as a second
process, which takes the moves from last to first while the fit takes them from first to last.
"""

import numpy as np

from pymc_msgarch.kernels.moves.own_atoms import draw_alone, estimate_at
from pymc_msgarch.kernels.numerics.jit import postponing_collections
from pymc_msgarch.kernels.pseudo_marginal.laplace import transport, whiten
from pymc_msgarch.kernels.pseudo_marginal.points import load
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import blank_surrogate, variants_first
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace, make_workspace
from pymc_msgarch.kernels.state import UNORDERED, Free, Prior, State, make_panel
from pymc_msgarch.kernels.sweep.cycle import MOVES

_ATTEMPTS = 20  # the later stages of a move are compiled only once a proposal reaches them


def _toy_workspace() -> Workspace:
    """Two pairs of series with one regime and no data."""
    state = State(
        members=np.zeros((4, 1, 4)),
        atoms=np.zeros((1, 4, 4)),
        cluster=np.array([[0], [0], [1], [1]]),
        sticks=np.zeros((1, 3)),
        rows=np.zeros((4, 1, 0)),
        common_rows=np.zeros((1, 0)),
        shock=np.full(1, np.inf),
        paths=np.zeros((4, 1), np.int8),
    )
    prior = Prior(np.zeros(1), np.ones(1), 1.0, 9.0, 0.0, 1.0, 1.0, 0.0, UNORDERED, False)
    terms = np.ones(4, bool)
    free = Free(terms, terms, terms, True, True, True, True, True, np.zeros(1, bool), True)
    surrogate = blank_surrogate(4, make_layout(state, free))
    normals = variants_first(surrogate)
    normals.atom_lower[:], normals.share[0], surrogate.expansion_point[:] = np.eye(4), 1.0, 0.5
    panel, nodes = make_panel(np.full((4, 1), np.nan), np.ones(4)), np.zeros(4, np.int64)
    return make_workspace(panel, state, prior, free, surrogate, nodes, np.random.default_rng(0))


@np.errstate(all="ignore")
def compile_moves() -> None:
    """Compile what is not cached yet."""
    work = _toy_workspace()
    whiten(work, load(work, np.arange(4)))
    transport(work, 4)
    estimate_at(work, np.arange(4), work.state.members[:, 0], 0, False)
    draw_alone(work, work.state.atoms)
    for move in reversed(MOVES.values()):
        for _ in range(_ATTEMPTS):
            work = _toy_workspace()
            move.run(work, move.first_tuning(work), 0.0)


if __name__ == "__main__":
    with postponing_collections():
        compile_moves()
