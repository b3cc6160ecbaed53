"""Each move of `IntegratedStep` leaves the posterior as it was."""

from dataclasses import replace

import numpy as np
import pytest

from pymc_msgarch.kernels.gibbs.atoms import update_empty_atoms
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.moves import given_paths
from pymc_msgarch.kernels.moves.birth_death import birth_or_death
from pymc_msgarch.kernels.moves.jump import JUMP
from pymc_msgarch.kernels.moves.reallocation import reallocate
from pymc_msgarch.kernels.moves.regime_swap import reflect_regime
from pymc_msgarch.kernels.moves.split_merge import attempt_split
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.state import BY_MEAN
from tests.joint import Design
from tests.joint_checks import check_invariance, check_joint
from tests.kernels.default_sweep import (
    default_sweep,
    integrated,
    jump_from_the_prior,
    on_workspace,
    tuned,
)
from tests.kernels.gibbs.test_invariance import (
    EVERY_OPTION,
    OPTIONS,
    PLAIN,
    SKEWED,
    THREE_REGIMES,
    blocks_of,
)

# What each move must change. `joint_hmc` takes clusters of five or more.
MOVES = {
    "given_paths": ["cluster", "atoms", "members"],
    "series_hmc": ["members", "rows", "paths"],
    "joint_hmc": ["atoms", "common_rows", "members", "rows", "paths"],
    "atom_hmc": ["atoms", "members", "paths"],
    "gamma_beta": ["atoms", "members", "paths"],
    "reallocation": ["cluster", "atoms", "members"],
    "split_merge": ["cluster", "atoms", "members"],
    "jump": ["cluster", "atoms", "members", "rows", "paths"],
    "regime_swap": ["cluster", "atoms", "members", "rows", "common_rows", "paths"],
}
# Calls of a move, where that differs from the test's own number.
REPEATS = {"given_paths": 1, "regime_swap": 1, "split_merge": 4}
FIVE_SERIES = Design(n_series=5, concentration=0.7, truncation=6, discount=0.2, student=True)
RISK_PRESET = replace(FIVE_SERIES, n_regimes=1, skewed=True, leverage=True, missing=True)
DESIGNS = {
    "five series": FIVE_SERIES,
    "options": replace(EVERY_OPTION, shifted=True),
    "risk preset": RISK_PRESET,
    "three regimes": THREE_REGIMES,
}


def cases(designs):
    return [(n, d) for n in MOVES for d in designs if (n, d) != ("regime_swap", "risk preset")]


@pytest.fixture(autouse=True)
def few_rounds_every_time(monkeypatch):
    """A sweep may skip `given_paths`, and its many rounds would take most of the time."""
    monkeypatch.setattr(given_paths, "_ROUNDS", 6)
    monkeypatch.setattr(given_paths, "_LEAST_CHANCE", 1.0)


def check_move(name, design, replicates, repeats):
    # Stationarity rejects most of a regime swap's draws from the prior, so it needs more attempts.
    if not (name == "regime_swap" and design.stationary):
        repeats = REPEATS.get(name, repeats)
    moves = [block for block in MOVES[name] if block in blocks_of(design)]
    if name == "joint_hmc" and design.n_series < 5:
        moves.remove("atoms")
    move = jump_from_the_prior(design) if name == "jump" else integrated(design, (name,) * repeats)
    check_invariance(move, design, moves=moves, replicates=replicates, repeats=1)


def integrating_out(run):
    """A part of a move, with what the sweep does before and after it."""

    def whole(work):
        refresh(work)
        run(work)
        update_sticks(work.state, work.prior, work.free, work.rng)
        update_empty_atoms(work.state, work.prior, work.free, work.rng)

    return whole


@pytest.mark.extended
@pytest.mark.parametrize(("name", "design"), cases(["five series", "options", "risk preset"]))
def test_move_is_invariant(name, design):
    check_move(name, DESIGNS[design], replicates=2000, repeats=6)


@pytest.mark.slow
@pytest.mark.parametrize("base", ["beta", "level"])
@pytest.mark.parametrize("name", [name for name in MOVES if name != "series_hmc"])
def test_move_is_invariant_under_another_base_measure(name, base):
    check_move(name, replace(FIVE_SERIES, base=base), replicates=2000, repeats=6)


@pytest.mark.extended
def test_sweep_preserves_the_joint_distribution_by_level():
    design = replace(PLAIN, base="level")
    check_joint(default_sweep(design), design, moves=blocks_of(design), chains=150, rounds=6)


def test_batches_and_copied_labels_are_invariant():
    """With flat surrogates and next to no data most proposals pass, so errors in them add up."""
    design = Design(n_series=9, n_periods=2, concentration=0.6, precision=30.0)
    flows = np.zeros((2, 9, 3, 3))
    run = integrating_out(lambda w: reallocate(w, np.full(9, 3), w.state.sticks, flows))
    move = on_workspace(tuned(design, sweeps=1, flat=True), run)
    check_invariance(move, design, moves=["cluster"], replicates=1500, repeats=1)


@pytest.mark.parametrize("attempt", [attempt_split, birth_or_death], ids=["split", "birth"])
def test_each_kind_of_split_is_invariant_alone(attempt):
    """In the whole move, the other kind would hide part of an error."""
    design = Design(n_series=9, n_periods=2, n_regimes=1, discount=0.3, truncation=6, base="level")

    def run(work):
        for first, second in work.rng.permuted(np.tile(np.arange(9), (12, 1)), axis=1)[:, :2]:
            attempt(work, 0, first, second)

    move = on_workspace(tuned(design), integrating_out(run))
    check_invariance(move, design, moves=["cluster"], replicates=2000, repeats=1)


@pytest.mark.parametrize(
    "design",
    [
        Design(n_series=1, n_periods=3, order=BY_MEAN),
        Design(n_series=2, n_periods=2, truncation=2, concentration=0.6),
        Design(n_periods=2, n_regimes=1, truncation=8, concentration=3.0, base="level"),
    ],
    ids=["a lone series", "only the pair", "one other series"],
)
def test_a_jump_is_invariant(design):
    """With few series and labels, a pair's clusters are often new, and often want one label."""
    learned = tuned(design)
    tuning = learned["moves"]["jump"] | {"attempts": np.arange(design.n_series) == 0}
    move = on_workspace(learned, integrating_out(lambda work: JUMP.run(work, tuning, 0.0)))
    check_invariance(move, design, moves=["cluster", "atoms"], replicates=2000, repeats=2)


@pytest.mark.parametrize("n_regimes", [2, 3])
def test_a_reflection_is_invariant(n_regimes):
    design = Design(n_periods=3, n_regimes=n_regimes, order=BY_MEAN, mean_spread=0.1, base_mean=1.5)
    move = on_workspace(tuned(design, sweeps=1), integrating_out(reflect_regime))
    check_invariance(move, design, moves=MOVES["regime_swap"], replicates=3000, repeats=1)


@pytest.mark.extended
def test_unguided_trajectories_are_invariant():
    """With a short guided length, most trajectories go unguided, in two or three segments."""
    move = integrated(FIVE_SERIES, ("joint_hmc", "atom_hmc") * 3, lengths=(0.7, 0.2))
    check_invariance(move, FIVE_SERIES, moves=MOVES["joint_hmc"], replicates=2000, repeats=1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "design"), cases(DESIGNS))
def test_move_is_invariant_on_longer_series(name, design):
    repeats = 18 if name == "regime_swap" else 10
    check_move(name, replace(DESIGNS[design], n_periods=30), replicates=8000, repeats=repeats)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("cut", "fixed"),
    [
        (("mu", "beta"), {}),
        (("rows",), {"atoms": [1, 0, 1, 1, 1]}),
        ((), {"members": [1, 1, 0, 1, 0], "common_rows": False}),
        ((), {"cluster": False, "rows": False}),
        ((), {"sticks": False, "paths": False}),
        ((), {"cluster": False, "sticks": False}),
    ],
)
def test_moves_are_invariant_with_blocks_fixed(cut, fixed):
    design = replace(THREE_REGIMES, cut=cut)
    free = design.free(**fixed)
    move = integrated(design, (*MOVES, *MOVES), free)
    check_invariance(move, design, moves=["members"], free=free, replicates=1000, repeats=1)


@pytest.mark.extended
@pytest.mark.parametrize(
    "design",
    [SKEWED, RISK_PRESET, replace(PLAIN, shifted=True)],
    ids=["options", "risk preset", "shifts"],
)
def test_sweep_preserves_the_joint_distribution(design):
    check_joint(default_sweep(design), design, moves=blocks_of(design), chains=300, rounds=10)


@pytest.mark.extended
@pytest.mark.parametrize("name", ["one regime", "one component"])
def test_sweep_on_degenerate_shapes(name):
    design = OPTIONS[name]
    check_joint(default_sweep(design), design, moves=blocks_of(design), chains=150, rounds=6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", *OPTIONS])
def test_sweep_preserves_the_joint_distribution_under_each_option(name):
    design = OPTIONS.get(name, PLAIN)
    check_joint(default_sweep(design), design, moves=blocks_of(design), chains=800, rounds=15)
