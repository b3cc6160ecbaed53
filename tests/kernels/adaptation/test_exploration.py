"""Tuning finds the series that are better off outside the large clusters, and proposes for them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from pymc_msgarch.kernels.adaptation.tuning import begin, current_workspace
from pymc_msgarch.kernels.moves import t_mixture
from pymc_msgarch.kernels.moves.jump import JUMP, _open_to_second
from pymc_msgarch.kernels.moves.own_atoms import draw_alone
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.pseudo_marginal.surrogate import variants_first
from pymc_msgarch.kernels.state import BETA, GAMMA, MU, make_panel
from pymc_msgarch.kernels.sweep.cycle import sweep
from tests.joint import Design, draw_case, draw_returns

DESIGN = Design(n_series=8, n_periods=400, precision=300.0, mean_spread=0.03)
ODD = [2, 5]


def tune(panel, state, design, cycle, rng, sweeps=31):
    learned = begin(panel, state, design.prior, design.free(), rng)
    work = current_workspace(panel, state, design.prior, design.free(), learned, rng)
    for _ in range(sweeps):
        sweep(work, learned, cycle, True)
    return work, learned


@pytest.fixture(scope="module")
def tuned():
    """Two series differ from the rest in the same way, but no label or atom has been moved."""
    rng = np.random.default_rng(0)
    state = draw_case(DESIGN, rng)[1]
    state.cluster[:], state.rows[:], state.common_rows[:] = 0, [[2.0], [-2.0]], [[2.0], [-2.0]]
    state.paths[:] = np.arange(DESIGN.n_periods) // 10 % 2
    state.members[:] = state.atoms[:, 0] = [[1.0, -2.0, -3.0, 0.0], [-1.0, -1.0, -3.0, 0.0]]
    truth = state._replace(members=state.members.copy())
    truth.members[ODD, :, MU] *= 1.8
    truth.members[ODD, :, GAMMA] += 1.0
    returns = draw_returns(DESIGN, type(state)(*(part[None] for part in truth)), rng)[0]
    panel = make_panel(returns, DESIGN.init_variance)
    return tune(panel, state, DESIGN, ("series_hmc",), rng, sweeps=81)


def test_the_odd_series_get_variants_at_their_own_means(tuned):
    surrogate = variants_first(tuned[0].surrogate)
    assert sorted(surrogate.log_mass[0].argsort()[:2]) == ODD
    best = surrogate.log_mass[:, ODD].argmax(axis=0)
    assert surrogate.own[best, ODD].all()
    # Nearer their own means than the others'.
    assert (np.abs(surrogate.atom_mean[best, ODD, :, MU]) > 1.4).all()


def test_the_odd_series_are_partners_and_jump_most(tuned):
    tuning = tuned[1]["moves"]["jump"]
    assert tuning["pairs"][ODD].tolist() == [ODD, ODD[::-1]]
    assert tuning["attempts"][ODD].min() > np.delete(tuning["attempts"], ODD).max()


def test_jumps_alone_take_the_odd_series_out_of_the_large_clusters(tuned):
    work, learned = tuned
    assert (work.state.cluster == 0).all()
    refresh(work)
    with np.errstate(all="ignore"):
        for _ in range(30):
            JUMP.run(work, learned["moves"]["jump"], 0.0)
    assert (work.state.cluster[ODD] != np.median(work.state.cluster, axis=0)).all()


def test_a_label_that_both_series_want_does_not_hide_the_others():
    chances, empty = np.array([1e-40, 1.0, 1e-30]), np.array([False, True, True])
    np.testing.assert_allclose(_open_to_second(chances, empty), [1, 1e-30 + 1e-40, 1], rtol=1e-12)


@pytest.mark.parametrize("beta", [-np.inf, 2.0])
def test_there_is_no_jump_with_a_fixed_term(beta):
    design, rng = Design(n_series=7, n_periods=30, cut=("beta",)), np.random.default_rng(0)
    panel, state = draw_case(design, rng)
    state.members[..., BETA] = beta
    work, learned = tune(panel, state, design, ("series_hmc", "jump"), rng)
    assert np.isnan(sweep(work, learned, ("jump",), False)["jump"])
    assert (state.members[..., BETA] == beta).all()


@pytest.mark.parametrize("logit", [-60.0, -7.0, 0.3, 5.0])
def test_the_weight_of_a_lone_series_is_unbiased_for_its_prior(logit):
    design, rng = Design(precision=300.0), np.random.default_rng(0)
    work = tune(*draw_case(design, rng), design, (), rng, sweeps=0)[0]

    def given_atom(atom):
        a, b = design.precision * special.expit([atom, -atom])
        logs = a * special.log_expit(logit) + b * special.log_expit(-logit) - special.betaln(a, b)
        return np.exp(logs) * stats.logistic.pdf(atom)

    term = integrate.quad(given_atom, -25, 25, points=[-10, -6, 0.3, 5], limit=200)[0]
    mean = stats.norm.pdf(0.5, design.base_mean, np.hypot(design.base_sd, design.mean_spread))
    logs = draw_alone(work, np.tile([0.5, logit, logit, logit], (1, 20_000, 1)))[1]
    ratios = np.exp(logs[0]) / (mean * term**3)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.05


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.floats(-1e3, 1e3), min_size=10, max_size=10))
def test_compression_is_undone_with_its_jacobian(values):
    design = Design()
    layout = make_layout(draw_case(design, np.random.default_rng(0))[1], design.free())
    points = t_mixture.compress(np.array(values), layout)
    vector, log_jacobian = t_mixture.expand(points, layout)
    slopes = (t_mixture.expand(points + 1e-5, layout)[0] - vector) / 1e-5
    np.testing.assert_allclose(vector, values, rtol=1e-12, atol=1e-12)
    assert log_jacobian == pytest.approx(np.log(slopes).sum(), abs=1e-4)
