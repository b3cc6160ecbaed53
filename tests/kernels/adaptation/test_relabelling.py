"""The surrogates follow two regimes that swap roles."""

import copy

import numpy as np
import pytest

from pymc_msgarch.kernels.adaptation.relabelling import swap_learned
from pymc_msgarch.kernels.adaptation.tuning import current_workspace
from pymc_msgarch.kernels.moves import regime_swap, t_mixture
from pymc_msgarch.kernels.pseudo_marginal.laplace import whiten
from pymc_msgarch.kernels.pseudo_marginal.points import load
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.state import BY_MEAN
from pymc_msgarch.kernels.sweep.cycle import sweep
from tests.joint import Design, draw_case
from tests.kernels.default_sweep import tuned

DESIGN = Design(student=True, leverage=True, n_periods=30)


def surrogate_values(learned, panel, state):
    work = current_workspace(
        panel, state, DESIGN.prior, DESIGN.free(), learned, np.random.default_rng(0)
    )
    for variant in range(len(work.surrogate.own)):
        load(work, np.arange(3))
        work.points.variant[:] = variant
        whiten(work, 3)
        yield from work.points.surrogate_value[:3].tolist()


def test_swapped_surrogates_give_the_swapped_state_the_same_value():
    learned, (panel, state) = tuned(DESIGN, sweeps=20), draw_case(DESIGN, np.random.default_rng(0))
    other = state._replace(members=state.members[:, ::-1].copy(), rows=-state.rows[:, ::-1])
    swap_learned(swapped := copy.deepcopy(learned), make_layout(state, DESIGN.free()))
    before = list(surrogate_values(learned, panel, state))
    assert list(surrogate_values(swapped, panel, other)) == pytest.approx(before)
    assert not np.isclose(list(surrogate_values(learned, panel, other)), before).any()


def test_swapped_mixtures_give_the_swapped_state_the_same_density():
    learned, state = tuned(DESIGN), draw_case(DESIGN, np.random.default_rng(0))[1]
    other = state._replace(members=state.members[:, ::-1].copy(), rows=-state.rows[:, ::-1])
    swap_learned(swapped := copy.deepcopy(learned), layout := make_layout(state, DESIGN.free()))

    def densities(learned, state):
        mixtures = t_mixture.Mixture(**learned["moves"]["jump"]["mixtures"])
        np.testing.assert_allclose(mixtures.inverse @ mixtures.root - np.eye(12), 0, atol=1e-9)
        points = t_mixture.compress(t_mixture.moving_entries(state, layout, np.arange(3)), layout)
        return t_mixture.log_components(mixtures, points[:, None])

    np.testing.assert_allclose(densities(swapped, other), densities(learned, state))


def test_what_was_learned_follows_each_accepted_reflection(monkeypatch):
    design = Design(n_periods=3, order=BY_MEAN, mean_spread=0.1)
    learned, rng = tuned(design, sweeps=1), np.random.default_rng(0)
    monkeypatch.setattr(regime_swap, "_MOST_ATTEMPTS", 0)
    own, outcomes = learned["surrogate"]["own"], set()
    for _ in range(100):
        work = current_workspace(*draw_case(design, rng), design.prior, design.free(), learned, rng)
        before = own.copy()
        accepted = sweep(work, learned, ("regime_swap",), False)["regime_swap"] == 1
        np.testing.assert_array_equal(own, before[..., ::-1] if accepted else before)
        outcomes.add(accepted)
    assert outcomes == {True, False}
