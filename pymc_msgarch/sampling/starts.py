"""Starting points that lie apart, so that agreement between chains means something."""

from typing import Any

import numpy as np
from pymc.initial_point import make_initial_point_fn

from pymc_msgarch.kernels.adaptation.pooled_fit import PooledFit, pooled_fit
from pymc_msgarch.kernels.model.coordinates import admissible, natural_parameters
from pymc_msgarch.kernels.model.simulation import draw_paths
from pymc_msgarch.kernels.numerics.jit import Floats
from pymc_msgarch.kernels.state import BETA, BY_MEAN, BY_VOLATILITY, GAMMA, MU, UNORDERED, Prior
from pymc_msgarch.steps.assignment import claimed_variables
from pymc_msgarch.steps.binding.graph import Expressions, Point
from pymc_msgarch.steps.binding.hierarchy import Binding, bind

_TRIES = 20
_MOST_CLUSTERS = 5
# Chains start at different places on the ridge between `gamma` and `beta`, this far in logits.
_RIDGE_REACH = 1.2
_LOGIT_REACH, _SHOCK_REACH = 0.8, (0.8, 0.2)


def dispersed_starts(
    model: Any, chains: int, rng: np.random.Generator, value_vars: Any = None
) -> list[Point]:
    """One valid point a chain. `value_vars` are those the steps will update, by default all."""
    bindings = bind(model, value_vars)
    claimed = set(claimed_variables(model))
    others = {model.values_to_rvs[value] for value in model.value_vars if value not in claimed}
    continuous = others & {model.values_to_rvs[value] for value in model.continuous_value_vars}
    centre = make_initial_point_fn(model=model)(rng.integers(2**30))
    for binding in bindings:
        binding.check_start(centre)
    jittered = make_initial_point_fn(model=model, jitter_rvs=continuous) if others else None
    logp = Expressions(model, {"logp": model.logp()}) if others else None
    middles = [_middle(binding, centre, rng) for binding in bindings]

    def attempt(shift: float) -> Point:
        point = jittered(rng.integers(2**30)) if jittered else centre
        for binding, middle in zip(bindings, middles, strict=True):
            if isinstance(binding, Binding):
                point = _scatter(binding, point, middle, shift, rng)
            binding.check_start(point)
        if logp and not np.isfinite(logp(point)["logp"]):
            raise ValueError("The point has no density.")
        return point

    def start(shift: float) -> Point:
        for _ in range(_TRIES):
            try:
                return attempt(shift)
            except ValueError:
                continue
        return centre

    return [
        start(shift) for shift in np.linspace(-_RIDGE_REACH, _RIDGE_REACH, chains) * (chains > 1)
    ]


def _middle(binding: Any, point: Point, rng: np.random.Generator) -> Any:
    """What to scatter around: a pooled fit, unless the user has fixed some part."""
    if not isinstance(binding, Binding):
        return None
    panel, state, prior, free = binding.read(point)
    if free.members.all() and (len(state.atoms) == 1 or (free.rows and free.paths)):
        return pooled_fit(panel, state, prior, free, rng)
    return PooledFit(state.atoms[:, 0], state.rows[0], state.shock)


def _scattered_atoms(
    middle: Floats, size: int, shock: Floats, prior: Prior, rng: np.random.Generator
) -> Floats:
    """Atoms (K, size, P) around the middle one, any choice among which obeys the constraints."""
    reach = np.where(np.arange(middle.shape[1]) == MU, 0.1 * prior.base_sd, _LOGIT_REACH)
    if len(middle) > 1 and prior.order in (BY_MEAN, BY_VOLATILITY):
        term = MU if prior.order == BY_MEAN else GAMMA
        reach[term] = min(reach[term], 0.4 * np.abs(np.diff(middle[:, term])).min())
    atoms = middle[:, None] + reach * rng.uniform(-1, 1, (len(middle), size, len(reach)))
    unordered = prior._replace(order=UNORDERED, stationary=prior.stationary or prior.by_level)
    for atom in atoms.reshape(-1, 1, len(reach)):
        while not admissible(atom, shock, unordered):
            atom[0, GAMMA + 1 :] -= 0.2
    return atoms


def _scatter(
    binding: Binding, point: Point, middle: Any, shift: float, rng: np.random.Generator
) -> Point:
    """A random partition, with scattered atoms and rows, and members on their atoms."""
    panel, state, prior, free = binding.read(point)
    (atom, rows, shock), (n_regimes, n_atoms, _) = middle, state.atoms.shape
    reach = np.array(_SHOCK_REACH[: len(shock)])[free.shock]
    state.shock[free.shock] = shock[free.shock] + rng.uniform(-reach, reach)
    if free.cluster:
        counts = rng.integers(1, min(_MOST_CLUSTERS, n_atoms) + 1, n_regimes)
        state.cluster[:] = rng.integers(counts, size=state.cluster.shape)
    atom = atom.copy()
    atom[:, [GAMMA, BETA]] += -shift, shift
    atoms = _scattered_atoms(atom, n_atoms, state.shock, prior, rng)
    state.atoms[..., free.atoms] = atoms[..., free.atoms]
    own_atoms = state.atoms[np.arange(n_regimes), state.cluster]
    state.members[..., free.members] = own_atoms[..., free.members]
    rows = rows + _LOGIT_REACH * rng.uniform(-1, 1, rows.shape)
    if free.common_rows:
        state.common_rows[:] = rows
    if free.rows:
        state.rows[:] = rows
    if free.paths:
        transition = natural_parameters(state, prior).transition
        state.paths[:] = draw_paths(
            transition, panel.start, state.paths.shape[1], panel.shifts, rng
        )
    return binding.write(point, state)
