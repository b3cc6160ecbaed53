"""Starting points that lie apart, so that agreement between chains means something."""

from typing import Any

import numpy as np
from pymc.initial_point import make_initial_point_fn

from pymc_msgarch.kernels.coordinates import natural_parameters
from pymc_msgarch.kernels.simulation import draw_paths
from pymc_msgarch.kernels.state import MU
from pymc_msgarch.steps.assignment import claimed_variables
from pymc_msgarch.steps.binding import Binding, bind
from pymc_msgarch.steps.graph import Expressions, Point

_TRIES = 20
_MOST_CLUSTERS = 5


def dispersed_starts(
    model: Any, chains: int, rng: np.random.Generator, value_vars: Any = None
) -> list[Point]:
    """One valid point a chain. `value_vars` are those the steps will update, by default all."""
    bindings = bind(model, value_vars)
    claimed = set(claimed_variables(model))
    others = {rv for rv in model.free_RVs if model.rvs_to_values[rv] not in claimed}
    centre = make_initial_point_fn(model=model)(rng.integers(2**30))
    for binding in bindings:
        binding.check_start(centre)
    jittered = make_initial_point_fn(model=model, jitter_rvs=others) if others else None
    logp = Expressions(model, {"logp": model.logp()}) if others else None

    def attempt() -> Point:
        point = jittered(rng.integers(2**30)) if jittered else centre
        for binding in bindings:
            if isinstance(binding, Binding):
                point = _scatter(binding, point, rng)
            binding.check_start(point)
        if logp and not np.isfinite(logp(point)["logp"]):
            raise ValueError("The point has no density.")
        return point

    def start() -> Point:
        for _ in range(_TRIES):
            try:
                return attempt()
            except ValueError:
                continue
        return centre

    return [start() for _ in range(chains)]


def _scatter(binding: Binding, point: Point, rng: np.random.Generator) -> Point:
    """A random partition, with atoms scattered around the point's and members on their atoms."""
    panel, state, prior, free = binding.read(point)
    n_regimes, n_atoms, n_terms = state.atoms.shape
    if free.cluster:
        counts = rng.integers(1, min(_MOST_CLUSTERS, n_atoms) + 1, n_regimes)
        state.cluster[:] = rng.integers(counts, size=state.cluster.shape)
    spreads = np.where(np.arange(n_terms) == MU, 0.02 * prior.base_sd, 0.3) / n_regimes
    state.atoms[:] += free.atoms * spreads * rng.standard_normal(state.atoms.shape)
    own_atoms = state.atoms[np.arange(n_regimes), state.cluster]
    state.members[..., free.members] = own_atoms[..., free.members]
    if free.rows:
        state.rows[:] += rng.normal(0.0, 0.5, state.common_rows.shape)
    if free.dof:
        state.log_excess_dof[:] += rng.normal(0.0, 0.5)
    if free.paths:
        transition = natural_parameters(state, prior).transition
        state.paths[:] = draw_paths(transition, panel.start, state.paths.shape[1], rng)
    return binding.write(point, state)
