"""Each of the paper's updates leaves the posterior as it was, and their sweep the joint law."""

from dataclasses import replace

import numpy as np
import pytest

from pymc_msgarch.kernels.gibbs.allocations import update_allocations
from pymc_msgarch.kernels.gibbs.atoms import update_atoms
from pymc_msgarch.kernels.gibbs.garch_terms import update_garch_terms
from pymc_msgarch.kernels.gibbs.label_swaps import swap_labels
from pymc_msgarch.kernels.gibbs.means import update_means
from pymc_msgarch.kernels.gibbs.shock_parameters import update_shock
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.gibbs.transitions import update_transitions
from pymc_msgarch.kernels.state import BY_MEAN, BY_VOLATILITY, Free, State
from tests.joint import Design, draw_case
from tests.joint_checks import check_invariance, check_joint
from tests.kernels.paper_sweep import klaassen, paper_sweep, without_data

PLAIN = Design(order=BY_MEAN)
EVERY_OPTION = Design(
    discount=0.4,
    order=BY_VOLATILITY,
    student=True,
    leverage=True,
    min_stay=0.6,
    stationary=True,
    missing=True,
)
SKEWED = replace(EVERY_OPTION, skewed=True)
THREE_REGIMES = Design(n_regimes=3, discount=0.3, missing=True, leverage=True)
OPTIONS = {
    "discount": replace(PLAIN, discount=0.5),
    "one regime": Design(n_regimes=1),
    "one component": replace(PLAIN, truncation=1),
    "three regimes": Design(n_regimes=3, order=BY_MEAN),
    "by volatility": Design(order=BY_VOLATILITY),
    "unordered": Design(),
    "student": replace(PLAIN, student=True),
    "skewed": SKEWED,
    "leverage": replace(PLAIN, leverage=True),
    "min_stay": replace(PLAIN, min_stay=0.7),
    "stationary": replace(PLAIN, stationary=True),
    "missing": replace(PLAIN, missing=True),
}
MOVES = {
    "sticks": (without_data(update_sticks), ["sticks"]),
    "label swaps": (without_data(swap_labels), ["cluster", "atoms", "sticks"]),
    "allocations": (without_data(update_allocations), ["cluster"]),
    "atoms": (without_data(update_atoms), ["atoms"]),
    "transitions": (update_transitions, ["rows", "common_rows"]),
    "means": (update_means, ["members"]),
    "garch terms": (update_garch_terms, ["members"]),
    "blocks of a path": (klaassen(3), ["paths"]),
}


def blocks_of(design):
    absent = {
        "shock": not design.student,
        **dict.fromkeys(["rows", "common_rows", "paths"], design.n_regimes == 1),
        **dict.fromkeys(["cluster", "sticks"], design.truncation == 1),
    }
    return [name for name in State._fields if not absent.get(name)]


@pytest.mark.extended
@pytest.mark.parametrize("design", [EVERY_OPTION, THREE_REGIMES], ids=["options", "three regimes"])
@pytest.mark.parametrize("name", MOVES)
def test_update_is_invariant(name, design):
    move, moves = MOVES[name]
    check_invariance(move, design, moves=moves, replicates=2500)


@pytest.mark.extended
@pytest.mark.parametrize("design", [EVERY_OPTION, SKEWED], ids=["t", "skewed"])
def test_shock_update_is_invariant(design):
    design = replace(design, n_periods=40)
    check_invariance(update_shock, design, moves=["shock"], replicates=2000, repeats=2)


def test_transitions_are_invariant_when_many_stays_are_thinned():
    design = Design(n_periods=120, n_series=2, min_stay=0.5, transition_precision=3.0)
    check_invariance(update_transitions, design, moves=["rows", "common_rows"], replicates=1500)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("name", "cut", "fixed", "moves"),
    [
        ("transitions", (), {"rows": False}, ["common_rows"]),
        ("transitions", (), {"common_rows": False}, ["rows"]),
        ("transitions", ("rows",), {}, ["common_rows"]),
        ("atoms", ("mu", "beta"), {"atoms": [1, 0, 1, 1, 1]}, ["atoms"]),
        ("allocations", ("mu", "beta"), {}, ["cluster"]),
        ("label swaps", ("beta",), {"atoms": [1, 1, 1, 0, 1]}, ["cluster"]),
        ("garch terms", ("alpha",), {"members": [1, 1, 0, 1, 0]}, ["members"]),
    ],
)
def test_update_is_invariant_with_blocks_fixed(name, cut, fixed, moves):
    design = replace(THREE_REGIMES, cut=cut)
    free = design.free(**fixed)
    check_invariance(MOVES[name][0], design, moves=moves, free=free, replicates=1500, repeats=2)


def test_nothing_moves_when_all_is_fixed():
    rng = np.random.default_rng(0)
    panel, state = draw_case(EVERY_OPTION, rng)
    before = [array.copy() for array in state]
    none, every = np.zeros(5, bool), np.ones(5, bool)
    free = Free(none, none, every, False, False, False, False, True, none[:1], False)
    for move in [update_shock, *(move for move, moves in MOVES.values() if moves != ["paths"])]:
        move(panel, state, EVERY_OPTION.prior, free, rng)
    for now, then in zip(state, before, strict=True):
        np.testing.assert_array_equal(now, then)


def test_labels_stay_when_an_atom_cannot_follow():
    rng = np.random.default_rng(0)
    _, state = draw_case(PLAIN, rng)
    before = state.cluster.copy()
    for _ in range(20):
        swap_labels(state, PLAIN.prior, PLAIN.free(atoms=[1, 0, 1, 1]), rng)
        np.testing.assert_array_equal(state.cluster, before)


@pytest.mark.parametrize("design", [PLAIN, EVERY_OPTION], ids=["paper", "every option"])
def test_sweep_preserves_the_joint_distribution(design):
    check_joint(paper_sweep, design, moves=blocks_of(design), chains=300, rounds=12)


@pytest.mark.parametrize("name", ["one regime", "one component"])
def test_sweep_on_degenerate_shapes(name):
    check_joint(paper_sweep, OPTIONS[name], moves=blocks_of(OPTIONS[name]), chains=150, rounds=6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", *OPTIONS])
def test_sweep_preserves_the_joint_distribution_under_each_option(name):
    design = OPTIONS.get(name, PLAIN)
    check_joint(paper_sweep, design, moves=blocks_of(design), chains=1000, rounds=20)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["means", "garch terms", "blocks of a path"])
def test_metropolis_updates_on_longer_series_and_two_batches(name):
    move, moves = MOVES[name]
    design = Design(n_series=19, n_periods=35, student=True, leverage=True, missing=True)
    check_invariance(move, design, moves=moves, replicates=4000, repeats=5)


def test_the_check_catches_a_move_that_ignores_the_data():
    def blind(panel, state, prior, free, rng):
        empty = panel._replace(returns=np.full_like(panel.returns, np.nan))
        update_means(empty, state, prior, free, rng)

    with pytest.raises(AssertionError, match="z-scores beyond"):
        check_invariance(blind, PLAIN, moves=["members"], replicates=500)
    with pytest.raises(AssertionError, match="moved in only"):
        check_invariance(update_means, PLAIN, moves=["atoms"], replicates=50)
