"""The step that makes the default sampler converge: moves with the paths integrated out."""

import copy
import operator
import threading
import warnings
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pymc_msgarch.inputs.arguments import check_counts
from pymc_msgarch.inputs.shifts import SHIFTS
from pymc_msgarch.kernels.adaptation.tuning import begin, current_workspace, finish
from pymc_msgarch.kernels.moves.reallocation import reallocate_groups
from pymc_msgarch.kernels.pseudo_marginal.sampled import sharing_samples
from pymc_msgarch.kernels.pseudo_marginal.workspace import Workspace
from pymc_msgarch.kernels.shocks.parameters import SHOCK_PARAMETERS
from pymc_msgarch.kernels.state import TERMS, Free, Panel, Prior, State, copy_state
from pymc_msgarch.kernels.sweep.cycle import CYCLE, MOVES, sweep
from pymc_msgarch.steps.base import PanelStep
from pymc_msgarch.steps.binding.graph import Point
from pymc_msgarch.steps.released import DELETED_MOVES, OLD_COLUMNS, present_names

# Workspaces hold addresses, so they stay out of the steps, which are pickled.
_WORKSPACES: WeakKeyDictionary[Any, tuple[tuple[Any, ...], Any]] = WeakKeyDictionary()


class IntegratedStep(PanelStep):
    """Move parameters, atoms and allocations together, with the regime paths integrated out.

    Every move is corrected exactly by Metropolis, and ends with a fresh draw of the paths it
    touched. Proposals are shaped by approximations to the series' likelihoods, which are learned
    while tuning and fixed afterwards. Each kind of move reports its acceptance rate.

    Parameters
    ----------
    vars : list of random variables, optional
        The variables of one panel. By default all of them.
    cycle : sequence of str, optional
        The moves of one sweep, in order, repeats allowed: "given_paths" (many cheap moves that
        hold the paths fixed), "series_hmc" (each series' parameters), "joint_hmc" (large clusters'
        atoms, the common rows and the shocks' parameters), "atom_hmc" (one atom at a time),
        "gamma_beta" (a cluster's `gamma` against its `beta`), "reallocation" (a series changes
        cluster), "split_merge", "jump" (two series draw their parameters afresh; it starts after 30
        sweeps of tuning) and "regime_swap" (two regimes change roles). The names of 0.1.0 work too.
    threads : int, optional
        How many threads share the series. The draws do not depend on it.
    """

    name = "integrated"
    shifts = tuple(SHIFTS)
    blocks = (
        *TERMS,
        *(f"{term}_atom" for term in TERMS),
        *("cluster", "sticks", "transition", "common_transition", *SHOCK_PARAMETERS, "states"),
    )
    statistics = tuple(f"{move}_acceptance" for move in (*MOVES, *OLD_COLUMNS))

    def __init__(
        self,
        vars: Any = None,
        *,
        cycle: Sequence[str] = CYCLE,
        threads: int | None = None,
        **kwargs: Any,
    ) -> None:
        check_counts(threads=1 if threads is None else threads)
        self.cycle, self.threads = present_names(cycle), threads
        if unknown := [move for move in self.cycle if move not in {*MOVES, *DELETED_MOVES}]:
            raise ValueError(f"cycle may name {list(MOVES)}, got {unknown}.")
        for move in DELETED_MOVES.keys() & self.cycle:
            warnings.warn(f"The move {move!r} is skipped: {DELETED_MOVES[move]}.", stacklevel=2)
        super().__init__(vars, **kwargs)

    def workspace_at(self, point: Point, rng: np.random.Generator) -> Workspace:
        """A point's workspace, with the surrogates learned so far, for another step's moves."""
        return current_workspace(*self.binding.read(point), self.adaptation, rng)

    def _reused_workspace(self, panel: Panel, state: State, prior: Prior, free: Free) -> Workspace:
        """The last sweep's, if only the state has changed. It holds a copy of that state."""
        learned, (known, work) = self.adaptation, _WORKSPACES.get(self, ((), None))
        thread = threading.current_thread()  # whose columns it has
        given = (panel, prior, learned["surrogate"], self.rng, thread, *np.hstack(free).tolist())
        if work is None or not all(map(operator.is_, given, known)):
            work = current_workspace(panel, copy.deepcopy(state), prior, free, learned, self.rng)
            _WORKSPACES[self] = given, work
        copy_state(state, work.state)
        return work

    def run(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        learned = self.adaptation
        if not learned:
            learned.update(begin(panel, state, prior, free, self.rng))
        if not self.tune:
            finish(learned)
        work = self._reused_workspace(panel, state, prior, free)
        cycle = tuple(move for move in self.cycle if move in MOVES)
        with sharing_samples(work, self.threads or 1):
            rates = sweep(work, learned, cycle, self.tune)
        if "reallocation" in self.cycle and (groups := list(self.binding.label_groups(work.state))):
            rates["reallocation"] = reallocate_groups(work, groups)
        copy_state(work.state, state)
        rates |= {old: rates.get(name, np.nan) for old, name in OLD_COLUMNS.items()}
        return {f"{move}_acceptance": rate for move, rate in rates.items()}
