"""Spellings of 0.1.0 that programs, traces and checkpoints still use. No kernel knows them."""

import operator
from collections import namedtuple
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_msgarch.kernels import state
from pymc_msgarch.kernels.sweep.cycle import CYCLE

# Each is still accepted in `cycle=`, and keeps its column in `sample_stats`.
OLD_MOVE_NAMES = {
    "series_hmc": "series",
    "joint_hmc": "centres",
    "atom_hmc": "clusters",
    "gamma_beta": "ridges",
    "regime_swap": "exchanges",
}
# Moves that are gone, each with the reason. They are skipped, and their columns are NaN.
DELETED_MOVES = dict.fromkeys(["leaps", "regrouping"], "reallocation now does its work")
OLD_COLUMNS = {old: name for name, old in OLD_MOVE_NAMES.items()} | {x: x for x in DELETED_MOVES}
_FIRST_CYCLE = (
    *("given_paths", "series", "centres", "reallocation", "clusters", "ridges", "leaps"),
    *("split_merge", "regrouping", "reallocation", "exchanges"),
)

# What `PanelStep.update` and `PathStep.update` are handed. They share the kernels' arrays.
State = namedtuple("State", "members atoms cluster sticks rows common_rows log_excess_dof paths")
Free = namedtuple(
    "Free", "members atoms linked cluster sticks rows common_rows rows_linked dof paths"
)


class Panel(namedtuple("Panel", "returns init_variance start")):
    """`shifts` are those of the kernels' own `Panel`."""

    shifts = state.NO_SHIFTS

    @classmethod
    def of(cls, present: state.Panel) -> "Panel":
        panel = cls(*present[:3])
        panel.shifts = present.shifts
        return panel


def present_panel(given: Any, present: state.Panel) -> state.Panel:
    """The very same `present` one if nothing was replaced, since workspaces are kept by that."""
    same = all(map(operator.is_, given, present))
    shifts = getattr(given, "shifts", state.NO_SHIFTS)
    return present if same else state.Panel._make([*given[:3], shifts])


class Parameters(namedtuple("Parameters", "terms transition dof")):
    """`shocks` holds all the parameters of the shocks, of which `dof` is the first."""

    shocks: Any = None

    @classmethod
    def of(cls, present: state.Parameters) -> "Parameters":
        parameters = cls(present.terms, present.transition, present.shocks[:, 0])
        parameters.shocks = present.shocks
        return parameters


def present_parameters(given: Any) -> state.Parameters:
    shocks = getattr(given, "shocks", None)
    shocks = np.array(given.dof)[:, None] if shocks is None else shocks
    return state.Parameters(given.terms, given.transition, shocks)


def free(present: state.Free) -> Free:
    return Free(*present)._replace(dof=bool(present.shock[0]))


def present_free(given: Any, whole: state.Free) -> state.Free:
    return state.Free(*given)._replace(shock=np.array([given.dof, *whole.shock[1:]]))


def fingerprinted_settings(step: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """A step's settings and first state as checkpoints digest them."""
    if "cycle" in settings and hasattr(step, "binding"):
        settings.pop("threads", None)  # they leave the draws as they are
        # The default of any release is the same setting.
        old = tuple(OLD_MOVE_NAMES.get(move, move) for move in settings["cycle"])
        return settings | {"cycle": _FIRST_CYCLE if settings["cycle"] == CYCLE else old}
    if "swap_labels" in settings:
        counts = {"tune": True, "checked": False, "n_draws": 0, "n_truncated": 0}
        first = {"var_names": [value.name for value in step.vars], **counts}
        return {"swap_labels": settings["swap_labels"], **counts, "state": first}
    return settings


def present_names(cycle: Sequence[str]) -> tuple[str, ...]:
    """A cycle in today's spelling."""
    return tuple(OLD_COLUMNS.get(move, move) for move in cycle)
