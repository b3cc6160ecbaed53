"""The step that makes the default sampler converge: moves with the paths integrated out."""

from collections.abc import Sequence
from typing import Any

from pymc_msgarch.kernels.adaptation.tuning import begin, current_scene, finish
from pymc_msgarch.kernels.pseudo_marginal.series_vector import make_layout
from pymc_msgarch.kernels.pseudo_marginal.workspace import Scene
from pymc_msgarch.kernels.state import TERMS, Free, Panel, Prior, State
from pymc_msgarch.kernels.sweep.cycle import CYCLE, MOVES, sweep
from pymc_msgarch.kernels.sweep.partition_schedule import reallocate_groups
from pymc_msgarch.steps.base import PanelStep
from pymc_msgarch.steps.binding.graph import Point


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
        hold the paths fixed), "series" (each series' parameters), "centres" (large clusters'
        atoms, the common rows and the degrees of freedom), "clusters" (one atom at a time),
        "ridges" (a cluster's `gamma` against its `beta`), "reallocation", "leaps" (a series leaves
        or joins the others in several regimes at once), "split_merge", "regrouping" (two
        clusters divide their members afresh) and "exchanges" (two regimes change roles).
    """

    name = "integrated"
    blocks = (
        *TERMS,
        *(f"{term}_atom" for term in TERMS),
        *("cluster", "sticks", "transition", "common_transition", "dof", "states"),
    )
    statistics = tuple(f"{move}_acceptance" for move in MOVES)

    def __init__(self, vars: Any = None, *, cycle: Sequence[str] = CYCLE, **kwargs: Any) -> None:
        if unknown := [move for move in cycle if move not in MOVES]:
            raise ValueError(f"cycle may name {list(MOVES)}, got {unknown}.")
        self.cycle = tuple(cycle)
        super().__init__(vars, **kwargs)

    def scene_at(self, point: Point) -> Scene:
        """A point with the surrogates learned so far, for another step's moves."""
        panel, state, prior, free = self.binding.read(point)
        return current_scene(panel, state, prior, make_layout(state, free), self.adaptation)

    def update(self, panel: Panel, state: State, prior: Prior, free: Free) -> dict[str, float]:
        layout, learned = make_layout(state, free), self.adaptation
        if not learned:
            learned.update(begin(panel, state, prior, layout, free.paths, self.rng))
        if not self.tune:
            finish(learned)
        scene = current_scene(panel, state, prior, layout, learned)
        rates = sweep(scene, free, learned, self.cycle, self.tune, self.rng)
        if "reallocation" in self.cycle and (groups := list(self.binding.label_groups(state))):
            rates["reallocation"] = reallocate_groups(scene, free, learned, groups, self.rng)
        return {f"{move}_acceptance": rate for move, rate in rates.items()}
