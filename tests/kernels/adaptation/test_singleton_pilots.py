"""Tuning finds the series that fits better as a singleton in every regime."""

import numpy as np

from pymc_msgarch.kernels.adaptation.singleton_pilots import with_singleton_surrogates
from pymc_msgarch.kernels.adaptation.tuning import begin, current_workspace
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.state import GAMMA, MU, make_panel
from pymc_msgarch.kernels.sweep.cycle import sweep
from tests.joint import Design, draw_case, draw_returns

DESIGN = Design(n_series=8, n_periods=400, precision=300.0, mean_spread=0.03)
ODD = 5


def test_the_odd_series_gets_the_most_joint_reallocations():
    rng = np.random.default_rng(0)
    state = draw_case(DESIGN, rng)[1]
    state.cluster[:], state.rows[:], state.common_rows[:] = 0, [[2.0], [-2.0]], [[2.0], [-2.0]]
    state.paths[:] = np.arange(DESIGN.n_periods) // 10 % 2
    state.members[:] = state.atoms[:, 0] = [[1.0, -2.0, -3.0, 0.0], [-1.0, -1.0, -3.0, 0.0]]
    truth = state._replace(members=state.members.copy())
    truth.members[ODD, :, MU] *= 1.6
    truth.members[ODD, :, GAMMA] += 1.0
    returns = draw_returns(DESIGN, type(state)(*(part[None] for part in truth)), rng)[0]
    panel, free = make_panel(returns, DESIGN.init_variance), DESIGN.free()

    layout = make_layout(state, free)
    learned = begin(panel, state, DESIGN.prior, layout, True, rng)
    for _ in range(80):
        work = current_workspace(panel, state, DESIGN.prior, layout, learned)
        sweep(work, free, learned, ("series_hmc", "joint_hmc"), True, rng)

    _, new_atoms, visits = with_singleton_surrogates(work, learned["singletons"])
    assert visits[ODD] > np.delete(visits, ODD).max()
    assert (np.abs(new_atoms.mean[:, ODD, MU]) > 1.3).all()  # nearer its own means than the others'
    assert len(learned["singletons"]["active"]) < DESIGN.n_series
