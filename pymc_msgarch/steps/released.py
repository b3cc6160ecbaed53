"""Spellings of 0.1.0 that programs, traces and checkpoints still use. No kernel knows them."""

from collections.abc import Sequence

from pymc_msgarch.kernels.sweep.cycle import CYCLE

# Each is still accepted in `cycle=`, and keeps its column in `sample_stats`.
OLD_MOVE_NAMES = {
    "series_hmc": "series",
    "joint_hmc": "centres",
    "atom_hmc": "clusters",
    "gamma_beta": "ridges",
    "joint_reallocation": "leaps",
    "regime_swap": "exchanges",
}
_FIRST_CYCLE = (
    *("given_paths", "series", "centres", "reallocation", "clusters", "ridges", "leaps"),
    *("split_merge", "regrouping", "reallocation", "exchanges"),
)


def present_names(cycle: Sequence[str]) -> tuple[str, ...]:
    """A cycle in today's spelling."""
    new = {old: name for name, old in OLD_MOVE_NAMES.items()}
    return tuple(new.get(move, move) for move in cycle)


def fingerprinted_cycle(cycle: tuple[str, ...]) -> tuple[str, ...]:
    """A cycle as checkpoints digest it: the default of any release is the same setting."""
    return _FIRST_CYCLE if cycle == CYCLE else tuple(OLD_MOVE_NAMES.get(m, m) for m in cycle)
