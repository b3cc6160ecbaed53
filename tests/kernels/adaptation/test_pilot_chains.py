"""Tuning visits every part of each series' ridge, and finds the series that is better off alone."""

import numpy as np
import pytest
from scipy.special import expit

from pymc_msgarch.kernels.adaptation.tuning import begin, current_workspace
from pymc_msgarch.kernels.pseudo_marginal.surrogate import variants_first
from pymc_msgarch.kernels.state import BETA, GAMMA, MU, make_panel
from pymc_msgarch.kernels.sweep.cycle import sweep
from tests.joint import Design, draw_case, draw_returns

DESIGN = Design(n_series=8, n_periods=400, precision=300.0, mean_spread=0.03)
ODD = 5


@pytest.fixture(scope="module")
def tuned():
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

    learned = begin(panel, state, DESIGN.prior, free, rng)
    for _ in range(80):
        work = current_workspace(panel, state, DESIGN.prior, free, learned, rng)
        sweep(work, learned, ("series_hmc", "joint_hmc"), True)
    return variants_first(work.surrogate), learned["pilots"]


def test_the_odd_series_is_the_likeliest_to_have_atoms_of_its_own(tuned):
    surrogate = tuned[0]
    assert surrogate.log_mass[0].argmin() == ODD
    best = surrogate.log_mass[:, ODD].argmax()
    assert surrogate.own[best, ODD].all()
    # Nearer its own means than the others'.
    assert (np.abs(surrogate.atom_mean[best, ODD, :, MU]) > 1.3).all()


def test_each_pilot_keeps_to_its_part_of_the_ridge(tuned):
    surrogate, pilots = tuned
    low, high = surrogate.beta_range[surrogate.own].T
    beta = expit(pilots["atoms"][..., BETA])[surrogate.own]
    assert ((low <= beta) & (beta <= high)).all()
    assert beta.min() < 0.4
    assert beta.max() > 0.75


@pytest.mark.parametrize("beta", [-np.inf, 2.0])
def test_pilots_leave_a_fixed_term_alone(beta):
    design, rng = Design(n_series=7, n_periods=30, cut=("beta",)), np.random.default_rng(0)
    (panel, state), free = draw_case(design, rng), design.free()
    state.members[..., BETA] = beta
    learned = begin(panel, state, design.prior, free, rng)
    for _ in range(24):
        work = current_workspace(panel, state, design.prior, free, learned, rng)
        sweep(work, learned, ("series_hmc",), True)
    members = learned["pilots"]["members"]
    assert (members[..., BETA] == beta).all()
    assert np.isfinite(members[..., :BETA]).all()
