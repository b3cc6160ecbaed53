"""The moves of `IntegratedStep`, and their order in a sweep."""

import numpy as np

from pymc_msgarch.kernels.adaptation.relabelling import swap_learned
from pymc_msgarch.kernels.adaptation.tuning import Learned, learn, record_main_chain
from pymc_msgarch.kernels.gibbs.atoms import update_empty_atoms
from pymc_msgarch.kernels.gibbs.sticks import update_sticks
from pymc_msgarch.kernels.moves.gamma_beta import GAMMA_BETA
from pymc_msgarch.kernels.moves.given_paths import GIVEN_PATHS
from pymc_msgarch.kernels.moves.jump import JUMP
from pymc_msgarch.kernels.moves.location_hmc import ATOM_HMC, JOINT_HMC
from pymc_msgarch.kernels.moves.move import NOTHING, SCORES, mean_rate
from pymc_msgarch.kernels.moves.reallocation import REALLOCATION
from pymc_msgarch.kernels.moves.regime_swap import REGIME_SWAP
from pymc_msgarch.kernels.moves.series_hmc import SERIES_HMC
from pymc_msgarch.kernels.moves.split_merge import SPLIT_MERGE
from pymc_msgarch.kernels.pseudo_marginal.estimates import refresh
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace

MOVES = {
    "given_paths": GIVEN_PATHS,
    "series_hmc": SERIES_HMC,
    "joint_hmc": JOINT_HMC,
    "atom_hmc": ATOM_HMC,
    "gamma_beta": GAMMA_BETA,
    "reallocation": REALLOCATION,
    "split_merge": SPLIT_MERGE,
    "jump": JUMP,
    "regime_swap": REGIME_SWAP,
}
CYCLE = (
    *("given_paths", "series_hmc", "joint_hmc", "atom_hmc", "reallocation", "gamma_beta"),
    *("split_merge", "jump", "reallocation", "regime_swap"),
)


# A proposal out of range becomes NaN, and is rejected.
@np.errstate(all="ignore")
def sweep(
    work: Workspace, learned: Learned, cycle: tuple[str, ...], tune: bool
) -> dict[str, float]:
    """Make the named moves in turn. Returns their acceptance rates, with NaN for any not tried."""
    gain, known = 1.0 / np.sqrt(4.0 + learned["sweeps"]) if tune else 0.0, NOTHING
    for name, move in MOVES.items():
        if name not in learned["moves"]:
            learned["moves"][name] = move.first_tuning(work)
    rates: dict[str, list[float]] = {name: [] for name in MOVES}
    for name in cycle:
        move, tuning = MOVES[name], learned["moves"][name]
        if known < move.estimates:
            refresh(work, scored=move.estimates == SCORES)
        rates[name].append(move.run(work, tuning, gain))
        known = move.estimates
        if tune and name == "series_hmc":
            record_main_chain(work, learned)
        if tuning.pop("relabelled", False):
            swap_learned(learned, work.layout)
    update_sticks(work.state, work.prior, work.free, work.rng)
    update_empty_atoms(work.state, work.prior, work.free, work.rng)
    # The surrogates are fitted to the scores from `series_hmc`. Without it, estimate some here.
    untaught = tune and "series_hmc" not in cycle
    if known == NOTHING or untaught:
        refresh(work)
    if untaught:
        record_main_chain(work, learned)
    if tune:
        learn(work, learned)
    return {name: mean_rate(found) for name, found in rates.items()}
