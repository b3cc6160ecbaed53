"""The surrogates follow two regimes that swap roles."""

import copy

import numpy as np
import pytest

from pymc_msgarch.kernels.adaptation.relabelling import swap_learned
from pymc_msgarch.kernels.adaptation.tuning import current_workspace
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.series_vector import flatten, read_vector
from pymc_msgarch.kernels.pseudo_marginal.surrogate import Surrogate, surrogate_at
from pymc_msgarch.kernels.state import BY_MEAN
from pymc_msgarch.kernels.sweep import partition_schedule
from tests.joint import Design, draw_case
from tests.kernels.default_sweep import tuned

DESIGN = Design(student=True, leverage=True, n_periods=30)


def surrogate_value(learned, layout, state, row):
    vector = read_vector(state, row[1], layout)
    flat = np.array([flatten(kind, x)[0] for kind, x in zip(layout.kind, vector, strict=True)])
    return surrogate_at(Surrogate(**learned["surrogate"]), row, flat, layout)[0]


def test_swapped_surrogates_give_the_swapped_state_the_same_value():
    layout, learned = tuned(DESIGN, DESIGN.free(), sweeps=20)
    state, swapped = draw_case(DESIGN, np.random.default_rng(0))[1], copy.deepcopy(learned)
    other = state._replace(members=state.members[:, ::-1], rows=-state.rows[:, ::-1])
    swap_learned(swapped, layout)
    for row in np.ndindex(learned["surrogate"]["constant"].shape):
        before = surrogate_value(learned, layout, state, row)
        assert surrogate_value(swapped, layout, other, row) == pytest.approx(before)
        assert surrogate_value(learned, layout, other, row) != pytest.approx(before)


def test_what_was_learned_follows_each_accepted_reflection(monkeypatch):
    design = Design(n_periods=3, order=BY_MEAN, mean_spread=0.1)
    (layout, learned), rng = tuned(design, design.free(), sweeps=1), np.random.default_rng(0)
    monkeypatch.setattr(partition_schedule, "_MOST_SWAPS", 0)
    own, outcomes = learned["surrogate"]["own"], set()
    for _ in range(100):
        work = current_workspace(*draw_case(design, rng), design.prior, layout, learned)
        refresh(work, np.arange(design.n_series), rng)
        before = own.copy()
        accepted = partition_schedule.try_regime_swap(work, design.free(), learned, 0.0, rng) == 1
        np.testing.assert_array_equal(own, before[..., ::-1] if accepted else before)
        outcomes.add(accepted)
    assert outcomes == {True, False}
